"""Each position is valued for what it is, and a file is checked against the closes."""

import numpy as np
import pandas as pd
import pytest

from riskometer import InputError, backtest_book, read_positions
from tests.books.samples import ONE, real, risk, simulated
from tests.desk import cli

WALKS = simulated(["A", "B", "VOD.L", "UST", "GBPUSD", "USDJPY", "USDTUSD"], days=300)[0]
LAST = {"A": 100, "B": 50, "VOD.L": 75, "UST": 98, "GBPUSD": 1.264, "USDJPY": 150, "USDTUSD": 1.0}
PRICES = ((WALKS / WALKS.iloc[-1]) ** 0.5 * pd.Series(LAST)).rename_axis("date")


@pytest.fixture
def held(tmp_path):
    def save(text):
        (tmp_path / "held.csv").write_text(text, encoding="utf-8")
        return tmp_path / "held.csv"

    return save


@pytest.fixture
def folder(shared):
    return shared / "positions"


@pytest.fixture
def closes(folder):
    return pd.read_csv(folder / "prices.csv", index_col=0, parse_dates=True)[-300:]


def study(prices, positions, currency="USD", **keywords):
    return risk(prices, positions, currency=currency, window=200, **keywords)


def exposures(*arguments, **keywords):
    return study(*arguments, **keywords).positions["exposure"].to_dict()


@pytest.mark.parametrize(
    ("name", "ignore", "expected"),
    [
        ("vanguard_two_tables", [], {"ALFA": 100_000, "BRAV": 100_000}),
        ("ib_open_positions_lots", [], {"ALFA": 30_000, "BRAV": -20_000}),
        ("etrade_lots", ["option"], {"ALFA": 30_000, "BRAV": 200_000, "CASH": 4000}),
        ("fidelity_options_mmf", ["option"], {"CASXX": 20_000, "ALFA": 100_000}),
        ("ishares_market_currency", [], {"ALFA": 100_000, "GOLF": 50_000, "HOTL": 80_000}),
        ("ishares_future", [], {"ALFA": 100_000, "USD": 300_000, "IXH5": 300_000}),
        ("etrade_worthless", [], {"DEADQ": 0, "ALFA": 30_000}),
    ],
)
def test_brokers_files_give_their_own_values(folder, closes, name, ignore, expected):
    positions = folder / f"{name}.csv"
    if ignore:
        positions = read_positions(positions, "USD").query("asset not in @ignore")
    result = study(closes, positions)
    assert result.positions["exposure"].to_dict() == pytest.approx(expected)
    assert result._study.reconciliation.count("differs") == 0
    riskless = result.positions.index.intersection(["CASH", "CASXX", "USD", "DEADQ"])
    assert (result.positions.loc[riskless, "standalone_var"] == 0).all()
    if "GOLF" in expected:
        assert result.positions["currency"].tolist() == ["USD", "EUR", "JPY"]


@pytest.mark.parametrize(
    ("name", "exposures"),
    [
        ("ib_tws_options", [100_000, 4000]),
        ("fidelity_options_mmf", [20_000, 100_000, -2000]),
        ("fidelity_statement", [100_000, 9900, 50]),
        ("ib_activity_statement", [30_000, -600]),
        ("etrade_lots", [30_000, 200_000, -600, 4000]),
        ("tastytrade_options", [-200, 100]),
        ("thinkorswim_positions", [10_000, 400]),
        (
            "ishares_bonds",
            [950_000 + 25_000 * 127 / 184, 1e6 + 22_500 * 52 / 182, 50_000],
        ),  # with accrued interest
        ("ishares_cash_fx_mmf", [100_000, 10_000, 5000, 40_000]),
    ],
)
def test_brokers_options_bonds_and_forwards_give_figures_on_the_real_curve(
    shared, folder, closes, name, exposures
):
    curve = pd.read_csv(shared / "pricing/ust_par_curve.csv.gz", index_col=0, parse_dates=True)
    curve.columns = [f"USD_{name.split()[0]}{name.split()[1][0]}" for name in curve]
    result = study(closes.join(curve), folder / f"{name}.csv")
    assert sorted(result.positions["exposure"]) == pytest.approx(sorted(exposures), rel=1e-5)
    assert 0 < result.figures["var"].item() < 0.05 * np.abs(exposures).sum() + 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Symbol,Quantity,Sec Type,Put/Call,Strike,Expiry\nA,1000,STK,,,\nA,10,OPT,P,95,2025-03-21\n",
            "line 3: A250321P95 is an option. Give its quantity and its multiplier",
        ),
        ("Symbol,Quantity,Multiplier,Strike (USD)\nA,1000,1,\nA,10,100,95\n", "line 3.*an option"),
        (
            "instrument,asset,quantity,coupon,maturity\nUST,bond,1000,4,2030-02-15\nGBPUSD,forward,1000,,\n",
            "line 2: UST is a bond, and there is no curve for EUR",
        ),
    ],
)
def test_what_cannot_be_priced_is_never_a_share(held, text, message):
    with pytest.raises(InputError, match=message):
        study(PRICES, held(text), "EUR")


def test_a_bond_whose_series_is_a_level_is_held_by_its_duration(held):
    text = "id,name,amount,duration\nUST,Treasury note 4% 2030,1000000,7\n"
    assert exposures(PRICES, held(text), kind={"UST": "level"}) == pytest.approx({"UST": -700})


def test_a_level_may_be_named_like_a_swap(held):
    prices = PRICES.rename(columns={"UST": "swap_10y"})
    assert exposures(prices, held("id,amount\nswap_10y,-50\n"), kind={"swap_10y": "level"}) == {
        "swap_10y": -50
    }


def test_two_firms_with_one_ticker_do_not_share_its_prices(folder, closes):
    with pytest.raises(InputError, match=r"no prices for 'ALFA \(ALFABANCO SA\)'.*`symbols`"):
        study(closes, folder / "ishares_same_ticker.csv")
    mapped = read_positions(folder / "ishares_same_ticker.csv", "USD", symbols={"ALFABANCO SA": "GOLF"})
    assert exposures(closes, mapped) == pytest.approx({"ALFA": 100_000, "GOLF": 60_000})


@pytest.mark.parametrize(
    ("row", "value"),
    [("UST,1000000,147000000,USD", 147e6), ("VOD.L,900000,127980000,GBP", 127.98e6)],
)
def test_a_rate_does_not_hide_a_factor_of_100(held, row, value):
    found = exposures(PRICES, held(f"id,quantity,amount,currency\n{row}\n"), "JPY")
    assert list(found.values()) == pytest.approx([value])


def test_a_rate_that_is_upside_down_is_reported(held, caplog):
    text = "id,quantity,amount,currency\nA,6274,496361,USD\n"
    assert exposures(PRICES, held(text), "GBP") == pytest.approx({"A": 496_361}, abs=1)
    assert "file says" not in caplog.text
    assert exposures(PRICES.assign(GBPUSD=1 / PRICES["GBPUSD"]), held(text), "GBP") == {"A": 496_361}
    assert "worth 793,034" in caplog.text and "GBPUSD were the other way up" in caplog.text


@pytest.mark.parametrize(
    ("text", "exposure", "warning"),
    [
        (
            "id,quantity,value\nA,100,20000\n",
            20_000,
            "worth 10,000 at the last close, but the file says 20,000",
        ),
        (
            "id,quantity,price\nA,100,140\n",
            10_000,
            "price is 140 in the file, but the last close of A is 100",
        ),
        ("id,quantity,price,currency\nVOD.L,100,0.75,GBP\n", 75 * 1.264, "read as hundredths of GBP"),
        ("id,quantity,amount,currency\nB,300,15000,JPY\n", 100, "fits its quantity if it is in JPY"),
        (
            "Positions as of 2024-06-03\nid,amount\nA,5\n",
            5,
            "dated 2024-06-03, but the closes reach 2024-06-28",
        ),
    ],
)
def test_a_disagreement_with_the_closes_is_reported(held, caplog, text, exposure, warning):
    assert list(exposures(PRICES, held(text)).values()) == pytest.approx([exposure])
    assert warning in caplog.text


def test_an_old_value_leaves_the_quantity_in_charge(held, caplog):
    farthest = PRICES["A"][-200:].iloc[np.argmax(np.abs(PRICES["A"][-200:] - 100))]
    assert exposures(PRICES, held(f"id,quantity,value\nA,100,{100 * farthest:.0f}\n")) == {"A": 10_000}
    assert "The quantity is used" in caplog.text


def test_a_future_has_no_currency_risk_on_its_notional(held):
    text = "id,quantity,multiplier,currency\nA,10000,,JPY\nA,-10,1000,JPY\n"
    hedged = study(PRICES, held(text), shocks={"yen": {"JPY": -10}, "both": {"A": -20, "JPY": 10}})
    value = 10_000 * 100 / 150
    assert hedged.positions["exposure"].to_dict() == pytest.approx({"A": value, "A future": -value})
    assert hedged.scenarios["loss"][-2:].tolist() == pytest.approx([0.1 * value, -0.1 * value])
    assert hedged.currencies.loc["JPY", "exposure"] == pytest.approx(value)
    days = backtest_book(PRICES, held(text), "hs", currency="USD", window=200, **ONE).days.dropna(
        subset="loss"
    )
    yen_cash = -value * (1 / PRICES["USDJPY"]).pct_change()
    np.testing.assert_allclose(days["loss"], yen_cash[days["date"]], atol=1e-8)


def test_the_nikkei_hedged_with_futures_keeps_the_risk_of_its_yen(shared, held):
    prices = real(shared, "nikkei225", "usdjpy").loc[:"2024-06-28"]
    text = "id,quantity,multiplier,currency\nnikkei225,10000,,JPY\nnikkei225,-10,1000,JPY\n"
    assert risk(prices, held(text), currency="USD").figures["var"].item() == pytest.approx(33_270, rel=0.01)


def test_a_future_takes_its_history_from_its_underlying():
    future = {"instrument": "AU4", "asset": "future", "quantity": 2, "multiplier": 50, "underlying": "A"}
    result = study(PRICES, pd.DataFrame([future]))
    assert result.positions["exposure"].to_dict() == {"AU4": 10_000}
    pd.testing.assert_frame_equal(result.figures, study(PRICES, {"A": 10_000}).figures)


def test_a_holding_quoted_at_zero_adds_nothing(held, caplog):
    prices = PRICES.assign(B=PRICES["B"].where(PRICES.index < "2024-06-01", 0))
    result = study(prices, held("id,quantity\nA,100\nB,5000\n"))
    pd.testing.assert_frame_equal(result.figures, study(PRICES, {"A": 10_000}).figures)
    assert "B is quoted at 0" in caplog.text


@pytest.mark.parametrize("day", [-1, -40])
def test_a_negative_close_does_not_stop_the_book(caplog, day):
    prices = PRICES.copy()
    prices.loc[prices.index[day], "B"] = -37.63
    figures = study(prices, {"A": 1e6, "B": 100}).figures
    rest = study(PRICES, {"A": 1e6}).figures
    assert figures["status"].item() == rest["status"].item()
    assert "B has 1 close at or below zero" in caplog.text
    assert figures["var"].item() == pytest.approx(rest["var"].item(), rel=1e-3)


def test_a_price_in_tether_is_converted():
    converted = study(PRICES.assign(A=PRICES["A"] * PRICES["USDTUSD"]), {"A": 1e6}).figures["var"].item()
    result = study(PRICES, {"A": 1e6}, currencies={"A": "USDT"})
    assert result.figures["var"].item() == pytest.approx(converted, rel=1e-6)


def test_every_sheet_is_read_or_the_user_chooses(tmp_path):
    with pd.ExcelWriter(tmp_path / "desks.xlsx") as workbook:
        pd.DataFrame({"id": ["A", "B"], "amount": [10, 20]}).to_excel(workbook, sheet_name="One", index=False)
        pd.DataFrame({"id": ["UST"], "amount": [40]}).to_excel(workbook, sheet_name="Two", index=False)
    assert study(PRICES, tmp_path / "desks.xlsx").sub_books["exposure"].to_dict() == {"One": 30, "Two": 40}
    assert exposures(PRICES, read_positions(tmp_path / "desks.xlsx", sheet="Two")) == {"UST": 40}


def test_too_many_positions_are_refused(held):
    with pytest.raises(InputError, match="the limit is 20,000"):
        study(PRICES, held("id,amount\n" + "A,1\n" * 900_000))


def test_the_command_takes_what_a_refusal_names_and_reports_the_reconciliation(held, tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    file = held("Code,Zz,Type\nX1,10,Stock\nSWAP1,5,Swap\nPOT,70,Swap\n")
    settings = ["--map", "quantity=Zz", "--ignore", "SWAP1", "--asset", "POT=cash", "--symbol", "X1=A"]
    output = ["--show", "positions", "--format", "json", "--html", tmp_path / "book.html"]
    outcome = cli("book", tmp_path / "prices.csv", file, "--window", 200, "--paths", 500, *settings, *output)
    assert {row["instrument"]: row["exposure"] for row in outcome.records()} == {"A": 1000, "POT": 70}
    report = (tmp_path / "book.html").read_text(encoding="utf-8")
    assert "The figures leave out SWAP1" in report and "The file against the closes" in report
