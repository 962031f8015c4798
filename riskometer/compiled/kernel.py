"""The decorators that compile numerical code with numba, and the cache of that code on disk."""

import hashlib
import logging
import os
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu, event
from numpy.typing import NDArray
from platformdirs import user_cache_dir

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Function = TypeVar("Function", bound=Callable[..., Any])

# Every file that holds compiled code, or a constant that is compiled into it.
SOURCES = (
    "compiled/kernel",
    "compiled/lanes",
    "compiled/matrices",
    "compiled/sorting",
    "extremes/gpd_kernel",
    "extremes/pareto_table",
    "forecasting/simulation",
    "forecasting/weighted",
    "pooled/means",
    "pricing/black",
    "volatility/components/likelihood",
    "volatility/components/recursion",
    "volatility/components/search",
    "volatility/likelihood",
    "volatility/model",
    "volatility/newton",
    "volatility/recursion",
)

_PACKAGE = Path(__file__).parent.parent
_decorating = threading.Lock()
_log = logging.getLogger("riskometer")


def kernel(function: Function) -> Function:
    """Return the function compiled on first use, cached on disk, and free of the interpreter lock."""
    # numba reads this global setting while it decorates, and other users of numba must not see ours.
    with _decorating:
        folder = _cache_folder()
        previous_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            compiled = numba.njit(cache=bool(folder), nogil=True, **_options())(function)
        finally:
            numba.config.CACHE_DIR = previous_folder
    if hasattr(getattr(compiled, "_cache", None), "load_overload"):  # private, so a later numba may lack it
        compiled._cache = HealingCache(compiled._cache)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Return the function compiled as a part of a kernel, which only other compiled code can call."""
    return cast(Function, numba.njit(**_options(forceinline=True, no_cpython_wrapper=True))(function))


def default_threads() -> int:
    """Return the number of cores that this process may use, or NUMBA_NUM_THREADS if it is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _options(**extra: bool) -> dict[str, Any]:
    """Return numba's options. The undocumented ones only gain speed, so any that it lacks are left out."""
    # Kernels allocate nothing, so they do without reference counts, which slow both compiling and running.
    wanted = {"no_cfunc_wrapper": True, "_nrt": False, **extra}
    known = getattr(cpu, "CPUTargetOptions", None)
    return {"error_model": "numpy"} | {name: value for name, value in wanted.items() if hasattr(known, name)}


@cache
def _cache_folder() -> str:
    """Return a writable folder for this version's compiled code, or "" if there is none."""
    # numba notices a change to a kernel's own file only, so the name covers the files it calls into too.
    digest = hashlib.sha256()
    for source in SOURCES:
        digest.update((_PACKAGE / f"{source}.py").read_bytes())
    name = f"kernels-{digest.hexdigest()[:16]}"
    user = os.getuid() if hasattr(os, "getuid") else 0
    shared_temporary = Path(tempfile.gettempdir()) / f"riskometer-{user}"
    for base in (Path(numba.config.CACHE_DIR or user_cache_dir("riskometer")), shared_temporary):
        try:
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base == shared_temporary and base.stat().st_uid != user:
                continue  # the cache is executable code, so nobody else's will do
            (base / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=base / name).close()
        except OSError:
            continue
        drop_altered(base / name)
        return str(base / name)
    _log.warning("No folder can hold compiled code, so every run compiles. Set NUMBA_CACHE_DIR to one.")
    return ""


class _Announcer(event.Listener):  # type: ignore[misc]
    """A listener that logs once that kernels are being compiled, so that the pause is explained."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("riskometer"):
            self.announced = True
            _log.info("Compiling the numerical kernels for this machine. This takes a few seconds, once.")

    def on_end(self, compilation: Any) -> None:
        """Do nothing. numba requires the method."""


event.register("numba:compile", _Announcer())


class HealingCache:
    """A wrapper around numba's cache of one kernel, which survives damage such as a power cut leaves."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *signature: Any) -> Any:
        """Return the cached code, or None if it is missing or unreadable, so that numba compiles afresh."""
        try:
            return self._cache.load_overload(*signature)
        except Exception as error:  # unpickling damaged bytes can raise anything
            _log.info("The cache of compiled code is damaged (%r), so it is being rebuilt.", error)
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *compiled: Any) -> None:
        """Store compiled code, with a checksum beside each file for `drop_altered`."""
        try:
            self._cache.save_overload(*compiled)
            for code_file in Path(self._cache.cache_path).glob("*.nbc"):
                checksum_file = code_file.with_suffix(".crc")
                if (
                    not checksum_file.exists()
                    or checksum_file.stat().st_mtime_ns < code_file.stat().st_mtime_ns
                ):
                    checksum_file.write_bytes(_checksum(code_file))
        except Exception as error:  # the kernel is compiled, and works without its copy on disk
            _log.warning("Compiled code could not be stored in %s: %r", self._cache.cache_path, error)


def drop_altered(folder: Path) -> None:
    """Delete cached code that fails its checksum, since it could still load and then miscalculate."""
    for checksum_file in folder.glob("*/*.crc"):
        code_file = checksum_file.with_suffix(".nbc")
        with suppress(OSError):  # another process may be deleting the same files
            if checksum_file.read_bytes() != _checksum(code_file):
                code_file.unlink()
                checksum_file.unlink()


def _checksum(path: Path) -> bytes:
    return b"%08x" % zlib.crc32(path.read_bytes())
