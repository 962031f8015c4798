"""Rows that do not line up with the rest: split numbers, missing cells, dividends, a cut-off end."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from riskometer.errors import InputError
from riskometer.market.files.grid import cell, spread
from riskometer.market.files.layout import Column, Row, Table
from riskometer.market.files.messages import at_lines, left_out, quoted
from riskometer.market.files.numerals import is_number, to_number
from riskometer.market.files.words import Role

_SPLIT_NUMBER = re.compile(r"(?<![^\x00])[-+$€£]*[1-9]\d{0,2}(?:\x00\d{3})+\.\d+(?![^\x00])")
_EVENT_WORDS = ("dividend", "dywidend", "split", "capital gain", "distribution")
_EVENT = re.compile("|".join(_EVENT_WORDS), re.IGNORECASE)
_WIDEST_EVENT = 12
_DECIMALS = re.compile(r"[.,](\d*)\D*$")


def _usual_width(table: Table) -> int:
    return Counter([len(row) for row in table.rows if len(row) > 1] or [1]).most_common(1)[0][0]


def _is_data(row: Row) -> bool:
    """Whether a row has a figure in it and does not start with prose, as a footer does."""
    return any(is_number(text.strip()) for text in row) and not re.search(
        r"[^\W\d]{3}[: ]+[^\W\d]{2}", row[0]
    )


def aligned(table: Table, notes: list[str]) -> Table:
    """The table with no row wider than its header: such a row has its figures under the wrong names."""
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
    if separator != "," and min(map(len, spread(table.rows))) == widest and _bars_hold(table):
        notes.append(f"Every row has {widest} cells and the header {width}; the last were left out.")
        return table
    # Many writers end every row with a separator.
    padded = min(len(row) for row in table.rows if len(row) >= width)
    if separator == "," and padded > width and all(_rejoined(row) != row for row in spread(table.rows)):
        padded = width
    rows, mended = list(table.rows), []
    for position, row in enumerate(rows):
        if len(row) <= width:
            continue
        spills = bool("".join(row[width:]).strip())
        joined = _rejoined(row) if separator == "," and (spills or len(row) > padded) else row
        if joined != row and len(joined) <= max(width, padded) and not "".join(joined[width:]).strip():
            rows[position] = joined
            mended.append(table.lines[position])
        elif spills and _is_data(row) and not _ends_in_remark(row, width):
            raise InputError(
                f"line {table.lines[position]} has {len(row)} cells where {width} are expected, so its "
                "figures may be in the wrong columns. Put quotes around numbers that contain the separator, "
                "or give every column a header."
            )
    if not mended:
        return table
    notes.append(f"Joined numbers that an unquoted thousands comma had split: {at_lines(mended)}.")
    return replace(table, rows=rows, columns=table.columns[:width])


def _bars_hold(table: Table) -> bool:
    """Whether opens and closes lie between the lows and highs, which shows that no column has shifted."""
    positions = {column.role: column.position for column in table.columns}
    roles = (Role.LOW, Role.OPEN, Role.CLOSE, Role.HIGH)
    if not all(role in positions for role in roles) or not any(row[-1].strip() for row in spread(table.rows)):
        return False
    for row in spread(table.rows):
        bar = [to_number(cell(row, positions[role]).replace(",", "."), ".") or 0.0 for role in roles]
        if not 0 < bar[0] == min(bar) or bar[-1] != max(bar):
            return False
    return True


def _ends_in_remark(row: Row, width: int) -> bool:
    """Whether the extra cells are words after the last figure, which shift nothing."""
    return not any(map(str.isdigit, "".join(row[width:]))) and not _SPLIT_NUMBER.search("\x00".join(row))


def _rejoined(row: Row) -> Row:
    """The row with 4 and 742.83 made one number again, unless whole numbers might be split as well."""
    text = "\x00".join(text.strip() for text in row)
    joined = _SPLIT_NUMBER.sub(lambda match: match[0].replace("\x00", ","), text)
    unsure = re.search(r"(?<![^\x00])\d{1,3}\x00\d{3}(?![^\x00,])", joined)
    return row if joined == text or unsure else joined.split("\x00")


def event_rows(table: Table, values: Column) -> list[int]:
    """The dividends and splits that some vendors list between the prices."""
    # An event is told in a row's first cells, so the rest of a wide table need not be searched.
    starts = [" ".join(row[:_WIDEST_EVENT]) for row in table.rows]
    text = " ".join(starts).lower()
    if not any(word in text for word in _EVENT_WORDS):
        return []
    figures = [sum(is_number(text.strip()) for text in row[:_WIDEST_EVENT]) for row in table.rows]
    usual = sorted(figures)[len(figures) // 2]
    return [
        position
        for position, row in enumerate(table.rows)
        if _EVENT.search(starts[position])
        and (figures[position] < usual or _EVENT.search(cell(row, values.position)))
    ]


def check_not_prose(table: Table, values: Column) -> None:
    """Refuse sentences that happen to hold numbers, as a message in place of a download does."""
    if table.dated or values.role:
        return
    rows = [[text for text in map(str.strip, row) if text] for row in spread(table.rows)]
    figures = sum(is_number(text) for row in rows for text in row)
    words = sum(len(re.findall(r"[^\W\d]{2,}", text)) for row in rows for text in row if not is_number(text))
    numbers = [to_number(text, ".") for text in table.cells(values) if is_number(text)]
    counts = numbers == list(range(1, len(numbers) + 1))
    sentences = table.grid.separator == " " and len(set(map(len, rows))) > 1
    text_lines = sum(any(map(str.strip, row)) for row in table.grid.rows) - len(numbers)
    if (words > figures and (counts or sentences)) or len(numbers) <= min(text_lines, 3):
        first = next(row for row in table.grid.rows if "".join(row).strip())
        raise InputError(
            f"it is text, not a table of prices: it starts {quoted(' '.join(first).strip())}. "
            "A failed download often leaves this. Download it again."
        )


def without_cut_end(table: Table, values: Column, notes: list[str]) -> Table:
    """The table without its last row, if the file stops in the middle of that row's value."""
    if not table.grid.ends_mid_line or len(table.rows) < 3 or table.lines[-1] != table.grid.lines[-1]:
        return table
    last = table.rows[-1]
    final = len(last) - 1
    if final > values.position and final not in table.dated:
        return table
    earlier = [text for row in table.rows[-21:-1] if is_number(text := cell(row, final))]
    lacks_cells = all(len(row) > len(last) for row in table.rows[-21:-1])
    if final in table.dated:
        lengths = {len(cell(row, final)) for row in table.rows[-21:-1]}
        cut = len(lengths) == 1 and len(cell(last, final)) < min(lengths) and len(table.rows) > 10
    else:
        cut = _looks_cut(cell(last, final), earlier)
    if lacks_cells or cut:
        notes += left_out(table.lines[-1:], "that looks cut short, with no line end after it")
        return table.keeping(range(len(table.rows) - 1))
    return table


def _looks_cut(text: str, earlier: Sequence[str]) -> bool:
    if len(earlier) < 2 or not any(map(str.isdigit, text)):
        return False
    decimals = [len(match[1]) if (match := _DECIMALS.search(other)) else 0 for other in (text, *earlier)]
    if len(earlier) >= 10 and len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]:
        return True
    # With trailing zeros dropped, only the loss of whole digits shows.
    mark = "." if all(to_number(other, ".") is not None for other in earlier) else ","
    sizes = [to_number(other, mark) or 0.0 for other in earlier]
    value = to_number(text, mark)
    if value is None:
        return any(other.startswith(text[:2]) for other in earlier) and len(text) < max(map(len, earlier))
    return mark not in text and 5 * value < min(sizes) and max(sizes) < 2 * min(sizes)


def check_short_rows(table: Table, values: Sequence[float], notes: list[str]) -> None:
    """A row may omit its last cells. If it omits an earlier one, its value belongs to another column."""
    if not table.grid.separator or len(set(map(len, table.rows))) == 1:
        return
    width = max(map(len, spread(table.rows))) if table.grid.separator == " " else _usual_width(table)
    short = [position for position, row in enumerate(table.rows) if len(row) < width]
    for row in short:
        around = [abs(values[other]) for other in (row - 1, row + 1) if 0 <= other < len(values)]
        if not any(size / 2 <= abs(values[row]) <= size * 2 for size in around):
            raise InputError(
                f"line {table.lines[row]} has {len(table.rows[row])} cells where {width} are expected, and "
                "its value is far from those around it. Restore the missing cell or remove the row."
            )
    if short:
        lines = at_lines([table.lines[row] for row in short])
        notes.append(f"Rows with fewer cells than the rest were taken to lack their last ones: {lines}.")
