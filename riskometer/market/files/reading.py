"""The readers of price files.

`read_series` reads one series with its ranges and actions, `read_instruments` reads the closes of many
instruments, and `read_table` reads every column of numbers as it is written.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.actions import adjusted, stated_actions
from riskometer.market.files.columns import (
    check_one_instrument,
    choose_column,
    infer_price_column,
    is_named_by_user,
    split_by_instrument,
)
from riskometer.market.files.date_column import date_column_for, date_column_of_each, read_days
from riskometer.market.files.dates import Days, is_monotonic
from riskometer.market.files.grid import cell, check_size
from riskometer.market.files.layout import FileColumn, FileTable
from riskometer.market.files.messages import at_lines, left_out, naming, quoted
from riskometer.market.files.numerals import (
    check_not_32nds,
    decimal_mark,
    is_missing_code,
    is_missing_mark,
    is_number,
    parse_numbers,
    parse_plain_numbers,
)
from riskometer.market.files.options import INFER, ReadOptions
from riskometer.market.files.related_columns import RelatedColumns, announced_actions
from riskometer.market.files.rows import (
    check_not_prose,
    check_short_rows,
    find_action_rows,
    without_footer,
    without_truncated_row,
)
from riskometer.market.files.source import load_table
from riskometer.market.files.words import Role, action_keyword, fold, role_of

_Values = NDArray[np.float64]
_Indices = NDArray[np.intp]

_CLOSE_ROLES = (Role.CLOSE, Role.LAST, Role.ADJUSTED)  # in order of preference
_NO_NUMBERS = "no column holds numbers. Give a table of figures."


@dataclass(frozen=True)
class Reading:
    """One series from a file, with notes on what was left out or inferred.

    values: the column as written, named "close". Its index is the dates, oldest first, or for a file without
        dates the row number from 1.
    column: the name of the column that it came from.
    actions: the splits and payouts that `values` does not reflect.
    ranges: whichever of open, high and low the file has, indexed like `values` and NaN where bad.
    splits, dividends: every announcement, whether or not `values` reflects it.
    """

    values: pd.Series
    column: str
    notes: tuple[str, ...]
    actions: pd.DataFrame = field(default_factory=stated_actions)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame)
    splits: pd.Series = field(default_factory=lambda: stated_actions()["split"])
    dividends: pd.Series = field(default_factory=lambda: stated_actions()["payout"])


@dataclass(frozen=True)
class TableReading:
    """Many series from a file, as the columns of `values`, indexed like a `Reading` and NaN where empty.

    `unread` gives, by name, the reason for each column or instrument that was left out.
    """

    values: pd.DataFrame
    unread: dict[str, str]
    notes: tuple[str, ...]


def read_series(
    path: str | Path, options: ReadOptions = INFER, *, repeated_dates: bool = False, adjusting: bool = False
) -> Reading:
    """Return a file's closes, or its one column of numbers, or the column that `options` names.

    A date given twice with different values is refused, unless `repeated_dates` says that the rows are events
    such as insurance claims. A column that the user names is meant as written, so its actions are looked for
    only if `adjusting` is true.
    """
    notes: list[str] = []
    with naming(path):
        table = load_table(Path(path), options, notes)
        table, column, name = choose_column(table, options, notes)
        as_written = not adjusting and is_named_by_user(column, options.column)
        source_name = None if as_written else Path(path).name
        return _read_column(table, column, name, options, notes, source_name, repeated_dates)


def read_download(content: bytes, symbol: str, options: ReadOptions) -> Reading:
    """Return what `read_series` would for a file with this content, which was fetched for the symbol."""
    notes: list[str] = []
    table, column, name = choose_column(load_table(content, options, notes), options, notes)
    source_name = None if is_named_by_user(column, options.column) else symbol
    return _read_column(table, column, name, options, notes, source_name)


def read_instruments(path: str | Path, options: ReadOptions = INFER) -> TableReading:
    """Return the closes of instruments that are side by side or stacked, each adjusted for its actions."""
    notes: list[str] = []
    with naming(path):
        table = load_table(Path(path), options, notes)
        if not table.date_positions:
            raise InputError("it has no dates, so its instruments cannot be lined up. Add a column of dates.")
        if instruments := _find_instruments(table):
            return _read_each_instrument(table, instruments, options, notes)
        reading = _read_all_columns(table, options, notes)
    is_code = reading.values.apply(lambda column: is_missing_code(column.to_numpy()))
    return replace(reading, values=reading.values.mask(is_code))


def read_table(path: str | Path, options: ReadOptions = INFER) -> TableReading:
    """Return every column of numbers as written. A row of numbers with no date is refused, not left out."""
    notes: list[str] = []
    with naming(path):
        return _read_all_columns(load_table(Path(path), options, notes), options, notes, needs_every_row=True)


def _read_column(
    table: FileTable,
    column: FileColumn,
    name: str,
    options: ReadOptions,
    notes: list[str],
    source_name: str | None,
    repeated_dates: bool = False,
) -> Reading:
    """Return one column as a series, with what its related columns show.

    `source_name` is the name of the file or the instrument, or None if no actions are to be looked for.
    """
    check_not_prose(table, column)
    table = without_truncated_row(table, column, notes)
    table, date_column, days = _date_the_rows(table, column, options, notes)

    announced = {}
    if action_rows := find_action_rows(table, column):
        notes += left_out(table.lines_of(action_rows), "listing a dividend or a split")
        if date_column:
            announced = announced_actions(
                table.take(action_rows), date_column, _date_index(days[action_rows])
            )
        price_rows = np.delete(np.arange(len(days)), action_rows)
        table, days = table.take(price_rows.tolist()), days[price_rows]

    values = _parse_column(table, column, options, notes)
    if fold(column.header) in ("prc", "altprc"):
        values = _crsp_prices(table, values, notes)
    rows = _rows_with_values(table, values, name, notes)
    priced = table if len(rows) == len(values) else table.take(rows.tolist())
    closes = _to_series(priced, date_column, days[rows], values[rows], repeated_dates, notes)
    if not date_column and column.role in _CLOSE_ROLES:
        notes.append("There are no dates, so the rows were taken to run from oldest to newest.")

    has_other_columns = len(table.columns) > (2 if date_column else 1)
    if not closes.index.is_unique or not (announced or has_other_columns):
        return Reading(closes, name, tuple(notes), ranges=pd.DataFrame(index=closes.index))
    if date_column:  # A dated row without a close can still announce an action.
        related = RelatedColumns(table, column, _date_index(days), options.decimal)
    else:
        related = RelatedColumns(priced, column, closes.index, options.decimal)
    ranges = related.ranges(closes)
    if source_name is None:
        return Reading(closes, name, tuple(notes), ranges=ranges)
    actions, splits, dividends = related.actions(closes, source_name, announced, notes)
    return Reading(closes, name, tuple(notes), actions, ranges, splits, dividends)


def _date_the_rows(
    table: FileTable, column: FileColumn, options: ReadOptions, notes: list[str]
) -> tuple[FileTable, FileColumn | None, Days]:
    """Return the rows of data, their column of dates and their days. Without dates, the days count rows."""
    if not table.date_positions:
        table = without_footer(table, notes)
        return table, None, np.arange(len(table.rows)).astype("datetime64[D]")
    date_column = date_column_for(table, column, notes)
    table, days = read_days(table, date_column, column, options.date_order, notes)
    return table, date_column, days


def _parse_column(table: FileTable, column: FileColumn, options: ReadOptions, notes: list[str]) -> _Values:
    """Return a column's number in each row, or NaN where the cell has none."""
    cells = table.cells(column)
    if options.decimal != "," and (plain := parse_plain_numbers(cells)):
        return np.array(plain)
    decimal = options.decimal
    if decimal is None:
        check_not_32nds(cells, table.lines)
        first_rows = table.take(range(min(200, len(cells))))
        neighbours = (
            text
            for other in table.columns
            if other is not column and not table.holds_dates(other) and other.role is not Role.DATE
            for text in first_rows.cells(other)
        )
        decimal = decimal_mark(cells, neighbours, table.grid.separator)
    values = parse_numbers(cells, table.lines, decimal, notes)
    if decimal == "," and options.decimal is None:
        notes.append("Numbers were read with a decimal comma.")
    return np.array(values, dtype=np.float64)


def _crsp_prices(table: FileTable, values: _Values, notes: list[str]) -> _Values:
    """Return CRSP's prices without the minus that marks a midpoint of bid and ask, and with NaN for 0."""
    if midpoints := np.flatnonzero(values < 0).tolist():
        lines = at_lines(table.lines_of(midpoints))
        notes.append(f"Dropped the minus sign with which CRSP marks a midpoint of bid and ask: {lines}.")
    return np.where(values == 0, np.nan, np.abs(values))


def _rows_with_values(table: FileTable, values: _Values, name: str, notes: list[str]) -> _Indices:
    """Return the indices of the rows whose value is neither NaN nor a code for a missing value."""
    is_empty = np.isnan(values)
    if is_empty.all():
        raise InputError(f"the column {quoted(name)} has no numbers in it. Choose another with --column.")
    notes += left_out(table.lines_of(np.flatnonzero(is_empty).tolist()), f"with no number in {quoted(name)}")
    is_code = is_missing_code(values)
    if is_code.any():
        lines = table.lines_of(np.flatnonzero(is_code).tolist())
        notes += left_out(lines, f"with {values[is_code][0]:g}, a code for a missing value")
    return np.flatnonzero(~is_empty & ~is_code)


def _to_series(
    table: FileTable,
    date_column: FileColumn | None,
    days: Days,
    values: _Values,
    repeated_dates: bool,
    notes: list[str],
) -> pd.Series:
    """Return the rows' values as a series named "close", oldest first, once they prove to be one series."""
    check_short_rows(table, values.tolist(), notes)
    if not repeated_dates:
        check_one_instrument(table, date_column, dates_repeat=not pd.Index(days.view(np.int64)).is_unique)
    rows, index = _sort_rows(
        table, date_column, days, None if repeated_dates else values[:, np.newaxis], notes
    )
    return pd.Series(values[rows], index, name="close")


def _sort_rows(
    table: FileTable, date_column: FileColumn | None, days: Days, values: _Values | None, notes: list[str]
) -> tuple[_Indices, pd.Index]:
    """Return the indices of the rows to keep, oldest first, and their dates or else their numbers from 1.

    Given `values`, of shape (rows, columns), only one row is kept for each date. Without them, rows of the
    same date all stay, in the file's order.
    """
    if date_column is None:
        return np.arange(len(days)), pd.RangeIndex(1, len(days) + 1, name="row")
    if not is_monotonic(days):
        steps = np.sign(np.diff(days).astype(np.int64))
        wrong_way = 1 if steps.sum() < 0 else -1
        line = table.lines[int((steps == wrong_way).argmax()) + 1]
        notes.append(f"Sorted by date; line {line} is the first out of order.")
    rows = np.argsort(days, kind="stable")
    if values is not None:
        rows = _without_repeated_dates(table, date_column, rows, days, values, notes)
    return rows, _date_index(days[rows])


def _without_repeated_dates(
    table: FileTable, date_column: FileColumn, rows: _Indices, days: Days, values: _Values, notes: list[str]
) -> _Indices:
    """Return the sorted `rows` without those that repeat a date. Refuse a repeat with other values."""
    repeats = np.flatnonzero(days[rows][1:] == days[rows][:-1]) + 1
    earlier, later = values[rows[repeats - 1]], values[rows[repeats]]
    is_same = (earlier == later) | (np.isnan(earlier) & np.isnan(later))
    conflicts = repeats[~is_same.all(axis=1)]
    if len(conflicts):
        first, second = rows[conflicts[0] - 1], rows[conflicts[0]]
        lines = f"lines {table.lines[first]} and {table.lines[second]}"
        times_differ = _times(table.rows[first], date_column) != _times(table.rows[second], date_column)
        if times_differ and len(conflicts) > len(rows) / 3:
            raise InputError(
                f"it holds intraday rows: {lines} are different times on {days[first]}. "
                "Export daily closes instead."
            )
        raise InputError(f"{days[first]} has different values on {lines}. Keep one row for each date.")
    notes += left_out(sorted(table.lines_of(rows[repeats].tolist())), "repeating an earlier date and value")
    return np.delete(rows, repeats)


def _times(row: Sequence[str], date_column: FileColumn) -> list[str]:
    """Return the cells of a row that can hold its time of day."""
    return [cell(row, date_column.position), *(text for text in row if re.match(r"\s*\d\d?:\d\d", text))]


def _date_index(days: Days) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def _find_instruments(table: FileTable) -> list[tuple[str, FileTable, FileColumn | None]]:
    """Return each instrument's name, its rows, and its column of closes if that is known already.

    Return nothing for the simple table that has one column of dates and one column for each instrument.
    """
    if stacked := split_by_instrument(table):
        check_size(columns=len(stacked))
        return [(symbol, rows, None) for symbol, rows in stacked.items()]
    numeric = list(filter(table.holds_numbers, table.columns))
    columns_by_role = ([column for column in numeric if column.role is role] for role in _CLOSE_ROLES)
    closes = next((columns for columns in columns_by_role if len(columns) > 1), [])
    if closes:
        # Beside several closes, a header that is no known field is the name of one more instrument.
        closes += [column for column in numeric if column.role is None and not action_keyword(column.header)]
    elif len(table.date_positions) > 1:
        closes = numeric
    date_columns = date_column_of_each(table)
    return [
        (
            _instrument_name(close),
            replace(table, date_positions=(date_columns[close.position].position,)),
            close,
        )
        for close in closes
    ]


def _instrument_name(close: FileColumn) -> str:
    """Return the ticker above or below a close, or in a header such as "AAPL.Close", or else the header."""
    if close.distinct_labels:
        return close.distinct_labels[0]
    if not close.role:
        return close.full_name
    name = re.sub(r"[^ ._:]+", lambda word: "" if role_of(word[0]) is close.role else word[0], close.header)
    return name.strip(" ._:") or close.full_name


def _read_each_instrument(
    table: FileTable,
    instruments: list[tuple[str, FileTable, FileColumn | None]],
    options: ReadOptions,
    notes: list[str],
) -> TableReading:
    """Return the instruments' adjusted closes on all their dates. One that is refused spares the others."""
    closes: dict[str, pd.Series] = {}
    unread = {}
    for name, rows, column in instruments:
        instrument_notes: list[str] = []
        try:
            if name in closes:
                raise InputError(f"two columns hold {quoted(name)}. Keep one of them.")
            column = column or infer_price_column(rows, rows.columns, options, instrument_notes)
            reading = _read_column(rows, column, name, options, instrument_notes, source_name=name)
            closes[name] = adjusted(reading.values, reading.actions)
        except InputError as error:
            closes.pop(name, None)
            unread[name] = str(error)
        # Each instrument has its own holidays, so its empty cells need no note.
        notes += [f"{name}: {note}" for note in instrument_notes if "with no number" not in note]
    if not closes:
        raise InputError(next(iter(unread.values())))
    dates = set(table.cells(table.columns[table.date_positions[0]]))
    check_size(cells=len(closes) * len(dates))
    return TableReading(pd.concat(closes, axis=1, sort=True), unread, tuple(notes))


def _read_all_columns(
    table: FileTable, options: ReadOptions, notes: list[str], *, needs_every_row: bool = False
) -> TableReading:
    """Return every column of numbers, all on the same dates. One that is refused spares the others."""
    numeric = list(filter(table.holds_numbers, table.columns))
    if not numeric:
        raise InputError(_NO_NUMBERS)
    complete = without_truncated_row(table, numeric[-1], notes)
    dated, date_column, days = _date_the_rows(complete, numeric[0], options, notes)
    if needs_every_row:
        dated_lines = set(dated.lines)
        for row, line in zip(table.rows, table.lines, strict=True):
            if line not in dated_lines and any(is_number(cell(row, column.position)) for column in numeric):
                raise InputError(f"line {line} has no date or is cut short. Complete it or remove it.")
    values_by_name, unread = _parse_columns(dated, date_column, options, notes)
    if not values_by_name:
        raise InputError(next(iter(unread.values()), _NO_NUMBERS))
    values = np.column_stack(list(values_by_name.values()))
    rows, index = _sort_rows(dated, date_column, days, values, notes)
    distinct_notes = tuple(dict.fromkeys(notes))
    return TableReading(pd.DataFrame(values[rows], index, list(values_by_name)), unread, distinct_notes)


def _parse_columns(
    table: FileTable, date_column: FileColumn | None, options: ReadOptions, notes: list[str]
) -> tuple[dict[str, _Values], dict[str, str]]:
    """Return the values of each column that can be read, and the reason for each that cannot, by name."""
    values_by_name = {}
    unread = {}
    date_columns = date_column_of_each(table) if date_column else []
    for column in table.columns:
        if table.holds_dates(column):
            continue
        name = column.full_name
        try:
            if date_column:
                its_dates = date_columns[column.position]
                if its_dates != date_column and table.cells(its_dates) != table.cells(date_column):
                    raise InputError(
                        f"the column {quoted(name)} has dates of its own. Line the columns up by date."
                    )
            values = _parse_column(table, column, options, notes)
            # A named column without numbers is an empty series, unless it holds words.
            if not np.isnan(values).all() or (
                column.header and all(map(is_missing_mark, table.cells(column)))
            ):
                values_by_name[name] = values
            elif column.header:
                raise InputError(f"the column {quoted(name)} has no numbers in it.")
        except InputError as error:
            unread[name] = str(error)
    return values_by_name, unread
