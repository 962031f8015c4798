import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from riskometer.compiled import kernel

PACKAGE = Path(kernel.__file__).parents[1]
SORT = """
import logging, numpy as np
logging.basicConfig(format="%(message)s")
logging.getLogger("riskometer").setLevel(logging.INFO)
from riskometer.compiled.sorting import sorted_rows
print(*sorted_rows(np.tile([3.0, 1.0, 2.0], (8, 1)))[5])
"""


def test_compiling_is_announced_and_cached_outside_the_package_until_any_kernel_source_changes(tmp_path):
    install = tmp_path / "install"
    shutil.copytree(PACKAGE, install / "riskometer", ignore=shutil.ignore_patterns("__pycache__"))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def announcements():
        command = [sys.executable, "-c", SORT]
        done = subprocess.run(command, cwd=install, env=environment, capture_output=True, text=True)
        assert done.stdout == "1.0 2.0 3.0\n", done.stderr
        return done.stderr.count("Compiling")

    before = set(install.rglob("*"))
    assert [announcements(), announcements()] == [1, 0]
    assert set(install.rglob("*")) == before
    with (install / "riskometer" / "compiled" / "lanes.py").open("a") as source:
        source.write("# changed\n")
    assert announcements() == 1


def test_the_cache_key_covers_every_file_with_compiled_code():
    marked = {
        path.relative_to(PACKAGE).with_suffix("").as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(mark in path.read_text(encoding="utf-8") for mark in ("\n@kernel", "\n@inlined"))
    }
    assert marked
    assert marked <= set(kernel.SOURCES)


@pytest.fixture
def blocked(tmp_path, monkeypatch):
    """A file stands where the cache's folder should be, which stops even the superuser."""
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernel.numba.config, "CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(kernel, "_cache_folder", kernel._cache_folder.__wrapped__)
    return tmp_path / "file"


def _double(number):
    return 2 * number


def test_an_unusable_cache_falls_back_to_a_private_temporary_folder(blocked, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel.tempfile, "tempdir", str(tmp_path))
    assert kernel.kernel(_double)(21) == 42
    (folder,) = tmp_path.glob("riskometer-*")
    assert list(folder.rglob("*.nbc"))
    assert folder.stat().st_mode & 0o077 == 0
    assert str(blocked / "cache") == kernel.numba.config.CACHE_DIR


def test_kernels_made_on_many_threads_all_use_the_cache_folder():
    usual = kernel.numba.config.CACHE_DIR
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(kernel.kernel, [_double] * 200))
    assert {Path(dispatcher.stats.cache_path).parent for dispatcher in made} == {Path(kernel._cache_folder())}
    assert usual == kernel.numba.config.CACHE_DIR


def test_a_temporary_folder_of_another_user_is_not_trusted(blocked, tmp_path, monkeypatch):
    monkeypatch.setattr(kernel.tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(kernel.os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert kernel._cache_folder() == ""


def test_with_no_usable_folder_kernels_still_run_and_the_remedy_is_named(blocked, monkeypatch, caplog):
    monkeypatch.setattr(kernel.tempfile, "tempdir", str(blocked))
    assert kernel.kernel(_double)(21) == 42
    assert "NUMBA_CACHE_DIR" in caplog.text
