"""An undated table as text, such as a broker's list of positions, for its caller to interpret."""

import math
from dataclasses import dataclass
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.files.grid import Grid
from riskometer.market.files.messages import left_out, listed, naming, quoted
from riskometer.market.files.numerals import decimal_mark, is_number, parse_numbers
from riskometer.market.files.options import INFER, ReadOptions
from riskometer.market.files.source import load_grids


@dataclass(frozen=True)
class Records:
    """Rows of trimmed cells with their line numbers, and the header above them, which may be blank.

    Every row is at least as wide as the header. A wider one has cells under no name, so they may have
    slipped. Totals and footers are among the rows.
    """

    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    lines: tuple[int, ...]
    notes: tuple[str, ...]
    separator: str | None = None
    decimal: str | None = None

    def numbers(self, column: int) -> tuple[list[float], dict[int, str]]:
        """A column's values, NaN where a cell has none, and by line why a cell with digits has none."""
        cells = [row[column] for row in self.rows]
        neighbours = (text for row in self.rows[:200] for text in row)
        decimal = self.decimal or decimal_mark(cells, neighbours, self.separator)
        values, faults = [], {}
        for text, line in zip(cells, self.lines, strict=True):
            try:
                values += parse_numbers([text], [line], decimal, [])
            except InputError as error:
                values.append(math.nan)
                faults[line] = str(error)
        return values, faults


def read_records(path: str | Path, options: ReadOptions = INFER) -> Records:
    """Read the header and the rows under it, from a text file or a workbook."""
    notes: list[str] = []
    with naming(path):
        grids = load_grids(Path(path), options, notes)
        filled = {name: grid for name, grid in grids.items() if any(map(_is_record, grid.rows))}
        if not filled:
            raise InputError(
                "it has no rows with a name and a number. Give a table with a row for each item."
            )
        name = max(filled, key=lambda name: sum(map(_is_record, filled[name].rows)))
        if len(filled) > 1:
            notes.append(f"Read the sheet {quoted(name)}, the longest of {listed(list(filled))}.")
        return _records(filled[name], options, notes)


def _is_record(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and any(is_number(text.strip()) for text in row)


def _records(grid: Grid, options: ReadOptions, notes: list[str]) -> Records:
    # A workbook's cells are trimmed already, and trimming would lose their type.
    trimmed = grid.rows if grid.separator is None else [list(map(str.strip, row)) for row in grid.rows]
    lines = [line for line, row in zip(grid.lines, trimmed, strict=True) if any(row)]
    rows = list(filter(any, trimmed))
    is_record = list(map(_is_record, rows))
    records = [position for position, found in enumerate(is_record) if found]
    # The header is the fullest row of words above most of the records. A title is shorter, or further up.
    headers = [
        (sum(map(bool, row)), is_record[position + 1], -position)
        for position, row in enumerate(rows[: records[len(records) // 2]])
        if not is_record[position] and sum(map(bool, row)) > 1
    ]
    top = -max(headers)[-1] if headers else records[0]
    header = rows[top] if headers else [""] * len(rows[top])
    start = top + bool(headers)
    notes += left_out(lines[:top], "above the table")
    width = len(header)
    body = [row if any(row[width:]) else (row + [""] * width)[:width] for row in rows[start:]]
    return Records(
        tuple(header),
        tuple(map(tuple, body)),
        tuple(lines[start:]),
        tuple(notes),
        grid.separator,
        options.decimal,
    )
