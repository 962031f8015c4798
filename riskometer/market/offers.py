"""The closes that one source has to offer: finished, daily, and within the dates that were asked for."""

from dataclasses import dataclass
from datetime import UTC, date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.calendars import CLOSE_MARGIN
from riskometer.market.feeds import FeedSettings
from riskometer.market.feeds.fetch import fetch
from riskometer.market.files import read_series
from riskometer.market.losses import require_daily, require_positive
from riskometer.market.scope import PriceSpec, Scope
from riskometer.market.sources import Source

__all__ = ["Offer", "PriceSpec", "Scope", "file_offer", "live_offer", "name_days"]

_DAY = timedelta(days=1)
_EASTERNMOST = ZoneInfo("Pacific/Kiritimati")


@dataclass(frozen=True)
class Offer:
    closes: pd.Series
    notes: tuple[str, ...]


def file_offer(source: Source, scope: Scope) -> Offer:
    reading = read_series(Path(source.target), scope.spec.read_options)
    closes = reading.values
    if not isinstance(closes.index, pd.DatetimeIndex):
        raise InputError("it has no dates, which a daily run needs, so add a date column")
    require_daily(scope.in_history(closes.index))
    closes = closes.set_axis(closes.index.as_unit("us"))
    closes = closes[scope.wanted(closes.index)]
    finished = _finished(closes, scope, scope.now.astimezone(_EASTERNMOST).date())
    if scope.spec.kind == "price":
        require_positive(finished)
    notes = [f"{source}: {note}" for note in reading.notes]
    if len(finished) < len(closes):
        first = closes.index[len(finished)].date()
        notes.append(f"{source}: rows from {first} on were left out, since that day has not closed yet.")
    return Offer(finished, tuple(notes))


def live_offer(source: Source, scope: Scope, since: date, feeds: FeedSettings) -> Offer:
    bars = fetch(source, since, scope.today, feeds)
    require_daily(bars.closes.index)
    local_day = (scope.now.astimezone(UTC) - CLOSE_MARGIN).astimezone(ZoneInfo(bars.zone)).date()
    # Without a calendar, a day is over only once it is over where the market is.
    last_day = local_day + _DAY if scope.spec.calendar else local_day - _DAY
    closes = _finished(bars.closes[scope.wanted(bars.closes.index)], scope, last_day)
    if closes.empty or (calendar := scope.calendar(closes.index[0].date())) is None:
        return Offer(closes, ())
    sessions = calendar.sessions(closes.index[0], closes.index[-1])
    shut = closes[str(calendar.known_from) : str(calendar.known_until)].index.difference(sessions)
    if shut.empty:
        return Offer(closes, ())
    note = f"{source}: left out {name_days(shut)}, when {scope.spec.calendar} was closed."
    return Offer(closes.drop(shut), (note,))


def _finished(closes: pd.Series, scope: Scope, last_day: date) -> pd.Series:
    """The closes up to `last_day` and before the first session that has not finished."""
    calendar = scope.calendar(closes.index[0].date()) if len(closes) else None
    if calendar is not None:
        unfinished = calendar.sessions(calendar.last_finished(scope.now) + _DAY, last_day)
        if len(unfinished):
            last_day = unfinished[0].date() - _DAY
    return closes[closes.index <= pd.Timestamp(last_day)]


def name_days(days: pd.DatetimeIndex) -> str:
    if len(days) <= 3:
        return ", ".join(str(day.date()) for day in days)
    return f"{len(days)} days between {days[0].date()} and {days[-1].date()}"
