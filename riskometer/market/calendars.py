"""Trading days and closing times, from exchange_calendars."""

import difflib
import functools
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import Any

import pandas as pd

from riskometer.errors import InputError

# Closing auctions and delayed quotes keep a feed's last bar moving for a while after the bell.
CLOSE_MARGIN = timedelta(hours=1)

_DAY = timedelta(days=1)
_USUAL_NAMES = {"XETRA": "XETR", "DAX": "XETR", "FRANKFURT": "XETR", "LONDON": "XLON", "TOKYO": "XTKS"}
_built: dict[str, tuple[date, date, "TradingCalendar"]] = {}
_building = threading.Lock()


class TradingCalendar:
    """One exchange's sessions from `known_from` to `known_until`.

    Before `known_from` no session is presumed, and stepping from day to day goes by weekdays.
    """

    def __init__(self, exchange: Any, known_from: date, known_until: date) -> None:
        self.known_from = known_from
        self.known_until = known_until
        self._exchange = exchange
        self._sessions = pd.DatetimeIndex(exchange.sessions, freq=None).as_unit("us")
        self._closes = pd.DatetimeIndex(exchange.closes).as_unit("us")

    def sessions(self, start: date, end: date) -> pd.DatetimeIndex:
        """The sessions from `start` to `end`, both included."""
        first = self._sessions.searchsorted(pd.Timestamp(start))
        return self._sessions[first : self._sessions.searchsorted(pd.Timestamp(end), side="right")]

    def last_finished(self, now: datetime) -> date:
        """The latest session whose close, plus the margin, has passed."""
        moment = now.astimezone(UTC) - CLOSE_MARGIN
        if moment.date() > self.known_until:
            raise self._ended()
        finished = self._closes.searchsorted(pd.Timestamp(moment), side="right")
        day: date = self._sessions[finished - 1].date() if finished else moment.date()
        while not finished and (day.weekday() > 4 or self.close_time(day) > moment):
            day -= _DAY
        return day

    def next_session(self, day: date) -> date:
        """The first session after `day`."""
        following: date = (pd.Timestamp(day) + pd.offsets.BDay()).date()
        if following >= self.known_from:
            position = self._sessions.searchsorted(pd.Timestamp(day), side="right")
            if position == len(self._sessions):
                raise self._ended()
            following = self._sessions[position].date()
        return following

    def close_time(self, day: date) -> datetime:
        """When `day` closed, in UTC. A day that is no session gets the exchange's usual hour."""
        close: datetime
        if pd.Timestamp(day) in self._sessions:
            close = self._closes[self._sessions.get_loc(pd.Timestamp(day))].to_pydatetime()
        else:
            exchange = self._exchange
            close = datetime.combine(
                day + exchange.close_offset * _DAY, exchange.close_times[-1][1], exchange.tz
            )
        return close.astimezone(UTC)

    def _ended(self) -> InputError:
        return InputError(
            f"The holidays of calendar {self._exchange.name} are known only until {self.known_until}. "
            "Upgrade the exchange_calendars package, or remove `calendar` from the instrument."
        )


def check_calendar(code: str) -> None:
    """Refuse a code that names no exchange."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if code in names:
        return
    upper = code.strip().upper()
    near = [_USUAL_NAMES[upper]] if upper in _USUAL_NAMES else difflib.get_close_matches(upper, names)
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    raise InputError(
        f"Unknown calendar {code!r}.{hint} Use the exchange's ISO 10383 code, such as XNYS, XETR, XLON or "
        "XTKS, or 24/7 or 24/5."
    )


def trading_calendar(code: str, first: date, today: date) -> TradingCalendar:
    """The calendar from `first`, or as far back as it is known, to at least a year after `today`."""
    # Whole decades, so that instruments with different first dates share one build.
    decade = min(first.year, today.year - 1, 1990) // 10 * 10
    start, end = date(max(decade, 1880), 1, 1), date(today.year + 1, 12, 31)
    with _building:
        if code in _built:
            built_start, built_end, calendar = _built[code]
            if built_start <= start and end <= built_end:
                return calendar
            start, end = min(start, built_start), max(end, built_end)
        _built[code] = start, end, _build(code, start, end)
        return _built[code][2]


def _build(code: str, start: date, end: date) -> TradingCalendar:
    from exchange_calendars.calendar_utils import _default_calendar_factories, resolve_alias

    check_calendar(code)
    # The public way to a calendar's bounds is to build it first, which would double the cost.
    exchange = _default_calendar_factories[resolve_alias(code)]
    if exchange.bound_min() is not None:
        start = max(start, exchange.bound_min().date())
    if exchange.bound_max() is not None:
        end = min(end, exchange.bound_max().date())
    end = max(end, start + timedelta(days=366))
    # The library makes its holiday rules afresh at each use, and so works them out several times.
    kept = {"regular_holidays": functools.cached_property(exchange.regular_holidays.fget)}
    with _holidays_only_between(start, end):
        return TradingCalendar(type(exchange.__name__, (exchange,), kept)(start=start, end=end), start, end)


@contextmanager
def _holidays_only_between(start: date, end: date) -> Iterator[None]:
    """By default pandas works out every holiday from 1970 to 2200, which is most of a build's time."""
    from pandas.tseries.holiday import AbstractHolidayCalendar as Holidays

    usual = Holidays.start_date, Holidays.end_date
    Holidays.start_date, Holidays.end_date = pd.Timestamp(start), pd.Timestamp(end)
    try:
        yield
    finally:
        Holidays.start_date, Holidays.end_date = usual
