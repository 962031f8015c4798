import pytest

from riskometer.errors import InputError
from tests.market.files.samples import assert_sample, noted, rows, text

PLAIN = rows("{iso},{c:.2f}")
BARS = rows("{iso},{o},{c},9000{n}")
BAR_HEADER = "Date,Open,Close,Volume"


def test_identical_rows_collapse_and_conflicting_ones_are_refused(read):
    reading = read(text("Date,Close", PLAIN[:25], "Date,Close", PLAIN[23:]))
    assert_sample(reading)
    assert "repeating an earlier date and value: lines 28-29" in noted(reading)
    with pytest.raises(InputError, match="2024-01-02 has different values on lines 2 and 42"):
        read(text("Date,Close", PLAIN, "2024-01-02,1.5"))


def test_claims_keep_every_row(read):
    content = "date,loss\n2024-01-02,3\n2024-01-02,1\n2024-01-02,1\n2024-01-01,7\n"
    assert read(content, repeated_dates=True).values.tolist() == [7, 3, 1, 1]


def test_rows_out_of_order_are_sorted(read):
    reading = read(text("Date,Close", PLAIN[20:], PLAIN[:20]))
    assert_sample(reading)
    assert "line 22 is the first out of order" in noted(reading)


@pytest.mark.parametrize(("header", "gap"), [("Date,Close", " "), ("Date,Time,Close", ",")])
def test_intraday_rows_are_refused(read, header, gap):
    with pytest.raises(InputError, match="intraday"):
        read(text(header, rows("{iso}" + gap + "10:00,{o}"), rows("{iso}" + gap + "11:00,{c}")))


@pytest.mark.parametrize(
    "event", ["0.24 Dividend", "4:1 Stock Split,,", "Dividend,0.24", "0.24 Dividend,0.24 Dividend"]
)
def test_dividends_between_prices_are_left_out(read, event):
    reading = read(text(BAR_HEADER, BARS[:5], f"2024-01-08,{event}", BARS[5:]))
    assert_sample(reading)
    assert "dividend or a split: line 7" in noted(reading)


def test_a_remark_about_a_dividend_keeps_its_price(read):
    lines = rows("{iso},{c},")
    lines[4] += "ex-dividend"
    assert_sample(read(text("Date,Close,Remark", lines)))


def test_a_second_table_is_refused(read):
    with pytest.raises(InputError, match="second table starts on line 43"):
        read(text("Date,Close", PLAIN, "", "Date,Payout", "2023-06-01,0.24"))


@pytest.mark.parametrize("template", ["{iso},{c:.2f},{n}00", "{iso},{c:.2f}", '"{iso}","{c:,.2f}"'])
def test_a_file_cut_anywhere_in_its_last_line_gives_no_wrong_figure(read, template):
    *lines, last = rows(template)
    header = "Date,Close,Volume" if "{n}" in template else "Date,Close"
    for length in range(len(last) + 1):
        reading = read(text(header, lines) + last[:length])
        assert_sample(reading, days=max(39, len(reading.values)))
        assert len(reading.values) == 40 or length == 0 or "line 41" in noted(reading)
    assert len(reading.values) == 40


@pytest.mark.parametrize(
    "line", ["2024-01-09,4,700,4,710,9000", "2024-01-09,4700,5,4710,5,9000", "2024-01-09,4710.5,9000000"]
)
def test_rows_whose_cells_have_shifted_are_refused(read, line):
    with pytest.raises(InputError, match=r"line 7 has \d cells where 4"):
        read(text(BAR_HEADER, BARS[:5], line, BARS[6:]))


@pytest.mark.parametrize("header", ["Date,Close", ""])
def test_unquoted_decimal_commas_are_refused(read, header):
    with pytest.raises(InputError, match=r"3 cells where 2|--column"):
        read(text(header, rows("{iso},47{n:02},25")))


def test_split_thousands_are_not_hidden_by_an_empty_last_column(read):
    assert_sample(read(text("Date,Close,Remark", rows("{iso},{c:,.2f},"))))


def test_a_quote_that_swallows_rows_is_refused(read):
    lines = rows("{iso},{c},ok")
    lines[3] = lines[3].replace("ok", '"oops')
    with pytest.raises(InputError, match="quotation mark on line 5"):
        read(text("Date,Close,Remark", lines))


def test_line_numbers_count_the_lines_of_a_quoted_cell(read):
    reading = read('Date,Close,Remark\n2024-01-02,1.5,"two\nlines"\n2024-01-03,,\n')
    assert noted(reading).endswith("line 4.")
