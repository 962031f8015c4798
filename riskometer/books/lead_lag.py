"""The part of tomorrow's loss that is known today, because some markets closed before others.

Closing times are read from the moves. A position closes early if it follows the rest of the book's moves of
the day before more than the rest follows its own, and late if the reverse holds. In one time zone neither is
the case, and nothing is known. Otherwise each position's loss is regressed on the last moves of the early,
the middle and the late group. Both steps are repeated each quarter, on earlier days only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.books.days import Days, month_numbers, running_volatility
from riskometer.compiled.kernel import Floats

_FEWEST_DAYS = 250  # a year, before which no lead can be told from chance
_ORDER_DAYS = 2500  # closing times last, and a lead of a few hours takes years to show
_REGRESSION_DAYS = 1000  # the size of a lead changes with the markets' correlation
_LEAST_T = 3.7  # a t-statistic that chance gives to one position in 5,000
_LEAST_LEAD = 0.11  # as a correlation; Frankfurt's lag behind New York is 0.15 to 0.3
_LEAST_EXPLAINED = 0.02  # of the book's variance; less would change VaR by under 1%
_SETTLING_DAYS = 10  # before a running volatility is fit to weigh by
_LARGEST_SCORE = 2.5  # standard deviations, so that one crash cannot decide the order


class KnownLosses(NamedTuple):
    """The expected loss on the next day, given the closes so far."""

    of_book: Floats  # in money, for each day
    per_unit: Floats  # on the last day, for an exposure of 1 in each position


def known_losses(days: Days, moves: Floats, exposures: Floats, weights: Floats) -> KnownLosses:
    """Return the losses that each day's closes foretell.

    `moves` are unit returns with the shape (days, positions), and 0 where a position has no close. Only the
    positions that have a calendar weight in `weights` serve as predictors.
    """
    of_book, per_unit = np.zeros(len(days)), np.zeros(len(exposures))
    predictors = np.flatnonzero(weights)
    if len(predictors) < 2:
        return KnownLosses(of_book, per_unit)
    scores = np.empty((len(days), len(predictors)), np.float32)
    for column, position in enumerate(predictors):
        standardised = moves[:, position] / _running_scale(moves[:, position])
        scores[:, column] = np.clip(standardised, -_LARGEST_SCORE, _LARGEST_SCORE)
    losses = -(moves @ exposures)
    day_weights = 1 / _running_scale(losses)
    day_weights[:_SETTLING_DAYS] = 0

    for first, stop in _quarters(days):
        groups = _closing_groups(scores[max(first - _ORDER_DAYS, 0) : first], weights[predictors])
        if groups.shape[1] < 2:
            continue
        start = max(first - _REGRESSION_DAYS, 0)
        loadings = np.zeros((len(exposures), groups.shape[1]))
        loadings[predictors] = groups / _column_scales(moves[start:first])[predictors, None]
        group_moves = moves[start:stop] @ loadings
        next_days = slice(start + 1, first)
        solver = _solver(group_moves[: first - start - 1], losses[next_days], day_weights[start : first - 1])
        of_book[first:stop] = group_moves[first - start :] @ (solver @ losses[next_days])
        if stop == len(days):
            per_unit = -group_moves[-1] @ solver @ moves[next_days]
    return KnownLosses(of_book, per_unit)


def _quarters(days: Days) -> list[tuple[int, int]]:
    """Return the range of indices of each calendar quarter that has enough days before it."""
    quarters = month_numbers(days) // 3
    firsts = np.flatnonzero(np.diff(quarters, prepend=quarters[0])).tolist()
    ranges = zip(firsts, [*firsts[1:], len(days)], strict=False)
    return [(first, stop) for first, stop in ranges if first >= _FEWEST_DAYS]


def _solver(regressors: Floats, losses: Floats, weights: Floats) -> Floats:
    """Return the (groups, days) matrix that turns next-day losses into weighted least-squares coefficients.

    It is 0 if the regression explains too little of the book's `losses`, and counts in full from twice that
    much. The ramp between the two keeps a small change in the book from making a jump in its figures.
    """
    solver = np.linalg.pinv(regressors * weights[:, None], 1e-8) * weights
    fitted = regressors @ (solver @ losses)
    explained = np.sum((fitted * weights) ** 2) / (np.sum((losses * weights) ** 2) or 1.0)
    return np.asarray(solver * np.clip(explained / _LEAST_EXPLAINED - 1, 0, 1))


def _running_scale(moves: Floats) -> Floats:
    """Return the running volatility, or infinity where there is none. A move of 0 counts as no close."""
    volatility = running_volatility(np.where(moves == 0, np.nan, moves))
    return np.where(volatility > 0, volatility, np.inf)


def _column_scales(moves: Floats) -> Floats:
    """Return each position's root mean square move, or infinity to leave out one that has few closes."""
    counts = np.count_nonzero(moves, axis=0)
    squares = np.einsum("ij,ij->j", moves, moves)
    return np.where(counts >= _FEWEST_DAYS / 2, np.sqrt(squares / np.maximum(counts, 1)), np.inf)


def _closing_groups(scores: NDArray[np.float32], weights: Floats) -> Floats:
    """Return the positions' weights in the groups that close together, with the shape (positions, groups).

    `scores` are standardised moves by day and position. A weight is negative for a position that moves
    against the largest one, so that the members of a group do not cancel.
    """
    weights = weights / weights.sum()
    largest = scores[:, np.argmax(weights * scores.any(axis=0))]
    largest_over_three_days = np.convolve(largest, np.ones(3, np.float32), "same")
    signed = np.where(largest_over_three_days @ scores < 0, -weights, weights)
    market = scores @ signed.astype(np.float32)
    # What a position adds to the market cancels in this difference, but must not count in the scale below.
    products = scores[1:] * market[:-1, None] - scores[:-1] * market[1:, None]
    lag = products.sum(axis=0) * np.sign(signed)
    standard_error = np.sqrt(np.einsum("ij,ij->j", products, products))
    squares = np.einsum("ij,ij->j", scores, scores)
    squares_of_rest = market @ market - 2 * signed * (market @ scores) + signed**2 * squares
    scale = np.sqrt(squares * np.maximum(squares_of_rest, 1e-6))
    is_clear = np.abs(lag) > np.maximum(_LEAST_T * standard_error, _LEAST_LEAD * scale)
    order = np.sign(lag) * is_clear
    return np.column_stack([signed * (order == group) for group in np.unique(order)])
