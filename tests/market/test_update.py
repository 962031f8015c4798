"""Updates from files and from the loopback server. `test_failure_N` is reported failure N of a price job."""

from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riskometer.market.calendars import trading_calendar
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.sources import parse_source
from riskometer.market.update import update_prices
from tests.feed_server import YAHOO_CHART, FeedServer, Reply

EVENING = datetime(2026, 7, 31, 22, 30, tzinfo=UTC)
NOTHING = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
YAHOO, FRED, CBOE = "yahoo:^GSPC", "fred:SP500", "cboe:SPX"


@pytest.fixture
def closes():
    days = trading_calendar("XNYS", date(2026, 1, 2), EVENING.date()).sessions(
        date(2026, 1, 2), EVENING.date()
    )
    walk = np.random.default_rng(1).normal(0, 0.01, len(days)).cumsum()
    return pd.Series(6000 * np.exp(walk), index=days).round(2)


@pytest.fixture
def server(closes):
    with FeedServer() as server:
        server.series = {name: closes.copy() for name in ("^GSPC", "SP500", "SPX")}
        yield server


@pytest.fixture
def update(server, tmp_path):
    def run(*sources, stored=NOTHING, now=EVENING, as_of=None, offline=False, origins=None, **spec):
        spec = PriceSpec(tuple(parse_source(s, tmp_path) for s in sources), **{"calendar": "XNYS", **spec})
        feeds = server.settings(retries=1)
        return update_prices(
            spec, stored, now=now, as_of=as_of, offline=offline, feeds=feeds, stored_sources=origins
        )

    return run


@pytest.fixture
def save(tmp_path):
    def write(closes):
        closes.to_csv(tmp_path / "prices.csv", header=["close"], index_label="date")
        return "file:prices.csv"

    return write


def days(result):
    return [str(day.date()) for day in result.closes.index]


def asked_from(request):
    return str(datetime.fromtimestamp(int(request.query["period1"]), UTC).date())


def test_first_run_takes_the_history_and_contacts_no_fallback(update, server, closes):
    result = update(YAHOO, FRED, CBOE)
    assert (result.status.state, result.status.message, result.held, result.gaps, result.notes) == (
        "ok",
        "",
        (),
        (),
        (),
    )
    np.testing.assert_allclose(result.closes["close"], closes, rtol=1e-7)
    assert set(result.closes["source"]) == {YAHOO}
    assert server.asked("/yahoo") == server.requests


def test_float32_noise_is_no_revision_and_a_cent_is(update, server, closes):
    assert update(YAHOO, stored=closes).closes.empty
    server.series["^GSPC"]["2026-07-29"] += 0.01
    assert days(update(YAHOO, stored=closes)) == ["2026-07-29"]


@pytest.mark.parametrize("calendar", ["XNYS", None])
def test_failure_1_a_live_price_is_not_a_close(update, server, shared, calendar):
    server.replay(YAHOO_CHART, shared / "replies/yahoo_sox_intraday_last_bar.json")
    result = update("yahoo:^SOX", now=datetime(2026, 10, 5, 15, 59, tzinfo=UTC), calendar=calendar)
    assert (result.status.state, days(result)[-1]) == ("ok", "2026-10-02")
    assert result.closes["close"].iloc[-1] == pytest.approx(13136.67, abs=0.005)


def test_a_close_waits_for_the_margin_or_without_a_calendar_for_local_midnight(update, save, closes):
    for source in (YAHOO, FRED, save(closes)):
        assert days(update(source, now=datetime(2026, 7, 31, 20, 30, tzinfo=UTC)))[-1] == "2026-07-30"
        assert days(update(source, now=datetime(2026, 7, 31, 21, 0, tzinfo=UTC)))[-1] == "2026-07-31"
    assert days(update(YAHOO, calendar=None, now=datetime(2026, 8, 1, 3, tzinfo=UTC)))[-1] == "2026-07-30"
    assert days(update(YAHOO, calendar=None, now=datetime(2026, 8, 1, 6, tzinfo=UTC)))[-1] == "2026-07-31"


def test_failure_2_a_revised_bar_is_found_in_the_overlap(update, server, closes):
    server.series["^GSPC"]["2026-07-30"] += 0.18
    result = update(YAHOO, stored=closes[:"2026-07-30"])
    assert days(result) == ["2026-07-30", "2026-07-31"]
    assert asked_from(server.requests[-1]) == "2026-06-30"


def test_failure_3_a_null_close_is_stale_and_replaces_nothing(update, server, closes):
    server.series["^GSPC"][["2026-07-29", "2026-07-31"]] = np.nan
    result = update(YAHOO, stored=closes[:"2026-07-29"])
    assert (result.status.state, days(result), result.gaps) == ("stale", ["2026-07-30"], ())
    assert "last close is from 2026-07-30" in result.status.message


def test_failure_4_a_missing_session_is_kept_filled_or_flagged(update, server, closes):
    server.series["^GSPC"] = closes.drop(pd.Timestamp("2026-07-24"))
    assert update(YAHOO, stored=closes).gaps == ()
    alone = update(YAHOO, stored=closes[:"2026-07-23"])
    assert (alone.status.state, alone.gaps) == ("ok", (date(2026, 7, 24),))
    assert "2026-07-24" not in days(alone)
    filled = update(YAHOO, FRED, CBOE, stored=closes[:"2026-07-23"])
    assert filled.closes["source"].tolist() == [FRED] + 5 * [YAHOO]
    assert (filled.gaps, server.asked("/cboe")) == ((), [])


def test_an_old_gap_is_reported_but_troubles_no_fallback(update, server, closes):
    server.series["^GSPC"] = closes.drop(pd.Timestamp("2026-02-03"))
    result = update(YAHOO, FRED)
    assert (result.status.state, result.gaps, server.asked("/fred")) == ("ok", (date(2026, 2, 3),), [])


def test_failure_7_a_rate_limit_is_named_and_the_next_source_is_tried(update, server, closes):
    server.fail("/yahoo", 429)
    result = update(YAHOO, FRED, stored=closes[:-1])
    assert (result.status.state, result.closes["source"].tolist()) == ("ok", [FRED])
    assert "rate limited" in result.notes[0]
    assert len(server.asked(YAHOO_CHART)) == 4
    alone = update(YAHOO, stored=closes[:-1])
    assert alone.status.state == "stale"
    assert "rate limited" in alone.status.message


@pytest.mark.parametrize(
    ("calendar", "kept", "state"),
    [("XNYS", None, "ok"), ("XNYS", -1, "stale"), ("XNYS", 0, "failed"), (None, None, "failed")],
)
def test_when_every_source_errs(update, server, closes, calendar, kept, state):
    server.fail("/", 503)
    result = update(FRED, CBOE, stored=closes.iloc[:kept], calendar=calendar)
    assert (result.status.state, result.closes.empty) == (state, True)
    assert "HTTP 503" in result.status.message + "".join(result.notes)


def test_failure_10_a_monthly_series_is_refused(update, server, closes, save):
    server.series["SP500"] = pd.Series(100.0, index=pd.date_range("2020-01-01", "2026-07-01", freq="MS"))
    for source in (FRED, save(server.series["SP500"])):
        result = update(source)
        assert (result.status.state, result.closes.empty) == ("failed", True)
        assert "monthly" in result.status.message


def test_failure_14_a_unit_flip_is_held_until_accepted(update, server, closes):
    server.series["^GSPC"] = pd.Series([612.2, 609.6, 5.854, 5.872], index=closes.index[-4:])
    result = update(YAHOO)
    assert (result.status.state, days(result)) == ("failed", ["2026-07-28", "2026-07-29"])
    assert [held.date.day for held in result.held] == [30, 31]
    assert "about 1/100 of" in result.status.message
    assert "accept = [2026-07-30]" in result.status.message
    accepted = update(YAHOO, stored=result.closes["close"], accept=frozenset({date(2026, 7, 30)}))
    assert (accepted.status.state, days(accepted)) == ("ok", ["2026-07-30", "2026-07-31"])


def test_failure_14_a_real_crash_passes(update, server, shared):
    server.replay("/cboe", shared / "replies/cboe_djx.csv")
    before = update("cboe:DJX", as_of=date(1997, 10, 24)).closes["close"]
    result = update("cboe:DJX", stored=before, as_of=date(1997, 10, 27))
    assert (result.status.state, result.closes["close"].tolist()) == ("ok", [71.61])


def test_failure_16_an_empty_reply_is_no_new_rows(update, server, closes):
    server.answer("/ecb", Reply(""))
    assert update("ecb:USD", stored=closes, calendar=None).status.state == "ok"
    assert update("ecb:USD", stored=closes, now=datetime(2026, 8, 2, 12, tzinfo=UTC)).status.state == "ok"
    assert update("ecb:USD", stored=closes[:-1]).status.state == "stale"
    assert update("ecb:USD").status.state == "failed"


def test_a_bad_print_blocks_nothing_after_it_and_can_be_excluded(update, server, closes):
    server.series["^GSPC"]["2026-07-29"] *= 1.5
    result = update(YAHOO, stored=closes[:"2026-07-28"])
    assert (result.status.state, days(result)) == ("failed", ["2026-07-30", "2026-07-31"])
    struck = update(YAHOO, FRED, stored=closes[:"2026-07-28"], exclude=frozenset({date(2026, 7, 29)}))
    assert (struck.status.state, days(struck), struck.gaps) == ("ok", ["2026-07-30", "2026-07-31"], ())
    assert server.asked("/fred") == []


@pytest.mark.parametrize("wrong", [60.0, 0.0, -1.0])
def test_a_fallback_settles_a_bad_print_on_this_run_and_the_next(update, server, closes, wrong):
    server.series["^GSPC"].iloc[-1] = wrong
    result = update(YAHOO, FRED, stored=closes[:-1])
    assert (result.status.state, result.closes.to_numpy().tolist()) == ("ok", [[closes.iloc[-1], FRED]])
    again = update(YAHOO, FRED, stored=closes)
    assert (again.status.state, again.closes.empty) == ("ok", True)


def test_a_stored_print_that_the_next_close_undoes_is_pointed_out(update, closes, save):
    closes["2026-07-30"] *= 1.25
    result = update(save(closes), stored=closes[:-1])
    assert days(result) == ["2026-07-31"]
    assert "2026-07-30" in result.warnings[-1]
    assert "`exclude`" in result.warnings[-1]


def test_an_excluded_last_session_is_not_late(update, closes):
    assert update(YAHOO, stored=closes[:-1], exclude=frozenset({date(2026, 7, 31)})).status.state == "ok"


def test_djx_is_scaled_openly_or_refused(update, server, closes):
    server.series["DJX"] = (closes / 100).round(2)
    result = update("fred:DOWN", "cboe:DJX", stored=closes[:-1])
    assert result.closes["close"].tolist() == [round(closes.iloc[-1])]
    assert any("multiplied by 100" in note for note in result.notes)
    first_run = update("fred:DOWN", "cboe:DJX")
    assert (first_run.status.state, first_run.closes.empty) == ("failed", True)


@pytest.mark.parametrize(
    ("distort", "cause"),
    [
        (lambda closes: closes * 1.02, "differs from the stored closes by 2.00%"),
        (lambda closes: closes.shift().dropna(), "differs from the stored closes"),
        (lambda closes: closes[-1:], "shares no date"),
    ],
)
def test_a_fallback_that_is_another_series_is_refused(update, server, closes, distort, cause):
    server.series["SPX"] = distort(closes)
    result = update("fred:DOWN", CBOE, stored=closes[:-1])
    assert (result.status.state, result.closes.empty) == ("stale", True)
    assert cause in result.status.message


@pytest.mark.parametrize("remember_sources", [True, False])
def test_the_first_source_corrects_a_fallback_and_they_never_take_turns(
    update, server, closes, remember_sources
):
    server.series["SPX"] += 0.05
    table = pd.DataFrame({"close": closes[:"2026-07-27"], "source": FRED})
    changes = []
    for day, first_is_down in [(28, True), (29, False), (30, True), (31, False)]:
        server.restore()
        if first_is_down:
            server.fail("/fred")
        origins = table["source"] if remember_sources else None
        result = update(FRED, CBOE, stored=table["close"], origins=origins, as_of=date(2026, 7, day))
        changes.append([(day.day, source) for day, source in result.closes["source"].items()])
        table = result.closes.combine_first(table)
    assert changes == [[(28, CBOE)], [(28, FRED), (29, FRED)], [(30, CBOE)], [(30, FRED), (31, FRED)]]
    assert table["close"].tolist() == closes.tolist()


def test_with_stored_sources_a_fallback_corrects_itself_and_a_long_outage_is_gone_over(
    update, server, closes
):
    origins = pd.Series(CBOE, index=closes.index).mask(closes.index < "2026-04-01", FRED)
    server.series["SP500"]["2026-04-02"] += 1
    assert days(update(FRED, CBOE, stored=closes, origins=origins)) == ["2026-04-02"]
    server.fail("/fred")
    server.series["SPX"]["2026-07-30"] += 1
    assert days(update(FRED, CBOE, stored=closes, origins=origins)) == ["2026-07-30"]


def test_without_a_calendar_a_source_that_is_behind_gives_way(update, server, closes):
    server.series["SP500"] = closes[:-5]
    result = update(FRED, CBOE, stored=closes[:-3], calendar=None)
    assert (result.status.state, result.gaps, result.closes["source"].tolist()) == ("ok", (), [CBOE, CBOE])


def test_downtime_and_an_earlier_start_are_made_up(update, closes):
    assert len(update(FRED, stored=closes[:"2026-02-27"]).closes) == len(closes["2026-03-01":])
    for calendar in ("XNYS", None):
        result = update(FRED, stored=closes["2026-03-01":], start=date(2026, 2, 1), calendar=calendar)
        assert result.closes.index.equals(closes.loc["2026-02"].index)


@pytest.mark.parametrize("split", [1.05, 4])
def test_a_split_restates_the_whole_history_or_nothing(update, server, closes, split):
    server.series["^GSPC"] = closes / split
    np.testing.assert_allclose(update(YAHOO, stored=closes[:-1]).closes["close"], closes / split, rtol=1e-7)
    server.series["^GSPC"] = closes["2026-03-01":] / split
    result = update(YAHOO, stored=closes[:-1])
    assert (result.status.state, result.closes.empty) == ("stale", True)
    assert "restates the stored closes" in result.status.message


def test_nothing_after_as_of_is_taken_and_staleness_is_judged_there(update, server, closes):
    result = update(FRED, as_of=date(2026, 7, 5))
    assert (result.status.state, days(result)[-1]) == ("ok", "2026-07-02")
    assert (
        update(FRED, stored=closes[:"2026-07-02"], as_of=date(2026, 7, 6), offline=True).status.state
        == "stale"
    )
    assert update(FRED, stored=closes, as_of=date(2025, 7, 1)).status.state == "failed"


def test_offline_asks_no_feed(update, server, closes, save):
    assert update(YAHOO, save(closes), stored=closes[:-2], offline=True).status.state == "ok"
    assert update(YAHOO, stored=closes[:-2], offline=True, calendar=None).status.state == "ok"
    assert "--offline" in update(YAHOO, stored=closes[:-2], offline=True).status.message
    assert update(YAHOO, offline=True).status.state == "failed"
    assert server.requests == []


def test_a_holiday_row_is_kept_from_a_file_but_not_from_a_feed(update, server, closes, save):
    closes[pd.Timestamp("2026-07-03")] = closes["2026-07-02"]
    server.series["SP500"] = closes.sort_index()
    assert "2026-07-03" in days(update(save(closes.sort_index())))
    live = update(FRED)
    assert "2026-07-03" not in days(live)
    assert "2026-07-03" in live.notes[0]


def test_a_file_is_read_whole_and_deletes_nothing(update, closes, save):
    edited = closes.drop(closes.index[40])
    edited.iloc[3] += 0.0001
    result = update(save(edited), stored=closes)
    assert (result.status.state, result.closes.index.tolist(), result.gaps) == ("ok", [closes.index[3]], ())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "prices.csv"),
        ("", "prices.csv"),
        ("close\n1.5\n2.5\n3.5\n", "no dates"),
        ("date,close\n2026-07-30,5.5\n2026-07-31,0\n", "positive"),
    ],
)
def test_a_bad_file_fails_unless_a_later_source_makes_up_for_it(update, closes, tmp_path, text, cause):
    if text is not None:
        (tmp_path / "prices.csv").write_text(text)
    result = update("file:prices.csv", stored=closes)
    assert (result.status.state, result.closes.empty) == ("failed", True)
    assert cause in result.status.message
    assert update("file:prices.csv", FRED, stored=closes[:-1]).status.state == "ok"


def test_an_unknown_calendar_fails_without_raising(update):
    result = update(FRED, calendar="XETRA")
    assert (result.status.state, result.closes.empty) == ("failed", True)
    assert "XETR?" in result.status.message


def test_every_real_series_loads_whole(update, shared):
    calendars = {"sp500": "XNYS", "dji": "XNYS", "dax": "XETR", "nikkei225": "XTKS"}
    loaded = 0
    for path in sorted(Path(shared, "series").glob("*.csv")):
        table = pd.read_csv(path)
        if "date" in table and table["date"].is_unique:
            kind = "price" if "close" in table else "return"
            if path.stem.startswith(("wti", "ust_")):
                kind = "level"
            now = datetime(2026, 12, 1, tzinfo=UTC)
            result = update(f"file:{path}", kind=kind, calendar=calendars.get(path.stem), now=now)
            assert (path.stem, len(result.closes), result.held) == (path.stem, len(table), ())
            loaded += 1
    assert loaded == 24


@pytest.mark.parametrize("calendar", ["XNYS", None])
@pytest.mark.parametrize(("repeats", "tick", "state"), [(12, 0.01, "stale"), (5, 0.01, "ok"), (12, 40, "ok")])
def test_a_feed_that_repeats_its_last_price_has_stopped(
    update, server, closes, calendar, repeats, tick, state
):
    server.series["^GSPC"] = ((closes / tick).round() * tick)[:-repeats].reindex(closes.index).ffill()
    result = update("yahoo:^GSPC", calendar=calendar)
    assert (result.status.state, "usually rests" in result.status.message) == (state, state == "stale")


def test_the_remedy_for_a_frozen_feed_mends_it(update, server, closes):
    server.series["^GSPC"] = closes[:-12].reindex(closes.index).ffill()
    frozen = update(YAHOO, FRED)
    assert "put another source first" in frozen.status.message and "add another" not in frozen.status.message
    mended = update(FRED, YAHOO, stored=frozen.closes["close"], origins=frozen.closes["source"])
    assert mended.status.state == "ok"
    np.testing.assert_allclose(mended.closes["close"][-12:], closes[-12:])
