"""Where a book's one-day risk comes from, and its worst days in history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import Settings

_FEWEST_SCENARIOS = 25
_BLOCK = 21  # a month of trading days
_PERIOD = 10


def standalone_var(book: Book, settings: Settings, level: float) -> float:
    """Tomorrow's VaR in money by the headline method."""
    losses = book.engine_losses().to_numpy()
    one_figure = replace(settings, methods=settings.methods[:1], levels=(level,), horizons=(1,))
    (forecasts,) = roll(losses, one_figure, np.array([len(losses) - 1]), threads=1)
    return float(book.money(forecasts.var).item())


def tail_shares(book: Book, settings: Settings, level: float) -> Floats:
    """Each position's share of the loss on the window's worst days, once scaled to today's volatility.

    This is Euler's allocation of ES. The shares sum to 1, or are all 0 if the book never lost.
    """
    losses = book.engine_losses().to_numpy()
    members = Batch(losses, np.array([len(losses) - 1]), settings).members(settings.methods[0])
    residuals = next(iter(members.values())).fit.residuals[0]
    parts, losses = book.position_losses()[-len(residuals) :], losses[-len(residuals) :]
    worst = np.argsort(-residuals, kind="stable")[
        : max(round((1 - level) * len(residuals)), _FEWEST_SCENARIOS)
    ]
    worst = worst[(losses[worst] > 0) & (residuals[worst] > 0)]
    if not len(worst):
        return np.zeros(len(book.positions))
    shares = parts[worst] / parts[worst].sum(axis=1, keepdims=True)
    return np.asarray(np.average(shares, axis=0, weights=residuals[worst]))


def longin_var(position_losses: Floats, standalone: Floats) -> float:
    """√(Σᵢⱼ ρᵢⱼ·VaRᵢ·VaRⱼ), with ρ the correlation between the positions' worst losses of each month."""
    recent = position_losses[len(position_losses) % _BLOCK :]
    maxima = recent.reshape(-1, _BLOCK, recent.shape[1]).max(axis=1)
    varying = maxima.std(axis=0) > 0
    correlation = np.eye(len(standalone))
    if varying.any():
        correlation[np.ix_(varying, varying)] = np.corrcoef(maxima[:, varying], rowvar=False)
    return float(np.sqrt(np.maximum(standalone @ correlation @ standalone, 0.0)))


def worst_days(book: Book, count: int) -> pd.DataFrame:
    losses = book.money_losses()
    return losses[losses > 0].nlargest(count).rename_axis("date").reset_index()


def worst_periods(book: Book, count: int) -> pd.DataFrame:
    """Ten-day periods that do not overlap, so that one crash is not listed ten times."""
    losses = np.nan_to_num(book.realised(_PERIOD))
    left = losses.copy()
    eves: list[int] = []
    while len(eves) < count and left.max(initial=0) > 0:
        eves.append(eve := int(left.argmax()))
        left[max(eve - _PERIOD + 1, 0) : eve + _PERIOD] = 0
    chosen = np.array(eves, int)
    return pd.DataFrame(
        {"first": book.dates[chosen + 1], "last": book.dates[chosen + _PERIOD], "loss": losses[chosen]}
    )
