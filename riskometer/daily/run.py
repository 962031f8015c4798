"""The daily run: closes, forecasts, site, alerts."""

from collections.abc import Iterator
from datetime import UTC, date, datetime

from riskometer.daily import alerts, delivery
from riskometer.daily.book_files import with_positions
from riskometer.daily.book_step import BookStep
from riskometer.daily.config import Config
from riskometer.daily.health import overdue_after
from riskometer.daily.history import History
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.instrument_step import InstrumentStep
from riskometer.daily.record import recorded_run
from riskometer.daily.step import Step
from riskometer.daily.workers import Workers, open_workers
from riskometer.forecasting.rolling import Progress
from riskometer.site.content import Edition
from riskometer.site.publish import check_destination, publishing
from riskometer.store import journal
from riskometer.studies.subject import review_subject
from riskometer.version import VERSION


def run_daily(
    config: Config,
    *,
    as_of: date | None = None,
    offline: bool = False,
    cluster: str | None = None,
    now: datetime | None = None,
    progress: Progress = lambda done, total: None,
) -> list[journal.Standing]:
    """Every step can be repeated, so a run that is killed anywhere is made good by the next."""
    now = now or datetime.now(UTC)
    with recorded_run(config, now, as_of) as record:
        db, run = record.db, record.run
        check_destination(config.site, config.templates)
        config = with_positions(config, db)
        history = History(db, config, now, as_of, run, offline)
        with open_workers(cluster) as workers:
            standings, news = _publish(history, _forecast(history, workers, progress))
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


def _forecast(history: History, workers: Workers, progress: Progress) -> Iterator[Step]:
    """Fetch, forecast and store each entry, and hand it on. Few are in memory at a time."""
    entries = history.config.entries
    steps = ((InstrumentStep if isinstance(one, Instrument) else BookStep)(history, one) for one in entries)
    for step, result in workers.run(((step, step.plan()) for step in steps), len(entries), progress):
        step.finish(result)
        yield step


def _publish(history: History, steps: Iterator[Step]) -> tuple[list[journal.Standing], list[alerts.Alert]]:
    config, before = history.config, journal.load_standings(history.db)
    standings, news = [], []
    try:
        with publishing(
            config.site, _edition(history), journal.StoredArchive(history.db, history.run)
        ) as site:
            for step in steps:
                subject = step.subject()
                review = review_subject(subject, config.model.settings)
                site.add(subject, review)
                standing, found = alerts.find(
                    subject, review, config.model.method, before.get(subject.id), history.run
                )
                standings.append(standing)
                news += found
    except Exception:
        for _ in steps:  # A page that fails must not cost the remaining entries their forecasts.
            pass
        raise
    return standings, news


def _edition(history: History) -> Edition:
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


def _looks_back(history: History) -> bool:
    stored = journal.load_standings(history.db).values()
    return bool(history.as_of) and any(str(history.as_of) < (standing.as_of or "") for standing in stored)
