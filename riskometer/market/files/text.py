"""Read a text file: `decode` finds its encoding, and `split_text` finds its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

from riskometer.errors import InputError
from riskometer.market.files.date_spellings import parse_date
from riskometer.market.files.grid import Grid, Row, check_size, sample_evenly
from riskometer.market.files.messages import left_out, quoted
from riskometer.market.files.numerals import is_number
from riskometer.market.files.words import count_known_words, role_of

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The commonest come first, because the first wins a tie.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1254", "gb18030", "cp932", "cp949", "cp950", "euc_jp"),
    *("cp1253", "cp1255", "cp1256", "iso8859_2", "koi8_r", "cp866", "cp850", "mac_roman"),
)
_CONTROL_CHARACTERS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
_NOT_TEXT = "it holds binary data, not a text table or a workbook. Save it again as CSV or .xlsx."

_SEPARATORS = (",", ";", "\t", "|")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # Excel's first line, such as sep=;
_WIDE_GAP = re.compile(r" {2,}|\t+")
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"')
_TEXT_AS_FORMULA = re.compile(r'="([^"\n]*)"')  # ="0123" stops a spreadsheet from reformatting a cell
_SAMPLED_CHARACTERS = 400  # of a line; its start is enough to show the separator
_WIDEST_FOOTER = 400  # cells; a sentence that is split at its spaces or commas has fewer


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text, with \\n between lines. Refuse binary data, web pages, XML and JSON."""
    if data.startswith((b"%PDF", b"SQLite format")):
        raise InputError(_NOT_TEXT)
    encoding = encoding or _unicode_encoding(data) or _guess_code_page(data, notes)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not valid {encoding} text. Correct it, or name the encoding with --encoding."
        ) from None
    # Joined files keep their byte-order marks, and a mark saved again as Western text becomes ï»¿.
    text = text.replace("\ufeff", "").removeprefix("ï»¿").rstrip("\x00\x1a")
    if any(character in text for character in _CONTROL_CHARACTERS):
        raise InputError(_NOT_TEXT)
    _check_not_markup(text[:2000].lstrip())
    return re.sub(r"\r{1,3}\n|\r", "\n", text) if "\r" in text else text


def _unicode_encoding(data: bytes) -> str | None:
    """Return the form of Unicode that the data is in, or None if it is in none."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # In UTF-16 every ASCII character has a zero byte, always on the same side.
    start = data[:4000].rstrip(b"\x00")
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 and min(even_zeros, odd_zeros) < len(start) / 20:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8" if _is_valid(data, "utf-8") else None


def _is_valid(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _guess_code_page(data: bytes, notes: list[str]) -> str:
    """Return the legacy encoding under which the most header words and month names appear.

    A price file has too few letters for statistics, so those are only the fallback. Digits are the same
    in every code page: a wrong choice can spoil a name or cause a refusal, but cannot change a figure.
    """
    if b"\x00" in data.rstrip(b"\x00"):
        raise InputError(_NOT_TEXT)
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(line for line in lines[:300] if len(line) < 2000)
    scores = {name: count_known_words(sample.decode(name)) for name in _CODE_PAGES if _is_valid(sample, name)}
    best = max(scores, key=lambda name: scores[name])
    # Four bytes in a row outside ASCII suggest another script, and not just a few accents.
    if not scores[best] and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=list(scores)).best()
        best = guess.encoding if guess else best
    notes.append(f"The text is not UTF-8 and was read as {best}; --encoding overrides that.")
    return best


def _check_not_markup(start: str) -> None:
    """Refuse a text that starts like a web page, XML or JSON."""
    if start.startswith("<") and "urn:schemas-microsoft-com:office" in start:
        raise InputError(
            "it is a spreadsheet saved as Excel 2003 XML or as a web page, which is not read. "
            "Open it and save it as .xlsx or CSV."
        )
    if re.match(r"<(?:!doctype|!--|\?xml|html|head|body|table|meta|script|div|h1|pre|title)\b", start, re.I):
        kind = "a web page or XML"
    elif re.match(r'\{\s*["}]|\[\s*[\[{\]]', start):
        kind = "JSON"
    else:
        return
    raise InputError(
        f"it is {kind}, not a table: it starts {quoted(start)}. A failed download often leaves this. "
        "Download it again, or open it and save the table as CSV."
    )


def split_text(text: str, notes: list[str]) -> Grid:
    """Return the cells of a text whose columns are set apart by a separator or by spaces."""
    check_size(rows=text.count("\n"), cells=max(map(text.count, _SEPARATORS)))
    lines = (_TEXT_AS_FORMULA.sub(r'"\1"', text) if '="' in text else text).split("\n")
    # A line that is not to be read is blanked, so that the others keep their numbers.
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0].strip(" "))
    if declared:
        lines[0] = ""
    ends_inside_quotes = len(lines) > 1 and lines[-1].count('"') % 2 == 1 and lines[-2].count('"') % 2 == 0
    if ends_inside_quotes:
        notes += left_out([len(lines)], "that is cut short")
        lines[-1] = ""
    lines = _unquote_whole_lines(lines)
    separator = declared[1] if declared and declared[1] != '"' else _find_separator(lines)
    if separator in ("", " "):
        check_size(cells=text.count(" "))
        rows = _split_on_spaces(lines) if separator else [[line.strip().strip('"')] for line in lines]
        line_numbers = list(range(1, len(rows) + 1))
    else:
        rows, line_numbers = _split_on_separator(lines, separator)
        if separator == "\t" and " " in text:
            rows = _mend_spaces_for_tabs(rows)
    # Later steps treat every row as if it were as wide as the widest.
    width = max(map(len, rows), default=0)
    check_size(columns=width, cells=len(rows) * (width - _WIDEST_FOOTER))
    return Grid(rows, line_numbers, separator, ends_mid_line=bool(lines[-1].strip()))


def _sample_lines(lines: Sequence[str]) -> list[str]:
    return [line[:_SAMPLED_CHARACTERS] for line in sample_evenly(list(filter(None, lines)), 20)]


def _unquote_whole_lines(lines: list[str]) -> list[str]:
    """Return the lines without the quotes that a spreadsheet puts around those that it could not split."""
    sample = _sample_lines(lines)
    if sum(bool(_QUOTED_LINE.fullmatch(line)) for line in sample) <= len(sample) / 2:
        return lines
    return [line[1:-1].replace('""', '"') if _QUOTED_LINE.fullmatch(line) else line for line in lines]


def _is_number_or_date(text: str) -> bool:
    return is_number(text) or parse_date(text) is not None


def _split_score(rows: Iterable[Sequence[str]]) -> int:
    """Return how well lines were split: the count of characters in cells that are numbers or dates.

    A line that stayed in one piece counts for nothing.
    """
    cells = (text.strip() for row in rows if len(row) > 1 for text in row)
    return sum(len(text) for text in cells if _is_number_or_date(text))


def _find_separator(lines: Sequence[str]) -> str:
    """Return the separator that splits the lines best, " " for spaces, or "" for a single column."""
    sample = _sample_lines(lines)
    if _is_single_column(lines, sample):
        return ""
    scores = {
        mark: _split_score(next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in sample)
        for mark in _SEPARATORS
    }
    best = max(scores, key=lambda mark: scores[mark])
    # Spaces also occur within cells, so they must win by far.
    return " " if _split_score(line.split() for line in sample) > 2 * scores[best] else best


def _is_single_column(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Return whether whole lines are numbers, so that a comma in them is a decimal or thousands mark."""
    data_lines = [line.strip() for line in sample if re.match(r"\W*\d", line)]
    if not data_lines or sum(map(is_number, data_lines)) < 0.9 * len(data_lines):
        return False
    start = next((index for index, line in enumerate(lines) if is_number(line.strip())), 0)
    rows = [re.split("[, ]", line.strip()) for line in lines[start : start + 20] if line.strip()]
    if all(len(row) == 1 for row in rows):
        return True
    # "1,25" is one number or two. A header tells which, and so does a first part that counts the rows.
    header = next((line for line in reversed(lines[:start]) if line.strip()), "")
    if header:
        return "," not in header
    row_numbers = [str(number) for number in range(len(rows) + 1)]
    return [row[0] for row in rows] not in (row_numbers[:-1], row_numbers[1:])


def _split_on_spaces(lines: Sequence[str]) -> list[Row]:
    """Return the lines split at wide gaps if that suffices, and otherwise at every space outside quotes.

    Wide gaps are preferred because a header or a date may have single spaces within it.
    """
    sample = _sample_lines(lines)
    wide_score = _split_score(_WIDE_GAP.split(line.strip()) for line in sample)
    if wide_score >= _split_score(line.split() for line in sample):
        rows = [[text.strip('"') for text in _WIDE_GAP.split(line.strip())] for line in lines]
        start = next((index for index, row in enumerate(rows) if _split_score([row])), 0)
        width = len(rows[start])
        if start == 0 or len(rows[start - 1]) >= width:
            return rows
        # The header has single spaces between its names, so its words tell how many columns there are.
        header = lines[start - 1].split()
        if len(header) == width and any(map(role_of, header)):
            rows[start - 1] = header
        has_narrow_gaps = width < len(header) == len(lines[start].split()) and role_of(header[0])
        if not has_narrow_gaps:
            return rows
    return [[text.strip('"') for text in re.findall(r'"[^"]*"|\S+', line)] for line in lines]


def _split_on_separator(lines: Sequence[str], separator: str) -> tuple[list[Row], list[int]]:
    """Return the rows by the rules of CSV, and the number of the line on which each starts."""
    unquoted = (line for line in sample_evenly(lines) if '"' not in line)
    check_size(columns=max((line.count(separator) + 1 for line in unquoted), default=0))
    text = "\n".join(lines)
    if '"' not in text and max(map(len, lines)) <= csv.field_size_limit():  # Then each line is one row.
        rows = list(
            csv.reader(lines if lines[-1] else lines[:-1], delimiter=separator, skipinitialspace=True)
        )
        return rows, list(range(1, len(rows) + 1))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    line_numbers = []
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _check_quote_is_closed(lines[line : reader.line_num], separator, line)
            rows.append(row)
            line_numbers.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"a cell that starts on line {line} is over {csv.field_size_limit():,} characters long. "
            "Look there for a quotation mark that is never closed."
        ) from None
    return rows, line_numbers


def _check_quote_is_closed(continuation: Sequence[str], separator: str, line: int) -> None:
    """Refuse a quoted cell that starts on `line` and runs on over lines that are rows of data."""
    for text in continuation:
        cells = text.replace('"', "").split(separator)
        # The line that closes the quote may go on with its row's numbers, but does not start with one.
        suspect_cells = cells[:1] if '"' in text else cells
        if len(cells) > 1 and any(_is_number_or_date(cell.strip()) for cell in suspect_cells):
            raise InputError(f"a quotation mark on line {line} is never closed. Close it or remove it.")


def _mend_spaces_for_tabs(rows: list[Row]) -> list[Row]:
    """Return the rows, split again where an editor left spaces between two numbers in place of a tab."""
    width = Counter(map(len, sample_evenly(rows))).most_common(1)[0][0]

    def mended(row: Row) -> Row:
        words = " ".join(row).split()
        if len(words) != width or words == row:
            return row
        if all(_is_number_or_date(text.strip()) for text in row if text.strip()):
            return row
        return words if all(map(_is_number_or_date, words)) else row

    return list(map(mended, rows))
