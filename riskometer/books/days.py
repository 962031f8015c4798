"""The book's days, and each series' closes laid on them. No day depends on a later close."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.frozen import is_frozen, repeat_counts

Days = NDArray[np.int64]  # since 1970
Mask = NDArray[np.bool_]

# None is a round share, so that no book of round amounts sits where the least addition would tip it.
_NEGLIGIBLE = 0.0031
_WEEKDAY_QUORUM = 0.2213
_WEEKEND_QUORUM = 0.7213
_LONG_WEEKEND = 4  # days; a series with no close for longer no longer counts towards the quorum
_DECAY = 0.94
_LONGEST_REST = 20  # closes; after a month without a move, even a thin price needs a proxy


class Laid(NamedTuple):
    """One series on the book's days. Each array has an entry for each day but the first."""

    moves: Floats  # between the last closes known; 0 where there is no new one
    closed: Mask  # a new close came, and it does not just repeat a frozen price
    frozen: NDArray[np.int64]  # for how many closes the price has been frozen, or 0
    start: int  # the first entry that has an earlier close behind it


def day_numbers(index: pd.Index) -> Days:
    return np.asarray(index.to_numpy().astype("datetime64[D]").view(np.int64))


def is_weekday(days: Days) -> Mask:
    return (days + 3) % 7 < 5


def votes(sizes: Floats) -> Floats:
    """The sizes, with 0 for the smallest as long as those add up to almost nothing."""
    ascending = np.sort(sizes)
    negligible = np.searchsorted(ascending.cumsum(), _NEGLIGIBLE * sizes.sum())
    return np.where(sizes >= ascending[negligible], sizes, 0.0) if len(sizes) else sizes


def book_days(closes: list[Days], weights: Floats) -> Days:
    """The days on which enough of the book closed, counting only the series that have traded of late."""
    voters = [(days, weight) for days, weight in zip(closes, weights, strict=True) if weight and len(days)]
    if not voters:
        return np.empty(0, np.int64)
    first, last = min(days[0] for days, _ in voters), max(days[-1] for days, _ in voters)
    calendar = np.arange(first, last + 1)
    closed, trading = np.zeros((2, len(calendar)))
    for days, weight in voters:
        closed[days - first] += weight
        latest = np.full(len(calendar), -_LONG_WEEKEND - 1)
        latest[days - first] = days - first
        trading += weight * (calendar - first - np.maximum.accumulate(latest) <= _LONG_WEEKEND)
    return calendar[closed > np.where(is_weekday(calendar), _WEEKDAY_QUORUM, _WEEKEND_QUORUM) * trading]


def with_stand_in(own_days: Days, others: Days) -> Days:
    """A series' days, and another's wherever it has had no close for more than a long weekend."""
    latest = np.append(-np.inf, own_days)[np.searchsorted(own_days, others, side="right")]
    return np.union1d(own_days, others[others - latest > _LONG_WEEKEND])


def lay(own_days: Days, path: Floats, days: Days) -> Laid:
    known = np.searchsorted(own_days, days, side="right") - 1
    start = int(np.searchsorted(known, 0))
    if not len(path):
        return Laid(np.zeros(len(days) - 1), np.zeros(len(days) - 1, bool), known[1:] * 0, len(days) - 1)
    known = np.maximum(known, 0)
    frozen = _frozen(path)[known[1:]]
    closed = (np.diff(known) > 0) & (frozen == 0)
    moves = np.diff(path[known])
    moves[:start], closed[:start] = 0.0, False
    return Laid(moves, closed, frozen, min(start, len(moves)))


def _frozen(path: Floats) -> NDArray[np.int64]:
    """Return, for each close, the number of repeats in a row if the price counts as frozen, or else 0."""
    moves = np.diff(path)
    counts = repeat_counts(moves)
    return np.append(0, np.where(is_frozen(moves) | (counts >= _LONGEST_REST), counts, 0))


def trailing_count(marks: Mask, length: int) -> NDArray[np.int64]:
    """How many of the last `length` entries are marked."""
    count = np.append(0, marks.cumsum())
    return np.asarray(count[1:] - count[np.maximum(np.arange(1, len(count)) - length, 0)])


def running_volatility(moves: Floats) -> Floats:
    """Up to and including each day, passing over NaN; 0 before the first move."""
    return np.asarray(np.sqrt(pd.Series(moves**2).ewm(alpha=1 - _DECAY).mean().fillna(0.0)))
