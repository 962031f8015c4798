"""A book's part in a run, which comes after those of its instruments.

A book's history is a list of holdings, each a set of positions that applies from some close on. Every
forecast is made, and later scored, with the positions of its own day.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from logging import WARNING
from typing import Any, NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.books.book import Book
from riskometer.books.flags import stale_cause
from riskometer.books.option_risk import OptionPnl
from riskometer.books.positions import CASH, FUTURE, OPTION, Position
from riskometer.config.book import BookConfig
from riskometer.daily.book_files import is_spin_off, last_good_rows, stored_market, stored_splits
from riskometer.daily.context import RunContext
from riskometer.daily.executor import InlineExecutor
from riskometer.daily.fund import save_fund, terms_on
from riskometer.daily.marks import POSITION_JSON, MarkedOutcomes, marks_of, with_earlier_marks
from riskometer.daily.segments import FAR_FUTURE, FAR_PAST, ForecastSegment, definition
from riskometer.daily.task import (
    NO_LOSSES,
    Task,
    TaskOutput,
    draw_page,
    forecast_rows,
    headline_window,
    series_state,
    stored_days,
)
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Progress
from riskometer.market.quality import series_warnings
from riskometer.redaction import without_secrets
from riskometer.status import Status
from riskometer.store.forecasts import fits_in_force, last_as_of, save_rows, settings_id
from riskometer.store.funds import breached_since
from riskometer.store.holdings import last_rows, load_holdings, save_holding
from riskometer.store.reading import export_forecasts
from riskometer.studies.book import MODEL_OUTCOMES, BookStudy, require_days, study_book
from riskometer.studies.book_checks import Reconciliation
from riskometer.studies.book_history import with_history
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_positions import Valuation, Valuer
from riskometer.studies.book_rows import StatedPositions, is_worthless, row_record
from riskometer.studies.cases import headline_days
from riskometer.studies.series_state import SeriesState
from riskometer.studies.track_record import BookHistory
from riskometer.words import listed

_FORMAT_2_FIELDS = 8  # of a position, up to its quantity
_ROUNDING = 1e-12  # of an exposure; a smaller change comes from the order of a product, and is no trade
# What an instrument's status says if its source does not know it, and if it quotes it at 0.
_UNKNOWN_TO_SOURCE = "no such series"
_QUOTED_AT_0 = ": 0 is not a possible price"

# By id, each instrument's status after this run, and the session after its last close if a calendar says.
InstrumentStatuses = Mapping[str, tuple[Status, date | None]]


class BookHolding(NamedTuple):
    """The positions that a book has held from the close of `since` on."""

    since: pd.Timestamp
    currency: str
    positions: list[Position]

    @property
    def record(self) -> list[tuple[Any, ...]]:
        """Return the positions as they are stored."""
        return [_position_record(position) for position in self.positions]

    @property
    def inputs(self) -> dict[str, Any]:
        """Return what the forecasts depend on, which is not how the positions are counted or grouped."""
        ungrouped = []
        for position in self.positions:
            # A future in the book's own currency moves just as a share does.
            asset = position.asset if position.route or position.asset != FUTURE else ""
            ungrouped.append(position._replace(sub_book="", quantity=None, asset=asset, mark=None))
        return {
            "currency": self.currency,
            "positions": [_position_record(position) for position in ungrouped],
        }


def _position_record(position: Position) -> tuple[Any, ...]:
    """Return a position's fields: the first three or the first eight, if the others have their defaults.

    These are part of each stored forecast's definition. If they change for a position that could be stored
    before, even by a new field with a default, every forecast of its book is revised.
    """
    fields: tuple[Any, ...] = tuple(position)
    for count in (3, _FORMAT_2_FIELDS):
        if Position(*fields[:count]) == position:
            return fields[:count]
    return tuple(POSITION_JSON.dump_python(position, mode="json"))


def _position_from_record(record: Sequence[Any]) -> Position:
    """Return a stored position. JSON has made lists of the tuples in its route."""
    if len(record) > _FORMAT_2_FIELDS:
        return POSITION_JSON.validate_python(record)
    position = Position(*record)
    return position._replace(route=tuple((rate, power) for rate, power in position.route))


def run_book(
    context: RunContext, task: Task[BookConfig], instruments: InstrumentStatuses, progress: Progress
) -> TaskOutput:
    """Store the book's positions and forecasts, and return its output. All of it is done in this process."""
    market = stored_market(context)
    reconciliation = None
    with task.containing_failure():
        holdings = _stored_holdings(context, task.entry)
        _require_same_units(context, task.entry, holdings)
        valuation, file_rows = _todays_positions(context, task, market, instruments, is_new=not holdings)
        reconciliation = valuation.reconciliation
        _update_forecasts(context, task, market, holdings, valuation, file_rows, instruments, progress)
    return draw_page(task, _book_state(context, task, market, reconciliation), InlineExecutor())


def _update_forecasts(
    context: RunContext,
    task: Task[BookConfig],
    market: MarketData,
    holdings: list[BookHolding],
    valuation: Valuation,
    file_rows: list[dict[str, Any]],
    instruments: InstrumentStatuses,
    progress: Progress,
) -> None:
    """Bring the stored holdings and forecasts into line with today's positions and closes."""
    db, entry, settings = context.db, task.entry, task.settings

    # Add today's positions to those on record.
    today = _new_holding(db, task, market, holdings, valuation.positions, file_rows)
    if today:
        holdings = [*(holding for holding in holdings if holding.since < today.since), today]
    _check_splits(db, task, holdings)

    # Build the book of each holding whose forecasts can still change.
    holdings = holdings[_count_settled(db, task, holdings) :]
    books = [market.book(holding.positions, settings) for holding in holdings]
    require_days(books[-1], replace(settings, methods=settings.methods[:1]))
    segments = _segments(holdings, books)
    if books[-1].dates[-1] < holdings[-1].since:
        raise InputError("Its positions have had no close since they were taken. Check `exclude`.")
    if isinstance(books[-1].pnl, OptionPnl):  # Its losses are not fitted, and so cannot be resampled either.
        task.confidence = None
    else:
        task.warn(series_warnings(headline_window(segments[-1].losses, settings), "loss"))
    if any(position.contract for holding in holdings for position in holding.positions):
        task.notes += (
            f"Live forecasts are scored against the file's marks, where it has them. {MODEL_OUTCOMES}",
        )
    _check_freshness(task, books[-1], instruments)
    if valuation.reconciliation:  # The page has this as a notice of its own.
        task.log += [(WARNING, text) for text in valuation.reconciliation.age_warnings(books[-1].dates[-1])]

    # Forecast, and store the positions together with their forecasts.
    last_close = books[-1].dates[-1].date()
    sessions = [context.next_session(name, last_close) for name in sorted(books[-1].factors.paths)]
    live = all(session.is_live for session in sessions)
    task.notes += tuple(session.notice for session in sessions if session.notice)[:1]
    rows = forecast_rows(db, task, segments, InlineExecutor(), progress, live, since=holdings[0].since)
    with db.atomic():
        if today:
            save_holding(db, entry.id, today.since, today.currency, today.record, file_rows, task.run)
        save_rows(db, entry.id, rows, settings, task.run)


def _stored_holdings(context: RunContext, entry: BookConfig) -> list[BookHolding]:
    """Return the book's holdings up to the run's date, oldest first."""
    return [
        BookHolding(since, currency, [_position_from_record(record) for record in records])
        for since, currency, records in load_holdings(context.db, entry.id)
        if since <= context.until
    ]


def _require_same_units(context: RunContext, entry: BookConfig, holdings: Sequence[BookHolding]) -> None:
    """Refuse a configuration under which the stored amounts would be read in another unit."""
    remedy = "Check the book's exposures, and give it a new id."
    for holding in holdings:
        if holding.currency != entry.currency:
            raise InputError(f"Its history is in {holding.currency}, not {entry.currency}. {remedy}")
        for position in holding.positions:
            configured = context.config.instruments.get(position.series)
            if configured and position.kind not in (configured.kind, CASH, OPTION):
                raise InputError(
                    f"It has held {position.id} as kind {position.kind!r}, not {configured.kind!r}. {remedy}"
                )


def _todays_positions(
    context: RunContext,
    task: Task[BookConfig],
    market: MarketData,
    instruments: InstrumentStatuses,
    is_new: bool,
) -> tuple[Valuation, list[dict[str, Any]]]:
    """Return the positions at the last closes, and the file's rows behind them as they are stored.

    If a file's rows cannot be valued, the last good ones are used and the book is stale. If those cannot be
    valued either, there are no positions.
    """
    entry = task.entry
    db, fault = context.db, entry.fault
    stated, unsized = _without_unquoted(context, entry, market, instruments, is_new)
    stated = with_earlier_marks(db, entry.id, stated)
    try:
        valuation = Valuer(market, stated, entry.currency).value()
    except InputError as error:
        if not entry.files:
            raise
        fault = fault or str(error)
        stated = with_earlier_marks(db, entry.id, entry.with_rows(last_good_rows(db, entry)).stated)
        try:
            valuation = Valuer(market, stated, entry.currency).value()
        except InputError:
            valuation = Valuation([], [])
    if is_new:
        task.warn(list(stated.notes))
    else:  # How the file is laid out stays on the page, and need not be in every log.
        task.notes += stated.notes
    task.warn(valuation.notes)
    if fault and is_new:
        raise InputError(fault)
    if fault:
        _mark_stale(task, f"The last good positions are used. {fault}")
    elif unsized:
        _mark_stale(
            task,
            f"The figures leave out {listed(unsized)}, for want of a close or a value. Give each its value, "
            "which is 0 if it is worthless, or name it in `ignore`.",
        )
    return valuation, [_without_secrets(row_record(row)) for row in stated.rows] if entry.files else []


def _without_unquoted(
    context: RunContext, entry: BookConfig, market: MarketData, instruments: InstrumentStatuses, is_new: bool
) -> tuple[StatedPositions, list[str]]:
    """Return the rows with a value of 0 for each bare quantity that has no close, and those of unknown worth.

    Such a share may be delisted, and must not cost the rest of the book its figures. A source that is only
    down does not count, or a new book would be backfilled without the row for good. Nor does a row that is
    new to the book, since after a mistyped symbol the last good positions are nearer the truth.
    """
    stated = entry.stated
    rows = list(stated.rows)
    notes = list(stated.notes)
    unsized = []
    for number, row in enumerate(stated.rows):
        is_bare = row.quantity and (row.amount, row.local_amount, row.price) == (None, None, None)
        name = market.series_of(row) if is_bare and row.asset == "share" and not row.doubt else None
        if not name or name not in instruments or len(market.quotes(name)):
            continue
        cause = instruments[name][0].message
        is_unknown = _UNKNOWN_TO_SOURCE in cause or not context.config.instruments[name].spec.has_feed
        if _QUOTED_AT_0 in cause:
            rows[number] = row._replace(amount=0.0)
            notes.append(f"{row.symbol} is quoted only at 0, and adds no risk.")
        elif is_unknown and (is_new or row.symbol in last_good_rows(context.db, entry).symbols):
            rows[number] = row._replace(amount=0.0)
            unsized.append(row.symbol)
    if not any(row.quantity or row.amount or row.local_amount for row in rows if not is_worthless(row)):
        return stated, []
    return stated._replace(rows=tuple(rows), notes=tuple(notes)), unsized


def _without_secrets(record: dict[str, Any]) -> dict[str, Any]:
    """Return a row's record fit for storing. Any cell of a file may hold a URL with a token."""
    return {name: without_secrets(cell) if isinstance(cell, str) else cell for name, cell in record.items()}


def _new_holding(
    db: Database,
    task: Task[BookConfig],
    market: MarketData,
    holdings: Sequence[BookHolding],
    positions: list[Position],
    file_rows: list[dict[str, Any]],
) -> BookHolding | None:
    """Return the holding to store for today's positions, or None if the last on record stands."""
    entry = task.entry
    if not holdings:  # The first positions reach back to the beginning, which gives a new book a backtest.
        return BookHolding(FAR_PAST, entry.currency, positions)
    last = holdings[-1]
    published = last_as_of(db, entry.id)
    looks_back = published is not None and task.until < published
    if looks_back or not positions:
        return None
    if len(positions) == len(last.positions) and all(map(_is_same, positions, last.positions)):
        return last if file_rows != last_rows(db, entry.id) else None

    # Changed positions apply from the last close on, so that earlier forecasts stay as published.
    dates = market.book(positions, task.settings).dates
    if published and dates[-1] < published:
        raise InputError(
            "The new positions have no close as recent as the last forecast, so the figures are still the "
            "old positions'. Run again once the main instruments have closed."
        )
    # Days that the old positions cannot cover, as after an instrument's removal, fall to the new ones.
    covered_until = max(market.book(last.positions, task.settings).dates[-1], last.since)
    uncovered = dates[dates > covered_until]
    return BookHolding(uncovered[0] if len(uncovered) else dates[-1], entry.currency, positions)


def _is_same(position: Position, stored: Position) -> bool:
    """Return whether a position is the stored one, but for rounding error in its exposure."""
    is_close = math.isclose(position.exposure, stored.exposure, rel_tol=_ROUNDING)
    return is_close and position._replace(exposure=stored.exposure) == stored


def _check_splits(db: Database, task: Task[BookConfig], holdings: Sequence[BookHolding]) -> None:
    """Mark the book stale if a quantity is the same as before a split. After a spin-off that is right."""
    if len(holdings) < 2:
        return
    starts = [holding.since for holding in holdings]
    missed = []
    for position in holdings[-1].positions:
        if not position.quantity:
            continue
        for day, ratio in stored_splits(db, position.series if position.kind == OPTION else position.id)[
            "split"
        ].items():
            after = max(bisect_left(starts, day), 1)
            # The first holding reaches back over splits that are older than the book.
            if ratio == 1 or after == len(starts) or (after == 1 and starts[1] != day):
                continue
            before = {(old.id, old.sub_book): old.quantity for old in holdings[after - 1].positions}
            if before.get((position.id, position.sub_book)) != position.quantity:
                continue
            if is_spin_off(ratio):
                task.notes += (
                    f"The split of {position.id} by {ratio:g} on {day.date()} is taken as a spin-off, which "
                    "leaves its quantity as it was. Any shares that it gave need a row of their own.",
                )
            else:
                missed.append(f"{position.id} on {day.date()}")
    if missed:
        _mark_stale(
            task,
            f"A quantity has not changed with the split of {listed(missed)}, so the position may have the "
            "wrong size. Give the new number of shares, or an amount.",
        )


def _count_settled(db: Database, task: Task[BookConfig], holdings: Sequence[BookHolding]) -> int:
    """Return how many holdings need no second look: those whose periods were all scored by an earlier run.

    A book of quantities has a holding for each day, and would otherwise take ever longer.
    """
    settings = task.settings
    published = last_as_of(db, task.entry.id) or FAR_PAST
    count = sum(holding.since <= published for holding in holdings) - settings.horizons[-1] - 2
    if count <= 0:
        return 0
    for method in settings.methods:  # After a change of the model, every holding is forecast anew.
        wanted = settings_id(db, definition(holdings[count - 1].inputs, method, settings))
        if not (fits_in_force(db, task.entry.id, method.name)["settings"] == wanted).any():
            return 0
    return count


def _segments(holdings: Sequence[BookHolding], books: Sequence[Book]) -> list[ForecastSegment]:
    """Return a segment for each holding, and within it for each vintage of its history."""
    segments = []
    marks = marks_of(position for holding in holdings for position in holding.positions)
    holding_stops = [*(holding.since for holding in holdings[1:]), FAR_FUTURE]
    for holding, book, holding_stop in zip(holdings, books, holding_stops, strict=True):
        since = max(holding.since, book.dates[min(book.first_scored, len(book.dates) - 1)])
        outcomes = MarkedOutcomes(book, holding.positions, marks)
        vintage_stops = [*(book.dates[vintage.first] for vintage in book.vintages[1:]), FAR_FUTURE]
        for vintage, vintage_stop in zip(book.vintages, vintage_stops, strict=True):
            first = max(book.dates[vintage.first], since)
            stop = min(vintage_stop, holding_stop)
            if first < stop:
                pnl = outcomes.with_last_outcome(vintage.pnl, stop)
                segments.append(
                    ForecastSegment(pnl.losses, holding.inputs, outcomes.realised, first, stop, pnl=pnl)
                )
    return segments


def _check_freshness(task: Task[BookConfig], book: Book, instruments: InstrumentStatuses) -> None:
    """Mark the book stale if its main instruments have stopped, and note the session that they share."""
    names = {name for position in book.positions for name in position.factor_names}
    used = {name: instruments[name] for name in names if name in instruments}
    cause = stale_cause(
        book, {name: status.state for name, (status, _) in used.items() if status.state != "ok"}
    )
    _mark_stale(task, cause)
    sessions = {session for _, session in used.values()}
    task.next_session = sessions.pop() if len(sessions) == 1 and not cause else None


def _mark_stale(task: Task[BookConfig], cause: str) -> None:
    if cause:
        task.status = Status("stale", f"{task.status.message} {cause}".strip())


def _book_state(
    context: RunContext, task: Task[BookConfig], market: MarketData, reconciliation: Reconciliation | None
) -> SeriesState:
    """Return all that the book's page shows, from what is stored."""
    entry = task.entry
    holdings = [holding for holding in _stored_holdings(context, entry) if holding.currency == entry.currency]
    days = stored_days(context.db, task, [holding.inputs for holding in holdings])
    losses, study = NO_LOSSES, None
    if len(days):  # Also if it has failed, since a breach of its limit must stay in sight.
        with task.containing_failure():
            _require_same_units(context, entry, holdings)
            headline = headline_days(days, context.config.model.method)
            losses, study = _study(context, task, market, holdings, headline, reconciliation)
    return series_state(context.db, task, days, losses, unit=entry.currency, side="long", breakdown=study)


def _study(
    context: RunContext,
    task: Task[BookConfig],
    market: MarketData,
    holdings: Sequence[BookHolding],
    headline: pd.DataFrame,
    reconciliation: Reconciliation | None,
) -> tuple[pd.Series, BookStudy]:
    """Return the daily losses and the study of the positions behind the last of the `headline` forecasts."""
    settings = task.settings
    as_of, var, es = headline[["as_of", "var", "es"]].iloc[-1]
    positions = _positions_on(holdings, as_of)
    # The book that was just forecast serves here too, unless the update failed before it could be stored.
    if not market.has_built(positions, settings) or market.book(positions, settings).dates[-1] != as_of:
        market = stored_market(replace(context, as_of=as_of.date()))
    terms = terms_on(context, task.entry, as_of)
    study = study_book(market, positions, settings, terms, task.notes, reconciliation)
    study = replace(study, var=float(var), es=float(es))
    save_fund(context, task.entry, study, as_of)
    _mark_stale(task, study.fund.fault if study.fund else "")
    history = _history(context, task.entry, holdings, headline, as_of)
    return market.book(positions, settings).losses(), with_history(
        study, market, positions, history, settings
    )


def stored_history(context: RunContext, entry: BookConfig, as_of: pd.Timestamp) -> BookHistory | None:
    """Return what the runs have stored of a book up to that close, or None if they have no forecast."""
    method = context.config.model.method
    holdings = [holding for holding in _stored_holdings(context, entry) if holding.currency == entry.currency]
    days = headline_days(export_forecasts(context.db, entry.id, [method]), method)
    return _history(context, entry, holdings, days, as_of) if holdings and len(days) else None


def _history(
    context: RunContext,
    entry: BookConfig,
    holdings: Sequence[BookHolding],
    days: pd.DataFrame,
    as_of: pd.Timestamp,
) -> BookHistory:
    db = context.db
    return BookHistory(
        days=days[days["as_of"] < as_of],
        positions_on=partial(_positions_on, holdings),
        market=stored_market(replace(context, as_of=as_of.date())),
        split_ratio=lambda name, after: _split_ratio(db, name, after, as_of),
        breached_since=lambda rule: breached_since(db, entry.id, rule, as_of),
        actual=entry.actual,
    )


def _positions_on(holdings: Sequence[BookHolding], day: pd.Timestamp) -> list[Position]:
    return [holding for holding in holdings if holding.since <= day][-1].positions


def _split_ratio(db: Database, name: str, after: pd.Timestamp, until: pd.Timestamp) -> float:
    """Return the new shares for each old one, by the stored splits between two closes."""
    splits = stored_splits(db, name)
    return float(splits[(splits.index > after) & (splits.index <= until)].to_numpy().prod())
