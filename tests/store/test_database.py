import sqlite3
import zipfile
from pathlib import Path

import pytest

from riskometer.store import database
from riskometer.store.database import open_database
from riskometer.store.schema import FORMAT, migrations
from tests.desk import cli, simulated_closes

CLOSES = simulated_closes(210)


def test_each_migration_raises_the_format_by_one(tmp_path):
    with open_database(tmp_path / "new.db", create=True) as db:
        assert db.execute("PRAGMA user_version").fetchone()[0] == len(migrations.applied(db)) == FORMAT


@pytest.mark.parametrize(
    "newer",
    [
        f"PRAGMA user_version = {FORMAT + 1}",
        "INSERT INTO _sqlite_migrations (migration_set, name, applied_at) VALUES ('riskometer', 'later', '')",
    ],
)
def test_a_newer_database_is_refused_untouched(desk, newer):
    desk.add("a", CLOSES).run()
    desk.sql(newer)
    before = desk.database.read_bytes()
    for command in ("run", "export", "status"):
        outcome = desk.cli(command)
        assert outcome.status == 2
        assert "newer version" in outcome.err
    assert desk.database.read_bytes() == before


@pytest.mark.parametrize("foreign", ["text", "tables"])
def test_another_file_is_refused_untouched(desk, foreign):
    if foreign == "text":
        desk.database.write_text("date,close\n" * 100)
    else:
        desk.sql("CREATE TABLE trades (id)")
    before = desk.database.read_bytes()
    outcome = desk.add("a", CLOSES).cli("run")
    assert outcome.status == 2
    assert "Point `database` at" in outcome.err
    assert desk.database.read_bytes() == before


def test_reading_an_older_database_leaves_it_untouched_and_shows_its_undelivered_alerts(desk):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released/format_1.zip") as archive:
        archive.extractall(desk.folder)
    desk.sql("UPDATE alerts SET sent_by = NULL WHERE id = 1")
    before = desk.database.read_bytes()
    assert cli("export", "--config", desk.config).status == 0
    assert "1 undelivered alert for 'webhook'" in cli("status", "--config", desk.config).err
    assert desk.database.read_bytes() == before


def test_constraints_keep_nonsense_out(desk):
    desk.add("a", CLOSES).run()
    for change, value in (
        ("UPDATE prices SET close = ?", float("nan")),
        ("UPDATE prices SET close = ?", float("inf")),
        ("UPDATE prices SET date = date || ?", "T00:00:00"),
        ("UPDATE figures SET var = ?", float("nan")),
        ("UPDATE figures SET es = ?", float("nan")),
        ("UPDATE figures SET es = var - ?", 0.01),
        ("UPDATE fits SET as_of = ?, revision = id", "2024-01-02"),
    ):
        with pytest.raises(sqlite3.IntegrityError):
            desk.sql(change, value)


@pytest.mark.parametrize(("file_system", "mode"), [("nfs4", "delete"), ("cifs", "delete"), ("ext4", "wal")])
def test_on_a_network_drive_the_database_does_without_its_write_ahead_log(
    desk, monkeypatch, file_system, mode
):
    closes = simulated_closes(221)
    desk.add("a", closes[:-1]).run()
    mounts = desk.folder / "mounts"
    mounts.write_text(f"server:/ / nfs rw 0 0\nserver:/risk {desk.folder.resolve()} {file_system} rw 0 0\n")
    monkeypatch.setattr(database, "_MOUNTS", mounts)
    assert desk.add("a", closes).run()["a"].as_of == "2024-06-28"
    assert desk.sql("PRAGMA journal_mode") == [(mode,)]
    assert len(desk.export("a")) > 0
