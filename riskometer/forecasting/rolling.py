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
from riskometer.forecasting.methods import Method
from riskometer.forecasting.settings import Settings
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
    for_backtests: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Forecasts]:
    """Forecast after each of the ascending positions `ends`, or every loss, given history enough."""
    losses = np.array(losses, dtype=float)
    ends = np.arange(len(losses)) if ends is None else np.array(ends, np.intp)
    require_history(int(ends[-1]) + 1 if len(ends) else 0, settings)
    _require_range(losses[: ends[-1] + 1])
    batches = _split(ends, settings)
    # Once glibc has freed a block this large, it keeps the batches' memory and need not fault it in anew.
    np.empty(_LARGE_BLOCK, np.uint8)

    def forecast(days: Positions) -> dict[str, dict[str, NDArray[Any]]]:
        batch = Batch(losses, days, settings)
        return {
            method.name: batch.columns(method, for_backtests)
            for method in settings.methods
            if batch.members(method)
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


def require_history(count: int, settings: Settings) -> None:
    for method in settings.methods:
        needed = min(settings.lengths(method))
        if count < needed:
            raise InputError(
                f"Too few days: {method.name} needs {needed:,} daily losses ({needed + 1:,} closes), and "
                f"the series has {count:,}. Supply a longer history, or set a shorter window."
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


def _split(ends: Positions, settings: Settings) -> list[Positions]:
    lengths = sorted({length for method in settings.methods for length in settings.lengths(method)})
    size = max(_LOSSES_PER_BATCH // max(lengths[-1], 1000) // 8, 1) * 8
    stretches = np.split(ends, np.searchsorted(ends + 1, lengths))[1:]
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
