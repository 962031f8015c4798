"""VaR and ES over h days by Monte Carlo.

Every day uses the same random numbers. A figure then depends on the seed and the day's fit alone, and its
change from yesterday holds no simulation noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, inlined, kernel
from riskometer.compiled.lanes import GROUPS, WIDTH, look_up, registers, splat, sqrt, store, where
from riskometer.forecasting.component_paths import run_component_paths
from riskometer.forecasting.draws import Draws, draw
from riskometer.forecasting.weighted import Buckets, empty_buckets, file_values, measure
from riskometer.volatility.components import ComponentFit
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import PHI, SIZE
from riskometer.volatility.windows import next_state

_DRIFT, _MEAN, _SIGMA = range(SIZE, SIZE + 3)  # after the filter's parameters, in a day's row of `starts`


class Figures(NamedTuple):
    """Arrays by day, horizon and level. The errors are those of the simulation."""

    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats


class _Job(NamedTuple):
    """One horizon's inputs, the room to work in, and its results by day, level and figure."""

    tables: Floats
    draws: Draws
    horizon: int
    beyond: Floats
    sums: Floats
    buckets: Buckets
    results: Floats


def garch_paths(fit: Filtered, job: _Job) -> None:
    _simulate_garch(np.column_stack([*fit.theta, fit.drift, fit.mean, fit.sigma]), fit.on_sigma, job)


def component_paths(fit: Filtered, job: _Job) -> None:
    _simulate_components(
        np.column_stack([*fit.theta, *cast(ComponentFit, fit).factors, fit.mean, fit.sigma]), job
    )


def simulate(
    fit: Filtered,
    tables: Floats,
    horizons: list[int],
    beyond: Floats,
    paths: int,
    seed: int,
    run: Callable[[Filtered, _Job], None] = garch_paths,
) -> Figures:
    """`tables` holds each day's innovations on the grid."""
    tables, beyond = np.ascontiguousarray(tables, float), np.array(beyond, float)
    figures = np.empty((len(horizons), len(tables), len(beyond), len(Figures._fields)))
    for horizon, draws, results in zip(horizons, draw(seed, paths, tuple(horizons)), figures, strict=True):
        run(
            fit,
            _Job(tables, draws, horizon, beyond, np.empty_like(draws.weights), empty_buckets(paths), results),
        )
    return Figures(*figures.transpose(3, 1, 0, 2))


@inlined
def _run_paths(
    on_sigma: bool, start: Floats, table: Floats, positions: NDArray[np.uint16], horizon: int, sums: Floats
) -> None:
    theta, paths = registers(SIZE), len(sums)
    for i in range(SIZE):
        theta[i] = splat(start[i])
    drift, first_mean, first_sigma = start[_DRIFT], start[_MEAN], start[_SIGMA]
    for first in range(0, paths, GROUPS * WIDTH):
        loss, state, total = registers(GROUPS), registers(GROUPS), registers(GROUPS)
        for group in range(GROUPS):
            e = first_sigma * look_up(table, positions, first + group * WIDTH)
            total[group] = loss[group] = first_mean + e
            state[group] = next_state(
                on_sigma, theta, splat(first_sigma * (1 if on_sigma else first_sigma)), e
            )
        for day in range(1, horizon):
            for group in range(GROUPS):
                sigma = state[group] if on_sigma else sqrt(state[group])
                e = sigma * look_up(table, positions, day * paths + first + group * WIDTH)
                loss[group] = drift + theta[PHI] * loss[group] + e
                total[group] += loss[group]
                state[group] = next_state(on_sigma, theta, state[group], e)
        for group in range(GROUPS):
            # Under a tail that has no mean a path can overflow, and then it counts as the worst.
            store(sums, first + group * WIDTH, 1, where(abs(total[group]) < math.inf, total[group], math.inf))


@inlined
def _record(job: _Job, day: int, sigma: float) -> None:
    typical, weights = 2 * sigma * math.sqrt(job.horizon), job.draws.weights
    file_values(job.sums, weights, typical if 0 < typical < math.inf else 1.0, job.buckets)
    for level in range(len(job.beyond)):
        for i, figure in enumerate(measure(job.sums, weights, job.buckets, job.beyond[level])):
            job.results[day, level, i] = figure


@kernel
def _simulate_garch(starts: Floats, on_sigma: bool, job: _Job) -> None:
    for day in range(len(starts)):
        _run_paths(on_sigma, starts[day], job.tables[day], job.draws.positions, job.horizon, job.sums)
        _record(job, day, starts[day, -1])


@kernel
def _simulate_components(starts: Floats, job: _Job) -> None:
    for day in range(len(starts)):
        run_component_paths(starts[day], job.tables[day], job.draws.positions, job.horizon, job.sums)
        _record(job, day, starts[day, -1])
