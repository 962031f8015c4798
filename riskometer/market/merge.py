"""Merge a source's quotes into an instrument's known closes, ranges and ledger.

The functions first say whether the quotes are the same series at all. `PriceMerger` then takes what is new.
A source's *rank* is its place in the instrument's list: 0 for the first, and higher for the fallbacks.
"""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.actions import Prices, stated_actions
from riskometer.market.by_date import is_among, on_days, overlay, subset
from riskometer.market.feeds.reply import RANGES
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.ledger import (
    CONFIGURATION,
    absorbed_actions,
    merge_actions,
    on_stored_basis,
    unscreened_growth,
    with_configured_actions,
)
from riskometer.market.losses import floor_of, to_losses
from riskometer.market.moves import MONTH, power_of_ten, rounding_error, valid_prices
from riskometer.market.quotes import FLOAT32_NOISE, SourceQuotes, name_days
from riskometer.market.screening import pass_old_shifts, screen
from riskometer.market.sources import Source
from riskometer.market.splits import suspected_splits

_RANGE_COLUMNS = pd.Index(RANGES)
_PRICE_TOLERANCE = 0.001  # relative; two vendors' closes of one series agree this well
_OTHER_TOLERANCE = 0.01  # relative; yields and returns are published with far fewer digits than prices
_PAYOUT_TOLERANCE = 0.05  # relative; a payout that adjusted closes imply is known no better
_MOVE_TOLERANCE = 0.05  # of the median move; a smaller difference hardly changes a figure


def fallback_factor(closes: pd.Series, known: pd.Series, kind: str) -> float:
    """Return the power of ten, usually 1, that puts a fallback's closes into the unit of the known ones.

    Raise InputError unless the two then agree over their last month of shared days.
    """
    days = closes.index.intersection(known.index)[-MONTH:]
    if days.empty:
        raise InputError("it shares no date with the stored closes, so it cannot be checked against them")
    factor = _unit_factor(closes[days], known[days])
    difference = _relative_differences(closes[days] * factor, known[days], kind).median()
    if not difference <= _tolerance(kind):
        raise InputError(
            f"it differs from the stored closes by {difference:.2%} (median of {len(days)} shared days), "
            "so check that it is the same series"
        )
    return factor


def stranded_days(closes: pd.Series, known: pd.Series, kind: str) -> pd.DatetimeIndex:
    """Return the known dates that a source lacks amid closes that it restates, as it does after a split.

    They would stay on the old basis, with a false return at each end.
    """
    lacking = known.index[~is_among(known.index, closes.index)]
    if lacking.empty:
        return lacking
    days = closes.index.intersection(known.index)
    if len(days) < 3:
        return lacking[:0]
    # Take the least of three days, since one or two corrected closes are no change of basis.
    differences = _relative_differences(closes[days], known[days], kind).rolling(3, center=True).min()
    return lacking[differences.dropna().reindex(lacking, method="nearest").to_numpy() > _tolerance(kind)]


def count_changed_moves(closes: pd.Series, known: pd.Series, kind: str) -> tuple[int, int]:
    """Return how many moves on shared days differ by more than rounding, and how many were compared.

    A restatement for a split or a payout changes the closes, but hardly any move.
    """
    known_then = on_days(known, closes.index)
    if ((closes.to_numpy() == known_then) | np.isnan(known_then)).all():
        return 0, 0
    both = pd.DataFrame({"new": closes, "known": known_then})
    both = both[(np.isfinite(both) & (both > floor_of(kind))).all(axis=1)]
    if len(both) < 2:
        return 0, 0
    # A change of unit has a check and a message of its own.
    factor = _unit_factor(both["new"], both["known"])
    rounding = rounding_error(both["new"]) * factor + rounding_error(both["known"])
    both["new"] *= factor
    if kind == "price":
        moves = np.log(both).diff()
        allowed = 2 * (rounding / both.min(axis=1))
    else:
        moves = both.diff() if kind == "level" else both
        allowed = rounding / 2
    allowed += _MOVE_TOLERANCE * moves["known"].abs().median()
    changed = (moves["new"] - moves["known"]).abs() > allowed
    return int(changed.sum()), int((moves.abs() > 0).any(axis=1).sum())


def _unit_factor(closes: pd.Series, known: pd.Series) -> float:
    return power_of_ten(known.abs().median(), closes.abs().median(), within=0.05) or 1.0


def _relative_differences(closes: pd.Series, known: pd.Series, kind: str) -> pd.Series:
    """Return each day's difference as a share of the price, or of the mean size of what may cross zero."""
    size = known.abs() if kind == "price" else max(known.abs().mean(), np.finfo(float).tiny)
    return (closes - known).abs() / size


def _tolerance(kind: str) -> float:
    return _PRICE_TOLERANCE if kind == "price" else _OTHER_TOLERANCE


class HeldClose(NamedTuple):
    """A close that is not stored until the user accepts it, or another source gives that day's."""

    date: date
    close: float
    source: str
    reason: str
    split: float | None = None  # the ratio of a split that would explain it


class PriceMerger:
    """One instrument's closes, ranges and ledger during an update, and what has changed in them."""

    def __init__(
        self,
        window: FetchWindow,
        stored: pd.Series,
        stored_sources: pd.Series | None,
        ranges: pd.DataFrame,
        ledger: pd.DataFrame,
        window_length: int | None = None,
    ) -> None:
        self._spec = window.spec
        self.window_length = window_length  # the losses that today's forecast rests on
        self._is_price = self._spec.kind == "price"
        self._noise = FLOAT32_NOISE if self._spec.has_feed else 0.0
        self._source_ranks = {str(source): rank for rank, source in enumerate(self._spec.sources)}

        stored = _by_day(stored).astype(float)
        stored = subset(stored, ~np.isnan(stored.to_numpy()))
        days = window.in_history(stored.index)
        self.known = stored if len(days) == len(stored) else stored[days]  # the closes, stored or taken
        self.ranks = self._stored_ranks(stored_sources)  # by date, of the best source that gives the close
        ranges = _by_day(ranges.reindex(columns=_RANGE_COLUMNS))
        table = ranges.to_numpy(dtype=float)
        has_range = ~np.isnan(table).all(axis=1)
        self.ranges = pd.DataFrame(table[has_range], ranges.index[has_range], _RANGE_COLUMNS)
        self._ledger = ledger[ledger["source"] != CONFIGURATION] if len(ledger) else ledger

        no_days = self.known.index[:0]
        self.taken_from = pd.Series([], no_days, object)  # the source of each new or revised close
        self.changed_range_days = no_days
        self.withdrawn = no_days
        self.revision_reasons: dict[pd.Timestamp, str] = {}
        self.held: dict[pd.Timestamp, HeldClose] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def _stored_ranks(self, stored_sources: pd.Series | None) -> pd.Series:
        """Return the rank of each stored close. One from an unlisted source counts as the first's."""
        if stored_sources is None:
            return pd.Series(0, index=self.known.index)
        codes, names = pd.factorize(_by_day(stored_sources).reindex(self.known.index).to_numpy())
        # A missing name has the code -1, which picks the 0 at the end.
        ranks = np.array([*(self._source_ranks.get(name, 0) for name in names), 0])
        return pd.Series(ranks[codes], self.known.index)

    def closes_of(self, rank: int) -> pd.Series:
        """Return the known closes for which the source of that rank is the best that gives them."""
        return subset(self.known, on_days(self.ranks, self.known.index) == rank)

    def ledger(self) -> pd.DataFrame:
        """Return the ledger to store, with the configuration's rows. Only a price has actions."""
        if not self._is_price:
            return self._ledger.iloc[:0]
        return with_configured_actions(self._ledger, self.known, self._spec)

    def matches(self, values: pd.Series, others: pd.Series, quotes: SourceQuotes) -> NDArray[np.bool_]:
        """Return, for each of the `values`, whether it equals that day's other within the quotes' noise."""
        noise = max(self._noise, quotes.noise)
        those = on_days(others, values.index)
        return np.asarray(np.isclose(values.to_numpy(), those, rtol=noise, atol=0, equal_nan=True))

    def rebased(self, quotes: SourceQuotes) -> SourceQuotes:
        """Return the quotes on the basis of the known closes, with any restatement for a split undone."""
        if not self._is_price:
            return quotes
        if self._is_all_later(quotes):
            # What is announced with the first close concerns the move from the last known one.
            span = slice(self.known.index[-1] + pd.Timedelta(days=1), quotes.bars.index[0])
            opening = stated_actions(quotes.splits[span].to_dict(), quotes.dividends[span].to_dict())
            quotes = replace(quotes, actions=pd.concat([opening, quotes.actions]))
        if not (len(quotes.actions) or len(quotes.splits) or len(self._ledger) or self._spec.splits):
            return quotes
        known_bars = self.ranges.reindex(self.known.index).assign(close=self.known)
        return on_stored_basis(quotes, known_bars, self._ledger, self._spec)

    def changes_payouts(self, quotes: SourceQuotes) -> bool:
        """Return whether rebased quotes show a payout that is not on record, or lack one that is."""
        if quotes.bars.empty or not (quotes.shows_actions or len(quotes.dividends)):
            return False
        span = slice(quotes.bars.index[0] + pd.Timedelta(days=1), quotes.bars.index[-1])
        shown, recorded = quotes.actions["payout"][span].align(self._ledger["payout"][span], fill_value=0.0)
        return not np.allclose(shown, recorded, rtol=_PAYOUT_TOLERANCE, atol=0)

    def _is_all_later(self, quotes: SourceQuotes) -> bool:
        """Return whether the quotes begin after the known closes end, as a file of the last day does."""
        return len(self.known) > 0 and len(quotes.bars) > 0 and quotes.bars.index[0] > self.known.index[-1]

    def withdraw(self, days: pd.DatetimeIndex, reason: str) -> None:
        """Remove stored closes that turn out to be another day's."""
        self.known = self.known.drop(days)
        self.ranks = self.ranks.drop(days)
        self.ranges = self.ranges.drop(days, errors="ignore")
        self.withdrawn = self.withdrawn.union(days)
        self.revision_reasons |= dict.fromkeys(days, reason)

    def take(self, quotes: SourceQuotes, rank: int, source: Source) -> None:
        """Take the actions, closes and ranges of rebased quotes, and hold back the closes that look wrong."""
        closes = quotes.closes
        unchanged = self.matches(closes, self.known, quotes)
        # A source never overrules an earlier one, so two that disagree cannot take turns.
        outranked = on_days(self.ranks, closes.index) < rank
        changes = closes[~unchanged & ~outranked]
        if self._is_price and len(closes) and (len(quotes.actions) or len(self._ledger)):
            self._take_actions(quotes, rank, source, changes.combine_first(self.known))
        if len(changes):
            changes = self._screened(changes, source)
        confirmed = unchanged | is_among(closes.index, changes.index)
        confirmed_days = closes.index[confirmed]
        self._release_held(confirmed_days, source)
        for day in changes.index[is_among(changes.index, self.ranks.index)]:
            reason = "Replaced a fallback's close" if self.ranks[day] > rank else quotes.revision_reason
            self.revision_reasons[day] = reason
        self._take_ranges(quotes, closes.index[confirmed & ~outranked], changes.index)
        self._improve_ranks(confirmed_days, rank)
        if changes.empty:
            return
        self.known = overlay(changes, self.known)
        taken_from = pd.Series([str(source)] * len(changes), changes.index, object)
        self.taken_from = taken_from.combine_first(self.taken_from) if len(self.taken_from) else taken_from
        if rank > 0:
            self.notes.append(f"The fallback {source} supplied {name_days(changes.index)}.")

    def _improve_ranks(self, confirmed_days: pd.DatetimeIndex, rank: int) -> None:
        """Credit a source with the closes that it confirms, unless an earlier one gives them too."""
        days, ranks = self.ranks.index, self.ranks.to_numpy()
        improved = np.where(is_among(days, confirmed_days), np.minimum(ranks, rank), ranks)
        new_days = confirmed_days[~is_among(confirmed_days, days)]
        self.ranks = overlay(pd.Series(np.full(len(new_days), rank), new_days), pd.Series(improved, days))

    def _take_actions(self, quotes: SourceQuotes, rank: int, source: Source, closes: pd.Series) -> None:
        """Merge the quotes' actions into the ledger, and warn of those that are lost or left out."""
        before = self._ledger
        days = self._ex_dates_to_decide(quotes, rank, closes)
        self._ledger, rejected = merge_actions(before, quotes.actions, str(source), days, closes)
        if not quotes.shows_actions and len(self._ledger) < len(before):
            dropped = before.index.difference(self._ledger.index)
            lost = dropped.difference(absorbed_actions(before, self.known, closes))
            if len(lost):
                self.warnings.append(
                    f"{source} shows no splits or payouts, so those on record for {name_days(lost)} no "
                    "longer count. Use a source that shows them, or add them to `splits` and `payouts`."
                )
        for day, action in rejected.iterrows():
            if day not in self._spec.configured_actions.index:
                noun = "split" if action["split"] != 1 else "payout"
                size = action[noun]
                self.warnings.append(
                    f"{source} shows a {noun} of {size:.7g} on {day.date()} that its closes do not bear out, "
                    f"so it was left out. If it is right, add `{noun}s = {{ {day.date()} = {size:.7g} }}`."
                )

    def _ex_dates_to_decide(self, quotes: SourceQuotes, rank: int, closes: pd.Series) -> pd.DatetimeIndex:
        """Return the ex-dates, within the span of the quotes, on which their source has the last word.

        A source that shows no actions takes back only its own, and those that its closes now allow for.
        """
        days = self._ledger.index.union(quotes.actions.index)
        since = self.known.index[-1] if self._is_all_later(quotes) else quotes.bars.index[0]
        days = days[(days > since) & (days <= quotes.bars.index[-1])]
        # A recorded action is its source's. A new one is for the source of the day's close to report.
        owners = self._ledger["source"].map(lambda name: self._source_ranks.get(name, 0)).astype(float)
        owners = owners.reindex(days).fillna(self.ranks.reindex(days)).fillna(rank)
        overruled = owners > rank
        if overruled.any() and not quotes.shows_actions:
            overruled &= days.isin(absorbed_actions(self._ledger, self.known, closes))
        return days[(owners == rank) | overruled]

    def _take_ranges(self, quotes: SourceQuotes, days: pd.DatetimeIndex, revised: pd.DatetimeIndex) -> None:
        """Take the opens, highs and lows of `days`. A missing one stays, unless its close is `revised`."""
        if self.ranges.empty and all(np.isnan(quotes.bars[name].to_numpy()).all() for name in RANGES):
            return
        new = quotes.bars.loc[days, RANGES]
        old = self.ranges.reindex(days)
        stays = np.column_stack([self.matches(new[name], old[name], quotes) for name in RANGES])
        stays |= new.isna().to_numpy() & ~days.isin(revised)[:, np.newaxis]
        changed = new.mask(stays, old)[~stays.all(axis=1)]
        self.ranges = pd.concat([self.ranges.drop(changed.index, errors="ignore"), changed]).sort_index()
        self.changed_range_days = self.changed_range_days.union(changed.index)

    def _screened(self, changes: pd.Series, source: Source) -> pd.Series:
        """Return the changes that give possible total returns, and hold back the others."""
        new, known = changes, self.known
        if self._is_price and (len(self._ledger) or self._spec.splits or self._spec.payouts):
            closes = changes.combine_first(known)
            factors = unscreened_growth(closes, with_configured_actions(self._ledger, closes, self._spec))
            factors /= factors.iloc[-1]  # Messages then quote recent closes as they are.
            new = changes * factors[changes.index]
            known = known * factors[known.index]
        reasons = screen(new, known, self._spec.kind, self._spec.accept, self._spec.credible_move)
        if not reasons:
            return changes
        if self._is_price and self.window_length:
            window_start = new.index.union(known.index)[-self.window_length - 1 :][0]
            reasons = pass_old_shifts(
                reasons, new, known, self._spec.accept, window_start, self._spec.credible_move
            )
            old_days = pd.DatetimeIndex(sorted(day for day in reasons if day < window_start))
            if len(old_days):
                first = old_days[0]
                self.warnings.append(
                    f"{source}: left out {name_days(old_days)}, since {changes[first]:.7g} {reasons[first]}. "
                    "Today's figure does not reach back so far. Add such dates to `accept` or to `exclude`."
                )
                changes = changes.drop(old_days)
                reasons = {day: reason for day, reason in reasons.items() if day >= window_start}
        splits = suspected_splits(to_losses(valid_prices(new.combine_first(known)))) if self._is_price else {}
        for day, reason in reasons.items():
            held = HeldClose(day.date(), float(changes[day]), str(source), reason, splits.get(day))
            self.held.setdefault(day, held)
        return changes.drop(list(reasons))

    def _release_held(self, confirmed_days: pd.DatetimeIndex, source: Source) -> None:
        """Turn held closes into a note, once another source has given a good close for their days."""
        days = sorted(day for day in self.held if day in confirmed_days)
        if not days:
            return
        first = self.held[days[0]]
        self.notes.append(
            f"{source} was preferred for {name_days(pd.DatetimeIndex(days))}: "
            f"{first.close:.7g} from {first.source} {first.reason}."
        )
        for day in days:
            del self.held[day]


def _by_day(rows: Prices) -> Prices:
    """Return the rows oldest first, with dates in microseconds as the quotes have them."""
    if rows.index.dtype == "datetime64[us]" and rows.index.is_monotonic_increasing:
        return rows
    return rows.set_axis(pd.DatetimeIndex(rows.index).as_unit("us")).sort_index()
