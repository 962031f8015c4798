"""What a book holds."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError

MOST_POSITIONS = 20_000
CASH = "cash"  # the kind of a position that has no price, and moves only with its currency
LEVEL = "level"
BOND_PER_BASIS_POINT = 1000  # a level counts in the gross as a bond with a duration of ten years would

# By instrument and date: the running sum of log returns, or for a level of its changes in hundredths.
Paths = Mapping[str, pd.Series]
# The rates that turn a currency into the book's, each with its power: −1 for one quoted the other way.
Route = tuple[tuple[str, int], ...]


class Position(NamedTuple):
    instrument: str
    exposure: float  # in the book's currency; for a level, the money gained for each rise of 0.01
    kind: str
    currency: str = ""  # only where it is not the book's
    route: Route = ()
    proxy: str = ""
    sub_book: str = ""
    quantity: float | None = None  # where it is known, it tells a trade from a change of price

    @property
    def legs(self) -> Route:
        """The prices that its value is the product of. A level has no market value to convert."""
        own = () if self.kind == CASH else ((self.instrument, 1),)
        return own if self.kind == LEVEL else own + self.route

    @property
    def series(self) -> list[str]:
        return [name for name, _ in self.legs]

    @property
    def size(self) -> float:
        """What it adds to the gross. Cash in the book's own currency adds nothing."""
        return abs(self.exposure) * (BOND_PER_BASIS_POINT if self.kind == LEVEL else bool(self.series))


def require_room(count: int) -> None:
    if count > MOST_POSITIONS:
        raise InputError(
            f"The book has {count:,} positions, and the limit is {MOST_POSITIONS:,}. Add up the smallest "
            "under an index, or split the book."
        )


def netted(positions: Iterable[Position]) -> list[Position]:
    """One position for each instrument, in order of name, so that the order of the rows changes nothing."""
    whole: dict[str, Position] = {}
    for position in positions:
        before = whole.get(position.instrument)
        total = position.exposure + (before.exposure if before else 0.0)
        whole[position.instrument] = position._replace(exposure=total, sub_book="", quantity=None)
    return [whole[name] for name in sorted(whole)]


def shares_of(sizes: Floats) -> Floats:
    total = sizes.sum()
    return np.asarray(sizes / total) if total else np.zeros(len(sizes))
