"""Whether a move, or a change in the level of the closes, is a split. No other module decides that.

A *ratio* is the new shares for each old one. A *move* is a day's log return as quoted, in fractions. A *step*
is what an action takes off that move: log(ratio) for a split. A split is *applied* if the closes have been
adjusted for it, so that they show no step.

The less that is stated about a split, the more the closes must show:

    nothing is stated                       suspected_splits, which only ever leads to a message
    a column of the source implies a step   is_split_sized, is_contradicted, split_and_payout
    the source announces a ratio            unapplied_splits, is_old_for_new
    the configuration gives a ratio         is_applied, has_step_nearby
    the source restates stored closes       restatement_power
    any action, once it is allowed for      false_jumps
"""

from datetime import date
from fractions import Fraction

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.moves import CRASH_LOG_RETURN, Floats, log_return_limit, usual_moves

DECISIVE = 3.0  # a log likelihood ratio; odds of 20 to 1 overturn what a source's habits suggest

# Smaller ratios, such as 5 for 4, cannot be told from a bad day: the S&P lost 20.5% in October 1987.
_COMMON_RATIOS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])
_FAR_FROM_USUAL = 8  # usual moves; few real days are larger
_UNDONE_WITHIN = 3  # days; a move that is undone so soon was a bad print
_SPLIT_SIZED = 1.15  # a ratio from which a step should be plain to see in the closes
_LARGEST_PAYOUT = 1.5  # previous close / base; a step of 3 for 2 or more is likelier a split
_STANDS_OUT = 5  # median moves; a smaller step is lost among ordinary days
_QUARTER = 60  # trading days, over which the size of ordinary moves changes little
NEARBY = 10  # trading days, as between a record date and its ex-date
_SMALLEST_FALSE_JUMP = 0.05  # a log return; a fund may pay out interest that its price never held


def suspected_splits(losses: pd.Series) -> pd.Series:
    """Return, by day, the ratio of each loss that is far from usual, lasts, and is near a common split's.

    `losses` are those of a long position in a price, in percent.
    """
    if not (np.abs(losses.to_numpy() / 100) > CRASH_LOG_RETURN).any():  # Nearly every series ends here.
        return losses.iloc[:0]
    falls = losses / 100
    usual = usual_moves(falls.abs(), "price")
    rows = np.flatnonzero(falls.abs().to_numpy() > np.fmax(CRASH_LOG_RETURN, _FAR_FROM_USUAL * usual))
    if len(rows):
        net_losses = losses.rolling(2 * _UNDONE_WITHIN + 1, center=True, min_periods=1).sum()
        lasts = (net_losses.abs() > losses.abs() / 2).to_numpy()
        rows = rows[lasts[rows]]
    ratios = [_common_ratio(falls.iloc[row], usual[row]) for row in rows]
    return pd.Series(ratios, losses.index[rows], float).dropna()


def _common_ratio(fall: float, usual: float) -> float | None:
    """Return the common ratio that would make an ordinary day of this fall in the log price, if any would."""
    misses = np.abs(np.log(_COMMON_RATIOS) - abs(fall))
    ordinary_day = np.fmin(3 * usual, 0.05)
    # No market move comes near the larger ratios, so they may be missed by more.
    if misses.min() > max(ordinary_day, min(0.07 * abs(fall), 0.1)):
        return None
    ratio = float(_COMMON_RATIOS[misses.argmin()])
    return ratio if fall > 0 else 1 / ratio


def step_evidence(moves: Floats, steps: Floats) -> Floats:
    """Return, for each day, the log likelihood ratio that its move holds its step rather than none.

    The total return is taken to be Student's t with 4 degrees of freedom and a local scale s:

        evidence = 5/2 · (log(1 + (move / 2s)²) − log(1 + ((move + step) / 2s)²))

    The median of |t| is 0.74. The floor on s keeps a price that seldom moves from proving every step.
    """
    medians = pd.Series(np.abs(moves)).rolling(_QUARTER + 1, center=True, min_periods=5).median().fillna(0.01)
    width = 2 * np.maximum(medians.to_numpy() / 0.74, 0.002)
    return np.asarray(2.5 * (np.log1p((moves / width) ** 2) - np.log1p(((moves + steps) / width) ** 2)))


def is_split_sized(steps: Floats) -> NDArray[np.bool_]:
    """Return, for each step, whether it is too large for rounding or an ordinary dividend."""
    return np.asarray(np.abs(steps) > np.log(_SPLIT_SIZED))


def is_contradicted(moves: Floats, steps: Floats) -> NDArray[np.bool_]:
    """Return, for each step, whether it is as large as a split's and the day's move plainly lacks it."""
    return is_split_sized(steps) & (step_evidence(moves, steps) < -DECISIVE)


def split_and_payout(
    step: float, rounding: float, previous_close: float, ratio: float, cash: float
) -> tuple[float, float]:
    """Return the split and the payout that make up a step, which is known to within `rounding`.

    The announced `ratio` and `cash`, and then a simple fraction, are preferred where they give the same base.
    """
    base = previous_close * np.exp(-step)
    fraction = Fraction(float(np.exp(abs(step)))).limit_denominator(10) ** int(np.sign(step))
    for split, payout in ((1.0, cash), (ratio, cash), (ratio, 0.0), (float(fraction), 0.0)):
        if abs(previous_close / split - payout - base) <= rounding * base:
            return split, payout
    split = ratio if abs(step - np.log(ratio)) < abs(step) else 1.0
    implied_ratio = float(np.exp(step))
    if 1 < implied_ratio / split < _LARGEST_PAYOUT:
        return split, previous_close / split - base
    return implied_ratio, 0.0


def unapplied_splits(
    moves: Floats, ratios: Floats, rows: NDArray[np.intp], source_adjusts: bool
) -> NDArray[np.intp]:
    """Return those of the `rows` on which the closes jump with the split that the source announces.

    A small split is lost among ordinary moves, so it goes the way of the source's clear cases. Without any, a
    source that gives adjusted closes is presumed to have applied it.
    """
    evidence = step_evidence(moves, np.log(ratios))[rows]
    habit = np.sign(evidence[np.abs(evidence) > 2 * DECISIVE]).sum()
    if habit == 0 and source_adjusts:
        habit = -1
    return np.asarray(rows[evidence + DECISIVE * np.sign(habit) > 0])


def is_old_for_new(moves: Floats, ratios: Floats) -> bool:
    """Return whether the closes show that the announced ratios are written as old shares for each new one."""
    steps = np.log(ratios)
    if not steps.any():
        return False
    return bool(step_evidence(moves, -steps).max() > 2 * DECISIVE > step_evidence(moves, steps).max())


def is_applied(moves: pd.Series, day: pd.Timestamp, ratio: float, source_applied: bool) -> bool:
    """Return whether the closes are already adjusted for a configured split.

    One that is too small to stand out is taken at its word, unless the source is known to have applied it.
    """
    row = moves.index.searchsorted(day)
    if not 0 < row < len(moves):
        return False
    step = np.log(ratio)
    if not _stands_out(step, moves.iloc[max(row - _QUARTER, 0) : row + _QUARTER]):
        return source_applied
    return bool(abs(moves.iloc[row] + step) > abs(moves.iloc[row]))


def has_step_nearby(moves: pd.Series, day: pd.Timestamp, ratio: float) -> bool:
    """Return whether a move of the split's size, in either direction, lies within ten days of its ex-date."""
    row = moves.index.searchsorted(day)
    step = abs(np.log(ratio))
    nearby = moves.iloc[max(row - NEARBY, 0) : row + NEARBY + 1].abs()
    return _stands_out(step, moves) and bool(((nearby - step).abs() < step / 4).any())


def _stands_out(step: float, moves: pd.Series) -> bool:
    return bool(abs(step) > _STANDS_OUT * moves.abs().median())


def restatement_power(stored: pd.Series, quoted: pd.Series, step: float) -> int | None:
    """Return the power p in stored = quoted × ratio^p, from the closes of the same days before a split.

    It is 1 if the source has applied the split since they were stored, −1 if it has taken it out again, 0 if
    it has done neither, and None if the split does not explain the difference.
    """
    with np.errstate(all="ignore"):
        power = np.log((stored / quoted).median()) / step
    return next((whole for whole in (-1, 0, 1) if abs(power - whole) < 0.1), None)


def false_jumps(before: pd.Series, after: pd.Series) -> pd.Series:
    """Return, for each day, whether allowing for an action makes a jump where the closes have none.

    `before` and `after` are the log returns without and with the action, in fractions.
    """
    sizes = after.abs()
    usual = usual_moves(sizes, "price")
    beyond_a_crash = (sizes > log_return_limit(usual)) & (sizes > before.abs())
    far_from_usual = sizes > np.maximum(_FAR_FROM_USUAL * usual, _SMALLEST_FALSE_JUMP)
    return beyond_a_crash | (far_from_usual & (sizes > 2 * before.abs()))


def split_in_words(ratio: float) -> str:
    """Return a name such as "3-for-2 split"."""
    fraction = Fraction(max(ratio, 1 / ratio)).limit_denominator(20) ** (1 if ratio > 1 else -1)
    if abs(fraction / ratio - 1) > 1e-4:
        return f"{ratio:.5g}-for-1 split"
    return f"{fraction.numerator}-for-{fraction.denominator} split"


def split_setting(day: date, ratio: float) -> str:
    """Return the line that configures the split, in backticks for a message."""
    return f"`splits = {{ {day:%Y-%m-%d} = {ratio:.10g} }}`"
