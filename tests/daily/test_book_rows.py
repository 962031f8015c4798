# ruff: noqa: F811
"""Rows that only their prices can settle, in the library, the command and the run."""

import json

import numpy as np
import pytest

from riskometer import forecast_book
from riskometer.errors import InputError
from riskometer.pricing.currencies import ExchangeRates, pair_of
from tests.books.samples import simulated
from tests.daily.test_book_feeds import exposures, server  # noqa: F401
from tests.daily.test_book_files import shown  # noqa: F401
from tests.desk import QUICK, at, cli

PRICES = simulated(["ALFA", "Gold futures", "swap_10y", "TRS"], days=210)[0].rename_axis("date")
HEADER = "Symbol,Name,Quantity,Asset Class\n"


def run(desk, server, held, currency="USD", keys='positions = "held.csv"\nsource = "yahoo:{id}"'):
    desk.tables = f'{server.toml()}[[book]]\nid = "fund"\ncurrency = "{currency}"\n{keys}\n'
    (desk.folder / "held.csv").write_text(held, encoding="utf-8")
    return desk.run(now=at("2024-07-01 12:00"))


def forecast(folder, rows):
    (folder / "held.csv").write_text(HEADER + rows, encoding="utf-8")
    return forecast_book(PRICES, folder / "held.csv", "hs", currency="USD", horizons=[1], **QUICK)


@pytest.mark.parametrize(
    "row",
    [
        "ALFA,Alfa,10,Satellite",
        "ALFA,,10,CFD",
        "Gold futures,,10,",
        "swap_10y,10y swap,10,Swap",
        "TRS,Trims,10,",
    ],
)
def test_closes_under_its_own_name_settle_a_doubtful_row(tmp_path, caplog, row):
    symbol = row.partition(",")[0]
    exposure = forecast(tmp_path, row).positions["exposure"].to_dict()
    assert exposure == pytest.approx({symbol: 10 * PRICES[symbol].iloc[-1]})
    assert f"leaves in doubt what these are: {symbol}" in caplog.text


@pytest.mark.parametrize(
    "row",
    [
        "Oil futures,,10,",
        "BETA,,10,Satellite",
        "ALFA,Alfa warrants,10,Satellite",
        "ALFA,Alfa 95 put,10,",
        "ALFA,,10,Swap",
        "TRS,,10,Option",
    ],
)
def test_no_closes_or_those_of_its_underlying_do_not(tmp_path, row):
    with pytest.raises(InputError, match=r"line 2.*cannot be modelled"):
        forecast(tmp_path, row)


def test_a_bond_with_a_value_moves_with_its_own_closes_but_never_its_issuers(tmp_path):
    prices = PRICES.rename(columns={"TRS": "XS0000000001"})
    path = tmp_path / "held.csv"
    header = "Ticker,ISIN,Asset Class,Coupon,Maturity,Market Value\n"
    path.write_text(f"{header}ALFA,XS0000000001,Bond,4,2030-01-15,5000", encoding="utf-8")
    bond, plain = (
        forecast_book(prices, positions, "hs", currency="USD", horizons=[1], **QUICK).figures["var"].tolist()
        for positions in (path, {"XS0000000001": 5000})
    )
    assert bond == plain
    for identifier in ("", "XS0000000002"):
        path.write_text(f"{header}ALFA,{identifier},Bond,4,2030-01-15,5000", encoding="utf-8")
        with pytest.raises(InputError, match="is a bond"):
            forecast_book(prices, path, "hs", currency="USD", **QUICK)


def test_a_run_takes_a_bond_without_terms_from_the_books_file(desk, server, shown):
    PRICES.rename(columns={"TRS": "UST10"}).to_csv(desk.folder / "prices.csv")
    keys = 'positions = "held.csv"\nsource = "file:prices.csv"'
    assert run(desk, server, "Symbol,Amount,Asset Class\nUST10,5000,Bond", keys=keys)["fund"].state == "ok"
    assert exposures(shown[-1]) == {"UST10": 5000}


def test_an_upside_down_rate_does_not_size_a_row_whose_value_looks_old(tmp_path, caplog):
    closes = np.linspace(70, 100, len(PRICES)) * PRICES["ALFA"] ** 0.01
    prices = PRICES.assign(ALFA=100 * closes / closes.iloc[-1], GBPUSD=1 / 1.25)
    (tmp_path / "held.csv").write_text("Symbol,Quantity,Value,Currency\nALFA,10,800,USD", encoding="utf-8")
    risk = forecast_book(prices, tmp_path / "held.csv", "hs", currency="GBP", horizons=[1], **QUICK)
    assert risk.positions["exposure"].tolist() == [800] and "the other way up" in caplog.text


def test_the_command_settles_such_a_row_too(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "held.csv").write_text(HEADER + "Gold futures,,10,", encoding="utf-8")
    outcome = cli("book", tmp_path / "prices.csv", tmp_path / "held.csv", "--method", "hs", "--window", 200)
    assert outcome.status == 0 and "leaves in doubt" in outcome.err


def test_a_public_feed_is_asked_for_a_doubtful_ticker_but_not_for_a_word(desk, server, shown):
    held = HEADER + "MSFT,,10,Satellite\n"
    assert run(desk, server, held)["fund"].state == "ok"
    assert exposures(shown[-1]) == {"MSFT": 4000}
    assert "(Swap): it is described as a swap" in run(desk, server, held + "Swap,,5,")["fund"].message
    assert not server.asked("Swap") and not server.asked("SWAP")


def test_a_quantity_that_no_source_quotes_leaves_the_rest_its_figures(desk, server, shown):
    server.series["ZERO"] = 0 * server.series["MSFT"]
    for quantity in (10, 20):
        status = run(desk, server, f"symbol,quantity\nMSFT,{quantity}\nGONE,5\nZERO,5\n")["fund"]
        assert status.state == "stale" and "leave out GONE, for" in status.message
        assert exposures(shown[-1]) == {"MSFT": 400 * quantity, "GONE": 0, "ZERO": 0}
    assert run(desk, server, "symbol,quantity,value\nMSFT,20,\nGONE,5,0\nZERO,5,\n")["fund"].state == "ok"
    assert "ZERO is quoted only at 0, and adds no risk." in shown[-1].notes


def test_a_new_book_waits_for_a_source_that_is_down(desk, server):
    server.fail("chart/VOD.L", 503)
    assert run(desk, server, "symbol,quantity\nMSFT,10\nVOD.L,5\n")["fund"].state == "failed"
    assert desk.sql("SELECT * FROM holdings") == []


def test_an_old_file_is_on_the_front_page(desk, server):
    for day, is_old in (("2024-05-02", True), ("2024-06-28", False)):
        assert run(desk, server, f"symbol,quantity,as of\nMSFT,10,{day}\n")["fund"].state == "ok"
        for page in ("index.html", "books/fund.html"):
            assert ("The positions are dated" in (desk.site / page).read_text(encoding="utf-8")) == is_old


def test_rounding_error_in_a_price_in_pence_revises_nothing(desk, server):
    """Format 2 divided by 100 where the reader now multiplies by 0.01."""
    held = "symbol,quantity\nVOD.L,12370\n"
    run(desk, server, held, "GBP")
    ((text,),) = desk.sql("SELECT positions FROM holdings")
    stored = json.loads(text)
    stored["positions"][0][1] = np.nextafter(stored["positions"][0][1], 0)
    desk.sql("UPDATE holdings SET positions = ?", json.dumps(stored))
    run(desk, server, held, "GBP")
    assert desk.sql("SELECT count(*) FROM holdings") == [(1,)]


def test_a_book_on_another_public_feed_takes_its_rates_from_the_ecb(desk, server, shown):
    dollar = server.series["GBPUSD=X"]
    server.series |= {"D.USD.EUR.SP00.A": dollar, "D.GBP.EUR.SP00.A": server.series["USDJPY=X"] / 200}
    keys = 'positions = "held.csv"\nsource = "fred:{id}"'
    statuses = run(desk, server, "symbol,quantity,currency\nMSFT,10,USD\n", "GBP", keys)
    assert list(statuses) == ["MSFT", "EURUSD", "EURGBP", "fund"]
    assert exposures(shown[-1]) == pytest.approx({"MSFT": 4000 / 1.25 * 0.8})


@pytest.mark.parametrize(("source", "currency"), [("yahoo", ""), ("vendor", "USDT")])
def test_a_coin_in_tether_is_converted_through_the_dollar(desk, server, shown, source, currency):
    tether = server.series["USDJPY=X"] / 160 * 0.98
    server.series |= {"COIN": server.series["MSFT"], "GBPUSD": server.series["GBPUSD=X"]}
    server.series |= {"USDT-USD": tether, "USDTUSD": tether}
    server.charts["COIN"] = {"currency": "USDT"}
    keys = (
        f'positions = "held.csv"\nsource = "{source}:{{id}}"\n'
        f'[sources.vendor]\nurl = "{server.url}/vendor/{{symbol}}?from={{start}}"'
    )
    run(desk, server, f"symbol,quantity,currency\nCOIN,10,{currency}\n", "GBP", keys)
    assert exposures(shown[-1]) == pytest.approx({"COIN": 4000 * 0.98 / 1.25})


def test_a_rate_without_closes_is_named_as_the_cause(desk, server):
    del server.series["GBPUSD=X"]
    assert "no close of GBPUSD" in run(desk, server, "symbol,quantity\nVOD.L,5\n")["fund"].message


def test_six_letters_are_not_enough_for_a_pair():
    assert [pair_of(name) for name in ("toyota", "europe", "sol-usd")] == [(), (), ("SOL", "USD")]
    rates = ExchangeRates(["EURGOV", "USDGOV", "USDSOL"])
    assert "USD" not in rates.routes("EUR")
    assert rates.route("SOL", "USD", "") == (("USDSOL", -1),)
    prices = PRICES.rename(columns={"ALFA": "europe"})
    shocks = {"euro": {"EUR": -10, "*": -20}}
    risk = forecast_book(prices, {"europe": 1e6}, "hs", currency="USD", shocks=shocks, **QUICK)
    assert risk.scenarios["loss"].tolist() == pytest.approx([200_000])
