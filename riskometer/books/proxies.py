"""Estimate the moves of a risk factor where it has no closes: in a gap, or before its first close.

An estimate is β times a proxy's move, plus noise for the part of the factor's volatility σ that the proxy
does not explain:

    move = β·proxy + σ·√(1 − ρ²)·ε

Without the noise, a halted share held against its index would pass for a perfect hedge. The proxy is the one
that the user named, or else the rest of the book or one of its largest positions, whichever the factor has
followed most closely.

Holidays are filled here too, and leave a forecast `ok`. So a change to these rules revises stored forecasts.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.books.days import AlignedSeries, Days, Mask, is_weekday, running_volatility
from riskometer.books.positions import OPTION, Position
from riskometer.compiled.kernel import Floats

YEAR = 250  # trading days, over which a factor is compared with its proxies
LONGEST_HOLIDAY = 2  # weekdays without a close; a longer gap is a halt, and gets noise

_NAMED, _REST = 0, 1  # the first two columns of the candidate proxies; the largest positions follow
_LARGEST = 8  # positions that are tried as proxies; among more, the best would too often be best by luck
_HALF_LIFE = 60  # days, for a correlation; a volatility changes faster, and gets half as long
_CORRELATION_WEIGHTS = 0.5 ** (np.arange(YEAR)[::-1] / _HALF_LIFE)
_VOLATILITY_WEIGHTS = _CORRELATION_WEIGHTS**2
_VOLATILITY_ELASTICITY = 2 / 3  # a factor's own volatility rises in a crash, but less than the market's
_STEADY_DAYS = 90  # of a halt, whose noise has a fixed size so that no forecast hangs on one draw
_STORM = 2.5  # a move of the rest of the book, in units of its volatility before the gap
_FEWEST_MOVES = 5  # with fewer, a factor is taken to move one for one with its proxy
_PRIOR_CORRELATION = 0.5  # of a typical share with the rest of a book
_PRIOR_DAYS = 10  # the prior counts as much as this many days of closes
_CLOSE_CORRELATION = 0.8  # from which a proxy marks a position better than its last close does
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval


class FilledMoves(NamedTuple):
    """A factor's daily moves, with its gaps filled in three ways."""

    risk: Floats  # for forecasts: with noise, so that each day holds about one day's variance
    expected: Floats  # for scenarios: no noise, and the moves across a gap add up to the true one
    marked: Floats  # for outcomes: the closes as they came, unless a close proxy bridges the gap


class _ProxySample(NamedTuple):
    """A factor's moves beside those of its candidate proxies, with a row for each day. NaN is no move."""

    days: Days
    scaled: Floats  # each move over the root of the number of days that it spans
    one_day: Floats  # only the moves that span one day
    proxies: Floats  # one-day moves, with a column for each candidate
    market_volatility: Floats  # of the named proxy, or else of the rest of the book

    def between(self, first: int, stop: int) -> "_ProxySample":
        return _ProxySample(*(column[first:stop] for column in self))  # type: ignore[arg-type]


class _ProxyFit(NamedTuple):
    """How a factor has moved with its candidate proxies. Each array has an entry for each candidate."""

    beta: Floats
    correlation: Floats
    merit: Floats  # on each day, the candidate with the most merit that has a move is the proxy
    volatility: float  # NaN if the factor is taken to be as volatile as the market
    market_volatility: float  # over the same days
    seed: int  # from the factor's own moves, so that a new name or order changes nothing


class _ProxyEstimate(NamedTuple):
    """The estimate for each day without a close."""

    expected: Floats
    noise: Floats
    is_close: Mask  # whether the proxy is good enough to mark the position by


class ProxyModel:
    """Fills the gaps in a book's series. Positions with a calendar weight of 0 serve as no proxy."""

    def __init__(
        self, days: Days, series: Mapping[str, AlignedSeries], positions: Sequence[Position], weights: Floats
    ) -> None:
        self._days = days
        self._series = series
        self._named: dict[str, str] = {}
        self._levels: set[str] = set()
        self._exposures = dict.fromkeys(series, 0.0)
        sizes = dict.fromkeys(series, 0.0)
        for position, weight in zip(positions, weights, strict=True):
            self._levels.update(factor.name for factor in position.instrument.factors if factor.is_level)
            if factor := position.instrument.underlying:
                if position.proxy:
                    self._named[factor.name] = position.proxy
                # An option's exposure is a notional, which says little of how it moves the book.
                if weight and position.kind != OPTION:
                    self._exposures[factor.name] += position.exposure
                    sizes[factor.name] += position.gross
        sizes = {name: size for name, size in sizes.items() if size}
        self._largest = sorted(sizes, key=lambda name: -sizes[name])[:_LARGEST]

        self._book_profit = np.zeros(len(days))  # to first order, from real closes alone
        for name in sizes:
            self._book_profit += self._exposures[name] * series[name].moves

        # "The rest of the book" is an index of its prices, weighted by size. Log returns and basis points
        # cannot be averaged, so it is one of levels only in a book that has no prices.
        self._index_is_level = sizes.keys() <= self._levels
        self._index_weights = {name: size for name, size in sizes.items() if self._is_like_index(name)}
        self._index_sum, self._index_weight, self._index_count = np.zeros((3, len(days)))
        for name, weight in self._index_weights.items():
            moves = self._one_day_moves(name)
            known = ~np.isnan(moves)
            self._index_sum += weight * np.where(known, moves, 0.0)
            self._index_weight += weight * known
            self._index_count += known

    def fill(self, name: str) -> FilledMoves:
        """Return a factor's moves on every day. Before its first close they are its proxy's own moves."""
        series = self._series[name]
        missing = ~series.closed
        if not missing.any():
            return FilledMoves(series.moves, series.moves, series.moves)
        filled = FilledMoves(series.moves.copy(), series.moves.copy(), series.moves.copy())
        if start := series.start:
            filled.risk[:start], filled.expected[:start] = self.backfill(name, age=0)
            filled.marked[:start] = filled.expected[:start]
            missing[:start] = False
        sample = self._sample(name)
        for first, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
            self._fill_gap(name, sample, filled, first, stop)
        return filled

    def backfill(self, name: str, age: int) -> tuple[Floats, Floats]:
        """Return the moves before the first close, with noise and without, by the `age` days after it."""
        start = self._series[name].start
        sample = self._sample(name)
        fit = self._fit(name, sample.between(start, start + min(age, YEAR)))
        estimate = _estimate(fit, sample.between(0, start), is_halt=False)
        return estimate.expected + estimate.noise, estimate.expected

    def _fill_gap(self, name: str, sample: _ProxySample, filled: FilledMoves, first: int, stop: int) -> None:
        """Write estimates into `filled` for the days from `first` up to `stop`, the day of the next close."""
        # A price is known to be frozen only after some days. The gap's first day catches up on those.
        began = max(first - max(self._series[name].frozen[first] - 1, 0), 0)
        unnoticed = first - began
        gap = sample.between(began, stop)
        fit = self._fit(name, sample.between(max(began - YEAR, 0), began))
        estimate = _estimate(fit, gap, is_halt=True)
        marked = estimate.expected * estimate.is_close
        for moves, estimates in zip(filled, (estimate.expected, estimate.expected, marked), strict=True):
            moves[first:stop] += estimates[unnoticed:]
            moves[first] += estimates[:unnoticed].sum()
            moves[stop : stop + 1] -= estimates.sum()

        # In a storm the noise goes the way of the book's profit or loss, so that it cannot offset the rest.
        exposure = self._exposures[name]
        is_storm = np.abs(gap.proxies[:, _REST]) > _STORM * fit.market_volatility
        direction = np.sign(exposure * (self._book_profit[began:stop] + exposure * estimate.expected))
        noise = np.where(is_storm & (direction != 0), direction * np.abs(estimate.noise), estimate.noise)
        weekdays = is_weekday(gap.days)
        is_noisy = weekdays & (is_storm | (weekdays.cumsum() > LONGEST_HOLIDAY))
        noise = (noise * is_noisy)[unnoticed:]
        filled.risk[first:stop] += noise
        # The next close brings the news of the whole gap, less the share for which the noise has stood in.
        filled.risk[stop : stop + 1] *= np.sqrt(1 - np.count_nonzero(noise) / (weekdays.sum() + 1))

    def _is_like_index(self, name: str) -> bool:
        return (name in self._levels) == self._index_is_level

    def _one_day_moves(self, name: str) -> Floats:
        """Return the moves that span exactly one of the book's days, with NaN on the other days."""
        series = self._series[name]
        return np.where(series.closed & np.append(True, series.closed[:-1]), series.moves, np.nan)

    def _sample(self, name: str) -> _ProxySample:
        """Return a factor's moves and those of its candidate proxies, on all of the book's days."""
        series = self._series[name]
        no_moves = np.full(len(self._days), np.nan)
        rows = np.flatnonzero(series.closed)
        scaled = no_moves.copy()
        scaled[rows] = series.moves[rows] / np.sqrt(np.diff(rows, prepend=series.start - 1))

        one_day = self._one_day_moves(name)
        weight = self._index_weights.get(name, 0.0) * ~np.isnan(one_day)
        rest = np.divide(
            self._index_sum - weight * np.nan_to_num(one_day),
            self._index_weight - weight,
            out=no_moves.copy(),
            where=self._index_count > (weight > 0),
        )
        named = self._one_day_moves(self._named[name]) if name in self._named else no_moves
        largest = [self._one_day_moves(other) for other in self._largest if other != name]
        market_volatility = running_volatility(named if name in self._named else rest)
        proxies = np.column_stack([named, rest, *largest])
        return _ProxySample(self._days, scaled, one_day, proxies, market_volatility)

    def _fit(self, name: str, sample: _ProxySample) -> _ProxyFit:
        """Return a factor's relation to each candidate over a sample of at most a year."""
        known = ~np.isnan(sample.scaled)
        weights = _VOLATILITY_WEIGHTS[YEAR - len(known) :][known]
        weights /= weights.sum() or 1.0
        volatility = float(np.sqrt(weights @ sample.scaled[known] ** 2))
        market_volatility = float(np.sqrt(weights @ sample.market_volatility[known] ** 2))

        prior = np.zeros(sample.proxies.shape[1])
        prior[_NAMED] = 1.0 if name in self._named else 0.0
        prior[_REST] = _PRIOR_CORRELATION if self._is_like_index(name) else 0.0
        if known.sum() >= _FEWEST_MOVES:
            beta, correlation, merit = _regress(sample, prior)
            merit[_NAMED] = np.inf if name in self._named else -np.inf
        else:
            beta = np.where(prior > 0, 1.0, 0.0)
            correlation = prior
            merit = np.where(prior > 0, prior, -1.0)
            # Until it shows otherwise, the factor is taken to be as volatile as its proxy.
            if volatility <= market_volatility and prior.any():
                volatility = market_volatility = np.nan
        first_move = sample.scaled[known][0] if known.any() else 0
        seed = int(np.float32(first_move).view(np.uint32)) >> 8  # The last bits differ between machines.
        return _ProxyFit(beta, correlation, merit, volatility, market_volatility, seed)


def _regress(sample: _ProxySample, prior: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each candidate's β, correlation and merit. Few days pull a correlation towards its prior."""
    weights = _CORRELATION_WEIGHTS[YEAR - len(sample.days) :]
    both_moved = ~np.isnan(sample.proxies) & ~np.isnan(sample.one_day)[:, None]
    count = both_moved.sum(axis=0)
    x = np.where(both_moved, sample.proxies, 0.0)
    y = np.where(both_moved, sample.one_day[:, None], 0.0)
    xx, yy, xy = weights @ (x * x), weights @ (y * y), weights @ (x * y)
    usable = (xx > 0) & (yy > 0)
    measured = np.divide(xy, np.sqrt(xx * yy), out=np.zeros(len(xx)), where=usable)
    # The first term lets the prior die out within a year, so that it cannot loosen a close hedge.
    shrinkage = np.maximum(1 - count / YEAR, 0) ** 4 * _PRIOR_DAYS / (count + _PRIOR_DAYS)
    correlation = np.where(usable, measured + shrinkage * (prior - measured), 0.0)
    beta = correlation * np.sqrt(np.divide(yy, xx, out=np.zeros(len(xx)), where=usable))
    # The best of several is partly luck, so a single position must beat the rest by a standard error.
    merit = np.abs(correlation)
    merit[_REST + 1 :] -= 1 / np.sqrt(count[_REST + 1 :] + 1)
    return beta, correlation, merit


def _estimate(fit: _ProxyFit, gap: _ProxySample, is_halt: bool) -> _ProxyEstimate:
    """Return the estimates for the days of `gap`, which is a halt or else the time before the first close."""
    has_move = ~np.isnan(gap.proxies)
    has_proxy = has_move.any(axis=1)
    best = np.argmax(np.where(has_move, fit.merit, -np.inf), axis=1)
    expected = np.where(has_proxy, fit.beta[best] * gap.proxies[np.arange(len(best)), best], 0.0)
    correlation = np.where(has_proxy, fit.correlation[best], 0.0)

    volatility: Floats | float = fit.volatility
    if np.isnan(fit.volatility):
        volatility = gap.market_volatility
    elif fit.market_volatility:
        rise = np.where(gap.market_volatility > 0, gap.market_volatility / fit.market_volatility, 1.0)
        if is_halt:  # A calmer market is no reason to think a halted share safer.
            rise = np.maximum(rise, 1)
        volatility = fit.volatility * rise**_VOLATILITY_ELASTICITY
    draws = _laplace_draws(gap.days, fit.seed)
    if is_halt:
        draws[:_STEADY_DAYS] = np.sign(draws[:_STEADY_DAYS])
    noise = volatility * np.sqrt(np.maximum(1 - correlation**2, 0)) * draws
    return _ProxyEstimate(expected, noise, np.abs(correlation) >= _CLOSE_CORRELATION)


def _laplace_draws(days: Days, seed: int) -> Floats:
    """Return a Laplace variate with a variance of 1 for each day, which depends only on the day and the seed.

    The sizes follow a low-discrepancy sequence, which leaves little to luck. The signs come from a hash.
    """
    sizes = -np.log(0.001 + 0.999 * ((days + seed + 0.5) * _GOLDEN_RATIO % 1)) / np.sqrt(2)
    hashes: NDArray[np.uint64] = (days + (seed << 20)).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):  # those of SplitMix64
        hashes = (hashes ^ hashes >> np.uint64(31)) * np.uint64(multiplier)
    return np.asarray(np.where(hashes >> np.uint64(63), sizes, -sizes))
