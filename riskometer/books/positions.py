"""What a book holds, and the one function that revalues it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.pricing.bonds import Bond
from riskometer.pricing.forwards import Forward
from riskometer.pricing.instrument import Currency, Instrument, MarketState, RiskFactor, Route
from riskometer.pricing.linear import Cash, Future, Level, Share
from riskometer.pricing.options import Option

CASH = "cash"
FUTURE = "future"
LEVEL = "level"
OPTION = "option"
BOND = "bond"
FORWARD = "forward"
MOST_POSITIONS = 20_000  # ten years of that many take a few gigabytes
BATCH_SIZE = 256  # positions that are revalued or fitted at once, which bounds the memory

# A threshold on a share of the gross lies a margin away from its round value. Otherwise a book of round
# amounts could sit exactly on it, where rounding or the least trade would tip it over. The margins decide
# which days a book has, so a change to either would revise stored forecasts.
SHARE_MARGIN = 0.0013
SMALL_SHARE_MARGIN = 0.0001

MAIN_SHARE = 0.45 + SHARE_MARGIN  # of the gross; if this much lacks closes, the figure is mostly a guess

_LARGEST_LOG_RETURN = 50  # beyond any real move; keeps a bad close finite until `PnlSeries` names its date


# The instruments that have terms of their own, and are fitted to today's market when a position is made.
# The daily run stores their fields by name, so none may be renamed, and a new one needs a default.
Contract = Option | Bond | Forward
CONTRACTS = (OPTION, BOND, FORWARD)


class Mark(NamedTuple):
    """A file's price for a contract, and the day of the close that it belongs to."""

    price: float
    day: date
    rate: float  # what a rise of 1 in the price adds to a quantity of 1, in the book's currency


class Position(NamedTuple):
    """An exposure to one instrument. The daily run stores these fields, in this order."""

    id: str
    exposure: float  # in the book's currency; a future's notional; a level's gain for each rise of 0.01
    kind: str  # CASH, LEVEL, one of CONTRACTS, or the kind of closes that a share has, such as "price"
    currency: str = ""  # only where it is not the book's
    route: Route = ()
    proxy: str = ""
    sub_book: str = ""
    quantity: float | None = None  # where it is known, it tells a trade from a change of price
    asset: str = ""  # FUTURE, or "" where `kind` says all
    underlying: str = ""  # the id of the closes that it moves with, only where that is not its own
    contract: Contract | None = None  # its class says what an exposure of 1 is
    flag: str = ""  # a contract's status if it rests on an assumption, from `flags.CONTRACT_FLAGS`
    mark: Mark | None = None

    @property
    def series(self) -> str:
        """Return the id of the closes that it moves with."""
        return self.underlying or self.id

    @property
    def is_expired(self) -> bool:
        return self.flag in ("expired", "delivered")

    @property
    def instrument(self) -> Instrument:
        """Return the instrument that prices the position."""
        if self.contract:
            return self.contract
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
        if self.contract:
            return self.exposure * self.contract.value
        return 0.0 if self.instrument.per_basis_point else self.exposure

    @property
    def currency_exposures(self) -> list[tuple[Currency, float]]:
        """Return the value that it holds in each currency, of which a forward has two."""
        if isinstance(forward := self.contract, Forward):
            return [
                (forward.currency, self.exposure),
                (forward.counter_currency, -self.exposure * forward.cost),
            ]
        if self.instrument.currency.code != self.currency:  # A future's notional is not paid, nor exposed.
            return [(Currency(self.currency, self.route), 0.0)]
        return [(self.instrument.currency, self.market_value)]

    @property
    def greatest_loss(self) -> float:
        """Return the most that it can lose, which is taken as infinite for a short, a level or a forward."""
        if self.exposure < 0 or self.instrument.per_basis_point or self.kind == FORWARD:
            return math.inf
        return self.market_value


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


def without_options(positions: Iterable[Position]) -> list[Position]:
    """Return the linear part of a book, in which bonds count too."""
    return [position for position in positions if position.kind != OPTION]


def volatility_indices(positions: Iterable[Position]) -> list[str]:
    """Return the ids of the indices of implied volatility that move any of the options."""
    contracts = (position.contract for position in positions)
    return sorted({option.index.name for option in contracts if isinstance(option, Option) and option.index})


def total_gross(positions: Iterable[Position]) -> float:
    return sum(position.gross for position in positions)


def require_room(count: int) -> None:
    """Refuse a book that has more than `MOST_POSITIONS` positions."""
    if count > MOST_POSITIONS:
        raise InputError(
            f"The book has {count:,} positions, and the limit is {MOST_POSITIONS:,}. Add up the smallest "
            "under an index, or split the book."
        )
