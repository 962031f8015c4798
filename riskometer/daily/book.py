"""A book's part in a run, which comes after those of its instruments."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

import pandas as pd

from riskometer.books.book import Book
from riskometer.config.book import BookConfig
from riskometer.daily import holdings
from riskometer.daily.book_files import last_good
from riskometer.daily.context import RunContext
from riskometer.daily.executor import InlineExecutor
from riskometer.daily.holdings import Holding
from riskometer.daily.segments import FAR_PAST, definition
from riskometer.daily.task import (
    NO_LOSSES,
    Task,
    TaskOutput,
    before_next_weekday_ends,
    draw_page,
    forecast_rows,
    headline_window,
    series_state,
    stored_days,
)
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.market.quality import series_warnings
from riskometer.status import Status
from riskometer.store.forecasts import fits_in_force, last_as_of, save_rows, settings_id
from riskometer.store.holdings import last_rows, save_holding
from riskometer.studies.book import Breakdown, require_days, stopped, study_book, with_change
from riskometer.studies.book_file import Row
from riskometer.studies.book_inputs import Market
from riskometer.studies.cases import headline_days
from riskometer.studies.series_state import SeriesState

# By id, each instrument's status after this run, and the session after its last close if a calendar says.
InstrumentStatuses = Mapping[str, tuple[Status, date | None]]


def run_book(
    context: RunContext, task: Task[BookConfig], instruments: InstrumentStatuses, progress: Progress
) -> TaskOutput:
    """Store the book's positions and forecasts, and return its output. All of it is done in this process."""
    with task.containing_failure():
        _update_forecasts(context, task, instruments, progress)
    return draw_page(task, book_state(context, task), InlineExecutor())


def _update_forecasts(
    context: RunContext, task: Task[BookConfig], instruments: InstrumentStatuses, progress: Progress
) -> None:
    db, entry, settings = context.db, task.entry, task.settings
    market = Market(context.config.quoted, context.closes)
    past = holdings.recorded_holdings(context, entry)
    holdings.require_same_meaning(context, entry, past)
    unsaved = _new_holding(context, task, market, past)
    if unsaved:
        past = [*(holding for holding in past if holding.since < unsaved[0].since), unsaved[0]]
    _mark_stale(task, holdings.missed_splits(context, past))
    past = past[_count_settled(context, task, past) :]
    books = [market.book(holding.positions, settings) for holding in past]
    book = books[-1]
    require_days(book, replace(settings, methods=settings.methods[:1]))
    segments = holdings.book_stretches(past, books)
    if book.dates[-1] < past[-1].since:
        raise InputError("Its positions have had no close since they were taken. Check `exclude`.")
    task.warn(series_warnings(headline_window(segments[-1].losses, settings), "loss"))
    _judge(task, book, instruments)
    live = before_next_weekday_ends(task.now, segments[-1].losses.index[-1].date())
    rows = forecast_rows(db, task, segments, InlineExecutor(), progress, live, since=past[0].since)
    with db.atomic():
        if unsaved:
            holding, file_rows = unsaved
            save_holding(db, entry.id, holding.since, holding.currency, holding.record, file_rows, task.run)
        save_rows(db, entry.id, rows, settings, task.run)


def book_state(context: RunContext, task: Task[BookConfig]) -> SeriesState:
    """Return all that the book's page shows, from what is stored."""
    entry, losses, breakdown = task.entry, NO_LOSSES, None
    past = [held for held in holdings.recorded_holdings(context, entry) if held.currency == entry.currency]
    days = stored_days(context.db, task, [holding.inputs for holding in past])
    if len(days):  # Also if it has failed, since a breach of its limit must stay in sight.
        with task.containing_failure():
            holdings.require_same_meaning(context, entry, past)
            losses, breakdown = _study(context, task, past, headline_days(days, context.config.model.method))
    return series_state(context.db, task, days, losses, unit=entry.currency, side="long", breakdown=breakdown)


def _study(
    context: RunContext, task: Task[BookConfig], past: list[Holding], days: pd.DataFrame
) -> tuple[pd.Series, Breakdown]:
    """Return the losses and the breakdown of the positions behind the last of the headline's `days`."""
    settings, as_of = task.settings, days["as_of"].iat[-1]
    market = Market(context.config.quoted, replace(context, as_of=as_of.date()).closes)
    held = [[holding for holding in past if holding.since <= day][-1].positions for day in days["as_of"][-2:]]
    book = market.book(held[-1], settings)
    today = study_book(market, book, held[-1], settings, task.entry.terms, task.notes)
    today = replace(today, var=float(days["var"].iat[-1]), es=float(days["es"].iat[-1]))
    if len(days) > 1:
        before = days["as_of"].iat[-2], float(days["var"].iat[-2])
        today = with_change(today, market, (held[0], held[1]), before, settings)
    return book.losses(), today


def _new_holding(
    context: RunContext, task: Task[BookConfig], market: Market, past: list[Holding]
) -> tuple[Holding, list[dict[str, Any]]] | None:
    """Return today's holding and the file's rows behind it, or None if they are those on record."""
    entry = task.entry
    stated, fault = entry.stated, entry.fault
    try:
        positions, notes = market.positions(stated.rows, entry.currency)
    except InputError as error:
        if not entry.file:
            raise
        stated, fault = entry.holding(last_good(context.db, entry)).stated, fault or str(error)
        try:
            positions, notes = market.positions(stated.rows, entry.currency)
        except InputError:
            positions, notes = [], []
    if past:  # How the file is laid out stays on the page, and need not be in every log.
        task.notes += stated.notes
    task.warn([*([] if past else stated.notes), *notes])
    if fault:
        if not past:
            raise InputError(fault)
        _mark_stale(task, f"The last good positions are used. {fault}")
    published = last_as_of(context.db, entry.id)
    rows = [_record(row) for row in stated.rows if entry.file]
    if past and (not positions or (published and context.until < published)):
        return None
    if not past:  # The first reach back to the beginning, which gives a new book a backtest.
        since = FAR_PAST
    elif past[-1].positions != positions:
        new, old = (market.book(held, task.settings) for held in (positions, past[-1].positions))
        since = holdings.first_day(new, old, past[-1].since, published)
    elif rows != last_rows(context.db, entry.id):
        since = past[-1].since
    else:
        return None
    return Holding(since, entry.currency, positions), rows


def _count_settled(context: RunContext, task: Task[BookConfig], past: list[Holding]) -> int:
    """Return how many holdings need no second look: those whose periods were all scored by an earlier run.

    A book of quantities has a holding for each day, and would otherwise take ever longer.
    """
    db, settings = context.db, task.settings
    published = last_as_of(db, task.entry.id) or FAR_PAST
    count = sum(holding.since <= published for holding in past) - settings.horizons[-1] - 2
    if count <= 0:
        return 0
    for method in settings.methods:
        wanted = settings_id(db, definition(past[count - 1].inputs, method, settings))
        if not (fits_in_force(db, task.entry.id, method.name)["settings"] == wanted).any():
            return 0
    return count


def _judge(task: Task[BookConfig], book: Book, instruments: InstrumentStatuses) -> None:
    """Mark the book stale if its main instruments have stopped, and note the session that they share."""
    used = {name: instruments[name] for held in book.positions for name in held.series if name in instruments}
    cause = stopped(book, {name: status.state for name, (status, _) in used.items() if status.state != "ok"})
    _mark_stale(task, cause)
    sessions = {session for _, session in used.values()}
    task.next_session = sessions.pop() if len(sessions) == 1 and not cause else None


def _mark_stale(task: Task[BookConfig], cause: str) -> None:
    if cause:
        task.status = Status("stale", f"{task.status.message} {cause}".strip())


def _record(row: Row) -> dict[str, Any]:
    return {
        name: value for name, value in row._asdict().items() if value not in ("", None) and name != "place"
    }
