"""The words and tables of a book's morning report, which morning.html lays out on two pages.

The book's page, the archive and `riskometer book --html` all show it.
"""

import math
from dataclasses import dataclass

from riskometer.books.rules import HORIZON, RULES
from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Mark, Row, Table
from riskometer.studies.report import Record, Report
from riskometer.words import listed, plural

_LONGEST_CAUSE = 18  # characters of a name, so that three with their losses fit on a printed line
_WHOLE_MONEY_FROM = 100  # figures of this size need no decimals


def rule_breaches(report: Report) -> list[Record]:
    """Return the tests by which the book is in breach of the rule that binds it."""
    return [test for test in report["rules"] if test["rule"] == report["rule"] and test["breached"]]


def breach_text(report: Report) -> str:
    """Return the sentences on a breach of the book's rule, or "" if there is none."""
    tests = rule_breaches(report)
    if not tests:
        return ""
    rule = RULES[report["rule"]]
    values = listed(
        f"{_telling_apart(test['value'], rule.limit)}% of {rule.base} "
        f"by {_method_name(test['method'])}{_flag(test['status'])}"
        for test in tests
    )
    days = max(test["days_in_breach"] for test in tests)
    text = f"The {HORIZON}-day 99% VaR is {values}. The {rule.title} limit is {rule.limit:g}%."
    if days:
        text += f" This is day {days} of the breach."
    if rule.regime.days_to_cure and days > rule.regime.days_to_cure:
        text += f" It was not cured in {rule.regime.days_to_cure} business days, so the board must be told."
    return text


def overshootings_text(report: Report) -> str:
    """Return a sentence if the book has more overshootings than its rule lets pass unreported, or else ""."""
    most = RULES[report["rule"]].regime.most_overshootings if report["rule"] else None
    hypothetical, booked = report["violations"], report["booked_violations"]
    if most is None or max(hypothetical, booked) <= most:
        return ""
    on_booked = f", and {booked} on booked profit" if report["booked_days"] else ""
    return (
        f"{plural(hypothetical, 'violation')} of 99% VaR in {report['days']} days on hypothetical profit"
        f"{on_booked}. Under UCITS, more than {most} such overshootings must be reported."
    )


def limit_used(var: float, limit: float) -> str:
    """Return the share of a limit in whole percent, or with decimals if a breach would read as 100%."""
    use = 100 * var / limit
    return f"{_telling_apart(use, 100) if round(use) == 100 else formats.number(use, 0)}%"


def _telling_apart(value: float, limit: float) -> str:
    """Return a percentage with one decimal, or with more if it would otherwise read as its limit."""
    decimals = next((count for count in range(1, 6) if round(value, count) != limit), 1)
    return formats.number(value, decimals)


def _method_name(method: str) -> str:
    return "historical simulation" if method == "hs" else method


def _flag(status: str) -> str:
    return "" if status == "ok" else f" (flagged {status})"


def _status(status: str) -> Cell:
    return Cell(status, "quiet" if status in ("ok", "closed") else "amber")


@dataclass(frozen=True)
class MorningReport:
    """A report with what its template needs. With `links`, a position leads to its instrument's page."""

    report: Report
    links: bool = False

    @property
    def decimals(self) -> int:
        var = self.report["var"]
        return 0 if abs(var) >= _WHOLE_MONEY_FROM or not var else formats.decimals_for(var)

    def money(self, value: float | None) -> str:
        return formats.amount(value, self.report["currency"], self.decimals)

    def of_nav(self, value: float | None, decimals: int = 2) -> str:
        """Return an amount in words such as "1.25% of NAV", or "" without a NAV or a finite amount."""
        nav = self.report["nav"]
        if not nav or value is None or math.isinf(value):
            return ""
        return f"{formats.number(100 * value / nav, decimals)}% of NAV"

    @property
    def breaches(self) -> list[tuple[str, str]]:
        """Return the label and the text of each breach, the gravest first."""
        report = self.report
        notices = [("Rule breach", breach_text(report))]
        if report["limit"] is not None and report["var"] > report["limit"]:
            notices.append(("Limit breach", f"The book {self._over_limit(report['var'], report['limit'])}"))
        over = [part for part in report["sub_books"] if part["limit"] and part["var"] > part["limit"]]
        sentences = [f"{part['name']} {self._over_limit(part['var'], part['limit'])}" for part in over[:3]]
        if over[3:]:
            sentences.append(f"So are {plural(len(over[3:]), 'other')}.")
        notices.append(("Limit breach", " ".join(sentences)))
        notices.append(("Overshootings", overshootings_text(report)))
        return [notice for notice in notices if notice[1]]

    @property
    def rule_met(self) -> str:
        """Return the title of the book's rule if that was tested and is met, or else ""."""
        report = self.report
        is_tested = any(test["rule"] == report["rule"] for test in report["rules"])
        return RULES[report["rule"]].title if is_tested and not rule_breaches(report) else ""

    @property
    def limits(self) -> Table:
        """Return the book and its sub-books against their limits, with no rows if there is nothing to say."""
        report = self.report
        whole = {
            "name": "The book",
            "var": report["var"],
            "limit": report["limit"],
            "status": report["status"],
        }
        rows: list[Row] = []
        for part in [whole, *report["sub_books"]] if report["sub_books"] else []:
            use = part["var"] / part["limit"] if part["limit"] else math.nan
            rows.append(
                [
                    Cell(part["name"] or "Other", "strong" if part is whole else ""),
                    *self._amount_cells(part["var"]),
                    formats.number(part["limit"], self.decimals),
                    Cell(formats.number(100 * use, 0), "bad" if use > 1 else ""),
                    Cell("over limit", "red") if use > 1 else _status(part["status"]),
                ]
            )
        columns = [Column("Book", text=True), *self._amount_columns("VaR by itself")]
        columns += [Column("Limit", report["currency"]), Column("Used", "%"), Column("Status", text=True)]
        return Table("Limits", columns, rows)

    @property
    def rules(self) -> Table:
        """Return a row for each rule that could be tested, with the one that binds the book first."""
        report = self.report
        by_rule: dict[str, dict[str, Record]] = {}
        for test in sorted(report["rules"], key=lambda test: test["rule"] != report["rule"]):
            by_rule.setdefault(test["rule"], {})[test["method"]] = test
        methods = list(dict.fromkeys(test["method"] for test in report["rules"]))
        rows: list[Row] = []
        for name, tests in by_rule.items():
            rule, binds = RULES[name], name == report["rule"]
            is_over = any(test["breached"] for test in tests.values())
            result = Cell("Would be over" if is_over else "Would be within", "quiet")
            if binds:
                result = Cell("In breach", "red") if is_over else Cell("Within", "green")
            values = [self._rule_cell(tests.get(method), binds) for method in methods]
            rows.append(
                [Cell(rule.title, "strong" if binds else ""), result, *values, f"{rule.limit:g}", rule.base]
            )
        columns = [Column("Rule", text=True), Column("Result", text=True)]
        columns += [Column("Historical" if method == "hs" else method, "%") for method in methods]
        columns += [Column("Limit", "%"), Column("Of", text=True)]
        regimes = {RULES[name].title.rsplit(maxsplit=1)[0]: RULES[name].regime for name in by_rule}
        sources = " ".join(f"{law}: {regime.source}." for law, regime in regimes.items())
        spans = listed(f"{plural(regime.years, 'year')} for {law}" for law, regime in regimes.items())
        note = (
            f"{sources} The historical figure is simulated from single days, over {spans}. "
            "These figures support a firm's own process, and certify nothing."
        )
        return Table(f"Rules, on the {HORIZON}-day 99% VaR", columns, rows, note)

    @property
    def largest(self) -> Table:
        """Return the largest contributors to VaR, and one row for all the others."""
        report = self.report

        def contribution(amount: float) -> list[str]:
            share = 100 * amount / report["var"] if report["var"] > 0 else None
            return [formats.number(amount, self.decimals), formats.number(share, 1)]

        rows: list[Row] = []
        for position in report["largest"]:
            has_link = self.links and position["has_page"]
            link = f"../instruments/{formats.file_stem(position['id'])}.html" if has_link else ""
            exposure = formats.number(
                position["exposure"], 0 if abs(position["exposure"]) >= 1000 else self.decimals
            )
            rows.append(
                [
                    Cell(position["name"], link=link),
                    exposure + (" a bp" if position["per_basis_point"] else ""),
                    *contribution(position["var_contribution"]),
                    _status(position["status"]),
                ]
            )
        if others := report["positions"] - len(rows):
            rest = report["var"] - sum(position["var_contribution"] for position in report["largest"])
            rows.append([Cell(plural(others, "other"), "quiet"), "", *contribution(rest), ""])
        columns = [Column("Instrument", text=True), Column("Exposure", report["currency"])]
        columns += [
            Column("Adds to VaR", report["currency"]),
            Column("Share", "%"),
            Column("Status", text=True),
        ]
        return Table("Largest risks", columns, rows)

    @property
    def scenarios(self) -> Table:
        rows: list[Row] = [
            [
                Cell(scenario["name"], aside=_proxied(scenario["proxied_share"])),
                *self._amount_cells(scenario["loss"]),
            ]
            for scenario in self.report["scenarios"]
        ]
        columns = [Column("Scenario", text=True), *self._amount_columns("Loss")]
        return Table(
            "Worst scenarios", columns, rows, empty="The book's history covers none of the named crises."
        )

    @property
    def overshootings(self) -> Table:
        report = self.report
        losses = {"loss": "Hypothetical loss"}
        if report["booked_days"] is not None:
            losses["booked_loss"] = "Booked loss"
        rows: list[Row] = [
            [
                formats.day(day["date"]),
                formats.number(day["var"], self.decimals),
                *(self._loss_cell(day[name], day["var"]) for name in losses),
                self._causes(day),
            ]
            for day in report["overshootings"]
        ]
        columns = [Column(name, report["currency"]) for name in ("VaR", *losses.values())]
        columns = [Column("Date", text=True), *columns, Column("Largest losers", text=True)]
        return Table("Violations, which the rules call overshootings", columns, rows)

    def _over_limit(self, var: float, limit: float) -> str:
        return (
            f"is at {limit_used(var, limit)} of its limit, with a one-day 99% VaR of {self.money(var)} "
            f"against {self.money(limit)}."
        )

    def _amount_columns(self, label: str) -> list[Column]:
        """Return the heads of an amount in money and, if there is a NAV, as a share of that."""
        in_money = Column(label, self.report["currency"])
        return [in_money, Column("Of NAV", "%")] if self.report["nav"] else [in_money]

    def _amount_cells(self, amount: float) -> list[str]:
        nav = self.report["nav"]
        in_money = formats.number(amount, self.decimals)
        return [in_money, formats.number(100 * amount / nav)] if nav else [in_money]

    def _loss_cell(self, loss: float | None, var: float) -> Cell:
        return Cell(formats.number(loss, self.decimals), "bad" if loss is not None and loss > var else "")

    def _causes(self, day: Record) -> str:
        if day["loss"] <= day["var"] and day["loss"] < day["booked_loss"] / 2:
            return "Mostly beyond the positions: trades, fees or other marks"
        return "; ".join(
            f"{_short(name)}: {formats.number(loss, self.decimals)}" for name, loss in day["causes"]
        )

    @staticmethod
    def _rule_cell(test: Record | None, binds: bool) -> Cell:
        if test is None:
            return Cell(formats.MISSING)
        mark: Mark = "bad" if binds and test["breached"] else ""
        aside = "" if test["status"] == "ok" else test["status"]
        return Cell(_telling_apart(test["value"], test["limit"]), mark, aside=aside)


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_CAUSE else f"{name[: _LONGEST_CAUSE - 1].rstrip()}…"


def _proxied(share: float) -> str:
    return f"{max(share, 0.01):.0%} of the book is proxied" if share else ""
