"""Intervals that allow for dependence between losses, by a jackknife over long blocks.

The series is cut into B blocks, and the tail is refitted without each in turn. With θ the log of a figure,
block i has the influence dᵢ = (B − 1)·(mean θ₍ⱼ₎ − θ₍ᵢ₎), and the interval is θ ± t·sd(d)/√B.

A history that missed the worst storms has both a low θ and a low sd(d). So on the side to which the d are
skewed, Student's t grows by its Cornish–Fisher term, |skewness|·(2t² + 1)/(6√B).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter, methodcaller

import numpy as np
from scipy.special import stdtrit

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.intervals import Interval

# Few, so that a storm of volatility seldom straddles two.
BLOCKS = 10
# VaR and ES rise with the level, so a lower end at one of these holds for every level above it too.
_LADDER = 1 - 10 ** (-np.arange(4, 25) / 4)

_Figure = Callable[[GpdFit], float]


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Each interval is at 95%, and holds the profile interval of the same name."""

    fit: GpdFit
    refits: tuple[GpdFit, ...]

    def shape_interval(self) -> Interval:
        profile = self.fit.shape_interval()
        low, high = ends(self._values(attrgetter("shape")))
        return Interval(min(max(low, -1.0), profile.low), max(high, profile.high))

    def var_interval(self, level: float) -> Interval:
        return self._around(
            self.fit.var_interval(level), methodcaller("var", level), self._rungs("var", level)
        )

    def es_interval(self, level: float) -> Interval:
        smaller = self._rungs("var", level) + self._rungs("es", level)
        smaller.append(methodcaller("var", level))
        return self._around(self.fit.es_interval(level), methodcaller("es", level), smaller)

    def return_level_interval(self, observations: float) -> Interval:
        profile = self.fit.return_level_interval(observations)
        smaller = self._rungs("var", 1 - self.fit.exceedances / len(self.fit.excesses) / observations)
        return self._around(profile, methodcaller("return_level", observations), smaller)

    def _rungs(self, name: str, level: float) -> list[_Figure]:
        return [methodcaller(name, rung) for rung in _LADDER if rung < level and self.fit.covers(rung)]

    def _around(self, profile: Interval, figure: _Figure, smaller: list[_Figure]) -> Interval:
        low, high = self._interval(figure)
        low = max([low, *(self._interval(other).low for other in smaller)])
        return Interval(min(low, profile.low), max(high, profile.high))

    def _interval(self, figure: _Figure) -> Interval:
        values = self._values(figure)
        if not np.isfinite(values).all():  # Without some block, the tail has no mean.
            return Interval(-math.inf, math.inf)
        if values.min() <= 0:
            return ends(values)
        with np.errstate(over="ignore"):
            return Interval(*np.exp(ends(np.log(values))).tolist())

    def _values(self, figure: _Figure) -> Floats:
        return np.array([figure(one) for one in (self.fit, *self.refits)])


def jackknife(fit: GpdFit, decluster: int | None = None) -> Jackknife:
    """Refit at the same threshold, with each block of the losses left out in turn."""
    blocks = np.array_split(np.arange(len(fit.losses)), BLOCKS)
    rests = (np.delete(fit.losses, block) for block in blocks)
    try:
        return Jackknife(fit, tuple(fit_gpd(rest, fit.threshold, decluster=decluster) for rest in rests))
    except InputError:
        raise InputError(
            "The excesses are too few, or too close together in time. Lower the threshold."
        ) from None


def ends(values: Floats) -> Interval:
    """From the estimate followed by its refits."""
    estimate, count = values[0], len(values) - 1
    influences = (count - 1) * (values[1:].mean() - values[1:])
    spread = influences.std(ddof=1)
    skewness = count / ((count - 1) * (count - 2)) * np.sum((influences / spread) ** 3) if spread else 0.0
    t = stdtrit(count - 1, 0.975)
    extra = skewness * (2 * t**2 + 1) / (6 * math.sqrt(count))
    error = spread / math.sqrt(count)
    return Interval(
        float(estimate - (t - min(extra, 0)) * error), float(estimate + (t + max(extra, 0)) * error)
    )
