"""A file's cells as text, before they are interpreted, and the limits on a file's size."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from riskometer.errors import InputError

# Every cell is held in memory as a string. These limits are far beyond any file of daily prices, and keep a
# wrong or damaged file from using up the machine's memory.
MAX_BYTES = 100_000_000
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 20_000_000

Row = list[str]
_Item = TypeVar("_Item")


class StoredNumber(str):
    """A cell that a workbook stores as a number. Its point is a decimal point, whatever other cells use."""


def as_cell(value: object) -> str:
    """Return a typed value as text: a number as a `StoredNumber`, and a date in ISO form."""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, int | float):
        return StoredNumber(repr(value).removesuffix(".0"))
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip()


@dataclass(frozen=True)
class Grid:
    """The rows of one text file or sheet, which may differ in length.

    `lines` has each row's line number, from 1. `separator` is " " for columns set apart by spaces, "" for
    a text of one column, and None for a workbook or a Parquet file. `ends_mid_line` says that no line end
    follows the last row, so the file may have been cut short.
    """

    rows: list[Row]
    lines: list[int]
    separator: str | None = None
    ends_mid_line: bool = False


def check_size(*, size: int = 0, unpacked: int = 0, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    """Refuse a file if any of these counts is past its limit. `size` and `unpacked` are in bytes."""
    remedy = "Save only the dates and the column you need."
    if unpacked > MAX_BYTES:
        raise InputError(f"unpacked, it holds too many bytes and the limit is {MAX_BYTES:,}. {remedy}")
    for count, limit, unit in (
        (size, MAX_BYTES, "bytes"),
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (cells, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"it holds {count:,} {unit} and the limit is {limit:,}. {remedy}")


def sample_evenly(items: Sequence[_Item], count: int = 40) -> Sequence[_Item]:
    """Return at most `count` items, evenly spaced from the first to the last.

    A file's layout is inferred from such samples, so that a long file costs no more than a short one.
    """
    if len(items) <= count:
        return items
    return [items[step * (len(items) - 1) // (count - 1)] for step in range(count)]


def cell(row: Sequence[str], position: int) -> str:
    """Return the trimmed cell at a position from 0, or "" if the row is too short."""
    return row[position].strip() if position < len(row) else ""


def is_blank(row: Sequence[str]) -> bool:
    return not "".join(row).strip()
