"""The second stage of a book's task: study what is stored of it, and draw its page."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pandas as pd
from sqlite_utils import Database

from riskometer.books.positions import Position
from riskometer.config.book import BookConfig
from riskometer.daily.book_task import BookHolding, BookTask, holdings_until, require_same_units
from riskometer.daily.cache import CacheFile, TaskCache, read_file
from riskometer.daily.closes import StoredInstrument, StoredMarket
from riskometer.daily.context import RunContext
from riskometer.daily.inputs import StoredInputs
from riskometer.daily.task import (
    NO_LOSSES,
    draw_page,
    series_state,
    stored_forecasts,
)
from riskometer.market.files.source import FileCopies, copy_files, reading_copies
from riskometer.store.forecasts import last_as_of
from riskometer.store.funds import FundRecord, load_fund_record, save_fund_day
from riskometer.store.holdings import load_holdings
from riskometer.store.reading import export_forecasts
from riskometer.store.snapshot import StoredForecasts
from riskometer.studies.book import BookStudy, study_book
from riskometer.studies.book_history import with_history
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.cases import headline_days
from riskometer.studies.track_record import BookHistory


class PageInputs(NamedTuple):
    market: StoredMarket
    holdings: list[BookHolding]
    forecasts: StoredForecasts
    last_as_of: pd.Timestamp | None  # of any forecast in force, also after the date of a look back
    fund: FundRecord
    files: FileCopies  # that of booked profit, if there is one
    last: CacheFile


def read_for_page(db: Database, task: BookTask) -> PageInputs:
    entry = task.entry
    holdings = _holdings(db, entry, task.until)
    return PageInputs(
        task.read_market(db),
        holdings,
        stored_forecasts(db, task, [holding.inputs for holding in holdings]),
        last_as_of(db, entry.id),
        load_fund_record(db, entry.id),
        copy_files(filter(None, [entry.actual])),
        read_file(task.cache, TaskCache),
    )


def _holdings(db: Database, entry: BookConfig, until: pd.Timestamp) -> list[BookHolding]:
    holdings = holdings_until(load_holdings(db, entry.id), until)
    return [holding for holding in holdings if holding.currency == entry.currency]


def make_page(task: BookTask, inputs: PageInputs) -> None:
    """Fill in the output, from what is stored."""
    losses, study = NO_LOSSES, None
    if len(inputs.forecasts.days):  # Also if it has failed, since a breach of its limit must stay in sight.
        with task.containing_failure(), reading_copies(inputs.files):
            require_same_units(task, inputs.holdings)
            losses, study = _study(task, inputs)
    held = {
        position.series
        for holding in inputs.holdings[-1:]
        for position in holding.positions
        if position.exposure
    }
    task.inputs = StoredInputs(firms=tuple(firm for firm in task.inputs.firms if firm.id in held))
    unit = task.entry.currency
    series = series_state(task, inputs.forecasts, losses, unit=unit, side="long", breakdown=study)
    draw_page(task, series, inputs.last)


def _study(task: BookTask, inputs: PageInputs) -> tuple[pd.Series, BookStudy]:
    """Return the daily losses and the study of the positions behind the headline's last forecast."""
    entry, settings, stored = task.entry, task.settings, inputs.market
    headline = headline_days(inputs.forecasts.days, settings.methods[0].name)
    as_of, var, es = headline[["as_of", "var", "es"]].iloc[-1]
    positions = _positions_on(inputs.holdings, as_of)
    # The market that was just forecast on serves here too, unless the update failed.
    is_current = as_of == task.forecast_as_of and not task.is_abandoned
    market = stored.on(task.as_of if is_current else as_of.date())

    # A look back has the NAV that was stored then, if any, and leaves the record as it is.
    is_past = inputs.last_as_of is not None and as_of < inputs.last_as_of
    terms = entry.terms
    if is_past and (nav := inputs.fund.nav(as_of)):
        terms = replace(terms, fund=replace(terms.fund, nav=nav))
    study = study_book(market, positions, settings, terms, task.notes, task.reconciliation)
    study = replace(study, var=float(var), es=float(es))
    if fund := study.fund:
        if not is_past and not task.is_abandoned:
            own = [
                (test.rule, test.method, test.value, test.limit)
                for test in fund.tests
                if test.rule == fund.rule
            ]
            task.writes += (partial(save_fund_day, book=entry.id, as_of=as_of, nav=fund.nav, tests=own),)
        task.mark_stale(fund.fault)

    then = stored.on(as_of.date())
    history = _history(entry, inputs.holdings, headline, as_of, then, stored.__getitem__, inputs.fund)
    losses = market.book(positions, settings).losses()
    return losses, with_history(study, market, positions, history, settings)


def stored_history(context: RunContext, entry: BookConfig, as_of: pd.Timestamp) -> BookHistory | None:
    """Return what the runs have stored of a book up to that close, or None if they have no forecast."""
    db, method = context.db, context.config.model.method
    holdings = _holdings(db, entry, context.until)
    days = headline_days(export_forecasts(db, entry.id, [method]), method)
    if not holdings or days.empty:
        return None
    market, fund = replace(context, as_of=as_of.date()).market(), load_fund_record(db, entry.id)
    return _history(entry, holdings, days, as_of, market, lambda name: context.ref(name).read(db), fund)


def _history(
    entry: BookConfig,
    holdings: Sequence[BookHolding],
    days: pd.DataFrame,
    as_of: pd.Timestamp,
    market: MarketData,
    instrument: Callable[[str], StoredInstrument],
    fund: FundRecord,
) -> BookHistory:
    def split_ratio(name: str, after: pd.Timestamp) -> float:
        splits = instrument(name).splits()
        return float(splits[(splits.index > after) & (splits.index <= as_of)].to_numpy().prod())

    return BookHistory(
        days=days[days["as_of"] < as_of],
        positions_on=partial(_positions_on, holdings),
        market=market,
        split_ratio=split_ratio,
        breached_since=lambda rule: fund.breached_since(rule, as_of),
        actual=entry.actual,
    )


def _positions_on(holdings: Sequence[BookHolding], day: pd.Timestamp) -> list[Position]:
    return [holding for holding in holdings if holding.since <= day][-1].positions
