"""The tables of a book's risk."""

import numpy as np

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.studies.book import Breakdown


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
