"""Read a file of the dates on which a firm reports its earnings."""

import re
from datetime import date
from pathlib import Path

from riskometer.errors import InputError
from riskometer.market.earnings import earnings_dates
from riskometer.market.files.date_spellings import parse_date
from riskometer.market.files.dates import parse_dates, to_days
from riskometer.market.files.grid import cell, is_blank
from riskometer.market.files.messages import left_out, naming, quoted, quoted_list
from riskometer.market.files.options import INFER
from riskometer.market.files.source import load_grids
from riskometer.market.files.words import Role, fold, role_of

_FIRM_HEADERS = ("name", "id", "company", "firm")  # besides those of a ticker
# Vendors put the end of the fiscal period, or the day of their last update, beside the date of the report.
_OTHER_DATE = re.compile("fiscal|period|quarter(?!ly)|datadate|updated")
_REPORT_DATE = re.compile("earnings|report|announce|rdq")  # the last is Compustat's name
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")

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
        if rows and not any(parse_date(text) or re.search(r"\d{4}", text) for text in rows[min(rows)]):
            header = rows.pop(min(rows))
        rows = _rows_of(firm, header, rows, notes)
        if not rows:
            raise InputError("it holds no date. Write one on each line, like 2024-05-09.")
        column = _date_column(header, rows)
        lines = [line for line, row in rows.items() if cell(row, column)]
        notes += left_out(sorted(rows.keys() - lines), "without a date")
        cells = [cell(rows[line], column) for line in lines]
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


def _rows_of(firm: str, header: list[str], rows: _Rows, notes: list[str]) -> _Rows:
    """Return the firm's rows, which are all unless a column names several firms."""
    columns = [
        {line: cell(row, column).strip() for line, row in rows.items()}
        for column, name in enumerate(header)
        if role_of(name) is Role.SYMBOL or fold(name.strip()) in _FIRM_HEADERS
    ]
    for names in columns:
        if own := {line: rows[line] for line, name in names.items() if fold(name) == fold(firm)}:
            return own
    if all(len(set(names.values())) <= 1 for names in columns):
        if others := [name for names in columns for name in set(names.values()) if name]:
            notes.append(f"Its rows name {quoted(others[0])}. Check that this is the firm {quoted(firm)}.")
        return rows
    raise InputError(
        f"it has the dates of {quoted_list(sorted(set(columns[0].values())), 4)}, and none of them is "
        f"{quoted(firm)}. Give the dates of this firm alone."
    )


def _date_column(header: list[str], rows: _Rows) -> int:
    """Return the position of the one column that holds dates, or that is headed as those of the reports."""
    width = max(map(len, rows.values()))
    headings = {
        column: fold(cell(header, column))
        for column in range(width)
        if width == 1 or any(_is_date(cell(row, column)) for row in rows.values())
    }
    if not headings:
        raise InputError("no column holds dates. Write them like 2024-05-09.")
    columns = [column for column, heading in headings.items() if not _OTHER_DATE.search(heading)]
    if not columns:
        raise InputError(
            f"its dates are headed {quoted(header[min(headings)])}, and so are not those of the reports. "
            "Give the days on which the firm announced its results, headed 'earnings date'."
        )
    if len(columns) > 1:
        columns = [column for column in columns if _REPORT_DATE.search(headings[column])]
    if len(columns) != 1:
        raise InputError("several columns hold dates. Head that of the reports 'earnings date'.")
    return columns[0]


def _is_date(text: str) -> bool:
    return bool(parse_date(text) or _COMPACT_DATE.fullmatch(text))
