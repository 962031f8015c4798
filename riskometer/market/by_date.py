"""Line up series by date. Every index here is of dates in ascending order, with none repeated.

That lets a bisection do what pandas does with hash tables and copies, in a fraction of the time.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def is_among(days: pd.Index, others: pd.Index) -> NDArray[np.bool_]:
    """Return `days.isin(others)`."""
    return _places(days, others) < len(others)


def on_days(values: pd.Series, days: pd.Index) -> NDArray[np.float64]:
    """Return the value on each of the days, or NaN where there is none."""
    return np.append(values.to_numpy(dtype=float), np.nan)[_places(days, values.index)]


def places(dates: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of each wanted date in the ascending `dates`, or their count where it is absent."""
    place = dates.searchsorted(wanted)
    return np.where(np.append(dates, np.datetime64("NaT"))[place] == wanted, place, len(dates))


def _places(days: pd.Index, among: pd.Index) -> NDArray[np.intp]:
    """Return `places` for two indices, without a search if one is the start of the other."""
    wanted, present = (np.asarray(index, "M8[us]").view(np.int64) for index in (days, among))
    shared = min(len(wanted), len(present))
    if np.array_equal(wanted[:shared], present[:shared]):  # as usual: one has just a day more than the other
        return np.minimum(np.arange(len(wanted)), len(present))
    return places(present.view("M8[us]"), wanted.view("M8[us]"))


def subset(values: pd.Series, wanted: NDArray[np.bool_]) -> pd.Series:
    """Return `values[wanted]`, without a copy in the usual case that all are wanted."""
    return values if wanted.all() else values[wanted]


def overlay(new: pd.Series, old: pd.Series) -> pd.Series:
    """Return `new.combine_first(old)`, but fast in the usual case that the new dates follow the old."""
    if new.empty:
        return old
    if len(old) and new.index[0] > old.index[-1] and new.index.is_monotonic_increasing:
        values = np.append(old.to_numpy(), new.to_numpy())
        return pd.Series(values, old.index.append(new.index), name=new.name)
    return new.combine_first(old)
