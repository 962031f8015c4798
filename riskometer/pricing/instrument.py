"""The interface between instruments and the rest of the engine.

An instrument names the risk factors that it depends on, and values itself on a market in which those have
moved. It knows nothing of dates, gaps or proxies, and a book knows nothing of how it is priced.

To add a kind of instrument, write a class that fits `Instrument` and build it in `Position.instrument`. One
that needs today's market, as an option needs its implied volatility, is built in `studies/book_contracts.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from riskometer.compiled.kernel import Floats

# The exchange rates that turn a currency into the book's, each with its power: −1 if it is quoted inversely.
Route = tuple[tuple[str, int], ...]


class RiskFactor(NamedTuple):
    """A series of closes that instruments depend on, known by its id.

    A price or an exchange rate moves by log returns. A level, such as a yield, moves by changes in
    hundredths, which are basis points for a yield in percent.
    """

    name: str
    is_level: bool = False
    is_tenor: bool = False  # of a curve, where a yield may stand still for weeks while the others move


class Currency(NamedTuple):
    """A currency as a book sees it. The default is the book's own, and a pegged one has no route."""

    code: str = ""
    route: Route = ()

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        return tuple(RiskFactor(rate) for rate, _ in self.route)


@dataclass(frozen=True, eq=False)
class MarketState:
    """The market in each of `count` scenarios, stated as moves from today.

    A scenario may be a past day, a past period or a user's shock. `move` returns a factor's move in each,
    with the shape (count,). It is a function so that a large book's moves need not all be in memory at once.

    `currency_shocks` has, by code, the log return of a currency against the book's. It takes the place of
    that currency's exchange rates, except in the scenarios where it is NaN. `volatility_shocks` has the
    log change in every implied volatility, with NaN where that follows its underlying's move.

    `days` is how many trading days pass, or 0 for shocks that come at once. `after` returns the same
    scenarios when only some of those days have passed. `noise`, if there is any, returns draws with a
    variance of 1 that depend on a name, for the moves of a price that no risk factor explains.
    """

    count: int
    move: Callable[[RiskFactor], Floats]
    currency_shocks: Mapping[str, Floats] = field(default_factory=dict)
    volatility_shocks: Floats | None = None
    days: int = 0
    after: "Callable[[int], MarketState] | None" = None
    noise: Callable[[str], Floats] | None = None
    memo: dict[object, Floats] = field(default_factory=dict, init=False)  # for what instruments share

    def last(self, count: int) -> "MarketState":
        """Return the last `count` of the scenarios of a history's single days."""
        noise = self.noise
        return MarketState(
            count,
            lambda factor: self.move(factor)[-count:],
            days=self.days,
            noise=(lambda name: noise(name)[-count:]) if noise else None,
        )

    def converted(self, log_returns: Floats, currency: Currency) -> Floats:
        """Return log returns that are measured in `currency` as log returns in the book's currency."""
        by_rates = log_returns
        for rate, power in currency.route:
            by_rates = by_rates + power * self.move(RiskFactor(rate))
        if currency.code not in self.currency_shocks:
            return by_rates
        shocks = self.currency_shocks[currency.code]
        return np.where(np.isnan(shocks), by_rates, log_returns + shocks)


class Instrument(Protocol):
    """Something that a book can hold. Each member describes an exposure of 1."""

    @property
    def factors(self) -> tuple[RiskFactor, ...]:
        """Return all that its profit depends on. The first gives the days on which it trades."""

    @property
    def underlying(self) -> RiskFactor | None:
        """Return the factor that is its own price or level, for which a proxy may be named."""

    @property
    def currency(self) -> Currency:
        """Return the currency to which its market value is exposed."""

    @property
    def gross_weight(self) -> float:
        """Return what it adds to the book's gross exposure."""

    @property
    def per_basis_point(self) -> bool:
        """Return whether an exposure is the gain on a rise of 0.01, and not an amount that is invested."""

    def profit(self, market: MarketState) -> Floats:
        """Return its value in each scenario less its value today, in the book's currency.

        The instrument takes the difference itself, because subtracting two values would lose the last digits
        of a small move, and because it alone knows which part of its value is converted.
        """
