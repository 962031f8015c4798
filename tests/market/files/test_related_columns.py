import numpy as np
import pytest

from riskometer.market.actions import adjusted
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_series
from tests.market.files.samples import HIGHS, LOWS, OPENS, assert_sample, noted, rows, text
from tests.market.test_actions import share

SHARE = share()
BARS = {"open": OPENS, "high": HIGHS, "low": LOWS}


def saved(**columns):
    return SHARE[list(columns.values())].set_axis(list(columns), axis=1).to_csv(index_label="Date")


@pytest.mark.parametrize(
    "columns",
    [
        {"Close": "close", "Adj Close": "holder"},
        {"Close": "close", "Dividends": "dividends", "Stock Splits": "splits"},
        {"close": "close", "divCash": "dividends", "splitFactor": "splits"},
        {"KO.Close": "close", "KO.Adjusted": "holder"},
        {"close": "close", "closeadj": "holder"},
        {"Close": "close", "Close (split and dividend adjusted)": "holder"},
        {"PRC": "close", "RET": "return"},
        {"Schlusskurs": "close", "Veränderung %": "return"},
        {"PX_LAST": "close", "DAY_TO_DAY_TOT_RETURN_GROSS_DVDS": "return"},
        {"收盘价": "close", "前收盘": "base"},
        {"Price": "close", "Change %": "return"},
    ],
    ids=lambda columns: " ".join(columns),
)
def test_actions_are_found_and_the_values_stay_as_written(read, columns):
    reading = read(saved(**columns))
    assert reading.values.tolist() == SHARE["close"].tolist()
    np.testing.assert_allclose(adjusted(reading.values, reading.actions), SHARE["holder"])
    assert "3 splits and 10 payouts" in noted(reading)


@pytest.mark.parametrize(
    "other", [lambda returns: returns.abs(), lambda returns: (returns + 0.002).cumsum().abs()]
)
def test_a_column_that_would_pay_out_on_most_days_is_about_something_else(read, other):
    closes = SHARE["holder"].round(2)
    table = closes.to_frame("Close").assign(**{"Change %": (100 * other(closes.pct_change())).round(2)})
    assert read(table.to_csv(index_label="Date")).actions.empty


def test_a_total_return_is_preferred_to_the_change_of_the_price(read):
    table = share(splits={})
    table = table.assign(change=table["close"].pct_change())[["close", "change", "return"]]
    reading = read(table.to_csv(index_label="Date", header=["Close", "Change %", "Total Return"]))
    assert reading.actions["payout"].tolist() == pytest.approx([0.45] * 10)


def test_splits_may_be_written_as_old_shares_for_new(read):
    table = SHARE.assign(splits=1 / SHARE["splits"].replace(0, 1))[["close", "dividends", "splits"]]
    reading = read(table.to_csv(index_label="Date"))
    np.testing.assert_allclose(adjusted(reading.values, reading.actions), SHARE["holder"])
    assert reading.splits.tolist() == pytest.approx([4, 1.5, 0.1])


def test_a_named_column_is_used_as_written_and_a_ticker_keeps_its_actions(read):
    content = saved(Close_A="close", Adj_Close_A="holder", Close_B="holder", Adj_Close_B="holder")
    assert [len(read(content, column=name).actions) for name in ("A", "B", "close_a", 2)] == [13, 0, 0, 0]


def test_an_index_keeps_its_plain_close(tmp_path):
    (tmp_path / "^IBEX.csv").write_text(saved(Close="close", Adjusted="holder"))
    assert read_series(tmp_path / "^IBEX.csv").actions.empty


def test_actions_listed_between_the_prices(read):
    lines = saved(Open="close", Close="close").splitlines()
    lines += [f"{day:%F},{cash} Dividend" for day, cash in SHARE["dividends"].items() if cash]
    lines += [f"{day:%F},{10 * ratio:g}:10 Stock Split" for day, ratio in SHARE["splits"].items() if ratio]
    reading = read(text(lines[0], sorted(lines[1:])))
    np.testing.assert_allclose(adjusted(reading.values, reading.actions), SHARE["holder"])
    assert reading.splits.tolist() == [4, 1.5, 0.1]


def test_a_dividend_on_a_row_without_a_close_falls_on_the_next(read):
    reading = read("Date,Close,Dividends\n2024-01-02,100.0,0\n2024-01-03,,10\n2024-01-04,90.0,0\n")
    assert adjusted(reading.values, reading.actions).tolist() == pytest.approx([90, 90])


def test_real_dividends(shared):
    path = shared / "vendor" / "yfinance_multi_old_dji.csv"
    reading, vendors = (read_series(path, ReadOptions(name)) for name in ("MSFT", "Adj Close MSFT"))
    assert reading.actions["payout"].round(3).tolist() == [0.31, 0.31]
    ours = adjusted(reading.values, reading.actions)
    np.testing.assert_allclose(ours / ours.iloc[-1], vendors.values / vendors.values.iloc[-1], rtol=2e-6)


@pytest.mark.parametrize(
    ("header", "template", "column"),
    [
        ("Datum;Schluss;Eröffnung;Tief;Hoch", "{iso};{de};{o};{l};{h}", None),
        ("Date,Open,High,Low,Close,Adj High,52 Week High", "{iso},{o},{h},{l},{c},9{h},9{h}", None),
        ("Date,B.High,B.Close,A.Open,A.High,A.Low,A.Close", "{iso},9{h},{c},{o},{h},{l},{c}", "A"),
        ("", "{iso},{o},{h},{l},{c},{n}", None),
    ],
)
def test_ranges(read, header, template, column):
    reading = read(text(header, rows(template)[::-1]), column=column)
    assert_sample(reading)
    assert reading.ranges.to_dict("list") == BARS


def test_ranges_are_scaled_to_an_adjusted_close(read):
    content = text("Date,High,Close,Adj Close", rows("{iso},{h}e1,{c}e1,{c}"))
    assert read(content, column="Adj Close").ranges["high"].tolist() == pytest.approx(HIGHS)


@pytest.mark.parametrize("high", ["0", "", "4x", "470.1", "-5"])
def test_a_bad_high_never_costs_a_close(read, high):
    lines = rows("{iso},{o},{h},{l},{c}")
    lines[7] = lines[7].replace(str(HIGHS[7]), high)
    reading = read(text("Date,Open,High,Low,Close", lines))
    assert_sample(reading)
    assert reading.ranges.fillna(0).to_dict("list") == BARS | {"high": [*HIGHS[:7], 0, *HIGHS[8:]]}


def test_a_dividend_in_the_wrong_unit_makes_no_gain(read):
    table = SHARE[["close", "dividends", "splits"]].copy()
    table.iloc[30, 1] *= 100
    reading = read(table.to_csv(index_label="Date"))
    assert reading.actions["payout"].sum() == pytest.approx(9 * 0.45)
    assert "Ignored the payout of 45 on 2020-02-12" in noted(reading)


def test_compustats_two_factors_count_together(read):
    shares = SHARE["splits"].replace(0, 1).cumprod()
    table = SHARE.assign(ajexdi=shares.iloc[-1] / shares, trfd=SHARE["holder"] / SHARE["close"] / shares)
    reading = read(table[["ajexdi", "close", "trfd"]].rename(columns={"close": "prccd"}).to_csv())
    np.testing.assert_allclose(adjusted(reading.values, reading.actions), SHARE["holder"])
