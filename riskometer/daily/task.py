"""What the tasks of instruments and of books share: their inputs, their forecasts and their page.

Nothing here writes to the database. A page is always drawn from the rows that have been stored, so the site
cannot show a figure that the database lacks.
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
from riskometer.daily.cache import TaskCache, read_record, write_record
from riskometer.daily.context import RunContext
from riskometer.daily.executor import ClusterLostError, Executor, InlineExecutor, result_or_error
from riskometer.daily.plan import computation, make_plan, rows_to_write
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
from riskometer.store.forecasts import ForecastRows
from riskometer.store.journal import StatusRow
from riskometer.store.reading import load_days, load_intervals, load_published
from riskometer.studies.series_state import SeriesState, review_series
from riskometer.studies.summary_row import SummaryRow

Entry = TypeVar("Entry", InstrumentConfig, BookConfig)

NO_LOSSES = pd.Series(index=pd.DatetimeIndex([]), dtype=float)


@dataclass
class Task(Generic[Entry]):
    """The inputs of one instrument's or book's part in a run, and what has been learnt of it so far.

    It holds no series and no database, so it is cheap to send to a worker and back.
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

    status: Status = field(default_factory=Status)
    notes: tuple[str, ...] = ()  # for its page
    next_session: date | None = None  # the one after its last close, if a calendar says
    log: list[tuple[int, str]] = field(default_factory=list)  # levels and messages, logged in entry order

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

        A failure of the database, the disk or the cluster is raised, and ends the run.
        """
        try:
            yield
        except sqlite3.IntegrityError as error:
            self._fail(
                f"A figure is out of range and was not stored ({error}). Check the closes for a bad value."
            )
        except (sqlite3.DatabaseError, OSError, ClusterLostError):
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


def new_task(
    context: RunContext, entry: Entry, renderer: PageRenderer, previous: StatusRow | None
) -> Task[Entry]:
    config = context.config
    return Task(
        entry,
        config.folder,
        renderer,
        config.model.confidence,
        context.now,
        context.as_of,
        context.run,
        context.cache(entry),
        previous,
    )


def headline_window(losses: pd.Series, settings: Settings) -> pd.Series:
    """Return the losses behind the headline's last two forecasts, or raise if there are too few for one.

    A challenger needs no such check: it joins in once it has enough.
    """
    require_history(len(losses), replace(settings, methods=settings.methods[:1]), make_context(losses))
    return losses.iloc[-max(settings.lengths(settings.methods[0])) - 1 :]


def forecast_rows(
    db: Database,
    task: Task[Any],
    segments: list[ForecastSegment],
    executor: Executor,
    progress: Progress | None,
    live: bool,
    since: pd.Timestamp = FAR_PAST,
) -> ForecastRows:
    """Return the rows that bring the stored forecasts from `since` on into line with the segments.

    The executor computes them. `live` says whether the session after the last close has yet to end.
    """
    plan = make_plan(db, task.entry.id, segments, task.settings, since, task.until, task.cache)
    computed = executor.submit_threaded(computation(db, plan, task.confidence), progress).result()
    if task.cache:
        task.cache.changed_from(plan.first_change())
    return rows_to_write(db, plan, computed, task.confidence, live)


def stored_days(db: Database, task: Task[Any], inputs: list[dict[str, Any]]) -> pd.DataFrame:
    """Return the forecasts in force that were made from any of these inputs, as `SeriesState.days`."""
    settings = task.settings
    definitions = {
        method.name: [definition(segment_inputs, method, settings) for segment_inputs in inputs]
        for method in settings.methods
    }
    days = load_days(db, task.entry.id, definitions, task.until, task.cache)
    # A challenger's old forecasts are no use without the headline's.
    has_headline = len(days) > 0 and days["method"].iat[0] == settings.methods[0].name
    return days if has_headline else days.iloc[:0]


def series_state(
    db: Database, task: Task[Any], days: pd.DataFrame, losses: pd.Series, **fields: Any
) -> SeriesState:
    """Return all that the page shows. `fields` are those in which an instrument and a book differ.

    All text for pages, alerts and the stored status passes through here, and loses any secret or server path.
    """
    task.status = all_for_readers(task.status, task.folder)
    for name in ("provenance", "breakdown"):
        fields[name] = all_for_readers(fields.get(name), task.folder)
    entry, headline, last_day = task.entry, task.settings.methods[0].name, days["as_of"].max()
    intervals = None
    if len(days) and task.confidence is not None:
        intervals = load_intervals(db, entry.id, headline, last_day, task.confidence)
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
        intervals=intervals if intervals is not None and len(intervals) else None,
        published=load_published(db, entry.id, headline),
        **fields,
    )


class _Drawing(NamedTuple):
    publication: Publication
    repeated_alerts: list[Alert]
    simulated_tests: dict[str, Any]
    block_sizes: dict[str, int]


def draw_page(
    task: Task[Any],
    series: SeriesState,
    executor: Executor,
    inputs_hash: Callable[[StatusRow], str] = lambda status_row: "",
) -> TaskOutput:
    """Test the series' forecasts and draw its page on the executor, and return the task's output.

    The output is cached under `inputs_hash`, which is given the status row that the next run will find.
    """
    if task.renderer.edition.templates:  # A user's templates are on this machine only.
        executor = InlineExecutor()
    cached, body = read_record(task.cache, TaskCache)
    tests = Memo(cached.simulated_tests if cached else None)
    blocks = Memo(cached.blocks(body) if cached else None)
    future = executor.submit(partial(_draw, task.renderer, series, task.previous, task.run, tests, blocks))
    drawing = result_or_error(future.result)
    if isinstance(drawing, Exception):
        return TaskOutput(series.id, task.status, task.next_session, task.log, drawing)
    page, status_row, _ = drawing.publication
    record = TaskCache(
        # A failure may pass, as when memory was short, so a failed task is always done again.
        inputs_hash="" if task.status.state == "failed" else inputs_hash(status_row),
        status=task.status,
        next_session=task.next_session,
        log=task.log,
        status_row=status_row,
        alerts=drawing.repeated_alerts,
        summary_row=dict(page.row),
        simulated_tests=drawing.simulated_tests,
        page_size=len(page.html),
        block_sizes=drawing.block_sizes,
    )
    write_record(task.cache, record, page.html, page.csv)
    return TaskOutput(series.id, task.status, task.next_session, task.log, drawing.publication)


def _draw(
    renderer: PageRenderer,
    series: SeriesState,
    previous: StatusRow | None,
    run: int,
    tests: Memo,
    blocks: Memo,
) -> _Drawing:
    """Return the series' page and alerts. This needs neither the database nor the cache."""
    settings = renderer.edition.settings
    headline = settings.methods[0].name
    review = review_series(series, settings, tests)
    page = renderer.page(series, review, blocks)
    status_row, alerts = find_news(page.row, series, review, headline, previous, run)
    # What is no news now is none to a further run on the same figures either.
    repeated_alerts = find_news(page.row, series, review, headline, status_row, run)[1] if alerts else []
    block_sizes = {key: len(block) for key, block in blocks.used.items()}
    return _Drawing(Publication(page, status_row, alerts), repeated_alerts, tests.used, block_sizes)


def cached_output(task: Task[Any], inputs_hash: str) -> TaskOutput | None:
    """Return the output of the last task if it had these inputs, and otherwise None."""
    cached, body = read_record(task.cache, TaskCache)
    if cached is None or cached.inputs_hash != inputs_hash:
        return None
    html, csv = bytes(body[: cached.page_size]), bytes(body[cached.page_size :])
    page = Page(cast(SummaryRow, cached.summary_row), html, csv)
    publication = Publication(page, cached.status_row, cached.alerts)
    return TaskOutput(task.entry.id, cached.status, cached.next_session, cached.log, publication)
