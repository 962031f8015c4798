"""What `pooled` may know of each day besides its loss: its date, its bar, and the position's side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats

_RANGE_COLUMNS = ["open", "high", "low"]


@dataclass(frozen=True)
class SeriesContext:
    """The dates and bars that go with a series of losses. The default is undated closes, held long."""

    dates: NDArray[np.datetime64] | None = None
    short: bool = False
    # The open, high and low as a long position's gain since the previous close, (days, 3), in the unit
    # of the losses. NaN where the source has none.
    bars: Floats | None = None

    def __getitem__(self, days: slice) -> "SeriesContext":
        """Return the context of losses[days]."""
        dates = None if self.dates is None else self.dates[days]
        return SeriesContext(dates, self.short, None if self.bars is None else self.bars[days])


def make_context(
    losses: pd.Series, bars: pd.DataFrame | None = None, side: str = "long", kind: str = "price"
) -> SeriesContext:
    """Return the context of `losses`, which are those of `side`.

    `bars` has the losses' labels, a close, and any of open, high and low. Each bar is measured from its own
    close, so a split, a payout or a skipped day cannot set it apart from its loss. A bar that is missing or
    no valid price is left out, and only prices and levels have any.
    """
    index = losses.index
    short = side == "short"
    dates = index.to_numpy().astype("datetime64[D]") if isinstance(index, pd.DatetimeIndex) else None
    if bars is None or kind not in ("price", "level") or not {"high", "low", "close"} <= set(bars):
        return SeriesContext(dates, short)
    table = bars.reindex(index=index, columns=[*_RANGE_COLUMNS, "close"]).to_numpy(float)
    table = np.where(np.isfinite(table), table, np.nan)
    if kind == "price":
        table = np.where(table > 0, table, np.nan)
        from_close = 100 * np.log(table[:, :-1] / table[:, -1:])
    else:
        from_close = table[:, :-1] - table[:, -1:]
    gains = losses.to_numpy(float) * (1 if short else -1)
    return SeriesContext(dates, short, from_close + gains[:, None])
