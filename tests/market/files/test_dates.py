import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from tests.market.files.samples import CLOSES, DAYS, assert_sample, noted, text

SPELLINGS = [
    *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y.%m.%d", "%Y. %m. %d.", "%d %m %Y"),
    *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d", "%Y%m%d.0", "%Y%m%d173000", "%Y%m%d 17:30:00"),
    *("%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %d, %Y", "%d %B %Y", "%Y-%b-%d", "%a %d/%m/%Y"),
    *("%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00+09:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 4:00:00 PM"),
    *("%a %b %d 16:00:00 EST %Y", "%a %b %d %Y 00:00:00 GMT+0100 (CET)", "%d.%m.%Y 17:30 Uhr"),
    *("%Y年%m月%d日", "%Y년 %m월 %d일", "%y年%m月%d日(月)", "'%Y-%m-%d"),
]


def dated(cells):
    return text("Date;Close", [f"{cell};{close}" for cell, close in zip(cells, CLOSES, strict=False)])


def days_of(reading):
    return reading.values.index.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, spelling):
    assert_sample(read(dated(f"{day:{spelling}}" for day in DAYS)))


@pytest.mark.parametrize(
    ("cell", "day"),
    [
        ("3. März 2024", "2024-03-03"),
        ("1er août 2024", "2024-08-01"),
        ("mar. 2 juil. 2024", "2024-07-02"),
        ("5 de diciembre de 2024", "2024-12-05"),
        ("7-ott-2024", "2024-10-07"),
        ("8 października 2024", "2024-10-08"),
        ("9 мая 2024 г.", "2024-05-09"),
        ("12 Şubat 2024", "2024-02-12"),
        ("Sept 3rd, 2024", "2024-09-03"),
        ("２０２４／１／５", "2024-01-05"),
        ("2024- 01- 05", "2024-01-05"),
        ("R6.1.5", "2024-01-05"),
        ("平成元年1月9日", "1989-01-09"),
        ("Friday, January 05, 2024Fri, Jan 05, 2024", "2024-01-05"),
        ("Dez. 2019", "2019-12-01"),
        ("Jan-24", "2024-01-01"),
        ("2024M02", "2024-02-01"),
        ("1990Q3", "1990-07-01"),
        ("192607", "1926-07-01"),
        ("19/10/87", "1987-10-19"),
        ("45293.75", "2024-01-02"),
    ],
)
def test_single_dates(read, cell, day):
    assert days_of(read(dated([cell]))) == [day]


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_unix_stamps(read, per_second):
    assert_sample(read(dated(int(day.timestamp()) * per_second for day in DAYS)))


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Europe/Berlin", "America/New_York"])
def test_local_midnights_in_utc_keep_the_exchange_day(read, zone):
    assert_sample(read(dated(int(day.timestamp()) for day in DAYS.tz_localize(zone))))


def test_excel_serials_with_no_header(read):
    serials = (DAYS - pd.Timestamp("1899-12-30")).days
    assert_sample(read(text([f"{serial},{close}" for serial, close in zip(serials, CLOSES, strict=True)])))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_weekdays_settle_the_order(read, spelling):
    reading = read(dated(f"{day:{spelling}}" for day in DAYS[:9]))
    assert_sample(reading, days=9)
    assert "--date-order" in noted(reading)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_even_spacing_settles_monthly_dates(read, spelling):
    months = pd.date_range("2020-01-01", periods=36, freq="MS")
    assert read(dated(months.strftime(spelling))).values.index.tolist() == months.tolist()


def test_truly_ambiguous_dates_need_the_option(read):
    content = dated(["01/02/2024", "01/03/2024", "01/04/2024", "01/05/2024"])
    with pytest.raises(InputError, match=r"line 2.*--date-order dmy or --date-order mdy"):
        read(content)
    assert days_of(read(content, date_order="dmy"))[-1] == "2024-05-01"
    assert days_of(read(content, date_order="mdy"))[-1] == "2024-01-05"


def test_an_order_that_the_file_contradicts_is_refused(read):
    with pytest.raises(InputError, match="'15/01/2024' on line 11 is not a date when read month first"):
        read(dated(DAYS.strftime("%d/%m/%Y")), date_order="mdy")


@pytest.mark.parametrize("swapped", ["%m/%d/%Y", "%Y-%d-%m"])
def test_dates_that_a_spreadsheet_half_swapped_are_refused(read, swapped):
    with pytest.raises(InputError, match="swapped in some rows"):
        read(dated(day.strftime(swapped if day.day <= 12 else "%d/%m/%Y") for day in DAYS))


@pytest.mark.parametrize("row", [0, 20, 39])
@pytest.mark.parametrize("bad", ["2024-02-30", "2024-13-01", "0024-01-30", "2024-O1-30", "2024-01-300"])
def test_a_bad_date_is_refused_with_its_line(read, bad, row):
    cells = DAYS.strftime("%Y-%m-%d").tolist()
    cells[row] = bad
    with pytest.raises(InputError, match=f"line {row + 2} is not a date"):
        read(dated(cells))


@pytest.mark.parametrize("spelling", ["%G-W%V-%u", "%d Xyz %Y", "Jan %d", "%d-%b", "%d/%m"])
def test_unknown_spellings_are_not_taken_as_row_order(read, spelling):
    with pytest.raises(InputError, match=r"yyyy-mm-dd|four-digit"):
        read(dated(DAYS[:20].strftime(spelling)))


def test_two_digit_years_cross_the_century(read):
    days = pd.bdate_range("1999-12-13", periods=40)
    assert read(dated(days.strftime("%m/%d/%y"))).values.index.tolist() == days.tolist()


def test_unix_stamps_that_change_unit(read):
    assert_sample(read(dated(int(day.timestamp()) * (10**3 if day.month == 1 else 10**6) for day in DAYS)))


def test_unix_stamps_in_a_later_column_with_no_name_for_them(read):
    lines = [f"{close},{int(day.timestamp())}" for day, close in zip(DAYS, CLOSES, strict=True)]
    assert_sample(read(text("close,t", lines[::-1])))


@pytest.mark.parametrize(
    ("header", "step"), [("Price,Close\nTicker,AAA\nDate,", "B"), (",AAA", "B"), (",AAA", "D")]
)
def test_serials_under_a_header_that_does_not_say_date(read, header, step):
    days = pd.date_range("2024-01-02", periods=40, freq=step)
    lines = [f"{(day - pd.Timestamp('1899-12-30')).days},{c}" for day, c in zip(days, CLOSES, strict=True)]
    reading = read(text(header, lines[::-1]))
    assert (reading.values.index.tolist(), reading.values.tolist()) == (days.tolist(), CLOSES)
    assert "day numbers" in noted(reading)


@pytest.mark.parametrize("origin", ["1960-01-01", "1970-01-01"])
def test_days_counted_from_another_origin_are_refused(read, origin):
    with pytest.raises(InputError, match="not from 1900"):
        read(dated((DAYS - pd.Timestamp(origin)).days))


@pytest.mark.parametrize("days", [DAYS, pd.date_range("2024-03-01", periods=40)])
def test_midnight_utc_written_in_a_western_zone(read, days):
    local = days.tz_localize("UTC").tz_convert("America/New_York")
    assert read(dated(day.isoformat() for day in local)).values.index.tolist() == days.tolist()


def test_an_evening_close_keeps_its_day(read):
    assert_sample(read(dated(DAYS.strftime("%Y-%m-%d 19:00:00-05:00"))))


@pytest.mark.parametrize("cells", [[""] * 40, DAYS.strftime("%d.%m"), np.linspace(2024.2, 2024, 40)])
def test_a_date_column_that_gives_no_order_is_refused(read, cells):
    with pytest.raises(InputError, match="remove the column"):
        read(dated(cells))


@pytest.mark.parametrize(
    "time", ["T16:00:00-07:00", " 5:00 PM -05:00", "T23:00:00+01:00", " 22:00", "T15:00:00Z"]
)
def test_a_stamp_on_the_evening_before_gets_its_sessions_date(read, time):
    lines = [
        f"{day - pd.Timedelta(days=1):%F}{time},{close}" for day, close in zip(DAYS, CLOSES, strict=True)
    ]
    assert_sample(read(text("time,close", lines)))


def test_a_close_stamped_further_east_on_the_morning_after_gets_its_sessions_date(read):
    stamps = (DAYS + pd.Timedelta(hours=16)).tz_localize("America/New_York").tz_convert("Asia/Tokyo")
    lines = [f"{stamp.isoformat()},{close}" for stamp, close in zip(stamps, CLOSES, strict=True)]
    assert_sample(read(text("time,close", lines)))


@pytest.mark.parametrize("time", ["17:30:00+02:00", "12:00:00Z"])
def test_a_market_that_trades_from_sunday_to_thursday_keeps_its_dates(read, time):
    days = DAYS - pd.Timedelta(days=1)
    reading = read(text("time,close", [f"{day:%F}T{time},1.5" for day in days]))
    assert reading.values.index.tolist() == days.tolist()
    assert "Sunday to Thursday" in noted(reading)


@pytest.mark.parametrize(
    ("header", "first", "second", "year"),
    [
        ("Date,Close", "99/12/31", "100/01/03", 2010),
        ("日期,收盤價", "98/12/31", "99/01/03", 2009),
        ("Date,Close", "112年12月31日", "113年01月03日", 2023),
        ("Date,Close", "31/12/2566", "03/01/2567", 2023),
        ("日期,收盘价", "98/12/31", "99/01/03", 1998),
    ],
)
def test_taiwanese_and_thai_years(read, header, first, second, year):
    dates = read(text(header, f"{first},1.5", f"{second},1.6")).values.index
    assert dates.strftime("%F").tolist() == [f"{year}-12-31", f"{year + 1}-01-03"]


def test_days_that_a_spreadsheet_took_for_years_are_refused(read):
    days = pd.bdate_range("2016-09-20", periods=30)
    lines = [f"{'20' * (day.month == 10 and day.day < 13)}{day:%d/%m/%y},1.5" for day in days]
    with pytest.raises(InputError, match="year and day are swapped in some rows"):
        read(text("Date,Close", lines))


def test_weekend_rows_without_a_value_do_not_hide_the_evening_stamps(read):
    closes = pd.Series(CLOSES, DAYS).asfreq("D").shift(-7, freq="h").tz_localize("America/New_York")
    assert_sample(read(closes.to_csv(index_label="Date", header=["Close"])))


def test_dates_formatted_as_amounts_are_not_taken_for_no_dates(read):
    lines = [
        f'"{int(day.year * 10000 + day.month * 100 + day.day):,}",{close}'
        for day, close in zip(DAYS, CLOSES, strict=True)
    ]
    with pytest.raises(InputError, match="unknown spelling"):
        read(text("Date,Close", lines[::-1]))
    with pytest.raises(InputError, match="unknown spelling"):
        read(text("Date,Close", [line.replace(",", "\xa0", 2) for line in lines]))


def test_a_date_that_has_run_into_its_value_is_refused(read):
    with pytest.raises(InputError, match="line 3 is not a date"):
        read(text("Date,Close,Open", "2024-01-02,1.5,1.4", "2024-01-03 1.6,,1.5", "2024-01-04,1.7,1.6"))
