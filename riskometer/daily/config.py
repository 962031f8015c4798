"""The keys of riskometer.toml."""

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    Field,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    model_validator,
)

from riskometer.daily.alert_config import Alerts
from riskometer.daily.book_config import BookEntry
from riskometer.daily.config_fields import Location, Table, Text
from riskometer.daily.instrument_config import Instrument
from riskometer.daily.scheduler import ScheduleSettings
from riskometer.forecasting.settings import Settings, check_level, make_settings
from riskometer.market.feeds import FeedSettings
from riskometer.studies.cases import HIGH, LONG, LOW


class Model(Table):
    method: str = "garch-evt"
    challengers: list[str] = []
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
        _ = self.settings
        if self.confidence is not None:
            check_level(self.confidence, "confidence")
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
    instrument: list[Instrument] = []
    book: list[BookEntry] = []

    @cached_property
    def instruments(self) -> dict[str, Instrument]:
        return {instrument.id: instrument for instrument in self.instrument}

    @property
    def entries(self) -> list[Instrument | BookEntry]:
        return [*self.instrument, *self.book]

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if not self.instrument:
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
        for own in ((info.context or {})["folder"], self.database, self.templates):
            if own and own.resolve().is_relative_to(self.site.resolve()):
                raise ValueError(
                    f"the site {self.site} would hold {own}, and publish it. Give `site` a folder of its own"
                )
        return self
