"""Tables that only the page of an instrument or a book has."""

import math

import numpy as np
import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.backtest_tables import p_cell
from riskometer.studies.book import Breakdown
from riskometer.studies.cases import COLUMNS, HIGH, LOW, Cases, methods_of, violated
from riskometer.studies.scoring import Count, Record
from riskometer.studies.subject import Provenance

_MADE = {"live": "On the day", "backfill": "Backfilled"}
_MOST_REVISIONS = 50


def forecasts(own: Cases, intervals: pd.DataFrame | None, unit: str, decimals: int) -> Table:
    """The last row of each case, which must all be of the same close."""
    columns = [
        Column("Forecast", text=True),
        Column("VaR", formats.unit_name(unit)),
        Column("ES", formats.unit_name(unit)),
    ]
    bounds = {row.level: row for row in intervals.itertuples()} if intervals is not None else {}
    simulated, note = any(days["var_error"].iat[-1] > 0 for days in own.values()), ""
    if bounds:
        group = f"{formats.level(next(iter(bounds.values())).confidence)} confidence interval"
        columns += [Column("VaR", group=group), Column("ES", group=group)]
        note = "The interval reflects the error in estimating both the filter and the tail."
    if simulated:
        columns += [Column(name, group="Simulation's standard error") for name in ("VaR", "ES")]
    rows: list[Row] = []
    for (_, horizon, level), days in own.items():
        last = {name: days[name].iat[-1] for name in ("var", "es", "var_error", "es_error", "status")}
        row: list[str | Cell] = [
            formats.case(horizon, level) + ("" if last["status"] == "ok" else f" ({last['status']})")
        ]
        row += [Cell(formats.number(last[name], decimals), "strong") for name in ("var", "es")]
        if bounds and horizon == 1 and level in bounds:
            names = ("var_low", "var_high", "es_low", "es_high")
            ends = [formats.number(getattr(bounds[level], name), decimals) for name in names]
            row += [f"{ends[0]} to {ends[1]}", f"{ends[2]} to {ends[3]}"]
        elif bounds:
            row += [formats.MISSING] * 2
        errors = [last["var_error"], last["es_error"]] if simulated else []
        rows.append(
            row + [formats.number(error if 0 < error < math.inf else None, decimals) for error in errors]
        )
    return Table("At every level and horizon", columns, rows, note)


def side_by_side(
    current: Cases, methods: list[str], records: list[Record], unit: str, decimals: int
) -> Table:
    columns = [Column("Method", text=True)]
    for case in COLUMNS:
        columns += [
            Column(name, formats.unit_name(unit), group=formats.case(*case)) for name in ("VaR", "ES")
        ]
    record_of = f"Record at {formats.case(1, HIGH)}"
    columns += [Column(name, group=record_of) for name in ("Violations", "Expected", "FZ0 score", "Rank")]
    rows: list[Row] = []
    for place, method in enumerate(methods):
        row: list[str | Cell] = [Cell(f"{method} (headline)", "strong") if not place else method]
        for case in COLUMNS:
            days = current.get((method, *case))
            row += [
                formats.number(None if days is None else days[name].iat[-1], decimals)
                for name in ("var", "es")
            ]
        own = next(
            one for one in records if (one["method"], one["horizon"], one["level"]) == (method, 1, HIGH)
        )
        row += [formats.count(own["violations"]), formats.number(own["expected"], 1)]
        rows.append([*row, formats.number(own["fz0"], 4), formats.count(own["rank"])])
    return Table("Today's figures by each method", columns, rows, "A lower score is better.")


def by_origin(counts: dict[str, dict[float, Count]]) -> Table:
    columns = [Column("Forecasts", text=True), Column("Days")]
    for level in (LOW, HIGH):
        columns += [
            Column(name, group=f"{formats.case(1, level)} VaR") for name in ("Expected", "Actual", "p-value")
        ]
    rows: list[Row] = []
    for origin, name in _MADE.items():
        row: list[str | Cell] = [name, formats.count(counts[origin][HIGH].periods)]
        for level, (days, violations, _, p) in counts[origin].items():
            row += [formats.expected(days, level), Cell(formats.count(violations), "strong"), p_cell(p)]
        rows.append(row)
    note = (
        "A backfilled forecast was computed later, from the prices up to its day as they now stand. Only a "
        "forecast made on the day could have been acted on. The p-value is the two-sided binomial test's."
    )
    return Table("Made on the day, or backfilled", columns, rows, note)


def violations(scored: Cases, unit: str, decimals: int) -> Table:
    """Every day beyond the 95% VaR, newest first."""
    (method,) = methods_of(scored)
    low, high = scored[method, 1, LOW], scored[method, 1, HIGH]
    days = low[violated(low)][::-1]
    top = high.set_index("as_of").reindex(days["as_of"])
    rows: list[Row] = [
        [
            formats.day(date),
            Cell(formats.number(loss, decimals), "bad" if loss > var else ""),
            *(formats.number(value, decimals) for value in (lower, var, es)),
            Cell(_MADE[origin], "strong" if origin == "live" else "quiet"),
        ]
        for date, loss, lower, origin, var, es in zip(
            days["date"].dt.date,
            days["loss"],
            days["var"],
            days["origin"],
            top["var"],
            top["es"],
            strict=True,
        )
    ]
    names = ("Loss", "95% VaR", "99% VaR", "99% ES")
    columns = [Column("Date", text=True), *(Column(name, formats.unit_name(unit)) for name in names)]
    note = f"Each loss beyond the one-day 95% VaR of {method}. A box marks one beyond its 99% VaR too."
    return Table(
        "Latest violations", [*columns, Column("Forecast", text=True)], rows, note, "There are none."
    )


def provenance(origin: Provenance, unit: str) -> dict[str, Table]:
    sources: list[Row] = [
        [str(source), formats.day(first), formats.day(last), formats.count(closes)]
        for source, first, last, closes in origin.sources[["source", "first", "last", "closes"]].to_numpy()
    ]
    revised = origin.revisions.sort_values(["seen", "date"], ascending=False).head(_MOST_REVISIONS)
    revisions: list[Row] = [
        [formats.day(date), formats.day(seen), "dropped" if pd.isna(change) else formats.significant(change)]
        for date, seen, change in revised[["date", "seen", "change"]].to_numpy()
    ]
    count = len(origin.revisions)
    return {
        "sources": Table(
            "Sources",
            [Column("Source", text=True), Column("First close"), Column("Last close"), Column("Closes")],
            sources,
            empty="No close has been stored.",
        ),
        "revisions": Table(
            "Revised closes",
            [Column("Close of", text=True), Column("Revised on"), Column("Change", formats.unit_name(unit))],
            revisions,
            f"The latest {_MOST_REVISIONS} of {count:,}." if count > _MOST_REVISIONS else "",
            "No close has been revised.",
        ),
    }


def _direction(exposure: float, per_basis_point: bool) -> str:
    if per_basis_point:  # "long" would mislead: a long bond is short its yield
        return f"{'Gains' if exposure >= 0 else 'Loses'} per rise of 0.01"
    return "Long" if exposure >= 0 else "Short"


def breakdown(parts: Breakdown, unit: str, decimals: int) -> dict[str, Table]:
    def money(value: float) -> str:
        return formats.number(value, decimals)

    def share(value: float) -> str:
        return formats.number(100 * value / parts.es if 0 < parts.es < np.inf else None, 1)

    positions: list[Row] = [
        [
            Cell(held.name, link=f"../instruments/{held.id}.html"),
            _direction(held.exposure, held.per_basis_point),
            formats.number(held.exposure, 0 if float(held.exposure).is_integer() else 2),
            money(held.standalone_var),
            money(held.es_contribution),
            share(held.es_contribution),
        ]
        for held in parts.positions.itertuples()
    ]
    standalone, at = parts.positions["standalone_var"].sum(), formats.level(parts.level)
    total = ("Total", "", "", money(standalone), money(parts.es), share(parts.es))
    names = [Column(name, unit) for name in ("Exposure", f"Standalone {at} VaR", f"Contribution to {at} ES")]
    return {
        "positions": Table(
            "Positions",
            [Column("Instrument", text=True), Column("Held", text=True), *names, Column("Share of ES", "%")],
            [*positions, [Cell(text, "strong") for text in total]],
            "A negative contribution is a hedge. Standalone VaR is the position's risk by itself, over "
            "the days that all positions share, so it can differ from its instrument's own figure.",
        ),
        "aggregation": Table(
            "From the parts to the whole",
            [Column(f"One-day {at} VaR", text=True), Column(unit)],
            [
                ["Sum of standalone VaRs", money(standalone)],
                ["Less the diversification benefit", money(parts.diversification)],
                [Cell("The book's VaR", "strong"), Cell(money(parts.var), "strong")],
                [Cell("Longin's aggregation, to compare", "quiet"), Cell(money(parts.longin_var), "quiet")],
            ],
            "Longin's formula joins the standalone VaRs by the correlation of the positions' extreme losses.",
        ),
        "worst_days": Table(
            "Worst days",
            [Column("Date", text=True), Column("Loss", unit)],
            [[formats.day(row.date), money(row.loss)] for row in parts.worst_days.itertuples()],
            empty="These positions would not have lost on any day.",
        ),
        "worst_periods": Table(
            "Worst ten-day periods",
            [Column("Period", text=True), Column("Loss", unit)],
            [
                [f"{formats.day(row.first)} to {formats.day(row.last)}", money(row.loss)]
                for row in parts.worst_periods.itertuples()
            ],
            empty="These positions would not have lost in any ten days.",
        ),
    }
