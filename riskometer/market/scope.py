"""What is asked of an instrument's sources, and for which dates."""

from dataclasses import dataclass
from datetime import UTC, date, datetime

import pandas as pd

from riskometer.market.calendars import TradingCalendar, trading_calendar
from riskometer.market.files import ReadOptions
from riskometer.market.losses import Kind
from riskometer.market.sources import Source


@dataclass(frozen=True)
class PriceSpec:
    """An instrument's sources, in order of trust, and how to judge them."""

    sources: tuple[Source, ...]
    calendar: str | None = None
    kind: Kind = "price"
    read_options: ReadOptions = ReadOptions()  # noqa: RUF009 (it is frozen)
    start: date | None = None
    accept: frozenset[date] = frozenset()
    exclude: frozenset[date] = frozenset()


@dataclass(frozen=True)
class Scope:
    """The dates that one update is concerned with."""

    spec: PriceSpec
    now: datetime
    as_of: date | None

    @property
    def today(self) -> date:
        return self.now.astimezone(UTC).date()

    def calendar(self, first: date) -> TradingCalendar | None:
        return trading_calendar(self.spec.calendar, first, self.today) if self.spec.calendar else None

    def in_history(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Without what is excluded or before `start`."""
        dates = dates[~dates.isin(pd.DatetimeIndex(sorted(self.spec.exclude)))]
        return dates[dates >= pd.Timestamp(self.spec.start)] if self.spec.start else dates

    def wanted(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Without what is after `as_of`, too."""
        dates = self.in_history(dates)
        return dates[dates <= pd.Timestamp(self.as_of)] if self.as_of else dates

    def due(self, first: date) -> pd.DatetimeIndex:
        """The sessions from `first` on that should have a close by now."""
        calendar = self.calendar(first)
        if calendar is None:
            return pd.DatetimeIndex([])
        return self.wanted(calendar.sessions(first, calendar.last_finished(self.now)))
