"""Read many series at once: every column of a table, or the closes of every instrument."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.actions import adjusted
from riskometer.market.files.columns import by_instrument, price_column
from riskometer.market.files.companions import instrument_name
from riskometer.market.files.date_column import date_columns
from riskometer.market.files.grid import cell, check_size
from riskometer.market.files.layout import Column, Table, holds_numbers, is_absent
from riskometer.market.files.messages import naming, quoted
from riskometer.market.files.numerals import is_number
from riskometer.market.files.options import INFER, ReadOptions
from riskometer.market.files.reading import column_values, dated_rows, missing_codes, ordered, read_column
from riskometer.market.files.rows import without_cut_end
from riskometer.market.files.source import load_table
from riskometer.market.files.words import Role, action_shown


@dataclass(frozen=True)
class TableReading:
    """Columns of numbers under their names, indexed like a `Reading`, with NaN for an empty cell.

    `unread` gives the reason for each column that is left out.
    """

    values: pd.DataFrame
    unread: dict[str, str]
    notes: tuple[str, ...]


def read_table(path: str | Path, options: ReadOptions = INFER) -> TableReading:
    """Read every column of numbers, as written. A row of figures without a date is refused, not left out."""
    notes: list[str] = []
    with naming(path):
        return _columns(load_table(Path(path), options, notes), options, notes, every_row=True)


def read_instruments(path: str | Path, options: ReadOptions = INFER) -> TableReading:
    """Read the closes of instruments side by side or stacked, adjusted for the actions that they show."""
    notes: list[str] = []
    with naming(path):
        table = load_table(Path(path), options, notes)
        if not table.dated:
            raise InputError("it has no dates, so its instruments cannot be lined up. Add a column of dates.")
        read, unread = {}, {}
        for name, own, column in _instruments(table):
            remarks: list[str] = []
            try:
                if name in read:
                    raise InputError(f"two columns hold {quoted(name)}. Keep one of them.")
                column = column or price_column(own, own.columns, options, remarks)
                reading = read_column(own, column, name, options, remarks, title=name)
                read[name] = adjusted(reading.values, reading.actions)
            except InputError as error:
                read.pop(name, None)
                unread[name] = str(error)
            # Each instrument has its own holidays, so its empty cells are no news.
            notes += [f"{name}: {note}" for note in remarks if "with no number" not in note]
        if read or unread:
            _require_any(read, unread)
            check_size(cells=len(read) * len(set(table.cells(table.columns[table.dated[0]]))))
            return TableReading(pd.concat(read, axis=1, sort=True), unread, tuple(notes))
        wide = _columns(table, options, notes)
    return replace(
        wide, values=wide.values.mask(wide.values.apply(lambda one: missing_codes(one.to_numpy())))
    )


def _instruments(table: Table) -> Iterator[tuple[str, Table, Column | None]]:
    """Each instrument's rows and its close, unless the table is just a column for each beside the dates."""
    if stacked := by_instrument(table):
        check_size(columns=len(stacked))
        yield from ((name, own, None) for name, own in stacked.items())
        return
    numeric = [column for column in table.columns if holds_numbers(table, column)]
    for role in (Role.CLOSE, Role.LAST, Role.ADJUSTED):
        if len(closes := [column for column in numeric if column.role is role]) > 1:
            break
    else:
        closes = numeric if len(table.dated) > 1 else []
    plain = [column for column in numeric if column.role is None and not action_shown(column.header)]
    dates = date_columns(table)
    for column in dict.fromkeys(closes + plain if closes else []):
        yield instrument_name(column), replace(table, dated=(dates[column.position].position,)), column


def _require_any(read: dict[str, pd.Series], unread: dict[str, str]) -> None:
    if not read:
        raise InputError(next(iter(unread.values()), "no column holds numbers. Give a table of figures."))


def _columns(
    whole: Table, options: ReadOptions, notes: list[str], *, every_row: bool = False
) -> TableReading:
    others = [column for column in whole.columns if column.position not in whole.dated]
    numeric = [column for column in others if holds_numbers(whole, column)]
    if not numeric:
        raise InputError("no column holds numbers. Give a table of figures.")
    table, dates, days = dated_rows(without_cut_end(whole, numeric[-1], notes), numeric[0], options, notes)
    kept = set(table.lines)
    for row, line in zip(whole.rows, whole.lines, strict=True):
        if every_row and line not in kept and any(is_number(cell(row, c.position)) for c in numeric):
            raise InputError(f"line {line} has no date or is cut short. Complete it or remove it.")
    read, unread = {}, {}
    own_dates = date_columns(table) if dates else []
    for column in others:
        name = column.full_name
        try:
            if (
                dates
                and (own := own_dates[column.position]) != dates
                and table.cells(own) != table.cells(dates)
            ):
                raise InputError(
                    f"the column {quoted(name)} has dates of its own. Line the columns up by date."
                )
            values = column_values(table, column, options, notes)
            if not np.isnan(values).all() or (column.header and all(map(is_absent, table.cells(column)))):
                read[name] = values
            elif column.header:
                raise InputError(f"the column {quoted(name)} has no numbers in it.")
        except InputError as error:
            unread[name] = str(error)
    _require_any(read, unread)
    values = np.column_stack(list(read.values()))
    rows, index = ordered(table, dates, days, values, notes)
    return TableReading(pd.DataFrame(values[rows], index, list(read)), unread, tuple(dict.fromkeys(notes)))
