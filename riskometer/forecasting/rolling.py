"""The driver through which every forecast is made: it refits on each day, in batches spread over threads."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, Indices, default_threads
from riskometer.compiled.lanes import WIDTH
from riskometer.errors import InputError
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.methods import METHODS, Method
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.predict import LEAST_HISTORY, first_with_weights

Progress = Callable[[int, int], None]  # days done, days in all

_GREATEST_LOSS = 1e100  # its square is still far from overflowing
_LARGE_BLOCK = 30 * 2**20  # bytes; just under the largest block that makes glibc keep freed memory
_LOSSES_PER_BATCH = 256_000  # bounds the memory, whatever the length of the series
_STRETCH = 1024  # days that share a network's passes; more would keep the other threads waiting
_SLOW_BATCH = 32  # days of a slow method, which take seconds, so that progress shows and Ctrl-C is answered


@dataclass(frozen=True)
class Forecasts:
    """One method's forecasts on many days, in the unit of the losses."""

    method: Method
    ends: Indices  # (days,)
    var: Floats  # (days, horizons, levels), as are the next four
    es: Floats
    var_error: Floats  # the simulation's standard errors
    es_error: Floats
    status: NDArray[Any]
    mean: Floats  # of the next day's loss, (days,)
    sigma: Floats  # likewise
    parameters: dict[str, Floats]  # each (days,); NaN for a member that lacks the history
    # Only for backtests:
    slices: NDArray[np.float32] | None = None  # of the one-day tail, (days, levels, slices)
    worse_probability: Floats | None = None  # of a worse loss than the next day's, (days,)


def roll(
    losses: Floats,
    settings: Settings,
    ends: Indices | None = None,
    *,
    context: SeriesContext | None = None,
    for_backtests: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Forecasts]:
    """Return each method's forecasts after the ascending indices `ends`, or by default after every loss.

    A method leaves out the days on which it has too little history, and InputError is raised if that is all
    of them. `for_backtests` adds what the tests of ES need. The result does not depend on `threads`.
    """
    losses = np.array(losses, dtype=float)
    ends = np.arange(len(losses)) if ends is None else np.array(ends, np.intp)
    require_history(int(ends[-1]) + 1 if len(ends) else 0, settings, context)
    _require_range(losses[: ends[-1] + 1])
    stretches, size = _stretches(ends, settings, context or SeriesContext()), _batch_size(settings)
    # Once glibc has freed a block this large, it keeps the batches' memory and need not fault it in anew.
    np.empty(_LARGE_BLOCK, np.uint8)

    def forecast(batch: Batch) -> tuple[int, dict[str, dict[str, NDArray[Any]]]]:
        return len(batch), {method.name: batch.columns(method, for_backtests) for method in batch.methods()}

    # This thread runs the networks as it makes the batches, while the others fit those that it has made.
    batches = (batch for days in stretches for batch in Batch(losses, days, settings, context).split(size))
    parts = []
    done = 0
    total = sum(map(len, stretches))
    threads = min(threads or default_threads(), sum(math.ceil(len(days) / size) for days in stretches))
    pool = ThreadPoolExecutor(threads)
    try:
        for count, part in pool.map(forecast, batches) if threads > 1 else map(forecast, batches):
            parts.append(part)
            done += count
            if progress:
                progress(done, total)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for the queue
    return [
        join_batches(method, [part[method.name] for part in parts if method.name in part])
        for method in settings.methods
    ]


def part_of(progress: Progress | None, before: int, total: int) -> Progress | None:
    """Return the progress of one roll within a job of `total` days, of which `before` are done."""
    return (lambda done, _: progress(before + done, total)) if progress else None


def require_history(count: int, settings: Settings, context: SeriesContext | None = None) -> None:
    """Raise InputError, with the remedy, unless every method can forecast from `count` losses.

    `context` must cover at least those losses.
    """
    context = (context or SeriesContext())[:count]
    pooled = METHODS["pooled"]
    for method in settings.methods:
        needed = settings.needed(method, context)
        if count >= needed:
            continue
        when, remedy = "", "Supply a longer history, or set a shorter window."
        if (
            method.reads_context
            and context.dates is not None
            and 0 < count == first_with_weights(context, method.weights)
        ):
            needed = min(settings.member_lengths(method).values())
            when = f" before {method.weights.years[0]}, when blend stands in for it"
        elif method.reads_context:
            remedy = "Supply a longer history."
        elif count >= settings.needed(pooled, context):
            remedy += f" Or use the method pooled, which forecasts from {LEAST_HISTORY + 1} closes."
        raise InputError(
            f"Too few days: {method.name} needs {needed:,} daily losses ({needed + 1:,} closes){when}, and "
            f"the series has {count:,}. {remedy}"
        )


def _require_range(losses: Floats) -> None:
    """Raise InputError for a loss that cannot be squared, since an overflow would pass for a figure."""
    usable = np.abs(losses) < _GREATEST_LOSS
    if not usable.all():
        index = np.argmin(usable)
        raise InputError(
            f"Loss number {index + 1:,} is {losses[index]:g}, and the model needs finite numbers below "
            f"{_GREATEST_LOSS:g}. Correct it, or use a larger unit."
        )


def _member_lengths(settings: Settings) -> set[int]:
    return {length for method in settings.methods for length in settings.member_lengths(method).values()}


def _batch_size(settings: Settings) -> int:
    """Return the most days that are fitted together, which fill a whole number of lanes."""
    size = max(_LOSSES_PER_BATCH // max(*_member_lengths(settings), 1000) // WIDTH, 1) * WIDTH
    return min(size, _SLOW_BATCH) if any(method.slow for method in settings.methods) else size


def _stretches(ends: Indices, settings: Settings, context: SeriesContext) -> list[Indices]:
    """Return the days in stretches, with a new one wherever a member or a network first has its history."""
    lengths = _member_lengths(settings)
    for method in settings.methods:
        if method.reads_context:
            lengths.add(max(first_with_weights(context, method.weights) + 1, LEAST_HISTORY))
    runs = np.split(ends, np.searchsorted(ends + 1, sorted(lengths)))[1:]  # the first has too little history
    return [run[first : first + _STRETCH] for run in runs for first in range(0, len(run), _STRETCH)]


def join_batches(method: Method, parts: list[dict[str, NDArray[Any]]]) -> Forecasts:
    """Return one method's forecasts from its batches' columns. The last batch has every column."""
    columns = {
        name: np.concatenate(
            [part[name] if name in part else np.full(len(part["ends"]), np.nan) for part in parts]
        )
        for name in parts[-1]
    }
    fields: dict[str, Any] = {
        name: columns.pop(name) for name in Forecasts.__annotations__ if name in columns
    }
    return Forecasts(method, **fields, parameters=columns)
