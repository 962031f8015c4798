"""Forecasts made elsewhere, checked and laid out for `evaluate`."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from riskometer.backtesting import columns
from riskometer.backtesting.result import Floats, label
from riskometer.errors import InputError

# Percent against fractions is a factor of 100; a merely bad model is seldom out by 20.
_UNIT_FACTOR = 20
_FEWEST_TO_COMPARE = 10


class Outside(NamedTuple):
    """The days to score, how the columns were read, and what the reader should be warned of."""

    days: pd.DataFrame
    reading: str
    cautions: list[str]


def read_outside(
    table: pd.DataFrame,
    *,
    level: float,
    horizon: int = 1,
    name: str = "outside",
    column: str | None = None,
    unread: Mapping[str, str] | None = None,
) -> Outside:
    """A row of `table` holds the outcome of the period that ends at its label, and the forecast made for it.

    Rows are a day apart. The last rows may have no outcome yet. `column` chooses among rival headers.
    `unread` has the further columns of a file, each with the reason why it gave no numbers.
    """
    if not 0.5 < level < 1:
        raise InputError(f"The level is {level:g}. Give it between 0.5 and 1: 0.99 for a 99% VaR.")
    if not isinstance(horizon, Integral) or horizon < 1:
        raise InputError(f"The horizon is {horizon}. Give a whole number of days, 1 or more.")
    if not isinstance(table, pd.DataFrame) or not len(table):
        raise InputError("There are no forecasts. Give a table with columns loss, var and optionally es.")
    table = table.set_axis(_labels(table.index)).sort_index()
    table.columns = pd.Index([_header(parts) for parts in table.columns])
    unread = unread or {}
    chosen = columns.choose_columns([*table.columns, *unread], level, int(horizon), column)
    for header in chosen.used.values():
        if header.text in unread:
            raise InputError(f"The column {header.text!r} cannot be read: {unread[header.text]}")
    values = {role: _numbers(table[header.text]) for role, header in chosen.used.items()}
    signs = columns.signs(chosen, values)
    # Adding zero turns the −0 of a flat day's profit back into 0.
    values = {"es": np.full(len(table), np.nan)} | {role: signs[role] * values[role] + 0.0 for role in values}
    loss, var, es = values["loss"], values["var"], values["es"]
    _require_values(table.index, loss, var, es)
    _check_signs(table.index, var, es)
    _check_units(loss, var, es, level)
    days = pd.DataFrame(
        {
            "as_of": _as_of(table.index, int(horizon)),
            "date": table.index,
            "method": name,
            "horizon": horizon,
            "level": level,
            "var": var,
            "es": es,
            "loss": loss,
            "status": "ok",
        }
    )
    return Outside(days, columns.reading(chosen, signs), columns.cautions(chosen, days, level, int(horizon)))


def _header(parts: Any) -> str:
    return " ".join(map(str, parts)) if isinstance(parts, tuple) else str(parts)


def _labels(index: pd.Index) -> pd.Index:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif pd.api.types.is_float_dtype(index):
        index = index.astype(str)  # Or pandas would read the numbers as times since 1970.
    if not pd.api.types.is_integer_dtype(index):
        try:
            index = pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601")).tz_localize(None).normalize()
        except (TypeError, ValueError):
            raise InputError(
                "The index holds neither dates nor row numbers. Convert it with pandas.to_datetime."
            ) from None
    if index.hasnans:
        raise InputError("A row has no date. Give it one, or leave it out.")
    if index.has_duplicates:
        raise InputError(f"{label(index[index.duplicated()][0])} appears twice. Keep one row for each day.")
    return index


def _numbers(given: pd.Series) -> Floats:
    # As text, dates and booleans are refused rather than read as numbers.
    numbers = pd.to_numeric(given if given.dtype.kind in "iuf" else given.astype(str), errors="coerce")
    bad = given[numbers.isna() & given.notna()]
    if len(bad):
        raise InputError(
            f"The {given.name} at {label(bad.index[0])} is '{bad.iloc[0]}', which is not a number. "
            "Correct it, or leave that row out."
        )
    return np.asarray(numbers.to_numpy(dtype=float, na_value=np.nan))


def _require_values(index: pd.Index, loss: Floats, var: Floats, es: Floats) -> None:
    known = np.flatnonzero(~np.isnan(loss))
    outcomes = loss[: known[-1] + 1] if len(known) else loss
    gaps = {
        "loss": ~np.isfinite(outcomes),
        "var": ~np.isfinite(var),
        "es": np.isnan(es) & ~np.isnan(es).all(),
    }
    for name, gap in gaps.items():
        if gap.any():
            raise InputError(
                f"The {name} is missing or infinite at {label(index[gap.argmax()])} ({gap.sum():,} in all). "
                "Fill in those rows, or leave them out."
            )


def _check_signs(index: pd.Index, var: Floats, es: Floats) -> None:
    for name, values in (("VaR", var), ("ES", es)):
        negative = np.count_nonzero(values < 0)
        if negative > np.count_nonzero(values > 0):
            raise InputError(
                f"{name} has the wrong sign: it is negative on {negative:,} of {len(values):,} days. "
                "Beside a column of losses, VaR and ES are positive. If that column holds profits or "
                f"returns, head it P&L; if not, multiply {name} by −1."
            )
    below = es < var - 1e-9 * np.abs(var)
    if below.any():
        at = below.argmax()
        raise InputError(
            f"ES is below VaR at {label(index[at])} ({es[at]:g} against {var[at]:g}; "
            f"{below.sum():,} in all), yet it is the mean loss beyond VaR. Check that the columns are not "
            "swapped, and that they have the same level and unit."
        )


def _check_units(loss: Floats, var: Floats, es: Floats, level: float) -> None:
    live = (var > 0) & (np.abs(loss) > 0)
    if live.sum() < _FEWEST_TO_COMPARE:
        return
    usual_var, usual_loss = np.median(var[live]), np.median(np.abs(loss[live]))
    # What the ratio would be for normal losses.
    ratio = usual_var / usual_loss / (ndtri(level) / ndtri(0.75))
    # A book that seldom moves much has a VaR far above its usual loss, yet some losses reach it.
    too_high = ratio > _UNIT_FACTOR and np.quantile(np.abs(loss[live]) / var[live], level) < 0.2
    if too_high or ratio < 1 / _UNIT_FACTOR:
        raise InputError(
            f"Loss and VaR seem to be in different units: VaR is typically {usual_var:.3g} and a loss or "
            f"gain {usual_loss:.3g}. Give both in percent, both as fractions or both in money."
        )
    finite = live & np.isfinite(es)
    if finite.any() and np.median(es[finite] / var[finite]) > 50:
        raise InputError(
            f"ES and VaR seem to be in different units: ES is typically {np.median(es[finite]):.3g} and VaR "
            f"{usual_var:.3g}. Give both in the unit of the losses."
        )


def _as_of(index: pd.Index, horizon: int) -> pd.Index:
    """The label `horizon` rows earlier. Before the first row, weekdays stand in."""
    if not isinstance(index, pd.DatetimeIndex):
        return index.astype("int64") - horizon
    before = pd.bdate_range(end=index[0] - pd.Timedelta(days=1), periods=horizon, unit=index.unit)
    return before.append(index)[: len(index)]
