"""The backtest of a series, or of forecasts made elsewhere."""

import ctypes
import hashlib
import logging
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import Evaluation, evaluate
from riskometer.backtesting.outside import read_outside
from riskometer.errors import InputError
from riskometer.forecasting.frames import day_rows
from riskometer.forecasting.rolling import Progress, require_history, roll
from riskometer.forecasting.settings import Settings, check_level, make_settings
from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.market.losses import label, unit_of
from riskometer.studies.basis import days_without_weights
from riskometer.studies.cases import Case, Cases
from riskometer.studies.recommendation import Recommendation, recommend
from riskometer.studies.scoring import Scoring
from riskometer.studies.series import Holding, holding_of, parse_day, warn
from riskometer.version import VERSION

_log = logging.getLogger("riskometer")
_TESTED = ("as_of", "date", "var", "es", "loss", "status", "sigma")
_OF_ONE_DAY = ("worse_probability", *SLICE_COLUMNS)
_DAYS_AT_ONCE = 4096
_UNDATED = (
    "The series has no dates, so pooled used its latest weights on every day. They may have been trained on "
    "the period tested, so its results may be flattered."
)


@dataclass(frozen=True, eq=False)
class BacktestStudy:
    title: str
    unit: str
    evaluation: Evaluation
    reproduction: dict[str, str] = field(default_factory=dict)  # settings, data fingerprint and version
    notes: tuple[str, ...] = ()
    side: str = "long"

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring(self.evaluation)

    @property
    def recommendation(self) -> Recommendation:
        return recommend(self.scoring)


def study_series(
    values: Any,
    settings: Settings,
    kind: str,
    side: str,
    start: Any,
    end: Any,
    name: str = "",
    threads: int | None = None,
    progress: Progress | None = None,
) -> BacktestStudy:

    holding = holding_of(values, kind, side, end)
    losses = holding.losses
    require_history(len(losses), settings, holding.context)
    window = max(settings.needed(method, holding.context) for method in settings.methods)
    first, notes = window, []
    if start is not None:
        first = max(int(losses.index.searchsorted(parse_day(start, losses.index))), window)
    if first >= len(losses):
        raise InputError(
            f"There is no day to score: the {len(losses):,} losses end at {label(losses.index[-1])}, and "
            + (
                f"the period starts on {start}. Set an earlier start."
                if first > window
                else f"the first fit takes {window:,} of them. Supply more, or set a shorter window."
            )
        )
    if start is not None and losses.index[first - 1] >= parse_day(start, losses.index):
        late = (
            f"Scoring starts on {label(losses.index[first])}, not {start}, since the first fit needs "
            f"{window:,} earlier losses."
        )
        notes += warn([late], name)
    notes += holding.warn_of_doubts(first - window, name)
    trained = [method for method in settings.methods if method.reads_context]
    if trained and holding.context.dates is None:
        notes += warn([_UNDATED], name)
    ends = np.arange(first - 1, len(losses) - 1)
    days = _cases(holding, settings, ends, threads, progress)
    notes += warn(days_without_weights(days), name)
    reproduction = {
        "Data": f"{len(losses):,} losses from {label(losses.index[0])} to {label(losses.index[-1])}",
        "Data fingerprint": _fingerprint(losses),
        "Kind and side": f"{kind}, {side}",
        "Scored": f"{label(losses.index[first])} to {label(losses.index[-1])}",
        "Methods (window)": ", ".join(f"{m.name} ({settings.window_of(m):,})" for m in settings.methods),
        "Levels": ", ".join(f"{level:g}" for level in settings.levels),
        "Horizons": ", ".join(map(str, settings.horizons)),
        "Paths": f"{settings.paths:,}",
        "Seed": str(settings.seed),
        "Version": f"riskometer {VERSION}",
    }
    if trained:
        reproduction["Weights"] = ", ".join(f"{m.name} ({m.weights.identity})" for m in trained)
        if holding.context.bars is not None:
            reproduction["Ranges fingerprint"] = _fingerprint(
                pd.DataFrame(holding.context.bars).round(8) + 0.0
            )
    title = f"Backtest of {name}" if name else "Backtest"
    return BacktestStudy(
        title, unit_of(kind), evaluate(days, seed=settings.seed), reproduction, tuple(notes), side
    )


def study_forecasts(
    table: pd.DataFrame,
    level: float,
    horizon: int,
    name: str,
    seed: int | None,
    start: Any = None,
    end: Any = None,
    column: str | None = None,
    unread: Mapping[str, str] | None = None,
) -> BacktestStudy:

    seed = make_settings(seed=seed).seed
    days, reading, cautions = read_outside(
        table, level=check_level(level), horizon=horizon, name=name, column=column, unread=unread
    )
    _log.info("%s", reading)
    warn(cautions)
    if start is not None:
        days = days[days["date"] >= parse_day(start, pd.Index(days["date"]))]
    if end is not None:
        days = days[days["date"] <= parse_day(end, pd.Index(days["date"]))]
    if not days["loss"].notna().any():
        raise InputError("There is no day to score: no row in the period has a loss. Check the dates.")
    reproduction = {
        "Data": f"{len(days):,} forecasts from {label(days['date'].min())} to {label(days['date'].max())}",
        "Data fingerprint": _fingerprint(days.set_index("date")[["loss", "var", "es"]]),
        "Columns": reading,
        "Level": f"{level:g}",
        "Horizon": str(horizon),
        "Seed": str(seed),
        "Version": f"riskometer {VERSION}",
    }
    return BacktestStudy(f"Backtest of {name}", "", evaluate(days, seed=seed), reproduction, tuple(cautions))


def _cases(
    holding: Holding, settings: Settings, ends: np.ndarray, threads: int | None, progress: Progress | None
) -> Cases:
    """Some years at a time, keeping only what the tests need, so that a century of days fits in memory."""
    losses, keys = holding.losses, list(product(settings.horizons, settings.levels))
    parts: dict[Case, list[pd.DataFrame]] = {}
    for first in range(0, len(ends), _DAYS_AT_ONCE):
        some = ends[first : first + _DAYS_AT_ONCE]
        for forecasts in roll(
            losses.to_numpy(), settings, some, context=holding.context, for_backtests=True, threads=threads
        ):
            rows = day_rows(forecasts, losses, settings).astype(dict.fromkeys(SLICE_COLUMNS, np.float32))
            for place, (horizon, level) in enumerate(keys):
                own = rows[[*_TESTED, *(_OF_ONE_DAY if horizon == 1 else ())]].iloc[place :: len(keys)]
                parts.setdefault((forecasts.method.name, horizon, level), []).append(own.copy())
        _return_freed_memory()
        if progress:
            progress(first + len(some), len(ends))
    cases = {case: pd.concat(parts.pop(case), ignore_index=True) for case in list(parts)}
    _return_freed_memory()
    return cases


def _return_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, where no other work can use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _fingerprint(data: pd.Series | pd.DataFrame) -> str:
    """Of ten digits, since the last bits of a logarithm differ between machines."""
    text = data.to_csv(header=False, float_format="%.10g", lineterminator="\n")
    return f"SHA-256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"
