"""Bring an instrument's stored closes up to date. Feeds are asked ahead of the run, several at a time."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.context import RunContext
from riskometer.daily.workers import traced
from riskometer.errors import InputError
from riskometer.market.update import PriceUpdate, StoredDetails, update_prices
from riskometer.memo import digest
from riskometer.status import State
from riskometer.store.cache import Cache
from riskometer.store.database import iso_days
from riskometer.store.prices import load_ledger, load_prices, load_readings, save_update

_AHEAD = 16  # instruments


class Fetched(NamedTuple):
    state: State
    message: str
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    gaps: tuple[date, ...]
    changed: bool  # whether anything was stored
    repeatable: bool  # whether the same sources would now give the same, and store nothing


class Fetch:
    """Only `ask` may be called on another thread."""

    def __init__(self, history: RunContext, entry: InstrumentConfig, cache: Cache | None) -> None:
        self._history, self._entry, self._cache, db = history, entry, cache, history.db
        stored = load_prices(db, entry.id, cache)
        self._details = StoredDetails(stored, load_ledger(db, entry.id), load_readings(db, entry.id))

    def ask(self) -> PriceUpdate:
        history, stored = self._history, self._details.ranges
        return update_prices(
            self._entry.spec,
            stored["close"],
            now=history.now,
            as_of=history.as_of,
            offline=history.offline,
            feeds=history.config.feeds,
            stored_sources=stored["source"],
            details=self._details,
            services=history.services,
        )

    def save(self, update: PriceUpdate) -> Fetched:
        was, now = self._details, update.details
        revised = bool(len(update.reasons) or len(update.withdrawn)) or _rows(was.ledger) != _rows(now.ledger)
        changed = bool(revised or len(update.closes) or len(now.ranges)) or was.readings != now.readings
        if changed:
            days = iso_days(update.closes.index) + iso_days(update.withdrawn) + iso_days(now.ranges.index)
            if self._cache and days:
                self._cache.changed_from(min(days))
            self._history.write(save_update, self._entry.id, update, self._history.run)
        only_added = not (revised or update.doubts or self._entry.sources[1:]) and update.state == "ok"
        found = update.state, update.message, update.notes, update.doubts, update.gaps
        return Fetched(*found, changed, only_added or not changed)


def _rows(ledger: pd.DataFrame) -> list[str]:
    if ledger.empty:
        return []
    return sorted(map(repr, ledger[["source", "split", "applied", "payout"]].itertuples(name=None)))


def _asks_feeds(history: RunContext, entry: InstrumentConfig) -> bool:
    return not history.offline and any(source.live for source in entry.spec.sources)


def sources_state(history: RunContext, entry: InstrumentConfig) -> str | None:
    """A digest of what a fetch would go by, besides what is stored. None unless that is files alone."""
    if _asks_feeds(history, entry):
        return None
    parts: list[object] = [history.as_of, history.offline]
    try:
        parts.append(history.scope(entry).moment())
        for path in (Path(source.target) for source in entry.spec.sources if not source.live):
            if not path.is_file():
                return None
            with path.open("rb") as file:
                parts += [path, hashlib.file_digest(file, "sha256").digest()]
    except (OSError, InputError):  # The fetch reports it.
        return None
    return digest(*parts)


def fetched_ahead(history: RunContext) -> Iterator[tuple[str, Fetched | Exception | None]]:
    """Each instrument's id, in order, and how its fetch went if it has a feed."""
    queue: deque[tuple[str, Callable[[], Fetched] | None]] = deque()
    waiting = iter(history.config.instrument)
    while True:
        while len(queue) < _AHEAD and (entry := next(waiting, None)):
            queue.append((entry.id, _begin(history, entry) if _asks_feeds(history, entry) else None))
        if not queue:
            return
        name, finish = queue.popleft()
        found: Fetched | Exception | None
        try:
            found = finish() if finish else None
        except Exception as error:
            found = traced(error)
        yield name, found


def _begin(history: RunContext, entry: InstrumentConfig) -> Callable[[], Fetched]:
    fetch, update = Fetch(history, entry, history.cache(entry)), Future[PriceUpdate]()

    def ask() -> None:
        try:
            update.set_result(fetch.ask())
        except BaseException as error:
            update.set_exception(error)

    # A daemon, so that a run that is told to stop need not wait for a slow service.
    threading.Thread(target=ask, daemon=True).start()
    return lambda: fetch.save(update.result())
