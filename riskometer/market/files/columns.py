"""Which column holds the series and, where several instruments are stacked, which rows."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from riskometer.errors import InputError
from riskometer.market.files.bars import find_bars, outside_bars
from riskometer.market.files.date_column import date_column, read_days
from riskometer.market.files.layout import Column, Table, holds_numbers
from riskometer.market.files.messages import listed, quoted
from riskometer.market.files.numerals import is_number
from riskometer.market.files.options import ReadOptions
from riskometer.market.files.words import (
    Role,
    action_shown,
    fold,
    is_derived,
    is_plain,
    is_vague,
    may_name_an_asset,
    role_of,
    says_only_price,
)

_PREFERRED = (Role.CLOSE, Role.LAST, Role.VALUE, Role.ADJUSTED)
_TIME_OR_PRICE = re.compile(r"\d\d?:\d\d|\d+\.\d+$")
_BAR = {Role.OPEN, Role.HIGH, Role.LOW}


def _key(name: str) -> str:
    return " ".join(fold(name).split())


def named(table: Table, name: str) -> list[Column]:
    """The columns with this header or, failing that, this label in another row of the header."""
    key = _key(name)
    columns = [column for column in table.columns if column.position not in table.dated]
    return [column for column in columns if _key(column.header) == key] or [
        column for column in columns if key in _other_names(column)
    ]


def _other_names(column: Column) -> set[str]:
    header = _key(column.header)
    labels = [_key(label) for label in column.labels if not (is_number(label) and len(label) < 4)]
    pairs = [name for label in labels for name in (f"{header} {label}", f"{label} {header}")]
    return {*labels, *pairs}


def choose(table: Table, options: ReadOptions, notes: list[str]) -> tuple[Table, Column, str]:
    """The rows and the column to read, and the name to report."""
    if options.column is None:
        column = price_column(table, table.columns, options, notes)
        notes += _doubts(table, column)
        return table, column, column.full_name
    wanted = str(options.column).strip()
    matches = named(table, wanted) if wanted and isinstance(options.column, str) else []
    by_position = {str(column.position + 1): column for column in table.columns}
    if not matches and wanted in by_position:
        matches = [by_position[wanted]]
        if matches[0].position in table.dated:
            raise InputError(f"column {wanted} holds the dates. Give --column one of {_offer(table)}.")
    if matches := matches or named(table, wanted) or _with_ticker(table, wanted):
        column = matches[0] if len(matches) == 1 else price_column(table, matches, options, notes)
        return table, column, column.full_name
    if stacked := _stacked(table, wanted, options, notes):
        return stacked
    raise InputError(f"it has no column {quoted(wanted)}. Give --column one of {_offer(table)}.")


def names_field(column: Column, wanted: str | int | None) -> bool:
    """Whether the user named this very column, and not just its instrument or nothing."""
    if wanted is None:
        return False
    key = _key(str(wanted))
    return key == str(column.position + 1) or f" {_key(column.header)} " in f" {key} "


def _with_ticker(table: Table, ticker: str) -> list[Column]:
    """The columns of one ticker in flattened headers such as "AAPL.Close" or "Close_AAPL"."""
    pattern = re.compile(rf"{re.escape(_key(ticker))}[ ._:](.+)|(.+)[ ._:]{re.escape(_key(ticker))}")
    fields = ((column, pattern.fullmatch(_key(column.header))) for column in table.columns)
    if role_of(ticker) and is_plain(ticker):
        return []
    return [column for column, match in fields if match and role_of(match[1] or match[2]) in _PREFERRED]


def _offer(table: Table, columns: Sequence[Column] | None = None) -> str:
    columns = columns or [column for column in table.columns if holds_numbers(table, column)]
    names = [column.full_name if column.header else str(column.position + 1) for column in columns[:12]]
    return listed(names + [""] * (len(columns) - len(names))) + ", or a column's number"


def price_column(table: Table, among: Sequence[Column], options: ReadOptions, notes: list[str]) -> Column:
    numeric = [column for column in among if holds_numbers(table, column)]
    numeric = [column for column in numeric if not _is_counter(table, column)] or numeric
    # An empty close must be reported as empty, not passed over for whatever else has numbers.
    closes = [
        c for c in among if c.role is Role.CLOSE and is_plain(c.header) and c.position not in table.dated
    ]
    if closes and not any(column.role is Role.CLOSE for column in numeric):
        return closes[0]
    if not numeric:
        raise InputError("no column holds numbers. Give a file with a column of prices.")
    candidates = _by_header([c for c in numeric if c.role or not _is_setting(table, c)] or numeric)
    if (
        len(candidates) == 1
        and is_vague(candidates[0].header)
        and outside_bars(table, candidates[0], numeric)
    ):
        raise InputError(
            f"{quoted(candidates[0].name)} does not lie between the high and the low, so it may be turnover "
            f"or the like. Choose with --column: {_offer(table, numeric)}."
        )
    if len(candidates) == 1:
        if candidates[0].role in (Role.OTHER, *_BAR):
            return next((c for c in among if c.role in _PREFERRED and is_plain(c.header)), candidates[0])
        return candidates[0]
    if len({column.header for column in candidates}) > 1 or not candidates[0].header:
        unnamed = not any(column.role in _PREFERRED for column in numeric)
        if unnamed and table.dated and (close := _by_bars(table, numeric, options)):
            notes.append(
                f"No header names the close. Column {close.position + 1} behaves like one beside an open, "
                "a high and a low; --column overrides that."
            )
            return close
    raise InputError(
        f"several columns could be the series. Choose with --column: {_offer(table, candidates)}."
    )


def _by_header(numeric: Sequence[Column]) -> list[Column]:
    """The columns that the headers leave in the running."""
    unknown = [column for column in numeric if column.role in (None, Role.COUNTER, Role.SYMBOL, Role.DATE)]
    one_instrument = len(_BAR & {column.role for column in numeric}) >= 2
    for role in _PREFERRED:
        if found := [column for column in numeric if column.role is role]:
            found = [column for column in found if not is_derived(column.header)] or found
            if one_instrument or all(says_only_price(c.header) and not is_vague(c.header) for c in found):
                return found
            # "Close yield" need not outrank a plain "Price".
            prices = [c for c in numeric if c.role in (Role.LAST, Role.VALUE) and not is_vague(c.header)]
            return found + [c for c in prices if c.role is not role] + unknown
    if one_instrument:
        return unknown if len(unknown) == 1 and len(numeric) >= 4 and _is_bare_bar(numeric) else list(numeric)
    return [c for c in numeric if c.role is not Role.OTHER or may_name_an_asset(c.header)] or list(numeric)


def _is_setting(table: Table, column: Column) -> bool:
    """Whether a column repeats one whole number under a header, as a unit or a multiplier does."""
    first = table.sample(column)[0]
    if not column.header or not first.isalnum() or len(table.rows) < 5:
        return False
    return set(table.sample(column)) == {first} and set(table.cells(column)) == {first}


def _doubts(table: Table, chosen: Column) -> list[str]:
    """Why a column that was chosen unasked may not be the one wanted."""
    if chosen.role in (Role.OTHER, *_BAR) and table.dated and not is_derived(chosen.header):
        return [f"No column is a close, so {quoted(chosen.name)} was used."]
    if chosen.role not in _PREFERRED:
        return []
    others = [column for column in table.columns if column is not chosen]
    if len(_BAR & {column.role for column in others}) >= 2 or not table.dated:
        return []
    unknown = [
        column.name
        for column in others
        if column.header
        and not column.role
        and not action_shown(column.header)
        and holds_numbers(table, column)
        and not _is_setting(table, column)
    ]
    return [f"Used {quoted(chosen.name)}, not {listed(unknown)}; --column overrides that."] if unknown else []


def _is_bare_bar(numeric: Sequence[Column]) -> bool:
    """Whether the one column with an unknown header directly follows or leads the open, high and low."""
    roles = [column.role for column in numeric[:4]]
    return roles in ([Role.OPEN, Role.HIGH, Role.LOW, None], [None, Role.OPEN, Role.HIGH, Role.LOW])


def _by_bars(table: Table, numeric: Sequence[Column], options: ReadOptions) -> Column | None:
    if len(numeric) < 4:
        return None
    table, days = read_days(table, date_column(table, numeric[0], []), numeric[0], options.date_order, [])
    bars = find_bars(table.keeping(np.argsort(days, kind="stable").tolist()[-500:]), numeric[:8])
    return bars[-1] if bars else None


def _is_counter(table: Table, column: Column) -> bool:
    """Whether a column numbers or labels the rows: an observation number, a year, a security's code."""
    if column.role in (*_PREFERRED, *_BAR):
        return False
    cells = [text for text in table.sample(column) if is_number(text)]
    if column.role is Role.SYMBOL or (column.role is Role.DATE and not table.dated):
        return True
    if not all(map(str.isdecimal, cells)):
        return False
    if _is_code(table, column):
        return True
    if column.role is Role.COUNTER and is_plain(column.header) and fold(column.header) != "index":
        return True
    first = [
        int(text)
        for row in table.rows[:50]
        if (text := "".join(row[column.position :][:1]).strip()).isdecimal()
    ]
    steps = {after - before for before, after in pairwise(first)}
    leads = column.position == 0 and (not table.dated or not column.header or column.role is Role.COUNTER)
    if leads and table.header_width and not column.header:
        return True
    return steps in ({1}, {-1}) and (leads or first[0] in (0, 1))


def _stacked(
    table: Table, wanted: str, options: ReadOptions, notes: list[str]
) -> tuple[Table, Column, str] | None:
    """The rows of one symbol in a long table, for "AAPL" or for "AAPL Open"."""
    requests: list[tuple[str, Sequence[Column]]] = [(wanted, table.columns)]
    for gap in re.finditer(" ", wanted):
        left, right = wanted[: gap.start()], wanted[gap.end() :]
        requests += [(left, named(table, right)), (right, named(table, left))]
    for labels in _label_columns(table):
        cells = table.cells(labels)
        for symbol, among in requests:
            spellings = {text for text in set(cells) if text and _key(text) == _key(symbol)}
            if among and spellings:
                own = table.keeping([row for row, text in enumerate(cells) if text in spellings])
                column = among[0] if len(among) == 1 else price_column(own, among, options, notes)
                notes.append(
                    f"Used the {len(own.rows):,} rows whose {quoted(labels.name)} is {quoted(symbol)}."
                )
                return own, column, f"{column.name} {min(spellings)}"
    return None


def _is_code(table: Table, column: Column) -> bool:
    """Whether a column of whole numbers names instruments: dates repeat, but not under one number."""
    if (
        column.role not in (None, Role.COUNTER)
        or not table.dated
        or not all(map(str.isdecimal, table.sample(column)))
    ):
        return False
    codes, dates = table.cells(column), table.cells(table.columns[table.dated[0]])
    return _tells_rows_apart(codes, dates) and len(set(zip(codes, dates, strict=True))) > 0.95 * len(codes)


def _label_columns(table: Table) -> list[Column]:
    return [
        column
        for column in table.columns
        if column.position not in table.dated
        and (column.role is Role.SYMBOL or not holds_numbers(table, column) or _is_code(table, column))
    ]


def _symbols(table: Table, dates: Column | None) -> tuple[Column, list[str]] | None:
    """The column that tells stacked instruments apart, and their names. `dates` is given if they repeat."""
    for column in sorted(_label_columns(table), key=lambda column: column.role is not Role.SYMBOL):
        declared = column.role is Role.SYMBOL and is_plain(column.header)
        if not declared and not dates:
            continue
        cells = table.cells(column)
        symbols = [text for text in dict.fromkeys(cells) if text and fold(text) != fold(column.header)]
        if len(set(map(fold, symbols))) < 2 or any(map(_TIME_OR_PRICE.match, symbols[:3])):
            continue
        if declared or (dates and _tells_rows_apart(cells, table.cells(dates))):
            return column, symbols
    return None


def by_instrument(table: Table) -> dict[str, Table]:
    """The rows of each instrument, if several are stacked in a dated table."""
    found = _symbols(table, table.columns[table.dated[0]])
    if found is None:
        return {}
    rows: dict[str, list[int]] = {symbol: [] for symbol in found[1]}
    for row, symbol in enumerate(table.cells(found[0])):
        rows.get(symbol, []).append(row)
    return {symbol: table.keeping(own) for symbol, own in rows.items()}


def check_one_instrument(table: Table, dates: Column | None, dates_repeat: bool) -> None:
    """Refuse rows of several instruments, which would otherwise be joined into one series."""
    if not dates_repeat and not any(column.role is Role.SYMBOL for column in table.columns):
        return
    if found := _symbols(table, dates if dates_repeat else None):
        column, symbols = found
        raise InputError(
            f"its rows belong to {len(symbols):,} different instruments, going by {quoted(column.name)}. "
            f"Choose with --column: {listed(symbols)}."
        )


def _tells_rows_apart(labels: Sequence[str], dates: Sequence[str]) -> bool:
    pairs = set(zip(labels, dates, strict=True))
    return len(pairs) > 1.2 * len(set(dates)) and 2 * len(set(labels)) <= len(labels) and "" not in labels
