"""Fixed positions, revalued on each past day.

A position E in a price with log return r, in the book's currency, loses E·(1 − e^r). Nothing that a forecast
rests on depends on a later close than its own.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.closing import known_losses
from riskometer.books.days import (
    Laid,
    book_days,
    day_numbers,
    is_weekday,
    lay,
    trailing_count,
    votes,
    with_stand_in,
)
from riskometer.books.engine import PnlSeries, curvature_of
from riskometer.books.positions import CASH, LEVEL, Paths, Position, netted, require_room, shares_of
from riskometer.books.proxies import LONGEST_HOLIDAY, MEMORY, Filled, Proxies
from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError

Form = Literal["risk", "expected", "marked"]

# Gravest first. All but the last two count towards the book's flag.
STATUSES = {
    "no-prices": "It has no closes yet.",
    "frozen": "Its price has stood still for too long to be believed.",
    "stale": "Its closes have stopped.",
    "short-history": "Its closes start within the window.",
    "thin": "It has had no close on many days of the last year.",
    "closed": "It has no close on the book's last day.",
    "ok": "",
}
FLAGGED_SHARE = 0.0499
MAIN_SHARE = 0.4513
WITHOUT_A_PRICE = ("no-prices", "frozen", "stale")  # statuses

_STALE, _CLOSED = map(list(STATUSES).index, ("stale", "closed"))
_THIN_SHARE = 0.15
_SHORT_SHARE = 0.9  # of the window
_ROUNDING = 1e-13  # of the gross: what a perfect hedge leaves over
_REVIEWED_SHARE = 0.0191
_REVIEWS = (2, 5, 10, 15, 20, 30, 40, 60, 90, 125, 180, MEMORY)  # days since the first close
_FEW_REVIEWS = (20, MEMORY)


class Vintage(NamedTuple):
    """The history that forecasts rest on from the day at `first`, until the next vintage.

    The past of a young position is made from its own volatility, which its closes show only bit by bit.
    """

    first: int
    engine: PnlSeries


class Book:
    """`window` is the number of days that a history needs to be complete."""

    def __init__(self, positions: Iterable[Position], paths: Paths, window: int) -> None:
        self.positions, self.paths, self.window = netted(positions), paths, window
        require_room(len(self.positions))
        self.exposures = np.array([position.exposure for position in self.positions])
        sizes = np.array([position.size for position in self.positions])
        self.shares = shares_of(sizes)
        # An empty book still has days, those of its instruments, on which its risk is zero.
        self._votes = votes(
            sizes if sizes.any() else np.array([1.0 * bool(held.legs) for held in self.positions])
        )
        names = sorted({name for held in self.positions for name in (*held.series, held.proxy) if name})
        self._place = {name: at for at, name in enumerate(names)}
        own_days = [day_numbers(paths[name].index) for name in names]
        days = self._choose_days(own_days)
        if len(days) < 2:
            raise InputError("The book's positions have no two closes to compare. Check their prices.")
        self._days = days[1:]
        self.dates = pd.DatetimeIndex(self._days.astype("datetime64[D]")).as_unit("us")
        self._laid = [
            lay(own, paths[name].to_numpy(), days) for name, own in zip(names, own_days, strict=True)
        ]
        self._realised: dict[tuple[int, Form], Floats] = {}
        self._proxies = self._make_proxies()
        self._filled = [self._proxies.fill(at) for at in range(len(names))]
        self.vintages = self._make_vintages()
        # What is said of today may use all that is known today.
        for at, laid in enumerate(self._laid):
            if laid.start:
                self._review(at, len(self._days) - laid.start)

    @property
    def engine(self) -> PnlSeries:
        return self.vintages[-1].engine

    @cached_property
    def first_scored(self) -> int:
        """Until the main positions have closes, an outcome would be mostly an estimate."""
        unborn = np.zeros(len(self._days) + 1)
        for held, share in zip(self.positions, self.shares, strict=True):
            if not held.proxy:
                unborn[: max((self._laid_of(name).start for name in held.series), default=0)] += share
        return int(np.argmax(unborn < MAIN_SHARE))

    def moves(self, position: Position, form: Form = "risk") -> Floats:
        """In the book's currency: log returns, or for a level changes in hundredths."""
        moves = np.zeros(len(self._days))
        for name, power in position.legs:
            moves += power * getattr(self._filled[self._place[name]], form)
        return moves

    def losses(self, form: Form = "expected") -> pd.Series:
        return pd.Series(self._total(self.positions, form), self.dates, name="loss")

    def realised(self, horizon: int, form: Form = "marked") -> Floats:
        """The loss from holding the positions for `horizon` days after each day; NaN if unknown."""
        if (horizon, form) not in self._realised:
            losses = self._realised[horizon, form] = np.full(len(self._days), np.nan)
            losses[: max(len(losses) - horizon, 0)] = self._total(self.positions, form, horizon)[horizon:]
        return self._realised[horizon, form]

    def part(self, positions: Sequence[Position]) -> PnlSeries:
        """Some of the positions, on this book's days and with its estimates."""
        nothing = np.zeros(len(self._days))
        losses = self._total(positions, "risk")
        return PnlSeries(self.dates, losses, curvature_of(positions), nothing, self._proxied(positions))

    def status(self, position: Position) -> tuple[str, str]:
        """Today's word from STATUSES, and the series that it is about: the instrument or a rate."""
        found = [(self._grades[self._place[name]][-1], name) for name in position.series]
        grade, name = min(found, default=(-1, position.instrument))
        return list(STATUSES)[grade], name

    def last_close(self, name: str) -> pd.Timestamp | None:
        """Up to the book's last day. For a frozen price, the last that moved."""
        dates = self.paths[name].index
        known = dates.searchsorted(self.dates[-1], side="right") - 1 - self._laid_of(name).frozen[-1]
        return dates[known] if known >= 0 else None

    def has_closes(self, name: str, dates: NDArray[np.datetime64]) -> NDArray[np.bool_]:
        """Whether the series had closes of its own at each date, but for a holiday."""
        rows = np.maximum(np.searchsorted(self.dates.to_numpy(), dates, side="right") - 1, 0)
        return np.asarray(self._grades[self._place[name]][rows] > _STALE)

    def _laid_of(self, name: str) -> Laid:
        return self._laid[self._place[name]]

    def _choose_days(self, own_days: list[NDArray[np.int64]]) -> NDArray[np.int64]:
        closes, weights = [], []
        for held, vote in zip(self.positions, self._votes, strict=True):
            if held.series:
                days = own_days[self._place[held.series[0]]]
                if held.proxy:
                    days = with_stand_in(days, own_days[self._place[held.proxy]])
                closes.append(days)
                weights.append(vote)
        if not closes:  # All is cash, which has only the days of the other prices at hand.
            closes = [day_numbers(path.index) for path in self.paths.values()]
            weights = [1.0] * len(closes)
        return book_days(closes, np.array(weights))

    def _make_proxies(self) -> Proxies:
        stakes, linear, named = np.zeros(len(self._laid)), np.zeros(len(self._laid), bool), {}
        for held, vote in zip(self.positions, self._votes, strict=True):
            if held.kind != CASH:
                at = self._place[held.instrument]
                stakes[at], linear[at] = held.exposure * (vote > 0), held.kind == LEVEL
                if held.proxy:
                    named[at] = self._place[held.proxy]
        return Proxies(self._days, self._laid, stakes, linear, named)

    def _make_vintages(self) -> list[Vintage]:
        moves = np.empty((len(self._days), len(self.positions)), order="F")
        for column, held in enumerate(self.positions):
            moves[:, column] = self.moves(held, "marked")
            moves[: max((self._laid_of(name).start for name in held.series), default=0), column] = 0
        known, self.known_by_position = known_losses(self._days, moves, self.exposures, self._votes)
        del moves
        users: dict[int, list[Position]] = {}
        for held in self.positions:
            for name in dict.fromkeys(held.series):
                users.setdefault(self._place[name], []).append(held)
        curvature, proxied = curvature_of(self.positions), self._proxied(self.positions)
        losses = {0: (total := self._total(self.positions, "risk"))}
        for day, at, age in sorted(self._reviews(users)):
            before = self._total(users[at], "risk")
            self._review(at, age)
            losses[day] = total = self._rounded(total + (self._total(users[at], "risk") - before))
        return [
            Vintage(day, PnlSeries(self.dates, total, curvature, known, proxied))
            for day, total in losses.items()
        ]

    def _reviews(self, users: dict[int, list[Position]]) -> Iterable[tuple[int, int, int]]:
        """When to estimate each young series' past anew: the day, its place and its age.

        Small ones wait for the turn of a month, so that hundreds of them make few vintages.
        """
        months = self._days.astype("datetime64[D]").astype("datetime64[M]")
        turns = np.append(np.flatnonzero(months[1:] != months[:-1]) + 1, len(months))
        gross = sum(held.size for held in self.positions)
        for at, positions in users.items():
            start, large = (
                self._laid[at].start,
                sum(held.size for held in positions) > _REVIEWED_SHARE * gross,
            )
            for age in (_REVIEWS if large else _FEW_REVIEWS) if start else ():
                day = start + age - 1
                if day < len(months) and not large:
                    day = turns[np.searchsorted(turns, day)]
                if day < len(months):
                    yield int(day), at, age

    def _review(self, at: int, age: int) -> None:
        filled: Filled = self._filled[at]
        start = self._laid[at].start
        filled.risk[:start], filled.expected[:start] = self._proxies.backfill(at, age)

    def _total(self, positions: Sequence[Position], form: Form, days: int = 1) -> Floats:
        """The loss over the `days` days up to each."""
        total = np.zeros(len(self._days))
        for held in positions:
            moves = self.moves(held, form)
            if days > 1:
                moves = moves.cumsum()
                moves[days:] = moves[days:] - moves[:-days]
            total += position_loss(held, moves)
        return self._rounded(total)

    def _rounded(self, losses: Floats) -> Floats:
        return np.where(np.abs(losses) < self._dust, 0.0, losses) + 0.0

    @cached_property
    def _dust(self) -> float:
        return _ROUNDING * sum(held.size for held in self.positions)

    @cached_property
    def _grades(self) -> list[NDArray[np.int8]]:
        """For each series and day, the place of its status in STATUSES."""
        place, weekday, grades = np.arange(len(self._days)), is_weekday(self._days), []
        for laid in self._laid:
            missed = ~laid.closed & weekday & (place >= laid.start)
            count = missed.cumsum()
            applies = [
                place < laid.start,
                laid.frozen > 0,
                count - np.maximum.accumulate(count * laid.closed) > LONGEST_HOLIDAY,
                place + 1 - laid.start < _SHORT_SHARE * np.minimum(place + 1, self.window),
                trailing_count(missed, MEMORY) > _THIN_SHARE * MEMORY,
                missed,
            ]
            grades.append(np.select(applies, range(len(applies)), len(applies)).astype(np.int8))
        return grades

    def _proxied(self, positions: Sequence[Position]) -> NDArray[np.bool_]:
        sizes = np.zeros(len(self._days))
        for held in positions:
            if held.series:
                grades = np.min([self._grades[self._place[name]] for name in held.series], axis=0)
                sizes += held.size * (grades < _CLOSED)
        return np.asarray(sizes > FLAGGED_SHARE * sum(held.size for held in positions))


def position_loss(position: Position, moves: Floats) -> Floats:
    return np.asarray(-position.exposure * (moves if position.kind == LEVEL else np.expm1(moves)))
