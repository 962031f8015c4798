"""Turn a caller's series into losses, and forecast them: after the last close, or after every close."""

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
from riskometer.forecasting.rolling import Progress, require_history, roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import MEANINGS
from riskometer.market.earnings import earnings_dates
from riskometer.market.losses import oldest_first, require_daily, tidy, to_losses
from riskometer.market.quality import unscreened_warnings
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.effects import context_notes
from riskometer.pooled.predict import LEAST_HISTORY, first_with_weights, predict
from riskometer.studies.context import (
    AFTER_NEW_YORK,
    NO_INPUTS,
    ContextInputs,
    effect_columns,
    reports_within,
    unused_inputs,
)
from riskometer.words import label, plural

_log = logging.getLogger("riskometer")

_LONG_WEEKEND = pd.Timedelta(days=4)  # as at Easter; an older last close gets a warning
_HOLIDAY_SHARE = 0.05  # of days; New York is shut on under 4% of weekdays
_BAR_COLUMNS = ["open", "high", "low", "close"]
_COLUMNS_BESIDE_BARS = ["adj close", "volume"]


@dataclass(frozen=True, eq=False)
class LossSeries:
    """The daily losses of a long or short position, and the bars that they came from if there were any."""

    losses: pd.Series
    kind: str
    side: str
    bars: pd.DataFrame | None
    inputs: ContextInputs = NO_INPUTS

    @cached_property
    def context(self) -> SeriesContext:
        """Return what a trained method reads beside the losses."""
        return self.inputs.joined(self.losses, self.bars, self.side, self.kind)

    def warn_of_suspect_data(self, first: int = 0, name: str = "") -> list[str]:
        """Log and return warnings of holes, likely splits and bad prints, from the loss at `first` on."""
        return warn(unscreened_warnings(self.losses.iloc[first:], self.kind, self.side), name)


def warn(notes: list[str], name: str = "") -> list[str]:
    """Log each note as a warning about the series `name`, and return the notes for a report."""
    prefix = f"{name}: " if name else ""
    for note in notes:
        _log.warning("%s%s", prefix, note)
    return notes


def loss_series(
    values: Any, kind: str, side: str, until: Any = None, inputs: ContextInputs = NO_INPUTS
) -> LossSeries:
    """Return the losses of a series or a frame of bars, up to and including the date `until`."""
    closes, bars = closes_and_bars(values)
    if until is not None:
        day = parse_day(until, closes.index)
        closes = closes[closes.index <= day]
        if len(closes) and day - closes.index[-1] > _LONG_WEEKEND:
            _log.warning("The last close up to %s is that of %s.", label(day), label(closes.index[-1]))
    require_daily(closes.index)
    losses = to_losses(closes, kind, side)
    if len(losses) > 1:
        require_movement(losses)
    return LossSeries(losses, kind, side, bars, inputs)


def checked_inputs(
    market: Any = None, vix: Any = None, implied: Any = None, earnings: Any = None
) -> ContextInputs:
    """Return a caller's context in order, or raise InputError. Closes may be missing, or have gaps."""
    return ContextInputs(
        _context_closes("market", market),
        _context_closes("vix", vix),
        _context_closes("implied", implied),
        None if earnings is None else earnings_dates(earnings),
    )


def _context_closes(name: str, given: Any) -> pd.Series | None:
    """Return the daily closes of the input `name`, oldest first."""
    if given is None:
        return None
    if not isinstance(given, pd.Series | pd.DataFrame):
        raise InputError(
            f"`{name}` is a {type(given).__name__}. Pass a Series of closes by date, as read_prices gives."
        )
    try:
        closes, _ = closes_and_bars(given.dropna(how="all"))
        require_daily(closes.index)
    except InputError as error:
        raise InputError(f"`{name}`: {error}") from None
    if len(closes) and not isinstance(closes.index, pd.DatetimeIndex):
        raise InputError(f"`{name}` has no dates, so it cannot be matched with the series. Add dates.")
    if len(bad := closes[closes <= 0]):
        raise InputError(
            f"`{name}` is {bad.iloc[0]:g} on {label(bad.index[0])}, and an index is above zero. Give its "
            "closes, not its returns, or leave that day out."
        )
    return closes


def closes_and_bars(values: Any) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return the closes, oldest first, and the bars if `values` is a frame of them.

    A frame counts as bars only if it has no unknown column, which could change their meaning.
    """
    names = [str(name).lower() for name in values.columns] if isinstance(values, pd.DataFrame) else []
    if (
        len(names) < 2
        or names.count("close") != 1
        or not set(names) <= {*_BAR_COLUMNS, *_COLUMNS_BESIDE_BARS}
    ):
        return tidy(values), None
    frame = values.set_axis(names, axis=1).apply(lambda column: pd.to_numeric(column, errors="coerce"))
    tidy(values.iloc[:, names.index("close")])  # This refuses a bad close, as it would in a series.
    frame = oldest_first(frame)
    if "adj close" in names and not frame["adj close"].equals(frame["close"]):
        _log.warning("The returns are those of the adjusted close, and so the holder's.")
    return tidy(frame.get("adj close", frame["close"])), frame.filter(_BAR_COLUMNS)


def parse_day(given: Any, index: pd.Index) -> pd.Timestamp:
    """Return a date that the caller gave to select from `index`, without a time or a time zone."""
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(f"The series has no dates, so {given} selects nothing. Add dates, or leave it out.")
    # pandas would take "2020" or "2020-03" for the first day of that period.
    names_a_day = isinstance(given, date | np.datetime64) or re.match(r"\d{4}-\d\d?-\d", str(given))
    try:
        day = pd.to_datetime(given, format="ISO8601") if names_a_day else pd.NaT
    except (TypeError, ValueError):
        day = pd.NaT
    if not isinstance(day, pd.Timestamp):
        raise InputError(f"{given!r} is not a date. Write it as YYYY-MM-DD, like 2000-04-17.")
    return day.tz_localize(None).normalize()


def latest_forecast(series: LossSeries, settings: Settings, confidence: float | None) -> pd.DataFrame:
    """Return the forecast after the last loss: a row for each method, horizon and level.

    A `confidence` adds the bounds of an interval to the one-day rows.
    """
    losses, context = series.losses, series.context
    require_history(len(losses), settings, context)
    longest_window = max(max(settings.lengths(method)) for method in settings.methods)
    series.warn_of_suspect_data(-longest_window - 1)
    if confidence is not None and settings.horizons[0] != 1:
        raise InputError("A confidence interval is for the one-day forecast. Add horizon 1.")
    for sentence in describe_bases(losses, context, settings):
        _log.info("%s", sentence)
    warn([*unused_inputs(series.inputs, settings), *describe_input_faults(losses, context, settings)])
    if context.earnings is not None:
        for day in reports_within(
            series.inputs.earnings or (), losses.index[-1].date(), settings.horizons[-1]
        ):
            _log.info("The firm reports its earnings on %s, within the horizon.", day)
    frames = []
    for forecasts in roll(losses.to_numpy(), settings, np.array([len(losses) - 1]), context=context):
        method = forecasts.method
        rows = day_rows(forecasts, losses, settings)[[*FORECAST_FIELDS, "var_error", "es_error"]]
        if (rows["status"] == "constant").any():
            raise InputError(
                f"The series is constant of late: 0 of its last {settings.needed(method, context):,} days "
                f"moved, and {method.name} needs a window that varies. Check the data, or set an earlier "
                "date."
            )
        if confidence is not None:
            from riskometer.forecasting.uncertainty import intervals

            bounds = intervals(losses.to_numpy(), method, settings, confidence)
            rows = rows.join(pd.DataFrame(bounds._asdict()))
        for status in rows["status"].unique():
            if status != "ok":
                _log.warning("%s is flagged %s. %s", method.name, status, MEANINGS[status])
        frames.append(rows.assign(**effect_columns(forecasts, settings, series.inputs)))
    return pd.concat(frames, ignore_index=True)


def every_forecast(series: LossSeries, settings: Settings, progress: Progress | None = None) -> pd.DataFrame:
    """Return the forecast of every day, method, horizon and level, beside the loss that followed."""
    series.warn_of_suspect_data()
    warn(describe_past_inputs(series, settings))
    frames = []
    for forecasts in roll(series.losses.to_numpy(), settings, context=series.context, progress=progress):
        rows = day_rows(forecasts, series.losses, settings)[[*DAY_FIELDS, "volatility"]]
        frames.append(rows.assign(**effect_columns(forecasts, settings, series.inputs)))
    return pd.concat(frames, ignore_index=True)


def describe_past_inputs(series: LossSeries, settings: Settings, days: slice = slice(None)) -> list[str]:
    """Return what the reader of the forecasts after these `days` should know of their context."""
    notes = unused_inputs(series.inputs, settings)
    if not (series.inputs.given and any(method.reads_context for method in settings.methods)):
        return notes
    context = series.context[days]
    notes += describe_input_faults(series.losses.iloc[: days.stop], series.context[: days.stop], settings)
    if series.inputs.closes:
        notes.append(AFTER_NEW_YORK)
    for name in series.inputs.closes:
        missing = np.isnan(context.inputs[name]).ravel()
        if missing.mean() > _HOLIDAY_SHARE:
            notes.append(f"`{name}` has no new close on {missing.sum():,} of the {len(missing):,} days.")
    if series.inputs.earnings is not None:
        dates = series.losses.index[days]
        count = sum(dates[0].date() <= day <= dates[-1].date() for day in series.inputs.earnings)
        notes.append(
            f"The period has {plural(count, 'earnings date')}. Each counts as known in advance, though a "
            "firm may have moved it."
        )
    return notes


def describe_input_faults(losses: pd.Series, context: SeriesContext, settings: Settings) -> list[str]:
    """Return a sentence for each input that looks wrong, or that a trained method could not use in full."""
    trained = (method for method in settings.methods if method.reads_context)
    notes = (note for method in trained for note in context_notes(losses.to_numpy(), context, method.weights))
    return list(dict.fromkeys(notes))


def describe_bases(losses: pd.Series, context: SeriesContext, settings: Settings) -> list[str]:
    """Return, for each trained method, what its latest forecast read and when its weights were trained."""
    sentences = []
    for method in settings.methods:
        if not method.reads_context:
            continue
        if len(losses) < max(LEAST_HISTORY, first_with_weights(context, method.weights) + 1):
            continue
        prediction = predict(losses.to_numpy(), context, np.array([len(losses) - 1]), method.weights)
        inputs = "the closes alone"
        if prediction.ranges[0]:
            inputs = "each day's high and low as well as its close"
        elif context.bars is not None and np.isfinite(context.bars).any():
            inputs += ", because the recent highs and lows are missing, flat, copied or out of step with them"
        reader = f"Besides its context, {method.name}" if context.inputs else method.name
        sentences.append(
            f"{reader} read {inputs}. Its weights were trained on days before {prediction.vintage[0]}."
        )
    return sentences
