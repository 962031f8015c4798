"""From a series as the user has it to losses, positive when money is lost."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from riskometer.errors import InputError

Kind = Literal["price", "return", "percent", "level", "loss"]
Side = Literal["long", "short"]

_LONGEST_DAILY_STEP = 4  # Thursday to Monday
_SPARSE_RUN = 12


def check_choices(kind: str, side: str) -> None:
    for name, given, choices in (("kind", kind, get_args(Kind)), ("side", side, get_args(Side))):
        if given not in choices:
            raise InputError(f"{name} {given!r} is unknown. Use one of: {', '.join(choices)}.")


def to_losses(values: pd.Series, kind: str = "price", side: str = "long") -> pd.Series:
    """Each loss carries the label of the close that ends it."""
    check_choices(kind, side)
    numbers, index = values.to_numpy(dtype=float), values.index
    if kind == "price":
        require_positive(values)
        losses, index = -100 * np.log(numbers[1:] / numbers[:-1]), index[1:]
    elif kind == "level":
        losses, index = -np.diff(numbers), index[1:]
    elif kind == "loss":
        losses = numbers
    else:
        if len(numbers) > 100 and (numbers > 0).all():
            raise InputError(
                f"All {len(numbers):,} values are above zero, so they are not returns. "
                "For prices, use kind 'price'."
            )
        losses = -100 * numbers if kind == "return" else -numbers
    # Adding zero turns -0.0 into 0.0.
    return pd.Series((losses if side == "long" else -losses) + 0.0, index=index, name="loss")


def unit_of(kind: str) -> str:
    """'%', or nothing where losses are in the series' own unit."""
    return "" if kind in ("level", "loss") else "%"


def tidy(series: Any) -> pd.Series:
    """A caller's series as finite floats, oldest first, one for each date."""
    if isinstance(series, pd.DataFrame) and series.shape[1] == 1:
        series = series.iloc[:, 0]
    if np.ndim(series) != 1:
        raise InputError("Expected one series of numbers. From a table, pass one column: table['close'].")
    try:
        values = pd.Series(series).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The series is not all numbers ({error}). Convert it, or use read_prices."
        ) from None
    values = values.set_axis(_tidy_index(values.index)).sort_index(kind="stable")
    unusable = values.index[~np.isfinite(values.to_numpy())]
    if len(unusable):
        raise InputError(
            f"{len(unusable):,} values are missing or infinite, the first at {label(unusable[0])}. "
            "Leave them out, for instance with .dropna()."
        )
    if values.index.has_duplicates:
        clashes = values.groupby(level=0).nunique().loc[lambda count: count > 1]
        if len(clashes):
            raise InputError(f"{label(clashes.index[0])} has different values. Keep one for each day.")
        values = values[~values.index.duplicated()]
    return values


def _tidy_index(index: pd.Index) -> pd.Index:
    if pd.api.types.is_integer_dtype(index) or index.empty:
        return index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    try:
        dates = index if isinstance(index, pd.DatetimeIndex) else pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        dates = None
    if dates is None or dates.hasnans:
        raise InputError("The index holds neither dates nor row numbers. Convert it with pandas.to_datetime.")
    return dates.tz_localize(None).normalize()


def label(entry: Any) -> str:
    """A date or a row number, as messages show it."""
    return f"{entry:%Y-%m-%d}" if isinstance(entry, pd.Timestamp) else f"row {entry}"


def require_positive(values: pd.Series) -> None:
    bad = values[values <= 0]
    if len(bad):
        count = "" if len(bad) == 1 else f" (the first of {len(bad):,} zero or negative values)"
        raise InputError(
            f"The price at {label(bad.index[0])} is {bad.iloc[0]:g}{count}, and a log return needs positive "
            "prices. Correct it, or set the kind: 'level' for yields and prices that can go negative, "
            "'return' or 'percent' for returns."
        )


def require_daily(index: pd.Index) -> None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return
    steps = steps_in_days(index)
    usual = float(np.median(steps))
    if usual > _LONGEST_DAILY_STEP and len(steps) >= 4:
        pace = "weekly" if usual < 10 else "monthly" if 25 < usual < 35 else "not daily"
        raise InputError(
            f"The data are {pace}: dates are typically {usual:.0f} days apart, and forecasts need daily "
            "closes. Get the daily series, or study this one with `riskometer tail`."
        )
    if sparse := _period_of(index, steps > _LONGEST_DAILY_STEP):
        raise InputError(
            f"The data are not daily {sparse}, and forecasts need daily closes. Leave that period out."
        )


def require_one_pace(index: pd.Index) -> None:
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return
    apart = steps_in_days(index) > _LONGEST_DAILY_STEP
    if (sparse := _period_of(index, apart)) and (daily := _period_of(index, ~apart)):
        raise InputError(
            f"The data are daily {daily} but not {sparse}, and losses over different lengths of time have "
            "no common tail. Choose one part with --start or --end."
        )


def _period_of(index: pd.Index, steps: Any) -> str:
    """From the first long run of the marked steps to the last, or nothing."""
    runs = np.flatnonzero(np.convolve(steps, np.ones(_SPARSE_RUN, int))[_SPARSE_RUN - 1 :] == _SPARSE_RUN)
    return f"between {label(index[runs[0]])} and {label(index[runs[-1] + _SPARSE_RUN])}" if len(runs) else ""


def steps_in_days(index: pd.DatetimeIndex) -> Any:
    return np.diff(index.to_numpy().astype("datetime64[D]").astype(np.int64))
