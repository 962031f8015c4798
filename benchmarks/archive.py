"""The rows for a desk that has grown: a long archive, and a front page of thousands of rows."""

import json
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import date
from pathlib import Path

from benchmarks.measuring import Row, peak_megabytes
from benchmarks.processes import SIZING, Desk

EDITIONS, IN_FULL, ROUNDS = 250, 250, 5
_EARLIER_EDITION = """
    INSERT INTO editions (name, as_of, run, content)
    SELECT date(as_of, ?1), date(as_of, ?1), run, content FROM editions WHERE id = 1
"""
# Each is timed up to the end of the layout that it causes.
_ACTIONS = {
    "Sorting": "document.querySelector('th[data-name=\"1-day 99% VaR\"]').click()",
    "Searching": "const box = document.querySelector('[type=search]'); box.value = 'share 1'; box.oninput()",
}


def editions() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        young, old = (Desk(folder, instruments=40, years=10, held_back=ROUNDS) for folder in (first, second))
        young.run()
        old.run()
        with closing(sqlite3.connect(old.folder / "risk.db")) as db, db:
            db.executemany(_EARLIER_EDITION, [(f"-{days} days",) for days in range(1, EDITIONS)])
        old.run()
        few, many = map(min, zip(*((young.next_day(), old.next_day()) for _ in range(ROUNDS)), strict=True))
    work = f"A daily run of 40 instruments × 10 years, after {EDITIONS} editions"
    yield Row(work, many.seconds, "after one", few.seconds, many.megabytes, at_most=1.2)


def front() -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    from tests.browser import launch

    times = {}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        desk = Desk(folder, instruments=10, years=6, held_back=1)
        desk.run()
        rows = json.loads((desk.folder / "site/latest.json").read_text("utf-8"))["rows"]
        pages = {count: _front_page(desk.folder / f"site{count}", rows, count) for count in (SIZING, IN_FULL)}
        tab = launch(playwright).new_page()
        for count, page in [*pages.items()] * ROUNDS:
            tab.goto(page.as_uri())
            taken = {"Opening": tab.evaluate("performance.getEntriesByType('navigation')[0].loadEventStart")}
            for name, action in _ACTIONS.items():
                timed = f"const start = performance.now(); {action}; document.body.offsetHeight"
                taken[name] = tab.evaluate(f"() => {{ {timed}; return performance.now() - start }}")
            for name, milliseconds in taken.items():
                times.setdefault(name, {}).setdefault(count, []).append(milliseconds / 1000)
    for name, seconds in times.items():
        work = f"{name} a front page of {SIZING:,} rows in Chromium"
        yield Row(work, min(seconds[SIZING]), f"{IN_FULL} rows", min(seconds[IN_FULL]), peak_megabytes())


def _front_page(site: Path, rows: list[dict], count: int) -> Path:
    """Return the path of a new front page of `count` rows, which repeat the given ones under many names."""
    from riskometer.forecasting.settings import make_settings
    from riskometer.site.content import Edition
    from riskometer.site.publish import publishing
    from riskometer.store.database import open_database
    from riskometer.store.editions import StoredArchive

    edition = Edition("Many", None, make_settings("garch-evt", [0.99], [1]), "", date.today(), None)
    with (
        open_database(site.with_name("risk.db"), create=True) as db,
        publishing(site, edition, StoredArchive(db, 1)) as writer,
    ):
        writer.rows += [rows[n % len(rows)] | {"id": f"s{n}", "name": f"Share {n}"} for n in range(count)]
    return site / "index.html"
