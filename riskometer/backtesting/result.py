"""What a test returns, and what it raises when it cannot answer."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]


class Result(NamedTuple):
    statistic: float
    p: float


class Unavailable(Exception):
    """A figure cannot be had from these days. The message says why, in words fit for a report."""


def label(entry: Any) -> str:
    """The date of a day, or its row if there are no dates."""
    return f"{entry:%Y-%m-%d}" if isinstance(entry, pd.Timestamp) else f"row {entry}"


def require(held: float, needed: float, what: str) -> None:
    # Rounded, because 25 × (1 − 0.9) falls just short of 2.5.
    if round(held, 9) < needed:
        raise Unavailable(f"not enough data (needs {needed:g} {what}, has {held:g})")


def require_both_outcomes(violations: Flags, needed: int) -> None:
    count = int(violations.sum())
    require(count, needed, "violations")
    require(len(violations) - count, needed, "days without a violation")
