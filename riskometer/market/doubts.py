"""Signs that losses which can be studied are not what the user takes them for."""

import numpy as np
import pandas as pd

from riskometer.market.checks import outsized
from riskometer.market.losses import label, steps_in_days, unit_of

_LONGEST_CLOSURE = 14  # days; longer than a New Year holiday anywhere
_USUAL_LOSSES = (0.03, 15)  # percent


def doubts(losses: pd.Series, kind: str) -> list[str]:
    return [*_wrong_kind(losses, kind), *_hole(losses.index)]


def unscreened_doubts(losses: pd.Series, kind: str) -> list[str]:
    """For a series that has not been through the daily run, which holds bad prints back."""
    # In the wrong kind every move can look like a bad print.
    wrong_kind = _wrong_kind(losses, kind)
    return [*wrong_kind, *_hole(losses.index), *([] if wrong_kind else _bad_prints(losses, kind))]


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
    if kind not in ("return", "percent") or len(losses) <= 100:
        return []
    sizes = losses.abs()
    usual = sizes[sizes > 0].median()
    if kind == "return" and usual > _USUAL_LOSSES[1]:
        return [f"The usual daily move is {usual:.0f}%. If the returns are in percent, use kind 'percent'."]
    if kind == "percent" and usual < _USUAL_LOSSES[0] and sizes.max() < 1:
        return [f"The usual daily move is {usual:.2g}%. If the returns are fractions, use kind 'return'."]
    return []


def _hole(index: pd.Index) -> list[str]:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 2:
        return []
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
