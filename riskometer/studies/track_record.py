"""How a book's one-day 99% VaR has fared in the last 250 days, on hypothetical and on booked profit.

Hypothetical profit is what the positions of the day before would have made had nothing been traded. The
rules for funds call a violation an overshooting.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.columns import quoted, read_header
from riskometer.backtesting.traffic_light import WINDOW
from riskometer.books.positions import CASH, Position, profit_rows
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings
from riskometer.market.files.reading import read_table
from riskometer.studies.book_inputs import MarketData
from riskometer.words import plural

_CAUSES = 3  # positions named for each overshooting
_FEWEST_TO_COMPARE = 20  # days; fewer say little about a file's sign or unit
_UNIT_FACTOR = 10  # Trading and fees do not change the size of a usual day's profit by this much.


class BookHistory(NamedTuple):
    """What is known of a book before today's close. The defaults are for one that no run has stored."""

    days: pd.DataFrame  # the one-day 99% forecasts: as_of, date, var, loss and origin
    positions_on: Callable[[pd.Timestamp], Sequence[Position]]
    market: MarketData  # with no close after today's
    split_ratio: Callable[[str, pd.Timestamp], float] = lambda name, after: 1.0  # new shares for each old one
    breached_since: Callable[[str], pd.Timestamp] | None = None  # the first day of a rule's breach
    actual: Path | None = None  # the file of booked profit


class Overshooting(NamedTuple):
    """A day on which either loss exceeded VaR. `causes` are the names and losses of the largest losers."""

    date: pd.Timestamp
    var: float
    loss: float
    booked_loss: float  # NaN if it is not known
    causes: list[tuple[str, float]]


class TrackRecord(NamedTuple):
    days: int
    backfilled_days: int  # whose forecast was computed after the fact
    last: dict[str, Any] | None  # the date, var and loss of the latest day, and `on_other_amounts`
    booked_days: int | None  # None if no file of booked profit is given
    booked_to: pd.Timestamp | None  # the last day that it has
    overshootings: list[Overshooting]  # the latest first
    notes: list[str]


def track_record(market: MarketData, history: BookHistory, settings: Settings) -> TrackRecord:
    """Return the record of the last 250 days that have an outcome.

    A fault in the file of booked profit is a note, since the other figures stand without it.
    """
    actual = history.actual
    days = history.days.dropna(subset="loss").tail(WINDOW).assign(booked=np.nan)
    notes = []
    if actual:
        try:
            days["booked"] = _over_periods(read_booked_losses(actual), days)
            notes += _doubts(days, actual)
        except InputError as error:
            notes.append(f"The booked profit is not tested. {error}")
    over = days[(days["loss"] > days["var"]) | (days["booked"] > days["var"])]
    causes: dict[pd.Timestamp, list[tuple[str, float]]] = {}
    for positions, dates in _by_positions(over, history.positions_on).items():
        causes |= _largest_losers(market, positions, dates, settings)
    overshootings = [
        Overshooting(day.date, day.var, day.loss, day.booked, causes.get(day.date, []))
        for day in over[::-1].itertuples()
    ]
    return TrackRecord(
        days=len(days),
        backfilled_days=int((days["origin"] != "live").sum()),
        last=_last_day(days, history) if len(days) else None,
        booked_days=int(days["booked"].count()) if actual else None,
        booked_to=days.loc[days["booked"].notna(), "date"].max(),
        overshootings=overshootings,
        notes=notes,
    )


def _last_day(days: pd.DataFrame, history: BookHistory) -> dict[str, Any]:
    """Return the latest day's date, var and loss, and whether that loss is on another day's amounts.

    Only a run values quantities. A day without one keeps the amounts of the last, though prices have moved.
    A backfill with the first positions is not marked here, since the report counts its days.
    """
    closes = days["as_of"]
    first, before, held = (
        list(history.positions_on(day)) for day in (closes.iloc[0], *closes.iloc[[-min(2, len(closes)), -1]])
    )
    has_quantities = any(position.quantity and position.kind != CASH for position in held)
    figures: dict[str, Any] = days[["date", "var", "loss"]].iloc[-1].to_dict()
    return figures | {"on_other_amounts": has_quantities and first != before == held}


def read_booked_losses(path: Path) -> pd.Series:
    """Return a file's losses by date. Its one column of numbers is profit, unless its header says loss."""
    table = read_table(path)
    headers = [read_header(str(text)) for text in [*table.values.columns, *table.unread]]
    outcomes = [header for header in headers if header.role in ("profit", "loss")]
    candidates = [header for header in outcomes if header.kind == "actual"] or outcomes
    candidates = candidates or [header for header in headers if header.text not in table.unread]
    if len(candidates) != 1 or not isinstance(table.values.index, pd.DatetimeIndex):
        raise InputError(f"{path} has the columns {quoted(headers)}. It needs a date, and one headed P&L.")
    (header,) = candidates
    if header.text in table.unread:
        raise InputError(f"{path}: {table.unread[header.text]}")
    values = table.values[header.text].dropna().sort_index()
    return values if header.role == "loss" else 0.0 - values


def _over_periods(losses: pd.Series, days: pd.DataFrame) -> np.ndarray:
    """Return the sum of the losses after each as_of up to its date, or NaN if that date has none.

    So what is booked on a day when the book's markets are shut counts towards the next day.
    """
    sums = [
        losses[(losses.index > day.as_of) & (losses.index <= day.date)].sum() for day in days.itertuples()
    ]
    return np.where(days["date"].isin(losses.index), sums, np.nan)


def _doubts(days: pd.DataFrame, path: Path) -> list[str]:
    """Return notes on days that lack a booked profit, and on a sign or a unit that looks wrong."""
    notes = []
    both = days.dropna(subset="booked")
    if lacking := len(days) - len(both):
        notes.append(f"{path.name} has no profit for {lacking} of the last {plural(len(days), 'day')}.")
    if len(both) < _FEWEST_TO_COMPARE or not (both["booked"].std() and both["loss"].std()):
        return notes
    if both["booked"].corr(both["loss"]) < 0:
        notes.append(
            f"The booked profit moves against the hypothetical. Check the signs and dates in {path.name}."
        )
    ratio = both["booked"].abs().mean() / both["loss"].abs().mean()
    if not 1 / _UNIT_FACTOR < ratio < _UNIT_FACTOR:
        notes.append(f"The booked profit is {ratio:.2g} times the size of the hypothetical. Check its unit.")
    return notes


def _by_positions(
    days: pd.DataFrame, positions_on: Callable[[pd.Timestamp], Sequence[Position]]
) -> dict[tuple[Position, ...], list[pd.Timestamp]]:
    """Return the days' dates by the positions that were held into them."""
    dates: dict[tuple[Position, ...], list[pd.Timestamp]] = {}
    for day in days.itertuples():
        dates.setdefault(tuple(positions_on(day.as_of)), []).append(day.date)
    return dates


def _largest_losers(
    market: MarketData, positions: Sequence[Position], dates: list[pd.Timestamp], settings: Settings
) -> dict[pd.Timestamp, list[tuple[str, float]]]:
    """Return, for each of the dates, the name and the loss of the positions that lost most."""
    book = market.book(positions, settings)
    known = book.dates.intersection(pd.DatetimeIndex(dates))
    columns = book.dates.get_indexer(known)
    losses = pd.DataFrame(
        [-profits[columns] for profits in profit_rows(book.positions, book.factors.market("marked"))],
        [position.id for position in book.positions],
        known,
    )
    names = {name: info.name for name, info in market.series.items()}
    return {
        date: [
            (names.get(name) or name, loss)
            for name, loss in losses[date].nlargest(_CAUSES).items()
            if loss > 0
        ]
        for date in known
    }
