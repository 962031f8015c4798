"""The backtests of many series in one table."""

import pandas as pd

from riskometer.backtesting.questions import SIZE


def league_table(summaries: pd.DataFrame) -> pd.DataFrame:
    """From summaries with an `instrument` column, a row for each horizon, level and method, best first."""
    # A difference of FZ0 scores does not depend on the unit, so it can be averaged over series.
    best = summaries.groupby(["instrument", "horizon", "level"])["fz0"].transform("min")
    rows = summaries.assign(
        won=summaries["rank"] == 1,
        behind=summaries["fz0"] - best,
        count=summaries["binomial_p"] > SIZE,
        dq=summaries["dynamic_quantile_p"] > SIZE,
    )
    table = rows.groupby(["method", "horizon", "level"], sort=False).agg(
        series=("instrument", "size"),
        days=("days", "sum"),
        expected=("expected", "sum"),
        violations=("violations", "sum"),
        count_passed=("count", "sum"),
        dq_passed=("dq", "sum"),
        fz0_behind=("behind", "mean"),
        wins=("won", "sum"),
        mean_rank=("rank", "mean"),
    )
    return table.reset_index().sort_values(["horizon", "level", "mean_rank", "fz0_behind"], ignore_index=True)
