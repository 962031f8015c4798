"""The tables of a book's risk, which its report and its page on the site share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Row, Table
from riskometer.studies.book import BookStudy
from riskometer.words import listed, plural

_LEADING_ROWS = 5  # of a table that is shown at once; the whole of it is a click away
_PROXIED_NAMED = 3  # as many as fit in a cell
_PROXIED_IN_HINT = 50  # as many as fit in a tooltip
_LINES_NAMED = 20  # of the rows that are left out for one reason
_OTHER = "Other"  # the positions that are in no sub-book


def book_tables(study: BookStudy, unit: str, decimals: int, links: bool = True) -> dict[str, Table]:
    """Return every table by name. With `links`, a position links to its instrument's page on the site."""
    tables = _BookTables(study, unit, decimals, links)
    scenarios = tables.scenarios()
    return {
        "largest": tables.largest(),
        "positions": tables.positions(),
        "sub_books": tables.sub_books(),
        "currencies": tables.currencies(),
        "aggregation": tables.aggregation(),
        "scenarios": scenarios,
        "worst_scenarios": replace(scenarios, caption="Worst scenarios", rows=scenarios.rows[:_LEADING_ROWS]),
        "worst_days": tables.worst_days(),
        "worst_periods": tables.worst_periods(),
        "rates": tables.rates(),
        "checks": tables.checks(),
        "totals": tables.totals(),
        "left_out": tables.left_out(),
    }


def limit_use(share: float) -> Cell:
    """Return a cell with the share of a limit that is used, in percent, marked if it is a breach."""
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
class _BookTables:
    """Makes each table, with money in `unit` and to the same number of decimals."""

    study: BookStudy
    unit: str
    decimals: int
    links: bool

    def largest(self) -> Table:
        """Return the largest contributors to VaR, and one row for all the others."""
        positions = self.study.positions
        shown = self.study.largest(_LEADING_ROWS)
        rows: list[Row] = [
            [
                self._name(row),
                _exposure(row.exposure) + (" a bp" if row.per_basis_point else ""),
                *self._contribution(row.var_contribution),
                _status(row.status),
            ]
            for row in shown.itertuples()
        ]
        if others := len(positions) - len(shown):
            rest = positions["var_contribution"].drop(shown.index).sum()
            rows.append([Cell(plural(others, "other"), "quiet"), "", *self._contribution(rest), ""])
        columns = [Column("Instrument", text=True), *self._in_money("Exposure", "Contribution to VaR")]
        return Table(
            "Largest contributors", [*columns, Column("Share", "%"), Column("Status", text=True)], rows
        )

    def positions(self) -> Table:
        """Return a row for every position, and their total."""
        study, money = self.study, self._money
        level = formats.level(study.level)
        rows: list[Row] = [
            [
                self._name(row),
                _direction(row.exposure, row.per_basis_point),
                _exposure(row.exposure),
                money(row.standalone_var),
                money(row.es_contribution),
                self._share(row.es_contribution, study.es),
                money(row.var_contribution),
                formats.number(100 * row.marginal_var, 2),
                formats.number(100 * row.share, 1),
                _status(row.status),
            ]
            for row in study.as_held.itertuples()
        ]
        total = ["Total", "", "", money(study.positions["standalone_var"].sum()), money(study.es)]
        total += [self._share(study.es, study.es), money(study.var), "", "", ""]
        columns = [
            Column("Instrument", text=True),
            Column("Held", text=True),
            *self._in_money("Exposure", f"Standalone {level} VaR", f"Contribution to {level} ES"),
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
        """Return each sub-book's risk by itself and within the book."""
        rows: list[Row] = [
            [
                row.Index or _OTHER,
                *map(self._money, (row.var, row.es, row.limit)),
                limit_use(row.var / row.limit),
                *map(self._money, (row.var_contribution, row.es_contribution)),
                Cell("over limit", "red") if row.var > row.limit else _status(row.status),
            ]
            for row in self.study.sub_books.itertuples()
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
        """Return the risk by currency, with no rows for a book that is all in its own."""
        rows: list[Row] = [
            [row.Index, _exposure(row.exposure), *map(self._money, (row.var_contribution, row.rate_var))]
            for row in self.study.currencies.itertuples()
        ]
        return Table(
            "Currencies",
            [
                Column("Held in", text=True),
                *self._in_money("Exposure", "Contribution to VaR", "Of which the rate"),
            ],
            rows if self.study.has_foreign_currency else [],
            "The last column is the part that is due to the exchange rate, and not to the local prices.",
        )

    def aggregation(self) -> Table:
        """Return the steps from the standalone VaRs to the book's."""
        study, money = self.study, self._money
        return Table(
            "From the parts to the whole",
            [Column(f"One-day {formats.level(study.level)} VaR", text=True), Column(self.unit)],
            [
                ["Sum of standalone VaRs", money(study.positions["standalone_var"].sum())],
                ["Less the diversification benefit", money(study.diversification)],
                [Cell("The book's VaR", "strong"), Cell(money(study.var), "strong")],
                [Cell("Longin's aggregation, to compare", "quiet"), Cell(money(study.longin_var), "quiet")],
            ],
            "Longin's formula joins the standalone VaRs by the correlation of the positions' extreme losses.",
        )

    def scenarios(self) -> Table:
        """Return the user's own scenarios, and then the crises from the worst down."""
        scenarios = sorted(
            self.study.scenarios.itertuples(), key=lambda row: (pd.notna(row.first), -row.loss)
        )
        rows: list[Row] = [
            [
                row.name,
                "Your shocks"
                if pd.isna(row.first)
                else f"{formats.day(row.first)} to {formats.day(row.last)}",
                self._money(row.loss),
                _proxied(row.proxied, row.proxied_share),
            ]
            for row in scenarios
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
            [[formats.day(row.date), self._money(row.loss)] for row in self.study.worst_days.itertuples()],
            empty="These positions would not have lost on any day.",
        )

    def worst_periods(self) -> Table:
        return Table(
            "Worst ten-day periods",
            [Column("Period", text=True), *self._in_money("Loss")],
            [
                [f"{formats.day(row.first)} to {formats.day(row.last)}", self._money(row.loss)]
                for row in self.study.worst_periods.itertuples()
            ],
            empty="These positions would not have lost in any ten days.",
        )

    def rates(self) -> Table:
        """Return the exchange rates that convert the positions."""
        rows: list[Row] = [
            [
                Cell(row.id, link=f"../instruments/{formats.file_stem(row.id)}.html" if self.links else ""),
                formats.number(row.close, 4),
                "No close" if pd.isna(row.date) else formats.day(row.date),
            ]
            for row in self.study.rates.itertuples()
        ]
        return Table(
            "Exchange rates", [Column("Pair", text=True), Column("Close"), Column("On", text=True)], rows
        )

    def checks(self) -> Table:
        """Return each row of the positions files beside its value at the close, any disagreement first."""
        checks = self.study.reconciliation.checks if self.study.reconciliation else ()
        rows: list[Row] = [
            [
                check.row.instrument,
                check.row.place,
                check.row.asset,
                "" if check.row.quantity is None else _exposure(check.row.quantity),
                *("" if math.isnan(size) else _exposure(size) for size in (check.stated, check.at_close)),
                _exposure(check.exposure),
                Cell(check.verdict, "amber" if check.verdict == "differs" else "quiet"),
            ]
            for check in sorted(checks, key=lambda check: check.verdict != "differs")
        ]
        columns = [Column(label, text=True) for label in ("Instrument", "Row", "Asset")]
        columns += [Column("Quantity"), *self._in_money("By the file", "At the close", "Used")]
        return Table("The file against the closes", [*columns, Column("Check", text=True)], rows)

    def totals(self) -> Table:
        """Return each total that the files state, beside the sum of its rows."""
        totals = self.study.reconciliation.reading.totals if self.study.reconciliation else ()
        rows: list[Row] = [
            [
                f"{total.file}, line {total.line}",
                *map(_exposure, (total.stated, total.computed)),
                Cell("agrees", "quiet") if total.agrees else Cell("differs", "amber"),
            ]
            for total in totals
        ]
        columns = [Column("Row", text=True), Column("Stated"), Column("Sum of the rows")]
        return Table("The file's totals", [*columns, Column("Check", text=True)], rows)

    def left_out(self) -> Table:
        """Return the lines that are no positions. Their text is not shown, since it may name an account."""
        left_out = self.study.reconciliation.reading.left_out if self.study.reconciliation else ()
        lines: dict[tuple[str, str], list[str]] = {}
        for row in left_out:
            lines.setdefault((row.file, row.reason), []).append(str(row.line))
        rows: list[Row] = [[*key, listed(numbers, _LINES_NAMED)] for key, numbers in lines.items()]
        return Table("Rows left out", [Column(label, text=True) for label in ("File", "As", "Lines")], rows)

    def _name(self, row: Any) -> Cell:
        return Cell(
            row.name,
            link=f"../instruments/{formats.file_stem(row.id)}.html" if self.links and row.has_page else "",
        )

    def _in_money(self, *labels: str, group: str = "") -> list[Column]:
        return [Column(label, self.unit, group=group) for label in labels]

    def _money(self, value: float) -> str:
        return formats.number(value, self.decimals)

    def _contribution(self, contribution: float) -> list[str]:
        """Return the cells for a contribution to VaR in money and in percent."""
        return [self._money(contribution), self._share(contribution, self.study.var)]

    @staticmethod
    def _share(part: float, whole: float) -> str:
        return formats.number(100 * part / whole if 0 < whole < math.inf else None, 1)


def _proxied(names: tuple[str, ...], share: float) -> str | Cell:
    """Return a cell that names the positions that are proxied in a scenario, and their share."""
    if not names:
        return ""
    size = f"{share:.0%}" if share >= 0.01 else "under 1%"
    return Cell(
        f"{listed(names, _PROXIED_NAMED)}: {size} of the gross",
        hint=", ".join(names[:_PROXIED_IN_HINT]),
    )
