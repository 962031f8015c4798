import pytest
from hypothesis import given, strategies as st

from riskometer.errors import InputError
from riskometer.market.files.numerals import to_number
from tests.market.files.samples import DAYS, noted, text


def priced(cells, separator="\t"):
    lines = [f'{day:%Y-%m-%d}{separator}"{cell}"' for day, cell in zip(DAYS, cells, strict=False)]
    return text(f"Date{separator}Close", lines)


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[(cell, 1234567.5) for cell in ("1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5")],
        *[
            (cell, 1234567.5)
            for cell in ("12,34,567.5", "1\u202f234\xa0567,5", "1’234’567.50", "1,2345675E+6")
        ],
        *[
            (cell, 12.5)
            for cell in ("$12.50", "12,50 €", "USD 12.5", "R$ 12,50", "+12.5", "１２.５", "12.5*", "12.5²")
        ],
        *[(cell, -12.5) for cell in ("(12.5)", "−12,5", "12.5-", "-$12.5", "$-12.5", "($12.50)", "$(12.50)")],
        ("0,123", 0.123),
        ("1234.567", 1234.567),
        (".5", 0.5),
    ],
)
def test_spellings(read, cell, value):
    assert read(priced([cell])).values.tolist() == [value]


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_comes_back_exactly(value):
    assert to_number(repr(value), ".") == value
    assert to_number(f"{value:,}".translate(str.maketrans(",.", ".,")), ",") == value


@pytest.mark.parametrize(
    "cell", ["1o1.5", "10.1.5", "1,01.5", "1e999", "--5", "(5", "1_000", "1.5K", "10 1.5"]
)
def test_a_garbled_number_is_refused_with_its_line(read, cell):
    with pytest.raises(InputError, match="line 4 is not a number"):
        read(priced(["100.5", "101.25", cell, "102.5"]))


@pytest.mark.parametrize("cell", ["", ".", "null", "NaN", "inf", "#N/A N/A", "#DIV/0!", "-", "holiday"])
def test_missing_values_are_left_out_and_reported(read, cell):
    reading = read(priced(["100.5", cell, "102.5"]))
    assert reading.values.tolist() == [100.5, 102.5]
    assert reading.notes == ("Left out 1 row with no number in 'Close': line 3.",)


def test_many_missing_values_make_one_short_note(read):
    assert read(priced(["1.5", ""] * 20)).notes[0].endswith("lines 3, 5, 7, 9, 11, 13, 15, 17 and 12 more.")


@pytest.mark.parametrize(("mark", "separator"), [(",", ","), (".", ";"), (",", "\t"), (".", "\t")])
def test_three_digits_after_one_mark_need_the_option(read, mark, separator):
    content = priced([f"1{mark}234", f"1{mark}250"], separator)
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read(content)
    assert read(content, decimal=mark).values.tolist() == [1.234, 1.25]
    assert read(content, decimal=",."[mark == ","]).values.tolist() == [1234, 1250]


def test_one_cell_or_another_column_settles_the_mark(read):
    assert read(priced(["1.234", "999,5"])).values.tolist() == [1234, 999.5]
    assert read('Date,Price,Change %\n2024-01-02,"38,500",0.52%\n').values.tolist() == [38500]


def test_hundreds_beside_a_point_are_not_guessed(read):
    with pytest.raises(InputError, match="--decimal"):
        read(priced(["998", "1.002"], ","))


def test_mixed_marks_and_units_are_refused(read):
    with pytest.raises(InputError, match="'101,5' on line 3 does not fit"):
        read(priced(["100.5", "101,5", "102.5"]))
    with pytest.raises(InputError, match=r"line 2 is in \$ but line 3 is in €"):
        read(priced(["$100.5", "€101.5"]))


def test_percent_is_kept_in_percent(read):
    reading = read(priced(["1.5%", "-0.25 %"]))
    assert reading.values.tolist() == [1.5, -0.25]
    assert "percent" in noted(reading)


@pytest.mark.parametrize("prices", [("102'150", "101'317"), ("102-15+", "99-02"), ("102'15", "102'00")])
def test_thirty_seconds_are_refused(read, prices):
    with pytest.raises(InputError, match="32nds"):
        read(f"Date,Last\n2024-01-02,{prices[0]}\n2024-01-03,{prices[1]}\n")


@pytest.mark.parametrize("mark", ["B", "C", "-44", "-55.0", "-66.000000", "-77", "-88", "-99.0"])
def test_crsps_marks_are_no_returns(read, mark):
    content = f"PERMNO,date,RET\n1,20240102,{mark}\n1,20240103,-0.25\n1,20240104,{mark}\n1,20240105,0.01\n"
    reading = read(content)
    assert reading.values.tolist() == [-0.25, 0.01]
    assert reading.notes[-1].endswith("lines 2, 4.")


def test_a_real_loss_is_no_code(read):
    values = [1.2, -0.8, 2.5, -44.0, 3.1, -1.6, 0.9]
    assert read("\n".join(map(str, ["return", *values, ""]))).values.tolist() == values
