"""An instrument's part in a run: fetch its prices, forecast the days that lack a forecast, draw its page.

Each of the three is a `Stage`: a function that reads, and one that does the work on what was read.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.config.curve import TenorConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.cache import (
    CacheFile,
    FetchCache,
    FetchResult,
    TaskCache,
    parse_record,
    read_file,
    to_record,
)
from riskometer.daily.closes import InstrumentRef, StoredInstrument
from riskometer.daily.context import RunContext
from riskometer.daily.executor import Executor, InlineExecutor, Pending, ThreadExecutor
from riskometer.daily.inputs import context_ids, stored_inputs
from riskometer.daily.pipeline import Pipeline, Stage
from riskometer.daily.segments import ForecastSegment
from riskometer.daily.task import (
    NO_LOSSES,
    Task,
    TaskFactory,
    TaskOutput,
    cached_output,
    draw_page,
    forecast,
    headline_window,
    series_state,
    stored_fits,
    stored_forecasts,
)
from riskometer.errors import InputError
from riskometer.forecasting.frames import require_movement
from riskometer.market.actions import describe_actions
from riskometer.market.feeds.fetch import Services
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.files.source import FileCopies, copy_files, reading_copies
from riskometer.market.freshness import next_session
from riskometer.market.ledger import in_force, total_return_prices
from riskometer.market.losses import to_losses, unit_of
from riskometer.market.quality import series_warnings
from riskometer.market.update import StoredDetails, update_prices
from riskometer.memo import digest
from riskometer.status import Status
from riskometer.store.database import execute_all
from riskometer.store.histories import stored_state
from riskometer.store.journal import StatusRow
from riskometer.store.prices import (
    last_close_date,
    update_statements,
)
from riskometer.store.snapshot import StoredFits, StoredForecasts, StoredPrices, read_prices
from riskometer.studies.book_inputs import is_cash
from riskometer.studies.provenance import Action, Provenance, list_actions, revision_sizes, source_spans

_FEEDS_AT_ONCE = 16  # instruments; enough for four calls at a time to each of four services


@dataclass
class InstrumentTask(Task[InstrumentConfig]):
    """An instrument's task on its way through the three stages."""

    offline: bool = True
    in_book: bool = False  # whether a book holds it
    has_been_fetched: bool = False
    fetched: FetchResult | None = None  # None if the fetch raised
    files_hash: str | None = None  # of its files, if reading the same again would give `fetched` again
    has_new_prices: bool = False

    @property
    def ref(self) -> InstrumentRef:
        return InstrumentRef(self.entry.id, self.entry.spec, self.cache)

    @property
    def asks_feeds(self) -> bool:
        return not self.offline and self.entry.spec.has_feed


def run_instruments(
    context: RunContext,
    entries: Sequence[InstrumentConfig],
    factory: TaskFactory,
    executor: Executor,
) -> Iterator[TaskOutput]:
    """Yield the output of each instrument, in order, once its prices and forecasts have been stored.

    The stages overlap: while one instrument is drawn, later ones are fetched and forecast. Only a few are
    under way at a time, so memory does not grow with the desk. The instruments that are the others'
    context have their prices stored before any is forecast.
    """
    config = context.config
    tasks = {
        entry.id: factory.new(
            InstrumentTask,
            context,
            entry.without_credentials(),
            offline=context.offline,
            in_book=entry.id in config.held,
        )
        for entry in entries
    }
    pipeline, services = Pipeline(context, executor), Services()
    fetching = Stage(read_sources, check_prices)

    def start_fetch(task: InstrumentTask) -> tuple[InstrumentTask, Pending[InstrumentTask]]:
        if task.has_been_fetched:
            return task, InlineExecutor().submit(lambda: task)
        if not task.asks_feeds:
            return task, pipeline.start(fetching, task)
        # Feeds are asked from this process, which has their keys and keeps to their limits.
        access = FeedAccess(config.instruments[task.entry.id].spec, config.feeds, services)
        stage = Stage(read_sources, partial(check_prices, access=access))
        return task, pipeline.start(stage, task, ThreadExecutor(_FEEDS_AT_ONCE))

    def fetched(names: Iterable[str]) -> Iterator[InstrumentTask]:
        # A task leaves `tasks` as it starts, so that its page is not kept to the end of the run.
        return pipeline.finish(fetching, (start_fetch(tasks.pop(name)) for name in names), _FEEDS_AT_ONCE)

    with closing(pipeline):
        order = list(tasks)
        in_context = context_ids(config)
        first = [name for name in order if name in in_context]
        for batch in [*_furthest_behind_first(context.db, tasks.values()), first]:
            for task in fetched(batch):
                tasks[task.entry.id] = replace(task, has_been_fetched=True)
            services.give_another_chance()  # This batch may be behind through troubles of its own.
        for entry, inputs in zip(entries, stored_inputs(context, entries), strict=True):
            tasks[entry.id].inputs = inputs
        with_forecasts = pipeline.run(Stage(read_for_forecasts, make_forecasts), fetched(order))
        for task in pipeline.run(Stage(read_for_page, make_page, draws=True), with_forecasts):
            assert task.output
            yield task.output


def _furthest_behind_first(db: Database, tasks: Iterable[InstrumentTask]) -> list[list[str]]:
    """Return the instruments that ask feeds and were left stale or failed, in batches by their last close.

    Their prices are fetched before any other's, so that a feed's quota reaches every instrument in turn.
    Each batch is finished before the next is begun, since the calls within one are made side by side.
    """
    batches: dict[str, list[str]] = {}
    for task in tasks:
        if task.previous and task.previous.state != "ok" and task.asks_feeds:
            batches.setdefault(last_close_date(db, task.entry.id), []).append(task.entry.id)
    return [batches[day] for day in sorted(batches)]


class FeedAccess(NamedTuple):
    """What it takes to ask an instrument's feeds. It never leaves the coordinating process."""

    spec: PriceSpec  # with the addresses of the user's own sources
    settings: FeedSettings
    services: Services | None


class FetchInputs(NamedTuple):
    stored: StoredPrices
    files: FileCopies


def read_sources(db: Database, task: InstrumentTask) -> FetchInputs | None:
    """Return the stored prices and the files, or None if the cache says that they would bring no news."""
    entry = task.entry
    files = copy_files(Path(source.target) for source in entry.spec.sources if not source.live)
    task.files_hash = _files_hash(task, files)
    cached, _ = parse_record(read_file(task.cache, FetchCache), FetchCache)
    has_same_files = cached and cached.files_hash == task.files_hash
    if cached and has_same_files and cached.stored_hash == stored_state(db, entry.id):
        task.fetched = cached.result
        return None
    return FetchInputs(read_prices(db, entry.id, task.cache), files)


def check_prices(task: InstrumentTask, inputs: FetchInputs, access: FeedAccess | None = None) -> None:
    """Fill in what the sources say, and the call that stores any new prices."""
    entry, stored = task.entry, inputs.stored
    access = access or FeedAccess(entry.spec, FeedSettings(), None)
    with task.containing_failure(), reading_copies(inputs.files):
        update = update_prices(
            access.spec,
            stored.bars["close"],
            now=task.now,
            as_of=task.as_of,
            offline=task.offline,
            feeds=access.settings,
            stored_sources=stored.bars["source"],
            details=StoredDetails(stored.bars, stored.ledger, stored.readings, stored.listing),
            services=access.services,
            window_length=max(max(task.settings.lengths(method)) for method in task.settings.methods),
        )
        status = Status(update.status.state, _flags_as_keys(update.status.message))
        notes = tuple(map(_flags_as_keys, update.notes))
        task.fetched = FetchResult(status, notes, update.warnings, update.gaps, update.doubtful_moves)

        details = update.details
        has_new_days = len(update.closes) > 0 or len(details.ranges) > 0
        actions_changed = _ledger_rows(stored.ledger) != _ledger_rows(details.ledger)
        revised = len(update.reasons) > 0 or len(update.withdrawn) > 0 or actions_changed
        if (
            revised
            or has_new_days
            or stored.readings != details.readings
            or stored.listing != details.listing
        ):
            task.has_new_prices = True
            task.writes += (partial(execute_all, statements=update_statements(entry.id, update, task.run)),)
            # A second fetch says the same only if this one did no more than add sound closes from one source.
            if revised or update.warnings or len(entry.sources) > 1 or update.status.state != "ok":
                task.files_hash = None


def _flags_as_keys(message: str) -> str:
    """Return a message of the file reader with the configuration's keys in place of the commands' flags."""
    flags = r"(?<!\S)--(column|date-order|decimal|encoding|sheet)\b"
    return re.sub(flags, lambda flag: f"`{flag[1].replace('-', '_')}`", message)


def _ledger_rows(ledger: pd.DataFrame) -> list[str]:
    """Return a ledger's rows as sorted text, in which NaN equals NaN."""
    if ledger.empty:
        return []
    return sorted(map(repr, ledger[["source", "split", "applied", "payout"]].itertuples(name=None)))


def _files_hash(task: InstrumentTask, files: FileCopies) -> str | None:
    """Return a digest of all that a fetch goes by, besides what is stored, or None if it asks a feed."""
    if task.asks_feeds:
        return None
    try:
        moment = FetchWindow(task.entry.spec, task.now, task.as_of).moment()
    except InputError:  # The fetch meets the same fault, and reports it.
        return None
    return digest(task.as_of, task.offline, moment, *files.keys(), *files.values())


def _inputs_hash(task: InstrumentTask, stored_hash: str, previous: StatusRow | None) -> str:
    """Return a digest of all that the output depends on, besides what the cache's own salt stands for."""
    own = (task.as_of, task.in_book, task.fetched, task.inputs.digest)
    return digest(task.renderer.edition_hash, *own, stored_hash, previous)


def _cache_fetch(task: InstrumentTask, stored_hash: str) -> None:
    if task.files_hash and task.fetched:
        task.records += (to_record(FetchCache(task.files_hash, stored_hash, task.fetched)),)


class ForecastInputs(NamedTuple):
    instrument: StoredInstrument
    fits: StoredFits


def read_for_forecasts(db: Database, task: InstrumentTask) -> ForecastInputs | None:
    """Return the stored prices and fits. If nothing is new, fill in the cached output and return None."""
    if task.is_abandoned:  # Nothing is forecast unless the prices get stored.
        task.fetched = None
    if task.fetched is None:
        return None
    if not task.has_new_prices:
        stored_hash = stored_state(db, task.entry.id)
        task.output = cached_output(task, _inputs_hash(task, stored_hash, task.previous))
        if task.output:
            _cache_fetch(task, stored_hash)
            return None
    return ForecastInputs(task.ref.read(db), stored_fits(db, task))


def make_forecasts(task: InstrumentTask, inputs: ForecastInputs) -> None:
    """Fill in the call that brings the stored forecasts into line with the stored prices."""
    assert task.fetched
    entry, instrument = task.entry, inputs.instrument
    task.status, task.notes = task.fetched.status, task.fetched.notes
    task.warn([*task.fetched.warnings, *task.inputs.warnings])
    with task.containing_failure():
        bars = _total_return_bars(instrument.quotes(task.now, task.as_of), instrument.stored.ledger)
        losses = to_losses(bars["close"], entry.kind, entry.side)
        if (task.in_book or isinstance(entry, TenorConfig)) and _excuse_from_forecast(
            task, bars["close"], losses
        ):
            return
        window, can_split = headline_window(losses, task.settings), not entry.spec.is_volatility
        task.warn(series_warnings(window, entry.kind, entry.side, entry.accept, can_split))
        require_movement(losses)
        fetch_window = instrument.window(task.now, task.as_of)
        session = next_session(fetch_window, losses.index[-1].date())
        task.next_session = session.day
        task.inputs = task.inputs.with_holidays(fetch_window)
        segment = ForecastSegment(
            losses, _loss_inputs(task), bars=_if_ranges(bars, entry), context_inputs=task.inputs.current
        )
        task.writes += (forecast(task, inputs.fits, [segment], session.is_live),)


def _excuse_from_forecast(task: InstrumentTask, closes: pd.Series, losses: pd.Series) -> bool:
    """Return whether an instrument is cash, a new listing or a tenor, and if so, say that in its status.

    None of these has a forecast of its own, which is no failure while a book uses it.
    """
    headline = task.settings.methods[0]
    needed = min(task.settings.lengths(headline))
    if task.status.state == "failed":
        return False
    if isinstance(task.entry, TenorConfig):
        reason = "It is part of a curve, and has no forecast of its own."
        task.status = Status(task.status.state, task.status.message or reason)
    elif is_cash(closes, task.entry.kind):
        reason = "Its price never moves, so it counts as cash."
        task.status = Status("ok", reason)
    elif len(losses) < needed:
        reason = (
            f"It has {len(losses):,} daily losses and {headline.name} needs {needed:,}, so it has no "
            "forecast of its own yet."
        )
        task.status = Status(task.status.state, task.status.message or reason)
    else:
        return False
    task.notes = (reason, *task.notes)
    return True


def _total_return_bars(prices: pd.DataFrame, ledger: pd.DataFrame) -> pd.DataFrame:
    return total_return_prices(prices.iloc[:, :-1], ledger)  # The last column is the source.


def _if_ranges(bars: pd.DataFrame, entry: InstrumentConfig) -> pd.DataFrame | None:
    """Return the bars if they are prices and any of them has a range, and otherwise None."""
    return bars if entry.kind == "price" and not np.isnan(bars["high"].to_numpy()).all() else None


def _loss_inputs(task: InstrumentTask) -> dict[str, object]:
    return {"kind": task.entry.kind, "side": task.entry.side, "context": task.inputs.sources}


class PageInputs(NamedTuple):
    instrument: StoredInstrument
    forecasts: StoredForecasts
    stored_hash: str
    last: CacheFile


def read_for_page(db: Database, task: InstrumentTask) -> PageInputs | None:
    """Return all that is stored of the instrument, or None if the cache has had its page."""
    if task.output:
        return None
    return PageInputs(
        task.ref.read(db),
        stored_forecasts(db, task, [_loss_inputs(task)]),
        stored_state(db, task.entry.id),
        read_file(task.cache, TaskCache),
    )


def make_page(task: InstrumentTask, inputs: PageInputs) -> None:
    """Fill in the output, from what is stored. A failed instrument shows its last good forecasts."""
    entry = task.entry
    prices, ledger = inputs.instrument.quotes(task.now, task.as_of), inputs.instrument.stored.ledger
    losses, bars = NO_LOSSES, None
    with task.containing_failure():
        all_bars = _total_return_bars(prices, ledger)
        losses = to_losses(all_bars["close"], entry.kind, entry.side)
        bars = _if_ranges(all_bars, entry)
    series = series_state(
        task,
        inputs.forecasts,
        losses,
        unit=unit_of(entry.kind),
        side=entry.side,
        provenance=_provenance(task, prices, ledger, inputs.instrument.stored.revision_rows.frame()),
        bars=bars,
    )
    draw_page(task, series, inputs.last, partial(_inputs_hash, task, inputs.stored_hash))
    if task.status.state != "failed":
        _cache_fetch(task, inputs.stored_hash)


def _provenance(
    task: InstrumentTask, prices: pd.DataFrame, ledger: pd.DataFrame, revisions: pd.DataFrame
) -> Provenance:
    """Return where the prices came from, with their gaps, revisions, splits and payouts."""
    entry = task.entry
    if task.as_of:
        revisions = revisions[revisions["date"] <= task.until]
    notes = task.notes
    listed_actions: tuple[Action, ...] = ()
    if len(ledger):
        actions = in_force(ledger)
        actions = actions[(actions.index > prices.index.min()) & (actions.index <= prices.index.max())]
        listed_actions = list_actions(actions)
        if allowed_for := describe_actions(actions):
            notes = (f"The figures are those of a holder's return, which allows for {allowed_for}.", *notes)
    return Provenance(
        sources=source_spans(prices["source"]),
        calendar=entry.calendar,
        gaps=task.fetched.gaps if task.fetched else (),
        revisions=revision_sizes(revisions, entry.kind),
        notes=notes,
        actions=listed_actions,
        doubtful_moves=task.fetched.doubtful_moves if task.fetched else (),
    )
