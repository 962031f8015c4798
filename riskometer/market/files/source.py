"""Open a file of any format, and choose the sheet and the table in it that hold the data."""

import stat
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.files.binary import is_parquet, is_workbook, read_parquet, read_sheets, unpack
from riskometer.market.files.date_column import with_numeric_dates
from riskometer.market.files.date_spellings import parse_date
from riskometer.market.files.grid import Grid, Row, cell, check_size, is_blank, sample_evenly
from riskometer.market.files.layout import FileTable, find_table
from riskometer.market.files.messages import pick, quoted, quoted_list
from riskometer.market.files.numerals import has_number, is_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.rows import fit_rows_to_header
from riskometer.market.files.text import decode, split_text

_LONGEST_COVER_SHEET = 20  # rows; an undated sheet that is no longer than this is taken for a cover or notes

FileCopies = Mapping[Path, bytes | str]  # each file's bytes, or why it cannot be read
_copies: ContextVar[FileCopies] = ContextVar("copies")


def copy_files(paths: Iterable[Path]) -> FileCopies:
    """Return all that a process on another machine needs to read these files."""
    copies: dict[Path, bytes | str] = {}
    for path in paths:
        try:
            copies[path] = _read_bytes(path)
        except InputError as error:
            copies[path] = str(error)
    return copies


@contextmanager
def reading_copies(copies: FileCopies) -> Iterator[None]:
    """Within the block, read these copies in place of their files."""
    token = _copies.set(copies)
    try:
        yield
    finally:
        _copies.reset(token)


def load_grids(path: Path | bytes, options: ReadOptions, notes: list[str]) -> dict[str, Grid]:
    """Return a file's cells by the name of the sheet. A format without sheets gives one grid, named ""."""
    data, sheet = unpack(path if isinstance(path, bytes) else _read_bytes(path), options.sheet, notes)
    if is_workbook(data):
        return read_sheets(data, sheet, notes)
    if is_parquet(data):
        return {"": read_parquet(data)}
    return {"": split_text(decode(data, options.encoding, notes), notes)}


def load_table(path: Path | bytes, options: ReadOptions, notes: list[str]) -> FileTable:
    """Return the table of data in a file, or in its bytes, with its columns named and its dates found."""
    grids = load_grids(path, options, notes)
    if list(grids) == [""]:
        # A file without sheets leaves --sheet free to choose among tables that stand one below another.
        return _table_in(grids[""], notes, options.sheet, "--sheet chooses another")
    if len(grids) == 1:
        (sheet,) = grids
    else:
        sheet = _sheet_with_data(grids)
        notes.append(f"Read the sheet {quoted(sheet)}; --sheet chooses another.")
    return _table_in(grids[sheet], notes)


def _read_bytes(path: Path) -> bytes:
    copy = _copies.get({}).get(path)
    if isinstance(copy, str):
        raise InputError(copy)
    if copy is not None:
        return copy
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


def _sheet_with_data(grids: dict[str, Grid]) -> str:
    """Return the name of the only sheet that holds a series. The others may be covers and notes."""
    tables = {}
    errors = []
    for name, grid in grids.items():
        try:
            tables[name] = _table_in(grid, [])
        except InputError as error:
            errors.append(f" In {quoted(name)}, {error}")
    if not tables:
        raise InputError("no visible sheet holds a table that can be read." + "".join(errors[:3]))
    names = [name for name, table in tables.items() if _holds_series(table)] or list(tables)
    return names[0] if len(names) == 1 else pick(names, None, "sheet")


def _holds_series(table: FileTable) -> bool:
    """Return whether a table has numbers for more than one date or, if it has no dates, is long."""
    if not table.date_positions:
        return len(table.rows) > _LONGEST_COVER_SHEET
    position = table.date_positions[0]
    rows = sample_evenly(table.rows, 200)
    dates = {cell(row, position) for row in rows if any(map(is_number, row[:position] + row[position + 1 :]))}
    return len(dates) > 1


def _table_in(
    grid: Grid,
    notes: list[str],
    wanted: str | int | None = None,
    remedy: str = "to read another, give it a sheet of its own",
) -> FileTable:
    """Return the grid's table. Of several, one below another, return the `wanted` one or else the first."""
    layout_notes: list[str] = []
    table = find_table(grid, layout_notes)
    parts = _split_into_tables(table)
    if len(parts) > 1:
        title = pick(list(parts), 1 if wanted is None else wanted, "table")
        layout_notes = [f"Read {quoted(title)} of the tables {quoted_list(list(parts))}; {remedy}."]
        table = find_table(parts[title], layout_notes)
    notes += layout_notes
    return with_numeric_dates(fit_rows_to_header(table, notes))


def _split_into_tables(table: FileTable) -> dict[str, Grid]:
    """Return a grid for each of the tables that stand one below another, by title or as "table 2"."""
    grid = table.grid
    later_titles = _later_tables(table)
    if not later_titles:
        return {"": grid}
    above = [row for row in grid.rows[: bisect_left(grid.lines, table.lines[0])] if not is_blank(row)]
    titles = {0: cell(above[-2], 0) if len(above) > 1 else "", **later_titles}
    starts = [bisect_left(grid.lines, line) for line in titles]
    parts: dict[str, Grid] = {}
    for title, start, end in zip(titles.values(), starts, [*starts[1:], None], strict=True):
        name = title if title and title not in parts else f"table {len(parts) + 1}"
        ends_mid_line = grid.ends_mid_line and not end
        parts[name] = Grid(grid.rows[start:end], grid.lines[start:end], grid.separator, ends_mid_line)
    return parts


def _later_tables(table: FileTable) -> dict[int, str]:
    """Return the title, or "", of each table after the first, by the line on which it starts.

    Under a new title or header, a new table goes over the same dates with other values, or has years where
    the first had months. Downloads that were joined together do neither, so they stay one table.
    """
    date_position = min(table.date_positions, default=0)
    if all(len(row) > date_position and row[date_position][:1].isdigit() for row in table.rows):
        return {}
    titles = {}
    row_by_date: dict[str, Row] = {}
    text_rows: list[int] = []  # the rows without numbers since the last row of data
    for index, row in enumerate(table.rows):
        date = cell(row, date_position)
        if not date[:1].isdigit() and not has_number(row):
            text_rows.append(index)
            continue
        if text_rows and row_by_date and _is_new_heading(table, text_rows):
            turns_to_years = date.isdecimal() and len(date) == 4 and len(next(iter(row_by_date))) > 4
            if turns_to_years or row_by_date.get(date, row) != row:
                first = text_rows[0]
                titles[table.lines[first]] = cell(table.rows[first], 0) if len(text_rows) > 1 else ""
        row_by_date.setdefault(date, row)
        text_rows = []
    return titles


def _is_new_heading(table: FileTable, text_rows: list[int]) -> bool:
    """Return whether these rows end in a header that has a title above it or differs from the table's."""
    header = [text.strip() for text in table.rows[text_rows[-1]]]
    if not any(header[1:]) or parse_date(header[0]):
        return False
    return len(text_rows) > 1 or header != [column.header for column in table.columns[: len(header)]]
