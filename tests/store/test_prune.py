import shutil

import pytest

from riskometer.daily import lock
from tests.desk import Desk, at, simulated_closes

CLOSES = simulated_closes(260)
KEPT = [
    "SELECT * FROM forecasts ORDER BY fit, horizon, level",
    "SELECT * FROM forecast_history WHERE origin = 'live' ORDER BY fit, horizon, level",
    "SELECT * FROM prices",
    "SELECT * FROM outcomes",
    "SELECT max(id) FROM fits",
]
SPARE = "SELECT count(DISTINCT fit) FROM forecast_history WHERE superseded_by AND origin = 'backfill'"


def evening(desk, count):
    desk.add("a", CLOSES[:count]).run(now=at(f"{CLOSES.index[count - 1]:%Y-%m-%d}T22:30"))


@pytest.fixture
def lived(desk):
    """Three evenings, and then a longer window, which revises most days and withdraws the first ten."""
    desk.model["confidence"] = 0.9
    for count in (256, 257, 258):
        evening(desk, count)
    desk.model["window"] += 10
    evening(desk, 259)
    return desk


def test_without_yes_it_only_says_what_would_go(lived):
    before = lived.database.read_bytes()
    outcome = lived.cli("prune", "--keep-days", 1)
    assert outcome.status == 0 and lived.database.read_bytes() == before
    assert f"Would remove {lived.sql(SPARE)[0][0]} superseded backfilled forecasts" in outcome.out
    assert "Would remove 2 editions, for the closes of 2024-06-24 to 2024-06-25." in outcome.out
    assert "edition" not in lived.cli("prune").out


def test_a_pruned_desk_goes_on_as_one_that_was_not(lived, tmp_path_factory):
    twin = Desk(tmp_path_factory.mktemp("twin"))
    shutil.copytree(lived.folder, twin.folder, dirs_exist_ok=True)
    twin.model = lived.model
    size = lived.database.stat().st_size
    assert lived.cli("prune", "--keep-days", 1, "--yes").status == 0
    assert lived.sql(SPARE) == [(0,)] and lived.database.stat().st_size < size
    assert lived.sql("PRAGMA foreign_key_check") == [] and "nothing to remove" in lived.cli("prune").out
    assert [lived.sql(sql) for sql in KEPT] == [twin.sql(sql) for sql in KEPT]
    assert lived.sql("SELECT count(*) FROM forecast_history WHERE origin = 'live' AND superseded_by")[0][0]

    lived.model["window"] -= 10
    for desk in (lived, twin):
        evening(desk, 260)
    assert [lived.sql(sql) for sql in KEPT] == [twin.sql(sql) for sql in KEPT]  # ids and revisions too
    ours, theirs = lived.pages(), twin.pages()
    assert {path.stem for path in set(theirs) - set(ours)} == {"2024-06-24", "2024-06-25"}
    assert all(ours[path] == theirs[path] for path in ours if path.parent.name == "instruments")

    lived.cli("run", "--as-of", "2024-06-24")
    assert lived.sql("SELECT name FROM publications WHERE as_of = '2024-06-24'") == [("2024-06-24-2",)]


def test_it_waits_for_a_run_and_makes_no_database(desk, monkeypatch):
    outcome = desk.add("a", CLOSES).cli("prune", "--yes")
    assert outcome.status == 2 and "no database" in outcome.err and not desk.database.exists()
    desk.run()
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0.01)
    with lock.alone(desk.database):
        outcome = desk.cli("prune", "--yes")
    assert outcome.status == 2 and "Another run still holds" in outcome.err
