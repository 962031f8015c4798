"""The keys of `[[book]]`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    StrictInt,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from riskometer.books.positions import require_room
from riskometer.books.rules import RULES
from riskometer.config.fields import ConfigTable, Id, Location, Money, Text
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.positions.headers import check_fields
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.studies.book import BookTerms
from riskometer.studies.book_rows import StatedPositions, price_symbols
from riskometer.studies.fund import FundTerms, Limit, check_limit, check_terms
from riskometer.words import listed

# The keys that mean nothing for a book that lists its amounts.
_FILE_KEYS = ("source", "limits", "sheet", "columns", "symbols", "assets", "ignore", "date_order", "decimal")

_Limit = Annotated[Limit, PlainValidator(check_limit)]


class BookConfig(ConfigTable):
    """One book. Its `positions` are amounts by instrument id, or the paths of positions files."""

    id: Id
    name: Text = ""
    group: Text = "Books"
    currency: str = Field(min_length=1, max_length=12)
    limit: _Limit | None = None
    positions: dict[str, Money] = Field(min_length=1)
    source: str = ""  # of an instrument that a positions file names without one; {id} stands for its name
    limits: dict[str, _Limit] = {}
    proxies: dict[str, str] = {}
    shocks: dict[Text, dict[str, Money]] = {}
    nav: Money | None = None
    benchmark: dict[str, Money] = {}
    rule: Literal["ucits-absolute", "ucits-relative", "18f-4-absolute", "18f-4-relative"] | None = None
    actual: Location | None = None  # the file of booked profit
    sheet: str | StrictInt | list[str | StrictInt] | None = None
    columns: dict[str, str | StrictInt] = {}
    symbols: dict[str, str] = {}
    assets: dict[str, str] = {}
    ignore: list[str] = []
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    _files: tuple[Path, ...] = PrivateAttr(())
    _stated: StatedPositions | None = PrivateAttr(None)
    _rates: tuple[str, ...] = PrivateAttr(())
    _fault: str = PrivateAttr("")

    @property
    def files(self) -> tuple[Path, ...]:
        """Return the paths of the positions files, of which a book that lists its amounts has none."""
        return self._files

    @property
    def options(self) -> PositionsOptions:
        """Return the settings with which its files are read."""
        return PositionsOptions(
            currency=self.currency,
            sheet=self.sheet,
            columns=self.columns,
            assets=self.assets,
            ignore=self.ignore,
            symbols=self.symbols,
            file_options=ReadOptions(date_order=self.date_order, decimal=self.decimal),
            has_prices=True,
        )

    @property
    def stated(self) -> StatedPositions:
        """Return the rows with their proxies. A file's rows are there once `with_positions` has read them."""
        stated = (self._stated or StatedPositions.from_amounts(self.positions)).with_proxies(self.proxies)
        unused = sorted(self.proxies.keys() - stated.symbols)
        notes = [f"`proxies` names {symbol}, which is in no row." for symbol in unused]
        return stated._replace(notes=(*stated.notes, *notes))

    @property
    def price_symbols(self) -> list[str]:
        """Return every symbol under which its rows' closes may be found, and the rates added for it."""
        return [*(symbol for row in self.stated.rows for symbol in price_symbols(row)), *self._rates]

    @property
    def fault(self) -> str:
        """Return why the file could not be used, if so. The rows are then the last good ones, or none."""
        return self._fault

    @property
    def terms(self) -> BookTerms:
        fund = FundTerms(self.nav, self.benchmark, self.rule or "", self.stated)
        return BookTerms(self.currency, self.limit, self.limits, self.shocks, fund)

    def with_rows(self, stated: StatedPositions, fault: str = "") -> Self:
        """Return a copy that holds these rows."""
        entry = self.model_copy()
        entry._stated = stated
        entry._fault = fault
        return entry

    def with_rates(self, names: list[str]) -> Self:
        """Return a copy that knows the ids of some exchange rates that were added for it."""
        entry = self.model_copy()
        entry._rates = (*self._rates, *names)
        return entry

    @model_validator(mode="wrap")
    @classmethod
    def _table_or_file(cls, given: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        """Return the validated book, with any paths in `positions` set aside as its files."""
        paths = given.get("positions") if isinstance(given, dict) else None
        if isinstance(paths, str):
            paths = [paths]
        if not isinstance(paths, list):
            entry = handler(given)
            if keys := [f"`{key}`" for key in _FILE_KEYS if getattr(entry, key)]:
                raise ValueError(
                    f'only a book with a file can have {listed(keys)}. Set positions = "FILE", or remove that'
                )
            return entry
        if not paths or not all(isinstance(path, str) for path in paths):
            raise ValueError('a list of `positions` must name files, as in ["a.csv", "b.csv"]')
        # A stand-in passes the check that there is at least one position.
        entry = handler(given | {"positions": {"": 0}}).model_copy(update={"positions": {}})
        entry._files = TypeAdapter(tuple[Location, ...]).validate_python(paths, context=info.context)
        check_fields(entry.options.columns)  # Making the options checks `assets`.
        return entry

    @model_validator(mode="after")
    def _usable_as_a_fund(self) -> Self:
        check_terms(self.nav, self.benchmark)
        if self.rule and RULES[self.rule].is_relative and not self.benchmark:
            raise ValueError(f"the rule {self.rule} needs a `benchmark`, such as {{ spx = 0.6, tlt = 0.4 }}")
        return self

    @field_validator("positions", mode="before")
    @classmethod
    def _within_the_limit(cls, positions: Any) -> Any:
        require_room(len(positions) if isinstance(positions, dict) else 0)
        return positions

    @field_validator("currency")
    @classmethod
    def _not_a_percentage(cls, currency: str) -> str:
        if currency.strip() in ("", "%"):
            raise ValueError('name the money that the positions are in, such as "USD"')
        return currency
