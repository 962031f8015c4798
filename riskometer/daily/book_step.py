"""A book's part in a run, which comes after those of its instruments."""

from dataclasses import replace

import pandas as pd

from riskometer.books.book import Book
from riskometer.daily import holdings
from riskometer.daily.book_config import BookEntry
from riskometer.daily.revision import Computed
from riskometer.daily.step import NO_LOSSES, Step
from riskometer.daily.stretches import Stretch
from riskometer.errors import InputError
from riskometer.market.doubts import doubts
from riskometer.store.holdings import save_holding
from riskometer.studies.book import study_book
from riskometer.studies.cases import headline_days
from riskometer.studies.subject import Subject


class BookStep(Step):
    entry: BookEntry
    _new_holding: holdings.Holding | None = None

    def stretches(self) -> list[Stretch]:
        history, entry, condition = self.history, self.entry, self.condition
        held = {name: history.conditions[name] for name in entry.positions}
        troubled = ", ".join(f"{name} is {own.state}" for name, own in held.items() if own.state != "ok")
        if troubled:
            condition.state = "stale"
            condition.message = (
                f"The book rests on the last close that all its instruments have, and {troubled}."
            )
        past = holdings.recorded_holdings(history, entry)
        holdings.require_same_meaning(history, entry, past)
        self._new_holding = new = holdings.new_holding(history, entry, past)
        if new:
            past = [*(holding for holding in past if holding.since < new.since), new]
        stretches = holdings.book_stretches(history, past)
        try:
            window = self.headline_window(stretches[-1].losses)
        except InputError as error:
            raise InputError(f"A book uses the days on which all its instruments closed. {error}") from None
        self.warn(doubts(window, "loss"))
        if not len(stretches[-1].ends(1)):
            raise InputError("Its positions have no shared close since they were taken. Check `exclude`.")
        sessions = {own.next_session for own in held.values()}
        condition.next_session = sessions.pop() if len(sessions) == 1 and not troubled else None
        return stretches

    def save(self, computed: Computed) -> None:
        if self._new_holding:
            save_holding(self.history.db, self.entry.id, *self._new_holding, self.history.run)
        super().save(computed)

    def subject(self) -> Subject:
        history, entry, losses, breakdown = self.history, self.entry, NO_LOSSES, None
        past = [
            held for held in holdings.recorded_holdings(history, entry) if held.currency == entry.currency
        ]
        days = self.stored_days([holding.inputs for holding in past])
        if len(days):  # Also if it has failed, since a breach of its limit must stay in sight.
            with self.contained():
                holdings.require_same_meaning(history, entry, past)
                then = replace(history, as_of=days["as_of"].max().date())
                positions = holdings.recorded_holdings(then, entry)[-1].positions
                closes = holdings.held_closes(then, positions)
                book = Book.from_closes(positions, closes)
                losses, today = book.money_losses(), headline_days(days, self.model.method).iloc[-1]
                names = {instrument.id: instrument.name for instrument in history.config.instrument}
                notes = self.condition.notes + _skipped_days(book, closes)
                breakdown = study_book(book, self.model.settings, today, names, entry.limit, notes)
        return self.make_subject(days, losses, unit=entry.currency, side="long", breakdown=breakdown)


def _skipped_days(book: Book, closes: dict[str, pd.Series]) -> tuple[str, ...]:
    days = set().union(*(series.loc[book.dates[0] : book.dates[-1]].index for series in closes.values()))
    skipped = len(days) - len(book.dates)
    note = f"On {skipped:,} days only some instruments closed. Their moves count on the next shared day."
    return (note,) if skipped else ()
