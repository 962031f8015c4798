"""The sentences that say where a book's figures rest on estimates, or are otherwise in doubt."""

import math
from collections.abc import Mapping

import pandas as pd

from riskometer.books.book import Book
from riskometer.books.factors import WITHOUT_A_PRICE, FactorHistory
from riskometer.books.positions import MAIN_SHARE
from riskometer.forecasting.status import MEANINGS
from riskometer.pricing.bonds import Bond
from riskometer.words import listed

MOST_NAMED = 10  # in one message; any more are counted

# What each of a contract's flags means, to follow its name.
CONTRACT_FLAGS = {
    "no-mark": "it has no mark, so it is priced from the market's closes alone. Give its price",
    "bad-mark": "no volatility explains its mark, so one is taken from the market. Check its price and terms",
    "high-mark": (
        "its mark implies moves far larger than those of its underlying. Check its price and terms. If they "
        "are right, the market expects a jump, as on earnings, which the figures leave out"
    ),
    "on-volatility": (
        "it is priced on an index of volatility, but follows that index's future, which moves less. Name "
        "the future as its `underlying`"
    ),
    "near-expiry": (
        "it expires within four trading days. Tested on real prices, VaR was violated far too often in those "
        "days, so treat its risk as understated"
    ),
    "early-mark": "its mark is later than the last close, so the two may not fit. Add the missing closes",
    "no-maturity": "it has no maturity, so it has the one at which the curve gives its price. Give the date",
    "no-credit-risk": (
        "it has no series of credit spreads, so its credit risk is missing. Name one in the column `spread`, "
        "or write `none` there for a government's bond"
    ),
    "not-fixed": (
        "its name shows a floating or linked coupon, or a right to convert, but it is priced as a plain "
        "bond. Give it closes of its own, or hold it as a `level`"
    ),
    "no-tenor": "its curve has no yield near its maturity, so a distant one stands in. Add that tenor",
    "off-curve": (
        "its price is far from what its curve and its `spread` explain, so it has risk that they miss. Check "
        "its price and its coupon, which are for 100 of face value, or name a spread that is like its own"
    ),
    "no-basis-risk": (
        "it moves with the same closes as a future that it offsets, so the risk of the spread between them "
        "is missing. Give each month closes of its own"
    ),
    "expired": "it has expired or matured, and carries no risk. Remove it",
    "delivered": "it has expired, and whatever it delivered is missing from the book. Put that in its place",
}

_LAST_BOND_DAYS = 730  # before maturity, in which docs/reference/contracts.md shows that VaR can be too low
_SAME_FIGURE = 1.01  # two fits that are within 1% of each other agree


def proxy_flags(book: Book) -> tuple[str, ...]:
    """Return a sentence for each position that lacks closes of its own or has a flag, the largest first."""
    sentences = []
    for position, share in book.largest_first():
        status, factor = book.factors.status(position)
        size = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
        if position.flag:
            heading = f"{position.id}, {size} of the gross" if share else position.id
            sentences.append(f"{heading}: {CONTRACT_FLAGS[position.flag]}.")
        if status == "ok" or not share:
            continue
        subject = "it" if factor == position.series else f"its rate {factor}"
        if position.contract:
            subject = "its curve" if factor in book.factors.tenors else factor
        proxy = (
            f"Its proxy {position.proxy}" if position.proxy and factor == position.series else "An estimate"
        )
        cause = _cause(book.factors, factor, status)
        sentences.append(f"{position.id}, {size} of the gross: {subject} {cause}. {proxy} stands in.")
    short_bonds = sum(
        share
        for position, share in zip(book.positions, book.shares, strict=True)
        if isinstance(position.contract, Bond) and position.contract.schedule.days[-1] < _LAST_BOND_DAYS
    )
    if short_bonds > MAIN_SHARE:
        sentences.append(
            f"Bonds that mature within two years hold {short_bonds:.0%} of the gross. Their figures leave "
            "out the noise in quotes, about 0.02% of the price a day, which can exceed their VaR when rates "
            "are still."
        )
    return tuple(sentences)


def _cause(factors: FactorHistory, name: str, status: str) -> str:
    """Return the words that explain a factor's status, to follow its name."""
    if status == "no-prices":
        return "has no history of closes"
    if status == "short-history":
        return f"has closes only since {factors.paths[name].index[0]:%Y-%m-%d}"
    if status == "thin":
        return "has had no close on many days of the last year"
    if status == "frozen":
        return f"has not moved since {factors.last_close(name):%Y-%m-%d}"
    return f"has had no close since {factors.last_close(name):%Y-%m-%d}"


def stale_cause(book: Book, troubled: Mapping[str, str]) -> str:
    """Return why the book is stale, or "" if its main positions have fresh closes.

    `troubled` has the state of each series that the daily run found stale or failed.
    """
    states: dict[str, str] = {}
    stale_share = 0.0
    for position, share in zip(book.positions, book.shares, strict=True):
        status, factor = book.factors.status(position)
        causes = {}
        # Some sources of exchange rates are days behind by nature, so only the run can call a rate stale.
        if (factor == position.series or factor in book.factors.tenors) and status in WITHOUT_A_PRICE:
            causes[factor] = "frozen" if status == "frozen" else "stale"
        causes |= {name: troubled[name] for name in position.factor_names if name in troubled}
        if causes and share:
            states |= causes
            stale_share += share
    if stale_share < MAIN_SHARE:
        return ""
    clauses = [f"{name} is {state}" for name, state in states.items()]
    if len(clauses) > MOST_NAMED:
        clauses[MOST_NAMED:] = [f"so are {len(clauses) - MOST_NAMED:,} more"]
    return f"{stale_share:.0%} of the book's gross has no fresh close: {listed(clauses)}."


def standalone_warnings(book: Book, positions: pd.DataFrame, var: float, es: float) -> list[str]:
    """Return warnings of standalone fits that are flagged, or that sum to less than the book's figures.

    `positions` is the table from `decompose`.
    """
    warnings = []
    # A status of the closes has its own sentence, and may share its word with a status of a fit.
    of_closes = [book.factors.status(position)[0] for position in book.positions]
    of_fits = (positions["status"] != of_closes) & ~positions["status"].isin(list(CONTRACT_FLAGS))
    for status, flagged in positions[of_fits].groupby("status"):
        names = listed(flagged["share"].sort_values(ascending=False, kind="stable").index, MOST_NAMED)
        warnings.append(f"The standalone figures of {names} are flagged {status}. {MEANINGS[status]}")
    for name, whole in (("VaR", var), ("ES", es)):
        summed = positions[f"standalone_{name.lower()}"].sum()
        if math.inf > whole > _SAME_FIGURE * summed > 0:
            warnings.append(
                f"The book's {name} is {whole / summed - 1:.0%} above the sum of its positions' own. Each "
                "comes from a fit of its own, and fits differ most just after a very large move. The excess "
                "is spread over the positions, so treat it and their contributions as uncertain."
            )
    return warnings
