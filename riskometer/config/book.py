"""The keys of `[[book]]`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, TypeAdapter, ValidationInfo, field_validator, model_validator

from riskometer.books.positions import require_room
from riskometer.config.fields import Id, Location, Money, Table, Text
from riskometer.studies.book import BookTerms
from riskometer.studies.book_file import PositionsFile, Row


class BookConfig(Table):
    """One book. Its `positions` are amounts by instrument id, or the path of a positions file."""

    id: Id
    name: Text = ""
    group: Text = "Books"
    currency: str = Field(min_length=1, max_length=12)
    limit: Annotated[Money, Field(gt=0)] | None = None
    positions: dict[str, Money] = Field(min_length=1)
    source: str = ""  # of an instrument that a positions file names without one; {id} stands for its name
    limits: dict[str, Annotated[Money, Field(gt=0)]] = {}
    proxies: dict[str, str] = {}
    shocks: dict[Text, dict[str, Money]] = {}
    _file: Path | None = PrivateAttr(None)
    _stated: PositionsFile | None = PrivateAttr(None)
    _fault: str = PrivateAttr("")

    @property
    def file(self) -> Path | None:
        """Return the path of the positions file, if the book has one."""
        return self._file

    @property
    def stated(self) -> PositionsFile:
        """Return the rows with their proxies. A file's rows are there once `with_positions` has read them."""
        stated = self._stated or PositionsFile(tuple(Row(*item) for item in self.positions.items()))
        rows = stated.rows
        proxied = (row._replace(proxy=row.proxy or self.proxies.get(row.symbol, "")) for row in rows)
        unused = sorted(self.proxies.keys() - {row.symbol for row in rows})
        notes = [f"`proxies` names {symbol}, which is in no row." for symbol in unused]
        return PositionsFile(tuple(proxied), (*stated.notes, *notes))

    @property
    def fault(self) -> str:
        """Return why the file could not be used, if so. The rows are then the last good ones, or none."""
        return self._fault

    @property
    def terms(self) -> BookTerms:
        return BookTerms(self.currency, self.limit, self.limits, self.shocks)

    def with_rows(self, stated: PositionsFile, fault: str = "") -> Self:
        """Return a copy that holds these rows."""
        entry = self.model_copy()
        entry._stated = stated
        entry._fault = fault
        return entry

    @model_validator(mode="wrap")
    @classmethod
    def _table_or_file(cls, given: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        """Return the validated book, with a path in `positions` set aside as its file."""
        path = given.get("positions") if isinstance(given, dict) else None
        if not isinstance(path, str):
            entry = handler(given)
            if entry.source or entry.limits:
                raise ValueError(
                    '`source` and `limits` are for a file. Set positions = "FILE", or remove them'
                )
            return entry
        # A stand-in passes the check that there is at least one position.
        entry = handler(given | {"positions": {"": 0}}).model_copy(update={"positions": {}})
        entry._file = TypeAdapter(Location).validate_python(path, context=info.context)
        return entry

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
