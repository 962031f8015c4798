"""Tables of what happened when, from the days of a backtest."""

from collections import Counter
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from riskometer.backtesting import coverage, tables
from riskometer.backtesting.verdicts import SIZE
from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.status import MEANINGS
from riskometer.site import formats
from riskometer.site.backtest_tables import Record, by_case, p_cell
from riskometer.site.cases import Case, Cases, label, leading, methods_of, stacked
from riskometer.site.tables import Cell, Column, Row, Table

_SIDE_BY_SIDE = 3  # methods, at each of two levels
_MOST_RUNS = 200


def by_year(cases: Cases) -> list[Table]:
    """For the shortest horizon. Many methods get a table for each level, and undated data get none."""
    horizon, levels = leading(cases)
    chosen = {case: rows for case, rows in cases.items() if case[1] == horizon and case[2] in levels}
    counted = tables.violations_by_year(stacked(chosen, ["date"]))
    if not len(counted):
        return []
    place, year, days, violations = (
        counted[name].to_numpy(dtype=int) for name in ("method", "year", "days", "violations")
    )
    years, column = np.unique(year, return_inverse=True)
    grid = np.zeros((len(chosen), 2, len(years)), int)
    grid[place, 0, column], grid[place, 1, column] = days, violations
    tallies = dict(zip(chosen, grid[..., ::-1], strict=True))
    together = [levels] if len(methods_of(chosen)) <= _SIDE_BY_SIDE else [[level] for level in levels]
    return [_years(years[::-1], tallies, horizon, own) for own in together]


def worst_breaches(cases: Cases, unit: str, decimals: int) -> list[Table]:
    """A table for each method."""
    horizon, levels = leading(cases)
    chosen = {case: rows for case, rows in cases.items() if case[1:] == (horizon, levels[-1])}
    methods = methods_of(chosen)
    worst = tables.worst_breaches(stacked(chosen, ["date", "var", "es", "loss"]), 5 if methods[1:] else 10)
    records = zip(*(worst[name] for name in ("method", "date", "var", "es", "loss", "excess")), strict=True)
    rows: list[list[Row]] = [[] for _ in methods]
    for place, date, *figures in records:
        rows[place].append([formats.day(date), *(formats.number(value, decimals) for value in figures)])
    columns = [Column("Date", text=True)]
    columns += [Column(name, formats.unit_name(unit)) for name in ("VaR", "ES", "Loss", "Over by")]
    caption, empty = f"Worst breaches of {label(horizon, levels[-1])} VaR", "No loss has exceeded this VaR."
    return [
        Table(f"{caption}: {method}" if methods[1:] else caption, columns, own, empty=empty)
        for method, own in zip(methods, rows, strict=True)
    ]


def against_root(cases: Cases, unit: str, decimals: int) -> Table:
    """Each simulated h-day VaR beside the same day's one-day VaR times √h."""
    simulated = [name for name, method in METHODS.items() if method.horizon_rule == "simulate"]
    records: list[Record] = []
    for (method, horizon, level), rows in cases.items():
        comparable = method in simulated and horizon > 1 and (method, 1, level) in cases
        if comparable and (cells := _rules(cases[method, 1, level], rows, horizon, level, decimals)):
            records.append({"method": method, "horizon": horizon, "level": level, "cells": cells})
    columns = [Column("Periods"), Column("Expected", "violations")]
    for rule in ("Simulated", "One day × √h"):
        columns.append(Column("Violations", group=rule))
        columns.append(Column("Mean VaR", formats.unit_name(unit), group=rule))
        columns.append(Column("Binomial", "p-value", group=rule))
    note = "The square-root rule takes days to be independent and alike. The p-values allow for overlap."
    table = by_case("Simulation against the square root of time", columns, records, itemgetter("cells"), note)
    return replace(table, empty="This needs one method's forecasts for one day and, by simulation, for more.")


def flagged(days: pd.DataFrame) -> list[Table]:
    """A count for each flag and, if there are any, the runs of days."""
    runs = [] if (days["status"] == "ok").all() else list(tables.flagged_runs(days).itertuples(index=False))
    totals: Counter[tuple[str, str]] = Counter()
    for run in runs:
        totals[run.method, run.status] += run.days
    names = [Column("Method", text=True), Column("Status", text=True)]
    overview = Table(
        "Flagged days",
        [*names, Column("Days"), Column("Meaning", text=True)],
        [[*key, formats.count(count), MEANINGS.get(key[1], "")] for key, count in totals.items()],
        "Flagged days stay in every test and score.",
        "No day is flagged.",
    )
    longest = sorted(sorted(range(len(runs)), key=lambda at: -runs[at].days)[:_MOST_RUNS])
    each = Table(
        "Runs of flagged days",
        [*names, Column("First close"), Column("Last close"), Column("Days")],
        [
            [method, status, formats.day(first), formats.day(last), formats.count(count)]
            for method, status, first, last, count in (runs[at] for at in longest)
        ],
        f"The {_MOST_RUNS} longest of {len(runs):,} runs." if len(runs) > _MOST_RUNS else "",
    )
    return [overview, each] if runs else [overview]


def _years(years: np.ndarray, tallies: dict[Case, np.ndarray], horizon: int, levels: list[float]) -> Table:
    """A tally holds the days and the violations of each year."""
    rivals = len({case[0] for case in tallies}) > 1
    columns, cells = [Column("Year", text=True)], [[Cell(str(year)) for year in years]]
    for level in levels:
        group = f"{label(horizon, level)} VaR"
        own = {case[0]: tally for case, tally in tallies.items() if case[2] == level}
        days = next(iter(own.values()))[0]
        if level == levels[0]:
            columns.append(Column("Days"))
            cells.append([Cell(formats.count(count)) for count in days])
        columns.append(Column("Expected", group=group))
        cells.append([Cell(formats.expected(int(count), level), "quiet") for count in days])
        for method, (_, counts) in own.items():
            rare = (horizon == 1) & (counts > 0) & (bdtrc(np.maximum(counts - 1, 0), days, 1 - level) <= SIZE)
            columns.append(Column(method if rivals else "Actual", group=group))
            cells.append([Cell(str(n), "bad" if bad else "") for n, bad in zip(counts, rare, strict=True)])
    note = "A box marks a count that a correct VaR reaches in at most one year in 20." if horizon == 1 else ""
    caption = "Violations by year" + (f", {formats.level(levels[0])}" if len(levels) == 1 else "")
    return Table(caption, columns, list(zip(*cells, strict=True)), note)


def _rules(
    one: pd.DataFrame, many: pd.DataFrame, horizon: int, level: float, decimals: int
) -> list[str | Cell]:
    _, in_one, in_many = np.intersect1d(one["as_of"], many["as_of"], assume_unique=True, return_indices=True)
    if not len(in_many):
        return []
    loss = many["loss"].to_numpy(dtype=float)[in_many]
    cells: list[str | Cell] = [formats.count(len(loss)), formats.expected(len(loss), level)]
    for var in (many["var"].to_numpy()[in_many], one["var"].to_numpy()[in_one] * np.sqrt(horizon)):
        hits = loss > var
        p = coverage.binomial(int(hits.sum()), len(hits), level, coverage.overlap_factor(hits, horizon))[1]
        cells += [Cell(formats.count(hits.sum()), "strong"), formats.number(var.mean(), decimals)]
        cells.append(p_cell(p) if loss.any() or var.any() else formats.MISSING)
    return cells
