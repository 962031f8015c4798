"""A book: fixed positions, revalued on each past day, which gives the losses that its forecasts rest on.

`Book.__init__` lists the steps. No forecast depends on a later close than its own. `attribution.py` then says
where today's risk comes from, and `stress.py` what would hurt.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.days import calendar_weights, month_numbers
from riskometer.books.factors import FactorHistory, Filling, Paths
from riskometer.books.lead_lag import KnownLosses, known_losses
from riskometer.books.option_risk import OptionPnl
from riskometer.books.pnl import PnlSeries, log_parameter
from riskometer.books.positions import (
    MAIN_SHARE,
    OPTION,
    SMALL_SHARE_MARGIN,
    Position,
    netted,
    profit_rows,
    require_room,
    total_gross,
    unit_returns,
    without_options,
)
from riskometer.books.proxies import YEAR
from riskometer.compiled.kernel import Floats

_ROUNDING = 1e-13  # of the gross: what a perfect hedge leaves over

# The ages, in days since its first close, at which a young factor's past is estimated anew. They are close
# together at first, when each close says most about its volatility.
_REESTIMATE_AGES = (2, 5, 10, 15, 20, 30, 40, 60, 90, 125, 180, YEAR)
_REESTIMATE_AGES_IF_SMALL = (20, YEAR)
_SMALL_SHARE = 0.019 + SMALL_SHARE_MARGIN  # of the gross; one of 50 equal positions is not yet small


class Vintage(NamedTuple):
    """The history that forecasts rest on from the day with the index `first`, until the next vintage.

    The past of a young listing is made from its own volatility, which its closes show only bit by bit.
    """

    first: int
    pnl: PnlSeries


class Book:
    """Positions and their history. `window` is the length of a complete history in days."""

    def __init__(self, positions: Iterable[Position], paths: Paths, window: int) -> None:
        # Net the positions, and measure them.
        self.positions = netted(positions)
        require_room(len(self.positions))
        self.exposures = np.array([position.exposure for position in self.positions])
        sizes = np.array([position.gross for position in self.positions])
        self.gross = total_gross(self.positions)
        self.shares: Floats = sizes / (sizes.sum() or 1.0)  # of the gross

        # Choose the book's days, put each risk factor on them, and fill its gaps from proxies.
        weights = calendar_weights(self.positions)
        self.factors = FactorHistory(self.positions, weights, paths, window)
        self.dates = self.factors.dates

        # Find what each day's late markets foretell of the next day's early ones.
        self.known = self._known_losses(weights)

        # Revalue the positions on every day, as each forecast could have seen that history.
        self.vintages = self._vintages()
        self.pnl = self.vintages[-1].pnl

        # Contributions and scenarios speak of today, and may use all that is known today.
        self.factors.reestimate_all()
        self._realised: dict[int, Floats] = {}

    def _known_losses(self, weights: Floats) -> KnownLosses:
        """Return the lead–lag regression's forecasts, which see no move from before a first close."""
        is_linear = np.array([position.kind != OPTION for position in self.positions], bool)
        linear = without_options(self.positions)
        returns = unit_returns(linear, self.factors.market("marked"))
        for row, position in zip(returns, linear, strict=True):
            row[: self.factors.start(*position.factor_names)] = 0
        known = known_losses(self.factors.days, returns.T, self.exposures[is_linear], weights[is_linear])
        per_unit = np.zeros(len(self.positions))
        per_unit[is_linear] = known.per_unit
        return known._replace(per_unit=per_unit)

    def _vintages(self) -> list[Vintage]:
        """Return the history as of the first day, and as of each day that re-estimates a young factor."""
        dependants: dict[str, list[Position]] = {}
        for position in self.positions:
            for name in dict.fromkeys(position.factor_names):
                dependants.setdefault(name, []).append(position)
        pnl = self._pnl(self.positions, self.known.of_book)
        by_day = {0: pnl}
        linear = pnl.linear if isinstance(pnl, OptionPnl) else pnl

        def step(reestimate: tuple[int, str, int]) -> tuple[int, str]:
            """Return the same for all of a day's tenors, so that bonds are revalued once for their curve."""
            day, name, _ = reestimate
            return day, "" if name in self.factors.tenors else name

        for (day, _), group in groupby(sorted(self._reestimates(dependants)), step):
            reestimates = list(group)
            changed = {position.id: position for _, name, _ in reestimates for position in dependants[name]}
            before = self._total_losses(without_options(changed.values()), "risk")
            for _, name, age in reestimates:
                self.factors.reestimate(name, age)
            after = self._total_losses(without_options(changed.values()), "risk")
            if linear:
                linear = replace(
                    linear, money_losses=self._without_rounding(linear.money_losses + (after - before))
                )
            if isinstance(pnl, OptionPnl):
                by_day[day] = replace(pnl, linear=linear, moves=self._risk_moves(self.positions))
            else:
                by_day[day] = linear or pnl
        return [Vintage(*item) for item in by_day.items()]

    def _pnl(self, positions: Sequence[Position], known: Floats) -> PnlSeries:
        """Return what the positions' forecasts are made from, by the history as it is now estimated."""
        linear = without_options(positions)
        status = self.factors.book_status(positions)
        pnl = PnlSeries(self.dates, self._total_losses(linear, "risk"), log_parameter(linear), known, status)
        if len(linear) == len(positions):
            return pnl
        return OptionPnl(
            self.dates,
            self._total_losses(positions, "marked"),
            log_parameter=0.0,
            known_losses=np.zeros(len(known)),
            book_status=status,
            positions=positions,
            moves=self._risk_moves(positions),
            linear=pnl if total_gross(linear) else None,
        )

    def _risk_moves(self, positions: Sequence[Position]) -> dict[str, Floats]:
        names = {name for position in positions for name in position.factor_names}
        return {name: self.factors.moves(name, "risk") for name in sorted(names)}

    def _reestimates(self, dependants: dict[str, list[Position]]) -> Iterator[tuple[int, str, int]]:
        """Yield the day's index, the factor and its age, for each time that a young factor is re-estimated.

        Small ones wait for the start of a month, so that hundreds of them make few vintages.
        """
        count = len(self.dates)
        month_starts = np.flatnonzero(np.diff(month_numbers(self.factors.days))) + 1
        for name, positions in dependants.items():
            start = self.factors.start(name)
            if not start:
                continue
            is_small = total_gross(positions) <= _SMALL_SHARE * self.gross
            for age in _REESTIMATE_AGES_IF_SMALL if is_small else _REESTIMATE_AGES:
                day = start + age - 1
                if is_small:
                    day = month_starts[month_starts >= day].min(initial=count)
                if day < count:
                    yield int(day), name, age

    def _total_losses(self, positions: Sequence[Position], filling: Filling, horizon: int = 1) -> Floats:
        """Return, for each day, the positions' loss in money over the `horizon` days that end with it."""
        losses = np.zeros(len(self.dates))
        for profits in profit_rows(positions, self.factors.market(filling, horizon)):
            losses -= profits
        return self._without_rounding(losses)

    def _without_rounding(self, losses: Floats) -> Floats:
        """Return the losses with exactly 0 wherever they are only rounding error."""
        return np.where(np.abs(losses) < _ROUNDING * self.gross, 0.0, losses) + 0.0

    @cached_property
    def first_scored(self) -> int:
        """Return the index of the first day whose outcome is not mostly an estimate of unlisted positions."""
        unlisted_share = np.zeros(len(self.dates) + 1)
        for position, share in zip(self.positions, self.shares, strict=True):
            if not position.proxy:
                unlisted_share[: self.factors.start(*position.factor_names)] += share
        return int(np.argmax(unlisted_share < MAIN_SHARE))

    def realised(self, horizon: int) -> Floats:
        """Return each day's outcome: the loss in money over the next `horizon` days, or NaN if unknown."""
        if horizon not in self._realised:
            outcomes = np.full(len(self.dates), np.nan)
            outcomes[:-horizon] = self._total_losses(self.positions, "marked", horizon)[horizon:]
            self._realised[horizon] = outcomes
        return self._realised[horizon]

    def losses(self, horizon: int = 1) -> pd.Series:
        """Return the loss in money over the `horizon` days up to each date, with no noise in the gaps."""
        return pd.Series(self._total_losses(self.positions, "expected", horizon), self.dates, name="loss")

    def part(self, positions: Sequence[Position]) -> PnlSeries:
        """Return the losses of some of the positions, with this book's days and proxies but no lead–lag."""
        return self._pnl(positions, np.zeros(len(self.dates)))

    def unfiltered(self) -> PnlSeries:
        """Return the losses for plain historical simulation, which filters nothing and so suits options."""
        if not isinstance(self.pnl, OptionPnl):
            return self.part(self.positions)
        losses = self._total_losses(self.positions, "risk")
        return PnlSeries(self.dates, losses, 0.0, np.zeros(len(losses)), self.pnl.book_status)

    def largest_first(self) -> list[tuple[Position, float]]:
        """Return each position with its share of the gross, in descending order of that share."""
        return sorted(zip(self.positions, self.shares, strict=True), key=lambda pair: -pair[1])
