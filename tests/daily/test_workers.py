"""A run on several processes."""

import functools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager

import pytest

from riskometer.api.progress import progress
from riskometer.books.book import Book
from riskometer.daily import book_page, executor, instrument
from riskometer.errors import InputError
from riskometer.market.feeds import fetch
from tests.daily.test_cache import tables
from tests.desk import Desk, at, simulated_closes
from tests.feed_server import FeedServer

NOW = "2024-06-28 22:30"


def filled(desk):
    for seed in range(5):
        desk.add(f"s{seed}", simulated_closes(330 - 25 * seed, seed))
    return desk.add("broken", sources=["file:/no/such.csv"]).book(s0=1e6, s1=-2e6)


def troubled_run(desk, method, trouble, output):
    """Run on two workers, and write to `output` who forecasts what, or the run's error.

    The gross of each book that is built goes to the desk's file `built`.
    """
    multiprocessing.set_start_method(method, force=True)
    executor.TASKS_PER_PROCESS[method] = 1
    executor.default_threads = lambda: 2
    real, coordinator = instrument.make_forecasts, os.getpid()

    @functools.wraps(real)  # A spawned worker finds the real one under this name.
    def make_forecasts(task, inputs):
        if os.getpid() == coordinator:
            os.write(output, f"{task.entry.id}\n".encode())
        elif trouble == "hang":
            os.write(output, b"%d\n" % os.getpid())
            time.sleep(60)
        elif trouble == "die" and task.entry.id == "s1":
            os.kill(os.getpid(), signal.SIGKILL)
        return real(task, inputs)

    def study_book(*arguments, real=book_page.study_book):
        if trouble == "die with a book" and os.getpid() != coordinator:
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)

    def build(self, *arguments, real=Book.__init__):
        real(self, *arguments)
        with (desk.folder / "built").open("a") as file:
            print(round(self.gross), file=file)

    instrument.make_forecasts, book_page.study_book, Book.__init__ = make_forecasts, study_book, build
    try:
        desk.run(now=at(NOW))
    except InputError as error:
        os.write(output, str(error).encode())


@contextmanager
def started(desk, method="fork", trouble=""):
    """The run's process and its output. It is a fork, which saves importing everything again."""
    reading, writing = os.pipe()
    process = multiprocessing.get_context("fork").Process(
        target=troubled_run, args=(desk, method, trouble, writing)
    )
    process.start()
    os.close(writing)
    with os.fdopen(reading) as output:
        yield process, output
    process.join()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    desk = filled(Desk(tmp_path_factory.mktemp("alone") / "desk"))
    desk.run(now=at(NOW))
    return desk


@pytest.mark.parametrize(
    ("method", "trouble"), [("fork", ""), ("spawn", ""), ("fork", "die"), ("fork", "die with a book")]
)
def test_workers_give_the_same_database_and_site(desk, alone, method, trouble):
    with started(filled(desk), method, trouble) as (process, output):
        done_by_coordinator = output.read().split()
    assert process.exitcode == 0
    if trouble == "die":
        assert "s1" in done_by_coordinator
    else:
        assert done_by_coordinator == []
    if trouble == "die with a book":  # The coordinator has had to build it again.
        assert (desk.folder / "built").read_text().split() == ["3000000"] * 2
    assert desk.pages() == alone.pages()
    assert tables(desk) == tables(alone)


def test_each_book_is_built_once_for_its_forecasts_and_its_page(desk):
    sizes = [1000 * number for number in range(1, 8)]
    for seed in range(2):
        desk.add(f"s{seed}", simulated_closes(300, seed))
    for size in sizes:
        positions = f"{{ s0 = {size / 2}, s1 = {size / 2} }}"
        desk.tables += f'[[book]]\nid = "b{size}"\ncurrency = "USD"\npositions = {positions}\n'
    with started(desk) as (_, output):
        output.read()
    assert sorted(map(int, (desk.folder / "built").read_text().split())) == sizes


def test_a_call_goes_to_the_process_that_it_asks_for_even_one_that_stands_in(monkeypatch):
    monkeypatch.setattr(executor, "default_threads", lambda: 2)
    others = multiprocessing.active_children()
    with closing(executor.ProcessPool(1000)) as pool:
        pool.prepare(1000)
        living, dead = (child for child in multiprocessing.active_children() if child not in others)
        dead.kill()
        dead.join()
        for pid in (living.pid, os.getpid()):
            futures = [pool.submit_to(pid, os.getpid) for _ in range(200)]
            assert {future.result() for future in futures} == {pid}
        assert pool.submit_to(dead.pid, os.getpid).result() in (living.pid, os.getpid())


def test_a_page_that_fails_costs_no_entry_its_forecasts(desk):
    (desk.folder / "own").mkdir()
    (desk.folder / "own" / "instrument.html").write_text('{{ 1 / (row.id != "s0") }}')
    filled(desk).top = 'templates = "own"'
    with started(desk) as (_, output):
        assert "instrument.html, line 1, is broken" in output.read()
    assert len(desk.sql("SELECT DISTINCT instrument FROM fits")) == 6
    assert not desk.site.exists()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_the_run(desk, stop):
    with started(filled(desk), trouble="hang") as (process, output):
        workers = [int(output.readline()) for _ in range(2)]
        os.kill(process.pid, stop)
        began = time.monotonic()
        output.read()  # The pipe stays open for as long as any worker lives.
    assert len(set(workers)) == 2
    assert time.monotonic() - began < 30


def test_only_a_few_calls_are_under_way_however_many_there_are():
    submitted = []
    calls = (submitted.append(number) or number for number in range(100))
    ahead = [(number, len(submitted) - number) for number in executor.started_ahead(calls, lambda: 3)]
    assert ahead == [(number, min(3, 100 - number)) for number in range(100)]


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
        statuses = desk.run(now=at("2024-06-29 22:30"))
    assert {row.state for row in statuses.values()} == {"ok"}
    assert most == {"fred": 4, "cboe": 4}
    last = "SELECT close FROM prices WHERE instrument = ? ORDER BY date DESC LIMIT 1"
    assert all(desk.sql(last, name.lower()) == [(own.iloc[-1],)] for name, own in server.series.items())


def test_a_progress_bar_starts_no_thread_before_the_workers_are_forked(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    before = set(threading.enumerate())
    with progress("Running") as advance:
        assert set(threading.enumerate()) <= before
        advance(1, 2)
        assert set(threading.enumerate()) - before
