"""What the user may say about a positions file, and what reading it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.files.options import INFER, ReadOptions

ASSETS = ("share", "cash", "future", "forward", "bond", "option", "level")
# The product's own layout, with each column's type.
COLUMNS = {
    "instrument": "str",
    "asset": "str",
    "quantity": "float",
    "amount": "float",
    "currency": "str",
    "price": "float",
    "multiplier": "float",
    "underlying": "str",
    "right": "str",
    "strike": "float",
    "expiry": "datetime64[s]",
    "style": "str",
    "coupon": "float",
    "maturity": "datetime64[s]",
    "frequency": "float",
    "spread": "str",
    "sub_book": "str",
    "line": "int",
}
# These follow only where a position needs them in order to be read back with the same meaning.
OPTIONAL_COLUMNS = {
    "local_amount": "float",
    "source": "str",
    "proxy": "str",
    "kind": "str",
    "calendar": "str",
    "duration": "float",
    "dividend_yield": "float",
}


class UnknownAsset(InputError):
    """A row shows a sign of being something that cannot be modelled. The message gives the sign."""


def unknown_assets_message(rows: Sequence["Holding"], others: Sequence["Holding"]) -> str:
    """Return the refusal of the rows, each with its `doubt`. `others` are the good rows beside them."""
    first = rows[0]
    # A symbol that a good row has too would settle both.
    is_shared = any(row.symbol == first.symbol for row in others)
    example = f"line {first.line}" if is_shared else first.symbol
    named = "; ".join(f"{row.place} ({row.symbol}): {row.doubt}" for row in rows)
    return (
        f"{named}. Such a row cannot be modelled, and is not taken as a share. Leave it out with `ignore`, "
        f'as in ignore = ["{example}"], or say what it is with `assets`, as in assets = {{ "{example}" = '
        '"share" } if it does move with its own closes. `riskometer positions` takes them as --ignore and '
        "--asset."
    )


@dataclass(frozen=True)
class PositionsOptions:
    """Settings that settle what a positions file leaves open.

    currency: the book's currency, or "" if it is not known.
    sheet: the sheets or tables to read, by name or by position from 1. By default all that hold positions.
    columns: for a field such as "quantity", the file's header or the column's position from 1. "none"
        says that the file has no such column, whatever its headers suggest.
    assets: the asset of a row, whatever the file says.
    ignore: the rows to leave out.
    symbols: the instrument that a row stands for.
    file_options: the decimal mark, date order and encoding.
    has_prices: whether the rows will meet their prices. A row that closes of its own would settle is then
        read as a share with a `doubt`, and it is for the caller to refuse it if there are none.

    `assets`, `ignore` and `symbols` name a row by its symbol, identifier or name, or as "line 7".
    """

    currency: str = ""
    sheet: str | int | Sequence[str | int] | None = None
    columns: Mapping[str, str | int] = field(default_factory=dict)
    assets: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    symbols: Mapping[str, str] = field(default_factory=dict)
    file_options: ReadOptions = INFER
    has_prices: bool = False

    def __post_init__(self) -> None:
        for name, asset in self.assets.items():
            if asset not in ASSETS:
                raise InputError(f"`assets` calls {name} {asset!r}. Use one of: {', '.join(ASSETS)}.")

    @property
    def sheets(self) -> list[str]:
        """Return the sheets that were asked for, which is an empty list if none was."""
        if self.sheet is None:
            return []
        if isinstance(self.sheet, str | int):
            return [str(self.sheet)]
        return list(dict.fromkeys(map(str, self.sheet)))


class RowCheck(NamedTuple):
    """A row's quantity × price × multiplier, set against the value that the row states.

    status: "converted" means that the price and the value are in two currencies, so that only an exchange
        rate can check them. "unchecked" means that the row lacks one of the numbers.
    stated: the value as the file gives it.
    computed: the product, in the price's currency (pounds, where the price is in pence).
    unit: what the price turned out to be for.
    value_in: "local" is the row's own currency, and "other" one that is not known to be that or the book's.
        "assumed" means that nothing in the file tells the book's from the row's, and the book's was taken.
    """

    status: Literal["agrees", "differs", "converted", "unchecked"] = "unchecked"
    stated: float | None = None
    computed: float | None = None
    unit: Literal["unit", "hundredths", "per 100"] = "unit"
    value_in: Literal["book", "local", "other", "assumed"] = "book"


class Holding(NamedTuple):
    """One position. A text is "" and a number or date is None where it is not stated or does not apply.

    The fields up to `line` are the columns of the product's own layout. `quantity` is not multiplied by
    `multiplier`. `amount` is in the book's currency and `local_amount` in the main unit of `currency`; for a
    future both are its notional. `symbol` is the file's own spelling of `instrument`.
    """

    instrument: str
    asset: str = "share"
    quantity: float | None = None
    amount: float | None = None
    currency: str = ""
    price: float | None = None
    multiplier: float | None = None
    underlying: str = ""
    right: str = ""
    strike: float | None = None
    expiry: date | None = None
    style: str = ""
    coupon: float | None = None
    maturity: date | None = None
    frequency: float | None = None
    spread: str = ""
    sub_book: str = ""
    line: int = 0
    local_amount: float | None = None
    source: str = ""
    proxy: str = ""
    kind: str = ""
    calendar: str = ""
    duration: float | None = None
    dividend_yield: float | None = None  # of an option's underlying, in percent a year
    name: str = ""
    symbol: str = ""
    file: str = ""  # the file's name, with its sheet if it has several
    check: RowCheck = RowCheck()
    doubt: str = ""  # the sign that it may be no share, if only closes of its own can settle that

    @property
    def place(self) -> str:
        """Return the file and the line, for a message."""
        return f"{self.file}, line {self.line}"


class LeftOut(NamedTuple):
    """A row that is no position, or the first row of a table that is not read."""

    file: str
    line: int
    text: str
    reason: Literal["total", "heading", "remark", "lot", "ignored", "transactions", "other table"]


class TotalCheck(NamedTuple):
    """A total that the file states, set against the sum of the values of the rows that it covers."""

    file: str
    line: int
    stated: float
    computed: float
    agrees: bool


@dataclass(frozen=True)
class PositionsReading:
    """The positions of one or several files, and how they were read.

    currency: the book's as given, or else the one that the files state their values in, or else "".
    dates: the date that the files give themselves, or the oldest if they differ. There are two where the
        day cannot be told from the month, and none where no date is stated.
    """

    positions: tuple[Holding, ...]
    left_out: tuple[LeftOut, ...] = ()
    totals: tuple[TotalCheck, ...] = ()
    currency: str = ""
    dates: tuple[date, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def total_agrees(self) -> bool | None:
        """Return whether every total agrees with its rows, or None if there is no total to check."""
        return all(total.agrees for total in self.totals) if self.totals else None

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each position, in the product's own layout, with NaN for what is not stated."""
        positions = [self._as_shown(position) for position in self.positions]
        columns = {}
        for name, dtype in (COLUMNS | OPTIONAL_COLUMNS).items():
            values = [getattr(position, name) for position in positions]
            column = pd.Series([None if value == "" else value for value in values], dtype=dtype)
            if name in COLUMNS or column.notna().any():
                columns[name] = column
        return pd.DataFrame(columns)

    def _as_shown(self, position: Holding) -> Holding:
        """Return the position without a needless local amount, and with the currency that it implies.

        A row that names no currency is shown in the book's if its sums agree in it. In a dollar book, where a
        plain ticker is at home, a price or a value is enough. A symbol such as 7203.T may name a market.
        """
        if position.amount is not None and position.local_amount is not None:
            position = position._replace(local_amount=None)
        check = position.check
        is_valued = position.price is not None or None not in (position.quantity, position.amount)
        is_at_home = self.currency == "USD" and is_valued and check.status != "differs"
        agrees = (check.status == "agrees" or is_at_home) and check.value_in != "other"
        names_market = position.asset == "share" and not position.instrument.isalpha()
        if position.asset == "cash" or (agrees and not names_market):
            return position._replace(currency=position.currency or self.currency)
        return position
