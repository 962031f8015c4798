"""Peaks over threshold: the generalised Pareto distribution (GPD) of the excesses y = x − u.

    P(Y > y) = (1 + ξy/b)^(−1/ξ)         P(X > x) = ζ·P(Y > x − u), with ζ = k/n

for k of n losses above the threshold u, with shape ξ and scale b. The likelihood is maximised by the kernel
of the daily run. Every figure is in the unit of the losses.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel, xlogy

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes import intervals
from riskometer.extremes.clusters import cluster_peaks
from riskometer.extremes.goodness import Goodness, anderson_darling
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.intervals import ConfidenceRegion, Interval, IntervalMethod
from riskometer.extremes.pareto import hazard, tail_quantile, tail_shortfall
from riskometer.extremes.samples import (
    as_sample,
    check_finite,
    check_probability,
    empirical_quantile,
    exceeds,
    tail_count,
)
from riskometer.extremes.thresholds import choose_threshold, require_excesses

# A notebook shows VaR and ES at these levels.
_NOTEBOOK_LEVELS = (0.95, 0.99, 0.999, 0.9999)


@dataclass(frozen=True, eq=False)
class GpdFit:
    """A fitted tail. `excesses` are in time order; after declustering there are fewer than `exceedances`.

    Standard errors come from the observed information. They are None for a shape of −0.5 or less, and for the
    method "pwm".
    """

    threshold: float
    scale: float
    shape: float
    exceedances: int
    method: str
    excesses: Floats = field(repr=False)
    losses: Floats = field(repr=False)

    @property
    def rate(self) -> float:
        """Return ζ = k/n, the chance that a loss exceeds the threshold."""
        return self.exceedances / len(self.losses)

    @property
    def log_likelihood(self) -> float:
        return -_negative_log_likelihood(self.excesses, self.scale, self.shape)

    @property
    def scale_se(self) -> float | None:
        return None if self._covariance is None else math.sqrt(self._covariance[0, 0])

    @property
    def shape_se(self) -> float | None:
        return None if self._covariance is None else math.sqrt(self._covariance[1, 1])

    @property
    def residuals(self) -> Floats:
        """Return log(1 + ξy/b)/ξ for each excess: independent unit exponentials, if the model holds."""
        return hazard(self.excesses / self.scale, self.shape)

    def covers(self, level: float) -> bool:
        """Return whether the level lies in the fitted tail, that is 1 − level ≤ ζ."""
        check_probability(level)
        return tail_count(len(self.losses), level) <= self.exceedances

    def var(self, level: float) -> float:
        """Return VaR, u + (b/ξ)·[((1 − level)/ζ)^(−ξ) − 1]. Below the threshold it is the historical VaR."""
        if not self.covers(level):
            return empirical_quantile(self.losses, level)
        return float(self._var(level, self.scale, self.shape, self.rate))

    def es(self, level: float) -> float:
        """Return ES, (VaR + b − ξu)/(1 − ξ). It is infinite for ξ ≥ 1, where the tail has no mean.

        Below the threshold it averages the observed losses up to the threshold and the fitted tail beyond it.
        """
        if self.covers(level):
            return float(self._es(level, self.scale, self.shape, self.rate))
        var = self.var(level)
        body = np.maximum(self.losses[~exceeds(self.losses, self.threshold)] - var, 0).sum()
        tail = self.exceedances * (tail_shortfall(1.0, self.threshold, self.scale, self.shape) - var)
        return var + float(body + tail) / tail_count(len(self.losses), level)

    def probability(self, loss: float) -> float:
        """Return P(X > loss) = ζ·(1 + ξ(loss − u)/b)^(−1/ξ). Below the threshold it is the observed share."""
        check_finite(loss, "loss")
        if loss < self.threshold:
            return float(exceeds(self.losses, loss).mean())
        return self.rate * math.exp(-hazard((loss - self.threshold) / self.scale, self.shape))

    def return_level(self, observations: float) -> float:
        """Return the loss exceeded once in so many observations on average.

        After declustering, a whole cluster counts as once.
        """
        return self.var(self._level_of(observations))

    def goodness_of_fit(self) -> Goodness:
        """Return the Anderson–Darling test of the maximum-likelihood fit to these excesses."""
        return anderson_darling(self.excesses)

    def shape_interval(self, confidence: float = 0.95, method: IntervalMethod = "profile") -> Interval:
        """Return the confidence interval for the shape, by profile likelihood or the delta method."""
        return self._interval("shape", 0.0, confidence, method, known_rate=True)

    def var_interval(
        self,
        level: float,
        confidence: float = 0.95,
        method: IntervalMethod = "profile",
        known_rate: bool = False,
    ) -> Interval:
        """Return the confidence interval for VaR, by profile likelihood or the delta method.

        It allows for the error in ζ too. `known_rate` leaves that out, as most published intervals do.
        """
        self._require_covered(level)
        return self._interval("var", level, confidence, method, known_rate)

    def es_interval(
        self,
        level: float,
        confidence: float = 0.95,
        method: IntervalMethod = "profile",
        known_rate: bool = False,
    ) -> Interval:
        """Return the confidence interval for ES, with the arguments of `var_interval`.

        The profile interval has no upper end when that of the shape reaches 1.
        """
        self._require_covered(level)
        if self.shape >= 1:
            raise InputError(
                f"The shape {self.shape:.3g} is 1 or more, so the tail has no mean and ES is not finite. "
                "Use VaR."
            )
        interval = self._interval("es", level, confidence, method, known_rate)
        if method == "profile" and self.shape_interval(confidence).high >= 1:
            return Interval(interval.low, math.inf)
        return interval

    def return_level_interval(
        self, observations: float, confidence: float = 0.95, method: IntervalMethod = "profile"
    ) -> Interval:
        """Return the confidence interval for `return_level`."""
        return self.var_interval(self._level_of(observations), confidence, method)

    def plot(self) -> Any:
        """Return a Plotly figure of the fitted tail against the observed one."""
        from riskometer.display import fits, notebook

        chart = fits.tail_chart(self.threshold, self.rate, self.excesses, survival_curve(self), "Loss")
        return notebook.figure(chart)

    def _repr_html_(self) -> str:
        from riskometer.display import fits

        parameters = {"Scale": (self.scale, self.scale_se), "Shape": (self.shape, self.shape_se)}
        risk = {level: (self.var(level), self.es(level)) for level in _NOTEBOOK_LEVELS if self.covers(level)}
        return fits.gpd_html(len(self.excesses), self.threshold, parameters, risk)

    def _var(self, level: float, scale: Floats | float, shape: Floats | float, rate: float) -> Floats:
        return tail_quantile((1 - level) / rate, self.threshold, scale, shape)

    def _es(self, level: float, scale: Floats | float, shape: Floats | float, rate: float) -> Floats:
        return tail_shortfall((1 - level) / rate, self.threshold, scale, shape)

    def _level_of(self, observations: float) -> float:
        """Return the level whose VaR has a return period of so many observations."""
        check_finite(observations, "return period")
        cluster_size = self.exceedances / len(self.excesses)
        if observations <= cluster_size:
            raise InputError(f"The return period must exceed {cluster_size:.3g}, and is {observations:g}.")
        return 1 - cluster_size / observations

    def _require_covered(self, level: float) -> None:
        if not self.covers(level):
            raise InputError(
                f"Level {level:.10g} lies inside the threshold, which is at level {1 - self.rate:.4g}, so "
                "its VaR is the historical one and the fit gives no interval. Lower the threshold."
            )

    @cached_property
    def _covariance(self) -> Floats | None:
        """Return the 2 × 2 covariance of the scale and the shape, or None where there is none."""
        if self.method != "mle" or self.shape <= intervals.IRREGULAR_SHAPE:
            return None
        cost = partial(_negative_log_likelihood, self.excesses / self.scale)
        standardised = intervals.inverse_information(cost, [1.0, self.shape])
        return None if standardised is None else standardised * np.outer([self.scale, 1], [self.scale, 1])

    @cached_property
    def _profile_cache(self) -> dict[tuple[str, float, float, bool], Interval]:
        """Return the profile intervals so far. ES and the jackknife ask for the same searches again."""
        return {}

    def _interval(
        self, figure: str, level: float, confidence: float, method: str, known_rate: bool
    ) -> Interval:
        """Return the interval for the figure "shape", "var" or "es". The level plays no part in the shape."""
        intervals.check_method(method)
        if self.method != "mle":
            raise InputError("Probability-weighted moments give no intervals. Fit with method='mle'.")
        covariance = np.zeros((3, 3))
        covariance[:2, :2] = intervals.require_regular(self.shape, self._covariance)
        quantities: dict[str, intervals.Quantity] = {
            "shape": lambda scale, shape, rate: shape,
            "var": partial(self._var, level),
            "es": partial(self._es, level),
        }
        if method == "delta":
            covariance[2, 2] = 0 if known_rate else self.rate**2 * (1 - self.rate) / len(self.excesses)
            estimates = (self.scale, self.shape, self.rate)
            return intervals.delta_interval(quantities[figure], estimates, covariance, confidence)
        region = _confidence_region(self, confidence, known_rate)
        key = (figure, level, confidence, known_rate)
        if key not in self._profile_cache:
            self._profile_cache[key] = intervals.profile_interval(quantities[figure], region)
        return self._profile_cache[key]


def fit_gpd(
    losses: ArrayLike,
    threshold: float | str = "auto",
    *,
    method: Literal["mle", "pwm"] = "mle",
    decluster: int | None = None,
) -> GpdFit:
    """Return a GPD fitted to the losses strictly above a threshold.

    threshold: a value, "quantile:0.95", "count:100", "sd:1.65" (standard deviations) or "auto".
    method: maximum likelihood, with ξ ≥ −1, or probability-weighted moments.
    decluster: fit only the peak of each cluster, which ends after this many losses below the threshold.
        Return levels then count clusters. VaR and ES take every exceedance for a peak, which raises them.
    """
    if method not in ("mle", "pwm"):
        raise InputError(f"The method {method!r} is unknown. Use 'mle' or 'pwm'.")
    sample = as_sample(losses)
    u = choose_threshold(sample, threshold)
    exceedances = sample[exceeds(sample, u)]
    peaks = exceedances if decluster is None else sample[cluster_peaks(sample, u, decluster)]
    require_excesses(sample, u, peaks)
    excesses = as_sample(peaks - u)
    estimate = _maximum_likelihood if method == "mle" else _weighted_moments
    scale, shape = estimate(np.sort(excesses))
    return GpdFit(u, scale, shape, len(exceedances), method, excesses, sample)


def survival_curve(fit: GpdFit) -> tuple[Floats, Floats]:
    """Return 200 excesses y up to the largest, densest near zero, and the fitted P(Y > y) of each."""
    excesses = np.linspace(0, 1, 200) ** 3 * fit.excesses.max()
    return excesses, np.exp(-hazard(excesses / fit.scale, fit.shape))


def _negative_log_likelihood(excesses: Floats, scale: float, shape: float) -> float:
    """Return k·log b + (1 + 1/ξ)·Σ log(1 + ξy/b), or infinity if an excess lies outside the support."""
    if shape == -1 and excesses.max() <= scale:  # The GPD is uniform, and the formula has 0 × ∞.
        return len(excesses) * math.log(scale)
    hazards = float(hazard(excesses / scale, shape).sum())
    return len(excesses) * math.log(scale) + (1 + shape) * hazards if math.isfinite(hazards) else math.inf


def _maximum_likelihood(ascending: Floats) -> tuple[float, float]:
    """Return the scale and the shape that maximise the likelihood of the excesses."""
    shape, scale, _ = fit_tails(ascending[np.newaxis], np.zeros(1))
    return float(scale[0]), float(shape[0])


def _weighted_moments(ascending: Floats) -> tuple[float, float]:
    """Return the scale and the shape by the probability-weighted moments of Hosking and Wallis (1987).

    They solve a₀ = E[Y] = b/(1 − ξ) and a₁ = E[Y·(1 − G(Y))] = b/(4 − 2ξ), with the paper's estimate
    (i − 0.35)/k for the distribution G at the i-th of k excesses.
    """
    below = (np.arange(1, len(ascending) + 1) - 0.35) / len(ascending)
    a0 = float(ascending.mean())
    a1 = float(np.mean(ascending * (1 - below)))
    return 2 * a0 * a1 / (a0 - 2 * a1), 2 - a0 / (a0 - 2 * a1)


def _confidence_region(fit: GpdFit, confidence: float, known_rate: bool) -> ConfidenceRegion:
    """Return the region of (scale, shape, rate), for a search over v and, unless it is known, log(rate).

    The likelihood is that of the excesses times the binomial one of their number.
    """
    count = len(fit.excesses)
    count_below = count / fit.rate - count
    largest = float(fit.excesses.max())
    y = fit.excesses / largest

    def fit_exponential(v: float, rate: float) -> tuple[float, float]:
        """Return the best scale for the transformed excesses, and the negative log-likelihood less k."""
        mean = float(intervals.log_transform(y, v).sum()) / count
        binomial = count * math.log(rate) + xlogy(count_below, 1 - rate)
        return mean, count * (math.log(mean / exprel(v)) + v * mean) - binomial

    centre = np.array([math.log1p(fit.shape * largest / fit.scale), math.log(fit.rate)])
    limit = fit_exponential(centre[0], fit.rate)[1] + intervals.critical_value(confidence) ** 2 / 2

    def boundary(point: Floats) -> tuple[Floats | float, ...] | None:
        v = point[0]
        rate = math.exp(point[1]) if len(point) > 1 else fit.rate
        if rate > 1:
            return None
        mean, cost = fit_exponential(v, rate)
        if cost > limit:
            return None
        scales = mean / intervals.boundary_ratios((limit - cost) / count)
        # The shape is v times the exponential scale, and the region ends at a shape of −1.
        if v * scales[0] < -1:
            return None
        if v * scales[1] < -1:
            scales[1] = -1 / v
        return largest * scales / exprel(v), v * scales, rate

    if known_rate or fit.rate == 1:
        centre = centre[:1]
    return ConfidenceRegion(boundary, centre, step=0.5 / math.sqrt(count))
