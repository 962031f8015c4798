"""Books on real prices that once gave a wrong figure, or none."""

import numpy as np
import pandas as pd
import pytest

from riskometer import backtest_book, forecast
from riskometer.daily.demo import LAST_CLOSE, lay_out_demo
from riskometer.market.files.reading import read_series
from tests.books.samples import ONE, real, risk, shares, var

US = dict.fromkeys(["MSFT", "JPM", "XOM", "JNJ"], 2e6)


def test_a_position_whose_closes_stop_does_not_hold_the_book_back(shared):
    prices = real(shared, "sp500", "dji")[:"2020-03-16"]
    prices.loc["2020-02-15":, "dji"] = np.nan
    result = risk(prices, {"sp500": 1e7, "dji": 1e3})
    assert result.figures["as_of"].item() == pd.Timestamp("2020-03-16")
    assert result.figures["var"].item() == pytest.approx(var(prices, {"sp500": 1e7}), rel=1e-3)
    assert result.positions["status"].to_dict() == {"sp500": "ok", "dji": "stale"}
    assert result.figures["status"].item() != "proxied"


def test_a_small_listing_keeps_the_history_of_the_book(caplog):
    prices = shares()[:"2021-06-30"].assign(NEW=lambda table: table["AMD"][-60:])
    with_it, without = risk(prices, US | {"NEW": 8e3}), risk(prices, US)
    assert with_it.figures["var"].item() == pytest.approx(without.figures["var"].item(), rel=0.005)
    assert "NEW, under 0.1% of the gross: it has closes only since 2021-04-07" in caplog.text
    assert "standalone figures of NEW" not in caplog.text
    lehman = with_it.scenarios.set_index("name").loc["Lehman, 2008"]
    assert lehman["proxied"] == ("NEW",) and lehman["loss"] > 1e6


@pytest.mark.parametrize("day", ["2008-10-15", "2018-12-26", "2020-03-16", "2020-11-27"])
def test_other_calendars_take_no_days_away(shared, day):
    prices = shares().join(real(shared, "dax", "nikkei225", "gold", "ust_7y"), how="outer")
    tiny = {"dax": 1, "nikkei225": 1, "gold": 1, "ust_7y": 0}
    result = var(prices, US | tiny, as_of=day, kind={"ust_7y": "level"})
    assert result == pytest.approx(var(prices, US, as_of=day), rel=1e-4)


def test_a_thinly_traded_position_takes_no_days_away(shared):
    prices = real(shared, "sp500", "dji")[:"2022-06-30"].assign(dji=lambda table: table["dji"][::2])
    result = risk(prices, {"sp500": 1e7, "dji": 1e3})
    assert result.figures["var"].item() == pytest.approx(var(prices, {"sp500": 1e7}), rel=1e-3)
    assert result.positions.loc["dji", "status"] == "thin"


def test_a_frozen_price_is_flagged_and_keeps_its_risk(shared):
    prices, positions = real(shared, "brent", "dji")[:"2021-06-30"], {"brent": 1e6, "dji": 1e6}
    live, closes = var(prices, positions), prices["brent"].dropna()
    assert live == pytest.approx(60_038, rel=0.02)
    prices.loc[closes.index[-60:], "brent"] = closes.iloc[-61]
    result = risk(prices, positions)
    assert (result.figures["status"].item(), result.positions.loc["brent", "status"]) == ("proxied", "frozen")
    assert live < result.figures["var"].item() < 94_951  # what it was when the price froze


@pytest.mark.parametrize(
    ("halted", "frozen"),
    [("2020-02-14", False), ("2020-03-06", False), ("2020-03-06", True), ("2020-03-13", False)],
)
def test_a_halt_in_a_crash_does_not_lower_var(halted, frozen):
    prices = shares()[:"2020-03-16"].copy()
    live, before = var(prices, US), var(prices, US, as_of=halted)
    prices.loc[prices.index > halted, "JPM"] = prices.loc[halted, "JPM"] if frozen else np.nan
    assert var(prices, US) > max(before, 0.9 * live)


def test_a_position_in_yen_is_its_price_in_dollars(shared):
    prices = real(shared, "nikkei225", "usdjpy")[:"2024-06-28"]
    result = var(prices, {"nikkei225": 1e6}, currency="USD", currencies={"nikkei225": "JPY"})
    assert result == pytest.approx(27_547, rel=0.005)
    assert var(prices, {"nikkei225": 1e6}) == pytest.approx(26_031, rel=1e-3)


def test_contributions_follow_the_volatility_of_the_day():
    result = risk(shares(), dict.fromkeys(["BAC", "MSFT", "XOM", "JNJ"], 1e7), as_of="2009-01-21")
    positions, es = result.positions, result.figures["es"].item()
    assert positions["es_contribution"].sum() == pytest.approx(es)
    assert (positions["es_contribution"] <= positions["standalone_es"]).all()
    # Euler's rule gives BAC about 80%, which is more than all of its own ES.
    assert positions.loc["BAC", "es_contribution"] == pytest.approx(positions.loc["BAC", "standalone_es"])
    assert positions.loc["BAC", "es_contribution"] / es > 0.7


def test_a_standalone_var_is_that_of_its_instrument(tmp_path):
    lay_out_demo(tmp_path)
    prices = {name: read_series(tmp_path / f"{name}.csv").values for name in ("sp500", "nasdaq", "wti")}
    result = risk(prices, {"sp500": 1e7, "nasdaq": -4e6, "wti": 1.5e6}, as_of=LAST_CLOSE).positions
    alone = forecast(prices["sp500"], as_of=LAST_CLOSE, **ONE)["var"].item()
    assert result.loc["sp500", "standalone_var"] == pytest.approx(-1e7 * np.expm1(-alone / 100))
    assert round(alone, 1) == 6.1


@pytest.mark.parametrize(("name", "day"), [("nasdaq_composite", "2021-06-30"), ("dax", "2024-06-28")])
def test_a_book_that_has_just_lost_two_fifths_has_a_higher_var(shared, name, day):
    prices = real(shared, name)[:day][-1100:]
    before = var(prices[:-1], {name: 1e6})
    prices.iloc[-1] = 0.6 * prices.iloc[-2]
    assert 2 * before < var(prices, {name: 1e6}) < 1e6


@pytest.mark.parametrize("index", ["nikkei225", "dax"])
def test_new_york_today_is_part_of_tomorrow_elsewhere(shared, index):
    prices = real(shared, index, "sp500", start="1990")
    result = backtest_book(
        prices,
        {index: 1e6, "sp500": -1e6},
        "garch-evt",
        levels=0.99,
        paths=2000,
        start="2000-01-01",
        end="2024-12-31",
    )
    one, ten = (rows for _, rows in result.days.groupby("horizon"))
    new_york = prices["sp500"].dropna().pct_change().reindex(one["as_of"]).to_numpy()
    assert one["violation"][new_york <= np.nanquantile(new_york, 0.1)].mean() <= 0.03
    assert 0.006 <= ten["violation"].mean() <= 0.015


def test_a_small_listing_has_a_small_effect_on_its_sub_book(shared, tmp_path):
    prices = real(shared, "nikkei225", "sp500", "dax", start="2012")[:"2020-03-12"]
    prices["NEW"] = prices["dax"][-40:]
    (tmp_path / "held.csv").write_text(
        "id,amount,desk\nnikkei225,5e6,A\nsp500,-3e6,A\nNEW,800,A\ndax,4e6,B\n", encoding="utf-8"
    )
    result = risk(prices, tmp_path / "held.csv").sub_books.loc["A", "var"]
    assert result == pytest.approx(var(prices, {"nikkei225": 5e6, "sp500": -3e6}), rel=0.005)
