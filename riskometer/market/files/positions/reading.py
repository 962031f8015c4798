"""From files, or from a DataFrame, to positions. Every row is read or none, since a gap would look right."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import combinations
from os import PathLike
from pathlib import Path

import pandas as pd

from riskometer.books.positions import MOST_POSITIONS
from riskometer.errors import InputError
from riskometer.market.files.grid import Grid, as_cell
from riskometer.market.files.messages import naming
from riskometer.market.files.positions.classify import Classifier
from riskometer.market.files.positions.headers import NAMES, NO_COLUMN, check_fields, mapped_columns, words_of
from riskometer.market.files.positions.model import (
    Holding,
    LeftOut,
    PositionsOptions,
    PositionsReading,
    TotalCheck,
    UnknownAsset,
    unknown_assets_message,
)
from riskometer.market.files.positions.reconcile import Reconciler, check_totals
from riskometer.market.files.positions.rows import PLAIN_TOTAL, Row, SortedRows, read_rows, sort_rows
from riskometer.market.files.positions.symbols import dates_within, plain_symbol, possible_dates
from riskometer.market.files.positions.tables import (
    RawTable,
    find_tables,
    load_tables,
    require_room,
)
from riskometer.pricing.currencies import main_unit
from riskometer.words import listed, plural

_MOST_NAMED = 5  # rows in one message, where each needs a sentence of its own
_LEAST_COUPON = 0.1  # percent; if all of a table's are lower, they are likely to be fractions
_FRAME = "the DataFrame"
# The dates under such a header belong to a lot or a contract, and so may differ within one day's holdings.
_LOT_DATE = re.compile(
    r"purchas|acqui|bought|buy|entry|open|trad|settle|lot|vest|kauf|achat|compra|exp|matur", re.I
)

_Path = str | PathLike[str]


def read_positions_files(
    paths: _Path | Sequence[_Path], options: PositionsOptions | None = None
) -> PositionsReading:
    """Return the positions in one or several files. An InputError names every row that cannot be read."""
    files = [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
    if not files or len({path.resolve() for path in files}) < len(files):
        raise InputError("The list of positions files is empty, or has a file twice. Name each once.")
    reader = _Reader(options or PositionsOptions())
    tables = []
    for path in files:
        notes: list[str] = []
        with naming(path.name):
            holdings, others = load_tables(path, reader.options, notes)
        tables.append(holdings)
        reader.left_out += others
        reader.warnings += [f"{path.name}: {note}" for note in notes]
    return reader.read(tables)


def read_positions_frame(frame: pd.DataFrame, options: PositionsOptions | None = None) -> PositionsReading:
    """Return the positions in a DataFrame in the product's own layout.

    A position's line is that in the column `line`, or else the number of its row, from 1.
    """
    with naming(_FRAME):
        require_room(len(frame))
    if frame.index.name == "instrument" and "instrument" not in frame:
        frame = frame.reset_index()
    if "asset" not in frame:
        frame = frame.assign(asset="")
    rows = [list(map(str, frame.columns))]
    for values in frame.astype(object).to_numpy().tolist():
        rows.append([_frame_cell(value) for value in values])
    lines = list(range(len(rows)))
    reader = _Reader(options or PositionsOptions())
    with naming(_FRAME):
        tables, _ = find_tables(_FRAME, {"": Grid(rows, lines)}, reader.options, [])
    reading = reader.read([tables])
    if "line" in frame and pd.api.types.is_integer_dtype(frame["line"]) and frame["line"].notna().all():
        stated = frame["line"].tolist()
        positions = tuple(position._replace(line=stated[position.line - 1]) for position in reading.positions)
        return replace(reading, positions=positions)
    return reading


def _frame_cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        # An infinite size must be refused, and not be taken for an empty cell.
        return as_cell(float(value) if math.isfinite(value) else 1e300)
    return as_cell(value)


@dataclass
class _Reader:
    """Gathers the positions of several tables, with all that must be said about them."""

    options: PositionsOptions
    positions: list[tuple[Row, Holding]] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    totals: list[TotalCheck] = field(default_factory=list)
    dates: list[tuple[date, ...]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    unknown: list[Holding] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_fields(self.options.columns)
        self.currency = main_unit(self.options.currency)[0]
        self.assets = _folded(self.options.assets)
        self.symbols = _folded(self.options.symbols)
        self.ignore = _folded(dict.fromkeys(self.options.ignore, "ignored"))

    def read(self, files: list[list[RawTable]]) -> PositionsReading:
        """Return the reading of the tables, which are listed by file."""
        tables = [table for file in files for table in file]
        self._check_mapping(tables)
        with naming(tables[0].file):
            # Half of the lines may be totals and lots.
            require_room(sum(len(table.lines) for table in tables), 2 * MOST_POSITIONS)
        sorted_files = [
            [(table, sort_rows(table, read_rows(table, self.options.file_options))) for table in file]
            for file in files
        ]
        self.currency = self.currency or _stated_currency([pair for file in sorted_files for pair in file])
        for file in sorted_files:
            if not self.options.sheets:
                _check_distinct(file)
            has_several_sheets = len({table.sheet for table, _ in file}) > 1
            count = len(self.positions)
            for table, rows in file:
                self._add(table, rows, table.sheet if has_several_sheets else "")
            if not any(holding.asset == "cash" for _, holding in self.positions[count:]):
                self.warnings += [
                    f"{table.file}, line {table.cash_lines[0]} states cash outside the holdings, and it is "
                    "not read. To count it, add a row for it, here or in another file."
                    for table, _ in file
                    if table.cash_lines
                ]
        self._refuse_faults()
        if not self.positions:
            raise InputError(
                f"{tables[0].file} holds no position. Give a row for each, with an amount of 0 if need be."
            )
        with naming(tables[0].file):
            require_room(len(self.positions))
        positions = _with_one_spelling(self._named_positions())
        self.warnings += _disagreements(positions, self.totals)
        return PositionsReading(
            positions=tuple(positions),
            left_out=tuple(sorted(self.left_out)),
            totals=tuple(self.totals),
            currency=self.options.currency or self.currency,
            dates=min(filter(None, self.dates), key=max, default=()),
            warnings=tuple(dict.fromkeys(self.warnings)),
        )

    def _check_mapping(self, tables: list[RawTable]) -> None:
        for name, title in self.options.columns.items():
            if title != NO_COLUMN and not any(
                mapped_columns(table.header, {name: title}) for table in tables
            ):
                headers = listed(repr(text) for text in tables[0].header)
                raise InputError(
                    f"{tables[0].file} has no column {title!r} for `{name}`. Its headers are {headers}. "
                    "Correct --map or `columns`."
                )

    def _add(self, table: RawTable, rows: SortedRows, sub_book: str) -> None:
        """Classify and size the table's positions, and note its totals, date and warnings."""
        order = self.options.file_options.date_order
        classifier = Classifier.for_rows(table, rows.positions, self.currency, order)
        classified = []
        for row in rows.positions:
            if _setting_for(row, self.ignore):
                self.left_out.append(LeftOut(table.file, row.line, row.label, "ignored"))
                continue
            try:
                classified.append((row, self._classified(classifier, row)))
            except InputError as error:
                self._note_fault(table, row, error)
        reconciler = Reconciler.for_positions(table, rows, classified, self.currency)
        holdings = []
        for row, holding in classified:
            try:
                is_stated = bool(_setting_for(row, self.assets) or classifier.is_certain(row))
                holding = reconciler.sized(row, holding, is_stated)
                if sub_book and not holding.sub_book:
                    holding = holding._replace(sub_book=sub_book)
                holdings.append(holding)
                self.positions.append((row, holding))
                if holding.asset == "share" and not is_stated and classifier.is_doubtful_fund(row):
                    self.warnings.append(
                        f"{holding.place} ({row.label}) is classed as a bond, but is read as a fund. "
                        "Say which it is with `assets`."
                    )
            except InputError as error:
                self._note_fault(table, row, error)
        totals = check_totals(table, rows, reconciler.values == "local")
        if reconciler.values == "mixed":
            self.warnings.append(
                f"{table.file}: its shares are from several markets and it names no currency, so only their "
                "quantities are read. Add a column `currency`, or put the values' currency in their header."
            )
        self.totals += totals
        self.warnings += _doubtful_totals(table, rows, totals)
        self.left_out += rows.left_out
        if "date" not in self.options.columns:
            _check_unread_dates(table, rows.positions, classifier.unread_columns)
        self.dates.append(_row_dates(table, rows.positions, classifier.order) or table.dates)
        self.warnings += [
            f"{table.file}: {text}" for text in _table_warnings(table, rows, holdings, self.currency)
        ]

    def _classified(self, classifier: Classifier, row: Row) -> Holding:
        """Return the row as a position with no size yet, or refuse it."""
        if row.fault:
            raise InputError(row.fault)
        try:
            return classifier.holding(row, _setting_for(row, self.assets))
        except UnknownAsset as error:
            if self.options.has_prices and (share := classifier.doubtful_share(row, str(error))):
                return share
            raise

    def _note_fault(self, table: RawTable, row: Row, error: InputError) -> None:
        if isinstance(error, UnknownAsset):
            self.unknown.append(
                Holding(row.label, line=row.line, symbol=row.label, file=table.file, doubt=str(error))
            )
        else:
            self.faults.append(f"{table.file}, line {row.line} ({row.label or 'no name'}): {error}")

    def _refuse_faults(self) -> None:
        """Raise one error for the rows that cannot be read and those that cannot be modelled."""
        sentences = self.faults[:_MOST_NAMED]
        if len(self.faults) > _MOST_NAMED:
            sentences.append(f"And {plural(len(self.faults) - _MOST_NAMED, 'more row')}.")
        if self.unknown:
            holdings = [holding for _, holding in self.positions]
            doubtful = [holding for holding in holdings if holding.doubt]
            sentences.append(unknown_assets_message([*self.unknown, *doubtful], holdings))
        if sentences:
            raise InputError(" ".join(sentences))

    def _named_positions(self) -> list[Holding]:
        """Return the positions under the names of `symbols`, with firms that share a ticker kept apart."""
        by_ticker: dict[str, list[tuple[Row, Holding]]] = defaultdict(list)
        for row, holding in self.positions:
            if holding.asset == "share":
                by_ticker[holding.instrument.upper()].append((row, holding))
        shared = {ticker for ticker, rows in by_ticker.items() if _are_several_firms(rows)}
        positions = []
        for row, holding in self.positions:
            is_shared = holding.asset == "share" and holding.instrument.upper() in shared
            instrument = holding.instrument
            if is_shared:
                # The plain ticker stays with a firm only if it alone is quoted in the book's currency.
                at_home = [
                    other for _, other in by_ticker[instrument.upper()] if other.currency == self.currency
                ]
                distinct = f"{instrument} ({holding.name or row.text('identifier')})"
                if {other.name for other in at_home} != {holding.name} or not holding.name:
                    instrument = distinct
                keys = (distinct, row.text("identifier"), holding.name, instrument)
                mapped = next(filter(None, (self.symbols.get(key.casefold()) for key in keys)), "")
                if not mapped and instrument == distinct:
                    self.warnings.append(
                        f"{holding.place}: another firm has the ticker {holding.instrument} too, so this one "
                        f"is called {distinct!r}. Give it the symbol of its prices with `symbols`."
                    )
            else:
                mapped = self.symbols.get(instrument.casefold()) or _setting_for(row, self.symbols)
            if holding.asset == "option" and mapped == self.symbols.get(holding.underlying.casefold()):
                mapped = ""  # The option is listed under its share's symbol, and must not become the share.
            if mapped or is_shared:
                holding = holding._replace(instrument=mapped or instrument, symbol=mapped or instrument)
            if underlying := self.symbols.get(holding.underlying.casefold()):
                holding = holding._replace(underlying=underlying)
            positions.append(holding)
        return positions


def _folded(setting: Mapping[str, str]) -> dict[str, str]:
    return {" ".join(name.casefold().split()): value for name, value in setting.items()}


def _setting_for(row: Row, setting: Mapping[str, str]) -> str:
    """Return what a setting says of the row's identifier, name, symbol or "line N", or else ""."""
    if not setting:
        return ""
    names = [f"line {row.line}", *map(row.text, reversed(NAMES)), plain_symbol(row.label)]
    keys = (" ".join(name.casefold().split()) for name in names if name)
    return next((setting[key] for key in keys if key in setting), "")


def _stated_currency(tables: list[tuple[RawTable, SortedRows]]) -> str:
    """Return the one currency that the files state their values in, or "" if there is none or several."""
    of_values = set()
    of_quotes = set()
    for table, rows in tables:
        reconciler = Reconciler(table, "", "")
        of_values |= {main_unit(reconciler.value_currency(row))[0] for row in rows.positions}
        of_quotes |= {main_unit(row.text("currency"))[0] for row in rows.positions}
    currencies = of_values - {""} or of_quotes - {""}
    return currencies.pop() if len(currencies) == 1 else ""


def _check_distinct(tables: list[tuple[RawTable, SortedRows]]) -> None:
    """Refuse a file in which one table seems to list the holdings of another again."""
    for (first, first_rows), (second, second_rows) in combinations(tables, 2):
        entries = [
            {(row.label, row.numbers.get("quantity", row.numbers.get("amount"))) for row in rows.positions}
            for rows in (first_rows, second_rows)
        ]
        sums = [
            sum(row.numbers.get("amount", 0) for row in rows.positions) for rows in (first_rows, second_rows)
        ]
        repeats_rows = len(entries[0] & entries[1]) > min(map(len, entries)) / 2
        has_same_total = sums[0] and math.isclose(sums[0], sums[1], rel_tol=0.001)
        has_other_date = first.dates and second.dates and first.dates != second.dates
        has_same_title = first.title and (first.sheet, first.title) == (second.sheet, second.title)
        if repeats_rows or has_same_total or has_other_date or has_same_title:
            choices = listed(f"{table.name!r} (line {table.line})" for table, _ in tables)
            raise InputError(
                f"{first.file}: the tables {first.name!r} and {second.name!r} may list the same holdings "
                f"twice. Name those to read with --sheet or `sheet`, from {choices}."
            )


def _row_dates(table: RawTable, rows: list[Row], order: str | None) -> tuple[date, ...]:
    """Return the readings of the rows' oldest as-of date, and refuse the holdings of several days.

    Rows of different dates are held together, as are a share and a fund that is valued monthly, unless the
    dates list the same positions again.
    """
    readings = {
        text: tuple(possible_dates(text, order)) for text in {row.text("date") for row in rows} - {""}
    }
    days: dict[object, set[tuple[str, str]]] = defaultdict(set)
    for row in rows:
        if text := row.text("date"):  # The rows of one day may differ in their time.
            days[readings[text] or text].add((row.label, row.text("sub_book")))
    if len(days) > 1:
        title = table.header[table.columns.fields["date"]]
        counts = Counter(position for held in days.values() for position in held)
        repeats = [sum(counts[position] > 1 for position in held) > len(held) / 2 for held in days.values()]
        # A bare "Date" may be that of a purchase. Then some day is likely to have one row, or new ones.
        is_bare = words_of(title) in (["date"], ["datum"], ["fecha"])
        if is_bare and (min(map(len, days.values())) == 1 or not all(repeats)):
            return ()
        if any(repeats):
            raise _several_days(table, title, len(days))
    return min(filter(None, readings.values()), key=max, default=())


def _check_unread_dates(table: RawTable, rows: list[Row], positions: Sequence[int]) -> None:
    """Refuse a table that lists half its instruments again on other dates, under an unknown header."""
    labels = {row.label for row in rows}
    for position in positions:
        title = table.header[position]
        entries = {(row.label, row.cells[position]) for row in rows}
        days = {day for _, day in entries}
        if len(entries) >= 1.5 * len(labels) and not _LOT_DATE.search(title) and all(map(dates_within, days)):
            raise _several_days(table, title, len(days))


def _several_days(table: RawTable, title: str, count: int) -> InputError:
    return InputError(
        f"{table.file} has {count:,} dates under {title!r}, so it may hold several days' positions. Keep the "
        "rows of one day. If all are held together, give --map date=none, or `columns`."
    )


def _are_several_firms(rows: list[tuple[Row, Holding]]) -> bool:
    """Return whether the rows of one ticker differ in identifier, or in name and also in market or price."""
    if len(rows) == 1:
        return False
    if len({row.text("identifier") for row, _ in rows} - {""}) > 1:
        return True
    names = {holding.name.casefold() for _, holding in rows} - {""}
    markets = {(holding.currency, row.text("exchange"), row.numbers.get("price")) for row, holding in rows}
    return len(names) > 1 and len(markets) > 1


def _with_one_spelling(positions: list[Holding]) -> list[Holding]:
    """Return the positions with each sub-book as first spelt. Two spellings would slip under its limit."""
    spellings = {position.sub_book.casefold(): position.sub_book for position in reversed(positions)}
    if len(spellings) == len({position.sub_book for position in positions}):
        return positions
    return [position._replace(sub_book=spellings[position.sub_book.casefold()]) for position in positions]


def _table_warnings(
    table: RawTable, rows: SortedRows, holdings: list[Holding], currency: str
) -> Iterator[str]:
    """Yield a sentence for each thing in the table that may mean something else than it was read as."""
    fields = table.columns.fields
    for position, title in enumerate(table.header):
        if position in fields.values():
            continue
        cells = {row.cells[position].lower() for row in rows.positions} - {""}
        if "side" not in fields and cells & {"short", "sell"}:
            yield f"the column {title!r} is not read. If it marks short positions, name it `side`."
        elif "currency" not in fields and cells and re.search("currency|ccy", title, re.IGNORECASE):
            yield f"the column {title!r} is not read. If the prices are quoted in it, name it `currency`."
    if len({row.text("date") for row in rows.positions} - {""}) > 1:
        title = table.header[fields["date"]]
        yield f"the rows of every {title!r} are added up. If these are several days' positions, keep one."
    sized_lines = {row.line for row in rows.positions if "multiplier" in row.numbers}
    for holding in holdings:
        is_unvalued = holding.amount is None and holding.local_amount is None
        if (
            holding.asset == "future"
            and is_unvalued
            and holding.line not in sized_lines
            and holding.multiplier == 1
        ):
            yield (
                f"the quantity of {holding.instrument} is read as units of its price, not as contracts. "
                "Add a column `multiplier`, with the contract's size, or with 1 if units are meant."
            )
    coupons = [holding.coupon for holding in holdings if holding.coupon]
    if coupons and max(coupons) < _LEAST_COUPON and not table.columns.is_own_layout:
        yield f"its coupons are read in percent, and the highest is {max(coupons):g}%. Write 5% as 5."
    title = table.header[fields["amount"]] if "amount" in fields else "amount"
    has_price = any(re.search("price|cost|kurs", text, re.IGNORECASE) for text in table.header)
    if (
        title.lower() == "amount"
        and has_price
        and "quantity" not in fields
        and not table.columns.is_own_layout
    ):
        yield f"{title!r} is read as money. If it counts units, give --map quantity={title}, or `columns`."
    is_assumed = any(holding.check.value_in == "assumed" and holding.amount for holding in holdings)
    if is_assumed and "amount" not in words_of(title):
        yield (
            f"{title!r} is read as in {currency or 'one currency'}, whatever a row's currency. If it is in "
            "each row's own, name that column `local amount`."
        )


def _doubtful_totals(table: RawTable, rows: SortedRows, checks: list[TotalCheck]) -> Iterator[str]:
    """Yield a sentence for each row, such as "Total Bond", that only its name marks as a total."""
    agreeing = {check.line for check in checks if check.agrees}
    for row, _ in rows.totals:
        if row.label and row.has_size and row.line not in agreeing and not PLAIN_TOTAL.fullmatch(row.label):
            yield (
                f"{table.file}, line {row.line} ({row.label}) is left out as a total. If it is a position, "
                "give its quantity."
            )


def _disagreements(positions: list[Holding], totals: list[TotalCheck]) -> Iterator[str]:
    """Yield a sentence for each sum in the files that does not come out."""
    differing = [position for position in positions if position.check.status == "differs"]
    for position in differing[:_MOST_NAMED]:
        yield (
            f"{position.place} ({position.instrument}): its quantity at its price is worth "
            f"{position.check.computed:,.2f}, but its value is {position.check.stated:,.2f}. Check its "
            "currency and its multiplier."
        )
    if len(differing) > _MOST_NAMED:
        yield f"The same holds for {plural(len(differing) - _MOST_NAMED, 'more row')}."
    for total in totals:
        if not total.agrees:
            yield (
                f"{total.file}, line {total.line}: the total is {total.stated:,.2f}, but the rows add up to "
                f"{total.computed:,.2f}. Check that the file is whole."
            )
