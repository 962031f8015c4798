"""The distributions of tomorrow's standardised loss Z, each for a batch of days.

An argument `tail_prob` is (probabilities,) for all days alike, or (days, probabilities).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from riskometer.compiled.kernel import Floats, Indices
from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.pareto import hazard, tail_quantile, tail_shortfall
from riskometer.extremes.pareto_table import quantile_table

_RESIDUALS_PER_EXCESS = 10  # one residual in ten lies in each tail, as in McNeil and Frey
_MIN_EXCESSES = 10  # with fewer, the two parameters of a GPD are left to chance
_RANK_MARGIN = 1e-9  # absorbs the rounding of 1 − level, so that 1% of 1,000 residuals is 10 of them
_PRIOR_EXCESSES = 50  # a shrunk tail weighs ξ = 0 as if so many excesses had shown it
_ANCHOR_SHARE = 0.25  # of the tail; shrinking keeps the quantile with this share above it, the 97.5% one

# The tail probabilities that a simulation draws from, in equal steps of log-odds out to one in nine million.
GRID_LOG_ODDS = np.linspace(-16, 16, 4097)
GRID = special.expit(GRID_LOG_ODDS)


class Innovations(Protocol):
    """The distribution of the standardised loss Z on each day of a batch."""

    def quantile(self, tail_prob: Floats) -> Floats:
        """Return the value that Z exceeds with each probability, (days, probabilities)."""

    def shortfall(self, tail_prob: Floats) -> Floats:
        """Return the mean of Z beyond each quantile, (days, probabilities)."""

    def survival(self, z: Floats) -> Floats:
        """Return the least tail probability whose quantile each day's z exceeds. Both are (days, 1)."""

    def on_grid(self) -> Floats:
        """Return the quantiles at GRID, which covers both tails, (days, len(GRID))."""


@dataclass(frozen=True)
class Normal:
    """The standard normal distribution, on each of so many days."""

    days: int

    def quantile(self, tail_prob: Floats) -> Floats:
        return np.asarray(np.zeros((self.days, 1)) - special.ndtri(tail_prob))

    def shortfall(self, tail_prob: Floats) -> Floats:
        return np.asarray(np.exp(-(self.quantile(tail_prob) ** 2) / 2) / np.sqrt(2 * np.pi) / tail_prob)

    def survival(self, z: Floats) -> Floats:
        return np.asarray(special.ndtr(-z))

    def on_grid(self) -> Floats:
        return np.tile(-special.ndtri(GRID), (self.days, 1))


@dataclass(frozen=True)
class Student:
    """Student's t, scaled to a variance of 1."""

    nu: Floats  # degrees of freedom, (days, 1)

    def quantile(self, tail_prob: Floats) -> Floats:
        return np.asarray(-special.stdtrit(self.nu, tail_prob) * np.sqrt((self.nu - 2) / self.nu))

    def shortfall(self, tail_prob: Floats) -> Floats:
        nu = self.nu
        z = self.quantile(tail_prob)
        density = (1 + z**2 / (nu - 2)) ** (-(nu + 1) / 2) / (np.sqrt(nu - 2) * special.beta(nu / 2, 0.5))
        return np.asarray(density * (nu - 2 + z**2) / ((nu - 1) * tail_prob))

    def survival(self, z: Floats) -> Floats:
        return np.asarray(special.stdtr(self.nu, -z * np.sqrt(self.nu / (self.nu - 2))))

    def on_grid(self) -> Floats:
        from scipy.interpolate import CubicSpline

        # The exact quantile is slow, and its asinh is close to a straight line in log-odds.
        middle = len(GRID) // 2
        upper = np.arcsinh(self.quantile(GRID[: middle + 1 : 32]))
        knots = np.hstack([upper, -upper[:, -2::-1]])
        return np.ascontiguousarray(np.sinh(CubicSpline(GRID_LOG_ODDS[::32], knots, axis=1)(GRID_LOG_ODDS)))


@dataclass(frozen=True)
class ParetoTail:
    """Each day's GPD above a threshold, (days, 1). Where the count is 0, the residuals are the tail."""

    threshold: Floats
    scale: Floats
    shape: Floats
    count: Floats


@dataclass(frozen=True)
class Composite:
    """The empirical distribution of the residuals in the middle and, if `pareto`, a GPD on each tail.

    With n residuals, of which k exceed the threshold u, a tail of scale b and shape ξ gives

        z_p = u + (b/ξ)·[(p·n/k)^(−ξ) − 1]        e_p = (z_p + b − ξu) / (1 − ξ)

    as the quantile and the shortfall at a tail probability p < k/n.
    """

    ascending: Floats  # each day's sorted residuals, (days, window length)
    pareto: bool

    @cached_property
    def upper(self) -> ParetoTail:
        """Return the tail of the losses, fitted to the largest tenth of each day's residuals."""
        days, size = self.ascending.shape
        top = self.ascending[:, size - size // _RESIDUALS_PER_EXCESS - 1 :]
        shape, scale, count = fit_tails(top, top[:, 0]) if self.pareto else np.zeros((3, days))
        enough = count >= _MIN_EXCESSES
        threshold = top[:, :1].copy()  # a view would keep every residual alive as long as the parameters
        return ParetoTail(
            threshold, *(np.where(enough, column, 0.0)[:, None] for column in (scale, shape, count))
        )

    @cached_property
    def mirrored(self) -> "Composite":
        """Return the distribution of −Z, whose upper tail is that of the gains."""
        return replace(self, ascending=-self.ascending[:, ::-1])

    def quantile(self, tail_prob: Floats) -> Floats:
        tail = self.upper
        share = self._share_of_tail(tail_prob)
        pareto = tail_quantile(share, tail.threshold, tail.scale, tail.shape)
        return np.where(share < 1, pareto, self._largest(self._rank(tail_prob)))

    def shortfall(self, tail_prob: Floats) -> Floats:
        tail = self.upper
        share = self._share_of_tail(tail_prob)
        pareto = self._pareto_shortfall(share)
        if (share < 1).all():
            return pareto
        # Inside the threshold: the GPD tail, the residuals down to the quantile, and a part of that one.
        rank = self._rank(tail_prob)
        mass = tail_prob * self.ascending.shape[1]
        totals = np.zeros((len(rank), max(rank.max(), int(tail.count.max())) + 1))
        np.cumsum(self.ascending[:, : -totals.shape[1] : -1], axis=1, out=totals[:, 1:])
        between = np.take_along_axis(totals, rank, 1) - np.take_along_axis(totals, tail.count.astype(int), 1)
        inside = (tail.count * pareto + between + (mass - rank) * self._largest(rank)) / mass
        return np.where(share < 1, pareto, inside)

    def survival(self, z: Floats) -> Floats:
        tail = self.upper
        as_bad = np.maximum(np.count_nonzero(self.ascending >= z, axis=1)[:, None] - _RANK_MARGIN, 0.0)
        in_tail = (tail.count > 0) & (z > tail.threshold)
        excess = np.divide(z - tail.threshold, tail.scale, out=np.zeros_like(z), where=in_tail)
        share = np.exp(-hazard(excess, tail.shape))
        return np.asarray(np.where(in_tail, tail.count * share, as_bad) / self.ascending.shape[1])

    def on_grid(self) -> Floats:
        size = self.ascending.shape[1]
        half = len(GRID) // 2
        table = self.ascending.take(size - 1 - np.minimum((GRID * size).astype(int), size - 1), axis=1)
        # Overwrite each end of the empirical table with its GPD. Days with equal counts share a cut-off.
        for tail, sign, side in ((self.upper, 1, table), (self.mirrored.upper, -1, table[:, ::-1])):
            for count in np.unique(tail.count[tail.count > 0]):
                days = tail.count[:, 0] == count
                share = GRID[:half] * size / count
                share = share[share < 1]
                parameters = (sign * tail.threshold[days], sign * tail.scale[days], tail.shape[days])
                side[days, : len(share)] = quantile_table(share, *parameters)
        return np.asarray(table)

    def _pareto_shortfall(self, share: Floats) -> Floats:
        """Return the mean of the GPD beyond each share of it."""
        return tail_shortfall(share, self.upper.threshold, self.upper.scale, self.upper.shape)

    def _share_of_tail(self, tail_prob: Floats) -> Floats:
        """Return p·n/k, the share of the GPD beyond each quantile, or 1 inside the threshold."""
        mass = tail_prob * self.ascending.shape[1]
        return np.asarray(mass / np.maximum(self.upper.count, mass))

    def _rank(self, tail_prob: Floats) -> Indices:
        """Return how many residuals lie above each empirical quantile, (days, probabilities)."""
        days, size = self.ascending.shape
        rank = np.minimum((tail_prob * size + _RANK_MARGIN).astype(int), size - 1)
        return np.broadcast_to(rank, (days, rank.shape[-1]))

    def _largest(self, rank: Indices) -> Floats:
        """Return the residuals of these ranks, where 0 is each day's largest."""
        return np.take_along_axis(self.ascending[:, ::-1], rank, axis=1)


class Shrunk(Composite):
    """A composite whose tails have the shape ξ·k/(k + 50), and a scale that keeps the 97.5% quantile.

    Among 50 excesses, one or two outliers can otherwise push ξ to 1 and make ES infinite.
    """

    @cached_property
    def upper(self) -> ParetoTail:
        tail = Composite(self.ascending, self.pareto).upper
        shape = tail.shape * tail.count / (tail.count + _PRIOR_EXCESSES)
        anchor = tail_quantile(_ANCHOR_SHARE, 0.0, tail.scale, tail.shape)
        return replace(tail, shape=shape, scale=anchor / tail_quantile(_ANCHOR_SHARE, 0.0, 1.0, shape))
