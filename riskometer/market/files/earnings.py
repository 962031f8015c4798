"""Read a file of the dates on which a firm reports its earnings."""

from datetime import date
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.earnings import earnings_dates
from riskometer.market.files.date_spellings import parse_date
from riskometer.market.files.dates import parse_dates, to_days
from riskometer.market.files.grid import cell, is_blank
from riskometer.market.files.messages import naming, quoted, quoted_list
from riskometer.market.files.options import INFER
from riskometer.market.files.source import load_grids
from riskometer.market.files.words import Role, fold, role_of

_FIRM_HEADERS = ("name", "id", "company", "firm")  # besides those of a ticker

_Rows = dict[int, list[str]]  # the cells by line


def read_earnings(path: Path, firm: str, date_order: str | None = None) -> tuple[tuple[date, ...], list[str]]:
    """Return the dates in a file with a report on each row, and notes on how it was read.

    A header is optional. If a column names several firms, the rows of `firm` are taken.
    """
    notes: list[str] = []
    with naming(path):
        grid, *other_sheets = load_grids(path, INFER, notes).values()
        if other_sheets:
            raise InputError("it has several sheets. Keep the earnings dates in a file of their own.")
        rows = {line: list(row) for line, row in zip(grid.lines, grid.rows, strict=True) if not is_blank(row)}
        header: list[str] = []
        if rows and not any(letter.isdigit() for text in rows[min(rows)] for letter in text):
            header = rows.pop(min(rows))
        rows = _rows_of(firm, header, rows)
        if not rows:
            raise InputError("it holds no date. Write one on each line, like 2024-05-09.")
        column = _date_column(header, rows)
        cells, lines = [cell(row, column) for row in rows.values()], list(rows)
        parsed = parse_dates(cells)
        for line, text, day in zip(lines, cells, parsed, strict=True):
            if day is None:
                raise InputError(
                    f"{quoted(text)} on line {line} is not a date. Correct it or remove the row."
                )
        # No row has a price, so a time of day moves none of them to another session.
        has_price = [False] * len(cells)
        days = to_days(list(filter(None, parsed)), cells, lines, date_order, notes, has_value=has_price)
        return earnings_dates(days), notes


def _rows_of(firm: str, header: list[str], rows: _Rows) -> _Rows:
    """Return the firm's rows, which are all unless a column names several firms."""
    columns = [
        {line: cell(row, column).strip() for line, row in rows.items()}
        for column, name in enumerate(header)
        if role_of(name) is Role.SYMBOL or fold(name.strip()) in _FIRM_HEADERS
    ]
    if all(len(set(names.values())) <= 1 for names in columns):
        return rows
    for names in columns:
        if own := {line: rows[line] for line, name in names.items() if fold(name) == fold(firm)}:
            return own
    raise InputError(
        f"it has the dates of {quoted_list(sorted(set(columns[0].values())), 4)}, and none of them is "
        f"{quoted(firm)}. Give the dates of this firm alone."
    )


def _date_column(header: list[str], rows: _Rows) -> int:
    """Return the position of the one column that holds dates, or that is headed as those of the reports."""
    first = rows[min(rows)]
    columns = [column for column, text in enumerate(first) if parse_date(text)]
    if len(columns) > 1:  # The other is often the end of the quarter, weeks before the report.
        words = ("earnings", "report", "announce")
        columns = [column for column in columns if any(word in fold(cell(header, column)) for word in words)]
        if len(columns) != 1:
            raise InputError("several columns hold dates. Head that of the reports 'earnings date'.")
    return columns[0] if columns else 0
