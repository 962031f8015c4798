"""Aim a user's shock at the prices of a sub-book or of an asset."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from riskometer.books.flags import MOST_NAMED
from riskometer.books.positions import BOND, CASH, CONTRACTS, LEVEL, Position
from riskometer.books.stress import EVERY_PRICE
from riskometer.errors import InputError
from riskometer.studies.book_inputs import MarketData
from riskometer.words import listed


class AimedShock(NamedTuple):
    """A shock by risk factor. A bond's price is none, so the loss on those that it names stands apart."""

    changes: dict[str, float]
    bond_loss: float
    notes: list[str]


def aim_shock(
    market: MarketData, positions: Sequence[Position], scenario: str, changes: Mapping[str, float]
) -> AimedShock:
    """Return a shock with each sub-book or asset replaced by its prices, which move by so many percent.

    A name is an instrument's if there is one, so a sub-book can also be written "Equities:*". Of several that
    reach one price, the instrument's counts first, then the sub-book's, and then the asset's.
    """
    sub_books = {position.sub_book.casefold() for position in positions if position.sub_book}
    groups = sub_books | set(map(_asset, positions)) - {CASH}
    by_group, by_name = {}, {}
    for name, change in changes.items():
        group = name.removesuffix(f":{EVERY_PRICE}")
        if group.casefold() not in groups or (group == name and market.find(name)):
            by_name[name] = change
        elif -100 < change < 1e6:
            by_group[group.casefold()] = change
        else:
            raise InputError(
                f"The scenario {scenario!r} moves {name} by {change:g}%. Give a percentage above −100."
            )

    prices: dict[str, float] = {}
    bond_loss, unmoved = 0.0, []
    by_currency = {name.upper(): change for name, change in by_name.items()}
    # Those that their sub-book's shock reaches come last, so that it overrules an asset's.
    for position in sorted(positions, key=lambda position: position.sub_book.casefold() in by_group):
        percent = by_group.get(position.sub_book.casefold(), by_group.get(_asset(position)))
        if percent is None or position.kind == CASH:
            continue
        factor = position.instrument.underlying
        if position.kind == BOND:
            converted = position.market_value * (1 + by_currency.get(position.currency, 0.0) / 100)
            bond_loss -= converted * percent / 100
        elif factor and not factor.is_level:
            prices[factor.name] = percent
        else:
            unmoved.append(position.id)
    notes = []
    if unmoved:
        notes.append(
            f"The scenario {scenario!r} leaves {listed(unmoved, MOST_NAMED)} alone, which a yield or a rate "
            "moves and not a price. Name that instead."
        )
    return AimedShock(prices | by_name, bond_loss, notes)


def _asset(position: Position) -> str:
    """Return the position's asset, as a positions file names it."""
    return position.asset or (position.kind if position.kind in (CASH, LEVEL, *CONTRACTS) else "share")
