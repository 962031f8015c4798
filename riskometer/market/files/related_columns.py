"""Read the columns that are related to a close: its open, high and low, and those that show its actions.

A bad cell in a related column becomes NaN, and never costs the day its close. The actions are splits and
payouts. This module only gathers the evidence for them, which `riskometer.market.actions` judges.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.actions import adjusted, describe_actions, find_actions, new_for_old, stated_actions
from riskometer.market.files.layout import FileColumn, FileTable
from riskometer.market.files.messages import quoted
from riskometer.market.files.numerals import parse_numbers_or_nan, to_number
from riskometer.market.files.words import (
    Role,
    action_keyword,
    is_derived,
    role_of,
    says_adjusted,
    says_only_price,
)

_ROLE_BY_RANGE = {"open": Role.OPEN, "high": Role.HIGH, "low": Role.LOW}
_UNADJUSTED_ROLES = (Role.CLOSE, Role.LAST, Role.VALUE, None)
_RATIO = re.compile(r"([\d.]+) ?(?::|/|-?for-?) ?([\d.]+)")
_RANGE_TOLERANCE = 1e-4  # of the close, which may be rounded more coarsely than its high and low
_UNEXPLAINED_DRIFT = 0.02  # between the file's adjusted closes and ours; rounding explains less than this
_BAR_SAMPLE = 500  # rows; two years of bars are plenty to tell their columns apart
_VALID_BAR_SHARE = 0.95  # of days on which the high must be highest and the low lowest; vendors make errors


@dataclass(frozen=True)
class RelatedColumns:
    """The columns of a table that belong with its column `close`.

    `row_index` has the date, or else the number, of each of the table's rows. `decimal` is the decimal
    mark, if the user gave one.
    """

    table: FileTable
    close: FileColumn
    row_index: pd.Index
    decimal: str | None

    def ranges(self, closes: pd.Series) -> pd.DataFrame:
        """Return whichever of open, high and low the table has, indexed like `closes` and NaN where bad."""
        ranges = pd.DataFrame(index=closes.index)
        if self.close.role not in (*_UNADJUSTED_ROLES, Role.ADJUSTED):
            return ranges
        fields = self._fields()
        for name, column in self._range_columns(fields).items():
            ranges[name] = self._series(column)
        quoted_columns = [column for column, field in fields if role_of(field) is Role.CLOSE]
        if ranges.empty and self.close.role is Role.ADJUSTED and len(quoted_columns) == 1:
            # The ranges belong to the quoted close, so they are scaled as that was.
            quoted_closes = self._series(quoted_columns[0]).reindex(closes.index)
            unadjusted = RelatedColumns(self.table, quoted_columns[0], self.row_index, self.decimal)
            return unadjusted.ranges(quoted_closes).mul(
                closes / quoted_closes.where(quoted_closes > 0), axis=0
            )
        if ranges.empty and not self.close.header:
            numeric = list(filter(self.table.holds_numbers, self.table.columns[:10]))
            bars = find_bars(self.table, self.row_index.argsort(), numeric)
            if bars and bars[-1] == self.close:
                for name, column in zip(_ROLE_BY_RANGE, bars[:-1], strict=True):
                    ranges[name] = self._series(column)
        return _without_impossible_ranges(ranges, closes)

    def actions(
        self, closes: pd.Series, source_name: str, announced: dict[str, pd.Series], notes: list[str]
    ) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
        """Return the actions that the closes do not reflect, then all announced splits, then all dividends.

        `announced` is what `announced_actions` gave. An index has no actions, and is known by a ^ at the
        start of its ticker or of `source_name`, which is the name of the file or of the instrument.
        """
        no_actions = stated_actions()
        splits, dividends = no_actions["split"], no_actions["payout"]
        if self.close.role not in _UNADJUSTED_ROLES or is_derived(self.close.header) or (closes <= 0).any():
            return no_actions, splits, dividends
        evidence = self._action_evidence(announced)
        if not evidence:
            return no_actions, splits, dividends
        if "splits" in evidence:
            evidence["splits"] = new_for_old(evidence["splits"], closes)
        symbols = [self.table.sample(column)[0] for column, _ in self._fields() if column.role is Role.SYMBOL]
        is_index = any(name.startswith("^") for name in (source_name, *self.close.labels, *symbols))
        actions = find_actions(closes, **evidence, is_index=is_index, notes=notes)
        name = quoted(self.close.name)
        if len(actions):
            notes.append(f"The file shows {describe_actions(actions)} that {name} does not allow for.")
        if "adjusted_closes" in evidence:
            ratios = (evidence["adjusted_closes"] / adjusted(closes, actions)).dropna()
            # Where a payout was read otherwise than the adjusted close has it, a note has said why.
            is_payout_day = ratios.index.isin(actions.index[actions["payout"] > 0])
            drift = (ratios / ratios.shift()).mask(is_payout_day).fillna(1.0).cumprod()
            if drift.max() > (1 + _UNEXPLAINED_DRIFT) * drift.min():
                notes.append(
                    f"{name} differs from the adjusted prices in ways that no split or payout "
                    "explains; --column chooses them."
                )
        splits = evidence.get("splits", splits)
        dividends = evidence.get("dividends", dividends).add(evidence.get("capital_gains", 0), fill_value=0)
        return actions, splits[(splits > 0) & (splits != 1)], dividends[dividends > 0]

    def _fields(self) -> list[tuple[FileColumn, str]]:
        """Return the instrument's other columns, each with its field: "High" for the header "AAPL.High"."""
        close = self.close
        others = [column for column in self.table.columns if column is not close]
        if close.distinct_labels == ():
            return []  # Nothing tells this instrument's columns from another's.
        if close.distinct_labels:
            return [(column, column.header) for column in others if close.distinct_labels[0] in column.labels]
        name_words = {word for word in close.header_words if role_of(word) is None}
        if not close.role or any(column.role is close.role for column in others):
            others = [column for column in others if name_words.issubset(column.header_words)]
        return [
            (column, " ".join(word for word in column.header_words if word not in name_words))
            for column in others
        ]

    def _series(self, column: FileColumn) -> pd.Series:
        """Return a column's numbers, oldest first, with the first of them for each date."""
        numbers = parse_numbers_or_nan(self.table.cells(column), self.decimal, self.table.grid.separator)
        values = pd.Series(numbers, self.row_index).dropna()
        return values[~values.index.duplicated()].sort_index()

    def _range_columns(self, fields: Sequence[tuple[FileColumn, str]]) -> dict[str, FileColumn]:
        """Return the columns headed as the open, high and low, and adjusted only if the close is."""
        is_adjusted = self.close.role is Role.ADJUSTED
        columns = {}
        for name, role in _ROLE_BY_RANGE.items():
            matches = [
                (column, field)
                for column, field in fields
                if role_of(field) is role and says_adjusted(field) == is_adjusted
            ]
            if len(matches) > 1:  # A plain "High" comes before a "52 Week High".
                matches = [(column, field) for column, field in matches if says_only_price(field)]
            if matches:
                columns[name] = matches[0][0]
        return columns

    def _action_evidence(self, announced: dict[str, pd.Series]) -> dict[str, pd.Series]:
        """Return the series that show splits and payouts, under the keywords of `find_actions`."""
        evidence = dict(announced)
        for column, field in self._fields():
            keyword = action_keyword(field)
            if role_of(field) is Role.ADJUSTED and (says_only_price(field) or "close" in field.lower()):
                keyword = "adjusted_closes"
            if keyword is None or column.role is Role.SYMBOL:
                continue
            if keyword == "splits":
                ratios = [_parse_ratio(text) for text in self.table.cells(column)]
                evidence[keyword] = pd.Series(ratios, self.row_index).groupby(level=0).max()
            elif keyword not in evidence or "tot" in field.lower():
                # A total return replaces a change in price, which shows no payouts.
                evidence[keyword] = self._series(column)
        if "payout_factors" in evidence:
            evidence["factors"] = evidence.get("factors", 1) / evidence.pop("payout_factors")
        return evidence


def _without_impossible_ranges(ranges: pd.DataFrame, closes: pd.Series) -> pd.DataFrame:
    """Return the ranges with NaN for a price that is not positive or that contradicts the rest of its bar."""
    ranges = ranges.where(ranges > 0)
    tolerance = _RANGE_TOLERANCE * closes
    for name, sign in (("high", 1), ("low", -1)):
        if name in ranges:
            ranges[name] = ranges[name].where(sign * (ranges[name] - closes) >= -tolerance)
            if "open" in ranges:
                ranges["open"] = ranges["open"].mask(sign * (ranges["open"] - ranges[name]) > tolerance)
    return ranges.dropna(axis=1, how="all")


def announced_actions(table: FileTable, date_column: FileColumn, dates: pd.Index) -> dict[str, pd.Series]:
    """Return the "splits" and "dividends", by date, in rows such as "4:1 Stock Split" and "0.24 Dividend"."""
    position = date_column.position
    texts = [" ".join(row[:position] + row[position + 1 :]).lower() for row in table.rows]
    ratios = [_parse_ratio(text) if "split" in text else np.nan for text in texts]
    numbers_by_row = [re.findall(r"\d+[.,]?\d*", text) for text in texts if "split" not in text]
    amounts = [_parse_ratio(numbers[0]) if len(numbers) == 1 else np.nan for numbers in numbers_by_row]
    dividend_dates = dates[["split" not in text for text in texts]]
    return {
        "splits": pd.Series(ratios, dates, dtype=float).groupby(level=0).max(),
        "dividends": pd.Series(amounts, dividend_dates, dtype=float).groupby(level=0).sum(),
    }


def _parse_ratio(text: str) -> float:
    """Return 4.0 for "4", "4:1" or "4 for 1", and NaN for zero or for anything else."""
    match = _RATIO.search(text[:80])
    parts = match.groups() if match else (text, "1")
    new, old = (to_number(part.replace(",", "."), ".") for part in parts)
    return new / old if new and old else np.nan


def find_bars(
    table: FileTable, oldest_first: NDArray[np.intp], columns: Sequence[FileColumn]
) -> list[FileColumn]:
    """Return the open, high, low and close, if four adjacent columns behave as those, or else nothing.

    This is for tables without headers. `oldest_first` has the indices of the rows in order of date.
    """
    recent = table.take(oldest_first[-_BAR_SAMPLE:].tolist())
    numbers = [_numbers(recent, column) for column in columns]
    for first in range(len(columns) - 3):
        bars = np.column_stack(numbers[first : first + 4])
        if positions := _bar_positions(bars[~np.isnan(bars).any(axis=1)]):
            return [columns[first + position] for position in positions]
    return []


def lies_outside_bars(table: FileTable, column: FileColumn, others: Sequence[FileColumn]) -> bool:
    """Return whether `others` has a high and a low, and the column mostly does not lie between them."""
    by_role = {other.role: other for other in others}
    if Role.HIGH not in by_role or Role.LOW not in by_role:
        return False
    values = _numbers(table, column)
    high = _numbers(table, by_role[Role.HIGH])
    low = _numbers(table, by_role[Role.LOW])
    return bool(np.sum((values > high) | (values < low)) > np.sum((low <= values) & (values <= high)))


def _numbers(table: FileTable, column: FileColumn) -> NDArray[np.float64]:
    return np.array(parse_numbers_or_nan(table.cells(column), None, table.grid.separator))


def _bar_positions(bars: NDArray[np.float64]) -> tuple[int, int, int, int] | None:
    """Return the positions of open, high, low and close in prices of shape (days, 4), or None if unclear."""
    if len(bars) < 3:
        return None
    share_highest = (bars == bars.max(axis=1, keepdims=True)).mean(axis=0)
    share_lowest = (bars == bars.min(axis=1, keepdims=True)).mean(axis=0)
    high, low = int(share_highest.argmax()), int(share_lowest.argmax())
    if high == low or min(share_highest[high], share_lowest[low]) < _VALID_BAR_SHARE:
        return None
    left, right = (position for position in range(4) if position not in (high, low))
    # Four unrelated series can keep their ranks too, but then the middle two do not cross.
    they_cross = (bars[:, left] > bars[:, right]).any() and (bars[:, left] < bars[:, right]).any()
    for opening, close in ((left, right), (right, left)):
        # A day opens near the last close, whereas its close is two days' moves from the last open.
        overnight_move = np.abs(bars[1:, opening] - bars[:-1, close]).mean()
        two_day_move = np.abs(bars[1:, close] - bars[:-1, opening]).mean()
        in_usual_order = (opening, high, low, close) == (0, 1, 2, 3)
        if two_day_move > 1.5 * overnight_move and (in_usual_order or (they_cross and len(bars) >= 20)):
            return opening, high, low, close
    return None
