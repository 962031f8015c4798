"""Tables that only the page of an instrument or a book has."""

import math

import numpy as np
import pandas as pd

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.backtest_tables import FZ0, p_cell
from riskometer.studies.cases import COLUMNS, HIGH, LOW, Cases, methods_of, violated
from riskometer.studies.scoring import Count, Record

_MADE = {"live": "On the day", "backfill": "Backfilled"}


def forecasts(own: Cases, intervals: pd.DataFrame | None, scale: Scale) -> Table:
    """The last row of each case, which must all be of the same close."""
    columns = [
        Column("Forecast", text=True),
        Column("VaR", scale.name),
        Column("ES", scale.name),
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
        row += [scale.cell(last[name], "strong") for name in ("var", "es")]
        if bounds and horizon == 1 and level in bounds:
            names = ("var_low", "var_high", "es_low", "es_high")
            ends = [formats.number(getattr(bounds[level], name), scale.decimals) for name in names]
            row += [f"{ends[0]} to {ends[1]}", f"{ends[2]} to {ends[3]}"]
        elif bounds:
            row += [formats.MISSING] * 2
        errors = [last["var_error"], last["es_error"]] if simulated else []
        rows.append(
            row
            + [formats.number(error if 0 < error < math.inf else None, scale.decimals) for error in errors]
        )
    return Table("At every level and horizon", columns, rows, note)


def side_by_side(current: Cases, methods: list[str], records: list[Record], scale: Scale) -> Table:
    columns = [Column("Method", text=True)]
    for case in COLUMNS:
        columns += [Column(name, scale.name, group=formats.case(*case)) for name in ("VaR", "ES")]
    record_of = f"Record at {formats.case(1, HIGH)}"
    columns += [Column(name, group=record_of) for name in ("Violations", "Expected", "FZ0 score", "Rank")]
    rows: list[Row] = []
    for place, method in enumerate(methods):
        row: list[str | Cell] = [Cell(f"{method} (headline)", "strong") if not place else method]
        for case in COLUMNS:
            days = current.get((method, *case))
            var, es, status = (None, None, "ok") if days is None else days[["var", "es", "status"]].iloc[-1]
            row += [scale.cell(var, status=status), scale.cell(es)]
        own = next(
            one for one in records if (one["method"], one["horizon"], one["level"]) == (method, 1, HIGH)
        )
        row += [formats.count(own["violations"]), formats.number(own["expected"], 1)]
        rows.append([*row, formats.number(own["fz0"], 4), formats.count(own["rank"])])
    return Table("Today's figures by each method", columns, rows, FZ0)


def by_origin(counts: dict[str, dict[float, Count]], revised: int) -> Table:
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
    if revised:
        note += (
            f" Revisions have replaced {revised:,} of those made on the day, which count as first published."
        )
    return Table("Made on the day, or backfilled", columns, rows, note)


def violations(scored: Cases, scale: Scale) -> Table:
    """Every day beyond the 95% VaR, newest first."""
    (method,) = methods_of(scored)
    low, high = scored[method, 1, LOW], scored[method, 1, HIGH]
    days = np.flatnonzero(violated(low))[::-1]
    same = pd.Index(high["as_of"]).get_indexer(low["as_of"].array[days])
    rows: list[Row] = [
        [
            formats.day(date),
            scale.cell(loss, "bad" if loss > var else ""),
            scale.cell(lower, status=status),
            scale.cell(var),
            scale.cell(es),
            Cell(_MADE[origin], "strong" if origin == "live" else "quiet"),
        ]
        for date, loss, lower, origin, status, var, es in zip(
            low["date"].to_numpy()[days].astype("M8[D]").tolist(),
            *(np.asarray(low[name].array[days]).tolist() for name in ("loss", "var", "origin", "status")),
            *(np.append(high[name].to_numpy(), np.nan)[same].tolist() for name in ("var", "es")),
            strict=True,
        )
    ]
    names = ("Loss", "95% VaR", "99% VaR", "99% ES")
    columns = [Column("Date", text=True), *(Column(name, scale.name) for name in names)]
    note = f"Each loss beyond the one-day 95% VaR of {method}. A box marks one beyond its 99% VaR too."
    return Table(
        "Latest violations", [*columns, Column("Forecast", text=True)], rows, note, "There are none."
    )
