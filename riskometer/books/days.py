"""Choose a book's days, and align each series of closes with them. No day depends on a later close."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.positions import SHARE_MARGIN, SMALL_SHARE_MARGIN, Position
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.frozen import is_frozen, repeat_counts

Days = NDArray[np.int64]  # since 1970
Mask = NDArray[np.bool_]

LONG_WEEKEND = 4  # calendar days from one close to the next, as over Easter

_NEGLIGIBLE_SHARE = 0.003 + SMALL_SHARE_MARGIN  # of the gross; so little must not change the book's days
_WEEKDAY_QUORUM = 0.22 + SHARE_MARGIN  # of the gross; one of four equal markets is enough to make a day
_WEEKEND_QUORUM = 0.72 + SHARE_MARGIN  # of the gross; quiet weekends would dilute a mixed book's volatility
_DECAY = 0.94  # RiskMetrics' daily weight
_LONGEST_REST = 20  # closes; after a month without a move, even a thinly traded price needs a proxy


class AlignedSeries(NamedTuple):
    """One series on the book's days. Each array has an entry for every day but the first."""

    moves: Floats  # between the last closes known; 0 where there is no new one
    closed: Mask  # whether a new close came that does not just repeat a frozen price
    frozen: NDArray[np.int64]  # for how many closes the price has been frozen, or 0
    start: int  # the first entry that has an earlier close behind it


def calendar_weights(positions: Sequence[Position]) -> Floats:
    """Return each position's say in the book's days: its gross, or 0 if it is among the negligible ones.

    The smallest positions are negligible for as long as they add up to almost nothing.
    """
    sizes = np.array([position.gross for position in positions])
    if not sizes.any():  # An empty book still has its instruments' days, on which its risk is zero.
        sizes = np.array([1.0 if position.factor_names else 0.0 for position in positions])
    if not len(sizes):
        return sizes
    ascending = np.sort(sizes)
    smallest_counted = ascending[np.searchsorted(ascending.cumsum(), _NEGLIGIBLE_SHARE * sizes.sum())]
    return np.where(sizes >= smallest_counted, sizes, 0.0)


def book_days(positions: Sequence[Position], weights: Floats, close_days: Mapping[str, Days]) -> Days:
    """Return the days on which enough of the book closed. `close_days` has those of each series."""
    calendars = []
    for position, weight in zip(positions, weights, strict=True):
        if names := position.factor_names:
            days = close_days[names[0]]
            if position.proxy:
                days = _with_proxy_days(days, close_days[position.proxy])
            calendars.append((days, weight))
    if not calendars:  # A book that is all in cash has only the days of the other prices at hand.
        calendars = [(days, 1.0) for days in close_days.values()]
    return _quorum_days([(days, weight) for days, weight in calendars if weight and len(days)])


def _with_proxy_days(days: Days, proxy_days: Days) -> Days:
    """Return a series' days, plus its proxy's wherever it has had no close for more than a long weekend."""
    last_close = np.append(-np.inf, days)[np.searchsorted(days, proxy_days, side="right")]
    return np.union1d(days, proxy_days[proxy_days - last_close > LONG_WEEKEND])


def _quorum_days(calendars: list[tuple[Days, float]]) -> Days:
    """Return the days on which a quorum closed, by weight, of the calendars that have traded of late."""
    if not calendars:
        return np.empty(0, np.int64)
    first = min(days[0] for days, _ in calendars)
    last = max(days[-1] for days, _ in calendars)
    every_day = np.arange(first, last + 1)
    closed, trading = np.zeros((2, len(every_day)))
    for days, weight in calendars:
        closed[days - first] += weight
        last_close = np.full(len(every_day), first - LONG_WEEKEND - 1)
        last_close[days - first] = days
        trading += weight * (every_day - np.maximum.accumulate(last_close) <= LONG_WEEKEND)
    quorum = np.where(is_weekday(every_day), _WEEKDAY_QUORUM, _WEEKEND_QUORUM)
    return every_day[closed > quorum * trading]


def align(close_days: Days, path: Floats, days: Days, can_freeze: bool = True) -> AlignedSeries:
    """Return a series on the book's `days`. `path` is the running sum of its moves, on `close_days`."""
    count = len(days) - 1
    if not len(path):
        return AlignedSeries(np.zeros(count), np.zeros(count, bool), np.zeros(count, np.int64), count)
    last_close = np.searchsorted(close_days, days, side="right") - 1
    start = int(np.searchsorted(last_close, 0))
    last_close = np.maximum(last_close, 0)
    frozen = _frozen_counts(path)[last_close[1:]] if can_freeze else np.zeros(count, np.int64)
    closed = (np.diff(last_close) > 0) & (frozen == 0)
    moves = np.diff(path[last_close])
    moves[:start] = 0.0
    closed[:start] = False
    return AlignedSeries(moves, closed, frozen, min(start, count))


def _frozen_counts(path: Floats) -> NDArray[np.int64]:
    """Return, for each close, the number of repeats in a row if the price counts as frozen, or else 0."""
    moves = np.diff(path)
    counts = repeat_counts(moves)
    return np.append(0, np.where(is_frozen(moves) | (counts >= _LONGEST_REST), counts, 0))


def day_numbers(index: pd.Index) -> Days:
    return np.asarray(index.to_numpy().astype("datetime64[D]").view(np.int64))


def month_numbers(days: Days) -> NDArray[np.int64]:
    """Return each day's month, counted from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def is_weekday(days: Days) -> Mask:
    return (days + 3) % 7 < 5  # Day 0 was a Thursday.


def running_volatility(moves: Floats) -> Floats:
    """Return the EWMA volatility up to and including each day. It skips NaN, and is 0 before any move."""
    variance = pd.Series(moves**2, copy=False).ewm(alpha=1 - _DECAY).mean().to_numpy()
    return np.sqrt(np.where(np.isnan(variance), 0.0, variance))
