"""Bring an instrument's closes up to date from its sources. Nothing here touches the database."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.checks import screen, spikes
from riskometer.market.feeds import FeedSettings
from riskometer.market.feeds.reply import FeedError
from riskometer.market.freshness import freshness, sure_sessions
from riskometer.market.joining import fallback_factor, stranded
from riskometer.market.offers import Offer, PriceSpec, Scope, file_offer, live_offer, name_days
from riskometer.market.sources import Source

__all__ = ["HeldClose", "PriceSpec", "PriceUpdate", "update_prices"]

State = Literal["ok", "stale", "failed"]

OVERLAP = timedelta(days=30)
_BEGINNING = date(1900, 1, 1)
# Yahoo's closes have been through float32, which moves them by up to 6e-8 of their size.
_FLOAT32_NOISE = 1e-7


class HeldClose(NamedTuple):
    date: date
    close: float
    source: str
    reason: str


@dataclass(frozen=True)
class PriceUpdate:
    """New and revised closes (columns `close` and `source`, by date), and how the instrument stands."""

    closes: pd.DataFrame
    held: tuple[HeldClose, ...]
    gaps: tuple[date, ...]
    notes: tuple[str, ...]
    state: State
    message: str
    doubts: tuple[str, ...] = ()  # about stored closes, which only the user can settle


def update_prices(
    spec: PriceSpec,
    stored: pd.Series,
    *,
    now: datetime,
    as_of: date | None = None,
    offline: bool,
    feeds: FeedSettings,
    stored_sources: pd.Series | None = None,
) -> PriceUpdate:
    """Ask the sources in order until nothing recent is lacking. A bad source is reported, never raised.

    `stored_sources` gives, by date, the `source` of each stored close. With it, a fallback may correct its
    own closes, and the first source goes back over a whole outage. Without it, every stored close counts as
    the first source's.
    """
    update = _Update(Scope(spec, now, as_of), feeds, stored, stored_sources)
    try:
        for rank, source in enumerate(spec.sources):
            if not (offline and source.live) and update.consult(rank, source):
                break
        return update.result(offline)
    except InputError as error:  # The calendar is unknown.
        return PriceUpdate(update.changes(), (), (), tuple(update.notes), "failed", str(error))


class _Update:
    """The closes known so far, and what each source has had to say."""

    def __init__(
        self, scope: Scope, feeds: FeedSettings, stored: pd.Series, stored_sources: pd.Series | None
    ) -> None:
        self.scope, self.spec, self.feeds = scope, scope.spec, feeds
        stored = _by_day(stored).astype(float).dropna()
        self.known = stored[scope.in_history(stored.index)]
        self.stored_days = scope.wanted(self.known.index)
        # The place, in the list of sources, of the one that vouches for each close.
        self.rank = pd.Series(0, index=self.known.index)
        if stored_sources is not None:
            ranks = {str(source): rank for rank, source in enumerate(self.spec.sources)}
            self.rank = _by_day(stored_sources).map(ranks).reindex(self.known.index).fillna(0)
        self.taken = pd.Series(index=self.known.index[:0], dtype=str)
        self.held: dict[pd.Timestamp, HeldClose] = {}
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.shortfalls: list[str] = []
        self.answered = False
        self.broken_file = False

    def consult(self, rank: int, source: Source) -> bool:
        """Take what the source adds, and say whether that is enough."""
        try:
            offer = self._first_offer(source) if rank == 0 else self._fallback_offer(source)
        except Exception as error:
            expected = isinstance(error, FeedError | InputError)
            cause = str(error) if expected else f"it could not be read ({type(error).__name__})"
            self.shortfalls.append(f"{source}: {cause.rstrip('.')}.")
            self.broken_file |= not source.live
            return False
        self.notes += offer.notes
        if not source.live:
            self._notice_deleted(offer.closes, rank, source)
        self._take(offer.closes, rank, source)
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
        if source.live:
            return live_offer(source, self.scope, max(since, self.spec.start or _BEGINNING), self.feeds)
        return file_offer(source, self.scope)

    def _first_offer(self, source: Source) -> Offer:
        own_days = self.scope.wanted(self.rank.index[self.rank == 0])
        whole = own_days.empty or self._start_moved()
        offer = self._offer(source, _BEGINNING if whole else own_days[-1].date() - OVERLAP)
        left_behind = stranded(offer.closes, self.known, self.spec.kind)
        if len(left_behind) and source.live and not whole:
            offer = self._offer(source, _BEGINNING)
            left_behind = stranded(offer.closes, self.known, self.spec.kind)
        if len(left_behind):
            raise InputError(
                f"it restates the stored closes but lacks {name_days(left_behind)}, which would leave false "
                "returns. Leave those days out with `exclude` or `start`, or give the instrument a new id"
            )
        return offer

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
        return Offer((offer.closes * factor).map(lambda close: float(f"{close:.15g}")), (*offer.notes, note))

    def _take(self, closes: pd.Series, rank: int, source: Source) -> None:
        noise = _FLOAT32_NOISE if any(source.live for source in self.spec.sources) else 0.0
        same = np.isclose(closes, self.known.reindex(closes.index), rtol=noise, atol=0)
        # A source never overrules an earlier one, so two that disagree cannot take turns.
        outranked = (self.rank.reindex(closes.index) < rank).to_numpy()
        changes = closes[~same & ~outranked]
        reasons = screen(changes, self.known, self.spec.kind, self.spec.accept)
        good = changes.drop(list(reasons))
        vouched = closes.index[same].union(good.index)
        self._release(vouched, source)
        for day, reason in reasons.items():
            self.held.setdefault(day, HeldClose(day.date(), float(changes[day]), str(source), reason))
        self.rank = pd.concat([self.rank, pd.Series(rank, index=vouched)]).groupby(level=0).min()
        if good.empty:
            return
        self.known = good.combine_first(self.known)
        self.taken = pd.Series(str(source), index=good.index).combine_first(self.taken)
        if rank:
            self.notes.append(f"The fallback {source} supplied {name_days(good.index)}.")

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

    def changes(self) -> pd.DataFrame:
        return pd.DataFrame({"close": self.known[self.taken.index], "source": self.taken}).rename_axis("date")

    def result(self, offline: bool) -> PriceUpdate:
        days, missing = self.scope.wanted(self.known.index), self._missing()
        late, notice = freshness(self.scope, days[-1].date()) if len(days) else ("", "")
        held = tuple(self.held[day] for day in sorted(self.held))
        causes = list(self.shortfalls)
        if offline and any(source.live for source in self.spec.sources):
            causes.append("Live sources were skipped because of --offline.")
        state, message = self._verdict(days, late, held, " ".join(causes))
        notes = [*(self.shortfalls if state == "ok" or held else ()), *self.notes, *filter(None, [notice])]
        doubts = (*self.doubts, *self._stored_spikes())
        gaps = tuple(day.date() for day in sure_sessions(self.scope, missing[missing < days.max()]))
        return PriceUpdate(self.changes(), held, gaps, tuple(notes), state, message, doubts)

    def _verdict(
        self, days: pd.DatetimeIndex, late: str, held: tuple[HeldClose, ...], causes: str
    ) -> tuple[State, str]:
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

    def _stored_spikes(self) -> list[str]:
        """A print within a crash's reach passes on its day. Only the next close gives it away."""
        if self.spec.kind != "price" or self.taken.empty or self.stored_days.empty:
            return []
        return [
            f"The stored close of {day.date()} ({self.known[day]:.7g}) was undone the next day and looks "
            "like a bad print. If it is one, add the date to `exclude`."
            for day in spikes(self.known.iloc[-300:], self.stored_days[-1] - OVERLAP)
            if day.date() not in self.spec.accept
        ]


def _by_day(values: pd.Series) -> pd.Series:
    return values.set_axis(pd.DatetimeIndex(values.index).as_unit("us")).sort_index()


def _held_message(held: tuple[HeldClose, ...]) -> str:
    first = held[0]
    others = f" In all, {len(held)} closes are held back." if len(held) > 1 else ""
    return (
        f"The close of {first.date} from {first.source} is held back: {first.close:.7g} {first.reason}."
        f"{others} If it is right, add `accept = [{first.date}]` to the instrument; if it is wrong, correct "
        f"the source or add `exclude = [{first.date}]`."
    )
