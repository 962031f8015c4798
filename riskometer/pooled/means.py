"""Running means of the days so far, from which every feature is made."""

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, kernel


def mean(values: Floats | NDArray[np.bool_], half_life: float, zeros: float = 0.0) -> Floats:
    """The exponential mean up to each day, as if `zeros` days of 0 came before the first.

    Those days hold a slow mean near 0 until the series has shown otherwise.
    """
    means, decay = np.empty(len(values)), 0.5 ** (1 / half_life)
    _run(np.array(values, float), decay, (1 - decay**zeros) / (1 - decay), means)
    return means


def slow(values: Floats) -> Floats:
    """For the traits of a series, which take years to show."""
    return mean(values, 750, zeros=250)


def yesterday(values: Floats) -> Floats:
    return np.append(0.0, values[:-1])


def ratio(values: Floats, divisors: Floats) -> Floats:
    """0 where the divisor is, which is until a series first moves."""
    shape = np.broadcast_shapes(values.shape, divisors.shape)
    return np.asarray(np.divide(values, divisors, out=np.zeros(shape), where=divisors > 0))


def scales(gains: Floats) -> tuple[Floats, Floats]:
    """A plain estimate of σ after each day, and before it. Every feature is measured in it."""
    size = 1.25 * abs(gains)
    after = 0.9 * mean(size, 20) + 0.1 * mean(size, 250)
    before = yesterday(after)
    return after, np.where(before > 0, before, after)


@kernel
def _run(values: Floats, decay: float, weight: float, means: Floats) -> None:
    total = 0.0
    for day in range(len(values)):
        total, weight = decay * total + values[day], decay * weight + 1
        means[day] = total / weight
