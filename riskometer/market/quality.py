"""Warnings about a series that gives figures, but probably not those that the user wants."""

from collections.abc import Set
from datetime import date

import numpy as np
import pandas as pd

from riskometer.market.losses import FEWEST_TO_JUDGE_KIND, RETURN_UNITS, steps_in_days, unit_of
from riskometer.market.moves import LEVEL_LIMIT, log_return_limit, usual_moves
from riskometer.market.splits import split_in_words, split_setting, suspected_splits
from riskometer.words import label

_LONGEST_CLOSURE = 14  # days; longer than a New Year holiday anywhere
_SMALLEST_MEDIAN_MOVE = 0.03  # percent; what a volatile share's fractions give if read as percent
_LARGEST_MEDIAN_MOVE = 15  # percent; what a quiet currency's percent give if read as fractions
_SPLITS_NAMED = 3  # further ones are only counted
_FEWEST_SUNDAYS = 8  # fewer may be special sessions
_OTHER_UNIT = {
    "return": "percent",
    "percent": "return",
    "simple": "simple-percent",
    "simple-percent": "simple",
}


def series_warnings(
    losses: pd.Series, kind: str, side: str = "long", accept: Set[date] = frozenset(), can_split: bool = True
) -> list[str]:
    """Return the warnings for losses that the daily run has screened. The moves in `accept` are real."""
    splits = _splits(losses, kind, side) if can_split else losses.iloc[:0]
    if len(splits):
        splits = splits[~splits.index.isin(pd.DatetimeIndex(sorted(accept)))]
    advice = "If it was one, add {setting} to the instrument; if the move was real, add `accept = [{day}]`."
    return _kind_warnings(losses, kind) + _date_warnings(losses.index) + _split_warnings(splits, advice)


def unscreened_warnings(losses: pd.Series, kind: str, side: str = "long") -> list[str]:
    """Return the warnings for losses that no daily run has screened, and which may hold bad prints."""
    # In the wrong kind, every move can look like a bad print.
    if wrong_kind := _kind_warnings(losses, kind):
        return wrong_kind + _date_warnings(losses.index)
    splits = _splits(losses, kind, side)
    advice = "If it was one, use adjusted closes"
    advice += ", or in a configuration {setting}." if isinstance(losses.index, pd.DatetimeIndex) else "."
    bad_prints = _bad_print_warnings(losses[~losses.index.isin(splits.index)], kind)
    return _date_warnings(losses.index) + _split_warnings(splits, advice) + bad_prints


def _splits(losses: pd.Series, kind: str, side: str) -> pd.Series:
    """Return the ratios of suspected splits, by day. Only a price has any."""
    if kind != "price" or not losses.index.is_unique:
        return losses.iloc[:0]
    return suspected_splits(losses if side == "long" else -losses)


def _split_warnings(splits: pd.Series, advice: str) -> list[str]:
    """Return a warning for each of the latest splits. `advice` may have the fields `setting` and `day`."""
    warnings = []
    for day, ratio in splits.iloc[-_SPLITS_NAMED:].items():
        setting = split_setting(day, ratio) if isinstance(day, date) else ""
        warnings.append(
            f"The move at {label(day)} is close to that of a {split_in_words(ratio)}, and counts as a real "
            f"one. {advice.format(setting=setting, day=label(day))}"
        )
    if len(splits) > _SPLITS_NAMED:
        warnings[-1] += f" In all, {len(splits):,} moves are close to a split's."
    return warnings


def _bad_print_warnings(losses: pd.Series, kind: str) -> list[str]:
    """Return a warning about the largest loss, if it is beyond any crash. The kind `loss` has no limit."""
    if kind == "loss":
        return []
    if kind == "level":
        sizes = losses.abs()
        limits = LEVEL_LIMIT * usual_moves(sizes, kind)
    else:
        sizes = losses.abs() / 100
        limits = log_return_limit(usual_moves(sizes, kind))
    outsized = losses[sizes.to_numpy() > limits]
    if outsized.empty:
        return []
    largest = outsized.abs().argmax()
    size = f"{outsized.iloc[largest]:.4g}{unit_of(kind)}"
    others = f" It is the largest of {len(outsized):,} such moves." if len(outsized) > 1 else ""
    return [
        f"The loss of {size} at {label(outsized.index[largest])} looks like a bad print, a split or a change "
        f"of unit, and would distort the figures.{others} Unless it is real, correct it or leave it out."
    ]


def _kind_warnings(losses: pd.Series, kind: str) -> list[str]:
    """Return a warning if returns in percent seem to be read as fractions, or the other way round."""
    if kind not in RETURN_UNITS or len(losses) <= FEWEST_TO_JUDGE_KIND:
        return []
    sizes = losses.abs()
    median = sizes[sizes > 0].median()
    other = _OTHER_UNIT[kind]
    if RETURN_UNITS[kind] == 1 and median > _LARGEST_MEDIAN_MOVE:
        return [f"The usual daily move is {median:.0f}%. If the returns are in percent, use kind {other!r}."]
    if RETURN_UNITS[kind] == 100 and median < _SMALLEST_MEDIAN_MOVE and sizes.max() < 1:
        return [f"The usual daily move is {median:.2g}%. If the returns are fractions, use kind {other!r}."]
    return []


def _date_warnings(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return []
    return _gap_warnings(index) + _sunday_warnings(index)


def _gap_warnings(dates: pd.DatetimeIndex) -> list[str]:
    """Return a warning about the longest gap, if it exceeds both a holiday and the series' usual step."""
    steps = steps_in_days(dates)
    usual_step = np.median(steps)
    if steps.max() <= max(_LONGEST_CLOSURE, 2.5 * usual_step):
        return []
    before, after = dates[np.argmax(steps) :][:2]
    return [
        f"There is no close between {label(before)} and {label(after)}, so a move over {steps.max():,} days "
        f"counts as one {'day' if usual_step < 5 else 'period'}'s. Unless the market was shut, fill the hole "
        "or start after it."
    ]


def _sunday_warnings(dates: pd.DatetimeIndex) -> list[str]:
    """Return a warning if a market that opens on Sunday evening has a bar of its own for those few hours."""
    weekdays = dates.day_of_week.to_numpy()
    sundays = dates[1:][(weekdays[1:] == 6) & (steps_in_days(dates) == 2)]
    saturday_count = (weekdays == 5).sum()
    if len(sundays) < max(_FEWEST_SUNDAYS, saturday_count):
        return []
    return [
        f"{len(sundays):,} Sundays, from {label(sundays[0])} to {label(sundays[-1])}, have a close but no "
        "Saturday before them. Such short bars of a few hours count as whole days, which makes the risk look "
        "smaller. Leave the Sunday rows out, so that their moves count on Monday."
    ]
