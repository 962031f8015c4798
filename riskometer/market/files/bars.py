"""Recognise the close among columns of open, high, low and close by how the numbers behave."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from riskometer.market.files.layout import Column, Table
from riskometer.market.files.numerals import lenient_values
from riskometer.market.files.words import Role

_NEARLY_ALWAYS = 0.95


def find_bars(table: Table, columns: Sequence[Column]) -> list[Column]:
    """Open, high, low and close, if four adjacent columns of a table that runs oldest first are those."""
    numbers = [_numbers(table, column) for column in columns]
    for first in range(len(columns) - 3):
        bars = np.array(numbers[first : first + 4], dtype=np.float64).T
        if positions := _positions(bars[~np.isnan(bars).any(axis=1)]):
            return [columns[first + position] for position in positions]
    return []


def outside_bars(table: Table, column: Column, others: Sequence[Column]) -> bool:
    """Whether there is a high and a low, and the column mostly lies beyond them."""
    by_role = {other.role: other for other in others}
    if Role.HIGH not in by_role or Role.LOW not in by_role:
        return False
    values, high, low = (_numbers(table, one) for one in (column, by_role[Role.HIGH], by_role[Role.LOW]))
    return bool(np.sum((values > high) | (values < low)) > np.sum((low <= values) & (values <= high)))


def _numbers(table: Table, column: Column) -> NDArray[np.float64]:
    return np.array(lenient_values(table.cells(column), None, table.grid.separator))


def _positions(bars: NDArray[np.float64]) -> tuple[int, int, int, int] | None:
    if len(bars) < 3:
        return None
    tops = (bars == bars.max(axis=1, keepdims=True)).mean(axis=0)
    bottoms = (bars == bars.min(axis=1, keepdims=True)).mean(axis=0)
    high, low = int(tops.argmax()), int(bottoms.argmax())
    if high == low or min(tops[high], bottoms[low]) < _NEARLY_ALWAYS:
        return None
    one, other = (position for position in range(4) if position not in (high, low))
    # A day opens near the last close, whereas its close is two days' moves from the last open.
    for opening, close in ((one, other), (other, one)):
        overnight = np.abs(bars[1:, opening] - bars[:-1, close]).mean()
        two_days = np.abs(bars[1:, close] - bars[:-1, opening]).mean()
        # Four unrelated series can keep their ranks too, but they do not cross or meet overnight.
        crosses = (bars[:, opening] > bars[:, close]).any() and (bars[:, opening] < bars[:, close]).any()
        customary = (opening, high, low, close) == (0, 1, 2, 3)
        if two_days > 1.5 * overnight and (customary or (crosses and len(bars) >= 20)):
            return opening, high, low, close
    return None
