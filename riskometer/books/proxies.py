"""Moves for a series that has none of its own: in a gap, or before its first close.

An estimate is β times a guide's move, plus noise for the part of the series' volatility that the guide does
not explain. Without the noise, a halted share held against its index would pass for a perfect hedge. The
guide is the proxy that the user named, or else the rest of the book or one of its largest positions,
whichever the series has followed most closely.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.books.days import Days, Laid, Mask, is_weekday, running_volatility
from riskometer.books.positions import BOND_PER_BASIS_POINT
from riskometer.compiled.kernel import Floats

LONGEST_HOLIDAY = 2  # weekdays without a close; from the next on, a gap gets noise and counts as a halt
MEMORY = 250

_LARGEST = 8
_FADING = 0.5 ** (np.arange(MEMORY)[::-1] / 60)
_QUICK_FADING = _FADING**2  # for a volatility, which changes faster than a correlation
_SHARE_OF_RISE = 2 / 3
_STEADY_DAYS = 90
_STORM = 2.5  # times the market's volatility before the gap
_FEWEST = 5
_PRIOR_DAYS = 10
_USUAL_CORRELATION = 0.5
_CLOSE_CORRELATION = 0.8
_GOLDEN = (5**0.5 - 1) / 2


class Relation(NamedTuple):
    """How a series has moved with each guide: its named proxy, the rest of the book, then the largest."""

    beta: Floats
    correlation: Floats
    merit: Floats
    volatility: float
    market_volatility: float  # over the same days
    key: int  # seeds the noise with the series' own data, so that a new name or order changes nothing


class Estimate(NamedTuple):
    expected: Floats
    noise: Floats
    close: Mask  # whether the guide is good enough to mark the position by


@dataclass(frozen=True, eq=False)
class Filled:
    """A series' moves in three forms."""

    risk: Floats  # for the forecast: each day holds about one day's variance
    expected: Floats  # for scenarios: no noise, and the moves across a gap add up to the true one
    marked: Floats  # for outcomes: the closes as they came, unless a close guide bridges a gap


class Proxies:
    """`stakes` are the exposures, with 0 for the negligible. `named` has the place of a series' proxy."""

    def __init__(
        self, days: Days, laid: list[Laid], stakes: Floats, linear: Mask, named: dict[int, int]
    ) -> None:
        self._days, self._laid, self._linear, self._named = days, laid, linear, named
        self._stakes, weights = stakes, np.abs(stakes) * np.where(linear, BOND_PER_BASIS_POINT, 1)
        self._gains = np.zeros(len(days))
        for stake, series in zip(stakes, laid, strict=True):
            self._gains += stake * series.moves
        self._largest = [at for at in np.argsort(-weights, kind="stable")[:_LARGEST] if weights[at]]
        self._of_levels = not weights[~linear].any()
        self._weights = weights * (linear == self._of_levels)
        self._sum, self._weight, self._count = np.zeros((3, len(days)))
        for at in np.flatnonzero(self._weights).tolist():
            known = ~np.isnan(moves := self._single(at))
            self._sum += self._weights[at] * np.where(known, moves, 0.0)
            self._weight += self._weights[at] * known
            self._count += known

    def fill(self, at: int) -> Filled:
        """Before the first close it gives what can be said without any: the guide's own moves."""
        laid = self._laid[at]
        missing = ~laid.closed
        if not missing.any():
            return Filled(laid.moves, laid.moves, laid.moves)
        guides, market = self._guides(at)
        own, single = self._per_day(at), self._single(at)
        risk, expected, marked = (laid.moves.copy() for _ in range(3))
        if laid.start:
            risk[: laid.start], expected[: laid.start] = self.backfill(at, 0)
            marked[: laid.start], missing[: laid.start] = expected[: laid.start], False
        for first, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
            # A frozen price is known for one only after some days, whose moves it then makes up.
            began = max(first - max(laid.frozen[first] - 1, 0), 0)
            seen, gap = slice(max(began - MEMORY, 0), began), slice(began, stop)
            relation = self._relation(at, own[seen], single[seen], guides[seen], market[seen])
            found = self._estimate(relation, guides[gap], market[gap], self._days[gap], halt=True)
            weekdays = is_weekday(self._days[gap])
            # In a storm the unknown part is taken to go the book's way, so that it cannot offset the rest.
            stormy = np.abs(guides[gap, 1]) > _STORM * relation.market_volatility
            way = np.sign(self._stakes[at] * (self._gains[gap] + self._stakes[at] * found.expected))
            noise = np.where(stormy & (way != 0), way * np.abs(found.noise), found.noise)
            noise = (noise * weekdays * (stormy | (weekdays.cumsum() > LONGEST_HOLIDAY)))[first - began :]
            for moves, estimates in (
                (risk, found.expected),
                (expected, found.expected),
                (marked, found.expected * found.close),
            ):
                moves[first:stop] += estimates[first - began :]
                moves[first] += estimates[: first - began].sum()
                moves[stop : stop + 1] -= estimates.sum()
            risk[first:stop] += noise
            # The next close brings the news of the whole gap, for most of which the noise has stood.
            risk[stop : stop + 1] *= np.sqrt(1 - np.count_nonzero(noise) / (weekdays.sum() + 1))
        return Filled(risk, expected, marked)

    def backfill(self, at: int, age: int) -> tuple[Floats, Floats]:
        """The moves before the first close, with noise and without, by what `age` days since have shown."""
        start = self._laid[at].start
        guides, market = self._guides(at)
        seen = slice(start, start + min(age, MEMORY))
        relation = self._relation(
            at, self._per_day(at)[seen], self._single(at)[seen], guides[seen], market[seen]
        )
        found = self._estimate(relation, guides[:start], market[:start], self._days[:start], halt=False)
        return found.expected + found.noise, found.expected

    def _single(self, at: int) -> Floats:
        """The moves that span one of the book's days; NaN for the rest."""
        laid = self._laid[at]
        return np.where(laid.closed & np.append(True, laid.closed[:-1]), laid.moves, np.nan)

    def _per_day(self, at: int) -> Floats:
        """Each move over the root of the days that it spans; NaN where there is none."""
        laid = self._laid[at]
        rows = np.flatnonzero(laid.closed)
        moves = np.full(len(laid.moves), np.nan)
        moves[rows] = laid.moves[rows] / np.sqrt(np.diff(rows, prepend=laid.start - 1))
        return moves

    def _guides(self, at: int) -> tuple[Floats, Floats]:
        """A column for each guide, and the running volatility of the rest of the book."""
        nothing, own = np.full(len(self._days), np.nan), self._single(at)
        part = self._weights[at] * ~np.isnan(own)
        others = self._count > (part > 0)
        rest = np.divide(
            self._sum - part * np.nan_to_num(own), self._weight - part, out=nothing.copy(), where=others
        )
        named = self._single(self._named[at]) if at in self._named else nothing
        guides = np.column_stack(
            [named, rest, *(self._single(other) for other in self._largest if other != at)]
        )
        return guides, running_volatility(named if at in self._named else rest)

    def _relation(self, at: int, own: Floats, single: Floats, guides: Floats, market: Floats) -> Relation:
        fading, known = _FADING[MEMORY - len(own) :], ~np.isnan(own)
        weights = _QUICK_FADING[MEMORY - len(own) :][known]
        weights /= weights.sum() or 1.0
        volatility = float(np.sqrt(weights @ own[known] ** 2))
        market_volatility = float(np.sqrt(weights @ market[known] ** 2))
        both = ~np.isnan(guides) & ~np.isnan(single)[:, None]
        x, y = np.where(both, guides, 0.0), np.where(both, single[:, None], 0.0)
        xx, yy, xy, count = fading @ (x * x), fading @ (y * y), fading @ (x * y), both.sum(axis=0)
        usable = (xx > 0) & (yy > 0)
        measured = np.divide(xy, np.sqrt(xx * yy), out=np.zeros(len(xx)), where=usable)
        prior = np.zeros(len(xx))
        prior[:2] = at in self._named, _USUAL_CORRELATION * (self._linear[at] == self._of_levels)
        doubt = np.maximum(1 - count / MEMORY, 0) ** 4 * _PRIOR_DAYS / (count + _PRIOR_DAYS)
        correlation = np.where(usable, measured + doubt * (prior - measured), 0.0)
        beta = correlation * np.sqrt(np.divide(yy, xx, out=np.zeros(len(xx)), where=usable))
        # The best of several is partly luck, so a single position has to beat the rest of the book clearly.
        merit = np.abs(correlation) - (np.arange(len(xx)) > 1) / np.sqrt(count + 1)
        merit[0] = 2 if at in self._named else -np.inf
        if known.sum() < _FEWEST:
            beta, correlation, merit = 1.0 * (prior > 0), prior, np.where(prior > 0, prior, -1.0)
            # Until it shows otherwise, the series is taken to be as volatile as its guide.
            if volatility <= market_volatility and prior.any():
                volatility = market_volatility = np.nan
        key = int(np.float32(own[known][0] if known.any() else 0).view(np.uint32)) >> 8
        return Relation(beta, correlation, merit, volatility, market_volatility, key)

    def _estimate(
        self, relation: Relation, guides: Floats, market: Floats, days: Days, halt: bool
    ) -> Estimate:
        present = ~np.isnan(guides)
        best, guided = np.argmax(np.where(present, relation.merit, -np.inf), axis=1), present.any(axis=1)
        expected = np.where(guided, relation.beta[best] * guides[np.arange(len(best)), best], 0.0)
        correlation = np.where(guided, relation.correlation[best], 0.0)
        volatility: Floats | float = relation.volatility
        if np.isnan(relation.volatility):
            volatility = market
        elif relation.market_volatility:
            # What is a series' own rises in a crash too, though less than the market's does.
            rise = np.where(market > 0, market / relation.market_volatility, 1.0)
            volatility = relation.volatility * (np.maximum(rise, 1) if halt else rise) ** _SHARE_OF_RISE
        draws = _noise(days, relation.key)
        if halt:  # The last days weigh most in a forecast, which must not hang on the size of a draw.
            draws[:_STEADY_DAYS] = np.sign(draws[:_STEADY_DAYS])
        noise = volatility * np.sqrt(np.maximum(1 - correlation**2, 0)) * draws
        return Estimate(expected, noise, np.abs(correlation) >= _CLOSE_CORRELATION)


def _noise(days: Days, key: int) -> Floats:
    """Laplace variates with a variance of 1. Their sizes are spread evenly, to leave little to luck."""
    sizes = -np.log(0.001 + 0.999 * ((days + key + 0.5) * _GOLDEN % 1)) / np.sqrt(2)
    mixed: NDArray[np.uint64] = (days + (key << 20)).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(multiplier)
    return np.asarray(np.where(mixed >> np.uint64(63), sizes, -sizes))
