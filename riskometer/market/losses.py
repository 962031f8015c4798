"""From a series as the user has it to losses, positive when money is lost."""

import logging
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from riskometer.errors import InputError

Kind = Literal["price", "return", "percent", "simple", "simple-percent", "level", "loss"]
Side = Literal["long", "short"]

# The kinds whose values are returns, each with the value that stands for 100%.
RETURN_UNITS = {"return": 1, "percent": 100, "simple": 1, "simple-percent": 100}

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
        _require_something_left(values, kind)
        losses = -numbers if kind == "percent" else -100 * log_returns(numbers, kind)
    # Adding zero turns -0.0 into 0.0.
    return pd.Series((losses if side == "long" else -losses) + 0.0, index=index, name="loss")


def log_returns(returns: Any, kind: str) -> Any:
    """Returns of any kind as log returns, in fractions."""
    fractions = returns / RETURN_UNITS[kind]
    return np.log1p(fractions) if kind.startswith("simple") else fractions


def floor_of(kind: str) -> float:
    """What every value of the kind lies above."""
    return {"price": 0, "simple": -1, "simple-percent": -100}.get(kind, -np.inf)


def _require_something_left(returns: pd.Series, kind: str) -> None:
    ruin = returns[returns <= floor_of(kind)]
    if len(ruin):
        other = " If the returns are in percent, use kind 'simple-percent'." if kind == "simple" else ""
        raise InputError(
            f"The simple return at {label(ruin.index[0])} is {ruin.iloc[0]:g}, a loss of everything or more, "
            f"which has no log return. Correct it or leave it out.{other}"
        )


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
    unusable = np.flatnonzero(~np.isfinite(values.to_numpy()))
    if len(unusable):
        first = tidy_index(values.index)[unusable].min()
        raise InputError(
            f"{len(unusable):,} values are missing or infinite, the first at {label(first)}. "
            "Leave them out, for instance with .dropna()."
        )
    return oldest_first(values)


def oldest_first(rows: Any) -> Any:
    """A caller's Series or DataFrame in the order of time, with one row for each label. NaN may stand."""
    rows = rows.set_axis(tidy_index(rows.index))
    if not isinstance(rows.index, pd.DatetimeIndex) and not _counts_days(rows.index):
        # Row labels outlive sorting and joining, so only the order of the rows says anything.
        if rows.index.is_monotonic_increasing and rows.index.is_unique:
            return rows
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


def _counts_days(labels: pd.Index) -> bool:
    """Whether whole numbers are dates, such as 20200316 or Unix times."""
    if labels.empty or labels.max() < 10**7:
        return False
    compact = pd.to_datetime(labels.astype(str), format="%Y%m%d", errors="coerce")
    return bool(labels.max() > 10**8 or not compact.hasnans)


def tidy_index(index: pd.Index) -> pd.Index:
    """Row numbers as they are, or the date of each stamp's session, as a file of them would be read."""
    if pd.api.types.is_integer_dtype(index) or index.empty:
        return index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    try:
        stamps = index if isinstance(index, pd.DatetimeIndex) else _stamps(index)
    except (TypeError, ValueError):
        stamps = None
    if stamps is None or pd.isna(stamps).any():
        raise InputError("The index holds neither dates nor row numbers. Convert it with pandas.to_datetime.")
    if isinstance(stamps, pd.DatetimeIndex) and (local := stamps.tz_localize(None)).is_normalized:
        return local
    from riskometer.market.files.dates import iso_stamp_days

    notes: list[str] = []
    days = iso_stamp_days([stamp.isoformat() for stamp in stamps], notes)
    for note in notes:
        logging.getLogger("riskometer").warning("%s", note)
    return pd.DatetimeIndex(days.astype("datetime64[us]"), name=index.name)


def _stamps(index: pd.Index) -> pd.Index:
    try:
        return pd.to_datetime(index, format="ISO8601")
    except ValueError:  # Offsets that change with the clocks fit no one zone.
        return pd.Index([pd.to_datetime(entry, format="ISO8601") for entry in index], dtype=object)


def label(entry: Any) -> str:
    """A date or a row number, as messages show it."""
    return f"{entry:%Y-%m-%d}" if isinstance(entry, pd.Timestamp) else f"row {entry}"


def require_positive(values: pd.Series) -> None:
    if (values.to_numpy(dtype=float) <= 0).any():
        bad = values[values <= 0]
        count = "" if len(bad) == 1 else f" (the first of {len(bad):,} zero or negative values)"
        raise InputError(
            f"The price at {label(bad.index[0])} is {bad.iloc[0]:g}{count}, and a log return needs positive "
            "prices. Correct it, or set the kind: 'level' for yields and prices that can go negative, "
            "'return' or 'percent' for log returns, 'simple' or 'simple-percent' for simple ones."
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
