"""The stored closes as a run sees them: within the configured dates, up to its as-of date."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import pandas as pd
from sqlite_utils import Database

from riskometer.daily.config import Config, Instrument
from riskometer.daily.stretches import FAR_FUTURE, Stretch
from riskometer.market.losses import to_losses
from riskometer.market.offers import Scope
from riskometer.store.prices import load_prices


@dataclass(frozen=True)
class History:
    db: Database
    config: Config
    now: datetime
    as_of: date | None

    @property
    def until(self) -> pd.Timestamp:
        return pd.Timestamp(self.as_of) if self.as_of else FAR_FUTURE

    def scope(self, instrument: Instrument) -> Scope:
        return Scope(instrument.spec, self.now, self.as_of)

    def prices(self, name: str) -> pd.DataFrame:
        prices = load_prices(self.db, name).loc[: self.until]
        instrument = self.config.instruments.get(name)  # A book's past may hold one that has been removed.
        return prices.loc[self.scope(instrument).in_history(prices.index)] if instrument else prices

    def instrument_stretch(self, instrument: Instrument, closes: pd.Series) -> Stretch:
        return Stretch(to_losses(closes, instrument.kind, instrument.side), instrument_inputs(instrument))


def instrument_inputs(instrument: Instrument) -> dict[str, Any]:
    return {"kind": instrument.kind, "side": instrument.side}
