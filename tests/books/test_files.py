"""Positions files, through the library and `riskometer book`."""

import pandas as pd
import pytest

from riskometer import InputError, forecast_book
from tests.books.samples import risk, simulated
from tests.browser import PHONE, browser, visit  # noqa: F401
from tests.desk import cli

PRICES = simulated(["MSFT", "BRK.B", "VOD.L", "UST", "GBPUSD"], days=300)[0].rename_axis("date")
LAST = PRICES.iloc[-1]
QUICK = ["--window", 200, "--paths", 500]
BROKER = """Positions for account 1234

Symbol,Description,Qty (Quantity),Mkt Val (Market Value),Currency,Strategy
msft,Microsoft,"1,000",,USD,Growth
MSFT,Microsoft,500,,USD,Value
BRK/B,Berkshire,,"($250,000.00)",USD,Value
VOD.L,Vodafone,"200,000",,GBp,Value
Cash & Cash Investments,,--,"$40,000.00",,
Account Total,,,"$1,234.00",,
Prices are delayed by fifteen minutes.
"""


@pytest.fixture
def risk_of_file(tmp_path):
    def read(text, **keywords):
        (tmp_path / "held.csv").write_text(text, encoding="utf-8")
        return risk(PRICES, tmp_path / "held.csv", currency="USD", window=200, **keywords)

    return read


@pytest.fixture
def files(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    (tmp_path / "broker.csv").write_text(BROKER, encoding="utf-8")
    return [tmp_path / "prices.csv", tmp_path / "broker.csv", "--currency", "USD", *QUICK]


def test_a_brokers_export(risk_of_file):
    result = risk_of_file(BROKER)
    assert result.positions["exposure"].to_dict() == pytest.approx(
        {
            "MSFT": 1500 * LAST["MSFT"],
            "BRK.B": -250e3,
            "VOD.L": 2000 * LAST["VOD.L"] * LAST["GBPUSD"],
            "Cash & Cash Investments": 40e3,
        }
    )
    parts, whole = result.sub_books, result.figures.iloc[0]
    assert parts[["var_contribution", "es_contribution"]].sum().tolist() == pytest.approx(
        [whole["var"], whole["es"]]
    )
    alone = risk(PRICES, {"MSFT": 1000 * LAST["MSFT"]}, window=200).figures
    assert parts.loc["Growth", "var"] == pytest.approx(alone["var"].item())


@pytest.mark.parametrize(
    ("text", "exposure"),
    [
        ("MSFT,1500.5\n", 1500.5),
        ("Ticker;Marktwert\nMSFT;1.500,50\n", 1500.5),
        ("id,amount,side\nMSFT,1500,Short\n", -1500),
        ("id,amount\nMSFT,1000\nMSFT,500\n,1500\n", 1500),
        ("id,Value (GBP),Value (USD)\nMSFT,1,2\n", 2),
        ("id,quantity,multiplier\nMSFT,2,50\n", 100 * LAST["MSFT"]),
        (f"id,quantity,value\nMSFT,-10,{11 * LAST['MSFT']:.2f}\n", -10 * LAST["MSFT"]),
        ("id,quantity,value\nMSFT,2,9000000\n", 9e6),
        ("id,quantity,multiplier,value\nMSFT,2,50,-300\n", 100 * LAST["MSFT"]),
        ("id,quantity,value\nGBP cash,0,5000\n", 5000),
        (f"id,qty,value,ccy\nVOD.L,100,{LAST['VOD.L']:.2f},GBP\n", LAST["VOD.L"] * LAST["GBPUSD"]),
        ("id,Market Value (Local),Local Ccy\nVOD.L,1000,GBP\n", 1000 * LAST["GBPUSD"]),
        ("id,Value (%),Value (£),Value ($)\nMSFT,100,1,2\n", 2),
        ("id,amount,strike\nMSFT,1500,N/A\n", 1500),
        ("id,amount,Position Type\nMSFT,1000,Short\n", -1000),
        ("id,quantity,Listing Currency\nVOD.L,100,GBp\n", LAST["VOD.L"] * LAST["GBPUSD"]),
        ("id,amount,Buy/Sell\nMSFT,1500,Sell\n", -1500),
        ("id,quantity\nMSFT,10\nMSFT,5\nTotal,15\n", 15 * LAST["MSFT"]),
        ("id,local amount,ccy\nVOD.L,1000,GBP\n", 1000 * LAST["GBPUSD"]),
        ("id,quantity\nGBP cash,1000\n", 1000 * LAST["GBPUSD"]),
        ("id,amount,kind,duration\nUST,1000000,level,7\n", -700),
    ],
)
def test_the_ways_to_state_a_position(risk_of_file, text, exposure):
    assert risk_of_file(text).positions["exposure"].item() == pytest.approx(exposure)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("id,Market Value,currency\nVOD.L,1000,GBP\n", "'Market Value' is read as in USD"),
        ("id,amount,Stance\nMSFT,1000,Short\n", "name it `side`"),
        ("id,quantity,Book Currency Flag\nVOD.L,1000,GBp\n", "name it `currency`"),
        ("Date,id,amount\n2024-06-27,MSFT,10\n2024-06-28,MSFT,10\n", "several days' positions"),
        ("id,amount\nMSFT,10\nTotal Bond,500\n", "line 3 (Total Bond)"),
    ],
)
def test_a_file_that_may_mean_something_else_gets_a_warning(risk_of_file, caplog, text, warning):
    risk_of_file(text)
    assert warning in caplog.text


def test_a_sub_book_is_one_in_any_letter_case(risk_of_file):
    result = risk_of_file("id,amount,desk\nMSFT,10,Growth\nBRK.B,5,GROWTH\n")
    assert result.sub_books["exposure"].to_dict() == {"Growth": 15}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,amount\nMSFT,1\nBRK.B,12x3\n", r"line 3 \(BRK.B\).*not a number"),
        ("id,amount\nMSFT,1\nBRK.B,\n", r"line 3 \(BRK.B\).*no amount"),
        ("id,amount\nMSFT,1\n,5\n", r"line 3 \(no name\)"),
        ("id,amount\nMSFT,1\nUST,2\nBRK.B,1,000\n", "line 4.*more cells"),
        ("id,amount\nMSFT,1\nMSFTT,2\n", "line 3: There are no prices for 'MSFTT'"),
        (
            "id,amount\nALFA,1\nMSFT,1\nBETA,2\nALFA,3\nGAMA,4\n",
            r"'ALFA'.*also no prices for BETA and GAMA\.$",
        ),
        ("id,amount,currency\nMSFT,1,JPY\n", "line 2.*USDJPY"),
        ("id,amount,currency\nMSFT,1,USD\nMSFT,1,GBP\n", "line 3.*another kind, currency"),
        ("id,quantity,kind\nUST,1,level\n", "give an amount"),
        ("id,quantity,strike\nMSFT,1,0\nMSFT,1,150\n", "^held.csv, line 3.*an option"),
        ("id,amount,currency\nGBPUSD,1,GBP\n", "line 2.*cash in each"),
        ("id,Market Value (000s)\nMSFT,5\n", "no column that reads as `amount`"),
        ("id,cv\nMSFT,954.08\n", "--map amount=HEADER if it is money and --map quantity=HEADER if"),
        ("id,weight\nMSFT,0.5\n", "no column that reads as `amount`"),
    ],
)
def test_a_bad_row_is_named(risk_of_file, text, message):
    with pytest.raises(InputError, match=message):
        risk_of_file(text)


def test_a_workbook(tmp_path):
    pd.DataFrame({"Ticker": ["MSFT"], "Shares": [10]}).to_excel(
        tmp_path / "held.xlsx", startrow=2, index=False
    )
    result = risk(PRICES, tmp_path / "held.xlsx", window=200)
    assert result.positions["exposure"].item() == pytest.approx(10 * LAST["MSFT"])


def test_the_command_gives_the_librarys_figures(files):
    expected = forecast_book(PRICES, files[1], currency="USD", window=200, paths=500, as_of="2024-06-20")
    for more, table, column in (
        ([], expected.figures, "es"),
        (["--show", "positions"], expected.positions, "es_contribution"),
    ):
        printed = cli("book", *files, "--as-of", "2024-06-20", "--format", "json", *more).records()
        assert sorted(row[column] for row in printed) == pytest.approx(sorted(table[column]))
    assert "Sub-books" in cli("book", *files).out
    assert "Largest contributors" in expected._repr_html_()
    assert sum(expected.plot().data[0].y) == pytest.approx(
        expected.positions["var_contribution"].sum(), rel=1e-3
    )


def test_a_trade_is_the_book_with_that_row_added(files):
    whole, *_ = cli("book", *files, "--trade", "brk.b=250000", "--limit", 1e6, "--format", "json").records()
    files[1].write_text(BROKER.replace("($250,000.00)", "0"), encoding="utf-8")
    after = risk(PRICES, files[1], currency="USD", window=200).figures["var"].item()
    assert [whole["var_after"], whole["limit_use_after"]] == pytest.approx([after, after / 1e6])
    assert whole["var_before"] != whole["var_after"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--trade", "MSFT"], "like MSFT=-500000"),
        (["--trade", "AAPL=1"], "no prices for 'AAPL'"),
        (["--trade", "Nowhere:MSFT=1"], "no sub-book 'Nowhere'"),
        (["--shock", "MSFT=-120"], "above −100"),
        (["--id", "fund"], "Give two files"),
    ],
)
def test_bad_options_get_one_message(files, more, message):
    outcome = cli("book", *files, *more)
    assert outcome.status == 2 and message in outcome.err and not outcome.out


def test_the_report(files, tmp_path, visit):  # noqa: F811
    options = ["--trade", "MSFT=1e6", "--limit", 10, "--html", tmp_path / "book.html", "--format", "json"]
    whole, *_ = cli("book", *files, *options).records()
    opened = visit(tmp_path / "book.html", width=PHONE)
    assert opened.drawn_charts() == 1 and opened.problems == [] and opened.sideways_scroll() <= 0
    assert f"{whole['var_after']:,.0f}" in opened.page.text_content("#var")
    assert opened.rows("#trade")[0][1] == f"{whole['var_before']:,.0f}"
    assert opened.page.locator(".xtick text:visible").count() == 4
    assert "Limit breach" in opened.page.text_content("main")


def test_a_duration_counts_wherever_the_kind_is_stated(risk_of_file):
    result = risk_of_file("id,amount,duration\nUST,1000000,7\n", kind={"UST": "level"})
    assert result.positions["exposure"].item() == pytest.approx(-700)


def test_a_trade_in_a_bond_is_a_market_value_like_its_row(files):
    files[1].write_text("id,amount,kind,duration\nUST,1000000,level,7\n", encoding="utf-8")
    (after,) = cli(
        "book", *files, "--trade", "UST=500000", "--show", "positions", "--format", "json"
    ).records()
    assert after["exposure"] == pytest.approx(-1050)


def test_a_trade_in_something_new_says_what_it_assumes(files, caplog):
    outcome = cli("book", *files, "--trade", "UST=1000", "--trade", "VOD.L=1000")
    said = outcome.err + caplog.text
    assert "UST is in no row" in said and "VOD.L is in no row" not in said
