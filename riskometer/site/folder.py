"""The site's folder, which is replaced in one step so that a reader never meets half a site."""

import ctypes
import errno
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
_AT_FDCWD = -100  # Linux's own value, for a path that is relative to the working directory
_RENAME_EXCHANGE = 2  # Linux's flag that makes renameat2 swap its two paths
_CANNOT_EXCHANGE = (errno.ENOSYS, errno.EINVAL, errno.EOPNOTSUPP, errno.EPERM)


class Draft:
    """The next site, while it is being written beside the last one."""

    def __init__(self, folder: Path, last: Path) -> None:
        self.folder = folder
        self.last = last
        self.files: set[str] = set()
        self.template_hash = ""  # of the templates that the archive's pages were rendered with
        self.last_template_hash, self.last_files = _read_marker(last)

    def write(self, name: str, text: str) -> None:
        self._place(name).write_bytes(text.encode())

    def write_if_changed(self, name: str, content: bytes) -> None:
        """Write the file, or keep the last site's if it is the same, so that a mirror need not copy it."""
        if not (self.last_has(name, content) and self.keep(name)):
            self._place(name).write_bytes(content)

    def last_has(self, name: str, content: bytes) -> bool:
        """Return whether the last site has a file of this name with exactly this content."""
        path = self.last / name
        try:
            return path.stat().st_size == len(content) and path.read_bytes() == content
        except OSError:
            return False

    def keep(self, name: str) -> bool:
        """Link a file of the last site into the draft, and return whether there was one to link."""
        if name not in self.last_files:
            return False
        # Every edition passes through here every day, so the usual case is two calls on plain strings.
        source = f"{self.last}/{name}"
        try:
            details = os.stat(source)  # noqa: PTH116
        except OSError:
            return False
        if not (stat.S_ISREG(details.st_mode) and details.st_size):
            return False
        try:
            os.link(source, f"{self.folder}/{name}")
        except OSError:
            _link(Path(source), self._place(name))
        self.files.add(name)
        return True

    def _place(self, name: str) -> Path:
        """Return the path for a new file of the draft, with its folder made and nothing in its way."""
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)  # Otherwise a write would reach through a link into the live site.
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
    parent_folder = next(parent for parent in real.parents if os.path.lexists(parent))
    if not parent_folder.is_dir() or not os.access(parent_folder, os.W_OK | os.X_OK):
        raise InputError(
            f"The site is built beside {folder}, but {parent_folder} is not a folder that can be written to. "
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
    """Yield a draft, which becomes the site if the block ends well. Otherwise the last site stays."""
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
        marker = {"look": draft.template_hash, "files": sorted(draft.files)}
        (new / MARKER).write_text(json.dumps(marker), "utf-8")
        if real.exists():
            _keep_users_files(real, new, "", draft.last_files | {MARKER})
        _swap(new, real, old)
    finally:
        shutil.rmtree(new, ignore_errors=True)
    shutil.rmtree(old, ignore_errors=True)


def _beside(folder: Path, role: str) -> Path:
    return folder.with_name(f".{folder.name}.riskometer-{role}")


def _read_marker(folder: Path) -> tuple[str, set[str]]:
    """Return a site's template hash and the names of the files that were published in it.

    Without a readable marker every file counts as the user's, so that none is lost.
    """
    try:
        marker = json.loads((folder / MARKER).read_bytes())
        return str(marker["look"]), set(marker["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return "", set()


def _keep_users_files(source: Path, target: Path, prefix: str, published: set[str]) -> None:
    """Link what the user added into the draft. Moving it would lose it if the run were killed."""
    for entry in list(os.scandir(source)):
        name = prefix + entry.name
        if name in published:
            continue
        path, copy = Path(entry.path), target / entry.name
        if entry.is_dir(follow_symlinks=False):
            copy.mkdir(exist_ok=True)
            _keep_users_files(path, copy, f"{name}/", published)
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
    """Give the target the source's group and permissions, on which a web server may depend."""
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
    """Put `new` in the place of `site`: in one step where the system can, and otherwise by way of `old`."""
    if not site.exists():
        new.rename(site)
    elif not _exchange(new, site):
        site.rename(old)
        try:
            new.rename(site)
        except BaseException:
            old.rename(site)
            raise


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, and return whether the system was able to."""
    if sys.platform != "linux":
        return False
    rename = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)
    if rename is None:
        return False
    if rename(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE) == 0:
        return True
    code = ctypes.get_errno()
    if code not in _CANNOT_EXCHANGE:
        raise OSError(code, os.strerror(code), str(second))
    return False
