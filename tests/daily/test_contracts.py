"""A month of daily runs carries a book through a coupon, an expiry and a roll."""

import math

import numpy as np
import pandas as pd
import pytest

from tests.books.contracts import CURVE, TODAY, black, market
from tests.desk import Desk

PRICES = market(260)
DAYS = PRICES.index[-22:]
EXPIRY, NEXT_EXPIRY, COUPON_DAY = pd.to_datetime(["2024-11-22", "2024-12-20", "2024-11-15"])
UNWRITTEN = pd.Timestamp("2024-12-03")  # Nobody updates the file on this day.
STRIKE = math.floor(PRICES.at[EXPIRY, "ALFA"]) - 1
BOOK = """
[[curve]]
currency = "USD"
sources = ["file:curve.csv"]

[[book]]
id = "fund"
currency = "USD"
positions = "positions.csv"
limits = { Options = 1 }
"""


def put_price(day, expiry):
    """The market's price, whose volatility wanders in a way that the model cannot know."""
    days = np.busday_count(day.date(), expiry.date())
    volatility = 0.3 + 0.05 * math.sin(day.day_of_year)
    return round(black("put", STRIKE, days, PRICES.at[day, "ALFA"], volatility), 4) if days else 0.0


def bond_price(day):
    return round(100 - 7 * (PRICES.at[day, "USD_10Y"] - 4) + 0.02 * math.cos(day.day_of_year), 4)


def accrued(day):
    return 2 * ((day - COUPON_DAY).days / 181 if day >= COUPON_DAY else 1 + (day - COUPON_DAY).days / 184)


def puts_held(day):
    """The expired put is still listed on its last day, beside the one that replaces it."""
    return [expiry for expiry, is_held in ((EXPIRY, day <= EXPIRY), (NEXT_EXPIRY, day >= EXPIRY)) if is_held]


def write_positions(desk, day):
    rows = [
        {"instrument": "ALFA", "asset": "share", "quantity": 500, "sub_book": "Shares"},
        {"instrument": "Treasury", "asset": "bond", "quantity": 2e5, "price": bond_price(day), "coupon": 4}
        | {"maturity": "2033-11-15", "sub_book": "Bonds"},
    ]
    for expiry in puts_held(day):
        terms = {"underlying": "ALFA", "right": "put", "strike": STRIKE, "expiry": expiry.date()}
        size = {"quantity": -10, "multiplier": 100, "price": put_price(day, expiry)}
        rows.append(
            {"instrument": f"Put {expiry:%b}", "asset": "option", "sub_book": "Options"} | terms | size
        )
    pd.DataFrame(rows).to_csv(desk.folder / "positions.csv", index=False)


@pytest.fixture(scope="module")
def month(tmp_path_factory):
    """The desk after the month, and each day's status and page."""
    desk = Desk(tmp_path_factory.mktemp("month") / "desk")
    desk.add("ALFA", PRICES["ALFA"], implied="fear").add("fear", PRICES["VIX"])
    desk.model["confidence"] = 0.9
    PRICES[CURVE[::2]].to_csv(desk.folder / "curve.csv", index_label="date")
    desk.tables = BOOK
    statuses, pages = {}, {}
    for day in DAYS:
        if day != UNWRITTEN:
            write_positions(desk, day)
        statuses[day] = desk.run(as_of=day.date(), now=day.tz_localize("UTC") + pd.Timedelta(hours=23))[
            "fund"
        ]
        pages[day] = (desk.site / "books/fund.html").read_text()
    return desk, statuses, pages


def one_day(desk):
    return (
        desk.export("fund")
        .query("horizon == 1 and level == 0.99")
        .astype({"as_of": "M8[us]"})
        .set_index("as_of")
    )


def test_every_day_has_a_live_forecast_that_is_never_revised(month):
    desk, statuses, _ = month
    assert [row.state for row in statuses.values()] == ["ok"] * len(DAYS), statuses
    days = one_day(desk)
    assert (days.loc[DAYS, "var"] > 0).all()
    assert days.index[days["origin"] == "live"].tolist() == DAYS.tolist()
    fits = "SELECT count(*), count(DISTINCT as_of) FROM fits WHERE instrument = 'fund'"
    assert desk.sql(fits) == [(len(days), len(days))]
    desk.run(as_of=TODAY.date())
    assert desk.sql(fits) == [(len(days), len(days))]


def test_live_forecasts_are_scored_against_the_marks_through_the_coupon_and_the_roll(month):
    desk, _, _ = month
    losses = (
        desk.export("fund")
        .query("level == 0.99")
        .astype({"as_of": "M8[us]"})
        .set_index(["horizon", "as_of"])["loss"]
    )
    for horizon in (1, 10):
        for first, last in zip(DAYS, DAYS[horizon:], strict=False):
            if UNWRITTEN not in (first, last):
                expiry = puts_held(first)[-1]
                profit = 500 * (PRICES.at[last, "ALFA"] - PRICES.at[first, "ALFA"])
                profit -= 1000 * (put_price(min(last, expiry), expiry) - put_price(first, expiry))
                coupon = 2 * (first < COUPON_DAY <= last)
                profit += 2000 * (
                    bond_price(last) + accrued(last) + coupon - bond_price(first) - accrued(first)
                )
                assert losses[horizon, first] == pytest.approx(-profit, abs=1e-3), (horizon, first)
    assert losses[1].loc[DAYS[:-1]].notna().all()


def test_the_page_shows_sensitivities_limits_and_what_the_figures_rest_on(month):
    _, _, pages = month
    for words in (
        "Profit against the move of ALFA",
        "Value of a basis point",
        "Gamma",
        "Limit breach",
        "own prices",
    ):
        assert words in pages[DAYS[-1]]
    assert "Put Nov: it has expired" in pages[EXPIRY]
    assert [day for day, page in pages.items() if "older than the last close" in page] == [UNWRITTEN]
    # Time, new marks and the coupon are the market's doing, and only the roll is a trade.
    traded = [day for day in DAYS[1:] if "all from the market" not in pages[day]]
    assert traded == [EXPIRY]


def test_a_trade_and_a_shock_can_be_tried_on_the_stored_book(month):
    desk, _, _ = month
    value = 1000 * put_price(TODAY, NEXT_EXPIRY)
    outcome = desk.cli("book", "--trade", f"Put Dec={value}", "--shock", "volatility=50", "--format", "json")
    rows = {row["book"]: row for row in outcome.records()}
    assert rows["whole"]["var_before"] == pytest.approx(one_day(desk).at[TODAY, "var"])
    assert rows["Options"]["var_after"] == pytest.approx(0, abs=1e-6)
