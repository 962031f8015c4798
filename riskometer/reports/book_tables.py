"""The tables of a book's risk."""

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.studies.book import Breakdown

_LARGEST = 5
_WORST_SCENARIOS = 5
_PROXIED_NAMED = 3
OTHER = "Other"  # the positions that are in no sub-book


def breakdown(parts: Breakdown, unit: str, decimals: int, links: bool = True) -> dict[str, Table]:
    tables = _Tables(parts, unit, decimals, links)
    scenarios = tables.scenarios()
    return {
        "largest": tables.largest(),
        "positions": tables.positions(),
        "sub_books": tables.sub_books(),
        "currencies": tables.currencies(),
        "aggregation": tables.aggregation(),
        "scenarios": scenarios,
        "worst_scenarios": replace(
            scenarios, caption="Worst scenarios", rows=scenarios.rows[:_WORST_SCENARIOS]
        ),
        "worst_days": tables.worst_days(),
        "worst_periods": tables.worst_periods(),
    }


def limit_use(share: float) -> Cell:
    return Cell(formats.number(100 * share, 0), "bad" if share > 1 else "")


def _direction(exposure: float, per_basis_point: bool) -> str:
    if per_basis_point:  # "long" would mislead: a long bond is short its yield
        return f"{'Gains' if exposure >= 0 else 'Loses'} per rise of 0.01"
    return "Long" if exposure >= 0 else "Short"


def _status(status: str) -> Cell:
    return Cell(status, "quiet" if status in ("ok", "closed") else "amber")


def _exposure(amount: float) -> str:
    return formats.number(amount, 0 if abs(amount) >= 1000 or float(amount).is_integer() else 2)


@dataclass(frozen=True)
class _Tables:
    parts: Breakdown
    unit: str
    decimals: int
    links: bool

    def largest(self) -> Table:
        held = self.parts.positions
        # A hedge that takes much risk off matters as much as a position that adds it.
        shown = held.loc[held["var_contribution"].abs().nlargest(_LARGEST).index.sort_values()]
        rows: list[Row] = [
            [
                self._name(row),
                _exposure(row.exposure) + " a bp" * row.per_basis_point,
                *self._part(row.var_contribution),
                _status(row.status),
            ]
            for row in shown.itertuples()
        ]
        if others := len(held) - len(shown):
            rest = held["var_contribution"].drop(shown.index).sum()
            rows.append([Cell(formats.plural(others, "other"), "quiet"), "", *self._part(rest), ""])
        columns = [Column("Instrument", text=True), *self._in_money("Exposure", "Contribution to VaR")]
        return Table(
            "Largest contributors", [*columns, Column("Share", "%"), Column("Status", text=True)], rows
        )

    def positions(self) -> Table:
        parts, money, at = self.parts, self._money, formats.level(self.parts.level)
        rows: list[Row] = [
            [
                self._name(held),
                _direction(held.exposure, held.per_basis_point),
                _exposure(held.exposure),
                money(held.standalone_var),
                money(held.es_contribution),
                self._share(held.es_contribution, parts.es),
                money(held.var_contribution),
                formats.number(100 * held.marginal_var, 2),
                formats.number(100 * held.share, 1),
                _status(held.status),
            ]
            for held in parts.positions.itertuples()
        ]
        total = ["Total", "", "", money(parts.positions["standalone_var"].sum()), money(parts.es)]
        total += [self._share(parts.es, parts.es), money(parts.var), "", "", ""]
        columns = [
            Column("Instrument", text=True),
            Column("Held", text=True),
            *self._in_money("Exposure", f"Standalone {at} VaR", f"Contribution to {at} ES"),
            Column("Share of ES", "%"),
            *self._in_money("Contribution to VaR"),
            Column("Marginal VaR", "per 100"),
            Column("Share of gross", "%"),
            Column("Status", text=True),
        ]
        return Table(
            "Positions",
            columns,
            [*rows, [Cell(text, "strong") for text in total]],
            "A negative contribution is a hedge. Standalone VaR is the position's risk by itself. "
            "Marginal VaR is what the book's VaR gains for each 100 added to the exposure.",
        )

    def sub_books(self) -> Table:
        rows: list[Row] = [
            [
                row.Index or OTHER,
                *map(self._money, (row.var, row.es, row.limit)),
                limit_use(row.var / row.limit),
                *map(self._money, (row.var_contribution, row.es_contribution)),
                _status(row.status),
            ]
            for row in self.parts.sub_books.itertuples()
        ]
        columns = [
            Column("Sub-book", text=True),
            *self._in_money("VaR", "ES", "Limit", group="By itself"),
            Column("Used", "%", group="By itself"),
            *self._in_money("VaR", "ES", group="Contribution to the book"),
            Column("Status", text=True),
        ]
        return Table("Sub-books", columns, rows)

    def currencies(self) -> Table:
        table = self.parts.currencies
        rows: list[Row] = [
            [row.Index, _exposure(row.exposure), *map(self._money, (row.var_contribution, row.rate_var))]
            for row in table.itertuples()
            if list(table.index) != [self.unit.upper()]
        ]
        return Table(
            "Currencies",
            [
                Column("Held in", text=True),
                *self._in_money("Exposure", "Contribution to VaR", "Of which the rate"),
            ],
            rows,
            "The last column is the part that is due to the exchange rate, and not to the local prices.",
        )

    def aggregation(self) -> Table:
        parts, money = self.parts, self._money
        return Table(
            "From the parts to the whole",
            [Column(f"One-day {formats.level(parts.level)} VaR", text=True), Column(self.unit)],
            [
                ["Sum of standalone VaRs", money(parts.positions["standalone_var"].sum())],
                ["Less the diversification benefit", money(parts.diversification)],
                [Cell("The book's VaR", "strong"), Cell(money(parts.var), "strong")],
                [Cell("Longin's aggregation, to compare", "quiet"), Cell(money(parts.longin_var), "quiet")],
            ],
            "Longin's formula joins the standalone VaRs by the correlation of the positions' extreme losses.",
        )

    def scenarios(self) -> Table:
        """The user's own first, then the worst."""
        found = sorted(self.parts.scenarios.itertuples(), key=lambda row: (pd.notna(row.first), -row.loss))
        rows: list[Row] = [
            [
                row.name,
                "Your shocks"
                if pd.isna(row.first)
                else f"{formats.day(row.first)} to {formats.day(row.last)}",
                self._money(row.loss),
                _proxied(row.proxied, row.proxied_share),
            ]
            for row in found
        ]
        return Table(
            "All scenarios",
            [
                Column("Scenario", text=True),
                Column("Period", text=True),
                *self._in_money("Loss"),
                Column("Proxied", text=True),
            ],
            rows,
            "A negative loss is a gain. A proxied position has no closes of its own for the scenario.",
            "The book's history covers none of the named crises.",
        )

    def worst_days(self) -> Table:
        return Table(
            "Worst days",
            [Column("Date", text=True), *self._in_money("Loss")],
            [[formats.day(row.date), self._money(row.loss)] for row in self.parts.worst_days.itertuples()],
            empty="These positions would not have lost on any day.",
        )

    def worst_periods(self) -> Table:
        return Table(
            "Worst ten-day periods",
            [Column("Period", text=True), *self._in_money("Loss")],
            [
                [f"{formats.day(row.first)} to {formats.day(row.last)}", self._money(row.loss)]
                for row in self.parts.worst_periods.itertuples()
            ],
            empty="These positions would not have lost in any ten days.",
        )

    def _name(self, held: Any) -> Cell:
        return Cell(held.name, link=f"../instruments/{held.id}.html" if self.links and held.has_page else "")

    def _in_money(self, *labels: str, group: str = "") -> list[Column]:
        return [Column(label, self.unit, group=group) for label in labels]

    def _money(self, value: float) -> str:
        return formats.number(value, self.decimals)

    def _part(self, contribution: float) -> list[str]:
        return [self._money(contribution), self._share(contribution, self.parts.var)]

    @staticmethod
    def _share(part: float, whole: float) -> str:
        return formats.number(100 * part / whole if 0 < whole < math.inf else None, 1)


def _proxied(names: tuple[str, ...], share: float) -> str | Cell:
    if not names:
        return ""
    size = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return Cell(f"{formats.listed(names, _PROXIED_NAMED)}: {size} of the gross", hint=", ".join(names[:50]))
