"""Whether an instrument's closes are as recent as its sources usually have them. Nothing is fetched."""

import functools
import re
from datetime import date, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries import holiday

from riskometer.forecasting.frozen import LONG_RUN, is_frozen, repeat_counts
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.sources import Source

_DAY = timedelta(days=1)
# Without a calendar, so many weekdays in a row may be holidays: China's New Year takes six.
_LONGEST_CLOSURE = 7


class _Habit(NamedTuple):
    delay: int  # the sessions that a source is usually behind, at most
    holidays: Literal["", "US", "TARGET"] = ""  # on which it may have no close, whatever the calendar says


# The first that matches counts.
_HABITS = {
    # The Fed's exchange rates and the EIA's energy prices come once a week.
    r"fred:(DEX|DTWEX|DCOIL|DHHNG|DGASNYH|DGASUS|DHOIL|DDFUEL|DJFUEL|DPROPANE|DRGAS).*": _Habit(7, "US"),
    r"fred:.*": _Habit(1, "US"),
    r"ecb:([A-Z]{3}|EXR[./].*)": _Habit(0, "TARGET"),
    r"ecb:.*": _Habit(1, "TARGET"),
    # A day's close is in the next day's bar, which is over only at midnight in London.
    r"yahoo:.*=X": _Habit(2),
    r"yahoo:.*=F": _Habit(0, "US"),
    r"yahoo:0P0\w+(\.\w+)?|yahoo:[A-Z]{4}X": _Habit(1),  # mutual funds, which are valued overnight
    r".*": _Habit(0),
}


class Freshness(NamedTuple):
    stale: str  # why the closes are out of date, or nothing
    notice: str  # what a reader should know, though nothing is wrong


def freshness(scope: FetchWindow, last: date) -> Freshness:
    """How closes that end on `last` stand at the scope's moment."""
    calendar, habit = scope.calendar(last), _habit(scope)
    if calendar is None:
        return _without_calendar(scope, last, habit.delay)
    due = _without_holidays(calendar.sessions(last + _DAY, calendar.last_finished(scope.now)), habit)
    late = scope.wanted(due[: max(len(due) - habit.delay, 0)])
    notice, allowed = "", 0
    if calendar.next_session(min(scope.as_of or scope.today, scope.today)) > calendar.known_until:
        allowed = calendar.longest_closure()
        notice = (
            f"The holidays of calendar {scope.spec.calendar} are known only until {calendar.known_until}. "
            f"After that its usual weekdays count as sessions, and up to {allowed} in a row without a close "
            "are taken for holidays. A later release of exchange_calendars may know them."
        )
    if late.empty or (late[0].date() > calendar.known_until and len(late) <= allowed):
        return Freshness("", notice)
    stale = f"The last close is from {last}, but the session of {late[-1].date()} has finished"
    return Freshness(stale + (" and its close is usually out by now." if habit.delay else "."), notice)


def frozen(scope: FetchWindow, closes: pd.Series) -> str:
    """Why a feed that repeats its last price, as for a delisted share, counts as stopped; or nothing."""
    if scope.spec.kind != "price" or not any(source.live for source in scope.spec.sources):
        return ""
    moves = np.diff(closes.to_numpy())
    if not moves.any():
        return ""
    repeats = repeat_counts(moves)[-1]
    if repeats < LONG_RUN or not is_frozen(moves)[-1]:
        return ""
    return (
        f"The close has been {closes.iloc[-1]:.7g} since {closes.index[-1 - repeats].date()}, for "
        f"{repeats:,} sessions, which is far longer than it usually rests. Trading or the feed has stopped."
    )


def _without_calendar(scope: FetchWindow, last: date, delay: int) -> Freshness:
    end = min(scope.as_of + _DAY, scope.today) if scope.as_of else scope.today
    if np.busday_count(last + _DAY, end) <= _LONGEST_CLOSURE + delay:
        return Freshness("", "")
    if any(source.live for source in scope.spec.sources):
        return Freshness(f"The last close is from {last}, which is longer ago than holidays explain.", "")
    return Freshness("", f"The closes end on {last}, so the figures are for that time and not for today.")


def sure_sessions(scope: FetchWindow, sessions: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Those on which the sources should have a close: no holiday of theirs, and no presumed session."""
    calendar = scope.calendar(scope.today)
    if calendar is None:
        return sessions
    return _without_holidays(sessions[sessions <= pd.Timestamp(calendar.known_until)], _habit(scope))


def _habit(scope: FetchWindow) -> _Habit:
    """That of the promptest feed. A file beside a feed is a reserve, which nobody need keep current."""
    feeds = [source for source in scope.spec.sources if source.live]
    return min(map(_habit_of, feeds), default=_Habit(0))


def _habit_of(source: Source) -> _Habit:
    name = f"{source.scheme}:{source.target.upper()}"
    return next(habit for pattern, habit in _HABITS.items() if re.fullmatch(pattern, name))


def _without_holidays(days: pd.DatetimeIndex, habit: _Habit) -> pd.DatetimeIndex:
    if days.empty or not habit.holidays:
        return days
    return days[~days.isin(_holidays(habit.holidays, days[0].year, days[-1].year))]


@functools.cache
def _holidays(name: str, first_year: int, last_year: int) -> pd.DatetimeIndex:
    if name == "US":
        rules = holiday.USFederalHolidayCalendar.rules
    else:
        fixed = [(1, 1), (5, 1), (12, 25), (12, 26)]
        rules = [holiday.EasterMonday, *(holiday.Holiday(name, month=m, day=d) for m, d in fixed)]
    span = f"{first_year}-01-01", f"{last_year}-12-31"
    return pd.DatetimeIndex([day for rule in [*rules, holiday.GoodFriday] for day in rule.dates(*span)])
