"""A caller's series as losses, and the forecast after its last close."""

import logging
import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.forecasting.frames import DAY_FIELDS, FORECAST_FIELDS, day_rows, require_movement
from riskometer.forecasting.rolling import require_history, roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import MEANINGS
from riskometer.market.losses import label, oldest_first, require_daily, tidy, to_losses
from riskometer.market.quality import unscreened_warnings
from riskometer.pooled.context import Context, make_context
from riskometer.studies.basis import describe_bases

_log = logging.getLogger("riskometer")

_LONG_WEEKEND = pd.Timedelta(days=4)
_BAR = ["open", "high", "low", "close"]
_BESIDE_BARS = ["adj close", "volume"]


@dataclass(frozen=True, eq=False)
class Holding:
    """One side's daily losses, and the bars that they came from if there were any."""

    losses: pd.Series
    kind: str
    side: str
    bars: pd.DataFrame | None

    @cached_property
    def context(self) -> Context:
        return make_context(self.losses, self.bars, self.side, self.kind)

    def warn_of_doubts(self, first: int = 0, name: str = "") -> list[str]:
        return warn(unscreened_warnings(self.losses.iloc[first:], self.kind, self.side), name)


def warn(notes: list[str], name: str = "") -> list[str]:
    """Log the notes, and give them back for the report."""
    for note in notes:
        _log.warning("%s%s", name and f"{name}: ", note)
    return notes


def holding_of(values: Any, kind: str, side: str, until: Any = None) -> Holding:
    series, bars = closes_and_bars(values)
    if until is not None:
        day = parse_day(until, series.index)
        series = series[series.index <= day]
        if len(series) and day - series.index[-1] > _LONG_WEEKEND:
            _log.warning("The last close up to %s is that of %s.", label(day), label(series.index[-1]))
    require_daily(series.index)
    losses = to_losses(series, kind, side)
    if len(losses) > 1:
        require_movement(losses)
    return Holding(losses, kind, side, bars)


def closes_and_bars(values: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """From a series, or from a frame of bars with nothing in it that could change their meaning."""
    names = [str(name).lower() for name in values.columns] if isinstance(values, pd.DataFrame) else []
    if len(names) < 2 or names.count("close") != 1 or not set(names) <= {*_BAR, *_BESIDE_BARS}:
        return tidy(values), None
    frame = values.set_axis(names, axis=1).apply(lambda column: pd.to_numeric(column, errors="coerce"))
    tidy(values.iloc[:, names.index("close")])  # so that a bad close is refused as in a series
    frame = oldest_first(frame)
    if "adj close" in names and not frame["adj close"].equals(frame["close"]):
        _log.warning("The returns are those of the adjusted close, and so the holder's.")
    return tidy(frame.get("adj close", frame["close"])), frame.filter(_BAR)


def parse_day(given: Any, index: pd.Index) -> pd.Timestamp:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"The series has no dates, so {given} selects nothing. Add dates, or leave it out.")
    whole = isinstance(given, date | np.datetime64) or re.match(r"\d{4}-\d\d?-\d", str(given))
    try:
        day = pd.to_datetime(given, format="ISO8601") if whole else pd.NaT
    except (TypeError, ValueError):
        day = pd.NaT
    if not isinstance(day, pd.Timestamp):
        raise InputError(f"{given!r} is not a date. Write it as YYYY-MM-DD, like 2000-04-17.")
    return day.tz_localize(None).normalize()


def latest_forecast(holding: Holding, settings: Settings, confidence: float | None) -> pd.DataFrame:
    losses = holding.losses
    require_history(len(losses), settings, holding.context)
    longest = max(max(settings.lengths(method)) for method in settings.methods)
    holding.warn_of_doubts(-longest - 1)
    if confidence is not None and settings.horizons[0] != 1:
        raise InputError("A confidence interval is for the one-day forecast. Add horizon 1.")
    for sentence in describe_bases(losses, holding.context, settings):
        _log.info("%s", sentence)
    frames = []
    for forecasts in roll(losses.to_numpy(), settings, np.array([len(losses) - 1]), context=holding.context):
        rows = day_rows(forecasts, losses, settings)[[*FORECAST_FIELDS, "var_error", "es_error"]]
        if (rows["status"] == "constant").any():
            window = settings.needed(forecasts.method, holding.context)
            raise InputError(
                f"The series is constant of late: 0 of its last {window:,} days moved, and "
                f"{forecasts.method.name} needs a window that varies. Check the data, or set an earlier date."
            )
        if confidence is not None:
            from riskometer.forecasting.uncertainty import intervals

            bounds = intervals(losses.to_numpy(), forecasts.method, settings, confidence)
            rows = rows.join(pd.DataFrame(bounds._asdict()))
        for status in rows["status"].unique():
            if status != "ok":
                _log.warning("%s is flagged %s. %s", forecasts.method.name, status, MEANINGS[status])
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def every_forecast(holding: Holding, settings: Settings) -> pd.DataFrame:
    holding.warn_of_doubts()
    rolled = roll(holding.losses.to_numpy(), settings, context=holding.context)
    days = pd.concat(
        [day_rows(forecasts, holding.losses, settings) for forecasts in rolled], ignore_index=True
    )
    return days[[*DAY_FIELDS, "volatility"]]
