"""Each book's net asset value by date, and its tests against the rule that binds it."""

from collections.abc import Iterable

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


def load_nav(db: Database, book: str, as_of: pd.Timestamp) -> float | None:
    """Return the NAV that was stored for that close, or None."""
    row = db.execute(
        "SELECT nav FROM navs WHERE book = ? AND as_of = ?", [book, *iso_days([as_of])]
    ).fetchone()
    return row[0] if row else None


def breached_since(db: Database, book: str, rule: str, as_of: pd.Timestamp) -> pd.Timestamp:
    """Return the first close of the run of breaches on record that leads up to `as_of`, or else `as_of`.

    A day is in breach if any method is over the limit, so one method may take over from another.
    """
    sql = """
        SELECT as_of, MAX(value > "limit") FROM rule_tests
        WHERE book = ? AND rule = ? AND as_of < ? GROUP BY as_of ORDER BY as_of DESC
    """
    first = as_of
    for day, is_breach in db.execute(sql, [book, rule, *iso_days([as_of])]).fetchall():
        if not is_breach:
            break
        first = pd.Timestamp(day)
    return first
