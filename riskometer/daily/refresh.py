"""The first half of a run: fetch closes, and store the forecasts that are missing or outdated."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date
from typing import Literal, NamedTuple

import pandas as pd

from riskometer.daily.config import BookEntry, Instrument
from riskometer.daily.history import History
from riskometer.daily.holdings import (
    Holding,
    book_stretches,
    new_holding,
    recorded_holdings,
    require_same_meaning,
)
from riskometer.daily.revision import Computed, Revision
from riskometer.daily.stretches import Stretch
from riskometer.daily.workers import Workers
from riskometer.errors import InputError
from riskometer.forecasting.frames import require_movement
from riskometer.forecasting.rolling import Progress, require_history
from riskometer.market.doubts import doubts
from riskometer.market.update import update_prices
from riskometer.store.prices import load_prices, save_holding, save_prices

log = logging.getLogger("riskometer")


@dataclass
class Condition:
    """How an instrument or a book stands after this run."""

    state: Literal["ok", "stale", "failed"] = "ok"
    message: str = ""
    gaps: tuple[date, ...] = ()
    notes: tuple[str, ...] = ()
    next_session: date | None = None


@contextmanager
def contained(name: str, condition: Condition) -> Iterator[None]:
    """One instrument's failure never stops the others. That of the database or the disk does."""
    try:
        yield
    except (sqlite3.DatabaseError, OSError) as error:
        if not isinstance(error, sqlite3.IntegrityError):
            raise
        cause = f"A figure is out of range and was not stored ({error}). Check the closes for a bad value."
    except InputError as error:
        cause = str(error)
    except Exception as error:
        log.exception("%s: an unexpected error.", name)
        cause = f"An unexpected error ({type(error).__name__}). Please report it, with the run's log."
    else:
        return
    if condition.state != "failed":  # Otherwise this error is a consequence of the first.
        condition.state, condition.message = "failed", cause


class _Pending(NamedTuple):
    name: str
    revision: Revision
    live: bool
    holding: Holding | None = None  # a book's new positions


class Refresh:
    def __init__(self, history: History, run: int, offline: bool) -> None:
        self._history, self._run, self._offline = history, run, offline
        self._db, self._model = history.db, history.config.model
        self.conditions = {entry.id: Condition() for entry in history.config.entries}

    def carry_out(self, workers: Workers, progress: Progress) -> None:
        for pending, result in workers.run(self._tasks(), len(self.conditions), progress):
            with contained(pending.name, self.conditions[pending.name]), self._db.atomic():
                if isinstance(result, Exception):
                    raise result
                if pending.holding:
                    save_holding(self._db, pending.name, *pending.holding, self._run)
                pending.revision.save(result, self._model.confidence, pending.live, self._run)

    def _tasks(self) -> Iterator[tuple[_Pending, Callable[..., Computed]]]:
        for entry in self._history.config.entries:
            with contained(entry.id, self.conditions[entry.id]):
                pending = self._instrument(entry) if isinstance(entry, Instrument) else self._book(entry)
                yield pending, pending.revision.task(self._model.confidence)

    def _instrument(self, instrument: Instrument) -> _Pending:
        history, stored = self._history, load_prices(self._db, instrument.id)
        update = update_prices(
            instrument.spec,
            stored["close"],
            now=history.now,
            as_of=history.as_of,
            offline=self._offline,
            feeds=history.config.feeds,
            stored_sources=stored["source"],
        )
        condition = self.conditions[instrument.id]
        condition.state, condition.message = update.state, update.message
        condition.gaps, condition.notes = update.gaps, update.notes
        save_prices(self._db, instrument.id, update.closes, self._run)
        closes, scope = update.closes["close"].combine_first(stored["close"]), history.scope(instrument)
        stretch = history.instrument_stretch(instrument, closes[scope.wanted(closes.index)])
        self._require_history(len(stretch.losses))
        self._warn(instrument.id, [*update.doubts, *doubts(self._in_window(stretch), instrument.kind)])
        require_movement(stretch.losses)
        last = stretch.losses.index[-1].date()
        live = self._before_next_weekday_ends(last)
        if calendar := scope.calendar(last):
            condition.next_session = calendar.next_session(last)
            live = history.now < calendar.close_time(condition.next_session)
        return _Pending(instrument.id, self._revision(instrument.id, [stretch]), live)

    def _book(self, entry: BookEntry) -> _Pending:
        history, condition = self._history, self.conditions[entry.id]
        troubled = [name for name in entry.positions if self.conditions[name].state != "ok"]
        if troubled:
            states = ", ".join(f"{name} is {self.conditions[name].state}" for name in troubled)
            condition.state = "stale"
            condition.message = (
                f"The book rests on the last close that all its instruments have, and {states}."
            )
        holdings = recorded_holdings(history, entry)
        require_same_meaning(history, entry, holdings)
        if holding := new_holding(history, entry, holdings):
            holdings = [*(held for held in holdings if held.since < holding.since), holding]
        stretches = book_stretches(history, holdings)
        try:
            self._require_history(len(stretches[-1].losses))
        except InputError as error:
            raise InputError(f"A book uses the days on which all its instruments closed. {error}") from None
        self._warn(entry.id, doubts(self._in_window(stretches[-1]), "loss"))
        if not len(stretches[-1].ends(1)):
            raise InputError("Its positions have no shared close since they were taken. Check `exclude`.")
        live = self._before_next_weekday_ends(stretches[-1].losses.index[-1].date())
        sessions = {self.conditions[name].next_session for name in entry.positions}
        condition.next_session = sessions.pop() if len(sessions) == 1 and not troubled else None
        return _Pending(entry.id, self._revision(entry.id, stretches), live, holding)

    def _require_history(self, count: int) -> None:
        """For the headline. A challenger joins in once it has enough."""
        require_history(count, replace(self._model.settings, methods=self._model.settings.methods[:1]))

    def _in_window(self, stretch: Stretch) -> pd.Series:
        settings = self._model.settings
        return stretch.losses.iloc[-max(settings.lengths(settings.methods[0])) - 1 :]

    def _warn(self, name: str, warnings: list[str]) -> None:
        self.conditions[name].notes += tuple(warnings)
        for warning in warnings:
            log.warning("%s: %s", name, warning)

    def _revision(self, name: str, stretches: list[Stretch]) -> Revision:
        return Revision(self._db, name, stretches, self._model.settings, self._history.until)

    def _before_next_weekday_ends(self, last: date) -> bool:
        return bool(
            self._history.now.astimezone(UTC).date() <= (pd.Timestamp(last) + pd.offsets.BDay()).date()
        )
