"""The marks that a book's positions file has had: those of its last run, and the outcomes that they give."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from riskometer.books.book import Book
from riskometer.books.pnl import PnlSeries
from riskometer.books.positions import CONTRACTS, Position, revalue
from riskometer.compiled.kernel import Floats
from riskometer.pricing.bonds import Bond, schedule
from riskometer.studies.book_rows import StatedPositions

Marks = dict[str, dict[date, float]]  # by a contract's id and by day
POSITION_JSON = TypeAdapter(Position)  # writes and reads a position together with its contract and its mark


def with_earlier_marks(stated: StatedPositions, holdings: Sequence[tuple[Any, str, Any]]) -> StatedPositions:
    """Return the rows together with the marks of the last of the book's holdings, as those are stored."""
    if not any(row.asset in CONTRACTS for row in stated.rows):
        return stated
    positions = [
        POSITION_JSON.validate_python(record) for _, _, records in holdings[-1:] for record in records
    ]
    return stated._replace(
        earlier_marks={position.id: position.mark for position in positions if position.mark}
    )


def marks_of(positions: Iterable[Position]) -> Marks:
    """Return the marks of these positions. Of two for one contract and day, the later counts."""
    marks: Marks = {}
    for position in positions:
        if position.mark:
            marks.setdefault(position.id, {})[position.mark.day] = position.mark.price
    return marks


class MarkedOutcomes:
    """The outcomes of `positions`, whose `book` it is.

    A contract that has marks for both ends of a period gains their difference, with any accrued interest and
    coupons. Otherwise its outcome is the model's, which at expiry is its payoff.
    """

    def __init__(self, book: Book, positions: Sequence[Position], marks: Marks) -> None:
        self._book = book
        self._marked = [position for position in positions if position.mark]
        self._marks = marks

    def realised(self, horizon: int) -> Floats:
        """Return each day's loss in money over the next `horizon` days, or NaN if it is not known yet."""
        outcomes = self._book.realised(horizon).copy()
        market = self._book.factors.market("marked", horizon)
        for position in self._marked:
            assert position.mark and position.quantity is not None
            by_day = self._by_index(position)
            periods = [(first, first + horizon) for first in by_day if first + horizon in by_day]
            if not periods:
                continue
            (by_model,) = revalue([position], market)
            rates = np.exp(market.converted(np.zeros(market.count), position.instrument.currency))
            for first, last in periods:
                before, after = _values(position, by_day[first], by_day[last])
                profit = position.quantity * position.mark.rate * (after * rates[last] - before)
                outcomes[first] += by_model[last] - profit
        return outcomes

    def with_last_outcome(self, pnl: PnlSeries, stop: pd.Timestamp) -> PnlSeries:
        """Return the losses with the outcome by marks on the day `stop`, which no earlier forecast sees.

        The tests of ES then judge the last forecast by the same loss as those of VaR do.
        """
        day = int(pnl.dates.searchsorted(stop))
        if not self._marked or not 0 < day < len(pnl.dates):
            return pnl
        losses = pnl.money_losses.copy()
        losses[day] = self.realised(1)[day - 1]
        return replace(pnl, money_losses=losses)

    def _by_index(self, position: Position) -> dict[int, tuple[date, float]]:
        """Return the day and the price of each of a contract's marks, by its index in the book's days."""
        marks = sorted(self._marks[position.id].items())
        days = np.array([day for day, _ in marks], "datetime64[D]").astype(np.int64)
        return dict(
            zip((self._book.factors.days.searchsorted(days, side="right") - 1).tolist(), marks, strict=True)
        )


def _values(position: Position, first: tuple[date, float], last: tuple[date, float]) -> tuple[float, float]:
    """Return a contract's price at two marks. A bond's has accrued interest, and the last coupons too."""
    bond = position.contract
    if not isinstance(bond, Bond):
        return first[1], last[1]
    before, after = (schedule(bond.coupon, bond.frequency, bond.maturity, day) for day, _ in (first, last))
    coupons = float(before.payments.sum() - after.payments.sum())
    return first[1] + before.accrued, last[1] + after.accrued + coupons
