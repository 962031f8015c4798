"""From one currency to another, through the exchange rates at hand."""

import re
from collections.abc import Iterable

from riskometer.books.positions import Route
from riskometer.errors import InputError

# Case matters in the first of each: GBp is pence, and GBP pounds.
_HUNDREDTHS = {
    "GBp": "GBP",
    "GBX": "GBP",
    "ZAc": "ZAR",
    "ZAC": "ZAR",
    "ILa": "ILS",
    "ILA": "ILS",
    "USX": "USD",
}
_PAIR = re.compile(r"([A-Z]{3})[-_/.]?([A-Z]{3})(?:=X?)?")
_MAIN = ("EUR", "GBP", "AUD", "NZD", "USD")  # the market quotes a pair with the earlier of these first
_LONGEST_ROUTE = 3


def main_unit(currency: str) -> tuple[str, float]:
    """The currency's code, and what one unit of the quote is worth in it."""
    code = currency.strip()
    code = {"p": "GBp", "pence": "GBp"}.get(code.lower(), code)
    main = _HUNDREDTHS.get(code) or _HUNDREDTHS.get(code.upper())
    return (main, 0.01) if main else (code.upper(), 1.0)


def quoted_in_hundredths(code: str) -> bool:
    """Whether that is the custom for shares in this currency."""
    return code in ("GBP", "ZAR", "ILS")


def pair_of(name: str) -> tuple[str, ...]:
    """The base and the quote of a name that reads as a pair, or else nothing."""
    pair = _PAIR.fullmatch(name.upper())
    return pair.groups() if pair else ()


class Rates:
    """The instruments that are named as pairs. `EURUSD` is the price of a euro in dollars."""

    def __init__(self, names: Iterable[str]) -> None:
        self._steps: dict[str, dict[str, tuple[str, int]]] = {}
        for name in sorted(names):
            if pair := pair_of(name):
                base, quote = pair
                self._steps.setdefault(base, {})[quote] = (name, 1)
                self._steps.setdefault(quote, {}).setdefault(base, (name, -1))

    def route(self, currency: str, into: str, needed_by: str) -> Route:
        """The shortest there is. Of two crosses it takes that through the dollar, and then the euro."""
        start, goal = main_unit(currency)[0], main_unit(into)[0]
        routes: dict[str, Route] = {start: ()}
        for _ in range(_LONGEST_ROUTE):
            for via in sorted(routes, key=lambda code: (code != "USD", code != "EUR", code)):
                for code, step in self._steps.get(via, {}).items():
                    routes.setdefault(code, (*routes[via], step))
        if goal in routes:
            return routes[goal]
        for code in (start, goal):
            if not re.fullmatch("[A-Z]{3}", code):
                raise InputError(
                    f"{needed_by} is in {currency} and the book in {into}, but {code!r} is no currency's "
                    "code. Use three letters, such as USD, or GBp for pence."
                )
        base, quote = sorted((start, goal), key=lambda code: (*_MAIN, code).index(code))
        raise InputError(
            f"{needed_by} is in {start} and the book in {goal}, but no exchange rate links them. Add the "
            f"prices of {base}{quote}: one {base} in {quote}."
        )
