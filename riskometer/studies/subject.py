"""An instrument or a book as the run has stored it, and all that its page says of it."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.traffic_light import traffic_light
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL
from riskometer.studies.book import Breakdown
from riskometer.studies.cases import HIGH, LOW, Cases, split, violated, with_outcome
from riskometer.studies.fit import Fit, todays_fit
from riskometer.studies.provenance import Provenance
from riskometer.studies.scoring import Count, Scoring, count


@dataclass(frozen=True, eq=False)
class Subject:
    """An instrument or a book. One that has failed may have old forecasts, or none.

    `days` has a row for each forecast in force, by method, as_of, horizon and level, with the columns of
    `evaluate` and: var_error and es_error (of the simulation), volatility (annualised) and origin ("live" or
    "backfill"). Where the outcome is not known yet, `loss` is NaN and `date` is NaT. ES may be infinite.
    """

    id: str  # letters, digits, "_" and "-" only
    name: str
    group: str
    is_book: bool
    unit: str  # "%", a book's currency, or "" for a series' own unit
    side: Literal["long", "short"]
    state: Literal["ok", "stale", "failed"]
    message: str  # why it is not ok
    losses: pd.Series  # by date, to the last as_of; for a book, those of today's positions
    days: pd.DataFrame
    next_session: date | None  # the session that the last forecast is for, if a calendar says
    provenance: Provenance | None = None
    breakdown: Breakdown | None = None
    bars: pd.DataFrame | None = None  # open, high, low and close
    # as_of, level and var of the one-day headline forecasts that were made on the day, as first published.
    published: pd.DataFrame | None = None
    # Of the last one-day headline forecast: confidence, level, var_low, var_high, es_low, es_high.
    intervals: pd.DataFrame | None = None


class Change(NamedTuple):
    """Of the one-day 99% VaR since the close before, as shares of what it was then."""

    whole: float
    from_volatility: float
    surprise: float  # the last loss, in units of the volatility that was forecast for it


@dataclass(frozen=True, eq=False)
class Review:
    """Of a subject that has a forecast. All but `cases` and `scoring` are of the headline method."""

    cases: Cases
    scoring: Scoring
    one_day: Cases  # the days that have an outcome
    by_origin: dict[str, dict[float, Count]]  # "live" is as first published, and "backfill" the other days
    revised: int  # live days whose forecast has since been replaced
    change: Change | None
    traffic_light: tuple[str | None, int]
    fit: Fit | None


def review_subject(subject: Subject, settings: Settings) -> Review | None:
    method, cases = settings.methods[0].name, split(subject.days)
    if (method, 1, HIGH) not in cases:
        return None
    evaluation, lead = evaluate(cases, seed=settings.seed), cases[method, 1, HIGH]
    known = {case: with_outcome(rows) for case, rows in cases.items() if case[0] == method}
    fit, book = None, subject.breakdown.engine if subject.breakdown else None
    if lead["status"].iat[-1] != "constant":
        fit = todays_fit(subject.losses, book, settings, lead["var"].iat[-1])
    one_day = {case: rows for case, rows in known.items() if case[1] == 1}
    by_origin, revised = _by_origin(one_day, subject.published)
    light = traffic_light(violated(known[method, 1, HIGH]), HIGH)
    return Review(cases, Scoring(evaluation), one_day, by_origin, revised, _change(lead), light, fit)


def _by_origin(one_day: Cases, published: pd.DataFrame | None) -> tuple[dict[str, dict[float, Count]], int]:
    counts: dict[str, dict[float, Count]] = {"live": {}, "backfill": {}}
    revised = 0
    for (_, _, level), rows in one_day.items():
        if level in (LOW, HIGH):
            loss, var = (rows[name].to_numpy(dtype=float) for name in ("loss", "var"))
            first = np.full(len(rows), np.nan)
            if published is not None:
                own = published[published["level"] == level].set_index("as_of")
                first = own["var"].reindex(rows["as_of"]).to_numpy()
            live = ~np.isnan(first)
            counts["live"][level] = count(loss[live], first[live], level)
            counts["backfill"][level] = count(loss[~live], var[~live], level)
            revised = int((~np.isclose(first[live], var[live], atol=0)).sum())
    return counts, revised


def _change(lead: pd.DataFrame) -> Change | None:
    """None where either forecast is doubtful."""
    both = lead.tail(2)
    var, sigma = (both[name].to_numpy(dtype=float) for name in ("var", "sigma"))
    if len(both) < 2 or both["status"].isin(DOUBTFUL).any() or min(*var, *sigma) <= 0:
        return None
    return Change(var[1] / var[0] - 1, sigma[1] / sigma[0] - 1, both["loss"].iat[0] / sigma[0])
