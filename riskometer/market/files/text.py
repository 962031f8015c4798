"""Text to a grid of cells: find the separator and split the lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from riskometer.errors import InputError
from riskometer.market.files.grid import Grid, check_size, spread
from riskometer.market.files.messages import left_out
from riskometer.market.files.numerals import is_number
from riskometer.market.files.stamps import parse_stamp
from riskometer.market.files.words import role_of

_SEPARATORS = (",", ";", "\t", "|")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_COLUMN_GAP = re.compile(r" {2,}|\t+")
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"')
_FORMULA_TEXT = re.compile(r'="([^"\n]*)"')
_LONGEST_SAMPLED = 400


def split_text(text: str, notes: list[str]) -> Grid:
    """The cells of a delimited or space-aligned text. Its separator is "" if it has a single column."""
    check_size(rows=text.count("\n"))
    check_size(cells=max(map(text.count, _SEPARATORS)))
    # Exporters write ="0123" to stop a spreadsheet from reformatting a cell.
    lines = (_FORMULA_TEXT.sub(r'"\1"', text) if '="' in text else text).split("\n")
    if declared := _DECLARED.fullmatch(lines[0].strip(" ")):
        lines[0] = ""
    cut_in_quotes = len(lines) > 1 and lines[-1].count('"') % 2 == 1 and lines[-2].count('"') % 2 == 0
    if cut_in_quotes:
        notes += left_out([len(lines)], "that is cut short")
        lines[-1] = ""
    lines = _unwrapped(lines)
    separator = declared[1] if declared and declared[1] != '"' else _separator(lines)
    if separator in ("", " "):
        check_size(cells=text.count(" "))
        rows = _split_on_spaces(lines) if separator else [[line.strip().strip('"')] for line in lines]
        numbers = list(range(1, len(rows) + 1))
    else:
        unquoted = (line for line in spread(lines) if '"' not in line)
        check_size(columns=max((line.count(separator) + 1 for line in unquoted), default=0))
        rows, numbers = _records(lines, separator)
        if separator == "\t" and " " in text:
            rows = _with_spaces_for_tabs(rows)
    width = max(map(len, rows), default=0)
    # One very wide row makes every row as costly. A footer's words are too few to matter.
    check_size(columns=width, cells=len(rows) * (width - _LONGEST_SAMPLED))
    return Grid(rows, numbers, separator, ends_mid_line=bool(lines[-1].strip()))


def _sample(lines: Sequence[str]) -> list[str]:
    return [line[:_LONGEST_SAMPLED] for line in spread(list(filter(None, lines)), 20)]


def _unwrapped(lines: list[str]) -> list[str]:
    """Take off the quotes that a spreadsheet puts around whole lines it could not split."""
    sample = _sample(lines)
    if 2 * sum(bool(_QUOTED_LINE.fullmatch(line)) for line in sample) <= len(sample):
        return lines
    return [line[1:-1].replace('""', '"') if _QUOTED_LINE.fullmatch(line) else line for line in lines]


def _is_figure(text: str) -> bool:
    return is_number(text) or parse_stamp(text) is not None


def _with_spaces_for_tabs(rows: list[list[str]]) -> list[list[str]]:
    """Mend rows in which an editor left spaces between two figures, where the others have a tab."""
    width = Counter(map(len, spread(rows))).most_common(1)[0][0]

    def mended(row: list[str]) -> list[str]:
        words = " ".join(row).split()
        if len(words) != width or words == row or all(_is_figure(t.strip()) for t in row if t.strip()):
            return row
        return words if all(map(_is_figure, words)) else row

    return list(map(mended, rows))


def _recognised(rows: Iterable[Sequence[str]]) -> int:
    """How many characters fall in cells that are dates or numbers, in rows that did split."""
    cells = (text.strip() for row in rows if len(row) > 1 for text in row)
    return sum(len(text) for text in cells if _is_figure(text))


def _separator(lines: Sequence[str]) -> str:
    sample = _sample(lines)
    if _single_column(lines, sample):
        return ""
    scores = {
        mark: _recognised(next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in sample)
        for mark in _SEPARATORS
    }
    best = max(scores, key=lambda mark: scores[mark])
    return " " if _recognised(line.split() for line in sample) > 2 * scores[best] else best


def _single_column(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether whole lines are numbers, so that a comma in them is a decimal or thousands mark."""
    figures = [line.strip() for line in sample if re.match(r"\W*\d", line)]
    if not figures or sum(map(is_number, figures)) < 0.9 * len(figures):
        return False
    start = next((row for row, line in enumerate(lines) if is_number(line.strip())), 0)
    header = next((line for line in reversed(lines[:start]) if line.strip()), "")
    pieces = [re.split("[, ]", line.strip()) for line in lines[start : start + 20] if line.strip()]
    if all(len(row) == 1 for row in pieces):
        return True
    if header:
        return "," not in header
    counted = [str(row) for row in range(len(pieces) + 1)]
    return [row[0] for row in pieces] not in (counted[:-1], counted[1:])


def _split_on_spaces(lines: Sequence[str]) -> list[list[str]]:
    """Split at wide gaps if they suffice, since headers and dates hold single spaces of their own."""
    sample = _sample(lines)
    wide = _recognised(_COLUMN_GAP.split(line.strip()) for line in sample)
    if wide >= _recognised(line.split() for line in sample):
        rows = [[text.strip('"') for text in _COLUMN_GAP.split(line.strip())] for line in lines]
        first = next((position for position, row in enumerate(rows) if _recognised([row])), 0)
        header = lines[first - 1].split() if first and len(rows[first - 1]) < len(rows[first]) else []
        # A header with single spaces says how many columns there are.
        if len(header) == len(rows[first]) and any(map(role_of, header)):
            rows[first - 1] = header
        if (
            len(header) <= len(rows[first])
            or len(header) != len(lines[first].split())
            or not role_of(header[0])
        ):
            return rows
    return [[text.strip('"') for text in re.findall(r'"[^"]*"|\S+', line)] for line in lines]


def _records(lines: Sequence[str], separator: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_no_rows_swallowed(lines[line : reader.line_num], separator, line)
            rows.append(row)
            numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"a cell that starts on line {line} is over {csv.field_size_limit():,} characters long. "
            "Look there for a quotation mark that is never closed."
        ) from None
    return rows, numbers


def _check_no_rows_swallowed(continuation: Sequence[str], separator: str, line: int) -> None:
    """A quoted cell may run over lines, but not over lines that are rows of data."""
    for text in continuation:
        cells = text.replace('"', "").split(separator)
        if '"' in text and not (_recognised([[cells[0], ""]]) and len(cells) > 1):
            continue
        if _recognised([cells]):
            raise InputError(f"a quotation mark on line {line} is never closed. Close it or remove it.")
