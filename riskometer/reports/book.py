"""The report on a book, and what a notebook shows of it."""

from html import escape

import numpy as np

from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart
from riskometer.display.render import standalone
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.reports.book_tables import breakdown, limit_use
from riskometer.studies.book import Breakdown
from riskometer.studies.book_request import BookStudy
from riskometer.studies.terms import MEANINGS

_CHARTED = 15


def render(study: BookStudy) -> str:
    parts, unit, decimals = study.breakdown, study.unit, _decimals(study)
    return standalone(
        "book_report.html",
        title=study.title,
        study=study,
        decimals=decimals,
        meaning=MEANINGS.get(study.status, ""),
        book=breakdown(parts, unit, decimals, links=False),
        forecasts=_forecasts(study),
        comparison=_comparison(study) if study.before else None,
        chart=contributions_chart(parts, unit),
    )


def summary(study: BookStudy) -> list[Table | str]:
    tables = breakdown(study.breakdown, study.unit, _decimals(study), links=False)
    shown = [tables[name] for name in ("largest", "sub_books", "currencies", "worst_scenarios")]
    return [_forecasts(study), *study.breakdown.flags[:_CHARTED], *(table for table in shown if table.rows)]


def contributions_chart(parts: Breakdown, unit: str) -> Chart:
    held = parts.positions
    shown = held.loc[held["var_contribution"].abs().nlargest(_CHARTED).index.sort_values()]
    places = np.arange(len(shown))
    traces = [
        charts.bars(places, shown["var_contribution"].to_numpy(), "Contribution"),
        charts.points(
            places, shown["standalone_var"].to_numpy(), "Standalone", "amber", symbol="diamond", size=8
        ),
    ]
    named = {
        "tickmode": "array",
        "tickangle": -45,  # Slanted the other way, the last name runs off a narrow chart and is dropped.
        "tickvals": places.tolist(),
        "ticktext": [escape(name) for name in shown["id"]],
    }
    scope = (
        "The bars add up to the book's VaR."
        if len(shown) == len(held)
        else f"The {len(shown)} largest of {len(held):,}."
    )
    chart = charts.chart(
        f"One-day {formats.level(parts.level)} VaR by position",
        f"{scope} The gap to a diamond is what the rest of the book offsets.",
        traces,
        Axis(),
        Axis(unit, hover=",.0f"),
    )
    chart.figure["layout"]["xaxis"] |= named
    return chart


def _decimals(study: BookStudy) -> int:
    return formats.decimals_for(study.breakdown.var) if study.breakdown.var else 0


def _forecasts(study: BookStudy) -> Table:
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
    columns += [Column("VaR", study.unit), Column("ES", study.unit), Column("Status", text=True)]
    return Table(f"From the close of {formats.day(study.figures['as_of'].iat[0])}", columns, rows)


def _comparison(study: BookStudy) -> Table:
    decimals = _decimals(study)
    rows: list[Row] = [
        [name, *(formats.number(value, decimals) for value in figures), limit_use(before), limit_use(after)]
        for name, *figures, before, after in study.comparison.itertuples(index=False)
    ]
    groups = (("One-day 99% VaR", study.unit), ("One-day 99% ES", study.unit), ("Limit used", "%"))
    columns = [Column(side, unit, group=group) for group, unit in groups for side in ("Before", "After")]
    trades = formats.listed(f"{name} {formats.signed(amount, 0)}" for name, amount in study.trades.items())
    return Table(
        f"Trade: {trades}",
        [Column("Book", text=True), *columns],
        rows,
        "The rest of this report is after the trade.",
    )
