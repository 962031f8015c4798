"""What one source quotes: bars that are finished, daily and asked for, and the actions beside them.

`file_quotes` and `feed_quotes` give every kind of source the one form that the rest of an update works on.
"""

from dataclasses import dataclass, field, replace
from datetime import UTC, date, time, timedelta
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.actions import ADJUSTMENT_NOISE, find_actions, stated_actions
from riskometer.market.calendars import CLOSE_MARGIN
from riskometer.market.feeds.reply import RANGES, Bars, Listing, empty_series
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.files.reading import read_series
from riskometer.market.losses import require_daily, require_positive
from riskometer.market.moves import valid_prices
from riskometer.market.sources import Source

FLOAT32_NOISE = 1e-7  # relative; Yahoo's closes have been through float32, which moves them by up to 6e-8

_DAY = timedelta(days=1)
_LAST_CLOSE = time(21)  # UTC; New York closes then in winter, after the exchanges east of it
_BAR_COLUMNS = pd.Index(["close", *RANGES])
_DAYS_TO_JUDGE_DATING = 21  # a month, centred on the bar


@dataclass(frozen=True)
class SourceQuotes:
    """One source's bars by date, oldest first, and what it says about them."""

    bars: pd.DataFrame  # close, open, high and low; only the close is never NaN
    notes: tuple[str, ...] = ()
    actions: pd.DataFrame = field(default_factory=stated_actions)  # those that the closes do not allow for
    splits: pd.Series = field(default_factory=empty_series)  # all that are announced, applied or not
    dividends: pd.Series = field(default_factory=empty_series)  # all that a table announces
    shows_actions: bool = False  # whether a day without an action is known to have had none
    noise: float = 0.0  # a change of this share of a close is no revision
    misdated_closes: pd.Series | None = None  # under the feed's own dates, if those were corrected
    listing: Listing = Listing()  # noqa: RUF009 (it is a tuple)
    revision_reason: str = "Corrected by the source"  # recorded where a stored close differs
    history_notes: tuple[str, ...] | None = None  # on a feed's whole history, if that was fetched

    @cached_property
    def closes(self) -> pd.Series:
        return self.bars["close"]


def file_quotes(source: Source, window: FetchWindow) -> SourceQuotes:
    """Return the quotes of a file. Its rows on days when the exchange was shut are kept."""
    reading = read_series(Path(source.target), window.spec.read_options)
    if not isinstance(reading.values.index, pd.DatetimeIndex):
        raise InputError("it has no dates, which a daily run needs, so add a date column")
    require_daily(window.in_history(reading.values.index))
    bars = _as_bars({**reading.ranges, "close": reading.values})
    wanted = window.wanted(bars.index)
    if len(wanted) < len(bars):
        bars = bars.loc[wanted]
    finished = _finished(bars, window, window.latest_date)
    notes = [f"{source}: {note}" for note in reading.notes]
    if len(finished) < len(bars):
        first = bars.index[len(finished)].date()
        notes.append(f"{source}: rows from {first} on were left out, since that day has not closed yet.")
    if window.spec.kind != "price":
        return SourceQuotes(finished, tuple(notes))
    require_positive(finished["close"])
    shows_actions = len(reading.actions) > 0
    return SourceQuotes(
        finished, tuple(notes), reading.actions, reading.splits, reading.dividends, shows_actions
    )


def feed_quotes(source: Source, window: FetchWindow, reply: Bars) -> SourceQuotes:
    """Return the quotes in a feed's reply. Its rows on days when the exchange was shut are left out."""
    require_daily(reply.closes.index)
    local_day = _day_under_way(window, reply)
    if source.is_yahoo():
        quotes = _yahoo_quotes(source, window, reply, local_day)
    else:
        quotes = SourceQuotes(_as_bars(reply.rows), tuple(f"{source}: {note}" for note in reply.notes))
        if reply.actions is not None and window.spec.kind == "price":
            quotes = replace(
                quotes,
                actions=reply.actions,
                splits=reply.splits,
                dividends=reply.dividends,
                shows_actions=len(reply.actions) > 0,
            )
    quotes = replace(quotes, listing=Listing(reply.currency, reply.calendar, reply.zone, str(source)))
    if reply.calendar:
        window = replace(window, listing=quotes.listing)
    bars = quotes.bars.dropna(subset="close")
    last_day = (
        local_day + _DAY if window.spec.calendar or reply.is_final else _last_day_over(window, local_day)
    )
    bars = _finished(bars.loc[window.wanted(bars.index)], window, last_day)
    calendar = window.calendar(bars.index[0].date()) if len(bars) else None
    if calendar is None:
        return replace(quotes, bars=bars)
    sessions = calendar.sessions(bars.index[0], bars.index[-1])
    shut = bars.loc[str(calendar.known_from) : str(calendar.known_until)].index.difference(sessions)
    notes = quotes.notes
    if len(shut):
        notes += (f"{source}: left out {name_days(shut)}, when {window.spec.calendar} was closed.",)
    return replace(quotes, bars=bars.drop(shut), notes=notes)


def _day_under_way(window: FetchWindow, reply: Bars) -> date:
    """Return the first day that may not have ended where the market is, whatever its hours."""
    moment = window.now.astimezone(UTC) - CLOSE_MARGIN
    if reply.zone:
        return moment.astimezone(ZoneInfo(reply.zone)).date()
    trades_round_the_clock = (reply.closes.index.day_of_week == 5).any()
    return moment.date() if trades_round_the_clock or moment.time() < _LAST_CLOSE else moment.date() + _DAY


def _last_day_over(window: FetchWindow, local_day: date) -> date:
    """Return the last day that has ended where the market is, or that a stated exchange has closed."""
    exchange = window.closing_times(window.today)
    return max(local_day - _DAY, exchange.last_finished(window.now)) if exchange else local_day - _DAY


def name_days(days: pd.DatetimeIndex) -> str:
    """Return up to three dates as a list for a message, and more as a count and a span."""
    if len(days) <= 3:
        return ", ".join(str(day.date()) for day in days)
    return f"{len(days)} days between {days[0].date()} and {days[-1].date()}"


def _as_bars(rows: pd.DataFrame | dict[str, pd.Series]) -> pd.DataFrame:
    """Return the close, open, high and low as floats. A range that is missing or infinite is NaN."""
    days = rows["close"].index.as_unit("us")
    table = np.full((len(_BAR_COLUMNS), len(days)), np.nan)
    for column, name in zip(table, _BAR_COLUMNS, strict=True):
        if name in rows:
            column[:] = rows[name].to_numpy(dtype=float, na_value=np.nan)
    ranges = table[1:]
    ranges[np.isinf(ranges)] = np.nan
    return pd.DataFrame(table.T, days, _BAR_COLUMNS, copy=False)


def _finished(bars: pd.DataFrame, window: FetchWindow, last_day: date) -> pd.DataFrame:
    """Return the bars up to `last_day` and before the first session that has not finished."""
    calendar = window.calendar(bars.index[0].date()) if len(bars) else None
    if calendar is not None:
        unfinished = calendar.sessions(calendar.last_finished(window.now) + _DAY, last_day)
        if len(unfinished):
            last_day = unfinished[0].date() - _DAY
    return bars.iloc[: bars.index.searchsorted(pd.Timestamp(last_day), "right")]


def _yahoo_quotes(source: Source, window: FetchWindow, reply: Bars, local_day: date) -> SourceQuotes:
    """Return a currency re-dated, a configured column as written, or a share with its actions."""
    column = window.spec.yahoo_column
    bars = _as_bars(reply.rows)
    if source.is_yahoo("=X") and column not in RANGES:
        redated = _redated_currency_bars(bars[bars.index < pd.Timestamp(local_day)])
        return SourceQuotes(_as_bars(redated), misdated_closes=reply.closes)
    if column in RANGES:
        return SourceQuotes(_as_bars(bars[column].to_frame("close")))
    if column:
        rows = reply.rows.reindex(columns=[*_BAR_COLUMNS, "adj close"])
        rescaled = rows[RANGES].mul(rows[column] / rows["close"], axis=0).assign(close=rows[column])
        # Yahoo works out its adjusted closes afresh for each reply.
        return SourceQuotes(_as_bars(rescaled), noise=ADJUSTMENT_NOISE if column == "adj close" else 0.0)
    if window.spec.kind != "price" or source.target.startswith("^"):
        return SourceQuotes(bars)
    actions, notes = _yahoo_actions(source, reply)
    return SourceQuotes(bars, tuple(notes), actions, reply.splits, shows_actions=True)


def _yahoo_actions(source: Source, reply: Bars) -> tuple[pd.DataFrame, list[str]]:
    """Return the actions that Yahoo's events and adjusted closes show, and notes on how they were read."""
    closes = valid_prices(reply.closes)
    adjusted_closes = None if reply.is_index else reply.rows.get("adj close")
    notes: list[str] = []
    actions = find_actions(
        closes,
        adjusted_closes=adjusted_closes,
        splits=reply.splits,
        dividends=reply.dividends,
        capital_gains=reply.capital_gains,
        from_feed=True,
        notes=notes,
    )
    # An action stays on its ex-date where that close is empty, since a fallback may have it.
    ex_dates = reply.splits.index.union(reply.dividends.index).union(reply.capital_gains.index)
    ex_dates = ex_dates[ex_dates <= closes.index.max()]
    ex_date_by_close = dict(zip(closes.index[closes.index.searchsorted(ex_dates)], ex_dates, strict=True))
    return actions.rename(ex_date_by_close).sort_index(), [f"{source}: {note}" for note in notes]


def _redated_currency_bars(bars: pd.DataFrame) -> pd.DataFrame:
    """Return Yahoo's currency bars, each with the close that ends it. The last may be left without one.

    Yahoo's close is the quote at the start of the day, and so the day before's close. The range already spans
    the right move. Bars whose close lies nearer the next open than their own, as older ones may, keep it.
    """
    bars = bars[bars.index.day_of_week < 5]
    closes = bars["close"]

    def median_distance(opens: pd.Series) -> pd.Series:
        return (closes - opens).abs().rolling(_DAYS_TO_JUDGE_DATING, min_periods=3, center=True).median()

    ends_its_day = median_distance(bars["open"]) > 2 * median_distance(bars["open"].shift(-1))
    start_of_day = bars["open"].where(ends_its_day, closes)
    return bars[RANGES].assign(close=closes.where(ends_its_day, start_of_day.shift(-1)))
