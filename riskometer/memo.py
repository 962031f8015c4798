"""Results that are remembered under a digest of all that they depend on, so that none can be out of date."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Value = TypeVar("Value")


class Memo:
    """Finds results among `earlier` ones. `used` has those asked for, in order, to be the next `earlier`."""

    def __init__(self, earlier: dict[str, Any] | None = None) -> None:
        self._earlier = earlier or {}
        self.used: dict[str, Any] = {}

    def __call__(self, key: str, compute: Callable[[], Value]) -> Value:
        """Return the earlier result with this key, or else compute it."""
        value: Value = self._earlier[key] if key in self._earlier else compute()
        self.used[key] = value
        return value


def digest(*parts: Any) -> str:
    """Return 24 hex digits that stand for bytes, arrays of numbers, and whatever `repr` describes fully."""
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
