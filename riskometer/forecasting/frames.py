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

# A hundred closes span about 140 days in a five-day market and 99 in a seven-day one.
_RECENT, _SEVEN_DAY_SPAN = 99, 108


def require_movement(losses: pd.Series) -> None:
    if len(losses) and np.ptp(losses.to_numpy()) <= 1e-9 * np.abs(losses.to_numpy()).max():
        raise InputError(
            f"The series is constant: 0 of its {len(losses):,} daily losses differ from the first, and a "
            "forecast needs a window of losses that vary. Check the file and the column."
        )


def annualised(forecasts: Forecasts, index: pd.Index) -> Floats:
    """σ·√252, or σ·√365 where the closes up to that day came seven days a week."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.asarray(forecasts.sigma * np.sqrt(252))
    days = index.to_numpy().astype("datetime64[D]").astype(np.int64)
    steps = np.minimum(forecasts.ends, _RECENT)
    span = (days[forecasts.ends] - days[forecasts.ends - steps]) * _RECENT / steps
    return np.asarray(forecasts.sigma * np.sqrt(np.where(span <= _SEVEN_DAY_SPAN, 365, 252)))


def sums_ahead(losses: Floats, horizon: int) -> Floats:
    """For each day, the sum of the `horizon` rows after it, or NaN where they are not all known."""
    sums = np.full(losses.shape, np.nan)
    known = max(len(losses) - horizon, 0)
    sums[:known] = sum(losses[step : step + known] for step in range(1, horizon + 1))
    return sums


def day_rows(forecasts: Forecasts, losses: pd.Series, settings: Settings) -> pd.DataFrame:
    """DAY_FIELDS, then volatility and the simulation's errors, and what a backtest needs if it is there."""
    days, horizons, levels = shape = forecasts.var.shape
    ends, steps, per_day = forecasts.ends, np.array(settings.horizons), horizons * levels
    realised = np.column_stack(
        [sums_ahead(losses.to_numpy(), horizon)[ends] for horizon in settings.horizons]
    )
    loss, var = realised.repeat(levels), forecasts.var.ravel()
    labels = (
        losses.index.array if isinstance(losses.index, pd.DatetimeIndex) else pd.array(losses.index, "Int64")
    )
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
