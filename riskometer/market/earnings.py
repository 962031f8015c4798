"""The dates on which a firm reports its earnings, from a caller, a file or Yahoo."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.words import plural

_LEAST_USUAL_GAP = 21  # days; a firm reports monthly at the most
_FEWEST_TO_JUDGE = 5  # dates; among fewer, two may be close by chance
_FEWEST_MONTH_ENDS = 4  # dates; a firm may well report on 30 April, 31 July and 31 October


def earnings_dates(given: Any) -> tuple[date, ...]:
    """Return one firm's report dates in order, each once, or raise InputError.

    `given` is a date or several. A table or a Series of numbers, as yfinance gives, stands for its index.
    A time of day is dropped, so a timestamp counts on its date in its own time zone.
    """
    if isinstance(given, pd.DataFrame | pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        holds_dates = isinstance(given, pd.Series) and given.dtype.kind in "MO"
        given = given if holds_dates else given.index
    if isinstance(given, pd.DataFrame):
        raise InputError("The earnings dates are a table. Pass its column of dates: table['date'].")
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    dates = sorted({_as_date(day) for day in (given if is_many else [given])})
    if len(dates) >= _FEWEST_TO_JUDGE:
        gap = float(np.median(np.diff([day.toordinal() for day in dates])))
        if gap < _LEAST_USUAL_GAP:
            raise InputError(
                f"The {len(dates):,} earnings dates are typically {plural(round(gap), 'day')} apart, so they "
                "are not one firm's reports. Give the dates of this firm alone."
            )
    if len(dates) >= _FEWEST_MONTH_ENDS and pd.DatetimeIndex(dates).is_month_end.all():
        raise InputError(
            f"The {len(dates):,} earnings dates are all the last day of a month, so they are the ends of "
            "fiscal periods. Give the days on which the firm announced its results, which come weeks later."
        )
    return tuple(dates)


def _as_date(given: Any) -> date:
    # pandas would take "2020" for 1 January, and a number for nanoseconds.
    if isinstance(given, date | np.datetime64) or re.match(r"\d{4}-\d\d?-\d", str(given)):
        try:
            day = pd.to_datetime(given, format="ISO8601")
        except ValueError:
            day = pd.NaT
        if isinstance(day, pd.Timestamp):
            return date(day.year, day.month, day.day)
    raise InputError(f"The earnings date {given!r} is not a date. Write it as YYYY-MM-DD, like 2024-05-09.")
