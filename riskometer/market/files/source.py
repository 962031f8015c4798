"""From a path to the table in it, be it text or a workbook."""

import stat
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.files.archives import unpack
from riskometer.market.files.date_column import with_dates
from riskometer.market.files.decoding import decode
from riskometer.market.files.grid import Grid, cell, check_size, spread
from riskometer.market.files.layout import Table, find_table, stacked_tables
from riskometer.market.files.messages import listed, pick, quoted
from riskometer.market.files.numerals import is_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.parquet import PARQUET, read_parquet
from riskometer.market.files.rows import aligned
from riskometer.market.files.text import split_text
from riskometer.market.files.workbook import is_workbook, read_sheets


def load_grids(path: Path, options: ReadOptions, notes: list[str]) -> dict[str, Grid]:
    """The cells of a file, by sheet."""
    data, wanted = unpack(_read_bytes(path), options.sheet, notes)
    if is_workbook(data):
        return read_sheets(data, wanted, notes)
    if data.startswith(PARQUET):
        return {"": read_parquet(data)}
    return {"": split_text(decode(data, options.encoding, notes), notes)}


def load_table(path: Path, options: ReadOptions, notes: list[str]) -> Table:
    """The one table in a file."""
    sheets = load_grids(path, options, notes)
    name = next(iter(sheets)) if len(sheets) == 1 else _sheet_with_data(sheets)
    if len(sheets) > 1:
        notes.append(f"Read the sheet {quoted(name)}; --sheet chooses another.")
    return _table(sheets[name], notes, None if name else options.sheet, "" if name else "--sheet")


def _read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            check_size(size=status.st_size)
            return path.read_bytes()
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
    raise InputError(f"it is {kind}. Give the path of a file.")


def _table(grid: Grid, notes: list[str], wanted: str | int | None = None, option: str = "") -> Table:
    found: list[str] = []
    table = find_table(grid, found)
    if len(parts := stacked_tables(table)) > 1:
        title = pick(list(parts), 1 if wanted is None else wanted, "table")
        remedy = f"{option} chooses another" if option else "to read another, give it a sheet of its own"
        found = [f"Read {quoted(title)} of the tables {listed(list(parts))}; {remedy}."]
        table = find_table(parts[title], found)
    notes += found
    return with_dates(aligned(table, notes))


def _holds_series(table: Table) -> bool:
    if not table.dated:
        return len(table.rows) > 20
    key = table.dated[0]
    rows = spread(table.rows, 200)
    return len({cell(row, key) for row in rows if any(map(is_number, row[:key] + row[key + 1 :]))}) > 1


def _sheet_with_data(sheets: dict[str, Grid]) -> str:
    """The only sheet with a series in it; the others may be covers and notes."""
    tables, faults = {}, []
    for name, grid in sheets.items():
        try:
            tables[name] = _table(grid, [])
        except InputError as error:
            faults.append(f" In {quoted(name)}, {error}")
    if not tables:
        raise InputError("no visible sheet holds a table that can be read." + "".join(faults[:3]))
    names = [name for name, table in tables.items() if _holds_series(table)] or list(tables)
    return names[0] if len(names) == 1 else pick(names, None, "sheet")
