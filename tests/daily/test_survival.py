"""Real processes that are killed, run out of disk, or meet each other."""

import resource
import shutil
import signal
import subprocess
import sys

import pytest
from filelock import FileLock

from riskometer.daily import lock
from tests.desk import Desk, assert_same_forecasts, simulated_closes

A, B = simulated_closes(seed=1), simulated_closes(seed=2)
REVISED = A.mask(A.index == A.index[-12], A.iloc[-12] * 1.01)

# Counts the SQL statements that write and the changes to files, and dies at the one asked for. Each attempt
# is a fork, made after one run, which saves importing and compiling everything again.
KILLER = """
import os, signal, sqlite3, sys
from pathlib import Path
from riskometer.config.load import load_config
from riskometer.daily.run import run_daily

def attempt(config, fatal):
    steps, last = [], [None]
    def step(what):
        if what != last[0]:  # a statement repeated for many rows counts once
            last[0] = what
            steps.append(what)
            if len(steps) == fatal:
                os.kill(os.getpid(), signal.SIGKILL)
    def audit(event, arguments):
        writes = event != "open" or arguments[2] & (os.O_WRONLY | os.O_RDWR)
        changes = event in ("open", "os.rename", "os.link", "shutil.rmtree") and writes
        if changes and "site" in str(arguments[0]).removeprefix(str(Path(config).parent)):
            step(f"{event} {arguments[0]}")
    def connect(*arguments, real=sqlite3.connect, **options):
        connection = real(*arguments, **options)
        connection.execute("PRAGMA cache_size = 1")  # so that unfinished transactions reach the file
        connection.set_trace_callback(lambda sql: sql.upper().startswith("SELECT") or step(sql[:24]))
        return connection
    sqlite3.connect = connect
    sys.addaudithook(audit)
    run_daily(load_config(Path(config)))
    return len(steps)

run_daily(load_config(Path(sys.argv[1])))
print("ready", flush=True)
for line in sys.stdin:
    if not os.fork():
        print(attempt(sys.argv[1], int(line)), end=" ", flush=True)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """What a clean run makes of the closes that `bring_new_closes` ends with."""
    clean = Desk(tmp_path_factory.mktemp("clean")).add("a", REVISED).add("b", B).book(a=1e6, b=-5e5)
    clean.run()
    return clean.export()


def bring_new_closes(desk):
    """Publish once, then bring a revision and ten new closes."""
    desk.add("a", A[:-10]).add("b", B[:-10]).book(a=1e6, b=-5e5).run()
    desk.add("a", REVISED).add("b", B)


def test_a_kill_at_any_point_leaves_a_whole_database_and_a_whole_site(desk, expected):
    bring_new_closes(desk)
    old_site, before = desk.pages(), shutil.copytree(desk.folder, desk.folder.parent / "before")
    command = [sys.executable, "-c", KILLER, desk.write()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as killer:
        assert killer.stdout.readline() == "ready\n"

        def attempt(fatal):
            shutil.rmtree(desk.folder)
            shutil.copytree(before, desk.folder)
            print(fatal, file=killer.stdin, flush=True)
            return [int(word) for word in killer.stdout.readline().split()]

        steps, status = attempt(0)
        assert status == 0
        new_site, sites = desk.pages(), set()
        for fatal in (*range(3, steps, steps // 9), steps):
            assert attempt(fatal) == [-signal.SIGKILL]
            assert desk.sql("PRAGMA integrity_check") == [("ok",)]
            assert desk.sql("SELECT id FROM fits WHERE id NOT IN (SELECT fit FROM figures)") == []
            sites.add([old_site, new_site].index(desk.pages()))
            desk.run()
            assert_same_forecasts(desk.export(), expected)
            assert desk.pages() == new_site
            assert desk.sql("SELECT id FROM runs WHERE outcome = 'running'") == []
    assert sites == {0, 1}


@pytest.mark.parametrize("victim", ["database", "site"])
def test_a_full_disk_loses_nothing(desk, expected, victim):
    bring_new_closes(desk)
    if victim == "site":  # The chart script is then the only large file still to write.
        desk.run()
        max(desk.site.rglob("*.js"), key=lambda path: path.stat().st_size).unlink()
    old_site, room = desk.pages(), 40_000 if victim == "database" else 2 * desk.database.stat().st_size
    process = desk.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    message = process.communicate()[1]
    assert process.returncode == 2
    assert "space" in message
    assert "Traceback" not in message
    assert desk.sql("PRAGMA integrity_check") == [("ok",)]
    assert desk.pages() == old_site
    assert "The last run failed" in desk.cli("status").err
    desk.run()
    assert_same_forecasts(desk.export(), expected)


def test_two_runs_at_once_take_turns(desk):
    processes = [desk.add("a", A).start() for _ in range(2)]
    assert [process.communicate() and process.returncode for process in processes] == [0, 0]
    assert desk.sql("SELECT DISTINCT run, revision FROM fits") == [(1, 1)]
    assert desk.sql("SELECT outcome FROM runs") == [("ok",), ("ok",)]


def test_a_run_that_never_ends_is_reported(desk, monkeypatch):
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0.05)
    with FileLock(f"{desk.database}.lock"):
        outcome = desk.add("a", A).cli("run")
    assert outcome.status == 2
    assert "Another run still holds" in outcome.err
    assert not desk.database.exists()
