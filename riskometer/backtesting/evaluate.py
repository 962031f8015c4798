"""From forecasts and their outcomes to a summary and verdicts."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
import pandas as pd

from riskometer.backtesting.summary import Key, Lag, Record, as_table, summarise
from riskometer.backtesting.verdicts import Verdict, judge
from riskometer.errors import InputError

Cases = dict[Key, pd.DataFrame]  # the days of each method, horizon and level, oldest first
_KEYS = ["method", "horizon", "level"]
_NEEDED = ("as_of", *_KEYS, "var", "loss")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The days scored, a record for each method, horizon and level, and a verdict for each method."""

    cases: Cases
    records: list[Record]
    verdicts: tuple[Verdict, ...]

    @cached_property
    def summary(self) -> pd.DataFrame:
        return as_table(self.records)

    @property
    def days(self) -> pd.DataFrame:
        """The cases in one table, which a long backtest is spared unless it is asked for."""
        parts = [rows.assign(**dict(zip(_KEYS, key, strict=True))) for key, rows in self.cases.items()]
        days = pd.concat(parts, ignore_index=True)
        return days.assign(violation=(days["loss"] > days["var"]).to_numpy(dtype=bool))


def evaluate(days: pd.DataFrame | Cases, *, seed: int = 0, lag: Lag | None = None) -> Evaluation:
    """Test and score forecasts. Rivals are scored on the days that all of them have an outcome for."""
    cases = split(days) if isinstance(days, pd.DataFrame) else days
    scored = {key: with_outcome(rows) for key, rows in cases.items()}
    for case in {key[1:] for key in scored}:
        if len(keys := [key for key in scored if key[1:] == case]) == 1:
            continue
        rivals = {key: scored[key]["as_of"].to_numpy() for key in keys}
        shared = reduce(np.intersect1d, rivals.values())
        scored |= {
            key: _chosen(scored[key], np.isin(own, shared))
            for key, own in rivals.items()
            if len(own) > len(shared)
        }
    for key, rows in scored.items():
        _check(key, cases[key]["as_of"], rows)
    records = summarise(scored, seed, lag)
    return Evaluation(scored, records, judge(records))


def split(days: pd.DataFrame) -> Cases:
    """Methods in the order of first use, then by horizon and level."""
    if missing := [name for name in _NEEDED if name not in days]:
        raise InputError(
            f"The forecasts have no column {', '.join(missing)}. They need {', '.join(_NEEDED)}."
        )
    if not len(days):
        return {}
    method, methods = pd.factorize(days["method"])
    horizon, level = days["horizon"].to_numpy(dtype=int), days["level"].to_numpy(dtype=float)
    order = np.lexsort((pd.factorize(days["as_of"], sort=True)[0], level, horizon, method))
    starts = np.flatnonzero(np.diff(np.stack([method, horizon, level])[:, order]).any(axis=0)) + 1
    ordered, firsts = days.drop(columns=_KEYS).take(order), order[np.append(0, starts)]
    return {
        (str(methods[method[first]]), int(horizon[first]), float(level[first])): ordered.iloc[start:stop]
        for first, (start, stop) in zip(firsts, pairwise([0, *starts, len(order)]), strict=True)
    }


def with_outcome(rows: pd.DataFrame) -> pd.DataFrame:
    return _chosen(rows, ~pd.isna(rows["loss"].to_numpy()))


def _chosen(rows: pd.DataFrame, wanted: np.ndarray) -> pd.DataFrame:
    """The usual unbroken run of rows is a view, and copies nothing."""
    first, count = (int(wanted.argmax()) if len(wanted) else 0), int(wanted.sum())
    if count == len(rows):
        return rows
    return rows.iloc[first : first + count] if wanted[first : first + count].all() else rows[wanted]


def _check(key: Key, as_of: pd.Series, scored: pd.DataFrame) -> None:
    method, horizon, level = key
    if len(repeated := np.flatnonzero(as_of.to_numpy()[1:] == as_of.to_numpy()[:-1])):
        raise InputError(
            f"{method} has two forecasts as of {as_of.iat[repeated[0]]} for horizon {horizon} and level "
            f"{level}. Keep one, or give them different method names."
        )
    loss, var = (scored[name].to_numpy(dtype=float, na_value=np.nan) for name in ("loss", "var"))
    if len(unusable := np.flatnonzero(~(np.isfinite(loss) & np.isfinite(var)))):
        raise InputError(
            f"The VaR or loss of {method} as of {scored['as_of'].iat[unusable[0]]} is not a finite number. "
            "Correct it, or leave that day out."
        )
