"""Find the column of a table that dates its rows, and read each row's day from it."""

import re
from dataclasses import replace
from itertools import pairwise

from riskometer.errors import InputError
from riskometer.market.files.dates import (
    Days,
    check_excel_days,
    check_not_partly_swapped,
    numeric_date_form,
    parse_dates,
    parse_iso_days,
    to_days,
)
from riskometer.market.files.grid import cell
from riskometer.market.files.layout import FileColumn, FileTable
from riskometer.market.files.messages import left_out, quoted
from riskometer.market.files.numerals import has_number, is_missing, is_number, to_number
from riskometer.market.files.words import MONTHS, Role, fold, is_known_word, plain_role

_YEAR_HEADERS = ("year", "yr", "yyyy", "jahr", "annee", "ano", "anno", "rok", "年")
_MONTH_HEADERS = ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese", "miesiac", "月")
_DAY_HEADERS = ("day", "dd", "tag", "jour", "dia", "giorno", "dzien", "日")
_YYYYMMDD = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TRADITIONAL_CHINESE = re.compile("[盤數價漲證國幣淨匯]")  # characters that are common in Taiwanese headers
_LIKELY_EXCEL_DAYS = range(25_569, 55_000)  # from 1970 to 2050
_DECEMBER_TO_JANUARY = 89  # 202401 − 202312
_THREE_PARTS = re.compile(r"\d[-/. ]\w+[-/., ]+\d\d")  # the shape of a date in an unknown spelling
_MISTYPED_DATE = re.compile(r"\W*\w?\d.*\d.*|.*\d[-/.]\w+[-/.]\d.*")


def with_numeric_dates(table: FileTable) -> FileTable:
    """Return the table with its dates found, if they are bare numbers or columns of year, month and day.

    `find_table` knows only dates that are spelled as such. These others take a header to recognise.
    """
    if table.date_positions:
        return table
    if joined := _join_year_month_day(table):
        return joined
    positions = tuple(column.position for column in table.columns if _has_numeric_dates(table, column))
    if not positions:
        _check_has_no_dates(table)
    return replace(table, date_positions=positions)


def _join_year_month_day(table: FileTable) -> FileTable | None:
    """Return the table with whole dates in its column of years, or None if it lacks years or months."""
    positions = {fold(column.header): column.position for column in table.columns}
    year, month, day = (
        next((positions[header] for header in headers if header in positions), None)
        for headers in (_YEAR_HEADERS, _MONTH_HEADERS, _DAY_HEADERS)
    )
    if year is None or month is None:
        return None
    rows = [list(row) for row in table.rows]
    for row in rows:
        month_text = cell(row, month)
        if month_text and is_number(cell(row, year)):
            day_text = "1" if day is None else cell(row, day)
            row[year] = f"{cell(row, year)}-{MONTHS.get(fold(month_text), month_text)}-{day_text}"
    # Under the header "id", the months and days are passed over in the search for prices.
    headers = {year: "date", month: "id", day: "id"}
    columns = [
        replace(column, header=headers.get(column.position, column.header)) for column in table.columns
    ]
    return replace(table, rows=rows, columns=columns, date_positions=(year,))


def _has_numeric_dates(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column of bare numbers holds dates, going by its header or else by its numbers."""
    sample = table.sample(column)
    form = numeric_date_form(sample)
    if form is None or len(table.columns) == 1:
        return False
    # Under a header of several rows, the dates' name need not be in the main one.
    if column.role is Role.DATE or (column.position == 0 and Role.DATE in map(plain_role, column.labels)):
        return True
    numbers = list(filter(is_number, sample))
    if column.role not in (None, Role.COUNTER) or not all(map(str.isdecimal, numbers)):
        return False
    if len(set(numbers)) > 2 and all(map(_YYYYMMDD.fullmatch, numbers)):
        return True
    # Dates run one way, unlike prices, and skip at weekends or at the turn of a year, unlike a counter.
    integers = filter(str.isdecimal, table.cells(column))
    steps = [int(after) - int(before) for before, after in pairwise(integers) if len(before + after) < 40]
    if len(steps) < 2 or not (min(steps) > 0 or max(steps) < 0):
        return False
    sizes = set(map(abs, steps))
    if column.position > 0:
        return form == "unix" and len(steps) >= 5 and all(size % 3600 == 0 for size in sizes)
    if form == "excel":
        every_day = sizes == {1} and column.role is None and int(numbers[0]) in _LIKELY_EXCEL_DAYS
        return every_day or {1, 3} <= sizes
    return len(sample[0]) >= 8 or _DECEMBER_TO_JANUARY in sizes


def _check_has_no_dates(table: FileTable) -> None:
    """Refuse a table with dates that cannot be read. Its rows may run backwards, so order is no guide."""
    for column in table.columns:
        sample = [text for text in table.sample(column) if text]
        named_date = plain_role(column.header) is Role.DATE and len(table.columns) > 1
        if named_date and not sample:
            raise InputError(
                f"the column {quoted(column.name)} is empty. Fill in the dates, or remove the column to take "
                "the rows in order."
            )
        date_like = [text for text in sample if _THREE_PARTS.search(text) and not is_number(text)]
        if (named_date and not _counts_up(table, column)) or len(date_like) > len(sample) / 2:
            raise InputError(
                f"dates such as {quoted(sample[0])} in {quoted(column.name)} have an unknown spelling. "
                "Write them as yyyy-mm-dd, or remove the column to take the rows in order."
            )


def _counts_up(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column's numbers never fall and are too small for dates, as 1, 2, 3 or 1991.5."""
    values = (to_number(text.replace(",", "."), ".") for text in table.cells(column))
    numbers = [value for value in values if value is not None]
    return (
        table.holds_numbers(column) and bool(numbers) and numbers == sorted(numbers) and numbers[-1] < 10**7
    )


def date_column_of_each(table: FileTable) -> list[FileColumn]:
    """Return, for each column of a dated table, the column of dates that goes with it.

    The best column of dates is one that varies and is plainly headed as dates. Where several are equally
    good and have numbers between them, series stand side by side, each with its dates on its left.
    """

    def rank(column: FileColumn) -> tuple[bool, bool, bool]:
        varies = len(set(table.sample(column)) - {""}) > 1
        if not column.header:
            return varies, True, True
        return varies, column.role is Role.DATE, is_known_word(column.header)

    ranks = {position: rank(table.columns[position]) for position in sorted(table.date_positions)}
    current = table.columns[max(ranks, key=lambda position: ranks[position])]
    best_rank = ranks[current.position]
    numbers_since_dates = False
    date_columns = []
    for column in table.columns:
        if numbers_since_dates and ranks.get(column.position) == best_rank:
            current = column
            numbers_since_dates = False
        elif len(ranks) > 1 and column.position > current.position:
            numbers_since_dates = numbers_since_dates or table.holds_numbers(column)
        date_columns.append(current)
    return date_columns


def date_column_for(table: FileTable, column: FileColumn, notes: list[str]) -> FileColumn:
    """Return the column of dates that goes with a column of values."""
    if len(table.date_positions) == 1:
        return table.columns[table.date_positions[0]]
    chosen = date_column_of_each(table)[column.position]
    notes.append(f"Of several columns of dates, used {quoted(chosen.name)} (column {chosen.position + 1}).")
    return chosen


def read_days(
    table: FileTable, date_column: FileColumn, value_column: FileColumn, order: str | None, notes: list[str]
) -> tuple[FileTable, Days]:
    """Return the table without its undated rows, and the day of each remaining row, in the file's order."""
    cells = table.cells(date_column)
    days = parse_iso_days(cells)
    if days is None:
        dates = parse_dates(cells)
        dated_rows = [row for row, date in enumerate(dates) if date]
        if not dated_rows:
            raise InputError(
                f"no row has a date in {quoted(date_column.name)}. Write the dates as yyyy-mm-dd."
            )
        undated_rows = [row for row, date in enumerate(dates) if not date]
        for row in undated_rows:
            _check_undated_row(table, row, date_column, value_column, data_follows=row < dated_rows[-1])
        notes += left_out(table.lines_of(undated_rows), "with no date")
        table = table.take(dated_rows)
        cells = [cells[row] for row in dated_rows]
        taiwanese = bool(_TRADITIONAL_CHINESE.search("".join(date_column.labels + value_column.labels)))
        has_value = [not is_missing(text) for text in table.cells(value_column)]
        parsed = [date for date in dates if date]
        days = to_days(parsed, cells, table.lines, order, notes, taiwanese=taiwanese, has_value=has_value)
        if numeric_date_form(cells) == "excel":
            check_excel_days(days, cells[0], notes)
    check_not_partly_swapped(days, cells, table.lines)
    return table, days


def _check_undated_row(
    table: FileTable, row: int, date_column: FileColumn, value_column: FileColumn, *, data_follows: bool
) -> None:
    """Refuse a row without a date, unless it is a footer, a repeated header or a spreadsheet's error."""
    cells = table.rows[row]
    line = table.lines[row]
    date = cell(cells, date_column.position)
    value = cell(cells, value_column.position)
    # Any one of these signs of data could be a footer's too, such as the number in "Total,123".
    signs_of_data = [is_number(value), data_follows, bool(_MISTYPED_DATE.fullmatch(date[:80]))]
    has_numbers = is_number(value) or has_number(cells[date_column.position + 1 :])
    if has_numbers and not is_missing(date) and sum(signs_of_data) >= 2:
        raise InputError(f"{quoted(date)} on line {line} is not a date. Correct it or remove the row.")
    is_header = plain_role(date) is Role.DATE and value and not is_number(value)
    if data_follows and is_header and fold(value) not in map(fold, value_column.labels):
        raise InputError(
            f"a second table starts on line {line}, with {quoted(value)} where the first has "
            f"{quoted(value_column.name)}. Save each table in a file of its own."
        )
