"""Splits, payouts and ranges from source to store and back, without the forecasts."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from riskometer.market.fetch_window import PriceSpec
from riskometer.market.files.options import ReadOptions
from riskometer.market.ledger import total_return_prices
from riskometer.market.losses import to_losses
from riskometer.market.sources import parse_source
from riskometer.market.update import StoredDetails, update_prices
from riskometer.store import prices as store
from riskometer.store.database import execute_all, open_database
from tests.desk import at, simulated_closes, write_closes
from tests.feed_server import FeedServer
from tests.market.share import Share

WORTH = (simulated_closes(300) / 5).round(2)
DAYS = WORTH.index
EX, LAST = DAYS[-5], DAYS[-1]
ACME = "yahoo:ACME"


class Job:
    """The part of a daily run that updates and stores one instrument's prices."""

    def __init__(self, db, server, folder):
        self.db, self.server, self.folder = db, server, folder

    def run(self, day, sources=ACME, column=None, as_of=None, offline=False, **keys):
        db, stored = self.db, self.quoted
        sources = tuple(parse_source(source, self.folder) for source in sources.split())
        update = update_prices(
            PriceSpec(sources, read_options=ReadOptions(column), **keys),
            stored["close"],
            now=at(f"{(day + pd.Timedelta(days=1)).date()} 08:00"),
            as_of=as_of,
            offline=offline,
            feeds=self.server.settings(retries=0),
            stored_sources=stored["source"],
            details=StoredDetails(stored, self.ledger, store.load_readings(db, "a")),
        )
        run = db.execute(
            "INSERT INTO runs (started, version, outcome) VALUES ('2024-07-01', '', 'ok')"
        ).lastrowid
        with db.atomic():
            execute_all(db, store.update_statements("a", update, run))
        return update

    def as_in_format_1(self, closes, source=ACME):
        self.db.execute("INSERT INTO runs (started, version, outcome) VALUES ('2024-01-01', '', 'ok')")
        rows = [(str(day.date()), float(np.float32(close)), source) for day, close in closes.items()]
        with self.db.atomic():
            self.db.conn.executemany(
                "INSERT INTO prices (instrument, date, close, source, run) VALUES ('a', ?, ?, ?, 1)", rows
            )

    quoted = property(lambda self: store.load_prices(self.db, "a"))
    ledger = property(lambda self: store.load_ledger(self.db, "a"))
    revisions = property(lambda self: store.revision_rows(self.db, "a").frame())
    bars = property(lambda self: total_return_prices(self.quoted.drop(columns="source"), self.ledger))
    losses = property(lambda self: to_losses(self.bars["close"]))

    def assert_losses(self, prices, within=3e-5):
        pd.testing.assert_series_equal(
            self.losses, to_losses(prices), atol=within, rtol=0, check_freq=False, check_names=False
        )


@pytest.fixture
def job(tmp_path):
    with FeedServer() as server, open_database(tmp_path / "a.db", create=True) as db:
        yield Job(db, server, tmp_path)


def test_a_year_with_a_split_and_quarterly_dividends_changes_no_earlier_loss(job):
    share = Share(WORTH, {DAYS[200]: 3}, {DAYS[row]: 0.83 for row in range(20, 300, 63)})
    near = {row + step for row in (83, 146, 200, 209, 272) for step in (-1, 0, 1)}
    before = job.losses
    for row in sorted({*range(45, 300, 45), *near, 299}):
        share.serve(job.server, DAYS[row])
        update = job.run(DAYS[row])
        assert (update.status.state, update.warnings) == ("ok", ())
        assert job.losses[before.index].tolist() == before.tolist()
        before = job.losses
    job.assert_losses(share.holding)
    assert job.revisions.empty
    np.testing.assert_allclose(job.quoted["close"], share.quoted, rtol=2e-7)
    np.testing.assert_allclose(job.bars["low"] / job.bars["close"], 0.98, rtol=1e-6)
    assert job.ledger[["split", "payout"]].sum().tolist() == pytest.approx([5 + 3, 5 * 0.83], abs=1e-5)


@pytest.mark.parametrize("ratio", [1.5, 0.1, 1.05])
@pytest.mark.parametrize("first", [EX - pd.Timedelta(days=1), EX])
def test_a_split_counts_once_whether_and_whenever_the_source_applies_it(job, ratio, first):
    share = Share(WORTH, {EX: ratio}, {DAYS[-12]: 1.25})
    for day, applied in [(first, True), (DAYS[-4], False), (DAYS[-3], True), (DAYS[-2], False), (LAST, True)]:
        share.serve(job.server, day, applied=applied)
        assert job.run(day).status.state == "ok"
        if ratio != 1.05 or applied:  # So small a split cannot be seen in one reply alone.
            job.assert_losses(share.holding[:day])
    assert job.revisions.empty


@pytest.mark.parametrize("applied", [True, False])
@pytest.mark.parametrize("column", [None, "Adj Close"])
def test_a_first_fetch_gives_the_holders_return(job, applied, column):
    share = Share(
        WORTH, {DAYS[100]: 1.5} if applied or not column else {}, {LAST: round(0.12 * WORTH.iloc[-2], 2)}
    )
    share.serve(job.server, LAST, applied=applied)
    assert job.run(LAST, column=column).warnings == ()
    job.assert_losses(share.holding)
    assert job.ledger.empty == bool(column)


def test_a_column_is_used_as_written_an_index_stays_plain_and_an_unused_key_is_named(job):
    share = Share(WORTH, dividends={EX: 9.0})
    for symbol in ("ACME", "^IBEX"):
        share.serve(job.server, LAST, symbol)
    for keys in ({"column": "close"}, {"sources": "yahoo:^IBEX"}):
        assert job.run(LAST, **keys).warnings == ()
        job.assert_losses(share.quoted)
    assert "`column` has an effect only on" in job.run(LAST, column="Schluss").warnings[0]
    job.assert_losses(share.holding)


@pytest.mark.parametrize("cash", [0.05, 4.0])
def test_adjusted_closes_as_written_are_restated_whole_and_pass(job, cash):
    share = Share(WORTH, dividends={EX: cash})
    for day in (DAYS[-6], LAST):
        share.serve(job.server, day)
        assert job.run(day, column="Adj Close").status.state == "ok"
    job.assert_losses(share.holding)
    assert set(job.revisions["reason"]) == {"The source restated its history, as after a split or a payout"}


@pytest.mark.parametrize("lacking", ["dividends", "beside"])
def test_either_the_event_or_the_adjusted_close_is_enough(job, lacking):
    share = Share(WORTH / 7, dividends={EX: 0.11})
    share.serve(job.server, LAST)
    del job.server.charts["ACME"][lacking]
    job.run(LAST)
    job.assert_losses(share.holding)


@pytest.mark.parametrize("size", [0.6, 0.15])
def test_a_dividend_that_the_closes_do_not_bear_out_is_left_out_and_named(job, size):
    share = Share(WORTH)
    share.serve(job.server, LAST)
    job.server.charts["ACME"]["dividends"] = {EX: round(size * WORTH[EX])}
    update = job.run(LAST)
    assert (update.status.state, "do not bear out" in update.warnings[0]) == ("ok", True)
    job.assert_losses(share.quoted)


@pytest.mark.parametrize("as_of", [None, DAYS[150].date()])
def test_closes_stored_without_actions_get_them_from_one_whole_fetch(job, as_of):
    share = Share(WORTH, {DAYS[100]: 7, EX: 2}, {DAYS[50]: 2.0, DAYS[200]: 0.3})
    job.as_in_format_1(share.shown(DAYS[-10])[0])
    share.serve(job.server, LAST)
    assert job.run(LAST, as_of=as_of).status.state == "ok"
    assert job.run(LAST).status.state == "ok"
    assert int(job.server.requests[-1].query["period1"]) > DAYS[-40].timestamp()
    job.assert_losses(share.holding)
    assert job.revisions.empty
    assert job.quoted["high"].notna().all()


def test_a_run_as_of_the_past_is_not_misled_by_a_later_split(job):
    share = Share(WORTH, {EX: 4}, {DAYS[-20]: 1.0})
    share.serve(job.server, DAYS[-15])
    job.run(DAYS[-15])
    share.serve(job.server, LAST)
    for as_of in (DAYS[-25], DAYS[-10], LAST):
        assert job.run(LAST, as_of=as_of.date()).status.state == "ok"
    job.assert_losses(share.holding)
    assert job.revisions.empty


def test_a_fallback_serves_across_an_ex_date_and_the_first_source_adds_the_payout(job):
    share = Share(WORTH, {DAYS[-10]: 2}, {EX: 1.5})
    sources = f"{ACME} file:a.csv"
    for day, down in [(DAYS[-12], False), (DAYS[-8], False), (DAYS[-3], True), (LAST, False)]:
        share.serve(job.server, day)
        write_closes(job.folder / "a.csv", share.shown(day)[0].round(2))
        job.server.restore()
        if down:
            job.server.fail("/yahoo", 503)
        assert job.run(day, sources).status.state == "ok"
        assert job.losses.index[-1] == day
    job.assert_losses(share.holding)


def test_a_file_with_rounded_adjusted_closes_revises_nothing_at_a_dividend_or_a_split(job):
    share = Share(WORTH, {EX: 3}, {DAYS[row]: 0.83 for row in (20, 83, 146, 209, 272)})
    before = job.losses
    for day in DAYS[[100, 150, 210, 280, 299]]:
        closes, adjusted, splits, _ = share.shown(day)
        table = pd.DataFrame(
            {"Close": closes, "Adj Close": adjusted, "Stock Splits": pd.Series(splits, dtype=float)}
        )
        table.fillna(0).round(2).to_csv(job.folder / "a.csv", index_label="Date")
        assert job.run(day, "file:a.csv").status.state == "ok"
        assert job.losses[before.index].tolist() == before.tolist()
        before = job.losses
    job.assert_losses(share.holding, within=0.02)


def test_a_held_split_offers_the_line_which_holds_also_once_the_file_is_restated(job):
    share, day = Share(WORTH, {EX: 4}, {DAYS[-20]: 2.5}), EX.date()
    write_closes(job.folder / "a.csv", share.quoted)
    held = job.run(LAST, "file:a.csv")
    assert (held.status.state, f"`splits = {{ {day} = 4 }}`" in held.status.message) == ("failed", True)
    keys = {"splits": {day: 4.0, date(2030, 1, 1): 2.0}, "payouts": {DAYS[-20].date(): 2.5}}
    for closes in (share.quoted, share.shown(LAST)[0].round(2)):
        write_closes(job.folder / "a.csv", closes)
        assert job.run(LAST, "file:a.csv", **keys).status.state == "ok"
        job.assert_losses(share.holding)
    assert job.revisions.empty


@pytest.mark.parametrize(("days_halved", "is_split"), [(1, False), (5, True)])
def test_a_held_halving_is_called_a_split_only_if_it_lasts(job, days_halved, is_split):
    closes = WORTH.copy()
    closes[DAYS[-5:][:days_halved]] /= 2.01
    write_closes(job.folder / "a.csv", closes)
    update = job.run(LAST, "file:a.csv")
    assert update.held[0].date == EX.date()
    assert ("2-for-1 split" in update.status.message) == is_split


def test_configured_actions_need_no_source_and_are_not_applied_twice(job):
    share = Share(WORTH, {DAYS[100]: 4}, {DAYS[50]: 2.5})
    job.server.series["ACME"] = share.shown(LAST)[0]
    job.run(LAST)
    job.run(LAST, offline=True, splits={DAYS[100].date(): 4.0}, payouts={DAYS[50].date(): 2.5})
    job.assert_losses(share.holding)
    too_much = job.run(LAST, offline=True, payouts={DAYS[50].date(): 1e4})
    assert (too_much.status.state, "does not fit the close" in too_much.status.message) == ("failed", True)
    job.run(LAST, offline=True)
    assert job.ledger.empty


@pytest.mark.parametrize("sources", ["yahoo:OTHER", "yahoo:OTHER fred:ACME", "file:a.csv"])
@pytest.mark.parametrize("kind", ["price", "level"])
def test_another_series_is_held_until_accepted(job, sources, kind):
    other = (simulated_closes(300, seed=1) / 5).round(2)
    job.server.series |= {"ACME": WORTH[:-1], "OTHER": other}
    write_closes(job.folder / "a.csv", other)
    job.run(DAYS[-2], kind=kind)
    held = job.run(LAST, sources, kind=kind)
    assert (held.status.state, held.closes.empty) == ("failed", True)
    assert f"`accept = [{DAYS[-2].date()}]`" in held.status.message
    assert job.run(LAST, sources, kind=kind, accept=frozenset({DAYS[-2].date()})).status.state == "ok"
    job.assert_losses(other)
    assert "another series" in job.revisions["reason"][0]


def test_a_bad_range_costs_no_close_and_a_changed_one_revises_none(job):
    Share(WORTH).serve(job.server, LAST)
    beside = job.server.charts["ACME"]["beside"]
    beside.loc[EX, ["high", "low"]] = np.nan, 0
    job.run(LAST)
    assert job.quoted.loc[EX].isna().tolist() == [False, True, True, False, False]
    beside.loc[[EX, LAST], "high"] = 999, np.nan
    assert job.run(LAST).closes.empty
    assert job.quoted.loc[[EX, LAST], "high"].tolist() == pytest.approx([999, WORTH[LAST] * 1.01])
    assert job.revisions.empty


@pytest.fixture
def pound(job, shared):
    fed = pd.read_csv(shared / "cases/yahoo_fx_eurgbp_2016.csv", index_col=0, parse_dates=True)
    job.server.series["EURGBP=X"], job.server.zones["EURGBP=X"] = fed["close"], "Europe/London"
    job.server.charts["EURGBP=X"] = {"beside": fed.drop(columns="close")}
    return fed


def test_the_pound_falls_on_the_24th_within_that_days_range_and_never_by_a_live_price(job, pound):
    job.run(pd.Timestamp("2016-06-26"), "yahoo:EURGBP=X")  # Monday's bar is still open.
    assert str(job.losses.index[-1].date()) == "2016-06-23"
    assert job.run(pound.index[-1], "yahoo:EURGBP=X").status.state == "ok"
    assert str(job.losses.idxmin().date()) == "2016-06-24"
    assert job.bars.loc["2016-06-24"].tolist() == pytest.approx([0.77824, 0.8312, 0.7732, 0.8208])
    assert job.revisions.empty


def test_stored_currency_closes_are_re_dated_by_revision(job, pound):
    job.as_in_format_1(pound["close"], "yahoo:EURGBP=X")
    for _ in range(2):
        assert job.run(pound.index[-1], "yahoo:EURGBP=X").status.state == "ok"
        job.assert_losses(pound["close"].shift(-1).dropna())
    revisions = job.revisions
    assert revisions["reason"].str.startswith("Re-dated").all()
    assert revisions["date"][revisions["new_close"].isna()].tolist() == [pound.index[-1]]


def test_currency_bars_that_end_on_their_own_close_keep_it(job, pound):
    true = pound["close"].shift(-1).dropna()
    job.server.series["EURGBP=X"] = true
    job.run(pound.index[-1], "yahoo:EURGBP=X")
    job.assert_losses(true)


def test_a_yahoo_fallback_gets_the_actions_of_its_stored_closes_too(job):
    share = Share(WORTH, dividends={DAYS[100]: 4.0})
    write_closes(job.folder / "a.csv", share.quoted[:50])
    job.as_in_format_1(share.quoted[50:-1])
    job.as_in_format_1(share.quoted[:50], "file:a.csv")
    share.serve(job.server, LAST)
    assert job.run(LAST, f"file:a.csv {ACME}").status.state == "ok"
    job.assert_losses(share.holding)


def test_a_file_that_was_stored_a_day_early_is_re_dated(job):
    job.as_in_format_1(WORTH.shift(-1, freq="D"), "file:a.csv")
    write_closes(job.folder / "a.csv", WORTH.astype(np.float32).astype(float))
    update = job.run(LAST, "file:a.csv")
    assert (update.status.state, update.warnings) == ("ok", ())
    job.assert_losses(WORTH)


def test_a_feed_that_has_stopped_gives_way_without_a_calendar_and_is_stale_alone(job):
    job.server.series |= {"ACME": WORTH[:-40], "SPARE": WORTH}
    assert job.run(LAST).status.state == "stale"
    assert job.run(LAST, f"{ACME} fred:SPARE").status.state == "ok"
    job.assert_losses(WORTH)


def test_a_new_first_source_is_compared_with_the_closes_of_the_old(job):
    job.server.series |= {"ACME": WORTH, "OTHER": simulated_closes(300, seed=1)}
    job.run(LAST)
    assert "another series" in job.run(LAST, f"yahoo:OTHER {ACME}").status.message


def test_a_file_of_the_last_day_alone_gives_that_days_actions(job):
    share = Share(WORTH, {EX: 1.25}, {DAYS[-3]: 9.0})
    table = pd.DataFrame({"Close": share.quoted, "Dividend": share.dividends, "Split": share.splits})
    for rows in (table[:-5], *(table.loc[[day]] for day in DAYS[-5:].repeat(2))):
        rows.to_csv(job.folder / "a.csv", index_label="Date")
        assert job.run(rows.index[-1], "file:a.csv").status.state == "ok"
    job.assert_losses(share.holding)


@pytest.mark.parametrize("adjusts", [True, False])
def test_a_fallbacks_payout_counts_once_when_the_first_source_is_back(job, adjusts):
    share = Share(WORTH, dividends={EX: 9.0})
    write_closes(job.folder / "a.csv", share.quoted[:-5])
    share.serve(job.server, EX)
    job.run(EX, f"file:a.csv {ACME}", calendar="XNYS")
    assert job.ledger["payout"].tolist() == [9]
    write_closes(job.folder / "a.csv", share.shown(LAST)[adjusts])
    job.run(LAST, f"file:a.csv {ACME}", calendar="XNYS")
    job.assert_losses(share.holding)


@pytest.mark.parametrize("adjusts", [True, False])
def test_a_new_source_that_loses_a_payout_says_so(job, adjusts):
    share = Share(WORTH, dividends={EX: 2.0})
    share.serve(job.server, LAST)
    job.run(LAST)
    write_closes(job.folder / "a.csv", share.shown(LAST)[adjusts])
    warnings = job.run(LAST, "file:a.csv").warnings
    assert ["no longer count" in warning for warning in warnings] == ([] if adjusts else [True])


@pytest.mark.parametrize(
    ("wrong", "keys"),
    [
        (False, {"splits": {EX.date(): 1.25}}),
        (True, {"splits": {LAST.date(): 1.25}}),
        (True, {"splits": {EX.date(): 0.8}}),
        (True, {"splits": {EX.date(): 1.25}, "payouts": {LAST.date(): 30.0}}),
        (False, {"splits": {LAST.date(): 1.25}, "accept": frozenset({LAST.date()})}),
    ],
)
def test_a_configured_action_with_the_wrong_day_direction_or_unit_gets_a_warning(job, wrong, keys):
    write_closes(job.folder / "a.csv", Share(WORTH, {EX: 1.25}).quoted)
    warnings = job.run(LAST, "file:a.csv", **keys).warnings
    assert ["do not bear out" in warning for warning in warnings] == ([True] if wrong else [])


def test_an_impossible_close_is_held_with_a_remedy_that_works(job):
    job.server.series["ACME"] = WORTH.mask(DAYS == LAST, 0.0)
    message = job.run(LAST, "fred:ACME").status.message
    assert f"`exclude = [{LAST.date()}]`" in message and "accept" not in message
    assert job.run(LAST, "fred:ACME", exclude=frozenset({LAST.date()})).status.state != "failed"
