"""Fits that one extreme day cannot break.

A likelihood can explain a collapse by a filter that ignores shocks, or by one that forgets them overnight.
Such a window is fitted again with its losses capped, and the true losses are filtered with those parameters.
Each pair of numbers below is a gradual passage from the one fit to the other, so that no figure jumps.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskometer.compiled.kernel import Floats
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, MEAN_ABSOLUTE_NORMAL, PHI
from riskometer.volatility.windows import Positions

Fit = TypeVar("Fit", bound=Filtered)

_CAP, _OUTLYING = 5.0, 10.0  # in usual days
_NEIGHBOURS = np.r_[-10:0, 1:11]
_RECENT_DAYS = 60

# A day's size, in usual days. October 1987 is 10.8 in the S&P 500, since the days around it were wild too.
_NOTABLE, _LARGE, _VERY_LARGE, _HUGE = (5.5, 6.5), (7.0, 9.0), (11.0, 13.0), (18.0, 22.0)
_FRESH = (_RECENT_DAYS, 20)  # a day's age
_ECHOING = (200, 100)
_DEAF_ALPHA, _FORGETFUL_BETA, _WILD_ALPHA, _WILD_PHI = (0.016, 0.01), (0.65, 0.55), (0.3, 0.4), (-0.15, -0.25)


class ExtremeDays(NamedTuple):
    """The days that could matter, with an entry for each such day of each window."""

    window: Positions
    age: Positions
    size: Floats  # negative for a gain


def huge(days: ExtremeDays, theta: Floats) -> Floats:
    """How far each day breaks a fit, from 0 to 1. This is for a filter that is robust up to a point."""
    return _passage(abs(days.size), _HUGE)


def breaks_garch(days: ExtremeDays, theta: Floats) -> Floats:
    """The smaller and older a day is, the plainer the damage must be."""
    theta, fresh = theta[:, days.window], _passage(days.age, _FRESH)
    weights = theta[[ALPHA, ALPHA_GAIN]]
    deaf = _passage(weights.mean(axis=0), _DEAF_ALPHA)
    deaf_to_it = _passage(np.where(days.size > 0, weights[0], weights[1]), _DEAF_ALPHA)
    wild = np.maximum(_passage(theta[BETA], _FORGETFUL_BETA), _passage(weights.mean(axis=0), _WILD_ALPHA))
    swings = _passage(theta[PHI], _WILD_PHI)  # so that a rebound is forecast
    size = abs(days.size)
    reasons = (
        _passage(size, _NOTABLE) * fresh * deaf_to_it,
        _passage(size, _LARGE) * fresh * np.maximum(wild, swings),
        _passage(size, _VERY_LARGE) * np.max([_passage(days.age, _ECHOING), deaf, wild], axis=0),
        _passage(size, _HUGE),
    )
    return np.asarray(np.max(reasons, axis=0))


def limit_pull(
    classic: Fit,
    x: Floats,
    starts: Positions,
    damage: Callable[[ExtremeDays, Floats], Floats],
    estimate: Callable[[Floats, Positions, int, Floats], Floats],
    run: Callable[[Floats, Positions, int, Floats, Floats], Fit],
) -> Fit:
    """Mend `classic` in place. `estimate` gives parameters, and `run` the filter's pass with them."""
    length = classic.residuals.shape[1]
    days, (weight, echo) = _extreme_days(x, starts, length), np.zeros((2, len(starts)))
    np.maximum.at(weight, days.window, broken := damage(days, classic.theta))
    np.maximum.at(echo, days.window, broken * _passage(days.age, _ECHOING))
    rows = np.flatnonzero(weight)
    if not len(rows):
        return classic
    windows, weight = sliding_window_view(x, length)[starts[rows]], weight[rows]
    cap = _CAP * _usual_day(abs(windows))
    capped = np.clip(windows, -cap, cap)
    theta = estimate(capped.ravel(), np.arange(len(rows)) * length, length, 1 - echo[rows] / weight)
    theta = weight * theta + (1 - weight) * classic.theta[:, rows]
    # The filter starts from the window's mean square, which the extreme day must not inflate either.
    opening = weight * np.sqrt(np.vecdot(capped, capped) / np.vecdot(windows, windows)) + 1 - weight
    mended = run(x, starts[rows], length, theta, opening)
    classic.overwrite(rows, mended)
    classic.status[rows] = "extreme-day"
    return classic


def _extreme_days(x: Floats, starts: Positions, length: int) -> ExtremeDays:
    """A day is measured against the window's usual day, or against its neighbours if they moved more."""
    first = starts.min()
    moves = sliding_window_view(abs(x[first : starts.max() + length]), length)[starts - first]
    rough = _deviation(moves)[:, 0]  # this is the usual day, unless some day is outlying
    rows = np.flatnonzero(
        (moves.max(axis=1) > _OUTLYING * rough) | (moves[:, -_RECENT_DAYS:].max(axis=1) > _NOTABLE[0] * rough)
    )
    moves = moves[rows]
    usual = _usual_day(moves)
    row, day = np.divmod(np.flatnonzero(moves > _NOTABLE[0] * usual), length)
    around = day[:, None] + _NEIGHBOURS
    inside = (around >= 0) & (around < length)
    neighbours = np.minimum(moves[row[:, None], around * inside], _CAP * usual[row])
    local = neighbours.mean(axis=1, where=inside) / MEAN_ABSOLUTE_NORMAL
    size = x[starts[rows[row]] + day] / np.maximum(usual[row, 0], local)
    return ExtremeDays(rows[row], length - 1 - day, size)


def _usual_day(moves: Floats) -> Floats:
    return _deviation(np.minimum(moves, _OUTLYING * _deviation(moves)))


def _deviation(moves: Floats) -> Floats:
    """A column of standard deviations, as the mean move implies them on the days that had one."""
    moved = np.maximum((moves > 0).sum(axis=1, dtype=np.int32), 1)
    return np.asarray(moves.sum(axis=1) / moved / MEAN_ABSOLUTE_NORMAL)[:, None]


def _passage(value: Floats | Positions, ends: tuple[float, float]) -> Floats:
    return np.clip((value - ends[0]) / (ends[1] - ends[0]), 0.0, 1.0)
