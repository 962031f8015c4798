"""The part of tomorrow's loss that is known today, because some markets closed before others.

Closing times are read from the moves. A position closes early if it follows the rest of the book's moves of
the day before more than the rest follows its own, and late if the reverse holds. In one time zone neither is
the case, and nothing is known. Otherwise each position's loss is regressed on the last moves of the early,
the middle and the late group. Both steps are repeated each quarter, on earlier days only.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.books.days import Days, running_volatility
from riskometer.compiled.kernel import Floats

_FEWEST_DAYS = 250
_ORDER_DAYS = 2500  # closing times last, and a few hours' lead takes years to show
_REGRESSION_DAYS = 1000
_LEAST_T = 3.7
_LEAST_LEAD = 0.11  # as a correlation; Frankfurt's on New York is 0.15 to 0.3
_LEAST_EXPLAINED = 0.02  # of the book's variance
_SETTLING = 10  # days before a running volatility is fit to weigh by
_CLIP = 2.5


class Known(NamedTuple):
    losses: Floats  # for each day, of the book on the next
    by_position: Floats  # on the last day, for an exposure of 1


def known_losses(days: Days, moves: Floats, exposures: Floats, weights: Floats) -> Known:
    """`moves` has a row for each day and a column for each position, with 0 where it has no close."""
    known, by_position = np.zeros(len(days)), np.zeros(len(exposures))
    voters = np.flatnonzero(weights)
    if len(voters) < 2:
        return Known(known, by_position)
    scores = np.empty((len(days), len(voters)), np.float32)
    for column, at in enumerate(voters):
        scores[:, column] = np.clip(moves[:, at] / _volatility(moves[:, at]), -_CLIP, _CLIP)
    losses = -moves @ exposures
    calm = 1 / _volatility(losses)
    calm[:_SETTLING] = 0
    quarters = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) // 3
    firsts = np.flatnonzero(np.diff(quarters, prepend=quarters[0])).tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(days)], strict=False):
        if first < _FEWEST_DAYS:
            continue
        groups = _groups(scores[max(first - _ORDER_DAYS, 0) : first], weights[voters])
        if groups.shape[1] < 2:
            continue
        start = max(first - _REGRESSION_DAYS, 0)
        mix = np.zeros((len(exposures), groups.shape[1]))
        mix[voters] = groups / _sizes(moves[start:first])[voters, None]
        leads, outcomes, weight = moves[start:stop] @ mix, slice(start + 1, first), calm[start : first - 1]
        seen, to_come = leads[: len(weight)], leads[first - start :]
        solver = np.linalg.pinv(seen * weight[:, None], 1e-8) * weight
        fitted = seen @ (solver @ losses[outcomes])
        explained = np.sum((fitted * weight) ** 2) / (np.sum((losses[outcomes] * weight) ** 2) or 1.0)
        # Too little to matter leaves the book as it is. A ramp, so that no small change tips it over.
        solver *= np.clip(explained / _LEAST_EXPLAINED - 1, 0, 1)
        known[first:stop] = to_come @ (solver @ losses[outcomes])
        if stop == len(days):
            by_position = -leads[-1] @ solver @ moves[outcomes]
    return Known(known, by_position)


def _volatility(moves: Floats) -> Floats:
    """To divide by. A move of 0 is a day without a close."""
    volatility = running_volatility(np.where(moves == 0, np.nan, moves))
    return np.where(volatility > 0, volatility, np.inf)


def _sizes(moves: Floats) -> Floats:
    """To divide by. A position with few closes stays out, since the regression has hardly seen it."""
    counts, squares = np.count_nonzero(moves, axis=0), np.einsum("ij,ij->j", moves, moves)
    return np.where(counts >= _FEWEST_DAYS / 2, np.sqrt(squares / np.maximum(counts, 1)), np.inf)


def _groups(scores: NDArray[np.float32], weights: Floats) -> Floats:
    """The positions' weights in a column for each group, with the sign that makes them move together."""
    weights = weights / weights.sum()
    largest = scores[:, np.argmax(weights * scores.any(axis=0))]
    around = np.convolve(largest, np.ones(3, np.float32), "same")
    signed = np.where(around @ scores < 0, -weights, weights)
    market = scores @ signed.astype(np.float32)
    # What a position adds to the market cancels in the difference, but must not count in the scale.
    products = scores[1:] * market[:-1, None] - scores[:-1] * market[1:, None]
    lead, spread = products.sum(axis=0) * np.sign(signed), np.sqrt(np.einsum("ij,ij->j", products, products))
    own = np.einsum("ij,ij->j", scores, scores)
    rest = market @ market - 2 * signed * (market @ scores) + signed**2 * own
    clear = np.abs(lead) > np.maximum(_LEAST_T * spread, _LEAST_LEAD * np.sqrt(own * np.maximum(rest, 1e-6)))
    order = np.sign(lead) * clear
    return np.column_stack([signed * (order == place) for place in np.unique(order)])
