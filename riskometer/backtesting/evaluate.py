"""The way into a backtest: from forecasts and their outcomes to a summary and verdicts."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
import pandas as pd

from riskometer.backtesting.days import Case, Cases, Days
from riskometer.backtesting.questions import SIZE
from riskometer.backtesting.summary import Lag, SummaryRecord, as_table, summarise
from riskometer.backtesting.verdicts import Verdict, judge
from riskometer.errors import InputError

_CASE_COLUMNS = ["method", "horizon", "level"]
_REQUIRED_COLUMNS = ("as_of", *_CASE_COLUMNS, "var", "loss")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The days scored, a record for each method, horizon and level, and a verdict for each method."""

    cases: Cases
    records: list[SummaryRecord]
    verdicts: tuple[Verdict, ...]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Return the records as a table."""
        return as_table(self.records)

    @property
    def days(self) -> pd.DataFrame:
        """Return the days of all cases in one table. It can be large, so it is built only on request."""
        parts = [
            pd.DataFrame(rows.columns).assign(method=method, horizon=horizon, level=level)
            for (method, horizon, level), rows in self.cases.items()
        ]
        days = pd.concat(parts, ignore_index=True)
        return days.assign(violation=(days["loss"] > days["var"]).to_numpy(dtype=bool))


def evaluate(days: pd.DataFrame | Cases, *, seed: int = 0, lag: Lag | None = None) -> Evaluation:
    """Return the tests, scores and verdicts of forecasts, given as one table or already split into cases.

    The columns as_of, method, horizon, level, var and loss are required. More tests run if date, es, sigma,
    worse_probability and the slices are there too. A loss of NaN is an outcome that is not yet known. Rivals
    are scored on the days for which all of them have an outcome.
    """
    cases = split(Days.of(days)) if isinstance(days, pd.DataFrame) else days
    scored = {case: rows.with_outcome() for case, rows in cases.items()}
    for horizon_and_level in {case[1:] for case in scored}:
        scored |= _on_shared_days({case: scored[case] for case in scored if case[1:] == horizon_and_level})
    for case, rows in scored.items():
        _check(case, cases[case], rows)
    records = summarise(scored, seed, lag)
    return Evaluation(scored, records, judge(records))


def split(days: Days) -> Cases:
    """Return each case's rows, oldest first. Cases go by method in order of first use, horizon and level."""
    if missing := [name for name in _REQUIRED_COLUMNS if name not in days]:
        raise InputError(
            f"The forecasts have no column {', '.join(missing)}. They need {', '.join(_REQUIRED_COLUMNS)}."
        )
    if not len(days):
        return {}
    # One sort and a view for each case take much less time than groupby.
    columns = dict(days.columns)
    method_codes, methods = pd.factorize(columns.pop("method"))
    horizons, levels = columns.pop("horizon").astype(int), columns.pop("level").astype(float)
    by_date = columns["as_of"].argsort(kind="stable")
    order = by_date[np.lexsort((levels[by_date], horizons[by_date], method_codes[by_date]))]
    ordered = Days(columns).take(order)
    case_changes = np.any([np.diff(key[order]) != 0 for key in (method_codes, horizons, levels)], axis=0)
    cases = {}
    for start, stop in pairwise([0, *(np.flatnonzero(case_changes) + 1), len(order)]):
        row = order[start]
        case = str(methods[method_codes[row]]), int(horizons[row]), float(levels[row])
        cases[case] = ordered.take(slice(start, stop))
    return cases


def league_table(summaries: pd.DataFrame) -> pd.DataFrame:
    """Return the record of each method over many series: a row for each case, with the best method first.

    `summaries` holds the summary of each series, told apart by a column `instrument`.
    """
    # A difference of FZ0 scores does not depend on the unit, so it can be averaged over series.
    best_fz0 = summaries.groupby(["instrument", "horizon", "level"])["fz0"].transform("min")
    rows = summaries.assign(
        won=summaries["rank"] == 1,
        fz0_behind=summaries["fz0"] - best_fz0,
        count_passed=summaries["binomial_p"] > SIZE,
        dq_passed=summaries["dynamic_quantile_p"] > SIZE,
    )
    table = rows.groupby(_CASE_COLUMNS, sort=False).agg(
        series=("instrument", "size"),
        **{name: (name, "sum") for name in ("days", "expected", "violations", "count_passed", "dq_passed")},
        fz0_behind=("fz0_behind", "mean"),
        wins=("won", "sum"),
        mean_rank=("rank", "mean"),
    )
    return table.reset_index().sort_values(["horizon", "level", "mean_rank", "fz0_behind"], ignore_index=True)


def _on_shared_days(rivals: Cases) -> Cases:
    """Return each rival's rows for the as_of dates that all of them have."""
    if len(rivals) == 1:
        return rivals
    dates = {case: np.asarray(rows["as_of"]) for case, rows in rivals.items()}
    shared = reduce(np.intersect1d, dates.values())
    return {
        case: rows if len(rows) == len(shared) else rows.where(np.isin(dates[case], shared))
        for case, rows in rivals.items()
    }


def _check(case: Case, days: Days, scored: Days) -> None:
    """Refuse a case that has two forecasts as of one day, or a scored VaR or loss that is not finite."""
    method, horizon, level = case
    as_of = np.asarray(days["as_of"])
    repeated = np.flatnonzero(as_of[1:] == as_of[:-1])
    if len(repeated):
        raise InputError(
            f"{method} has two forecasts as of {days['as_of'][repeated[0]]} for horizon {horizon} and level "
            f"{level}. Keep one, or give them different method names."
        )
    unusable = np.flatnonzero(~(np.isfinite(scored["loss"]) & np.isfinite(scored["var"])))
    if len(unusable):
        raise InputError(
            f"The VaR or loss of {method} as of {scored['as_of'][unusable[0]]} is not a finite number. "
            "Correct it, or leave that day out."
        )
