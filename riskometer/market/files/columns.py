"""Choose the column that holds the series and, where instruments are stacked, the rows of one of them.

A table is stacked if it has a row for each instrument and date, as under the header Date,Ticker,Close.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from riskometer.errors import InputError
from riskometer.market.files.date_column import date_column_for, read_days
from riskometer.market.files.grid import cell
from riskometer.market.files.layout import FileColumn, FileTable
from riskometer.market.files.messages import quoted, quoted_list
from riskometer.market.files.numerals import is_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.related_columns import find_bars, lies_outside_bars
from riskometer.market.files.words import (
    PRICE_ROLES,
    RANGE_ROLES,
    SERIES_ROLES,
    Role,
    action_keyword,
    fold,
    is_derived,
    is_vague,
    may_name_an_asset,
    plain_role,
    role_of,
    says_only_price,
)

_TIME_OR_PRICE = re.compile(r"\d\d?:\d\d|\d+\.\d+$")


def choose_column(
    table: FileTable, options: ReadOptions, notes: list[str]
) -> tuple[FileTable, FileColumn, str]:
    """Return the rows to read, the column to read, and the name to report for the series.

    `options.column` may be a header, a position, a ticker in the header, or a symbol of a stacked table.
    """
    if options.column is None:
        column = infer_price_column(table, table.columns, options, notes)
        notes += _warnings_about(table, column)
        return table, column, column.full_name
    wanted = str(options.column).strip()
    matches = _columns_named(table, wanted)
    by_position = {str(column.position + 1): column for column in table.columns}
    # The text "2" is a header before it is a position, and the integer 2 is a position first.
    if wanted in by_position and not (matches and isinstance(options.column, str)):
        matches = [by_position[wanted]]
        if table.holds_dates(matches[0]):
            raise InputError(f"column {wanted} holds the dates. Give --column one of {_choices(table)}.")
    matches = matches or _columns_of_ticker(table, wanted)
    if matches:
        column = matches[0] if len(matches) == 1 else infer_price_column(table, matches, options, notes)
        return table, column, column.full_name
    if choice := _choose_from_stacked(table, wanted, options, notes):
        return choice
    raise InputError(f"it has no column {quoted(wanted)}. Give --column one of {_choices(table)}.")


def is_named_by_user(column: FileColumn, wanted: str | int | None) -> bool:
    """Return whether the user asked for this very column, and not merely for its instrument."""
    if wanted is None:
        return False
    name = _normalised(str(wanted))
    return name == str(column.position + 1) or f" {_normalised(column.header)} " in f" {name} "


def _normalised(name: str) -> str:
    return " ".join(fold(name).split())


def _columns_named(table: FileTable, name: str) -> list[FileColumn]:
    """Return the columns with this header or, if there are none, those that go by this name otherwise."""
    name = _normalised(name)
    columns = [column for column in table.columns if not table.holds_dates(column)]
    by_header = [column for column in columns if _normalised(column.header) == name]
    return by_header or [column for column in columns if name in _other_names(column)]


def _other_names(column: FileColumn) -> set[str]:
    """Return a column's labels, alone and with its header: "aapl", "close aapl" and "aapl close"."""
    header = _normalised(column.header)
    # A short number is more likely a position or a setting than a ticker.
    labels = [_normalised(label) for label in column.labels if not (is_number(label) and len(label) < 4)]
    return {name for label in labels for name in (label, f"{header} {label}", f"{label} {header}")}


def _columns_of_ticker(table: FileTable, ticker: str) -> list[FileColumn]:
    """Return a ticker's columns of prices under headers such as "AAPL.Close" or "Close_AAPL"."""
    if plain_role(ticker):
        return []
    escaped = re.escape(_normalised(ticker))
    pattern = re.compile(rf"{escaped}[ ._:](.+)|(.+)[ ._:]{escaped}")
    matches = ((column, pattern.fullmatch(_normalised(column.header))) for column in table.columns)
    return [column for column, match in matches if match and role_of(match[1] or match[2]) in SERIES_ROLES]


def _choices(table: FileTable, columns: Sequence[FileColumn] = ()) -> str:
    """Return, for a message, what --column could be: one of `columns`, or else any column of numbers."""
    columns = columns or list(filter(table.holds_numbers, table.columns))
    names = [column.full_name if column.header else str(column.position + 1) for column in columns]
    return quoted_list(names) + ", or a column's number"


def infer_price_column(
    table: FileTable, columns: Sequence[FileColumn], options: ReadOptions, notes: list[str]
) -> FileColumn:
    """Return the one of `columns` that holds the prices. Refuse if none does, or if several could."""
    numeric = list(filter(table.holds_numbers, columns))
    numeric = [column for column in numeric if not _identifies_rows(table, column)] or numeric
    if not any(column.role is Role.CLOSE for column in numeric):
        # An empty close must be reported as empty, not passed over for whatever else has numbers.
        for column in columns:
            if plain_role(column.header) is Role.CLOSE and not table.holds_dates(column):
                return column
    if not numeric:
        raise InputError("no column holds numbers. Give a file with a column of prices.")
    varying = [column for column in numeric if column.role or not _is_constant(table, column)]
    candidates = _candidates_by_header(varying or numeric)
    first = candidates[0]
    if len(candidates) == 1:
        if is_vague(first.header) and lies_outside_bars(table, first, numeric):
            raise InputError(
                f"{quoted(first.name)} does not lie between the high and the low, so it may be turnover "
                f"or the like. Choose with --column: {_choices(table, numeric)}."
            )
        if first.role in (Role.OTHER, *RANGE_ROLES):
            # Likewise, an empty column of prices comes before a volume or an open.
            return next((column for column in columns if plain_role(column.header) in SERIES_ROLES), first)
        return first
    share_a_header = first.header and all(column.header == first.header for column in candidates)
    if not share_a_header and (close := _close_by_behaviour(table, numeric, options)):
        notes.append(
            f"No header names the close. Column {close.position + 1} behaves like one beside an open, "
            "a high and a low; --column overrides that."
        )
        return close
    raise InputError(
        f"several columns could be the series. Choose with --column: {_choices(table, candidates)}."
    )


def _has_ranges(columns: Sequence[FileColumn]) -> bool:
    """Return whether two of open, high and low are there, which shows that a table is of one instrument."""
    return len({column.role for column in columns}.intersection(RANGE_ROLES)) >= 2


def _candidates_by_header(numeric: Sequence[FileColumn]) -> list[FileColumn]:
    """Return those columns of numbers that could be the series, going by their headers alone."""
    unknown = [column for column in numeric if column.role in (None, Role.COUNTER, Role.SYMBOL, Role.DATE)]
    for role in SERIES_ROLES:
        best = [column for column in numeric if column.role is role]
        if not best:
            continue
        best = [column for column in best if not is_derived(column.header)] or best
        is_clear = all(says_only_price(column.header) and not is_vague(column.header) for column in best)
        if is_clear or _has_ranges(numeric):
            return best
        # "Close yield" need not outrank a plain "Price", nor "Gold price" a column named "Silver".
        other_roles = {Role.LAST, Role.VALUE} - {role}
        prices = [column for column in numeric if column.role in other_roles and not is_vague(column.header)]
        return best + prices + unknown
    if _has_ranges(numeric):
        # A single unknown header directly after or before the open, high and low is the close.
        completes_bar = [column.role for column in numeric[:4]] in (
            [*RANGE_ROLES, None],
            [None, *RANGE_ROLES],
        )
        return unknown if len(unknown) == 1 and completes_bar else list(numeric)
    assets = [
        column for column in numeric if column.role is not Role.OTHER or may_name_an_asset(column.header)
    ]
    return assets or list(numeric)


def _close_by_behaviour(
    table: FileTable, numeric: Sequence[FileColumn], options: ReadOptions
) -> FileColumn | None:
    """Return the column that behaves as the close of daily bars, in a dated table with no header for it."""
    if len(numeric) < 4 or not table.date_positions or any(column.role in SERIES_ROLES for column in numeric):
        return None
    date_column = date_column_for(table, numeric[0], [])
    table, days = read_days(table, date_column, numeric[0], options.date_order, [])
    bars = find_bars(table, np.argsort(days, kind="stable"), numeric[:8])
    return bars[-1] if bars else None


def _is_constant(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column repeats one code or whole number under a header, as a unit does."""
    sample = table.sample(column)
    if not column.header or not sample[0].isalnum():
        return False
    if len(table.rows) < 5 and sample[0].isdecimal():  # So few may be a price that has not moved.
        return False
    # The sample spares most columns a pass over all their cells.
    return len(set(sample)) == 1 and len(set(table.cells(column))) == 1


def _identifies_rows(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column's numbers only label the rows, as a row number, a year or a code does."""
    if column.role in PRICE_ROLES:
        return False
    if column.role is Role.SYMBOL or (column.role is Role.DATE and not table.date_positions):
        return True
    if _holds_instrument_codes(table, column):
        return True
    if not all(text.isdecimal() for text in table.sample(column) if is_number(text)):
        return False
    # "Index" can be a stock index too, so its numbers must decide.
    if plain_role(column.header) is Role.COUNTER and fold(column.header) != "index":
        return True
    if column.position == 0 and table.header_width and not column.header:
        return True  # This is how pandas and R write their index.
    first_cells = (cell(row, column.position) for row in table.rows[:50])
    numbers = [int(text) for text in first_cells if text.isdecimal()]
    if {after - before for before, after in pairwise(numbers)} not in ({1}, {-1}):
        return False
    may_be_index = not table.date_positions or not column.header or column.role is Role.COUNTER
    return (column.position == 0 and may_be_index) or numbers[0] in (0, 1)


def _warnings_about(table: FileTable, chosen: FileColumn) -> list[str]:
    """Return a note if a column that was inferred may not be the one that the user wants."""
    if not table.date_positions:
        return []
    if chosen.role in (Role.OTHER, *RANGE_ROLES) and not is_derived(chosen.header):
        return [f"No column is a close, so {quoted(chosen.name)} was used."]
    if chosen.role not in SERIES_ROLES or _has_ranges(table.columns):
        return []
    unknown = [
        column.name
        for column in table.columns
        if column.header
        and not column.role
        and not action_keyword(column.header)
        and table.holds_numbers(column)
        and not _is_constant(table, column)
    ]
    return (
        [f"Used {quoted(chosen.name)}, not {quoted_list(unknown)}; --column overrides that."]
        if unknown
        else []
    )


def _choose_from_stacked(
    table: FileTable, wanted: str, options: ReadOptions, notes: list[str]
) -> tuple[FileTable, FileColumn, str] | None:
    """Return the rows, column and name that "AAPL" or "AAPL Open" picks from a stacked table, or None."""
    # Any space may be the one between the symbol and the header, and either may come first.
    interpretations = [(wanted, table.columns)]
    for space in re.finditer(" ", wanted):
        left, right = wanted[: space.start()], wanted[space.end() :]
        interpretations += [(left, _columns_named(table, right)), (right, _columns_named(table, left))]
    for symbol_column in _possible_symbol_columns(table):
        cells = table.cells(symbol_column)
        for symbol, columns in interpretations:
            spellings = {text for text in set(cells) if text and _normalised(text) == _normalised(symbol)}
            if columns and spellings:
                part = table.take([row for row, text in enumerate(cells) if text in spellings])
                column = (
                    columns[0] if len(columns) == 1 else infer_price_column(part, columns, options, notes)
                )
                header = quoted(symbol_column.name)
                notes.append(f"Used the {len(part.rows):,} rows whose {header} is {quoted(symbol)}.")
                return part, column, f"{column.name} {min(spellings)}"
    return None


def split_by_instrument(table: FileTable) -> dict[str, FileTable]:
    """Return the rows of each instrument in a dated table by symbol, or nothing if it is not stacked."""
    stacked = _find_symbols(table, table.columns[table.date_positions[0]])
    if stacked is None:
        return {}
    symbol_column, symbols = stacked
    rows_by_symbol: dict[str, list[int]] = {symbol: [] for symbol in symbols}
    for row, symbol in enumerate(table.cells(symbol_column)):
        if symbol in rows_by_symbol:
            rows_by_symbol[symbol].append(row)
    return {symbol: table.take(rows) for symbol, rows in rows_by_symbol.items()}


def check_one_instrument(table: FileTable, date_column: FileColumn | None, dates_repeat: bool) -> None:
    """Refuse rows of several instruments, which would otherwise be joined into one series."""
    if not dates_repeat and not any(column.role is Role.SYMBOL for column in table.columns):
        return
    if stacked := _find_symbols(table, date_column if dates_repeat else None):
        column, symbols = stacked
        raise InputError(
            f"its rows belong to {len(symbols):,} different instruments, going by {quoted(column.name)}. "
            f"Choose with --column: {quoted_list(symbols)}."
        )


def _find_symbols(table: FileTable, date_column: FileColumn | None) -> tuple[FileColumn, list[str]] | None:
    """Return the column that tells stacked instruments apart, and their symbols, or None if there is none.

    A header such as "Ticker" is proof enough. Any other column must explain why the dates in `date_column`
    repeat, and is not considered if that is None.
    """
    for column in sorted(_possible_symbol_columns(table), key=lambda column: column.role is not Role.SYMBOL):
        headed_as_symbol = plain_role(column.header) is Role.SYMBOL
        if not headed_as_symbol and not date_column:
            continue
        cells = table.cells(column)
        symbols = [text for text in dict.fromkeys(cells) if text and fold(text) != fold(column.header)]
        if len(set(map(fold, symbols))) < 2 or any(map(_TIME_OR_PRICE.match, symbols[:3])):
            continue
        if headed_as_symbol or (date_column and _explains_repeated_dates(cells, table.cells(date_column))):
            return column, symbols
    return None


def _possible_symbol_columns(table: FileTable) -> list[FileColumn]:
    return [
        column
        for column in table.columns
        if not table.holds_dates(column)
        and (
            column.role is Role.SYMBOL
            or not table.holds_numbers(column)
            or _holds_instrument_codes(table, column)
        )
    ]


def _holds_instrument_codes(table: FileTable, column: FileColumn) -> bool:
    """Return whether a column's cells name instruments: dates repeat, but hardly under one code.

    This is for codes that pass for numbers, as 600519 does, and GBP1 for an amount of money.
    """
    if column.role not in (None, Role.COUNTER) or not table.date_positions:
        return False
    if not all(map(str.isalnum, table.sample(column))):
        return False
    codes = table.cells(column)
    dates = table.cells(table.columns[table.date_positions[0]])
    distinct_pairs = len(set(zip(codes, dates, strict=True)))
    return distinct_pairs > 0.95 * len(codes) and _explains_repeated_dates(codes, dates)


def _explains_repeated_dates(symbols: Sequence[str], dates: Sequence[str]) -> bool:
    """Return whether every row has a symbol, symbols recur, and a good share of dates have several."""
    symbols_recur = len(set(symbols)) <= len(symbols) / 2
    distinct_pairs = len(set(zip(symbols, dates, strict=True)))
    return "" not in symbols and symbols_recur and distinct_pairs > 1.2 * len(set(dates))
