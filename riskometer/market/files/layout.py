"""Find the table in a grid: where its data starts, and what its columns are called."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest

from riskometer.errors import InputError
from riskometer.market.files.grid import Grid, cell, check_size, spread
from riskometer.market.files.messages import left_out, quoted
from riskometer.market.files.numerals import check_not_fractions, is_missing, is_number
from riskometer.market.files.stamps import parse_stamp
from riskometer.market.files.words import Role, fold, is_plain, is_remark, role_of, says_only_price

Row = list[str]
_DEEPEST_HEADER = 30
_ABSENT = frozenset(("", ".", "-", "--", "na", "n/a", "nan", "null", "none"))
_PRICE_ROLES = (Role.OPEN, Role.HIGH, Role.LOW, Role.ADJUSTED, Role.CLOSE, Role.LAST, Role.VALUE)


@dataclass(frozen=True)
class Column:
    """A column's position from 0, its header, and all that stands above it, such as a ticker.

    If other columns have the same header, `own_labels` are those that tell it from them.
    """

    position: int
    header: str
    labels: tuple[str, ...]
    own_labels: tuple[str, ...] | None = None

    @cached_property
    def role(self) -> Role | None:
        return role_of(self.header)

    @cached_property
    def words(self) -> list[str]:
        return re.findall(r"[^ ._:]+", self.header)

    @property
    def full_name(self) -> str:
        if self.own_labels is None:
            return self.name
        return f"{self.header} {next(iter(self.own_labels), f'(column {self.position + 1})')}"

    @property
    def name(self) -> str:
        return self.header or f"column {self.position + 1}"


@dataclass(frozen=True)
class Table:
    """The rows from the first data row on. `header_width` is 0 if there is no header."""

    grid: Grid
    rows: list[Row]
    lines: list[int]
    columns: list[Column]
    header_width: int
    dated: tuple[int, ...]  # the columns whose cells are spelled as dates

    def cells(self, column: Column) -> list[str]:
        position = column.position
        cells = [row[position] if position < len(row) else "" for row in self.rows]
        # A workbook's cells are trimmed already, and trimming would lose their type.
        return cells if self.grid.separator is None else list(map(str.strip, cells))

    def sample(self, column: Column) -> list[str]:
        return [cell(row, column.position) for row in spread(self.rows)]

    def keeping(self, kept: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in kept], lines=[self.lines[row] for row in kept])


def find_table(grid: Grid, notes: list[str]) -> Table:
    """The table in a grid, without blank rows, title rows or header."""
    filled = [position for position, row in enumerate(grid.rows) if "".join(row).strip()]
    if not filled:
        raise InputError("it is empty. Give a file with a column of prices.")
    rows, lines = [grid.rows[row] for row in filled], [grid.lines[row] for row in filled]
    if _runs_across(rows):
        rows = [list(column) for column in zip_longest(*rows, fillvalue="")]
        lines = list(range(1, len(rows) + 1))
        grid = replace(grid, rows=rows, lines=lines, ends_mid_line=False)
        notes.append("The dates run across the file, so its columns were read as lines.")
    dated, numeric = _kinds_of_column(rows)
    start = _first_data_row(rows, dated, numeric)
    if start is None:
        for text in rows[-1] if dated else []:
            check_not_fractions([text.strip()], lines[-1:])
        raise InputError(
            f"it has no rows of numbers; it starts {quoted(' '.join(rows[0]).strip())}. "
            "Give a file with a column of prices, or download this one again."
        )
    key = dated[0] if dated else None
    above = rows[max(0, start - _DEEPEST_HEADER) : start]
    main = _main_header(above, key, numeric)
    while main is not None and len(above) > main + 1 and _is_spoilt_data(above[-1], key, numeric):
        above, start = above[:-1], start - 1
    width = max(map(len, rows[start:]))
    if main is None:
        columns = [Column(position, "", ()) for position in range(width)]
        header_width, titles = 0, start
    else:
        if _lacks_row_names(above[main], rows[start], key):
            above = [["", *row] for row in above]
        columns = _told_apart(_columns(above, main, key, max(width, len(above[main]))), rows[start:])
        header_width, titles = len(above[main]), start - len(above) + main
    notes += left_out(lines[:titles], "above the table")
    notes += left_out(
        [
            lines[row]
            for row in range(titles + 1, start)
            if any(is_number(text.strip()) for text in rows[row])
        ],
        "between the header and the data",
    )
    return Table(grid, rows[start:], lines[start:], columns, header_width, dated)


def stacked_tables(table: Table) -> dict[str, Grid]:
    """The tables that stand one below another, by title.

    Under a new title or header, a new table goes over the same dates again, or counts years for months.
    Downloads that were joined together do neither, or agree where they overlap.
    """
    key, grid = min(table.dated, default=0), table.grid
    if all(len(row) > key and row[key][:1].isdigit() for row in table.rows):
        return {"": grid}
    headers = [column.header for column in table.columns]
    starts = {0: ""}
    seen: dict[str, Row] = {}
    words: list[int] = []
    for position, row in enumerate(table.rows):
        label = cell(row, key)
        if not label[:1].isdigit() and not any(is_number(text.strip()) for text in row):
            words.append(position)
            continue
        header = [text.strip() for text in table.rows[position - 1]] if words and seen else []
        if (
            any(header[1:])
            and not parse_stamp(header[0])
            and (len(words) > 1 or header != headers[: len(header)])
        ):
            years = label.isdecimal() and len(label) == 4 and len(next(iter(seen))) > 4
            if years or seen.get(label, row) != row:
                starts[table.lines[words[0]]] = cell(table.rows[words[0]], 0) if len(words) > 1 else ""
        seen.setdefault(label, row)
        words = []
    cuts = [bisect_left(grid.lines, line) for line in starts]
    above = [row for row in grid.rows[: bisect_left(grid.lines, table.lines[0])] if "".join(row).strip()]
    starts[0] = cell(above[-2], 0) if len(above) > 1 else ""
    parts: dict[str, Grid] = {}
    for title, first, end in zip(starts.values(), cuts, [*cuts[1:], None], strict=True):
        part = Grid(
            grid.rows[first:end], grid.lines[first:end], grid.separator, grid.ends_mid_line and not end
        )
        parts[title if title and title not in parts else f"table {len(parts) + 1}"] = part
    return parts


def _runs_across(rows: Sequence[Row]) -> bool:
    """Whether one row is all dates, and no other has many: a series in each row."""
    if max(map(len, rows[:_DEEPEST_HEADER])) < max(12, len(rows)):
        return False
    dates = [
        sum(not is_number(text) and parse_stamp(text) is not None for text in map(str.strip, row[-10:]))
        for row in rows[:_DEEPEST_HEADER]
    ]
    if sum(count >= 9 for count in dates) != 1 or any(parse_stamp(cell(row, 0)) for row in rows[1:][-5:]):
        return False
    check_size(cells=len(rows) * max(map(len, rows)))
    return True


def _kinds_of_column(rows: Sequence[Row]) -> tuple[tuple[int, ...], list[int]]:
    """The columns of dates, the fullest first, and the columns of numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    data_rows = 0
    for row in spread(rows, 60 if len(rows[-1]) < 200 else 10):
        cells = [text.strip() for text in row]
        figures = {position for position, text in enumerate(cells) if is_number(text)}
        days = [
            position for position, text in enumerate(cells) if position not in figures and parse_stamp(text)
        ]
        numbers.update(figures)
        dates.update(days if len(cells) > 1 else [])
        data_rows += bool(figures)
    dated = [position for position, count in dates.items() if count >= 0.3 * data_rows]
    if not dated:
        return (), sorted(position for position, count in numbers.items() if 2 * count > data_rows) or list(
            numbers
        )
    # A date in a title row does not make a column of dates.
    dated = [position for position in dated if dates[position] > numbers[position]]
    return tuple(sorted(dated, key=lambda position: (-dates[position], position))), sorted(
        set(numbers) - set(dated)
    )


def is_absent(text: str) -> bool:
    """Whether a cell is blank or a usual mark for no value, as opposed to a word."""
    return text[:1] == "#" or fold(text) in _ABSENT


def _is_data(row: Row, dated: Sequence[int], numeric: Sequence[int]) -> bool:
    if dated:
        return parse_stamp(cell(row, dated[0])) is not None or (
            len(dated) > 1
            and any(parse_stamp(cell(row, key)) and is_number(cell(row, key + 1)) for key in dated)
        )
    cells = [cell(row, position) for position in numeric]
    labelled = any(not is_number(text) and not is_absent(text) for text in cells)
    return any(map(is_number, cells)) and not labelled


def _is_header(row: Row) -> bool:
    """Whether a row names columns beyond doubt: known words and no figures."""
    cells = [text.strip() for text in row if text.strip()]
    named = any(role_of(text) in (Role.DATE, *_PRICE_ROLES) for text in cells)
    return len(cells) > 1 and named and not any(is_number(text) or parse_stamp(text) for text in cells)


def _first_data_row(rows: Sequence[Row], dated: Sequence[int], numeric: Sequence[int]) -> int | None:
    data = (position for position, row in enumerate(rows) if numeric and _is_data(row, dated, numeric))
    start = next(data, None)
    if start is None or any(map(_is_header, rows[max(0, start - 3) : start])):
        return start
    # A title can hold a date or a figure too. A header soon after it shows that it was a title.
    following = [position for _, position in zip(range(4), data, strict=False)]
    for before, after in zip([start, *following], following, strict=False):
        if any(map(_is_header, rows[before + 1 : after])):
            return after
    if not dated and start == 0 and [text.strip() for text in rows[0]] == ["", "0"]:
        return 1  # how pandas heads a series with no name
    return start


def _is_spoilt_data(row: Row, key: int | None, numeric: Sequence[int]) -> bool:
    """Whether a row under the header is data with a bad cell, to be judged like any other row."""
    if key is None:
        return any(_starts_as_figure(cell(row, position)) for position in numeric)
    date = cell(row, key)
    return (date[:1] in "#" or _starts_as_figure(date)) and any(is_number(cell(row, n)) for n in numeric)


def _starts_as_figure(text: str) -> bool:
    return text.lstrip("-")[:1].isdigit() and 2 * sum(map(str.isdigit, text)) >= len(text)


def _main_header(above: Sequence[Row], key: int | None, numeric: Sequence[int]) -> int | None:
    """Which of the rows above the data names the fields, as opposed to tickers, units or a title."""
    ranked = []
    for position, row in enumerate(above):
        labels = [text for column in numeric if (text := cell(row, column))]
        # Dates that are bare numbers are not known yet, and may be in any column of numbers.
        corners = [cell(row, key)] if key is not None else filter(is_plain, labels if len(row) > 1 else [])
        names_dates = Role.DATE in map(role_of, corners)
        if not labels or (all(map(is_number, labels)) and not names_dates):
            continue
        figures = sum(map(_starts_as_figure, labels))
        if key is None and position > 0 and 2 * figures > len(labels) and _starts_as_figure(labels[0]):
            continue
        # Above a lone column, a title cannot be told from a header except by being further away.
        fields = (len(row) > 1) * sum(
            role_of(text) in _PRICE_ROLES and says_only_price(text) for text in labels
        )
        heads_dates = names_dates and not any(map(parse_stamp, labels))
        # With nothing else to go by, a blank corner marks a header and the rows under it are remarks.
        corner = key is not None and not cell(row, key)
        naming = key is None or not is_remark(cell(row, key))
        nearness = -position if corner else position
        ranked.append((naming, fields, heads_dates, len(labels), corner, nearness, position))
    return max(ranked)[-1] if ranked else None


def _lacks_row_names(header: Row, first: Row, key: int | None) -> bool:
    """Whether the header skips the first column, as R writes tables."""
    while header and first and not header[-1].strip() and not first[-1].strip():
        header, first = header[:-1], first[:-1]
    if len(first) != len(header) + 1 or not first[-1].strip():
        return False
    if not key and len(header) > 1 and not any(map(role_of, header)):
        # A whole number in the second cell could be half of a number that a comma has split.
        return "." in first[1]
    if key == 0:
        return role_of(cell(header, 0)) in _PRICE_ROLES
    return key is not None and role_of(cell(header, key - 1)) is Role.DATE


def _filled_rightwards(row: Row, key: int | None, width: int) -> Row:
    """A merged cell is saved in the first of its columns only."""
    filled, last = [], ""
    for position in range(width):
        text = " ".join(cell(row, position).split())
        filled.append(text or last)
        if text and (position != key or role_of(text) is None):
            last = text
    return filled


def _columns(above: Sequence[Row], main: int, key: int | None, width: int) -> list[Column]:
    rows = [[" ".join(cell(row, position).split()) for position in range(width)] for row in above]
    naming = [
        position
        for position, row in enumerate(rows)
        if any(text and not is_number(text) for column, text in enumerate(row) if column != key)
    ]
    lowest = max([main, *naming])
    rows = [_filled_rightwards(row, key, width) if level < lowest else row for level, row in enumerate(rows)]
    if key is not None and role_of(rows[main][key]) is not Role.DATE:
        rows[main][key] = next(
            (row[key] for row in rows[main:] if role_of(row[key]) is Role.DATE), rows[main][key]
        )
    nearest_first = sorted(range(len(rows)), key=lambda level: (abs(level - main), -level))
    return [
        Column(
            position, rows[main][position], tuple(filter(None, (rows[n][position] for n in nearest_first)))
        )
        for position in range(width)
    ]


def _told_apart(columns: list[Column], rows: Sequence[Row]) -> list[Column]:
    """The columns with their own labels. An empty column is no reason to tell another from it."""
    sample = spread(rows)
    filled = [any(cell(row, column.position) for row in sample) for column in columns]
    headers = Counter(column.header for column in compress(columns, filled))
    labels = Counter((column.header, label) for column in columns for label in set(column.labels))
    return [
        replace(column, own_labels=tuple(one for one in column.labels if labels[column.header, one] == 1))
        if column.header and headers[column.header] > filled[column.position]
        else column
        for column in columns
    ]


def holds_numbers(table: Table, column: Column) -> bool:
    """Whether most of the cells that a column has anything in are numbers."""
    if column.position in table.dated:
        return False
    present = [text for text in table.sample(column) if not is_missing(text)]
    if len(present) < 3:
        present = list(spread([text for text in table.cells(column) if text and not is_missing(text)]))
    return bool(present) and 2 * sum(map(is_number, present)) >= len(present)
