"""An instrument's closes, ranges and actions during an update, and what is taken into them from an offer."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.actions import stated_actions
from riskometer.market.checks import overlaid, screen, split_like
from riskometer.market.feeds.reply import RANGES
from riskometer.market.fetch_window import FetchWindow
from riskometer.market.ledger import (
    CONFIGURATION,
    absorbed,
    lenient_growth,
    merged,
    on_stored_basis,
    with_configured,
)
from riskometer.market.losses import to_losses
from riskometer.market.quotes import FLOAT32_NOISE, SourceQuotes, name_days
from riskometer.market.sources import Source

_RANGES = pd.Index(RANGES)


class HeldClose(NamedTuple):
    date: date
    close: float
    source: str
    reason: str
    split: float | None = None  # the ratio of a split that would explain it


@dataclass(frozen=True)
class StoredDetails:
    """What is stored beside the closes."""

    ranges: pd.DataFrame
    ledger: pd.DataFrame
    readings: frozenset[
        str
    ]  # the feeds whose whole history has been fetched, as `PriceSpec.reading` has them


class PriceMerger:
    def __init__(
        self, scope: FetchWindow, stored: pd.Series, stored_sources: pd.Series | None, details: StoredDetails
    ) -> None:
        self.spec = scope.spec
        stored = _by_day(stored).astype(float).dropna()
        days = scope.in_history(stored.index)
        self.known = stored if len(days) == len(stored) else stored[days]
        # The place, in the list of sources, of the one that vouches for each close.
        self.ranks = {str(source): rank for rank, source in enumerate(self.spec.sources)}
        self.rank = pd.Series(0, index=self.known.index)
        if stored_sources is not None:
            codes, names = pd.factorize(_by_day(stored_sources).reindex(self.known.index).to_numpy())
            ranks = np.array([*(self.ranks.get(name, 0) for name in names), 0])
            self.rank = pd.Series(ranks[codes], self.known.index)
        ranges = _by_day(details.ranges.reindex(columns=_RANGES))
        table = ranges.to_numpy(dtype=float)
        given = ~np.isnan(table).all(axis=1)
        self.ranges = pd.DataFrame(table[given], ranges.index[given], _RANGES)
        self.ledger = details.ledger
        if len(self.ledger):
            self.ledger = self.ledger[self.ledger["source"] != CONFIGURATION]
        self.noise = FLOAT32_NOISE if any(source.live for source in self.spec.sources) else 0.0
        self.taken = pd.Series(index=self.known.index[:0], dtype=str)
        self.reasons: dict[pd.Timestamp, str] = {}
        self.withdrawn = self.new_ranges = self.known.index[:0]
        self.held: dict[pd.Timestamp, HeldClose] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def own(self, rank: int) -> pd.Series:
        return self.known[self.rank.reindex(self.known.index).to_numpy() == rank]

    def _follows(self, offer: SourceQuotes) -> bool:
        """Whether all of the offer is later than the known closes, as a file of the last day alone is."""
        return len(self.known) > 0 and len(offer.bars) > 0 and offer.bars.index[0] > self.known.index[-1]

    def rebased(self, offer: SourceQuotes) -> SourceQuotes:
        if self.spec.kind == "price" and self._follows(offer):
            # What is announced with the first close concerns the move from the last known one.
            first = slice(self.known.index[-1] + pd.Timedelta(days=1), offer.bars.index[0])
            opening = stated_actions(offer.splits[first].to_dict(), offer.dividends[first].to_dict())
            offer = replace(offer, actions=pd.concat([opening, offer.actions]))
        if self.spec.kind != "price" or not (
            len(offer.actions) or len(offer.splits) or len(self.ledger) or self.spec.splits
        ):
            return offer
        bars = self.ranges.reindex(self.known.index).assign(close=self.known)
        return on_stored_basis(offer, bars, self.ledger, self.spec)

    def withdraw(self, days: pd.DatetimeIndex, reason: str) -> None:
        self.known, self.rank = self.known.drop(days), self.rank.drop(days)
        self.ranges = self.ranges.drop(days, errors="ignore")
        self.withdrawn = self.withdrawn.union(days)
        self.reasons |= dict.fromkeys(days, reason)

    def same(self, theirs: pd.Series, ours: pd.Series, offer: SourceQuotes) -> NDArray[np.bool_]:
        noise = max(self.noise, offer.noise)
        return np.asarray(np.isclose(theirs, ours.reindex(theirs.index), rtol=noise, atol=0, equal_nan=True))

    def take(self, offer: SourceQuotes, rank: int, source: Source) -> None:
        closes = offer.closes
        same = self.same(closes, self.known, offer)
        # A source never overrules an earlier one, so two that disagree cannot take turns.
        outranked = self.rank.reindex(closes.index).to_numpy() < rank
        changes = closes[~same & ~outranked]
        if self.spec.kind == "price" and len(closes) and (len(offer.actions) or len(self.ledger)):
            self._take_actions(offer, rank, source, changes.combine_first(self.known))
        held = self._screen(changes, source) if len(changes) else []
        good = changes.drop(held) if held else changes
        agreed = same | (good.index.get_indexer(closes.index) >= 0)
        vouched = closes.index[agreed]
        self._release(vouched, source)
        for day, earlier in self.rank.reindex(good.index).dropna().items():
            self.reasons[day] = "Replaced a fallback's close" if earlier > rank else offer.revising
        self._take_ranges(offer, closes.index[agreed & ~outranked], good.index)
        days = self.rank.index.union(vouched)
        ranks = self.rank.reindex(days, fill_value=rank).to_numpy()
        self.rank = pd.Series(np.where(vouched.get_indexer(days) < 0, ranks, np.minimum(ranks, rank)), days)
        if good.empty:
            return
        self.known = overlaid(good, self.known)
        taken = pd.Series(str(source), index=good.index)
        self.taken = taken.combine_first(self.taken) if len(self.taken) else taken
        if rank:
            self.notes.append(f"The fallback {source} supplied {name_days(good.index)}.")

    def _take_actions(self, offer: SourceQuotes, rank: int, source: Source, closes: pd.Series) -> None:
        """A source decides on the days that it spans.

        If it shows no actions, it takes back only its own, and those that its closes now allow for.
        """
        days = self.ledger.index.union(offer.actions.index)
        since = self.known.index[-1] if self._follows(offer) else offer.bars.index[0]
        days = days[(days > since) & (days <= offer.bars.index[-1])]
        # An action on record is its source's. A new one is for the source of the day's close to report.
        holder = self.ledger["source"].map(lambda name: self.ranks.get(name, 0)).astype(float).reindex(days)
        holder = holder.fillna(self.rank.reindex(days)).fillna(rank)
        overruled = holder > rank
        if overruled.any() and not offer.shows_actions:
            overruled &= days.isin(absorbed(self.ledger, self.known, closes))
        decides = (holder == rank) | overruled
        before = self.ledger
        self.ledger, false = merged(before, offer, str(source), decides, closes)
        if not offer.shows_actions and len(self.ledger) < len(before):
            gone = before.index.difference(self.ledger.index).difference(absorbed(before, self.known, closes))
            if len(gone):
                self.doubts.append(
                    f"{source} shows no splits or payouts, so those on record for {name_days(gone)} no "
                    "longer count. Use a source that shows them, or add them to `splits` and `payouts`."
                )
        for day, action in false.iterrows():
            key, size = ("split", action["split"]) if action["split"] != 1 else ("payout", action["payout"])
            if day not in self.spec.stated.index:
                self.doubts.append(
                    f"{source} shows a {key} of {size:.7g} on {day.date()} that its closes do not bear out, "
                    f"so it was left out. If it is right, add `{key}s = {{ {day.date()} = {size:.7g} }}`."
                )

    def _take_ranges(self, offer: SourceQuotes, days: pd.DatetimeIndex, revised: pd.DatetimeIndex) -> None:
        """An open, high or low that has gone missing stays as it is stored, unless its close has changed."""
        if self.ranges.empty and all(np.isnan(offer.bars[name].to_numpy()).all() for name in RANGES):
            return
        theirs, ours = offer.bars.loc[days, RANGES], self.ranges.reindex(days)
        stays = np.column_stack([self.same(theirs[name], ours[name], offer) for name in RANGES])
        stays |= theirs.isna().to_numpy() & ~days.isin(revised)[:, np.newaxis]
        changed = theirs.mask(stays, ours)[~stays.all(axis=1)]
        self.ranges = pd.concat([self.ranges.drop(changed.index, errors="ignore"), changed]).sort_index()
        self.new_ranges = self.new_ranges.union(changed.index)

    def _screen(self, changes: pd.Series, source: Source) -> list[pd.Timestamp]:
        """Hold back what would be an impossible return for a holder, and give those days."""
        adjusted, known = changes, self.known
        if (
            self.spec.kind == "price"
            and len(changes)
            and (len(self.ledger) or self.spec.splits or self.spec.payouts)
        ):
            closes = changes.combine_first(known)
            factors = lenient_growth(closes, with_configured(self.ledger, closes, self.spec))
            factors /= factors.iloc[-1]  # so that messages quote recent closes as they are
            adjusted, known = changes * factors[changes.index], known * factors[known.index]
        reasons = screen(adjusted, known, self.spec.kind, self.spec.accept)
        splits = pd.Series(dtype=float)
        if reasons and self.spec.kind == "price":
            path = adjusted.combine_first(known)
            splits = split_like(to_losses(path[np.isfinite(path) & (path > 0)]))
        for day, reason in reasons.items():
            self.held.setdefault(
                day, HeldClose(day.date(), float(changes[day]), str(source), reason, splits.get(day))
            )
        return list(reasons)

    def _release(self, vouched: pd.DatetimeIndex, source: Source) -> None:
        """A bad print needs nobody's attention once another source has given that day's close."""
        if days := sorted(day for day in self.held if day in vouched):
            first = self.held[days[0]]
            self.notes.append(
                f"{source} was preferred for {name_days(pd.DatetimeIndex(days))}: "
                f"{first.close:.7g} from {first.source} {first.reason}."
            )
        for day in days:
            del self.held[day]

    def whole_ledger(self) -> pd.DataFrame:
        """With the configuration's rows."""
        if self.spec.kind != "price":
            return self.ledger.iloc[:0]
        return with_configured(self.ledger, self.known, self.spec)


def _by_day(values: Any) -> Any:
    if values.index.dtype == "datetime64[us]" and values.index.is_monotonic_increasing:
        return values
    return values.set_axis(pd.DatetimeIndex(values.index).as_unit("us")).sort_index()
