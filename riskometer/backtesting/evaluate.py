"""From forecasts and their outcomes to a summary and verdicts."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from riskometer.backtesting.result import Integers
from riskometer.backtesting.summary import Key, as_table, summarise
from riskometer.backtesting.verdicts import Verdict, judge
from riskometer.errors import InputError
from riskometer.forecasting.slices import SLICE_COLUMNS

_NEEDED = ("as_of", "method", "horizon", "level", "var", "loss")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The days scored, a summary row for each method, horizon and level, and a verdict for each method."""

    days: pd.DataFrame
    summary: pd.DataFrame
    verdicts: tuple[Verdict, ...]


def evaluate(days: pd.DataFrame, *, seed: int = 0) -> Evaluation:
    """Test and score forecasts. Rivals are scored on the days that all of them have an outcome for."""
    missing = [name for name in _NEEDED if name not in days]
    if missing:
        raise InputError(
            f"The forecasts have no column {', '.join(missing)}. They need {', '.join(_NEEDED)}."
        )
    rows = _shared_rows(days)
    shown = days.drop(columns=["worse_probability", *SLICE_COLUMNS], errors="ignore")
    scored = shown.take(np.concatenate([np.empty(0, int), *rows.values()])).reset_index(drop=True)
    loss, var = (scored[name].to_numpy(dtype=float, na_value=np.nan) for name in ("loss", "var"))
    unusable = ~(np.isfinite(loss) & np.isfinite(var))
    if unusable.any():
        first = scored[unusable].iloc[0]
        raise InputError(
            f"The VaR or loss of {first['method']} as of {first['as_of']} is not a finite number. "
            "Correct it, or leave that day out."
        )
    scored["violation"] = loss > var
    records = summarise(days, rows, seed)
    return Evaluation(scored, as_table(records), judge(records))


def _shared_rows(days: pd.DataFrame) -> dict[Key, Integers]:
    """The rows to score for each method, horizon and level, oldest first."""
    groups = days.groupby(["method", "horizon", "level"], sort=False, observed=True).indices
    place = {method: at for at, method in enumerate(days["method"].unique())}
    as_of, dates = pd.factorize(days["as_of"], sort=True)
    known = days["loss"].notna().to_numpy()
    rows: dict[Key, Integers] = {}
    for method, horizon, level in sorted(groups, key=lambda key: (place[key[0]], *key[1:])):
        own = groups[method, horizon, level]
        own = own[np.argsort(as_of[own], kind="stable")]
        repeated = own[1:][np.diff(as_of[own]) == 0]
        if len(repeated):
            raise InputError(
                f"{method} has two forecasts as of {dates[as_of[repeated[0]]]} for horizon {horizon} and "
                f"level {level}. Keep one, or give them different method names."
            )
        rows[str(method), int(horizon), float(level)] = own[known[own]]
    for case in {key[1:] for key in rows}:
        rivals = [key for key in rows if key[1:] == case]
        if len(rivals) > 1:
            shared = reduce(np.intersect1d, [as_of[rows[key]] for key in rivals])
            rows |= {key: rows[key][np.isin(as_of[rows[key]], shared)] for key in rivals}
    return rows
