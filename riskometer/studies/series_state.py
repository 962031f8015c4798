"""An instrument or a book as the run has stored it, and all that its page says of it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting.days import Days
from riskometer.backtesting.evaluate import evaluate, split
from riskometer.backtesting.summary import Lag
from riskometer.backtesting.traffic_light import traffic_light
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL
from riskometer.memo import Memo
from riskometer.pooled.context import SeriesContext, make_context
from riskometer.status import State, Status
from riskometer.studies.book import BookStudy
from riskometer.studies.cases import HIGH, LOW, Cases
from riskometer.studies.context_use import ContextUse, NearReport, StoredContext, context_uses, near_reports
from riskometer.studies.fit import Fit, todays_fit
from riskometer.studies.provenance import Provenance
from riskometer.studies.scoring import Scoring, ViolationCount, count_violations
from riskometer.studies.series import describe_bases, describe_input_faults

_ALWAYS_TESTED = 500  # days; a record this short is cheap to test, and each day of it matters
_TESTED_EVERY = 20  # days, or a month, in which a long record's p-values hardly move without a violation

# Violations by level, under "live" for the forecasts as first published and "backfill" for the other days.
OriginCounts = dict[str, dict[float, ViolationCount]]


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
    breakdown: BookStudy | None = None  # a book's study; users' templates read it under this name
    bars: pd.DataFrame | None = None  # open, high, low and close
    # method, as_of, level and var of the one-day forecasts that were made on the day, as first published.
    published: pd.DataFrame | None = None
    # Of the last one-day headline forecast: confidence, level, var_low, var_high, es_low, es_high.
    intervals: pd.DataFrame | None = None
    context: StoredContext = StoredContext()  # noqa: RUF009 (it is frozen)

    @cached_property
    def columns(self) -> Days:
        """Return `days` as arrays."""
        return Days.of(self.days)

    # A user's template may read these two, so they stay.
    @property
    def state(self) -> State:
        return self.status.state

    @property
    def message(self) -> str:
        return self.status.message


class RelativeVarChange(NamedTuple):
    """The change in the one-day 99% VaR since the close before, as shares of what it was then."""

    whole: float
    from_volatility: float
    surprise: float  # the last loss, in units of the volatility that was forecast for it


@dataclass(frozen=True, eq=False)
class Review:
    """The track record and today's fit of a series. All but `cases` and `scoring` are the headline's."""

    cases: Cases
    scoring: Scoring
    one_day: Cases  # the days that have an outcome
    by_origin: OriginCounts
    others_live: dict[str, ViolationCount]  # at 99%, of each other method that has forecast live
    revised: int  # live days whose forecast has since been replaced
    change: RelativeVarChange | None
    traffic_light: tuple[str | None, int]  # the zone, and the violations behind it
    fit: Fit | None
    bases: list[str]  # what each trained method has read
    context_uses: list[ContextUse]
    near_reports: list[NearReport]
    simulated_to: date | None  # the last outcome that the simulated tests saw, unless they saw all


def review_series(series: SeriesState, settings: Settings, memo: Memo | None = None) -> Review | None:
    """Return the review of a series, or None if the headline has no one-day 99% forecast of it.

    `memo` has the results of earlier simulated tests, which a long record does not repeat every day.
    """
    method = settings.methods[0].name
    cases = split(series.columns)
    if (method, 1, HIGH) not in cases:
        return None
    scored = {case: days.with_outcome() for case, days in cases.items()}
    headline, scored_headline = cases[method, 1, HIGH], scored[method, 1, HIGH]

    tested_to = _last_tested(scored_headline)
    lag = Lag(tested_to, memo or Memo()) if tested_to else None
    simulated_to = tested_to.date() if tested_to and tested_to < scored_headline["date"][-1] else None
    one_day = {case: days for case, days in scored.items() if case[:2] == (method, 1)}
    by_origin, revised = _by_origin(one_day, series.published)
    context = _series_context(series)
    fit, bases = _fit_and_bases(series, context, settings, headline)
    uses = context_uses(series.context, context, series.days, series.published)
    return Review(
        cases=cases,
        scoring=Scoring(evaluate(scored, seed=settings.seed, lag=lag)),
        one_day=one_day,
        by_origin=by_origin,
        others_live=_others_live(scored_headline, series.published, method),
        revised=revised,
        change=_var_change(headline),
        traffic_light=traffic_light(scored_headline.violated, HIGH),
        fit=fit,
        bases=bases,
        context_uses=uses,
        near_reports=near_reports(series.context, uses, headline["as_of"][-1].date(), settings),
        simulated_to=simulated_to,
    )


def _series_context(series: SeriesState) -> SeriesContext:
    """Return what a trained method read beside the losses. Of a book it reads only the dates."""
    if series.breakdown and series.breakdown.pnl:
        return make_context(series.breakdown.pnl.losses)
    return series.context.inputs.joined(series.losses, series.bars, series.side, "price")


def _fit_and_bases(
    series: SeriesState, context: SeriesContext, settings: Settings, headline: Days
) -> tuple[Fit | None, list[str]]:
    """Return today's fit, unless the series is constant, and a sentence on what each trained method read."""
    book = series.breakdown.pnl if series.breakdown else None
    losses = book.losses if book else series.losses
    bases = describe_bases(losses, context, settings) if len(losses) else []
    bases += describe_input_faults(losses, context, settings)
    if headline["status"][-1] == "constant":
        return None, bases
    return todays_fit(series.losses, book, settings, headline["var"][-1], context), bases


def _last_tested(scored: Days) -> pd.Timestamp | None:
    """Return the last day on which a long record's simulated tests were due, or None for a short record.

    They are due on every twentieth day, and on each violation at 99%.
    """
    if len(scored) <= _ALWAYS_TESTED:
        return None
    # The leading bits of the first loss decide which days, so that a desk's instruments take turns.
    offset = int(np.float32(scored["loss"][0]).view(np.uint32)) >> 12
    due = scored.violated | ((np.arange(len(scored)) + offset) % _TESTED_EVERY == 0)
    return pd.Timestamp(scored["date"][np.flatnonzero(due)[-1]])


def _by_origin(one_day: Cases, published: pd.DataFrame | None) -> tuple[OriginCounts, int]:
    """Return the violations at 95% and 99% by origin, and how many live forecasts have been revised."""
    counts: OriginCounts = {"live": {}, "backfill": {}}
    revised = 0
    for (method, _, level), days in one_day.items():
        if level in (LOW, HIGH):
            loss, var = days["loss"], days["var"]
            published_var = _as_published(days, published, method, level)
            live = ~np.isnan(published_var)
            counts["live"][level] = count_violations(loss[live], published_var[live], level)
            counts["backfill"][level] = count_violations(loss[~live], var[~live], level)
            revised = int((~np.isclose(published_var[live], var[live], atol=0)).sum())
    return counts, revised


def _others_live(days: Days, published: pd.DataFrame | None, headline: str) -> dict[str, ViolationCount]:
    """Return the violations at 99% of each other method's live forecasts, on the headline's scored days."""
    if published is None or published.empty:
        return {}
    counts = {}
    loss = days["loss"]
    for method in sorted(set(published["method"].tolist()) - {headline}):
        published_var = _as_published(days, published, method, HIGH)
        live = ~np.isnan(published_var)
        if live.any():
            counts[method] = count_violations(loss[live], published_var[live], HIGH)
    return counts


def _as_published(days: Days, published: pd.DataFrame | None, method: str, level: float) -> np.ndarray:
    """Return, for each of the days, the VaR that was published on the day, or NaN."""
    var = np.full(len(days), np.nan)
    if published is not None and len(published):
        chosen = (published["level"].to_numpy() == level) & (published["method"].to_numpy() == method)
        _, published_rows, day_rows = np.intersect1d(
            published["as_of"].to_numpy()[chosen],
            np.asarray(days["as_of"]),
            assume_unique=True,
            return_indices=True,
        )
        var[day_rows] = published["var"].to_numpy()[chosen][published_rows]
    return var


def _var_change(headline: Days) -> RelativeVarChange | None:
    """Return the change between the last two forecasts, or None unless there are two sound ones."""
    var, sigma, loss = (headline[name][-2:] for name in ("var", "sigma", "loss"))
    doubtful = any(status in DOUBTFUL for status in headline["status"][-2:])
    if len(var) < 2 or doubtful or min(*var, *sigma) <= 0:
        return None
    return RelativeVarChange(var[1] / var[0] - 1, sigma[1] / sigma[0] - 1, loss[0] / sigma[0])
