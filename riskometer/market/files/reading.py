"""Read one series, with what stands beside it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.actions import stated_actions
from riskometer.market.files.columns import check_one_instrument, choose, names_field
from riskometer.market.files.companions import actions_beside, listed_actions, ranges_beside
from riskometer.market.files.date_column import date_column, read_days
from riskometer.market.files.dates import Days, in_order
from riskometer.market.files.grid import cell
from riskometer.market.files.layout import Column, Table
from riskometer.market.files.messages import at_lines, left_out, naming, quoted
from riskometer.market.files.numerals import (
    check_not_fractions,
    decimal_mark,
    is_number,
    parse_numbers,
    plain_values,
)
from riskometer.market.files.options import INFER, ReadOptions
from riskometer.market.files.rows import check_not_prose, check_short_rows, event_rows, without_cut_end
from riskometer.market.files.source import load_table
from riskometer.market.files.words import Role, fold

_Values = NDArray[np.float64]
# Taken for codes only where no other value comes near them.
_MISSING_CODES = (-99.99, -999, -999.99, -9999, -99999)
# CRSP's, among returns that are fractions.
_RETURN_CODES = (-44, -55, -66, -77, -88, -99)


@dataclass(frozen=True)
class Reading:
    """A series named "close", the column it came from, and notes on what was left out or inferred.

    The index is the dates, oldest first, or for a file without dates the row number from 1. `values` is the
    column as written, `actions` the splits and payouts that it does not reflect, and `ranges` whichever of
    open, high and low the file has, as quoted and NaN where bad. `splits` and `dividends` have every
    announcement, whether or not `values` reflects it.
    """

    values: pd.Series
    column: str
    notes: tuple[str, ...]
    actions: pd.DataFrame = field(default_factory=stated_actions)
    ranges: pd.DataFrame = field(default_factory=pd.DataFrame)
    splits: pd.Series = field(default_factory=lambda: stated_actions()["split"])
    dividends: pd.Series = field(default_factory=lambda: stated_actions()["payout"])


def read_series(
    path: str | Path, options: ReadOptions = INFER, *, repeated_dates: bool = False, adjusting: bool = False
) -> Reading:
    """Read the closes, or the one column of numbers, from a text file or a workbook.

    A date given twice with different values is refused, unless `repeated_dates` says that rows are events
    such as claims; then every row is kept. A column that `options` names has no actions, unless `adjusting`.
    """
    notes: list[str] = []
    with naming(path):
        table, column, name = choose(load_table(Path(path), options, notes), options, notes)
        as_written = not adjusting and names_field(column, options.column)
        title = None if as_written else Path(path).name
        return read_column(table, column, name, options, notes, title=title, repeated_dates=repeated_dates)


def read_column(
    table: Table,
    column: Column,
    name: str,
    options: ReadOptions,
    notes: list[str],
    *,
    title: str | None,
    repeated_dates: bool = False,
) -> Reading:
    """One column of a table. `title` may show that it is an index; without one, no actions are sought."""
    check_not_prose(table, column)
    whole, dates, all_days = dated_rows(without_cut_end(table, column, notes), column, options, notes)
    listed = {}
    if events := event_rows(whole, column):
        notes += left_out([whole.lines[row] for row in events], "listing a dividend or a split")
        if dates:
            listed = listed_actions(whole.keeping(events), dates, _date_index(all_days[events]))
        others = np.delete(np.arange(len(all_days)), events)
        whole, all_days = whole.keeping(others.tolist()), all_days[others]
    values = _unsigned(column_values(whole, column, options, notes), whole, column, notes)
    present = _present(whole, values, name, notes)
    table, values, days = whole.keeping(present.tolist()), values[present], all_days[present]
    check_short_rows(table, values.tolist(), notes)
    if not repeated_dates:
        check_one_instrument(table, dates, len(np.unique(days)) < len(days))
    rows, index = ordered(table, dates, days, None if repeated_dates else values[:, np.newaxis], notes)
    closes = pd.Series(values[rows], index, name="close")
    if not dates and column.role in (Role.CLOSE, Role.LAST, Role.ADJUSTED):
        notes.append("There are no dates, so the rows were taken to run from oldest to newest.")
    # A row without a close can still announce an action.
    whole, labels = (whole, _date_index(all_days)) if dates else (table, index)
    actions, ranges = stated_actions(), pd.DataFrame(index=index)
    splits, dividends = actions["split"], actions["payout"]
    if index.is_unique and (listed or len(table.columns) > 1 + bool(dates)):
        ranges = ranges_beside(whole, column, labels, closes, options.decimal)
        if title is not None:
            actions, splits, dividends = actions_beside(
                whole, column, labels, closes, options.decimal, title, listed, notes
            )
    return Reading(closes, name, tuple(notes), actions, ranges, splits, dividends)


def dated_rows(
    table: Table, column: Column, options: ReadOptions, notes: list[str]
) -> tuple[Table, Column | None, Days]:
    """The rows of data, their column of dates and their days. Without dates, the days only count rows."""
    if not table.dated:
        table = _without_footer(table, notes)
        return table, None, np.arange(len(table.rows)).astype("datetime64[D]")
    dates = date_column(table, column, notes)
    table, days = read_days(table, dates, column, options.date_order, notes)
    return table, dates, days


def ordered(
    table: Table, dates: Column | None, days: Days, values: _Values | None, notes: list[str]
) -> tuple[NDArray[np.intp], pd.Index]:
    """The rows to keep, oldest first, and their index. Without `values` to compare, a date may repeat."""
    if dates is None:
        return np.arange(len(days)), pd.RangeIndex(1, len(days) + 1, name="row")
    rows = _oldest_first(days, table, notes)
    if values is not None:
        rows = _one_row_a_day(rows, days, values, table, dates, notes)
    return rows, _date_index(days[rows])


def _date_index(days: Days) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name="date")


def _without_footer(table: Table, notes: list[str]) -> Table:
    """Without dates, a footer is known by its words: "Total" where the rows have a number."""
    first = table.columns[0]
    numbered = is_number(cell(table.rows[0], first.position))
    end = len(table.rows)
    while numbered and end > 1 and re.search(r"[^\W\d_]{4}", cell(table.rows[end - 1], first.position)):
        end -= 1
    notes += left_out(table.lines[end:], "below the table")
    return table.keeping(range(end))


def column_values(table: Table, column: Column, options: ReadOptions, notes: list[str]) -> _Values:
    cells = table.cells(column)
    values = plain_values(cells) if options.decimal != "," else None
    if values is None:
        if not options.decimal:
            check_not_fractions(cells, table.lines)
        first = table.keeping(range(min(200, len(cells))))
        neighbours = (
            text
            for other in table.columns
            if other is not column and other.position not in table.dated and other.role is not Role.DATE
            for text in first.cells(other)
        )
        decimal = options.decimal or decimal_mark(cells, neighbours, table.grid.separator)
        values = parse_numbers(cells, table.lines, decimal, notes)
        if decimal == "," and not options.decimal:
            notes.append("Numbers were read with a decimal comma.")
    return np.array(values, dtype=np.float64)


def _unsigned(values: _Values, table: Table, column: Column, notes: list[str]) -> _Values:
    """In CRSP's prices, a minus sign marks the midpoint of bid and ask, and 0 a missing price."""
    if fold(column.header) not in ("prc", "altprc"):
        return values
    midpoints = values < 0
    if midpoints.any():
        lines = at_lines([table.lines[row] for row in np.flatnonzero(midpoints)])
        notes.append(f"Dropped the minus sign with which CRSP marks a midpoint of bid and ask: {lines}.")
    return np.where(values == 0, np.nan, np.abs(values))


def missing_codes(values: _Values) -> NDArray[np.bool_]:
    """Where a vendor's code for a missing value stands."""
    coded, of_returns = np.isin(values, _MISSING_CODES), np.isin(values, _RETURN_CODES)
    real = values[~np.isnan(values) & ~coded & ~of_returns]
    if len(real) and real.min() >= -1 and np.median(np.abs(real)) < 0.2:
        return coded | of_returns
    real = values[~np.isnan(values) & ~coded]
    return coded & bool(coded.any() and len(real) >= 5 and real.min() > values[coded].max() / 3)


def _present(table: Table, values: _Values, name: str, notes: list[str]) -> NDArray[np.intp]:
    missing = np.isnan(values)
    if missing.all():
        raise InputError(f"the column {quoted(name)} has no numbers in it. Choose another with --column.")
    notes += left_out(
        [table.lines[row] for row in np.flatnonzero(missing)], f"with no number in {quoted(name)}"
    )
    coded = missing_codes(values)
    if coded.any():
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
