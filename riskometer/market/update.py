"""Bring an instrument's closes up to date from its sources. Nothing here touches the database."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.checks import screen, spikes, split_like
from riskometer.market.feeds import FeedSettings
from riskometer.market.feeds.fetch import Services
from riskometer.market.feeds.reply import RANGES, FeedError
from riskometer.market.freshness import freshness, sure_sessions
from riskometer.market.joining import changed_moves, fallback_factor, stranded
from riskometer.market.ledger import (
    CONFIGURATION,
    empty_ledger,
    holder_prices,
    lenient_growth,
    merged,
    on_stored_basis,
    with_configured,
)
from riskometer.market.losses import to_losses
from riskometer.market.offers import FLOAT32_NOISE, Offer, file_offer, live_offer, name_days
from riskometer.market.scope import PriceSpec, Scope
from riskometer.market.sources import Source
from riskometer.market.units import split_in_words, split_line

__all__ = ["HeldClose", "PriceSpec", "PriceUpdate", "update_prices"]

State = Literal["ok", "stale", "failed"]

OVERLAP = timedelta(days=30)
_BEGINNING = date(1900, 1, 1)
_FEWEST_CHANGED = 8  # moves; fewer may be corrections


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
    reading: str  # the spec's, when the first source last gave its whole history; otherwise empty


@dataclass(frozen=True)
class PriceUpdate:
    """New and revised closes (columns `close` and `source`, by date), and how the instrument stands."""

    closes: pd.DataFrame
    held: tuple[HeldClose, ...]
    gaps: tuple[date, ...]
    notes: tuple[str, ...]
    state: State
    message: str
    doubts: tuple[str, ...]  # which only the user can settle
    reasons: pd.Series  # by date, why a stored close was revised or withdrawn
    withdrawn: pd.DatetimeIndex  # stored closes that turned out to be another day's
    details: StoredDetails  # with only those ranges that are new or changed


def update_prices(
    spec: PriceSpec,
    stored: pd.Series,
    *,
    now: datetime,
    as_of: date | None = None,
    offline: bool,
    feeds: FeedSettings,
    stored_sources: pd.Series | None = None,
    details: StoredDetails | None = None,
    services: Services | None = None,
) -> PriceUpdate:
    """Ask the sources in order until nothing recent is lacking. A bad source is reported, never raised.

    `stored_sources` gives, by date, the `source` of each stored close. With it, a fallback may correct its
    own closes, and the first source goes back over a whole outage. Without it, every stored close counts as
    the first source's. The instruments of one run share `services`.
    """
    details = details or StoredDetails(stored.iloc[:0].to_frame(), empty_ledger(), spec.reading)
    update = _Update(Scope(spec, now, as_of), feeds, services or Services(), stored, stored_sources, details)
    try:
        for rank, source in enumerate(spec.sources):
            if not (offline and source.live) and update.consult(rank, source):
                break
        return update.result(offline)
    except InputError as error:  # The calendar is unknown, or a configured payout exceeds the price.
        return update.outcome("failed", str(error)[:1].upper() + str(error)[1:])


class _AnotherSeries(InputError):
    """The first source no longer gives the series that is stored. No fallback makes up for that."""


class _Update:
    """The closes known so far, and what each source has had to say."""

    def __init__(
        self,
        scope: Scope,
        feeds: FeedSettings,
        services: Services,
        stored: pd.Series,
        stored_sources: pd.Series | None,
        details: StoredDetails,
    ) -> None:
        self.scope, self.spec, self.feeds, self.services = scope, scope.spec, feeds, services
        stored = _by_day(stored).astype(float).dropna()
        self.known = stored[scope.in_history(stored.index)]
        self.stored_days = scope.wanted(self.known.index)
        # The place, in the list of sources, of the one that vouches for each close.
        self.ranks = {str(source): rank for rank, source in enumerate(self.spec.sources)}
        self.rank = pd.Series(0, index=self.known.index)
        if stored_sources is not None:
            self.rank = _by_day(stored_sources).map(self.ranks).reindex(self.known.index).fillna(0)
        self.ranges = _by_day(details.ranges).reindex(columns=RANGES).astype(float)
        self.ledger = details.ledger[details.ledger["source"] != CONFIGURATION]
        self.reading = details.reading
        self.noise = FLOAT32_NOISE if any(source.live for source in self.spec.sources) else 0.0
        self.taken = pd.Series(index=self.known.index[:0], dtype=str)
        self.reasons = self.taken.copy()
        self.withdrawn = self.new_ranges = self.known.index[:0]
        self.wholesale = ""  # why the first source's closes all differ, if they do
        self.refusal = ""
        self.held: dict[pd.Timestamp, HeldClose] = {}
        self.notes: list[str] = []
        self.doubts = self.spec.idle_keys()
        self.shortfalls: list[str] = []
        self.answered = False
        self.broken_file = False

    def consult(self, rank: int, source: Source) -> bool:
        """Take what the source adds, and say whether that is enough."""
        try:
            offer = self._first_offer(source) if rank == 0 else self._fallback_offer(source)
        except _AnotherSeries as error:
            self.refusal = str(error)
            return True
        except Exception as error:
            expected = isinstance(error, FeedError | InputError)
            cause = str(error) if expected else f"it could not be read ({type(error).__name__})"
            self.shortfalls.append(f"{source}: {cause.rstrip('.')}.")
            self.broken_file |= not source.live
            return False
        self.notes += offer.notes
        if not source.live:
            self._notice_deleted(offer.closes, rank, source)
        self._take(offer, rank, source)
        self.answered = True
        self.broken_file &= offer.closes.empty
        shortfall = self._shortfall(offer.closes)
        if shortfall:
            self.shortfalls.append(f"{source}: {shortfall}.")
        return not shortfall

    def _notice_deleted(self, closes: pd.Series, rank: int, source: Source) -> None:
        """A row may have left a file by accident or as a correction."""
        own = self.rank.index[self.rank == rank]
        gone = own[(own > closes.index.min()) & (own < closes.index.max())].difference(closes.index)
        gone = gone.difference(pd.DatetimeIndex(sorted(self.spec.accept)))
        if len(gone):
            self.doubts.append(
                f"{source} no longer has {name_days(gone)}, and the stored closes stay in use. Add such "
                "dates to `exclude` to drop them, or to `accept` to keep them."
            )

    def _offer(self, source: Source, since: date) -> Offer:
        scope = self.scope
        if since == _BEGINNING and scope.as_of and len(self.known):
            # A restatement that stopped at the as-of date would leave a false return there.
            scope = replace(scope, as_of=max(scope.as_of, self.known.index[-1].date()))
        if source.live:
            since = max(since, self.spec.start or _BEGINNING)
            offer = live_offer(source, scope, since, self.feeds, self.services)
        else:
            offer = file_offer(source, scope)
        if self.spec.kind != "price":
            return offer
        return on_stored_basis(
            offer, self.ranges.reindex(self.known.index).assign(close=self.known), self.ledger, self.spec
        )

    def _first_offer(self, source: Source) -> Offer:
        own = self.known[self.rank == 0]
        own_days = self.scope.wanted(own.index)
        whole = own_days.empty or self._start_moved() or (source.live and self.reading != self.spec.reading)
        offer = self._offer(source, _BEGINNING if whole else own_days[-1].date() - OVERLAP)
        if not whole and (source.live or self.scope.as_of) and self._restates(offer, own):
            whole, offer = True, self._offer(source, _BEGINNING)
        changed, compared = changed_moves(offer.closes, own, self.spec.kind)
        if offer.as_fed is not None and 2 * changed_moves(offer.as_fed, own, self.spec.kind)[0] < changed:
            self._redate(offer.closes, own)
        elif changed >= _FEWEST_CHANGED and 2 * changed > compared:
            self._replace_series(
                source, own.index.intersection(offer.closes.index)[-1].date(), changed, compared
            )
        elif self._restates(offer, own):
            self.wholesale = "The source restated its history, as after a split or a payout"
        if len(left_behind := stranded(offer.closes, self.known, self.spec.kind)):
            raise InputError(
                f"it restates the stored closes but lacks {name_days(left_behind)}, which would leave false "
                "returns. Leave those days out with `exclude` or `start`, or give the instrument a new id"
            )
        if whole and len(offer.bars):
            self.reading = self.spec.reading
        return offer

    def _restates(self, offer: Offer, own: pd.Series) -> bool:
        """Whether even the offer's first closes differ, so that those before them will too."""
        first = offer.closes.index.intersection(own.index)[:3]
        same = self._same(offer.closes[first], own, offer)
        return (len(first) == 3 and not same.any()) or len(
            stranded(offer.closes, self.known, self.spec.kind)
        ) > 0

    def _same(self, theirs: pd.Series, ours: pd.Series, offer: Offer) -> NDArray[np.bool_]:
        noise = max(self.noise, offer.noise)
        return np.isclose(theirs, ours.reindex(theirs.index), rtol=noise, atol=0, equal_nan=True)

    def _redate(self, closes: pd.Series, own: pd.Series) -> None:
        """The stored closes are under Yahoo's own dates. One that nothing replaces is withdrawn."""
        self.wholesale = "Re-dated: Yahoo files a currency's close under the next day"
        self.withdrawn = own.index[own.index >= closes.index[0]].difference(closes.index)
        self.known, self.rank = self.known.drop(self.withdrawn), self.rank.drop(self.withdrawn)
        self.stored_days = self.stored_days.difference(self.withdrawn)
        self.reasons = pd.Series(self.wholesale, self.withdrawn, dtype=str)

    def _replace_series(self, source: Source, last: date, changed: int, compared: int) -> None:
        # By the last day, so that one acceptance does not cover the next such change.
        if last not in self.spec.accept:
            raise _AnotherSeries(
                f"The closes from {source} are held back: {changed:,} of its {compared:,} past returns "
                "differ from the stored ones, so it looks like another series, as after a change of "
                f"`column` or of ticker. If that is meant, add `accept = [{last}]` to the instrument, which "
                "replaces the stored closes, or give it a new id. Otherwise put the source back."
            )
        self.wholesale = "Replaced by another series, as accepted in the configuration"

    def _start_moved(self) -> bool:
        start, first = self.spec.start, self.stored_days[0]
        if start is None:
            return False
        if self.spec.calendar and (calendar := self.scope.calendar(start)) and calendar.known_from <= start:
            return bool((self.scope.due(start) < first).any())
        return bool((first.date() - start).days > 4)  # longer than a holiday weekend

    def _fallback_offer(self, source: Source) -> Offer:
        days = self.scope.wanted(self.known.index)
        since = (
            min([days[-1], *self._recent_missing(), *self.held]).date() - OVERLAP if len(days) else _BEGINNING
        )
        if self.known.empty and (source.scheme, source.target.upper()) == ("cboe", "DJX"):
            raise InputError("it is a hundredth of the Dow, and there is no stored close to scale it by")
        offer = self._offer(source, since)
        if self.known.empty or offer.closes.empty:
            return offer
        factor = fallback_factor(offer.closes, self.known, self.spec.kind)
        if factor == 1:
            return offer
        note = f"{source} was multiplied by {factor:g} to match the stored closes."
        bars = (offer.bars * factor).map(lambda close: float(f"{close:.15g}"))
        actions = offer.actions.assign(payout=offer.actions["payout"] * factor)
        return replace(offer, bars=bars, actions=actions, notes=(*offer.notes, note))

    def _take(self, offer: Offer, rank: int, source: Source) -> None:
        closes = offer.closes
        same = self._same(closes, self.known, offer)
        # A source never overrules an earlier one, so two that disagree cannot take turns.
        outranked = (self.rank.reindex(closes.index) < rank).to_numpy()
        changes = closes[~same & ~outranked]
        if self.spec.kind == "price" and len(closes):
            self._take_actions(offer, rank, source, changes.combine_first(self.known))
        good = changes.drop(self._screen(changes, source))
        vouched = closes.index[same].union(good.index)
        self._release(vouched, source)
        revised = good.index.intersection(self.known.index)
        reason = (self.wholesale if rank == 0 else "") or "Corrected by the source"
        reasons = pd.Series(reason, revised, dtype=str).mask(
            self.rank[revised] > rank, "Replaced a fallback's close"
        )
        self.reasons = reasons.combine_first(self.reasons)
        self._take_ranges(offer, vouched.difference(closes.index[outranked]), good.index)
        self.rank = pd.concat([self.rank, pd.Series(rank, index=vouched)]).groupby(level=0).min()
        if good.empty:
            return
        self.known = good.combine_first(self.known)
        self.taken = pd.Series(str(source), index=good.index).combine_first(self.taken)
        if rank:
            self.notes.append(f"The fallback {source} supplied {name_days(good.index)}.")

    def _take_actions(self, offer: Offer, rank: int, source: Source, closes: pd.Series) -> None:
        """A source decides on the days that it spans. If it shows no actions, it takes back only its own."""
        days = self.ledger.index.union(offer.actions.index)
        days = days[(days > offer.bars.index[0]) & (days <= offer.bars.index[-1])]
        # An action on record is its source's. A new one is for the source of the day's close to report.
        holder = self.ledger["source"].map(lambda name: self.ranks.get(name, 0)).reindex(days)
        holder = holder.fillna(self.rank.reindex(days)).fillna(rank)
        decides = (holder == rank) | ((holder > rank) & offer.shows_actions)
        self.ledger, false = merged(self.ledger, offer, str(source), decides, closes)
        for day, action in false.iterrows():
            key, size = ("split", action["split"]) if action["split"] != 1 else ("payout", action["payout"])
            if day not in self.spec.stated.index:
                self.doubts.append(
                    f"{source} shows a {key} of {size:.7g} on {day.date()} that its closes do not bear out, "
                    f"so it was left out. If it is right, add `{key}s = {{ {day.date()} = {size:.7g} }}`."
                )

    def _take_ranges(self, offer: Offer, days: pd.DatetimeIndex, revised: pd.DatetimeIndex) -> None:
        """An open, high or low that has gone missing stays as it is stored, unless its close has changed."""
        theirs, ours = offer.bars.loc[days, RANGES], self.ranges.reindex(days)
        stays = np.column_stack([self._same(theirs[name], ours[name], offer) for name in RANGES])
        stays |= theirs.isna().to_numpy() & ~days.isin(revised)[:, np.newaxis]
        changed = theirs.mask(stays, ours)[~stays.all(axis=1)]
        self.ranges = pd.concat([self.ranges.drop(changed.index, errors="ignore"), changed]).sort_index()
        self.new_ranges = self.new_ranges.union(changed.index)

    def _screen(self, changes: pd.Series, source: Source) -> list[pd.Timestamp]:
        """Hold back what would be an impossible return for a holder, and give those days."""
        factors = self._factors(changes.combine_first(self.known))
        adjusted, known = changes * factors[changes.index], self.known * factors[self.known.index]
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

    def _factors(self, closes: pd.Series) -> pd.Series:
        """What adjusts closes for the actions, leaving the last as it is quoted."""
        if self.spec.kind != "price" or closes.empty:
            return pd.Series(1.0, closes.index)
        factors = lenient_growth(closes, with_configured(self.ledger, closes, self.spec))
        return factors / factors.iloc[-1]

    def _release(self, vouched: pd.DatetimeIndex, source: Source) -> None:
        """A bad print needs nobody's attention once another source has given that day's close."""
        days = pd.DatetimeIndex(sorted(day for day in self.held if day in vouched))
        if len(days):
            first = self.held[days[0]]
            self.notes.append(
                f"{source} was preferred for {name_days(days)}: "
                f"{first.close:.7g} from {first.source} {first.reason}."
            )
        for day in days:
            del self.held[day]

    def _missing(self) -> pd.DatetimeIndex:
        """Finished sessions without a close, from the first close on."""
        if self.known.empty:
            return self.known.index
        return self.scope.due(self.known.index[0].date()).difference(self.known.index)

    def _recent_missing(self) -> pd.DatetimeIndex:
        """Old gaps are left alone: asking the fallbacks about them every day would never end."""
        missing = self._missing()
        days = self.stored_days if len(self.stored_days) else self.scope.wanted(self.known.index)
        return missing[missing >= days[-1] - OVERLAP] if len(days) else missing

    def _shortfall(self, closes: pd.Series) -> str:
        """Why the next source is needed, if it is."""
        if self.held:
            return f"no usable close for {name_days(pd.DatetimeIndex(sorted(self.held)))}"
        if len(missing := self._recent_missing()):
            return f"no close for {name_days(missing)}"
        if closes.empty:
            return "no new rows"
        if not self.spec.calendar and closes.index[-1] < self.scope.wanted(self.known.index)[-1]:
            return f"its closes end on {closes.index[-1].date()}"
        return ""

    def result(self, offline: bool) -> PriceUpdate:
        days, missing = self.scope.wanted(self.known.index), self._missing()
        late, notice = freshness(self.scope, days[-1].date()) if len(days) else ("", "")
        held = tuple(self.held[day] for day in sorted(self.held))
        causes = list(self.shortfalls)
        if offline and any(source.live for source in self.spec.sources):
            causes.append("Live sources were skipped because of --offline.")
        state, message = self._verdict(days, late, held, " ".join(causes))
        self.notes[:0] = self.shortfalls if state == "ok" or held else ()
        self.notes += [*self.spec.cautions(), *filter(None, [notice])]
        self.doubts += self._stored_spikes(holder_prices(self.known, self._whole_ledger()))
        gaps = tuple(day.date() for day in sure_sessions(self.scope, missing[missing < days.max()]))
        return replace(self.outcome(state, message), held=held, gaps=gaps)

    def outcome(self, state: State, message: str) -> PriceUpdate:
        closes = pd.DataFrame({"close": self.known[self.taken.index], "source": self.taken}).rename_axis(
            "date"
        )
        details = StoredDetails(self.ranges.loc[self.new_ranges], self._whole_ledger(), self.reading)
        notes, doubts = tuple(self.notes), tuple(self.doubts)
        return PriceUpdate(
            closes, (), (), notes, state, message, doubts, self.reasons, self.withdrawn, details
        )

    def _whole_ledger(self) -> pd.DataFrame:
        if self.spec.kind != "price":
            return empty_ledger()
        return with_configured(self.ledger, self.known, self.spec)

    def _verdict(
        self, days: pd.DatetimeIndex, late: str, held: tuple[HeldClose, ...], causes: str
    ) -> tuple[State, str]:
        if self.refusal:
            return "failed", self.refusal
        if held:
            return "failed", _held_message(held)
        if days.empty:
            return "failed", f"There are no closes. {causes} Check the sources, or add one that works."
        if self.broken_file:
            return "failed", causes
        if late:
            return "stale", " ".join(filter(None, [late, causes, "Run again later, or add another source."]))
        if self.shortfalls and not self.answered and not self.spec.calendar:
            return "failed", (
                f"No source answered, so the closes, which end on {days[-1].date()}, may be out of date. "
                f"{causes} Run again later, or add another source."
            )
        return "ok", ""

    def _stored_spikes(self, adjusted: pd.Series) -> list[str]:
        """A print within a crash's reach passes on its day. Only the next close gives it away."""
        if self.spec.kind != "price" or self.taken.empty or self.stored_days.empty:
            return []
        return [
            f"The stored close of {day.date()} ({self.known[day]:.7g}) was undone the next day and looks "
            "like a bad print. If it is one, add the date to `exclude`."
            for day in spikes(adjusted.iloc[-300:], self.stored_days[-1] - OVERLAP)
            if day.date() not in self.spec.accept
        ]


def _by_day(values: Any) -> Any:
    return values.set_axis(pd.DatetimeIndex(values.index).as_unit("us")).sort_index()


def _held_message(held: tuple[HeldClose, ...]) -> str:
    first = held[0]
    others = f" In all, {len(held)} closes are held back." if len(held) > 1 else ""
    if first.split:
        line = split_line(first.date, first.split)
        others += f" If it is a {split_in_words(first.split)}, add {line} to the instrument."
    return (
        f"The close of {first.date} from {first.source} is held back: {first.close:.7g} {first.reason}."
        f"{others} If the move is real, add `accept = [{first.date}]` to the instrument; if the close is "
        f"wrong, correct the source or add `exclude = [{first.date}]`."
    )
