"""Turn the rows of options, bonds and currency forwards into positions that are fitted to today's market.

`book_options.py`, `book_bonds.py` and `book_forwards.py` build them, from the marks and curves in
`book_marks.py`.
"""

from collections.abc import Callable

from riskometer.books.positions import BOND, CONTRACTS, FORWARD, LEVEL, OPTION, Position
from riskometer.errors import InputError
from riskometer.market.files.positions.model import Holding
from riskometer.studies.book_bonds import bond_position
from riskometer.studies.book_forwards import forward_position
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_marks import ContractContext
from riskometer.studies.book_options import OptionRows
from riskometer.studies.book_rows import StatedPositions, is_quotable_bond


def is_contract(row: Holding, market: MarketData) -> bool:
    """Return whether a row is an option, a forward, or a bond that has no series of its own to move with.

    That series is the level of its yield, or its price.
    """
    name = market.series_of(row) if row.asset == BOND else None
    if name and market.series[name].kind == LEVEL:
        return False
    return row.asset in CONTRACTS and not (is_quotable_bond(row) and market.find(row.instrument))


def traded(position: Position, amount: float) -> Position:
    """Return more of a position's contract: this market value, or for a forward this exposure."""
    value = position.contract.value if position.contract and position.kind != FORWARD else 1.0
    if not (position.contract and value > 0):
        raise InputError(
            f"{position.id} has expired or is worth nothing, so no amount buys it. Leave out that trade."
        )
    return position._replace(exposure=amount / value, quantity=None)


class ContractRows:
    """Makes the position for each of a book's rows that is a contract, and adds its assumptions to `notes`.

    `quote_currency` returns the currency of the closes with some id, given a row that moves with them.
    """

    def __init__(
        self,
        market: MarketData,
        stated: StatedPositions,
        currency: str,
        notes: list[str],
        quote_currency: Callable[[Holding, str], str],
    ) -> None:
        self._context = ContractContext(market, stated, currency, notes)
        self._options = OptionRows(self._context, quote_currency)

    def position(self, row: Holding) -> Position:
        """Return the position that the row of an option, a bond or a forward states."""
        if row.asset == OPTION:
            return self._options.position(row)
        if row.asset == BOND:
            return bond_position(self._context, row)
        return forward_position(self._context, row)

    def id_of(self, row: Holding) -> str:
        """Return the id that the row's position has."""
        return self._context.id_of(row)
