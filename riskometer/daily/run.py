"""The daily run: closes, forecasts, site, alerts."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime
from functools import cache, partial
from importlib.metadata import version
from itertools import chain
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from riskometer.alerts import delivery, events
from riskometer.config.model import Config
from riskometer.daily import crew
from riskometer.daily.book_files import instrument_count, with_positions
from riskometer.daily.context import RunContext, Writer
from riskometer.daily.fetching import fetched_ahead
from riskometer.daily.health import overdue_after
from riskometer.daily.run_log import recorded_run
from riskometer.daily.segments import definition
from riskometer.daily.turn import Job, Outcome, Turns
from riskometer.daily.workers import Cluster, Threads, Workers, open_workers
from riskometer.forecasting.rolling import Progress
from riskometer.memo import digest
from riskometer.site.content import Edition
from riskometer.site.publish import check_destination, publishing
from riskometer.site.renderer import PageRenderer
from riskometer.store import journal
from riskometer.store.cache import cache_folder
from riskometer.store.database import open_reader, syncing_later
from riskometer.version import VERSION

log = logging.getLogger("riskometer")

_LIBRARIES = ("arch", "exchange_calendars", "jinja2", "numba", "numpy", "pandas", "scipy")
_MOST_THREADS = 64  # that wait for a cluster


def run_daily(
    config: Config,
    *,
    as_of: date | None = None,
    offline: bool = False,
    cluster: str | None = None,
    now: datetime | None = None,
    progress: Progress = lambda done, total: None,
) -> list[journal.StatusRow]:
    """Every step can be repeated, so a run that is killed anywhere is made good by the next."""
    now = now or datetime.now(UTC)
    with (
        crew.processes(0 if cluster else instrument_count(config)) as lines,
        recorded_run(config, now, as_of) as record,
    ):
        db, run = record.db, record.run
        check_destination(config.site, config.templates)
        config = with_positions(config, db)
        caches = cache_folder(config.database, _generation(config), {entry.id for entry in config.entries})
        history = RunContext(db, config, now, as_of, run, offline, caches=caches)
        with open_workers(cluster) as workers:
            turns = Turns(history, PageRenderer(_edition(history)), workers)
            standings, news = _publish(turns, _outcomes(turns, lines, progress))
        # A look back is no news, and must not make the next run report old violations.
        current = not _looks_back(history)
        if current:
            with db.atomic():
                journal.save_standings(db, standings)
                delivery.queue(db, config, news, run)
        record.published(standings)
        delivered = delivery.deliver(db, config, run)
        if current and delivered and any(standing.state == "ok" for standing in standings):
            delivery.call_heartbeat(config)
    return standings


def _outcomes(turns: Turns, lines: list[Connection], progress: Progress) -> Iterator[Outcome]:
    """The instruments' turns side by side, then the books', which need them. Few are in memory at a time."""
    history, config = turns.history, turns.history.config
    before, count, done = journal.load_standings(history.db), len(config.entries), 0

    def here(job: Job) -> Outcome:
        return turns.take(job, lambda part, whole: progress(done * whole + part, count * whole))

    with syncing_later(history.db), _briefed(turns, lines) as lines:
        jobs = (Job(name, before.get(name), fetched) for name, fetched in fetched_ahead(history))
        books = (here(Job(book.id, before.get(book.id))) for book in config.book)
        for outcome in chain(crew.share_out(jobs, lines, history.write, here), books):
            history.conditions[outcome.id] = outcome.condition
            for level, message in outcome.log:
                log.log(level, "%s: %s", outcome.id, message)
            yield outcome
            done += 1
            progress(done, count)


@contextmanager
def _briefed(turns: Turns, lines: list[Connection]) -> Iterator[list[Connection]]:
    """The lines to workers that know the run: those processes, or threads that feed the cluster."""
    shared = {
        name: getattr(turns.history, name) for name in ("config", "now", "as_of", "run", "offline", "caches")
    }
    if isinstance(turns.workers, Cluster):
        count = min(2 * turns.workers.threads() + 1, len(turns.history.config.instrument), _MOST_THREADS)
        with crew.threads(count, partial(_worker, shared, turns.press, turns.workers)) as lines:
            yield lines
        return
    for line in lines:
        with suppress(OSError):  # Its jobs will be done here.
            line.send(partial(_worker, shared, turns.press, Threads(1)))
    yield lines


@contextmanager
def _worker(
    shared: dict[str, Any], press: PageRenderer, workers: Workers, writer: Writer
) -> Iterator[Callable[[Job], Outcome]]:
    with closing(open_reader(shared["config"].database)) as db:
        yield Turns(RunContext(db, **shared, writer=writer), press, workers).take


def _publish(turns: Turns, outcomes: Iterator[Outcome]) -> tuple[list[journal.StatusRow], list[events.Alert]]:
    history, standings, news = turns.history, [], []
    try:
        archive = journal.StoredArchive(history.db, history.run)
        with publishing(history.config.site, turns.press.edition, archive) as site:
            for outcome in outcomes:
                if isinstance(outcome.shown, Exception):
                    raise outcome.shown
                site.add(outcome.shown.page)
                standings.append(outcome.shown.standing)
                news += outcome.shown.news
    except Exception:
        for _ in outcomes:  # A page that fails must not cost the remaining entries their forecasts.
            pass
        raise
    return standings, news


def _generation(config: Config) -> str:
    """A digest of what every cache depends on: the program and the model."""
    settings = config.model.settings
    methods = [definition({}, method, settings) for method in settings.methods]
    return digest(_program(), VERSION, config.model.model_dump(), methods)


@cache
def _program() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return digest(sys.version, *map(version, _LIBRARIES), *(file.read_bytes() for file in files))


def _edition(history: RunContext) -> Edition:
    config = history.config
    past = f"These are the figures as of {history.as_of}, not the latest." if history.as_of else ""
    return Edition(
        title=config.title,
        templates=config.templates,
        settings=config.model.settings,
        version=VERSION,
        checked=history.now.astimezone(UTC).date(),
        overdue_after=None if history.as_of else overdue_after(config.schedule, history.now),
        notice=f"{config.notice} {past}".strip(),
    )


def _looks_back(history: RunContext) -> bool:
    stored = journal.load_standings(history.db).values()
    return bool(history.as_of) and any(str(history.as_of) < (standing.as_of or "") for standing in stored)
