"""Currency codes, and the route from one currency to another through the exchange rates at hand."""

import re
from collections.abc import Iterable

from riskometer.errors import InputError
from riskometer.pricing.instrument import Route

# The codes for hundredths of a currency. Case matters: GBp is pence, and GBP is pounds.
_HUNDREDTHS = {
    "GBp": "GBP",
    "GBX": "GBP",
    "ZAc": "ZAR",
    "ZAC": "ZAR",
    "ILa": "ILS",
    "ILA": "ILS",
    "USX": "USD",
}
_CODE = "USDT|USDC|BUSD|FDUSD|PYUSD|[A-Z]{3}"  # Longer codes are listed, or any ticker would read as a pair.
_PAIR = re.compile(rf"({_CODE})[-_/.]?({_CODE})(?:=X?)?")
_QUOTING_ORDER = ("EUR", "GBP", "AUD", "NZD", "USD")  # the market names a pair with the earlier one first
_LONGEST_ROUTE = 3  # rates; enough to go through both the dollar and the euro


def main_unit(currency: str) -> tuple[str, float]:
    """Return the currency's code and the worth of one quoted unit in it, such as ("GBP", 0.01) for pence."""
    code = currency.strip()
    if code.lower() in ("p", "pence"):
        code = "GBp"
    main = _HUNDREDTHS.get(code) or _HUNDREDTHS.get(code.upper())
    return (main, 0.01) if main else (code.upper(), 1.0)


def is_code(currency: str) -> bool:
    """Return whether the text can name a currency in a pair."""
    return bool(re.fullmatch(_CODE, main_unit(currency)[0]))


def market_pair(first: str, second: str) -> tuple[str, str]:
    """Return two codes as base and quote, in the order in which the market names their pair."""
    base, quote = sorted(
        (first, second), key=lambda code: (len(code) == 3, (*_QUOTING_ORDER, code).index(code))
    )
    return base, quote


def quoted_in_hundredths(code: str) -> bool:
    """Return whether shares in this currency are usually quoted in hundredths of it."""
    return code in ("GBP", "ZAR", "ILS")


def pair_of(name: str) -> tuple[str, ...]:
    """Return the base and the quote currency of a name that reads as a pair, or else an empty tuple."""
    pair = _PAIR.fullmatch(name.upper())
    return pair.groups() if pair else ()


class ExchangeRates:
    """The series that are named as currency pairs. `EURUSD` is the price of a euro in dollars."""

    def __init__(self, names: Iterable[str]) -> None:
        self._steps: dict[str, dict[str, tuple[str, int]]] = {}  # by the currencies from and to
        for name in sorted(names):
            if pair := pair_of(name):
                base, quote = pair
                self._steps.setdefault(base, {})[quote] = (name, 1)
                self._steps.setdefault(quote, {}).setdefault(base, (name, -1))

    def routes(self, currency: str) -> dict[str, Route]:
        """Return the shortest route to each currency in reach. A cross prefers the dollar, then the euro."""
        routes: dict[str, Route] = {main_unit(currency)[0]: ()}
        for _ in range(_LONGEST_ROUTE):
            for via in sorted(routes, key=lambda code: (code != "USD", code != "EUR", code)):
                for code, step in self._steps.get(via, {}).items():
                    routes.setdefault(code, (*routes[via], step))
        return routes

    def route(self, currency: str, into: str, needed_by: str) -> Route:
        """Return the shortest route, or raise an error that names `needed_by` and the pair to add."""
        start, goal = main_unit(currency)[0], main_unit(into)[0]
        routes = self.routes(start)
        if goal in routes:
            return routes[goal]
        for code in (start, goal):
            if not is_code(code):
                raise InputError(
                    f"{needed_by} is in {currency} and the book in {into}, but {code!r} is no currency's "
                    "code. Use three letters, such as USD, or GBp for pence."
                )
        base, quote = market_pair(start, goal)
        raise InputError(
            f"{needed_by} is in {start} and the book in {goal}, but no exchange rate links them. Add the "
            f"prices of {base}{quote}: one {base} in {quote}."
        )
