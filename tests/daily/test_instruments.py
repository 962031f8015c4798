"""Whole runs on a loopback Yahoo. tests/market/test_ledger.py has the many cases of the prices alone."""

import json

import numpy as np
import pandas as pd
import pytest

import riskometer
from tests.desk import QUICK, at, simulated_closes
from tests.feed_server import YAHOO_CHART, FeedServer
from tests.market.share import Share

WORTH = (simulated_closes(460) / 5).round(2)
DAYS = WORTH.index


@pytest.fixture
def server(desk):
    with FeedServer() as server:
        desk.tables = f'{server.toml()}[alerts]\nwebhook = "{server.url}/hook"\n'
        yield server


def morning_after(day):
    return at(f"{(day + pd.Timedelta(days=1)).date()} 08:00")


def page(desk, name):
    return next(text for path, text in desk.pages().items() if path.name == f"{name}.html").decode()


def test_a_year_with_a_split_and_dividends_gives_the_figures_of_the_adjusted_series(desk, server):
    ex_dates = {DAYS[230]: 2.4, DAYS[293]: 2.4, DAYS[356]: 0.6, DAYS[419]: 3.0}
    share = Share(WORTH, {DAYS[320]: 4}, {DAYS[100]: 2.4, **ex_dates})
    desk.add("acme", sources=["yahoo:ACME"])
    # The split is announced on its day, and applied a day later.
    for day in sorted([DAYS[208], *ex_dates, DAYS[320], DAYS[321], DAYS[-1]]):
        share.serve(server, day, applied=day != DAYS[320])
        assert desk.run(now=morning_after(day))["acme"].state == "ok"

    expected = riskometer.rolling_forecast(share.holding, levels=0.99, horizons=1, **QUICK)
    found = desk.export("acme").query("level == 0.99 and horizon == 1")
    np.testing.assert_allclose(found[["var", "es"]], expected[["var", "es"]], rtol=1e-3)
    np.testing.assert_allclose(found["loss"], expected["loss"], atol=3e-5)
    assert desk.sql("SELECT max(revision), count(superseded_by) FROM fits") == [(1, 0)]
    assert desk.sql("SELECT * FROM price_revisions") == []
    true_violations = set(expected["date"][expected["violation"].fillna(False)].dt.strftime("%Y-%m-%d"))
    assert {json.loads(post)["date"] for post in server.posts} <= true_violations
    for words in ("allows for 1 split and 5 payouts", "4-for-1 split", "Payout of 0.6 a share"):
        assert words in page(desk, "acme")


def test_the_line_that_a_held_split_offers_gives_the_unsplit_figures(desk):
    closes = WORTH[-220:]
    desk.add("whole", closes).add("split", closes.mask(closes.index >= DAYS[-5], closes / 4))
    message = desk.run(now=morning_after(DAYS[-1]))["split"].message
    desk.tables = message[message.index("splits = ") :].split("`")[0]
    assert desk.run(now=morning_after(DAYS[-1]))["split"].state == "ok"
    np.testing.assert_allclose(desk.export("split")["var"], desk.export("whole")["var"], rtol=1e-9)


def test_a_dead_feed_is_asked_for_one_instrument_and_the_page_has_the_cautions(desk, server):
    server.fail("/yahoo", 429)
    for name in ("a", "b", "c"):
        desk.add(name, WORTH[-205:], sources=[f"yahoo:{name}=F", f"file:{name}.csv"])
    assert {standing.state for standing in desk.run(now=at("2025-01-01 08:00")).values()} == {"stale"}
    assert len({request.path for request in server.asked(YAHOO_CHART)}) == 1
    assert "roll jumps" in page(desk, "c")
    assert "rate limited" in page(desk, "c")


def test_cash_and_a_new_listing_fail_only_if_no_book_holds_them(desk):
    desk.add("old", WORTH[-230:]).add("young", WORTH[-60:]).add("unheld", WORTH[-60:])
    desk.add("cash", WORTH[-230:-30] * 0 + 1, calendar="24/5").book(old=1e6, young=1e3, cash=1e5)
    standings = desk.run(now=morning_after(DAYS[-1]))
    assert [name for name, standing in standings.items() if standing.state != "ok"] == ["unheld"]
    assert "counts as cash" in page(desk, "cash")
    assert "59 daily losses" in page(desk, "young")
