"""Read a series from a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.files.options import ReadOptions

__all__ = ["ReadOptions", "Reading", "read_columns", "read_series"]
_INFER = ReadOptions()


@dataclass(frozen=True)
class Reading:
    """A series, the column it came from, and what was left out."""

    values: pd.Series
    column: str
    notes: tuple[str, ...]


def _frame(path: str | Path) -> pd.DataFrame:
    try:
        frame = pd.read_csv(path, float_precision="round_trip").rename(columns=str.lower)
        if "date" not in frame:
            return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
        frame["date"] = pd.to_datetime(frame["date"], format="%Y-%m-%d")
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    return frame.set_index("date").sort_index(kind="stable")


def read_series(path: str | Path, options: ReadOptions = _INFER, *, repeated_dates: bool = False) -> Reading:
    """Read one column of a plain CSV file."""
    frame = _frame(path)
    column = str(options.column or ("close" if "close" in frame else frame.columns[-1])).lower()
    if not repeated_dates and frame.index.has_duplicates:
        raise InputError(f"{path}: dates repeat. Keep one row for each date.")
    return Reading(frame[column].dropna().astype("float64").rename("close"), column, ())


def read_columns(
    path: str | Path, required: Sequence[str], optional: Sequence[str] = (), options: ReadOptions = _INFER
) -> pd.DataFrame:
    """Read named columns of a plain CSV file."""
    frame = _frame(path)
    return frame[[*required, *(name for name in optional if name in frame)]].astype("float64")
