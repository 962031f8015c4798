"""The keys of riskometer.toml."""

import re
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
from riskometer.config.curve import CurveConfig
from riskometer.config.fields import ConfigTable, Location, Text
from riskometer.config.instrument import InstrumentConfig
from riskometer.config.publish import PublishSettings
from riskometer.config.schedule import ScheduleSettings
from riskometer.forecasting.settings import Settings, check_confidence, make_settings
from riskometer.market.feeds.settings import FeedSettings, SourceSettings
from riskometer.studies.book_inputs import SeriesInfo, SymbolIndex
from riskometer.studies.cases import HIGH, LONG, LOW

MOST_INSTRUMENTS = 20_000  # one process writes for them all, and takes about ten minutes a day for so many


def _weights_from_folder(name: str, info: ValidationInfo) -> str:
    """Return a method's name as it is, or the full path if it names a file of weights."""
    if name.endswith(".npz"):
        return str(TypeAdapter(Location).validate_python(name, context=info.context))
    return name


_MethodName = Annotated[str, AfterValidator(_weights_from_folder)]


class Model(ConfigTable):
    """The `[model]` table."""

    method: _MethodName = "garch-evt"
    challengers: list[_MethodName] = []
    levels: list[StrictFloat] = [0.975]
    horizons: list[StrictInt] = []
    window: StrictInt | None = None
    paths: StrictInt | None = None
    seed: StrictInt | None = None
    confidence: StrictFloat | None = None
    market: str = ""
    vix: str = ""

    @cached_property
    def settings(self) -> Settings:
        """Return the engine's settings, which always include the front page's levels and horizons."""
        levels, horizons = {LOW, HIGH, *self.levels}, {1, LONG, *self.horizons}
        return make_settings(
            [self.method, *self.challengers], levels, horizons, self.window, self.paths, self.seed
        )

    @model_validator(mode="after")
    def _usable(self) -> Self:
        # A file of weights names its own method. The table is frozen, hence the detour.
        object.__setattr__(self, "method", self.settings.methods[0].name)
        if self.confidence is not None:
            check_confidence(self.confidence, self.settings.methods[:1])
        return self


class Config(ConfigTable):
    """The whole file. docs/reference/configuration.md describes its keys."""

    database: Location = Field(default=Path("riskometer.db"), validate_default=True)
    site: Location = Field(default=Path("site"), validate_default=True)
    title: Text = "Riskometer"
    notice: Annotated[str, Field(max_length=1000)] = ""
    templates: Location | None = None
    model: Model = Model()
    feeds: FeedSettings = FeedSettings()
    sources: dict[str, SourceSettings] = {}  # It comes before the instruments, which need it.
    schedule: ScheduleSettings = ScheduleSettings()
    alerts: Alerts = Alerts()
    publish: PublishSettings = PublishSettings()
    instrument: list[InstrumentConfig] = []
    curve: list[CurveConfig] = []
    book: list[BookConfig] = []
    _folder: Path = PrivateAttr()

    @property
    def folder(self) -> Path:
        """Return the file's folder, from which its relative paths are taken."""
        return self._folder

    @property
    def context(self) -> dict[str, Any]:
        """Return the context in which to validate a further instrument: the folder and the user's sources."""
        return {"folder": self._folder, "sources": self.sources}

    @cached_property
    def instruments(self) -> dict[str, InstrumentConfig]:
        """Return the instruments by id."""
        return {instrument.id: instrument for instrument in self.instrument}

    @cached_property
    def quoted(self) -> dict[str, SeriesInfo]:
        """Return by id what a book needs to know of each instrument, apart from its closes."""
        return {
            entry.id: SeriesInfo(entry.kind, entry.currency, entry.name, entry.implied)
            for entry in self.instrument
        }

    @cached_property
    def held(self) -> frozenset[str]:
        """Return the ids of the instruments whose closes a book uses."""
        names = SymbolIndex(self.instruments)
        symbols = (symbol for book in self.book for symbol in book.price_symbols)
        return frozenset(filter(None, map(names.find, symbols)))

    @property
    def entries(self) -> list[InstrumentConfig | BookConfig]:
        """Return the instruments and then the books, which is the order of a run."""
        return [*self.instrument, *self.book]

    def extended(self, instruments: list[InstrumentConfig], books: list[BookConfig]) -> Self:
        """Return a copy with more instruments, and with these books in place of its own."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in type(self).model_fields}
        config = self.model_construct(
            None, **fields | {"instrument": [*self.instrument, *instruments], "book": books}
        )
        config._folder = self._folder
        return config

    @field_validator("sources")
    @classmethod
    def _share_sources(
        cls, sources: dict[str, SourceSettings], info: ValidationInfo
    ) -> dict[str, SourceSettings]:
        """Return the sources by name in lower case, and put them in the context for the instruments."""
        by_name = {name.lower(): source for name, source in sources.items()}
        if len(by_name) < len(sources) or not all(
            re.fullmatch(r"[a-z][a-z0-9_-]*", name) for name in by_name
        ):
            raise ValueError(
                "give each a name of its own, of letters, digits, _ and -, as in [sources.vendor]"
            )
        # A feed that is added later must not join these, since a user's source may have its name.
        if taken := by_name.keys() & {"file", "yahoo", "fred", "cboe", "ecb"}:
            raise ValueError(f"the name {min(taken)!r} is built in. Give your source another name")
        if info.context is not None:
            info.context["sources"] = by_name
        return by_name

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
        if not self.instrument and not self.curve and not any(book.files for book in self.book):
            raise ValueError("it lists no instrument. Add an [[instrument]] table with an id and sources")
        # Some file systems ignore case, and ids name pages.
        for name, count in Counter(entry.id.lower() for entry in self.entries).most_common(1):
            if count > 1:
                raise ValueError(
                    f"the id {name!r} is used {count} times. Give each instrument and book its own"
                )
        if len({curve.currency for curve in self.curve}) < len(self.curve):
            raise ValueError("two [[curve]] tables have one currency. Put all its sources in one")
        self._check_context()
        for book in self.book:
            self._check_listed_positions(book)
        files = [path for book in self.book for path in book.files]
        for path in (self._folder, self.database, self.templates, *files):
            if path and path.resolve().is_relative_to(self.site.resolve()):
                raise ValueError(
                    f"the site {self.site} would hold {path}, and publish it. Give `site` a folder of its own"
                )
        return self

    def _check_context(self) -> None:
        """Check the ids that `market`, `vix` and `implied` name, and mark the indices of volatility."""
        indices = {self.model.vix, *(entry.implied for entry in self.instrument)} - {""}
        roles = dict.fromkeys(sorted(indices), "an index of implied volatility")
        if self.model.market in roles:
            raise ValueError(
                f"{self.model.market!r} is named as the market and as an index of implied volatility. "
                "Name the S&P 500 as the market"
            )
        if self.model.market:
            roles[self.model.market] = "the market"
        for name, role in roles.items():
            if name not in self.instruments:
                raise ValueError(
                    f"{name!r} is named as {role}, but is no instrument's id. Correct it, or add that "
                    "[[instrument]]"
                )
            if self.instruments[name].kind not in ("price", "level"):
                raise ValueError(
                    f"{name!r} is named as {role}, but is of the kind {self.instruments[name].kind!r}. "
                    "Give it the index's closes, of the kind 'price'"
                )
        for entry in self.instrument:
            if entry.id in indices or entry.id.lower() == "vix":
                entry.mark_as_volatility()

    def _check_listed_positions(self, book: BookConfig) -> None:
        """Check the positions and proxies that the table lists. A file's are checked when it is read."""
        if book.files:
            return
        for name in book.positions:
            if name not in self.instruments:
                raise ValueError(
                    f"the book {book.id!r} holds {name!r}, which is no instrument's id. Correct it, "
                    "or add that [[instrument]]"
                )
            if self.instruments[name].kind == "loss":
                raise ValueError(
                    f"the book {book.id!r} holds {name!r}, whose kind 'loss' has no price to revalue. "
                    "Give that instrument prices, returns or levels"
                )
        for name, proxy in book.proxies.items():
            if name not in book.positions or proxy not in self.instruments:
                raise ValueError(
                    f"the book {book.id!r} has {proxy!r} as the proxy of {name!r}. Name one of its "
                    "positions, and an instrument's id"
                )
