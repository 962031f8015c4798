"""Find the tables of holdings in a file, among its sheets, sections, summaries and transactions."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from riskometer.books.positions import MOST_POSITIONS
from riskometer.errors import InputError
from riskometer.market.files.binary import unpack
from riskometer.market.files.grid import MAX_BYTES, Grid, StoredNumber
from riskometer.market.files.messages import pick, quoted_list
from riskometer.market.files.numerals import is_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.positions.headers import (
    NAMES,
    SIZES,
    Columns,
    find_columns,
    mapped_columns,
    meanings,
    phrase_of,
)
from riskometer.market.files.positions.model import LeftOut, PositionsOptions
from riskometer.market.files.positions.symbols import DIGIT, TICKER, dates_within, possible_dates
from riskometer.market.files.source import load_grids
from riskometer.market.files.text import decode, split_text

_MOST_LINES = 10 * MOST_POSITIONS  # leaves room for a statement's lots and transactions
_TOP_LINES = 50  # A file's first header is among these, below any title.
_LONGEST_HEADER = 2000  # characters, which is enough for a hundred columns
_TRANSACTION_HEADER = re.compile(
    r"trade ?date|settle\w* ?date|run date|date time|transa[ck]|trans code|^action$|^activity|proceeds"
    r"|commission|^comm\b|^fees?\b|^order|buchung|geschaftstag|ausfuhrung|umsatz|gebuhr|provision|operation"
    r"|operacion|operazione|frais|courtage"
)
_VALUATION_HEADER = re.compile(r"(market|mkt|current|last|closing) (val|price)|unreali[sz]ed|kurswert")
_TRADE_WORDS = re.compile(r"buy|sell|bought|sold|dividend|kauf|verkauf|achat|vente|compra|venta|koop|verkoop")
_HOLDINGS_SECTION = re.compile(r"((open|long|short) )?(positions|holdings)|\w+ balances|offene positionen")
_DATE_LABEL = re.compile(
    r"\b(as of|as at|holdings|positions?|statement|period|valuation|report|downloaded|generated|created"
    r"|stand|stichtag|per|au|fecha)\b|^dat(e|um)\b"
)
_CASH_LABEL = re.compile(
    r"(\w+ ){0,2}(cash|barbestand|kontostand|liquidit[äé]\w*|espèces|efectivo)"
    r"( (balance|available|total|value|(&|and) [a-z ]+))?( \(.{1,3}\))? ?(:(?P<figure>.*))?",
    re.IGNORECASE,
)


class Line(NamedTuple):
    """The trimmed cells of a line that is not blank."""

    number: int
    cells: list[str]


@dataclass(eq=False)
class RawTable:
    """A header with the lines below it.

    file: the file's name, with the sheet if there are several.
    name: what `sheet` calls this table.
    section: the label that starts each of its lines, in a statement that is arranged so.
    title: the line of words just above the header, if there is one.
    dates: the readings of the date that the text around the table states.
    cash_lines: the lines of its sheet that state a cash balance outside the holdings.
    """

    file: str
    line: int
    header: list[str]
    lines: list[Line] = field(default_factory=list)
    separator: str | None = None
    sheet: str = ""
    name: str = ""
    section: str = ""
    title: str = ""
    columns: Columns = field(default_factory=Columns)
    dates: tuple[date, ...] = ()
    cash_lines: tuple[int, ...] = ()


def require_room(count: int, limit: int = MOST_POSITIONS) -> None:
    """Refuse more rows than a book can have positions."""
    if count > limit:
        raise InputError(
            f"it has {count:,} rows, and the limit is {MOST_POSITIONS:,} positions. Add up the smallest "
            "under an index, or split the book."
        )


def load_tables(
    path: Path, options: PositionsOptions, notes: list[str]
) -> tuple[list[RawTable], list[LeftOut]]:
    """Return the file's tables of holdings that `options` ask for, and the tables that are not read."""
    with suppress(OSError):  # `load_grids` says why a file cannot be opened.
        if path.is_file() and path.stat().st_size <= MAX_BYTES:
            # Counting lines takes milliseconds, where splitting them into cells takes seconds.
            require_room(path.read_bytes().count(b"\n"), _MOST_LINES)
    if not options.sheets:
        return find_tables(path.name, _load(path, options.file_options, notes), options, notes)
    tables: list[RawTable] = []
    left_out: list[LeftOut] = []
    for wanted in options.sheets:
        sheet, _, number = re.sub(r"#(\d+)$", "\n\\1", wanted).partition("\n")
        load_notes: list[str] = []
        grids = _load(path, replace(options.file_options, sheet=sheet), load_notes)
        notes += load_notes
        holdings, others = find_tables(path.name, grids, options, notes)
        if "" in grids and not any("archive" in note for note in load_notes):
            number = sheet  # A text file has no sheets, so `sheet` counts its tables.
        if number:
            names = [str(position) for position in range(1, len(holdings) + 1)]
            holdings = [holdings[names.index(pick(names, number, "table"))]]
        tables += holdings
        left_out += others
    distinct = {(table.sheet, table.line): table for table in tables}
    return list(distinct.values()), list(dict.fromkeys(left_out))


def _load(path: Path, options: ReadOptions, notes: list[str]) -> dict[str, Grid]:
    """Return the cells of a file by sheet. A text is split where that gives the most known headers.

    `load_grids` goes by the figures, which misleads it where descriptions have more of them than the columns.
    """
    grids = load_grids(path, options, notes)
    if "" not in grids or grids[""].separator is None:
        return grids
    text = decode(unpack(path.read_bytes(), options.sheet, [])[0], options.encoding, [])
    top = [line[:_LONGEST_HEADER].replace('"', "") for line in text.split("\n", _TOP_LINES)[:_TOP_LINES]]
    scores = {mark: _most_headers(line.split(mark) for line in top) for mark in ",;\t|"}
    separator = max(scores, key=lambda mark: scores[mark])
    if separator == grids[""].separator or scores[separator] <= max(
        _most_headers(grids[""].rows[:_TOP_LINES]), 1
    ):
        return grids
    grid = split_text(f"sep={separator}\n{text}", [])
    return {"": replace(grid, lines=[number - 1 for number in grid.lines])}


def _most_headers(rows: Iterable[list[str]]) -> int:
    return max((sum(bool(meanings(text.strip())) for text in row) for row in rows), default=0)


def find_tables(
    file: str, grids: dict[str, Grid], options: PositionsOptions, notes: list[str]
) -> tuple[list[RawTable], list[LeftOut]]:
    """Return the tables of holdings in the sheets, and a record of each other table."""
    require_room(sum(len(grid.rows) for grid in grids.values()), _MOST_LINES)
    tables = []
    for sheet, grid in grids.items():
        has_several = len(grids) > 1 or len(options.sheets) > 1
        label = f"{file}, sheet {sheet}" if sheet and has_several else file
        tables += [replace(table, sheet=sheet) for table in _split(label, grid, options)]
    holdings = _holdings_among(tables, options)
    left_out = []
    # A payment in cash, or a share in a cash account, is no balance.
    listings = [table for table in tables if table in holdings or _lists_transactions(table)]
    entries = {
        (table.sheet, line.number) for table in listings for line in table.lines if _is_record(line.cells)
    }
    for table in holdings:
        table.cash_lines = tuple(line for line in table.cash_lines if (table.sheet, line) not in entries)
    for table in tables:
        if table in holdings:
            continue
        text = table.section or ", ".join(filter(None, table.header))
        is_transactions = _lists_transactions(table)
        left_out.append(
            LeftOut(table.file, table.line, text, "transactions" if is_transactions else "other table")
        )
        could_be_holdings = not table.columns.fields.keys().isdisjoint(NAMES) or len(table.lines) > 1
        if could_be_holdings and not is_transactions and not table.section:
            of_sheet = f" of the sheet {table.sheet!r}" if table.sheet else ""
            notes.append(
                f"The table on line {table.line}{of_sheet} is not read. If it holds positions, give it the "
                "headers of the others."
            )
    for sheet in grids:
        siblings = [table for table in holdings if table.sheet == sheet]
        for position, table in enumerate(siblings, start=1):
            table.name = sheet if sheet and len(siblings) == 1 else f"{sheet}#{position}".lstrip("#")
        if not any(table.sheet == sheet for table in tables) and any(map(any, grids[sheet].rows)):
            notes.append(f"The sheet {sheet!r} is not read, as it has no table of positions.")
    return holdings, left_out


def _split(file: str, grid: Grid, options: PositionsOptions) -> list[RawTable]:
    """Return a sheet's tables. Each runs from its header to the next."""
    lines = []
    for number, row in zip(grid.lines, grid.rows, strict=True):
        cells = [text if isinstance(text, StoredNumber) else text.strip() for text in row]
        if any(cells):
            lines.append(Line(number, cells))
    markers = ["".join(line.cells[1:2]).lower() for line in lines]
    has_sections = sum(marker in ("header", "data", "total") for marker in markers) > len(lines) / 2
    tables: list[RawTable] = []
    for index, line in enumerate(lines):
        starts_table = markers[index] == "header" if has_sections else _is_header(line.cells, options)
        if starts_table and tables and not has_sections and line.number == lines[index - 1].number + 1:
            # Within a table, words such as "Strategy" and "Security" may be a row's own, so it takes more.
            starts_table = not _is_record(lines[index - 1].cells) or _names_a_size(line.cells, options)
        if not starts_table:
            if tables:
                tables[-1].lines.append(line)
        elif not (tables and _continues(tables[-1], line)):
            table = RawTable(file, line.number, line.cells, section=line.cells[0] if has_sections else "")
            if index and not has_sections and not _is_record(lines[index - 1].cells):
                table.title = " ".join(filter(None, lines[index - 1].cells))
                if tables and tables[-1].lines and not TICKER.fullmatch(table.title):
                    tables[-1].lines.pop()  # It belongs to this table, and is no row of the last one.
            tables.append(table)
    tables = [table for table in tables if any(_is_record(line.cells) for line in table.lines)]
    if not tables:
        tables = _unrecognised_table(file, lines)
    elif not has_sections:
        # Rows of figures above the first known header may be positions too, so they must not pass unnoticed.
        above = [line for line in lines if line.number < tables[0].line and sum(map(bool, line.cells)) > 2]
        tables = _unrecognised_table(file, above) + tables
    dates = _stated_dates(lines, options.file_options.date_order)
    cash_lines = _cash_lines(lines)
    for table in tables:
        table.cash_lines = cash_lines
        if has_sections:  # The section's label is no part of the data.
            table.header = ["", *table.header[1:]]
            table.lines = [Line(number, ["", *cells[1:]]) for number, cells in table.lines]
        mapping = options.columns
        if not any(table.header) and len(table.header) == 2:
            mapping = mapping or {"instrument": 1, "amount": 2}
        records = [line.cells for line in table.lines[:1000] if _is_record(line.cells)]
        table.columns = find_columns(table.header, records, mapping, options.currency)
        table.separator = grid.separator
        table.dates = (
            _stated_dates([Line(table.line, [table.title])], options.file_options.date_order) or dates
        )
    return tables


def _has_number(cells: Sequence[str]) -> bool:
    return any(map(is_number, filter(DIGIT.search, cells)))


def _is_record(cells: Sequence[str]) -> bool:
    return sum(map(bool, cells)) > 1 and _has_number(cells)


def _is_header(cells: Sequence[str], options: PositionsOptions) -> bool:
    """Return whether the line has no number, and names at least two fields."""
    if _has_number(cells):
        return False
    named = {name: title for name, title in options.columns.items() if not str(title).isdecimal()}
    known = set(mapped_columns(cells, named).values())
    for position, text in enumerate(cells):
        if text and (meanings(text) or _TRANSACTION_HEADER.search(phrase_of(text))):
            known.add(position)
    return len(known) >= 2


def _names_a_size(cells: Sequence[str], options: PositionsOptions) -> bool:
    fields = {meaning.field for text in cells for meaning in meanings(text)}
    return not fields.union(mapped_columns(cells, options.columns)).isdisjoint(SIZES)


def _continues(table: RawTable, line: Line) -> bool:
    """Return whether the line only repeats the table's header, as at the top of a printed page."""
    return line.cells == table.header and bool(table.lines) and _is_record(table.lines[-1].cells)


def _unrecognised_table(file: str, lines: list[Line]) -> list[RawTable]:
    """Return the one table of a sheet whose headers are unknown or missing, if it has any record."""
    first = next((position for position, line in enumerate(lines) if _is_record(line.cells)), None)
    if first is None:
        return []
    for position in reversed(range(first)):
        if sum(map(bool, lines[position].cells)) > 1:
            return [RawTable(file, lines[position].number, lines[position].cells, lines[position + 1 :])]
    return [RawTable(file, lines[first].number, [""] * len(lines[first].cells), lines[first:])]


def _stated_dates(lines: list[Line], order: str | None) -> tuple[date, ...]:
    """Return the readings of the first date that a title or a footer gives to the holdings."""
    for line in lines[:20] + lines[-20:]:
        text = " ".join(filter(None, line.cells))
        written = dates_within(text)
        if written and not _is_record(line.cells) and _DATE_LABEL.search(phrase_of(text)):
            return tuple(possible_dates(written[-1], order))
    return ()


def _cash_lines(lines: list[Line]) -> tuple[int, ...]:
    """Return the lines with a label for cash that has a figure other than 0 after it or below it."""
    texts = {text for line in lines for text in line.cells if not text[:1].isdigit()}
    labels = {text: label for text in texts if (label := _CASH_LABEL.fullmatch(text))}
    numbers = []
    for line, below in zip(lines, [*lines[1:], Line(0, [])], strict=False):
        for position, text in enumerate(line.cells):
            if text not in labels:
                continue
            figures = [(labels[text]["figure"] or "").strip(), *line.cells[position + 1 : position + 3]]
            if not _has_number(line.cells):
                figures += below.cells[position : position + 1]
            if any(is_number(figure) and re.search("[1-9]", figure) for figure in figures):
                numbers.append(line.number)
    return tuple(numbers)


def _lists_transactions(table: RawTable) -> bool:
    """Return whether the table lists trades or payments. A list of lots may have a trade date too."""
    titles = [phrase_of(title) for title in table.header]
    signs = sum(bool(_TRANSACTION_HEADER.search(title)) for title in titles)
    if any(map(_VALUATION_HEADER.search, titles)):
        return signs > 2
    other_columns = set(range(len(titles))) - {table.columns.fields.get(name) for name in (*NAMES, "side")}
    has_trades = any(
        _TRADE_WORDS.fullmatch(text.lower())
        for line in table.lines[:100]
        for position, text in enumerate(line.cells)
        if position in other_columns
    )
    return signs + has_trades + (has_trades and "date" in table.columns.fields) >= 2


def _holdings_among(tables: list[RawTable], options: PositionsOptions) -> list[RawTable]:
    """Return the tables that list holdings, or refuse the file with the reason why none does."""
    sized = [table for table in tables if table.columns.can_hold_positions]
    holdings = [
        table
        for table in sized
        if not _lists_transactions(table)
        and (not table.section or _HOLDINGS_SECTION.fullmatch(table.section.lower()))
    ]
    # Beside a proper list, a table of names and values alone is a summary.
    detailed = [
        table for table in holdings if table.columns.fields.keys() & {"instrument", "identifier", "quantity"}
    ]
    if holdings:
        return detailed or holdings
    if len(sized) == 1 and options.columns.keys() & set(SIZES):
        return sized
    if any(table.section for table in tables):
        sections = list(dict.fromkeys(table.section for table in tables))
        raise InputError(
            f"it is a statement with no section of open positions, only {quoted_list(sections)}. "
            "Export one that has them."
        )
    if any(map(_lists_transactions, sized or tables)):
        raise InputError(
            "it lists transactions, not holdings. Export the positions. If its signed rows do add up to "
            "them, name their column with --map quantity=HEADER, or `columns`."
        )
    if not tables:
        raise InputError(
            "it has no rows with a name and a number. Give a table with a row for each position."
        )
    raise _missing_column(max(tables, key=lambda table: len(table.lines)), options.currency)


def _missing_column(table: RawTable, currency: str) -> InputError:
    fields = table.columns.fields.keys()
    if fields.isdisjoint(SIZES):
        wanted = f"`amount`, in {currency or 'money'}, or `quantity`"
        example = "--map amount=HEADER if it is money and --map quantity=HEADER if it is a number of units"
    else:
        wanted = "`instrument`"
        example = "--map instrument=HEADER"
    titles = [title for title in table.header if title]
    headers = f"Its headers are {quoted_list(titles, 30)}" if titles else "It has no header"
    weights = (
        " Weights alone do not give a position's size."
        if "weight" in fields and fields.isdisjoint(SIZES)
        else ""
    )
    return InputError(
        f"it has no column that reads as {wanted}. {headers}.{weights} Name the column, by its header or its "
        f"position, with {example}, or with `columns`."
    )
