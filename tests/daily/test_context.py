"""The market, the VIX and earnings dates in the daily run."""

import json
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.config.load import load_config
from riskometer.daily import cache, plan
from riskometer.store import forecasts, snapshot
from riskometer.version import ENGINE
from tests.desk import at, simulated_closes
from tests.feed_server import YAHOO_EARNINGS, FeedServer

SPX = simulated_closes(330, seed=2)  # to Friday 28 June 2024
VIX = (20 * (SPX / SPX.ewm(halflife=10).mean()) ** -6).round(2)
# It follows New York's move of the day before.
TOKYO = (SPX.shift().bfill() ** 0.7 * simulated_closes(330, seed=3) ** 0.5).round(2)
ACME = (SPX**0.5 * simulated_closes(330, seed=4) ** 0.7).round(2)
PAST = ["2023-07-03", "2023-10-02", "2024-01-03", "2024-04-01"]
TUE, WED, THU, FRI = (f"2024-06-{day}" for day in (25, 26, 27, 28))


def closes_to(desk, day, name="acme", *, spx=None, vix=None, **keys):
    """Write each file up to that day, or to the day that is given for it."""
    desk.model |= {"method": "pooled", "market": "spx", "vix": "vix"}
    desk.add(name, {"acme": ACME, "tokyo": TOKYO}[name][:day], **keys)
    return desk.add("spx", SPX[: spx or day]).add("vix", VIX[: vix or day])


def text(desk, path):
    html = (desk.site / path).read_text("utf-8")
    return " ".join(re.sub(r"<[^>]*>", " ", html).replace("&#39;", "'").split())


def revisions(desk, name, day):
    """Return the origin and the one-day 99% VaR of each revision."""
    return desk.sql(
        "SELECT origin, var FROM forecast_history WHERE instrument = ? AND as_of = ? AND method = 'pooled' "
        "AND horizon = 1 AND level = 0.99 ORDER BY revision",
        name,
        day,
    )


def library(closes, **context):
    rows = riskometer.forecast(closes, "pooled", levels=0.99, horizons=1, window=200, **context)
    return pytest.approx(rows["var"].item(), rel=1e-6)


def test_the_run_stores_the_librarys_figures_and_the_page_says_what_moved_them(desk):
    reports = [*PAST, "2024-07-01"]
    closes_to(desk, FRI, earnings=reports).run(now=at(f"{FRI} 22:30"))
    options = {"levels": 0.99, "window": 200, "market": SPX, "vix": VIX, "earnings": reports}
    days = riskometer.rolling_forecast(ACME, "pooled", horizons=1, **options)
    stored = desk.export("acme").query("horizon == 1 and level == 0.99")
    np.testing.assert_allclose(stored["var"], days["var"], rtol=1e-6)

    last, page = days.iloc[-1], text(desk, "instruments/acme.html").replace("−", "-")
    assert last["earnings_effect"] > 0.1
    assert f"The VIX {VIX.iloc[-1]:.2f} on 28 Jun 2024 {last['vix_effect']:+.1%}" in page
    assert f"The figures allow for this: {last['earnings_effect']:+.1%} on the one-day VaR" in page
    alone = riskometer.forecast(ACME, "pooled", levels=0.99, horizons=1, window=200)["var"].item()
    assert f"Its own prices in log % {alone:.2f}" in page
    assert "The fit is not shown" not in page


def test_a_figure_made_before_new_york_closes_is_updated_in_the_open(desk):
    closes_to(desk, THU, "tokyo", spx=WED, vix=WED).run(now=at(f"{THU} 08:00"))
    assert "without the market's last move and the VIX" in text(desk, "index.html")
    closes_to(desk, THU, "tokyo").run(now=at(f"{THU} 22:30"))
    (_, first), (_, second) = both = revisions(desk, "tokyo", THU)
    assert both == [
        ("live", library(TOKYO[:THU], market=SPX[:WED], vix=VIX[:WED])),
        ("live", library(TOKYO[:THU], market=SPX, vix=VIX)),
    ]
    assert abs(second / first - 1) > 0.01
    assert f"An earlier run published a one-day 99% VaR of {first:.2f}%" in text(
        desk, "instruments/tokyo.html"
    )
    assert "updated since first published" in text(desk, "index.html")
    assert desk.sql("SELECT count(*) FROM fits WHERE revision > 1 AND instrument = 'tokyo'") == [(1,)]


def test_context_that_comes_after_the_session_revises_nothing_and_the_published_figure_is_scored(
    desk, monkeypatch
):
    """The VIX is always a day late. On Thursday the report of that day moves to Friday."""
    for day, vix, report in ((TUE, "2024-06-24", THU), (WED, TUE, THU), (THU, WED, FRI)):
        statuses = closes_to(desk, day, vix=vix, earnings=[*PAST, report]).run(now=at(f"{day} 22:30"))
        assert statuses["acme"].state == "ok"
    sql = "SELECT count(*) FROM fits WHERE superseded_by AND origin = 'live' AND instrument = 'acme'"
    assert desk.sql(sql) == [(0,)]
    known = {"market": SPX, "vix": VIX[:TUE], "earnings": [*PAST, THU]}
    assert revisions(desk, "acme", WED) == [("live", library(ACME[:WED], **known))]
    assert desk.sql("SELECT date, run, withdrawn_by FROM earnings WHERE date > '2024-06'") == [
        (THU, 1, 3),
        (FRI, 3, None),
    ]
    assert "Revisions have replaced" not in text(desk, "instruments/acme.html")

    # The chance of a worse loss is the one under the published forecast.
    sql = "SELECT worse_probability FROM fits WHERE instrument = 'acme' AND as_of = ?"
    as_published = riskometer.backtest(ACME[:THU], "pooled", levels=0.99, horizons=1, window=200, **known)
    expected = as_published._study.evaluation.days["worse_probability"].iloc[-1]
    assert desk.sql(sql, WED) == [(pytest.approx(expected, rel=1e-6),)]

    # With no new close of its own, the page still describes the figure as it was made.
    closes_to(desk, THU, earnings=[*PAST, "2024-07-02"]).run(now=at("2024-06-29 08:00"))
    page = text(desk, "instruments/acme.html")
    assert len(revisions(desk, "acme", THU)) == 1
    assert (
        "No close of 27 Jun 2024; its last was on 26 Jun 2024" in page and "The fit is not shown" not in page
    )
    assert "on Tue 2 Jul 2024. The figures, by pooled, do not allow for this." in page

    # A later engine checks each live forecast on the inputs that it had, and so finds nothing to revise.
    fits = desk.sql("SELECT count(*) FROM fits")
    monkeypatch.setattr(cache, "_program_hash", lambda: "the next")
    for module in (plan, forecasts, snapshot):
        monkeypatch.setattr(module, "ENGINE", ENGINE + 1)
    desk.run(now=at("2024-06-29 09:00"))
    assert desk.sql("SELECT count(*) FROM fits") == fits
    assert desk.sql("SELECT min(engine) FROM fits WHERE superseded_by IS NULL") == [(ENGINE + 1,)]


def test_a_backfill_takes_in_context_that_was_missing_but_no_distant_report(desk):
    closes_to(desk, FRI, earnings=PAST)
    (desk.folder / "vix.csv").unlink()
    statuses = desk.run()
    assert (statuses["vix"].state, statuses["acme"].state) == ("failed", "ok")
    closes_to(desk, FRI, earnings=PAST).run()
    assert revisions(desk, "acme", FRI)[1] == ("backfill", library(ACME, market=SPX, vix=VIX, earnings=PAST))
    fits = desk.sql("SELECT count(*) FROM fits")
    reports = [*PAST, "2024-07-16"]
    closes_to(desk, FRI, earnings=reports).run()
    assert desk.sql("SELECT count(*) FROM fits") == fits
    stored = desk.export("acme").query(f"as_of == '{FRI}'")
    rows = riskometer.forecast(ACME, "pooled", window=200, paths=2000, market=SPX, vix=VIX, earnings=reports)
    np.testing.assert_allclose(stored["var"], rows["var"], rtol=1e-6)


def test_the_sessions_to_a_report_are_counted_by_the_exchanges_calendar(desk):
    """Frankfurt is shut on Easter Monday, and New York is not."""
    desk.model["method"] = "pooled"
    for name, calendar in (("frankfurt", "XETR"), ("york", "XNYS")):
        desk.add(name, ACME[:"2024-03-28"], calendar=calendar, earnings=["2024-04-02"])
    desk.run(as_of=date(2024, 3, 28))
    sql = (
        "SELECT instrument FROM fits WHERE as_of = '2024-03-28' AND parameters LIKE '%\"earnings_factor_1\"%'"
    )
    assert desk.sql(sql) == [("frankfurt",)]
    assert "The fit is not shown, because" not in text(desk, "instruments/frankfurt.html")


def test_other_methods_and_books_name_a_report_and_say_that_they_do_not_allow_for_it(desk):
    desk.add("acme", ACME).add("spx", SPX).add("other", TOKYO).book(acme=1e6, spx=1e6).run()
    fits = desk.sql("SELECT * FROM fits")
    (desk.folder / "dates.csv").write_text("name,date\nACME,2024-07-12\nACME,2024-10-11\nOTHER,2024-07-01\n")
    desk.add("acme", earnings="dates.csv").add("other", earnings="dates.csv")
    desk.add("spx", earnings=["2024-06-27", "2024-07-16"]).run()
    assert desk.sql("SELECT * FROM fits") == fits
    own = "It reports earnings on Fri 12 Jul 2024. The figures, by garch-evt, do not allow for this."
    held = "Holdings report earnings: acme on Fri 12 Jul 2024. The book's figures do not allow for this."
    assert own in text(desk, "instruments/acme.html") and held in text(desk, "books/book.html")
    assert own in text(desk, "index.html") and held in text(desk, "index.html")
    assert "reports earnings" not in text(desk, "instruments/spx.html")
    (row,) = (
        row for row in json.loads((desk.site / "latest.json").read_text())["rows"] if row["id"] == "acme"
    )
    assert [report["date"] for report in row["forecast"]["earnings"]] == ["2024-07-12"]

    (desk.folder / "dates.csv").unlink()
    assert desk.run()["acme"].state == "ok"
    page = text(desk, "instruments/acme.html")
    assert own in page and "dates.csv: there is no such file" in page and str(desk.folder) not in page


def test_a_books_page_lists_every_report_that_its_notice_has_no_room_for(desk):
    names = [f"firm{number}" for number in range(9)]
    for name in names:
        desk.add(name, ACME[-205:], earnings=["2024-07-03" if name == "firm8" else "2024-07-02"])
    desk.book(**dict.fromkeys(names, 1e5)).run()
    page = text(desk, "books/book.html")
    assert "firm6 and firm7 on Tue 2 Jul 2024; and 1 more" in page and "Wed 3 Jul 2024 firm8" in page


def test_yahoo_is_asked_weekly_then_daily_and_its_failure_keeps_the_dates(desk):
    with FeedServer() as server:
        desk.top = server.toml()
        server.series["ACM1"] = ACME
        server.earnings["ACM1"] = ["2024-04-01 16:00", "2024-07-18 16:00"]
        desk.add("acme", ACME, earnings="yahoo:ACM1")
        asked = []
        for day in (1, 2, 8, 9, 11, 11, 12, 13, 14):
            if day == 12:
                server.fail(YAHOO_EARNINGS, 429)
            if day == 13:
                server.restore()
                server.earnings["ACM1"][1] = "2024-07-25 08:00"
            server.requests.clear()
            assert desk.run(now=at(f"2024-07-{day:02} 22:30"))["acme"].state == "ok"
            asked += [day] * bool(server.asked(YAHOO_EARNINGS))
            assert ("rate limited" in text(desk, "instruments/acme.html")) == (day == 12)
        assert asked == [1, 8, 11, 12, 13]
        assert desk.sql("SELECT date, run, withdrawn_by FROM earnings") == [
            ("2024-04-01", 1, None),
            ("2024-07-18", 1, 8),
            ("2024-07-25", 8, None),
        ]
        server.requests.clear()
        desk.run(now=at("2024-08-30 22:30"), offline=True)
        assert server.requests == []


def test_yahoos_times_are_dated_at_the_exchange_and_a_refusal_ends_the_asking(desk):
    with FeedServer() as server:
        desk.top = server.toml()
        server.series["ACM2.AX"], server.zones["ACM2.AX"] = ACME, "Australia/Sydney"
        server.earnings["ACM2.AX"] = ["2024-02-19 16:00", "2024-08-19 18:00"]
        desk.add("a", sources=["yahoo:ACM2.AX"], earnings="yahoo").add("b", ACME, earnings="yahoo")
        desk.run(now=at("2024-07-01 01:00"))
        assert desk.sql("SELECT date FROM earnings") == [("2024-02-20",), ("2024-08-20",)]
        assert "yahoo:B: it lists no earnings dates. None is known." in text(desk, "instruments/b.html")

        server.fail(YAHOO_EARNINGS, 429)
        server.requests.clear()
        desk.run(now=at("2024-07-09 01:00"))
        assert len({request.query["symbol"] for request in server.asked(YAHOO_EARNINGS)}) == 1


def test_the_vix_is_not_held_back_on_the_day_that_it_doubles(desk):
    calm = pd.Series(15 + np.arange(330) % 3 / 2, SPX.index)
    spike = calm.mask(calm.index == FRI, 2.05 * calm.iloc[-2])
    desk.add("fear", calm[:THU]).add("spx", SPX).run()
    assert desk.add("fear", spike).run()["fear"].state == "failed"
    assert desk.add("spx", implied="fear").run()["fear"].as_of == FRI
    assert "is close to that of a" not in text(desk, "instruments/fear.html")


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        ({"market": "sp500"}, {}, "'sp500' is named as the market, but is no instrument's id"),
        ({"market": "a", "vix": "a"}, {}, "as the market and as an index of implied volatility"),
        ({"market": "a"}, {"kind": "percent"}, "is of the kind 'percent'"),
        ({}, {"earnings": True}, 'earnings: write "yahoo", the path of a file of dates, or a list'),
        ({}, {"earnings": ["soon"]}, "'soon' is not a date"),
        ({}, {"earnings": "yahoo:A B"}, "does not name one series"),
    ],
)
def test_a_bad_configuration_of_the_context_is_refused(desk, model, keys, message):
    desk.model |= model
    with pytest.raises(riskometer.InputError, match=message):
        load_config(desk.add("a", **keys).write())


def test_a_market_that_no_method_reads_gets_a_warning(desk, caplog):
    desk.model["market"] = "a"
    path = desk.add("a").write()
    path.write_text(f"{path.read_text()}earnings = [2024-05-09]\n")
    assert load_config(path).instrument[0].earnings == (date(2024, 5, 9),)
    assert "`market` has an effect only on pooled" in caplog.text
