import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.extremes import block_maxima


def series(dates):
    return pd.Series(np.random.default_rng(0).normal(size=len(dates)), dates)


def blocks_of(losses, block):
    return block_maxima(losses, block, losses.index)


@pytest.mark.parametrize(("block", "period"), [("year", "YE"), ("quarter", "QE"), ("month", "ME")])
@pytest.mark.parametrize("pace", ["B", "W", "MS", "ME"])
def test_calendar_maxima_are_those_of_pandas(block, period, pace):
    losses = series(pd.date_range("1965-01-01", "1974-12-31", freq=pace))
    blocks = blocks_of(losses, block)
    assert blocks.maxima.tolist() == losses.resample(period).max().tolist()
    assert blocks.maxima.tolist() == losses.iloc[blocks.positions].tolist()
    assert not blocks.left_out


def test_partial_and_empty_blocks_are_listed():
    losses = series(pd.bdate_range("2000-06-01", "2006-03-31"))
    losses = losses.drop(losses["2002-03":"2003"].index)
    blocks = blocks_of(losses, "year")
    assert blocks.labels == ("2001", "2004", "2005")
    assert blocks.left_out == (
        ("2000", 152, losses["2000"].max()),
        ("2002", 43, losses["2002"].max()),
        ("2003", 0, None),
        ("2006", 65, losses["2006"].max()),
    )


@pytest.mark.parametrize("pace", ["MS", "ME"])
def test_a_year_of_months_may_lack_one_month_but_not_two(pace):
    assert blocks_of(series(pd.date_range("2000-02-01", "2002-10-31", freq=pace)), "year").labels == (
        "2000",
        "2001",
    )


def test_a_market_shut_for_a_week_keeps_its_month():
    losses = series(pd.bdate_range("2001-07-01", "2001-11-30"))
    assert "2001-09" in blocks_of(losses.drop(losses["2001-09-11":"2001-09-14"].index), "month").labels


def test_a_quiet_quarter_of_claims_is_complete():
    dates = pd.date_range("2000-01-01", "2000-12-31").repeat(2)
    blocks = blocks_of(series(dates[(dates.quarter != 2) | (dates.day == 9)]), "quarter")
    assert blocks.labels == ("2000 Q1", "2000 Q2", "2000 Q3", "2000 Q4")


def test_a_quiet_year_of_rare_events_is_complete():
    steps = np.random.default_rng(0).geometric(1 / 50, 150)
    losses = series(pd.Timestamp("2000-01-01") + pd.to_timedelta(np.cumsum(steps), unit="D"))
    assert {str(year) for year in losses.index.year.unique()[1:-1]} <= set(blocks_of(losses, "year").labels)


def test_dates_keep_their_local_day():
    losses = series(pd.date_range("2000-01-01", "2001-12-31", tz="Asia/Tokyo"))
    assert not blocks_of(losses, "year").left_out


def test_fixed_blocks_leave_out_the_remainder():
    blocks = block_maxima([1, 5, 2, 3, 1, 4, 9, 8], 3)
    assert (blocks.maxima.tolist(), blocks.size, blocks.left_out) == ([5, 4], 3, (("7 to 8", 2, 9),))


@pytest.mark.parametrize(
    ("block", "dates", "message"),
    [
        ("week", None, "Use year, quarter, month or a number"),
        ("year", None, "need dates"),
        (0, None, "whole number"),
        ("year", [1, 2, 3], "needs a date"),
        ("year", ["2001-01-01", "2000-01-01", "2002-01-01"], "oldest first"),
        ("month", ["2000-01-01", "2001-01-01", "2002-01-01"], "more than a month"),
    ],
)
def test_bad_input_is_named(block, dates, message):
    with pytest.raises(InputError, match=message):
        block_maxima([1, 2, 3], block, dates)
