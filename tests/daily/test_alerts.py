import json
import logging

import numpy as np
import pytest

from riskometer.daily import run
from tests.desk import simulated_closes
from tests.feed_server import FeedServer

CLOSES = simulated_closes(490, seed=4)


@pytest.fixture
def server(desk):
    with FeedServer() as server:
        desk.top = f'[alerts]\nwebhook = "{server.url}/hook/SECRET"\n'
        yield server


def events(server):
    return [json.loads(body)["event"] for body in server.posts]


def crashing(days):
    """The closes with falls of 6%, 9%, 12% and so on, ten days apart, the last on the last day."""
    falls = np.zeros(len(CLOSES))
    falls[9 - 10 * days :: 10] = 0.06 + 0.03 * np.arange(days)
    return CLOSES * np.exp(-falls.cumsum())


def test_each_violation_and_change_of_light_is_told_once(desk, server):
    closes = crashing(4)
    assert desk.add("a", closes[:-31]).run()["a"].traffic_light == "green"
    assert events(server) == []
    for _ in range(2):
        assert desk.add("a", closes).run()["a"].traffic_light == "amber"
        desk.run(as_of=closes.index[-30].date())
    assert events(server) == [*["violation"] * 4, "traffic-light"]
    last = json.loads(server.posts[3])
    assert (last["instrument"], last["date"]) == ("a", "2024-06-28")
    assert last["loss"] == pytest.approx(100 * np.log(closes.iloc[-2] / closes.iloc[-1]))


def test_a_failure_is_told_once_for_each_time_that_it_starts(desk, server):
    for broken in (True, True, False, True):
        desk.add("a", CLOSES[:220], sources=["file:none.csv" if broken else "file:a.csv"]).run()
    assert events(server) == ["failed", "failed"]


def test_a_limit_breach_is_told_once_a_day(desk, server):
    for count in (220, 220, 221):
        desk.add("a", CLOSES[:count]).book(a=1e6, limit=100).run()
    assert events(server) == ["limit", "limit"]


def test_an_alert_waits_for_a_webhook_that_is_down_and_the_url_stays_secret(desk, server, caplog):
    caplog.set_level(logging.DEBUG, "riskometer")
    server.fail("/hook", 500, times=1)
    outcomes = [desk.add("a", crashing(1)[-220:]).cli("run") for _ in range(3)]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0]
    assert "HTTP 500" in outcomes[0].err
    assert events(server) == ["violation", "violation"]  # refused, then taken
    written = [desk.database.read_bytes(), *desk.pages().values(), (caplog.text + str(outcomes)).encode()]
    assert not any(b"SECRET" in content for content in written)


def test_a_run_that_keeps_failing_is_told_once(desk, server, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(run, "publishing", full_disk)
    assert [desk.add("a", CLOSES[:220]).cli("run").status for _ in range(2)] == [2, 2]
    assert events(server) == ["run-failed"]
    status = desk.cli("status")
    assert status.status == 1
    assert "No space left" in status.err
