"""What a book holds, and the one function that revalues it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.pricing.instrument import Currency, Instrument, MarketState, RiskFactor, Route
from riskometer.pricing.linear import Cash, Future, Level, Share

CASH = "cash"
FUTURE = "future"
LEVEL = "level"
MOST_POSITIONS = 20_000  # ten years of that many take a few gigabytes
BATCH_SIZE = 256  # positions that are revalued or fitted at once, which bounds the memory

# A threshold on a share of the gross lies a margin away from its round value. Otherwise a book of round
# amounts could sit exactly on it, where rounding or the least trade would tip it over. The margins decide
# which days a book has, so a change to either would revise stored forecasts.
SHARE_MARGIN = 0.0013
SMALL_SHARE_MARGIN = 0.0001

MAIN_SHARE = 0.45 + SHARE_MARGIN  # of the gross; if this much lacks closes, the figure is mostly a guess

_LARGEST_LOG_RETURN = 50  # beyond any real move; keeps a bad close finite until `PnlSeries` names its date


class Position(NamedTuple):
    """An exposure to one instrument. The daily run stores these fields, in this order."""

    id: str
    exposure: float  # in the book's currency; a future's notional; a level's gain for each rise of 0.01
    kind: str  # CASH, LEVEL, or the kind of closes that a share has, such as "price" or "return"
    currency: str = ""  # only where it is not the book's
    route: Route = ()
    proxy: str = ""
    sub_book: str = ""
    quantity: float | None = None  # where it is known, it tells a trade from a change of price
    asset: str = ""  # FUTURE, or "" where `kind` says all
    underlying: str = ""  # the id of the closes that it moves with, only where that is not its own

    @property
    def series(self) -> str:
        """Return the id of the closes that it moves with."""
        return self.underlying or self.id

    @property
    def instrument(self) -> Instrument:
        """Return the instrument that prices the position."""
        if self.kind == LEVEL:
            return Level(RiskFactor(self.id, is_level=True))
        currency = Currency(self.currency, self.route)
        if self.kind == CASH:
            return Cash(currency)
        if self.asset == FUTURE:
            return Future(RiskFactor(self.series), currency)
        return Share(RiskFactor(self.series), currency)

    @property
    def factor_names(self) -> list[str]:
        return [factor.name for factor in self.instrument.factors]

    @property
    def series_names(self) -> list[str]:
        """Return the names of all the closes that it needs: those of its risk factors and of its proxy."""
        return [*self.factor_names, self.proxy] if self.proxy else self.factor_names

    @property
    def gross(self) -> float:
        """Return what it adds to the book's gross exposure."""
        return abs(self.exposure) * self.instrument.gross_weight

    @property
    def market_value(self) -> float:
        """Return what it adds to the book's net exposure, which for a future is its notional."""
        return 0.0 if self.instrument.per_basis_point else self.exposure

    @property
    def greatest_loss(self) -> float:
        """Return the most that it can lose, which is infinite for a short or a level."""
        return math.inf if self.exposure < 0 or self.instrument.per_basis_point else self.exposure


def revalue(positions: Sequence[Position], market: MarketState) -> Floats:
    """Return the profit in the book's currency, with the shape (positions, scenarios)."""
    profits = np.empty((len(positions), market.count))
    for row, position in enumerate(positions):
        profits[row] = position.exposure * position.instrument.profit(market)
    return profits


def profit_rows(positions: Sequence[Position], market: MarketState) -> Iterator[Floats]:
    """Yield the rows of `revalue` in order, with only a batch of them in memory at a time."""
    for first in range(0, len(positions), BATCH_SIZE):
        yield from revalue(positions[first : first + BATCH_SIZE], market)


def unit_returns(positions: Sequence[Position], market: MarketState) -> Floats:
    """Return `revalue` for exposures of 1, on the scale that volatility filters and regressions work on.

    That is the log return in the book's currency, or for a level its change in hundredths.
    """
    returns = revalue([position._replace(exposure=1.0) for position in positions], market)
    for row, position in zip(returns, positions, strict=True):
        if not position.instrument.per_basis_point:
            with np.errstate(divide="ignore"):
                row[:] = np.clip(np.log1p(row), -_LARGEST_LOG_RETURN, _LARGEST_LOG_RETURN)
    return returns


def netted(positions: Iterable[Position]) -> list[Position]:
    """Return one position for each id, sorted by id, so that the order of a file's rows changes nothing."""
    by_id: dict[str, Position] = {}
    for position in positions:
        earlier = by_id[position.id].exposure if position.id in by_id else 0.0
        by_id[position.id] = position._replace(
            exposure=position.exposure + earlier, sub_book="", quantity=None
        )
    return [by_id[name] for name in sorted(by_id)]


def total_gross(positions: Iterable[Position]) -> float:
    return sum(position.gross for position in positions)


def require_room(count: int) -> None:
    """Refuse a book that has more than `MOST_POSITIONS` positions."""
    if count > MOST_POSITIONS:
        raise InputError(
            f"The book has {count:,} positions, and the limit is {MOST_POSITIONS:,}. Add up the smallest "
            "under an index, or split the book."
        )
