"""A book's daily losses on the scale that the forecasting methods take, and the way back to money.

The methods work on log losses, so the book's loss L goes in as y = −log(1 − cL)/c and figures come back as
(1 − e^(−cy))/c. The log-transform parameter c is the net exposure over the square of the gross. For one
position, long or short, y is then exactly its instrument's loss times its size; for a long-only book it is
the log loss of the whole; and for a neutral book, or one of yields, c = 0 and y = L.

That holds for linear positions only, whose loss scales with their exposure and is bounded by the gross. The
profit of an option must not go through this transform, nor through a filter of the book's total: see
`option_risk.py`.

Where part of the next loss, m, is known today, the methods get the surprises y_t − m_{t−1}, and m is added to
their figures. Over several days each surprise also carries m_t into the next day, so those horizons are
forecast from y_t − m_{t−1} + m_t.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.books.positions import Position
from riskometer.compiled.kernel import Floats, Indices
from riskometer.errors import InputError
from riskometer.forecasting.rolling import Forecasts, Progress, roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import LOSS_EXPECTED_FROM, worst_of
from riskometer.pooled.context import SeriesContext, make_context

# A level's loss has no bound. So in c it counts with the cost of a move that no level makes, in hundredths.
_UNREACHABLE_MOVE = 100_000


def log_parameter(positions: Sequence[Position]) -> float:
    """Return c, the net exposure over the square of the gross, of the positions that can move."""
    moving = [position for position in positions if position.factor_names]
    gross = sum(
        abs(position.exposure) * (_UNREACHABLE_MOVE if position.instrument.per_basis_point else 1)
        for position in moving
    )
    return sum(position.market_value for position in moving) / gross**2 if gross else 0.0


@dataclass(frozen=True, eq=False)
class PnlSeries:
    """The daily losses of fixed linear positions. Each array has an entry for each of `dates`."""

    dates: pd.DatetimeIndex
    money_losses: Floats  # L
    log_parameter: float  # c
    known_losses: Floats  # m
    book_status: NDArray[Any]  # "ok", or the flag for a book of which too much rests on estimates

    @cached_property
    def losses(self) -> pd.Series:
        """Return the surprises y_t − m_{t−1}, to which the one-day forecast is fitted."""
        money, c = self.money_losses, self.log_parameter
        impossible = ~(c * money < 1) | ~np.isfinite(money)
        if impossible.any():
            raise InputError(
                f"On {self.dates[impossible.argmax()]:%Y-%m-%d} the positions move by more than their gross "
                "size, which points to a bad close. Correct it, or add that date to `exclude`."
            )
        log_losses = -np.log1p(-c * money) / c if c else money
        surprises = log_losses - np.append(0.0, self.known_losses[:-1])
        return pd.Series(surprises + 0.0, self.dates, name="loss")  # Adding 0 turns −0 into 0.

    @cached_property
    def context(self) -> SeriesContext:
        return make_context(self.losses, side="short" if self.log_parameter < 0 else "long")

    def is_long_enough(self, settings: Settings) -> bool:
        """Return whether there are enough days for the headline method."""
        return len(self.dates) >= settings.needed(settings.methods[0], self.context)

    def money(self, figures: Floats, known: Floats | None = None) -> Floats:
        """Return figures of the log scale in money. `known` is m, by default the last day's."""
        c = self.log_parameter
        figures = figures + (self.known_losses[-1] if known is None else known)
        if not c:
            return figures
        with np.errstate(over="ignore"):
            return np.where(np.isinf(figures), figures, -np.expm1(-c * figures) / c)

    def next_day(self, settings: Settings, level: float) -> tuple[float, float, str]:
        """Return the one-day VaR and ES after the last close, by the headline method, and their status."""
        (forecasts,) = self.roll(
            one_day_headline(settings, level), np.array([len(self.dates) - 1]), threads=1
        )
        return forecasts.var.item(), forecasts.es.item(), forecasts.status.item()

    def roll(
        self,
        settings: Settings,
        ends: Indices,
        *,
        for_backtests: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> list[Forecasts]:
        """Return each method's forecasts in money, from the days with the indices `ends`."""
        losses = self.losses.to_numpy()
        run = partial(roll, ends=ends, context=self.context, threads=threads)
        if settings.horizons == (1,) or not self.known_losses[: ends[-1] + 1].any():
            by_method = run(losses, settings, for_backtests=for_backtests, progress=progress)
        else:
            one_day = run(losses, replace(settings, horizons=(1,)), for_backtests=for_backtests)
            longer = run(losses + self.known_losses, settings, progress=progress)
            by_method = [
                _join_horizons(*pair, settings.horizons) for pair in zip(one_day, longer, strict=True)
            ]
        return [self._in_money(forecasts, settings) for forecasts in by_method]

    def _in_money(self, forecasts: Forecasts, settings: Settings) -> Forecasts:
        """Return forecasts of the log scale in money, with the book's own flags added to their status."""
        known = self.known_losses[forecasts.ends, None, None]

        def slope(figures: Floats) -> Floats:
            """Return the derivative of `money`, which converts a standard error."""
            return np.exp(-self.log_parameter * np.where(np.isinf(figures), 0, figures + known))

        var = self.money(forecasts.var, known)
        loss_expected = np.array(settings.levels) >= LOSS_EXPECTED_FROM
        status = worst_of(
            forecasts.status,
            self.book_status[forecasts.ends, None, None],
            np.where((var < 0) & loss_expected, "negative-var", "ok"),
        )
        slices = forecasts.slices
        return replace(
            forecasts,
            var=var,
            es=self.money(forecasts.es, known),
            var_error=forecasts.var_error * slope(forecasts.var),
            es_error=forecasts.es_error * slope(forecasts.es),
            status=status,
            mean=forecasts.mean + known[:, 0, 0],
            slices=None if slices is None else self.money(slices.astype(float), known).astype("f4"),
        )


def one_day_headline(settings: Settings, level: float) -> Settings:
    """Return the settings for one figure: the headline method's, over one day at `level`."""
    return replace(settings, methods=settings.methods[:1], levels=(level,), horizons=(1,))


def _join_horizons(one_day: Forecasts, longer: Forecasts, horizons: tuple[int, ...]) -> Forecasts:
    """Return the one-day figures of `one_day` together with the other horizons of `longer`.

    A period's last day carries nothing over, so it has the variance of a surprise alone. Over h days the
    figures are therefore scaled by √(1 + (q² − 1)·2/h²), where q is the ratio of the two volatilities. That
    counts the last day in full over two days. Over more it fades, since the markets' slower echoes offset it.
    """
    ratio = np.divide(one_day.sigma, longer.sigma, out=np.ones(len(longer.sigma)), where=longer.sigma > 0)
    scale = np.sqrt(1 + (ratio[:, None] ** 2 - 1) * 2 / np.maximum(horizons, 2) ** 2)[:, :, None]
    var, es, var_error, es_error = (
        figure * scale for figure in (longer.var, longer.es, longer.var_error, longer.es_error)
    )
    status = longer.status.copy()
    if horizons[0] == 1:
        var[:, :1] = one_day.var
        es[:, :1] = one_day.es
        status[:, :1] = one_day.status
    return replace(one_day, var=var, es=es, var_error=var_error, es_error=es_error, status=status)
