"""A first look at the tail, before any fit."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gpd_kernel import TIE_TOLERANCE
from riskometer.extremes.samples import as_sample

_FEWEST_FOR_A_MEAN = 3


class MeanExcess(NamedTuple):
    thresholds: Floats
    means: Floats
    standard_errors: Floats
    counts: NDArray[np.intp]


class Records(NamedTuple):
    """The positions of the record losses; and after each loss, their expected count and its deviation."""

    positions: NDArray[np.intp]
    expected: Floats
    deviation: Floats


def mean_excess(losses: ArrayLike) -> MeanExcess:
    """e(u) = mean(X − u | X > u) at each distinct loss u that three or more exceed.

    For a GPD it is the line (b + ξ(u − u₀))/(1 − ξ), which rises if the tail is heavy.
    """
    ascending = np.sort(as_sample(losses))
    last_of_ties = np.flatnonzero(np.diff(ascending) > TIE_TOLERANCE * np.abs(ascending[:-1]))
    last_of_ties = last_of_ties[last_of_ties < len(ascending) - _FEWEST_FOR_A_MEAN]
    thresholds, counts = ascending[last_of_ties], len(ascending) - 1 - last_of_ties
    centre = np.median(ascending)  # or a large common offset would cancel in the variance
    descending = ascending[::-1] - centre
    means = np.cumsum(descending)[counts - 1] / counts
    variances = np.maximum(np.cumsum(descending**2)[counts - 1] - counts * means**2, 0) / (counts - 1)
    return MeanExcess(thresholds, means + centre - thresholds, np.sqrt(variances / counts), counts)


def records(losses: Floats) -> Records:
    """Of independent losses from one distribution, the i-th is a record with probability 1/i."""
    best = np.maximum.accumulate(losses)
    beaten = np.append(True, np.diff(best) > TIE_TOLERANCE * np.abs(best[:-1]))
    chances = 1 / np.arange(1, len(losses) + 1)
    return Records(np.flatnonzero(beaten), np.cumsum(chances), np.sqrt(np.cumsum(chances * (1 - chances))))
