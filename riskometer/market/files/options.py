"""The options with which a user settles what a file leaves ambiguous."""

import codecs
from dataclasses import dataclass

from riskometer.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """Settings that settle an ambiguous file. Whatever is None is inferred.

    column: a header name in any letter case, a ticker, or a position counted from 1.
    date_order: "dmy", "mdy" or "ymd".
    decimal: "." or ",".
    encoding: the name of a text encoding, such as "cp1250".
    sheet: a workbook's sheet, an archive's file or one of several tables, by name or position from 1.
    """

    column: str | int | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is not a text encoding. Give one like utf-8 or cp1252."
                ) from None


INFER = ReadOptions()  # Nothing is stated, so everything is inferred.
