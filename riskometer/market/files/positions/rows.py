"""Read a table's cells, and tell its positions from its totals, headings, remarks and lots."""

import math
import re
from dataclasses import dataclass, field

from riskometer.errors import InputError
from riskometer.market.files.grid import StoredNumber
from riskometer.market.files.numerals import decimal_mark, is_number, parse_numbers, to_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.positions.headers import NAMES, SIZES
from riskometer.market.files.positions.model import LeftOut
from riskometer.market.files.positions.symbols import DIGIT, TICKER, dates_within, possible_dates
from riskometer.market.files.positions.tables import RawTable

# A cell of the first fields must be a number or empty. The others only describe or check a position.
_REQUIRED_NUMBERS = ("amount", "local_amount", "quantity", "multiplier", "duration")
_OTHER_NUMBERS = (
    *("notional", "price", "strike", "coupon", "frequency"),
    *("weight", "yield", "accrued", "dividend_yield"),
)
_GREATEST = 1e18  # far above any real amount, and far below where sums overflow
_LONGEST_HEADING = 4  # words; anything longer is a sentence
# NAN and NULL in capitals may be tickers.
_EMPTY = frozenset(("", "-", "--", "---", "–", "—", "n/a", "N/A", "#N/A", "None", "null", "nan", "NaN"))
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TOTAL_WORDS = (
    r"((account|grand|net|portfolio|positions|sub)[- ]?)?"
    r"(totals?|summe?|gesamt|gesamtwert|gesamtsumme|totaal|totale|totalt|zwischensumme|razem)"
)
_TOTAL = re.compile(rf"{_TOTAL_WORDS}\b.*|.* totals?:?", re.IGNORECASE)
PLAIN_TOTAL = re.compile(rf"{_TOTAL_WORDS}:?", re.IGNORECASE)
_MARKED_PRICE = re.compile(r"C\d.*|.*\dp")
_LOT = re.compile(r"(tax ?)?lots?", re.IGNORECASE)
_SHORT_HEADING = re.compile(r"shorts?( (positions|stocks|equities|sales))?:?|.* sold short", re.IGNORECASE)
_ASSET_HEADING = re.compile(
    r"stocks|shares|equit(y|ies)|bonds|fixed income|options|futures|forwards|warrants|swaps|etfs"
    r"|(mutual )?funds|aktien|anleihen|actions|obligations",
    re.IGNORECASE,
)


@dataclass
class Row:
    """A line of a table, with its texts and numbers by field. An empty cell has no entry.

    label: its symbol, or failing that its identifier or its name.
    heading: the last heading above it, such as "Bonds".
    group: the ticker above it, in a layout that lists a share and its options under one.
    fault: why the row cannot be read, if it cannot.
    """

    line: int
    cells: list[str]
    texts: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    label: str = ""
    heading: str = ""
    group: str = ""
    fault: str = ""

    def text(self, name: str) -> str:
        """Return the text of a field, or "" if it has none."""
        return self.texts.get(name, "")

    @property
    def has_size(self) -> bool:
        """Return whether the row states a quantity or a value."""
        return not self.numbers.keys().isdisjoint(SIZES)


@dataclass
class SortedRows:
    """A table's rows by what they are. Each total comes with the number of positions above it."""

    positions: list[Row] = field(default_factory=list)
    totals: list[tuple[Row, int]] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def is_empty(text: str) -> bool:
    """Return whether a cell is blank, or only a mark for no value."""
    return text in _EMPTY


def read_rows(table: RawTable, options: ReadOptions) -> list[Row]:
    """Return the table's lines with their fields read."""
    width = len(table.header)
    rows = []
    for number, cells in table.lines:
        row = Row(number, cells + [""] * (width - len(cells)))
        for name, position in table.columns.fields.items():
            text = row.cells[position]
            # The apostrophe only keeps a spreadsheet from running the cell.
            if text.startswith(("'-", "'=", "'+", "'@")):
                text = text[1:]
            if not is_empty(text):
                row.texts[name] = text
        row.label = next(filter(None, map(row.text, NAMES)), "")
        if any(cells[width:]):
            row.fault = "It has more cells than the header. Put quotes around a number with commas."
        rows.append(row)
    for name in (*_REQUIRED_NUMBERS, *_OTHER_NUMBERS):
        if name in table.columns.fields:
            _read_numbers(rows, name, table.separator, options.decimal)
    if not options.decimal:
        _check_thousands(rows)
    return rows


def _check_thousands(rows: list[Row]) -> None:
    """Note a fault where a size such as "1,000" was read as 1, and the file does not bear that out.

    The row's own sums decide. Without them, ",000" is decimals only in a column that always has three.
    """
    for name in ("quantity", "amount", "local_amount"):
        sized = [row for row in rows if name in row.numbers]
        is_padded = len(sized) > 1 and all(re.search(r",\d{3}$", row.text(name)) for row in sized)
        for row in sized:
            text = row.text(name)
            if abs(row.numbers[name]) >= 1000 or not _THOUSANDS_OR_DECIMALS.fullmatch(text):
                continue
            product = row.numbers.get("quantity", 0) * row.numbers.get("price", 0)
            value = row.numbers.get("local_amount", row.numbers.get("amount"))
            is_doubtful = text.endswith(",000") and not is_padded
            # Two sizes that are both in doubt agree under either reading, and so prove nothing.
            two_ways = sum(bool(_THOUSANDS_OR_DECIMALS.fullmatch(row.text(size))) for size in SIZES)
            if product and value and two_ways == 1:
                ratio = abs(value / product if name == "quantity" else product / value)
                # Within a factor of 2, which leaves room for the usual exchange rates.
                is_doubtful = 500 < ratio < 2000 or (is_doubtful and not 0.5 < ratio < 2)
            if is_doubtful and not isinstance(text, StoredNumber):
                row.fault = row.fault or (
                    f"Its {name} {text!r} may be {row.numbers[name]:g} or {1000 * row.numbers[name]:.0f}. "
                    f"Write it without the mark, or give --decimal {text[-4]} if it is the first."
                )


def _read_numbers(rows: list[Row], name: str, separator: str | None, decimal: str | None) -> None:
    """Store one field's numbers in the rows, and note a fault where a required one cannot be read."""
    cells = [row.text(name) for row in rows]
    if name == "price":  # A trading screen marks the last close with C, and a price in pence with p.
        cells = [text.strip("Cp") if _MARKED_PRICE.fullmatch(text) else text for text in cells]
    neighbours = (text for row in rows[:200] for text in row.cells)
    decimal = decimal or decimal_mark(cells, neighbours, separator)
    for row, text in zip(rows, cells, strict=True):
        if not text:
            continue
        value = to_number(text, decimal) if decimal else None
        try:
            if value is None:
                (value,) = parse_numbers([text], [row.line], decimal, [])
        except InputError as error:
            if name in _REQUIRED_NUMBERS:
                row.fault = row.fault or str(error).replace(" the cell or empty it.", " it.")
            continue
        if abs(value) > _GREATEST:
            row.fault = f"A number in it is above {_GREATEST:g}. Correct it."
        elif not math.isnan(value):
            row.numbers[name] = value


def sort_rows(table: RawTable, rows: list[Row]) -> SortedRows:
    """Return the rows sorted into positions, totals and the rest."""
    result = SortedRows()
    lots = _lot_lines(rows)
    sums = dict.fromkeys(SIZES, 0.0)
    heading = table.title or table.sheet
    group = ""
    for row, following in zip(rows, [*rows[1:], None], strict=True):
        text = row.label or next(filter(None, row.cells), "")
        if row.line in lots:
            result.left_out.append(LeftOut(table.file, row.line, text, "lot"))
        elif row.cells[0].startswith("# ") or list(filter(None, row.cells)) == ["#"]:
            result.left_out.append(LeftOut(table.file, row.line, text, "remark"))
        elif _is_total(row, sums if len(result.positions) > 1 else {}):
            result.left_out.append(LeftOut(table.file, row.line, text, "total"))
            result.totals.append((row, len(result.positions)))
            heading = ""
            group = ""
        elif _starts_group(row, following):
            result.left_out.append(LeftOut(table.file, row.line, text, "heading"))
            group = row.label
        elif _is_remark(row, following, table):
            is_heading = sum(map(bool, row.cells)) == 1 and len(text.split()) <= _LONGEST_HEADING
            result.left_out.append(LeftOut(table.file, row.line, text, "heading" if is_heading else "remark"))
            heading = text if is_heading else heading
            group = ""
        else:
            row.heading = heading
            if _SHORT_HEADING.fullmatch(heading):
                row.texts.setdefault("side", "short")
            row.group = group if " " in row.label else ""
            row.fault = row.fault or _missing_part(row)
            result.positions.append(row)
            for name in SIZES:
                sums[name] += row.numbers.get(name, 0.0)
    return result


def _missing_part(row: Row) -> str:
    if not row.label:
        return "It names no instrument. Name one, or remove the row."
    if not row.has_size and (text := row.text("quantity")):
        return f"It has no amount or quantity, but {text!r}. Check that its cells have not slipped."
    if not row.has_size:
        return "It has no amount or quantity. Give one, or 0 for a price that is not held."
    if re.fullmatch(r"\d+\.\d+", row.text("name")) and "amount" not in row.numbers:
        return "Its name is a number, so its cells seem to have slipped into other columns. Correct them."
    if _is_date(row.label):
        return "It looks like a lot, but the lots do not add up to the position above them. Correct them."
    return ""


def _is_total(row: Row, sums: dict[str, float]) -> bool:
    """Return whether the row is a total. A share may be called Total, but has a quantity or a source."""
    if row.label and not _TOTAL.fullmatch(row.label):
        return False
    adds_up = any(
        math.isclose(row.numbers.get(name, math.nan), total, rel_tol=1e-4)
        for name, total in sums.items()
        if total or name == "amount"
    )
    if not row.label:
        return adds_up or any(map(_TOTAL.fullmatch, row.cells))
    if "price" in row.numbers and "quantity" in row.numbers:
        # A spreadsheet's last row may add up the prices too, but then they do not give its value.
        product = row.numbers["price"] * row.numbers["quantity"]
        is_consistent = math.isclose(product, row.numbers.get("amount", product), rel_tol=0.005)
        is_plain = bool(PLAIN_TOTAL.fullmatch(row.label)) and not row.text("name")
        return is_plain and (adds_up or not is_consistent)
    return adds_up or not ("quantity" in row.numbers or row.text("source"))


def _starts_group(row: Row, following: Row | None) -> bool:
    """Return whether the row is a bare ticker with the sums of the described positions below it."""
    if row.has_size or following is None or "name" in following.texts:
        return False
    is_summary = bool(TICKER.fullmatch(row.label)) and any(map(is_number, row.cells))
    return is_summary and " " in following.label and following.has_size


def _is_remark(row: Row, following: Row | None, table: RawTable) -> bool:
    """Return whether the row is a heading or a note, and not a position that lacks its size."""
    if "quantity" in row.numbers:
        return False
    filled = list(filter(None, row.cells))
    is_phrase = " " in row.label and "quantity" in table.columns.fields and not row.text("source")
    if is_phrase and not any(row.numbers.values()) and "--" in filled:
        return True  # A statement prints such a line, as for cash, even when there is nothing to report.
    if row.has_size:
        return False
    if not row.label:
        return not row.fault
    if len(filled) > 1:
        # A sentence with commas falls into several cells.
        is_footnote = filled[0].startswith(("*", "†"))
        is_prose = len(filled[0].split()) > 6 and not any(map(is_number, filled))
        is_dated_label = len(filled) == 2 and " " in filled[0] and bool(dates_within(filled[1]))
        return is_footnote or is_prose or is_dated_label
    if len(filled[0].split()) > 2 or _ASSET_HEADING.fullmatch(filled[0]):
        return True
    if following and not following.has_size and _ASSET_HEADING.fullmatch(following.label):
        return True  # It is a higher heading, such as an account's number.
    return len(table.header) > 3 and not filled[0].isupper() and not filled[0].islower()


def _is_date(text: str) -> bool:
    return bool(DIGIT.search(text) and not text.isdecimal() and dates_within(text) and possible_dates(text))


def _lot_lines(rows: list[Row]) -> set[int]:
    """Return the lines of the lots whose quantities add up to the position just above them."""
    lines: set[int] = set()
    start = 0
    while start < len(rows):
        summary = rows[start]
        end = start + 1
        while end < len(rows) and summary.has_size and _is_lot_of(rows[end], summary):
            end += 1
        lots = rows[start + 1 : end]
        quantity = sum(lot.numbers["quantity"] for lot in lots)
        are_marked = all(any(map(_LOT.fullmatch, lot.cells)) for lot in lots)
        if lots and (
            are_marked or math.isclose(quantity, summary.numbers.get("quantity", math.nan), rel_tol=1e-4)
        ):
            lines.update(lot.line for lot in lots)
        start = end
    return lines


def _is_lot_of(row: Row, summary: Row) -> bool:
    """Return whether the row names no other instrument, and has a date or a mark that the summary lacks."""
    if "quantity" not in row.numbers or not summary.label:
        return False
    if row.label not in ("", summary.label) and not _is_date(row.label):
        return False
    # An option on the share, or a bond of the same issuer, has a date too.
    if any(row.text(name) != summary.text(name) for name in ("expiry", "maturity") if row.text(name)):
        return False
    return any(
        (_LOT.fullmatch(text) or _is_date(text)) and not (_LOT.fullmatch(above) or _is_date(above))
        for text, above in zip(row.cells, summary.cells, strict=False)
    )
