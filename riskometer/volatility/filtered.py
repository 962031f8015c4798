"""The result of filtering a batch of windows, and the two filters that need no fitting."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, Indices
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, GARCH, OMEGA, SIZE
from riskometer.volatility.recursion import run_filter

EWMA_DECAY = 0.94  # RiskMetrics' value for daily data


@dataclass(frozen=True)
class Filtered:
    """A filter's fit to each window, in the unit of the losses. Arrays are (windows,) unless marked."""

    theta: Floats  # (parameters, windows)
    on_sigma: bool  # whether the recursion is on σ rather than σ²
    drift: Floats  # a constant in the mean
    mean: Floats  # of the next day's loss
    sigma: Floats  # of the next day's loss
    residuals: Floats  # standardised, (windows, length)
    status: NDArray[Any]
    parameters: dict[str, Floats]  # those that are shown and stored, by name

    def overwrite(self, windows: Indices, other: Self) -> None:
        """Replace the fits of these windows, in place, by those of `other`."""
        self.residuals[windows] = other.residuals
        for name, values in self.parameters.items():
            values[windows] = other.parameters[name]
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and name != "residuals":
                values[..., windows] = getattr(other, name)


def unconditional(losses: Floats, starts: Indices, length: int) -> Filtered:
    """Return the fit with no filter, in which each window's mean and standard deviation hold on every day."""
    windows = sliding_window_view(losses, length)[starts]
    mean = windows.mean(axis=1)
    windows -= mean[:, None]
    sigma = np.sqrt(np.einsum("ij,ij->i", windows, windows) / (length - 1))
    windows /= np.where(sigma > 0, sigma, 1.0)[:, None]
    theta = np.zeros((SIZE, len(starts)))
    theta[OMEGA] = sigma**2
    return Filtered(theta, False, mean, mean, sigma, windows, np.full(len(starts), "ok", object), {})


def exponentially_weighted(losses: Floats, starts: Indices, length: int) -> Filtered:
    """Return RiskMetrics' filter, σ²_{t+1} = λσ²_t + (1 − λ)x²_t, started at each window's mean square.

    The mean is zero.
    """
    theta, zero = np.zeros((SIZE, len(starts))), np.zeros(len(starts))
    theta[[ALPHA, ALPHA_GAIN]] = 1 - EWMA_DECAY
    theta[BETA] = EWMA_DECAY
    floored = theta.copy()
    floored[OMEGA] = 1e-100  # or years of still prices would leave residuals of 0/0
    filter_pass = run_filter(GARCH, losses, starts, length, floored)
    sigma = np.where(all_zero(losses, starts, length), 0.0, filter_pass.sigma)
    status = np.full(len(starts), "ok", object)
    return Filtered(theta, False, zero, zero, sigma, filter_pass.residuals, status, {"decay": theta[BETA]})


def root_mean_squares(losses: Floats, starts: Indices, length: int) -> Floats:
    """Return √mean(x²) of each window, (windows,)."""
    windows = sliding_window_view(losses, length)[starts]
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", windows, windows) / length))


def all_zero(losses: Floats, starts: Indices, length: int) -> NDArray[np.bool_]:
    """Return whether each window holds nothing but zeros, (windows,)."""
    return np.asarray(count_moves(losses, starts, length) == 0)


def count_moves(losses: Floats, starts: Indices, length: int) -> Indices:
    """Return how many of each window's losses are not zero, (windows,)."""
    first = starts.min()
    moves = np.append(0, np.cumsum(losses[first : starts.max() + length] != 0))
    return np.asarray(moves[starts - first + length] - moves[starts - first])
