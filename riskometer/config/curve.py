"""The keys of `[[curve]]`. Each tenor of a curve is stored as an instrument, such as USD_10Y."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, ValidationInfo, model_validator

from riskometer.config.fields import ConfigTable
from riskometer.config.instrument import InstrumentConfig
from riskometer.market.sources import PAR_FEEDS, Source, parse_source

_COLUMN = re.compile(r"(?:([a-z]{3})[\W_]*)?([1-9][0-9]?)[\W_]*(m|mo|months?|y|yr|years?)", re.I)
USUAL_TENORS = ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")


class TenorConfig(InstrumentConfig):
    """One of a curve's par yields. It is fetched, checked and revised like any close, but not forecast."""


class CurveConfig(ConfigTable):
    """One `[[curve]]` table. docs/reference/configuration.md describes its keys."""

    currency: str = Field(pattern=r"^[A-Z]{3}$")
    sources: list[str] = Field(min_length=1, max_length=20)
    tenors: list[Annotated[str, StringConstraints(pattern=r"^[1-9][0-9]?[MY]$")]] = []
    start: date | None = None
    accept: frozenset[date] = frozenset()
    exclude: frozenset[date] = frozenset()

    def parsed_sources(self, context: Mapping[str, Any]) -> list[Source]:
        return [parse_source(text, context["folder"], context.get("sources")) for text in self.sources]

    def tenor_in(self, column: str) -> str | None:
        """Return the tenor, such as 10Y, of a column named like USD_10Y, 10Y or "10 Yr", or else None."""
        match = _COLUMN.fullmatch(column.strip())
        if not match or (match[1] or self.currency).upper() != self.currency:
            return None
        return match[2] + match[3][0].upper()

    def instrument(self, tenor: str, column: str | None, context: Mapping[str, Any]) -> TenorConfig:
        """Return the instrument of one tenor, which is in this column of the curve's tables."""
        name = f"{self.currency}_{tenor}"
        sources = self.parsed_sources(context)
        keys = {
            "id": name,
            "name": f"{self.currency} par yield, {tenor}",
            "group": "Curves",
            "kind": "level",
            "sources": [str(source) if source.reads_a_table else f"{source}/{tenor}" for source in sources],
            "column": (column or name) if any(source.reads_a_table for source in sources) else None,
        }
        dates = self.model_dump(include={"start", "accept", "exclude"})
        return TenorConfig.model_validate(keys | dates, context=context)

    @model_validator(mode="after")
    def _check_sources(self, info: ValidationInfo) -> Self:
        for source in self.parsed_sources(info.context or {}):
            feed = PAR_FEEDS.get(f"{source.scheme}:{source.target.lower()}")
            if not source.reads_a_table and not (feed and feed.currency == self.currency):
                feeds = "".join(
                    f"{name}, " for name, feed in PAR_FEEDS.items() if feed.currency == self.currency
                )
                raise ValueError(
                    f"{source} is no curve of {self.currency}. Use {feeds}a file or a source of your own, "
                    "with a column for each tenor"
                )
        return self
