"""Forecasts split by method, horizon and level, which is how every table and chart takes them."""

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import Cases as Cases, split as split, with_outcome as with_outcome

Case = tuple[str, int, float]

LOW, HIGH = 0.95, 0.99  # the levels that pages lead with; limits and alerts are at the higher
LONG = 10  # days
COLUMNS = ((1, LOW), (1, HIGH), (LONG, HIGH))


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
