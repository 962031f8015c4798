"""A file read for a one-off study, with a word on how."""

import logging
from pathlib import Path

from riskometer.market.files import Reading, ReadOptions, read_series

_log = logging.getLogger("riskometer")


def read_file(path: str | Path, options: ReadOptions, repeated_dates: bool = False) -> Reading:
    reading = read_series(path, options, repeated_dates=repeated_dates)
    _log.info("%s: %s values from the column %r.", path, f"{len(reading.values):,}", reading.column)
    for note in reading.notes:
        _log.warning("%s: %s", path, note)
    return reading
