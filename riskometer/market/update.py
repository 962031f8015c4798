"""Bring an instrument's closes up to date from its sources. Nothing here touches the database."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.by_date import is_among, on_days, subset
from riskometer.market.feeds.fetch import Services
from riskometer.market.feeds.reply import FeedError, FeedRequest, Listing
from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.fetch_window import FetchWindow, PriceSpec
from riskometer.market.freshness import certain_sessions, freshness, frozen_message, next_session
from riskometer.market.ledger import contradicted_actions, empty_ledger, total_return_prices
from riskometer.market.merge import (
    HeldClose,
    PriceMerger,
    count_changed_moves,
    fallback_factor,
    stranded_days,
)
from riskometer.market.moves import valid_prices
from riskometer.market.quotes import SourceQuotes, feed_quotes, file_quotes, name_days
from riskometer.market.screening import IMPOSSIBLE, spikes, unsettled_jumps
from riskometer.market.sources import Source
from riskometer.market.splits import split_in_words, split_setting
from riskometer.status import Status

_OVERLAP = timedelta(days=30)  # of stored closes are fetched again, since vendors correct recent ones
_BEGINNING = date(1900, 1, 1)  # asks for the whole history
_FEWEST_CHANGED_MOVES = 8  # make another series; fewer may be corrections
_LONG_WEEKEND = 4  # days
_SPIKE_HISTORY = 300  # closes: the overlap, and the year before it that gives the usual move


@dataclass(frozen=True)
class StoredDetails:
    """What is stored beside an instrument's closes."""

    ranges: pd.DataFrame  # open, high and low, by date
    ledger: pd.DataFrame
    # By `PriceSpec.reading`, each source whose whole history has been fetched, with a feed's notes on it.
    readings: Mapping[str, tuple[str, ...]]
    listing: Listing = Listing()  # noqa: RUF009 (it is a tuple)


@dataclass(frozen=True)
class PriceUpdate:
    """What an update has to store, and how the instrument then stands."""

    status: Status
    closes: pd.DataFrame  # the new and revised ones: `close` and `source`, by date
    details: StoredDetails  # with only those ranges that are new or changed
    reasons: dict[pd.Timestamp, str]  # by date, why a stored close was revised or withdrawn
    withdrawn: pd.DatetimeIndex  # stored closes that turned out to be another day's
    notes: tuple[str, ...]  # need no action
    warnings: tuple[str, ...]  # only the user can settle
    held: tuple[HeldClose, ...] = ()
    gaps: tuple[date, ...] = ()  # sessions without a close, before the last close
    doubtful_moves: tuple[tuple[date, float], ...] = ()  # unsettled simple returns from before the window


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
    window_length: int | None = None,
) -> PriceUpdate:
    """Return what changes when the sources are asked, in order, until no recent close is lacking.

    A bad source is reported in the result, never raised. `stored_sources` gives, by date, the `source` of
    each stored close. With it, a fallback may correct its own closes, and the first source goes back over a
    whole outage. Without it, every stored close counts as the first source's. The instruments of one run
    share `services`. A doubtful price from before the last `window_length` losses gets only a warning.
    """
    if details is None:
        readings = dict.fromkeys(map(spec.reading, spec.sources), ())
        details = StoredDetails(stored.iloc[:0].to_frame(), empty_ledger(), readings)
    window = FetchWindow(spec, now, as_of, spec.still_listed(details.listing))
    merger = PriceMerger(window, stored, stored_sources, details.ranges, details.ledger, window_length)
    updater = _PriceUpdater(window, merger, details.readings, feeds, services or Services())
    try:
        for rank, source in enumerate(spec.sources):
            if offline and source.live:
                continue
            if updater.consult(rank, source):
                break
        return updater.finish(offline)
    except InputError as error:  # The calendar is unknown, or a configured payout exceeds the price.
        message = str(error)
        return updater.result(Status("failed", message[:1].upper() + message[1:]))


class _AnotherSeries(InputError):
    """The first source no longer gives the series that is stored. No fallback makes up for that."""


class _PriceUpdater:
    """Decides which dates each source is asked for, whether its quotes may be merged, and the status."""

    def __init__(
        self,
        window: FetchWindow,
        merger: PriceMerger,
        readings: Mapping[str, tuple[str, ...]],
        feeds: FeedSettings,
        services: Services,
    ) -> None:
        self.window = window
        self.spec = window.spec
        self.merger = merger
        self.feeds = feeds
        self.services = services
        self.stored_days = self._known_days()
        in_use = map(self.spec.reading, self.spec.sources)
        self.readings = {reading: readings[reading] for reading in in_use if reading in readings}
        self.refusal = ""  # why the first source is another series
        self.shortfalls: list[str] = []  # a sentence for each source that was not enough
        self.any_answered = False
        self.has_broken_file = False  # and no later source has given closes

    def consult(self, rank: int, source: Source) -> bool:
        """Merge what a source adds, and return whether the later sources can be skipped."""
        try:
            quotes = self._first_source_quotes(source) if rank == 0 else self._fallback_quotes(rank, source)
        except _AnotherSeries as error:
            self.refusal = str(error)
            return True
        except Exception as error:
            # The text of an unforeseen error is not shown, since it may quote a URL with a key.
            foreseen = isinstance(error, FeedError | InputError)
            cause = str(error) if foreseen else f"it could not be read ({type(error).__name__})"
            self.shortfalls.append(f"{source}: {cause.rstrip('.')}.")
            if not source.live:
                self.has_broken_file = True
            return False
        self.merger.notes += quotes.notes
        if quotes.history_notes is not None and len(quotes.bars):
            self.readings[self.spec.reading(source)] = quotes.history_notes
        if not source.live:
            self._warn_of_deleted_rows(quotes.closes, rank, source)
        self.merger.take(quotes, rank, source)
        self._take_listing(quotes, rank)
        self.any_answered = True
        if len(quotes.bars):
            self.has_broken_file = False
        shortfall = self._shortfall(quotes.closes)
        if shortfall:
            self.shortfalls.append(f"{source}: {shortfall}.")
        return not shortfall

    def finish(self, offline: bool) -> PriceUpdate:
        """Return the result once the sources have been consulted, with the checks of the merged closes."""
        merger = self.merger
        days = self._known_days()
        missing = self._missing_sessions()
        late, frozen, notice = "", "", ""
        if len(days):
            late, notice = freshness(self.window, days[-1].date())
            frozen = frozen_message(self.spec, subset(merger.known, is_among(merger.known.index, days)))
        held = tuple(merger.held[day] for day in sorted(merger.held))
        status = self._status(days, late, frozen, held, offline)
        if status.state == "ok" or held:  # Otherwise the status has the shortfalls in its message.
            merger.notes = self.shortfalls + merger.notes
        merger.notes += [
            note for notes in self.readings.values() for note in notes if note not in merger.notes
        ]
        merger.notes += self.spec.source_notes()
        if status.state == "ok":
            notice = f"{notice} {next_session(self.window, days[-1].date()).notice}".strip()
        if notice:
            merger.notes.append(notice)
        ledger = merger.ledger()
        prices = total_return_prices(merger.known, ledger)
        self._warn_of_stored_spikes(prices)
        doubtful_moves = self._doubtful_moves(prices)
        self._warn_of_doubtful_moves(doubtful_moves)
        self._warn_of_contradicted_actions(ledger)
        gaps = tuple(day.date() for day in missing[missing < days.max()]) if len(missing) else ()
        return replace(self.result(status), held=held, gaps=gaps, doubtful_moves=doubtful_moves)

    def result(self, status: Status) -> PriceUpdate:
        """Return what has been merged so far, with the given status."""
        merger = self.merger
        closes = {"close": on_days(merger.known, merger.taken_from.index), "source": merger.taken_from}
        ranges = merger.ranges.reindex(merger.changed_range_days)
        return PriceUpdate(
            status=status,
            closes=pd.DataFrame(closes, merger.taken_from.index.rename("date"), copy=False),
            details=StoredDetails(ranges, merger.ledger(), self.readings, self.window.listing),
            reasons=merger.revision_reasons,
            withdrawn=merger.withdrawn,
            notes=tuple(merger.notes),
            warnings=(*self.spec.unused_key_warnings(), *merger.warnings),
        )

    def _take_listing(self, quotes: SourceQuotes, rank: int) -> None:
        """Record what a feed states. The first source overrules what is on record, unless it is in doubt.

        Closes that are held back may be in the newly stated unit, while the stored ones are not.
        """
        if not quotes.listing.source or quotes.bars.empty:
            return
        recorded = self.window.listing
        may_overrule = rank == 0 or recorded.source == quotes.listing.source
        if not recorded.source or (may_overrule and not self.merger.held):
            self.window = replace(self.window, listing=quotes.listing)

    # Asking a source

    def _quotes(self, source: Source, since: date) -> SourceQuotes:
        """Return a source's quotes on the stored basis: a feed's from `since` on, and all of a file's."""
        window, known = self.window, self.merger.known
        if since == _BEGINNING and window.as_of and len(known):
            # A restatement that stopped at the as-of date would leave a false return there.
            window = replace(window, as_of=max(window.as_of, known.index[-1].date()))
        if not source.live:
            return self.merger.rebased(file_quotes(source, window))
        quotes = self._feed_quotes(source, window, since)
        if since == _BEGINNING:
            return replace(quotes, history_notes=quotes.notes)
        if self.merger.changes_payouts(quotes):
            # One day often says too little about how to read a payout, so the whole history is consulted.
            whole = self._feed_quotes(source, window, _BEGINNING)
            actions = whole.actions.loc[quotes.bars.index[0] + timedelta(days=1) : quotes.bars.index[-1]]
            quotes = replace(quotes, actions=actions, notes=whole.notes, history_notes=whole.notes)
        return quotes

    def _feed_quotes(self, source: Source, window: FetchWindow, since: date) -> SourceQuotes:
        request = FeedRequest(
            max(since, self.spec.start or _BEGINNING), window.today, self.feeds, self.spec.read_options
        )
        return self.merger.rebased(feed_quotes(source, window, self.services.fetch(source, request)))

    def _first_source_quotes(self, source: Source) -> SourceQuotes:
        """Return the first source's quotes: the recent ones, or all of them if it restates its history."""
        previous = self.merger.closes_of(0)
        previous_days = self.window.wanted(previous.index)
        is_whole = previous_days.empty or self._start_moved() or (source.live and self._is_unread(source))
        quotes = self._quotes(source, _BEGINNING if is_whole else previous_days[-1].date() - _OVERLAP)
        restates = self._restates(quotes, previous)
        if restates and not is_whole and (source.live or self.window.as_of):
            quotes = self._quotes(source, _BEGINNING)
            is_whole = True

        if reason := self._withdraw_misdated(quotes, previous, source):
            quotes = replace(quotes, revision_reason=reason)
        elif self._is_accepted_replacement(quotes, previous if len(previous) else self.merger.known, source):
            reason = "Replaced by another series, as accepted in the configuration"
            quotes = replace(quotes, revision_reason=reason)
        elif restates:
            reason = "The source restated its history, as after a split or a payout"
            quotes = replace(quotes, revision_reason=reason)
        if restates or is_whole:
            stranded = stranded_days(quotes.closes, self.merger.known, self.spec.kind)
            if len(stranded):
                raise InputError(
                    f"it restates the stored closes but lacks {name_days(stranded)}, which would leave false "
                    "returns. Leave those days out with `exclude` or `start`, or give the instrument a new id"
                )
        if (is_whole or not source.live) and len(quotes.bars):
            self.readings.setdefault(self.spec.reading(source), ())
        return quotes

    def _fallback_quotes(self, rank: int, source: Source) -> SourceQuotes:
        """Return a fallback's quotes from before the first close that is lacking, in the stored unit."""
        if self.merger.known.empty and (source.scheme, source.target.upper()) == ("cboe", "DJX"):
            raise InputError("it is a hundredth of the Dow, and there is no stored close to scale it by")
        days = self._known_days()
        since = _BEGINNING
        if len(days):
            since = min([days[-1], *self._recently_missing_sessions(), *self.merger.held]).date() - _OVERLAP
        previous = self.merger.closes_of(rank)
        if source.is_yahoo() and len(previous) and self._is_unread(source):
            since = min(since, previous.index[0].date() - _OVERLAP)
        quotes = self._quotes(source, since)
        if quotes.bars.empty:
            return quotes
        if reason := self._withdraw_misdated(quotes, previous, source):
            quotes = replace(quotes, revision_reason=reason)
        elif len(self.merger.known):
            quotes = _multiplied(
                quotes, fallback_factor(quotes.closes, self.merger.known, self.spec.kind), source
            )
        self.readings.setdefault(self.spec.reading(source), ())
        return quotes

    def _is_unread(self, source: Source) -> bool:
        """Return whether the stored closes may lack the source's actions, or have been read another way."""
        return self.spec.reading(source) not in self.readings

    def _start_moved(self) -> bool:
        """Return whether the configured `start` now asks for closes before the first stored one."""
        start, first_stored = self.spec.start, self.stored_days[0]
        if start is None:
            return False
        calendar = self.window.calendar(start)
        if calendar and calendar.known_from <= start:
            return bool((self.window.due(start) < first_stored).any())
        return bool((first_stored.date() - start).days > _LONG_WEEKEND)

    # Comparing its quotes with the closes that it gave before

    def _restates(self, quotes: SourceQuotes, previous: pd.Series) -> bool:
        """Return whether the quotes differ so that the closes outside them would be left on another basis."""
        first_shared = subset(quotes.closes, is_among(quotes.closes.index, previous.index)).iloc[:3]
        if len(first_shared) == 3 and not self.merger.matches(first_shared, previous, quotes).any():
            return True
        return len(stranded_days(quotes.closes, self.merger.known, self.spec.kind)) > 0

    def _withdraw_misdated(self, quotes: SourceQuotes, previous: pd.Series, source: Source) -> str:
        """Return why the `previous` closes are a day off, or "", and withdraw those that nothing replaces.

        An earlier release took Yahoo's dates for currencies, and dated a file's session by its evening open.
        """
        if quotes.misdated_closes is not None:
            misdated = quotes.misdated_closes
            reason = "Re-dated: Yahoo files a currency's close under the next day"
        elif not source.live and self._is_unread(source):
            misdated = quotes.closes.shift(-1, freq="D")
            reason = "Re-dated: the session opens the evening before"
        else:
            return ""
        misdated_matches = self.merger.matches(previous, misdated, quotes).sum()
        right_matches = self.merger.matches(previous, quotes.closes, quotes).sum()
        if misdated_matches <= max(len(previous) / 2, right_matches):
            return ""
        unreplaced = previous[misdated.index[0] :].index.difference(quotes.closes.index)
        self.merger.withdraw(unreplaced, reason)
        self.stored_days = self.stored_days.difference(unreplaced)
        return reason

    def _is_accepted_replacement(self, quotes: SourceQuotes, previous: pd.Series, source: Source) -> bool:
        """Return whether the quotes are another series. Raise if so, unless the user has accepted it."""
        changed, compared = count_changed_moves(quotes.closes, previous, self.spec.kind)
        if changed < _FEWEST_CHANGED_MOVES or 2 * changed <= compared:
            return False
        # It is accepted by the last shared day, so that one acceptance does not cover the next such change.
        last_day = previous.index.intersection(quotes.closes.index)[-1].date()
        if last_day not in self.spec.accept:
            raise _AnotherSeries(
                f"The closes from {source} are held back: {changed:,} of its {compared:,} past returns "
                "differ from the stored ones, so it looks like another series, as after a change of "
                f"`column` or of ticker. If that is meant, add `accept = [{last_day}]` to the instrument, "
                "which replaces the stored closes, or give it a new id. Otherwise put the source back."
            )
        return True

    # What is still lacking

    def _known_days(self) -> pd.DatetimeIndex:
        return self.window.wanted(self.merger.known.index)

    def _missing_sessions(self) -> pd.DatetimeIndex:
        """Return the finished sessions without a close, from the first close on."""
        days = self.merger.known.index
        if days.empty or not self.spec.calendar:
            return days[:0]
        missing = self.window.due(days[0].date()).difference(days)
        # A possible holiday is worth asking a fallback about only until a later close has come.
        is_past = missing < self._known_days().max()
        return certain_sessions(self.window, missing[is_past]).append(missing[~is_past])

    def _recently_missing_sessions(self) -> pd.DatetimeIndex:
        """Return the missing sessions in the overlap. Asking fallbacks about older ones would never end."""
        missing = self._missing_sessions()
        if missing.empty:
            return missing
        days = self.stored_days if len(self.stored_days) else self._known_days()
        return missing[missing >= days[-1] - _OVERLAP] if len(days) else missing

    def _shortfall(self, closes: pd.Series) -> str:
        """Return why the next source is needed after one that gave `closes`, or "" if it is not."""
        if self.merger.held:
            return f"no usable close for {name_days(pd.DatetimeIndex(sorted(self.merger.held)))}"
        missing = self._recently_missing_sessions()
        if len(missing):
            return f"no close for {name_days(missing)}"
        if closes.empty:
            return "no new rows" if len(self.merger.known) else "no rows, so check the symbol"
        days = self._known_days()
        if self.spec.calendar or days.empty:
            return ""
        last = days[-1].date()
        has_since_closed = self.window.listing.calendar and next_session(self.window, last).notice
        if closes.index[-1] < days[-1] or has_since_closed or freshness(self.window, last).stale:
            return f"its closes end on {closes.index[-1].date()}"
        return ""

    # What the user is told

    def _status(
        self, days: pd.DatetimeIndex, late: str, frozen: str, held: tuple[HeldClose, ...], offline: bool
    ) -> Status:
        """Return the status of closes on `days`. `late` or `frozen` says why they are out of date, if so."""
        causes = self.shortfalls.copy()
        if offline and self.spec.has_feed:
            causes.append("Live sources were skipped because of --offline.")
        cause = " ".join(causes)
        remedy = "Run again later, or add another source."
        if self.refusal:
            return Status("failed", self.refusal)
        if held:
            return Status("failed", _held_message(held))
        if days.empty:
            return Status("failed", f"There are no closes. {cause} Check the sources, or add one that works.")
        if self.has_broken_file:
            return Status("failed", cause)
        if late:
            return Status("stale", " ".join([late, *causes, remedy]))
        if frozen:  # A repeated close is still a close, so a further source would not be asked.
            return Status("stale", " ".join([frozen, *causes]))
        if self.shortfalls and not self.any_answered and not self.spec.calendar:
            problem = (
                f"No source answered, so the closes, which end on {days[-1].date()}, may be out of date."
            )
            return Status("failed", f"{problem} {cause} {remedy}")
        return Status()

    def _warn_of_deleted_rows(self, closes: pd.Series, rank: int, source: Source) -> None:
        """Warn of stored closes that have left the middle of a file, by accident or as a correction."""
        ranks = self.merger.ranks
        deleted = ranks.index[(ranks.to_numpy() == rank) & ~is_among(ranks.index, closes.index)]
        if deleted.empty:
            return
        deleted = deleted[(deleted > closes.index.min()) & (deleted < closes.index.max())]
        deleted = deleted.difference(pd.DatetimeIndex(sorted(self.spec.accept)))
        if len(deleted):
            self.merger.warnings.append(
                f"{source} no longer has {name_days(deleted)}, and the stored closes stay in use. Add such "
                "dates to `exclude` to drop them, or to `accept` to keep them."
            )

    def _warn_of_stored_spikes(self, prices: pd.Series) -> None:
        """Warn of a bad print that was small enough to pass on its day, but that the next close undoes."""
        if self.spec.kind != "price" or self.merger.taken_from.empty or self.stored_days.empty:
            return
        self.merger.warnings += [
            f"The stored close of {day.date()} ({self.merger.known[day]:.7g}) was undone the next day and "
            "looks like a bad print. If it is one, add the date to `exclude`."
            for day in spikes(prices.iloc[-_SPIKE_HISTORY:], self.stored_days[-1] - _OVERLAP)
            if day.date() not in self.spec.accept
        ]

    def _doubtful_moves(self, prices: pd.Series) -> tuple[tuple[date, float], ...]:
        """Return each jump that is stored only because today's figure does not reach back to it."""
        length = self.merger.window_length
        if self.spec.kind != "price" or not length:
            return ()
        jumps = unsettled_jumps(
            valid_prices(prices.iloc[:-length]), self.spec.accept, self.spec.credible_move
        )
        return tuple((day.date(), float(np.expm1(move))) for day, move in jumps.items())

    def _warn_of_doubtful_moves(self, moves: tuple[tuple[date, float], ...]) -> None:
        self.merger.warnings += [
            f"The move of {move:+.0%} on {day} looks like a bad print or a split. Today's figure does not "
            "reach back so far, but earlier forecasts and the backtest take it as real. If it is, add "
            f"`accept = [{day}]` to the instrument. If not, give it `splits`, or a later `start`."
            for day, move in moves
        ]

    def _warn_of_contradicted_actions(self, ledger: pd.DataFrame) -> None:
        self.merger.warnings += [
            f"The closes do not bear out the split or payout that is configured for {day.date()}. Check that "
            "this is its ex-date, that a split is in new shares for each old one, and that a payout is in "
            "the closes' unit and not already allowed for. If all is right, add the date to `accept`."
            for day in contradicted_actions(ledger, self.merger.known)
            if day.date() not in self.spec.accept
        ]


def _multiplied(quotes: SourceQuotes, factor: float, source: Source) -> SourceQuotes:
    """Return the quotes times a power of ten, with a note that says so."""
    if factor == 1:
        return quotes
    # Fifteen digits take off the product's binary error, so that 71.61 × 100 is stored as 7161.
    bars = (quotes.bars * factor).map(lambda price: float(f"{price:.15g}"))
    actions = quotes.actions.assign(payout=quotes.actions["payout"] * factor)
    note = f"{source} was multiplied by {factor:g} to match the stored closes."
    listing = quotes.listing._replace(currency="")  # It is not that of the stored closes.
    return replace(quotes, bars=bars, actions=actions, notes=(*quotes.notes, note), listing=listing)


def _held_message(held: tuple[HeldClose, ...]) -> str:
    """Return a message about the first held close, with the lines of configuration that would settle it."""
    first = held[0]
    message = f"The close of {first.date} from {first.source} is held back: {first.close:.7g} {first.reason}."
    if len(held) > 1:
        message += f" In all, {len(held)} closes are held back."
    if first.reason.startswith(IMPOSSIBLE):  # `accept` cannot pass such a value.
        return f"{message} Correct the source, or add `exclude = [{first.date}]` to the instrument."
    if first.split:
        setting = split_setting(first.date, first.split)
        message += f" If it is a {split_in_words(first.split)}, add {setting} to the instrument."
    return (
        f"{message} If the move is real, add `accept = [{first.date}]` to the instrument; if the close is "
        f"wrong, correct the source or add `exclude = [{first.date}]`."
    )
