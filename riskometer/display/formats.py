"""Write figures and dates for a reader. A missing figure is a dash, never NaN."""

import math
import re
import sys
from datetime import date
from typing import Any

import pandas as pd

MISSING = "–"
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# A column gets no more decimals than this, however small its figures, so that it still fits a page.
_MAX_DECIMALS = 10
# The exponential of anything much larger overflows a float.
_MAX_EXPONENT = 700
_RESERVED_ON_WINDOWS = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)\d", re.I)


def number(value: Any, decimals: int = 2) -> str:
    """Return a figure with thousands separators and a true minus sign: "−1,234.57"."""
    if pd.isna(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def count(value: Any) -> str:
    return number(value, 0)


def expected(days: int, level: float) -> str:
    """Return the number of violations expected, rounded first as in a backtest's summary so both agree."""
    return number(round(days * (1 - level), 9), 1)


def signed(value: Any, decimals: int = 2) -> str:
    """Return a change with its sign, unless it rounds to zero: "+0.25"."""
    text = number(value, decimals)
    return f"+{text}" if text != MISSING and round(value, decimals) > 0 else text


def significant(value: Any, digits: int = 3) -> str:
    """Return a figure to at least so many significant digits. Only extreme sizes get an exponent."""
    if pd.isna(value) or not math.isfinite(value) or value == 0:
        return number(value, 0)
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return number(value, max(digits - 1 - math.floor(math.log10(abs(value))), 0))


def four_digits(value: Any, unit: str = "") -> str:
    """Return an estimate to four significant digits with its unit, or "not finite" for one without limit."""
    if value == math.inf:
        return "not finite"
    return _with_unit(significant(value, 4), unit)


def decimals_for(typical: Any, unit: str = "") -> int:
    """Return the decimals that give figures of this size three digits. Percentages from 0.1 up get two."""
    if pd.isna(typical) or not math.isfinite(typical) or typical == 0:
        return 2
    power = math.floor(math.log10(abs(typical)))
    if unit == "%" and power >= -1:
        return 2
    return min(max(2 - power, 0), _MAX_DECIMALS)


def amount(value: Any, unit: str, decimals: int = 2) -> str:
    """Return a figure with its unit, for a sentence: "2.50%" or "1,200.00 USD"."""
    return _with_unit(number(value, decimals), unit)


def _with_unit(text: str, unit: str) -> str:
    if text == MISSING or not unit:
        return text
    return f"{text}%" if unit == "%" else f"{text}\u00a0{unit}"


def share_lost(log_loss: float, side: str) -> float:
    """Return the percentage of a long or short position that a log loss in percent takes."""
    sign = -1 if side == "long" else 1
    return sign * 100 * math.expm1(min(sign * log_loss / 100, _MAX_EXPONENT))


def of_position(log_loss: Any, side: str, least: float = 0.1) -> str:
    """Return "47.5% of the position" for a log loss of 64.37, or "" if they differ by under `least`."""
    if pd.isna(log_loss) or math.isinf(log_loss):
        return ""
    share = share_lost(log_loss, side)
    if abs(share - log_loss) < least:
        return ""
    if side == "long" and share > 99.9:  # A long position never loses quite all, so 100.0% would be wrong.
        return "over 99.9% of the position"
    return f"{number(share, 1)}% of the position"


def unit_name(unit: str) -> str:
    return unit or "series' own unit"


def p_value(p: Any) -> str:
    """Return a p-value to three decimals. Simulated ones stop at 0.001, so nothing finer is claimed."""
    if pd.isna(p):
        return MISSING
    return "≤0.001" if p <= 0.001 else f"{p:.3f}"


def level(value: float) -> str:
    """Return a level as a percentage with no needless digits: "97.5%"."""
    return f"{100 * value:.10g}%"


def day(value: Any) -> str:
    """Return a date in English whatever the locale, as "31 Dec 2018", or the row number of undated data."""
    if pd.isna(value):
        return MISSING
    if isinstance(value, str):
        try:
            value = date.fromisoformat(value)
        except ValueError:
            return str(value)
    if isinstance(value, date):
        return f"{value.day}\u00a0{MONTHS[value.month - 1][:3]}\u00a0{value.year}"
    return f"row\u00a0{int(value):,}"


def weekday(value: date | str) -> str:
    """Return a date with its weekday: "Mon 31 Dec 2018"."""
    value = date.fromisoformat(value) if isinstance(value, str) else value
    return f"{_WEEKDAYS[value.weekday()][:3]}\u00a0{day(value)}"


def in_full(iso_day: str) -> str:
    """Return a date with nothing shortened: "Monday 31 December 2018"."""
    value = date.fromisoformat(iso_day)
    return f"{_WEEKDAYS[value.weekday()]} {value.day}\u00a0{MONTHS[value.month - 1]} {value.year}"


def rank(share: float) -> int:
    """Return a share in whole percent, rounded down so that 100 means a record."""
    return math.floor(round(100 * share, 9))


def sort_key(value: float | None) -> str:
    """Return a figure in the form that JavaScript reads as a number, to sort a table by."""
    return "" if value is None else f"{value:.7g}".replace("inf", "Infinity")


def case(horizon: int, probability: float) -> str:
    """Return the name of a horizon and a level: "10-day 99%"."""
    return f"{horizon}-day {level(probability)}"


def file_stem(series_id: str) -> str:
    """Return the name, without a suffix, of the files that the site has for an instrument or a book."""
    # Windows can hold no file called CON.html. No id has a tilde, so the name clashes with no other.
    is_reserved = sys.platform == "win32" and _RESERVED_ON_WINDOWS.fullmatch(series_id)
    return f"{series_id}~" if is_reserved else series_id
