"""Forecasts split by method, horizon and level, which is how every table and chart takes them."""

from itertools import pairwise

import numpy as np
import pandas as pd

Case = tuple[str, int, float]
Cases = dict[Case, pd.DataFrame]

LOW, HIGH = 0.95, 0.99  # the levels that pages lead with; limits and alerts are at the higher
LONG = 10  # days
COLUMNS = ((1, LOW), (1, HIGH), (LONG, HIGH))
_SHOWN = (
    "as_of",
    "date",
    "var",
    "es",
    "loss",
    "status",
    "origin",
    "sigma",
    "volatility",
    "var_error",
    "es_error",
)


def split(days: pd.DataFrame) -> Cases:
    """Methods in the order of first use, then by horizon and level; each case's rows oldest first."""
    if not len(days):
        return {}
    shown = days[[name for name in _SHOWN if name in days]]
    method, methods = pd.factorize(days["method"])
    horizon, level = days["horizon"].to_numpy(dtype=int), days["level"].to_numpy(dtype=float)
    order = np.lexsort((pd.factorize(days["as_of"], sort=True)[0], level, horizon, method))
    starts = np.flatnonzero(np.diff(np.stack([method, horizon, level])[:, order]).any(axis=0)) + 1
    ordered, firsts = shown.take(order), order[np.append(0, starts)]
    return {
        (str(methods[method[first]]), int(horizon[first]), float(level[first])): ordered.iloc[start:stop]
        for first, (start, stop) in zip(firsts, pairwise([0, *starts, len(order)]), strict=True)
    }


def with_outcome(rows: pd.DataFrame) -> pd.DataFrame:
    known = ~np.isnan(rows["loss"].to_numpy(dtype=float))
    count = int(known.sum())
    return rows.iloc[:count] if known[:count].all() else rows[known]  # the usual slice copies nothing


def violated(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows["loss"].to_numpy(dtype=float) > rows["var"].to_numpy(dtype=float))


def leading(cases: Cases) -> tuple[int, list[float]]:
    """The shortest horizon, and at most two of its levels: 95% and 99%, or else the outer ones."""
    horizon = min(horizon for _, horizon, _ in cases)
    levels = sorted({level for _, own, level in cases if own == horizon})
    return horizon, [LOW, HIGH] if {LOW, HIGH} <= set(levels) else sorted({levels[0], levels[-1]})


def methods_of(cases: Cases) -> list[str]:
    return list(dict.fromkeys(method for method, _, _ in cases))


def headline_days(days: pd.DataFrame, method: str) -> pd.DataFrame:
    return days[(days["method"] == method) & (days["horizon"] == 1) & (days["level"] == HIGH)]
