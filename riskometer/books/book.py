"""A book's profit and loss, and its risk in money.

A position E in a price with log return r loses E·(1 − e^r). The engine works on log losses, so the book's
loss L goes in as y = −log(1 − cL)/c and figures come back as (1 − e^(−cy))/c, where c is the net exposure
over the square of the gross. For one position, long or short, y is then exactly its instrument's loss times
its size; for a long-only book it is the log loss of the whole; and for a neutral book, or one of yields,
c = 0 and y = L.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.rolling import Forecasts

_ROUNDING = 1e-11  # of the positions' own losses: what a perfect hedge leaves over
_LEVEL_REACH = 1e5  # hundredths; a position in a level counts in the gross with what such a move would cost


class Position(NamedTuple):
    instrument: str
    exposure: float  # in money, or for a level in money gained for each rise of 0.01
    kind: str


class Book:
    """Fixed positions. `moves` has a row for each date and a column for each position."""

    def __init__(self, positions: Sequence[Position], dates: pd.Index, moves: Floats) -> None:
        self.positions, self.dates, self._moves = tuple(positions), dates, moves
        self._exposures = np.array([position.exposure for position in positions])
        self._linear = np.array([position.kind == "level" for position in positions])
        gross = np.abs(self._exposures) @ np.where(self._linear, _LEVEL_REACH, 1.0)
        self._curvature = float(self._exposures[~self._linear].sum() / gross**2) if gross else 0.0

    @classmethod
    def from_closes(cls, positions: Sequence[Position], closes: Mapping[str, pd.Series]) -> "Book":
        """On the days on which all the instruments closed."""
        days = reduce(pd.Index.intersection, [closes[held.instrument].index for held in positions])
        moves = [_moves(closes[held.instrument], held.kind, days) for held in positions]
        return cls(positions, days[1:], np.column_stack(moves))

    def alone(self, position: Position) -> "Book":
        return Book([position], self.dates, self._moves[:, [self.positions.index(position)]])

    def position_losses(self, moves: Floats | None = None) -> Floats:
        """In money, with a row for each day and a column for each position."""
        moves = self._moves if moves is None else moves
        return np.asarray(-self._exposures * np.where(self._linear, moves, np.expm1(moves * ~self._linear)))

    def money_losses(self) -> pd.Series:
        return pd.Series(_total(self.position_losses()), self.dates, name="loss")

    def realised(self, horizon: int) -> Floats:
        """The loss in money from holding the positions for `horizon` days after each day; NaN if unknown."""
        return _total(self.position_losses(sums_ahead(self._moves, horizon)))

    def engine_losses(self) -> pd.Series:
        losses, c = self.money_losses(), self._curvature
        if (beyond := ~(c * losses < 1) | ~np.isfinite(losses)).any():
            raise InputError(
                f"On {beyond.idxmax():%Y-%m-%d} the positions move by more than their gross size, "
                "which points to a bad close. Add that date to the instrument's `exclude`."
            )
        return -np.log1p(-c * losses) / c + 0.0 if c else losses

    def money(self, figures: Floats) -> Floats:
        """From the engine's scale. What is infinite stays so, since its status says that."""
        c = self._curvature
        with np.errstate(over="ignore"):
            return np.where(np.isinf(figures), figures, -np.expm1(-c * figures) / c) if c else figures

    def in_money(self, forecasts: Forecasts) -> Forecasts:
        def error(figure: Floats, size: Floats) -> Floats:
            return np.asarray(size * np.exp(-self._curvature * np.where(np.isinf(figure), 0, figure)))

        return replace(
            forecasts,
            var=self.money(forecasts.var),
            es=self.money(forecasts.es),
            var_error=error(forecasts.var, forecasts.var_error),
            es_error=error(forecasts.es, forecasts.es_error),
            slices=None
            if forecasts.slices is None
            else self.money(forecasts.slices.astype(float)).astype("f4"),
        )


def _moves(values: pd.Series, kind: str, days: pd.Index) -> Floats:
    """From each of `days` to the next: the log return, or for a level the change in hundredths."""
    if kind in ("return", "percent"):
        returns = values.to_numpy() / (1 if kind == "return" else 100)
        starts = values.index.get_indexer(days) + 1
        return np.asarray(np.add.reduceat(np.append(returns, 0.0), starts)[:-1]) if len(days) else returns[:0]
    shared = values.reindex(days).to_numpy()
    return np.asarray(100 * np.diff(shared) if kind == "level" else np.log(shared[1:] / shared[:-1]))


def _total(losses: Floats) -> Floats:
    total = losses.sum(axis=1)
    return np.where(np.abs(total) < _ROUNDING * np.abs(losses).sum(axis=1), 0.0, total) + 0.0
