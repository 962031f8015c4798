"""Tables of what happened when, from the days of a backtest."""

from collections import Counter
from dataclasses import replace
from operator import itemgetter

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.backtest_tables import by_case, p_cell
from riskometer.studies.cases import Cases, leading, methods_of
from riskometer.studies.scoring import Scoring
from riskometer.studies.terms import MEANINGS

_SIDE_BY_SIDE = 3  # methods, at each of two levels
_MOST_RUNS = 200


def by_year(scoring: Scoring) -> list[Table]:
    """Many methods get a table for each level, and undated data get none."""
    if not (years := scoring.by_year()):
        return []
    horizon, levels = leading(years)
    together = [levels] if len(methods_of(years)) <= _SIDE_BY_SIDE else [[level] for level in levels]
    return [_years(years, horizon, own) for own in together]


def worst_breaches(scoring: Scoring, scale: Scale) -> list[Table]:
    """A table for each method."""
    rivals, tables = len(scoring.leading) > 1, []
    columns = [Column("Date", text=True)]
    columns += [Column(name, scale.name) for name in ("VaR", "ES", "Loss", "Over by")]
    for (method, horizon, level), worst in scoring.worst_breaches(5 if rivals else 10).items():
        rows: list[Row] = [
            [
                formats.day(row["date"]),
                scale.cell(row["var"], status=row["status"]),
                *(scale.cell(row.get(name)) for name in ("es", "loss")),
                formats.number(row["excess"], scale.decimals),
            ]
            for row in worst.to_dict("records")
        ]
        caption = f"Worst breaches of {formats.case(horizon, level)} VaR" + (f": {method}" if rivals else "")
        tables.append(Table(caption, columns, rows, empty="No loss has exceeded this VaR."))
    return tables


def against_root(scoring: Scoring, scale: Scale) -> Table:
    records = []
    for (method, horizon, level), rules in scoring.against_root().items():
        cells: list[str | Cell] = [formats.count(rules[0].periods), formats.expected(rules[0].periods, level)]
        for _, violations, mean_var, p in rules:
            cells += [
                Cell(formats.count(violations), "strong"),
                scale.cell(mean_var),
                p_cell(p),
            ]
        records.append({"method": method, "horizon": horizon, "level": level, "cells": cells})
    columns = [Column("Periods"), Column("Expected", "violations")]
    for rule in ("Simulated", "One day × √h"):
        columns.append(Column("Violations", group=rule))
        columns.append(Column("Mean VaR", scale.name, group=rule))
        columns.append(Column("Binomial", "p-value", group=rule))
    note = "The square-root rule takes days to be independent and alike. The p-values allow for overlap."
    table = by_case("Simulation against the square root of time", columns, records, itemgetter("cells"), note)
    return replace(table, empty="This needs one method's forecasts for one day and, by simulation, for more.")


def flagged(scoring: Scoring) -> list[Table]:
    """A count for each flag and, if there are any, the runs of days."""
    runs = scoring.flagged_runs()
    totals: Counter[tuple[str, str]] = Counter()
    for method, status, _, _, days in runs:
        totals[method, status] += days
    names = [Column("Method", text=True), Column("Status", text=True)]
    overview = Table(
        "Flagged days",
        [*names, Column("Days"), Column("Meaning", text=True)],
        [[*key, formats.count(count), MEANINGS.get(key[1], "")] for key, count in totals.items()],
        "Flagged days stay in every test and score.",
        "No day is flagged.",
    )
    longest = sorted(sorted(range(len(runs)), key=lambda at: -runs[at][-1])[:_MOST_RUNS])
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


def _years(years: Cases, horizon: int, levels: list[float]) -> Table:
    rivals, first = len(methods_of(years)) > 1, next(iter(years.values()))
    columns = [Column("Year", text=True), Column("Days")]
    cells = [[Cell(str(year)) for year in first["year"]], [Cell(formats.count(n)) for n in first["days"]]]
    for level in levels:
        group = f"{formats.case(horizon, level)} VaR"
        columns.append(Column("Expected", group=group))
        cells.append([Cell(formats.expected(days, level), "quiet") for days in first["days"]])
        for method in methods_of(years):
            own = years[method, horizon, level]
            columns.append(Column(method if rivals else "Actual", group=group))
            counts = zip(own["violations"], own["rare"], strict=True)
            cells.append([Cell(str(count), "bad" if rare else "") for count, rare in counts])
    note = "A box marks a count that a correct VaR reaches in at most one year in 20." if horizon == 1 else ""
    caption = "Violations by year" + (f", {formats.level(levels[0])}" if len(levels) == 1 else "")
    return Table(caption, columns, list(zip(*cells, strict=True))[::-1], note)
