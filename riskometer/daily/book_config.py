"""The keys of `[[book]]`."""

from typing import Annotated

from pydantic import (
    Field,
    field_validator,
)

from riskometer.daily.config_fields import Id, Money, Table, Text


class BookEntry(Table):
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
