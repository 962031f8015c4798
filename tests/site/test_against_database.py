"""After a real run on real prices, the figures in the browser are those in the database."""

import math
import sqlite3
from contextlib import closing

import pytest
from arch.data import nasdaq, sp500

from riskometer.config.load import load_config
from riskometer.daily.run import run_daily

CONFIG = """
[model]
challengers = ["ewma"]
confidence = 0.9
window = 500

[[instrument]]
id = "spx"
sources = ["file:spx.csv"]

[[instrument]]
id = "nasdaq"
side = "short"
sources = ["file:nasdaq.csv"]

[[book]]
id = "pair"
currency = "USD"
limit = 100_000
positions = { spx = 10_000_000, nasdaq = -2_000_000 }
"""
DAY = "2018-10-10"  # the S&P 500 fell by 3.3%
COLUMNS = ((1, 0.95), (1, 0.99), (10, 0.99))
CASE = "FROM forecasts WHERE instrument = ? AND method = ? AND horizon = ? AND level = ?"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("desk")
    for name, data in (("spx", sp500), ("nasdaq", nasdaq)):
        data.load()["Close"]["2015":DAY].to_csv(folder / f"{name}.csv")
    (folder / "riskometer.toml").write_text(CONFIG)
    run_daily(load_config(folder / "riskometer.toml"), offline=True)
    return folder


@pytest.fixture
def select(folder):
    with closing(sqlite3.connect(folder / "riskometer.db")) as db:
        db.create_function("ln", 1, math.log)
        yield lambda sql, *parameters: db.execute(sql, parameters).fetchall()


def text(value, decimals=2):
    return f"{value:,.{decimals}f}".replace("-", "−")


def todays(select, name, method, decimals=2):
    rows = (select(f"SELECT var, es {CASE} AND as_of = ?", name, method, *case, DAY)[0] for case in COLUMNS)
    return [text(value, decimals) for row in rows for value in row]


def test_the_front_page(visit, folder, select):
    opened = visit(folder / "site/index.html")
    shown = zip(
        ("pair", "spx", "nasdaq"), opened.rows("#risk-table"), opened.rows("#backtest-table"), strict=True
    )
    for name, risk, backtest in shown:
        decimals = 0 if name == "pair" else 2
        days = select(
            f"SELECT var, volatility, loss, violation {CASE} ORDER BY as_of", name, "garch-evt", 1, 0.99
        )
        (var, volatility, *_), (before, _, loss, _) = days[-1], days[-2]
        assert risk[1].startswith("10 Oct 2018")
        assert risk[2:8] == todays(select, name, "garch-evt", decimals)
        assert risk[8] == text(volatility, max(decimals - 1, 0))
        assert risk[9].lstrip("+") == text(100 * (var / before - 1), 1) + "%"
        assert int(risk[10]) == 100 * sum(day[0] < var for day in days) // (len(days) - 1)
        assert risk[12] == text(loss, decimals)
        assert int(risk[13].split()[1]) == sum(day[3] for day in days[-251:-1])
        for at, (horizon, level) in enumerate(COLUMNS):
            ((count, hits),) = select(
                f"SELECT count(loss), sum(violation) {CASE}", name, "garch-evt", horizon, level
            )
            assert float(backtest[2 + 2 * at]) == pytest.approx(count * (1 - level), abs=0.0501)
            assert int(backtest[3 + 2 * at]) == hits
    assert opened.page.text_content("h1") == "pair is over its VaR limit"
    assert "spx: Lost 3.29%" in opened.page.text_content("#attention") and opened.problems == []


def test_an_instrument_with_a_challenger_and_an_interval(visit, folder, select):
    opened = visit(folder / "site/instruments/spx.html")
    assert opened.drawn_charts() == 8 and opened.problems == []
    for method, row in zip(("garch-evt", "ewma"), opened.rows("#rivals"), strict=True):
        assert row[1:7] == todays(select, "spx", method)
        fz0 = "avg(max(loss - var, 0) / (0.01 * es) + var / es + ln(es) - 1)"
        assert row[9] == text(
            select(f"SELECT {fz0} {CASE} AND loss NOT NULL", "spx", method, 1, 0.99)[0][0], 4
        )
    (bounds,) = select(
        "SELECT var_low, var_high, es_low, es_high FROM intervals JOIN fits ON id = fit "
        "WHERE instrument = 'spx' AND level = 0.99"
    )
    row = next(row for row in opened.rows("#forecasts") if row[0].startswith("1-day 99%"))
    assert row[3:5] == ["{} to {}".format(*map(text, pair)) for pair in (bounds[:2], bounds[2:])]


def test_a_book(visit, folder, select):
    opened = visit(folder / "site/books/pair.html")
    assert opened.drawn_charts() == 8 and opened.problems == []
    ((var, es),) = select(f"SELECT var, es {CASE} AND as_of = ?", "pair", "garch-evt", 1, 0.99, DAY)
    *positions, total = opened.rows("#holdings")
    contributions = [float(row[4].replace(",", "").replace("−", "-")) for row in positions]
    assert sum(contributions) == pytest.approx(es, abs=1) and total[4] == text(es, 0)
    assert opened.rows("#aggregation")[2] == ["The book's VaR", text(var, 0)]
    assert f"{var / 1000:.0f}%" in opened.page.text_content("#limit")
