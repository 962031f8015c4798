"""The keys of `[[instrument]]`."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskometer.config.fields import ConfigTable, Id, Text
from riskometer.market.calendars import check_calendar
from riskometer.market.earnings import earnings_dates
from riskometer.market.feeds.settings import SourceSettings
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.files.options import ReadOptions
from riskometer.market.losses import Kind, Side
from riskometer.market.sources import Source, parse_source


class InstrumentConfig(ConfigTable):
    """One `[[instrument]]` table. docs/reference/configuration.md describes its keys."""

    id: Id
    name: Text = ""
    group: Text = ""
    sources: list[str] = Field(min_length=1, max_length=20)
    calendar: str | None = None
    currency: str = Field(default="", max_length=12)
    kind: Kind = "price"
    implied: str = ""
    earnings: str | tuple[date, ...] | None = None
    side: Side = "long"
    column: str | StrictInt | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | StrictInt | None = None
    start: date | None = None
    accept: frozenset[date] = frozenset()
    exclude: frozenset[date] = frozenset()
    splits: dict[date, Annotated[StrictFloat, Field(ge=1e-6, le=1e6)]] = Field(default={})
    payouts: dict[date, Annotated[StrictFloat, Field(ge=0, le=1e12)]] = Field(default={})
    _spec: PriceSpec = PrivateAttr()
    _earnings_source: Source | tuple[date, ...] | None = PrivateAttr()

    @property
    def spec(self) -> PriceSpec:
        """Return what the market layer needs to fetch and check its closes."""
        return self._spec

    @property
    def earnings_source(self) -> Source | tuple[date, ...] | None:
        """Return the file or Yahoo's symbol that gives its earnings dates, or the dates, or None."""
        return self._earnings_source

    def mark_as_volatility(self) -> None:
        """Have its closes screened as those of an index of implied volatility."""
        self._spec = replace(self._spec, is_volatility=True)

    @field_validator("earnings", mode="before")
    @classmethod
    def _check_earnings(cls, given: Any) -> Any:
        if isinstance(given, list | date):
            return earnings_dates(given)
        if not (isinstance(given, str) and given.strip()):
            raise ValueError('write "yahoo", the path of a file of dates, or a list like [2024-05-09]')
        return given

    def _parse_earnings(self, text: str, folder: Path) -> Source:
        """Return the source that `earnings` names. Yahoo is asked for the symbol of the prices, or the id."""
        text = text.strip()
        if text.lower() == "yahoo":
            feeds = sorted((one for one in self.spec.sources if one.live), key=lambda one: not one.is_yahoo())
            text = f"yahoo:{feeds[0].target if feeds else self.id.upper()}"
        return parse_source(text if text.lower().startswith(("yahoo:", "file:")) else f"file:{text}", folder)

    def without_credentials(self) -> Self:
        """Return a copy that cannot reach a user's own source, whose address or headers may hold a key."""
        if not any(source.definition for source in self.spec.sources):
            return self
        blank = SourceSettings.model_construct()
        sources = (replace(source, definition=source.definition and blank) for source in self.spec.sources)
        entry = self.model_copy()
        entry._spec = replace(self.spec, sources=tuple(sources))
        return entry

    @model_validator(mode="after")
    def _make_spec(self, info: ValidationInfo) -> Self:
        if self.calendar is not None:
            check_calendar(self.calendar)
        context = info.context or {}
        sources = tuple(
            parse_source(text, context["folder"], context.get("sources")) for text in self.sources
        )
        options = ReadOptions(self.column, self.date_order, self.decimal, self.encoding, self.sheet)
        self._spec = PriceSpec(
            sources,
            self.calendar,
            self.kind,
            options,
            self.start,
            self.accept,
            self.exclude,
            self.splits,
            self.payouts,
        )
        if isinstance(self.earnings, str):
            self._earnings_source = self._parse_earnings(self.earnings, context["folder"])
        else:
            self._earnings_source = self.earnings
        return self
