"""A file read for a one-off study, with a word on how."""

import logging
from pathlib import Path

import pandas as pd

from riskometer.market import actions
from riskometer.market.files import Reading, ReadOptions, read_series

_log = logging.getLogger("riskometer")


def read_file(
    path: str | Path, options: ReadOptions, repeated_dates: bool = False, adjusting: bool = False
) -> Reading:
    reading = read_series(path, options, repeated_dates=repeated_dates, adjusting=adjusting)
    _log.info("%s: %s values from the column %r.", path, f"{len(reading.values):,}", reading.column)
    for note in reading.notes:
        _log.warning("%s: %s", path, note)
    return reading


def bars_of(path: str | Path, reading: Reading, adjusted: bool) -> pd.DataFrame:
    """The close, after those of open, high and low that the file has."""
    bars = reading.ranges.assign(close=reading.values)
    if not adjusted or reading.actions.empty:
        return bars
    found = actions.describe_actions(reading.actions)
    _log.warning("%s: The closes were adjusted for %s, so the returns are the holder's.", path, found)
    return actions.adjusted(bars, reading.actions)


def read_total_return_prices(
    path: str | Path, options: ReadOptions, kind: str, repeated_dates: bool = False
) -> pd.DataFrame:
    """Bars whose returns are the holder's, unless `options` names the column to use as written."""
    return bars_of(path, read_file(path, options, repeated_dates), adjusted=kind == "price")
