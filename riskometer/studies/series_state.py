"""An instrument or a book as the run has stored it, and all that its page says of it."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.summary import Lag
from riskometer.backtesting.traffic_light import traffic_light
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL
from riskometer.memo import Memo
from riskometer.pooled.context import make_context
from riskometer.status import State, Status
from riskometer.studies.basis import describe_bases
from riskometer.studies.book import Breakdown
from riskometer.studies.cases import HIGH, LOW, Cases, split, violated, with_outcome
from riskometer.studies.fit import Fit, todays_fit
from riskometer.studies.provenance import Provenance
from riskometer.studies.scoring import Count, Scoring, count

_ALWAYS_TESTED, _TESTED_EVERY = 500, 20  # days


@dataclass(frozen=True, eq=False)
class SeriesState:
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
    status: Status
    losses: pd.Series  # by date, to the last as_of; for a book, those of today's positions
    days: pd.DataFrame
    next_session: date | None  # the session that the last forecast is for, if a calendar says
    provenance: Provenance | None = None
    breakdown: Breakdown | None = None
    bars: pd.DataFrame | None = None  # open, high, low and close
    # method, as_of, level and var of the one-day forecasts that were made on the day, as first published.
    published: pd.DataFrame | None = None
    # Of the last one-day headline forecast: confidence, level, var_low, var_high, es_low, es_high.
    intervals: pd.DataFrame | None = None

    # A user's template may read these two, so they stay.
    @property
    def state(self) -> State:
        return self.status.state

    @property
    def message(self) -> str:
        return self.status.message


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
    others_live: dict[str, Count]  # at 99%, of each other method that has forecast on the day
    revised: int  # live days whose forecast has since been replaced
    change: Change | None
    traffic_light: tuple[str | None, int]
    fit: Fit | None
    bases: list[str]  # what each trained method has read
    simulated_to: date | None  # the last outcome that the simulated tests saw, unless they saw all


def review_series(subject: SeriesState, settings: Settings, memo: Memo | None = None) -> Review | None:
    method, cases = settings.methods[0].name, split(subject.days)
    if (method, 1, HIGH) not in cases:
        return None
    lead, known = cases[method, 1, HIGH], {case: with_outcome(rows) for case, rows in cases.items()}
    until = _last_tested(known[method, 1, HIGH])
    evaluation = evaluate(known, seed=settings.seed, lag=Lag(until, memo or Memo()) if until else None)
    fit, book = None, subject.breakdown.engine if subject.breakdown else None
    losses = book.losses if book else subject.losses
    context = make_context(losses) if book else make_context(losses, subject.bars, subject.side)
    bases = describe_bases(losses, context, settings) if len(losses) else []
    if lead["status"].iat[-1] != "constant":
        fit = todays_fit(subject.losses, book, settings, lead["var"].iat[-1], context)
    one_day = {case: rows for case, rows in known.items() if case[:2] == (method, 1)}
    by_origin, revised = _by_origin(one_day, subject.published)
    others = _others_live(known[method, 1, HIGH], subject.published, method)
    light = traffic_light(violated(known[method, 1, HIGH]), HIGH)
    lagging = until.date() if until and until < known[method, 1, HIGH]["date"].iat[-1] else None
    return Review(
        cases,
        Scoring(evaluation),
        one_day,
        by_origin,
        others,
        revised,
        _change(lead),
        light,
        fit,
        bases,
        lagging,
    )


def _last_tested(known: pd.DataFrame) -> pd.Timestamp | None:
    """A long record's simulated tests are due on every twentieth day, and on each violation at 99%."""
    if len(known) <= _ALWAYS_TESTED:
        return None
    # The first loss decides which days, so that a desk's instruments take turns.
    turn = int(np.float32(known["loss"].iat[0]).view(np.uint32)) >> 12
    due = violated(known) | ((np.arange(len(known)) + turn) % _TESTED_EVERY == 0)
    return pd.Timestamp(known["date"].iat[np.flatnonzero(due)[-1]])


def _by_origin(one_day: Cases, published: pd.DataFrame | None) -> tuple[dict[str, dict[float, Count]], int]:
    counts: dict[str, dict[float, Count]] = {"live": {}, "backfill": {}}
    revised = 0
    for (method, _, level), rows in one_day.items():
        if level in (LOW, HIGH):
            loss, var = (rows[name].to_numpy(dtype=float) for name in ("loss", "var"))
            first = _as_published(rows, published, method, level)
            live = ~np.isnan(first)
            counts["live"][level] = count(loss[live], first[live], level)
            counts["backfill"][level] = count(loss[~live], var[~live], level)
            revised = int((~np.isclose(first[live], var[live], atol=0)).sum())
    return counts, revised


def _others_live(rows: pd.DataFrame, published: pd.DataFrame | None, headline: str) -> dict[str, Count]:
    found, loss = {}, rows["loss"].to_numpy(dtype=float)
    for method in sorted(set(() if published is None else published["method"].tolist()) - {headline}):
        first = _as_published(rows, published, method, HIGH)
        if (live := ~np.isnan(first)).any():
            found[method] = count(loss[live], first[live], HIGH)
    return found


def _as_published(
    rows: pd.DataFrame, published: pd.DataFrame | None, method: str, level: float
) -> np.ndarray:
    """For each of the rows' days, the VaR that was published on the day, or NaN."""
    first = np.full(len(rows), np.nan)
    if published is not None and len(published):
        own = (published["level"].to_numpy() == level) & (published["method"].to_numpy() == method)
        days = published["as_of"].to_numpy()[own], rows["as_of"].to_numpy()
        _, theirs, ours = np.intersect1d(*days, True, return_indices=True)
        first[ours] = published["var"].to_numpy()[own][theirs]
    return first


def _change(lead: pd.DataFrame) -> Change | None:
    """None where either forecast is doubtful."""
    var, sigma, loss = (lead[name].to_numpy(dtype=float)[-2:] for name in ("var", "sigma", "loss"))
    if (
        len(var) < 2
        or any(status in DOUBTFUL for status in lead["status"].array[-2:])
        or min(*var, *sigma) <= 0
    ):
        return None
    return Change(var[1] / var[0] - 1, sigma[1] / sigma[0] - 1, loss[0] / sigma[0])
