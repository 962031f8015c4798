"""Explore a tail without fitting a distribution: mean excesses, records, and estimators of the shape.

The estimators use only the order statistics X₁ ≥ X₂ ≥ … of the losses.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.gpd_kernel import TIE_TOLERANCE
from riskometer.extremes.samples import as_sample, check_probability, check_whole, exceeds, tail_count

# A mean of fewer excesses than this has no useful standard error.
_MIN_FOR_MEAN = 3
# A Hill plot occupies a shape while it stays this close to it. Few samples fix a shape more finely.
_OCCUPATION_MARGIN = 0.05
# A Hill plot of fewer estimates than this is too short to read.
_MIN_HILL_PLOT = 10


class MeanExcess(NamedTuple):
    """For each threshold, the mean excess over it, that mean's standard error and the number of excesses."""

    thresholds: Floats
    means: Floats
    standard_errors: Floats
    counts: NDArray[np.intp]


def mean_excess(losses: ArrayLike) -> MeanExcess:
    """Return e(u) = mean(X − u | X > u) at each distinct loss u that three or more losses exceed.

    For a GPD above u₀ it is the line (b + ξ(u − u₀))/(1 − ξ), which rises if the tail is heavy.
    """
    ascending = np.sort(as_sample(losses))
    last_of_ties = np.flatnonzero(np.diff(ascending) > TIE_TOLERANCE * np.abs(ascending[:-1]))
    last_of_ties = last_of_ties[last_of_ties < len(ascending) - _MIN_FOR_MEAN]
    thresholds = ascending[last_of_ties]
    counts = len(ascending) - 1 - last_of_ties
    # The losses are centred, because a large common offset would cost the variance its digits.
    centre = np.median(ascending)
    descending = ascending[::-1] - centre
    means = np.cumsum(descending)[counts - 1] / counts
    variances = np.maximum(np.cumsum(descending**2)[counts - 1] - counts * means**2, 0) / (counts - 1)
    return MeanExcess(thresholds, means + centre - thresholds, np.sqrt(variances / counts), counts)


class RecordLosses(NamedTuple):
    """The positions of the losses that were the largest yet.

    `expected` and `deviation` are the mean and standard deviation of the number of records after each loss.
    """

    positions: NDArray[np.intp]
    expected: Floats
    deviation: Floats


def record_losses(losses: Floats) -> RecordLosses:
    """Return the records, and how many to expect: the i-th of i.i.d. losses is one with probability 1/i."""
    largest = np.maximum.accumulate(losses)
    is_record = np.append(True, np.diff(largest) > TIE_TOLERANCE * np.abs(largest[:-1]))
    chances = 1 / np.arange(1, len(losses) + 1)
    deviation = np.sqrt(np.cumsum(chances * (1 - chances)))
    return RecordLosses(np.flatnonzero(is_record), np.cumsum(chances), deviation)


@dataclass(frozen=True)
class HillFit:
    """A Pareto tail above the (count + 1)-th largest of `size` losses. The tail index α is 1/shape."""

    shape: float
    threshold: float
    count: int
    size: int

    @property
    def shape_se(self) -> float:
        """Return the standard error of the shape, ξ/√k."""
        return self.shape / math.sqrt(self.count)

    def var(self, level: float) -> float:
        """Return Weissman's (1978) VaR, X_{k+1}·((1 − level)·n/k)^(−ξ), in the unit of the losses."""
        check_probability(level)
        share = tail_count(self.size, level) / self.count
        if share > 1:
            raise InputError(
                f"Level {level:.10g} lies inside the largest {self.count:,} of {self.size:,} losses, where "
                "Hill's tail does not hold. Use a higher level or a larger count."
            )
        return float(self.threshold * share**-self.shape)


def fit_hill(losses: ArrayLike, count: int) -> HillFit:
    """Return Hill's fit to the k = `count` largest losses, ξ = mean log(Xᵢ/X_{k+1}). It presumes ξ > 0."""
    sample = as_sample(losses)
    logs, threshold = _log_ratios(sample, count, "Hill's estimator")
    return HillFit(float(logs.mean()), threshold, len(logs), len(sample))


def moment_shape(losses: ArrayLike, count: int) -> float:
    """Return the shape by the moment estimator of Dekkers, Einmahl and de Haan (1989).

    It is M₁ + 1 − 1/(2(1 − M₁²/M₂)), with Mⱼ = mean logʲ(Xᵢ/X_{k+1}) over the k = `count` largest losses.
    """
    logs, _ = _log_ratios(as_sample(losses), count, "The moment estimator")
    if logs.std() < 1e-9:
        raise InputError(
            f"The largest {count:,} losses are equal, so they have no shape. Use a larger count."
        )
    return float(logs.mean() + 1 - np.mean(logs**2) / (2 * logs.var()))


def pickands_shape(losses: ArrayLike, count: int) -> float:
    """Return the shape by Pickands' estimator, log₂((X_m − X_2m)/(X_2m − X_4m)).

    Here m = ⌊count/4⌋, so that it reaches as far into the losses as the other estimators do.
    """
    descending = np.sort(as_sample(losses))[::-1]
    quarter = check_whole(count, "count") // 4
    if not quarter or count > len(descending):
        raise InputError(f"Pickands' estimator needs a count from 4 to {len(descending):,}, not {count:,}.")
    first, second, fourth = (descending[multiple * quarter - 1] for multiple in (1, 2, 4))
    if not (exceeds(first, second) and exceeds(second, fourth)):
        raise InputError(
            f"Pickands' estimator needs the losses ranked {quarter}, {2 * quarter} and {4 * quarter} to "
            f"differ, and they are {first:g}, {second:g} and {fourth:g}. Use a larger count."
        )
    return math.log2((first - second) / (second - fourth))


def _log_ratios(losses: Floats, count: int, estimator: str) -> tuple[Floats, float]:
    """Return log(Xᵢ/X_{k+1}) for the k = `count` largest losses, and X_{k+1}."""
    count = check_whole(count, "count")
    positive = np.sort(losses[losses > 0])[::-1]
    if count >= len(positive):
        raise InputError(
            f"{estimator} takes logarithms of the largest {count + 1:,} losses, and only {len(positive):,} "
            "are above zero. Use a smaller tail."
        )
    return np.log(positive[:count] / positive[count]), float(positive[count])


class Occupation(NamedTuple):
    """The shape near which a Hill plot stays longest, and the share of the plot that lies near it."""

    shape: float
    share: float

    @property
    def band(self) -> tuple[float, float]:
        """Return the lowest and the highest estimate that count as near the shape."""
        return self.shape - _OCCUPATION_MARGIN, self.shape + _OCCUPATION_MARGIN


def hill_path(losses: Floats) -> Floats:
    """Return Hill's estimate for k = 1, 2, …, up to a quarter of the losses or the last positive one."""
    logs = np.log(np.sort(losses[losses > 0])[::-1][: len(losses) // 4 + 1])
    return np.asarray(np.maximum(np.cumsum(logs[:-1]) / np.arange(1, len(logs)) - logs[1:], 0))


def occupations(path: Floats) -> tuple[Occupation, ...]:
    """Return the occupation of the Hill plot and of the alternative one, or nothing for too short a path."""
    if len(path) < _MIN_HILL_PLOT:
        return ()
    return occupation(path), occupation(path, alternative=True)


def occupation(path: Floats, alternative: bool = False) -> Occupation:
    """Return the ξ that maximises the share of a Hill plot with |H_k − ξ| ≤ 0.05, and that share.

    This follows Drees, de Haan and Resnick (2000). Their alternative plot has log k for its axis, so there
    each k has the width log((k + 1)/k).
    """
    widths = np.log1p(1 / np.arange(1, len(path) + 1)) if alternative else np.ones(len(path))
    order = np.argsort(path)
    shapes = path[order]
    width_below = np.append(0, np.cumsum(widths[order]))
    stops = np.searchsorted(shapes, shapes + 2 * _OCCUPATION_MARGIN, side="right")
    shares = (width_below[stops] - width_below[:-1]) / width_below[-1]
    best = int(shares.argmax())
    return Occupation(float(shapes[best] + shapes[stops[best] - 1]) / 2, float(shares[best]))
