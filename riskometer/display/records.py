"""Tables as CSV and JSON, at full precision."""

import json
import re
from collections.abc import Callable
from datetime import date, datetime
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

# A spreadsheet would run a text cell that starts like this.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def to_csv(frame: pd.DataFrame, header: bool = True) -> str:
    """Missing values are empty, and an infinite one is `inf`."""
    names = [[_csv_cell(str(name)) for name in frame.columns]] if header else []
    columns = [_converted(column, _csv_cell) for _, column in frame.items()]
    return "\n".join([*map(",".join, chain(names, zip(*columns, strict=True))), ""])


def to_json(frame: pd.DataFrame) -> str:
    """A list of flat objects, one a line. Missing and infinite values are null, as JSON has no others."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    lines = ",\n".join(map(encode, to_objects(frame)))
    return f"[\n{lines}\n]\n" if lines else "[]\n"


def to_objects(frame: pd.DataFrame) -> list[dict[str, Any]]:
    names = [str(name) for name in frame.columns]
    columns = [_converted(column, json_value) for _, column in frame.items()]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def json_value(value: Any) -> Any:
    value = _plain(value)
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _converted(column: pd.Series, convert: Callable[[Any], Any]) -> list[Any]:
    """Each distinct value is converted once, since most columns repeat themselves."""
    if column.dtype == object:  # where True and 1 would count as one value
        return [convert(value) for value in column]
    codes, distinct = pd.factorize(column)
    values: list[Any]
    if distinct.dtype.kind == "M":
        values = np.datetime_as_string(distinct.tz_localize(None).to_numpy(), "D").tolist()
    elif distinct.dtype.kind == "f" and convert is _csv_cell:
        values = list(map(repr, distinct.tolist()))
    else:
        values = list(map(convert, distinct.tolist()))
    converted: list[Any] = np.array([*values, convert(None)], dtype=object)[codes].tolist()
    return converted


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return value.item() if isinstance(value, np.generic) else value


def _csv_cell(value: Any) -> str:
    value = _plain(value)
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return str(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
