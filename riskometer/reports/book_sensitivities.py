"""The Greeks, values of a basis point and profit charts that a book's report and its page share."""

from dataclasses import dataclass

from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.studies.book import BookStudy

_SHOWN_AT_ONCE = 4  # charts; with more underlyings than this, one chart has a menu of them all


@dataclass(frozen=True)
class Sensitivities:
    """What `book_sensitivities.html` draws. A table has no rows if the book holds nothing of its kind."""

    greeks: Table
    basis_points: Table
    charts: list[Chart]


def sensitivities(study: BookStudy, unit: str, decimals: int) -> Sensitivities:
    return Sensitivities(
        _greeks(study, unit, decimals), _basis_points(study, unit, decimals), _charts(study, unit)
    )


def _greeks(study: BookStudy, unit: str, decimals: int) -> Table:
    rows: list[Row] = [
        [name, *(formats.number(value, decimals) for value in values)]
        for name, *values in study.greeks.itertuples()
    ]
    return Table(
        "Greeks",
        [
            Column("Underlying", text=True),
            *(Column(name, unit) for name in ("Delta", "Gamma", "Vega", "Theta")),
        ],
        rows,
        "Delta is the amount of the underlying that has the same risk, with any of it that is held. "
        "Gamma is what delta gains on a rise of 1%. Vega is the profit on one point more of volatility, and "
        "theta that of a trading day.",
    )


def _basis_points(study: BookStudy, unit: str, decimals: int) -> Table:
    rows: list[Row] = []
    for currency, tenors in study.basis_points.groupby("currency")["value"]:
        rows += [[name, formats.number(value, decimals + 1)] for name, value in tenors.items()]
        rows.append(
            [
                Cell(text, "strong")
                for text in (f"All of {currency}", formats.number(tenors.sum(), decimals + 1))
            ]
        )
    return Table(
        "Value of a basis point",
        [Column("Par yield", text=True), Column("Profit", unit)],
        rows,
        "The profit on bonds and forwards if that yield alone rises by 0.01.",
    )


def _charts(study: BookStudy, unit: str) -> list[Chart]:
    """Return the charts of the profit against the move of each underlying that has options."""
    profiles = study.profiles
    caption = "Of all the positions in it, if it moves at once and implied volatility stays as it is."
    axes = Axis("Move in %"), Axis(unit, hover=",.0f")
    lines = {name: charts.line(profiles.index.to_numpy(), profiles[name].to_numpy()) for name in profiles}
    if len(lines) <= _SHOWN_AT_ONCE:
        return [
            charts.chart(f"Profit against the move of {name}", caption, [line], *axes)
            for name, line in lines.items()
        ]
    views = [line | {"meta": name} for name, line in lines.items()]
    return [charts.chart("Profit against the move of an underlying", caption, views, *axes)]
