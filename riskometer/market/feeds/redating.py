"""Yahoo's currency bars, whose close is the quote at the start of the day and so the day before's close."""

import pandas as pd

from riskometer.market.feeds.reply import RANGES

_DAYS_JUDGED = 21


def redated(rows: pd.DataFrame) -> pd.DataFrame:
    """Each finished bar with the close that ends it. Its range already spans the move to that close.

    The last bar is left without one. Bars that do end on their own close, as older ones may, keep it.
    """
    rows = rows[rows.index.day_of_week < 5]
    closes = rows["close"]
    from_open, to_next = (closes - rows["open"]).abs(), (closes - rows["open"].shift(-1)).abs()
    own, following = (
        gap.rolling(_DAYS_JUDGED, min_periods=3, center=True).median() for gap in (from_open, to_next)
    )
    early = ~(own > 2 * following)
    next_start = closes.where(early, rows["open"]).shift(-1)
    return rows[RANGES].assign(close=closes.mask(early, next_start))
