"""A book's morning report, as a record that JSON can hold.

It is part of the day's summary, so the archive keeps it, and the rules of summary_row.py for old records
apply. Money is in the book's currency, and VaR and ES are for one day at 99% unless a name says otherwise.
"""

from typing import Any, TypedDict

import pandas as pd

from riskometer.backtesting.traffic_light import WINDOW, zones
from riskometer.display.records import json_value
from riskometer.studies.book import BookStudy
from riskometer.studies.cases import LONG

Record = dict[str, Any]

_LARGEST = 5  # positions
_SCENARIOS = 6  # the user's own and the worst crises share these rows
_MOST_LISTED = 40  # sub-books and doubts; a large book's page has the rest, which would swell every edition


class Report(TypedDict):
    as_of: str
    method: str
    currency: str
    status: str
    var: float
    es: float | None  # None if infinite
    ten_day_var: float | None
    ten_day_status: str | None
    stressed_var: float | None
    limit: float | None
    nav: float | None
    is_nav_stated: bool
    gross: float
    net: float
    benchmark: Record | None  # name, var, difference_var
    rule: str
    rules: list[Record]  # the fields of RuleTest
    sub_books: list[Record]  # name, var, limit, status; the fullest use of a limit first
    change: Record | None  # since, before, market, trades
    last: Record | None  # date, loss, var
    positions: int
    largest: list[Record]  # id, name, has_page, exposure, per_basis_point, var_contribution, status
    scenarios: list[Record]  # name, loss, proxied_share
    days: int
    backfilled_days: int
    violations: int
    light: str | None
    booked_violations: int
    booked_light: str | None
    booked_days: int | None
    booked_to: str | None
    overshootings: list[Record]  # the fields of Overshooting
    second_opinion: str
    left_out: str
    doubts: list[str]


def report_of(study: BookStudy, figures: pd.DataFrame) -> Report:
    """Return the report on a study that has its history. `figures` are the day's, the headline's first."""
    first = figures.iloc[0]
    at_level = figures[(figures["method"] == first["method"]) & (figures["level"] == study.level)]
    var, status = (at_level.set_index("horizon")[name] for name in ("var", "status"))
    fund, record = study.fund, study.record
    assert fund is not None and record is not None
    violations = sum(day.loss > day.var for day in record.overshootings)
    booked = sum(day.booked_loss > day.var for day in record.overshootings)
    booked_zone = zones(study.level)[booked]
    largest = study.largest(_LARGEST)
    report = Report(
        as_of=first["as_of"],
        method=first["method"],
        currency=study.currency,
        status=status.get(1, study.status if len(study.figures) else "ok"),
        var=study.var,
        es=study.es,
        ten_day_var=var.get(LONG),
        ten_day_status=status.get(LONG),
        stressed_var=study.stressed.var if study.stressed else None,
        limit=study.limit,
        nav=fund.nav,
        is_nav_stated=fund.is_nav_stated,
        gross=fund.gross,
        net=fund.net,
        benchmark=fund.benchmark._asdict() if fund.benchmark else None,
        rule=fund.rule,
        rules=[test._asdict() for test in fund.tests],
        sub_books=_sub_books(study.sub_books),
        change=study.change._asdict() if study.change else None,
        last=record.last,
        positions=len(study.positions),
        largest=largest[
            ["id", "name", "has_page", "exposure", "per_basis_point", "var_contribution", "status"]
        ].to_dict("records"),
        scenarios=_scenarios(study.scenarios),
        days=record.days,
        backfilled_days=record.backfilled_days,
        violations=violations,
        light=zones(study.level)[violations] if record.days == WINDOW else None,
        booked_violations=booked,
        # Days that are lacking could only add to the count, so they do not keep a warning light from showing.
        booked_light=booked_zone if record.booked_days == WINDOW or booked_zone != "green" else None,
        booked_days=record.booked_days,
        booked_to=json_value(record.booked_to),
        overshootings=[day._asdict() for day in record.overshootings],
        second_opinion=study.second_opinion,
        left_out=study.left_out,
        doubts=_doubts(study, record.notes),
    )
    plain: Report = _for_json(report)
    return plain


def _sub_books(table: pd.DataFrame) -> list[Record]:
    """Return the sub-books by their use of their limits, and then by VaR. None in breach is left out."""
    if table.empty:
        return []
    table = table[(table["var"] != 0) | table["limit"].notna()].rename_axis("name").reset_index()
    table = table.assign(use=table["var"] / table["limit"]).sort_values(["use", "var"], ascending=False)
    count = max(_MOST_LISTED, int((table["use"] > 1).sum()))
    return list(table[["name", "var", "limit", "status"]].head(count).to_dict("records"))


def _scenarios(table: pd.DataFrame) -> list[Record]:
    """Return the worst of the user's own scenarios and the worst crises, which get half of the rows each."""
    if table.empty:
        return []
    table = table.sort_values("loss", ascending=False, kind="stable")
    is_crisis = table["first"].notna()
    shocks = table[~is_crisis].head(max(_SCENARIOS // 2, _SCENARIOS - int(is_crisis.sum())))
    shown = pd.concat([shocks, table[is_crisis]]).head(_SCENARIOS)
    return list(shown[["name", "loss", "proxied_share"]].to_dict("records"))


def _doubts(study: BookStudy, of_record: list[str]) -> list[str]:
    """Return the doubts about the data. The flags of the largest positions come before the lesser notes."""
    doubts = list(study.old_file)
    checks = study.reconciliation
    if checks and (checks.count("differs") or checks.reading.total_agrees is False):
        doubts.append("The positions file disagrees with its own sums or with the closes.")
    doubts += [*of_record, *study.flags[:_LARGEST], *study.notes, *study.flags[_LARGEST:]]
    if len(doubts) <= _MOST_LISTED:
        return doubts
    return [*doubts[:_MOST_LISTED], f"There are {len(doubts) - _MOST_LISTED:,} more like these."]


def _for_json(value: Any) -> Any:
    """Return nested records with built-in values, and with None for a figure that is missing or infinite."""
    if isinstance(value, dict):
        return {name: _for_json(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(part) for part in value]
    return json_value(value)
