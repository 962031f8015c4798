"""What a statistical test returns, and what it raises when the data cannot answer it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]

# Numbers that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12


class TestResult(NamedTuple):
    """A test's statistic and its p-value."""

    statistic: float
    p: float


class Unavailable(Exception):
    """A figure cannot be computed from these days. The message says why, in words fit for a report."""


def require(count: float, needed: float, noun: str) -> None:
    """Raise Unavailable if there are fewer than `needed` of the things that `noun` names."""
    # The count is rounded because 25 × (1 − 0.9) falls just short of 2.5.
    if round(count, 9) < needed:
        raise Unavailable(f"not enough data (needs {needed:g} {noun}, has {count:g})")


def require_both_outcomes(violations: Flags, needed: int) -> None:
    """Raise Unavailable unless there are `needed` days with a violation, and as many without."""
    count = int(violations.sum())
    require(count, needed, "violations")
    require(len(violations) - count, needed, "days without a violation")
