"""Bring one instrument's or book's stored forecasts into line with its losses and the settings."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sqlite_utils import Database

from riskometer.books.engine import PnlSeries
from riskometer.compiled.kernel import Floats
from riskometer.daily.segments import FAR_FUTURE, ForecastSegment, definition
from riskometer.forecasting.batch import next_losses
from riskometer.forecasting.frames import annualised
from riskometer.forecasting.methods import Method
from riskometer.forecasting.rolling import Forecasts, Progress, roll
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context
from riskometer.store import forecasts as store
from riskometer.store.cache import Cache
from riskometer.store.database import DAY, iso_days
from riskometer.store.histories import Columns, places
from riskometer.version import ENGINE
from riskometer.volatility.windows import Positions


class _Job(NamedTuple):
    losses: Floats
    settings: Settings
    ends: Positions
    engine: PnlSeries | None
    context: Context | None


class Computed(NamedTuple):
    forecasts: list[list[Forecasts]]  # for each job
    bounds: Floats | None  # of the last forecast's confidence intervals, a column for each level


@dataclass(frozen=True, eq=False)
class _Need:
    """The days on which one method must be run: to forecast anew, to check, or to score a new loss."""

    stretch: ForecastSegment
    method: Method
    ends: Positions
    changed: NDArray[np.bool_]
    unchecked: NDArray[np.int64]  # the fit that an earlier engine made for the day, or 0
    fingerprints: NDArray[np.int64]


class Revision:
    """Planned from the database, computed anywhere by `task`, then stored whole or not at all by `save`."""

    def __init__(
        self,
        db: Database,
        name: str,
        stretches: list[ForecastSegment],
        settings: Settings,
        until: pd.Timestamp,
        settled: pd.Timestamp,
        cache: Cache | None,
    ) -> None:
        self._name, self._stretches = name, stretches
        self._settings, self._until, self._settled = settings, until, settled
        self.last_day = stretches[-1].losses.index[-1].date()
        self._outdated: list[int] = []
        self._last_fit: int | None = None  # the headline's, if it stays in force
        # Methods that need the same days run together, so that they share their fits.
        self._groups: dict[tuple[int, bytes], list[_Need]] = {}
        touched = [np.array([_day(FAR_FUTURE)])]
        for method in settings.methods:
            stored = store.fits_in_force(db, name, method.name, cache)
            kept = np.concatenate([self._plan(db, stretch, method, stored) for stretch in stretches])
            open_ = (stored["as_of"] >= _day(settled)) & (stored["as_of"] <= _day(self._until))
            outdated = open_ & ~np.isin(stored["id"], kept)
            self._outdated += stored["id"][outdated].tolist()
            touched.append(stored["as_of"][outdated])
        self._outcomes = {
            horizon: self._changed_outcomes(horizon, store.load_outcomes(db, name, horizon, cache))
            for horizon in settings.horizons
            if self._groups or self._outdated or stretches[-1].book
        }
        touched += [days for gone, new in self._outcomes.values() for days in (gone, new["as_of"])]
        touched += [own[0].stretch.losses.index.to_numpy(DAY)[own[0].ends] for own in self._groups.values()]
        (self.first_change,) = iso_days([np.concatenate(touched).min()])  # that `save` makes

    def _plan(
        self, db: Database, stretch: ForecastSegment, method: Method, stored: Columns
    ) -> NDArray[np.int64]:
        """Note what the stretch needs, and return the fits that stay in force."""
        losses, ends = stretch.losses.to_numpy(), stretch.ends(self._settings.needed(method, stretch.context))
        prints = stretch.fingerprints(method, ends, max(self._settings.lengths(method)))
        place = places(stored["as_of"], stretch.losses.index.to_numpy(DAY)[ends])
        before = {name: np.append(column, 0)[place] for name, column in stored.items() if name != "as_of"}
        settings = store.settings_id(db, definition(stretch.inputs, method, self._settings))
        changed = (before["settings"] != settings) | (before["fingerprint"] != prints)
        if ((before["id"] > 0) & (before["settings"] != settings)).any():
            self._until = FAR_FUTURE  # What lies after an as-of date has the old settings too.
        next_loss = next_losses(losses, ends)
        unchecked = np.where(~changed & (before["engine"] != ENGINE), before["id"], 0)
        wanted = (
            changed
            | (unchecked > 0)
            | (~np.isnan(next_loss) & ~np.isclose(before["next_loss"], next_loss, 1e-12, 0))
        )
        if wanted.any():
            need = _Need(stretch, method, ends[wanted], changed[wanted], unchecked[wanted], prints[wanted])
            self._groups.setdefault((id(stretch), need.ends.tobytes()), []).append(need)
        headline = stretch is self._stretches[-1] and method is self._settings.methods[0]
        if headline and not changed[-1] and not unchecked[-1]:
            self._last_fit = int(before["id"][-1])
        return np.asarray(before["id"][~changed])

    def _changed_outcomes(self, horizon: int, stored: Columns) -> tuple[np.ndarray, Columns]:
        """Of the periods that end by the run's last day, the starts of those that go, and those to write."""
        needed = min(min(self._settings.lengths(method)) for method in self._settings.methods)
        parts = [stretch.outcomes(horizon, needed) for stretch in self._stretches]
        now = {name: np.concatenate([part[name] for part in parts]) for name in stored}
        place = places(stored["as_of"], now["as_of"])
        same = np.append(stored["date"], np.datetime64("NaT"))[place] == now["date"]
        same &= np.isclose(np.append(stored["loss"], np.nan)[place], now["loss"], 1e-12, 0)
        gone = (stored["as_of"] >= _day(self._settled)) & (stored["date"] <= _day(self._until))
        gone[place[place < len(gone)]] = False
        return stored["as_of"][gone], {name: column[~same] for name, column in now.items()}

    def task(self, db: Database, confidence: float | None) -> Callable[..., Computed]:
        jobs = [
            _Job(
                needs[0].stretch.losses.to_numpy(),
                replace(self._settings, methods=tuple(need.method for need in needs)),
                needs[0].ends,
                needs[0].stretch.engine,
                needs[0].stretch.context if any(need.method.reads_context for need in needs) else None,
            )
            for needs in self._groups.values()
        ]
        if confidence is None or (self._last_fit and store.has_intervals(db, self._last_fit, confidence)):
            return partial(_compute, jobs, None)
        return partial(_compute, jobs, (self._stretches[-1].losses.to_numpy(), self._settings, confidence))

    def save(self, db: Database, computed: Computed, confidence: float | None, live: bool, run: int) -> None:
        settings, last = self._settings, self._stretches[-1]
        store.supersede(db, self._outdated, run)
        for needs, results in zip(self._groups.values(), computed.forecasts, strict=True):
            for need, forecasts in zip(needs, results, strict=True):
                stretch, dates = need.stretch, need.stretch.losses.index
                corrected = need.unchecked > 0
                if corrected.any():
                    corrected &= ~store.still_right(db, self._name, forecasts, dates[need.ends], settings)
                    store.supersede(db, need.unchecked[corrected].tolist(), run)
                record = store.FitMetadata(
                    definition(stretch.inputs, need.method, settings),
                    dates[need.ends],
                    need.fingerprints,
                    annualised(forecasts, dates),
                    next_losses(stretch.losses.to_numpy(), need.ends),
                    live & (dates[need.ends] == last.losses.index[-1]),
                    need.changed | corrected,
                )
                store.save_forecasts(db, self._name, forecasts, record, settings, run)
        if computed.bounds is not None and confidence is not None:
            bounds = last.engine.money(computed.bounds) if last.engine else computed.bounds
            rows = np.column_stack([settings.levels, *bounds])
            store.save_intervals(
                db, self._name, settings.methods[0].name, last.losses.index[-1], confidence, rows
            )
        for horizon, (gone, new) in self._outcomes.items():
            store.save_outcomes(db, self._name, horizon, gone, new)


def _day(day: pd.Timestamp) -> np.datetime64:
    return np.datetime64(day.date(), "us")


def _compute(
    jobs: list[_Job],
    interval: tuple[Floats, Settings, float] | None,
    threads: int | None,
    progress: Progress | None,
) -> Computed:
    forecasts = [
        (job.engine.roll if job.engine else partial(roll, job.losses, context=job.context))(
            job.settings, job.ends, for_backtests=True, threads=threads, progress=progress
        )
        for job in jobs
    ]
    if interval is None:
        return Computed(forecasts, None)
    from riskometer.forecasting.uncertainty import intervals

    losses, settings, confidence = interval
    return Computed(forecasts, np.array(intervals(losses, settings.methods[0], settings, confidence)))
