"""Intervals that allow for dependence between losses, by a jackknife over long blocks.

The tail is refitted without a block of 1/B of the series, at each of several places. With θ the log of a
figure, block i has the influence dᵢ = (B − 1)·(mean θ₍ⱼ₎ − θ₍ᵢ₎), and the interval is
θ ± t·√(mean d²/(B − 1)), with Student's t on B − 1 degrees of freedom.

A history that missed the worst storms has both a low θ and small d. So on the side to which the d are skewed,
t grows by its Cornish–Fisher term, |skewness|·(2t² + 1)/(6√B).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.intervals import Interval

# This is B. It is small, so that a block can hold a whole storm of volatility.
BLOCKS = 10
# There are more refits than that, and their blocks overlap, so it matters little where the edges fall.
_REFITS = 4 * BLOCKS
# VaR and ES rise with the level, so a lower end at one of these levels holds for every level above it too.
# They run from 0.9 to 0.999999, four to each decade.
_FLOOR_LEVELS = 1 - 10 ** (-np.arange(4, 25) / 4)


@dataclass(frozen=True, eq=False)
class Jackknife:
    """A fit and its refits. Each interval is at 95%, and contains the fit's profile interval."""

    fit: GpdFit
    refits: tuple[GpdFit, ...]
    _cache: dict[tuple[str, float], Interval] = field(default_factory=dict, repr=False)

    def shape_interval(self) -> Interval:
        """Return the interval for the shape, which stops at −1 as the fit does."""
        profile = self.fit.shape_interval()
        shapes = np.array([fit.shape for fit in (self.fit, *self.refits)])
        return _combine(profile, jackknife_interval(shapes), floor=-1.0)

    def var_interval(self, level: float) -> Interval:
        """Return the interval for VaR, in the unit of the losses."""
        profile = self.fit.var_interval(level)
        return _combine(profile, self._interval("var", level), self._floor("var", level))

    def es_interval(self, level: float) -> Interval:
        """Return the interval for ES. ES is never below VaR, so VaR's lower end is a floor too."""
        profile = self.fit.es_interval(level)
        floor = max(self._floor("es", level), self._floor("var", level), self._interval("var", level).low)
        return _combine(profile, self._interval("es", level), floor)

    def return_level_interval(self, observations: float) -> Interval:
        """Return the interval for the loss that is exceeded once in so many observations."""
        profile = self.fit.return_level_interval(observations)
        level = 1 - self.fit.exceedances / len(self.fit.excesses) / observations
        return _combine(profile, self._interval("return_level", observations), self._floor("var", level))

    def _floor(self, figure: str, level: float) -> float:
        """Return the highest lower end that the figure has at any lower level in the fitted tail."""
        lower_levels = filter(self.fit.covers, _FLOOR_LEVELS[level > _FLOOR_LEVELS])
        return max((self._interval(figure, lower).low for lower in lower_levels), default=-math.inf)

    def _interval(self, figure: str, argument: float) -> Interval:
        """Return the jackknife's interval for `figure`, a method of the fits, called with the argument."""
        if (figure, argument) not in self._cache:
            values = np.array([getattr(fit, figure)(argument) for fit in (self.fit, *self.refits)])
            self._cache[figure, argument] = _log_interval(values)
        return self._cache[figure, argument]


def jackknife(fit: GpdFit, decluster: int | None = None) -> Jackknife:
    """Return the refits at the same threshold without each block. The last blocks wrap round to the start."""
    size = len(fit.losses)
    offsets = np.arange(max(round(size / BLOCKS), 1))
    blocks = ((number * size // _REFITS + offsets) % size for number in range(_REFITS))
    try:
        refits = [
            fit_gpd(np.delete(fit.losses, block), fit.threshold, decluster=decluster) for block in blocks
        ]
    except InputError:
        raise InputError(
            "The excesses are too few, or too close together in time. Lower the threshold."
        ) from None
    return Jackknife(fit, tuple(refits))


def jackknife_interval(values: Floats) -> Interval:
    """Return the 95% interval from `values`, which are an estimate followed by its value in each refit."""
    influences = (BLOCKS - 1) * (values[1:].mean() - values[1:])
    spread = math.sqrt(np.mean(influences**2))
    skewness = np.mean((influences / spread) ** 3) if spread else 0.0
    # The skewness of so few blocks is biased towards zero, and this is the usual correction.
    skewness *= math.sqrt(BLOCKS * (BLOCKS - 1)) / (BLOCKS - 2)
    t = stdtrit(BLOCKS - 1, 0.975)
    cornish_fisher = skewness * (2 * t**2 + 1) / (6 * math.sqrt(BLOCKS))
    standard_error = spread / math.sqrt(BLOCKS - 1)
    low = values[0] - (t - min(cornish_fisher, 0)) * standard_error
    high = values[0] + (t + max(cornish_fisher, 0)) * standard_error
    return Interval(float(low), float(high))


def _log_interval(values: Floats) -> Interval:
    """Return `jackknife_interval`, computed on the log scale if all the values are positive."""
    if not np.isfinite(values).all():  # Without some block, the tail has no mean.
        return Interval(-math.inf, math.inf)
    if values.min() <= 0:
        return jackknife_interval(values)
    with np.errstate(over="ignore"):
        return Interval(*np.exp(jackknife_interval(np.log(values))).tolist())


def _combine(profile: Interval, resampled: Interval, floor: float) -> Interval:
    """Return the jackknife's interval, cut off at the floor and then widened to contain the profile one."""
    return Interval(min(max(resampled.low, floor), profile.low), max(resampled.high, profile.high))
