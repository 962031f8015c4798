"""Trading days and closing times, from exchange_calendars."""

import difflib
import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from riskometer.errors import InputError

# Closing auctions and delayed quotes keep a feed's last bar moving for a while after the bell.
CLOSE_MARGIN = timedelta(hours=1)

_DAY = timedelta(days=1)
_CODES_BY_COMMON_NAME = {
    "XETRA": "XETR",
    "DAX": "XETR",
    "FRANKFURT": "XETR",
    "LONDON": "XLON",
    "TOKYO": "XTKS",
}
_EARLIEST_YEAR = 1880  # before any daily series
_USUAL_FIRST_YEAR = 1990  # a calendar reaches back at least so far, so that few need building twice

# By code, the first and last day that a calendar was built for, and the calendar.
_calendars: dict[str, tuple[date, date, "TradingCalendar"]] = {}
_calendars_lock = threading.Lock()


class TradingCalendar:
    """One exchange's sessions from `known_from` to `known_until`.

    Before `known_from` no session is presumed, and stepping from day to day goes by weekdays. From
    `known_until` to `end`, each of the exchange's usual weekdays is presumed to be a session.
    """

    def __init__(self, exchange: Any, known_from: date, known_until: date, end: date) -> None:
        self.known_from = known_from
        self.known_until = known_until
        self._exchange = exchange
        presumed = self._weekdays(known_until + _DAY, end)
        closes = pd.DatetimeIndex([self._usual_close(day.date()) for day in presumed], tz=UTC)
        self._sessions = pd.DatetimeIndex(exchange.sessions, freq=None).append(presumed).as_unit("us")
        self._closes = pd.DatetimeIndex(exchange.closes).tz_convert(UTC).append(closes).as_unit("us")

    def _weekdays(self, start: date, end: date) -> pd.DatetimeIndex:
        """Return the days from `start` to `end` that fall in the exchange's working week."""
        days = pd.date_range(start, end)
        return days[np.is_busday(days.to_numpy("datetime64[D]"), weekmask=self._exchange.weekmask)]

    def longest_closure(self) -> int:
        """Return the most weekdays in a row that the exchange was shut in its last three known years."""
        weekdays = self._weekdays(self.known_until - 3 * 365 * _DAY, self.known_until)
        return int(np.diff(np.flatnonzero(weekdays.isin(self._sessions))).max()) - 1

    def sessions(self, start: date, end: date) -> pd.DatetimeIndex:
        """Return the sessions from `start` to `end`, both included."""
        first = self._sessions.searchsorted(pd.Timestamp(start))
        return self._sessions[first : self._sessions.searchsorted(pd.Timestamp(end), side="right")]

    def holidays(self, start: date, end: date) -> pd.DatetimeIndex:
        """Return the days from `start` to `end`, weekends aside, that are known to have no session."""
        days = pd.date_range(max(start, self.known_from), min(end, self.known_until))
        return days[(days.day_of_week < 5) & ~days.isin(self._sessions)]

    def last_finished(self, now: datetime) -> date:
        """Return the latest session whose close, plus the margin, has passed."""
        moment = now.astimezone(UTC) - CLOSE_MARGIN
        finished = self._closes.searchsorted(pd.Timestamp(moment), side="right")
        if finished:
            session: date = self._sessions[finished - 1].date()
            return session
        day = moment.date()  # It is before the calendar begins.
        while day.weekday() > 4 or self.close_time(day) > moment:
            day -= _DAY
        return day

    def next_session(self, day: date) -> date:
        """Return the first session after `day`."""
        following: date = (pd.Timestamp(day) + pd.offsets.BDay()).date()
        if following >= self.known_from:
            following = self._sessions[self._sessions.searchsorted(pd.Timestamp(day), side="right")].date()
        return following

    def close_time(self, day: date) -> datetime:
        """Return when `day` closed, in UTC. A day that is no session gets the exchange's usual hour."""
        if pd.Timestamp(day) not in self._sessions:
            return self._usual_close(day)
        close: datetime = self._closes[self._sessions.get_loc(pd.Timestamp(day))].to_pydatetime()
        return close

    def _usual_close(self, day: date) -> datetime:
        exchange = self._exchange
        day += exchange.close_offset * _DAY
        return datetime.combine(day, exchange.close_times[-1][1], exchange.tz).astimezone(UTC)


def check_calendar(code: str) -> None:
    """Raise InputError, with near matches, if the code names no exchange."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if code in names:
        return
    upper = code.strip().upper()
    near = difflib.get_close_matches(upper, names)
    if upper in _CODES_BY_COMMON_NAME:
        near = [_CODES_BY_COMMON_NAME[upper]]
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    raise InputError(
        f"Unknown calendar {code!r}.{hint} Use the exchange's ISO 10383 code, such as XNYS, XETR, XLON or "
        "XTKS, or 24/7 or 24/5."
    )


def trading_calendar(code: str, first: date, today: date) -> TradingCalendar:
    """Return the calendar from `first`, or as far back as it is known, to at least a year after `today`."""
    # Whole decades, so that instruments with different first dates share one build.
    decade = min(first.year, today.year - 1, _USUAL_FIRST_YEAR) // 10 * 10
    start = date(max(decade, _EARLIEST_YEAR), 1, 1)
    end = date(today.year + 1, 12, 31)
    with _calendars_lock:
        if code in _calendars:
            built_start, built_end, calendar = _calendars[code]
            if built_start <= start and end <= built_end:
                return calendar
            start, end = min(start, built_start), max(end, built_end)
        calendar = _build(code, start, end)
        _calendars[code] = start, end, calendar
        return calendar


def _build(code: str, start: date, end: date) -> TradingCalendar:
    """Return a new calendar, whose holidays are those that the library knows between `start` and `end`."""
    check_calendar(code)
    exchange = _exchange_class(code)
    known_until = end
    if exchange.bound_min() is not None:
        start = max(start, exchange.bound_min().date())
    if exchange.bound_max() is not None:
        known_until = min(end, exchange.bound_max().date())
    known_until = max(known_until, start + timedelta(days=366))
    # The library makes its holiday rules afresh at each use, so a subclass caches them.
    overrides = {"regular_holidays": functools.cached_property(exchange.regular_holidays.fget)}
    with _holidays_only_between(start, known_until):
        built = type(exchange.__name__, (exchange,), overrides)(start=start, end=known_until)
    return TradingCalendar(built, start, known_until, end)


def _exchange_class(code: str) -> Any:
    """Return the library's class for an exchange."""
    from exchange_calendars import calendar_utils

    # The public way to a calendar's class is to build it first, which doubles the cost.
    classes = getattr(calendar_utils, "_default_calendar_factories", {})
    return classes.get(calendar_utils.resolve_alias(code)) or type(calendar_utils.get_calendar(code))


@contextmanager
def _holidays_only_between(start: date, end: date) -> Iterator[None]:
    """Limit pandas' holidays to a span. Its default, 1970 to 2200, would take most of a build's time."""
    from pandas.tseries.holiday import AbstractHolidayCalendar as Holidays

    default_span = Holidays.start_date, Holidays.end_date
    Holidays.start_date, Holidays.end_date = pd.Timestamp(start), pd.Timestamp(end)
    try:
        yield
    finally:
        Holidays.start_date, Holidays.end_date = default_span
