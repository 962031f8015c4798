"""The one road to a number: refit on each day asked for, in batches spread over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, default_threads
from riskometer.errors import InputError
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.methods import METHODS, Method
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context
from riskometer.pooled.predict import LEAST_HISTORY, first_with_weights
from riskometer.volatility.windows import Positions

Progress = Callable[[int, int], None]  # days done, days in all

_GREATEST_LOSS = 1e100
_LARGE_BLOCK = 30 << 20
_LOSSES_PER_BATCH = 256_000  # bounds the memory, whatever the length of the series


@dataclass(frozen=True)
class Forecasts:
    """One method's forecasts. Every array starts with the day; figures go on by horizon and level."""

    method: Method
    ends: Positions  # of the last loss that each forecast saw
    var: Floats
    es: Floats
    var_error: Floats
    es_error: Floats
    status: NDArray[Any]  # for each figure
    mean: Floats
    sigma: Floats
    parameters: dict[str, Floats]  # NaN for a member that lacks the history
    slices: NDArray[np.float32] | None = None  # of the one-day tail, by level and slice
    worse_probability: Floats | None = None


def roll(
    losses: Floats,
    settings: Settings,
    ends: Positions | None = None,
    *,
    context: Context | None = None,
    for_backtests: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Forecasts]:
    """Forecast after each of the ascending positions `ends`, or every loss, given history enough."""
    losses = np.array(losses, dtype=float)
    ends = np.arange(len(losses)) if ends is None else np.array(ends, np.intp)
    require_history(int(ends[-1]) + 1 if len(ends) else 0, settings, context)
    _require_range(losses[: ends[-1] + 1])
    batches = _split(ends, settings, context or Context())
    # Once glibc has freed a block this large, it keeps the batches' memory and need not fault it in anew.
    np.empty(_LARGE_BLOCK, np.uint8)

    def forecast(days: Positions) -> dict[str, dict[str, NDArray[Any]]]:
        batch = Batch(losses, days, settings, context)
        return {
            method.name: batch.columns(method, for_backtests)
            for method in settings.methods
            if days[0] + 1 >= settings.needed(method, context)
        }

    parts, done, total = [], 0, sum(map(len, batches))
    pool = ThreadPoolExecutor(threads or default_threads())
    try:
        for days, part in zip(batches, pool.map(forecast, batches), strict=True):
            parts.append(part)
            done += len(days)
            if progress:
                progress(done, total)
    finally:
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C need not wait for the queue
    return [
        _join(method, [part[method.name] for part in parts if method.name in part])
        for method in settings.methods
    ]


def require_history(count: int, settings: Settings, context: Context | None = None) -> None:
    """`context` is that of the series' first `count` losses or more."""
    context, pooled = (context or Context())[:count], METHODS["pooled"]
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
    """The filters square the losses, and an overflow there would pass for a figure."""
    usable = np.abs(losses) < _GREATEST_LOSS
    if not usable.all():
        position = np.argmin(usable)
        raise InputError(
            f"Loss number {position + 1:,} is {losses[position]:g}, and the model needs finite numbers below "
            f"{_GREATEST_LOSS:g}. Correct it, or use a larger unit."
        )


def _split(ends: Positions, settings: Settings, context: Context) -> list[Positions]:
    """A batch ends wherever a method, a member or a network starts."""
    lengths = {length for method in settings.methods for length in settings.member_lengths(method).values()}
    size = max(_LOSSES_PER_BATCH // max(*lengths, 1000) // 8, 1) * 8
    for method in settings.methods:
        if method.reads_context:
            lengths.add(max(first_with_weights(context, method.weights) + 1, LEAST_HISTORY))
    stretches = np.split(ends, np.searchsorted(ends + 1, sorted(lengths)))[1:]
    return [stretch[first : first + size] for stretch in stretches for first in range(0, len(stretch), size)]


def _join(method: Method, parts: list[dict[str, NDArray[Any]]]) -> Forecasts:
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
