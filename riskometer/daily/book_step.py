"""A book's part in a run, which comes after those of its instruments."""

from dataclasses import replace
from typing import Any

import pandas as pd

from riskometer.books.book import Book
from riskometer.config.book import BookConfig
from riskometer.daily import holdings
from riskometer.daily.book_files import last_good
from riskometer.daily.holdings import Holding
from riskometer.daily.revision import Computed
from riskometer.daily.segments import FAR_PAST, ForecastSegment, definition
from riskometer.daily.step import NO_LOSSES, Step
from riskometer.errors import InputError
from riskometer.market.quality import series_warnings
from riskometer.store.forecasts import fits_in_force, last_as_of, settings_id
from riskometer.store.holdings import last_rows, save_holding
from riskometer.studies.book import Breakdown, require_days, stopped, study_book, with_change
from riskometer.studies.book_file import Row
from riskometer.studies.book_inputs import Market
from riskometer.studies.cases import headline_days
from riskometer.studies.series_state import SeriesState


class BookStep(Step):
    entry: BookConfig
    _unsaved: tuple[Holding, list[dict[str, Any]]] | None = None

    def stretches(self) -> list[ForecastSegment]:
        history, entry, settings = self.history, self.entry, self.model.settings
        market = Market(history.config.quoted, history.closes)
        past = holdings.recorded_holdings(history, entry)
        holdings.require_same_meaning(history, entry, past)
        past = self._with_today(market, past)
        self._stale(holdings.missed_splits(history, past))
        past = past[self._count_settled(past) :]
        self.settled = past[0].since
        books = [market.book(holding.positions, settings) for holding in past]
        book = books[-1]
        require_days(book, replace(settings, methods=settings.methods[:1]))
        stretches = holdings.book_stretches(past, books)
        if book.dates[-1] < past[-1].since:
            raise InputError("Its positions have had no close since they were taken. Check `exclude`.")
        self.warn(series_warnings(self.headline_window(stretches[-1].losses), "loss"))
        self._judge(book)
        return stretches

    def save(self, computed: Computed) -> None:
        if self._unsaved:
            (holding, rows), history = self._unsaved, self.history
            save_holding(
                history.db, self.entry.id, holding.since, holding.currency, holding.record, rows, history.run
            )
        super().save(computed)

    def subject(self) -> SeriesState:
        history, entry, losses, breakdown = self.history, self.entry, NO_LOSSES, None
        past = [
            held for held in holdings.recorded_holdings(history, entry) if held.currency == entry.currency
        ]
        days = self.stored_days([holding.inputs for holding in past])
        if len(days):  # Also if it has failed, since a breach of its limit must stay in sight.
            with self.contained():
                holdings.require_same_meaning(history, entry, past)
                losses, breakdown = self._study(past, headline_days(days, self.model.method))
        return self.make_subject(days, losses, unit=entry.currency, side="long", breakdown=breakdown)

    def _study(self, past: list[Holding], days: pd.DataFrame) -> tuple[pd.Series, Breakdown]:
        settings, as_of = self.model.settings, days["as_of"].iat[-1]
        market = Market(self.history.config.quoted, replace(self.history, as_of=as_of.date()).closes)
        held = [
            [holding for holding in past if holding.since <= day][-1].positions for day in days["as_of"][-2:]
        ]
        book = market.book(held[-1], settings)
        today = study_book(market, book, held[-1], settings, self.entry.terms, self.condition.notes)
        today = replace(today, var=float(days["var"].iat[-1]), es=float(days["es"].iat[-1]))
        if len(days) > 1:
            before = days["as_of"].iat[-2], float(days["var"].iat[-2])
            today = with_change(today, market, (held[0], held[1]), before, settings)
        return book.losses(), today

    def _with_today(self, market: Market, past: list[Holding]) -> list[Holding]:
        """The holdings, with today's positions if they differ from the last."""
        history, entry, settings = self.history, self.entry, self.model.settings
        stated, fault = entry.stated, entry.fault
        try:
            positions, notes = market.positions(stated.rows, entry.currency)
        except InputError as error:
            if not entry.file:
                raise
            stated, fault = entry.holding(last_good(history.db, entry)).stated, fault or str(error)
            try:
                positions, notes = market.positions(stated.rows, entry.currency)
            except InputError:
                positions, notes = [], []
        if past:  # How the file is laid out stays on the page, and need not be in every log.
            self.condition.notes += stated.notes
        self.warn([*([] if past else stated.notes), *notes])
        if fault:
            if not past:
                raise InputError(fault)
            self._stale(f"The last good positions are used. {fault}")
        published, rows = (
            last_as_of(history.db, entry.id),
            [_record(row) for row in stated.rows if entry.file],
        )
        if past and (not positions or (published and history.until < published)):
            return past
        if not past:  # The first reach back to the beginning, which gives a new book a backtest.
            since = FAR_PAST
        elif past[-1].positions != positions:
            new, old = (market.book(held, settings) for held in (positions, past[-1].positions))
            since = holdings.first_day(new, old, past[-1].since, published)
        elif rows != last_rows(history.db, entry.id):
            since = past[-1].since
        else:
            return past
        self._unsaved = Holding(since, entry.currency, positions), rows
        return [*(holding for holding in past if holding.since < since), self._unsaved[0]]

    def _count_settled(self, past: list[Holding]) -> int:
        """How many holdings need no second look: those whose periods were all scored by an earlier run.

        A book of quantities has a holding for each day, and would otherwise take ever longer.
        """
        db, settings = self.history.db, self.model.settings
        published = last_as_of(db, self.entry.id) or FAR_PAST
        count = sum(holding.since <= published for holding in past) - settings.horizons[-1] - 2
        for method in settings.methods if count > 0 else ():
            wanted = settings_id(db, definition(past[count - 1].inputs, method, settings))
            if not (fits_in_force(db, self.entry.id, method.name)["settings"] == wanted).any():
                return 0
        return max(count, 0)

    def _judge(self, book: Book) -> None:
        conditions, condition = self.history.conditions, self.condition
        used = {
            name: conditions[name] for held in book.positions for name in held.series if name in conditions
        }
        cause = stopped(book, {name: own.state for name, own in used.items() if own.state != "ok"})
        self._stale(cause)
        sessions = {own.next_session for own in used.values()}
        condition.next_session = sessions.pop() if len(sessions) == 1 and not cause else None

    def _stale(self, cause: str) -> None:
        if cause:
            self.condition.state = "stale"
            self.condition.message = f"{self.condition.message} {cause}".strip()


def _record(row: Row) -> dict[str, Any]:
    return {
        name: value for name, value in row._asdict().items() if value not in ("", None) and name != "place"
    }
