"""A book whose positions are in a file, from day to day."""

import numpy as np
import pytest

from riskometer import backtest_book
from riskometer.config.load import load_config
from riskometer.daily import book, book_files, task
from riskometer.store.database import open_database
from riskometer.studies import book_inputs
from tests.books.samples import simulated
from tests.desk import QUICK, Desk

PRICES = simulated(["A.N", "B", "C", "new", "EURUSD"], days=240)[0].rename_axis("date")
PRICES = PRICES.assign(new=PRICES["new"][-12:], deposit=1.0)
BOOK = """
[[book]]
id = "fund"
currency = "USD"
limit = 1_000_000
positions = "held.csv"
source = "file:prices.csv"
limits = { one = 10 }
"""
HELD = "symbol,quantity,amount,currency,sub-book\nA.N,9000,,USD,one\nB,,-400000,EUR,two\nEURUSD,,0,,\n"


@pytest.fixture
def shown(monkeypatch):
    """The book's study in each run."""
    studies, review = [], task.review_series

    def record(series, *others):
        if series.is_book:
            studies.append(series.breakdown)
        return review(series, *others)

    monkeypatch.setattr(task, "review_series", record)
    return studies


def spy(monkeypatch, module, name):
    """Return the list of the arguments of each later call to a function, which still does its work."""
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    return calls


def run(desk, held, days_short=0):
    desk.tables = BOOK
    PRICES[: len(PRICES) - days_short].to_csv(desk.folder / "prices.csv")
    (desk.folder / "held.csv").write_text(held, encoding="utf-8")
    return desk.run()


def test_a_messy_fund_takes_one_road_to_its_figures(desk, shown):
    statuses = run(desk, HELD + "new,,300000,,two\ndeposit,,1e6,,\nCash,,5000,,\n")
    assert {name: status.state for name, status in statuses.items()} == dict.fromkeys(
        ["A_N", "B", "EURUSD", "new", "deposit", "fund"], "ok"
    )
    assert desk.cli("status").status == 0
    stored = desk.export("fund").dropna(subset="loss").sort_values(["horizon", "level", "as_of"])
    library = backtest_book(PRICES, desk.folder / "held.csv", "garch-evt", currency="USD", **QUICK).days
    np.testing.assert_allclose(stored[["var", "es", "loss"]], library[["var", "es", "loss"]], rtol=1e-6)
    printed = desk.cli("book", "--id", "fund", "--format", "json").records()
    np.testing.assert_allclose([row["var"] for row in printed], desk.export("fund")["var"][-6:], rtol=1e-6)
    page = (desk.site / "books/fund.html").read_text(encoding="utf-8")
    assert "new, " in page and "it has closes only since 2024-06-13" in page
    assert [name for name, *_ in shown[-1].breaches] == ["one"]


def test_a_run_reads_the_file_once_and_builds_the_book_once(desk, monkeypatch):
    reads = spy(monkeypatch, book_files, "read_positions_files")
    builds = spy(monkeypatch, book_inputs, "Book")
    assert run(desk, HELD)["fund"].state == "ok"
    assert (len(reads), len(builds)) == (1, 1)


def test_positions_are_stored_in_the_released_form(desk):
    """Any other bytes in a definition would revise every stored forecast of the book."""
    run(desk, "symbol,quantity,amount,ccy,desk\nC,,5,,\nB,,-7,EUR,two\nCash,9,,,\nEURUSD,,0,,\n")
    ((record,),) = desk.sql("SELECT json_extract(positions, '$.positions') FROM holdings")
    assert record == (
        '[["B",-7.0,"price","EUR",[["EURUSD",1]],"","two",null],["C",5.0,"price"],'
        '["Cash",9.0,"cash","",[],"","",9.0]]'
    )
    definitions = [row[0] for row in desk.sql("SELECT definition FROM settings")]
    ending = (
        '"currency":"USD","positions":[["B",-7.0,"price","EUR",[["EURUSD",1]],"","",null],'
        '["C",5.0,"price"],["Cash",9.0,"cash"]]}'
    )
    assert any(definition.endswith(ending) for definition in definitions)


def test_a_listing_that_grows_older_revises_nothing(desk):
    for days_short in (8, 5, 0):
        run(desk, "symbol,amount\nB,1e6\nnew,5e5\n", days_short)
    assert set(desk.export("fund", "--history")["revision"]) == {1}


def test_a_trade_stores_and_sends_nothing(desk):
    run(desk, HELD)
    before = desk.sql("SELECT count(*) FROM runs"), desk.export("fund", "--history").to_csv(), desk.pages()
    outcome = desk.cli("book", "--id", "fund", "--trade", "B=-1e9")
    assert outcome.status == 0 and "limit_use_after" in outcome.out
    assert (
        desk.sql("SELECT count(*) FROM runs"),
        desk.export("fund", "--history").to_csv(),
        desk.pages(),
    ) == before


def test_the_change_is_split_between_trades_and_the_market(desk, shown):
    run(desk, HELD, 2)
    run(desk, HELD, 1)
    assert shown[-1].change[1:] == pytest.approx((shown[0].var, shown[1].var - shown[0].var, 0))
    run(desk, HELD.replace("9000", "20000"))
    run(Desk(desk.folder.parent / "untraded"), HELD)
    assert shown[2].change.market == pytest.approx(shown[3].var - shown[1].var)
    assert shown[2].change.trades == pytest.approx(shown[2].var - shown[3].var)


@pytest.mark.parametrize("days_before", [1, 2])
def test_a_quantity_that_missed_a_split_leaves_the_book_stale_until_it_is_mended(desk, days_before):
    closes, splits = PRICES["B"].copy(), {f"{PRICES.index[day]:%F}": 4 for day in (50, -3)}
    closes.iloc[50:] /= 4
    closes.iloc[-3:] /= 4
    statuses = [
        run(desk.add("B", closes[: len(closes) - short], splits=splits), f"symbol,quantity\nB,{count}\n")[
            "fund"
        ]
        for short, count in [*[(4, 1000), (3, 1000)][-days_before:], (2, 1000), (1, 1000), (0, 4000)]
    ]
    assert [status.state for status in statuses] == ["ok"] * days_before + ["stale", "stale", "ok"]
    assert "split of B on 2024-06-26" in statuses[-2].message
    assert "B split on 2024-06-26" in desk.cli("book", "--as-of", "2024-06-20").err


@pytest.mark.parametrize("ratio", [4, 1.1])
def test_a_split_is_no_trade(desk, shown, ratio):
    closes = PRICES["B"].copy()
    run(desk.add("B", closes[:-1]), "symbol,quantity\nB,1000\n")
    closes.iloc[-1] /= ratio
    run(desk.add("B", closes, splits={"2024-06-28": ratio}), f"symbol,quantity\nB,{1000 * ratio:.0f}\n")
    assert shown[-1].change[2:] == pytest.approx((shown[1].var - shown[0].var, 0), abs=0.01)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (HELD + "C,1x,,,\n", "line 5 (C)"),
        (HELD + "C,1,,JPY,\n", "USDJPY"),
        (HELD + "Z,1,,,\n", "line 5"),
        ("", "held.csv"),
    ],
)
def test_after_a_bad_row_the_last_good_positions_stay(desk, shown, bad, message):
    run(desk, HELD, 1)
    status = run(desk, bad)["fund"]
    assert (status.state, status.as_of) == ("stale", "2024-06-28")
    assert "last good positions" in status.message and message in status.message
    assert shown[-1].positions.set_index("id").loc["A_N", "exposure"] == pytest.approx(
        9000 * PRICES["A.N"].iloc[-1]
    )
    assert shown[-1].flags == ()


def test_a_bad_file_with_no_good_one_before_it_fails(desk):
    status = run(desk, HELD + "C,1x,,,\n")["fund"]
    assert status.state == "failed" and "line 5 (C)" in status.message


def test_old_holdings_are_left_alone_and_stay_scored(desk, monkeypatch):
    calls = spy(monkeypatch, book, "_segments")
    for days_short in range(15, -1, -1):
        run(desk, "symbol,quantity\nB,1000\n", days_short)
    stored = desk.export("fund").query("horizon == 10 and level == 0.99")
    counts = [len(holdings) for holdings, _ in calls]
    assert counts[-1] == counts[-2] < 16 and len(stored) == 40
    np.testing.assert_allclose(stored["loss"][-16:-10], -1000 * PRICES["B"].diff(10)[-6:])


def test_a_rate_that_the_run_adds_counts_as_held(desk):
    run(desk, "symbol,amount,currency\nB,400000,EUR\n")
    config = load_config(desk.folder / "riskometer.toml")
    with open_database(config.database) as db:
        config = book_files.with_positions(config, db)
    assert len(config.instruments) == 2
    assert config.held == set(config.instruments)
