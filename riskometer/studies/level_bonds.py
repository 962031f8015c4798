"""The market value of bonds that are held as a `level` with a `duration`.

Such a position is stored as its gain on a basis point, and VaR sees only its yield. Its value is known from
its rows alone, and is put back here for the exposures that are shown and for the scenarios.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import CASH, FUTURE, LEVEL, Position
from riskometer.market.files.positions.model import Holding
from riskometer.words import listed

# Cash that was entered to carry a bond's exchange risk may lag the bond's value by this much.
_CASH_TOLERANCE = 0.1


class LevelBonds(NamedTuple):
    values: list[Position]  # each bond's market value, as cash in its currency and its sub-book
    uncovered: list[Position]  # those of them whose exchange risk no position carries
    notes: list[str]

    @property
    def left_out(self) -> str:
        """Return the sentences that must stand beside a VaR which lacks their exchange risk, or else ""."""
        if not self.uncovered:
            return ""
        names = listed(dict.fromkeys(bond.id for bond in self.uncovered), MOST_NAMED)
        return (
            f"VaR and ES leave out the exchange risk of {names}, held as a level, though the scenarios have "
            "it. Give a coupon and a maturity to hold it as a bond."
        )


def level_bonds(positions: Sequence[Position], rows: Sequence[tuple[Holding, Position]]) -> LevelBonds:
    """Return the bonds among the positions, whose `rows` state a duration.

    The manual lets foreign cash stand for such a bond's exchange risk. A currency in which the book has as
    much cash as bonds is taken that way, with a note, so that a scenario does not count the risk twice.
    """
    values = _values(positions, rows)
    uncovered, notes = [], []
    for code in sorted({bond.currency for bond in values if bond.route}):
        bonds = [bond for bond in values if bond.currency == code]
        value = sum(bond.exposure for bond in bonds)
        cash = sum(held.exposure for held in positions if (held.kind, held.currency) == (CASH, code))
        if value and cash / value >= 1 - _CASH_TOLERANCE:
            names = listed(dict.fromkeys(bond.id for bond in bonds), MOST_NAMED)
            notes.append(
                f"The cash in {code} is taken to stand for the exchange risk of {names}, held as a level. If "
                "so, state `nav`, which would count both. If the cash is real, give a coupon and a maturity."
            )
        else:
            uncovered += bonds
    return LevelBonds(values, uncovered, notes)


def _values(positions: Sequence[Position], rows: Sequence[tuple[Holding, Position]]) -> list[Position]:
    """Return the value of each id and sub-book. A trade, which is in no row, has the last row's duration."""
    durations = {held.id: row.duration for row, held in rows if held.kind == LEVEL and row.duration}
    for row, held in rows:
        if held.exposure and (row.asset == FUTURE or not row.duration):
            durations.pop(held.id, None)
    values: dict[Position, float] = defaultdict(float)

    def add(held: Position, duration: float, sign: int = 1) -> None:
        cash = Position(held.id, 0.0, CASH, held.currency, held.route, sub_book=held.sub_book)
        values[cash] -= sign * 1e4 * held.exposure / duration

    for held in positions:
        if held.id in durations:
            add(held, durations[held.id])
    for row, held in rows:
        if held.id in durations and row.duration and row.duration != durations[held.id]:
            add(held, durations[held.id], sign=-1)
            add(held, row.duration)
    return [cash._replace(exposure=value) for cash, value in values.items() if value]
