"""A run on several processes."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import pytest

from riskometer.market.feeds import fetch
from tests.daily.test_cache import tables
from tests.desk import Desk, at, simulated_closes
from tests.feed_server import FeedServer

NOW = "2024-06-28 22:30"
RUN = f"""
import functools, multiprocessing, os, signal, sys, time
from pathlib import Path
from riskometer.daily import executor, instrument
from riskometer.config.load import load_config
from riskometer.daily.run import run_daily
from tests.desk import at

config, method, trouble = sys.argv[1:]
multiprocessing.set_start_method(method)
executor.TASKS_PER_PROCESS[method] = 1
real, coordinator = instrument.make_forecasts, os.getpid()

@functools.wraps(real)  # A spawned worker then finds the real one under this name.
def troubled(db, job, *others):
    if os.getpid() == coordinator:
        print(job.task.entry.id, flush=True)
    elif trouble == "hang":
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(60)
    elif trouble == "die" and job.task.entry.id == "s1":
        os.kill(os.getpid(), signal.SIGKILL)
    return real(db, job, *others)

instrument.make_forecasts = troubled
run_daily(load_config(Path(config)), now=at("{NOW}"))
"""


def filled(desk):
    for seed in range(5):
        desk.add(f"s{seed}", simulated_closes(330 - 25 * seed, seed))
    return desk.add("broken").book(s0=1e6, s1=-2e6)


def start(desk, method="fork", trouble=""):
    command = [sys.executable, "-c", RUN, desk.write(), method, trouble]
    root, two = Path(__file__).parents[2], os.environ | {"NUMBA_NUM_THREADS": "2"}
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=root, env=two
    )


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    desk = filled(Desk(tmp_path_factory.mktemp("alone") / "desk"))
    desk.instruments["broken"]["sources"] = ["file:/no/such.csv"]
    desk.run(now=at(NOW))
    return desk


@pytest.mark.parametrize(("method", "trouble"), [("fork", ""), ("spawn", ""), ("fork", "die")])
def test_workers_give_the_same_database_and_site(desk, alone, method, trouble):
    filled(desk).instruments["broken"]["sources"] = ["file:/no/such.csv"]
    out, err = start(desk, method, trouble).communicate()
    done_here = out.split()
    assert "s1" in done_here if trouble else done_here == [], err
    assert desk.pages() == alone.pages()
    assert tables(desk) == tables(alone)


def test_a_page_that_fails_costs_no_entry_its_forecasts(desk):
    (desk.folder / "own").mkdir()
    (desk.folder / "own" / "instrument.html").write_text('{{ 1 / (row.id != "s0") }}')
    filled(desk).top = 'templates = "own"'
    assert "instrument.html, line 1, is broken" in start(desk).communicate()[1]
    assert len(desk.sql("SELECT DISTINCT instrument FROM fits")) == 6
    assert not desk.site.exists()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_the_run(desk, stop):
    with start(filled(desk), trouble="hang") as process:
        workers = [int(process.stdout.readline()) for _ in range(2)]
        process.send_signal(stop)
        began = time.monotonic()
        process.communicate()  # Its pipes stay open for as long as any worker lives.
    assert len(set(workers)) == 2
    assert time.monotonic() - began < 30


def test_feeds_are_asked_side_by_side_but_no_service_more_than_four_times_at_once(desk, monkeypatch):
    open_calls, most, lock, full = Counter(), Counter(), threading.Lock(), threading.Event()

    def ask(source, *others, real=fetch._ask):
        with lock:
            first = source.scheme not in most
            open_calls[source.scheme] += 1
            most[source.scheme] = max(most[source.scheme], open_calls[source.scheme])
            if open_calls == {"fred": 4, "cboe": 4}:
                full.set()
        assert first or full.wait(30)
        try:
            return real(source, *others)
        finally:
            with lock:
                open_calls[source.scheme] -= 1

    monkeypatch.setattr(fetch, "_ask", ask)
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with FeedServer() as server:
        server.series = {f"S{n}": simulated_closes(203, n) for n in range(14)}
        for n in range(14):
            desk.add(f"s{n}", sources=[f"{('fred', 'cboe')[n % 2]}:S{n}"])
        desk.tables = server.toml()
        standings = desk.run(now=at("2024-06-29 22:30"))
    assert {standing.state for standing in standings.values()} == {"ok"}
    assert most == {"fred": 4, "cboe": 4}
    last = "SELECT close FROM prices WHERE instrument = ? ORDER BY date DESC LIMIT 1"
    assert all(desk.sql(last, name.lower()) == [(own.iloc[-1],)] for name, own in server.series.items())
