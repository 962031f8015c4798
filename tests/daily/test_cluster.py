"""Against a real Dask scheduler and worker processes on loopback."""

import asyncio
import os
import signal
import socket
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

from riskometer import redaction
from riskometer.daily import book, cluster as remote, executor
from tests.daily.test_cache import tables
from tests.desk import Desk, at, cli, simulated_closes, write_closes

distributed = pytest.importorskip("distributed", reason="needs the `cluster` extra")

SERIES = {f"s{seed}": simulated_closes(260, seed) for seed in range(4)}
NOW = at("2024-06-28 22:30")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "threads_per_worker": 1}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **LOOPBACK
    ) as cluster:
        yield cluster


BOOKS = """
[[book]]
id = "listed"
currency = "USD"
positions = { s0 = 1e6, s1 = -2e6 }
[[book]]
id = "fund"
currency = "USD"
positions = "fund.csv"
benchmark = { s0 = 1 }
rule = "ucits-relative"
actual = "booked.csv"
"""


def filled(desk, days_short=0):
    for name, closes in SERIES.items():
        desk.add(name, closes[: len(closes) - days_short])
    (desk.folder / "fund.csv").write_text(f"symbol,quantity\ns2,{100 + days_short}\ns3,300\n")
    (300 * SERIES["s3"].diff().dropna()).rename("profit").to_csv(
        desk.folder / "booked.csv", index_label="date"
    )
    desk.add("s0", earnings=["2024-04-02", "2024-07-01"])
    desk.tables = BOOKS
    return desk


def assert_same_results(desk, local):
    assert tables(desk) == tables(local)
    assert desk.pages() == local.pages()


def forbid(folder):
    """Make this process fail, beyond any handler's reach, if it opens or lists anything in the folder."""

    def check(event, arguments):
        if event in ("open", "os.scandir", "os.listdir", "sqlite3.connect") and folder in str(arguments[0]):
            raise BaseException(f"A worker used {arguments[0]}")

    sys.addaudithook(check)


def test_workers_do_the_work_without_the_disk_and_give_the_local_results(
    desk, tmp_path, cluster, monkeypatch
):
    monkeypatch.setattr(remote, "_BATCHES_PER_THREAD", 1)  # so that calls travel in batches
    local = Desk(tmp_path / "local")
    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(forbid, str(desk.folder))
    for days_short in (1, 0, 0):  # A backfill, a new close with a trade, and nothing new.
        filled(local, days_short).add("lost").run(now=NOW)
        with monkeypatch.context() as here:
            for step in ("instrument.update_prices", "plan.roll", "book.Valuer", "task.review_series"):
                here.setattr(f"riskometer.daily.{step}", None)
            filled(desk, days_short).add("lost").run(now=NOW, cluster=cluster.scheduler_address)
        assert_same_results(desk, local)
    assert desk.sql("SELECT instrument FROM standings WHERE state != 'ok'") == [("lost",)]
    assert b"booked" in (desk.site / "books" / "fund.html").read_bytes()


def test_workers_are_given_the_context(desk, tmp_path, cluster):
    local = Desk(tmp_path / "local")
    for one, address in ((local, None), (desk, cluster.scheduler_address)):
        one.model |= {"challengers": ["pooled"], "market": "s1"}
        one.add("s0", SERIES["s0"], earnings=["2024-07-01"]).add("s1", SERIES["s1"]).run(
            now=NOW, cluster=address
        )
    assert_same_results(desk, local)
    assert b"What pooled used" in (desk.site / "instruments" / "s0.html").read_bytes()


def test_a_book_asks_for_the_closes_that_it_was_not_given(desk, tmp_path, cluster, monkeypatch):
    local = filled(Desk(tmp_path / "local"))
    local.run(now=NOW)
    monkeypatch.setattr(book, "_expected_series", lambda *_: [])
    filled(desk).run(now=NOW, cluster=cluster.scheduler_address)
    assert_same_results(desk, local)


def test_no_secret_is_sent_to_a_worker(desk, cluster, monkeypatch, caplog):
    sent = []

    def submit(client, function, *arguments, real=distributed.Client.submit, **options):
        sent.append(bytes(arguments[-1]))
        return real(client, function, *arguments, **options)

    monkeypatch.setattr(distributed.Client, "submit", submit)
    monkeypatch.setattr(redaction, "_secrets", set())
    monkeypatch.setenv("VENDOR_TOKEN", "PLANTED-in-the-environment")
    desk.add("plain", SERIES["s0"], sources=["vendor:A", "file:plain.csv"])
    desk.add("named", SERIES["s1"], name="PLANTED-in-the-environment").book(plain=1e6)
    desk.tables += (
        '[sources.vendor]\nurl = "http://127.0.0.1:9/PLANTED/{symbol}"\nheaders = { X = "PLANTED" }\n'
    )
    desk.cli("run", "--offline", "--cluster", cluster.scheduler_address)
    assert len(desk.sql("SELECT DISTINCT instrument FROM fits")) == 3
    assert b"file:plain.csv" in b"".join(sent)
    assert b"PLANTED" not in b"".join([*sent, *desk.pages().values()])
    assert "not on the cluster" in caplog.text


def test_a_run_equals_the_local_one_though_a_worker_is_killed(desk, tmp_path, cluster):
    pids, killed = {worker.worker_address: worker.pid for worker in cluster.workers.values()}, []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for address, worker in list(cluster.scheduler.workers.items()):
                if worker.processing and not killed:
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    filled(desk).run(now=NOW, cluster=cluster.scheduler_address)
    killer.join()
    assert len(killed) == 1
    local = filled(Desk(tmp_path / "local"))
    local.run(now=NOW)
    assert_same_results(desk, local)


def test_only_the_call_that_kills_workers_fails():
    """Dask blames every task that a dead worker had, and here it gives them up at the first death."""
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        distributed.LocalCluster(n_workers=1, scheduler_kwargs=scheduler, **LOOPBACK) as cluster,
        remote.open_workers(cluster.scheduler_address) as workers,
    ):
        deadly = workers.submit(partial(os._exit, 1))
        waiting = workers.submit(partial(len, "waiting"))
        assert waiting.result() == 7
        with pytest.raises(executor.WorkersDiedError):
            deadly.result()


@pytest.fixture
def give_up(monkeypatch):
    """Return a function after which Dask gives up every batch that has a call with all these words."""

    def given_up():
        raise distributed.KilledWorker("task", SimpleNamespace(address="a worker"), 3)

    def on(*words):
        def send(batch, real=remote._Batch.send):
            is_deadly = any(all(word in call[0] for word in words) for call in batch.calls)
            real(batch)
            if is_deadly:
                batch.future = batch.executor.client.submit(given_up, pure=False)

        monkeypatch.setattr(remote._Batch, "send", send)

    return on


def test_a_batch_that_dask_gives_up_is_tried_again_call_by_call(cluster, give_up):
    give_up(b"deadly")
    with remote.open_workers(cluster.scheduler_address) as workers:
        workers.expect(100)
        deadly, harmless = (workers.submit(partial(len, word)) for word in ("deadly", "harmless"))
        assert deadly.batch is harmless.batch
        assert harmless.result() == 8
        with pytest.raises(executor.WorkersDiedError):
            deadly.result()


def test_an_instrument_that_kills_workers_is_named(desk, cluster, give_up):
    desk.add("deadly", SERIES["s0"]).add("harmless", SERIES["s1"])
    give_up(b"make_forecasts", b"deadly")
    desk.run(now=NOW, cluster=cluster.scheduler_address)
    assert dict(desk.sql("SELECT instrument, state FROM standings")) == {"deadly": "failed", "harmless": "ok"}
    give_up(b"make_page", b"deadly")
    outcome = desk.cli("run", "--cluster", cluster.scheduler_address)
    assert outcome.status == 2
    assert "The page of deadly could not be drawn" in outcome.err


def test_a_reply_that_is_slow_to_arrive_is_not_asked_for_again_and_again(cluster, monkeypatch):
    async def slow_link(*arguments, real=distributed.Client._gather, **options):
        transfers.append(arguments)
        assert len(transfers) <= 2
        await asyncio.sleep(0.5)
        return await real(*arguments, **options)

    transfers = []
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.1)
    monkeypatch.setattr(distributed.Client, "_gather", slow_link)
    with remote.open_workers(cluster.scheduler_address) as workers:
        assert workers.submit(partial(len, "slow")).result() == 4


def test_a_league_table_equals_the_local_one(tmp_path, cluster):
    files = [write_closes(tmp_path / f"{name}.csv", closes) for name, closes in list(SERIES.items())[:3]]
    command = (
        "backtest",
        *files,
        "--window",
        200,
        "--paths",
        2000,
        "--method",
        "garch-evt",
        "--format",
        "csv",
    )
    local = cli(*command)
    assert local.status == 0
    assert cli(*command, "--cluster", cluster.scheduler_address).out == local.out


def test_an_unreachable_scheduler_loses_nothing(desk, monkeypatch):
    monkeypatch.setattr(remote, "_CONNECT_SECONDS", 0.3)
    desk.add("a", SERIES["s0"]).run()
    before = desk.pages(), desk.sql("SELECT * FROM forecast_history")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        outcome = desk.cli("run", "--cluster", address)
    assert outcome.status == 2
    assert f"No Dask scheduler answers at {address}" in outcome.err
    assert (desk.pages(), desk.sql("SELECT * FROM forecast_history")) == before


def test_a_cluster_without_workers_is_reported(desk, monkeypatch):
    monkeypatch.setattr(remote, "_PATIENCE_SECONDS", 0.5)
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.1)
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **LOOPBACK
    ) as empty:
        outcome = desk.add("a", SERIES["s0"]).cli("run", "--cluster", empty.scheduler_address)
    assert outcome.status == 2
    assert "no worker" in outcome.err


def test_a_scheduler_that_hangs_is_reported(cluster, monkeypatch):
    monkeypatch.setattr(remote, "_POLL_SECONDS", 0.1)
    released = threading.Event()
    with remote.open_workers(cluster.scheduler_address) as workers:
        monkeypatch.setattr(remote, "_PATIENCE_SECONDS", 0.5)
        cluster.loop.add_callback(released.wait, 20)  # This blocks the scheduler's only thread.
        try:
            with pytest.raises(executor.ClusterLostError, match="its scheduler has not answered"):
                workers.submit(partial(len, "")).result()
        finally:
            released.set()


def test_a_worker_with_another_version_is_reported_and_survives(desk):
    def downgrade():
        import riskometer.version

        riskometer.version.VERSION = "0.2.0"
        sys.modules["riskometer.daily.cluster"] = None  # That version has no such module.

    with distributed.LocalCluster(
        n_workers=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **LOOPBACK
    ) as old:
        with distributed.Client(old, set_as_default=False) as client:
            workers = list(client.run(downgrade))
        outcome = desk.add("a", SERIES["s0"]).cli("run", "--cluster", old.scheduler_address)
        assert list(old.scheduler.workers) == workers
    assert outcome.status == 2
    assert "a worker has riskometer 0.2.0" in outcome.err
