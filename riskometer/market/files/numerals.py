"""Numbers as they are written around the world, and which decimal mark a column uses."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache

from riskometer.errors import InputError
from riskometer.market.files.grid import StoredNumber
from riskometer.market.files.messages import quoted

_LONGEST = 80
_UNIT = (
    r"%|(?:US|[ACRS]|AU|CA|HK|NZ|NT|MX)?\$|[¢£¥\u20a0-\u20bf元円원]|zł|Kč|kr\.?|Fr\.|Rs\.?|Ft|руб\.?|GBp|"
    r"USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|RUB|TRY|TL|BRL|"
    r"MXN|ZAR|ILS|TWD|THB|IDR|MYR|AED|SAR|Pkt\.?|pts\.?"
)
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_UNIT})? ?(?P<inner>[-+(]?) ?(?P<within>{_UNIT})? ?"
    rf"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:e[-+]?\d+)?) ?(?P<after>{_UNIT})? ?(?P<end>[-)]?) ?"
    rf"(?P<outside>{_UNIT})?\**",
    re.IGNORECASE,
)
_FOOTNOTES = "⁰¹²³⁴⁵⁶⁷⁸⁹†‡"
_PUNCTUATION = str.maketrans(
    "−–—‐‑’‘`٫٬" + _FOOTNOTES, "-----'''.'" + "*" * len(_FOOTNOTES), "\u200b\u200e\u200f\ufeff"
)
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_PLAIN_COLUMN = re.compile(r"[-+0-9.eE\n]*")
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_THIRTY_SECONDS = re.compile(r"\d{2,3}['’-](?:[0-2]\d|3[01])[\d+¼½¾]?")


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands}' ])\d{{3}}(?:(?P=mark)\d{{3}})*"
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return re.compile(rf"(?:{western}{indian}|\d*)(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


@lru_cache(maxsize=1 << 16)
def _undress(text: str) -> tuple[str, str, str] | None:
    """The sign, digits and unit of something that looks like a number."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PUNCTUATION)).strip()
    match = _DRESSED.fullmatch(text.lstrip("'"))
    if not match:
        return None
    signs = match["sign"] + match["inner"] + match["end"]
    if signs not in ("", "+", "-", "()"):
        return None
    unit = match["before"] or match["within"] or match["after"] or match["outside"] or ""
    return ("-" if signs in ("-", "()") else ""), match["digits"], unit


def to_number(text: str, decimal: str) -> float | None:
    """A cell's value under one decimal mark, or None if it is not a finite number under that mark."""
    if len(text) > _LONGEST:
        return None
    if isinstance(text, StoredNumber) or (decimal == "." and _PLAIN.fullmatch(text)):
        value = float(text)
    elif (parts := _undress(text)) and _GRAMMAR[decimal].fullmatch(parts[1]):
        value = float(parts[0] + parts[1].translate(_TO_PYTHON[decimal]))
    else:
        return None
    return value if math.isfinite(value) else None


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def is_missing(text: str) -> bool:
    """Whether a cell makes no attempt at a number: blank, ".", "null", "holiday", "#DIV/0!"."""
    return text.startswith("#") or not any(map(str.isdigit, text))


def plain_values(cells: Sequence[str]) -> list[float] | None:
    """The quick way through a column in which every cell is plainly a number with a decimal point."""
    if not _PLAIN_COLUMN.fullmatch("\n".join(cells)):
        return None
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    proven = any("." in text and not _EITHER_MARK.fullmatch(text) for text in cells)
    return values if proven and math.isfinite(sum(values)) else None


def _votes(cells: Iterable[str]) -> tuple[int, int, list[str]]:
    """How many cells need a decimal point, how many a decimal comma, and those that read both ways."""
    points = commas = 0
    either = []
    for text in cells:
        point, comma = to_number(text, "."), to_number(text, ",")
        if point is not None and comma is not None:
            if point != comma:
                either.append(text)
        else:
            points += point is not None
            commas += comma is not None
    return points, commas, either


def decimal_mark(cells: Sequence[str], neighbours: Iterable[str], separator: str | None) -> str | None:
    """The decimal mark of a column, or None if "1.234" could be either.

    The column's own cells decide, then those of the other columns, then the separator.
    """
    points, commas, either = _votes(cells)
    if points or commas or not either:
        return "," if commas > points else "."
    points, commas, _ = _votes(neighbours)
    if bool(points) != bool(commas):
        return "," if commas else "."
    mark = "." if "." in either[0] else ","
    # 998 beside 1.002 suggests a thousands mark, whatever the separator suggests.
    hundreds = any(len(text) == 3 and text.isdigit() for text in cells)
    customary = (separator, mark) in ((",", "."), ("", "."), (" ", "."), (";", ","))
    return mark if customary and not hundreds else None


def check_not_fractions(cells: Sequence[str], lines: Sequence[int]) -> None:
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
    """A column's values, with NaN for missing cells. A cell that is neither is refused."""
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
    units: dict[str, int] = {}
    for text, line in zip(cells, lines, strict=True):
        if not _PLAIN.fullmatch(text) and (parts := _undress(text[:_LONGEST])) and parts[2]:
            units.setdefault(parts[2], line)
    if len(units) > 1:
        (first, first_line), (second, second_line) = list(units.items())[:2]
        raise InputError(
            f"line {first_line} is in {first} but line {second_line} is in {second}. "
            "Put the whole column in one unit."
        )
    if "%" in units:
        notes.append("Values carry a percent sign and are kept in percent: 1.5% reads as 1.5.")


def lenient_values(cells: Sequence[str], decimal: str | None, separator: str | None) -> list[float]:
    """A column's values, with NaN for whatever is not a number, for a column that must not cost a row."""
    if decimal != "," and (values := plain_values(cells)):
        return values
    decimal = decimal or decimal_mark(cells, (), separator) or "."
    return [math.nan if (value := to_number(text, decimal)) is None else value for text in cells]
