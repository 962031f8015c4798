"""Turn a column of cells into days, settling what no single cell can tell.

That is whether bare numbers are dates, which of day, month and year comes first, which century or calendar
a year belongs to, and which trading session a time of day belongs to.
"""

import datetime
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.files.date_spellings import (
    ParsedDate,
    parse_compact_date,
    parse_date,
    unambiguous_date,
)
from riskometer.market.files.grid import sample_evenly
from riskometer.market.files.messages import at_lines, quoted

Days = NDArray[np.datetime64]
_Integers = NDArray[np.int64]
_NumericForm = Literal["compact", "month", "excel", "unix"]

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}  # as `ParsedDate` lists them
_FIRST_YEAR = 1600  # no price series is older
_LAST_YEAR = 2200  # a later year is a typing error, or belongs to another calendar
_ABOUT_A_YEAR = 300  # days; a typical gap above this means one row a year
_ISO_COLUMN = re.compile(r"(?:(?:1[6-9]|2[01])[0-9][0-9]-[0-9][0-9]-[0-9][0-9]\n)*")
_BARE_NUMBER = re.compile(r"(-?[0-9]{1,19})(?:[.,][0-9]*)?")  # The group is the whole part.
_COMPACT_DATE_AND_TIME = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d(00)?$")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_ONE_DAY = np.timedelta64(1, "D")


def parse_iso_days(cells: Sequence[str]) -> Days | None:
    """Return the days if every cell is a valid yyyy-mm-dd, and otherwise None. This is the fast path."""
    if not _ISO_COLUMN.fullmatch("\n".join(cells) + "\n"):
        return None
    try:
        return np.array(cells, dtype="datetime64[D]")
    except ValueError:
        return None


def numeric_date_form(cells: Sequence[str]) -> _NumericForm | None:
    """Return the kind of date that a column of bare numbers could be, going by their size, or None.

    The kinds are "compact" (20240131 or 240131), "month" (202401), "excel" (45322, in days from 1900) and
    "unix" (1706659200, in seconds or a finer unit from 1970).
    """
    sample = sample_evenly(cells)
    numbers = [int(match[1]) for text in sample if (match := _BARE_NUMBER.fullmatch(text))]
    if len(numbers) <= len(sample) / 2:
        return None
    median = sorted(map(abs, numbers))[len(numbers) // 2]
    if all(1800_01 <= number <= 2100_12 and 1 <= number % 100 <= 12 for number in numbers):
        # 200102 is also 2 January 2020. It is a month if the year changes, or does not end in 01 to 12.
        years = {number // 100 for number in numbers}
        return "month" if len(years) > 1 or median // 100 % 100 > 12 else "compact"
    # Compact dates run from 1012024, which is 01012024 without its zero, up to 31122024.
    if 1_000_000 <= median < 32_000_000 or all(len(text) == 6 and text.isdecimal() for text in sample):
        return "compact"
    if 10_000 <= median < 80_000:  # from 1927 to 2119
        return "excel"
    return "unix" if median >= 10**8 else None  # from 1973


def parse_dates(cells: Sequence[str]) -> list[ParsedDate | None]:
    """Return each cell's possible readings, or None for a cell that is not spelled as a date."""
    form = numeric_date_form(cells)
    if form is None:
        return [parse_date(text) for text in cells]
    matches = [_BARE_NUMBER.fullmatch(text) for text in cells]
    largest = str(max(abs(int(match[1])) for match in sample_evenly(matches) if match))
    # Files that were joined together can change their unit of Unix time, which shows as three more digits.
    unit_by_length = {len(match[1]) for match in matches if match} <= {10, 13, 16, 19}
    dates = []
    for match, text in zip(matches, cells, strict=True):
        if match is None:
            dates.append(parse_date(text))
        elif form == "unix":
            dates.append(_from_unix_time(match[1], len(match[1] if unit_by_length else largest)))
        else:
            dates.append(_from_bare_number(match[1], form))
    return dates


def _from_bare_number(digits: str, form: _NumericForm) -> ParsedDate | None:
    """Return a compact date, a month or a spreadsheet's day number, or None if it is out of range."""
    number = int(digits)
    if form == "compact" and 6 <= len(digits) <= 8:
        return parse_compact_date(digits.zfill(8) if len(digits) == 7 else digits)
    if form == "month" and len(digits) == 6:
        return unambiguous_date(number // 100, number % 100, 1)
    # Excel takes 1900 for a leap year, so its first 60 days are off by one.
    if form == "excel" and 60 < number < 100_000:
        day = _EXCEL_EPOCH + datetime.timedelta(days=number)
        return unambiguous_date(day.year, day.month, day.day)
    return None


def _from_unix_time(digits: str, usual_length: int) -> ParsedDate | None:
    """Return a Unix time in UTC, or None if it is centuries away.

    Its unit follows from the usual count of digits: 9 to 11 for seconds, and three more for each of
    milliseconds, microseconds and nanoseconds. Only one of them gives a date in our era.
    """
    if len(digits) in (12, 14) and _COMPACT_DATE_AND_TIME.match(digits):
        return parse_compact_date(digits[:8])
    seconds = int(digits) // 1000 ** max(0, (usual_length - 9) // 3)
    if abs(seconds) > 10**10:
        return None
    moment = _UNIX_EPOCH + datetime.timedelta(seconds=seconds)
    date = unambiguous_date(moment.year, moment.month, moment.day)
    return date._replace(minutes=60 * moment.hour + moment.minute, utc_offset=0)


def to_days(
    dates: Sequence[ParsedDate],
    cells: Sequence[str],
    lines: Sequence[int],
    order: str | None,
    notes: list[str],
    *,
    taiwanese: bool = False,
    has_value: Sequence[bool] | None = None,
) -> Days:
    """Return each row's trading day, under `order` or else the one order that the column supports.

    `cells` and `lines` are what the dates were parsed from, for messages. `taiwanese` says that the headers
    are in traditional Chinese. `has_value` marks the rows that have a price, which by default all do.
    """
    # The axes are the row, the order, and (year, month, day).
    parts = np.array([date.dmy + date.mdy + date.ymd for date in dates]).reshape(-1, 3, 3)
    parts[:, :, 0] += _gregorian_offset(parts[:, :, 0], cells[0], taiwanese, notes)
    parts_by_order = {name: parts[:, position] for position, name in enumerate(_ORDER_NAMES)}
    days_by_order = {name: _with_century(*parts_by_order[name].T) for name in _ORDER_NAMES}
    _check_one_order_fits(days_by_order, order, cells, lines)
    order = order or _infer_order(days_by_order, cells, lines, notes)
    days = days_by_order[order]
    if (parts_by_order[order][:, 0] < 100).any():
        _check_two_digit_years(days, cells, lines, notes)
    traded = np.ones(len(days), dtype=bool) if has_value is None else np.array(has_value)
    return _session_days(days, dates, traded, lines, notes)


def iso_stamp_days(cells: Sequence[str], notes: list[str]) -> Days:
    """Return the trading days of valid ISO timestamps, by the same rules as for a file."""
    dates = [date for date in parse_dates(cells) if date]
    return to_days(dates, cells, range(1, len(cells) + 1), "ymd", notes)


def _gregorian_offset(years: _Integers, example: str, taiwanese: bool, notes: list[str]) -> _Integers | int:
    """Return what must be added to Thai or Taiwanese years, of shape (rows, orders), or 0 for others."""
    largest = years.max(axis=1)
    if ((largest > 2400) & (largest < 2700)).all():
        notes.append(f"Years as in {quoted(example)} were read as Thai, which run 543 ahead.")
        return -543
    # Taiwan writes the year first. Only the headers tell its year 99, which is 2010, from 1999.
    leading = years[:, -1]
    if ((leading >= 50) & (leading < 150)).all() and (taiwanese or leading.max() >= 100):
        notes.append(f"Years as in {quoted(example)} were read as Taiwanese (Minguo), which count from 1912.")
        return np.where(years >= 50, 1911, 0)
    return 0


def _calendar_days(year: _Integers, month: _Integers, day: _Integers) -> Days:
    """Return the days, with NaT where the calendar has no such day."""
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days: Days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    in_range = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    days[~(in_range & (days.astype("datetime64[M]") == months))] = np.datetime64("NaT")
    return days


def _with_century(year: _Integers, month: _Integers, day: _Integers) -> Days:
    """Return the days or NaT, with two-digit years put in the hundred years that end a month from today."""
    latest = datetime.date.today() + datetime.timedelta(days=31)
    in_future = (2000 + year) * 100 + month > latest.year * 100 + latest.month
    century = np.where(in_future, 1900, 2000)
    return _calendar_days(np.where((year >= 0) & (year < 100), year + century, year), month, day)


def _check_one_order_fits(
    days_by_order: dict[str, Days], order: str | None, cells: Sequence[str], lines: Sequence[int]
) -> None:
    """Refuse the first cell that is no date under `order`, or else under the order that fits most cells."""
    invalid = {name: np.isnat(days) for name, days in days_by_order.items()}
    order = order or min(invalid, key=lambda name: int(invalid[name].sum()))
    if not invalid[order].any():
        return
    row = int(invalid[order].argmax())
    fault = f"{quoted(cells[row])} on line {lines[row]} is not a date"
    if all(rows[row] for rows in invalid.values()):
        raise InputError(f"{fault}. Correct it or remove the row.")
    raise InputError(
        f"{fault} when read {_ORDER_NAMES[order]}. "
        "Write every date in the same order, or give the right one with --date-order."
    )


def is_monotonic(days: Days) -> bool:
    """Return whether the days never turn back, be they oldest first or newest first."""
    steps = np.diff(days.astype(np.int64))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _gaps(days: Days) -> _Integers:
    """Return the count of calendar days from each distinct day to the next."""
    return np.diff(np.unique(days)).astype(np.int64)


def _is_yearly(days: Days) -> bool:
    gaps = _gaps(days)
    return bool(len(gaps) and np.median(gaps) > _ABOUT_A_YEAR)


def _count_weekend_days(days: Days) -> int:
    return int((~np.is_busday(np.unique(days))).sum())


def _infer_order(
    days_by_order: dict[str, Days], cells: Sequence[str], lines: Sequence[int], notes: list[str]
) -> str:
    """Return the only order that fits every cell, or that all the evidence favours. Refuse if none does."""
    candidates: dict[str, Days] = {}
    for name, days in days_by_order.items():
        if not np.isnat(days).any() and not any(np.array_equal(days, other) for other in candidates.values()):
            candidates[name] = days
    # Nobody writes 13/01/24, 14/01/24, 15/01/24 for one day in each of 2013, 2014 and 2015.
    if len(candidates) > 1 and "ymd" in candidates and _is_yearly(candidates["ymd"]):
        del candidates["ymd"]
    if len(candidates) == 1:
        return next(iter(candidates))
    for name, days in candidates.items():
        rivals = [rival for rival in candidates.values() if rival is not days]
        if all(_is_favoured(days, rival) and not _is_favoured(rival, days) for rival in rivals):
            notes.append(
                f"Dates were read {_ORDER_NAMES[name]}, going by their weekdays, order and spacing; "
                "--date-order overrides that."
            )
            return name
    first, second = list(candidates.values())[:2]
    row = int((first != second).argmax())
    meanings = " or ".join(f"{days[row]} ({_ORDER_NAMES[name]})" for name, days in candidates.items())
    flags = " or ".join(f"--date-order {name}" for name in candidates)
    raise InputError(
        f"{quoted(cells[row])} on line {lines[row]} could be {meanings}, and no other date settles it. "
        f"Give {flags}."
    )


def _is_favoured(days: Days, rival: Days) -> bool:
    """Return whether weekdays, the order of the rows or their spacing clearly speak for `days`."""
    gaps, rival_gaps = _gaps(days), _gaps(rival)
    if len(gaps) < 3 or len(rival_gaps) < 3:
        return False
    # Trading days almost never fall on a weekend, and misread ones do so two times in seven.
    by_weekdays = (
        len(gaps) >= 7
        and _count_weekend_days(days) <= len(gaps) // 50
        and _count_weekend_days(rival) >= 2 + len(gaps) // 10
    )
    by_order = is_monotonic(days) and not is_monotonic(rival)
    # The first days of the months, misread, are twelve days in January and then a gap of a year.
    by_spacing = gaps.max() <= 7 * np.median(gaps) and rival_gaps.max() > 100 * np.median(rival_gaps)
    return bool(by_weekdays or by_order or by_spacing)


def _check_two_digit_years(days: Days, cells: Sequence[str], lines: Sequence[int], notes: list[str]) -> None:
    """Refuse two-digit years that leave a gap of decades or may be no years, and note how others read."""
    # "Jan 02" and "Jan 03" have no year at all, and read as one day in each year.
    lacks_year = re.fullmatch(r"\D+\d\d", cells[0]) and _is_yearly(days)
    if lacks_year or _gaps(days).max(initial=0) > 40 * 365:
        raise InputError(
            f"the year of dates such as {quoted(cells[0])} on line {lines[0]} is unclear. "
            "Save the file with four-digit years."
        )
    notes.append(f"Two-digit years were read as running from {days.min()} to {days.max()}.")


def _session_days(
    days: Days, dates: Sequence[ParsedDate], traded: NDArray[np.bool_], lines: Sequence[int], notes: list[str]
) -> Days:
    """Return the days, with a time on the evening before a session or the morning after moved to its day.

    A time written in another zone than the exchange's shows itself by prices that fall on weekends.
    """
    minutes = np.array([date.minutes for date in dates])
    utc_offsets = np.array([date.utc_offset for date in dates], dtype=float)
    # A time that moves with the clocks so as to stay at midnight UTC was a bare date once.
    if (minutes - utc_offsets == 24 * 60).all() and np.ptp(minutes):
        notes.append("Every time is midnight UTC, so the rows were dated by UTC.")
        return days + _ONE_DAY
    weekend_days = _count_weekend_days(days[traded])
    if weekend_days < 2:
        return days
    # East of Greenwich, an afternoon may be the close of a market that trades from Sunday to Thursday.
    evening = (minutes >= np.where(utc_offsets <= 0, 13, 18) * 60) & (minutes % 15 == 0)
    morning = (minutes > 0) & (minutes <= 9 * 60)
    for rows, step, why in (
        (evening, 1, "late in the day fall on Sundays and not on Fridays, so they were dated the next day"),
        (morning, -1, "early in the day fall on Saturdays and not on Mondays, so they were dated a day back"),
    ):
        moved: Days = np.where(rows, days + step * _ONE_DAY, days)
        clears_weekends = _count_weekend_days(moved[traded]) <= weekend_days / 4
        if clears_weekends and len(np.unique(moved)) >= len(np.unique(days)):
            where = at_lines([lines[row] for row in np.flatnonzero(rows).tolist()])
            notes.append(f"Times {why}, as at the exchange: {where}.")
            return moved
    if (minutes > 0).all() and not _count_weekend_days(days + _ONE_DAY):
        notes.append("The dates run from Sunday to Thursday, and were kept as written.")
    return days


def check_not_partly_swapped(days: Days, cells: Sequence[str], lines: Sequence[int]) -> None:
    """Refuse days that are out of order, but would be in order if parts of some were swapped back.

    A spreadsheet does this to a file from another region: it converts the dates that are valid in its own
    order, and leaves the rest as text.
    """
    if is_monotonic(days):
        return
    months = days.astype("datetime64[M]")
    year = months.astype(np.int64) // 12 + 1970
    month = months.astype(np.int64) % 12 + 1
    day = (days - months).astype(np.int64) + 1
    year_first = np.array([text[:4].isdecimal() for text in cells])
    for swapped_parts, suspects, swapped_back in (
        ("day and month", day <= 12, _calendar_days(year, day, month)),
        ("year, month and day", year_first, _calendar_days(2000 + day, year % 100, month)),
        ("year and day", year_first, _calendar_days(2000 + day, month, year % 100)),
    ):
        restored = np.where(suspects, swapped_back, days)
        changed = np.flatnonzero(restored != days).tolist()
        if (
            len(changed) >= 2
            and not suspects.all()
            and not np.isnat(restored).any()
            and is_monotonic(restored)
        ):
            row = changed[0]
            raise InputError(
                f"{swapped_parts} are swapped in some rows only: {quoted(cells[row])} on line {lines[row]} "
                f"stands where {restored[row]} belongs. A spreadsheet does this to dates from another "
                "region. Use the file as it was downloaded."
            )


def check_excel_days(days: Days, first_cell: str, notes: list[str]) -> None:
    """Refuse day numbers that do not count from 1900, and note how the others were read.

    R counts from 1970, and SAS and Stata from 1960. Read from 1900, their weekdays come out shifted.
    """
    mondays, saturdays = (int(np.is_busday(days, weekmask=name).sum()) for name in ("Mon", "Sat"))
    if not mondays and saturdays >= 2 and 1 in _gaps(days):
        raise InputError(
            f"dates such as {quoted(first_cell)} count days, but not from 1900 as a spreadsheet does: they "
            "would fall on Saturdays and never on Mondays. Write them as yyyy-mm-dd."
        )
    notes.append(f"Dates were read as a spreadsheet's day numbers: {quoted(first_cell)} is {days[0]}.")
