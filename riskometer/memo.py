"""Results that are remembered under a digest of all that they depend on, so that none can be out of date."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Memo:
    """`used` holds what was asked for this time, in order, and is the next time's `earlier`."""

    def __init__(self, earlier: dict[str, Any] | None = None) -> None:
        self._earlier = earlier or {}
        self.used: dict[str, Any] = {}

    def __call__(self, key: str, compute: Callable[[], Value]) -> Value:
        value: Value = self._earlier[key] if key in self._earlier else compute()
        self.used[key] = value
        return value


def digest(*parts: Any) -> str:
    """Of bytes, of arrays of numbers, and of anything whose `repr` says all about it."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(f"{part.dtype.str}{part.shape}".encode())
            total.update(part.tobytes())
        else:
            data = part if isinstance(part, bytes) else repr(part).encode()
            total.update(b"%d:" % len(data))
            total.update(data)
    return total.hexdigest()[:24]
