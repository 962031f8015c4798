"""The random numbers of the h-day simulation, drawn by importance sampling.

A path is h standard normal scores, each standing for the innovation of the same rank. Few ordinary paths end
beyond VaR, so most are pushed towards the ways in which a large loss comes about. Each path then counts by
its weight, the ratio of its true density to the density it was drawn from, which undoes the push exactly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from riskometer.compiled.kernel import Floats
from riskometer.compiled.lanes import GROUPS, WIDTH
from riskometer.forecasting.innovations import GRID_LOG_ODDS

# Share of the paths; push on the sum of the scores, in its standard deviations; push on one random day.
_KINDS = np.array(
    [
        (1 / 8, 0.0, 0.0),  # ordinary paths, which keep every weight below 8
        (5 / 8, 1.0, 2.0),  # a bad day in a bad run
        (1 / 8, 0.0, 2.7),  # a crash alone
        (1 / 8, 2.0, -2.5),  # a great gain that raises the volatility of a bad run
    ]
)


class Draws(NamedTuple):
    positions: NDArray[np.uint16]  # on the grid of innovations, a row for each day
    weights: Floats  # they add up to about 1; paths that only fill the last lanes weigh nothing


@lru_cache(maxsize=2)
def draw(seed: int, paths: int, horizons: tuple[int, ...]) -> list[Draws]:
    """Each horizon's draws, which do not depend on the other horizons asked for."""
    return [_draw(seed, paths, days) for days in horizons]


def _draw(seed: int, paths: int, days: int) -> Draws:
    random = np.random.default_rng([seed, days])
    kind = random.choice(len(_KINDS), paths, p=_KINDS[:, 0])
    special_day = random.integers(days, size=paths)
    shares, drifts, jumps = _KINDS[:, 0], _KINDS[:, 1] / np.sqrt(days), _KINDS[:, 2]

    padding = -paths % (GROUPS * WIDTH)
    positions = np.full((days, paths + padding), len(GRID_LOG_ODDS) // 2, np.uint16)
    total, jump_ratios = np.zeros(paths), np.zeros((len(_KINDS), paths))
    for day in range(days):
        score = random.standard_normal(paths) + drifts[kind] + jumps[kind] * (special_day == day)
        positions[day, :paths] = _position(score)
        total += score
        jump_ratios += np.exp(jumps[:, None] * (score - (drifts + jumps / 2)[:, None])) / days
    drift_ratios = np.exp(drifts[:, None] * (total - days * drifts[:, None] / 2))
    ratio = (shares[:, None] * drift_ratios * jump_ratios).sum(axis=0)
    return Draws(positions, np.append(1 / (paths * ratio), np.zeros(padding)))


def _position(score: Floats) -> Floats:
    steps = (special.logit(special.ndtr(-score)) - GRID_LOG_ODDS[0]) / (GRID_LOG_ODDS[1] - GRID_LOG_ODDS[0])
    return np.asarray(np.clip(np.rint(steps), 0, len(GRID_LOG_ODDS) - 1))
