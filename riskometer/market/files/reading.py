"""The readers of series: one, or every column of a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.actions import stated_actions
from riskometer.market.files.columns import check_one_instrument, choose, full_name, named, names_field
from riskometer.market.files.companions import actions_beside, ranges_beside
from riskometer.market.files.date_column import date_column, read_days
from riskometer.market.files.dates import Days, in_order
from riskometer.market.files.grid import cell
from riskometer.market.files.layout import Column, Table, holds_numbers
from riskometer.market.files.messages import left_out, listed, naming, quoted
from riskometer.market.files.numerals import decimal_mark, is_number, parse_numbers, plain_values
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.rows import check_short_rows, without_cut_end, without_events
from riskometer.market.files.source import load_table
from riskometer.market.files.words import Role

_Values = NDArray[np.float64]
_INFER = ReadOptions()
# Taken for codes only where no other value comes near them.
_MISSING_CODES = (-99.99, -999, -999.99, -9999, -99999)


@dataclass(frozen=True)
class Reading:
    """A series named "close", the column it came from, and notes on what was left out or inferred.

    The index is the dates, oldest first, or for a file without dates the row number from 1. `values` is the
    column as written, `actions` the splits and payouts that it does not reflect, and `ranges` whichever of
    open, high and low the file has, as quoted and NaN where bad. `splits` has every announced ratio,
    whether or not `values` reflects it.
    """

    values: pd.Series
    column: str
    notes: tuple[str, ...]
    actions: pd.DataFrame = field(default_factory=stated_actions)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame)
    splits: pd.Series = field(default_factory=lambda: stated_actions()["split"])


@dataclass(frozen=True)
class TableReading:
    """Columns of numbers under their headers, indexed like a `Reading`, with NaN for an empty cell.

    `unread` gives the reason for each column that is left out.
    """

    values: pd.DataFrame
    unread: dict[str, str]
    notes: tuple[str, ...]


def read_series(
    path: str | Path, options: ReadOptions = _INFER, *, repeated_dates: bool = False, adjusting: bool = False
) -> Reading:
    """Read the closes, or the one column of numbers, from a text file or a workbook.

    A date given twice with different values is refused, unless `repeated_dates` says that rows are events
    such as claims; then every row is kept. A column that `options` names has no actions, unless `adjusting`.
    """
    notes: list[str] = []
    with naming(path):
        table = load_table(Path(path), options, notes)
        return _series(table, options, notes, Path(path).name, repeated_dates, adjusting)


def _series(
    table: Table, options: ReadOptions, notes: list[str], title: str, repeated_dates: bool, adjusting: bool
) -> Reading:
    table, column, name = choose(table, options, notes)
    table = without_cut_end(without_events(table, column, notes), column, notes)
    whole, dates, all_days = _dated_rows(table, column, options, notes)
    values = _numbers(whole, column, options, notes)
    present = _present(whole, values, name, notes)
    table, values, days = whole.keeping(present.tolist()), values[present], all_days[present]
    check_short_rows(table, values.tolist(), notes)
    if not repeated_dates:
        check_one_instrument(table, dates, len(np.unique(days)) < len(days))
    if dates:
        rows = _oldest_first(days, table, notes)
        if not repeated_dates:
            rows = _one_row_a_day(rows, days, values[:, np.newaxis], table, dates, notes)
        closes, labels = pd.Series(values[rows], _date_index(days[rows]), name="close"), _date_index(all_days)
    else:
        if column.role in (Role.CLOSE, Role.LAST, Role.ADJUSTED):
            notes.append("There are no dates, so the rows were taken to run from oldest to newest.")
        closes = pd.Series(values, _row_index(len(values)), name="close")
        whole, labels = table, closes.index
    actions, ranges = stated_actions(), pd.DataFrame(index=closes.index)
    splits = actions["split"]
    if closes.index.is_unique and len(table.columns) > 1 + bool(dates):
        ranges = ranges_beside(whole, column, labels, closes, options.decimal)
        if adjusting or not names_field(column, options.column):
            actions, splits = actions_beside(whole, column, labels, closes, options.decimal, title, notes)
    return Reading(closes, name, tuple(notes), actions, ranges, splits)


def _dated_rows(
    table: Table, column: Column, options: ReadOptions, notes: list[str]
) -> tuple[Table, Column | None, Days]:
    """The rows of data, their column of dates and their days. Without dates, the days only count rows."""
    if not table.dated:
        table = _without_footer(table, notes)
        return table, None, np.arange(len(table.rows)).astype("datetime64[D]")
    dates = date_column(table, column, notes)
    table, days = read_days(table, dates, column, options.date_order, notes)
    return table, dates, days


def read_table(path: str | Path, options: ReadOptions = _INFER) -> TableReading:
    """Read every column of numbers, as written."""
    notes: list[str] = []
    with naming(path):
        return _columns(load_table(Path(path), options, notes), options, notes)


def _columns(table: Table, options: ReadOptions, notes: list[str]) -> TableReading:
    others = [column for column in table.columns if column.position not in table.dated]
    numeric = [column for column in others if holds_numbers(table, column)]
    if not numeric:
        raise InputError("no column holds numbers. Give a file with a column of figures.")
    table = without_cut_end(table, numeric[-1], notes)
    table, dates, days = _dated_rows(table, numeric[0], options, notes)
    read, unread = {}, {}
    for column in others:
        name = full_name(table, column)
        try:
            values = _numbers(table, column, options, notes)
        except InputError as error:
            unread[name] = str(error)
            continue
        if not np.isnan(values).all():
            read[name] = values
        elif column.header:
            unread[name] = f"the column {quoted(name)} has no numbers in it."
    if not read:
        raise InputError(next(iter(unread.values()), "no column holds numbers."))
    values = np.column_stack(list(read.values()))
    if dates:
        rows = _one_row_a_day(_oldest_first(days, table, notes), days, values, table, dates, notes)
        frame = pd.DataFrame(values[rows], _date_index(days[rows]), list(read))
    else:
        frame = pd.DataFrame(values, _row_index(len(values)), list(read))
    return TableReading(frame, unread, tuple(dict.fromkeys(notes)))


def read_columns(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = (), options: ReadOptions = _INFER
) -> pd.DataFrame:
    """Read columns by header, in any letter case, under the names asked for. An empty cell is NaN."""
    notes: list[str] = []
    with naming(path):
        whole = table = load_table(Path(path), options, notes)
        columns = _named_columns(table, required, optional)
        first = next(iter(columns.values()))
        for column in columns.values():
            table = without_cut_end(table, column, notes)
        dates = date_column(table, first, notes) if table.dated else None
        if dates:
            table, days = read_days(table, dates, first, options.date_order, notes)
        else:
            table = _without_footer(table, notes)
        _check_nothing_lost(whole, table, list(columns.values()))
        values = np.column_stack([_numbers(table, column, options, notes) for column in columns.values()])
        if not dates:
            return pd.DataFrame(values, _row_index(len(values)), list(columns))
        rows = _one_row_a_day(_oldest_first(days, table, notes), days, values, table, dates, notes)
    return pd.DataFrame(values[rows], _date_index(days[rows]), list(columns))


def _row_index(length: int) -> pd.RangeIndex:
    return pd.RangeIndex(1, length + 1, name="row")


def _date_index(days: Days) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def _named_columns(table: Table, required: Sequence[str], optional: Sequence[str]) -> dict[str, Column]:
    columns = {}
    for name in (*required, *optional):
        matches = named(table, name)
        if len(matches) > 1:
            raise InputError(f"{len(matches)} columns are called {quoted(name)}. Keep one of them.")
        if matches:
            columns[name] = matches[0]
    if missing := [name for name in required if name not in columns] or ([] if columns else list(optional)):
        raise InputError(
            f"it has no column {listed(missing)}; its columns are "
            f"{listed([column.name for column in table.columns])}. Put the needed names in the header."
        )
    return columns


def _check_nothing_lost(whole: Table, kept: Table, columns: Sequence[Column]) -> None:
    """A table comes with no notes, so a row with figures in it cannot be left out."""
    lines = set(kept.lines)
    for row, line in zip(whole.rows, whole.lines, strict=True):
        if line not in lines and any(is_number(cell(row, column.position)) for column in columns):
            raise InputError(f"line {line} has no date or is cut short. Complete it or remove it.")


def _without_footer(table: Table, notes: list[str]) -> Table:
    """Without dates, a footer is known by its words: "Total" where the rows have a number."""
    first = table.columns[0]
    numbered = is_number(cell(table.rows[0], first.position))
    end = len(table.rows)
    while numbered and end > 1 and re.search(r"[^\W\d_]{4}", cell(table.rows[end - 1], first.position)):
        end -= 1
    notes += left_out(table.lines[end:], "below the table")
    return table.keeping(range(end))


def _numbers(table: Table, column: Column, options: ReadOptions, notes: list[str]) -> _Values:
    cells = table.cells(column)
    values = plain_values(cells) if options.decimal != "," else None
    if values is None:
        neighbours = (
            text
            for other in table.columns
            if other is not column and other.position not in table.dated and other.role is not Role.DATE
            for text in table.cells(other)[:200]
        )
        decimal = options.decimal or decimal_mark(cells, neighbours, table.grid.separator)
        values = parse_numbers(cells, table.lines, decimal, notes)
        if decimal == "," and not options.decimal:
            notes.append("Numbers were read with a decimal comma.")
    return np.array(values, dtype=np.float64)


def _present(table: Table, values: _Values, name: str, notes: list[str]) -> NDArray[np.intp]:
    missing = np.isnan(values)
    if missing.all():
        raise InputError(f"the column {quoted(name)} has no numbers in it. Choose another with --column.")
    notes += left_out(
        [table.lines[row] for row in np.flatnonzero(missing)], f"with no number in {quoted(name)}"
    )
    coded = np.isin(values, _MISSING_CODES)
    real = values[~missing & ~coded]
    if coded.any() and len(real) >= 5 and real.min() > values[coded].max() / 3:
        lines = [table.lines[row] for row in np.flatnonzero(coded)]
        notes += left_out(lines, f"with {values[coded][0]:g}, a code for a missing value")
        missing |= coded
    return np.flatnonzero(~missing)


def _oldest_first(days: Days, table: Table, notes: list[str]) -> NDArray[np.intp]:
    """The rows by date. Rows of one date stay in the order of the file."""
    if not in_order(days):
        steps = np.sign(np.diff(days).astype(np.int64))
        against = steps == (1 if steps.sum() < 0 else -1)
        notes.append(
            f"Sorted by date; line {table.lines[int(against.argmax()) + 1]} is the first out of order."
        )
    return np.argsort(days, kind="stable")


def _one_row_a_day(
    rows: NDArray[np.intp], days: Days, values: _Values, table: Table, dates: Column, notes: list[str]
) -> NDArray[np.intp]:
    repeats = np.flatnonzero(days[rows][1:] == days[rows][:-1]) + 1
    earlier, later = values[rows[repeats - 1]], values[rows[repeats]]
    differs = ((earlier != later) & ~(np.isnan(earlier) & np.isnan(later))).any(axis=1)
    if differs.any():
        first, second = rows[repeats[differs][0] - 1], rows[repeats[differs][0]]
        lines = f"lines {table.lines[first]} and {table.lines[second]}"
        if 3 * differs.sum() > len(rows) and _times(table.rows[first], dates) != _times(
            table.rows[second], dates
        ):
            raise InputError(
                f"it holds intraday rows: {lines} are different times on {days[first]}. "
                "Export daily closes instead."
            )
        raise InputError(f"{days[first]} has different values on {lines}. Keep one row for each date.")
    notes += left_out(
        sorted(table.lines[row] for row in rows[repeats]), "repeating an earlier date and value"
    )
    return np.delete(rows, repeats)


def _times(row: Sequence[str], dates: Column) -> list[str]:
    return [cell(row, dates.position), *(text for text in row if re.match(r"\s*\d\d?:\d\d", text))]
