"""The cells of a file before they mean anything, and the limits on how many there may be."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from riskometer.errors import InputError

MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000

_Item = TypeVar("_Item")


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text around it uses."""


def as_cell(value: object) -> str:
    """A typed value as a cell."""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


@dataclass(frozen=True)
class Grid:
    """Rows of cells, each with its line number. A workbook has no separator."""

    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None
    ends_mid_line: bool = False


def check_size(*, size: int = 0, unpacked: int = 0, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a file that is past a limit."""
    if unpacked > MAX_BYTES:
        raise InputError(
            f"unpacked, it holds too many bytes and the limit is {MAX_BYTES:,}. "
            "Save only the dates and the column you need."
        )
    for count, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"it holds {count:,} {unit} and the limit is {limit:,}. "
                "Save only the dates and the column you need."
            )


def spread(items: Sequence[_Item], count: int = 40) -> Sequence[_Item]:
    """At most `count` items, evenly spaced from first to last."""
    if len(items) <= count:
        return items
    return [items[step * (len(items) - 1) // (count - 1)] for step in range(count)]


def cell(row: Sequence[str], column: int) -> str:
    """A row's cell, blank if the row is too short."""
    return row[column].strip() if column < len(row) else ""
