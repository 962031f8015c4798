"""Figures and dates as a reader sees them. A missing figure is a dash, never NaN."""

import math
from datetime import date
from typing import Any

import pandas as pd

from riskometer.words import listed as listed, plural as plural

MISSING = "–"
MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_DECIMALS = 10
_VISIBLE = 0.1  # percentage points


def number(value: Any, decimals: int = 2) -> str:
    if pd.isna(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:z,.{decimals}f}".replace("-", "−")


def count(value: Any) -> str:
    return number(value, 0)


def expected(days: int, level: float) -> str:
    """The violations expected, rounded first as in a backtest's summary so that the two read the same."""
    return number(round(days * (1 - level), 9), 1)


def signed(value: Any, decimals: int = 2) -> str:
    text = number(value, decimals)
    return f"+{text}" if text != MISSING and round(value, decimals) > 0 else text


def significant(value: Any, digits: int = 3) -> str:
    if pd.isna(value) or not math.isfinite(value) or value == 0:
        return number(value, 0)
    if not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return number(value, max(digits - 1 - math.floor(math.log10(abs(value))), 0))


def decimals_for(typical: Any, unit: str = "") -> int:
    """The decimals for a column of figures of about this size: three digits, and cents for a percentage."""
    if pd.isna(typical) or not math.isfinite(typical) or typical == 0:
        return 2
    power = math.floor(math.log10(abs(typical)))
    if unit == "%" and power >= -1:
        return 2
    return min(max(2 - power, 0), _MOST_DECIMALS)


def amount(value: Any, unit: str, decimals: int = 2) -> str:
    """A figure with its unit, for a sentence."""
    text = number(value, decimals)
    if text == MISSING or not unit:
        return text
    return f"{text}%" if unit == "%" else f"{text}\u00a0{unit}"


def share_lost(log_loss: float, side: str) -> float:
    """The percentage of a position that a log loss in percent takes."""
    sign = -1 if side == "long" else 1
    return sign * 100 * math.expm1(min(sign * log_loss / 100, 700))


def of_position(log_loss: Any, side: str) -> str:
    """Such as "47.5% of the position", or nothing where that reads the same as the log loss."""
    if pd.isna(log_loss) or math.isinf(log_loss) or abs(share_lost(log_loss, side) - log_loss) < _VISIBLE:
        return ""
    share = share_lost(log_loss, side)
    return f"{'over 99.9' if side == 'long' and share > 99.9 else number(share, 1)}% of the position"


def loss(value: Any, unit: str, side: str, decimals: int = 2) -> str:
    """A VaR or an ES for a sentence: "64.37% as a log loss (47.5% of the position)"."""
    if unit != "%" or pd.isna(value):
        return amount(value, unit, decimals)
    share = of_position(value, side)
    return f"{amount(value, unit, decimals)} as a log loss" + (f" ({share})" if share else "")


def lost(value: float, unit: str, side: str, decimals: int = 2) -> str:
    """What the position truly lost, for a sentence such as "Lost 47.47%"."""
    return amount(share_lost(value, side) if unit == "%" else value, unit, decimals)


def unit_name(unit: str) -> str:
    return unit or "series' own unit"


def p_value(p: Any) -> str:
    # Simulated p-values stop at 0.001, so nothing finer is claimed for any test.
    return MISSING if pd.isna(p) else "≤0.001" if p <= 0.001 else f"{p:.3f}"


def level(value: float) -> str:
    return f"{100 * value:.10g}%"


def day(value: Any) -> str:
    """A date in English whatever the locale, or the row number of undated data."""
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
    value = date.fromisoformat(value) if isinstance(value, str) else value
    return f"{_WEEKDAYS[value.weekday()][:3]}\u00a0{day(value)}"


def in_full(iso_day: str) -> str:
    value = date.fromisoformat(iso_day)
    return f"{_WEEKDAYS[value.weekday()]} {value.day}\u00a0{MONTHS[value.month - 1]} {value.year}"


def rank(share: float) -> int:
    """A share in whole percent, rounded down so that 100 means a record."""
    return math.floor(round(100 * share, 9))


def sort_key(value: float | None) -> str:
    """For a script to read as a number."""
    return "" if value is None else f"{value:.7g}".replace("inf", "Infinity")


def case(horizon: int, probability: float) -> str:
    return f"{horizon}-day {level(probability)}"
