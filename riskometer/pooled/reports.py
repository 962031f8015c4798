"""Earnings dates, and how many sessions ahead they lay on each day, as they were known on that day."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats

REPORTS_AHEAD = 2  # dates that each day keeps; a quarter holds no more
_DAYS_AHEAD = 100  # calendar days, a little over a quarter; firms announce no date much sooner


@dataclass(frozen=True)
class EarningsDate:
    """A report's date, as forecasts knew it: those as of `known_from`, and up to the day before `withdrawn`.

    None stands for "all along" and for "never".
    """

    day: Any
    known_from: Any = None
    withdrawn: Any = None


def sessions_to_reports(dates: NDArray[np.datetime64], earnings: Iterable[Any]) -> Floats:
    """Return the sessions from each date to the next reports known on it, (days, REPORTS_AHEAD), or else NaN.

    `earnings` holds dates or `EarningsDate`s. A report on the day itself is 0 sessions away, and one on a day
    without trading lies halfway between two sessions.
    """
    reports = [each if isinstance(each, EarningsDate) else EarningsDate(each) for each in earnings]
    ahead = np.full((len(dates), REPORTS_AHEAD), np.datetime64("NaT", "D"))
    for report in sorted(reports, key=lambda each: _day(each.day)):
        day = _day(report.day)
        first, stop = day - _DAYS_AHEAD, day + 1
        if report.known_from is not None:
            first = max(first, _day(report.known_from))
        if report.withdrawn is not None:
            stop = min(stop, _day(report.withdrawn))
        rows = np.arange(*dates.searchsorted([first, stop]))
        rows = rows[np.isnat(ahead[rows, -1]) & ~(ahead[rows] == day).any(axis=1)]
        ahead[rows, np.isnat(ahead[rows]).argmax(axis=1)] = day
    known = ~np.isnat(ahead)
    today = dates[:, None]
    days = np.where(known, ahead, today)
    sessions = np.busday_count(today + 1, days + 1) + 0.5 * (~np.is_busday(days) & (days > today))
    return np.where(known, sessions, np.nan)


def _day(given: Any) -> np.datetime64:
    """Return the date that `given` has in its own time zone."""
    return np.datetime64(pd.Timestamp(given).date(), "D")
