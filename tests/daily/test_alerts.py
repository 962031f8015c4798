import contextlib
import json
import logging
import re

import numpy as np
import pytest

from riskometer.alerts import delivery
from riskometer.daily import run
from riskometer.errors import InputError
from tests.desk import simulated_closes, write_closes
from tests.feed_server import FeedServer, Reply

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


@pytest.mark.parametrize(("side", "factor", "lost"), [("long", 0.525, "47.50%"), ("short", 1.6, "60.00%")])
def test_the_text_gives_the_true_change_and_the_fields_the_log_loss(desk, server, side, factor, lost):
    closes = CLOSES[:220].copy()
    closes.iloc[-1] = factor * closes.iloc[-2]
    desk.add("a", closes, side=side, accept=[f"{closes.index[-1]:%Y-%m-%d}"]).run()
    (alert,) = map(json.loads, server.posts)
    assert list(alert) == ["event", "instrument", "date", "text", "loss", "var"]
    assert alert["loss"] == pytest.approx(100 * abs(np.log(factor)))
    share = 100 * abs(np.expm1(np.sign(factor - 1) * alert["var"] / 100))
    assert alert["text"].startswith(
        f"a: lost {lost} on {alert['date']}, which exceeded the 99% VaR of {share:.2f}%."
    )


def test_a_flagged_figure_still_alerts_and_is_called_flagged(desk, server):
    closes = crashing(1)[-220:].copy()
    closes.iloc[50:110] = closes.iloc[50]
    desk.add("a", closes).book(a=1e6, limit=100).run()
    told = {(alert["event"], alert["instrument"]): alert["text"] for alert in map(json.loads, server.posts)}
    assert "flagged (stale-prices). The price stood still" in told["violation", "a"]
    (status,) = desk.export("book").query("horizon == 1 and level == 0.99")["status"][-1:]
    assert f"flagged ({status})" in told["limit", "book"]


def test_a_failure_is_told_once_for_each_time_that_it_starts(desk, server):
    for broken in (True, True, False, True):
        desk.add("a", CLOSES[:220], sources=["file:none.csv" if broken else "file:a.csv"]).run()
    assert events(server) == ["failed", "failed"]


def test_a_limit_breach_is_told_once_a_day(desk, server):
    for count in (220, 220, 221):
        desk.add("a", CLOSES[:count]).book(a=1e6, limit=100).run()
    assert events(server) == ["limit", "limit"]


def test_each_sub_book_of_a_positions_file_has_its_own_limit(desk, server):
    write_closes(desk.folder / "a.csv", CLOSES[:220])
    (desk.folder / "held.csv").write_text("instrument,amount,desk\na,1e6,Rates\na,2e6,FX\na,3e6,Credit\n")
    desk.tables = (
        '[[book]]\nid = "firm"\ncurrency = "USD"\npositions = "held.csv"\nsource = "file:{id}.csv"\n'
        "limit = 100\nlimits = { rates = 100, FX = 100, Credit = 1e9 }\n"
    )
    for _ in range(2):
        desk.run()
    told = {alert.get("sub_book"): alert for alert in map(json.loads, server.posts)}
    assert (events(server), set(told)) == (["limit"] * 3, {None, "Rates", "FX"})
    assert told["FX"]["var"] == pytest.approx(told[None]["var"] / 3, rel=1e-4)
    assert told["FX"]["text"].startswith("firm: in FX, the 99% VaR of")
    assert [row["instrument"] for row in desk.cli("status", "--format", "json").records()] == ["a", "firm"]
    assert set(desk.export()["instrument"]) == {"a", "firm"}


def test_an_alert_waits_for_a_webhook_that_is_down_and_the_url_stays_secret(desk, server, caplog):
    caplog.set_level(logging.DEBUG, "riskometer")
    server.fail("/hook", 400, times=1)
    desk.add("a", crashing(1)[-220:])
    outcomes = [desk.cli(command) for command in ("run", "status", "run", "status", "run")]
    assert [outcome.status for outcome in outcomes] == [0, 1, 0, 0, 0]
    assert "HTTP 400" in outcomes[0].err
    assert re.search(r"1 undelivered alert for 'webhook' .*HTTP 400.*\n  a: lost", outcomes[1].err)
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


def test_the_heartbeat_is_called_only_when_someone_would_hear_of_trouble(desk, server):
    def beats(**options):
        before = len(server.asked("/beat"))
        with contextlib.suppress(InputError):
            desk.run(**options)
        return len(server.asked("/beat")) - before

    desk.top += f'heartbeat = "{server.url}/beat"\n'
    server.answer("/beat", Reply("ok"))
    desk.add("a", CLOSES[:220])
    assert beats() == 1
    assert beats(as_of=CLOSES.index[215].date()) == 0
    server.fail("/hook", 400, times=1)
    desk.add("b")
    assert [beats(), beats()] == [0, 1]  # b has failed, and at first that could not be told
    desk.top = f'site = "a.csv"\n{desk.top}'
    assert beats() == 0


@pytest.mark.parametrize(("refusals", "waiting"), [(1, False), (2, False), (3, True)])
def test_a_busy_service_is_tried_again_within_the_run_and_limits_go_first(
    desk, server, monkeypatch, refusals, waiting
):
    monkeypatch.setattr(delivery, "RETRY_SECONDS", (0, 0))
    server.fail("/hook", 503, times=refusals)
    desk.add("a", crashing(1)[-220:]).book(a=1e6, limit=100).run()
    assert events(server) == (["limit"] * 3 if waiting else ["limit"] * (refusals + 1) + ["violation"] * 2)
    assert ("HTTP 503" in desk.cli("status").err) == waiting
