"""Turn a series as the user has it into losses, which are positive when money is lost, or refuse it."""

import logging
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.words import label

Kind = Literal["price", "return", "percent", "simple", "simple-percent", "level", "loss"]
Side = Literal["long", "short"]

# The kinds whose values are returns, each with the value that stands for 100%.
RETURN_UNITS = {"return": 1, "percent": 100, "simple": 1, "simple-percent": 100}

FEWEST_TO_JUDGE_KIND = 100  # values; fewer returns may all be gains, or all be small, by chance

_LONGEST_DAILY_STEP = 4  # days, as from Thursday to Monday
_STEADY_RUN = 12  # steps in a row that make a frequency: a year of monthly closes, and more than any holidays


def check_choices(kind: str, side: str) -> None:
    """Raise InputError if the kind or the side is unknown."""
    for name, given, choices in (("kind", kind, get_args(Kind)), ("side", side, get_args(Side))):
        if given not in choices:
            raise InputError(f"{name} {given!r} is unknown. Use one of: {', '.join(choices)}.")


def to_losses(values: pd.Series, kind: str = "price", side: str = "long") -> pd.Series:
    """Return the losses of a position in the series, each under the label of the close that ends it.

    For prices and returns, a long position's loss is −100 × the log return, in percent. For a level it is the
    fall, in the level's own unit. Prices and levels give one loss fewer than they have values.
    """
    check_choices(kind, side)
    numbers = values.to_numpy(dtype=float)
    if kind == "price":
        require_positive(values)
        losses = -100 * np.log(numbers[1:] / numbers[:-1])
    elif kind == "level":
        losses = -np.diff(numbers)
    elif kind == "loss":
        losses = numbers
    else:
        if len(numbers) > FEWEST_TO_JUDGE_KIND and (numbers > 0).all():
            raise InputError(
                f"All {len(numbers):,} values are above zero, so they are not returns. "
                "For prices, use kind 'price'."
            )
        _require_no_total_loss(values, kind)
        losses = -numbers if kind == "percent" else -100 * log_returns(numbers, kind)
    index = values.index[1:] if kind in ("price", "level") else values.index
    # Adding zero turns -0.0 into 0.0.
    return pd.Series((losses if side == "long" else -losses) + 0.0, index=index, name="loss")


def log_returns(returns: Any, kind: str) -> Any:
    """Return log returns in fractions, from an array or a Series of any kind of return."""
    fractions = returns / RETURN_UNITS[kind]
    return np.log1p(fractions) if kind.startswith("simple") else fractions


def floor_of(kind: str) -> float:
    """Return the number that every possible value of the kind lies above."""
    return {"price": 0, "simple": -1, "simple-percent": -100}.get(kind, -np.inf)


def _require_no_total_loss(returns: pd.Series, kind: str) -> None:
    ruin = returns[returns <= floor_of(kind)]
    if len(ruin):
        other = " If the returns are in percent, use kind 'simple-percent'." if kind == "simple" else ""
        raise InputError(
            f"The simple return at {label(ruin.index[0])} is {ruin.iloc[0]:g}, a loss of everything or more, "
            f"which has no log return. Correct it or leave it out.{other}"
        )


def unit_of(kind: str) -> str:
    """Return "%", or "" where the losses are in the series' own unit."""
    return "" if kind in ("level", "loss") else "%"


def tidy(series: Any) -> pd.Series:
    """Return a caller's series as finite floats, oldest first, one for each date."""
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
    unusable = np.flatnonzero(~np.isfinite(values.to_numpy()))
    if len(unusable):
        first = tidy_index(values.index)[unusable].min()
        raise InputError(
            f"{len(unusable):,} values are missing or infinite, the first at {label(first)}. "
            "Leave them out, for instance with .dropna()."
        )
    return oldest_first(values)


def oldest_first(rows: Any) -> Any:
    """Return a caller's Series or DataFrame in the order of time, with one row for each label. NaN stays."""
    rows = rows.set_axis(tidy_index(rows.index))
    if not isinstance(rows.index, pd.DatetimeIndex) and not _are_numeric_dates(rows.index):
        # Row labels outlive sorting and joining, so only the order of the rows says anything.
        if rows.index.is_monotonic_increasing and rows.index.is_unique:
            return rows
        # A spreadsheet's serial dates of weekdays leave just five remainders of seven.
        if rows.index.is_unique and len(rows) >= 30 and (rows.index % 7).nunique() == 5:
            raise InputError(
                "The labels are out of order, and could be row numbers or a count of weekdays. Give the "
                "series its dates, or put it oldest first and call .reset_index(drop=True)."
            )
        return rows.reset_index(drop=True)
    if rows.index.has_duplicates:
        days = rows.groupby(level=0)
        clashes = pd.DataFrame(days.nunique() > 1).any(axis=1)
        if clashes.any():
            raise InputError(f"{label(clashes.idxmax())} has different values. Keep one for each day.")
        rows = days.first()
    return rows.sort_index()


def _are_numeric_dates(labels: pd.Index) -> bool:
    """Return whether whole numbers are dates, such as 20200316 or Unix times."""
    if labels.empty or labels.max() < 10**7:
        return False
    compact = pd.to_datetime(labels.astype(str), format="%Y%m%d", errors="coerce")
    return bool(labels.max() > 10**8 or not compact.hasnans)


def tidy_index(index: pd.Index) -> pd.Index:
    """Return row numbers as they are, or each timestamp's session date, as a file of them would be read."""
    if pd.api.types.is_integer_dtype(index) or index.empty:
        return index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    try:
        timestamps = index if isinstance(index, pd.DatetimeIndex) else _parse_timestamps(index)
    except (TypeError, ValueError):
        timestamps = None
    if timestamps is None or pd.isna(timestamps).any():
        raise InputError("The index holds neither dates nor row numbers. Convert it with pandas.to_datetime.")
    if isinstance(timestamps, pd.DatetimeIndex):
        local_times = timestamps.tz_localize(None)
        if local_times.is_normalized:
            return local_times
    from riskometer.market.files.dates import iso_stamp_days

    notes: list[str] = []
    days = iso_stamp_days([timestamp.isoformat() for timestamp in timestamps], notes)
    for note in notes:
        logging.getLogger("riskometer").warning("%s", note)
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name=index.name)


def _parse_timestamps(index: pd.Index) -> pd.Index:
    """Return ISO 8601 labels as timestamps."""
    try:
        return pd.to_datetime(index, format="ISO8601")
    except ValueError:  # Offsets that change with the clocks fit no one zone.
        return pd.Index([pd.to_datetime(entry, format="ISO8601") for entry in index], dtype=object)


def require_positive(values: pd.Series) -> None:
    """Raise InputError if a price is zero or negative."""
    if (values.to_numpy(dtype=float) <= 0).any():
        bad = values[values <= 0]
        count = "" if len(bad) == 1 else f" (the first of {len(bad):,} zero or negative values)"
        raise InputError(
            f"The price at {label(bad.index[0])} is {bad.iloc[0]:g}{count}, and a log return needs positive "
            "prices. Correct it, or set the kind: 'level' for yields and prices that can go negative, "
            "'return' or 'percent' for log returns, 'simple' or 'simple-percent' for simple ones."
        )


def require_daily(index: pd.Index) -> None:
    """Raise InputError if the dates, or a long part of them, are not daily. Row numbers pass."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return
    steps = steps_in_days(index)
    usual_step = float(np.median(steps))
    if usual_step > _LONGEST_DAILY_STEP and len(steps) >= 4:
        frequency = "not daily"
        if usual_step < 10:
            frequency = "weekly"
        elif 25 < usual_step < 35:
            frequency = "monthly"
        raise InputError(
            f"The data are {frequency}: dates are typically {usual_step:.0f} days apart, and forecasts need "
            "daily closes. Get the daily series, or study this one with `riskometer tail`."
        )
    if sparse := _period_of(index, steps > _LONGEST_DAILY_STEP):
        raise InputError(
            f"The data are not daily {sparse}, and forecasts need daily closes. Leave that period out."
        )


def require_one_frequency(index: pd.Index) -> None:
    """Raise InputError if one long part of the dates is daily and another is not."""
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return
    is_long = steps_in_days(index) > _LONGEST_DAILY_STEP
    sparse = _period_of(index, is_long)
    daily = _period_of(index, ~is_long)
    if sparse and daily:
        raise InputError(
            f"The data are daily {daily} but not {sparse}, and losses over different lengths of time have "
            "no common tail. Choose one part with --start or --end."
        )


def _period_of(index: pd.Index, marked: NDArray[np.bool_]) -> str:
    """Return the period from the first long run of marked steps to the last, in words, or "" without one."""
    runs = np.flatnonzero(np.convolve(marked, np.ones(_STEADY_RUN, int))[_STEADY_RUN - 1 :] == _STEADY_RUN)
    return f"between {label(index[runs[0]])} and {label(index[runs[-1] + _STEADY_RUN])}" if len(runs) else ""


def steps_in_days(index: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Return the calendar days from each date to the next."""
    return np.asarray(np.diff(index.to_numpy().astype("datetime64[D]").astype(np.int64)))
