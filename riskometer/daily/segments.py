"""The losses that a run forecasts, and what a stored forecast keeps of them to tell if it still stands.

A forecast is stored with its `definition`, which holds the settings, and its `fingerprint`, a hash of the
losses that it saw. Both are stored data: any change to their bytes revises every forecast. The context has
a fingerprint of its own, because a change in it leaves a live forecast as it was published.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.pnl import PnlSeries
from riskometer.compiled.kernel import Floats, Indices
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.methods import Method
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import SeriesContext, make_context
from riskometer.store.database import DAY
from riskometer.store.histories import Columns
from riskometer.studies.context import NO_INPUTS, ContextInputs

FAR_PAST = pd.Timestamp("0001-01-01")
FAR_FUTURE = pd.Timestamp("9999-12-31")

_HASH_BASE = 0x9E3779B97F4A7C15  # 2⁶⁴ over the golden ratio. It is odd, so it has an inverse modulo 2⁶⁴.


@dataclass(frozen=True, eq=False)
class ForecastSegment:
    """Forecasts are made from `losses` on the days from `first` up to, but not including, `stop`.

    An instrument has one segment. A book has at least one for each set of positions that it has held.
    """

    losses: pd.Series
    inputs: dict[str, Any]  # how the losses were made from the closes, and under "context" its sources
    realised: Callable[[int], Floats] | None = None  # a book's outcomes on each day, given the horizon
    first: pd.Timestamp = FAR_PAST
    stop: pd.Timestamp = FAR_FUTURE
    bars: pd.DataFrame | None = None  # open, high, low and close
    pnl: PnlSeries | None = None  # a book's, which made `losses` and gives the figures in money
    context_inputs: ContextInputs = NO_INPUTS

    @cached_property
    def context(self) -> SeriesContext:
        """Return what a trained method reads besides the losses."""
        if self.pnl:
            return make_context(self.losses)
        return self.context_inputs.joined(self.losses, self.bars, self.inputs["side"], self.inputs["kind"])

    @cached_property
    def days(self) -> np.ndarray:
        """Return the date of each loss."""
        return np.asarray(self.losses.index.to_numpy(DAY))

    def fingerprints(self, method: Method, ends: Indices, length: int) -> NDArray[np.int64]:
        """Return, for each end, a hash of what the method reads of the series in its last `length` days."""
        losses = self.losses.to_numpy()
        hashes = fingerprints(losses, ends, length)
        if not method.reads_context:
            return hashes
        dates, bars = self.context.dates, self.context.bars
        assert dates is not None
        if bars is None:
            ranges = np.full((3, len(losses)), np.nan)
        else:
            # Measured from the close, a high that equals it is exactly 0, however the history is adjusted.
            returns = losses if self.context.short else -losses
            ranges = bars.T - returns
        for column in (dates.astype(float), *np.nan_to_num(ranges, nan=np.inf)):
            hashes = 31 * hashes + fingerprints(column, ends, length)
        return hashes

    def context_fingerprints(self, ends: Indices, length: int, horizon: int) -> NDArray[np.int64]:
        """Return the same for the inputs from outside the series, or zeros if there are none."""
        hashes = np.zeros(len(ends), np.int64)
        for name, columns in self.context.inputs.items():
            # A report beyond the longest horizon moves no figure, so the news of it must revise none.
            read = np.where(columns < horizon + 1, columns, np.nan) if name == "earnings" else columns
            for column in np.nan_to_num(read, nan=np.inf).T:
                hashes = 31 * hashes + fingerprints(column, ends, length)
        return hashes

    def ends(self, needed: int) -> Indices:
        """Return the positions in `losses` of the segment's days that have `needed` losses up to them."""
        first, stop = self.days.searchsorted(np.array([self.first, self.stop], DAY)).tolist()
        return np.arange(max(first, needed - 1), stop)

    def outcomes(self, horizon: int, needed: int) -> Columns:
        """Return the `as_of`, the last `date` and the `loss` of each finished period of `horizon` days."""
        ends = self.ends(needed)
        ends = ends[ends + horizon < len(self.days)]
        realised = self.realised(horizon) if self.realised else sums_ahead(self.losses.to_numpy(), horizon)
        return {"as_of": self.days[ends], "date": self.days[ends + horizon], "loss": realised[ends]}


def definition(inputs: dict[str, Any], method: Method, settings: Settings) -> str:
    """Return, as JSON, everything but the closes that a forecast depends on."""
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
    inputs = dict(inputs)
    if (sources := inputs.pop("context", None)) and method.reads_context:
        inputs |= {"context": sources, "corrections": method.weights.corrections_identity}
    return json.dumps(parts | inputs, separators=(",", ":"))


def fingerprints(losses: Floats, ends: Indices, length: int) -> NDArray[np.int64]:
    """Return a rolling hash of the last `length` losses up to each end, or of all if there are fewer.

    The hash of a window of words w is the sum of w[i] × base^i modulo 2⁶⁴, with i counted from its start.
    Losses are hashed at single precision, because the last bits of a logarithm differ between machines.
    """
    bits = losses.astype(np.float32).view(np.uint32).astype(np.uint64)
    words = (bits + np.uint64(1)) * np.uint64(_HASH_BASE)
    words ^= words >> np.uint64(29)
    powers = np.full(len(losses), _HASH_BASE, np.uint64).cumprod()
    inverse_powers = np.full(len(losses), pow(_HASH_BASE, -1, 2**64), np.uint64).cumprod()
    totals = np.append(np.uint64(0), (words * powers).cumsum())
    starts = np.maximum(ends + 1 - length, 0)
    return np.asarray(((totals[ends + 1] - totals[starts]) * inverse_powers[starts]).view(np.int64))
