"""Checks of the arguments that callers pass, and the counts and quantiles of a sample."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.gpd_kernel import TIE_TOLERANCE


def as_sample(values: ArrayLike, name: str = "losses") -> Floats:
    """Return the values as a one-dimensional array of finite floats. `name` is their name in an error.

    The array is a read-only copy, so that a result cannot change after the fit.
    """
    try:
        sample = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} are not all numbers ({error}). Convert them first.") from None
    if sample.ndim == 2 and sample.shape[1] == 1:
        sample = sample[:, 0]
    if sample.ndim != 1 or not len(sample):
        raise InputError(f"The {name} have shape {sample.shape}. Pass one series of numbers.")
    unusable = np.flatnonzero(~np.isfinite(sample))
    if len(unusable):
        raise InputError(
            f"{len(unusable):,} of the {len(sample):,} {name} are missing or infinite, the first at position "
            f"{unusable[0]}. Leave them out."
        )
    sample.flags.writeable = False
    return sample


def check_probability(value: float, name: str = "level") -> None:
    if not isinstance(value, Real) or not 0 < value < 1:
        raise InputError(f"The {name} must lie between 0 and 1, like 0.99, not {value!r}.")


def check_finite(value: float, name: str) -> None:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"The {name} must be a finite number, not {value!r}.")


def check_whole(value: float, name: str) -> int:
    """Return the value as an int, or raise unless it is a whole number from 1 up."""
    if not isinstance(value, Real) or not 1 <= value < math.inf or value % 1:
        raise InputError(f"The {name} must be a whole number from 1 up, not {value!r}.")
    return int(float(value))


def exceeds(losses: Floats, threshold: float) -> NDArray[np.bool_]:
    """Return whether each loss is strictly above the threshold, by the daily run's rule on ties."""
    return losses - threshold > TIE_TOLERANCE * abs(threshold)


def tail_count(size: int, level: float) -> float:
    """Return n(1 − level), the number of n losses that are expected beyond the level.

    A count that is all but whole is rounded, because in floats 1,000 × (1 − 0.9) falls short of 100.
    """
    count = size * (1 - level)
    return float(round(count)) if math.isclose(count, round(count), rel_tol=1e-9) else count


def empirical_quantile(losses: Floats, level: float) -> float:
    """Return the historical VaR, which is the (⌊n(1 − level)⌋ + 1)-th largest loss."""
    above = min(int(tail_count(len(losses), level)), len(losses) - 1)
    return float(np.sort(losses)[-above - 1])
