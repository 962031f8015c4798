"""Forecasts as tables, with a row for each day, horizon and level."""

import numpy as np
import pandas as pd

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Forecasts
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.slices import SLICE_COLUMNS

FORECAST_FIELDS = ["as_of", "method", "horizon", "level", "var", "es", "volatility", "status"]
DAY_FIELDS = ["as_of", "date", "method", "horizon", "level", "var", "es", "loss", "violation", "status"]

# Ninety-nine changes span about 140 days in a five-day market, and 99 in a seven-day one.
_RECENT_LOSSES = 99
_SEVEN_DAY_SPAN = 108  # calendar days; this allows a seven-day market a few missing closes


def require_movement(losses: pd.Series) -> None:
    """Raise InputError if the losses are all equal, apart from rounding."""
    if len(losses) and np.ptp(losses.to_numpy()) <= 1e-9 * np.abs(losses.to_numpy()).max():
        raise InputError(
            f"The series is constant: 0 of its {len(losses):,} daily losses differ from the first, and a "
            "forecast needs a window of losses that vary. Check the file and the column."
        )


def annualised(forecasts: Forecasts, index: pd.Index) -> Floats:
    """Return each day's volatility: σ·√252, or σ·√365 where the recent closes came seven days a week."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(forecasts.sigma * np.sqrt(252))
    days = index.to_numpy().astype("datetime64[D]").astype(np.int64)
    steps = np.minimum(forecasts.ends, _RECENT_LOSSES)
    span = (days[forecasts.ends] - days[forecasts.ends - steps]) * _RECENT_LOSSES / steps
    return np.asarray(forecasts.sigma * np.sqrt(np.where(span <= _SEVEN_DAY_SPAN, 365, 252)))


def sums_ahead(losses: Floats, horizon: int) -> Floats:
    """Return, for each day, the sum of the `horizon` rows after it, or NaN where they are not all known."""
    sums = np.full(losses.shape, np.nan)
    known = max(len(losses) - horizon, 0)
    sums[:known] = sum(losses[step : step + known] for step in range(1, horizon + 1))
    return sums


def day_rows(forecasts: Forecasts, losses: pd.Series, settings: Settings) -> pd.DataFrame:
    """Return a table with a row for each day, horizon and level.

    Its columns are DAY_FIELDS, the volatility and the simulation's errors. Forecasts that were made for a
    backtest add σ and, at one day, the probability of a worse loss and the slices of the tail.
    """
    shape = forecasts.var.shape
    days, horizons, levels = shape
    ends = forecasts.ends
    steps = np.array(settings.horizons)
    per_day = horizons * levels
    realised = np.column_stack(
        [sums_ahead(losses.to_numpy(), horizon)[ends] for horizon in settings.horizons]
    )
    loss = realised.repeat(levels)
    var = forecasts.var.ravel()
    is_dated = isinstance(losses.index, pd.DatetimeIndex)
    labels = losses.index.array if is_dated else pd.array(losses.index, "Int64")
    # The index of each period's last day, or −1 for a period that has not ended, which gives a missing date.
    last = np.where(np.isnan(realised), -1, ends[:, None] + steps).repeat(levels)
    columns = {
        "as_of": losses.index.take(ends.repeat(per_day)),
        "date": labels.take(last, allow_fill=True),
        "method": forecasts.method.name,
        "horizon": np.tile(steps.repeat(levels), days),
        "level": np.tile(settings.levels, days * horizons),
        "var": var,
        "es": forecasts.es.ravel(),
        "loss": loss,
        "violation": pd.arrays.BooleanArray(loss > var, np.isnan(loss)),
        "status": forecasts.status.ravel(),
        "volatility": annualised(forecasts, losses.index).repeat(per_day),
        "var_error": forecasts.var_error.ravel(),
        "es_error": forecasts.es_error.ravel(),
    }
    if forecasts.slices is not None and forecasts.worse_probability is not None:
        extras = np.full((2 + len(SLICE_COLUMNS), *shape), np.nan)
        extras[0] = forecasts.sigma[:, None, None]
        if steps[0] == 1:
            extras[1, :, 0] = forecasts.worse_probability[:, None]
            extras[2:, :, 0] = np.moveaxis(forecasts.slices, -1, 0)
        names = ["sigma", "worse_probability", *SLICE_COLUMNS]
        columns |= dict(zip(names, extras.reshape(len(names), -1), strict=True))
    return pd.DataFrame(columns, copy=False)
