"""Which column dates the rows, and the day of each row."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from riskometer.errors import InputError
from riskometer.market.files.dates import (
    Days,
    check_order,
    check_serials,
    iso_days,
    numeric_form,
    stamps_of,
    to_days,
)
from riskometer.market.files.grid import cell
from riskometer.market.files.layout import Column, Table, holds_numbers
from riskometer.market.files.messages import left_out, quoted
from riskometer.market.files.numerals import is_missing, is_number, to_number
from riskometer.market.files.words import MONTHS, Role, fold, is_plain, role_of

_DATE_PARTS = (
    ("year", "yr", "yyyy", "jahr", "annee", "ano", "anno", "rok", "年"),
    ("month", "mon", "mo", "mm", "monat", "mois", "mes", "mese", "miesiac", "月"),
    ("day", "dd", "tag", "jour", "dia", "giorno", "dzien", "日"),
)
_COMPACT_DAY = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_TRADITIONAL_CHINESE = re.compile("[盤數價漲證國幣淨匯]")
_SERIALS = range(25_569, 55_000)  # a spreadsheet's days from 1970 to 2050
_MOSTLY_DIGITS = re.compile(r"\W*\w?\d.*\d.*|.*\d[-/.]\w+[-/.]\d.*")


def with_dates(table: Table) -> Table:
    """The table, with dates that are bare numbers or are spread over three columns recognised as such."""
    if table.dated:
        return table
    if joined := _joined_parts(table):
        return joined
    dated = tuple(column.position for column in table.columns if _has_numeric_dates(table, column))
    if not dated:
        _check_undated(table)
    return replace(table, dated=dated)


def _joined_parts(table: Table) -> Table | None:
    positions = {fold(column.header): column.position for column in table.columns}
    found = [next((positions[name] for name in names if name in positions), None) for names in _DATE_PARTS]
    year, month, day = found
    if year is None or month is None:
        return None
    rows = [list(row) for row in table.rows]
    for row in rows:
        if is_number(cell(row, year)) and (name := cell(row, month)):
            row[year] = (
                f"{cell(row, year)}-{MONTHS.get(fold(name), name)}-{1 if day is None else cell(row, day)}"
            )
    columns = [
        replace(column, header="date" if column.position == year else "id")
        if column.position in found
        else column
        for column in table.columns
    ]
    return replace(table, rows=rows, columns=columns, dated=(year,))


def _has_numeric_dates(table: Table, column: Column) -> bool:
    sample = table.sample(column)
    form = numeric_form(sample)
    if form is None or len(table.columns) == 1:
        return False
    # Under a header of several rows, the dates' name need not be in the main one.
    labels = column.labels if column.position == 0 else ()
    if column.role is Role.DATE or any(role_of(label) is Role.DATE and is_plain(label) for label in labels):
        return True
    figures = list(filter(is_number, sample))
    if column.role not in (None, Role.COUNTER) or not all(map(str.isdecimal, figures)):
        return False
    if len(set(figures)) > 2 and all(map(_COMPACT_DAY.fullmatch, figures)):
        return True
    # With no header to say so, the numbers must behave like dates: a counter or a price does not.
    steps = [
        int(b) - int(a) for a, b in pairwise(filter(str.isdecimal, table.cells(column))) if len(a + b) < 40
    ]
    if len(steps) < 2 or not (min(steps) > 0 or max(steps) < 0):
        return False
    sizes = set(map(abs, steps))
    if column.position > 0:
        return form == "unix" and len(steps) >= 5 and all(size % 3600 == 0 for size in sizes)
    if form == "excel":
        return {1, 3} <= sizes or (sizes == {1} and column.role is None and int(figures[0]) in _SERIALS)
    return len(sample[0]) >= 8 or 89 in sizes


def _check_undated(table: Table) -> None:
    """Taking rows as they come is safe only if there really are no dates: they may run backwards."""
    for column in table.columns:
        sample = [text for text in table.sample(column) if text]
        named = column.role is Role.DATE and is_plain(column.header) and len(table.columns) > 1
        if named and not sample:
            raise InputError(
                f"the column {quoted(column.name)} is empty. Fill in the dates, or remove the column to take "
                "the rows in order."
            )
        shaped = sum(bool(re.search(r"\d[-/. ]\w+[-/., ]+\d\d", t)) and not is_number(t) for t in sample)
        if (named and not _counts_up(table, column)) or 2 * shaped > len(sample):
            raise InputError(
                f"dates such as {quoted(sample[0])} in {quoted(column.name)} have an unknown spelling. "
                "Write them as yyyy-mm-dd, or remove the column to take the rows in order."
            )


def _counts_up(table: Table, column: Column) -> bool:
    known = [
        number
        for text in table.cells(column)
        if (number := to_number(text.replace(",", "."), ".")) is not None
    ]
    return holds_numbers(table, column) and bool(known) and known == sorted(known) and known[-1] < 10**7


def date_columns(table: Table) -> list[Column]:
    """For each column the dates that go with it, since a table may have several columns of dates."""

    def rank(column: Column) -> tuple[bool, bool, bool]:
        named = column.role is Role.DATE or not column.header
        return len(set(table.sample(column)) - {""}) > 1, named, is_plain(column.header) or not column.header

    ranks = {position: rank(table.columns[position]) for position in sorted(table.dated)}
    chosen = table.columns[max(ranks, key=lambda position: ranks[position])]
    best, served, found = ranks[chosen.position], False, []
    for column in table.columns:
        # Series set side by side each have their own dates on their left.
        if served and ranks.get(column.position) == best:
            chosen, served = column, False
        elif len(ranks) > 1 and column.position > chosen.position:
            served = served or holds_numbers(table, column)
        found.append(chosen)
    return found


def date_column(table: Table, values: Column, notes: list[str]) -> Column:
    """The dates that go with a column of values."""
    if len(table.dated) == 1:
        return table.columns[table.dated[0]]
    chosen = date_columns(table)[values.position]
    notes.append(f"Of several columns of dates, used {quoted(chosen.name)} (column {chosen.position + 1}).")
    return chosen


def read_days(
    table: Table, dates: Column, values: Column, order: str | None, notes: list[str]
) -> tuple[Table, Days]:
    """The rows that have a date, and their days."""
    cells = table.cells(dates)
    days = iso_days(cells)
    if days is None:
        stamps = stamps_of(cells)
        kept = [row for row, stamp in enumerate(stamps) if stamp]
        if not kept:
            raise InputError(f"no row has a date in {quoted(dates.name)}. Write the dates as yyyy-mm-dd.")
        undated = [row for row, stamp in enumerate(stamps) if not stamp]
        for row in undated:
            _check_not_data(table, row, dates, values, above_data=row < kept[-1])
        notes += left_out([table.lines[row] for row in undated], "with no date")
        table, cells = table.keeping(kept), [cells[row] for row in kept]
        taiwanese = bool(_TRADITIONAL_CHINESE.search("".join(dates.labels + values.labels)))
        traded = [not is_missing(text) for text in table.cells(values)]
        stamped = list(filter(None, stamps))
        days = to_days(stamped, cells, table.lines, order, notes, taiwanese=taiwanese, traded=traded)
        if numeric_form(cells) == "excel":
            check_serials(days, cells[0], notes)
    check_order(days, cells, table.lines)
    return table, np.asarray(days)


def _check_not_data(table: Table, row: int, dates: Column, values: Column, *, above_data: bool) -> None:
    """A row with no date may be a footer, a repeated header or a spreadsheet's error, and nothing else."""
    date, value = (cell(table.rows[row], column.position) for column in (dates, values))
    line = table.lines[row]
    signs = (is_number(value), above_data, bool(_MOSTLY_DIGITS.fullmatch(date[:80])))
    has_figure = any(is_number(text.strip()) for text in table.rows[row][dates.position + 1 :]) or signs[0]
    if has_figure and not is_missing(date) and sum(signs) >= 2:
        raise InputError(f"{quoted(date)} on line {line} is not a date. Correct it or remove the row.")
    is_header = role_of(date) is Role.DATE and is_plain(date) and value and not is_number(value)
    if above_data and is_header and fold(value) not in map(fold, values.labels):
        raise InputError(
            f"a second table starts on line {line}, with {quoted(value)} where the first has "
            f"{quoted(values.name)}. Save each table in a file of its own."
        )
