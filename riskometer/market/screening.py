"""Decide which new closes to hold back, by telling a bad print or a change of unit from a real crash.

docs/reference/feeds.md states the rules. `moves.py` defines the usual move that they rest on.
"""

import math
from collections.abc import Set
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.by_date import is_among, on_days, overlay, subset
from riskometer.market.losses import RETURN_UNITS, floor_of, log_returns
from riskometer.market.moves import (
    CRASH_LOG_RETURN,
    LEVEL_LIMIT,
    MONTH,
    YEAR,
    Floats,
    log_return_limit,
    power_of_ten,
    usual_moves,
    valid_prices,
)

Reasons = dict[pd.Timestamp, str]  # by date, the end of a sentence that begins with the close

_LIMIT_ACROSS_A_GAP = math.log(8)  # a log return; stays short of a misplaced decimal point
_POWER_OF_TEN_LIMIT = 15  # usual moves; a level that moves by just a power of ten gets less credit
_SPIKE_LIMIT = 15  # usual moves; half a price's limit, as the next close is a second witness
_SMALLEST_SPIKE = 0.15  # a log return; half a crash's, for the same reason
_FEWEST_RESTATED = 3  # closes; one or two are corrections
_RESCALED_RUN = 8  # returns in a row; a quiet or wild week is shorter
_RESCALED_FACTOR = 15  # beyond a change of regime, and well short of the 100 between percent and fractions
_OPENING_CLOSES = 11  # vote on which of them to trust; an odd number, of about two weeks
IMPOSSIBLE = "is not a possible"  # starts the reason for a value that no setting can accept


def screen(
    new: pd.Series, known: pd.Series, kind: str, accept: Set[date], credible_move: float = CRASH_LOG_RETURN
) -> Reasons:
    """Return the dates to hold back among new and revised closes, each with the reason.

    The `known` closes are trusted, and so are possible values on the dates in `accept`. No log return up to
    `credible_move` counts as a jump.
    """
    impossible = ~np.isfinite(new.to_numpy()) | (new.to_numpy() <= floor_of(kind))
    noun = "return" if kind in RETURN_UNITS else kind
    reasons = dict.fromkeys(new.index[impossible], f"{IMPOSSIBLE} {noun}")
    new = subset(new, ~impossible)
    if kind != "price":
        reasons |= _restated_in_another_unit(new, known, accept)
        new = new[~new.index.isin(list(reasons))]
    if new.empty or kind == "loss":
        return reasons

    values = overlay(new, subset(known, known.to_numpy() > floor_of(kind)))
    is_new = is_among(values.index, new.index)
    judged = is_new & ~values.index.isin(pd.DatetimeIndex(sorted(accept))) if accept else is_new
    if kind in RETURN_UNITS:
        suspect = _suspect_returns(values, kind, accept)
        return reasons | {day: suspect[day] for day in values.index[judged].intersection(list(suspect))}

    path = _ClosePath(values, kind, credible_move)
    stored = on_days(known, values.index)
    trusted_row = path.first_typical_row() if is_new.all() else int(np.argmin(is_new))
    reasons |= path.walk(range(trusted_row, len(values)), judged, stored)
    reasons |= path.walk(range(trusted_row, -1, -1), judged, stored)
    return reasons


def pass_old_shifts(
    reasons: Reasons,
    new: pd.Series,
    known: pd.Series,
    accept: Set[date],
    window_start: pd.Timestamp,
    credible_move: float = CRASH_LOG_RETURN,
) -> Reasons:
    """Return the prices to hold back once each lasting shift up to `window_start` is taken on trust.

    Such a shift would hold back every close since, though today's forecast does not contain it.
    `unsettled_jumps` finds it again, for a warning.
    """
    prices = valid_prices(new.combine_first(known))
    accept = set(accept)
    while shift := _first_old_shift(prices, reasons, accept, window_start):
        accept.add(shift)
        reasons = screen(new, known, "price", accept, credible_move)
    return reasons


def _first_old_shift(
    prices: pd.Series, reasons: Reasons, accept: Set[date], window_start: pd.Timestamp
) -> date | None:
    """Return the first day of a run of held prices that reaches the window, or that drifts back before it.

    A run is one of bad prints if its end undoes its start, to within half.
    """
    is_held = prices.index.isin(list(reasons))
    moves = np.diff(np.log(prices.to_numpy()), prepend=np.nan)
    good_rows = np.flatnonzero(~is_held)
    for row in np.flatnonzero(is_held[1:] & ~is_held[:-1]) + 1:
        day: date = prices.index[row].date()
        if prices.index[row] > window_start or day in accept:
            continue
        later = good_rows[good_rows > row]
        reaches_window = not len(later) or prices.index[later[0]] > window_start
        if reaches_window or abs(moves[row] + moves[later[0]]) > abs(moves[row]) / 2:
            return day
    return None


def unsettled_jumps(
    prices: pd.Series, accept: Set[date], credible_move: float = CRASH_LOG_RETURN
) -> pd.Series:
    """Return, by date, each log return of the stored prices that no crash explains and nobody accepted."""
    moves = np.diff(np.log(prices.to_numpy()))
    rows = np.flatnonzero(np.abs(moves) > credible_move) + 1
    if len(rows):  # Few series get so far, which saves time.
        path = _ClosePath(prices, "price")
        is_jump = [path.is_jump(row, path.values[row - 1], path.widening[row]) for row in rows.tolist()]
        rows = rows[np.array(is_jump) & ~prices.index[rows].isin(pd.DatetimeIndex(sorted(accept)))]
    return pd.Series(moves[rows - 1], prices.index[rows])


def spikes(prices: pd.Series, since: pd.Timestamp) -> list[pd.Timestamp]:
    """Return the dates, from `since` on, of prices that the next close shows to be bad prints."""
    path = _ClosePath(subset(prices, prices.to_numpy() > 0), "price")
    rows = range(path.dates.searchsorted(since), len(path.dates))
    return [path.dates[row] for row in rows if path.is_spike(row)]


class _ClosePath:
    """Prices or levels as they would be if every new close were taken, with what each is judged by."""

    def __init__(self, closes: pd.Series, kind: str, credible_move: float = CRASH_LOG_RETURN) -> None:
        self.is_price = kind == "price"
        self.credible_move = credible_move
        self.dates: pd.DatetimeIndex = closes.index
        self.values: Floats = closes.to_numpy()
        self._closes, self._kind = closes, kind
        # Across a gap in the history, the limit grows as the square root of the weeks.
        days = closes.index.to_numpy()
        self.widening = np.sqrt(np.maximum(np.diff(days, prepend=days[:1]) / np.timedelta64(7, "D"), 1))
        if not self.is_price:
            self.year_low = closes.abs().rolling(YEAR, min_periods=MONTH).min().shift().to_numpy()

    @cached_property
    def usual(self) -> Floats:
        """Return each day's usual move. Few prices move far enough to need it."""
        return usual_moves((np.log(self._closes) if self.is_price else self._closes).diff().abs(), self._kind)

    def distance(self, first: float, second: float) -> float:
        """Return the size of the move between two closes: a log return for prices, a change for levels."""
        return abs(math.log(first / second) if self.is_price else first - second)

    def is_jump(self, row: int, reference: float, widening: float = 1.0) -> bool:
        """Return whether the close in `row` is further from `reference` than a crash explains."""
        value = self.values[row]
        move = self.distance(value, reference)
        if self.is_price:
            if move <= self.credible_move:  # Nearly every close ends here, which saves time.
                return False
            return move > min(float(log_return_limit(self.usual[row])) * widening, _LIMIT_ACROSS_A_GAP)
        usual = self.usual[row]
        # A low yield is only a few moves from a hundredth of itself, but has never been near it.
        factor = power_of_ten(value, reference, within=0.25)
        if factor and factor < 0.1 and 3 * abs(value) < self.year_low[row]:
            return True
        if power_of_ten(value, reference, within=0.1):
            return bool(move > _POWER_OF_TEN_LIMIT * usual or (math.isnan(usual) and move > 1))
        return bool(move > LEVEL_LIMIT * usual * widening and move > abs(reference) / 2)

    def is_spike(self, row: int) -> bool:
        """Return whether the price in `row` is far from both its neighbours, which are near each other."""
        if not self.is_price or not 0 < row < len(self.values) - 1:
            return False
        before, value, after = self.values[row - 1 : row + 2]
        height = min(self.distance(value, before), self.distance(value, after))
        is_tall = height > _SMALLEST_SPIKE and height > _SPIKE_LIMIT * self.usual[row]
        return bool(is_tall and self.distance(before, after) < height / 4)

    def first_typical_row(self) -> int:
        """Return the row to trust when nothing is stored: the first to agree with half the opening closes."""
        opening = self.values[:_OPENING_CLOSES]
        for row in range(len(opening)):
            if 2 * sum(self.is_jump(row, other) for other in opening) <= len(opening):
                return row
        return 0

    def walk(self, rows: range, judged: NDArray[np.bool_], stored: Floats) -> Reasons:
        """Return the judged closes to hold back, going forward or backward from the trusted `rows[0]`.

        Each is compared with the last good close, so that a bad print does not condemn its successors. Where
        a revision is held back, the `stored` close of that day is the last good one.
        """
        ahead = judged[np.arange(rows.start, rows.stop, rows.step)][1:]
        if not ahead.any():
            return {}
        # Closes that are not judged are good, so the walk starts just before the first that is.
        rows = rows[int(ahead.argmax()) :]
        reasons = {}
        good_row, good_close = rows[0], self.values[rows[0]]
        last_held: float | None = None
        for row in rows[1:]:
            value = self.values[row]
            if judged[row] and self._is_suspect(row, good_close, last_held, rows.step):
                reasons[self.dates[row]] = self._reason(value, good_close, self.dates[good_row])
                last_held = value
                if not math.isnan(stored[row]):
                    good_row, good_close = row, stored[row]
            else:
                good_row, good_close = row, value
                last_held = None
        return reasons

    def _is_suspect(self, row: int, good_close: float, last_held: float | None, direction: int) -> bool:
        if self.is_jump(row, good_close, self.widening[max(row, row - direction)]):
            return True
        if last_held is None:
            return self.is_spike(row)
        # A shifted series stays held even if it drifts back within the limit.
        return self.distance(self.values[row], last_held) < self.distance(self.values[row], good_close)

    def _reason(self, value: float, good_close: float, good_day: pd.Timestamp) -> str:
        reference = f"the close of {good_day.date()} ({good_close:.7g})"
        if factor := power_of_ten(value, good_close, within=0.2):
            return f"is about {_factor_in_words(factor)} {reference}, which looks like a change of unit"
        move = f"{value / good_close - 1:+.0%}" if self.is_price else f"{value - good_close:+.7g}"
        return f"is {move} from {reference}, which looks like a bad print or a split"


def _restated_in_another_unit(new: pd.Series, known: pd.Series, accept: Set[date]) -> Reasons:
    """Return every new date from the first of several known closes that now differ by a power of ten."""
    revised = new.index.intersection(known.index)
    pairs = zip(new[revised], known[revised], strict=True)
    factors = pd.Series([power_of_ten(*pair, within=0.05) for pair in pairs], revised, float).dropna()
    if len(factors) < _FEWEST_RESTATED or factors.index[0].date() in accept:
        return {}
    reason = (
        f"comes with {len(factors):,} closes that are about {_factor_in_words(factors.iloc[0])} the stored "
        "ones, which looks like a change of unit"
    )
    return dict.fromkeys(new.index[new.index >= factors.index[0]], reason)


def _suspect_returns(returns: pd.Series, kind: str, accept: Set[date]) -> Reasons:
    """Return the dates of returns that are too large for a crash, or that have changed unit."""
    sizes = log_returns(returns, kind).abs()
    too_large = returns.index[sizes.to_numpy() > log_return_limit(usual_moves(sizes, kind))]
    reasons = dict.fromkeys(too_large, f'is too large for a day\'s return of kind "{kind}"')
    return reasons | _rescaled_returns(returns, too_large, accept)


def _rescaled_returns(returns: pd.Series, too_large: pd.Index, accept: Set[date]) -> Reasons:
    """Return every date from which the returns are all far smaller, or far larger with some too large."""
    sizes = returns[returns != 0].abs()
    year_median = sizes.rolling(YEAR, min_periods=MONTH).median().shift()
    month_median = sizes.rolling(MONTH).median().shift()
    ahead = pd.api.indexers.FixedForwardWindowIndexer(window_size=_RESCALED_RUN)
    coming = sizes.rolling(ahead, min_periods=_RESCALED_RUN)
    ceiling = _RESCALED_FACTOR * np.maximum(year_median, month_median)
    is_too_large = pd.Series(sizes.index.isin(too_large), sizes.index)
    larger = (sizes > ceiling) & (coming.median() > ceiling)
    larger &= is_too_large.rolling(ahead, min_periods=1).max() > 0
    smaller = _RESCALED_FACTOR * coming.max() < np.minimum(year_median, month_median)
    accepted = pd.DatetimeIndex(sorted(accept))
    for first in np.flatnonzero(larger | smaller):
        # The first days of a shift may be stored before it shows, so any of its days will do to accept it.
        if sizes.index[max(first - 2 * _RESCALED_RUN, 0) : first + _RESCALED_RUN].isin(accepted).any():
            continue
        reason = (
            f"is one of a run of returns, from {sizes.index[first].date()} on, that are far "
            f"{'larger' if larger.iloc[first] else 'smaller'} than before, which looks like a change of unit"
        )
        return dict.fromkeys(returns.index[returns.index >= sizes.index[first]], reason)
    return {}


def _factor_in_words(factor: float) -> str:
    return f"{factor:g} times" if factor > 1 else f"1/{1 / factor:g} of"
