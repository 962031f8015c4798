"""The losses that a run forecasts: an instrument's, or a book's for each set of positions it has held."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.book import Book
from riskometer.books.engine import PnlSeries
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.methods import Method
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context, make_context
from riskometer.store.database import DAY
from riskometer.store.histories import Columns
from riskometer.volatility.windows import Positions

FAR_PAST, FAR_FUTURE = pd.Timestamp("0001-01-01"), pd.Timestamp("9999-12-31")

_BASE = 0x9E3779B97F4A7C15  # odd, so that it has an inverse modulo 2⁶⁴


@dataclass(frozen=True, eq=False)
class ForecastSegment:
    """Forecasts are made from `losses` on the days from `first` up to, but not including, `stop`."""

    losses: pd.Series
    inputs: dict[str, Any]  # how the losses were made from the closes
    book: Book | None = None
    first: pd.Timestamp = FAR_PAST
    stop: pd.Timestamp = FAR_FUTURE
    bars: pd.DataFrame | None = None  # open, high, low and close
    engine: PnlSeries | None = None  # a book's, which made `losses` and gives the figures in money

    @cached_property
    def context(self) -> Context:
        if self.engine:
            return make_context(self.losses)
        return make_context(self.losses, self.bars, self.inputs["side"], self.inputs["kind"])

    def fingerprints(self, method: Method, ends: Positions, length: int) -> NDArray[np.int64]:
        """Of all that the method reads in its look-back, and of nothing else."""
        losses = self.losses.to_numpy()
        prints = fingerprints(losses, ends, length)
        if method.reads_context:
            dates, short, bars = self.context.dates, self.context.short, self.context.bars
            assert dates is not None
            # From the close, a high that equals it is exactly 0, however the history is adjusted.
            ranges = (
                np.full((3, len(losses)), np.nan) if bars is None else bars.T - (losses if short else -losses)
            )
            for column in (dates.astype(float), *np.nan_to_num(ranges, nan=np.inf)):
                prints = 31 * prints + fingerprints(column, ends, length)
        return prints

    def ends(self, needed: int) -> Positions:
        """The positions of its days that have this many losses behind them."""
        first, stop = self.losses.index.searchsorted([self.first, self.stop])
        return np.arange(max(first, needed - 1), stop)

    def outcomes(self, horizon: int, needed: int) -> Columns:
        """The as_of, the date and the loss of each finished period."""
        ends, dates = self.ends(needed), self.losses.index.to_numpy(DAY)
        ends = ends[ends + horizon < len(dates)]
        realised = self.book.realised(horizon) if self.book else sums_ahead(self.losses.to_numpy(), horizon)
        return {"as_of": dates[ends], "date": dates[ends + horizon], "loss": realised[ends]}


def definition(inputs: dict[str, Any], method: Method, settings: Settings) -> str:
    """Everything but the closes that a forecast depends on."""
    window = settings.window_of(method)
    parts = {
        "method": method.name,
        "members": [member.label(window) for member in method.members],
        "window": window,
        "levels": settings.levels,
        "horizons": settings.horizons,
    }
    if method.horizon_rule == "simulate":
        parts |= {"paths": settings.paths, "seed": settings.seed}
    if method.reads_context:
        parts["weights"] = method.weights.identity
    return json.dumps(parts | inputs, separators=(",", ":"))


def fingerprints(losses: Floats, ends: Positions, length: int) -> NDArray[np.int64]:
    """A rolling polynomial hash of the last `length` losses up to each end, or of all if there are fewer.

    Losses are hashed at single precision, because the last bits of a logarithm differ between machines.
    """
    words = (losses.astype(np.float32).view(np.uint32).astype(np.uint64) + np.uint64(1)) * np.uint64(_BASE)
    words ^= words >> np.uint64(29)
    powers, inverses = (
        np.full(len(losses), base, np.uint64).cumprod() for base in (_BASE, pow(_BASE, -1, 2**64))
    )
    totals = np.append(np.uint64(0), (words * powers).cumsum())
    starts = np.maximum(ends + 1 - length, 0)
    return np.asarray(((totals[ends + 1] - totals[starts]) * inverses[starts]).view(np.int64))
