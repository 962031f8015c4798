"""Block maxima: the generalised extreme value distribution (GEV).

    H(x) = P(M ≤ x) = exp(−(1 + ξ(x − μ)/σ)^(−1/ξ))

for the largest loss M of a block, with location μ, scale σ and shape ξ. Every probability and period here is
for a block, not for a day.

The fit and the profile intervals scale the maxima to [0, 1] and apply `intervals.log_transform`, which leaves
a Gumbel distribution to be fitted for each value of its parameter v.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize_scalar
from scipy.special import exprel

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes import intervals
from riskometer.extremes.intervals import ConfidenceRegion, Interval, IntervalMethod, log_transform
from riskometer.extremes.pareto import hazard, tail_quantile
from riskometer.extremes.samples import as_sample, check_finite, check_probability

# No fit of three parameters is tried on fewer maxima than this.
MIN_BLOCKS = 10

# The fit scans these values of v for peaks. They lie closest together near zero, where most fits are.
_V_GRID = 2 * np.sinh(np.linspace(-1, 1, 61) * math.asinh(intervals.MAX_V / 2))
# A notebook shows the return levels for these numbers of blocks.
_NOTEBOOK_PERIODS = (2, 10, 50, 100)


@dataclass(frozen=True, eq=False)
class GevFit:
    """A GEV and the maxima it was fitted to. Standard errors are None for a shape of −0.5 or less."""

    location: float
    scale: float
    shape: float
    maxima: Floats = field(repr=False)

    @property
    def log_likelihood(self) -> float:
        return -_negative_log_likelihood(self.maxima, self.location, self.scale, self.shape)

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
        """Return (1 + ξ(M − μ)/σ)^(−1/ξ) for each maximum, which is small for a large one.

        These are independent unit exponentials, if the model holds.
        """
        return np.exp(-hazard((self.maxima - self.location) / self.scale, self.shape))

    def quantile(self, level: float) -> float:
        """Return μ + (σ/ξ)·[(−log level)^(−ξ) − 1], which a whole block stays below with that probability."""
        check_probability(level)
        return float(tail_quantile(-math.log(level), self.location, self.scale, self.shape))

    def return_level(self, blocks: float) -> float:
        """Return the loss exceeded in one of so many blocks on average: the quantile at 1 − 1/blocks."""
        return float(tail_quantile(_intensity(blocks), self.location, self.scale, self.shape))

    def probability(self, loss: float) -> float:
        """Return 1 − H(loss), the chance that a block holds a greater loss."""
        check_finite(loss, "loss")
        with np.errstate(over="ignore"):
            return float(-np.expm1(-np.exp(-hazard((loss - self.location) / self.scale, self.shape))))

    def return_period(self, loss: float) -> float:
        """Return 1/(1 − H(loss)), in blocks. It is infinite beyond the upper end of a negative shape."""
        probability = self.probability(loss)
        return 1 / probability if probability else math.inf

    def record_probability(self) -> float:
        """Return the chance that the next block beats all the maxima so far."""
        return self.probability(float(self.maxima.max()))

    def return_level_interval(
        self, blocks: float, confidence: float = 0.95, method: IntervalMethod = "profile"
    ) -> Interval:
        """Return the confidence interval for `return_level`, by profile likelihood or the delta method."""
        intervals.check_method(method)
        covariance = intervals.require_regular(self.shape, self._covariance)
        return_level = partial(tail_quantile, _intensity(blocks))
        if method == "delta":
            estimates = (self.location, self.scale, self.shape)
            return intervals.delta_interval(return_level, estimates, covariance, confidence)
        return intervals.profile_interval(return_level, _confidence_region(self, confidence))

    def plot(self) -> Any:
        """Return a Plotly figure of the fitted return levels against the observed maxima."""
        from riskometer.display import fits, notebook

        return notebook.figure(fits.return_level_chart(self.maxima, return_level_curve(self), None, "Loss"))

    def _repr_html_(self) -> str:
        from riskometer.display import fits

        parameters = {
            "Location": (self.location, self.location_se),
            "Scale": (self.scale, self.scale_se),
            "Shape": (self.shape, self.shape_se),
        }
        return_levels = {blocks: self.return_level(blocks) for blocks in _NOTEBOOK_PERIODS}
        return fits.gev_html(len(self.maxima), parameters, return_levels)

    def _standard_error(self, position: int) -> float | None:
        return None if self._covariance is None else math.sqrt(self._covariance[position, position])

    @cached_property
    def _covariance(self) -> Floats | None:
        """Return the 3 × 3 covariance of the location, scale and shape, or None where there is none."""
        if self.shape <= intervals.IRREGULAR_SHAPE:
            return None
        cost = partial(_negative_log_likelihood, (self.maxima - self.location) / self.scale)
        standardised = intervals.inverse_information(cost, [0.0, 1.0, self.shape])
        units = [self.scale, self.scale, 1]
        return None if standardised is None else standardised * np.outer(units, units)


def fit_gev(maxima: ArrayLike) -> GevFit:
    """Return a GEV fitted by maximum likelihood, with ξ ≥ −1. The data's unit and origin play no part."""
    sample = as_sample(maxima, "maxima")
    if len(sample) < MIN_BLOCKS:
        raise InputError(
            f"There are {len(sample)} block maxima, and a GEV fit needs {MIN_BLOCKS}. "
            "Use shorter blocks or a longer series."
        )
    smallest = float(sample.min())
    width = float(np.ptp(sample))
    if not width:
        raise InputError(
            f"All {len(sample):,} maxima are {smallest:g}, so there is nothing to fit. Check the data."
        )
    location, scale, shape = _maximum_likelihood((sample - smallest) / width)
    return GevFit(smallest + width * location, width * scale, shape, sample)


def return_level_curve(fit: GevFit, blocks_per_year: float = 1) -> Floats:
    """Return the rows to plot: 14 periods in blocks, their return levels, and the ends of the 95% intervals.

    The periods reach a century, or beyond the data if those are longer. A fit without standard errors has no
    intervals, and gives only the first two rows.
    """
    columns = []
    for period in np.geomspace(1.1, max(100 * blocks_per_year, 1.5 * len(fit.maxima)), 14):
        interval = () if fit.shape_se is None else fit.return_level_interval(period)
        columns.append([period, fit.return_level(period), *interval])
    return np.transpose(columns)


def _intensity(blocks: float) -> float:
    """Return −log(1 − 1/blocks), the mean number of losses in a block that exceed its return level."""
    check_finite(blocks, "return period")
    if blocks <= 1:
        raise InputError(f"The return period is a number of blocks above 1, like 100, not {blocks:g}.")
    return -math.log1p(-1 / blocks)


def _negative_log_likelihood(maxima: Floats, location: float, scale: float, shape: float) -> float:
    """Return n·log σ + Σ[(1 + ξ)·h + exp(−h)], with h = log(1 + ξ(M − μ)/σ)/ξ."""
    z = (maxima - location) / scale
    if shape == -1 and z.max() < 1 + 1e-9:  # The GEV is a mirrored exponential, and the formula has 0 × ∞.
        return len(z) * math.log(scale) + float(np.sum(1 - z))
    h = hazard(z, shape)
    if not np.isfinite(h).all():
        return math.inf
    return len(z) * math.log(scale) + float(np.sum((1 + shape) * h + np.exp(-h)))


def _maximum_likelihood(x: Floats) -> tuple[float, float, float]:
    """Return the location, scale and shape for maxima x that are scaled to [0, 1].

    The fit is the highest local peak over v, or the edge ξ = −1. There is no global maximum, since the
    likelihood grows without limit both below ξ = −1 and as ξ → ∞.
    """
    costs = np.array([_fit_gumbel(x, v)[2] for v in _V_GRID])
    peaks = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:])) + 1
    # On the edge ξ = −1 the distribution ends at the largest maximum.
    edge_scale = 1 - float(x.mean())
    edge_cost = math.log(edge_scale) + 1
    if not len(peaks) and costs[_V_GRID >= 0].max() < edge_cost:
        raise InputError(
            f"The GEV likelihood of these {len(x):,} maxima has no peak: it keeps rising with the shape, as "
            "it does when the smallest maxima are tied or very close. Use other blocks or a longer series."
        )
    candidates = [(edge_cost, (1 - edge_scale, edge_scale, -1.0))]
    for peak in peaks:
        bounds = (_V_GRID[peak - 1], _V_GRID[peak + 1])
        best_v = minimize_scalar(lambda v: _fit_gumbel(x, v)[2], bounds=bounds, options={"xatol": 1e-10}).x
        gumbel_location, gumbel_scale, cost = _fit_gumbel(x, best_v)
        location, scale, shape = _gev_from_gumbel(gumbel_location, gumbel_scale, best_v)
        candidates.append((cost, (float(location), float(scale), float(shape))))
    return min(candidates)[1]


def _fit_gumbel(x: Floats, v: float) -> tuple[float, float, float]:
    """Return the Gumbel location and scale of the transformed maxima w, and the mean negative log-likelihood.

    The scale solves s = mean(w) − Σw·exp(−w/s)/Σexp(−w/s), unless that gives a shape v·s below −1.
    """
    w = log_transform(x, v)
    mean = float(w.mean())

    def score(scale: float) -> float:
        weights = np.exp(-w / scale)
        return scale - mean + float(w @ weights / weights.sum())

    scale = brentq(score, mean / (len(w) + 1), mean, xtol=1e-12 * mean)
    if v * scale < -1:
        scale = -1 / v
    location, cost = _fit_gumbel_location(w, v, scale)
    return location, scale, cost


def _fit_gumbel_location(w: Floats, v: float, scale: float) -> tuple[float, float]:
    """Return the best Gumbel location for this scale, and the GEV's mean negative log-likelihood there."""
    mean = float(w.sum()) / len(w)
    location = -scale * math.log(float(np.exp(-w / scale).sum()) / len(w))
    return location, math.log(scale / exprel(v)) + (mean - location) / scale + 1 + v * mean


def _gev_from_gumbel(location: Floats | float, scale: float, v: float) -> tuple[Floats, Floats, float]:
    """Return the location, scale and shape of the GEV that the transform turns into this Gumbel."""
    return location * exprel(v * location) / exprel(v), scale * np.exp(v * location) / exprel(v), v * scale


def _confidence_region(fit: GevFit, confidence: float) -> ConfidenceRegion:
    """Return the region of (location, scale, shape), for a search over v and the log of the Gumbel scale."""
    count = len(fit.maxima)
    smallest = float(fit.maxima.min())
    width = float(np.ptp(fit.maxima))
    x = (fit.maxima - smallest) / width
    scale_at_smallest = (fit.scale + fit.shape * (smallest - fit.location)) / width
    best_v = math.log1p(fit.shape / scale_at_smallest)
    best_scale = scale_at_smallest * float(exprel(best_v))
    _, best_cost = _fit_gumbel_location(log_transform(x, best_v), best_v, best_scale)
    limit = best_cost + intervals.critical_value(confidence) ** 2 / (2 * count)

    def boundary(point: Floats) -> tuple[Floats | float, ...] | None:
        v = point[0]
        gumbel_scale = math.exp(point[1])
        best_location, cost = _fit_gumbel_location(log_transform(x, v), v, gumbel_scale)
        if cost > limit or v * gumbel_scale < -1:
            return None
        gumbel_locations = best_location + gumbel_scale * np.log(intervals.boundary_ratios(limit - cost))
        locations, scales, shape = _gev_from_gumbel(gumbel_locations, gumbel_scale, v)
        return smallest + width * locations, width * scales, shape

    return ConfidenceRegion(boundary, np.array([best_v, math.log(best_scale)]), step=0.5 / math.sqrt(count))
