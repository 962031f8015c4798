"""The keys of riskometer.toml."""

import os
import re
from collections import Counter
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    SecretStr,
    StrictFloat,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskometer.daily.scheduler import ScheduleSettings
from riskometer.errors import InputError
from riskometer.forecasting.settings import Settings, check_level, make_settings
from riskometer.market.calendars import check_calendar
from riskometer.market.feeds import FeedSettings
from riskometer.market.files import ReadOptions
from riskometer.market.losses import Kind, Side
from riskometer.market.offers import PriceSpec
from riskometer.market.sources import parse_source
from riskometer.studies.cases import HIGH, LONG, LOW


def _check_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", text):
        raise ValueError(
            f"{text!r} cannot name a page. Use up to 64 letters, digits, _ and -, and put the rest in `name`"
        )
    return text


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return Path(os.path.normpath((info.context or {})["folder"] / os.path.expanduser(path)))  # noqa: PTH111


Id = Annotated[str, AfterValidator(_check_id)]
Text = Annotated[str, Field(max_length=200)]
Location = Annotated[Path, AfterValidator(_from_folder)]
Money = Annotated[StrictFloat, Field(allow_inf_nan=False, ge=-1e18, le=1e18)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)


class Model(_Table):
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


class Alerts(_Table):
    webhook: SecretStr | None = None
    webhook_env: str | None = Field(default=None, pattern=r"^[A-Za-z_]\w*$")

    def url(self) -> str | None:
        if self.webhook and self.webhook_env:
            raise InputError("[alerts] has both webhook and webhook_env. Keep one.")
        if self.webhook_env and not os.environ.get(self.webhook_env):
            raise InputError(f"The variable {self.webhook_env} is not set. Put the webhook's URL in it.")
        url = self.webhook.get_secret_value() if self.webhook else os.environ.get(self.webhook_env or "")
        try:
            usable = url is None or (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname)
        except ValueError:
            usable = False
        if not usable:
            raise InputError("The webhook is not a URL. Give one that starts with https://.")
        return url


class Instrument(_Table):
    id: Id
    name: Text = ""
    group: Text = ""
    sources: list[str] = Field(min_length=1, max_length=20)
    calendar: str | None = None
    kind: Kind = "price"
    side: Side = "long"
    column: str | StrictInt | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | StrictInt | None = None
    start: date | None = None
    accept: frozenset[date] = frozenset()
    exclude: frozenset[date] = frozenset()
    _spec: PriceSpec = PrivateAttr()

    @property
    def spec(self) -> PriceSpec:
        return self._spec

    @model_validator(mode="after")
    def _make_spec(self, info: ValidationInfo) -> Self:
        if self.calendar is not None:
            check_calendar(self.calendar)
        sources = tuple(parse_source(text, (info.context or {})["folder"]) for text in self.sources)
        options = ReadOptions(self.column, self.date_order, self.decimal, self.encoding, self.sheet)
        self._spec = PriceSpec(
            sources, self.calendar, self.kind, options, self.start, self.accept, self.exclude
        )
        return self


class BookEntry(_Table):
    id: Id
    name: Text = ""
    group: Text = "Books"
    currency: str = Field(min_length=1, max_length=12)
    limit: Annotated[Money, Field(gt=0)] | None = None
    positions: dict[str, Money] = Field(min_length=1)

    @field_validator("currency")
    @classmethod
    def _not_a_percentage(cls, currency: str) -> str:
        if currency.strip() in ("", "%"):
            raise ValueError('name the money that the positions are in, such as "USD"')
        return currency


class Config(_Table):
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
