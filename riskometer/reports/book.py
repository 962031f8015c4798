"""The report on a book, and what a notebook shows of it."""

from html import escape

import numpy as np

from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart
from riskometer.display.render import standalone
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.book_sensitivities import sensitivities
from riskometer.reports.book_tables import book_tables, limit_use
from riskometer.reports.morning import MorningReport
from riskometer.studies.book import BookStudy
from riskometer.studies.report import report_of
from riskometer.words import listed

_CHARTED = 15  # positions; more names would not fit under a chart on a phone


def render(study: BookStudy) -> str:
    """Return the report as one self-contained page of HTML."""
    decimals = _decimals(study)
    return standalone(
        "book_report.html",
        title=study.title,
        study=study,
        decimals=decimals,
        meaning=study.status_meaning,
        morning=MorningReport(report_of(study, study.figures)),
        book=book_tables(study, study.currency, decimals, links=False),
        sensitivities=sensitivities(study, study.currency, decimals),
        forecasts=_forecasts(study),
        comparison=_comparison(study) if study.before_trades else None,
        chart=contributions_chart(study),
    )


def summary(study: BookStudy) -> list[Table | str]:
    """Return the tables and flags that a notebook shows."""
    tables = book_tables(study, study.currency, _decimals(study), links=False)
    shown = [tables[name] for name in ("largest", "sub_books", "currencies", "worst_scenarios")]
    return [
        _forecasts(study),
        *study.old_file,
        *study.flags[:_CHARTED],
        *(table for table in shown if table.rows),
    ]


def contributions_chart(study: BookStudy) -> Chart:
    """Return a chart of the largest contributions to VaR, beside their standalone figures."""
    shown = study.largest(_CHARTED)
    slots = np.arange(len(shown))
    traces = [
        charts.bars(slots, shown["var_contribution"].to_numpy(), "Contribution"),
        charts.points(
            slots, shown["standalone_var"].to_numpy(), "Standalone", "amber", symbol="diamond", size=8
        ),
    ]
    ticks = {
        "tickmode": "array",
        "tickangle": -45,  # Slanted the other way, the last name runs off a narrow chart and is dropped.
        "tickvals": slots.tolist(),
        "ticktext": [escape(name) for name in shown["id"]],
    }
    scope = (
        "The bars add up to the book's VaR."
        if len(shown) == len(study.positions)
        else f"The {len(shown)} largest of {len(study.positions):,}."
    )
    chart = charts.chart(
        f"One-day {formats.level(study.level)} VaR by position",
        f"{scope} The gap to a diamond is what the rest of the book offsets.",
        traces,
        Axis(),
        Axis(study.currency, hover=",.0f"),
    )
    chart.figure["layout"]["xaxis"] |= ticks
    return chart


def _decimals(study: BookStudy) -> int:
    return formats.decimals_for(study.var) if study.var else 0


def _forecasts(study: BookStudy) -> Table:
    """Return the table of VaR and ES by method, horizon and level."""
    decimals = _decimals(study)
    rows: list[Row] = [
        [
            row.method,
            formats.count(row.horizon),
            formats.level(row.level),
            *(formats.number(value, decimals) for value in (row.var, row.es)),
            Cell(row.status, "quiet" if row.status == "ok" else "amber"),
        ]
        for row in study.figures.itertuples()
    ]
    columns = [Column("Method", text=True), Column("Days"), Column("Level")]
    columns += [Column("VaR", study.currency), Column("ES", study.currency), Column("Status", text=True)]
    return Table(f"From the close of {formats.day(study.figures['as_of'].iat[0])}", columns, rows)


def _comparison(study: BookStudy) -> Table:
    """Return the table of the figures before and after the trades."""
    decimals = _decimals(study)
    rows: list[Row] = [
        [name, *(formats.number(value, decimals) for value in figures), limit_use(before), limit_use(after)]
        for name, *figures, before, after in study.comparison.itertuples(index=False)
    ]
    groups = (("One-day 99% VaR", study.currency), ("One-day 99% ES", study.currency), ("Limit used", "%"))
    columns = [Column(side, unit, group=group) for group, unit in groups for side in ("Before", "After")]
    trades = listed(f"{name} {formats.signed(amount, 0)}" for name, amount in study.trades.items())
    return Table(
        f"Trade: {trades}",
        [Column("Book", text=True), *columns],
        rows,
        "The rest of this report is after the trade.",
    )
