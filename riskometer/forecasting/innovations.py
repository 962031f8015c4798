"""The distribution of tomorrow's standardised loss, for a batch of days.

`beyond` is the probability of a worse value, so 1 − level. It is one row for all days, or a row for each.
Results have a row for each day.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.pareto import tail_quantile, tail_shortfall

TAIL_SHARE = 10  # one residual in ten lies in each tail
FEWEST_EXCESSES = 10

# The values that a simulation draws from: equal steps in log-odds, which reach as far as one in nine million.
GRID_LOG_ODDS = np.linspace(-16, 16, 4097)
GRID = special.expit(GRID_LOG_ODDS)


class Innovations(Protocol):
    def quantile(self, beyond: Floats) -> Floats: ...

    def shortfall(self, beyond: Floats) -> Floats: ...

    def on_grid(self) -> Floats:
        """The quantiles at GRID, for both tails."""


@dataclass(frozen=True)
class Normal:
    days: int

    def quantile(self, beyond: Floats) -> Floats:
        return np.asarray(np.zeros((self.days, 1)) - special.ndtri(beyond))

    def shortfall(self, beyond: Floats) -> Floats:
        return np.asarray(np.exp(-(self.quantile(beyond) ** 2) / 2) / np.sqrt(2 * np.pi) / beyond)

    def on_grid(self) -> Floats:
        return np.tile(-special.ndtri(GRID), (self.days, 1))


@dataclass(frozen=True)
class Student:
    """Student's t, scaled to a variance of 1."""

    nu: Floats  # a column

    def quantile(self, beyond: Floats) -> Floats:
        return np.asarray(-special.stdtrit(self.nu, beyond) * np.sqrt((self.nu - 2) / self.nu))

    def shortfall(self, beyond: Floats) -> Floats:
        nu, z = self.nu, self.quantile(beyond)
        density = (1 + z**2 / (nu - 2)) ** (-(nu + 1) / 2) / (np.sqrt(nu - 2) * special.beta(nu / 2, 0.5))
        return np.asarray(density * (nu - 2 + z**2) / ((nu - 1) * beyond))

    def on_grid(self) -> Floats:
        from scipy.interpolate import CubicSpline

        # The exact quantile is slow, and its asinh is close to a straight line in log-odds.
        middle = len(GRID) // 2
        upper = np.arcsinh(self.quantile(GRID[: middle + 1 : 32]))
        knots = np.hstack([upper, -upper[:, -2::-1]])
        return np.ascontiguousarray(np.sinh(CubicSpline(GRID_LOG_ODDS[::32], knots, axis=1)(GRID_LOG_ODDS)))


@dataclass(frozen=True)
class Tail:
    """Columns with an entry for each day. A count of 0 means that the residuals themselves are the tail."""

    threshold: Floats
    scale: Floats
    shape: Floats
    count: Floats


@dataclass(frozen=True)
class Composite:
    """The residuals themselves in the middle and, unless `pareto` is off, a GPD on each tail."""

    ascending: Floats
    pareto: bool

    @cached_property
    def upper(self) -> Tail:
        days, size = self.ascending.shape
        top = self.ascending[:, size - size // TAIL_SHARE - 1 :]
        shape, scale, count = fit_tails(top, top[:, 0]) if self.pareto else np.zeros((3, days))
        enough = count >= FEWEST_EXCESSES
        threshold = top[:, :1].copy()  # a view would keep every residual alive as long as the parameters
        return Tail(threshold, *(np.where(enough, column, 0.0)[:, None] for column in (scale, shape, count)))

    @cached_property
    def mirrored(self) -> "Composite":
        return replace(self, ascending=-self.ascending[:, ::-1])

    def quantile(self, beyond: Floats) -> Floats:
        tail, share = self.upper, self._share_of_tail(beyond)
        pareto = tail_quantile(share, tail.threshold, tail.scale, tail.shape)
        return np.where(share < 1, pareto, self._largest(self._rank(beyond)))

    def shortfall(self, beyond: Floats) -> Floats:
        tail, share = self.upper, self._share_of_tail(beyond)
        pareto = tail_shortfall(share, tail.threshold, tail.scale, tail.shape)
        if (share < 1).all():
            return pareto
        # Inside the threshold: the GPD tail, the residuals down to the quantile, and a part of that one.
        rank, mass = self._rank(beyond), beyond * self.ascending.shape[1]
        totals = np.zeros((len(rank), max(rank.max(), int(tail.count.max())) + 1))
        np.cumsum(self.ascending[:, : -totals.shape[1] : -1], axis=1, out=totals[:, 1:])
        between = np.take_along_axis(totals, rank, 1) - np.take_along_axis(totals, tail.count.astype(int), 1)
        inside = (tail.count * pareto + between + (mass - rank) * self._largest(rank)) / mass
        return np.where(share < 1, pareto, inside)

    def on_grid(self) -> Floats:
        size, half = self.ascending.shape[1], len(GRID) // 2
        table = self.ascending.take(size - 1 - np.minimum((GRID * size).astype(int), size - 1), axis=1)
        for tail, sign, side in ((self.upper, 1, table), (self.mirrored.upper, -1, table[:, ::-1])):
            for count in np.unique(tail.count[tail.count > 0]):
                days, share = tail.count[:, 0] == count, GRID[:half] * size / count
                share = share[share < 1]
                parameters = (sign * tail.threshold[days], sign * tail.scale[days], tail.shape[days])
                side[days, : len(share)] = tail_quantile(share, *parameters)
        return np.asarray(table)

    def _share_of_tail(self, beyond: Floats) -> Floats:
        mass = beyond * self.ascending.shape[1]
        return np.asarray(mass / np.maximum(self.upper.count, mass))

    def _rank(self, beyond: Floats) -> np.ndarray:
        """How many residuals lie above the quantile. The margin absorbs the rounding of 1 − level."""
        days, size = self.ascending.shape
        rank = np.minimum((beyond * size + 1e-9).astype(int), size - 1)
        return np.broadcast_to(rank, (days, rank.shape[-1]))

    def _largest(self, rank: np.ndarray) -> Floats:
        return np.take_along_axis(self.ascending[:, ::-1], rank, axis=1)
