"""A backtest's tests, and what happened when. All but the tests are for the shortest horizon."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from riskometer.backtesting import coverage
from riskometer.backtesting.evaluate import Evaluation
from riskometer.backtesting.traffic_light import WINDOW, Zone, rolling_counts, zones
from riskometer.backtesting.verdicts import SIZE
from riskometer.forecasting.methods import METHODS
from riskometer.studies.cases import Case, Cases, leading, violated

Record = dict[str, Any]
_OF_A_BREACH = ("date", "var", "es", "loss", "status")
_WARNING_ZONES: tuple[Zone, ...] = ("amber", "red")


class Count(NamedTuple):
    """Violations of a VaR. `p` is the two-sided binomial test's, and None where nothing moved."""

    periods: int
    violations: int
    mean_var: float
    p: float | None


@dataclass(frozen=True, eq=False)
class Scoring:
    evaluation: Evaluation

    @cached_property
    def cases(self) -> Cases:
        return {case: rows for case, rows in self.evaluation.cases.items() if len(rows)}

    @property
    def records(self) -> list[Record]:
        return self.evaluation.records

    @cached_property
    def leading(self) -> Cases:
        """Each method's days at the highest of the leading levels."""
        horizon, levels = leading(self.cases)
        return {case: rows for case, rows in self.cases.items() if case[1:] == (horizon, levels[-1])}

    @cached_property
    def standing(self) -> list[Record]:
        """The records of those days, best first."""
        own = [one for one in self.records if (one["method"], one["horizon"], one["level"]) in self.leading]
        return sorted(own, key=lambda record: record["rank"])

    def by_year(self) -> Cases:
        """year, days, violations, and whether chance seldom gives so many. Undated data have no years."""
        (horizon, levels), found = leading(self.cases), {}
        for case, rows in self.cases.items():
            if case[1] == horizon and case[2] in levels and rows["date"].dtype.kind == "M":
                years, place, days = np.unique(
                    rows["date"].to_numpy("M8[Y]").astype(int) + 1970, return_inverse=True, return_counts=True
                )
                hits = np.bincount(place, violated(rows)).astype(int)
                rare = (
                    (horizon == 1) & (hits > 0) & (bdtrc(np.maximum(hits - 1, 0), days, 1 - case[2]) <= SIZE)
                )
                found[case] = pd.DataFrame({"year": years, "days": days, "violations": hits, "rare": rare})
        return found

    def worst_breaches(self, most: int) -> Cases:
        """The largest `excess` of the loss over VaR first."""
        found = {}
        for case, rows in self.leading.items():
            excess = rows["loss"].to_numpy(dtype=float) - rows["var"].to_numpy(dtype=float)
            over = np.flatnonzero(excess > 0)
            worst = over[np.argsort(-excess[over], kind="stable")[:most]]
            shown = {name: rows[name].array[worst] for name in _OF_A_BREACH if name in rows}
            found[case] = pd.DataFrame(shown | {"excess": excess[worst]})
        return found

    def lights(self) -> tuple[Cases, dict[str, int]]:
        """The violations in the year to each date, and the counts at which amber and red begin."""
        history = {
            case: pd.DataFrame(
                {"date": rows["date"].array[WINDOW - 1 :], "violations": rolling_counts(violated(rows))}
            )
            for case, rows in self.leading.items()
            if case[1] == 1 and len(rows) >= WINDOW
        }
        by_count = zones(leading(self.cases)[1][-1])
        return history, {zone: by_count.index(zone) for zone in _WARNING_ZONES if zone in by_count}

    def flagged_runs(self) -> list[tuple[str, str, Any, Any, int]]:
        """Method, status, first, last and days of each unbroken run of closes with a flag on any figure."""
        runs = []
        flags = {case: np.asarray(rows["status"].array != "ok") for case, rows in self.cases.items()}
        for method in dict.fromkeys(case[0] for case, own in flags.items() if own.any()):
            own = [(rows, flags[case]) for case, rows in self.cases.items() if case[0] == method]
            place, dates = pd.factorize(
                np.concatenate([rows["as_of"].to_numpy() for rows, _ in own]), sort=True
            )
            place, dates, found = place[np.concatenate([flag for _, flag in own])], pd.Index(dates), []
            statuses = np.concatenate([np.asarray(rows["status"].array[flag]) for rows, flag in own])
            for status in dict.fromkeys(statuses):
                flagged = np.unique(place[statuses == status])
                for run in np.split(flagged, np.flatnonzero(np.diff(flagged) > 1) + 1):
                    found.append((method, status, dates[run[0]], dates[run[-1]], len(run)))
            runs += sorted(found, key=lambda run: run[2])
        return runs

    def against_root(self) -> dict[Case, list[Count]]:
        """Each simulated h-day VaR, and the same days' one-day VaR times √h."""
        simulated = [name for name, method in METHODS.items() if method.horizon_rule == "simulate"]
        found = {}
        for (method, horizon, level), many in self.cases.items():
            if (
                method in simulated
                and horizon > 1
                and (one := self.cases.get((method, 1, level))) is not None
            ):
                _, in_one, in_many = np.intersect1d(one["as_of"], many["as_of"], True, return_indices=True)
                loss = many["loss"].to_numpy(dtype=float)[in_many]
                rules = many["var"].to_numpy()[in_many], one["var"].to_numpy()[in_one] * np.sqrt(horizon)
                if len(loss):
                    found[method, horizon, level] = [count(loss, var, level, horizon) for var in rules]
        return found


def count(loss: np.ndarray, var: np.ndarray, level: float, horizon: int = 1) -> Count:
    hits = loss > var
    if not (loss.any() or var.any()):
        return Count(len(hits), 0, 0.0, None)
    _, p = coverage.binomial(int(hits.sum()), len(hits), level, coverage.overlap_factor(hits, horizon))
    return Count(len(hits), int(hits.sum()), var.mean(), p)
