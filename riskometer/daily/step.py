"""One instrument's or book's part in a run: plan its forecasts, store them, and read back what is shown."""

import logging
import sqlite3
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, date
from typing import Any

import pandas as pd

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.context import Condition, RunContext
from riskometer.daily.revision import Computed, Revision
from riskometer.daily.segments import FAR_PAST, ForecastSegment, definition
from riskometer.errors import InputError
from riskometer.forecasting.rolling import require_history
from riskometer.pooled.context import make_context
from riskometer.store.reading import load_days, load_intervals, load_published
from riskometer.studies.series_state import SeriesState

NO_LOSSES = pd.Series(index=pd.DatetimeIndex([]), dtype=float)


class Step(ABC):
    entry: InstrumentConfig | BookConfig
    settled = FAR_PAST  # The forecasts before this day are in no stretch, and stay as they are.

    def __init__(self, history: RunContext, entry: InstrumentConfig | BookConfig) -> None:
        self.history, self.entry, self.model = history, entry, history.config.model
        self.condition = history.conditions[entry.id] = Condition()
        self._revision: Revision | None = None
        self.cache = history.cache(entry)
        self.log: list[tuple[int, str]] = []  # levels and messages, which the run logs in the entries' order

    @abstractmethod
    def stretches(self) -> list[ForecastSegment]:
        """Bring the inputs up to date, and give the losses to forecast."""

    @abstractmethod
    def subject(self) -> SeriesState:
        """What the site shows, also after a failure."""

    def plan(self) -> Callable[..., Computed] | None:
        """The computing that is needed, which can be done anywhere."""
        with self.contained():
            history, stretches = self.history, self.stretches()
            if not stretches:
                return None
            self._revision = Revision(
                history.db,
                self.entry.id,
                stretches,
                self.model.settings,
                history.until,
                self.settled,
                self.cache,
            )
            return self._revision.task(history.db, self.model.confidence)
        return None

    def finish(self, result: Computed | Exception | None) -> None:
        with self.contained(), self.history.db.atomic():
            if isinstance(result, Exception):
                raise result
            if result:
                self.save(result)

    def save(self, computed: Computed) -> None:
        assert self._revision
        if self.cache:
            self.cache.changed_from(self._revision.first_change)
        live = self.is_live(self._revision.last_day)
        self.history.write(
            self._revision.save, computed, self.model.confidence, live, self.history.run, in_turn=True
        )

    def is_live(self, last: date) -> bool:
        """Whether the session after the last close has yet to end."""
        return bool(
            self.history.now.astimezone(UTC).date() <= (pd.Timestamp(last) + pd.offsets.BDay()).date()
        )

    @contextmanager
    def contained(self) -> Iterator[None]:
        """One instrument's failure never stops the others. That of the database or the disk does."""
        try:
            yield
        except (sqlite3.DatabaseError, OSError) as error:
            if not isinstance(error, sqlite3.IntegrityError):
                raise
            cause = (
                f"A figure is out of range and was not stored ({error}). Check the closes for a bad value."
            )
        except InputError as error:
            cause = str(error)
        except Exception as error:
            self.log.append((logging.ERROR, f"an unexpected error.\n{traceback.format_exc().rstrip()}"))
            cause = f"An unexpected error ({type(error).__name__}). Please report it, with the run's log."
        else:
            return
        if self.condition.state != "failed":  # Otherwise this error is a consequence of the first.
            self.condition.state, self.condition.message = "failed", cause

    def headline_window(self, losses: pd.Series) -> pd.Series:
        """Raises if the history is too short for the headline. A challenger joins in once it has enough."""
        settings = self.model.settings
        require_history(len(losses), replace(settings, methods=settings.methods[:1]), make_context(losses))
        return losses.iloc[-max(settings.lengths(settings.methods[0])) - 1 :]

    def warn(self, warnings: list[str]) -> None:
        self.condition.notes += tuple(warnings)
        self.log += [(logging.WARNING, warning) for warning in warnings]

    def stored_days(self, inputs: list[dict[str, Any]]) -> pd.DataFrame:
        history, settings = self.history, self.model.settings
        definitions = {
            method.name: [definition(each, method, settings) for each in inputs]
            for method in settings.methods
        }
        days = load_days(history.db, self.entry.id, definitions, history.until, self.cache)
        # A challenger's old forecasts are no use without the headline's.
        return days if len(days) and days["method"].iat[0] == self.model.method else days.iloc[:0]

    def make_subject(self, days: pd.DataFrame, losses: pd.Series, **own: Any) -> SeriesState:
        entry, condition, model, last = self.entry, self.condition, self.model, days["as_of"].max()
        intervals = None
        if len(days) and model.confidence is not None:
            intervals = load_intervals(self.history.db, entry.id, model.method, last, model.confidence)
        return SeriesState(
            id=entry.id,
            name=entry.name or entry.id,
            group=entry.group,
            is_book=isinstance(entry, BookConfig),
            state=condition.state,
            message=condition.message,
            losses=losses.loc[:last] if len(days) else losses,
            days=days,
            next_session=condition.next_session if len(losses) and losses.index[-1] == last else None,
            intervals=intervals if intervals is not None and len(intervals) else None,
            published=load_published(self.history.db, entry.id, model.method),
            **own,
        )
