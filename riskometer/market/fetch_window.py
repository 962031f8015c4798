"""What is asked of an instrument's sources, and for which dates."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import pandas as pd

from riskometer.market.actions import stated_actions
from riskometer.market.calendars import TradingCalendar, trading_calendar
from riskometer.market.files import ReadOptions
from riskometer.market.losses import Kind
from riskometer.market.sources import Source

EASTERNMOST = ZoneInfo("Pacific/Kiritimati")
_YAHOO_COLUMNS = {name: name for name in ("close", "open", "high", "low")} | dict.fromkeys(
    ("adjclose", "adjustedclose"), "adj close"
)
_CAUTIONS = {
    "=F": "is the front month, not adjusted for rolls. It jumps when the contract changes, which no holder "
    "gains or loses, and such roll jumps can raise the figures.",
    "=X": "files each close under the next day. The closes are dated here on the day that they end, and so "
    "come up to two days late.",
}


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
    splits: Mapping[date, float] = field(default_factory=dict)
    payouts: Mapping[date, float] = field(default_factory=dict)

    @cached_property
    def stated(self) -> pd.DataFrame:
        return stated_actions(self.splits, self.payouts)

    @property
    def yahoo_column(self) -> str | None:
        """The column of a Yahoo reply that `column` names, if it names one."""
        name = re.sub(r"[^a-z]", "", str(self.read_options.column).lower())
        return _YAHOO_COLUMNS.get(name)

    def reading(self, source: Source) -> str:
        """How a source is read. When that changes, a feed's whole history has to be fetched."""
        return f"{source} {self.kind} {self.yahoo_column or ''}".strip() if source.is_yahoo() else str(source)

    def idle_keys(self) -> list[str]:
        """A warning for each key that has no effect."""
        found = []
        if all(source.live for source in self.sources):
            keys = [key for key, value in asdict(self.read_options).items() if value is not None]
            if any(source.is_yahoo() for source in self.sources) and self.yahoo_column:
                keys.remove("column")
            on_yahoo = ", or on Yahoo if it is Close, Adj Close, Open, High or Low"
            found += [f"`{key}` has an effect only on a file{on_yahoo * (key == 'column')}." for key in keys]
        if self.kind != "price":
            given = [key for key in ("splits", "payouts") if getattr(self, key)]
            found += [f"`{key}` has an effect only on kind 'price'." for key in given]
        return [f"{warning} It is ignored, so remove it." for warning in found]

    def cautions(self) -> list[str]:
        """What a reader should know of such sources."""
        return [
            f"{source} {caution}"
            for source in self.sources
            for ending, caution in _CAUTIONS.items()
            if source.is_yahoo(ending)
        ]


@dataclass(frozen=True)
class FetchWindow:
    """The dates that one update is concerned with."""

    spec: PriceSpec
    now: datetime
    as_of: date | None

    @property
    def today(self) -> date:
        return self.now.astimezone(UTC).date()

    def moment(self) -> tuple[date | None, ...]:
        """All that an update from files takes from the clock."""
        calendar = self.calendar(self.today)
        latest = self.now.astimezone(EASTERNMOST).date()
        return self.today, latest, calendar.last_finished(self.now) if calendar else None

    def calendar(self, first: date) -> TradingCalendar | None:
        return trading_calendar(self.spec.calendar, first, self.today) if self.spec.calendar else None

    def in_history(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Without what is excluded or before `start`."""
        if self.spec.exclude:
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
