"""Parse numbers as they are written around the world, and find which decimal mark a column uses."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.files.grid import StoredNumber
from riskometer.market.files.messages import quoted
from riskometer.market.files.words import fold

_LONGEST_NUMBER = 80  # characters; a longer cell is not worth matching against the patterns
_UNIT = (
    r"%|(?:US|[ACRS]|AU|CA|HK|NZ|NT|MX)?\$|[¢£¥\u20a0-\u20bf元円원]|zł|Kč|kr\.?|Fr\.|Rs\.?|Ft|руб\.?|GBp|"
    r"USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|TL|BRL|"
    r"MXN|ZAR|ILS|TWD|THB|IDR|MYR|AED|SAR|Pkt\.?|pts\.?"
)
# Digits with a sign and a unit in any usual place: -$5, $-5, ($5), 5- and 5 EUR, with * for a footnote.
_NUMBER_WITH_UNIT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_UNIT})? ?(?P<inner>[-+(]?) ?(?P<within>{_UNIT})? ?"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:e[-+]?\d+)?) ?(?P<after>{_UNIT})? ?(?P<end>[-)]?) ?"
    rf"(?P<outside>{_UNIT})?\**",
    re.IGNORECASE,
)
_FOOTNOTES = "⁰¹²³⁴⁵⁶⁷⁸⁹†‡"
# Typographic dashes, apostrophes and footnote marks become plain ones, and invisible marks are dropped.
_TO_PLAIN_PUNCTUATION = str.maketrans(
    "−–—‐‑’‘`٫٬" + _FOOTNOTES, "-----'''.'" + "*" * len(_FOOTNOTES), "\u200b\u200e\u200f\ufeff"
)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PLAIN_COLUMN = re.compile(r"[-+0-9.eE\n]*")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")  # The point in 1.234 may mark thousands.
_THIRTY_SECONDS = re.compile(r"\d{2,3}['’-](?:[0-2]\d|3[01])[\d+¼½¾]?")

_MISSING_MARKS = frozenset(("", ".", "-", "--", "na", "n/a", "nan", "null", "none"))
_MISSING_CODES = (-99.99, -999, -999.99, -9999, -99999)  # numbers that vendors write for a missing value
_CRSP_RETURN_CODES = (-44, -55, -66, -77, -88, -99)  # CRSP's reasons for a missing return


def _digits_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of an unsigned number with these marks, such as 4,742.83 or 1,23,456.7.

    An apostrophe or a space may always separate the thousands.
    """
    western = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands}' ])\d{{3}}(?:(?P=mark)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"(?:{western}{indian}|\d*)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")


_DIGITS_PATTERNS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


@lru_cache(maxsize=1 << 16)
def _split_number(text: str) -> tuple[str, str, str] | None:
    """Return the sign ("-" or ""), digits and unit of a cell, or None if it is not shaped like a number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TO_PLAIN_PUNCTUATION)).strip()
    match = _NUMBER_WITH_UNIT.fullmatch(text.lstrip("'"))
    if not match:
        return None
    signs = match["sign"] + match["inner"] + match["end"]
    if signs not in ("", "+", "-", "()"):
        return None
    unit = match["before"] or match["within"] or match["after"] or match["outside"] or ""
    return ("-" if signs in ("-", "()") else ""), match["digits"], unit


def to_number(text: str, decimal: str) -> float | None:
    """Return a cell's value under the decimal mark "." or ",", or None if that gives no finite number."""
    if len(text) > _LONGEST_NUMBER:
        return None
    if isinstance(text, StoredNumber) or (decimal == "." and _PLAIN.fullmatch(text)):
        value = float(text)
    else:
        parts = _split_number(text)
        if parts is None:
            return None
        sign, digits, _ = parts
        if not _DIGITS_PATTERNS[decimal].fullmatch(digits):
            return None
        value = float(sign + digits.translate(_TO_PYTHON[decimal]))
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Return whether a cell is a number under either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def has_number(row: Iterable[str]) -> bool:
    """Return whether any of a row's cells, once trimmed, is a number."""
    return any(is_number(text.strip()) for text in row)


def is_missing(text: str) -> bool:
    """Return whether a cell has no digits or is a spreadsheet's error: "", "holiday" or "#DIV/0!"."""
    return text.startswith("#") or not any(map(str.isdigit, text))


def is_missing_mark(text: str) -> bool:
    """Return whether a cell is blank or a usual mark for no value, such as "n/a", and not just any word."""
    return text.startswith("#") or fold(text) in _MISSING_MARKS


def is_missing_code(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return, for each value of a column, whether it is a vendor's code for a missing one, such as -999."""
    is_code = np.isin(values, _MISSING_CODES)
    is_any_code = is_code | np.isin(values, _CRSP_RETURN_CODES)
    others = values[~np.isnan(values) & ~is_any_code]
    are_fractional_returns = len(others) and others.min() >= -1 and np.median(np.abs(others)) < 0.2
    if are_fractional_returns:
        return is_any_code
    # In a column of profits -999 may be real, so it is a code only if several others all stay far from it.
    others = values[~np.isnan(values) & ~is_code]
    if is_code.any() and len(others) >= 5 and others.min() > values[is_code].max() / 3:
        return is_code
    return np.zeros_like(is_code)


def parse_plain_numbers(cells: Sequence[str]) -> list[float] | None:
    """Return the values if all cells are plain numbers like -4742.83, or else None. This is the fast path."""
    if not _PLAIN_COLUMN.fullmatch("\n".join(cells)):
        return None
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    point_is_decimal = any("." in text and not _EITHER_MARK.fullmatch(text) for text in cells)
    return values if point_is_decimal and math.isfinite(sum(values)) else None


def _tally_marks(cells: Iterable[str]) -> tuple[int, int, list[str]]:
    """Return how many cells need a decimal point, how many need a comma, and those that read two ways."""
    points = commas = 0
    ambiguous = []
    for text in cells:
        with_point, with_comma = to_number(text, "."), to_number(text, ",")
        if with_point is None and with_comma is not None:
            commas += 1
        elif with_comma is None and with_point is not None:
            points += 1
        elif with_point != with_comma:
            ambiguous.append(text)
    return points, commas, ambiguous


def decimal_mark(cells: Sequence[str], neighbours: Iterable[str], separator: str | None) -> str | None:
    """Return a column's decimal mark, "." or ",", or None if nothing settles a cell such as "1.234".

    The column's `cells` decide, then the `neighbours`, which are cells of the other columns, and then the
    custom that goes with the file's separator.
    """
    points, commas, ambiguous = _tally_marks(cells)
    if points or commas or not ambiguous:
        return "," if commas > points else "."
    points, commas, _ = _tally_marks(neighbours)
    if bool(points) != bool(commas):
        return "," if commas else "."
    mark = "." if "." in ambiguous[0] else ","
    # 998 beside 1.002 suggests a thousands mark, whatever the separator suggests.
    has_hundreds = any(len(text) == 3 and text.isdigit() for text in cells)
    customary = (separator, mark) in ((",", "."), ("", "."), (" ", "."), (";", ","))
    return mark if customary and not has_hundreds else None


def check_not_32nds(cells: Sequence[str], lines: Sequence[int]) -> None:
    """Refuse bond prices in 32nds: 102'150 is 102 15/32, but is also how the Swiss write 102,150."""
    present = [(text, line) for text, line in zip(cells, lines, strict=True) if not is_missing(text)]
    if present and all(_THIRTY_SECONDS.fullmatch(text) for text, _ in present):
        raise InputError(
            f"prices such as {quoted(present[0][0])} on line {present[0][1]} look like points and 32nds, "
            "which vendors abbreviate in different ways. Export decimal prices, or give --decimal . if the "
            "mark separates thousands."
        )


def parse_numbers(
    cells: Sequence[str], lines: Sequence[int], decimal: str | None, notes: list[str]
) -> list[float]:
    """Return each cell's value, or NaN for a missing one. Refuse any other cell, and mixed units.

    `lines` has the cells' line numbers. If `decimal` is None, a cell whose value depends on it is refused.
    """
    values = []
    for text, line in zip(cells, lines, strict=True):
        value = to_number(text, decimal or ".")
        if decimal is None and value != to_number(text, ","):
            raise InputError(
                f"{quoted(text)} on line {line} could have a decimal mark or a thousands mark, and nothing "
                "else in the file settles it. Give the decimal mark with --decimal . or --decimal ,"
            )
        if value is None and not is_missing(text):
            raise _not_a_number(text, line, decimal or ".")
        values.append(math.nan if value is None else value)
    _check_units(cells, lines, notes)
    return values


def _not_a_number(text: str, line: int, decimal: str) -> InputError:
    if is_number(text):
        return InputError(
            f"{quoted(text)} on line {line} does not fit the decimal mark {decimal!r} in use for its column. "
            "Correct the cell, or give the right mark with --decimal."
        )
    return InputError(f"{quoted(text)} on line {line} is not a number. Correct the cell or empty it.")


def _check_units(cells: Sequence[str], lines: Sequence[int], notes: list[str]) -> None:
    """Refuse a column with two currencies or units, and note a percent sign."""
    units: dict[str, int] = {}
    for text, line in zip(cells, lines, strict=True):
        parts = None if _PLAIN.fullmatch(text) else _split_number(text[:_LONGEST_NUMBER])
        if parts and parts[2]:
            units.setdefault(parts[2], line)
    if len(units) > 1:
        (first, first_line), (second, second_line) = list(units.items())[:2]
        raise InputError(
            f"line {first_line} is in {first} but line {second_line} is in {second}. "
            "Put the whole column in one unit."
        )
    if "%" in units:
        notes.append("Values carry a percent sign and are kept in percent: 1.5% reads as 1.5.")


def parse_numbers_or_nan(cells: Sequence[str], decimal: str | None, separator: str | None) -> list[float]:
    """Return each cell's value, or NaN for whatever is not a number. Nothing is refused."""
    if decimal != "," and (values := parse_plain_numbers(cells)):
        return values
    decimal = decimal or decimal_mark(cells, (), separator) or "."
    return [math.nan if (value := to_number(text, decimal)) is None else value for text in cells]
