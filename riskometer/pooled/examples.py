"""What the network learns from: each day's features beside what happened next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.context import Context
from riskometer.pooled.features import features, true_range
from riskometer.pooled.means import scales
from riskometer.pooled.network import MARKS
from riskometer.pooled.predict import LEAST_HISTORY, LOOK_BACK
from riskometer.pooled.ranges import judge

# The columns of the outcomes: the gain over each mark ÷ √days; then tomorrow's true range, fall and rise.
GAINS, RANGE, EXCURSIONS = slice(0, len(MARKS)), len(MARKS), slice(len(MARKS) + 1, None)

_MIRRORED_SHARE = 0.15
_UNDATED_SHARE = 0.1
_SPOILT_SHARE = 0.25
_PIECE = 500  # days


@dataclass(frozen=True)
class Market:
    """One series to learn from."""

    losses: Floats  # of a long position
    context: Context  # with dates
    weight: float = 1.0
    symmetric: bool = False  # as a currency is, whose quote could as well be the other way up


class Examples(NamedTuple):
    """A row for each day. Outcomes are in units of that day's scale, and NaN where unknown."""

    features: NDArray[np.float32]
    outcomes: NDArray[np.float32]
    known_on: NDArray[np.datetime64]  # by mark
    weights: Floats


def examples(markets: Sequence[Market], with_ranges: bool, seed: int) -> Examples:
    parts = [
        part for number, market in enumerate(markets) for part in _pieces(market, with_ranges, [seed, number])
    ]
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _pieces(market: Market, with_ranges: bool, seed: list[int]) -> Iterator[Examples]:
    """Each piece of a series gets a past of its own length, and some get the faults of users' data."""
    assert market.context.dates is not None
    for first in range(LEAST_HISTORY - 1, len(market.losses) - 1, _PIECE):
        random = np.random.default_rng([*seed, first])
        past = random.choice([LEAST_HISTORY - 1, 500, 1500, LOOK_BACK - _PIECE], p=[0.15, 0.1, 0.15, 0.6])
        start = max(first - past, 0)
        days = slice(start, first + _PIECE + MARKS[-1])
        gains, bars, dates = -market.losses[days], market.context[days].bars, market.context.dates[days]
        mirrored, undated, spoilt = random.random(3) < [
            0.5 if market.symmetric else _MIRRORED_SHARE, _UNDATED_SHARE, _SPOILT_SHARE,
        ]  # fmt: skip
        if mirrored:
            gains, bars = -gains, None if bars is None else -bars[:, [0, 2, 1]]
        true, (scale, _) = judge(gains, bars), scales(gains)
        if not with_ranges:
            seen = judge(gains, None)
        else:
            seen = judge(gains, _spoil(bars, scale, random)) if spoilt and bars is not None else true
        rows = np.arange(first - start, min(first - start + _PIECE, len(gains) - 1))
        rows = rows[(scale[rows] > 0) & (seen.usable[rows] == with_ranges)]
        later, totals = rows[:, None] + MARKS, np.cumsum(gains)
        sums = np.where(later < len(gains), totals.take(later, mode="clip") - totals[rows, None], np.nan)
        paths = np.column_stack([true_range(true), -np.minimum(true.low, 0), np.maximum(true.high, 0)])
        outcomes = np.hstack([sums / np.sqrt(MARKS), np.where(true.real[:, None], paths, np.nan)[rows + 1]])
        yield Examples(
            features(gains, seen, None if undated else dates)[rows].astype(np.float32),
            (outcomes / scale[rows, None]).astype(np.float32),
            dates.take(later, mode="clip"),
            np.full(len(rows), market.weight),
        )


def _spoil(bars: Floats, scale: Floats, random: np.random.Generator) -> Floats:
    """With missing bars, wild highs and lows, and perhaps a start that has closes only or no opens at all."""
    missing_share, late, no_open = random.random(3)
    closes_only, chances = random.integers(LOOK_BACK) * (late < 0.3), random.random((len(bars), 3))
    spoilt = bars + 6 * scale[:, None] * [0, 1, -1] * (chances < 0.005)
    spoilt[(chances[:, 0] < 0.3 * missing_share) | (np.arange(len(bars)) < closes_only)] = np.nan
    if no_open < 0.2:
        spoilt[:, 0] = np.nan
    return np.asarray(spoilt)
