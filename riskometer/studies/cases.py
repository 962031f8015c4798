"""Choose among cases, which are the forecasts of one method, horizon and level.

Every table and chart takes its forecasts in that form.
"""

from collections.abc import Collection, Iterable

import pandas as pd

from riskometer.backtesting.days import Case as Case, Cases as Cases, Days as Days
from riskometer.backtesting.evaluate import split

LOW = 0.95  # the lower of the two levels that pages lead with, as the original Riskometer did
HIGH = 0.99  # the higher of them, and the level of limits and alerts
LONG = 10  # days; the regulatory horizon, which pages show beside one day
COLUMNS = ((1, LOW), (1, HIGH), (LONG, HIGH))  # the horizons and levels of a page's main table


def scored_cases(days: pd.DataFrame) -> Cases:
    """Return a table of forecasts split into cases, without the days whose outcome is not yet known."""
    return {case: rows.with_outcome() for case, rows in split(Days.of(days)).items()}


def leading(cases: Collection[Case]) -> tuple[int, list[float]]:
    """Return the horizon and levels that a page leads with.

    They are the shortest horizon, at 95% and 99% if it has both, and otherwise at its lowest and highest.
    """
    shortest = min(horizon for _, horizon, _ in cases)
    levels = {level for _, horizon, level in cases if horizon == shortest}
    if {LOW, HIGH} <= levels:
        return shortest, [LOW, HIGH]
    return shortest, sorted({min(levels), max(levels)})


def methods_of(cases: Iterable[Case]) -> list[str]:
    """Return each method's name once, in the order of the cases."""
    return list(dict.fromkeys(method for method, _, _ in cases))


def headline_days(days: pd.DataFrame, method: str) -> pd.DataFrame:
    """Return the rows of one method's one-day 99% forecasts."""
    return days[(days["method"] == method) & (days["horizon"] == 1) & (days["level"] == HIGH)]
