"""Whatever ends a run leaves a record, an alert and a failing `status`. A reader ends none."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from filelock import FileLock

from riskometer.daily import instrument, lock, run, run_log
from riskometer.store import database
from tests.desk import COMMAND, Desk, cli, simulated_closes
from tests.feed_server import FeedServer

CLOSES = simulated_closes(212)
NOBODY = 65534

# A run that waits, just before its first page, until it is stopped. Forks save importing everything again.
WAITER = """
import os, sys, time
from riskometer.cli import main
from riskometer.daily import run

def wait(*_):
    print(os.getpid(), flush=True)
    time.sleep(60)

run.publishing = wait
for _ in sys.stdin:
    if not os.fork():
        main()
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.fixture
def server():
    with FeedServer() as server:
        yield server


@pytest.fixture
def desk(server, monkeypatch):
    """After a good run, with a new close waiting, in a folder that another user can reach."""
    monkeypatch.setattr(database, "_BUSY_SECONDS", 0.05)
    monkeypatch.setattr(database, "_BRIEF_MILLISECONDS", 50)
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        monkeypatch.setattr(run_log, "user_cache_path", lambda _: Path(name) / "cache")
        desk = Desk(Path(name) / "Łódź #1")
        desk.top = f'[alerts]\nwebhook = "{server.url}/hook"\n'
        desk.add("a", CLOSES[:-1]).run()
        desk.add("a", CLOSES).write()
        yield desk


@contextlib.contextmanager
def read_only(desk, folder):
    """Permissions do not bind root, who steps down for the while."""
    is_root = os.geteuid() == 0
    modes = {path: path.stat().st_mode for path in (folder, *folder.iterdir())}
    for path in (desk.folder, *desk.folder.rglob("*")) if is_root else ():
        os.chown(path, NOBODY, NOBODY)
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    if is_root:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)
        for path, mode in modes.items():
            path.chmod(mode)


def failures(server):
    return [alert["text"] for alert in map(json.loads, server.posts) if alert["event"] == "run-failed"]


def last_close(path, options="mode=ro"):
    with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?{options}", uri=True)) as connection:
        return connection.execute("SELECT max(date) FROM prices").fetchone()[0]


def assert_noticed(desk, server, cause, outcome="failed"):
    """And that the next run puts it right, and keeps the record."""
    status = desk.cli("status")
    assert status.status == 1
    assert cause in status.err
    (alert,) = failures(server)
    assert cause in alert
    assert [desk.cli(command).status for command in ("run", "status")] == [0, 0]
    runs = desk.sql("SELECT outcome, instr(message, ?) > 0 FROM runs", cause)
    assert runs == [("ok", False), (outcome, True), ("ok", False)]
    assert len(failures(server)) == 1


def test_a_half_read_select_does_not_stop_a_run(desk):
    with contextlib.closing(sqlite3.connect(desk.database)) as reader:
        rows = reader.execute("SELECT * FROM prices")
        rows.fetchone()
        outcome = desk.cli("run")
        assert (outcome.status, desk.cli("status").status) == (0, 0)
        assert "not by a plain copy" in outcome.err
        with (
            contextlib.closing(sqlite3.connect(desk.database)) as source,
            contextlib.closing(sqlite3.connect(desk.folder / "copy.db")) as copy,
        ):
            source.backup(copy)
        assert last_close(desk.folder / "copy.db") == "2024-06-28"
        assert len(rows.fetchall()) == len(CLOSES) - 2


def test_a_plain_copy_after_a_run_is_whole_even_beside_an_idle_reader(desk):
    with contextlib.closing(sqlite3.connect(desk.database)) as reader:
        reader.execute("SELECT * FROM prices").fetchall()
        assert desk.cli("run").err == ""
        assert last_close(Path(shutil.copy(desk.database, desk.folder / "copy.db"))) == "2024-06-28"


def test_a_read_only_folder_can_be_queried(desk):
    exported = desk.cli("export")
    assert desk.cli("status").status == 0
    with read_only(desk, desk.folder):
        assert last_close(desk.database) == "2024-06-27"
        assert cli("export", "--config", desk.config) == exported
    for companion in desk.folder.glob("*.db-*"):  # as in a plain copy
        companion.unlink()
    with read_only(desk, desk.folder):
        assert last_close(desk.database, "immutable=1") == "2024-06-27"
        assert cli("export", "--config", desk.config) == exported
        assert cli("status", "--config", desk.config).status == 0


@pytest.mark.parametrize("part", ["site", "database"])
def test_a_read_only_folder_is_noticed(desk, server, part):
    desk.cli("test-alert")  # so that all is imported, since the other user may not reach Python's own files
    with read_only(desk, desk.site if part == "site" else desk.folder):
        assert cli("run", "--config", desk.config).status == 2
    assert_noticed(desk, server, "cannot be written to" if part == "site" else "Permission denied")


def test_a_program_that_is_writing_is_noticed(desk, server):
    with contextlib.closing(sqlite3.connect(desk.database)) as writer:
        writer.execute("BEGIN IMMEDIATE")
        assert desk.cli("run").status == 2
    assert_noticed(desk, server, "database is locked")


def test_a_run_that_cannot_get_its_turn_is_noticed(desk, server, monkeypatch):
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0.05)
    with FileLock(f"{desk.database}.lock"):
        assert desk.cli("run").status == 2
    assert_noticed(desk, server, "Another run still holds")


def test_a_variable_that_cron_lacks_is_noticed(desk, server, monkeypatch):
    desk.top += 'heartbeat_env = "BEAT"\n'
    assert desk.cli("run").status == 2
    monkeypatch.setenv("BEAT", f"{server.url}/beat")
    assert_noticed(desk, server, "BEAT is not set")


def test_a_ruined_database_is_noticed(desk, server):
    desk.database.write_text("no database" * 100)
    assert [desk.cli(command).status for command in ("run", "status")] == [2, 2]
    assert "not a database" in failures(server)[0]


@pytest.mark.parametrize(("error", "cause"), [(KeyError, "unexpected error"), (MemoryError, "out of memory")])
def test_an_unexpected_error_is_noticed(desk, server, monkeypatch, error, cause):
    def fail(*_):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(run, "publishing", fail)
        outcome = desk.cli("run")
    assert (outcome.status, "Traceback" in outcome.err) == (2, True)
    assert_noticed(desk, server, cause)


def test_a_signal_that_a_step_swallows_still_stops_the_run(desk, server, monkeypatch):
    def make_forecasts(*arguments, real=instrument.make_forecasts):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return real(*arguments)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    with monkeypatch.context() as patch:
        patch.setattr(instrument, "make_forecasts", make_forecasts)
        status = desk.cli("run").status
    signal.signal(signal.SIGINT, handler)
    assert status == 130
    assert_noticed(desk, server, "Ctrl-C", "interrupted")


def test_a_stopped_or_killed_run_shows_as_interrupted(desk, server):
    command = [sys.executable, "-c", WAITER, "run", "--config", desk.config]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as waiter:
        for number, end, cause in (
            (signal.SIGINT, 130, "Ctrl-C"),
            (signal.SIGTERM, -signal.SIGTERM, "SIGTERM"),
            (signal.SIGKILL, -signal.SIGKILL, "killed"),
        ):
            print(file=waiter.stdin, flush=True)
            child = int(waiter.stdout.readline())
            while_alive = desk.cli("status").out
            os.kill(child, number)
            assert int(waiter.stdout.readline()) == end
            assert "running" in while_alive
            status = desk.cli("status")
            assert (status.status, "running" in status.out) == (1, False)
            assert "The last run was interrupted" in status.err
            assert cause in status.err
    assert [desk.cli(command).status for command in ("run", "status")] == [0, 0]
    assert desk.sql("SELECT outcome FROM runs") == [("ok",), *[("interrupted",)] * 3, ("ok",)]
    assert [text.split(".")[0] for text in failures(server)] == [
        *["The run was interrupted"] * 2,
        "An earlier run was interrupted",
    ]


def test_output_in_cp1252_ends_no_run(desk):
    done = subprocess.run(
        [*COMMAND, "run", "--config", desk.config],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
    )
    assert done.returncode == 0
    assert "\\u0141ód\\u017a #1" in done.stdout.decode("cp1252")


def test_an_ambiguous_file_is_settled_by_the_key_that_the_run_names(desk):
    simulated_closes().to_frame("alfa").assign(beta=simulated_closes(seed=1)).to_csv(desk.folder / "two.csv")
    refusal = desk.add("two", sources=["file:two.csv"]).cli("run")
    assert refusal.status == 1 and "`column`" in refusal.err and "--column" not in refusal.err
    assert desk.add("two", sources=["file:two.csv"], column="beta").cli("run").status == 0
