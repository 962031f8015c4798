"""The cache of old rows is used only while it equals the database, whoever has written there."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from riskometer.store import histories
from riskometer.store.cache import Cache
from riskometer.store.database import open_database
from riskometer.store.forecasts import fits_in_force, load_outcomes
from riskometer.store.prices import price_history
from riskometer.store.reading import day_history
from tests.desk import Desk, simulated_closes

CLOSES = simulated_closes(420, seed=4)
OLD = f"{CLOSES.index[300]:%Y-%m-%d}"
SUNDAY = f"{CLOSES.index[300].to_period('W').end_time:%Y-%m-%d}"
OLD_FITS = f"SELECT id FROM fits WHERE as_of = '{OLD}'"
PRICES = "prices (instrument, date, close, source, run)"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("tokens"))
    desk.add("a", CLOSES).run()
    return desk


@pytest.fixture
def database(original, tmp_path):
    return shutil.copy(original.database, tmp_path / "copy.db")


def read(database, folder=None):
    """Return each column of each history as text, as a run would read it."""
    cache = Cache(folder, "a", "") if folder else None
    with open_database(database, create=True) as db:
        (method,) = db.execute("SELECT min(method) FROM fits").fetchone()
        read = [price_history(db, "a", cache), fits_in_force(db, "a", method, cache)]
        definitions = [text for (text,) in db.execute("SELECT definition FROM settings")]
        read += [day_history(db, "a", method, definitions, cache)]
        read += [load_outcomes(db, "a", horizon, cache) for horizon in (1, 10)]
    return [[repr(np.asarray(column).tolist()) for column in history.values()] for history in read]


def by_hand(database, script):
    with closing(sqlite3.connect(database)) as db:
        db.executescript(script)


@pytest.mark.parametrize(
    "script",
    [
        f"UPDATE prices SET close = close * (1 + 1e-15) WHERE date = '{OLD}'",
        f"UPDATE prices SET source = upper(source) WHERE date = '{OLD}'",
        f"UPDATE prices SET date = '2030-01-01' WHERE date = '{OLD}'",
        f"UPDATE OR IGNORE prices SET high = 1e3 WHERE date = '{OLD}'",
        f"INSERT OR IGNORE INTO {PRICES} VALUES ('a', '{SUNDAY}', 1, '', 1)",
        f"REPLACE INTO {PRICES} VALUES ('a', '{OLD}', 1, '', 1)",
        "DELETE FROM prices",
        f"UPDATE fits SET superseded_by = 1 WHERE as_of = '{OLD}'",
        f"UPDATE fits SET fingerprint = fingerprint + 1 WHERE as_of = '{OLD}'",
        f"UPDATE figures SET var = var - 1 WHERE fit IN ({OLD_FITS})",
        f"DELETE FROM figures WHERE fit IN ({OLD_FITS}) AND horizon = 10",
        f"REPLACE INTO figures SELECT id, 1, 0.99, 1, 2, 0, 0, 'ok', NULL, NULL FROM ({OLD_FITS})",
        f"DELETE FROM outcomes WHERE as_of = '{OLD}' AND horizon = 10",
        f"DROP TRIGGER _change_tokens_prices_update; UPDATE prices SET close = 1 WHERE date = '{OLD}'",
        f"UPDATE prices SET close = 1 WHERE date = '{OLD}'; DELETE FROM _change_tokens",
    ],
)
def test_an_edit_by_hand_is_seen_through_the_cache(database, tmp_path, script):
    before = read(database, tmp_path)
    for _ in range(2):  # The second time starts from whatever the first has left of the tokens.
        by_hand(database, script)
        assert read(database, tmp_path) == read(database) != before
        by_hand(database, "UPDATE prices SET close = close + 1")


def test_a_database_of_before_the_tokens_does_not_take_anothers_cache(database, tmp_path):
    other = shutil.copy(database, tmp_path / "other.db")
    by_hand(other, "UPDATE prices SET close = 2 * close")
    for file in (database, other):
        by_hand(file, "DROP TABLE _change_tokens")
    assert read(database, tmp_path) != read(other, tmp_path) == read(other)


def test_an_edit_while_the_rows_are_read_is_seen_the_next_time(database, tmp_path, monkeypatch):
    real = histories._records

    def edit_meanwhile(*arguments):
        monkeypatch.setattr(histories, "_records", real)
        by_hand(database, f"UPDATE prices SET close = 1 WHERE date = '{OLD}'")
        return real(*arguments)

    monkeypatch.setattr(histories, "_records", edit_meanwhile)
    assert read(database, tmp_path) != read(database, tmp_path) == read(database)


def test_a_change_costs_only_its_own_history_and_a_recent_one_costs_none(database, tmp_path, monkeypatch):
    read(database, tmp_path)
    fetched, real = [], histories._records
    monkeypatch.setattr(
        histories, "_records", lambda rows, *rest: fetched.append(len(rows)) or real(rows, *rest)
    )
    by_hand(database, f"UPDATE prices SET close = 1 WHERE date = '{CLOSES.index[-5]:%Y-%m-%d}'")
    by_hand(database, f"UPDATE outcomes SET loss = 1 WHERE as_of = '{OLD}' AND horizon = 10")
    read(database, tmp_path)
    prices, fits, days, next_days, ten_days = fetched
    assert max(prices, fits, next_days) <= 45 < ten_days  # two months have 45 weekdays
    assert days <= 6 * 45  # a row for each horizon and level
