"""The caches change no result."""

import os
import random
import shutil
import signal
import sqlite3
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from riskometer.backtesting import summary
from riskometer.daily import cache, instrument, plan, task
from riskometer.store import forecasts
from tests.desk import Desk, at, simulated_closes

LONG, SHORT = simulated_closes(860, seed=3), simulated_closes(420, seed=4)
FIRST = -120


def caches(desk):
    return desk.folder / "riskometer.db.cache"


def tables(desk):
    names = [name for (name,) in desk.sql("SELECT name FROM sqlite_master WHERE type = 'table'")]
    found = {name: desk.sql(f"SELECT * FROM {name}") for name in names if name[0] != "_"}
    return found | {"runs": desk.sql("SELECT id, started, outcome, message FROM runs")}


def run_and_die(desk, now, commit):
    """Run, and be killed as commit number `commit` begins. One that stores nothing is not counted."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    left, real = [commit], sqlite3.connect

    def connect(*arguments, **options):
        connection, stored = real(*arguments, **options), [0]

        def count(sql):
            if sql == "COMMIT" and connection.total_changes > stored[0]:
                stored[0] = connection.total_changes
                left[0] -= 1
            if not left[0]:
                os.kill(os.getpid(), signal.SIGKILL)

        connection.set_trace_callback(count)
        return connection

    try:
        sqlite3.connect = connect
        desk.run(now=now)
    finally:
        os._exit(0)


class Twins:
    """Two desks to which the same things happen. One loses its caches before each run."""

    def __init__(self, folder, monkeypatch):
        self.desks = self.cached, self.plain = Desk(folder / "cached"), Desk(folder / "plain")
        self.patch, self.random = monkeypatch, random.Random(7)
        self.closes, self.keys = {"a": LONG.copy(), "b": SHORT.copy()}, {"a": {}, "b": {}}
        self.end, self.days_late, self.size, self.kills = FIRST, 0, 1e6, 0

    def run(self, commit=None, **options):
        now = at(f"{LONG.index[self.end - 1] + pd.Timedelta(days=self.days_late):%Y-%m-%d} 22:30")
        shutil.rmtree(caches(self.plain), ignore_errors=True)
        for desk in self.desks:
            for name, closes in self.closes.items():
                desk.add(name, closes[: self.end], **self.keys[name])
            desk.book(b=self.size, limit=25_000)
            if commit:
                self.kills += run_and_die(desk, now, commit) == -signal.SIGKILL
            else:
                desk.run(now=now, **options)
        ours, theirs = self.cached.pages(), self.plain.pages()
        assert [path for path in {*ours, *theirs} if ours.get(path) != theirs.get(path)] == []
        ours, theirs = tables(self.cached), tables(self.plain)
        assert [name for name in ours if ours[name] != theirs[name]] == []

    def new_close(self, count=1):
        self.end, self.days_late = self.end + count, 0

    def long_outage(self):
        self.new_close(50)

    def nothing(self):
        pass

    def next_day_without_a_close(self):
        self.days_late += 1

    def crash(self):
        self.closes["a"].iloc[self.end :] *= 0.9
        self.new_close()

    def revise_an_old_close(self):
        self.closes["a"].iloc[self.end - self.random.randrange(60, 150)] *= 1.01

    def revise_the_last_close(self):
        self.closes["b"].iloc[self.end - 1] *= 0.95

    def split(self):
        self.closes["b"].iloc[self.end :] /= 4
        self.keys["b"]["splits"] = {SHORT.index[self.end].date(): 4}
        self.new_close()

    def trade(self):
        self.size *= -1.5

    def rename(self):
        self.keys["a"]["name"] = "Renamed"

    def retitle(self):
        for desk in self.desks:
            desk.top += 'title = "Another"\n'

    def add_a_challenger(self):
        for desk in self.desks:
            desk.model["challengers"] = ["normal"]

    def edit_a_template(self):
        for desk in self.desks:
            desk.top += "" if "templates" in desk.top else 'templates = "own"\n'
            (desk.folder / "own").mkdir(exist_ok=True)
            (desk.folder / "own" / "site.html").write_text(
                '{% extends "built-in/site.html" %}{% block head %}{% include "head.txt" %}{% endblock %}'
            )
            (desk.folder / "own" / "head.txt").write_text(f"<!-- {self.end} {self.size} -->")

    def upgrade(self):
        """Of the engine, and of what a page says."""
        self.patch.setattr(cache, "_program_hash", lambda: "the next")
        self.patch.setattr(summary, "_mcneil_frey", lambda *_: (1.0, 0.5, "es"))
        for module in (plan, forecasts):
            self.patch.setattr(module, "ENGINE", module.ENGINE + 1)

    def kill(self):
        for commit in self.random.sample(range(2, 8), 2):
            self.new_close()
            self.run(commit)

    def look_back(self):
        self.run(as_of=LONG.index[self.end - 40].date())

    def damage(self):
        for file in caches(self.cached).glob("*/*"):
            data = bytearray(file.read_bytes())
            data[self.random.randrange(len(data))] ^= 1
            file.write_bytes(data[: self.random.choice([len(data), len(data) // 2])])

    def spoil_the_site(self):
        for desk in self.desks:
            download = desk.site / "instruments" / "a.csv"
            download.write_text(download.read_text().replace("ok", "no"))
            (desk.site / "instruments" / "b.html").unlink()

    def restore_a_backup(self):
        backups = [desk.database.read_bytes() for desk in self.desks]
        self.revise_an_old_close()
        self.run()
        for desk, backup in zip(self.desks, backups, strict=True):
            desk.database.write_bytes(backup)
        self.revise_an_old_close()


def test_runs_equal_those_without_any_cache(tmp_path, monkeypatch):
    twins = Twins(tmp_path, monkeypatch)
    events = [
        "nothing",
        "new_close",
        "next_day_without_a_close",
        "long_outage",
        "crash",
        "revise_an_old_close",
        "split",
        "trade",
        "kill",
        "revise_the_last_close",
        "restore_a_backup",
        "rename",
        "retitle",
        "look_back",
        "damage",
        "spoil_the_site",
    ]
    twins.random.shuffle(events)
    twins.run()
    for event in [*events, "upgrade", "add_a_challenger", "edit_a_template", "new_close", "edit_a_template"]:
        print(event)
        getattr(twins, event)()
        twins.run()
    assert twins.kills == 4
    assert (
        b"simulated-to"
        in twins.cached.pages()[(twins.cached.site / "instruments/a.html").relative_to(twins.cached.site)]
    )


def test_the_caches_notice_each_change_of_the_context(tmp_path, monkeypatch):
    """Only the context changes, so the other instrument's own files and rows are the same throughout."""
    twins = Twins(tmp_path, monkeypatch)
    twins.closes = {"a": 20 * (SHORT / SHORT.ewm(halflife=10).mean()) ** -6, "b": SHORT.copy()}
    twins.keys["b"]["earnings"] = "dates.csv"
    soon = (SHORT.index[FIRST + days].date() for days in (0, 3))
    twins.keys["a"]["exclude"] = [str(SHORT.index[FIRST - 1].date())]
    for desk in twins.desks:
        desk.model |= {"challengers": ["pooled"], "vix": "a"}
        (desk.folder / "dates.csv").write_text(str(SHORT.index[100].date()))
    twins.run()
    pages = [twins.cached.pages()[Path("instruments/b.html")]]
    for change in ("late close", "old close", *soon, "no date"):
        if change == "late close":
            del twins.keys["a"]["exclude"]
        elif change == "old close":
            twins.closes["a"].iloc[FIRST - 3] *= 1.3
        else:
            for desk in twins.desks:
                (desk.folder / "dates.csv").write_text(str(change))
        twins.run()
        pages.append(twins.cached.pages()[Path("instruments/b.html")])
    assert len(set(pages)) == len(pages)


@pytest.fixture
def calls(monkeypatch):
    made = []
    for module, name in ((instrument, "update_prices"), (task, "review_series"), (summary, "duration")):
        real = getattr(module, name)

        def counted(*arguments, real=real, name=name, **keywords):
            made.append(name)
            return real(*arguments, **keywords)

        monkeypatch.setattr(module, name, counted)
    return made


def test_what_is_not_new_is_not_done_again(desk, calls):
    desk.add("a", LONG).run(now=at("2024-06-28 22:30"))
    calls.clear()
    pages = desk.pages()
    shutil.rmtree(desk.site)  # The site is no cache.
    desk.run(now=at("2024-06-28 23:30"))
    assert calls == []
    assert desk.pages() == pages
    desk.run(now=at("2024-07-01 23:30"))
    assert calls == ["update_prices", "review_series"]  # The page bears the day of the run.
    assert "Published on 1\xa0Jul" in (desk.site / "instruments" / "a.html").read_text("utf-8")


def test_simulated_tests_lag_by_under_twenty_closes_and_never_miss_a_violation(desk, calls):
    def tested_on(closes):
        calls.clear()
        desk.add("a", closes).run()
        page = (desk.site / "instruments" / "a.html").read_text("utf-8")
        assert ("duration" in calls) == ("simulated-to" not in page)
        return "duration" in calls

    calm = LONG[:-30].reindex(LONG.index).ffill() + (LONG.index.day_of_year % 2) * (
        LONG.index > LONG.index[-30]
    )
    desk.add("a", calm[:-22]).run()
    assert sum(tested_on(calm[:end]) for end in range(-21, -1)) == 1
    assert tested_on(calm.mask(calm.index == calm.index[-2], 0.9 * calm.iloc[-3])[:-1])
    assert desk.sql("SELECT max(date) FROM forecasts WHERE violation") == [(str(date(2024, 6, 27)),)]


def test_a_cache_that_cannot_be_written_is_done_without(desk):
    caches(desk).write_text("in the way")
    assert desk.add("a", SHORT).run()["a"].state == "ok"


def test_an_unchanged_instrument_is_judged_anew_when_a_book_takes_it_up_or_lets_it_go(desk):
    """A young listing fails for lack of history, unless a book holds it. Its file is the same throughout."""
    desk.add("old", SHORT).add("young", SHORT[-50:]).add("cash", SHORT * 0 + 1)
    now, states = at("2024-06-28 22:30"), []
    for positions in ({"young": 1e4, "cash": 1e4}, {}, {"young": 1e4, "cash": 1e4}):
        statuses = desk.book(old=1e6, **positions).run(now=now)
        states.append((statuses["young"].state, statuses["cash"].state))
    assert states == [("ok", "ok"), ("failed", "failed"), ("ok", "ok")]
