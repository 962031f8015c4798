"""From a path to the table in it, be it text or a workbook."""

import stat
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.files.date_column import with_dates
from riskometer.market.files.decoding import decode
from riskometer.market.files.grid import Grid, check_size
from riskometer.market.files.layout import Table, find_table
from riskometer.market.files.messages import listed, quoted
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.rows import aligned
from riskometer.market.files.text import split_text
from riskometer.market.files.workbook import is_workbook, read_sheets


def load_grids(path: Path, options: ReadOptions, notes: list[str]) -> dict[str, Grid]:
    """The cells of a file, by sheet."""
    data = _read_bytes(path)
    if is_workbook(data):
        return read_sheets(data, options.sheet, notes)
    return {"": split_text(decode(data, options.encoding, notes), notes)}


def load_table(path: Path, options: ReadOptions, notes: list[str]) -> Table:
    """The one table in a file."""
    sheets = load_grids(path, options, notes)
    if len(sheets) == 1:
        return _table(next(iter(sheets.values())), notes)
    name = _sheet_with_data(sheets)
    notes.append(f"Read the sheet {quoted(name)}; --sheet chooses another.")
    return _table(sheets[name], notes)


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


def _table(grid: Grid, notes: list[str]) -> Table:
    return with_dates(aligned(find_table(grid, notes), notes))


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
    names = [name for name, table in tables.items() if len(table.rows) > (1 if table.dated else 20)] or list(
        tables
    )
    if len(names) > 1:
        raise InputError(f"several sheets hold data. Choose with --sheet: {listed(names)}.")
    return names[0]
