"""Write DataFrames as CSV and JSON, at full precision."""

import json
import re
from collections.abc import Callable
from datetime import date, datetime
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet would run a text cell that starts like this as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def to_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Return the frame as CSV, without its index. A missing value is empty, and an infinite one is `inf`."""
    names = [[_csv_cell(str(name)) for name in frame.columns]] if header else []
    columns = [_converted(column, _csv_cell) for _, column in frame.items()]
    return "\n".join([*map(",".join, chain(names, zip(*columns, strict=True))), ""])


def to_json(frame: pd.DataFrame) -> str:
    """Return the frame as a JSON list of flat objects, one on each line."""
    names = [str(name) for name in frame.columns]
    columns = [_converted(column, json_value) for _, column in frame.items()]
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    lines = ",\n".join(encode(dict(zip(names, row, strict=True))) for row in zip(*columns, strict=True))
    return f"[\n{lines}\n]\n" if lines else "[]\n"


def json_value(value: Any) -> Any:
    """Return a value that strict JSON can hold. Missing and infinite values become None."""
    value = _plain(value)
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _converted(column: pd.Series, convert: Callable[[Any], Any]) -> list[Any]:
    """Return each value of the column converted. For speed, a repeated value is converted only once."""
    if column.dtype == object:  # Here `factorize` would take True and 1 for the same value.
        return [convert(value) for value in column]
    codes, distinct = pd.factorize(column)
    values: list[Any]
    if distinct.dtype.kind == "M":
        values = np.datetime_as_string(distinct.tz_localize(None).to_numpy(), "D").tolist()
    elif distinct.dtype.kind == "f" and convert is _csv_cell:
        values = list(map(repr, distinct.tolist()))
    else:
        values = list(map(convert, distinct.tolist()))
    # A missing value has the code −1, which picks the last entry.
    converted: list[Any] = np.array([*values, convert(None)], dtype=object)[codes].tolist()
    return converted


def _plain(value: Any) -> Any:
    """Return a pandas or NumPy value as a built-in one: None if it is missing, and ISO text for a date."""
    if pd.isna(value):
        return None
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return value.item() if isinstance(value, np.generic) else value


def _csv_cell(value: Any) -> str:
    """Return the text of a cell, quoted if it must be, and with an apostrophe before a would-be formula."""
    value = _plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return str(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
