"""VaR and ES over h days by Monte Carlo.

Every day uses the same random numbers. A figure then depends on the seed and the day's fit alone, and its change
from yesterday holds no simulation noise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from riskometer.compiled.kernel import Floats, kernel
from riskometer.compiled.lanes import WIDTH, look_up, registers, splat, sqrt, store
from riskometer.forecasting.innovations import GRID_LOG_ODDS
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import PHI, SIZE
from riskometer.volatility.windows import Positions, next_state

Draws = NDArray[np.uint16]

_GROUPS = 4  # of lanes in flight at once, so that one group's square root does not hold up the next
_BATCH = _GROUPS * WIDTH


class Figures(NamedTuple):
    """Arrays by day, horizon and level. The errors are those of the simulation."""

    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats


@lru_cache(maxsize=2)
def draw(seed: int, paths: int, steps: int) -> Draws:
    """Positions on the grid, a row for each step, stratified so that each step covers the distribution evenly."""
    draws = np.zeros((steps, paths + -paths % _BATCH), np.uint16)
    spacing = GRID_LOG_ODDS[1] - GRID_LOG_ODDS[0]
    for step in range(steps):
        random = np.random.default_rng([seed, step])
        log_odds = special.logit((random.permutation(paths) + random.random(paths)) / paths)
        draws[step, :paths] = np.clip(np.rint((log_odds - GRID_LOG_ODDS[0]) / spacing), 0, len(GRID_LOG_ODDS) - 1)
    return draws


@kernel
def _run_paths(
    on_sigma: bool, start: Floats, table: Floats, draws: Draws, horizons: Positions, sums: Floats
) -> None:
    """`start` holds the filter's parameters, then the drift, and the first day's μ and σ."""
    theta, paths = registers(SIZE), draws.shape[1]
    for i in range(SIZE):
        theta[i] = splat(start[i])
    drift, first_mean, first_sigma = start[SIZE], start[SIZE + 1], start[SIZE + 2]
    for first in range(0, paths, _BATCH):
        mean, state, total = registers(_GROUPS), registers(_GROUPS), registers(_GROUPS)
        for group in range(_GROUPS):
            mean[group] = splat(first_mean)
            state[group] = splat(first_sigma if on_sigma else first_sigma * first_sigma)
        done = 0
        for row in range(len(horizons)):
            for step in range(done, horizons[row]):
                for group in range(_GROUPS):
                    sigma = state[group] if on_sigma else sqrt(state[group])
                    e = sigma * look_up(table, draws, step * paths + first + group * WIDTH)
                    loss = mean[group] + e
                    total[group] += loss
                    mean[group] = drift + theta[PHI] * loss
                    state[group] = next_state(on_sigma, theta, state[group], e)
            done = horizons[row]
            for group in range(_GROUPS):
                store(sums, row * paths + first + group * WIDTH, 1, total[group])


def simulate(
    fit: Filtered, tables: Floats, horizons: list[int], beyond: Floats, paths: int, seed: int
) -> Figures:
    """`tables` holds each day's innovations on the grid, and `horizons` ascend."""
    draws, steps = draw(seed, paths, horizons[-1]), np.array(horizons, np.intp)
    starts = np.column_stack([*fit.theta, fit.drift, fit.mean, fit.sigma])
    kept = min(int((beyond * paths + np.sqrt(beyond * paths)).max()) + 3, paths)
    sums, worst = np.empty((len(steps), draws.shape[1])), np.empty((len(tables), len(steps), kept))
    for day, table in enumerate(tables):
        _run_paths(fit.on_sigma, starts[day], table, draws, steps, sums)
        sums[:, :paths].partition(paths - kept)
        worst[day] = sums[:, paths - kept : paths]
    worst.sort()
    by_level = [_measure(worst[..., ::-1], paths, probability) for probability in beyond]
    return Figures(*np.stack(by_level, axis=-1))


def _measure(descending: Floats, paths: int, beyond: float) -> Floats:
    mass = beyond * paths
    rank = int(mass + 1e-9)
    var = descending[..., rank]
    # The count of paths beyond the true VaR is binomial, so one standard error spans this many ranks.
    deviation = np.sqrt(mass * (1 - beyond))
    reach = max(round(deviation), 1)
    var_error = (descending[..., rank - reach] - descending[..., rank + reach]) * deviation / (2 * reach)
    with np.errstate(over="ignore", invalid="ignore"):  # paths explode under a tail that has no mean
        excess = descending[..., :rank] - var[..., None]
        mean_excess = excess.sum(axis=-1) / mass
        es_error = np.sqrt(((excess**2).sum(axis=-1) / mass - beyond * mean_excess**2) / mass)
    return np.array([var, var + mean_excess, var_error, es_error])
