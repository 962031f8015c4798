"""What `pooled` may know of each day besides its loss: its date and bar, other markets, and reports."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.pooled.reports import sessions_to_reports

INPUTS = ("market", "vix", "implied", "earnings")  # the optional inputs, from outside the series

_RANGE_COLUMNS = ["open", "high", "low"]
_LONGEST_BREAK = 5  # calendar days; a move across a longer gap is not one day's
_GREATEST_MOVE = 30.0  # percent; October 1987 had 23, so a market that moves more has a bad print


@dataclass(frozen=True)
class SeriesContext:
    """What goes with a series of losses, in a row for each. The default is undated closes, held long.

    A row holds only what was known on the evening of its day, and is NaN where its source has nothing.
    """

    dates: NDArray[np.datetime64] | None = None
    short: bool = False
    # The open, high and low as a long position's gain since the previous close, (days, 3), in the unit
    # of the losses.
    bars: Floats | None = None
    market: Floats | None = None  # its log gain on the day, in percent, (days,)
    vix: Floats | None = None  # its close, (days,)
    implied: Floats | None = None  # the close of the series' own index of implied volatility, (days,)
    earnings: Floats | None = None  # as `sessions_to_reports` returns them

    def __getitem__(self, days: slice) -> "SeriesContext":
        """Return the context of losses[days]."""
        rows: dict[str, Any] = {
            name: values[days] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, **rows)

    @property
    def inputs(self) -> dict[str, Floats]:
        """Return those of INPUTS that were given, by name, each as (days, columns)."""
        given = {name: getattr(self, name) for name in INPUTS}
        return {name: np.column_stack([values]) for name, values in given.items() if values is not None}


def make_context(
    losses: pd.Series,
    bars: pd.DataFrame | None = None,
    side: str = "long",
    kind: str = "price",
    *,
    market: pd.Series | None = None,
    vix: pd.Series | None = None,
    implied: pd.Series | None = None,
    earnings: Iterable[Any] | None = None,
    holidays: Iterable[Any] | None = None,
) -> SeriesContext:
    """Return the context of `losses`, which are those of `side`.

    `bars` has the losses' labels, a close, and any of open, high and low. `market`, `vix` and `implied` are
    closes by date, which may start late, end early or have gaps. `earnings` holds the dates of reports, and
    `holidays` those without trading, by which the sessions up to a report are counted.
    """
    index = losses.index
    short = side == "short"
    dates = index.to_numpy().astype("datetime64[D]") if isinstance(index, pd.DatetimeIndex) else None
    context = SeriesContext(dates, short, _bars(losses, bars, short, kind))
    if all(given is None for given in (market, vix, implied, earnings)):
        return context
    if dates is None:
        raise InputError(
            "The series has no dates, so it cannot be matched with a market, an index of volatility or "
            "earnings dates. Add dates, or leave those out."
        )
    return replace(
        context,
        market=None if market is None else _on(dates, _daily_gains(_by_day(market, "market"))),
        vix=None if vix is None else _on(dates, _new_closes(_by_day(vix, "vix"))),
        implied=None if implied is None else _on(dates, _new_closes(_by_day(implied, "implied"))),
        earnings=None if earnings is None else sessions_to_reports(dates, earnings, holidays),
    )


def _bars(losses: pd.Series, bars: pd.DataFrame | None, short: bool, kind: str) -> Floats | None:
    """Return the bars as `SeriesContext` holds them. Only prices and levels have any.

    Each bar is measured from its own close, so a split, a payout or a skipped day cannot set it apart from
    its loss. A bar that is missing or no valid price is left out.
    """
    if bars is None or kind not in ("price", "level") or not {"high", "low", "close"} <= set(bars):
        return None
    table = bars.reindex(index=losses.index, columns=[*_RANGE_COLUMNS, "close"]).to_numpy(float)
    table = np.where(np.isfinite(table), table, np.nan)
    if kind == "price":
        table = np.where(table > 0, table, np.nan)
        from_close = 100 * np.log(table[:, :-1] / table[:, -1:])
    else:
        from_close = table[:, :-1] - table[:, -1:]
    gains = losses.to_numpy(float) * (1 if short else -1)
    return np.asarray(from_close + gains[:, None])


def _by_day(closes: pd.Series, name: str) -> pd.Series:
    """Return the last positive close of each day, oldest first."""
    if len(closes) and not isinstance(closes.index, pd.DatetimeIndex):
        raise InputError(f"{name} has no dates, so it cannot be matched with the series. Add dates.")
    closes = closes.astype(float).set_axis(pd.DatetimeIndex(closes.index).tz_localize(None))
    closes = closes[np.isfinite(closes) & (closes > 0)].sort_index(kind="stable")
    closes = closes.set_axis(closes.index.to_numpy().astype("datetime64[D]"))
    return closes[~closes.index.duplicated(keep="last")]


def _new_closes(closes: pd.Series) -> pd.Series:
    """Return the closes without the repeats, which a stalled feed or a filled gap leaves."""
    return closes[closes.diff() != 0]


def _daily_gains(closes: pd.Series) -> pd.Series:
    """Return the log gain of each day in percent, or NaN if it is not one day's true move."""
    closes = _new_closes(closes)
    gains = 100 * closes.transform(np.log).diff()
    one_day = closes.index.to_series().diff() <= pd.Timedelta(days=_LONGEST_BREAK)
    return gains.where(one_day & (gains.abs() < _GREATEST_MOVE))


def _on(dates: NDArray[np.datetime64], values: pd.Series) -> Floats:
    """Return the value of each of these dates, or NaN."""
    return np.asarray(values.reindex(dates).to_numpy(float))
