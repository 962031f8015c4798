"""Block maxima: the generalised extreme value distribution (GEV).

    H(x) = P(M ≤ x) = exp(−(1 + ξ(x − μ)/σ)^(−1/ξ))

for the largest loss M of a block. Every probability and period here is for a block, not for a day.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes import intervals
from riskometer.extremes.intervals import MAX_BEND, Interval, from_gumbel, gumbel_cost
from riskometer.extremes.likelihood import IRREGULAR_SHAPE, covariance, hazard, straighten
from riskometer.extremes.pareto import tail_quantile
from riskometer.extremes.samples import as_sample, check_finite, check_probability
from riskometer.extremes.shown import Shown

MIN_BLOCKS = 10

_BENDS = 2 * np.sinh(np.linspace(-1, 1, 61) * math.asinh(MAX_BEND / 2))


@dataclass(frozen=True, eq=False)
class GevFit(Shown):
    """A GEV and the maxima it was fitted to. Standard errors are None for a shape of −0.5 or less."""

    location: float
    scale: float
    shape: float
    maxima: Floats = field(repr=False)

    @property
    def log_likelihood(self) -> float:
        return -_cost(self.maxima, self.location, self.scale, self.shape)

    @property
    def location_se(self) -> float | None:
        return self._standard_error(0)

    @property
    def scale_se(self) -> float | None:
        return self._standard_error(1)

    @property
    def shape_se(self) -> float | None:
        return self._standard_error(2)

    @property
    def residuals(self) -> Floats:
        """(1 + ξ(M − μ)/σ)^(−1/ξ): independent unit exponentials if the model holds, small for a large M."""
        return np.exp(-hazard((self.maxima - self.location) / self.scale, self.shape))

    def quantile(self, level: float) -> float:
        """μ + (σ/ξ)·[(−log level)^(−ξ) − 1], which a whole block stays below with that probability."""
        check_probability(level)
        return float(tail_quantile(-math.log(level), self.location, self.scale, self.shape))

    def return_level(self, blocks: float) -> float:
        """The loss exceeded in one of so many blocks on average: the quantile at 1 − 1/blocks."""
        return float(tail_quantile(_intensity(blocks), self.location, self.scale, self.shape))

    def probability(self, loss: float) -> float:
        """1 − H(loss), the chance that a block holds a greater loss."""
        check_finite(loss, "loss")
        with np.errstate(over="ignore"):
            return float(-np.expm1(-np.exp(-hazard((loss - self.location) / self.scale, self.shape))))

    def return_period(self, loss: float) -> float:
        """1/(1 − H(loss)) blocks. Infinite beyond the upper end that a negative shape sets."""
        probability = self.probability(loss)
        return 1 / probability if probability else math.inf

    def record_probability(self) -> float:
        """The chance that the next block beats all the maxima so far."""
        return self.probability(float(self.maxima.max()))

    def return_level_interval(
        self, blocks: float, confidence: float = 0.95, method: Literal["profile", "delta"] = "profile"
    ) -> Interval:
        intervals.check_method(method)
        joint = intervals.require_regular(self.shape, self._covariance)
        level, estimates = partial(tail_quantile, _intensity(blocks)), (self.location, self.scale, self.shape)
        if method == "delta":
            return intervals.delta_interval(level, estimates, joint, confidence)
        return intervals.profile_interval(level, intervals.gev_rim(self.maxima, *estimates, confidence))

    def _standard_error(self, position: int) -> float | None:
        return None if self._covariance is None else math.sqrt(self._covariance[position, position])

    @cached_property
    def _covariance(self) -> Floats | None:
        if self.shape <= IRREGULAR_SHAPE:
            return None
        z, units = (self.maxima - self.location) / self.scale, [self.scale, self.scale, 1]
        standardised = covariance(partial(_cost, z), [0.0, 1.0, self.shape])
        return None if standardised is None else standardised * np.outer(units, units)


def fit_gev(maxima: ArrayLike) -> GevFit:
    """Fit a GEV by maximum likelihood, with ξ ≥ −1. The unit and origin of the data play no part."""
    sample = as_sample(maxima, "maxima")
    if len(sample) < MIN_BLOCKS:
        raise InputError(
            f"There are {len(sample)} block maxima, and a GEV fit needs {MIN_BLOCKS}. "
            "Use shorter blocks or a longer series."
        )
    least, width = float(sample.min()), float(np.ptp(sample))
    if not width:
        raise InputError(
            f"All {len(sample):,} maxima are {least:g}, so there is nothing to fit. Check the data."
        )
    location, scale, shape = _maximise((sample - least) / width)
    return GevFit(least + width * location, width * scale, shape, sample)


def _intensity(blocks: float) -> float:
    check_finite(blocks, "return period")
    if blocks <= 1:
        raise InputError(f"The return period is a number of blocks above 1, like 100, not {blocks:g}.")
    return -math.log1p(-1 / blocks)


def _cost(maxima: Floats, location: float, scale: float, shape: float) -> float:
    """The negative log-likelihood, n·log σ + Σ[(1 + ξ)·h + exp(−h)], with h = log(1 + ξ(M − μ)/σ)/ξ."""
    z = (maxima - location) / scale
    if shape == -1 and z.max() < 1 + 1e-9:  # a mirrored exponential, where that formula has 0 × ∞
        return len(z) * math.log(scale) + float(np.sum(1 - z))
    h = hazard(z, shape)
    if not np.isfinite(h).all():
        return math.inf
    return len(z) * math.log(scale) + float(np.sum((1 + shape) * h + np.exp(-h)))


def _maximise(x: Floats) -> tuple[float, float, float]:
    """The highest peak over the bend (see `straighten`), for maxima scaled to [0, 1].

    It must be a peak, since the likelihood grows without limit both below ξ = −1 and as ξ → ∞.
    """
    costs = np.array([_gumbel_fit(x, bend)[2] for bend in _BENDS])
    peaks = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:])) + 1
    edge_scale = 1 - float(x.mean())
    # On the edge ξ = −1 the distribution ends at the largest maximum.
    fits = [(math.log(edge_scale) + 1, (1 - edge_scale, edge_scale, -1.0))]
    for peak in peaks:
        bounds = (_BENDS[peak - 1], _BENDS[peak + 1])
        bend = minimize_scalar(lambda v: _gumbel_fit(x, v)[2], bounds=bounds, options={"xatol": 1e-10}).x
        middle, spread, cost = _gumbel_fit(x, bend)
        location, scale, shape = from_gumbel(middle, spread, bend)
        fits.append((cost, (float(location), float(scale), float(shape))))
    if not len(peaks) and costs[_BENDS >= 0].max() < fits[0][0]:
        raise InputError(
            f"The GEV likelihood of these {len(x):,} maxima has no peak: it keeps rising with the shape, as "
            "it does when the smallest maxima are tied or very close. Use other blocks or a longer series."
        )
    return min(fits)[1]


def _gumbel_fit(x: Floats, bend: float) -> tuple[float, float, float]:
    """Location, scale and cost. The scale solves s = mean(w) − Σw·exp(−w/s)/Σexp(−w/s)."""
    w = straighten(x, bend)
    mean = float(w.mean())

    def score(scale: float) -> float:
        weights = np.exp(-w / scale)
        return scale - mean + float(w @ weights / weights.sum())

    scale = brentq(score, mean / (len(w) + 1), mean, xtol=1e-12 * mean)
    if bend * scale < -1:
        scale = -1 / bend
    location, cost = gumbel_cost(w, bend, scale)
    return location, scale, cost
