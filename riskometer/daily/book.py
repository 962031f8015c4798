"""A book's part in a run, which comes after those of its instruments.

Its first stage, which is here, stores today's positions and the forecasts. `book_page.py` has the second.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from logging import WARNING
from typing import Any, NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.books.book import Book
from riskometer.books.flags import stale_cause
from riskometer.books.option_risk import OptionPnl
from riskometer.books.positions import CONTRACTS, OPTION, Position
from riskometer.config.book import BookConfig
from riskometer.daily.book_files import is_spin_off
from riskometer.daily.book_page import make_page, read_for_page
from riskometer.daily.book_task import (
    BookHolding,
    BookTask,
    HoldingRows,
    InstrumentStatuses,
    holdings_until,
    require_same_units,
)
from riskometer.daily.closes import StoredMarket
from riskometer.daily.context import RunContext
from riskometer.daily.executor import Executor
from riskometer.daily.inputs import StoredInputs, stored_firms
from riskometer.daily.marks import MarkedOutcomes, marks_of, with_earlier_marks
from riskometer.daily.pipeline import Pipeline, Stage
from riskometer.daily.segments import FAR_FUTURE, FAR_PAST, ForecastSegment, definition
from riskometer.daily.task import (
    TaskFactory,
    TaskOutput,
    forecast,
    headline_window,
    stored_fits,
)
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings
from riskometer.market.freshness import next_session
from riskometer.market.quality import series_warnings
from riskometer.market.screening import IMPOSSIBLE
from riskometer.pricing.currencies import pair_of
from riskometer.pricing.curves import tenor_of
from riskometer.redaction import without_secrets
from riskometer.store.forecasts import last_as_of
from riskometer.store.holdings import last_rows, load_holdings, save_holding
from riskometer.store.snapshot import StoredFits
from riskometer.studies.book import MODEL_OUTCOMES, require_days
from riskometer.studies.book_inputs import SymbolIndex
from riskometer.studies.book_positions import Valuation, Valuer
from riskometer.studies.book_rows import StatedPositions, is_worthless, row_record, rows_from_records
from riskometer.words import listed

_ROUNDING = 1e-12  # of an exposure; a smaller change comes from the order of a product, and is no trade
# What an instrument's status says if its source does not know it, and if it quotes it at 0.
_UNKNOWN_TO_SOURCE = "no such series"
_QUOTED_AT_0 = f": 0 {IMPOSSIBLE} price"


def run_books(
    context: RunContext, instruments: InstrumentStatuses, factory: TaskFactory, executor: Executor
) -> Iterator[TaskOutput]:
    """Yield the output of each book, in order, once its positions and forecasts have been stored."""
    config, inputs = context.config, StoredInputs(firms=stored_firms(context))
    tasks = (
        factory.new(
            BookTask,
            context,
            entry,
            others={name: context.ref(name) for name in _expected_series(context, entry)},
            series=config.quoted,
            vix=config.model.vix,
            instruments=instruments,
            inputs=inputs,
        )
        for entry in config.book
    )
    with closing(Pipeline(context, executor)) as pipeline:
        with_forecasts = pipeline.run(Stage(read_for_forecasts, make_forecasts), tasks)
        for task in pipeline.run(Stage(read_for_page, make_page, draws=True), with_forecasts):
            assert task.output
            yield task.output


def _expected_series(context: RunContext, entry: BookConfig) -> list[str]:
    """Return the ids of the instruments whose closes a book is likely to read. It asks for any other."""
    config = context.config
    rows = entry.stated.rows
    recent = load_holdings(context.db, entry.id)[-_unsettled_holdings(config.model.settings) - 1 :]
    held = [position for holding in holdings_until(recent, FAR_FUTURE) for position in holding.positions]
    symbols = [
        *entry.price_symbols,
        *entry.benchmark,
        *(name for row in rows for name in (row.proxy, row.spread)),
    ]
    names = set(filter(None, map(SymbolIndex(config.quoted).find, symbols)))
    names |= set(filter(pair_of, config.quoted))
    if any(row.asset in CONTRACTS for row in rows):
        names |= {config.quoted[name].implied for name in names}
        names |= {
            config.model.vix,
            *(name for name in config.quoted if tenor_of(name) or name.upper() == "VIX"),
        }
    for position in held:  # Its id may be that of no instrument, but is looked up for splits.
        names |= {position.id, *position.series_names}
    return sorted(names - {""})


class ForecastInputs(NamedTuple):
    market: StoredMarket
    holdings: HoldingRows
    last_rows: list[dict[str, Any]]  # of the file that the last holding came from
    last_as_of: pd.Timestamp | None  # of any forecast in force
    fits: StoredFits


def read_for_forecasts(db: Database, task: BookTask) -> ForecastInputs:
    name = task.entry.id
    return ForecastInputs(
        task.read_market(db),
        load_holdings(db, name),
        last_rows(db, name),
        last_as_of(db, name),
        stored_fits(db, task),
    )


def make_forecasts(task: BookTask, inputs: ForecastInputs) -> None:
    """Fill in the calls that store today's positions and the forecasts."""
    task.kept = inputs.market
    with task.containing_failure():
        holdings = holdings_until(inputs.holdings, task.until)
        require_same_units(task, holdings)
        valuation, file_rows = _todays_positions(task, inputs, is_new=not holdings)
        task.reconciliation = valuation.reconciliation
        _update_forecasts(task, inputs, holdings, valuation, file_rows)


def _update_forecasts(
    task: BookTask,
    inputs: ForecastInputs,
    holdings: list[BookHolding],
    valuation: Valuation,
    file_rows: list[dict[str, Any]],
) -> None:
    """Bring the stored holdings and forecasts into line with today's positions and closes."""
    settings, market = task.settings, inputs.market.on(task.as_of)

    # Add today's positions to those on record.
    today = _new_holding(task, inputs, holdings, valuation.positions, file_rows)
    if today:
        holdings = [*(holding for holding in holdings if holding.since < today.since), today]
    _check_splits(task, inputs.market, holdings)

    # Build the book of each holding whose forecasts can still change.
    holdings = holdings[_count_settled(task, inputs, holdings) :]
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
    _check_freshness(task, books[-1])
    if valuation.reconciliation:  # The page has this as a notice of its own.
        task.log += [(WARNING, text) for text in valuation.reconciliation.age_warnings(books[-1].dates[-1])]

    # Forecast, and store the positions together with their forecasts.
    last_close = books[-1].dates[-1].date()
    windows = (inputs.market[name].window(task.now, task.as_of) for name in sorted(books[-1].factors.paths))
    sessions = [next_session(window, last_close) for window in windows]
    live = all(session.is_live for session in sessions)
    task.notes += tuple(session.notice for session in sessions if session.notice)[:1]
    save_forecasts = forecast(task, inputs.fits, segments, live, since=holdings[0].since)
    if today:
        holding = {
            "since": today.since,
            "currency": today.currency,
            "positions": today.record,
            "rows": file_rows,
        }
        task.writes += (partial(save_holding, book=task.entry.id, run=task.run, **holding),)
    task.writes += (save_forecasts,)
    task.forecast_as_of = books[-1].dates[-1]


def _todays_positions(
    task: BookTask, inputs: ForecastInputs, is_new: bool
) -> tuple[Valuation, list[dict[str, Any]]]:
    """Return the positions at the last closes, and the file's rows behind them as they are stored.

    If a file's rows cannot be valued, the last good ones are used and the book is stale. If those cannot be
    valued either, there are no positions.
    """
    entry, market = task.entry, inputs.market.on(task.as_of)
    fault = entry.fault
    stated, unsized = _without_unquoted(task, inputs, is_new)
    stated = with_earlier_marks(stated, inputs.holdings)
    try:
        valuation = Valuer(market, stated, entry.currency).value()
    except InputError as error:
        if not entry.files:
            raise
        fault = fault or str(error)
        stated = with_earlier_marks(
            entry.with_rows(rows_from_records(inputs.last_rows)).stated, inputs.holdings
        )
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
        task.mark_stale(f"The last good positions are used. {fault}")
    elif unsized:
        task.mark_stale(
            f"The figures leave out {listed(unsized)}, for want of a close or a value. Give each its value, "
            "which is 0 if it is worthless, or name it in `ignore`.",
        )
    return valuation, [_without_secrets(row_record(row)) for row in stated.rows] if entry.files else []


def _without_unquoted(
    task: BookTask, inputs: ForecastInputs, is_new: bool
) -> tuple[StatedPositions, list[str]]:
    """Return the rows with a value of 0 for each bare quantity that has no close, and those of unknown worth.

    Such a share may be delisted, and must not cost the rest of the book its figures. A source that is only
    down does not count, or a new book would be backfilled without the row for good. Nor does a row that is
    new to the book, since after a mistyped symbol the last good positions are nearer the truth.
    """
    stated, instruments, market = task.entry.stated, task.instruments, inputs.market.on(task.as_of)
    rows = list(stated.rows)
    notes = list(stated.notes)
    unsized = []
    for number, row in enumerate(stated.rows):
        is_bare = row.quantity and (row.amount, row.local_amount, row.price) == (None, None, None)
        name = market.series_of(row) if is_bare and row.asset == "share" and not row.doubt else None
        if not name or name not in instruments or len(market.quotes(name)):
            continue
        cause = instruments[name][0].message
        is_unknown = _UNKNOWN_TO_SOURCE in cause or not inputs.market[name].spec.has_feed
        if _QUOTED_AT_0 in cause:
            rows[number] = row._replace(amount=0.0)
            notes.append(f"{row.symbol} is quoted only at 0, and adds no risk.")
        elif is_unknown and (is_new or row.symbol in rows_from_records(inputs.last_rows).symbols):
            rows[number] = row._replace(amount=0.0)
            unsized.append(row.symbol)
    if not any(row.quantity or row.amount or row.local_amount for row in rows if not is_worthless(row)):
        return stated, []
    return stated._replace(rows=tuple(rows), notes=tuple(notes)), unsized


def _without_secrets(record: dict[str, Any]) -> dict[str, Any]:
    """Return a row's record fit for storing. Any cell of a file may hold a URL with a token."""
    return {name: without_secrets(cell) if isinstance(cell, str) else cell for name, cell in record.items()}


def _new_holding(
    task: BookTask,
    inputs: ForecastInputs,
    holdings: Sequence[BookHolding],
    positions: list[Position],
    file_rows: list[dict[str, Any]],
) -> BookHolding | None:
    """Return the holding to store for today's positions, or None if the last on record stands."""
    entry, market = task.entry, inputs.market.on(task.as_of)
    if not holdings:  # The first positions reach back to the beginning, which gives a new book a backtest.
        return BookHolding(FAR_PAST, entry.currency, positions)
    last = holdings[-1]
    published = inputs.last_as_of
    looks_back = published is not None and task.until < published
    if looks_back or not positions:
        return None
    if len(positions) == len(last.positions) and all(map(_is_same, positions, last.positions)):
        return last if file_rows != inputs.last_rows else None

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


def _check_splits(task: BookTask, market: StoredMarket, holdings: Sequence[BookHolding]) -> None:
    """Mark the book stale if a quantity is the same as before a split. After a spin-off that is right."""
    if len(holdings) < 2:
        return
    starts = [holding.since for holding in holdings]
    missed = []
    for position in holdings[-1].positions:
        if not position.quantity:
            continue
        splits = market[position.series if position.kind == OPTION else position.id].splits()
        for day, ratio in splits["split"].items():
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
        task.mark_stale(
            f"A quantity has not changed with the split of {listed(missed)}, so the position may have the "
            "wrong size. Give the new number of shares, or an amount.",
        )


def _unsettled_holdings(settings: Settings) -> int:
    """Return how many of the last holdings may have a period that is not scored yet."""
    return settings.horizons[-1] + 2


def _count_settled(task: BookTask, inputs: ForecastInputs, holdings: Sequence[BookHolding]) -> int:
    """Return how many holdings need no second look: those whose periods were all scored by an earlier run.

    A book of quantities has a holding for each day, and would otherwise take ever longer.
    """
    settings = task.settings
    published = inputs.last_as_of or FAR_PAST
    count = sum(holding.since <= published for holding in holdings) - _unsettled_holdings(settings)
    if count <= 0:
        return 0
    for method in settings.methods:  # After a change of the model, every holding is forecast anew.
        wanted = inputs.fits.settings_ids.get(definition(holdings[count - 1].inputs, method, settings))
        if not (inputs.fits.fits[method.name]["settings"] == wanted).any():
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


def _check_freshness(task: BookTask, book: Book) -> None:
    """Mark the book stale if its main instruments have stopped, and note the session that they share."""
    names = {name for position in book.positions for name in position.factor_names}
    used = {name: task.instruments[name] for name in names if name in task.instruments}
    cause = stale_cause(
        book, {name: status.state for name, (status, _) in used.items() if status.state != "ok"}
    )
    task.mark_stale(cause)
    sessions = {session for _, session in used.values()}
    task.next_session = sessions.pop() if len(sessions) == 1 and not cause else None
