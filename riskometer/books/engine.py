"""A book's losses as the engine takes them, and the way back to money.

The engine works on log losses, so the book's loss L goes in as y = −log(1 − cL)/c and figures come back as
(1 − e^(−cy))/c, where c is the net exposure over the square of the gross. For one position, long or short, y
is then exactly its instrument's loss times its size; for a long-only book it is the log loss of the whole;
and for a neutral book, or one of yields, c = 0 and y = L.

Where part of the next loss, m, is known today, the engine gets the surprises y_t − m_{t−1}, and m is added to
its figures. Over several days each surprise also carries m_t into the next day, so those horizons are
forecast from y_t − m_{t−1} + m_t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from riskometer.books.days import Mask
from riskometer.books.positions import LEVEL, Position
from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Forecasts, Progress, roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import LOSS_EXPECTED_FROM, worst_of
from riskometer.pooled.context import Context, make_context
from riskometer.volatility.windows import Positions

_LEVEL_REACH = 1e5  # hundredths; in the curvature, a level counts with what such a move would cost


@dataclass(frozen=True, eq=False)
class PnlSeries:
    """Each array has an entry for each of `dates`."""

    dates: pd.DatetimeIndex
    in_money: Floats
    curvature: float
    known: Floats
    proxied: Mask  # whether enough of the book rests on estimates to flag its figures

    @cached_property
    def losses(self) -> pd.Series:
        """What the one-day forecast is fitted to."""
        money, c = self.in_money, self.curvature
        if (beyond := ~(c * money < 1) | ~np.isfinite(money)).any():
            raise InputError(
                f"On {self.dates[beyond.argmax()]:%Y-%m-%d} the positions move by more than their gross "
                "size, which points to a bad close. Correct it, or add that date to `exclude`."
            )
        whole = -np.log1p(-c * money) / c if c else money
        return pd.Series(whole - np.append(0.0, self.known[:-1]) + 0.0, self.dates, name="loss")

    @cached_property
    def context(self) -> Context:
        return make_context(self.losses, side="short" if self.curvature < 0 else "long")

    def needed(self, settings: Settings) -> int:
        """How many days the headline method needs."""
        return settings.needed(settings.methods[0], self.context)

    def money(self, figures: Floats, known: Floats | None = None) -> Floats:
        """From the engine's scale, by default as of the last day. What is infinite stays so."""
        figures, c = figures + (self.known[-1] if known is None else known), self.curvature
        with np.errstate(over="ignore"):
            return np.where(np.isinf(figures), figures, -np.expm1(-c * figures) / c) if c else figures

    def roll(
        self,
        settings: Settings,
        ends: Positions,
        *,
        for_backtests: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> list[Forecasts]:
        """As `forecasting.rolling.roll`, with the figures in money."""
        losses, run = (
            self.losses.to_numpy(),
            partial(roll, ends=ends, context=self.context, threads=threads, progress=progress),
        )
        if settings.horizons == (1,) or not self.known[: ends[-1] + 1].any():
            rolled = run(losses, settings, for_backtests=for_backtests)
        else:
            next_day = run(
                losses, replace(settings, horizons=(1,)), for_backtests=for_backtests, progress=None
            )
            longer = run(losses + self.known, settings)
            rolled = [_joined(*pair, settings.horizons) for pair in zip(next_day, longer, strict=True)]
        return [self._converted(forecasts, settings) for forecasts in rolled]

    def _converted(self, forecasts: Forecasts, settings: Settings) -> Forecasts:
        known, slices = self.known[forecasts.ends, None, None], forecasts.slices

        def error(figure: Floats, size: Floats) -> Floats:
            return np.asarray(size * np.exp(-self.curvature * np.where(np.isinf(figure), 0, figure + known)))

        var, expected = self.money(forecasts.var, known), np.array(settings.levels) >= LOSS_EXPECTED_FROM
        status = worst_of(
            forecasts.status,
            np.where(self.proxied[forecasts.ends, None, None], "proxied", "ok"),
            np.where((var < 0) & expected, "negative-var", "ok"),
        )
        return replace(
            forecasts,
            var=var,
            es=self.money(forecasts.es, known),
            var_error=error(forecasts.var, forecasts.var_error),
            es_error=error(forecasts.es, forecasts.es_error),
            status=status,
            mean=forecasts.mean + known[:, 0, 0],
            slices=None if slices is None else self.money(slices.astype(float), known).astype("f4"),
        )


def curvature_of(positions: Sequence[Position]) -> float:
    moving = [held for held in positions if held.series]
    gross = sum(abs(held.exposure) * (_LEVEL_REACH if held.kind == LEVEL else 1) for held in moving)
    return sum(held.exposure for held in moving if held.kind != LEVEL) / gross**2 if gross else 0.0


def _joined(next_day: Forecasts, longer: Forecasts, horizons: tuple[int, ...]) -> Forecasts:
    """A period's last day carries nothing over, so it has the variance of a surprise alone.

    That counts in full over two days. Over more it fades, since the markets' slower echoes offset it.
    """
    ratio = np.divide(next_day.sigma, longer.sigma, out=np.ones(len(longer.sigma)), where=longer.sigma > 0)
    scale = np.sqrt(1 + (ratio[:, None] ** 2 - 1) * 2 / np.maximum(horizons, 2) ** 2)[:, :, None]
    var, es, var_error, es_error = (
        figure * scale for figure in (longer.var, longer.es, longer.var_error, longer.es_error)
    )
    status = longer.status.copy()
    if horizons[0] == 1:
        var[:, :1], es[:, :1], status[:, :1] = next_day.var, next_day.es, next_day.status
    return replace(next_day, var=var, es=es, var_error=var_error, es_error=es_error, status=status)
