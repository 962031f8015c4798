import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from riskometer.errors import InputError
from riskometer.site import folder
from riskometer.site.folder import MARKER, check_folder, replacing

# Publishes "new", and is killed just before the given call that changes the disk.
KILLED_RUN = """
import os, signal, sys
from pathlib import Path
from riskometer.site import folder

left = int(sys.argv[2])
def count(event, arguments):
    global left
    if event in ("open", "os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir"):
        left -= 1
        if left == -1:
            os.kill(os.getpid(), signal.SIGKILL)
if sys.argv[3] == "renames":
    folder._exchange = lambda one, other: False
sys.addaudithook(count)
with folder.replacing(Path(sys.argv[1])) as draft:
    draft.write("index.html", "new")
    draft.write("pages/a.html", "new")
"""


def put(site, text, names=("index.html", "pages/a.html")):
    with replacing(site) as draft:
        for name in names:
            draft.write(name, text)


def contents(site):
    files = (path for path in site.rglob("*") if path.is_file() and path.name != MARKER)
    return {path.relative_to(site).as_posix(): path.read_text() for path in files}


@pytest.fixture(params=["exchange", "renames"])
def swap(request, monkeypatch):
    if request.param == "renames":
        monkeypatch.setattr(folder, "_exchange", lambda one, other: False)
    return request.param


def test_our_old_files_go_and_the_users_stay(tmp_path, swap):
    site = tmp_path / "site"
    put(site, "old", ["index.html", "pages/a.html", "gone/b.html"])
    (site / ".git" / "refs").mkdir(parents=True)
    theirs = {"CNAME": "x", ".git/HEAD": "y", "pages/.htaccess": "z"}
    for name, text in theirs.items():
        (site / name).write_text(text)
    (site / "link").symlink_to("../elsewhere")
    for _ in range(2):
        put(site, "new")
        assert contents(site) == theirs | {"index.html": "new", "pages/a.html": "new"}
    assert (site / ".git" / "refs").is_dir() and not (site / "gone").exists()
    assert (site / "link").readlink() == Path("../elsewhere")
    assert list(tmp_path.iterdir()) == [site]


def test_a_failure_leaves_the_last_site_and_nothing_else(tmp_path, swap):
    put(tmp_path / "site", "old")
    with pytest.raises(OSError, match="No space"), replacing(tmp_path / "site") as draft:
        assert draft.keep("pages/a.html")
        draft.write("pages/a.html", "new")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert contents(tmp_path) == {"site/index.html": "old", "site/pages/a.html": "old"}


def test_a_kill_at_any_step_leaves_a_whole_site(tmp_path, swap):
    site, seen = tmp_path / "site", set()
    for step in range(100):
        put(site, "old")
        (site / "CNAME").write_text("mine")
        assert list(tmp_path.iterdir()) == [site]
        run = subprocess.run([sys.executable, "-c", KILLED_RUN, site, str(step), swap], check=False)
        if swap == "renames" or sys.platform != "linux":
            seen.add("present" if site.exists() else "set aside")
            check_folder(site)
        found = contents(site)
        assert found in [{"index.html": age, "pages/a.html": age, "CNAME": "mine"} for age in ("old", "new")]
        seen.add(found["index.html"])
        if run.returncode == 0:
            break
        assert run.returncode == -signal.SIGKILL
    assert run.returncode == 0 and seen >= {"old", "new"}
    assert swap == "exchange" or "set aside" in seen


def test_a_linked_folder_stays_a_link(tmp_path):
    (tmp_path / "site").symlink_to(tmp_path / "www" / "risk")
    for text in ("old", "new"):
        put(tmp_path / "site", text)
    assert (tmp_path / "site").is_symlink()
    assert (tmp_path / "www" / "risk" / "index.html").read_text() == "new"


def test_permissions_follow_the_umask_and_the_folders_own(tmp_path):
    site, private = tmp_path / "site", tmp_path / "private.js"
    private.write_text("x")
    private.chmod(0o600)
    before = os.umask(0o022)
    try:
        with replacing(site) as draft:
            draft.write_if_changed("assets/a.js", private.read_bytes())
        modes = [stat.S_IMODE(path.stat().st_mode) for path in (site, site / "assets", site / "assets/a.js")]
        site.chmod(0o750)
        put(site, "new")
    finally:
        os.umask(before)
    assert modes == [0o755, 0o755, 0o644]
    assert stat.S_IMODE(site.stat().st_mode) == 0o750


def test_a_damaged_marker_loses_no_file(tmp_path):
    put(tmp_path / "site", "old")
    (tmp_path / "site" / MARKER).write_text("{")
    put(tmp_path / "site", "new", ["index.html"])
    assert contents(tmp_path / "site") == {"index.html": "new", "pages/a.html": "old"}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("docs", "did not publish"),
        ("docs/thesis.txt", "is a file"),
        ("docs/thesis.txt/site", "not a folder that can be written"),
        ("loop", "circle"),
    ],
)
def test_a_place_that_is_not_ours_is_refused(tmp_path, target, message):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "thesis.txt").write_text("mine")
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(InputError, match=message):
        put(tmp_path / target, "new")
    assert contents(tmp_path) == {"docs/thesis.txt": "mine"}
