"""Columns that disagree about a payout, in a file and in a feed."""

import re

import numpy as np
import pandas as pd
import pytest

from riskometer.market.actions import adjusted, find_actions, stated_actions
from riskometer.market.files.reading import read_series
from riskometer.store.schema import _THIRD_SCHEMA
from tests.market.share import Share
from tests.market.test_ledger import DAYS, LAST, WORTH, job  # noqa: F401

EX_DATES = DAYS[20::34]


def history(paid, adjusted_for, dividend, gain=0.0):
    """Return a share that pays `paid` on each ex-date, and a vendor's table that says otherwise."""
    share = Share(WORTH, dividends=dict.fromkeys(EX_DATES, paid))
    table = pd.DataFrame({"Close": share.quoted, "Dividends": 0.0, "Capital Gains": 0.0})
    table["Adj Close"] = adjusted(share.quoted, stated_actions(payouts=dict.fromkeys(EX_DATES, adjusted_for)))
    table.loc[EX_DATES, ["Dividends", "Capital Gains"]] = dividend, gain
    return share, table.rename_axis("Date")


def serve(server, table):
    server.series["ACME"] = table["Close"]
    server.charts["ACME"] = {
        "beside": table["Adj Close"].to_frame("adjclose"),
        "dividends": table["Dividends"][table["Dividends"] > 0].to_dict(),
        "gains": table["Capital Gains"][table["Capital Gains"] > 0].to_dict(),
        "instrumentType": "MUTUALFUND",
    }


FAULTS = {
    "the dividend includes the gain": ((6, 11, 6, 5), "the dividend alone"),
    "the adjusted close lacks the gain": ((7, 1, 1, 6), "the announced cash"),
    "the adjusted close has a hundredth": ((4, 0.04, 4), "the announced cash"),
    "the dividend is a hundredfold": ((0.3, 0.3, 30), "own adjustment"),
    "both have a hundredth": ((5, 0.05, 0.05), "100 times"),
    "the dividend exceeds the price": ((4, 0, 400), "a hundredth"),
    "dividend and gain are both paid": ((9, 9, 5, 4), None),
    "the dividend is truly tiny": ((0.03, 0.03, 0.03), None),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("source", ["yahoo:ACME", "file:acme.csv"])
def test_the_falls_in_the_close_decide(job, source, fault):  # noqa: F811
    amounts, words = FAULTS[fault]
    share, table = history(*amounts)
    serve(job.server, table)
    table.to_csv(job.folder / "acme.csv")
    update = job.run(LAST, source)
    job.assert_losses(share.holding, within=1e-3)
    chosen = [note for note in update.notes if "falls in the close" in note]
    assert [words in note for note in chosen] == ([True] if words else [])
    assert not any("--column" in note for note in update.notes)  # That would choose the faulty column.


def test_a_new_payout_that_says_too_little_is_read_like_the_earlier_ones(job):  # noqa: F811
    share, table = history(3, 0.03, 0.03)
    recent = table.iloc[-20:]
    assert find_actions(recent["Close"], dividends=recent["Dividends"])["payout"].tolist() == [0.03]
    for day in (DAYS[-12], EX_DATES[-1], LAST):
        serve(job.server, table[:day])
        job.run(day)
        job.assert_losses(share.holding[:day], within=1e-3)


def test_a_feeds_note_on_a_payout_outlasts_the_fetched_days(job):  # noqa: F811
    table = history(6, 11, 6, 5)[1]
    eve = DAYS[DAYS.get_loc(EX_DATES[-1]) - 1]  # The payout before it is 33 sessions old.
    serve(job.server, table[:eve])
    (note,) = job.run(eve).notes
    assert "the dividend alone" in note
    assert job.run(eve).notes == (note,)
    assert note in job.run(eve, offline=True).notes
    serve(job.server, history(6, 6, 1, 5)[1])  # The source mends its history.
    assert job.run(LAST).notes == job.run(LAST).notes == ()


@pytest.mark.parametrize("days_later", [1, 8])
def test_a_payment_that_is_listed_twice_counts_once(days_later):
    share = Share(WORTH, dividends={DAYS[100]: 9})
    listed = pd.Series(9.0, DAYS[[100, 100 + days_later]])
    twice = adjusted(share.quoted, stated_actions(payouts=listed.to_dict()))
    notes = []
    actions = find_actions(share.quoted, adjusted_closes=twice, dividends=listed, notes=notes)
    assert actions["payout"].to_dict() == {DAYS[100]: 9}
    assert "a second time" in notes[0]


def test_weekly_payouts_all_count():
    paid = pd.Series(0.5, DAYS[5::5])
    share = Share(WORTH, dividends=paid.to_dict())
    assert find_actions(share.quoted, dividends=paid)["payout"].to_dict() == paid.to_dict()


@pytest.mark.parametrize("name", ["JENYX-1d-cg-double-count", "RGL-L-1d-bad-div"])
def test_real_histories_give_the_returns_of_their_repaired_twins(shared, name):
    reading = read_series(shared / "payouts" / f"{name}.csv.gz")
    repaired = pd.read_csv(shared / "payouts" / f"{name}-fixed.csv.gz")["Adj Close"].dropna()
    returns = np.diff(np.log(adjusted(reading.values, reading.actions)))
    np.testing.assert_allclose(returns, np.diff(np.log(repaired)), atol=1e-4)


def test_an_upgrade_from_format_2_corrects_a_payout_that_was_misread(job):  # noqa: F811
    share, table = history(6, 11, 6, 5)
    serve(job.server, table)
    job.run(LAST)
    job.db.execute("UPDATE actions SET payout = 11")
    # Of the migration's statements, those that change rows can be repeated on a database that has had it.
    job.db.executescript(";".join(re.findall(r"DELETE [^;]+", _THIRD_SCHEMA)))
    job.run(LAST)
    job.assert_losses(share.holding, within=1e-3)
