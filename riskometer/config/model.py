"""The keys of riskometer.toml."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    StrictFloat,
    StrictInt,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskometer.config.alerts import Alerts
from riskometer.config.book import BookConfig
from riskometer.config.fields import Location, Table, Text
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.schedule import ScheduleSettings
from riskometer.forecasting.settings import Settings, check_confidence, make_settings
from riskometer.market.feeds import FeedSettings
from riskometer.studies.book_inputs import Names, Quoted
from riskometer.studies.cases import HIGH, LONG, LOW

MOST_INSTRUMENTS = 20_000


def _weights_from_folder(name: str, info: ValidationInfo) -> str:
    return (
        str(TypeAdapter(Location).validate_python(name, context=info.context))
        if name.endswith(".npz")
        else name
    )


_MethodName = Annotated[str, AfterValidator(_weights_from_folder)]


class Model(Table):
    method: _MethodName = "garch-evt"
    challengers: list[_MethodName] = []
    levels: list[StrictFloat] = [0.975]
    horizons: list[StrictInt] = []
    window: StrictInt | None = None
    paths: StrictInt | None = None
    seed: StrictInt | None = None
    confidence: StrictFloat | None = None

    @cached_property
    def settings(self) -> Settings:
        """The front page's levels and horizons are always forecast."""
        levels, horizons = {LOW, HIGH, *self.levels}, {1, LONG, *self.horizons}
        return make_settings(
            [self.method, *self.challengers], levels, horizons, self.window, self.paths, self.seed
        )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        object.__setattr__(
            self, "method", self.settings.methods[0].name
        )  # A file of weights names its method.
        if self.confidence is not None:
            check_confidence(self.confidence, self.settings.methods[:1])
        return self


class Config(Table):
    database: Location = Field(default=Path("riskometer.db"), validate_default=True)
    site: Location = Field(default=Path("site"), validate_default=True)
    title: Text = "Riskometer"
    notice: Annotated[str, Field(max_length=1000)] = ""
    templates: Location | None = None
    model: Model = Model()
    feeds: FeedSettings = FeedSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    alerts: Alerts = Alerts()
    instrument: list[InstrumentConfig] = []
    book: list[BookConfig] = []
    _folder: Path = PrivateAttr()

    @property
    def folder(self) -> Path:
        return self._folder

    @cached_property
    def instruments(self) -> dict[str, InstrumentConfig]:
        return {instrument.id: instrument for instrument in self.instrument}

    @cached_property
    def quoted(self) -> dict[str, Quoted]:
        return {own.id: Quoted(own.kind, own.currency, own.name) for own in self.instrument}

    @cached_property
    def held(self) -> frozenset[str]:
        """The instruments that a book names."""
        names = Names(self.instruments)
        return frozenset(
            filter(None, (names.find(row.symbol) for book in self.book for row in book.stated.rows))
        )

    @property
    def entries(self) -> list[InstrumentConfig | BookConfig]:
        return [*self.instrument, *self.book]

    def extended(self, instruments: list[InstrumentConfig], books: list[BookConfig]) -> Self:
        """With more instruments, and these books in place of its own."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in type(self).model_fields}
        config = self.model_construct(
            None, **fields | {"instrument": [*self.instrument, *instruments], "book": books}
        )
        config._folder = self._folder
        return config

    @field_validator("instrument", mode="before")
    @classmethod
    def _within_the_limit(cls, tables: Any) -> Any:
        if isinstance(tables, list) and len(tables) > MOST_INSTRUMENTS:
            raise ValueError(
                f"there are {len(tables):,} instruments, and the limit is {MOST_INSTRUMENTS:,}. Split them "
                "between configurations"
            )
        return tables

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        self._folder = (info.context or {})["folder"]
        if not self.instrument and not any(book.file for book in self.book):
            raise ValueError("it lists no instrument. Add an [[instrument]] table with an id and sources")
        # Some file systems ignore case, and ids name pages.
        repeated, count = Counter(entry.id.lower() for entry in self.entries).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"the id {repeated!r} is used {count} times. Give each instrument and book its own"
            )
        for book in self.book:
            for held in book.positions:
                if held not in self.instruments:
                    raise ValueError(
                        f"the book {book.id!r} holds {held!r}, which is no instrument's id. Correct it, "
                        "or add that [[instrument]]"
                    )
                if self.instruments[held].kind == "loss":
                    raise ValueError(
                        f"the book {book.id!r} holds {held!r}, whose kind 'loss' has no price to revalue. "
                        "Give that instrument prices, returns or levels"
                    )
            for held, proxy in book.proxies.items() if not book.file else ():
                if held not in book.positions or proxy not in self.instruments:
                    raise ValueError(
                        f"the book {book.id!r} has {proxy!r} as the proxy of {held!r}. Name one of its "
                        "positions, and an instrument's id"
                    )
        for own in (self._folder, self.database, self.templates, *(book.file for book in self.book)):
            if own and own.resolve().is_relative_to(self.site.resolve()):
                raise ValueError(
                    f"the site {self.site} would hold {own}, and publish it. Give `site` a folder of its own"
                )
        return self
