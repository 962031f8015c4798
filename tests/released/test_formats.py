"""A desk as each released format left it, opened by today's code."""

import json
import re
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from riskometer.config.load import load_config
from riskometer.daily.run import run_daily
from riskometer.store.schema import FORMAT
from tests.desk import at, cli
from tests.feed_server import FeedServer

# A further day brings the last forecast's outcome and a new state. A new engine marks what it has checked.
FILLED_IN = {"fits": {"next_loss", "worse_probability", "engine"}, "standings": {"as_of"}}


def rows(desk, columns):
    return {
        table: set(desk.sql(f"SELECT [{'], ['.join(names)}] FROM {table}"))
        for table, names in columns.items()
    }


def figures(page):
    """Return the figures of each row of the page's tables. The order of the rows may change."""
    rows = re.findall(r"<tr data-id.*?</tr>", page.decode(), re.DOTALL)
    return sorted(re.findall(r'data-sort="([^"]*)"', row) for row in rows)


@pytest.mark.parametrize("format", range(1, FORMAT + 1))
def test_a_further_day_leaves_all_that_was_stored_and_published(desk, monkeypatch, format):
    with zipfile.ZipFile(Path(__file__).with_name(f"format_{format}.zip")) as archive:
        archive.extractall(desk.folder)
    assert desk.sql("PRAGMA user_version") == [(format,)]
    columns = {
        table: [c[1] for c in desk.sql(f"PRAGMA table_info({table})") if c[1] not in FILLED_IN.get(table, ())]
        for (table,) in desk.sql("SELECT name FROM sqlite_master WHERE type = 'table'")
    }
    before, published = rows(desk, columns), desk.pages()
    assert all(before[table] for table in ("price_revisions", "alerts", "intervals"))
    assert len(before["holdings"]) == 2
    for name in "ab":
        file = desk.folder / f"{name}.csv"
        close = pd.read_csv(file)["close"].iloc[-1] + 1
        file.write_text(f"{file.read_text()}2024-07-01,{close}\n")

    with FeedServer() as server:
        monkeypatch.setenv("HOOK", f"{server.url}/hook")
        standings = run_daily(load_config(desk.config), now=at("2024-07-01T22:30"))

    assert {(standing.state, standing.as_of) for standing in standings} == {("ok", "2024-07-01")}
    assert [json.loads(post)["date"] for post in server.posts] == ["2024-07-01"]  # the limit, and no old news
    assert desk.sql("PRAGMA user_version") == [(FORMAT,)]
    after, pages = rows(desk, columns), desk.pages()
    assert [table for table in columns if before[table] - after[table]] == []
    assert len(after["fits"] - before["fits"]) == 6  # three subjects by two methods, and no revision
    editions = [path for path in published if path.parent.name == "archive" and path.suffix == ".json"]
    assert len(editions) == 4
    for edition in editions:
        page = edition.with_suffix(".html")
        assert pages[edition] == published[edition]
        assert figures(pages[page]) == figures(published[page]) != []
    assert set(published) <= set(pages)
    assert all(b"Extension 4410" in text for path, text in pages.items() if path.suffix == ".html")
    assert cli("export", "--config", desk.config, "--history").status == 0
