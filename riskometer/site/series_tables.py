"""The tables that only the page of an instrument or a book has."""

import math

import numpy as np
import pandas as pd

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.backtest_tables import FZ0, p_cell
from riskometer.studies.cases import COLUMNS, HIGH, LOW, Cases, methods_of
from riskometer.studies.provenance import Action, Provenance
from riskometer.studies.scoring import SummaryRecord, ViolationCount

_ORIGINS = {"live": "On the day", "backfill": "Backfilled"}
# The database has them all. These keep the page of an old instrument short.
_MOST_REVISIONS = 50
_MOST_PAYOUTS = 20


def forecasts(cases: Cases, intervals: pd.DataFrame | None, scale: Scale) -> Table:
    """Return the last forecast of each case, with its interval and simulation error where there are any."""
    columns = [Column("Forecast", text=True), scale.column("VaR"), scale.column("ES")]
    interval_at = {} if intervals is None else {row.level: row for row in intervals.itertuples()}
    note = ""
    if interval_at:
        confidence = next(iter(interval_at.values())).confidence
        group = f"{formats.level(confidence)} confidence interval"
        columns += [Column("VaR", group=group), Column("ES", group=group)]
        note = "The interval reflects the error in estimating both the filter and the tail."
    is_simulated = any(days["var_error"][-1] > 0 for days in cases.values())
    if is_simulated:
        columns += [Column(name, group="Simulation's standard error") for name in ("VaR", "ES")]

    def between(low: float, high: float) -> str:
        return f"{formats.number(low, scale.decimals)} to {formats.number(high, scale.decimals)}"

    rows: list[Row] = []
    for (_, horizon, level), days in cases.items():
        status = days["status"][-1]
        row: list[str | Cell] = [formats.case(horizon, level) + ("" if status == "ok" else f" ({status})")]
        row += [scale.cell(days[name][-1], "strong") for name in ("var", "es")]
        if horizon == 1 and level in interval_at:
            interval = interval_at[level]
            row += [between(interval.var_low, interval.var_high), between(interval.es_low, interval.es_high)]
        elif interval_at:
            row += [formats.MISSING, formats.MISSING]
        if is_simulated:
            for error in (days["var_error"][-1], days["es_error"][-1]):
                row.append(formats.number(error if 0 < error < math.inf else None, scale.decimals))
        rows.append(row)
    return Table("At every level and horizon", columns, rows, note)


def side_by_side(current: Cases, methods: list[str], records: list[SummaryRecord], scale: Scale) -> Table:
    """Return today's figures and the track record of each method. The first method is the headline."""
    columns = [Column("Method", text=True)]
    for case in COLUMNS:
        columns += [scale.column(name, formats.case(*case)) for name in ("VaR", "ES")]
    group = f"Record at {formats.case(1, HIGH)}"
    columns += [Column(name, group=group) for name in ("Violations", "Expected", "FZ0 score", "Rank")]
    record_of = {(record["method"], record["horizon"], record["level"]): record for record in records}
    rows: list[Row] = []
    for method in methods:
        row: list[str | Cell] = [Cell(f"{method} (headline)", "strong") if method == methods[0] else method]
        for case in COLUMNS:
            days = current.get((method, *case))
            if days is None:
                row += [scale.cell(None)] * 2
            else:
                row += [scale.cell(days["var"][-1], status=days["status"][-1]), scale.cell(days["es"][-1])]
        record = record_of[method, 1, HIGH]
        row += [formats.count(record["violations"]), formats.number(record["expected"], 1)]
        row += [formats.number(record["fz0"], 4), formats.count(record["rank"])]
        rows.append(row)
    return Table("Today's figures by each method", columns, rows, FZ0)


def by_origin(counts: dict[str, dict[float, ViolationCount]], revised: int) -> Table:
    """Return the violations of live and of backfilled forecasts. `revised` live ones have been replaced."""
    columns = [Column("Forecasts", text=True), Column("Days")]
    for level in (LOW, HIGH):
        group = f"{formats.case(1, level)} VaR"
        columns += [Column(name, group=group) for name in ("Expected", "Actual", "p-value")]
    rows: list[Row] = []
    for origin, name in _ORIGINS.items():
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
    """Return every day whose loss exceeded the 95% VaR, newest first. `scored` is of one method."""
    (method,) = methods_of(scored)
    low, high = scored[method, 1, LOW], scored[method, 1, HIGH]
    in_low = np.flatnonzero(low.violated)[::-1]
    in_high = pd.Index(high["as_of"]).get_indexer(low["as_of"][in_low])
    # Plain lists are far quicker to format than arrays. A day that `high` lacks gets NaN.
    dates = np.asarray(low["date"][in_low], "M8[D]").tolist()
    at_low = [np.asarray(low[name][in_low]).tolist() for name in ("loss", "var", "origin", "status")]
    at_high = [np.append(high[name], np.nan)[in_high].tolist() for name in ("var", "es")]
    rows: list[Row] = [
        [
            formats.day(date),
            scale.cell(loss, "bad" if loss > high_var else ""),
            scale.cell(low_var, status=status),
            scale.cell(high_var),
            scale.cell(high_es),
            Cell(_ORIGINS[origin], "strong" if origin == "live" else "quiet"),
        ]
        for date, loss, low_var, origin, status, high_var, high_es in zip(
            dates, *at_low, *at_high, strict=True
        )
    ]
    columns = [
        Column("Date", text=True),
        *(scale.column(name) for name in ("Loss", "95% VaR", "99% VaR", "99% ES")),
        Column("Forecast", text=True),
    ]
    note = f"Each loss beyond the one-day 95% VaR of {method}. A box marks one beyond its 99% VaR too."
    return Table("Latest violations", columns, rows, note, "There are none.")


def provenance(origin: Provenance, unit: str) -> dict[str, Table]:
    """Return the tables that say where an instrument's closes came from, by their names in the template."""
    return {
        "sources": _sources(origin.sources),
        "revisions": _revisions(origin.revisions, unit),
        "actions": _actions(origin.actions),
    }


def _sources(spans: pd.DataFrame) -> Table:
    columns = [Column("Source", text=True), Column("First close"), Column("Last close"), Column("Closes")]
    rows: list[Row] = [
        [str(source), formats.day(first), formats.day(last), formats.count(closes)]
        for source, first, last, closes in spans.to_numpy()
    ]
    return Table("Sources", columns, rows, empty="No close has been stored.")


def _revisions(revisions: pd.DataFrame, unit: str) -> Table:
    columns = [
        Column("Close of", text=True),
        Column("Revised on"),
        Column("Change", formats.unit_name(unit)),
        Column("Reason", text=True),
    ]
    rows: list[Row] = []
    if len(revisions):
        latest = revisions.sort_values(["seen", "date"], ascending=False).head(_MOST_REVISIONS)
        latest = latest.reindex(columns=["date", "seen", "change", "reason"], fill_value="")
        for date, seen, change, reason in latest.to_numpy():
            size = "dropped" if pd.isna(change) else formats.significant(change)
            rows.append([formats.day(date), formats.day(seen), size, reason])
    note = f"The latest {_MOST_REVISIONS} of {len(revisions):,}." if len(revisions) > len(rows) else ""
    return Table("Revised closes", columns, rows, note, "No close has been revised.")


def _actions(actions: tuple[Action, ...]) -> Table:
    payouts = [action for action in actions if action.is_payout]
    hidden = set(payouts[:-_MOST_PAYOUTS])
    columns = [Column("Ex-date", text=True), Column("Action", text=True), Column("Source", text=True)]
    rows: list[Row] = [
        [formats.day(action.day), action.words, action.source]
        for action in reversed(actions)
        if action not in hidden
    ]
    note = f"Of {len(payouts):,} payouts, the latest {_MOST_PAYOUTS} are shown." if hidden else ""
    empty = "No split or payout is known, so the closes are used as they are."
    return Table("Splits and payouts", columns, rows, note, empty)
