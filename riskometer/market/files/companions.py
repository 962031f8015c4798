"""The columns beside a close: its open, high and low, and those that show splits and payouts."""

import re

import numpy as np
import pandas as pd

from riskometer.market.actions import adjusted, describe_actions, find_actions, new_for_old, stated_actions
from riskometer.market.files.bars import find_bars
from riskometer.market.files.layout import Column, Table, holds_numbers
from riskometer.market.files.messages import quoted
from riskometer.market.files.numerals import lenient_values, to_number
from riskometer.market.files.words import (
    Role,
    action_shown,
    is_derived,
    role_of,
    says_adjusted,
    says_only_price,
)

_RANGES = {"open": Role.OPEN, "high": Role.HIGH, "low": Role.LOW}
_PRICES = (Role.CLOSE, Role.LAST, Role.VALUE, None)
_RATIO = re.compile(r"([\d.]+) ?(?::|/|-?for-?) ?([\d.]+)")
# A close may be rounded more coarsely than its high and low.
_SLACK = 1e-4


def instrument_name(close: Column) -> str:
    """The ticker above or below a close, or in a header such as "AAPL.Close"."""
    if close.own_labels:
        return close.own_labels[0]
    name = re.sub(r"[^ ._:]+", lambda word: "" if role_of(word[0]) is close.role else word[0], close.header)
    return (name.strip(" ._:") if close.role else "") or close.full_name


def _siblings(table: Table, close: Column) -> list[tuple[Column, str]]:
    """The other columns of the close's instrument, each with its header less the instrument's name."""
    others = [column for column in table.columns if column is not close]
    if close.own_labels is not None:
        return [(c, c.header) for c in others if close.own_labels and close.own_labels[0] in c.labels]
    name = {word for word in close.words if role_of(word) is None}
    if not close.role or any(column.role is close.role for column in others):
        others = [column for column in others if name.issubset(column.words)]
    return [(column, " ".join(word for word in column.words if word not in name)) for column in others]


def _series(table: Table, column: Column, labels: pd.Index, decimal: str | None) -> pd.Series:
    values = pd.Series(lenient_values(table.cells(column), decimal, table.grid.separator), labels).dropna()
    return values[~values.index.duplicated()].sort_index()


def ranges_beside(
    table: Table, close: Column, labels: pd.Index, closes: pd.Series, decimal: str | None
) -> pd.DataFrame:
    """Whichever of open, high and low go with the closes. `labels` dates the table's rows."""
    ranges = pd.DataFrame(index=closes.index)
    if close.role not in (*_PRICES, Role.ADJUSTED):
        return ranges
    siblings = list(_siblings(table, close))
    for name, role in _RANGES.items():
        found = [
            (not says_only_price(header), column.position)
            for column, header in siblings
            if role_of(header) is role and says_adjusted(header) == (close.role is Role.ADJUSTED)
        ]
        if found and (len(found) == 1 or not min(found)[0]):
            ranges[name] = _series(table, table.columns[min(found)[1]], labels, decimal)
    quoted_closes = [column for column, header in siblings if role_of(header) is Role.CLOSE]
    if ranges.empty and close.role is Role.ADJUSTED and len(quoted_closes) == 1:
        plain = _series(table, quoted_closes[0], labels, decimal).reindex(closes.index)
        return ranges_beside(table, quoted_closes[0], labels, plain, decimal).mul(
            closes / plain.where(plain > 0), axis=0
        )
    if ranges.empty and not close.header:
        numeric = [column for column in table.columns[:10] if holds_numbers(table, column)]
        bars = find_bars(table.keeping(labels.argsort()[-500:].tolist()), numeric)
        for name, column in zip(_RANGES, bars if bars[-1:] == [close] else [], strict=False):
            ranges[name] = _series(table, column, labels, decimal)
    ranges = ranges.where(ranges > 0)
    for name, sign in (("high", 1), ("low", -1)):
        if name in ranges:
            ranges[name] = ranges[name].where(sign * (ranges[name] - closes) >= -_SLACK * closes)
            if "open" in ranges:
                ranges["open"] = ranges["open"].mask(sign * (ranges["open"] - ranges[name]) > _SLACK * closes)
    return ranges.dropna(axis=1, how="all")


def actions_beside(
    table: Table,
    close: Column,
    labels: pd.Index,
    closes: pd.Series,
    decimal: str | None,
    title: str,
    listed: dict[str, pd.Series],
    notes: list[str],
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """The actions that the closes do not reflect, and all the splits and dividends that are announced."""
    none = stated_actions()
    splits, dividends = none["split"], none["payout"]
    if close.role not in _PRICES or is_derived(close.header) or (closes <= 0).any():
        return none, splits, dividends
    shown = dict(listed)
    names = [title, *close.labels]
    for column, header in _siblings(table, close):
        is_adjusted = role_of(header) is Role.ADJUSTED and (
            says_only_price(header) or "close" in header.lower()
        )
        kind = "adjusted_closes" if is_adjusted else action_shown(header)
        if column.role is Role.SYMBOL:
            names += table.sample(column)[:1]
        elif kind == "splits":
            shown[kind] = (
                pd.Series([_ratio(text) for text in table.cells(column)], labels).groupby(level=0).max()
            )
        elif kind == "dividends" and kind in shown and "gain" in header.lower():
            shown[kind] = shown[kind].add(_series(table, column, labels, decimal), fill_value=0)
        elif kind and (kind not in shown or "tot" in header.lower()):  # A price's change has no payouts.
            shown[kind] = _series(table, column, labels, decimal)
    if not shown:
        return none, splits, dividends
    if "payout_factors" in shown:
        shown["factors"] = shown.get("factors", 1) / shown.pop("payout_factors")
    if "splits" in shown:
        shown["splits"] = new_for_old(shown["splits"], closes)
    actions = find_actions(closes, **shown, is_index=any(name.startswith("^") for name in names), notes=notes)
    if len(actions):
        notes.append(
            f"The file shows {describe_actions(actions)} that {quoted(close.name)} does not allow for."
        )
    if "adjusted_closes" in shown:
        drift = (shown["adjusted_closes"] / adjusted(closes, actions)).dropna()
        if drift.max() > 1.02 * drift.min():
            notes.append(
                f"{quoted(close.name)} differs from the adjusted prices in ways that no split or payout "
                "explains; --column chooses them."
            )
    splits, dividends = shown.get("splits", splits), shown.get("dividends", dividends)
    return actions, splits[(splits > 0) & (splits != 1)], dividends[dividends > 0]


def listed_actions(table: Table, dates: Column, labels: pd.Index) -> dict[str, pd.Series]:
    """What rows such as "0.24 Dividend" and "4:1 Stock Split" announce."""
    texts = [" ".join(row[: dates.position] + row[dates.position + 1 :]).lower() for row in table.rows]
    splits = [_ratio(text) if "split" in text else np.nan for text in texts]
    amounts = [re.findall(r"\d+[.,]?\d*", text) for text in texts if "split" not in text]
    cash = [_ratio(found[0]) if len(found) == 1 else np.nan for found in amounts]
    paid = labels[["split" not in text for text in texts]]
    return {
        "splits": pd.Series(splits, labels, dtype=float).groupby(level=0).max(),
        "dividends": pd.Series(cash, paid, dtype=float).groupby(level=0).sum(),
    }


def _ratio(text: str) -> float:
    """New shares for each old one, from "4", "4:1" or "4 for 1"."""
    match = _RATIO.search(text[:80])
    new, old = (to_number(part.replace(",", "."), ".") for part in (match.groups() if match else (text, "1")))
    return new / old if new and old else np.nan
