"""Find the table in a grid: where its data starts, which row is its header, and what its columns are called.

`find_table` works from the data upwards. It finds the columns of dates and of numbers, then the first row
that has them, and then the header among the rows above. In this module `date_position` is the position of
the fullest column of dates, or None, and `number_positions` are those of the columns of numbers.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice, pairwise, zip_longest

from riskometer.errors import InputError
from riskometer.market.files.date_spellings import parse_date
from riskometer.market.files.grid import Grid, Row, cell, check_size, sample_evenly
from riskometer.market.files.messages import left_out, quoted
from riskometer.market.files.numerals import (
    check_not_32nds,
    has_number,
    is_missing,
    is_missing_mark,
    is_number,
)
from riskometer.market.files.words import PRICE_ROLES, Role, is_remark, plain_role, role_of, says_only_price

_DEEPEST_HEADER = 30  # rows above the data that may belong to the header; those further up are titles
_FEWEST_DATES_ACROSS = 12  # columns; a narrower file is never taken to have its dates across the top


@dataclass(frozen=True)
class FileColumn:
    """A column of a file's table, at a position counted from 0.

    `header` is its cell in the main row of the header, such as "Close". `labels` are all the cells above its
    data, such as a ticker, starting from the main row. Where other columns have the same header,
    `distinct_labels` are the labels that none of them has. Otherwise it is None.
    """

    position: int
    header: str
    labels: tuple[str, ...]
    distinct_labels: tuple[str, ...] | None = None

    @cached_property
    def role(self) -> Role | None:
        return role_of(self.header)

    @cached_property
    def header_words(self) -> list[str]:
        return re.findall(r"[^ ._:]+", self.header)

    @property
    def name(self) -> str:
        """Return the header, or "column 3" if there is none."""
        return self.header or f"column {self.position + 1}"

    @property
    def full_name(self) -> str:
        """Return a name that tells this column from others with the same header, such as "Close AAPL"."""
        if self.distinct_labels is None:
            return self.name
        label = self.distinct_labels[0] if self.distinct_labels else f"(column {self.position + 1})"
        return f"{self.header} {label}"


@dataclass(frozen=True)
class FileTable:
    """The rows of a grid from its first row of data on, with their line numbers and their columns."""

    grid: Grid
    rows: list[Row]
    lines: list[int]
    columns: list[FileColumn]
    header_width: int  # the count of cells in the header, or 0 if there is none
    date_positions: tuple[int, ...]  # of the columns of dates, the fullest first; empty if there are none

    def cells(self, column: FileColumn) -> list[str]:
        """Return a column's trimmed cell in each row, or "" where the row is too short."""
        position = column.position
        cells = [row[position] if position < len(row) else "" for row in self.rows]
        # A workbook's cells are trimmed already, and trimming would make a StoredNumber a plain string.
        return cells if self.grid.separator is None else list(map(str.strip, cells))

    def sample(self, column: FileColumn) -> list[str]:
        """Return a column's cells in a few evenly spaced rows."""
        return [cell(row, column.position) for row in sample_evenly(self.rows)]

    def lines_of(self, rows: Iterable[int]) -> list[int]:
        """Return the line numbers of the rows with these indices."""
        return [self.lines[row] for row in rows]

    def take(self, rows: Sequence[int]) -> "FileTable":
        """Return the table with only the rows with these indices, in the order given."""
        return replace(self, rows=[self.rows[row] for row in rows], lines=self.lines_of(rows))

    def holds_dates(self, column: FileColumn) -> bool:
        return column.position in self.date_positions

    def holds_numbers(self, column: FileColumn) -> bool:
        """Return whether at least half of a column's cells with digits are numbers, and not dates."""
        if self.holds_dates(column):
            return False
        present: Sequence[str] = [text for text in self.sample(column) if not is_missing(text)]
        if len(present) < 3:  # The sample can miss a short series in a long table.
            present = sample_evenly([text for text in self.cells(column) if text and not is_missing(text)])
        return bool(present) and sum(map(is_number, present)) >= len(present) / 2


def find_table(grid: Grid, notes: list[str]) -> FileTable:
    """Return the table in a grid, without its blank rows, titles and header."""
    is_filled = list(map(str.strip, map("".join, grid.rows)))
    rows, lines = list(compress(grid.rows, is_filled)), list(compress(grid.lines, is_filled))
    if not rows:
        raise InputError("it is empty. Give a file with a column of prices.")
    if _dates_run_across(rows):
        check_size(cells=len(rows) * max(map(len, rows)))
        rows = [list(column) for column in zip_longest(*rows, fillvalue="")]
        lines = list(range(1, len(rows) + 1))
        grid = Grid(rows, lines, grid.separator)
        notes.append("The dates run across the file, so its columns were read as lines.")

    date_positions, number_positions = _date_and_number_positions(rows)
    date_position = date_positions[0] if date_positions else None
    start = _first_data_row(rows, date_positions, number_positions)
    if start is None:
        if date_positions:
            for text in rows[-1]:
                check_not_32nds([text.strip()], lines[-1:])
        raise InputError(
            f"it has no rows of numbers; it starts {quoted(' '.join(rows[0]).strip())}. "
            "Give a file with a column of prices, or download this one again."
        )

    top = max(0, start - _DEEPEST_HEADER)
    main = _main_header_row(rows[top:start], date_position, number_positions)
    if main is None:
        notes += left_out(lines[:start], "above the table")
        columns = [FileColumn(position, "", ()) for position in range(max(map(len, rows[start:])))]
        return FileTable(grid, rows[start:], lines[start:], columns, 0, date_positions)

    header_index = top + main
    while start > header_index + 1 and _is_damaged_data(rows[start - 1], date_position, number_positions):
        start -= 1
    notes += left_out(lines[:header_index], "above the table")
    skipped = [lines[index] for index in range(header_index + 1, start) if has_number(rows[index])]
    notes += left_out(skipped, "between the header and the data")
    above, data = rows[top:start], rows[start:]
    if _header_skips_first_column(above[main], data[0], date_position):
        above = [["", *row] for row in above]
    width = max(map(len, [above[main], *data]))
    columns = _with_distinct_labels(_labelled_columns(above, main, date_position, width), data)
    return FileTable(grid, data, lines[start:], columns, len(above[main]), date_positions)


def _dates_run_across(rows: Sequence[Row]) -> bool:
    """Return whether each series is a row: the file is wider than long, and just one row ends in dates."""
    top_rows = rows[:_DEEPEST_HEADER]
    if max(map(len, top_rows)) < max(_FEWEST_DATES_ACROSS, len(rows)):
        return False

    def ends_in_dates(row: Row) -> bool:
        last_ten = map(str.strip, row[-10:])
        return sum(not is_number(text) and parse_date(text) is not None for text in last_ten) >= 9

    dates_run_down = any(parse_date(cell(row, 0)) for row in rows[1:][-5:])
    return sum(map(ends_in_dates, top_rows)) == 1 and not dates_run_down


def _date_and_number_positions(rows: Sequence[Row]) -> tuple[tuple[int, ...], list[int]]:
    """Return the positions of the columns of dates, the fullest first, and of the columns of numbers."""
    date_counts: Counter[int] = Counter()
    number_counts: Counter[int] = Counter()
    data_rows = 0
    # Fewer rows are sampled from a very wide table, to keep it quick.
    for row in sample_evenly(rows, 60 if len(rows[-1]) < 200 else 10):
        has_numbers = False
        for position, text in enumerate(map(str.strip, row)):
            if is_number(text):
                number_counts[position] += 1
                has_numbers = True
            elif len(row) > 1 and parse_date(text):
                date_counts[position] += 1
        data_rows += has_numbers
    # A date in a title does not make a column of dates, but a series shorter than its neighbours does.
    dated = [position for position, count in date_counts.items() if count >= 0.3 * data_rows]
    if not dated:
        mostly_numbers = [position for position, count in number_counts.items() if count > data_rows / 2]
        return (), sorted(mostly_numbers or number_counts)
    dated = [position for position in dated if date_counts[position] > number_counts[position]]
    dated.sort(key=lambda position: (-date_counts[position], position))
    return tuple(dated), sorted(set(number_counts) - set(dated))


def _first_data_row(
    rows: Sequence[Row], date_positions: Sequence[int], number_positions: Sequence[int]
) -> int | None:
    """Return the index of the first row of data, or None if there is none."""
    if not number_positions:
        return None
    data_rows = (index for index, row in enumerate(rows) if _is_data(row, date_positions, number_positions))
    start = next(data_rows, None)
    if start is None or any(map(_is_clearly_header, rows[max(0, start - 3) : start])):
        return start
    # A title can hold a date or a number too. A header soon after it shows that it was a title.
    for before, after in pairwise([start, *islice(data_rows, 4)]):
        if any(map(_is_clearly_header, rows[before + 1 : after])):
            return after
    if not date_positions and start == 0 and [text.strip() for text in rows[0]] == ["", "0"]:
        return 1  # This is how pandas heads a series that has no name.
    return start


def _is_data(row: Row, date_positions: Sequence[int], number_positions: Sequence[int]) -> bool:
    """Return whether a row has a date or, in an undated table, numbers and no words where numbers belong."""
    if not date_positions:
        cells = [cell(row, position) for position in number_positions]
        return any(map(is_number, cells)) and all(is_number(text) or is_missing_mark(text) for text in cells)
    if parse_date(cell(row, date_positions[0])):
        return True
    # Of series that stand side by side, any may start first.
    return any(
        parse_date(cell(row, position)) and is_number(cell(row, position + 1))
        for position in date_positions[1:]
    )


def _is_clearly_header(row: Row) -> bool:
    """Return whether a row has a word for dates or prices among its cells, and no number or date."""
    cells = [text.strip() for text in row if text.strip()]
    has_known_word = any(role_of(text) in (Role.DATE, *PRICE_ROLES) for text in cells)
    return (
        len(cells) > 1 and has_known_word and not any(is_number(text) or parse_date(text) for text in cells)
    )


def _is_damaged_data(row: Row, date_position: int | None, number_positions: Sequence[int]) -> bool:
    """Return whether a row under the header is data with a bad cell, to be judged like any other row."""
    values = [cell(row, position) for position in number_positions]
    if date_position is None:
        return any(map(_is_mostly_digits, values))
    date = cell(row, date_position)
    return (date[:1] in ("", "#") or _is_mostly_digits(date)) and any(map(is_number, values))


def _is_mostly_digits(text: str) -> bool:
    """Return whether a cell starts with a digit, after any minus sign, and is at least half digits."""
    return text.lstrip("-")[:1].isdigit() and sum(map(str.isdigit, text)) >= len(text) / 2


def _main_header_row(
    above: Sequence[Row], date_position: int | None, number_positions: Sequence[int]
) -> int | None:
    """Return the index of the row above the data that names the fields, or None if no row could.

    The others hold tickers, units or a title.
    """
    ranks = {}
    for index, row in enumerate(above):
        if rank := _header_rank(row, index, date_position, number_positions):
            ranks[index] = rank
    return max(ranks, key=lambda index: ranks[index], default=None)


def _header_rank(
    row: Row, index: int, date_position: int | None, number_positions: Sequence[int]
) -> tuple[int, ...] | None:
    """Return the evidence that a row is the main header, the weightiest first, or None if it cannot be."""
    labels = [text for position in number_positions if (text := cell(row, position))]
    if not labels:
        return None
    if date_position is None:
        if (
            index > 0
            and _is_mostly_digits(labels[0])
            and sum(map(_is_mostly_digits, labels)) > len(labels) / 2
        ):
            return None
        # Dates that are bare numbers are not known yet, and may be in any column of numbers.
        names_dates = len(row) > 1 and Role.DATE in map(plain_role, labels)
        describes_series = blank_corner = False
    else:
        corner = cell(row, date_position)
        names_dates = role_of(corner) is Role.DATE
        describes_series = is_remark(corner)
        blank_corner = not corner
    if all(map(is_number, labels)) and not names_dates:
        return None
    # Above a lone column, a title cannot be told from a header except by being further away.
    price_words = 0
    if len(row) > 1:
        price_words = sum(role_of(text) in PRICE_ROLES and says_only_price(text) for text in labels)
    heads_dates = names_dates and not any(map(parse_date, labels))
    # With nothing else to go by, take the highest row with a blank corner, or else the row nearest the data.
    tie_break = -index if blank_corner else index
    return not describes_series, price_words, heads_dates, len(labels), blank_corner, tie_break


def _header_skips_first_column(header: Row, first_row: Row, date_position: int | None) -> bool:
    """Return whether the header has no cell above the first column, which is how R writes tables."""
    while header and first_row and not header[-1].strip() and not first_row[-1].strip():
        header, first_row = header[:-1], first_row[:-1]
    if len(first_row) != len(header) + 1 or not first_row[-1].strip():
        return False
    if date_position in (None, 0) and len(header) > 1 and not any(map(role_of, header)):
        # A whole number in the second cell could be half of a number that a comma has split.
        return "." in first_row[1]
    if date_position == 0:
        return role_of(cell(header, 0)) in PRICE_ROLES
    return date_position is not None and role_of(cell(header, date_position - 1)) is Role.DATE


def _labelled_columns(
    above: Sequence[Row], main: int, date_position: int | None, width: int
) -> list[FileColumn]:
    """Return `width` columns, with their headers from the row `above[main]` and labels from all the rows."""
    rows = [[" ".join(cell(row, position).split()) for position in range(width)] for row in above]
    rows_with_names = [
        index
        for index, row in enumerate(rows)
        if any(text and not is_number(text) for position, text in enumerate(row) if position != date_position)
    ]
    # Only a cell with a row of names below it can span several columns.
    for index in range(max([main, *rows_with_names])):
        rows[index] = _fill_merged_cells(rows[index], date_position)
    if date_position is not None:
        # yfinance writes "Date" in a lower row than the fields.
        date_headers = (row[date_position] for row in rows[main:] if role_of(row[date_position]) is Role.DATE)
        rows[main][date_position] = next(date_headers, rows[main][date_position])
    nearest_first = sorted(range(len(rows)), key=lambda index: (abs(index - main), -index))
    columns = []
    for position in range(width):
        labels = tuple(rows[index][position] for index in nearest_first if rows[index][position])
        columns.append(FileColumn(position, rows[main][position], labels))
    return columns


def _fill_merged_cells(row: Row, date_position: int | None) -> Row:
    """Return a row with its blanks filled from the left, since a merged cell is saved in its first column."""
    filled = []
    last_text = ""
    for position, text in enumerate(row):
        filled.append(text or last_text)
        if text and (position != date_position or role_of(text) is None):
            last_text = text
    return filled


def _with_distinct_labels(columns: list[FileColumn], rows: Sequence[Row]) -> list[FileColumn]:
    """Return the columns, with `distinct_labels` set where another column with data has the same header."""
    sample = sample_evenly(rows)
    has_data = [any(cell(row, column.position) for row in sample) for column in columns]
    header_counts = Counter(column.header for column in compress(columns, has_data))
    label_counts = Counter((column.header, label) for column in columns for label in set(column.labels))

    def distinguished(column: FileColumn) -> FileColumn:
        namesakes = header_counts[column.header] - int(has_data[column.position])
        if not column.header or not namesakes:
            return column
        distinct = tuple(label for label in column.labels if label_counts[column.header, label] == 1)
        return replace(column, distinct_labels=distinct)

    return list(map(distinguished, columns))
