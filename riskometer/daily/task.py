"""What the tasks of instruments and of books share: their inputs, their forecasts and their page.

Nothing here writes. A page is always drawn from the rows that have been stored, so the site cannot show a
figure that the database lacks.
"""

import logging
import sqlite3
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar, cast

import pandas as pd
from sqlite_utils import Database

from riskometer.alerts.news import Alert, find_news
from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.cache import CacheFile, Record, TaskCache, parse_record, read_file, to_record
from riskometer.daily.closes import InstrumentRef, MissingCloses
from riskometer.daily.context import RunContext
from riskometer.daily.executor import result_or_error
from riskometer.daily.inputs import StoredInputs
from riskometer.daily.plan import make_plan, rows_to_write
from riskometer.daily.segments import FAR_FUTURE, FAR_PAST, ForecastSegment, definition
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress, require_history
from riskometer.forecasting.settings import Settings
from riskometer.memo import Memo
from riskometer.pooled.context import make_context
from riskometer.redaction import all_for_readers
from riskometer.site.renderer import Page, PageRenderer
from riskometer.status import Status
from riskometer.store.cache import Cache
from riskometer.store.forecasts import save_rows
from riskometer.store.journal import StatusRow
from riskometer.store.snapshot import StoredFits, StoredForecasts, read_fits, read_forecasts
from riskometer.studies.context_use import StoredContext
from riskometer.studies.series_state import SeriesState, review_series
from riskometer.studies.summary_row import SummaryRow

Entry = TypeVar("Entry", InstrumentConfig, BookConfig)
AnyTask = TypeVar("AnyTask", bound="Task[Any]")

NO_LOSSES = pd.Series(index=pd.DatetimeIndex([]), dtype=float)


@dataclass
class Task(Generic[Entry]):
    """One instrument's or book's part in a run, and what has been learnt of it so far.

    It holds no database, no secret and no series but its context's, so it is cheap and safe to send to a
    worker and back.
    """

    entry: Entry
    folder: Path  # of the configuration; pages name files relative to it
    renderer: PageRenderer
    confidence: float | None  # of the intervals, if any are wanted
    now: datetime
    as_of: date | None
    run: int
    cache: Cache | None
    previous: StatusRow | None  # how it stood after the last run that published
    threads: int | None  # that its forecasts may use; None is one for each core
    progress: Progress | None  # of its forecasts, if they are made in the coordinating process

    others: dict[str, InstrumentRef] = field(default_factory=dict)  # the instruments whose closes it reads
    inputs: StoredInputs = field(default_factory=StoredInputs)
    status: Status = field(default_factory=Status)
    notes: tuple[str, ...] = ()  # for its page
    next_session: date | None = None  # the one after its last close, if a calendar says
    log: list[tuple[int, str]] = field(default_factory=list)  # levels and messages, logged in entry order
    # What a stage leaves to the coordinating process: calls that store its rows, and records for its cache.
    writes: tuple[Callable[[Database], None], ...] = ()
    records: tuple[Record, ...] = ()
    is_abandoned: bool = False  # whether a stage's rows were lost, so that only its page remains to be done
    output: "TaskOutput | None" = None  # once there is nothing more to do
    # What a stage has built, and the next can use if it runs in the same process. It is too large to be sent.
    kept: Any = None
    kept_in: int | None = None  # the id of that process

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"kept": None}

    @property
    def settings(self) -> Settings:
        return self.renderer.edition.settings

    @property
    def until(self) -> pd.Timestamp:
        """Return the last day whose close the task may see."""
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def warn(self, warnings: list[str]) -> None:
        """Put the warnings on the page and in the log."""
        self.notes += tuple(warnings)
        self.log += [(logging.WARNING, warning) for warning in warnings]

    @contextmanager
    def containing_failure(self) -> Iterator[None]:
        """Turn an error in the block into the status `failed`, so that it stops no other task.

        A failure of the database or the disk is raised, and ends the run.
        """
        try:
            yield
        except sqlite3.IntegrityError as error:
            self._fail(
                f"A figure is out of range and was not stored ({error}). Check the closes for a bad value."
            )
        except (sqlite3.DatabaseError, OSError, MissingCloses):
            raise
        except InputError as error:
            self._fail(str(error))
        except Exception as error:
            self.log.append((logging.ERROR, f"an unexpected error.\n{traceback.format_exc().rstrip()}"))
            self._fail(f"An unexpected error ({type(error).__name__}). Please report it, with the run's log.")

    def _fail(self, cause: str) -> None:
        if self.status.state != "failed":  # Otherwise this error is a consequence of the first.
            self.status = Status("failed", cause)


class Publication(NamedTuple):
    """What a run publishes of one instrument or book."""

    page: Page
    status_row: StatusRow
    alerts: list[Alert]


class TaskOutput(NamedTuple):
    """What a finished task hands to the run."""

    id: str
    status: Status
    next_session: date | None
    log: list[tuple[int, str]]
    publication: Publication | Exception  # the error, if the page could not be drawn


class TaskFactory(NamedTuple):
    """Makes the tasks of one run."""

    renderer: PageRenderer
    previous: dict[str, StatusRow]
    threads: int | None
    progress: Progress | None

    def new(self, kind: type[AnyTask], context: RunContext, entry: Any, **fields: Any) -> AnyTask:
        """Return a task of this kind for the entry. `fields` are those that the kind adds."""
        return kind(
            entry,
            context.config.folder,
            self.renderer,
            context.config.model.confidence,
            context.now,
            context.as_of,
            context.run,
            context.cache(entry),
            self.previous.get(entry.id),
            self.threads,
            self.progress,
            **fields,
        )


def headline_window(losses: pd.Series, settings: Settings) -> pd.Series:
    """Return the losses behind the headline's last two forecasts, or raise if there are too few for one.

    A challenger needs no such check: it joins in once it has enough.
    """
    require_history(len(losses), replace(settings, methods=settings.methods[:1]), make_context(losses))
    return losses.iloc[-max(settings.lengths(settings.methods[0])) - 1 :]


def stored_fits(db: Database, task: Task[Any]) -> StoredFits:
    return read_fits(db, task.entry.id, task.settings, task.until, task.confidence, task.cache)


def forecast(
    task: Task[Any],
    stored: StoredFits,
    segments: list[ForecastSegment],
    live: bool,
    since: pd.Timestamp = FAR_PAST,
) -> Callable[[Database], None]:
    """Return the call that brings the stored forecasts from `since` on into line with the segments.

    `live` says whether the session after the last close has yet to end.
    """
    plan = make_plan(stored, segments, task.settings, since, task.until, live, task.inputs)
    rows = rows_to_write(plan, task.confidence, task.threads, task.progress)
    return partial(save_rows, instrument=task.entry.id, rows=rows, settings=task.settings, run=task.run)


def stored_forecasts(db: Database, task: Task[Any], inputs: list[dict[str, Any]]) -> StoredForecasts:
    """Return the forecasts in force that were made from any of these inputs."""
    settings = task.settings
    definitions = {
        method.name: [definition(segment_inputs, method, settings) for segment_inputs in inputs]
        for method in settings.methods
    }
    return read_forecasts(
        db, task.entry.id, definitions, settings.horizons, task.until, task.confidence, task.cache
    )


def series_state(task: Task[Any], stored: StoredForecasts, losses: pd.Series, **fields: Any) -> SeriesState:
    """Return all that the page shows. `fields` are those in which an instrument and a book differ.

    All text for pages, alerts and the stored status passes through here, and loses any secret or server path.
    """
    task.status = all_for_readers(task.status, task.folder)
    for name in ("provenance", "breakdown"):
        fields[name] = all_for_readers(fields.get(name), task.folder)
    entry, days = task.entry, stored.days
    last_day = days["as_of"].max()
    is_current = len(losses) > 0 and losses.index[-1] == last_day
    return SeriesState(
        id=entry.id,
        name=all_for_readers(entry.name or entry.id, task.folder),
        group=entry.group,
        is_book=isinstance(entry, BookConfig),
        status=task.status,
        losses=losses.loc[:last_day] if len(days) else losses,
        days=days,
        next_session=task.next_session if is_current else None,
        intervals=stored.intervals,
        published=stored.published,
        context=_stored_context(task, stored),
        **fields,
    )


def _stored_context(task: Task[Any], stored: StoredForecasts) -> StoredContext:
    """Return the context of the last forecast, as its run knew it."""
    live = next((live for _, live in stored.last_fits.values()), None)
    return StoredContext(
        tuple(firm._replace(name=all_for_readers(firm.name, task.folder)) for firm in task.inputs.firms),
        task.inputs.as_known(live),
        {method: parameters for method, (parameters, _) in stored.last_fits.items()},
    )


def draw_page(
    task: Task[Any],
    series: SeriesState,
    last: CacheFile,
    inputs_hash: Callable[[StatusRow], str] = lambda status_row: "",
) -> None:
    """Test the series' forecasts, draw its page, and fill in the task's output.

    `last` is what the last task left in the cache. This one's output is cached under `inputs_hash`, which is
    given the status row that the next run will find.
    """
    publication = result_or_error(partial(_publication, task, series, last, inputs_hash))
    task.output = TaskOutput(series.id, task.status, task.next_session, task.log, publication)


def _publication(
    task: Task[Any], series: SeriesState, last: CacheFile, inputs_hash: Callable[[StatusRow], str]
) -> Publication:
    cached, body = parse_record(last, TaskCache)
    tests = Memo(cached.simulated_tests if cached else None)
    blocks = Memo(cached.blocks(body) if cached else None)
    headline = task.settings.methods[0].name
    review = review_series(series, task.settings, tests)
    page = task.renderer.page(series, review, blocks)
    status_row, alerts = find_news(page.row, series, review, headline, task.previous, task.run)
    record = TaskCache(
        # A failure may pass, as when memory was short, so a failed task is always done again.
        inputs_hash="" if task.status.state == "failed" else inputs_hash(status_row),
        status=task.status,
        next_session=task.next_session,
        log=task.log,
        status_row=status_row,
        # What is no news now is none to a further run on the same figures either.
        alerts=find_news(page.row, series, review, headline, status_row, task.run)[1] if alerts else [],
        summary_row=dict(page.row),
        simulated_tests=tests.used,
        page_size=len(page.html),
        block_sizes={key: len(block) for key, block in blocks.used.items()},
    )
    task.records += (to_record(record, page.html, page.csv),)
    return Publication(page, status_row, alerts)


def cached_output(task: Task[Any], inputs_hash: str) -> TaskOutput | None:
    """Return the output of the last task if it had these inputs, and otherwise None."""
    cached, body = parse_record(read_file(task.cache, TaskCache), TaskCache)
    if cached is None or cached.inputs_hash != inputs_hash:
        return None
    html, csv = bytes(body[: cached.page_size]), bytes(body[cached.page_size :])
    page = Page(cast(SummaryRow, cached.summary_row), html, csv)
    publication = Publication(page, cached.status_row, cached.alerts)
    return TaskOutput(task.entry.id, cached.status, cached.next_session, cached.log, publication)
