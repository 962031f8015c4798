"""Fits that one extreme day cannot break.

A likelihood can explain a collapse by a filter that ignores shocks, or by one that forgets them overnight.
Such a window is fitted again with its losses capped, and the true losses are filtered with those parameters.
The two fits are mixed by a weight that rises gradually from 0 to 1, so that no figure jumps.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskometer.compiled.kernel import Floats, Indices
from riskometer.volatility.filtered import Filtered, count_moves
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, MEAN_ABSOLUTE_NORMAL, PHI

Fit = TypeVar("Fit", bound=Filtered)

# Sizes are in *usual days*, a robust estimate of the window's standard deviation.
_CAP = 5.0  # on the losses of a refit; ordinary heavy tails seldom pass it
_OUTLYING = 10.0  # larger moves count as only this large towards the usual day
_NEIGHBOURS = np.r_[-10:0, 1:11]  # two weeks on either side of a day
_RECENT_DAYS = 60  # a quarter; an older day must be very large to matter

# Each pair is a ramp: the value at which a condition starts to hold, and that at which it holds in full.
# A day's size. October 1987 is 10.8 in the S&P 500, since the days around it were wild too, and the published
# figures rest on the classic fit there.
_NOTABLE = (5.5, 6.5)
_LARGE = (7.0, 9.0)
_VERY_LARGE = (11.0, 13.0)
_HUGE = (18.0, 22.0)
# A day's age, in days.
_FRESH = (_RECENT_DAYS, 20)
_STILL_FELT = (200, 100)  # it still weighs on the volatility
# Signs of a broken fit.
_LOW_ALPHA = (0.016, 0.01)  # it ignores shocks
_LOW_BETA = (0.65, 0.55)  # it forgets them overnight
_HIGH_ALPHA = (0.3, 0.4)  # it overreacts to them
_LOW_PHI = (-0.15, -0.25)  # it forecasts a rebound


class ExtremeDays(NamedTuple):
    """The days that are large enough to matter, with an entry for each such day of each window."""

    window: Indices  # which window of the batch
    age: Indices  # in days; 0 is the window's last
    size: Floats  # in usual days; negative for a gain


def robust_filter_damage(days: ExtremeDays, theta: Floats) -> Floats:
    """Return how far each day has broken a fit, from 0 to 1, for a filter that only a huge day can break."""
    return _ramp(abs(days.size), _HUGE)


def garch_damage(days: ExtremeDays, theta: Floats) -> Floats:
    """Return how far each day has broken its window's GARCH fit, from 0 to 1.

    The smaller and older a day is, the plainer the damage to the parameters must be.
    """
    theta = theta[:, days.window]
    mean_alpha = theta[[ALPHA, ALPHA_GAIN]].mean(axis=0)
    ignores_shocks = _ramp(mean_alpha, _LOW_ALPHA)
    ignores_this_side = _ramp(np.where(days.size > 0, theta[ALPHA], theta[ALPHA_GAIN]), _LOW_ALPHA)
    erratic = np.maximum(_ramp(theta[BETA], _LOW_BETA), _ramp(mean_alpha, _HIGH_ALPHA))
    rebounds = _ramp(theta[PHI], _LOW_PHI)
    fresh = _ramp(days.age, _FRESH)
    size = abs(days.size)
    reasons = (
        _ramp(size, _NOTABLE) * fresh * ignores_this_side,
        _ramp(size, _LARGE) * fresh * np.maximum(erratic, rebounds),
        _ramp(size, _VERY_LARGE) * np.max([_ramp(days.age, _STILL_FELT), ignores_shocks, erratic], axis=0),
        _ramp(size, _HUGE),
    )
    return np.asarray(np.max(reasons, axis=0))


def refit_extreme_windows(
    classic: Fit,
    losses: Floats,
    starts: Indices,
    damage: Callable[[ExtremeDays, Floats], Floats],
    estimate: Callable[[Floats, Indices, int, Floats], Floats],
    run: Callable[[Floats, Indices, int, Floats, Floats], Fit],
) -> Fit:
    """Return `classic`, with each window that an extreme day has broken refitted in place and flagged.

    `damage(days, theta)` says how far each day has broken its window's fit.
    `estimate(losses, starts, length, faded)` returns `theta` for the capped windows.
    `run(losses, starts, length, theta, start_factor)` returns the filter's pass over the true losses.
    """
    length = classic.residuals.shape[1]
    days = _extreme_days(losses, starts, length)
    broken = damage(days, classic.theta)
    # For each window: the weight of the refit, and the part of it that is due to a day that is still felt.
    weight, still_felt = np.zeros((2, len(starts)))
    np.maximum.at(weight, days.window, broken)
    np.maximum.at(still_felt, days.window, broken * _ramp(days.age, _STILL_FELT))
    rows = np.flatnonzero(weight)
    if not len(rows):
        return classic
    windows = sliding_window_view(losses, length)[starts[rows]]
    weight = weight[rows]
    moved = count_moves(losses, starts[rows], length)
    cap = _CAP * _usual_day(abs(windows), _implied_deviation(abs(windows), moved), moved)[:, None]
    capped = np.clip(windows, -cap, cap)
    faded = 1 - still_felt[rows] / weight
    theta = estimate(capped.ravel(), np.arange(len(rows)) * length, length, faded)
    theta = weight * theta + (1 - weight) * classic.theta[:, rows]
    # The filter starts from the window's mean square, which the extreme day must not inflate either.
    start_factor = weight * np.sqrt(np.vecdot(capped, capped) / np.vecdot(windows, windows)) + 1 - weight
    mended = run(losses, starts[rows], length, theta, start_factor)
    classic.overwrite(rows, mended)
    classic.status[rows] = "extreme-day"
    return classic


def _extreme_days(losses: Floats, starts: Indices, length: int) -> ExtremeDays:
    """Return the notable days, each measured against the usual day, or its neighbours if they moved more."""
    first = starts.min()
    moves = sliding_window_view(abs(losses[first : starts.max() + length]), length)[starts - first]
    moved = count_moves(losses, starts, length)
    rough = _implied_deviation(moves, moved)  # this is the usual day, unless some day is outlying
    has_outlier = moves.max(axis=1) > _OUTLYING * rough
    has_recent_shock = moves[:, -_RECENT_DAYS:].max(axis=1) > _NOTABLE[0] * rough
    rows = np.flatnonzero(has_outlier | has_recent_shock)
    moves = moves[rows]
    usual = _usual_day(moves, rough[rows], moved[rows])[:, None]
    row, day = np.divmod(np.flatnonzero(moves > _NOTABLE[0] * usual), length)
    around = day[:, None] + _NEIGHBOURS
    inside = (around >= 0) & (around < length)
    neighbours = np.minimum(moves[row[:, None], around * inside], _CAP * usual[row])
    local = neighbours.mean(axis=1, where=inside) / MEAN_ABSOLUTE_NORMAL
    size = losses[starts[rows[row]] + day] / np.maximum(usual[row, 0], local)
    return ExtremeDays(rows[row], length - 1 - day, size)


def _usual_day(moves: Floats, rough: Floats, moved: Indices) -> Floats:
    """Return a standard deviation for each row of absolute moves, (rows,), capped by a `rough` one."""
    return _implied_deviation(np.minimum(moves, _OUTLYING * rough[:, None]), moved)


def _implied_deviation(moves: Floats, moved: Indices) -> Floats:
    """Return mean|x| / √(2/π) over each row's days that `moved`, (rows,), which is σ for normal moves."""
    return np.asarray(moves.sum(axis=1) / np.maximum(moved, 1) / MEAN_ABSOLUTE_NORMAL)


def _ramp(value: Floats | Indices, ends: tuple[float, float]) -> Floats:
    """Return 0 up to ends[0], 1 from ends[1] on, and a straight line between them."""
    return np.clip((value - ends[0]) / (ends[1] - ends[0]), 0.0, 1.0)
