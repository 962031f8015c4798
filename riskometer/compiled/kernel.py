"""The decorators of compiled code, and where it is cached."""

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cpu, event
from numpy.typing import NDArray
from platformdirs import user_cache_dir

from riskometer.compiled.healing import HealingCache, drop_altered

Floats = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

# Every file that holds compiled code, or a constant that is compiled into it.
SOURCES = (
    "compiled/kernel",
    "compiled/lanes",
    "compiled/sorting",
    "extremes/gpd_kernel",
    "forecasting/paths",
    "forecasting/simulation",
    "forecasting/weighted",
    "pooled/means",
    "volatility/component_kernels",
    "volatility/kernels",
    "volatility/likelihood",
    "volatility/model",
    "volatility/newton",
    "volatility/windows",
)

_PACKAGE = Path(__file__).parent.parent
_decorating = threading.Lock()
_log = logging.getLogger("riskometer")


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the interpreter lock."""
    # numba reads this global setting while it decorates, and other users of numba must not see ours.
    with _decorating:
        folder = _cache_folder()
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled = numba.njit(cache=bool(folder), nogil=True, **_options())(function)
        finally:
            numba.config.CACHE_DIR = usual
    if hasattr(getattr(compiled, "_cache", None), "load_overload"):  # private, so a later numba may lack it
        compiled._cache = HealingCache(compiled._cache)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of a kernel, which only other compiled code can call."""
    return cast(Function, numba.njit(**_options(forceinline=True, no_cpython_wrapper=True))(function))


def default_threads() -> int:
    """The cores that this process may use, or NUMBA_NUM_THREADS."""
    return int(numba.config.NUMBA_NUM_THREADS)


def _options(**further: bool) -> dict[str, Any]:
    """Undocumented options only gain speed, so those that this numba does not know are left out."""
    # Kernels allocate nothing, so they do without reference counts, which slow both compiling and running.
    wanted, known = (
        {"no_cfunc_wrapper": True, "_nrt": False, **further},
        getattr(cpu, "CPUTargetOptions", None),
    )
    return {"error_model": "numpy"} | {name: value for name, value in wanted.items() if hasattr(known, name)}


@cache
def _cache_folder() -> str:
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
    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("riskometer"):
            self.announced = True
            _log.info("Compiling the numerical kernels for this machine. This takes a few seconds, once.")

    def on_end(self, compilation: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _Announcer())
