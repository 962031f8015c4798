"""What one source offers: closes that are finished, daily and asked for, and what it shows beside them."""

from dataclasses import dataclass, field, replace
from datetime import UTC, date, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.actions import find_actions, stated_actions
from riskometer.market.calendars import CLOSE_MARGIN
from riskometer.market.feeds import FeedSettings
from riskometer.market.feeds.fetch import Services, fetch
from riskometer.market.feeds.redating import redated
from riskometer.market.feeds.reply import RANGES, Bars, no_events
from riskometer.market.fetch_window import EASTERNMOST, FetchWindow
from riskometer.market.files import read_series
from riskometer.market.losses import require_daily, require_positive
from riskometer.market.sources import Source

_DAY = timedelta(days=1)
_BAR = pd.Index(["close", *RANGES])
_NO_ACTIONS = stated_actions()
# Yahoo's closes have been through float32, which moves them by up to 6e-8 of their size. It works out its
# adjusted closes afresh for each reply, at that precision.
FLOAT32_NOISE, _ADJUSTED_NOISE = 1e-7, 2e-6


@dataclass(frozen=True)
class SourceQuotes:
    bars: pd.DataFrame  # close, open, high and low
    notes: tuple[str, ...] = ()
    actions: pd.DataFrame = field(default_factory=_NO_ACTIONS.copy)  # that the closes do not allow for
    splits: pd.Series = field(default_factory=no_events)  # all that are announced, applied or not
    dividends: pd.Series = field(default_factory=no_events)  # the same, from a file
    shows_actions: bool = False  # so that where it shows none, there were none
    noise: float = 0.0  # a change of this share of a close is no revision
    as_fed: pd.Series | None = None  # the closes under the feed's own dates, if those were corrected
    revising: str = "Corrected by the source"  # why a stored close differs

    @property
    def closes(self) -> pd.Series:
        return self.bars["close"]


def file_offer(source: Source, scope: FetchWindow) -> SourceQuotes:
    reading = read_series(Path(source.target), scope.spec.read_options)
    if not isinstance(reading.values.index, pd.DatetimeIndex):
        raise InputError("it has no dates, which a daily run needs, so add a date column")
    require_daily(scope.in_history(reading.values.index))
    bars = _whole(reading.ranges.assign(close=reading.values))
    if len(wanted := scope.wanted(bars.index)) < len(bars):
        bars = bars.loc[wanted]
    finished = _finished(bars, scope, scope.now.astimezone(EASTERNMOST).date())
    notes = [f"{source}: {note}" for note in reading.notes]
    if len(finished) < len(bars):
        first = bars.index[len(finished)].date()
        notes.append(f"{source}: rows from {first} on were left out, since that day has not closed yet.")
    if scope.spec.kind != "price":
        return SourceQuotes(finished, tuple(notes))
    require_positive(finished["close"])
    return SourceQuotes(
        finished, tuple(notes), reading.actions, reading.splits, reading.dividends, len(reading.actions) > 0
    )


def live_offer(
    source: Source, scope: FetchWindow, since: date, feeds: FeedSettings, services: Services
) -> SourceQuotes:
    fed = fetch(source, since, scope.today, feeds, services)
    require_daily(fed.closes.index)
    local_day = (scope.now.astimezone(UTC) - CLOSE_MARGIN).astimezone(ZoneInfo(fed.zone)).date()
    column = scope.spec.yahoo_column if source.is_yahoo() else None
    offer = SourceQuotes(_whole(fed.rows))
    if source.is_yahoo("=X") and column not in RANGES:
        bars = redated(offer.bars[offer.bars.index < pd.Timestamp(local_day)])
        offer = SourceQuotes(_whole(bars), as_fed=fed.closes)
    elif column:
        offer = _as_written(fed.rows, column)
    elif source.is_yahoo() and scope.spec.kind == "price" and not source.target.startswith("^"):
        offer = _with_actions(offer, fed, source)
    bars = offer.bars.dropna(subset="close")
    # Without a calendar, a day is over only once it is over where the market is.
    last_day = local_day + _DAY if scope.spec.calendar else local_day - _DAY
    bars = _finished(bars.loc[scope.wanted(bars.index)], scope, last_day)
    if bars.empty or (calendar := scope.calendar(bars.index[0].date())) is None:
        return replace(offer, bars=bars)
    sessions = calendar.sessions(bars.index[0], bars.index[-1])
    shut = bars.loc[str(calendar.known_from) : str(calendar.known_until)].index.difference(sessions)
    note = f"{source}: left out {name_days(shut)}, when {scope.spec.calendar} was closed."
    return replace(offer, bars=bars.drop(shut), notes=(*offer.notes, *[note] * (len(shut) > 0)))


def _whole(rows: pd.DataFrame) -> pd.DataFrame:
    table = np.full((len(_BAR), len(rows)), np.nan)
    for column, name in zip(table, _BAR, strict=True):
        if name in rows:
            column[:] = rows[name].to_numpy(dtype=float, na_value=np.nan)
    table[1:][np.isinf(table[1:])] = np.nan
    return pd.DataFrame(table.T, rows.index.as_unit("us"), _BAR, copy=False)


def _as_written(rows: pd.DataFrame, column: str) -> SourceQuotes:
    rows = rows.reindex(columns=["close", *RANGES, "adj close"])
    if column in RANGES:
        return SourceQuotes(_whole(rows[column].to_frame("close")))
    scaled = rows[RANGES].mul(rows[column] / rows["close"], axis=0).assign(close=rows[column])
    return SourceQuotes(_whole(scaled), noise=_ADJUSTED_NOISE if column == "adj close" else 0.0)


def _with_actions(offer: SourceQuotes, fed: Bars, source: Source) -> SourceQuotes:
    closes = fed.closes[np.isfinite(fed.closes) & (fed.closes > 0)]
    notes: list[str] = []
    actions = find_actions(
        closes,
        adjusted_closes=None if fed.is_index else fed.rows.get("adj close"),
        splits=fed.splits,
        dividends=fed.dividends,
    )
    # Yahoo's plain close never allows for a dividend, whatever the adjusted one says.
    paid = closes.index.get_indexer(actions.index[actions["payout"] > 0])
    for day, cash in fed.dividends.items():
        row = closes.index.searchsorted(day)
        if not 0 < row < len(closes) or (np.abs(paid - row) <= 1).any():
            continue
        if cash < closes.iloc[row - 1]:
            actions.loc[closes.index[row], "payout"] = cash
        else:
            notes.append(
                f"{source}: ignored a payout of {cash:g} on {day.date()}, which is more than the price."
            )
    # An action stays on its ex-date where that close is empty, since a fallback may have it.
    ex_dates = fed.splits.index.union(fed.dividends.index)
    ex_dates = ex_dates[ex_dates <= closes.index.max()]
    next_closes = closes.index[closes.index.searchsorted(ex_dates)]
    actions = (
        actions.fillna({"split": 1.0}).rename(dict(zip(next_closes, ex_dates, strict=True))).sort_index()
    )
    return SourceQuotes(offer.bars, tuple(notes), actions, fed.splits, shows_actions=True)


def _finished(bars: pd.DataFrame, scope: FetchWindow, last_day: date) -> pd.DataFrame:
    """The bars up to `last_day` and before the first session that has not finished."""
    calendar = scope.calendar(bars.index[0].date()) if len(bars) else None
    if calendar is not None:
        unfinished = calendar.sessions(calendar.last_finished(scope.now) + _DAY, last_day)
        if len(unfinished):
            last_day = unfinished[0].date() - _DAY
    return bars.iloc[: bars.index.searchsorted(pd.Timestamp(last_day), "right")]


def name_days(days: pd.DatetimeIndex) -> str:
    if len(days) <= 3:
        return ", ".join(str(day.date()) for day in days)
    return f"{len(days)} days between {days[0].date()} and {days[-1].date()}"
