"""Where a file does not show what a row means, the reader refuses it or says so, and does not guess."""

from datetime import date

import pytest

from riskometer import InputError

BY_QUANTITY = "instrument,quantity\n"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Asset Class,Quantity\nALFA,Genussschein,5", "class 'Genussschein' is unknown"),
        ("Symbol,Type,Quantity\nBETA,Stock,1\nALFA,Tracker,5", "class 'Tracker' is unknown"),
        ("Symbol,Typ,Quantity\nALFA,CERTIFICATE,5", "class is 'CERTIFICATE'"),
        ("Symbol,Familie,Quantity\nALFA,Options,5", "'Familie' is 'Options'"),
        ("ISIN,Familie,Quantity\nXX0000000011,Anleihen,5", "'Familie' is 'Anleihen'"),
        ("Symbol,Name,Quantity\nCL,Crude Oil Futures,5", "'futures' in its name"),
        ("Name,Market Value\nAlfa Corp Bond,5000", "'bond' in its name"),
        (BY_QUANTITY + "Crude Options,5", "'options' in its name"),
        (BY_QUANTITY + "ALFA-OPT-C-500-20270130,5", "'opt' in its name"),
        (BY_QUANTITY + "ALFA-OCT-2020-110-C,5", "'2020' in its name"),
        (BY_QUANTITY + "ALFA-CB-5Y,3000000", "'5Y' in its name"),
        ("Name,Quantity,Price,Value\nAlfa Bank Program,70,1.00,70", "price of 1, like cash"),
    ],
)
def test_a_row_that_is_not_shown_to_be_a_share_is_refused_until_the_user_says_so(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
    line = text.count("\n") + 1
    assert read(text, assets={f"line {line}": "share"}).positions[-1].asset == "share"


@pytest.mark.parametrize(
    "text",
    [
        "id,amount\nbonds,5\nust_10y,5\nGold futures,5",
        "id,amount,asset class\nALFA,5,Satellite",
        "id,quantity,asset class\nGLD,5,Commodities\nVTI,5,US Large Cap\nALFA,5,--",
        "id,quantity,category\nALFA,5,Defensive\nBETA,5,Speculative\nVTI,5,ETF",
        "id,quantity,source\nGold futures,5,file:gold.csv",
        "id,name,quantity\nTWE.AX,Treasury Wine Estates,5\nBOND,,5\nBILL,Bill Holdings,5",
        "isin,name,quantity\nXX0000000011,Forward Air Corp,5",
        "id,quantity,goal\nTLT,5,Bonds",
    ],
)
def test_plain_lists_of_shares_are_read(read, text):
    reading = read(text)
    assert [position.asset for position in reading.positions] == ["share"] * text.count("\n")
    assert reading.warnings == ()


def test_a_column_of_classes_can_be_switched_off(read):
    reading = read("Symbol,Asset Class,Quantity\nALFA,Satellite,5", columns={"asset": "none"})
    assert reading.positions[0].asset == "share"


@pytest.mark.parametrize("header", ["Ticker,Asset Class,Quantity", "instrument,asset,quantity"])
def test_a_ticker_among_the_bonds_is_a_fund(read, header):
    reading = read(f"{header}\nTLT,bond,100")
    assert (reading.positions[0].asset, reading.positions[0].quantity) == ("share", 100)
    assert "read as a fund" in reading.warnings[0]
    assert read(f"{header},value\nALFA,bond,10000,9900").positions[0].asset == "bond"


def test_a_deposit_at_a_price_of_one_is_cash(read):
    (cash,) = read("CUSIP,Name,Quantity,Price,Value\n990000001,DIRECT DEPOSIT PROGRM,77,1.00,77").positions
    assert (cash.asset, cash.amount) == ("cash", 77)


def test_terms_are_read_from_a_symbol_that_ends_in_its_date(read):
    text = "Symbol,Name,Quantity,Price,Value\nOALF C2500.00 17JUL26,,2,30,300\nB 11/19/26,T-Bill,1000,99,990"
    call, bill = read(text, "EUR").positions
    assert (call.right, call.strike, call.expiry, call.multiplier) == ("call", 2500, date(2026, 7, 17), 5)
    assert (bill.asset, bill.maturity) == ("bond", date(2026, 11, 19))


@pytest.mark.parametrize(
    "text",
    [
        "id;quantity;cost\nA;1,000;9,50",
        "id;quantity;cost\nA;1,000;9,50\nB;25;1,25",
        "id;quantity;price;value\nA;1,250;9,50;11875,00",
        "id;quantity;price;value\nA;1,000;9,50;9,500",
        "id;quantity;price;value\nA;100;12,50;1,250",
    ],
)
def test_a_size_that_may_be_a_thousand_times_larger_is_refused(read, text):
    with pytest.raises(InputError, match=r"line 2 \(A\).*may be 1.* or 1\d\d\d\..*--decimal ,"):
        read(text)


@pytest.mark.parametrize(
    "text", ["id;quantity;price;value\nA;1,000;9,50;9,50", "id;quantity\nA;1,000\nB;0,125"]
)
def test_three_decimals_are_read_where_the_file_bears_them_out(read, text):
    assert read(text).positions[0].quantity == 1


@pytest.mark.parametrize(
    "text",
    [
        "as of,id,quantity\n2024-06-27,A,1\n2024-06-28,A,1",
        "run,id,quantity\n2024-06-27,A,1\n2024-06-27,B,1\n2024-06-28,A,2",
        "as of,id,quantity\nQ1,A,1\nQ1,B,1\nQ2,B,1",
        "date,id,quantity\n2024-06-27,A,1\n2024-06-27,B,1\n2024-06-28,A,1\n2024-06-28,B,1",
    ],
)
def test_two_days_are_not_added_up(read, text):
    with pytest.raises(InputError, match=r"several days.*date=none"):
        read(text)
    assert len(read(text, columns={"date": "none"}).positions) == text.count("\n")


@pytest.mark.parametrize(
    ("header", "rows", "dates"),
    [
        ("as of", "2024-06-28,A,1,\n2024-05-31,B,1,", (date(2024, 5, 31),)),
        ("as of", "2024-06-28,A,1,one\n2024-06-27,A,1,two", (date(2024, 6, 27),)),
        ("date", "2019-01-03,A,1,\n2019-01-03,B,1,\n2020-02-03,A,1,\n2020-02-03,C,1,", ()),
    ],
)
def test_rows_of_different_dates_are_held_together_unless_they_recur(read, header, rows, dates):
    reading = read(f"{header},id,quantity,account\n{rows}")
    assert (len(reading.positions), reading.dates) == (rows.count("\n") + 1, dates)
    assert "are added up" in reading.warnings[0]


def test_a_brand_in_mixed_case_marks_a_fund(read):
    (fund,) = read("symbol,name,asset class,shares\nAB1,iShares Treasury 0-1yr,Fixed Income,7").positions
    assert fund.asset == "share"


def test_options_need_no_name_beside_their_terms(read):
    (put,) = read("ref,underlying,right,strike,expiry,quantity\n7,ALFA,P,95,2025-03-21,-8").positions
    assert (put.instrument, put.underlying, put.quantity) == ("ALFA250321P95", "ALFA", -8)


@pytest.mark.parametrize(("coupon", "warnings"), [(0.05, 1), (5, 0)])
def test_coupons_that_may_be_fractions_get_a_warning(read, coupon, warnings):
    reading = read(f"id,face,coupon,maturity\nB1,100,0,2028-12-30\nB2,100,{coupon},2030-12-30")
    assert sum("read in percent" in text for text in reading.warnings) == warnings


def test_a_row_with_a_word_for_its_quantity_may_have_slipped(read):
    with pytest.raises(InputError, match=r"line 3.*'Stock'.*slipped"):
        read("Name,Type,positionSize,\nAlfa,Stock,5,\nBeta, Inc,Stock,5")


def test_two_times_of_one_day_are_one_date(read):
    reading = read("as of,id,quantity\n2024-06-27 16:00,A,1\n2024-06-27 16:05,B,1")
    assert reading.dates == (date(2024, 6, 27),)


@pytest.mark.parametrize(
    ("summary", "is_reported"),
    [
        ('Total cash:,"250.00"', True),
        ("Cash: $250.00", True),
        ("Account,Cash Balance,Net Value\nIRA,250,300", True),
        ("Total cash:,0.00", False),
        ("Cash Account 1234", False),
    ],
)
def test_cash_that_is_only_in_a_summary_is_reported(read, summary, is_reported):
    text = f"{summary}\n\nSymbol,Type,Quantity,Price,Value\nALFA,Cash,10,5,50\n"
    assert ("line 1 states cash" in " ".join(read(text).warnings)) == is_reported
    assert "states cash" not in " ".join(read(text + "USD cash,,,,250").warnings)


def test_values_from_several_markets_with_no_currency_are_not_taken_as_the_books(read):
    text = "Symbol,Open qty,Price,Mkt value{}\nALFA,5,200,$1000\nBETA.TO,3,100,$300"
    reading = read(text.format(""), "CAD")
    frame = reading.to_frame()
    assert frame["quantity"].tolist() == [5, 3]
    assert frame[["amount", "currency"]].isna().all(axis=None)
    assert "names no currency" in reading.warnings[0]
    assert read(text.format(" (CAD)"), "CAD").to_frame()["amount"].tolist() == [1000, 300]


def test_a_converted_value_does_not_show_the_currency_of_the_quote(read):
    assert read("Symbol,Quantity,Value\nALFA,2,148", "GBP").to_frame()["currency"].isna().all()


def test_an_amount_beside_a_price_may_count_units(read):
    assert "--map quantity=amount" in read("symbol,amount,buy price\nALFA,800,9.84").warnings[0]
