"""What the site and the backtest report are made from."""

from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Literal, Protocol

import pandas as pd

from riskometer.backtesting.evaluate import Evaluation
from riskometer.forecasting.books import Book
from riskometer.forecasting.settings import Settings


@dataclass(frozen=True)
class Edition:
    """What holds for the whole site."""

    title: str
    templates: Path | None  # a folder whose files replace the built-in ones of the same name
    settings: Settings  # the first method is the headline and the others are its challengers
    version: str
    checked: date  # the day of the run, in UTC
    overdue_after: datetime | None  # a working job will have published again by then; None for old data
    notice: str = ""  # shown on every page, such as that the demo's data are historical


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where an instrument's closes came from."""

    sources: pd.DataFrame  # source, first, last, closes (a count)
    calendar: str | None
    gaps: tuple[date, ...]
    revisions: (
        pd.DataFrame
    )  # date, seen (a date), change (in the unit of losses; NaN if the close was dropped)
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Breakdown:
    """A book's one-day risk at `level`, taken apart. Figures are in the book's currency."""

    level: float
    # id, name, exposure, per_basis_point (a bool), standalone_var, es_contribution
    positions: pd.DataFrame
    var: float
    es: float  # the contributions sum to it
    diversification: float  # the sum of the standalone VaRs, less `var`
    longin_var: float
    worst_days: pd.DataFrame  # date, loss
    worst_periods: pd.DataFrame  # first, last, loss; ten days each, not overlapping
    limit: float | None  # on `var`
    notes: tuple[str, ...]
    book: Book | None = None  # to show today's fit, which is to its `engine_losses`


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
    # Of the last one-day headline forecast: confidence, level, var_low, var_high, es_low, es_high.
    intervals: pd.DataFrame | None = None


class Archive(Protocol):
    """Every summary that was published, as JSON. It outlives the site's folder."""

    def add(self, day: date, summary: str) -> None:
        """Keep the summary for the closes of `day`, unless it is the same as the last one kept."""

    def names(self) -> list[str]:
        """Oldest first: "2026-12-21", then "2026-12-21-2" for a second edition on those closes."""

    def load(self, name: str) -> str: ...


@dataclass(frozen=True, eq=False)
class BacktestContent:
    title: str
    unit: str
    evaluation: Evaluation
    reproduction: dict[str, str] = field(default_factory=dict)  # settings, data fingerprint and version
    notes: tuple[str, ...] = ()
