"""Where a book's one-day risk comes from: Euler's rule, on each position's volatility today."""

from collections.abc import Sequence

import numpy as np

from riskometer.books.book import Book, position_loss
from riskometer.books.positions import CASH, Position
from riskometer.compiled.kernel import Floats
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import GARCH

_WINDOW = 1000
_TAIL = 0.05
_TAIL_WEIGHT = 0.25
_AT_ONCE = 256
_BLOCK = 21  # a month of trading days


def tomorrows(book: Book, positions: Sequence[Position]) -> Floats:
    """A row for each position: its past losses on an exposure of 1, each rescaled to today's volatility."""
    length = min(max(_WINDOW, book.window), len(book.dates))
    rows = np.zeros((len(positions), length))
    for row, held in zip(rows, positions, strict=True):
        row[:] = -book.moves(held)[-length:]
    moving = np.flatnonzero(rows.any(axis=1))
    for first in range(0, len(moving), _AT_ONCE):
        batch = moving[first : first + _AT_ONCE]
        fit = fit_windows(GARCH, rows[batch].ravel(), np.arange(len(batch)) * length, length)
        rows[batch] = (fit.residuals - fit.residuals.mean(axis=1, keepdims=True)) * fit.sigma[:, None]
    return rows


def day_weights(losses: Floats) -> Floats:
    """Weights under which the book loses 1, and each position its share of the risk.

    Weights in proportion to the loss give the covariance rule, which is steady. The worst days alone see what
    falls together in a crash, but are few. This is a mixture.
    """
    if not losses.any():
        return losses
    worst = np.where(losses >= np.quantile(losses, 1 - _TAIL), np.maximum(losses, 0), 0.0)
    return np.asarray(
        (1 - _TAIL_WEIGHT) * losses / (losses @ losses) + _TAIL_WEIGHT * worst / (worst @ losses)
    )


def capped(parts: Floats, standalone: Floats, total: float, worth: Floats) -> Floats:
    """The nearest parts that sum to the total with none above its standalone figure.

    Those figures come from separate fits, so they may sum to less than the total. Each then rises alike, but
    none beyond `worth`, all that its position could lose.
    """
    standalone = np.where(np.isfinite(standalone), standalone, np.minimum(np.abs(parts).sum(), worth))
    room = np.abs(standalone)
    if not (room.any() and np.isfinite(total)):
        return parts
    parts, ceiling = (standalone, worth) if total >= standalone.sum() else (parts, standalone)
    # Hand what is over a ceiling to those under theirs. Each round stops at least one more position.
    free = room > 0
    while free.any():
        parts = np.minimum(parts, ceiling)
        parts = parts + (total - parts.sum()) * room * free / room[free].sum()
        if (parts <= ceiling).all():
            break
        free &= parts < ceiling
    return np.asarray(parts)


def in_currency(position: Position) -> Position:
    """The position as cash: its exchange risk alone."""
    return position._replace(instrument=position.currency, kind=CASH)


def longin_var(book: Book, standalone: Floats) -> float:
    """√(Σᵢⱼ ρᵢⱼ·VaRᵢ·VaRⱼ), with ρ the correlation between the positions' worst losses of each month."""
    total, apart = np.zeros(len(book.dates) // _BLOCK), 0.0
    for held, var in zip(book.positions, standalone, strict=True):
        losses = position_loss(held, book.moves(held))
        maxima = losses[len(losses) % _BLOCK :].reshape(-1, _BLOCK).max(axis=1)
        if spread := maxima.std():
            total += var * (maxima - maxima.mean()) / spread
        else:
            apart += var**2
    return float(np.sqrt(np.mean(total**2) + apart))
