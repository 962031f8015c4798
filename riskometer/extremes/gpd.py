"""Peaks over threshold: the generalised Pareto distribution (GPD) of the excesses y = x − u.

    P(Y > y) = (1 + ξy/b)^(−1/ξ)         P(X > x) = ζ·P(Y > x − u), with ζ = k/n

for k of n losses above the threshold u. The likelihood is maximised by the kernel of the daily run.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes import intervals
from riskometer.extremes.clusters import cluster_peaks
from riskometer.extremes.goodness import Goodness, anderson_darling
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.intervals import Interval, Quantity
from riskometer.extremes.likelihood import IRREGULAR_SHAPE, covariance, hazard
from riskometer.extremes.pareto import tail_quantile, tail_shortfall
from riskometer.extremes.samples import (
    as_sample,
    check_finite,
    check_probability,
    empirical_quantile,
    exceeds,
    tail_count,
)
from riskometer.extremes.shown import Shown
from riskometer.extremes.thresholds import choose_threshold, require_excesses

Method = Literal["profile", "delta"]


@dataclass(frozen=True, eq=False)
class GpdFit(Shown):
    """A fitted tail. `excesses` are in time order; after declustering there are fewer than `exceedances`."""

    threshold: float
    scale: float
    shape: float
    exceedances: int
    method: str
    excesses: Floats = field(repr=False)
    losses: Floats = field(repr=False)

    @property
    def rate(self) -> float:
        """ζ = k/n, the chance that a loss exceeds the threshold."""
        return self.exceedances / len(self.losses)

    @property
    def log_likelihood(self) -> float:
        return -_cost(self.excesses, self.scale, self.shape)

    @property
    def scale_se(self) -> float | None:
        """From the observed information. None for a shape of −0.5 or less, and for method 'pwm'."""
        return None if self._covariance is None else math.sqrt(self._covariance[0, 0])

    @property
    def shape_se(self) -> float | None:
        """From the observed information. None for a shape of −0.5 or less, and for method 'pwm'."""
        return None if self._covariance is None else math.sqrt(self._covariance[1, 1])

    @property
    def residuals(self) -> Floats:
        """log(1 + ξy/b)/ξ: independent unit exponentials, if the model holds."""
        return hazard(self.excesses / self.scale, self.shape)

    def covers(self, level: float) -> bool:
        """Whether the level lies in the fitted tail: 1 − level ≤ ζ."""
        check_probability(level)
        return tail_count(len(self.losses), level) <= self.exceedances

    def var(self, level: float) -> float:
        """u + (b/ξ)·[((1 − level)/ζ)^(−ξ) − 1]. Inside the threshold, the empirical quantile."""
        if not self.covers(level):
            return empirical_quantile(self.losses, level)
        return float(self._var(level, self.scale, self.shape, self.rate))

    def es(self, level: float) -> float:
        """(VaR + b − ξu)/(1 − ξ). Infinite for ξ ≥ 1, where the tail has no mean."""
        if self.covers(level):
            return float(self._es(level, self.scale, self.shape, self.rate))
        var = self.var(level)
        body = np.maximum(self.losses[~exceeds(self.losses, self.threshold)] - var, 0).sum()
        tail = self.exceedances * (tail_shortfall(1.0, self.threshold, self.scale, self.shape) - var)
        return var + float(body + tail) / tail_count(len(self.losses), level)

    def probability(self, loss: float) -> float:
        """P(X > loss) = ζ·(1 + ξ(loss − u)/b)^(−1/ξ). Below the threshold, the observed share."""
        check_finite(loss, "loss")
        if loss < self.threshold:
            return float(exceeds(self.losses, loss).mean())
        return self.rate * math.exp(-hazard((loss - self.threshold) / self.scale, self.shape))

    def return_level(self, observations: float) -> float:
        """The loss exceeded once in so many observations on average; after declustering, by one cluster."""
        return self.var(self._level_of(observations))

    def goodness_of_fit(self) -> Goodness:
        """The Anderson–Darling test of the maximum-likelihood fit to these excesses."""
        return anderson_darling(self.excesses)

    def shape_interval(self, confidence: float = 0.95, method: Method = "profile") -> Interval:
        return self._interval(lambda scale, shape, rate: shape, confidence, method, known_rate=True)

    def var_interval(
        self, level: float, confidence: float = 0.95, method: Method = "profile", known_rate: bool = False
    ) -> Interval:
        """It allows for the error in ζ too. `known_rate` leaves that out, as most published intervals do."""
        self._require_covered(level)
        return self._interval(partial(self._var, level), confidence, method, known_rate)

    def es_interval(
        self, level: float, confidence: float = 0.95, method: Method = "profile", known_rate: bool = False
    ) -> Interval:
        """As `var_interval`. The profile interval has no upper end when that of the shape reaches 1."""
        self._require_covered(level)
        if self.shape >= 1:
            raise InputError(
                f"The shape {self.shape:.3g} is 1 or more, so the tail has no mean and ES is not finite. "
                "Use VaR."
            )
        interval = self._interval(partial(self._es, level), confidence, method, known_rate)
        if method == "profile" and self.shape_interval(confidence).high >= 1:
            return Interval(interval.low, math.inf)
        return interval

    def return_level_interval(
        self, observations: float, confidence: float = 0.95, method: Method = "profile"
    ) -> Interval:
        return self.var_interval(self._level_of(observations), confidence, method)

    def _var(self, level: float, scale: Floats | float, shape: Floats | float, rate: float) -> Floats:
        return tail_quantile((1 - level) / rate, self.threshold, scale, shape)

    def _es(self, level: float, scale: Floats | float, shape: Floats | float, rate: float) -> Floats:
        return tail_shortfall((1 - level) / rate, self.threshold, scale, shape)

    def _level_of(self, observations: float) -> float:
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
        if self.method != "mle" or self.shape <= IRREGULAR_SHAPE:
            return None
        standardised = covariance(partial(_cost, self.excesses / self.scale), [1.0, self.shape])
        return None if standardised is None else standardised * np.outer([self.scale, 1], [self.scale, 1])

    def _interval(self, quantity: Quantity, confidence: float, method: str, known_rate: bool) -> Interval:
        intervals.check_method(method)
        if self.method != "mle":
            raise InputError("Probability-weighted moments give no intervals. Fit with method='mle'.")
        joint = np.zeros((3, 3))
        joint[:2, :2] = intervals.require_regular(self.shape, self._covariance)
        estimates = (self.scale, self.shape, self.rate)
        if method == "profile":
            rim = intervals.gpd_rim(self.excesses, *estimates, confidence, known_rate)
            return intervals.profile_interval(quantity, rim)
        joint[2, 2] = 0 if known_rate else self.rate**2 * (1 - self.rate) / len(self.excesses)
        return intervals.delta_interval(quantity, estimates, joint, confidence)


def fit_gpd(
    losses: ArrayLike,
    threshold: float | str = "auto",
    *,
    method: Literal["mle", "pwm"] = "mle",
    decluster: int | None = None,
) -> GpdFit:
    """Fit a GPD to the losses strictly above a threshold.

    threshold: a value, "quantile:0.95", "count:100", "sd:1.65" (standard deviations) or "auto".
    method: maximum likelihood, with ξ ≥ −1, or probability-weighted moments.
    decluster: fit only the peak of each cluster, which ends after this many losses below the threshold.
        Return levels then count clusters. VaR and ES take every exceedance for a peak, which raises them.
    """
    if method not in ("mle", "pwm"):
        raise InputError(f"The method {method!r} is unknown. Use 'mle' or 'pwm'.")
    sample = as_sample(losses)
    u = choose_threshold(sample, threshold)
    above = sample[exceeds(sample, u)]
    peaks = above if decluster is None else sample[cluster_peaks(sample, u, decluster)]
    require_excesses(sample, u, peaks)
    excesses = as_sample(peaks - u)
    estimate = _maximum_likelihood if method == "mle" else _weighted_moments
    scale, shape = estimate(np.sort(excesses))
    return GpdFit(u, scale, shape, len(above), method, excesses, sample)


def _cost(excesses: Floats, scale: float, shape: float) -> float:
    """The negative log-likelihood, k·log b + (1 + 1/ξ)·Σ log(1 + ξy/b)."""
    if shape == -1 and excesses.max() <= scale:  # uniform, where that formula has 0 × ∞
        return len(excesses) * math.log(scale)
    hazards = float(hazard(excesses / scale, shape).sum())
    return len(excesses) * math.log(scale) + (1 + shape) * hazards if math.isfinite(hazards) else math.inf


def _maximum_likelihood(ascending: Floats) -> tuple[float, float]:
    shape, scale, _ = fit_tails(ascending[np.newaxis], np.zeros(1))
    return float(scale[0]), float(shape[0])


def _weighted_moments(ascending: Floats) -> tuple[float, float]:
    """Hosking and Wallis (1987): a₀ = E[Y] = b/(1 − ξ) and a₁ = E[Y·P(Y′ > Y)] = b/(4 − 2ξ)."""
    below = (np.arange(1, len(ascending) + 1) - 0.35) / len(ascending)
    a0, a1 = float(ascending.mean()), float(np.mean(ascending * (1 - below)))
    return 2 * a0 * a1 / (a0 - 2 * a1), 2 - a0 / (a0 - 2 * a1)
