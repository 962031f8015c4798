"""Read a price file for a command or a library call, and log how it was read."""

import logging
from pathlib import Path

import pandas as pd

from riskometer.market import actions
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import Reading, read_series

_log = logging.getLogger("riskometer")


def read_file(
    path: str | Path, options: ReadOptions, repeated_dates: bool = False, adjusting: bool = False
) -> Reading:
    """Return what `read_series` does, after logging the column that was used and each of its notes."""
    reading = read_series(path, options, repeated_dates=repeated_dates, adjusting=adjusting)
    _log.info("%s: %s values from the column %r.", path, f"{len(reading.values):,}", reading.column)
    for note in reading.notes:
        _log.warning("%s: %s", path, note)
    return reading


def bars_of(path: str | Path, reading: Reading, adjusted: bool) -> pd.DataFrame:
    """Return a frame with whichever of open, high and low the file has, followed by the close.

    If `adjusted`, they are total-return prices: the file's splits and payouts are allowed for, and logged.
    """
    bars = reading.ranges.assign(close=reading.values)
    if not adjusted or reading.actions.empty:
        return bars
    description = actions.describe_actions(reading.actions)
    _log.warning("%s: The closes were adjusted for %s, so the returns are the holder's.", path, description)
    return actions.adjusted(bars, reading.actions)


def read_total_return_prices(
    path: str | Path, options: ReadOptions, kind: str, repeated_dates: bool = False
) -> pd.DataFrame:
    """Return a file's bars, adjusted for its splits and payouts if `kind` is "price".

    A column that `options` names is returned as written.
    """
    return bars_of(path, read_file(path, options, repeated_dates), adjusted=kind == "price")
