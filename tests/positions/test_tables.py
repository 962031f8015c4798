"""Finding the holdings among a file's sheets, tables, totals and lots."""

from datetime import date

import pandas as pd
import pytest

from riskometer import InputError
from riskometer.market.files.positions import tables
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_files

BROKER = """Positions for account 1234 as of 09:15 PM ET, 2024/06/28

Symbol,Description,Qty (Quantity),Mkt Val (Market Value),Currency,Strategy
msft,Microsoft,"1,000",,USD,Growth
MSFT,Microsoft,500,,USD,GROWTH
BRK/B,Berkshire,,"($250,000.00)",USD,Value
Futures Cash,--,--,$0.00,,
Cash & Cash Investments,,--,"$40,000.00",,
Account Total,,,"($210,000.00)",,
Prices are delayed by fifteen minutes.
# ALFA,Sold,10,,USD,Value
"""
STATEMENT = """Statement,Header,Field Name,Field Value
Statement,Data,Period,"June 1, 2024 - June 28, 2024"
Performance,Header,Symbol,Prior Quantity,Current Quantity,Current Price
Performance,Data,ALFA,0,10,5
Open Positions,Header,Kind of row,Asset Category,Currency,Symbol,Quantity,Mult,Close Price,Value
Open Positions,Data,Summary,Stocks,EUR,ALFA,10,1,5,50
Open Positions,Data,Lot,Stocks,EUR,ALFA,10,,5,50
Open Positions,Total,,Stocks,EUR,,,,,50
Open Positions,Total,,Stocks,USD,,,,,55
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,EUR,100,1.1,110
Transfers,Header,Symbol,Date,Qty,Market Value
Transfers,Data,ALFA,2024-06-03,10,50
"""


def sizes(reading, name="quantity"):
    return [(position.instrument, getattr(position, name)) for position in reading.positions]


def test_a_brokers_export(read):
    reading = read(BROKER)
    assert [(p.line, p.asset, p.quantity, p.amount, p.sub_book) for p in reading.positions] == [
        (4, "share", 1000, None, "Growth"),
        (5, "share", 500, None, "Growth"),
        (6, "share", None, -250_000, "Value"),
        (8, "cash", None, 40_000, ""),
    ]
    assert [row.line for row in reading.left_out] == [7, 9, 10, 11]
    assert (reading.total_agrees, reading.dates, reading.warnings) == (True, (date(2024, 6, 28),), ())


def test_only_the_sections_of_holdings_are_read_from_a_statement(read):
    reading = read(STATEMENT)
    assert [(p.instrument, p.asset, p.quantity, p.amount, p.local_amount) for p in reading.positions] == [
        ("ALFA", "share", 10, None, 50),
        ("EUR", "cash", 100, 110, None),
    ]
    assert (reading.total_agrees, reading.dates) == (True, (date(2024, 6, 28),))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,quantity\nA,10\nA,5\nTotal,15\n", [("A", 10), ("A", 5)]),
        ("id,quantity,price,value\nA,1,5,5\nB,2,3,6\nTotal,3,8,11\n", [("A", 1), ("B", 2)]),
        ("id,quantity,value,level\nA,,9,Summary\nA,1,4,Lot\nA,2,5,Lot\n", [("A", None)]),
        ("id,quantity\nA,10\nA,5\nA,5\n", [("A", 10), ("A", 5), ("A", 5)]),
        ("id,Acquired,quantity\nA,Various,10\nA,2024-01-05,4\nA,2024-02-05,6\n", [("A", 10)]),
        ("id,Acquired,quantity\nA,2023-01-05,10\nA,2024-01-05,10\n", [("A", 10), ("A", 10)]),
        ("id,quantity\nA,1\nid,quantity\nB,2\n", [("A", 1), ("B", 2)]),
        ("First\nid,quantity\nA,1\n\nIRA ...456\nid,quantity\nB,2\n*1,At the bid\n", [("A", 1), ("B", 2)]),
        (
            "id,name,quantity,price\nX12345678\nStocks\nA,a,1,5\nShort positions\nB,b,2,5\n",
            [("A", 1), ("B", -2)],
        ),
        ("ID,ISIN,Units\nC,XX01,1\nC,XX02,2\n", [("XX01", 1), ("XX02", 2)]),
        ("Symbol,Trade Date,Commission,Current Price,Quantity\nA,20240105,1,5,10\n", [("A", 10)]),
    ],
)
def test_each_position_is_counted_once(read, text, expected):
    assert sizes(read(text)) == expected


def test_the_heading_of_an_account_is_no_asset_class(read):
    reading = read("id,name,quantity,price\nCash Account 1\nA,a,1,\nBonds\nXX01,b,1000,99\n")
    assert sizes(reading, "asset") == [("A", "share"), ("XX01", "bond")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,Market Value (000s)\nMSFT,5\n", "no column that reads as `amount`.*--map"),
        ("id,weight\nMSFT,0.5\n", "Weights alone"),
        ("Date,Action,Symbol,Quantity\n2024-06-03,Buy,A,5\n", "lists transactions"),
        ("Buchungstag;Stück / Nom.;WKN;Umsatz in EUR\n03.06.2024;5;A1;9,50\n", "lists transactions"),
        ("Trades,Header,Symbol,Quantity\nTrades,Data,A,5\n", "no section of open positions"),
        ("snapshot_date,id,quantity\n2024-05-31,A,1\n2024-05-31,B,1\n2024-06-28,A,2\n", "several days"),
        ("Symbol,Quantity\nA,10\n10/05/2023,4\n", "lots do not add up"),
        ("id,amount,book,name\nA,5,,\nB,,Strategy,Security\nC,1,,\n", r"line 3 \(B\)"),
        ("", "no rows"),
    ],
)
def test_a_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Papír,Darab\nA,5\n", {"instrument": "papír", "quantity": "Darab"}),
        ("x,A,5\n", {"instrument": 2, "quantity": "3"}),
        ("Symbol,Quantity,Settled\nA,9,5\n", {"quantity": "Settled"}),
        ("Trade Date,Action,Symbol,Qty\n2024-06-03,Buy,A,5\n", {"quantity": "Qty"}),
    ],
)
def test_columns_makes_any_plain_table_readable(read, text, columns):
    assert sizes(read(text, columns=columns)) == [("A", 5)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"columns": {"quantity": "Aantal"}}, "no column 'Aantal'"),
        ({"columns": {"count": "Qty"}}, "names 'count'"),
        ({"assets": {"A": "stock"}}, "Use one of: share"),
        ({"sheet": "3"}, "no table '3'"),
    ],
)
def test_a_wrong_setting_is_refused(read, settings, message):
    with pytest.raises(InputError, match=message):
        read("Symbol,Qty\nA,5\n", **settings)


def test_the_user_chooses_between_a_fund_and_its_look_through(read):
    table = 'Fund Holdings as of,"Jun 28, 2024"\nTicker,Shares,Market Value\n{}\n\n'
    text = table.format("FUND,10,1000") + table.format("A,7,600\nB,8,300")
    with pytest.raises(InputError, match=r"twice.*--sheet"):
        read(text)
    assert sizes(read(text, sheet=1)) == [("FUND", 10)]


def test_a_workbook_is_read_whole_or_as_chosen(tmp_path):
    path = tmp_path / "desks.xlsx"
    with pd.ExcelWriter(path) as workbook:
        sheets = {
            "Summary": {"Name": ["Europe", "Asia"], "Value": [3, 4]},
            "Europe": {"Ticker": ["A", "B"], "Shares": [1.234, 2]},
            "Asia": {"Ticker": ["C"], "Market Value": [4]},
        }
        for name, columns in sheets.items():
            pd.DataFrame(columns).to_excel(workbook, sheet_name=name, startrow=2, index=False)
    whole = read_positions_files(path)
    assert sizes(whole, "sub_book") == [("A", "Europe"), ("B", "Europe"), ("C", "Asia")]
    assert (whole.positions[0].quantity, whole.positions[2].place) == (
        1.234,
        "desks.xlsx, sheet Asia, line 4",
    )
    assert "'Summary' is not read" in whole.warnings[0]
    assert sizes(read_positions_files(path, PositionsOptions(sheet="asia")), "amount") == [("C", 4)]
    assert read_positions_files(path, PositionsOptions(sheet=["Europe", 3])).positions == whole.positions


def test_several_files_make_one_book_with_the_oldest_date(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("date,id,quantity\n2024-06-28,A,1\n")
    paths[1].write_text("date,Ticker,Shares\n2024-06-20,B,2\n")
    reading = read_positions_files(paths)
    assert (sizes(reading, "file"), reading.dates) == ([("A", "a.csv"), ("B", "b.csv")], (date(2024, 6, 20),))
    with pytest.raises(InputError, match="twice"):
        read_positions_files([paths[0], paths[0]])


def test_a_huge_file_is_refused_before_it_is_parsed(read, monkeypatch):
    monkeypatch.delattr(tables, "load_grids")
    with pytest.raises(InputError, match="limit is 20,000"):
        read("id,amount\n" + "A,1\n" * 900_000)
