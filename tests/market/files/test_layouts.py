import pandas as pd
import pytest

from riskometer.errors import InputError
from tests.market.files.samples import CLOSES, DAYS, OPENS, assert_sample, noted, rows, text

BAR = "{iso},{o},{h},{l},{c}"
LAYOUTS = {
    "semicolons": ("Datum;Schlusskurs", "{d:%d.%m.%Y};{de}"),
    "tabs": ("Date\tAdj Close\tClose", "{iso}\t{o}\t{c}"),
    "bars": ("Date|Close", "{iso}|{c}"),
    "spaces": ("Date Close", "{iso} {c}"),
    "aligned": ("Date          Adj Close   Close", "{d:%b %d %Y}   {o}    {c}"),
    "declared separator": ("sep=^\nDate^Close", "{iso}^{c}"),
    "whole lines in quotes": ('"Date,Close"', '"{iso},{c}"'),
    "formula text": ("Date,Close", '="{iso}",="{c}"'),
    "trailing separator": ("Date,Close", "{iso},{c},"),
    "blank first column": (",Date,Close", ",{iso},{c}"),
    "no header": ("", "{iso},{c}"),
    "no header, bars": ("", BAR + ",100{n}"),
    "no header, close first": ("", "{iso},{c},{o},{h},{l}"),
    "no header, compact dates": ("", "{d:%Y%m%d},{c}"),
    "unknown language": ("Siku,Mwanzo,Juu,Chini,Mwisho", BAR),
    "date last": ("Close,Date", "{c},{iso}"),
    "pandas index": (",Date,Close", "{n},{iso},{c}"),
    "pandas series": (",0", "{iso},{c}"),
    "R row names": ('"Date","Close"', '"{n}","{iso}",{c}'),
    "R zoo": ('"SPY.Open" "SPY.High" "SPY.Low" "SPY.Close"', '"{iso}" {o} {h} {l} {c}'),
    "title with a date": ("Prices\n2024-03-01,12:00\n\nDate,Close", "{iso},{c}"),
    "title with figures": ("Last price,4800.5\nAs of,2024-03-01\nDate,Open,Close", "{iso},{o},{c}"),
    "title with commas": ("Index, daily close, in points\nDatum;Kurs", "{iso};{de}"),
    "comments": ("# source: desk\n# close, daily\ndate,spx", "{iso},{c}"),
    "units row": ("Date,Open,Close\n,USD,USD", "{iso},{o},{c}"),
    "previous close": ("Date,Prev Close,Last Price,Close Price", "{iso},{o},{h},{c}"),
    "ticker and volume": ("Date,SPX,Volume", "{iso},{c},100{n}"),
    "brackets": ("<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "X,D,{d:%Y%m%d},000000,{o},{c}"),
    "camel case": ("timeOpen,timeClose,priceOpen,priceClose", "{iso}T00:00:00Z,{iso}T23:59:59Z,{o},{c}"),
    "numbered": ("date,1. open,4. close,5. adjusted close", "{iso},{o},{c},{h}"),
    "expiry": ("Expiry,Date,Settle,Open Interest", "2024-03-15,{iso},{c},{n}00"),
    "vintages": ("realtime_start,realtime_end,date,value", "2024-03-15,2024-03-15,{iso},{c}"),
    "three date columns": ("Year,Month,Day,SPX", "{d.year},{d.month},{d.day},{c}"),
    "weekday column": ("Day,Date,Close", "{d:%a},{iso},{c}"),
    "statistics office": ("KEY,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT_MULT", "EXR.D,{iso},{c},4,0"),
    "security number": ("PERMNO,date,PRC", "10107,{d:%Y%m%d},{c}"),
    "split thousands": ("Date,Open,Close", "{iso},{o:,.2f},{c:,.2f}"),
    "vendor codes": ("Date,TRDPRC_1,HIGH_1,LOW_1,ACVOL_UNS,OPEN_PRC", "{iso},{c},{h},{l},1{n},{o}"),
    "price and return": ("Date,Price,Return,Log Price Change", "{iso},{c},0.0{n},0.1"),
    "constant unit": ("nominal,Date,D0,usd", "1,{iso},EUR1,{c}"),
    "unnamed last column": ("Date;Open;High;Low;Close", "{iso};{o};{h};{l};{c};{n}.5"),
    "Japanese": ("日付,始値,終値,調整後終値", "{d:%Y年%m月%d日},{o},{c},{h}"),
    "Turkish": ("Tarih,Şimdi,Açılış,Yüksek,Düşük", '{d:%d.%m.%Y},"{de}",{o},{h},{l}'),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_give_the_closes(read, layout, newest_first):
    header, template = LAYOUTS[layout]
    assert_sample(read(text(header, rows(template)[:: -1 if newest_first else 1])))


def test_shape_of_a_reading(read):
    reading = read("Date,Close\n2024-01-03,-2\n2024-01-02,0")
    expected = pd.Series(
        [0.0, -2.0], pd.DatetimeIndex(["2024-01-02", "2024-01-03"], name="date"), name="close"
    )
    pd.testing.assert_series_equal(reading.values, expected)
    assert (reading.column, reading.notes) == ("Close", ())


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("", "{c}"),
        ("", "{de}"),
        ("", "{n},{c}"),
        ("loss", "{c:,.2f}"),
        ("Claims\nin thousands\n\namount", "{c}"),
        ("obs,rain_mm", "{n},{c}"),
        ("year,sea_level_m", "19{n:02},{c}"),
        (",0", "{n},{c}"),
        ("open;close", "1,5;{de}"),
        ("t x", "{n} {c}"),
    ],
)
def test_files_without_dates_keep_their_order(read, header, template):
    values = read(text(header, rows(template))).values
    assert values.tolist() == CLOSES
    pd.testing.assert_index_equal(values.index, pd.RangeIndex(1, 41, name="row"), exact=True)


@pytest.mark.parametrize(
    "header",
    [
        "Date,AAPL,MSFT",
        "Date,Bid,Ask",
        "Date,Gold price,SPX",
        "Date,AAPL,LOW",
        "Date,Close,Close",
        "Date,Open,High",
        "Date,Rate,SPX",
        "Date,Return,SPX",
        "Date,Small Cap,SPX",
        "Date,World Min Vol,World",
        "Date,Interest rate,SPX",
        "Date,Close Yield,Price",
        "Date,Close FX Rate,Share Price",
        "",
    ],
)
def test_several_candidates_need_the_option(read, header):
    content = text(header, rows("{iso},{o},{c}"))
    with pytest.raises(InputError, match="--column"):
        read(content)
    assert_sample(read(content, column="3"))


def test_a_value_is_the_price_only_if_it_lies_between_the_high_and_the_low(read):
    assert_sample(read(text("Date,Value,Open,Low,High", rows("{iso},{c},{o},{l},{h}"))))
    with pytest.raises(InputError, match=r"turnover.*--column"):
        read(text("Date,Value,Open,Low,High,Legal", rows("{iso},9999{c},{o},{l},{h},{c}")))


def test_four_series_that_keep_their_ranks_are_not_bars(read):
    with pytest.raises(InputError, match="--column"):
        read(text("Date,A,B,C,D", rows("{iso},2{o},9{h},{l},3{c}")))


@pytest.mark.parametrize(
    "header",
    [
        "Price,Close,Close,Open,Open\nTicker,AAA,BBB,AAA,BBB\nDate,,,,",
        "Price,Close,,Open,\nTicker,AAA,BBB,AAA,BBB\nDate,,,,",
        "Ticker,BBB,BBB,AAA,AAA\nPrice,Open,Close,Open,Close\nDate,,,,",
        ",BBB,,AAA,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST",
        "Date,BBB.Open,BBB.Close,AAA.Open,AAA.Close",
    ],
)
def test_a_ticker_picks_its_close(read, header):
    content = text(header, rows("{iso},{o},{c},{h},{l}"))
    reading = read(content, column="bbb")
    assert_sample(reading)
    assert "BBB" in reading.column
    assert_sample(read(content, column=reading.column))
    with pytest.raises(InputError, match=r"--column.*BBB"):
        read(content)


def test_a_header_that_is_a_number_is_a_name_first(read):
    assert_sample(read(text("Date,7203,2", rows("{iso},{o},{c}")), column="2"))


@pytest.mark.parametrize(
    ("column", "cause"), [("Shut", "no column 'Shut'"), ("9", "no column"), (1, "dates")]
)
def test_a_wrong_column_lists_the_right_ones(read, column, cause):
    with pytest.raises(InputError, match=f"{cause}.*'Open', 'Close'"):
        read(text("Date,Open,Close", rows("{iso},{o},{c}")), column=column)


def test_an_empty_close_is_not_replaced_by_another_column(read):
    with pytest.raises(InputError, match="'Close' has no numbers"):
        read(text("Date,Open,Close", rows("{iso},{o},")))


def test_series_side_by_side_use_their_own_dates(read):
    assert_sample(read(text("Date,AAA,,Date,BBB", rows("2023-{d:%m-%d},{o},,{iso},{c}")), column="BBB"))


@pytest.mark.parametrize("label", ["Symbol", "Name"])
def test_stacked_symbols(read, label):
    content = text(f"Date,{label},Open,Close", rows("{iso},AAA,{h},{l}"), rows("{iso},BBB,{o},{c}"))
    with pytest.raises(InputError, match="--column: 'AAA', 'BBB'"):
        read(content)
    assert_sample(read(content, column="bbb"))
    assert read(content, column="BBB open").values.tolist() == OPENS


def test_symbols_that_follow_each_other_are_not_joined(read):
    content = text("Date,Ticker,Close", rows("{iso},AAA,{c}")[:20], rows("{iso},BBB,{c}")[20:])
    with pytest.raises(InputError, match="2 different instruments"):
        read(content)
    assert read(content, column="BBB").values.index[0] == DAYS[20]


def test_titles_and_footers_are_reported(read):
    reading = read(
        text("My prices", "", "Date,Close", rows("{iso},{c}"), "Average,4700.5", "Source: desk, 2024, p. 3")
    )
    assert_sample(reading)
    assert "above the table: line 1." in noted(reading)
    assert "with no date: lines 44-45." in noted(reading)


def test_a_total_under_undated_rows_is_not_a_value(read):
    assert read(text("obs,loss", rows("{n},{c}"), "Total,188000.5")).values.tolist() == CLOSES


@pytest.mark.parametrize(
    ("header", "template", "words"),
    [
        ("Date,Price,SPX", "{iso},{c},{o}", "not 'SPX'"),
        ("Date,Close,Adj Close", "{iso},{c},1{c}", "differs from the adjusted"),
        ("Date,Open,Volume", "{iso},{c},1{n}", "No column is a close"),
        ("Close,Volume", "{c},{o}", "no dates"),
    ],
)
def test_a_choice_that_is_open_to_doubt_is_noted(read, header, template, words):
    reading = read(text(header, rows(template)))
    assert reading.values.tolist() == CLOSES
    assert words in noted(reading)


def test_an_adjusted_close_that_agrees_needs_no_note(read):
    assert read(text("Date,Close,Adj Close", rows("{iso},{c},{c}"))).notes == ()


def test_an_empty_price_is_not_replaced_by_the_volume(read):
    with pytest.raises(InputError, match="'Price' has no numbers"):
        read(text("Date,Price,Volume", rows("{iso},,{o}")))


def test_a_row_with_an_unnamed_cell_before_the_close_is_refused(read):
    with pytest.raises(InputError, match="6 cells where 5"):
        read(text("Date;Open;High;Low;Close", rows("{iso};{o};{h};{l};1{n};{c}")))


@pytest.mark.parametrize(
    "header",
    ["Code,SPX\nCurrency,USD", ",SPX\nTime format code,P1D\nunit,USD", "Index Level :,Price\nDate,SPX"],
)
def test_rows_that_describe_a_series_do_not_name_it(read, header):
    assert read(text(header, rows("{iso},{c}"))).column == "SPX"


def test_dates_across_the_file(read):
    lines = [
        ",".join([name, *rows(cells)]) for name, cells in (("", "{iso}"), ("AAA", "{o}"), ("BBB", "{c}"))
    ]
    assert_sample(read(text(lines), column="BBB"))


def test_two_tables_with_compact_dates_are_not_joined(read):
    with pytest.raises(InputError, match="2024-01-02 has different values"):
        read(text(",AAA", rows("{d:%Y%m%d},{c}"), "", ",AAA", rows("{d:%Y%m%d},{o}")))


def test_a_missing_value_code_is_left_out_unless_values_come_near_it(read):
    reading = read(text("Date,Return", rows("{iso},{c}"), "2024-02-27,-99.99"))
    assert_sample(reading)
    assert "-99.99, a code" in noted(reading)
    assert read(text("Date,Profit", rows("{iso},-{c}"), "2024-02-27,-999")).values.iloc[-1] == -999


def test_contracts_named_by_month_are_columns_and_not_dates(read):
    header = ",".join(["Date", *(f"2025-{month:02}" for month in range(1, 13))])
    assert_sample(read(text(header, rows("{d:%Y%m%d}" + ",{o}" * 11 + ",{c}")), column="2025-12"))


def test_instruments_under_numeric_codes(read):
    content = text("Kod,Gun,Fiy", rows("600519,{iso},{o}"), rows("000001,{iso},{c}"))
    assert_sample(read(content, column="000001"))
    with pytest.raises(InputError, match="2 different instruments, going by 'Kod'"):
        read(content)


@pytest.mark.parametrize(
    ("header", "template", "column"),
    [
        ("Mkt,SMB", "{d:%Y%m%d}, {c}, {o}", "Mkt"),
        ("Mkt,SMB,", "{d:%Y%m%d}, {o}, {c},", "SMB"),
        ("AA,BB", "{iso},{o},{c}", "BB"),
        ("yr mo day level", "{d:%Y %m %d}   {c}", "level"),
        ("Date Open Close", "{iso}   {o}   {c}", "Close"),
    ],
)
def test_headers_that_are_written_otherwise_than_their_rows(read, header, template, column):
    assert_sample(read(text(header, rows(template)), column=column))


def test_spaces_where_other_rows_have_a_tab(read):
    lines = rows("{iso}\t{c}\t{o}")
    lines[9] = lines[9].replace("\t", "   ", 1)
    assert_sample(read(text("Date\tClose\tOpen", lines)))
