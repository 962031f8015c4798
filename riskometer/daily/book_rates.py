"""Add the exchange rates that the books need and that nothing in the configuration or the files supplies.

A rate comes from where the book's prices come from, so a desk that reads only files never calls a feed.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from sqlite_utils import Database

from riskometer.config.book import BookConfig
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.model import Config
from riskometer.daily.context import RunContext
from riskometer.errors import InputError
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.reading import read_instruments
from riskometer.market.sources import FEEDS, parse_source
from riskometer.pricing.currencies import ExchangeRates, is_code, main_unit, market_pair, pair_of
from riskometer.studies.book_inputs import MarketData
from riskometer.studies.book_positions import Valuer

_GROUP = "Exchange rates"


def with_rates(config: Config, db: Database, books: Sequence[BookConfig]) -> Config:
    """Return the configuration with an instrument for each rate that `books` lack and that can be found.

    A currency that only a feed states is known once that instrument has been fetched.
    """
    context = RunContext(db, config, datetime.now(UTC), None)
    market = MarketData(config.quoted, context.closes, feed_currency=context.stated_currency)
    pairs = [name for name, info in config.quoted.items() if info.kind == "price" and pair_of(name)]
    taken = {entry.id.lower() for entry in config.entries}
    added = []
    entries = {book.id: book for book in config.book}
    for book in books:
        home = main_unit(book.currency)[0]
        codes = Valuer(market, book.stated, book.currency).foreign_currencies() if is_code(home) else []
        needed = []
        for code in filter(is_code, codes):
            if home in ExchangeRates(pairs).routes(code):
                continue
            for name, keys in _rate_sources(config, market, book, code, home).items():
                base, quote = pair_of(name)
                if name.lower() not in taken and quote not in ExchangeRates(pairs).routes(base):
                    keys |= {"id": name, "name": f"{base} in {quote}", "group": _GROUP}
                    added.append(InstrumentConfig.model_validate(keys, context=config.context))
                    pairs.append(name)
                    needed.append(name)
        entries[book.id] = entries[book.id].with_rates(needed)
    return config.extended(added, list(entries.values())) if added else config


def _rate_sources(
    config: Config, market: MarketData, book: BookConfig, code: str, home: str
) -> dict[str, dict[str, object]]:
    """Return by id the keys of the rates that would link two currencies, or nothing if no source has them."""
    pairs = [market_pair(code, home)]
    through_dollar = [market_pair(other, "USD") for other in (code, home) if other != "USD"]
    if len(code + home) > 6:  # A stablecoin is quoted against the dollar.
        pairs = through_dollar
    templates = [text.strip() for text in book.source.split("|") if text.strip()]
    for template in templates:
        if template.lower().startswith("file:"):
            in_files = _rates_in_files(config, template)
            route = ExchangeRates(in_files).routes(code).get(home, ())
            if route:
                return {name: in_files[name] for name, _ in route}

    held = filter(None, map(market.series_of, book.stated.rows))
    schemes = {source.scheme for name in held for source in config.instruments[name].spec.sources}
    schemes |= {template.partition(":")[0].strip().lower() for template in templates}
    if "yahoo" in schemes:
        # Yahoo has every currency against the dollar, and nearly all against the euro and the pound.
        if not {"EUR", "GBP"} & {code, home}:
            pairs = through_dollar
        return {
            base + quote: {
                "sources": [f"yahoo:{base}{quote}=X" if len(base) == 3 else f"yahoo:{base}-{quote}"]
            }
            for base, quote in pairs
        }
    by_symbol = [template for template in templates if "{id}" in template]
    if own := [text for text in by_symbol if text.partition(":")[0].strip().lower() in config.sources]:
        names = ["".join(pair) for pair in pairs]
        return {name: {"sources": [template.replace("{id}", name) for template in own]} for name in names}
    if schemes & FEEDS.keys() and len(code + home) == 6:
        return {f"EUR{other}": {"sources": [f"ecb:{other}"]} for other in (code, home) if other != "EUR"}
    return {}


def _rates_in_files(config: Config, template: str) -> dict[str, dict[str, object]]:
    """Return by id the keys of the rates in a book's shared file of prices, or among its files by symbol."""
    path = Path(parse_source(template, config.folder).target)
    if "{id}" in path.name:
        before, _, after = path.name.partition("{id}")
        names = [file.name.removeprefix(before).removesuffix(after) for file in sorted(path.parent.glob("*"))]
        return {
            "".join(pair_of(name)): {"sources": [template.replace("{id}", name)]}
            for name in names
            if pair_of(name) and path.with_name(f"{before}{name}{after}").is_file()
        }
    try:
        columns = read_instruments(path, ReadOptions()).values.columns
    except (InputError, OSError):  # The instruments that share the file report its fault.
        return {}
    return {
        "".join(pair_of(name)): {"sources": [template], "column": name} for name in columns if pair_of(name)
    }
