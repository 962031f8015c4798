"""The columns beside a close: its open, high and low, and those that show splits and payouts."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from riskometer.market.actions import adjusted, describe_actions, find_actions, stated_actions
from riskometer.market.files.layout import Column, Table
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


def _siblings(table: Table, close: Column) -> Iterator[tuple[Column, str]]:
    """The other columns of the close's instrument, each with its header less the instrument's name."""
    twins = [other for other in table.columns if other.header == close.header and other is not close]
    labels = {label for label in close.labels if twins and not any(label in twin.labels for twin in twins)}
    if twins and not labels:
        return
    name = [word for word in re.split(r"[ ._:]+", close.header) if word and role_of(word) is None]
    alone = sum(other.role is close.role for other in table.columns) == 1
    for column in table.columns:
        words = re.split(r"[ ._:]+", column.header)
        if column is close or column.position in table.dated or not labels <= set(column.labels):
            continue
        if set(name) <= set(words) or (alone and close.role):
            yield column, " ".join(word for word in words if word not in name)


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
    notes: list[str],
) -> tuple[pd.DataFrame, pd.Series]:
    """The actions that the table shows and the closes do not reflect, and every split that it announces."""
    splits = stated_actions()["split"]
    if close.role not in _PRICES or is_derived(close.header) or (closes <= 0).any():
        return stated_actions(), splits
    shown: dict[str, pd.Series] = {}
    names = [title, *close.labels]
    for column, header in _siblings(table, close):
        is_adjusted = role_of(header) is Role.ADJUSTED and says_only_price(header)
        kind = "adjusted_closes" if is_adjusted else action_shown(header)
        if column.role is Role.SYMBOL:
            names += table.sample(column)[:1]
        elif kind == "splits":
            shown[kind] = (
                pd.Series([_ratio(text) for text in table.cells(column)], labels).groupby(level=0).max()
            )
        elif kind == "dividends" and kind in shown:
            shown[kind] = shown[kind].add(_series(table, column, labels, decimal), fill_value=0)
        elif kind and kind not in shown:
            shown[kind] = _series(table, column, labels, decimal)
    if not shown:
        return stated_actions(), splits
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
    splits = shown.get("splits", splits)
    return actions, splits[(splits > 0) & (splits != 1)]


def _ratio(text: str) -> float:
    """New shares for each old one, from "4", "4:1" or "4 for 1"."""
    match = _RATIO.search(text[:80])
    new, old = (to_number(part.replace(",", "."), ".") for part in (match.groups() if match else (text, "1")))
    return new / old if new and old else np.nan
