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
from riskometer.market.feeds.reply import Listing
from riskometer.market.files.options import ReadOptions
from riskometer.market.losses import Kind
from riskometer.market.moves import CRASH_LOG_RETURN, VOLATILITY_LOG_RETURN
from riskometer.market.sources import Source

_EASTERNMOST_ZONE = ZoneInfo("Pacific/Kiritimati")
# Yahoo's columns, by the letters of the name that a configuration may give them.
_YAHOO_COLUMNS = {
    "close": "close",
    "open": "open",
    "high": "high",
    "low": "low",
    "adjclose": "adj close",
    "adjustedclose": "adj close",
}
_NOTES_BY_YAHOO_SUFFIX = {
    "=F": "is the front month, not adjusted for rolls. It jumps when the contract changes, which no holder "
    "gains or loses, and such roll jumps can raise the figures.",
    "=X": "files each close under the next day. The closes are dated here on the day that they end, and so "
    "come up to two days late.",
}


@dataclass(frozen=True)
class PriceSpec:
    """An instrument's sources, in order of trust, and the keys of its configuration that bear on prices."""

    sources: tuple[Source, ...]
    calendar: str | None = None
    kind: Kind = "price"
    read_options: ReadOptions = ReadOptions()  # noqa: RUF009 (it is frozen)
    start: date | None = None
    accept: frozenset[date] = frozenset()
    exclude: frozenset[date] = frozenset()
    splits: Mapping[date, float] = field(default_factory=dict)
    payouts: Mapping[date, float] = field(default_factory=dict)
    is_volatility: bool = False  # whether it is an index of implied volatility, which can double in a day

    @property
    def credible_move(self) -> float:
        """The log return up to which a price's move may be real, however calm it has been."""
        return VOLATILITY_LOG_RETURN if self.is_volatility else CRASH_LOG_RETURN

    @cached_property
    def configured_actions(self) -> pd.DataFrame:
        return stated_actions(self.splits, self.payouts)

    @property
    def has_feed(self) -> bool:
        return any(source.live for source in self.sources)

    @property
    def yahoo_column(self) -> str | None:
        """The column of a Yahoo reply that the key `column` names, if it names one."""
        return _YAHOO_COLUMNS.get(re.sub(r"[^a-z]", "", str(self.read_options.column).lower()))

    def reading(self, source: Source) -> str:
        """Return the stored text for how a source is read. When it changes, the whole history is fetched."""
        return f"{source} {self.kind} {self.yahoo_column or ''}".strip() if source.is_yahoo() else str(source)

    def still_listed(self, listing: Listing) -> Listing:
        """Return a stored listing, or an empty one if the source that stated it is no longer in use."""
        return listing if listing.source in map(str, self.sources) else Listing()

    def unused_key_warnings(self) -> list[str]:
        """Return a warning for each key that has no effect on these sources or on this kind."""
        needs = {}  # by key, what it would have an effect on
        if not any(source.reads_a_table for source in self.sources):
            needs = {key: "a file" for key, value in asdict(self.read_options).items() if value is not None}
            if self.yahoo_column and any(source.is_yahoo() for source in self.sources):
                del needs["column"]
            elif "column" in needs:
                needs["column"] += ", or on Yahoo if it is Close, Adj Close, Open, High or Low"
        if self.kind != "price":
            needs |= {key: "kind 'price'" for key in ("splits", "payouts") if getattr(self, key)}
        return [
            f"`{key}` has an effect only on {need}. It is ignored, so remove it."
            for key, need in needs.items()
        ]

    def source_notes(self) -> list[str]:
        """Return what a reader should know of any Yahoo currency or future among the sources."""
        return [
            f"{source} {note}"
            for source in self.sources
            for suffix, note in _NOTES_BY_YAHOO_SUFFIX.items()
            if source.is_yahoo(suffix)
        ]


@dataclass(frozen=True)
class FetchWindow:
    """The dates that one update is concerned with, given the instrument, the clock and any `--as-of`."""

    spec: PriceSpec
    now: datetime
    as_of: date | None
    listing: Listing = Listing()  # noqa: RUF009 (it is a tuple)

    @property
    def today(self) -> date:
        """The date in UTC."""
        return self.now.astimezone(UTC).date()

    @property
    def latest_date(self) -> date:
        """The latest date that has begun anywhere. A row after it lies in the future."""
        return self.now.astimezone(_EASTERNMOST_ZONE).date()

    def moment(self) -> tuple[date | None, ...]:
        """Return all that an update from files takes from the clock, for use in a cache key."""
        calendar = self.calendar(self.today)
        return self.today, self.latest_date, calendar.last_finished(self.now) if calendar else None

    def calendar(self, first: date) -> TradingCalendar | None:
        """Return the instrument's calendar from `first` on, or None if it names none."""
        return trading_calendar(self.spec.calendar, first, self.today) if self.spec.calendar else None

    def closing_times(self, first: date) -> TradingCalendar | None:
        """Return the instrument's calendar, or else that of the exchange that a feed has stated, or None.

        A stated exchange says only when a day ends. No close is left out or found missing on its word.
        """
        code = self.spec.calendar or self.listing.calendar
        return trading_calendar(code, first, self.today) if code else None

    def in_history(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the dates that are neither excluded nor before `start`."""
        if self.spec.exclude:
            dates = dates[~dates.isin(pd.DatetimeIndex(sorted(self.spec.exclude)))]
        return dates[dates >= pd.Timestamp(self.spec.start)] if self.spec.start else dates

    def wanted(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the dates that are in the history and not after `as_of`."""
        dates = self.in_history(dates)
        return dates[dates <= pd.Timestamp(self.as_of)] if self.as_of else dates

    def due(self, first: date) -> pd.DatetimeIndex:
        """Return the wanted sessions from `first` on that have finished, or none without a calendar."""
        calendar = self.calendar(first)
        if calendar is None:
            return pd.DatetimeIndex([])
        return self.wanted(calendar.sessions(first, calendar.last_finished(self.now)))
