"""Ask a live source for its closes, with bounded retries."""

import itertools
import time
from datetime import date

import pandas as pd

from riskometer.market.feeds.reply import Bars, FeedError
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.sources import Source

_LONGEST_WAIT = 60.0


def fetch(source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
    """The source's closes from `since` on: one for each date, in order, without the empty ones."""
    for attempt in itertools.count():
        try:
            bars = _ask(source, since, today, settings)
            break
        except FeedError as error:
            if not error.transient or attempt == settings.retries or error.retry_after > _LONGEST_WAIT:
                raise
            time.sleep(min(max(settings.backoff * 2**attempt, error.retry_after), _LONGEST_WAIT))
    closes = bars.closes.dropna()
    closes.index = closes.index.normalize().as_unit("us")
    closes = closes[~closes.index.duplicated(keep="last")].sort_index()
    return Bars(closes[closes.index >= pd.Timestamp(since)], bars.zone)


def _ask(source: Source, since: date, today: date, settings: FeedSettings) -> Bars:
    if source.scheme == "yahoo":
        from riskometer.market.feeds.yahoo import yahoo

        return yahoo(source.target, since, today, settings)
    from riskometer.market.feeds.tables import cboe, ecb, fred

    return {"fred": fred, "cboe": cboe, "ecb": ecb}[source.scheme](source.target, since, settings)
