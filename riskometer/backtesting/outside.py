"""Check a table of forecasts made elsewhere, and lay it out for `evaluate`."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from riskometer.backtesting.columns import (
    FIELD_NAMES,
    ChosenColumns,
    choose_columns,
    other_var_levels,
    quoted,
)
from riskometer.backtesting.result import Floats
from riskometer.errors import InputError
from riskometer.words import label, listed, plural

_UNIT_FACTOR = 20  # Percent against fractions is a factor of 100; a merely bad model is seldom out by 20.
_MAX_ES_OVER_VAR = 50  # A Pareto tail would need a shape of 0.98 for this ratio.
_FEWEST_FOR_UNITS = 10  # days; the median of fewer says little about the unit
_FEWEST_FOR_SIGNS = 20  # days; so many gains without a loss are a one in a million chance


class OutsideForecasts(NamedTuple):
    """The days to score, a sentence on how the columns were read, and warnings for the reader.

    `losses` by kind of profit and `var` by level are for Basel's tests, and keep the rows that have gaps.
    """

    days: pd.DataFrame
    reading: str
    warnings: list[str]
    losses: pd.DataFrame
    var: pd.DataFrame


def read_outside(
    table: pd.DataFrame,
    *,
    level: float,
    horizon: int = 1,
    name: str = "outside",
    column: str | None = None,
    unread: Mapping[str, str] | None = None,
) -> OutsideForecasts:
    """Return the table's forecasts with losses, VaR and ES positive, under the method name `name`.

    A row of `table` holds the outcome of the period that ends at its label, and the forecast made for it.
    Rows are a day apart, and the last may have no outcome yet. `column` decides among rival headers.
    `unread` maps the further columns of a file to the reason why each gave no numbers.
    """
    if not 0.5 < level < 1:
        raise InputError(f"The level is {level:g}. Give it between 0.5 and 1: 0.99 for a 99% VaR.")
    if not isinstance(horizon, Integral) or horizon < 1:
        raise InputError(f"The horizon is {horizon}. Give a whole number of days, 1 or more.")
    if not isinstance(table, pd.DataFrame) or not len(table):
        raise InputError("There are no forecasts. Give a table with columns loss, var and optionally es.")
    table = table.set_axis(_dates_or_rows(table.index)).sort_index()
    table.columns = pd.Index([_header_text(header) for header in table.columns])
    unread = unread or {}
    columns = choose_columns([*table.columns, *unread], level, int(horizon), column)
    for header in [*columns.used.values(), *columns.for_basel]:
        if header.text in unread:
            raise InputError(f"The column {header.text!r} cannot be read: {unread[header.text]}")

    values = {field: _numbers(table[header.text]) for field, header in columns.used.items()}
    negated = _negated_fields(columns, values)
    # Adding zero turns the −0 of a flat day's profit back into 0.
    values = {field: (-values[field] if field in negated else values[field]) + 0.0 for field in values}
    loss, var = values["loss"], values["var"]
    es = values.get("es", np.full(len(table), np.nan))
    all_losses, all_var = _basel_series(table, columns, loss, var, level)
    # Basel counts a missing figure as an exception, so a table with its kinds of profit may have gaps.
    has_gap = np.zeros(len(table), bool)
    if len(all_losses.columns) > 1:
        has_gap = (np.isnan(loss) | np.isnan(var)) & table.index.isin(all_losses.index)
    _check_gaps(table.index[~has_gap], loss[~has_gap], var[~has_gap], es[~has_gap])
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
    )[~has_gap]
    warnings = _warnings(columns, days, level, int(horizon))
    if has_gap.any():
        warnings.append(
            f"The profit or VaR is missing on {plural(int(has_gap.sum()), 'day')}, from "
            f"{label(table.index[has_gap][0])}. Basel counts each as an exception. Other tests leave it out."
        )
    return OutsideForecasts(days, _reading(columns, negated), warnings, all_losses, all_var)


def _basel_series(
    table: pd.DataFrame, columns: ChosenColumns, loss: Floats, var: Floats, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the losses by kind of profit and VaR by level, up to the last day that has an outcome."""
    losses = pd.DataFrame({columns.used["loss"].kind: loss}, table.index)
    var_by_level = pd.DataFrame({level: var}, table.index)
    for header in columns.for_basel:
        values = _numbers(table[header.text])
        if header.role == "var":
            var_by_level[header.level] = -values if _mostly_negative(values) else values
        else:
            losses[header.kind] = -values if header.role == "profit" else values
    last = losses.last_valid_index()
    return losses.loc[:last], var_by_level.loc[:last]


def _header_text(header: Any) -> str:
    """Return a header as text. One with several rows is joined by spaces."""
    return " ".join(map(str, header)) if isinstance(header, tuple) else str(header)


def _dates_or_rows(index: pd.Index) -> pd.Index:
    """Return the index as distinct row numbers, or as distinct dates without a time or a time zone."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif pd.api.types.is_float_dtype(index):
        index = index.astype(str)  # Otherwise pandas would read the numbers as times since 1970.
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


def _as_of(index: pd.Index, horizon: int) -> pd.Index:
    """Return for each row the label `horizon` rows earlier. Before the first row, weekdays stand in."""
    if not isinstance(index, pd.DatetimeIndex):
        return index.astype("int64") - horizon
    before = pd.bdate_range(end=index[0] - pd.Timedelta(days=1), periods=horizon, unit=index.unit)
    return before.append(index)[: len(index)]


def _numbers(column: pd.Series) -> Floats:
    """Return a column as floats, with NaN for an empty cell. Any other cell that is no number is refused."""
    # Going through text keeps dates and booleans from being read as numbers.
    numbers = pd.to_numeric(column if column.dtype.kind in "iuf" else column.astype(str), errors="coerce")
    bad = column[numbers.isna() & column.notna()]
    if len(bad):
        raise InputError(
            f"The {column.name} at {label(bad.index[0])} is '{bad.iloc[0]}', which is not a number. "
            "Correct it, or leave that row out."
        )
    return np.asarray(numbers.to_numpy(dtype=float, na_value=np.nan))


def _mostly_negative(values: Floats) -> bool:
    return bool(np.count_nonzero(values < 0) > np.count_nonzero(values > 0))


def _negated_fields(columns: ChosenColumns, values: dict[str, Floats]) -> set[str]:
    """Return the fields in which money lost is negative: a profit, and beside it a negative VaR or ES."""
    if columns.used["loss"].role != "profit":
        return set()
    return {field for field in values if field == "loss" or _mostly_negative(values[field])}


def _check_gaps(index: pd.Index, loss: Floats, var: Floats, es: Floats) -> None:
    """Refuse missing values, except the outcomes of the last rows and an ES that is missing throughout."""
    if not len(index):
        raise InputError("No row has both a profit and a VaR. Fill them in.")
    known = np.flatnonzero(~np.isnan(loss))
    outcomes = loss[: known[-1] + 1] if len(known) else loss
    gaps = {
        "loss": ~np.isfinite(outcomes),
        "var": ~np.isfinite(var),
        "es": np.isnan(es) & ~np.isnan(es).all(),
    }
    for field, gap in gaps.items():
        if gap.any():
            raise InputError(
                f"The {field} is missing or infinite at {label(index[gap.argmax()])} ({gap.sum():,} in all). "
                "Fill in those rows, or leave them out."
            )


def _check_signs(index: pd.Index, var: Floats, es: Floats) -> None:
    """Refuse a VaR or ES that is mostly negative, and an ES below its VaR."""
    for name, values in (("VaR", var), ("ES", es)):
        if _mostly_negative(values):
            raise InputError(
                f"{name} has the wrong sign: it is negative on {np.sum(values < 0):,} of {len(values):,} "
                "days. Beside a column of losses, VaR and ES are positive. If that column holds profits or "
                f"returns, head it P&L; if not, multiply {name} by −1."
            )
    below = es < var - 1e-9 * np.abs(var)
    if below.any():
        first = below.argmax()
        raise InputError(
            f"ES is below VaR at {label(index[first])} ({es[first]:g} against {var[first]:g}; "
            f"{below.sum():,} in all), yet it is the mean loss beyond VaR. Check that the columns are not "
            "swapped, and that they have the same level and unit."
        )


def _check_units(loss: Floats, var: Floats, es: Floats, level: float) -> None:
    """Refuse columns whose sizes differ too much for them to be in one unit."""
    active = (var > 0) & (np.abs(loss) > 0)
    if active.sum() < _FEWEST_FOR_UNITS:
        return
    usual_var = np.median(var[active])
    usual_move = np.median(np.abs(loss[active]))
    ratio = usual_var / usual_move / (ndtri(level) / ndtri(0.75))  # 1 for a correct VaR of normal losses
    # A book that seldom moves much has a VaR far above its usual move, yet some moves reach a fifth of it.
    too_high = ratio > _UNIT_FACTOR and np.quantile(np.abs(loss[active]) / var[active], level) < 0.2
    if too_high or ratio < 1 / _UNIT_FACTOR:
        raise InputError(
            f"Loss and VaR seem to be in different units: VaR is typically {usual_var:.3g} and a loss or "
            f"gain {usual_move:.3g}. Give both in percent, both as fractions or both in money."
        )
    has_es = active & np.isfinite(es)
    if has_es.any() and np.median(es[has_es] / var[has_es]) > _MAX_ES_OVER_VAR:
        raise InputError(
            f"ES and VaR seem to be in different units: ES is typically {np.median(es[has_es]):.3g} and VaR "
            f"{usual_var:.3g}. Give both in the unit of the losses."
        )


def _reading(columns: ChosenColumns, negated: set[str]) -> str:
    """Return the sentence that tells the user how each column was read."""
    parts = []
    for field, header in columns.used.items():
        if field == "loss":
            meaning = "profit (a loss is negative)" if field in negated else "loss (a profit is negative)"
        else:
            meaning = FIELD_NAMES[field] + (" (written as a negative amount)" if field in negated else "")
        parts.append(f"{header.text!r} as {meaning}")
    for_basel = f" Basel's tests also read {quoted(columns.for_basel)}." if columns.for_basel else ""
    return f"Read {listed(parts)}.{for_basel}"


def _warnings(columns: ChosenColumns, days: pd.DataFrame, level: float, horizon: int) -> list[str]:
    """Return warnings of unused columns, and of a level, a horizon or signs that may have been misread."""
    warnings = [f"Columns left unused: {quoted(columns.unused)}."] if columns.unused else []
    es = columns.used.get("es")
    if es and es.level is None and other_var_levels([*columns.unused, *columns.for_basel], level):
        warnings.append(
            f"The table has VaR at several levels, and {es.text!r} names none. It is tested at {level:g}."
        )
    other = next((header for header in columns.used.values() if not header.fits_horizon(horizon)), None)
    if other:
        warnings.append(
            f"The column {other.text!r} is for a horizon of {other.horizon}, but is tested at {horizon}. "
            f"Unless the rows are periods that do not overlap, set the horizon to {other.horizon}."
        )
    tested = days.dropna(subset="loss")[::horizon]
    if evidence := _evidence_of_reversed_signs(tested["loss"].to_numpy(), tested["var"].to_numpy(), level):
        outcome = columns.used["loss"]
        opposite, its_header = ("losses", "Loss") if outcome.role == "profit" else ("profits", "P&L")
        warnings.append(
            f"The signs of {outcome.text!r} may be reversed: read as {outcome.role}, {evidence}. If "
            f"{opposite} are positive in it, head it {its_header}."
        )
    return warnings


def _evidence_of_reversed_signs(loss: Floats, var: Floats, level: float) -> str:
    """Return a clause that says why the losses look like profits, or "" if they do not."""
    if np.count_nonzero(loss) >= _FEWEST_FOR_SIGNS and loss.max() <= 0:
        return "it never shows a loss"

    # Gains beyond VaR are no evidence alone, since a short position has them. Losses must be scarce too.
    large_loss, large_gain = loss > var, -loss > var
    losses, gains = int(large_loss.sum()), int(large_gain.sum())
    losses_are_scarce = bdtr(losses, len(loss), 1 - level) <= 0.1
    if losses_are_scarce and gains > losses and bdtr(losses, losses + gains, 0.5) <= 0.05:
        return (
            f"it has {losses:,} losses and {gains:,} gains beyond VaR, where "
            f"{len(loss) * (1 - level):,.1f} such losses are expected"
        )

    # A historical VaR rises after each loss beyond it, and ignores gains.
    rose = np.diff(var) > 0
    after_gains, after_losses = rose[large_gain[:-1]], rose[large_loss[:-1]]
    if min(len(after_gains), len(after_losses)) >= 3 and after_gains.mean() - after_losses.mean() >= 0.9:
        return (
            f"VaR rose after {after_gains.sum():,} of {len(after_gains):,} gains beyond it, but after "
            f"{after_losses.sum():,} of {len(after_losses):,} such losses"
        )
    return ""
