"""The site's folder, which is replaced in one step so that a reader never meets half a site."""

import ctypes
import errno
import filecmp
import json
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from riskometer.errors import InputError

# It shows that the folder is ours to replace, and lists our files, so that a user's own can be kept.
MARKER = ".riskometer-site"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_CANNOT_EXCHANGE = (errno.ENOSYS, errno.EINVAL, errno.EOPNOTSUPP, errno.EPERM)


class Draft:
    """The next site, while it is being written beside the last one."""

    def __init__(self, folder: Path, last: Path) -> None:
        self.folder, self.last = folder, last
        self.files: set[str] = set()
        self.look = ""  # stands for all that a page depends on besides its data
        self.last_look, self.last_files = _read_marker(last)

    def write(self, name: str, text: str) -> None:
        self._place(name).write_bytes(text.encode())

    def reuse(self, name: str) -> bool:
        """Take a file over from the last site, if that has it."""
        if name not in self.last_files:
            return False
        # Every edition passes through here every day, so the usual case is two calls on plain strings.
        old = f"{self.last}/{name}"
        try:
            found = os.stat(old)  # noqa: PTH116
        except OSError:
            return False
        if not (stat.S_ISREG(found.st_mode) and found.st_size):
            return False
        try:
            os.link(old, f"{self.folder}/{name}")
        except OSError:
            _link(Path(old), self._place(name))
        self.files.add(name)
        return True

    def copy(self, name: str, source: Path) -> None:
        # Never a link to the source, whose permissions may shut the web server out.
        same = (self.last / name).is_file() and filecmp.cmp(source, self.last / name, shallow=False)
        if not (same and self.reuse(name)):
            shutil.copyfile(source, self._place(name))

    def _place(self, name: str) -> Path:
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)  # or writing would reach through a link into the live site
        self.files.add(name)
        return path


def check_folder(folder: Path) -> None:
    """Raise unless the folder can be replaced. It also puts back a site that a killed run had set aside."""
    real = Path(os.path.realpath(folder))
    remedy = "Set `site` to a new or empty folder."
    if real.is_symlink():
        raise InputError(f"The site {folder} is a link that leads in a circle. {remedy}")
    if os.path.ismount(real):
        raise InputError(
            f"The site {folder} is a mount point, which cannot be replaced. Set `site` to a folder inside it."
        )
    holder = next(parent for parent in real.parents if os.path.lexists(parent))
    if not holder.is_dir() or not os.access(holder, os.W_OK | os.X_OK):
        raise InputError(
            f"The site is built beside {folder}, but {holder} is not a folder that can be written to. "
            "Change its permissions, or set `site` to another place."
        )
    if not real.exists() and (_beside(real, "old") / MARKER).is_file():
        _beside(real, "old").rename(real)
    if not real.exists():
        return
    if not real.is_dir():
        raise InputError(f"The site {folder} is a file, not a folder. {remedy}")
    if not os.access(real, os.R_OK | os.W_OK | os.X_OK):
        raise InputError(f"The site {folder} cannot be written to. Change its permissions.")
    if not (real / MARKER).is_file() and any(real.iterdir()):
        raise InputError(f"The site {folder} holds files that Riskometer did not publish. {remedy}")


@contextmanager
def replacing(folder: Path) -> Iterator[Draft]:
    """The draft becomes the site when the block ends well. Otherwise the last site stays as it is."""
    check_folder(folder)
    real = Path(os.path.realpath(folder))
    new, old = _beside(real, "new"), _beside(real, "old")
    for leftover in (new, old):
        if leftover.exists():
            shutil.rmtree(leftover)
    try:
        new.mkdir(parents=True)
        if real.exists():
            _copy_access(real, new)
        draft = Draft(new, real)
        yield draft
        (new / MARKER).write_text(json.dumps({"look": draft.look, "files": sorted(draft.files)}), "utf-8")
        if real.exists():
            _keep_others(real, new, "", draft.last_files | {MARKER})
        _swap(new, real, old)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def _beside(folder: Path, role: str) -> Path:
    return folder.with_name(f".{folder.name}.riskometer-{role}")


def _read_marker(folder: Path) -> tuple[str, set[str]]:
    """Without a readable list every file counts as the user's, so that none is lost."""
    try:
        marker = json.loads((folder / MARKER).read_bytes())
        return str(marker["look"]), set(marker["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return "", set()


def _keep_others(source: Path, target: Path, prefix: str, ours: set[str]) -> None:
    """Link what the user added into the draft. Moving it would lose it if the run were killed."""
    for entry in list(os.scandir(source)):
        name = prefix + entry.name
        if name in ours:
            continue
        path, copy = Path(entry.path), target / entry.name
        if entry.is_dir(follow_symlinks=False):
            copy.mkdir(exist_ok=True)
            _keep_others(path, copy, f"{name}/", ours)
            if any(copy.iterdir()) or not any(path.iterdir()):
                _copy_access(path, copy)
            else:
                copy.rmdir()
        elif os.path.lexists(copy):
            continue
        elif entry.is_symlink():
            copy.symlink_to(path.readlink())
        else:
            _link(path, copy)


def _copy_access(source: Path, target: Path) -> None:
    if sys.platform != "win32":
        with suppress(PermissionError):  # a group that we are not in
            os.chown(target, -1, source.stat().st_gid)
    shutil.copymode(source, target)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # not every file system has hard links
        shutil.copy2(source, target)


def _swap(new: Path, site: Path, old: Path) -> None:
    if not site.exists():
        new.rename(site)
    elif not _exchange(new, site):
        site.rename(old)
        try:
            new.rename(site)
        except BaseException:
            old.rename(site)
            raise


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, where the system can."""
    rename = (
        getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None) if sys.platform == "linux" else None
    )
    if rename is None:
        return False
    if rename(_AT_FDCWD, os.fsencode(one), _AT_FDCWD, os.fsencode(other), _RENAME_EXCHANGE) == 0:
        return True
    code = ctypes.get_errno()
    if code not in _CANNOT_EXCHANGE:
        raise OSError(code, os.strerror(code), str(other))
    return False
