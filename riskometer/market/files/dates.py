"""A whole column as dates: which of day, month and year comes first, and which century is meant."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.files.grid import spread
from riskometer.market.files.messages import at_lines, quoted
from riskometer.market.files.stamps import ORDERS, Stamp, fixed, parse_compact, parse_stamp

Days = NDArray[np.datetime64]
_Integers = NDArray[np.int64]

_FIRST_YEAR, _LAST_YEAR = 1600, 2200
_ISO_COLUMN = re.compile(r"(?:(?:1[6-9]|2[01])[0-9]{2}-[0-9]{2}-[0-9]{2}\n)*")
_NUMERAL = re.compile(r"(-?[0-9]{1,19})(?:[.,][0-9]*)?")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def iso_days(cells: Sequence[str]) -> Days | None:
    """The quick way through a column in which every cell is a valid yyyy-mm-dd."""
    if not _ISO_COLUMN.fullmatch("\n".join(cells) + "\n"):
        return None
    try:
        return np.array(cells, dtype="datetime64[D]")
    except ValueError:
        return None


def numeric_form(cells: Sequence[str]) -> str | None:
    """How a column of bare numbers would be dates: "compact", "month", "excel", "unix" or not at all."""
    found = [int(match[1]) for text in spread(cells) if (match := _NUMERAL.fullmatch(text))]
    if 2 * len(found) <= len(spread(cells)):
        return None
    typical = sorted(map(abs, found))[len(found) // 2]
    if all(180001 <= number <= 210012 and 1 <= number % 100 <= 12 for number in found):
        # 200102 is also 2 January 2020, so the months must be seen to run into a new year.
        return (
            "month"
            if len({number // 100 for number in found}) > 1 or typical // 100 % 100 > 12
            else "compact"
        )
    if 10**6 <= typical < 32 * 10**6 or all(len(text) == 6 and text.isdecimal() for text in spread(cells)):
        return "compact"
    if 10_000 <= typical < 80_000:
        return "excel"
    return "unix" if typical >= 10**8 else None


def stamps_of(cells: Sequence[str]) -> list[Stamp | None]:
    """Each cell's readings, or None where it is not shaped like a date."""
    form = numeric_form(cells)
    if form is None:
        return [parse_stamp(text) for text in cells]
    matches = [_NUMERAL.fullmatch(text) for text in cells]
    largest = max(abs(int(match[1])) for match in spread(matches) if match)
    # Files joined together can change unit, which shows as three more digits.
    mixed = {len(match[1]) for match in matches if match} <= {10, 13, 16, 19}
    return [
        _from_numeral(match[1], form, _per_second(match[1] if mixed else str(largest)))
        if match
        else parse_stamp(text)
        for match, text in zip(matches, cells, strict=True)
    ]


def _per_second(digits: str) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds: only one gives a date in our era."""
    return int(1000 ** max(0, (len(digits) - 9) // 3))


def _from_numeral(digits: str, form: str, per_second: int) -> Stamp | None:
    number = int(digits)
    if form == "compact":
        return (
            parse_compact(digits.zfill(8) if len(digits) == 7 else digits) if 6 <= len(digits) <= 8 else None
        )
    if form == "month":
        return fixed(number // 100, number % 100, 1) if len(digits) == 6 else None
    if form == "excel":
        if not 60 < number < 100_000:
            return None
        day = _EXCEL_EPOCH + datetime.timedelta(days=number)
        return fixed(day.year, day.month, day.day)
    if len(digits) in (12, 14) and re.match(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d(00)?$", digits):
        return parse_compact(digits[:8])
    if abs(number // per_second) > 10**10:
        return None
    moment = _UNIX_EPOCH + datetime.timedelta(seconds=number // per_second)
    return fixed(moment.year, moment.month, moment.day)._replace(
        minutes=60 * moment.hour + moment.minute, offset=0
    )


def to_days(
    stamps: Sequence[Stamp],
    cells: Sequence[str],
    lines: Sequence[int],
    order: str | None,
    notes: list[str],
    *,
    taiwanese: bool = False,
    traded: Sequence[bool] | None = None,
) -> Days:
    """The one reading of a column that its evidence supports, or `order` if that is given.

    `taiwanese` says that the headers are, and `traded` which rows have a value, if not all.
    """
    parts = np.array([stamp.dmy + stamp.mdy + stamp.ymd for stamp in stamps]).reshape(-1, 3, 3)
    parts[:, :, 0] += _years_to_add(parts, cells[0], taiwanese, notes)
    readings = {name: _calendar_days(parts[:, position]) for position, name in enumerate(ORDERS)}
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    chosen = order or min(ORDERS, key=lambda name: int(np.isnat(readings[name]).sum()))
    if chosen not in valid:
        row = int(np.isnat(readings[chosen]).argmax())
        raise _not_a_date(
            cells[row], lines[row], chosen, any(not np.isnat(d[row]) for d in readings.values())
        )
    if order is None:
        chosen = _likeliest(valid, cells, lines, notes)
    days = valid[chosen]
    if (parts[:, ORDERS.index(chosen), 0] < 100).any():
        _check_short_years(days, cells, lines, notes)
    return _sessions(days, stamps, slice(None) if traded is None else np.array(traded), lines, notes)


def _years_to_add(parts: _Integers, first: str, taiwanese: bool, notes: list[str]) -> _Integers | int:
    """What turns Thai or Taiwanese years into ours. Only its headers tell Taiwan's year 99 from 1999."""
    years, leading = parts[:, :, 0], parts[:, ORDERS.index("ymd"), 0]
    if ((years.max(axis=1) > 2400) & (years.max(axis=1) < 2700)).all():
        notes.append(f"Years as in {quoted(first)} were read as Thai, which run 543 ahead.")
        return -543
    if ((leading >= 50) & (leading < 150)).all() and (taiwanese or leading.max() >= 100):
        notes.append(f"Years as in {quoted(first)} were read as Taiwanese (Minguo), which count from 1912.")
        return np.where(years >= 50, 1911, 0)
    return 0


def iso_stamp_days(cells: Sequence[str], notes: list[str]) -> Days:
    """The sessions of valid ISO dates and times, just as in a file."""
    stamps = [stamp for stamp in stamps_of(cells) if stamp]
    return to_days(stamps, cells, range(1, len(cells) + 1), "ymd", notes)


def _compose(year: _Integers, month: _Integers, day: _Integers) -> Days:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days: Days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12)
    days[~(real & (days.astype("datetime64[M]") == months))] = np.datetime64("NaT")
    return days


def _calendar_days(parts: _Integers) -> Days:
    """Days from (year, month, day), NaT where there is no such day. Two-digit years lie in the past."""
    year, month, day = parts.T
    latest = datetime.date.today() + datetime.timedelta(days=31)
    ahead = (2000 + year) * 100 + month > latest.year * 100 + latest.month
    return _compose(
        np.where((year >= 0) & (year < 100), year + np.where(ahead, 1900, 2000), year), month, day
    )


def _not_a_date(text: str, line: int, order: str, fits_another: bool) -> InputError:
    if fits_another:
        return InputError(
            f"{quoted(text)} on line {line} is not a date when read {_ORDER_NAMES[order]}. "
            "Write every date in the same order, or give the right one with --date-order."
        )
    return InputError(f"{quoted(text)} on line {line} is not a date. Correct it or remove the row.")


def in_order(days: Days) -> bool:
    """Whether days never turn back, be they oldest or newest first."""
    steps = np.diff(days.astype(np.int64))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _gaps(days: Days) -> _Integers:
    return np.diff(np.unique(days)).astype(np.int64)


def _weekend_days(days: Days) -> int:
    return int((~np.is_busday(np.unique(days))).sum())


def _beats(days: Days, rival: Days) -> bool:
    """Whether any of three kinds of evidence favours `days`: weekdays, order of rows, even spacing."""
    gaps, rival_gaps = _gaps(days), _gaps(rival)
    if len(gaps) < 3 or len(rival_gaps) < 3:
        return False
    weekdays = (
        len(gaps) >= 7
        and _weekend_days(days) <= len(gaps) // 50
        and _weekend_days(rival) >= 2 + len(gaps) // 10
    )
    ordered = in_order(days) and not in_order(rival)
    even = gaps.max() <= 7 * np.median(gaps) and rival_gaps.max() > 100 * np.median(rival_gaps)
    return bool(weekdays or ordered or even)


def _likeliest(valid: dict[str, Days], cells: Sequence[str], lines: Sequence[int], notes: list[str]) -> str:
    distinct: dict[str, Days] = {}
    for name, days in valid.items():
        if not any(np.array_equal(days, seen) for seen in distinct.values()):
            distinct[name] = days
    # Nobody writes 13/01/24, 14/01/24, 15/01/24 for one day in each of 2013, 2014 and 2015.
    if (
        len(distinct) > 1
        and "ymd" in distinct
        and len(gaps := _gaps(distinct["ymd"]))
        and np.median(gaps) > 300
    ):
        del distinct["ymd"]
    if len(distinct) == 1:
        return next(iter(distinct))
    for name, days in distinct.items():
        rivals = [rival for rival in distinct.values() if rival is not days]
        if all(_beats(days, rival) and not _beats(rival, days) for rival in rivals):
            notes.append(
                f"Dates were read {_ORDER_NAMES[name]}, going by their weekdays, order and spacing; "
                "--date-order overrides that."
            )
            return name
    first, second = list(distinct.values())[:2]
    row = int((first != second).argmax())
    raise InputError(
        f"{quoted(cells[row])} on line {lines[row]} could be "
        + " or ".join(f"{days[row]} ({_ORDER_NAMES[name]})" for name, days in distinct.items())
        + ", and no other date settles it. Give "
        + " or ".join(f"--date-order {name}" for name in distinct)
        + "."
    )


def check_order(days: Days, cells: Sequence[str], lines: Sequence[int]) -> None:
    """Refuse the work of a spreadsheet that misread those dates which fit its own region's order."""
    if in_order(days):
        return
    months = days.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    year, month, day = year + 1970, month + 1, (days - months).astype(np.int64) + 1
    year_first = np.array([text[:4].isdecimal() for text in cells])
    for what, misread, meant in (
        ("day and month", day <= 12, _compose(year, day, month)),
        ("year, month and day", year_first, _compose(2000 + day, year % 100, month)),
        ("year and day", year_first, _compose(2000 + day, month, year % 100)),
    ):
        restored = np.where(misread, meant, days)
        if (
            not misread.all()
            and (restored != days).sum() >= 2
            and not np.isnat(restored).any()
            and in_order(restored)
        ):
            row = int((restored != days).argmax())
            raise InputError(
                f"{what} are swapped in some rows only: {quoted(cells[row])} on line {lines[row]} stands "
                f"where {restored[row]} belongs. A spreadsheet does this to dates from another region. "
                "Use the file as it was downloaded."
            )


def check_serials(days: Days, first: str, notes: list[str]) -> None:
    """R counts days from 1970, and SAS and Stata from 1960. Read from 1900, their weeks are askew."""
    mondays, saturdays = (int(np.is_busday(days, weekmask=name).sum()) for name in ("Mon", "Sat"))
    if not mondays and saturdays >= 2 and 1 in _gaps(days):
        raise InputError(
            f"dates such as {quoted(first)} count days, but not from 1900 as a spreadsheet does: they would "
            "fall on Saturdays and never on Mondays. Write them as yyyy-mm-dd."
        )
    notes.append(f"Dates were read as a spreadsheet's day numbers: {quoted(first)} is {days[0]}.")


def _check_short_years(days: Days, cells: Sequence[str], lines: Sequence[int], notes: list[str]) -> None:
    gaps = _gaps(days)
    # "Jan 02", "Jan 03" have no year at all, and read as one day in each year.
    yearless = re.fullmatch(r"\D+\d\d", cells[0]) is not None
    if len(gaps) and (gaps.max() > 40 * 365 or (yearless and np.median(gaps) > 300)):
        raise InputError(
            f"the year of dates such as {quoted(cells[0])} on line {lines[0]} is unclear. "
            "Save the file with four-digit years."
        )
    notes.append(f"Two-digit years were read as running from {days.min()} to {days.max()}.")


def _sessions(
    days: Days,
    stamps: Sequence[Stamp],
    traded: NDArray[np.bool_] | slice,
    lines: Sequence[int],
    notes: list[str],
) -> Days:
    """Move a stamp from the evening before its session, or the morning after, to the session's day."""
    minutes = np.array([stamp.minutes for stamp in stamps])
    offsets = np.array([stamp.offset for stamp in stamps], dtype=float)
    # A time that moves with the clocks so as to stay at midnight UTC was a bare date once.
    if (minutes - offsets == 24 * 60).all() and np.ptp(minutes):
        notes.append("Every time is midnight UTC, so the rows were dated by UTC.")
        return days + np.timedelta64(1, "D")
    # East of Greenwich, an afternoon may be the close of a market that trades from Sunday to Thursday.
    evening = (minutes >= np.where(offsets <= 0, 13, 18) * 60) & (minutes % 15 == 0)
    morning = (minutes > 0) & (minutes <= 9 * 60)
    weekends = _weekend_days(days[traded])
    if weekends < 2:
        return days
    for rows, step, why in (
        (evening, 1, "late in the day fall on Sundays and not on Fridays, so they were dated the next day"),
        (morning, -1, "early in the day fall on Saturdays and not on Mondays, so they were dated a day back"),
    ):
        moved: Days = days + (step * rows).astype("timedelta64[D]")
        if 4 * _weekend_days(moved[traded]) <= weekends and len(np.unique(moved)) >= len(np.unique(days)):
            where = at_lines([lines[row] for row in np.flatnonzero(rows).tolist()])
            notes.append(f"Times {why}, as at the exchange: {where}.")
            return moved
    if (minutes > 0).all() and not _weekend_days(days + np.timedelta64(1, "D")):
        notes.append("The dates run from Sunday to Thursday, and were kept as written.")
    return days
