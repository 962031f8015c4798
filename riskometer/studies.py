"""One-off forecasts and backtests of a series, as the library and the command line both run them."""

import hashlib
import logging
import re
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.forecasting.frames import FORECAST_FIELDS, day_rows, require_movement
from riskometer.forecasting.rolling import Progress, require_history, roll
from riskometer.forecasting.settings import Settings, check_level, make_settings
from riskometer.forecasting.status import MEANINGS
from riskometer.market.doubts import unscreened_doubts
from riskometer.market.losses import label, require_daily, tidy, to_losses, unit_of
from riskometer.version import VERSION

if TYPE_CHECKING:
    from riskometer.site.content import BacktestContent

_log = logging.getLogger("riskometer")

_LONG_WEEKEND = pd.Timedelta(days=4)


def daily_losses(values: Any, kind: str, side: str, until: Any = None) -> pd.Series:
    series = tidy(values)
    if until is not None:
        day = _day(until, series.index)
        series = series[series.index <= day]
        if len(series) and day - series.index[-1] > _LONG_WEEKEND:
            _log.warning("The last close up to %s is that of %s.", label(day), label(series.index[-1]))
    require_daily(series.index)
    losses = to_losses(series, kind, side)
    if len(losses) > 1:
        require_movement(losses)
    return losses


def warn_of_doubts(losses: pd.Series, kind: str, name: str = "") -> list[str]:
    found = unscreened_doubts(losses, kind)
    for doubt in found:
        _log.warning("%s%s", name and f"{name}: ", doubt)
    return found


def _day(given: Any, index: pd.Index) -> pd.Timestamp:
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


def latest_forecast(
    losses: pd.Series, kind: str, settings: Settings, confidence: float | None
) -> pd.DataFrame:
    require_history(len(losses), settings)
    longest = max(max(settings.lengths(method)) for method in settings.methods)
    warn_of_doubts(losses.iloc[-longest - 1 :], kind)
    if confidence is not None and settings.horizons[0] != 1:
        raise InputError("A confidence interval is for the one-day forecast. Add horizon 1.")
    frames = []
    for forecasts in roll(losses.to_numpy(), settings, np.array([len(losses) - 1])):
        rows = day_rows(forecasts, losses, settings)[[*FORECAST_FIELDS, "var_error", "es_error"]]
        if (rows["status"] == "constant").any():
            window = min(settings.lengths(forecasts.method))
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


def study_series(
    values: Any,
    settings: Settings,
    kind: str,
    side: str,
    start: Any,
    end: Any,
    name: str = "",
    threads: int | None = None,
    progress: Progress | None = None,
) -> "BacktestContent":
    from riskometer.backtesting.evaluate import evaluate
    from riskometer.site.content import BacktestContent

    losses = daily_losses(values, kind, side, end)
    require_history(len(losses), settings)
    window = max(min(settings.lengths(method)) for method in settings.methods)
    first, notes = window, []
    if start is not None:
        first = max(int(losses.index.searchsorted(_day(start, losses.index))), window)
    if first >= len(losses):
        raise InputError(
            f"There is no day to score: the {len(losses):,} losses end at {label(losses.index[-1])}, and "
            + (
                f"the period starts on {start}. Set an earlier start."
                if first > window
                else f"the first fit takes {window:,} of them. Supply more, or set a shorter window."
            )
        )
    if start is not None and losses.index[first - 1] >= _day(start, losses.index):
        notes.append(
            f"Scoring starts on {label(losses.index[first])}, not {start}, since the first fit needs "
            f"{window:,} earlier losses."
        )
        _log.warning("%s%s", name and f"{name}: ", notes[-1])
    notes += warn_of_doubts(losses.iloc[first - window :], kind, name)
    ends = np.arange(first - 1, len(losses) - 1)
    rolled = roll(losses.to_numpy(), settings, ends, for_backtests=True, threads=threads, progress=progress)
    days = pd.concat([day_rows(forecasts, losses, settings) for forecasts in rolled], ignore_index=True)
    reproduction = {
        "Data": f"{len(losses):,} losses from {label(losses.index[0])} to {label(losses.index[-1])}",
        "Data fingerprint": _fingerprint(losses),
        "Kind and side": f"{kind}, {side}",
        "Scored": f"{label(losses.index[first])} to {label(losses.index[-1])}",
        "Methods (window)": ", ".join(f"{m.name} ({settings.window_of(m):,})" for m in settings.methods),
        "Levels": ", ".join(f"{level:g}" for level in settings.levels),
        "Horizons": ", ".join(map(str, settings.horizons)),
        "Paths": f"{settings.paths:,}",
        "Seed": str(settings.seed),
        "Version": f"riskometer {VERSION}",
    }
    title = f"Backtest of {name}" if name else "Backtest"
    return BacktestContent(
        title, unit_of(kind), evaluate(days, seed=settings.seed), reproduction, tuple(notes)
    )


def study_forecasts(
    table: pd.DataFrame,
    level: float,
    horizon: int,
    name: str,
    seed: int | None,
    start: Any = None,
    end: Any = None,
) -> "BacktestContent":
    from riskometer.backtesting.evaluate import evaluate
    from riskometer.backtesting.outside import outside_days
    from riskometer.site.content import BacktestContent

    seed = make_settings(seed=seed).seed
    days = outside_days(table, level=check_level(level), horizon=horizon, name=name)
    if start is not None:
        days = days[days["date"] >= _day(start, pd.Index(days["date"]))]
    if end is not None:
        days = days[days["date"] <= _day(end, pd.Index(days["date"]))]
    if not days["loss"].notna().any():
        raise InputError("There is no day to score: no row in the period has a loss. Check the dates.")
    reproduction = {
        "Data": f"{len(days):,} forecasts from {label(days['date'].min())} to {label(days['date'].max())}",
        "Data fingerprint": _fingerprint(days.set_index("date")[["loss", "var", "es"]]),
        "Level": f"{level:g}",
        "Horizon": str(horizon),
        "Seed": str(seed),
        "Version": f"riskometer {VERSION}",
    }
    return BacktestContent(f"Backtest of {name}", "", evaluate(days, seed=seed), reproduction)


def _fingerprint(data: pd.Series | pd.DataFrame) -> str:
    """Of ten digits, since the last bits of a logarithm differ between machines."""
    text = data.to_csv(header=False, float_format="%.10g", lineterminator="\n")
    return f"SHA-256 {hashlib.sha256(text.encode()).hexdigest()[:16]}"
