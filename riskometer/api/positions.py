"""The library's way to see how a positions file is read."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike

import pandas as pd

from riskometer.market.files.options import ReadOptions
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_files

_log = logging.getLogger("riskometer")


def read_positions(
    path: str | PathLike[str] | Sequence[str | PathLike[str]],
    currency: str | None = None,
    sheet: str | int | Sequence[str | int] | None = None,
    columns: Mapping[str, str | int] | None = None,
    *,
    assets: Mapping[str, str] | None = None,
    ignore: str | Sequence[str] = (),
    symbols: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Return a row for each position in one or several files, in the product's own layout.

    It needs no prices. `currency` is the book's, and `columns` names a field's header, as in
    {"quantity": "Aantal"}. `assets`, `ignore` and `symbols` say what a row is, leave it out or rename it.

    The frame's `attrs` hold `left_out` and `totals`, as lists of dicts, `total_agrees`, which is None if the
    file states no total, and `warnings`, which are also logged.
    """
    options = PositionsOptions(
        currency=currency or "",
        sheet=sheet,
        columns=columns or {},
        assets=assets or {},
        ignore=[ignore] if isinstance(ignore, str) else ignore,
        symbols=symbols or {},
        file_options=ReadOptions(date_order=date_order, decimal=decimal, encoding=encoding),
    )
    reading = read_positions_files(path, options)
    for warning in reading.warnings:
        _log.warning("%s", warning)
    frame = reading.to_frame()
    frame.attrs = {
        "left_out": [row._asdict() for row in reading.left_out],
        "totals": [total._asdict() for total in reading.totals],
        "total_agrees": reading.total_agrees,
        "warnings": list(reading.warnings),
    }
    return frame
