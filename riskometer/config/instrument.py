"""The keys of `[[instrument]]`."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    model_validator,
)

from riskometer.config.fields import ConfigTable, Id, Text
from riskometer.market.calendars import check_calendar
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.files.options import ReadOptions
from riskometer.market.losses import Kind, Side
from riskometer.market.sources import parse_source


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

    @property
    def spec(self) -> PriceSpec:
        """Return what the market layer needs to fetch and check its closes."""
        return self._spec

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
        return self
