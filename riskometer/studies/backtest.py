"""Run the backtest of a series, or of forecasts made elsewhere."""

import ctypes
import hashlib
import logging
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from riskometer.backtesting.basel import BaselTests, basel_tests
from riskometer.backtesting.days import Case, Cases, Days
from riskometer.backtesting.evaluate import Evaluation, evaluate
from riskometer.backtesting.look_ahead import evidence_of_look_ahead
from riskometer.backtesting.outside import OutsideForecasts, read_outside
from riskometer.backtesting.verdicts import failed_for_look_ahead
from riskometer.errors import InputError
from riskometer.forecasting.frames import day_rows
from riskometer.forecasting.rolling import Progress, part_of, require_history, roll
from riskometer.forecasting.settings import Settings, check_level, make_settings
from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.market.losses import unit_of
from riskometer.studies.context import NO_INPUTS, ContextInputs
from riskometer.studies.recommendation import Recommendation, recommend
from riskometer.studies.scoring import Scoring
from riskometer.studies.series import LossSeries, describe_past_inputs, loss_series, parse_day, warn
from riskometer.version import VERSION
from riskometer.words import label

_log = logging.getLogger("riskometer")

_TESTED_COLUMNS = ["as_of", "date", "var", "es", "loss", "status", "sigma"]
_ONE_DAY_COLUMNS = [*_TESTED_COLUMNS, "worse_probability", *SLICE_COLUMNS]  # Only these have a known tail.
_DAYS_AT_ONCE = 4096  # about 16 years, which keeps the cores busy and the memory small
_UNDATED_WARNING = (
    "The series has no dates, so pooled used its latest weights on every day. They may have been trained on "
    "the period tested, so its results may be flattered."
)
_LOOK_AHEAD_WARNING = (
    "Look-ahead: VaR seems to have seen the loss that it forecasts, since {evidence}. A row must hold the "
    "VaR that was known before its period began. If yours was computed at the period's end, shift it down."
)


@dataclass(frozen=True, eq=False)
class BacktestStudy:
    """A finished backtest, with all that its report shows. `unit` is that of the losses, if it is known."""

    title: str
    unit: str
    evaluation: Evaluation
    reproduction: dict[str, str] = field(default_factory=dict)  # settings, data fingerprint and version
    notes: tuple[str, ...] = ()
    side: str = "long"
    basel: BaselTests | None = None  # of forecasts made elsewhere

    @property
    def summary(self) -> pd.DataFrame:
        """Return the table of tests and scores, with the results of Basel's tests as its last columns."""
        summary = self.evaluation.summary
        return summary.assign(**self.basel.columns) if self.basel else summary

    @cached_property
    def scoring(self) -> Scoring:
        return Scoring(self.evaluation)

    @property
    def recommendation(self) -> Recommendation:
        return recommend(self.scoring, is_outside=self.basel is not None)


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
    inputs: ContextInputs = NO_INPUTS,
) -> BacktestStudy:
    """Return the backtest of each method on the losses from `start` to `end`. Earlier ones serve the fits."""
    series = loss_series(values, kind, side, end, inputs)
    losses = series.losses
    require_history(len(losses), settings, series.context)
    window = max(settings.needed(method, series.context) for method in settings.methods)
    first, notes = _first_scored(losses.index, window, start)
    warn(notes, name)
    notes += series.warn_of_suspect_data(first - window, name)
    if series.context.dates is None and any(method.reads_context for method in settings.methods):
        notes += warn([_UNDATED_WARNING], name)
    notes += warn(describe_past_inputs(series, settings, slice(first - 1, -1)), name)
    cases = _forecast_cases(series, settings, np.arange(first - 1, len(losses) - 1), threads, progress)
    notes += warn(days_without_weights(cases), name)
    title = f"Backtest of {name}" if name else "Backtest"
    evaluation = evaluate(cases, seed=settings.seed)
    reproduction = _reproduction(series, settings, first)
    return BacktestStudy(title, unit_of(kind), evaluation, reproduction, tuple(notes), side)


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
    """Return the backtest of forecasts made elsewhere, in a table that `read_outside` describes."""
    seed = make_settings(seed=seed).seed
    outside = read_outside(
        table, level=check_level(level), horizon=horizon, name=name, column=column, unread=unread
    )
    days, reading, warnings = outside.days, outside.reading, outside.warnings
    _log.info("%s", reading)
    warn(warnings)
    first, last = (None if day is None else parse_day(day, pd.Index(days["date"])) for day in (start, end))
    days = days.set_index("date", drop=False).loc[first:last].reset_index(drop=True)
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
    evaluation = evaluate(days, seed=seed)
    basel = _basel(outside, slice(first, last)) if horizon == 1 else BaselTests({})
    tested = days.dropna(subset="loss")[::horizon]
    if evidence := evidence_of_look_ahead(tested["loss"].to_numpy(), tested["var"].to_numpy()):
        warnings += warn([_LOOK_AHEAD_WARNING.format(evidence=evidence)])
        verdict = failed_for_look_ahead(evaluation.verdicts[0], evaluation.records[0])
        evaluation = replace(evaluation, verdicts=(verdict,))
        basel = BaselTests({}, basel.attribution, ("Basel's desk test is not run on such a VaR.",))
    return BacktestStudy(f"Backtest of {name}", "", evaluation, reproduction, tuple(warnings), basel=basel)


def _basel(outside: OutsideForecasts, period: slice) -> BaselTests:
    losses = {str(kind): values.to_numpy() for kind, values in outside.losses.loc[period].items()}
    return basel_tests(losses, {level: outside.var.loc[period, level].to_numpy() for level in outside.var})


def days_without_weights(cases: Cases) -> list[str]:
    """Return a warning for each trained method that had to use the figures of `blend` on early days."""
    statuses = {method: rows["status"] for (method, _, _), rows in cases.items()}
    warnings = []
    for method, status in statuses.items():
        if early := int((status == "before-vintage").sum()):
            warnings.append(
                f"{method} has no weights from before {early:,} of the {len(status):,} days scored, so its "
                "figures for those are blend's. Start later to test it alone, or train an earlier vintage."
            )
    return warnings


def _first_scored(index: pd.Index, window: int, start: Any) -> tuple[int, list[str]]:
    """Return the position of the first loss to score, and a note if the first fit puts it after `start`."""
    asked = window if start is None else int(index.searchsorted(parse_day(start, index)))
    first = max(asked, window)
    if first >= len(index):
        cause = f"the first fit takes {window:,} of them. Supply more, or set a shorter window."
        if asked > window:
            cause = f"the period starts on {start}. Set an earlier start."
        raise InputError(
            f"There is no day to score: the {len(index):,} losses end at {label(index[-1])}, and {cause}"
        )
    if first == asked:
        return first, []
    note = (
        f"Scoring starts on {label(index[first])}, not {start}, since the first fit needs {window:,} "
        "earlier losses."
    )
    return first, [note]


def _forecast_cases(
    series: LossSeries, settings: Settings, ends: np.ndarray, threads: int | None, progress: Progress | None
) -> Cases:
    """Return the forecasts made after the losses at the positions `ends`, with their outcomes.

    It works on some years at a time and keeps only what the tests need, so that a century fits in memory.
    """
    losses = series.losses
    pairs = list(product(settings.horizons, settings.levels))  # in the order of each day's rows
    parts: dict[Case, list[pd.DataFrame]] = {}
    for done in range(0, len(ends), _DAYS_AT_ONCE):
        batch = ends[done : done + _DAYS_AT_ONCE]
        for forecasts in roll(
            losses.to_numpy(),
            settings,
            batch,
            context=series.context,
            for_backtests=True,
            threads=threads,
            progress=part_of(progress, done, len(ends)),
        ):
            rows = day_rows(forecasts, losses, settings).astype(dict.fromkeys(SLICE_COLUMNS, np.float32))
            for offset, (horizon, level) in enumerate(pairs):
                columns = _ONE_DAY_COLUMNS if horizon == 1 else _TESTED_COLUMNS
                part = rows[columns].iloc[offset :: len(pairs)].copy()
                parts.setdefault((forecasts.method.name, horizon, level), []).append(part)
        _release_freed_memory()
    cases = {case: Days.of(pd.concat(parts.pop(case), ignore_index=True)) for case in list(parts)}
    _release_freed_memory()
    return cases


def _release_freed_memory() -> None:
    """Give freed memory back to the system. glibc would keep it for the thread that freed it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _reproduction(series: LossSeries, settings: Settings, first: int) -> dict[str, str]:
    """Return what a reader needs to run the backtest again, as the report lists it."""
    losses = series.losses
    windows = [f"{method.name} ({settings.window_of(method):,})" for method in settings.methods]
    facts = {
        "Data": f"{len(losses):,} losses from {label(losses.index[0])} to {label(losses.index[-1])}",
        "Data fingerprint": _fingerprint(losses),
        "Kind and side": f"{series.kind}, {series.side}",
        "Scored": f"{label(losses.index[first])} to {label(losses.index[-1])}",
        "Methods (window)": ", ".join(windows),
        "Levels": ", ".join(f"{level:g}" for level in settings.levels),
        "Horizons": ", ".join(map(str, settings.horizons)),
        "Paths": f"{settings.paths:,}",
        "Seed": str(settings.seed),
        "Version": f"riskometer {VERSION}",
    }
    if trained := [method for method in settings.methods if method.reads_context]:
        facts["Weights"] = ", ".join(f"{method.name} ({method.weights.identity})" for method in trained)
        if series.context.bars is not None:
            # Adding zero turns −0 into 0, which would otherwise print differently.
            facts["Ranges fingerprint"] = _fingerprint(pd.DataFrame(series.context.bars).round(8) + 0.0)
        if inputs := series.context.inputs:
            facts["Context"] = ", ".join(inputs)
            facts["Context fingerprint"] = _fingerprint(
                pd.DataFrame(np.hstack(list(inputs.values()))).round(8) + 0.0
            )
    return facts


def _fingerprint(data: pd.Series | pd.DataFrame) -> str:
    """Return a hash of the data to ten digits, since the last bits of a logarithm differ between machines."""
    text = data.to_csv(header=False, float_format="%.10g", lineterminator="\n")
    return f"SHA-256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"
