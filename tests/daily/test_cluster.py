"""Against a real Dask scheduler and worker processes on loopback."""

import os
import signal
import socket
import threading
import time

import pytest

from riskometer.daily import executor
from tests.desk import Desk, assert_same_forecasts, cli, simulated_closes, write_closes

distributed = pytest.importorskip("distributed", reason="needs the `cluster` extra")

SERIES = {f"s{seed}": simulated_closes(400, seed) for seed in range(6)}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0, "threads_per_worker": 1}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **LOOPBACK
    ) as cluster:
        yield cluster


def filled(desk):
    for name, closes in SERIES.items():
        desk.add(name, closes)
    return desk.book(s0=1e6, s1=-2e6)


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
    outcome = filled(desk).cli("run", "--cluster", cluster.scheduler_address)
    killer.join()
    assert (outcome.status, len(killed)) == (0, 1)
    local = filled(Desk(tmp_path / "local"))
    local.run()
    assert_same_forecasts(desk.export(), local.export())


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
    monkeypatch.setattr(executor, "_CONNECT_SECONDS", 0.3)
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
    monkeypatch.setattr(executor, "_WORKER_SECONDS", 0.5)
    with distributed.LocalCluster(
        n_workers=0, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **LOOPBACK
    ) as empty:
        outcome = desk.add("a", SERIES["s0"]).cli("run", "--cluster", empty.scheduler_address)
    assert outcome.status == 2
    assert "no worker" in outcome.err
