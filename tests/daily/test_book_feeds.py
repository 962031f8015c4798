# ruff: noqa: F811
"""A book in the run: the currency that a feed states, the rates that it finds, and what is not fetched."""

import json

import pandas as pd
import pytest

from tests.daily.test_book_files import shown  # noqa: F401
from tests.desk import simulated_closes
from tests.feed_server import FeedServer

LAST = {"VOD.L": 75, "7203.T": 3000, "MSFT": 400, "GBPUSD=X": 1.25, "GBPJPY=X": 200, "USDJPY=X": 160}


@pytest.fixture
def server():
    with FeedServer() as server:
        for seed, (name, last) in enumerate(LAST.items()):
            closes = simulated_closes(230, seed)
            closes = closes / closes.iloc[-1] * last
            closes.iloc[-3:] = last  # Yahoo's currency bars are re-dated.
            server.series[name] = closes
        server.charts = {"VOD.L": {"currency": "GBp"}, "7203.T": {"currency": "JPY"}}
        yield server


def run(desk, server, held, currency="USD", keys='positions = "held.csv"\nsource = "yahoo:{id}"'):
    desk.tables = f'{server.toml()}[[book]]\nid = "fund"\ncurrency = "{currency}"\n{keys}\n'
    (desk.folder / "held.csv").write_text(held, encoding="utf-8")
    return desk.run()


def exposures(study):
    return study.positions.set_index("id")["exposure"].to_dict()


def test_a_quantity_is_valued_in_the_feeds_currency_at_a_rate_that_the_run_finds(desk, server, shown):
    held = "symbol,quantity,currency\nVOD.L,900000,GBP\n7203.T,1000,\nMSFT,10,GBP\n"
    statuses = run(desk, server, held, "GBP")
    assert list(statuses) == ["VOD_L", "7203_T", "MSFT", "GBPJPY", "GBPUSD", "fund"]
    assert exposures(shown[-1]) == pytest.approx({"VOD_L": 675_000, "7203_T": 15_000, "MSFT": 3200})
    clashes = [note for note in shown[-1].notes if "its feed quotes it" in note]
    assert len(clashes) == 1 and "MSFT is stated to be in GBP" in clashes[0]
    page = (desk.site / "books/fund.html").read_text(encoding="utf-8")
    assert "Exchange rates" in page and "instruments/GBPJPY.html" in page and "Reconciliation" in page
    assert list(run(desk, server, held, "GBP")) == list(statuses)
    assert set(desk.export("fund", "--history")["revision"]) == {1}


def test_plain_amounts_that_state_no_currency_keep_their_figures(desk, server, shown):
    desk.add("toyota", sources=["yahoo:7203.T"])
    assert list(run(desk, server, "", keys="positions = { toyota = 1e6 }")) == ["toyota", "fund"]
    assert desk.sql("SELECT positions FROM holdings") == [('[["toyota", 1000000.0, "price"]]',)]
    assert any("The feed quotes toyota in JPY" in note for note in shown[-1].notes)


def test_an_options_underlying_is_fetched_in_its_place(desk, server, shown):
    held = "Symbol,Quantity,Price,Value\nMSFT300315P00380000,1,20,2000\n"
    assert list(run(desk, server, held)) == ["MSFT", "fund"]
    assert exposures(shown[-1]) == pytest.approx({"MSFT300315P00380000": 2000})


def test_no_prices_are_fetched_for_cash_or_for_a_file_that_is_refused(desk, server, shown):
    held = (
        "Symbol,Description,Quantity,Price,Value\nMSFT,,10,400,4000\nSPAXX**,MONEY MARKET,,,900\n"
        "DEADQ,,3,0,0\nSWAP1,TOTAL RETURN SWAP,1,2,200\n"
    )
    status = run(desk, server, held)["fund"]
    assert status.state == "failed" and "SWAP1" in status.message
    assert server.requests == []
    (desk.folder / "more.csv").write_text("Symbol,Quantity\nUS5949181045,5\n", encoding="utf-8")
    keys = """positions = ["held.csv", "more.csv"]
        source = "yahoo:{id}"
        ignore = ["SWAP1"]
        symbols = { US5949181045 = "MSFT" }"""
    assert list(run(desk, server, held, keys=keys)) == ["MSFT", "fund"]
    assert exposures(shown[-1]) == {"MSFT": 6000, "SPAXX": 900, "DEADQ": 0}
    assert any("leave out SWAP1" in note for note in shown[-1].notes)


def test_a_spin_off_leaves_the_quantity_as_it_was(desk, server, shown):
    closes = simulated_closes(230)
    for end in (-2, -1, None):
        quoted = closes.where(closes.index < closes.index[-2], closes / 1.253)[:end]
        desk.add("B", quoted, splits={"2024-06-27": 1.253})
        status = run(desk, server, "symbol,quantity\nB,1000\n")["fund"]
        assert status.state == "ok"
    assert any("taken as a spin-off" in note for note in shown[-1].notes)


def test_a_rate_is_found_in_the_books_own_file_and_a_future_survives_a_bad_file(desk, server, shown):
    prices = pd.DataFrame({"N225": server.series["7203.T"], "USDJPY": server.series["USDJPY=X"]})
    prices.to_csv(desk.folder / "prices.csv", index_label="date")
    held = "instrument,asset,quantity,multiplier,currency,underlying,expiry\n"
    held += "NKU4,future,-2,100,JPY,N225,2024-09-13\n"
    keys = 'positions = "held.csv"\nsource = "file:prices.csv"'
    assert list(run(desk, server, held, keys=keys)) == ["N225", "USDJPY", "fund"]
    assert run(desk, server, "", keys=keys)["fund"].state == "stale"
    assert [exposures(study) for study in shown] == [pytest.approx({"NKU4": -3750})] * 2
    assert server.requests == [] and len(desk.sql("SELECT * FROM holdings")) == 1


def test_the_last_good_rows_of_format_2_still_load_and_a_domestic_future_revises_nothing(desk, server, shown):
    run(desk, server, "symbol,quantity,multiplier\nMSFT,2,50\nUSD cash,70,\n")
    positions = [
        ["MSFT", 40000.0, "price", "", [], "", "", 100.0],
        ["USD cash", 70.0, "cash", "", [], "", "", 70.0],
    ]
    rows = [{"symbol": "MSFT", "quantity": 100.0}, {"symbol": "USD cash", "quantity": 70.0}]
    desk.sql("UPDATE holdings SET positions = ?", json.dumps({"positions": positions, "rows": rows}))
    assert "last good positions" in run(desk, server, "")["fund"].message
    assert exposures(shown[-1]) == {"MSFT": 40_000, "USD cash": 70}
    assert set(desk.export("fund", "--history")["revision"]) == {1}
    ending = '"positions":[["MSFT",40000.0,"price"],["USD cash",70.0,"cash"]]}'
    assert any(definition.endswith(ending) for (definition,) in desk.sql("SELECT definition FROM settings"))
