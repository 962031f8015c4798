"""Aim a user's shock at the prices of a sub-book or of an asset."""

from collections.abc import Sequence

from riskometer.books.positions import CASH, CONTRACTS, LEVEL, Position
from riskometer.books.stress import EVERY_PRICE, Shocks
from riskometer.studies.book_inputs import MarketData
from riskometer.words import listed


def aim_shocks(market: MarketData, positions: Sequence[Position], shocks: Shocks) -> tuple[Shocks, list[str]]:
    """Return the shocks with each sub-book or asset replaced by its prices, and notes on those left unmoved.

    A name is an instrument's if there is one, so a sub-book can also be written "Equities:*". Of several that
    reach one price, the instrument's counts first, then the sub-book's, and then the asset's.
    """
    assets: dict[str, list[Position]] = {}
    sub_books: dict[str, list[Position]] = {}
    for position in positions:
        if position.kind != CASH:
            assets.setdefault(
                position.asset or (position.kind if position.kind in (LEVEL, *CONTRACTS) else "share"), []
            ).append(position)
            sub_books.setdefault(position.sub_book.casefold(), []).append(position)
    aimed: dict[str, dict[str, float]] = {}
    notes = []
    for scenario, changes in shocks.items():
        by_asset: dict[str, float] = {}
        by_sub_book: dict[str, float] = {}
        by_name: dict[str, float] = {}
        for name, change in changes.items():
            key = (
                ""
                if market.find(name) and ":" not in name
                else name.removesuffix(f":{EVERY_PRICE}").casefold()
            )
            if not key or key not in {*sub_books, *assets}:
                by_name[name] = change
                continue
            group, moves = (sub_books[key], by_sub_book) if key in sub_books else (assets[key], by_asset)
            factors = {position.id: position.instrument.underlying for position in group}
            moves |= {factor.name: change for factor in factors.values() if factor and not factor.is_level}
            if unmoved := [held for held, factor in factors.items() if not factor or factor.is_level]:
                notes.append(
                    f"The scenario {scenario!r} moves the prices in {name}, but not {listed(unmoved, 3)}, "
                    "which a yield or a rate moves. Name that instead."
                )
        aimed[scenario] = by_asset | by_sub_book | by_name
    return aimed, notes
