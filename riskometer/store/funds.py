"""Each book's net asset value by date, and its tests against the rule that binds it."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.store.database import iso_days


def save_fund_day(
    db: Database,
    book: str,
    as_of: pd.Timestamp,
    nav: float | None,
    tests: Iterable[tuple[str, str, float, float]],
) -> None:
    """Store a day's NAV and tests, each a rule, a method, a value and a limit, in place of earlier ones."""
    key = [book, *iso_days([as_of])]
    with db.atomic():
        for table in ("navs", "rule_tests"):
            db.execute(f"DELETE FROM {table} WHERE book = ? AND as_of = ?", key)
        if nav is not None:
            db.execute("INSERT INTO navs VALUES (?, ?, ?)", [*key, nav])
        for test in tests:
            db.execute("INSERT INTO rule_tests VALUES (?, ?, ?, ?, ?, ?)", [*key, *test])


class FundRecord(NamedTuple):
    """What is stored of a book as a fund. Days are ISO text."""

    navs: dict[str, float]
    breaches: list[tuple[str, str, bool]]  # a rule, a day, and whether any method was over; the newest first

    def nav(self, as_of: pd.Timestamp) -> float | None:
        """Return the NAV that was stored for that close, or None."""
        return self.navs.get(iso_days([as_of])[0])

    def breached_since(self, rule: str, as_of: pd.Timestamp) -> pd.Timestamp:
        """Return the first close of the run of breaches on record that leads up to `as_of`, or else `as_of`.

        A day is in breach if any method is over the limit, so one method may take over from another.
        """
        first = as_of
        (today,) = iso_days([as_of])
        for tested_rule, day, is_breach in self.breaches:
            if tested_rule == rule and day < today:
                if not is_breach:
                    break
                first = pd.Timestamp(day)
        return first


def load_fund_record(db: Database, book: str) -> FundRecord:
    navs = db.execute("SELECT as_of, nav FROM navs WHERE book = ?", [book]).fetchall()
    sql = """
        SELECT rule, as_of, MAX(value > "limit") FROM rule_tests
        WHERE book = ? GROUP BY as_of, rule ORDER BY as_of DESC
    """
    return FundRecord(dict(navs), db.execute(sql, [book]).fetchall())
