"""The daily run: prices, forecasts, site, alerts."""

import logging
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime

from riskometer.alerts import delivery
from riskometer.alerts.news import Alert
from riskometer.config.model import MOST_INSTRUMENTS, Config
from riskometer.daily.book import run_books
from riskometer.daily.book_files import with_positions
from riskometer.daily.book_rates import with_rates
from riskometer.daily.cache import prepare_cache_folder
from riskometer.daily.cluster import open_workers
from riskometer.daily.context import RunContext
from riskometer.daily.executor import (
    Executor,
    ProcessPool,
    ProgressCounter,
    unless_error,
)
from riskometer.daily.health import overdue_after
from riskometer.daily.instrument import run_instruments
from riskometer.daily.run_log import recorded_run
from riskometer.daily.task import TaskFactory, TaskOutput
from riskometer.daily.upload import upload_site
from riskometer.forecasting.rolling import Progress
from riskometer.redaction import without_secrets
from riskometer.site.content import Edition
from riskometer.site.publish import check_destination, publishing
from riskometer.site.renderer import PageRenderer
from riskometer.status import Status
from riskometer.store import journal
from riskometer.store.database import syncing_later
from riskometer.store.editions import StoredArchive
from riskometer.store.journal import StatusRow
from riskometer.version import VERSION

log = logging.getLogger("riskometer")

_BACKFILL_WEIGHT = 2  # A first run has more to do, so half as many instruments make worker processes pay.


def run_daily(
    config: Config,
    *,
    as_of: date | None = None,
    offline: bool = False,
    cluster: str | None = None,
    now: datetime | None = None,
    progress: Progress = lambda done, total: None,
) -> list[StatusRow]:
    """Do the daily run, and return how each instrument and book stands after it.

    Every step can be repeated, so a run that is killed anywhere is made good by the next.
    """
    now = now or datetime.now(UTC)
    weight = 1 if config.database.exists() else _BACKFILL_WEIGHT
    most_tasks = 0 if cluster else weight * _most_tasks(config)
    with closing(ProcessPool(most_tasks)) as pool, recorded_run(config, now, as_of) as run_log:
        db, run = run_log.db, run_log.run
        check_destination(config.site, config.templates)

        # Read the positions files, which may name further instruments.
        configured = {entry.id for entry in config.entries}
        config = with_positions(config, db)
        context = RunContext(db, config, now, as_of, run, offline, prepare_cache_folder(config))

        # Fetch, forecast and draw each instrument and then each book, and publish the pages as one site.
        with open_workers(cluster) as workers:
            renderer = PageRenderer(_edition(context))
            counter = ProgressCounter(progress, len(config.entries))
            executor = pool if not cluster and pool.prepare(weight * len(config.entries)) else workers
            outputs = _run_tasks(context, renderer, executor, counter)
            statuses, alerts = _publish(context, renderer.edition, outputs, configured)

        # Record the news. A look back is none, and must not make the next run report old violations.
        is_current = not _looks_back(context)
        if is_current:
            with db.atomic():
                journal.save_standings(db, statuses)
                delivery.queue(db, config, alerts, run)

        # Copy the site to its readers. If that fails, so does the run, whose log then sends the alerts.
        upload_site(config)
        run_log.published(statuses)

        # Send the alerts, and tell the monitor that all went well.
        delivered = delivery.deliver(db, config, run)
        if is_current and delivered and any(row.state == "ok" for row in statuses):
            delivery.call_heartbeat(config)
    return statuses


def _most_tasks(config: Config) -> int:
    """Return how many instruments and books the run can have, without reading a positions file."""
    return MOST_INSTRUMENTS if any(book.files for book in config.book) else len(config.entries)


def _edition(context: RunContext) -> Edition:
    config = context.config
    look_back = f"These are the figures as of {context.as_of}, not the latest." if context.as_of else ""
    return Edition(
        title=config.title,
        templates=config.templates,
        settings=config.model.settings,
        version=VERSION,
        checked=context.now.astimezone(UTC).date(),
        overdue_after=None if context.as_of else overdue_after(config.schedule, context.now),
        notice=f"{config.notice} {look_back}".strip(),
    )


def _run_tasks(
    context: RunContext, renderer: PageRenderer, executor: Executor, counter: ProgressCounter
) -> Iterator[TaskOutput]:
    """Yield the output of each instrument, and then of each book, which needs its instruments' prices."""
    previous = journal.load_standings(context.db)
    statuses: dict[str, tuple[Status, date | None]] = {}

    def factory(tasks: int) -> TaskFactory:
        threads = executor.expect(tasks)
        return TaskFactory(renderer, previous, threads, None if threads else counter.within_task)

    def outputs() -> Iterator[TaskOutput]:
        instruments = context.config.instrument
        yield from run_instruments(context, instruments, factory(len(instruments)), executor)
        # A feed may just have stated a currency, for which a book needs a further exchange rate.
        config = with_rates(context.config, context.db, context.config.book)
        widened = replace(context, config=config)
        if rates := config.instrument[len(instruments) :]:
            counter.total += len(rates)
            yield from run_instruments(widened, rates, factory(len(rates)), executor)
        yield from run_books(widened, dict(statuses), factory(len(config.book)), executor)

    with syncing_later(context.db):
        for output in outputs():
            statuses[output.id] = output.status, output.next_session
            for level, message in output.log:
                log.log(level, "%s: %s", output.id, without_secrets(message))
            yield output
            counter.finish_task()


def _book_of(config: Config, group: str) -> str:
    """Return the id of the book for which the run added an instrument of this group.

    A book's holdings have its name as their group. Rates and curves go with the first book.
    """
    books = [book for book in config.book if (book.name or book.id) == group] or config.book
    return books[0].id


def _publish(
    context: RunContext, edition: Edition, outputs: Iterator[TaskOutput], configured: set[str]
) -> tuple[list[StatusRow], list[Alert]]:
    """Write the pages as they come and put the new site in place. Return the status rows and the alerts."""
    statuses, alerts = [], []
    try:
        with publishing(context.config.site, edition, StoredArchive(context.db, context.run)) as site:
            for output in outputs:
                publication = unless_error(output.publication)
                if output.id not in configured and context.config.book:
                    publication.page.row["book"] = _book_of(context.config, publication.page.row["group"])
                site.add(publication.page)
                statuses.append(publication.status_row)
                alerts += publication.alerts
    except Exception:
        for _ in outputs:  # A page that fails must not cost the remaining entries their forecasts.
            pass
        raise
    return statuses, alerts


def _looks_back(context: RunContext) -> bool:
    """Return whether the run's as-of date is before a close that an earlier run has published."""
    if context.as_of is None:
        return False
    published = journal.load_standings(context.db).values()
    return any(row.as_of and context.as_of.isoformat() < row.as_of for row in published)
