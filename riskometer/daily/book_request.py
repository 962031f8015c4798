"""The request behind `riskometer book --config`: a configured book on the stored closes, outside a run."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from riskometer.config.book import BookConfig
from riskometer.config.load import load_config
from riskometer.daily.book_files import instrument_of, split_days, with_positions
from riskometer.daily.book_page import stored_history
from riskometer.daily.context import RunContext
from riskometer.daily.marks import with_earlier_marks
from riskometer.daily.task import NO_LOSSES
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings, make_settings
from riskometer.market.actions import adjusted
from riskometer.market.files.positions.model import Holding
from riskometer.market.ledger import in_force
from riskometer.market.update import update_prices
from riskometer.store.database import open_database
from riskometer.store.holdings import load_holdings
from riskometer.studies.book import BookRequest
from riskometer.studies.book_inputs import MarketData, SeriesInfo
from riskometer.studies.book_positions import Valuer
from riskometer.studies.series import warn
from riskometer.words import listed


@contextmanager
def stored_request(
    path: Path, book_id: str | None, as_of: date | None, model: Sequence[Any], symbols: Sequence[str] = ()
) -> Iterator[tuple[BookRequest, list[Path]]]:
    """Yield the request for a configured book on the stored closes, and the files that it rests on.

    `model` has the arguments of `make_settings`, with None for the run's. Nothing is stored or sent, and only
    those of the further `symbols` are fetched that the run does not know.
    """
    config = load_config(path)
    ids = [entry.id for entry in config.book]
    remedy = f"Give --id with one of {listed(ids)}." if ids else "Add a [[book]] table."
    if book_id and book_id not in ids:
        raise InputError(f"{path} has no book {book_id!r}. {remedy}")
    if not book_id and len(ids) != 1:
        raise InputError(f"{path} has {len(ids)} books. {remedy}")
    with open_database(config.database) as db:
        config = with_positions(config, db)
        entry = config.book[ids.index(book_id) if book_id else 0]
        stated = with_earlier_marks(entry.stated, load_holdings(db, entry.id))
        if not stated.rows:
            raise InputError(entry.fault)
        context = RunContext(db, config, datetime.now(UTC), as_of)
        market = _with_fetched(context.market(), context, entry, symbols)
        notes = list(stated.notes)
        if entry.fault:
            notes.append(f"The last good positions are used. {entry.fault}")
        if as_of:
            notes += [
                f"{position.id} split on {day.date()}, after this date. "
                "Its quantity is taken as of before that."
                for position in Valuer(market, stated, entry.currency).value().positions
                if position.quantity
                for day in split_days(db, position.id)
                if day > context.until
            ]
        settings = _overridden(config.model.settings, model)
        title = entry.name or entry.id
        stated = stated._replace(notes=tuple(notes))
        # The stored record is that of the run's own method.
        is_run_method = settings.methods[0].name == config.model.method
        history = partial(stored_history, context, entry) if is_run_method else None
        request = BookRequest(market, stated, entry.terms, settings, title, screened=True, history=history)
        yield request, [path, config.database, *entry.files, *filter(None, [entry.actual])]


def _overridden(run: Settings, model: Sequence[Any]) -> Settings:
    """Return the run's settings, with each argument of `make_settings` that is not None in `model`."""
    methods = [method.name for method in run.methods]
    defaults: list[Any] = [methods, run.levels, run.horizons, run.window, run.paths, run.seed]
    return make_settings(
        *(default if given is None else given for given, default in zip(model, defaults, strict=True))
    )


def _with_fetched(
    market: MarketData, context: RunContext, entry: BookConfig, symbols: Sequence[str]
) -> MarketData:
    """Return the market with the closes that the book's `source` has for any of the symbols that it lacks."""
    held = entry.stated.symbols
    unknown = [text.rpartition(":")[2] for text in symbols if not market.find(text)]
    unknown = [symbol for symbol in unknown if not market.find(symbol) and symbol not in held]
    if not (unknown and entry.source):
        return market
    series, fetched = dict(market.series), {}
    for symbol in unknown:
        row = Holding(symbol, symbol=symbol)
        instrument = instrument_of(context.config, entry, row, is_shared="{id}" not in entry.source)
        update = update_prices(
            instrument.spec,
            NO_LOSSES,
            now=context.now,
            as_of=context.as_of,
            offline=False,
            feeds=context.config.feeds,
        )
        if update.closes.empty:
            raise InputError(f"There are no prices for {symbol!r}. {update.status.message}")
        warn([*filter(None, [update.status.message]), *update.warnings], symbol)
        closes = adjusted(update.closes["close"].loc[: context.until], in_force(update.details.ledger))
        fetched[instrument.id] = closes
        series[instrument.id] = SeriesInfo(currency=update.details.listing.currency)

    def or_fetched(stored: Callable[[str], pd.Series]) -> Callable[[str], pd.Series]:
        return lambda name: fetched[name] if name in fetched else stored(name)

    return MarketData(series, or_fetched(market.quotes), or_fetched(market.all_closes), market.feed_currency)
