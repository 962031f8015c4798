"""Signs that losses which can be studied are not what the user takes them for."""

from collections.abc import Set
from datetime import date

import numpy as np
import pandas as pd

from riskometer.market.checks import outsized, split_like
from riskometer.market.losses import RETURN_UNITS, label, steps_in_days, unit_of
from riskometer.market.units import split_in_words, split_line

_LONGEST_CLOSURE = 14  # days; longer than a New Year holiday anywhere
_USUAL_LOSSES = (0.03, 15)  # percent
_OTHER_UNIT = {
    "return": "percent",
    "percent": "return",
    "simple": "simple-percent",
    "simple-percent": "simple",
}
_UNDONE_WITHIN, _SPLITS_NAMED, _FEWEST_SUNDAYS = 3, 3, 8


def series_warnings(
    losses: pd.Series, kind: str, side: str = "long", accept: Set[date] = frozenset()
) -> list[str]:
    """For the daily run. The moves of the dates in `accept` are known to be real."""
    splits = _splits(losses, kind, side)
    if len(splits):
        splits = splits[~splits.index.isin(pd.DatetimeIndex(sorted(accept)))]
    advice = "If it was one, add {line} to the instrument; if the move was real, add `accept = [{day}]`."
    return [*_wrong_kind(losses, kind), *_calendar_doubts(losses.index), *_split_doubts(splits, advice)]


def unscreened_warnings(losses: pd.Series, kind: str, side: str = "long") -> list[str]:
    """For a series that has not been through the daily run, which holds bad prints back."""
    # In the wrong kind every move can look like a bad print.
    if wrong_kind := _wrong_kind(losses, kind):
        return [*wrong_kind, *_calendar_doubts(losses.index)]
    splits = _splits(losses, kind, side)
    advice = "If it was one, use adjusted closes"
    advice += ", or in a configuration {line}." if isinstance(losses.index, pd.DatetimeIndex) else "."
    others = _bad_prints(losses[~losses.index.isin(splits.index)], kind)
    return [*_calendar_doubts(losses.index), *_split_doubts(splits, advice), *others]


def _calendar_doubts(index: pd.Index) -> list[str]:
    return [*_hole(index), *_sundays(index)] if isinstance(index, pd.DatetimeIndex) and len(index) > 1 else []


def _splits(losses: pd.Series, kind: str, side: str) -> pd.Series:
    if kind != "price" or not losses.index.is_unique:
        return losses.iloc[:0]
    ratios = split_like(losses if side == "long" else -losses)
    if ratios.empty:
        return ratios
    # A move that is undone within a few days was a bad print.
    lasting = (
        losses.rolling(2 * _UNDONE_WITHIN + 1, center=True, min_periods=1).sum().abs() > losses.abs() / 2
    )
    return ratios[lasting[ratios.index]]


def _split_doubts(splits: pd.Series, advice: str) -> list[str]:
    found = []
    for day, ratio in splits.iloc[-_SPLITS_NAMED:].items():
        line = split_line(day, ratio) if isinstance(day, date) else ""
        found.append(
            f"The move at {label(day)} is close to that of a {split_in_words(ratio)}, and counts as a real "
            f"one. {advice.format(line=line, day=label(day))}"
        )
    if len(splits) > _SPLITS_NAMED:
        found[-1] += f" In all, {len(splits):,} moves are close to a split's."
    return found


def _sundays(index: pd.DatetimeIndex) -> list[str]:
    """A market that opens on Sunday evening has six bars a week, where a Sunday belongs to its Monday."""
    after_friday = (index.day_of_week[1:] == 6) & (steps_in_days(index) == 2)
    sundays = index[1:][after_friday]
    if len(sundays) < max(_FEWEST_SUNDAYS, (index.day_of_week == 5).sum()):
        return []
    return [
        f"{len(sundays):,} Sundays, from {label(sundays[0])} to {label(sundays[-1])}, have a close but no "
        "Saturday before them. Such short bars of a few hours count as whole days, which makes the risk look "
        "smaller. Leave the Sunday rows out, so that their moves count on Monday."
    ]


def _bad_prints(losses: pd.Series, kind: str) -> list[str]:
    rows = outsized(losses, kind)
    if not len(rows):
        return []
    largest = max(rows, key=lambda row: abs(losses.iloc[row]))
    size = f"{losses.iloc[largest]:.4g}{unit_of(kind)}"
    others = f" It is the largest of {len(rows):,} such moves." if len(rows) > 1 else ""
    return [
        f"The loss of {size} at {label(losses.index[largest])} looks like a bad print, a split or a change "
        f"of unit, and would distort the figures.{others} Unless it is real, correct it or leave it out."
    ]


def _wrong_kind(losses: pd.Series, kind: str) -> list[str]:
    if kind not in RETURN_UNITS or len(losses) <= 100:
        return []
    sizes = losses.abs()
    usual = sizes[sizes > 0].median()
    other = _OTHER_UNIT[kind]
    if RETURN_UNITS[kind] == 1 and usual > _USUAL_LOSSES[1]:
        return [f"The usual daily move is {usual:.0f}%. If the returns are in percent, use kind {other!r}."]
    if RETURN_UNITS[kind] == 100 and usual < _USUAL_LOSSES[0] and sizes.max() < 1:
        return [f"The usual daily move is {usual:.2g}%. If the returns are fractions, use kind {other!r}."]
    return []


def _hole(index: pd.DatetimeIndex) -> list[str]:
    steps = steps_in_days(index)
    usual = np.median(steps)
    if steps.max() <= max(_LONGEST_CLOSURE, 2.5 * usual):
        return []
    before, after = index[np.argmax(steps) :][:2]
    return [
        f"There is no close between {label(before)} and {label(after)}, so a move over {steps.max():,} days "
        f"counts as one {'day' if usual < 5 else 'period'}'s. Unless the market was shut, fill the hole or "
        "start after it."
    ]
