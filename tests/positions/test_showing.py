"""`read_positions`, `riskometer positions`, and the product's own layout."""

import numpy as np
import pandas as pd
import pytest

from riskometer import InputError, read_positions
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_frame
from tests.desk import cli

MIXED = """Symbol,Description,Quantity,Price,Market Value,Currency,Desk,Kind,Duration,Source
ALFA,Alfa,1000,1.234,1234,USD,-one,,,yahoo:ALFA
VOD.L,Voda,200,75,150,GBP,two,,,
ALFA250321P95,,-2,1.5,-300,USD,two,,,
000000AA1,ALFA 5% 02/15/2034,10000,99,9900,USD,two,,,
ESH5,E-mini future,1,6000,300000,USD,two,,,
EURUSD,EUR/USD forward,5000,,0,,two,,,
UST7,,,,3000,USD,two,level,6.5,
EUR cash,,400,,400,EUR,,,,
SWAP1,Equity swap,1,,7,USD,,,,
"""


@pytest.fixture
def mixed(tmp_path):
    (tmp_path / "mixed.csv").write_text(MIXED, encoding="utf-8")
    return tmp_path / "mixed.csv"


def assert_reads_back(path, currency, tmp_path, ignore=()):
    frame = read_positions(path, currency, ignore=ignore)
    flags = [part for name in ignore for part in ("--ignore", name)]
    printed = cli("positions", path, "--currency", currency, "--format", "csv", *flags)
    (tmp_path / "own.csv").write_text(printed.out, encoding="utf-8")
    again = read_positions(tmp_path / "own.csv", currency)
    pd.testing.assert_frame_equal(again.drop(columns="line"), frame.drop(columns="line"))
    pd.testing.assert_frame_equal(read_positions_frame(frame, PositionsOptions(currency)).to_frame(), frame)
    return frame


def test_every_asset_reads_back_from_the_products_own_layout(mixed, tmp_path):
    frame = assert_reads_back(mixed, "USD", tmp_path, ["SWAP1"])
    assets = ["share", "share", "option", "bond", "future", "forward", "level", "cash"]
    assert frame["asset"].tolist() == assets
    assert frame.attrs["left_out"] == [
        {"file": "mixed.csv", "line": 10, "text": "SWAP1", "reason": "ignored"}
    ]


@pytest.mark.parametrize(("multiplier", "warnings"), [("", 1), ("1", 0), ("50", 0)])
def test_a_feeds_future_of_unstated_size_is_warned_of(tmp_path, multiplier, warnings):
    (tmp_path / "book.csv").write_text(f"instrument,quantity,multiplier\nES=F,10,{multiplier}\nALFA,5,\n")
    frame = read_positions(tmp_path / "book.csv")
    assert frame["multiplier"][0] == float(multiplier or 1)
    assert sum("not as contracts" in warning for warning in frame.attrs["warnings"]) == warnings


def test_the_command_shows_the_reading(mixed):
    shown = cli("positions", mixed, "--currency", "USD", "--asset", "SWAP1=cash", "--map", "sub_book=Desk")
    assert shown.status == 0 and "GBp" in shown.out and "5 agree, 0 differ" in shown.out
    assert "ES=F" in cli("positions", mixed, "--ignore", "SWAP1", "--symbol", "ESH5=ES=F").out
    refused = cli("positions", mixed)
    assert refused.status == 2 and "line 10 (SWAP1)" in refused.err and not refused.out
    assert "like quantity=Aantal" in cli("positions", mixed, "--map", "quantity").err


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"amount": [1, np.inf]}, r"the DataFrame, line 2 \(B\)"),
        ({"amount": [1, np.nan]}, r"line 2 \(B\).*no amount"),
        ({"quantity": [1, 2], "asset": ["share", "option"]}, "no readable right, strike, expiry"),
        ({"quantity": [1, 2], "asset": ["share", "shaer"]}, r"line 2 \(B\).*'shaer'"),
    ],
)
def test_a_bad_row_of_a_frame_is_named(columns, message):
    with pytest.raises(InputError, match=message):
        read_positions_frame(pd.DataFrame({"instrument": ["A", "B"], **columns}))


def test_the_sample_files_give_their_right_readings(shared, tmp_path):
    expected = pd.read_csv(shared / "positions/expected.csv", parse_dates=["expiry", "maturity"])
    for name, rows in expected.groupby("file"):
        frame = assert_reads_back(shared / "positions" / name, "EUR" if "degiro" in name else "USD", tmp_path)
        # The table names an option by its underlying, and two firms by their one ticker.
        frame["instrument"] = frame["underlying"].fillna(frame["instrument"]).str.partition(" (")[0]
        assert len(frame) == len(rows), name
        for right, read in zip(rows.iloc[:, 2:].to_dict("records"), frame.to_dict("records"), strict=True):
            stated = {column: value for column, value in right.items() if pd.notna(value)}
            assert {column: read[column] for column in stated} == stated, name
