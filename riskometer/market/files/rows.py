"""Mend, leave out or refuse the rows that do not line up with the rest of their table.

These are rows with too many or too few cells, dividends and splits listed between the prices, footers, a
last line that is cut short, and sentences in place of a table.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from riskometer.errors import InputError
from riskometer.market.files.grid import Row, cell, is_blank, sample_evenly
from riskometer.market.files.layout import FileColumn, FileTable
from riskometer.market.files.messages import at_lines, left_out, quoted
from riskometer.market.files.numerals import has_number, is_number, to_number
from riskometer.market.files.words import Role

# These two search a row whose cells are joined by \x00, which no cell can hold. They find the cells 4 and
# 742.83, which were surely one number, and the cells 4 and 742, which may have been.
_SPLIT_DECIMAL_NUMBER = re.compile(r"(?<![^\x00])[-+$€£]*[1-9]\d{0,2}(?:\x00\d{3})+\.\d+(?![^\x00])")
_SPLIT_WHOLE_NUMBER = re.compile(r"(?<![^\x00])\d{1,3}\x00\d{3}(?![^\x00,])")
_TWO_WORDS = re.compile(r"[^\W\d]{3}[: ]+[^\W\d]{2}")
_FOUR_LETTERS = re.compile(r"[^\W\d_]{4}")  # a word, since a mark such as "NaN" has only three
_DECIMALS = re.compile(r"[.,](\d*)\D*$")
_ACTION_WORDS = ("dividend", "dywidend", "split", "capital gain", "distribution")
_ACTION_WORD = re.compile("|".join(_ACTION_WORDS), re.IGNORECASE)
_ACTION_CELLS = 12  # An action is announced in a row's first cells, so a wide table is not searched whole.
_COMPARED_ROWS = 20  # The last row is compared with a month of rows, over which a price changes little.


def _usual_width(table: FileTable) -> int:
    """Return the commonest count of cells in a row, leaving aside rows of a single cell."""
    return Counter([len(row) for row in table.rows if len(row) > 1] or [1]).most_common(1)[0][0]


def fit_rows_to_header(table: FileTable, notes: list[str]) -> FileTable:
    """Return the table with rows that are wider than its header mended, and refuse those that cannot be.

    Such a row may have its numbers under the wrong names.
    """
    separator = table.grid.separator
    widest = max(map(len, table.rows))
    if not separator or widest == 1:
        return table
    width = table.header_width or _usual_width(table)
    if separator == " " and width > _usual_width(table):
        raise InputError(
            "its header has more words than its rows have cells, and only spaces separate them. "
            "Save it with commas or tabs between the columns."
        )
    if widest <= width:
        return table
    if separator != "," and min(map(len, sample_evenly(table.rows))) == widest and _has_valid_bars(table):
        notes.append(f"Every row has {widest} cells and the header {width}; the last were left out.")
        return table
    return _mend_wide_rows(table, width, notes)


def _mend_wide_rows(table: FileTable, width: int, notes: list[str]) -> FileTable:
    """Return the table with numbers joined that a thousands comma split. Refuse other data past `width`."""
    by_commas = table.grid.separator == ","
    # Many writers end every row with a separator, so blank cells up to this width are no sign of a split.
    padded_width = min(len(row) for row in table.rows if len(row) >= width)
    if by_commas and all(_join_split_numbers(row) != row for row in sample_evenly(table.rows)):
        padded_width = width
    rows = list(table.rows)
    mended = []
    for index, row in enumerate(table.rows):
        if len(row) <= width:
            continue
        overflows = not is_blank(row[width:])
        joined = _join_split_numbers(row) if by_commas and (overflows or len(row) > padded_width) else row
        if joined != row and len(joined) <= padded_width and is_blank(joined[width:]):
            rows[index] = joined
            mended.append(index)
        elif overflows and _may_have_shifted(row, width):
            raise InputError(
                f"line {table.lines[index]} has {len(row)} cells where {width} are expected, so its "
                "figures may be in the wrong columns. Put quotes around numbers that contain the separator, "
                "or give every column a header."
            )
    if not mended:
        return table
    lines = at_lines(table.lines_of(mended))
    notes.append(f"Joined numbers that an unquoted thousands comma had split: {lines}.")
    return replace(table, rows=rows, columns=table.columns[:width])


def _has_valid_bars(table: FileTable) -> bool:
    """Return whether opens and closes lie between the lows and highs, which shows that nothing shifted."""
    positions = {column.role: column.position for column in table.columns}
    roles = (Role.LOW, Role.OPEN, Role.CLOSE, Role.HIGH)
    sample = sample_evenly(table.rows)
    if not all(role in positions for role in roles) or not any(row[-1].strip() for row in sample):
        return False
    for row in sample:
        low, opening, close, high = (
            to_number(cell(row, positions[role]).replace(",", "."), ".") or 0.0 for role in roles
        )
        if not (0 < low <= opening <= high and low <= close <= high):
            return False
    return True


def _may_have_shifted(row: Row, width: int) -> bool:
    """Return whether a row that is too wide is data, and is not just followed by a remark in words."""
    is_footer = not has_number(row) or _TWO_WORDS.search(row[0])
    if is_footer:
        return False
    return any(map(str.isdigit, "".join(row[width:]))) or bool(_SPLIT_DECIMAL_NUMBER.search("\x00".join(row)))


def _join_split_numbers(row: Row) -> Row:
    """Return the row with cells like 4 and 742.83 joined, or as it is if a whole number may be split too."""
    original = "\x00".join(text.strip() for text in row)
    joined = _SPLIT_DECIMAL_NUMBER.sub(lambda match: match[0].replace("\x00", ","), original)
    return row if joined == original or _SPLIT_WHOLE_NUMBER.search(joined) else joined.split("\x00")


def check_short_rows(table: FileTable, values: Sequence[float], notes: list[str]) -> None:
    """Refuse a row that lacks cells and whose value is not within a factor of 2 of a neighbour's.

    A row may omit its last cells. If it omits an earlier one, its value belongs to another column.
    """
    if not table.grid.separator or len(set(map(len, table.rows))) == 1:
        return
    width = max(map(len, sample_evenly(table.rows))) if table.grid.separator == " " else _usual_width(table)
    short_rows = [index for index, row in enumerate(table.rows) if len(row) < width]
    for row in short_rows:
        neighbours = [abs(values[other]) for other in (row - 1, row + 1) if 0 <= other < len(values)]
        if not any(neighbour / 2 <= abs(values[row]) <= neighbour * 2 for neighbour in neighbours):
            raise InputError(
                f"line {table.lines[row]} has {len(table.rows[row])} cells where {width} are expected, and "
                "its value is far from those around it. Restore the missing cell or remove the row."
            )
    if short_rows:
        lines = at_lines(table.lines_of(short_rows))
        notes.append(f"Rows with fewer cells than the rest were taken to lack their last ones: {lines}.")


def find_action_rows(table: FileTable, column: FileColumn) -> list[int]:
    """Return the indices of the rows that announce a dividend or a split in place of a price."""
    rows = table.rows if len(table.columns) <= _ACTION_CELLS else [row[:_ACTION_CELLS] for row in table.rows]
    whole_text = " ".join(chain.from_iterable(rows)).lower()
    if not any(word in whole_text for word in _ACTION_WORDS):
        return []
    # A row with all the usual numbers is a price, even if a remark on it mentions a dividend.
    number_counts = [sum(is_number(text.strip()) for text in row[:_ACTION_CELLS]) for row in table.rows]
    usual_count = sorted(number_counts)[len(number_counts) // 2]
    return [
        index
        for index, row in enumerate(table.rows)
        if _ACTION_WORD.search(" ".join(row[:_ACTION_CELLS]))
        and (number_counts[index] < usual_count or _ACTION_WORD.search(cell(row, column.position)))
    ]


def without_footer(table: FileTable, notes: list[str]) -> FileTable:
    """Return an undated table without last rows that start with a word, where the first has a number."""
    end = len(table.rows)
    if is_number(cell(table.rows[0], 0)):
        while end > 1 and _FOUR_LETTERS.search(cell(table.rows[end - 1], 0)):
            end -= 1
    notes += left_out(table.lines[end:], "below the table")
    return table.take(range(end))


def without_truncated_row(table: FileTable, column: FileColumn, notes: list[str]) -> FileTable:
    """Return the table without its last row, if the file stops before that row's value or date is whole."""
    if not table.grid.ends_mid_line or len(table.rows) < 3 or table.lines[-1] != table.grid.lines[-1]:
        return table
    last_row = table.rows[-1]
    end = len(last_row) - 1
    if end > column.position and end not in table.date_positions:
        return table
    earlier_rows = table.rows[-_COMPARED_ROWS - 1 : -1]
    earlier_cells = [cell(row, end) for row in earlier_rows]
    if end in table.date_positions:
        # A short date tells something only if a good many before it all have one length.
        lengths = set(map(len, earlier_cells))
        cell_is_cut = (
            len(earlier_cells) >= 10 and len(lengths) == 1 and len(cell(last_row, end)) < min(lengths)
        )
    else:
        cell_is_cut = _is_truncated_number(cell(last_row, end), list(filter(is_number, earlier_cells)))
    if cell_is_cut or all(len(row) > len(last_row) for row in earlier_rows):
        notes += left_out(table.lines[-1:], "that looks cut short, with no line end after it")
        return table.take(range(len(table.rows) - 1))
    return table


def _count_decimals(text: str) -> int:
    match = _DECIMALS.search(text)
    return len(match[1]) if match else 0


def _is_truncated_number(text: str, earlier: Sequence[str]) -> bool:
    """Return whether a cell lacks digits, compared with the numbers before it in its column."""
    if len(earlier) < 2 or not any(map(str.isdigit, text)):
        return False
    decimals = set(map(_count_decimals, earlier))
    if len(earlier) >= 10 and len(decimals) == 1 and _count_decimals(text) < min(decimals):
        return True
    mark = "." if all(to_number(other, ".") is not None for other in earlier) else ","
    value = to_number(text, mark)
    if value is None:
        return any(other.startswith(text[:2]) for other in earlier) and len(text) < max(map(len, earlier))
    # Where trailing zeros are dropped, only a lost whole digit shows: a steady series falls to a tenth.
    values = [to_number(other, mark) or 0.0 for other in earlier]
    return mark not in text and 5 * value < min(values) and max(values) < 2 * min(values)


def check_not_prose(table: FileTable, column: FileColumn) -> None:
    """Refuse sentences that happen to hold numbers, such as an error message in place of a download."""
    if table.date_positions or column.role:
        return
    rows = [[text for text in map(str.strip, row) if text] for row in sample_evenly(table.rows)]
    cells = [text for row in rows for text in row]
    word_count = sum(len(re.findall(r"[^\W\d]{2,}", text)) for text in cells if not is_number(text))
    mostly_words = word_count > sum(map(is_number, cells))
    values = [to_number(text, ".") for text in table.cells(column) if is_number(text)]
    is_numbered_list = values == list(range(1, len(values) + 1))
    is_sentences = table.grid.separator == " " and (len(rows) == 1 or len(set(map(len, rows))) > 1)
    filled_rows = [row for row in table.grid.rows if not is_blank(row)]
    few_values_among_text = len(values) <= min(len(filled_rows) - len(values), 3)
    if (mostly_words and (is_numbered_list or is_sentences)) or few_values_among_text:
        raise InputError(
            f"it is text, not a table of prices: it starts {quoted(' '.join(filled_rows[0]).strip())}. "
            "A failed download often leaves this. Download it again."
        )
