"""What happened when in a backtest: the figures behind its tables and charts of history."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from riskometer.backtesting import coverage
from riskometer.backtesting.days import Case, Cases, Days
from riskometer.backtesting.evaluate import Evaluation
from riskometer.backtesting.questions import SIZE
from riskometer.backtesting.result import Floats
from riskometer.backtesting.summary import SummaryRecord as SummaryRecord
from riskometer.backtesting.traffic_light import WINDOW, Zone, rolling_counts, zones
from riskometer.forecasting.methods import METHODS
from riskometer.studies.cases import leading, methods_of

_WARNING_ZONES: tuple[Zone, ...] = ("amber", "red")


class ViolationCount(NamedTuple):
    """How often a VaR was exceeded. `p` is the two-sided binomial p-value, and None where nothing moved."""

    periods: int
    violations: int
    mean_var: float
    p: float | None


class YearCount(NamedTuple):
    """A year's violations. They are `rare` if a correct one-day VaR has as many in at most one year in 20."""

    year: int
    days: int
    violations: int
    rare: bool


class FlaggedRun(NamedTuple):
    """An unbroken run of closes, from `first` to `last`, after which a method's forecast had one flag."""

    method: str
    status: str
    first: Any
    last: Any
    days: int


@dataclass(frozen=True, eq=False)
class Scoring:
    """An evaluation, with the views of it that pages show."""

    evaluation: Evaluation

    @cached_property
    def cases(self) -> Cases:
        """Return the cases that have a scored day."""
        return {case: rows for case, rows in self.evaluation.cases.items() if len(rows)}

    @property
    def records(self) -> list[SummaryRecord]:
        return self.evaluation.records

    @cached_property
    def lead_cases(self) -> Cases:
        """Return each method's days at the horizon and the higher level that pages lead with."""
        horizon, levels = leading(self.cases)
        return {case: rows for case, rows in self.cases.items() if case[1:] == (horizon, levels[-1])}

    @cached_property
    def ranking(self) -> list[SummaryRecord]:
        """Return the records of the lead cases, with the best score first."""
        by_case = {(record["method"], record["horizon"], record["level"]): record for record in self.records}
        return sorted((by_case[case] for case in self.lead_cases), key=lambda record: record["rank"])

    def by_year(self) -> dict[Case, list[YearCount]]:
        """Return the violations in each year, oldest first, for each dated case at the leading levels."""
        lead_horizon, lead_levels = leading(self.cases)
        tables = {}
        for (method, horizon, level), rows in self.cases.items():
            if horizon != lead_horizon or level not in lead_levels or rows["date"].dtype.kind != "M":
                continue
            year_of_day = np.asarray(rows["date"], "M8[Y]").astype(int) + 1970
            years, year_index, days = np.unique(year_of_day, return_inverse=True, return_counts=True)
            violations = np.bincount(year_index, rows.violated).astype(int)
            chance_of_as_many = bdtrc(np.maximum(violations - 1, 0), days, 1 - level)
            rare = (horizon == 1) & (violations > 0) & (chance_of_as_many <= SIZE)
            counts = map(YearCount, years.tolist(), days.tolist(), violations.tolist(), rare.tolist())
            tables[method, horizon, level] = list(counts)
        return tables

    def worst_breaches(self, most: int) -> Cases:
        """Return up to `most` violations of each lead case, with the largest excess over VaR first."""
        tables = {}
        for case, rows in self.lead_cases.items():
            over = np.flatnonzero(rows.violated)
            excess = rows["loss"][over] - rows["var"][over]
            tables[case] = rows.take(over[np.argsort(-excess, kind="stable")[:most]])
        return tables

    def traffic_lights(self) -> tuple[Cases, dict[str, int]]:
        """Return the violations in the 250 days to each date, and the counts that begin amber and red.

        Only lead cases of one day and of at least 250 days have such a history.
        """
        history = {}
        for (method, horizon, level), rows in self.lead_cases.items():
            if horizon == 1 and len(rows) >= WINDOW:
                counts = {"date": rows["date"][WINDOW - 1 :], "violations": rolling_counts(rows.violated)}
                history[method, horizon, level] = Days(counts)
        _, levels = leading(self.cases)
        zone_by_count = zones(levels[-1])
        return history, {zone: zone_by_count.index(zone) for zone in _WARNING_ZONES if zone in zone_by_count}

    def flagged_runs(self) -> list[FlaggedRun]:
        """Return the runs of closes with a flag at any horizon or level, by method and then oldest first."""
        flagged = {case: rows for case, rows in self.cases.items() if (rows["status"] != "ok").any()}
        runs = []
        for method in methods_of(flagged):
            runs += _flagged_runs(method, [rows for case, rows in self.cases.items() if case[0] == method])
        return runs

    def against_root(self) -> dict[Case, list[ViolationCount]]:
        """Return two counts for each simulated h-day VaR: its own, and that of the one-day VaR times √h."""
        simulating = [name for name, method in METHODS.items() if method.horizon_rule == "simulate"]
        counts = {}
        for (method, horizon, level), rows in self.cases.items():
            one_day = self.cases.get((method, 1, level))
            if method not in simulating or horizon == 1 or one_day is None:
                continue
            _, in_one_day, in_rows = np.intersect1d(
                np.asarray(one_day["as_of"]),
                np.asarray(rows["as_of"]),
                assume_unique=True,
                return_indices=True,
            )
            if len(in_rows):
                loss = rows["loss"][in_rows]
                simulated = rows["var"][in_rows]
                scaled = one_day["var"][in_one_day] * np.sqrt(horizon)
                counts[method, horizon, level] = [
                    count_violations(loss, var, level, horizon) for var in (simulated, scaled)
                ]
        return counts


def count_violations(loss: Floats, var: Floats, level: float, horizon: int = 1) -> ViolationCount:
    """Return the count of losses above VaR and its test, which allows for the overlap of periods."""
    if not (loss.any() or var.any()):
        return ViolationCount(len(loss), 0, 0.0, None)
    violations = loss > var
    total = int(violations.sum())
    _, p = coverage.binomial(total, len(loss), level, coverage.overlap_factor(violations, horizon))
    return ViolationCount(len(loss), total, var.mean(), p)


def _flagged_runs(method: str, tables: list[Days]) -> list[FlaggedRun]:
    """Return the flagged runs in the tables of all of one method's cases, oldest first."""
    flags = [np.asarray(rows["status"] != "ok") for rows in tables]
    day_numbers, dates = pd.factorize(np.concatenate([rows["as_of"] for rows in tables]), sort=True)
    dates = pd.Index(dates)
    flagged_days = day_numbers[np.concatenate(flags)]
    statuses = np.concatenate([rows["status"][flag] for rows, flag in zip(tables, flags, strict=True)])
    runs = []
    for status in dict.fromkeys(statuses):
        days = np.unique(flagged_days[statuses == status])
        for run in np.split(days, np.flatnonzero(np.diff(days) > 1) + 1):
            runs.append(FlaggedRun(method, status, dates[run[0]], dates[run[-1]], len(run)))
    return sorted(runs, key=lambda run: run.first)
