"""Tell a unit flip or a bad print from a real crash.

A move is measured against the usual move: the mean size of the last 250 that were not zero.
"""

import math
from collections.abc import Set
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from riskometer.market.losses import RETURN_UNITS, floor_of, log_returns
from riskometer.market.units import in_words, power_of_ten, rescaled, restated, split_ratio

Floats = npt.NDArray[np.float64]

# A log return passes up to 30 usual moves. Below 0.30 it always passes (19 October 1987 was 0.26 on the
# Dow), and a doubling or halving never does.
_PRICE_MOVES, _ALWAYS_PASSES, _NEVER_PASSES = 30, 0.30, math.log(2)
# Across a hole in the history the limit grows as √weeks, but stays short of a misplaced decimal point.
_NEVER_PASSES_A_HOLE = math.log(8)
# A level may cross zero, so its limit is in usual moves. WTI's fall to -36.98 was 49 of them.
_LEVEL_MOVES, _LEVEL_FLIP_MOVES = 60, 15
# A smaller jump is a bad print if the next close undoes it.
_SPIKE_MOVES, _SMALLEST_SPIKE = 15, 0.15
_SPLIT_MOVES = 8
_SMALLEST_FALSE = 0.05  # A fund may pay out interest that its price never held.


@dataclass(frozen=True)
class _Path:
    """The closes as they would be if every one on offer were taken."""

    kind: str
    dates: pd.DatetimeIndex
    values: Floats
    usual: Floats
    stretch: Floats
    least: Floats  # the smallest size of the last 250 closes, unless they are prices

    def distance(self, one: float, other: float) -> float:
        return abs(math.log(one / other) if self.kind == "price" else one - other)

    def is_jump(self, row: int, value: float, reference: float, stretch: float = 1.0) -> bool:
        move, usual = self.distance(value, reference), self.usual[row]
        if self.kind == "price":
            return move > _ALWAYS_PASSES and bool(
                move > min(_return_limit(usual) * stretch, _NEVER_PASSES_A_HOLE)
            )
        # A low yield is only a few moves from a hundredth of itself, but has never been near it.
        if (power_of_ten(value, reference, within=0.25) or 1) < 0.1 and 3 * abs(value) < self.least[row]:
            return True
        if power_of_ten(value, reference, within=0.1):
            return bool(move > _LEVEL_FLIP_MOVES * usual or (math.isnan(usual) and move > 1))
        return bool(move > _LEVEL_MOVES * usual * stretch and move > abs(reference) / 2)

    def is_spike(self, row: int) -> bool:
        if self.kind != "price" or not 0 < row < len(self.values) - 1:
            return False
        before, value, after = self.values[row - 1 : row + 2]
        shorter_leg = min(self.distance(value, before), self.distance(value, after))
        tall = shorter_leg > _SMALLEST_SPIKE and shorter_leg > _SPIKE_MOVES * self.usual[row]
        return bool(tall and self.distance(before, after) < shorter_leg / 4)


def screen(offered: pd.Series, known: pd.Series, kind: str, accept: Set[date]) -> dict[pd.Timestamp, str]:
    """The dates to hold back among new and revised closes, each with the reason."""
    impossible = ~np.isfinite(offered.to_numpy()) | (offered.to_numpy() <= floor_of(kind))
    reasons = dict.fromkeys(
        offered.index[impossible], f"is not a possible {'return' if kind in RETURN_UNITS else kind}"
    )
    offered = offered[~impossible]
    if kind != "price":
        reasons |= restated(offered, known, accept)
        offered = offered[~offered.index.isin(list(reasons))]
    if offered.empty or kind == "loss":
        return reasons
    path = _path(overlaid(offered, known[known.to_numpy() > floor_of(kind)]), kind)
    judged = is_offered = offered.index.get_indexer(path.dates) >= 0
    if accept:
        judged = is_offered & ~path.dates.isin(pd.DatetimeIndex(sorted(accept)))
    if kind in RETURN_UNITS:
        large = path.dates[_too_large(log_returns(path.values, kind), path.usual)]
        held = dict.fromkeys(large, f'is too large for a day\'s return of kind "{kind}"')
        held |= rescaled(pd.Series(path.values, path.dates), large, accept)
        return reasons | {day: held[day] for day in path.dates[judged].intersection(list(held))}
    standing = known.reindex(path.dates).to_numpy()
    anchor = _first_typical(path) if is_offered.all() else int(np.argmin(is_offered))
    for rows in (range(anchor, len(judged)), range(anchor, -1, -1)):
        reasons |= _walk(path, rows, judged, standing)
    return reasons


def overlaid(new: pd.Series, old: pd.Series) -> pd.Series:
    """`combine_first`, which is slow for the usual case: numbers that only follow the old ones."""
    if len(new) and len(old) and new.index[0] > old.index[-1] and new.index.is_monotonic_increasing:
        return pd.Series(
            np.append(old.to_numpy(), new.to_numpy()), old.index.append(new.index), name=new.name
        )
    return new.combine_first(old)


def spikes(closes: pd.Series, since: pd.Timestamp) -> list[pd.Timestamp]:
    """Prices from `since` on that the next close shows to be bad prints."""
    path = _path(closes[closes.to_numpy() > 0], "price")
    rows = range(path.dates.searchsorted(since), len(path.dates))
    return [path.dates[row] for row in rows if path.is_spike(row)]


def outsized(losses: pd.Series, kind: str) -> npt.NDArray[np.intp]:
    """The positions of losses that are too large for any crash."""
    if kind == "level":
        return np.flatnonzero(losses.abs().to_numpy() > _LEVEL_MOVES * _usual(losses.abs(), kind))
    sizes = losses.abs() / 100
    return np.flatnonzero(_too_large(sizes.to_numpy(), _usual(sizes, kind)) & (kind != "loss"))


def split_like(losses: pd.Series) -> pd.Series:
    """The ratio of the split that each far from usual loss of a long position in a price is close to."""
    moves = losses / 100
    usual = _usual(moves.abs(), "price")
    rows = np.flatnonzero(moves.abs().to_numpy() > np.fmax(_ALWAYS_PASSES, _SPLIT_MOVES * usual))
    ratios = [split_ratio(moves.iloc[row], usual[row]) for row in rows]
    return pd.Series(ratios, losses.index[rows], float).dropna()


def false_jumps(before: pd.Series, after: pd.Series) -> pd.Series:
    """Where allowing for an action makes a far from usual log return out of a much smaller one."""
    sizes = after.abs()
    usual = _usual(sizes, "price")
    jump = (sizes > _return_limit(usual)) & (sizes > before.abs())
    return jump | (sizes > np.maximum(_SPLIT_MOVES * usual, _SMALLEST_FALSE)) & (sizes > 2 * before.abs())


def _path(closes: pd.Series, kind: str) -> _Path:
    if kind in ("price", "level"):
        moves = (np.log(closes) if kind == "price" else closes).diff().abs()
    else:
        moves = log_returns(closes, kind).abs()
    days = closes.index.to_numpy()
    stretch = np.sqrt(np.maximum(np.diff(days, prepend=days[:1]) / np.timedelta64(7, "D"), 1))
    least = np.zeros(len(closes))
    if kind != "price":
        least = closes.abs().rolling(250, min_periods=20).min().shift().to_numpy()
    return _Path(kind, closes.index, closes.to_numpy(), _usual(moves, kind), stretch, least)


def _usual(moves: pd.Series, kind: str) -> Floats:
    sizes, most = moves.to_numpy(dtype=float), np.array(_NEVER_PASSES)
    # A bad print must not raise the bar that it is judged by.
    if kind == "level":
        most = _LEVEL_MOVES * _filled(moves.where(sizes > 0).rolling(250, min_periods=20).median().to_numpy())
    counted = pd.Series(np.where((sizes > 0) & (sizes < most), sizes, np.nan))
    return _filled(np.append(np.nan, counted.rolling(250, min_periods=20).mean().to_numpy())[:-1])


def _filled(values: Floats) -> Floats:
    """Gaps take the last value before them, and those at the start the first."""
    known = ~np.isnan(values)
    if not known.any():
        return values
    return np.asarray(values[np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))])


def _return_limit(usual: Any) -> Any:
    return np.fmin(np.maximum(_PRICE_MOVES * usual, _ALWAYS_PASSES), _NEVER_PASSES)


def _too_large(log_returns: Floats, usual: Floats) -> npt.NDArray[np.bool_]:
    return np.asarray(np.abs(log_returns) > _return_limit(usual))


def _first_typical(path: _Path) -> int:
    """With nothing stored to go by, trust the first close that agrees with half of its neighbours."""
    opening = path.values[:11]
    for row, value in enumerate(opening):
        if 2 * sum(path.is_jump(row, value, other) for other in opening) <= len(opening):
            return row
    return 0


def _walk(
    path: _Path, rows: range, judged: npt.NDArray[np.bool_], standing: Floats
) -> dict[pd.Timestamp, str]:
    """Compare each close with the last good one, so that a bad print does not condemn its successors."""
    reasons = {}
    last_held: float | None = None
    # Closes that are not judged are good, so the walk can start at the last before one that is.
    ahead = judged[np.arange(rows.start, rows.stop, rows.step)][1:]
    rows = rows[int(ahead.argmax()) :] if ahead.any() else rows[:1]
    good_row, good = rows[0], path.values[rows[0]]
    for row in rows[1:]:
        value = path.values[row]
        if judged[row]:
            jumped = path.is_jump(row, value, good, path.stretch[max(row, row - rows.step)])
            # A shifted series stays held even if it drifts back within the limit.
            shifted = last_held is not None and path.distance(value, last_held) < path.distance(value, good)
            if jumped or shifted or (last_held is None and path.is_spike(row)):
                reasons[path.dates[row]] = _reason(path.kind, value, good, path.dates[good_row])
                last_held = value
                if not math.isnan(standing[row]):
                    good_row, good = row, standing[row]
                continue
        good_row, good, last_held = row, value, None
    return reasons


def _reason(kind: str, value: float, good: float, day: pd.Timestamp) -> str:
    reference = f"the close of {day.date()} ({good:.7g})"
    if factor := power_of_ten(value, good, within=0.2):
        return f"is about {in_words(factor)} {reference}, which looks like a change of unit"
    move = f"{value / good - 1:+.0%}" if kind == "price" else f"{value - good:+.7g}"
    return f"is {move} from {reference}, which looks like a bad print or a split"
