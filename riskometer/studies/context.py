"""The inputs from outside a series that `pooled` can read, and how much each moved its figures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from riskometer.forecasting.rolling import Forecasts
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import INPUTS, SeriesContext, make_context
from riskometer.pooled.effects import effects
from riskometer.pooled.reports import sessions_to_reports
from riskometer.words import listed

INPUT_NAMES = {
    "market": "the market's last move",
    "vix": "the VIX",
    "implied": "its own implied volatility",
    "earnings": "earnings dates",
}
AFTER_NEW_YORK = (
    "Each forecast used only what a run after New York's close would have known. A run before that close "
    "lacks the day's market and implied volatility."
)


@dataclass(frozen=True, eq=False)
class ContextInputs:
    """Closes by date, and the dates of the firm's reports. None is an input that was not given."""

    market: pd.Series | None = None
    vix: pd.Series | None = None
    implied: pd.Series | None = None
    earnings: tuple[date, ...] | None = None
    holidays: tuple[date, ...] | None = None  # for counting the sessions to a report; by default New York's

    @property
    def given(self) -> dict[str, Any]:
        """Return the inputs that were given, by name."""
        return {name: value for name in INPUTS if (value := getattr(self, name)) is not None}

    @property
    def closes(self) -> dict[str, pd.Series]:
        """Return those of them that are closes."""
        return {name: value for name, value in self.given.items() if name != "earnings"}

    def last_closes(self) -> dict[str, str | None]:
        """Return the ISO date of each input's last close, or None for one that has no close."""
        return {
            name: f"{closes.index[-1]:%Y-%m-%d}" if len(closes) else None
            for name, closes in self.closes.items()
        }

    def cut_to(self, last_closes: Mapping[str, str | None]) -> "ContextInputs":
        """Return the inputs without the closes that have come since `last_closes()` gave these dates."""
        cut: dict[str, Any] = {
            name: closes.loc[: last_closes[name]] if last_closes.get(name) else closes.iloc[:0]
            for name, closes in self.closes.items()
        }
        return replace(self, **cut)

    def joined(self, losses: pd.Series, bars: pd.DataFrame | None, side: str, kind: str) -> SeriesContext:
        """Return all that a trained method reads beside these losses, in a row for each."""
        return make_context(losses, bars, side, kind, **self.given, holidays=self.holidays)


NO_INPUTS = ContextInputs()


def reports_within(
    earnings: Iterable[date], as_of: date, horizon: int, holidays: Iterable[date] | None = None
) -> list[date]:
    """Return the dates from `as_of`, whose report may come after the close, to `horizon` sessions on.

    They are those that `pooled` would count, which are at most the next two within 100 days.
    """
    coming = [day for day in earnings if day >= as_of]
    (sessions,) = sessions_to_reports(np.array([as_of], "datetime64[D]"), coming, holidays)
    return [day for day, ahead in zip(coming, sessions, strict=False) if ahead <= horizon]


def unused_inputs(inputs: ContextInputs, settings: Settings) -> list[str]:
    """Return a warning if any of the methods cannot read the inputs that were given."""
    others = [method.name for method in settings.methods if not method.reads_context]
    if not (others and inputs.given):
        return []
    names = listed(f"`{name}`" for name in inputs.given)
    remedy = " Use the method pooled." if len(others) == len(settings.methods) else ""
    return [f"Only pooled reads {names}, which the figures of {listed(others)} do not allow for.{remedy}"]


def effect_columns(forecasts: Forecasts, settings: Settings, inputs: ContextInputs) -> dict[str, Any]:
    """Return, for each input that was given, the share by which it raised each VaR, or NaN if it was unused.

    The columns are named like `vix_effect`, and have a row for each day, horizon and level.
    """
    shares = {name: np.full(forecasts.var.shape, np.nan) for name in inputs.given}
    if shares and forecasts.method.reads_context:
        for day, figures in enumerate(forecasts.var.tolist()):
            parameters = {name: float(values[day]) for name, values in forecasts.parameters.items()}
            for row, horizon in enumerate(settings.horizons):
                for column, var in enumerate(figures[row]):
                    for name, share in effects(parameters, horizon, var).items():
                        shares[name][day, row, column] = share
    return {f"{name}_effect": values.ravel() for name, values in shares.items()}
