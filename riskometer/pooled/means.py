"""Running means of the days so far, from which every feature is made."""

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, kernel

SIGMA_PER_MOVE = 1.25  # √(π/2), the ratio of σ to the mean absolute move of a normal variable


def running_mean(values: Floats | NDArray[np.bool_], half_life: float, zeros: float = 0.0) -> Floats:
    """Return the exponential mean up to each day, as if `zeros` days of 0 came before the first.

    `half_life` is in days. The zeros hold a slow mean near 0 until the series has shown otherwise.
    """
    means = np.empty(len(values))
    decay = 0.5 ** (1 / half_life)
    _mean_kernel(np.array(values, float), decay, (1 - decay**zeros) / (1 - decay), means)
    return means


def slow_mean(values: Floats) -> Floats:
    """Return a running mean with a half-life of three years, for the traits of a series."""
    return running_mean(values, 750, zeros=250)


def yesterday(values: Floats) -> Floats:
    """Return each day's previous value, with 0 for the first day."""
    return np.append(0.0, values[:-1])


def ratio(values: Floats, divisors: Floats) -> Floats:
    """Return values / divisors, or 0 where the divisor is 0, as it is until a series first moves."""
    shape = np.broadcast_shapes(values.shape, divisors.shape)
    return np.asarray(np.divide(values, divisors, out=np.zeros(shape), where=divisors > 0))


def scales(gains: Floats) -> tuple[Floats, Floats]:
    """Return the scale after each day and before it, each (days,) in the unit of the gains.

    It mostly follows the last month's moves, and a tenth of it the last year's. On the day of the first move,
    the scale before is taken to be the scale after.
    """
    size = SIGMA_PER_MOVE * abs(gains)
    after = 0.9 * running_mean(size, 20) + 0.1 * running_mean(size, 250)
    before = yesterday(after)
    return after, np.where(before > 0, before, after)


@kernel
def _mean_kernel(values: Floats, decay: float, weight: float, means: Floats) -> None:
    """Fill `means`. `weight` is that of the zeros before the first day."""
    total = 0.0
    for day in range(len(values)):
        total = decay * total + values[day]
        weight = decay * weight + 1
        means[day] = total / weight
