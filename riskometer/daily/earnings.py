"""Bring each instrument's stored earnings dates into line with its list, its file or Yahoo."""

import logging
from collections.abc import Iterable
from datetime import UTC, date, timedelta
from pathlib import Path

from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.context import RunContext
from riskometer.errors import InputError
from riskometer.market.feeds.fetch import FAILURES_TO_GIVE_UP
from riskometer.market.feeds.reply import FeedError
from riskometer.market.files.earnings import read_earnings
from riskometer.market.sources import Source
from riskometer.store.earnings import (
    EarningsRequest,
    known_dates,
    load_earnings,
    load_requests,
    save_earnings,
    save_request,
)
from riskometer.store.prices import load_listing

log = logging.getLogger("riskometer")

_DAY = timedelta(days=1)
_WEEK = timedelta(days=7)  # between requests; firms name their date some weeks ahead
_MOST_REQUESTS = 200  # in a run, so that the prices keep most of Yahoo's quota of about 950 symbols


def update_earnings(context: RunContext, entries: Iterable[InstrumentConfig]) -> dict[str, str]:
    """Store the dates that the sources give now, and return by id why any of them gave none.

    A source that fails leaves the stored dates in force.
    """
    faults, on_yahoo = {}, []
    for entry in entries:
        source = entry.earnings_source
        if isinstance(source, tuple):
            save_earnings(context.db, entry.id, source, context.run)
        elif source and source.live:
            on_yahoo.append((entry, source))
        elif source:
            try:
                dates, notes = read_earnings(Path(source.target), entry.id, entry.date_order)
            except InputError as error:
                faults[entry.id] = str(error)
            else:
                save_earnings(context.db, entry.id, dates, context.run)
                for note in notes:
                    log.info("%s: %s: %s", entry.id, source, note)
    return faults | _update_from_yahoo(context, on_yahoo) if on_yahoo else faults


def _update_from_yahoo(context: RunContext, entries: list[tuple[InstrumentConfig, Source]]) -> dict[str, str]:
    """Ask for the dates that are due, the longest overdue first, and return by id what went wrong."""
    today, stored = context.now.astimezone(UTC).date(), load_requests(context.db)
    requests = {}
    for entry, source in entries:
        last = stored.get(entry.id)
        unasked = EarningsRequest(str(source), date.min, "it has not been asked yet")
        requests[entry.id] = last if last and last.source == str(source) else unasked
    due = [(entry, source) for entry, source in entries if requests[entry.id].due <= today]
    due.sort(key=lambda pair: requests[pair[0].id].due)

    failures = 0
    for entry, source in [] if context.offline else due[:_MOST_REQUESTS]:
        try:
            request = EarningsRequest(str(source), _store_yahoos_dates(context, entry, source, today), "")
            failures = 0
        except FeedError as error:
            wait = _WEEK if error.affects == "series" and requests[entry.id].fault else _DAY
            request = EarningsRequest(str(source), today + wait, str(error))
            failures += {"series": 0, "perhaps service": 1, "service": FAILURES_TO_GIVE_UP}[error.affects]
        requests[entry.id] = request
        save_request(context.db, entry.id, request)
        if failures >= FAILURES_TO_GIVE_UP:
            break
    return {name: f"{last.source}: {last.fault}." for name, last in requests.items() if last.fault}


def _store_yahoos_dates(context: RunContext, entry: InstrumentConfig, source: Source, today: date) -> date:
    """Store what Yahoo lists, and return the day on which to ask again: each day of a report's last week."""
    from riskometer.market.feeds.yahoo import read_earnings_dates

    db = context.db
    zone = entry.spec.still_listed(load_listing(db, entry.id)).zone
    dates = read_earnings_dates(source.target, zone, context.config.feeds)
    # Yahoo lists only so many reports. A stored date shortly before its first may be that one, since moved.
    older = [
        day for day in known_dates(load_earnings(db, entry.id)) if day < min(dates[0], today) - 4 * _WEEK
    ]
    save_earnings(db, entry.id, [*older, *dates], context.run)
    coming = next((day for day in dates if day >= today), date.max)
    return max(min(today + _WEEK, coming - _WEEK), today + _DAY)
