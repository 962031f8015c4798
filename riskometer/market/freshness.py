"""Whether an instrument's closes are as recent as its sources usually have them. Nothing is fetched."""

import functools
import re
from datetime import UTC, date, datetime, time, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pandas.tseries import holiday

from riskometer.forecasting.frozen import LONG_RUN, is_frozen, repeat_counts
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.sources import Source

_DAY = timedelta(days=1)
_LONGEST_CLOSURE = 7  # weekdays in a row that may be holidays; China's New Year takes six
_EARLY_CLOSE = time(15)  # local; when an unknown exchange may have closed, as few do before it
_FIRST_CLOSE = time(4)  # UTC; the same where not even the time zone is known, as New Zealand closes then


class _Publication(NamedTuple):
    """When a source publishes its closes."""

    delay: int = 0  # the sessions that it is usually behind, at most
    holidays: Literal["", "US", "TARGET"] = ""  # on which it may have no close, whatever the calendar says


# By a pattern for the source. The first that matches counts.
_PUBLICATIONS = {
    # The Fed's exchange rates and the EIA's energy prices come once a week.
    r"fred:(DEX|DTWEX|DCOIL|DHHNG|DGASNYH|DGASUS|DHOIL|DDFUEL|DJFUEL|DPROPANE|DRGAS).*": _Publication(
        7, "US"
    ),
    r"fred:.*": _Publication(1, "US"),
    r"ecb:([A-Z]{3}|EXR[./].*)": _Publication(0, "TARGET"),
    r"treasury:.*": _Publication(1, "US"),
    r"ecb:.*": _Publication(1, "TARGET"),
    # A day's close is in the next day's bar, which is over only at midnight in London.
    r"yahoo:.*=X": _Publication(2),
    r"yahoo:.*=F": _Publication(0, "US"),
    r"yahoo:0P0\w+(\.\w+)?|yahoo:[A-Z]{4}X": _Publication(1),  # mutual funds, which are valued overnight
    r".*": _Publication(),
}


class Freshness(NamedTuple):
    """Two messages about the age of the closes, either of which may be empty."""

    stale: str = ""  # why the closes are out of date
    notice: str = ""  # what a reader should know, though nothing is wrong


def freshness(window: FetchWindow, last: date) -> Freshness:
    """Return whether closes that end on `last` are late at the window's time."""
    calendar = window.calendar(last)
    publication = _promptest_publication(window.spec)
    if calendar is None:
        return _freshness_without_calendar(window, last, publication.delay)
    finished = _without_holidays(
        calendar.sessions(last + _DAY, calendar.last_finished(window.now)), publication
    )
    late = window.wanted(finished[: max(len(finished) - publication.delay, 0)])
    notice = ""
    unknown_holidays = 0
    if calendar.next_session(min(window.as_of or window.today, window.today)) > calendar.known_until:
        unknown_holidays = calendar.longest_closure()
        notice = (
            f"The holidays of calendar {window.spec.calendar} are known only until {calendar.known_until}. "
            f"After that its usual weekdays count as sessions, and up to {unknown_holidays} in a row without "
            "a close are taken for holidays. A later release of exchange_calendars may know them."
        )
    if late.empty or (late[0].date() > calendar.known_until and len(late) <= unknown_holidays):
        return Freshness(notice=notice)
    stale = f"The last close is from {last}, but the session of {late[-1].date()} has finished"
    stale += " and its close is usually out by now." if publication.delay else "."
    return Freshness(stale, notice)


def _freshness_without_calendar(window: FetchWindow, last: date, delay: int) -> Freshness:
    """Return the freshness by a count of weekdays. A file may be old on purpose, so it is never stale."""
    end = min(window.as_of + _DAY, window.today) if window.as_of else window.today
    if np.busday_count(last + _DAY, end) <= _LONGEST_CLOSURE + delay:
        return Freshness()
    if window.spec.has_feed:
        return Freshness(stale=f"The last close is from {last}, which is longer ago than holidays explain.")
    return Freshness(notice=f"The closes end on {last}, so the figures are for that time and not for today.")


class NextSession(NamedTuple):
    """The session after the last close, which a forecast is for."""

    day: date | None  # None if the exchange is not known
    is_live: bool  # whether it has yet to close, so that a forecast made now is in time
    notice: str = ""  # what a reader should know if a feed's figure is not


def next_session(window: FetchWindow, last: date) -> NextSession:
    """Return the session after the close of `last`, as it stands at the window's time."""
    if calendar := window.closing_times(last):
        day = calendar.next_session(last)
        session = NextSession(day, window.now < calendar.close_time(day))
        notice = f"The figure is for the session of {day}, which has already closed."
    else:
        weekday = (pd.Timestamp(last) + pd.offsets.BDay()).date()
        if not window.spec.has_feed:  # A file's closes are taken as soon as they are written.
            return NextSession(None, window.today <= weekday)
        zone = window.listing.zone
        closes = datetime.combine(
            weekday, _EARLY_CLOSE if zone else _FIRST_CLOSE, ZoneInfo(zone) if zone else UTC
        )
        session = NextSession(None, window.now < closes)
        notice = (
            f"The figure is for the session after {last}, which has already closed as far as can be told, "
            "since the exchange is not known. Name its `calendar` to have each close used once it is out."
        )
    is_news = window.spec.has_feed and not (session.is_live or window.as_of)
    return session._replace(notice=notice) if is_news else session


def frozen_message(spec: PriceSpec, closes: pd.Series) -> str:
    """Return why a feed that repeats its last price, as for a delisted share, has stopped, or else ""."""
    if spec.kind != "price" or not spec.has_feed:
        return ""
    moves = np.diff(closes.to_numpy())
    if not moves.any():
        return ""
    repeats = repeat_counts(moves)[-1]
    if repeats < LONG_RUN or not is_frozen(moves)[-1]:
        return ""
    return (
        f"The close has been {closes.iloc[-1]:.7g} since {closes.index[-1 - repeats].date()}, for "
        f"{repeats:,} sessions, which is far longer than it usually rests. Trading or the feed has stopped. "
        "If it still trades, put another source first in `sources`. If it has been delisted, remove it."
    )


def certain_sessions(window: FetchWindow, sessions: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the sessions that must have a close: not the sources' holidays, nor past the calendar's end."""
    calendar = window.calendar(window.today)
    if calendar is None:
        return sessions
    known = sessions[sessions <= pd.Timestamp(calendar.known_until)]
    return _without_holidays(known, _promptest_publication(window.spec))


def _promptest_publication(spec: PriceSpec) -> _Publication:
    """Return when the promptest feed publishes. A file beside a feed is a reserve, and may be old."""
    return min((_publication(source) for source in spec.sources if source.live), default=_Publication())


def _publication(source: Source) -> _Publication:
    name = f"{source.scheme}:{source.target.upper()}"
    return next(publication for pattern, publication in _PUBLICATIONS.items() if re.fullmatch(pattern, name))


def _without_holidays(days: pd.DatetimeIndex, publication: _Publication) -> pd.DatetimeIndex:
    if days.empty or not publication.holidays:
        return days
    return days[~days.isin(_holidays(publication.holidays, days[0].year, days[-1].year))]


@functools.cache
def _holidays(name: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    """Return the US federal holidays, or those of the euro's TARGET system, and Good Friday with either."""
    if name == "US":
        rules = holiday.USFederalHolidayCalendar.rules
    else:
        fixed = [(1, 1), (5, 1), (12, 25), (12, 26)]
        rules = [holiday.EasterMonday, *(holiday.Holiday(name, month=month, day=day) for month, day in fixed)]
    span = f"{first_year}-01-01", f"{last_year}-12-31"
    return pd.DatetimeIndex([day for rule in [*rules, holiday.GoodFriday] for day in rule.dates(*span)])
