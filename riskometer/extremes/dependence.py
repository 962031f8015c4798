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

# Few, so that a block can hold a whole storm of volatility.
BLOCKS = 10
# The blocks overlap, so that it matters little where their edges fall.
_PLACES = 4 * BLOCKS
# VaR and ES rise with the level, so a lower end at one of these holds for every level above it too.
_LADDER = 1 - 10 ** (-np.arange(4, 25) / 4)


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Each interval is at 95%, and holds the profile interval of the same name."""

    fit: GpdFit
    refits: tuple[GpdFit, ...]
    _known: dict[tuple[str, float], Interval] = field(default_factory=dict, repr=False)

    def shape_interval(self) -> Interval:
        profile = self.fit.shape_interval()
        low, high = ends(np.array([one.shape for one in (self.fit, *self.refits)]))
        return Interval(min(max(low, -1.0), profile.low), max(high, profile.high))

    def var_interval(self, level: float) -> Interval:
        profile = self.fit.var_interval(level)
        return _holding(profile, self._interval("var", level), self._floor("var", level))

    def es_interval(self, level: float) -> Interval:
        profile = self.fit.es_interval(level)
        floor = max(self._floor("es", level), self._floor("var", level), self._interval("var", level).low)
        return _holding(profile, self._interval("es", level), floor)

    def return_level_interval(self, observations: float) -> Interval:
        profile = self.fit.return_level_interval(observations)
        level = 1 - self.fit.exceedances / len(self.fit.excesses) / observations
        return _holding(profile, self._interval("return_level", observations), self._floor("var", level))

    def _floor(self, figure: str, level: float) -> float:
        rungs = (rung for rung in _LADDER[level > _LADDER] if self.fit.covers(rung))
        return max((self._interval(figure, rung).low for rung in rungs), default=-math.inf)

    def _interval(self, figure: str, at: float) -> Interval:
        if (figure, at) not in self._known:
            values = np.array([getattr(one, figure)(at) for one in (self.fit, *self.refits)])
            self._known[figure, at] = _in_logs(values)
        return self._known[figure, at]


def jackknife(fit: GpdFit, decluster: int | None = None) -> Jackknife:
    """Refit at the same threshold without each block in turn. The last blocks wrap round to the start."""
    size = len(fit.losses)
    block = np.arange(max(round(size / BLOCKS), 1))
    rests = (np.delete(fit.losses, (place * size // _PLACES + block) % size) for place in range(_PLACES))
    try:
        return Jackknife(fit, tuple(fit_gpd(rest, fit.threshold, decluster=decluster) for rest in rests))
    except InputError:
        raise InputError(
            "The excesses are too few, or too close together in time. Lower the threshold."
        ) from None


def ends(values: Floats) -> Interval:
    """From an estimate followed by its refits."""
    influences = (BLOCKS - 1) * (values[1:].mean() - values[1:])
    spread = math.sqrt(np.mean(influences**2))
    skewness = np.mean((influences / spread) ** 3) if spread else 0.0
    skewness *= math.sqrt(BLOCKS * (BLOCKS - 1)) / (BLOCKS - 2)  # That of so few is biased towards zero.
    t, error = stdtrit(BLOCKS - 1, 0.975), spread / math.sqrt(BLOCKS - 1)
    extra = skewness * (2 * t**2 + 1) / (6 * math.sqrt(BLOCKS))
    return Interval(
        float(values[0] - (t - min(extra, 0)) * error), float(values[0] + (t + max(extra, 0)) * error)
    )


def _in_logs(values: Floats) -> Interval:
    if not np.isfinite(values).all():  # Without some block, the tail has no mean.
        return Interval(-math.inf, math.inf)
    if values.min() <= 0:
        return ends(values)
    with np.errstate(over="ignore"):
        return Interval(*np.exp(ends(np.log(values))).tolist())


def _holding(profile: Interval, own: Interval, floor: float) -> Interval:
    return Interval(min(max(own.low, floor), profile.low), max(own.high, profile.high))
