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
# ISO 4217 with its metals, the main currencies before the euro, and the coins that others trade against.
_KNOWN = frozenset(
    re.findall(
        r"\w+",
        """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD
        CAD CDF CHF CLF CLP CNH CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS
        GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW
        KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN
        NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE
        SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST
        XAF XCD XCG XDR XOF XPF YER ZAR ZMW ZWG XAU XAG XPT XPD ATS BEF DEM ESP FIM FRF GRD IEP ITL NLG PTE
        BTC ETH BNB DAI USDT USDC BUSD FDUSD PYUSD""",
    )
)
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
    """Return the base and the quote currency of a name that reads as a pair, or else an empty tuple.

    The quote must be a known currency, or "europe" would be a pair. The base may be any coin, as in SOLUSD.
    """
    pair = _PAIR.fullmatch(name.upper())
    return pair.groups() if pair and pair[2] in _KNOWN else ()


class ExchangeRates:
    """The series that are named as currency pairs. `EURUSD` is the price of a euro in dollars."""

    def __init__(self, names: Iterable[str]) -> None:
        self._steps: dict[str, dict[str, tuple[str, int]]] = {}  # by the currencies from and to
        for name in sorted(names):
            # Any code will do at the end of a route, since a position or the book states it as a currency.
            if pair := _PAIR.fullmatch(name.upper()):
                base, quote = pair.groups()
                self._steps.setdefault(base, {})[quote] = (name, 1)
                self._steps.setdefault(quote, {}).setdefault(base, (name, -1))

    def routes(self, currency: str) -> dict[str, Route]:
        """Return the shortest route to each currency in reach. A cross prefers the dollar, then the euro."""
        routes: dict[str, Route] = {main_unit(currency)[0]: ()}
        for _ in range(_LONGEST_ROUTE):
            for via in sorted(routes, key=lambda code: (code != "USD", code != "EUR", code)):
                if routes[via] and via not in _KNOWN:
                    continue  # EURGOV and USDGOV are no cross rate.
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
