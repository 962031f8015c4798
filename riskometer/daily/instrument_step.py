"""An instrument's part in a run."""

from datetime import date

import numpy as np
import pandas as pd

from riskometer.daily.instrument_config import Instrument
from riskometer.daily.step import NO_LOSSES, Step
from riskometer.daily.stretches import Stretch
from riskometer.forecasting.frames import require_movement
from riskometer.market.doubts import doubts
from riskometer.market.losses import to_losses, unit_of
from riskometer.market.update import update_prices
from riskometer.store.prices import load_prices, load_revisions, save_prices
from riskometer.studies.provenance import Provenance
from riskometer.studies.subject import Subject


class InstrumentStep(Step):
    entry: Instrument
    _prices: pd.DataFrame | None = None
    _gaps: tuple[date, ...] = ()

    def stretches(self) -> list[Stretch]:
        losses = self._losses(self._fetch())
        self.warn(doubts(self.headline_window(losses), self.entry.kind))
        require_movement(losses)
        last = losses.index[-1].date()
        if calendar := self.history.scope(self.entry).calendar(last):
            self.condition.next_session = calendar.next_session(last)
        return [Stretch(losses, self._inputs())]

    def is_live(self, last: date) -> bool:
        if calendar := self.history.scope(self.entry).calendar(last):
            return self.history.now < calendar.close_time(calendar.next_session(last))
        return super().is_live(last)

    def subject(self) -> Subject:
        entry, losses = self.entry, NO_LOSSES
        prices = self.history.prices(entry.id) if self._prices is None else self._prices
        with self.contained():
            losses = self._losses(prices)
        days, provenance = self.stored_days([self._inputs()]), self._provenance(prices)
        return self.make_subject(
            days, losses, unit=unit_of(entry.kind), side=entry.side, provenance=provenance
        )

    def _fetch(self) -> pd.DataFrame:
        history, entry, condition = self.history, self.entry, self.condition
        stored = load_prices(history.db, entry.id)
        update = update_prices(
            entry.spec,
            stored["close"],
            now=history.now,
            as_of=history.as_of,
            offline=history.offline,
            feeds=history.config.feeds,
            stored_sources=stored["source"],
        )
        condition.state, condition.message, condition.notes = update.state, update.message, update.notes
        save_prices(history.db, entry.id, update.closes, history.run)
        self.warn(list(update.doubts))
        prices = update.closes.combine_first(stored)
        self._prices, self._gaps = prices.loc[history.scope(entry).wanted(prices.index)], update.gaps
        return self._prices

    def _losses(self, prices: pd.DataFrame) -> pd.Series:
        return to_losses(prices["close"], self.entry.kind, self.entry.side)

    def _inputs(self) -> dict[str, str]:
        return {"kind": self.entry.kind, "side": self.entry.side}

    def _provenance(self, prices: pd.DataFrame) -> Provenance:
        dates = prices.index.to_series().groupby(prices["source"].to_numpy(), sort=False)
        sources = dates.agg(first="min", last="max", closes="size").rename_axis("source").reset_index()
        revised = load_revisions(self.history.db, self.entry.id)
        old, new = revised["old_close"], revised["new_close"]
        if self.entry.kind == "price":
            change = 100 * np.log((new / old).where((old > 0) & (new > 0)))
        else:
            change = (new - old) * (100 if self.entry.kind == "return" else 1)
        revisions = revised[["date", "seen"]].assign(change=change)[revised["date"] <= self.history.until]
        return Provenance(sources, self.entry.calendar, self._gaps, revisions, self.condition.notes)
