"""An instrument's part in a run: fetch its prices, forecast the days that lack a forecast, draw its page.

Each of the three stages is a plain function that reads the database and fills in its part of an
`InstrumentJob`. So it can run in any process on this machine, and can be repeated if a worker dies.
`run_instruments` hands them out, and alone writes to the database.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sqlite_utils import Database

from riskometer.config.curve import TenorConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.cache import FetchCache, FetchResult, read_record, write_record
from riskometer.daily.context import RunContext, quoted_prices, stated_window
from riskometer.daily.executor import Executor, InlineExecutor, Pending, ThreadExecutor, started_ahead
from riskometer.daily.segments import ForecastSegment
from riskometer.daily.task import (
    NO_LOSSES,
    Task,
    TaskOutput,
    cached_output,
    draw_page,
    forecast_rows,
    headline_window,
    series_state,
    stored_days,
)
from riskometer.errors import InputError
from riskometer.forecasting.frames import require_movement
from riskometer.forecasting.rolling import Progress
from riskometer.market.actions import describe_actions
from riskometer.market.feeds.fetch import Services
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.freshness import next_session
from riskometer.market.ledger import in_force, total_return_prices
from riskometer.market.losses import to_losses, unit_of
from riskometer.market.quality import series_warnings
from riskometer.market.update import PriceUpdate, StoredDetails, update_prices
from riskometer.memo import digest
from riskometer.status import Status
from riskometer.store.database import Readers, iso_days
from riskometer.store.forecasts import ForecastRows, save_rows
from riskometer.store.histories import stored_state
from riskometer.store.journal import StatusRow
from riskometer.store.prices import (
    last_close_date,
    load_ledger,
    load_listing,
    load_prices,
    load_readings,
    load_revisions,
    save_update,
)
from riskometer.studies.book_inputs import is_cash
from riskometer.studies.provenance import Action, Provenance, list_actions, revision_sizes, source_spans

_FEEDS_AT_ONCE = 16  # instruments; enough for four calls at a time to each of four services


@dataclass
class InstrumentJob:
    """An instrument's task on its way through the three stages, each of which fills in its part."""

    task: Task[InstrumentConfig]
    feeds: FeedSettings
    offline: bool
    in_book: bool  # whether a book holds it

    fetched: FetchResult | None = None  # None if the fetch raised
    files_hash: str | None = None  # of its files, if reading the same again would give `fetched` again
    new_prices: PriceUpdate | None = None  # until they are written
    new_forecasts: ForecastRows | None = None  # until they are written
    was_fetched_early: bool = False  # ahead of its turn, because it was behind
    output: TaskOutput | None = None  # once there is nothing more to do

    @property
    def window(self) -> FetchWindow:
        return FetchWindow(self.task.entry.spec, self.task.now, self.task.as_of)

    @property
    def asks_feeds(self) -> bool:
        return not self.offline and self.task.entry.spec.has_feed


class Executors(NamedTuple):
    """Where the instruments' work is done."""

    local: Executor  # runs the stages, which read the database and so must stay on this machine
    compute: Executor  # is given, by a stage, the forecasts and the drawing, which need no disk
    progress: Progress | None = None  # within one instrument's forecasts, if those are made in this thread


def run_instruments(
    context: RunContext, tasks: Iterable[Task[InstrumentConfig]], executors: Executors
) -> Iterator[TaskOutput]:
    """Yield the output of each task, in order, once its prices and forecasts have been stored.

    The stages overlap: while one instrument is drawn, later ones are fetched and forecast. Only a few are
    under way at a time, so memory does not grow with the desk. Rows are written in a fixed order,
    so they get the same ids however the work is shared out.
    """
    config = context.config
    local, compute, progress = executors
    feed_threads = ThreadExecutor(_FEEDS_AT_ONCE)
    services = Services()
    readers = Readers(config.database)

    def start(executor: Executor, stage: Callable[..., None], job: InstrumentJob, *more: Any) -> Pending[Any]:
        if job.output:  # The cache had its page, so the remaining stages have nothing to do.
            return InlineExecutor().submit(lambda: job)
        return executor.submit(partial(_run_stage, readers, stage, job, *more))

    def start_fetch(job: InstrumentJob) -> Pending[InstrumentJob]:
        if job.was_fetched_early:
            return InlineExecutor().submit(lambda: job)
        if job.asks_feeds:  # These stay in this process, where they share the services' limits.
            return start(feed_threads, fetch_prices, job, services)
        return start(local, fetch_prices, job, None)

    def finished(futures: Iterable[Pending[InstrumentJob]], at_once: int) -> Iterator[InstrumentJob]:
        """Yield the jobs in order as their stage ends, each with its new rows written."""
        for future in started_ahead(futures, lambda: at_once):
            job = future.result()
            _write_rows(context.db, job)
            yield job

    at_once = local.capacity()
    held = config.held
    jobs = deque(InstrumentJob(task, config.feeds, context.offline, task.entry.id in held) for task in tasks)
    # These generators only lay out the pipeline. Nothing starts until `drawn` is read, at the end.
    # A job leaves the queue as it starts, so that its page is not kept to the end of the run.
    starting = (jobs.popleft() for _ in range(len(jobs)))
    fetched = finished(map(start_fetch, starting), max(at_once, _FEEDS_AT_ONCE))
    forecast = finished((start(local, make_forecasts, job, compute, progress) for job in fetched), at_once)
    drawn = finished((start(local, make_page, job, compute) for job in forecast), at_once)
    with closing(readers):
        batches = _furthest_behind_first(context.db, jobs)
        while batches:
            for job in finished(map(start_fetch, batches.pop(0)), _FEEDS_AT_ONCE):
                job.was_fetched_early = True
                job.output = None  # A cached page is too large to keep until its turn.
            services.give_another_chance()  # This batch may be behind through troubles of its own.
        for job in drawn:
            assert job.output
            yield job.output


def _furthest_behind_first(db: Database, jobs: Iterable[InstrumentJob]) -> list[list[InstrumentJob]]:
    """Return the jobs that ask feeds and were left stale or failed, in batches by their last close.

    Their prices are fetched before any other's, so that a feed's quota reaches every instrument in turn.
    Each batch is finished before the next is begun, since the calls within one are made side by side.
    """
    batches: dict[str, list[InstrumentJob]] = {}
    for job in jobs:
        previous = job.task.previous
        if previous and previous.state != "ok" and job.asks_feeds:
            batches.setdefault(last_close_date(db, job.task.entry.id), []).append(job)
    return [batches[day] for day in sorted(batches)]


def _run_stage(readers: Readers, stage: Callable[..., None], job: InstrumentJob, *more: Any) -> InstrumentJob:
    """Return the job with the stage's result in it. The stage gets a connection that cannot write."""
    with readers.borrow() as db:
        stage(db, job, *more)
    return job


def _write_rows(db: Database, job: InstrumentJob) -> None:
    """Store the rows that a stage has returned, whole or not at all, and take them out of the job."""
    task = job.task
    if job.new_prices:
        fetched, job.fetched = job.fetched, None  # Nothing is forecast unless the prices get stored.
        with task.containing_failure():
            save_update(db, task.entry.id, job.new_prices, task.run)
            job.fetched = fetched
    if job.new_forecasts:
        with task.containing_failure():
            save_rows(db, task.entry.id, job.new_forecasts, task.settings, task.run)
    job.new_prices = job.new_forecasts = None


def fetch_prices(db: Database, job: InstrumentJob, services: Services | None) -> None:
    """Fill in what the sources say and any new prices. If nothing is new, fill in the cached output too."""
    task, stored_hash = job.task, None
    job.files_hash = _files_hash(job)
    cached, _ = read_record(task.cache, FetchCache)
    if cached and cached.files_hash == job.files_hash:
        stored_hash = stored_state(db, task.entry.id, task.cache)
    if cached and cached.stored_hash == stored_hash:
        job.fetched = cached.result
    else:
        with task.containing_failure():
            _ask_sources(db, job, services)
    if job.fetched is None or job.new_prices:
        return
    stored_hash = stored_hash or stored_state(db, task.entry.id, task.cache)
    job.output = cached_output(task, _inputs_hash(job, stored_hash, task.previous))
    if job.output and cached != (job.files_hash, stored_hash, job.fetched):
        _cache_fetch(job, stored_hash)


def _ask_sources(db: Database, job: InstrumentJob, services: Services | None) -> None:
    task, entry = job.task, job.task.entry
    prices = load_prices(db, entry.id, task.cache)
    stored = StoredDetails(
        prices, load_ledger(db, entry.id), load_readings(db, entry.id), load_listing(db, entry.id)
    )
    update = update_prices(
        entry.spec,
        prices["close"],
        now=task.now,
        as_of=task.as_of,
        offline=job.offline,
        feeds=job.feeds,
        stored_sources=prices["source"],
        details=stored,
        services=services,
        window_length=max(max(task.settings.lengths(method)) for method in task.settings.methods),
    )
    job.fetched = FetchResult(
        update.status, update.notes, update.warnings, update.gaps, update.doubtful_moves
    )

    details = update.details
    days = iso_days(update.closes.index) + iso_days(update.withdrawn) + iso_days(details.ranges.index)
    actions_changed = _ledger_rows(stored.ledger) != _ledger_rows(details.ledger)
    revised = len(update.reasons) > 0 or len(update.withdrawn) > 0 or actions_changed
    if revised or days or stored.readings != details.readings or stored.listing != details.listing:
        job.new_prices = update
        if task.cache and days:
            task.cache.changed_from(min(days))
        # A second fetch says the same only if this one did no more than add sound closes from one source.
        if revised or job.fetched.warnings or len(entry.sources) > 1 or job.fetched.status.state != "ok":
            job.files_hash = None
    if job.files_hash and job.files_hash != _files_hash(job):  # A file changed while it was read.
        job.files_hash = None


def _ledger_rows(ledger: pd.DataFrame) -> list[str]:
    """Return a ledger's rows as sorted text, in which NaN equals NaN."""
    if ledger.empty:
        return []
    return sorted(map(repr, ledger[["source", "split", "applied", "payout"]].itertuples(name=None)))


def _files_hash(job: InstrumentJob) -> str | None:
    """Return a digest of all that a fetch goes by, besides what is stored, or None if it asks a feed."""
    if job.asks_feeds:
        return None
    parts: list[object] = [job.task.as_of, job.offline]
    try:
        parts.append(job.window.moment())
        for path in (Path(source.target) for source in job.task.entry.spec.sources if not source.live):
            if not path.is_file():
                return None
            with path.open("rb") as file:
                parts += [path, hashlib.file_digest(file, "sha256").digest()]
    except (OSError, InputError):  # The fetch meets the same fault, and reports it.
        return None
    return digest(*parts)


def _inputs_hash(job: InstrumentJob, stored_hash: str, previous: StatusRow | None) -> str:
    """Return a digest of all that the output depends on, besides what the cache's own salt stands for."""
    edition_hash = job.task.renderer.edition_hash
    return digest(edition_hash, job.task.as_of, job.in_book, job.fetched, stored_hash, previous)


def _cache_fetch(job: InstrumentJob, stored_hash: str) -> None:
    if job.files_hash and job.fetched:
        write_record(job.task.cache, FetchCache(job.files_hash, stored_hash, job.fetched))


def make_forecasts(db: Database, job: InstrumentJob, executor: Executor, progress: Progress | None) -> None:
    """Fill in the rows that bring the stored forecasts into line with the stored prices."""
    task, entry = job.task, job.task.entry
    if job.fetched is None:
        return
    task.status, task.notes = job.fetched.status, job.fetched.notes
    task.warn(list(job.fetched.warnings))
    with task.containing_failure():
        prices = quoted_prices(db, entry, task.now, task.as_of, task.cache)
        bars = _total_return_bars(prices, load_ledger(db, entry.id))
        losses = to_losses(bars["close"], entry.kind, entry.side)
        if (job.in_book or isinstance(entry, TenorConfig)) and _excuse_from_forecast(
            task, bars["close"], losses
        ):
            return
        task.warn(
            series_warnings(headline_window(losses, task.settings), entry.kind, entry.side, entry.accept)
        )
        require_movement(losses)
        session = next_session(stated_window(db, entry, task.now, task.as_of), losses.index[-1].date())
        task.next_session = session.day
        segment = ForecastSegment(losses, _loss_inputs(entry), bars=_if_ranges(bars, entry))
        job.new_forecasts = forecast_rows(db, task, [segment], executor, progress, session.is_live)


def _excuse_from_forecast(task: Task[InstrumentConfig], closes: pd.Series, losses: pd.Series) -> bool:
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


def _loss_inputs(entry: InstrumentConfig) -> dict[str, str]:
    return {"kind": entry.kind, "side": entry.side}


def make_page(db: Database, job: InstrumentJob, executor: Executor) -> None:
    """Fill in the output, from what is stored. A failed instrument shows its last good forecasts."""
    task, entry = job.task, job.task.entry
    prices = quoted_prices(db, entry, task.now, task.as_of, task.cache)
    ledger = load_ledger(db, entry.id)
    losses, bars = NO_LOSSES, None
    with task.containing_failure():
        all_bars = _total_return_bars(prices, ledger)
        losses = to_losses(all_bars["close"], entry.kind, entry.side)
        bars = _if_ranges(all_bars, entry)
    series = series_state(
        db,
        task,
        stored_days(db, task, [_loss_inputs(entry)]),
        losses,
        unit=unit_of(entry.kind),
        side=entry.side,
        provenance=_provenance(db, job, prices, ledger),
        bars=bars,
    )
    stored_hash = stored_state(db, entry.id, task.cache)
    job.output = draw_page(task, series, executor, partial(_inputs_hash, job, stored_hash))
    if task.status.state != "failed":
        _cache_fetch(job, stored_hash)


def _provenance(db: Database, job: InstrumentJob, prices: pd.DataFrame, ledger: pd.DataFrame) -> Provenance:
    """Return where the prices came from, with their gaps, revisions, splits and payouts."""
    task, entry = job.task, job.task.entry
    revisions = load_revisions(db, entry.id)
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
        gaps=job.fetched.gaps if job.fetched else (),
        revisions=revision_sizes(revisions, entry.kind),
        notes=notes,
        actions=listed_actions,
        doubtful_moves=job.fetched.doubtful_moves if job.fetched else (),
    )
