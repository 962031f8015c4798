"""The second half of a run: read back what the site shows of each instrument and book."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskometer.daily.config import HEADLINE_LEVEL, BookEntry, Instrument
from riskometer.daily.history import History, instrument_inputs
from riskometer.daily.holdings import held_closes, recorded_holdings, require_same_meaning
from riskometer.daily.refresh import Condition, contained
from riskometer.daily.stretches import definition
from riskometer.forecasting import attribution
from riskometer.forecasting.books import Book, Position
from riskometer.market.losses import to_losses, unit_of
from riskometer.site.content import Breakdown, Provenance, Subject
from riskometer.store.prices import load_revisions
from riskometer.store.reading import load_days, load_intervals

_WORST_LISTED = 10


def load_subject(history: History, entry: Instrument | BookEntry, condition: Condition) -> Subject:
    losses = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    provenance = breakdown = None
    if isinstance(entry, Instrument):
        days, prices = _days(history, entry.id, [instrument_inputs(entry)]), history.prices(entry.id)
        provenance = _provenance(history, entry, prices, condition)
        with contained(entry.id, condition):
            losses = to_losses(prices["close"], entry.kind, entry.side)
    else:
        holdings = [held for held in recorded_holdings(history, entry) if held.currency == entry.currency]
        days = _days(history, entry.id, [holding.inputs for holding in holdings])
        if len(days):  # Also if it has failed, since a breach of its limit must stay in sight.
            with contained(entry.id, condition):
                require_same_meaning(history, entry, holdings)
                then = replace(history, as_of=days["as_of"].max().date())
                positions = recorded_holdings(then, entry)[-1].positions
                closes = held_closes(then, positions)
                book = Book.from_closes(positions, closes)
                losses = book.money_losses()
                breakdown = _breakdown(history, entry, book, closes, days, condition.notes)
    model, last = history.config.model, days["as_of"].max()
    intervals = None
    if len(days) and model.confidence is not None:
        intervals = load_intervals(history.db, entry.id, model.method, last, model.confidence)
    return Subject(
        id=entry.id,
        name=entry.name or entry.id,
        group=entry.group,
        is_book=isinstance(entry, BookEntry),
        unit=entry.currency if isinstance(entry, BookEntry) else unit_of(entry.kind),
        side="long" if isinstance(entry, BookEntry) else entry.side,
        state=condition.state,
        message=condition.message,
        losses=losses.loc[:last] if len(days) else losses,
        days=days,
        next_session=condition.next_session if len(losses) and losses.index[-1] == last else None,
        intervals=intervals if intervals is not None and len(intervals) else None,
        provenance=provenance,
        breakdown=breakdown,
    )


def _days(history: History, name: str, inputs: list[dict[str, Any]]) -> pd.DataFrame:
    settings = history.config.model.settings
    definitions = {
        method.name: [definition(each, method, settings) for each in inputs] for method in settings.methods
    }
    days = load_days(history.db, name, definitions, history.until)
    # A challenger's old forecasts are no use without the headline's.
    return days if (days["method"] == history.config.model.method).any() else days.iloc[:0]


def _provenance(
    history: History, instrument: Instrument, prices: pd.DataFrame, condition: Condition
) -> Provenance:
    dates = prices.index.to_series().groupby(prices["source"].to_numpy(), sort=False)
    sources = dates.agg(first="min", last="max", closes="size").rename_axis("source").reset_index()
    revised = load_revisions(history.db, instrument.id)
    old, new = revised["old_close"], revised["new_close"]
    if instrument.kind == "price":
        change = 100 * np.log((new / old).where((old > 0) & (new > 0)))
    else:
        change = (new - old) * (100 if instrument.kind == "return" else 1)
    revisions = revised[["date", "seen"]].assign(change=change)[revised["date"] <= history.until]
    return Provenance(sources, instrument.calendar, condition.gaps, revisions, condition.notes)


def _breakdown(
    history: History,
    entry: BookEntry,
    book: Book,
    closes: dict[str, pd.Series],
    days: pd.DataFrame,
    warnings: tuple[str, ...],
) -> Breakdown:
    settings, level = history.config.model.settings, HEADLINE_LEVEL
    today = headline_days(days, history.config.model.method).iloc[-1]
    # On the book's own days, so that the parts and the whole rest on the same close.
    standalone = np.array(
        [attribution.standalone_var(book.alone(held), settings, level) for held in book.positions]
    )
    shares = attribution.tail_shares(book, settings, level)
    positions = pd.DataFrame(
        {
            "id": [held.instrument for held in book.positions],
            "name": [_name(history, held) for held in book.positions],
            "exposure": [held.exposure for held in book.positions],
            "per_basis_point": [held.kind == "level" for held in book.positions],
            "standalone_var": standalone,
            "es_contribution": shares * np.where(shares == 0, 0, today["es"]),
        }
    )
    skipped = len(
        set().union(*(series.loc[book.dates[0] : book.dates[-1]].index for series in closes.values()))
    )
    skipped -= len(book.dates)
    notes = (f"On {skipped:,} days only some instruments closed. Their moves count on the next shared day.",)
    return Breakdown(
        level=level,
        positions=positions.sort_values("standalone_var", ascending=False, kind="stable", ignore_index=True),
        var=float(today["var"]),
        es=float(today["es"]),
        diversification=float(standalone.sum() - today["var"]),
        longin_var=attribution.longin_var(book.position_losses(), standalone),
        worst_days=attribution.worst_days(book, _WORST_LISTED),
        worst_periods=attribution.worst_periods(book, _WORST_LISTED),
        limit=entry.limit,
        book=book,
        notes=warnings + (notes if skipped else ()),
    )


def _name(history: History, position: Position) -> str:
    instrument = history.config.instruments.get(position.instrument)
    return (instrument.name if instrument else "") or position.instrument


def headline_days(days: pd.DataFrame, method: str) -> pd.DataFrame:
    return days[(days["method"] == method) & (days["horizon"] == 1) & (days["level"] == HEADLINE_LEVEL)]
