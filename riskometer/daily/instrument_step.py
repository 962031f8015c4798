"""An instrument's part in a run."""

from datetime import date

import numpy as np
import pandas as pd

from riskometer.config.instrument import InstrumentConfig
from riskometer.daily.fetching import Fetch, Fetched
from riskometer.daily.segments import ForecastSegment
from riskometer.daily.step import NO_LOSSES, Step
from riskometer.forecasting.frames import require_movement
from riskometer.market.actions import describe_actions
from riskometer.market.ledger import in_force, total_return_prices
from riskometer.market.losses import to_losses, unit_of
from riskometer.market.quality import series_warnings
from riskometer.store.prices import load_ledger, load_revisions
from riskometer.studies.book_inputs import is_cash
from riskometer.studies.provenance import Action, Provenance, list_actions, revision_sizes, source_spans
from riskometer.studies.series_state import SeriesState


class InstrumentStep(Step):
    entry: InstrumentConfig
    _stored: tuple[pd.DataFrame, pd.DataFrame] | None = None
    _fetched: Fetched | None = None
    _holders: pd.DataFrame | None = None

    def stretches(self) -> list[ForecastSegment]:
        if self._fetched is None:
            return []
        entry, bars = self.entry, self._bars()
        losses = self._losses(bars)
        if entry.id in self.history.config.held and self._only_for_books(bars["close"], losses):
            return []
        self.warn(series_warnings(self.headline_window(losses), entry.kind, entry.side, entry.accept))
        require_movement(losses)
        last = losses.index[-1].date()
        if calendar := self.history.scope(self.entry).calendar(last):
            self.condition.next_session = calendar.next_session(last)
        return [ForecastSegment(losses, self._inputs(), bars=self._with_ranges(bars))]

    def _only_for_books(self, closes: pd.Series, losses: pd.Series) -> bool:
        """Cash and new listings have no forecast of their own, which is no failure while a book uses them."""
        condition, settings = self.condition, self.model.settings
        needed = min(settings.lengths(settings.methods[0]))
        if condition.state == "failed":
            return False
        if is_cash(closes, self.entry.kind):
            condition.state, condition.message = "ok", ""
            why = "Its price never moves, so it counts as cash."
        elif len(losses) < needed:
            why = (
                f"It has {len(losses):,} daily losses and {self.model.method} needs {needed:,}, so it has no "
                "forecast of its own yet."
            )
        else:
            return False
        condition.message, condition.notes = condition.message or why, (why, *condition.notes)
        return True

    def is_live(self, last: date) -> bool:
        if calendar := self.history.scope(self.entry).calendar(last):
            return self.history.now < calendar.close_time(calendar.next_session(last))
        return super().is_live(last)

    def subject(self) -> SeriesState:
        entry, losses, bars = self.entry, NO_LOSSES, None
        with self.contained():
            prices = self._bars()
            losses, bars = self._losses(prices), self._with_ranges(prices)
        days, provenance = self.stored_days([self._inputs()]), self._provenance()
        return self.make_subject(
            days, losses, unit=unit_of(entry.kind), side=entry.side, provenance=provenance, bars=bars
        )

    def fetch(self, known: Fetched | Exception | None) -> Fetched | None:
        """Bring the closes up to date, unless that has been done and gave what is `known`."""
        with self.contained():
            if isinstance(known, Exception):
                raise known
            if known is None:
                fetch = Fetch(self.history, self.entry, self.cache)
                known = fetch.save(fetch.ask())
            condition, self._fetched = self.condition, known
            condition.state, condition.message, condition.notes = known.state, known.message, known.notes
            self.warn(list(known.doubts))
        return self._fetched

    def _quoted(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The prices and their ledger, once they have been brought up to date."""
        if self._stored is None:
            self._stored = (
                self.history.quoted(self.entry.id, self.cache),
                load_ledger(self.history.db, self.entry.id),
            )
        return self._stored

    def _bars(self) -> pd.DataFrame:
        if self._holders is None:
            prices, ledger = self._quoted()
            self._holders = total_return_prices(prices.iloc[:, :-1], ledger)  # without `source`
        return self._holders

    def _with_ranges(self, bars: pd.DataFrame) -> pd.DataFrame | None:
        return bars if self.entry.kind == "price" and not np.isnan(bars["high"].to_numpy()).all() else None

    def _losses(self, prices: pd.DataFrame) -> pd.Series:
        return to_losses(prices["close"], self.entry.kind, self.entry.side)

    def _inputs(self) -> dict[str, str]:
        return {"kind": self.entry.kind, "side": self.entry.side}

    def _provenance(self) -> Provenance:
        entry, (prices, ledger) = self.entry, self._quoted()
        revised = load_revisions(self.history.db, entry.id)
        if self.history.as_of:
            revised = revised[revised["date"] <= self.history.until]
        revisions, notes, listed = revision_sizes(revised, entry.kind), self.condition.notes, list[Action]()
        if len(ledger):
            actions = in_force(ledger)
            actions = actions[(actions.index > prices.index.min()) & (actions.index <= prices.index.max())]
            listed += list_actions(actions)
            if used := describe_actions(actions):
                notes = (f"The figures are those of a holder's return, which allows for {used}.", *notes)
        spans = source_spans(prices["source"])
        gaps = self._fetched.gaps if self._fetched else ()
        return Provenance(spans, entry.calendar, gaps, revisions, notes, tuple(listed))
