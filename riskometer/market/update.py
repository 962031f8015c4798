"""Bring an instrument's closes up to date from its sources. Nothing here touches the database."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import pandas as pd

from riskometer.errors import InputError
from riskometer.market.checks import spikes
from riskometer.market.feeds import FeedSettings
from riskometer.market.feeds.fetch import Services
from riskometer.market.feeds.reply import FeedError
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.freshness import freshness, frozen, sure_sessions
from riskometer.market.joining import changed_moves, fallback_factor, stranded
from riskometer.market.ledger import empty_ledger, total_return_prices, unfitting
from riskometer.market.merge import HeldClose, PriceMerger, StoredDetails
from riskometer.market.quotes import SourceQuotes, file_offer, live_offer, name_days
from riskometer.market.sources import Source
from riskometer.market.units import split_in_words, split_line
from riskometer.status import State

__all__ = ["PriceSpec", "PriceUpdate", "StoredDetails", "update_prices"]


OVERLAP = timedelta(days=30)
_BEGINNING = date(1900, 1, 1)
_FEWEST_CHANGED = 8  # moves; fewer may be corrections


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
    reasons: dict[pd.Timestamp, str]  # by date, why a stored close was revised or withdrawn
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
    details = details or StoredDetails(
        stored.iloc[:0].to_frame(), empty_ledger(), frozenset(map(spec.reading, spec.sources))
    )
    update = _Update(
        FetchWindow(spec, now, as_of), feeds, services or Services(), stored, stored_sources, details
    )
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
    """Which source is asked for what, and what each has had to say."""

    def __init__(
        self,
        scope: FetchWindow,
        feeds: FeedSettings,
        services: Services,
        stored: pd.Series,
        stored_sources: pd.Series | None,
        details: StoredDetails,
    ) -> None:
        self.scope, self.spec, self.feeds, self.services = scope, scope.spec, feeds, services
        self.record = PriceMerger(scope, stored, stored_sources, details)
        self.stored_days = scope.wanted(self.record.known.index)
        self.readings = set(details.readings & set(map(self.spec.reading, self.spec.sources)))
        self.refusal = ""
        self.shortfalls: list[str] = []
        self.answered = False
        self.broken_file = False

    @property
    def known(self) -> pd.Series:
        return self.record.known

    def consult(self, rank: int, source: Source) -> bool:
        """Take what the source adds, and say whether that is enough."""
        try:
            offer = self._first_offer(source) if rank == 0 else self._fallback_offer(rank, source)
        except _AnotherSeries as error:
            self.refusal = str(error)
            return True
        except Exception as error:
            expected = isinstance(error, FeedError | InputError)
            cause = str(error) if expected else f"it could not be read ({type(error).__name__})"
            self.shortfalls.append(f"{source}: {cause.rstrip('.')}.")
            self.broken_file |= not source.live
            return False
        self.record.notes += offer.notes
        if not source.live:
            self._notice_deleted(offer.closes, rank, source)
        self.record.take(offer, rank, source)
        self.answered = True
        self.broken_file &= offer.closes.empty
        shortfall = self._shortfall(offer.closes)
        if shortfall:
            self.shortfalls.append(f"{source}: {shortfall}.")
        return not shortfall

    def _notice_deleted(self, closes: pd.Series, rank: int, source: Source) -> None:
        """A row may have left a file by accident or as a correction."""
        ranks = self.record.rank
        gone = ranks.index[(ranks.to_numpy() == rank) & (closes.index.get_indexer(ranks.index) < 0)]
        if len(gone):
            gone = gone[(gone > closes.index.min()) & (gone < closes.index.max())]
            gone = gone.difference(pd.DatetimeIndex(sorted(self.spec.accept)))
        if len(gone):
            self.record.doubts.append(
                f"{source} no longer has {name_days(gone)}, and the stored closes stay in use. Add such "
                "dates to `exclude` to drop them, or to `accept` to keep them."
            )

    def _offer(self, source: Source, since: date) -> SourceQuotes:
        scope = self.scope
        if since == _BEGINNING and scope.as_of and len(self.known):
            # A restatement that stopped at the as-of date would leave a false return there.
            scope = replace(scope, as_of=max(scope.as_of, self.known.index[-1].date()))
        if source.live:
            since = max(since, self.spec.start or _BEGINNING)
            offer = live_offer(source, scope, since, self.feeds, self.services)
        else:
            offer = file_offer(source, scope)
        return self.record.rebased(offer)

    def _unread(self, source: Source) -> bool:
        """Whether the stored closes may lack the feed's actions and ranges, or have been read another way."""
        return self.spec.reading(source) not in self.readings

    def _first_offer(self, source: Source) -> SourceQuotes:
        own = self.record.own(0)
        own_days = self.scope.wanted(own.index)
        whole = own_days.empty or self._start_moved() or (source.live and self._unread(source))
        offer = self._offer(source, _BEGINNING if whole else own_days[-1].date() - OVERLAP)
        restates = self._restates(offer, own)
        if restates and not whole and (source.live or self.scope.as_of):
            whole, offer = True, self._offer(source, _BEGINNING)
        if redated := self._redated(offer, own, source):
            offer = redated
        elif self._replaces(offer, own if len(own) else self.known, source):
            offer = replace(offer, revising="Replaced by another series, as accepted in the configuration")
        elif restates:
            offer = replace(offer, revising="The source restated its history, as after a split or a payout")
        if (restates or whole) and len(left_behind := stranded(offer.closes, self.known, self.spec.kind)):
            raise InputError(
                f"it restates the stored closes but lacks {name_days(left_behind)}, which would leave false "
                "returns. Leave those days out with `exclude` or `start`, or give the instrument a new id"
            )
        if (whole or not source.live) and len(offer.bars):
            self.readings.add(self.spec.reading(source))
        return offer

    def _restates(self, offer: SourceQuotes, own: pd.Series) -> bool:
        """Whether the offer's closes differ so that those which it lacks would be left on another basis."""
        first = offer.closes.index.intersection(own.index)[:3]
        if len(first) == 3 and not self.record.same(offer.closes[first], own, offer).any():
            return True
        return len(stranded(offer.closes, self.known, self.spec.kind)) > 0

    def _redated(self, offer: SourceQuotes, own: pd.Series, source: Source) -> SourceQuotes | None:
        """An earlier release took Yahoo's dates for currencies, and dated a session by its evening open."""
        if offer.as_fed is not None:
            as_before, reason = offer.as_fed, "Re-dated: Yahoo files a currency's close under the next day"
        elif not source.live and self._unread(source):
            as_before, reason = (
                offer.closes.shift(-1, freq="D"),
                "Re-dated: the session opens the evening before",
            )
        else:
            return None
        matching = self.record.same(own, as_before, offer).sum()
        if 2 * matching <= len(own) or matching <= self.record.same(own, offer.closes, offer).sum():
            return None
        lacking = own[as_before.index[0] :].index.difference(offer.closes.index)
        self.record.withdraw(lacking, reason)
        self.stored_days = self.stored_days.difference(lacking)
        return replace(offer, revising=reason)

    def _replaces(self, offer: SourceQuotes, own: pd.Series, source: Source) -> bool:
        """Whether the offer is another series, which is refused unless it has been accepted."""
        changed, compared = changed_moves(offer.closes, own, self.spec.kind)
        if changed < _FEWEST_CHANGED or 2 * changed <= compared:
            return False
        last = own.index.intersection(offer.closes.index)[-1].date()
        # By the last day, so that one acceptance does not cover the next such change.
        if last not in self.spec.accept:
            raise _AnotherSeries(
                f"The closes from {source} are held back: {changed:,} of its {compared:,} past returns "
                "differ from the stored ones, so it looks like another series, as after a change of "
                f"`column` or of ticker. If that is meant, add `accept = [{last}]` to the instrument, which "
                "replaces the stored closes, or give it a new id. Otherwise put the source back."
            )
        return True

    def _start_moved(self) -> bool:
        start, first = self.spec.start, self.stored_days[0]
        if start is None:
            return False
        if self.spec.calendar and (calendar := self.scope.calendar(start)) and calendar.known_from <= start:
            return bool((self.scope.due(start) < first).any())
        return bool((first.date() - start).days > 4)  # longer than a holiday weekend

    def _fallback_offer(self, rank: int, source: Source) -> SourceQuotes:
        days = self.scope.wanted(self.known.index)
        since = (
            min([days[-1], *self._recent_missing(), *self.record.held]).date() - OVERLAP
            if len(days)
            else _BEGINNING
        )
        if self.known.empty and (source.scheme, source.target.upper()) == ("cboe", "DJX"):
            raise InputError("it is a hundredth of the Dow, and there is no stored close to scale it by")
        own = self.record.own(rank)
        whole = source.is_yahoo() and len(own) > 0 and self._unread(source)
        offer = self._offer(source, min(since, own.index[0].date() - OVERLAP) if whole else since)
        if offer.closes.empty:
            return offer
        redated = self._redated(offer, own, source)
        factor = (
            1 if redated or self.known.empty else fallback_factor(offer.closes, self.known, self.spec.kind)
        )
        self.readings.add(self.spec.reading(source))
        offer = redated or offer
        if factor == 1:
            return offer
        note = f"{source} was multiplied by {factor:g} to match the stored closes."
        bars = (offer.bars * factor).map(lambda close: float(f"{close:.15g}"))
        actions = offer.actions.assign(payout=offer.actions["payout"] * factor)
        return replace(offer, bars=bars, actions=actions, notes=(*offer.notes, note))

    def _missing(self) -> pd.DatetimeIndex:
        """Finished sessions without a close, from the first close on."""
        if self.known.empty or not self.spec.calendar:
            return self.known.index[:0]
        missing = self.scope.due(self.known.index[0].date()).difference(self.known.index)
        # A possible holiday is worth asking a fallback about only until a later close has come.
        earlier = missing < self.scope.wanted(self.known.index).max()
        return sure_sessions(self.scope, missing[earlier]).append(missing[~earlier])

    def _recent_missing(self) -> pd.DatetimeIndex:
        """Old gaps are left alone: asking the fallbacks about them every day would never end."""
        if (missing := self._missing()).empty:
            return missing
        days = self.stored_days if len(self.stored_days) else self.scope.wanted(self.known.index)
        return missing[missing >= days[-1] - OVERLAP] if len(days) else missing

    def _shortfall(self, closes: pd.Series) -> str:
        """Why the next source is needed, if it is."""
        if self.record.held:
            return f"no usable close for {name_days(pd.DatetimeIndex(sorted(self.record.held)))}"
        if len(missing := self._recent_missing()):
            return f"no close for {name_days(missing)}"
        if closes.empty:
            return "no new rows"
        if not self.spec.calendar and len(days := self.scope.wanted(self.known.index)):
            behind = closes.index[-1] < days[-1] or freshness(self.scope, days[-1].date()).stale
            return f"its closes end on {closes.index[-1].date()}" if behind else ""
        return ""

    def result(self, offline: bool) -> PriceUpdate:
        days, missing = self.scope.wanted(self.known.index), self._missing()
        late, notice = freshness(self.scope, days[-1].date()) if len(days) else ("", "")
        late = late or frozen(self.scope, self.known[days])
        held = tuple(self.record.held[day] for day in sorted(self.record.held))
        causes = list(self.shortfalls)
        if offline and any(source.live for source in self.spec.sources):
            causes.append("Live sources were skipped because of --offline.")
        state, message = self._verdict(days, late, held, " ".join(causes))
        self.record.notes[:0] = self.shortfalls if state == "ok" or held else ()
        self.record.notes += [*self.spec.cautions(), *filter(None, [notice])]
        ledger = self.record.whole_ledger()
        self.record.doubts += self._stored_spikes(total_return_prices(self.known, ledger))
        self.record.doubts += [
            f"The closes do not bear out the split or payout that is configured for {day.date()}. Check that "
            "this is its ex-date, that a split is in new shares for each old one, and that a payout is in "
            "the closes' unit and not already allowed for. If all is right, add the date to `accept`."
            for day in unfitting(ledger, self.known)
            if day.date() not in self.spec.accept
        ]
        gaps = tuple(day.date() for day in missing[missing < days.max()])
        return replace(self.outcome(state, message), held=held, gaps=gaps)

    def outcome(self, state: State, message: str) -> PriceUpdate:
        closes = pd.DataFrame(
            {"close": self.known.reindex(self.record.taken.index), "source": self.record.taken}
        ).rename_axis("date")
        details = StoredDetails(
            self.record.ranges.reindex(self.record.new_ranges),
            self.record.whole_ledger(),
            frozenset(self.readings),
        )
        notes, doubts = tuple(self.record.notes), (*self.spec.idle_keys(), *self.record.doubts)
        return PriceUpdate(
            closes, (), (), notes, state, message, doubts, self.record.reasons, self.record.withdrawn, details
        )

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
        if self.spec.kind != "price" or self.record.taken.empty or self.stored_days.empty:
            return []
        return [
            f"The stored close of {day.date()} ({self.known[day]:.7g}) was undone the next day and looks "
            "like a bad print. If it is one, add the date to `exclude`."
            for day in spikes(adjusted.iloc[-300:], self.stored_days[-1] - OVERLAP)
            if day.date() not in self.spec.accept
        ]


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
