"""The history of a book's risk factors: their moves on the book's days, with the gaps filled and graded."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.days import AlignedSeries, Mask, align, book_days, day_numbers, is_weekday
from riskometer.books.positions import SMALL_SHARE_MARGIN, Position, total_gross
from riskometer.books.proxies import LONGEST_HOLIDAY, YEAR, ProxyModel
from riskometer.books.scenarios import own_noise
from riskometer.compiled.kernel import Floats, Indices
from riskometer.errors import InputError
from riskometer.pricing.instrument import MarketState, RiskFactor

# By series and date: the running sum of log returns, or for a level of its changes in hundredths.
Paths = Mapping[str, pd.Series]
# How gaps are filled. `FilledMoves` describes the three ways.
Filling = Literal["risk", "expected", "marked"]

# The statuses of a factor's closes, the gravest first. A grade is an index into this.
STATUSES = ("no-prices", "frozen", "stale", "short-history", "thin", "closed", "ok")
WITHOUT_A_PRICE = ("no-prices", "frozen", "stale")

_FLAGGED_SHARE = 0.05 - SMALL_SHARE_MARGIN  # of the gross; estimates for less can hardly move the figure
_NOISE_CYCLE = 1000  # calendar days after which a contract's own noise repeats; enough for a 99% quantile
_THIN_SHARE = 0.15  # of a year's days without a close; no market has that many holidays
_COMPLETE_SHARE = 0.9  # of the window; the oldest days count for little in a forecast


class FactorHistory:
    """The moves of every risk factor that some positions depend on, for each of `dates`.

    `weights` are the positions' calendar weights, and `window` is the length of a complete history in days.
    """

    def __init__(self, positions: Sequence[Position], weights: Floats, paths: Paths, window: int) -> None:
        self.paths = paths
        self.window = window
        close_days = {name: day_numbers(path.index) for name, path in paths.items()}
        days = book_days(positions, weights, close_days)
        if len(days) < 2:
            raise InputError("The book's positions have no two closes to compare. Check their prices.")
        self.days = days[1:]  # The first has no move.
        self.dates = pd.DatetimeIndex(self.days.astype("datetime64[D]")).as_unit("us")

        names = sorted({name for position in positions for name in position.series_names})
        self.tenors = {
            factor.name for position in positions for factor in position.instrument.factors if factor.is_tenor
        }
        self._aligned = {
            name: align(close_days[name], paths[name].to_numpy(), days, can_freeze=name not in self.tenors)
            for name in names
        }
        self._proxies = ProxyModel(self.days, self._aligned, positions, weights)
        factors = {name for position in positions for name in position.factor_names}
        self._filled = {name: self._proxies.fill(name) for name in factors}
        self._grades = {name: self._daily_grades(self._aligned[name]) for name in factors}
        self._markets: dict[tuple[Filling, int], MarketState] = {}  # kept for the curves that they remember

    def moves(self, name: str, filling: Filling) -> Floats:
        """Return a factor's move on each day."""
        moves: Floats = getattr(self._filled[name], filling)
        return moves

    def market(self, filling: Filling, horizon: int = 1) -> MarketState:
        """Return a scenario for each day: the moves over the `horizon` days that end with it."""
        if (filling, horizon) not in self._markets:
            self._markets[filling, horizon] = self._market(filling, horizon, horizon)
        return self._markets[filling, horizon]

    def _market(self, filling: Filling, horizon: int, days: int) -> MarketState:
        """Return the scenarios of `market` when only their first `days` have passed."""

        def move(factor: RiskFactor) -> Floats:
            moves = self.moves(factor.name, filling)
            if horizon > 1:
                moves = moves.cumsum()
                moves[days:] = moves[days:] - moves[:-days]
            if days < horizon:
                moves = np.append(np.zeros(horizon - days), moves)[: len(moves)]
            return moves

        def noise(name: str) -> Floats:
            return own_noise(name, _NOISE_CYCLE)[self.days % _NOISE_CYCLE]

        after = partial(self._market, filling, horizon)
        return MarketState(
            len(self.days), move, days=days, after=after, noise=noise if filling == "risk" else None
        )

    def start(self, *names: str) -> int:
        """Return the index of the first day by which each of these factors has had a move of its own."""
        return max((self._aligned[name].start for name in names), default=0)

    def reestimate(self, name: str, age: int) -> None:
        """Estimate anew a factor's moves before its first close, from the `age` days that followed it."""
        filled, start = self._filled[name], self.start(name)
        risk, expected = self._proxies.backfill(name, age)
        # New arrays, since an earlier vintage may still hold the old ones.
        self._filled[name] = filled._replace(
            risk=np.append(risk, filled.risk[start:]), expected=np.append(expected, filled.expected[start:])
        )
        self._markets.clear()

    def reestimate_all(self) -> None:
        """Estimate the past of every young factor from all the closes that it has today."""
        for name in self._filled:
            if start := self.start(name):
                self.reestimate(name, len(self.days) - start)

    def status(self, position: Position) -> tuple[str, str]:
        """Return the gravest of today's statuses among a position's factors, and that factor's name."""
        grades = [(self._grades[name][-1], name) for name in position.factor_names]
        if not grades:
            return "ok", position.id
        grade, name = min(grades)
        return STATUSES[grade], name

    def book_status(self, positions: Sequence[Position]) -> NDArray[Any]:
        """Return each day's flag if enough of these positions rests on estimates or assumptions, or "ok"."""
        proxied_gross = np.zeros(len(self.days))
        for position in positions:
            if names := position.factor_names:
                grades = np.min([self._grades[name] for name in names], axis=0)
                proxied_gross += position.gross * (grades < STATUSES.index("closed"))
        enough = _FLAGGED_SHARE * total_gross(positions)
        flagged = [position for position in positions if position.flag]
        # What a contract has delivered has no size on record, and an option on volatility has many times
        # the risk of its size.
        is_incomplete = total_gross(flagged) > enough or any(
            position.flag in ("delivered", "on-volatility") for position in flagged
        )
        return np.where(proxied_gross > enough, "proxied", "incomplete" if is_incomplete else "ok")

    def has_price(self, name: str, rows: Indices) -> Mask:
        """Return whether a factor had closes of its own, holidays aside, on the days with these indices."""
        return np.asarray(self._grades[name][rows] > STATUSES.index("stale"))

    def last_close(self, name: str) -> pd.Timestamp:
        """Return the date of a factor's last close by the book's last day. If frozen, of its last move."""
        dates = self.paths[name].index
        last = dates.searchsorted(self.dates[-1], side="right") - 1
        return dates[last - self._aligned[name].frozen[-1]]

    def _daily_grades(self, series: AlignedSeries) -> NDArray[np.int8]:
        """Return, for each day, the index in STATUSES of the gravest status that applies."""
        day = np.arange(len(self.days))
        missed = ~series.closed & is_weekday(self.days) & (day >= series.start)
        missed_so_far = missed.cumsum()
        missed_in_a_row = missed_so_far - np.maximum.accumulate(missed_so_far * series.closed)
        missed_in_a_year = missed_so_far.copy()
        missed_in_a_year[YEAR:] -= missed_so_far[:-YEAR]
        applies = {
            "no-prices": day < series.start,
            "frozen": series.frozen > 0,
            "stale": missed_in_a_row > LONGEST_HOLIDAY,
            "short-history": day + 1 - series.start < _COMPLETE_SHARE * np.minimum(day + 1, self.window),
            "thin": missed_in_a_year > _THIN_SHARE * YEAR,
            "closed": missed,
        }
        grades = [STATUSES.index(status) for status in applies]
        return np.select(list(applies.values()), grades, STATUSES.index("ok")).astype(np.int8)
