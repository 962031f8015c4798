"""A positions file, as a broker exports it."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from riskometer.books.positions import CASH, MOST_POSITIONS, require_room
from riskometer.errors import InputError
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.records import Records, read_records
from riskometer.market.losses import check_choices
from riskometer.pricing.currencies import main_unit
from riskometer.words import listed

# The headers of each field, the best first, in lower case and with nothing but letters.
_HEADERS = {
    "symbol": "id instrument symbol ticker tickersymbol ric code financialinstrument "
    "security asset isin wkn name",
    "amount": "amount exposure marketvaluebase basemarketvalue valuebase marketvalue mktvalue mktval mv "
    "currentvalue positionvalue value notional marktwert kurswert betrag wert",
    "local_amount": "marketvaluelocal localmarketvalue valuelocal localvalue amountlocal localamount",
    "quantity": "quantity qty shares units position holding stück stueck anzahl",
    "multiplier": "multiplier mult contractsize",
    "duration": "duration modifiedduration modduration",
    "strike": "strike strikeprice",
    "side": "side longshort ls direction buysell",
    "currency": "currency ccy curr crncy currencycode currencyprimary localcurrency localccy pricecurrency "
    "tradingcurrency währung",
    "source": "source sources",
    "sub_book": "subbook book desk strategy sleeve portfolio account accountname",
    "proxy": "proxy",
    "kind": "kind",
    "calendar": "calendar",
    "name": "name description securityname securitydescription bezeichnung",
}
_SIZES = ("amount", "local_amount", "quantity")
_NUMBERS = (*_SIZES, "multiplier", "duration")
_SIDES = {"": 1, "long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_TOTAL = re.compile(
    r"((account|grand|net|portfolio|sub)[- ]?)?(totals?|summe?|gesamt)\b.*|.* totals?:?", re.I
)
_SCALED = re.compile(r"%|000|\b(k|m|mm|mn|bn|thousands?|millions?)\b", re.I)
_SIGNS = str.maketrans({"£": "GBP", "€": "EUR", "¥": "JPY"})
_MOST_NAMED = 5
_GREATEST = 1e18


class Row(NamedTuple):
    """A position as the user states it. An amount is in the book's currency, and a local one in its own."""

    symbol: str
    amount: float | None = None
    local_amount: float | None = None
    quantity: float | None = None
    currency: str = ""
    source: str = ""
    sub_book: str = ""
    proxy: str = ""
    kind: str = ""
    calendar: str = ""
    name: str = ""
    duration: float | None = None
    place: str = ""  # for a message

    def times(self, factor: float) -> "Row":
        given = {name: getattr(self, name) for name in _SIZES}
        sizes: dict[str, Any] = {name: size * factor for name, size in given.items() if size is not None}
        return self._replace(**sizes)


class PositionsFile(NamedTuple):
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()


def read_positions(path: Path, options: ReadOptions, currency: str = "") -> PositionsFile:
    """Every row or none: a book that lacks a position would look right, and be wrong."""
    records = read_records(path, options)
    if len(records.rows) > 1.05 * MOST_POSITIONS:  # Some may be totals.
        require_room(len(records.rows))
    columns = _columns(path, records.header, currency)
    numbers = {field: records.numbers(columns[field]) for field in _NUMBERS if field in columns}
    rows: list[Row] = []
    faults, skipped, totals = [], [], dict.fromkeys(_SIZES, 0.0)
    for at, (line, cells) in enumerate(zip(records.lines, records.rows, strict=True)):
        texts = {field: str(cells[column]) for field, column in columns.items()}
        values = {field: found[at] for field, (found, _) in numbers.items() if not math.isnan(found[at])}
        if cells == records.header or _is_no_position(cells, texts, values, totals if rows[1:2] else {}):
            skipped.append(f"{line} ({texts['symbol'][:30]})" if values and texts["symbol"] else str(line))
            continue
        try:
            if len(cells) > len(records.header):
                raise InputError("It has more cells than the header. Put quotes around a number with commas.")
            for _, wrong in numbers.values():
                if line in wrong:
                    raise InputError(wrong[line].replace(" Correct the cell or empty it.", " Correct it."))
            rows.append(_row(texts, values)._replace(place=f"{path.name}, line {line}"))
            for field in _SIZES:
                totals[field] += getattr(rows[-1], field) or 0.0
        except InputError as error:
            faults.append(f"{path.name}, line {line} ({texts['symbol'] or 'no name'}): {error}")
    if faults:
        more = len(faults) - _MOST_NAMED
        raise InputError(" ".join(faults[:_MOST_NAMED]) + (f" And {more:,} more rows." if more > 0 else ""))
    if not rows:
        raise InputError(f"{path} holds no position. Give a row for each, with an amount of 0 if need be.")
    require_room(len(rows))
    notes = [f"{path.name}: {note}" for note in (*records.notes, *_unread(records, columns))]
    # Brokers differ in this, and the wrong reading of yen as euros would be out by a factor of 100.
    title = records.header[columns["amount"]] if "amount" in columns else "amount"
    codes = {
        main_unit(row.currency)[0] for row in rows if row.currency and row.amount and row.quantity is None
    }
    if (
        currency
        and codes - {main_unit(currency)[0]}
        and not re.search(f"amount|base|{re.escape(currency)}", title, re.I)
    ):
        notes.append(
            f"{path.name}: {title!r} is read as in {currency}, whatever a row's currency. If it is in each "
            "row's own, name that column `local amount`."
        )
    if skipped:
        notes.append(f"{path.name}: totals and remarks were left out, on line {listed(skipped[:20])}.")
    # A sub-book that is spelt in two ways would slip under its limit.
    spelt = {row.sub_book.casefold(): row.sub_book for row in reversed(rows)}
    return PositionsFile(
        tuple(row._replace(sub_book=spelt[row.sub_book.casefold()]) for row in rows), tuple(notes)
    )


def _columns(path: Path, header: tuple[str, ...], currency: str) -> dict[str, int]:
    if not any(header) and len(header) == 2:
        return {"symbol": 0, "amount": 1}
    # A column in percent or in thousands would be read at the wrong size.
    titles = {at: text.translate(_SIGNS) for at, text in enumerate(header) if not _SCALED.search(text)}
    whole = {at: re.sub(r"[\W\d_]|(?<= )in(?= )", "", text.lower()) for at, text in titles.items()}
    places = {key: at for at, key in reversed(whole.items())}
    # "Market value (EUR)" is an amount in a euro book, and "Qty (Quantity)" a quantity.
    for at, text in titles.items():
        start, _, rest = re.sub(r"[_ ](?:in )?([A-Z]{3})$", r"(\1)", text).partition("(")
        code = rest.strip(") ")
        foreign = re.fullmatch("[A-Z]{3}", code) and code != main_unit(currency or code)[0]
        if not foreign and whole[at] not in _HEADERS["local_amount"].split():
            places.setdefault(re.sub(r"[\W\d_]", "", start.lower()), at)
    columns: dict[str, int] = {}
    for field, names in _HEADERS.items():
        free = [places[name] for name in names.split() if places.get(name, -1) not in (-1, *columns.values())]
        if free:
            columns[field] = free[0]
    sizes = columns.keys() & set(_SIZES)
    if "symbol" not in columns or not sizes:
        wanted = "`instrument`" if sizes else f"`amount`, in {currency or 'money'}, or `quantity`"
        found = (
            f"Its headers are {listed(map(repr, filter(None, header)))}"
            if any(header)
            else "It has no header"
        )
        raise InputError(f"{path} has no column that reads as {wanted}. {found}. Name one so.")
    return columns


def _unread(records: Records, columns: dict[str, int]) -> Iterator[str]:
    """Columns that are left out, and may say that the rows mean something else."""
    for at, title in enumerate(records.header):
        cells = {row[at].lower() for row in records.rows} - {"", title.lower()}
        if at in columns.values():
            continue
        if "side" not in columns and cells & {"short", "sell"}:
            yield f"the column {title!r} is not read. If it marks short positions, name it `side`."
        elif "currency" not in columns and cells and re.search("currency|ccy", title, re.I):
            yield f"the column {title!r} is not read. If the prices are quoted in it, name it `currency`."
        elif len(cells) > 1 and re.fullmatch(
            r"(as.?of|report|position|valuation)?.?date|as.?of", title, re.I
        ):
            yield f"the rows of every {title!r} are added up. If these are several days' positions, keep one."


def _is_no_position(
    cells: tuple[str, ...], texts: dict[str, str], values: dict[str, float], totals: Mapping[str, float]
) -> bool:
    """A total or a remark. A share may be called Total, but then it has a quantity or a source."""
    filled, symbol = list(filter(None, cells)), texts["symbol"]
    if len(filled) == 1 and not values:
        return len(filled[0].split()) > 2 or bool(_TOTAL.fullmatch(filled[0]))
    adds_up = any(
        math.isclose(values.get(field, math.nan), total, rel_tol=1e-4)
        for field, total in totals.items()
        if total or field == "amount"
    )
    if adds_up and (not symbol or _TOTAL.fullmatch(symbol)):
        return True
    if not symbol:
        return any(map(_TOTAL.fullmatch, filled))
    return bool(_TOTAL.fullmatch(symbol)) and not ("quantity" in values or texts.get("source"))


def _row(texts: dict[str, str], values: dict[str, float]) -> Row:
    if not texts["symbol"]:
        raise InputError("It names no instrument. Name one, or remove the row.")
    sizes = {field: values[field] for field in _SIZES if field in values}
    if not sizes:
        raise InputError("It has no amount or quantity. Give one, or 0 for a price that is not held.")
    if max(map(abs, values.values())) > _GREATEST:
        raise InputError(f"A number in it is above {_GREATEST:g}. Correct it.")
    side = _SIDES.get(texts.get("side", "").lower())
    if side is None:
        raise InputError(f"Its side is {texts['side']!r}. Write long or short.")
    if re.search("[1-9]", texts.get("strike", "")):
        raise InputError(
            "It is an option, which is not modelled. Give its delta as an amount, with no strike."
        )
    # What a broker gives as the value of a future is its profit so far, with a sign of its own.
    if "quantity" in sizes and values.get("multiplier", 1) > 1 and "duration" not in values:
        sizes = {"quantity": sizes["quantity"]}
    # Some brokers sign only the quantity of a short position, and some neither.
    if side < 0 or min(sizes.values()) < 0:
        sizes = {field: -abs(size) for field, size in sizes.items()}
    if "quantity" in sizes:
        sizes["quantity"] *= values.get("multiplier", 1)
    fields: dict[str, Any] = {field: texts[field] for field in Row._fields if field in texts}
    fields |= dict.fromkeys(_SIZES) | sizes | {"duration": values.get("duration")}
    fields["kind"] = kind = fields.get("kind", "").lower()
    if kind not in ("", CASH):
        check_choices(kind, "long")
    return Row(**fields)
