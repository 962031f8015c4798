"""VaR and ES over h days, by Monte Carlo with importance sampling.

A path is h standard normal scores, each standing for the innovation of the same rank. Few ordinary paths end
beyond VaR, so most are shifted towards the ways in which a large loss comes about. Each path then counts by
its weight, the ratio of its true density to the density it was drawn from, which undoes the shift exactly.

For the first NEAR_DAYS a path follows the fitted model. After them it no longer carries the window's drift,
which is too uncertain to repeat for months, and its σ stays under a ceiling, since a recursion that is
fitted to single days can explode over many.

Every day uses the same random numbers. A figure then depends on the seed and the day's fit alone, and its
change from yesterday holds no simulation noise.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy import special

from riskometer.compiled.kernel import Floats, inlined, kernel
from riskometer.compiled.lanes import GROUPS, WIDTH, Registers, look_up, registers, splat, sqrt, store, where
from riskometer.forecasting.innovations import GRID, GRID_LOG_ODDS
from riskometer.forecasting.weighted import Buckets, empty_buckets, fill_buckets, tail_figures
from riskometer.volatility.components.recursion import (
    PHI as COMPONENT_PHI,
    SIZE as COMPONENT_SIZE,
    ComponentFit,
    score_lanes,
    step_lanes,
)
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import PHI, SIZE
from riskometer.volatility.recursion import next_state

NEAR_DAYS = 10  # the horizon up to which the fitted model is trusted as it stands

# The kinds of path that importance sampling draws. Each row is the kind's share of the paths, its shift in
# the sum of the scores (in standard deviations of that sum), and its shift in the score of one random day.
_PATH_KINDS = np.array(
    [
        (1 / 8, 0.0, 0.0),  # ordinary paths, which keep every weight below 8
        (5 / 8, 1.0, 2.0),  # a bad day in a bad run
        (1 / 8, 0.0, 2.7),  # a crash alone
        (1 / 8, 2.0, -2.5),  # a great gain that raises the volatility of a bad run
    ]
)

# A day's `start` is a row that holds the filter's parameters, then what else it needs, and ends with these.
_MEAN, _SIGMA, _CENTRE, _CEILING = range(-4, 0)

# The innovations' mean leaves out the rarest values, which under a very heavy tail would decide it.
_CENTRE_WEIGHTS = np.where(GRID * (1 - GRID) > 1e-4, GRID * (1 - GRID), 0.0)


class Figures(NamedTuple):
    """VaR and ES with the simulation's standard errors, each (days, horizons, levels)."""

    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats


class Draws(NamedTuple):
    """The random numbers of one horizon, padded to a whole number of groups of lanes."""

    indices: NDArray[np.uint16]  # into GRID, (horizon, paths)
    weights: Floats  # they add up to about 1; paths that only fill the last lanes weigh nothing


class _HorizonJob(NamedTuple):
    """What a kernel needs to simulate one horizon on every day of a batch."""

    tables: Floats  # each day's innovations at GRID, (days, len(GRID))
    common: Floats  # the end of each day's `start`, which all filters share, (days, 4)
    draws: Draws
    horizon: int
    tail_prob: Floats
    sums: Floats  # room for each path's total loss
    buckets: Buckets  # room to find their quantiles in
    results: Floats  # (days, levels, the fields of Figures)


def garch_paths(fit: Filtered, job: _HorizonJob) -> None:
    """Fill the job's results by simulating a GARCH recursion from each day's fit."""
    _simulate_garch(np.column_stack([*fit.theta, fit.drift, job.common]), fit.on_sigma, job)


def component_paths(fit: Filtered, job: _HorizonJob) -> None:
    """Fill the job's results by simulating the three-factor filter from each day's fit."""
    _simulate_components(np.column_stack([*fit.theta, *cast(ComponentFit, fit).factors, job.common]), job)


def stepped_paths(
    next_sigma: Callable[[int, Floats, Floats], Floats], fit: Filtered, job: _HorizonJob
) -> None:
    """Fill the job's results in plain NumPy, for a filter that has no kernel.

    `next_sigma(window, σ, z)` returns each path's σ after a day with this σ and the innovation z.
    """
    for window, start in enumerate(job.common):
        mean, sigma = start[_MEAN], np.full(len(job.sums), start[_SIGMA])
        job.sums[:] = 0.0
        for day, indices in enumerate(job.draws.indices):
            centre, ceiling = (0.0, math.inf) if day < NEAR_DAYS else (start[_CENTRE], start[_CEILING])
            z = job.tables[window].take(indices)
            sigma = np.minimum(sigma, ceiling)
            loss = mean + sigma * (z - centre)
            job.sums[:] += loss
            mean, sigma = fit.theta[PHI, window] * loss, next_sigma(window, sigma, z) * (start[_SIGMA] > 0)
        _record(job, window, start[_SIGMA])


def simulate(
    fit: Filtered,
    tables: Floats,
    horizons: list[int],
    tail_prob: Floats,
    paths: int,
    seed: int,
    run: Callable[[Filtered, _HorizonJob], None] = garch_paths,
    ceiling: Floats | float = math.inf,
) -> Figures:
    """Return the figures of the total loss over each horizon, for each window of `fit`.

    `tables` is the innovations' `on_grid()`, `run` is the filter's simulation, and `ceiling` bounds σ after
    the first NEAR_DAYS.
    """
    tables = np.ascontiguousarray(tables, float)
    tail_prob = np.array(tail_prob, float)
    centre = np.vecdot(tables, _CENTRE_WEIGHTS) / _CENTRE_WEIGHTS.sum() if max(horizons) > NEAR_DAYS else 0.0
    common = np.column_stack(np.broadcast_arrays(fit.mean, fit.sigma, centre, ceiling))
    figures = np.empty((len(horizons), len(tables), len(tail_prob), len(Figures._fields)))
    for horizon, draws, results in zip(horizons, draw(seed, paths, tuple(horizons)), figures, strict=True):
        sums = np.empty_like(draws.weights)
        run(fit, _HorizonJob(tables, common, draws, horizon, tail_prob, sums, empty_buckets(paths), results))
    return Figures(*figures.transpose(3, 1, 0, 2))


@kernel
def _record(job: _HorizonJob, day: int, sigma: float) -> None:
    """Write one day's figures at each level to the job's results, from its paths' total losses."""
    typical = 2 * sigma * math.sqrt(job.horizon)
    weights = job.draws.weights
    fill_buckets(job.sums, weights, typical if 0 < typical < math.inf else 1.0, job.buckets)
    for level in range(len(job.tail_prob)):
        for i, figure in enumerate(tail_figures(job.sums, weights, job.buckets, job.tail_prob[level])):
            job.results[day, level, i] = figure


@kernel
def _simulate_garch(starts: Floats, on_sigma: bool, job: _HorizonJob) -> None:
    for day in range(len(starts)):
        _run_garch_paths(on_sigma, starts[day], job.tables[day], job.draws.indices, job.horizon, job.sums)
        _record(job, day, starts[day, _SIGMA])


@kernel
def _simulate_components(starts: Floats, job: _HorizonJob) -> None:
    for day in range(len(starts)):
        _run_component_paths(starts[day], job.tables[day], job.draws.indices, job.horizon, job.sums)
        _record(job, day, starts[day, _SIGMA])


# A book's page asks for three sets in turn: those of its forecasts, of its curve and of its rule.
@lru_cache(maxsize=4)
def draw(seed: int, paths: int, horizons: tuple[int, ...]) -> list[Draws]:
    """Return each horizon's draws, which do not depend on the other horizons asked for."""
    return [_draw_horizon(seed, paths, horizon) for horizon in horizons]


def _draw_horizon(seed: int, paths: int, horizon: int) -> Draws:
    random = np.random.default_rng([seed, horizon])
    kind = random.choice(len(_PATH_KINDS), paths, p=_PATH_KINDS[:, 0])
    special_day = random.integers(horizon, size=paths)
    shares = _PATH_KINDS[:, 0]
    drifts = _PATH_KINDS[:, 1] / np.sqrt(horizon)
    jumps = _PATH_KINDS[:, 2]

    padding = -paths % (GROUPS * WIDTH)
    indices = np.full((horizon, paths + padding), len(GRID_LOG_ODDS) // 2, np.uint16)
    total, jump_ratios = np.zeros(paths), np.zeros((len(_PATH_KINDS), paths))
    for day in range(horizon):
        score = random.standard_normal(paths) + drifts[kind] + jumps[kind] * (special_day == day)
        indices[day, :paths] = _grid_index(score)
        total += score
        jump_ratios += np.exp(jumps[:, None] * (score - (drifts + jumps / 2)[:, None])) / horizon
    # The mixture's density over the true one. A shift by m multiplies a normal density by exp(m·(z − m/2)).
    drift_ratios = np.exp(drifts[:, None] * (total - horizon * drifts[:, None] / 2))
    ratio = (shares[:, None] * drift_ratios * jump_ratios).sum(axis=0)
    return Draws(indices, np.append(1 / (paths * ratio), np.zeros(padding)))


def _grid_index(score: Floats) -> Floats:
    """Return the index of the tail probability in GRID that is nearest to each normal score's."""
    steps = (special.logit(special.ndtr(-score)) - GRID_LOG_ODDS[0]) / (GRID_LOG_ODDS[1] - GRID_LOG_ODDS[0])
    return np.asarray(np.clip(np.rint(steps), 0, len(GRID_LOG_ODDS) - 1))


@inlined
def _run_garch_paths(
    on_sigma: bool, start: Floats, table: Floats, indices: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    """Fill `sums` with each path's total loss under a GARCH recursion, from one day's `start`."""
    theta = registers(SIZE)
    paths = len(sums)
    for i in range(SIZE):
        theta[i] = splat(start[i])
    drift, first_mean, first_sigma, centre = start[SIZE], start[_MEAN], start[_SIGMA], start[_CENTRE]
    ceiling = start[_CEILING] * (1 if on_sigma else start[_CEILING])
    for first in range(0, paths, GROUPS * WIDTH):
        loss, state, total = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            e = first_sigma * look_up(table, indices, first + group * WIDTH)
            total[group] = loss[group] = first_mean + e
            state[group] = next_state(
                on_sigma, theta, splat(first_sigma * (1 if on_sigma else first_sigma)), e
            )
        for day in range(1, min(horizon, NEAR_DAYS)):
            for group in range(GROUPS):
                sigma = state[group] if on_sigma else sqrt(state[group])
                e = sigma * look_up(table, indices, day * paths + first + group * WIDTH)
                loss[group] = drift + theta[PHI] * loss[group] + e
                total[group] += loss[group]
                state[group] = next_state(on_sigma, theta, state[group], e)
        for day in range(NEAR_DAYS, horizon):
            for group in range(GROUPS):
                capped = min(state[group], ceiling)
                sigma = capped if on_sigma else sqrt(capped)
                e = sigma * look_up(table, indices, day * paths + first + group * WIDTH)
                loss[group] = theta[PHI] * loss[group] + e - sigma * centre
                total[group] += loss[group]
                state[group] = next_state(on_sigma, theta, capped, e)
        _store_totals(total, first, sums)


@inlined
def _run_component_paths(
    start: Floats, table: Floats, indices: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    """Fill `sums` with each path's total loss under the three-factor filter, from one day's `start`."""
    theta = registers(COMPONENT_SIZE)
    paths = len(sums)
    for i in range(COMPONENT_SIZE):
        theta[i] = splat(start[i])
    for first in range(0, paths, GROUPS * WIDTH):
        slow, medium, fast = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        mean, total = registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            slow[group], medium[group] = splat(start[COMPONENT_SIZE]), splat(start[COMPONENT_SIZE + 1])
            fast[group], mean[group] = splat(start[COMPONENT_SIZE + 2]), splat(start[_MEAN])
        for day in range(horizon):
            centre, ceiling = (0.0, math.inf) if day < NEAR_DAYS else (start[_CENTRE], start[_CEILING])
            for group in range(GROUPS):
                z = look_up(table, indices, day * paths + first + group * WIDTH)
                sigma = min(sqrt(slow[group] * medium[group] * fast[group]), ceiling)
                loss = mean[group] + sigma * (z - centre)
                total[group] += loss
                mean[group] = theta[COMPONENT_PHI] * loss
                factors = slow[group], medium[group], fast[group]
                slow[group], medium[group], fast[group] = step_lanes(theta, factors, z, score_lanes(z, 1.0))
        _store_totals(total, first, sums)


@inlined
def _store_totals(total: Registers, first: int, sums: Floats) -> None:
    """Copy the totals to `sums`. A path that overflowed, under a tail with no mean, counts as the worst."""
    for group in range(GROUPS):
        store(sums, first + group * WIDTH, 1, where(abs(total[group]) < math.inf, total[group], math.inf))
