"""VaR and ES over h days by Monte Carlo.

Every day uses the same random numbers. A figure then depends on the seed and the day's fit alone, and its
change from yesterday holds no simulation noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from riskometer.compiled.kernel import Floats, inlined, kernel
from riskometer.forecasting.draws import Draws, draw
from riskometer.forecasting.innovations import GRID
from riskometer.forecasting.paths import NEAR, SIGMA, run_component_paths, run_garch_paths
from riskometer.forecasting.weighted import Buckets, empty_buckets, file_values, measure
from riskometer.volatility.components import ComponentFit
from riskometer.volatility.filtered import Filtered

# The innovations' mean leaves out the rarest values, which under a very heavy tail would decide it.
_CENTRE_WEIGHTS = np.where(GRID * (1 - GRID) > 1e-4, GRID * (1 - GRID), 0.0)


class Figures(NamedTuple):
    """Arrays by day, horizon and level. The errors are those of the simulation."""

    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats


class _Job(NamedTuple):
    """One horizon's inputs, the room to work in, and its results by day, level and figure."""

    tables: Floats
    common: Floats  # the end of each day's start, which all filters share
    draws: Draws
    horizon: int
    beyond: Floats
    sums: Floats
    buckets: Buckets
    results: Floats


def garch_paths(fit: Filtered, job: _Job) -> None:
    _simulate_garch(np.column_stack([*fit.theta, fit.drift, job.common]), fit.on_sigma, job)


def component_paths(fit: Filtered, job: _Job) -> None:
    _simulate_components(np.column_stack([*fit.theta, *cast(ComponentFit, fit).factors, job.common]), job)


def simulate(
    fit: Filtered,
    tables: Floats,
    horizons: list[int],
    beyond: Floats,
    paths: int,
    seed: int,
    run: Callable[[Filtered, _Job], None] = garch_paths,
    ceiling: Floats | float = math.inf,
) -> Figures:
    """`tables` holds each day's innovations on the grid. `ceiling` bounds σ after the first NEAR days."""
    tables, beyond = np.ascontiguousarray(tables, float), np.array(beyond, float)
    centre = np.vecdot(tables, _CENTRE_WEIGHTS) / _CENTRE_WEIGHTS.sum() if max(horizons) > NEAR else 0.0
    common = np.column_stack(np.broadcast_arrays(fit.mean, fit.sigma, centre, ceiling))
    figures = np.empty((len(horizons), len(tables), len(beyond), len(Figures._fields)))
    for horizon, draws, results in zip(horizons, draw(seed, paths, tuple(horizons)), figures, strict=True):
        room = np.empty_like(draws.weights), empty_buckets(paths)
        run(fit, _Job(tables, common, draws, horizon, beyond, *room, results))
    return Figures(*figures.transpose(3, 1, 0, 2))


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
        run_garch_paths(on_sigma, starts[day], job.tables[day], job.draws.positions, job.horizon, job.sums)
        _record(job, day, starts[day, SIGMA])


@kernel
def _simulate_components(starts: Floats, job: _Job) -> None:
    for day in range(len(starts)):
        run_component_paths(starts[day], job.tables[day], job.draws.positions, job.horizon, job.sums)
        _record(job, day, starts[day, SIGMA])
