"""What a filter makes of a batch of windows, and the two filters that need no fitting."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.volatility import kernels
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, GARCH, OMEGA, SIZE
from riskometer.volatility.windows import Positions

EWMA_DECAY = 0.94


@dataclass(frozen=True)
class Filtered:
    """Each array has an entry for each window, in the unit of the losses."""

    theta: Floats  # a row for each parameter of the recursion
    on_sigma: bool
    drift: Floats  # a constant in the mean
    mean: Floats  # of the next day
    sigma: Floats
    residuals: Floats  # a row for each window
    status: NDArray[Any]
    parameters: dict[str, Floats]  # what a record of the fit should show

    def overwrite(self, windows: Positions, other: Self) -> None:
        """Take the fits of `other` for these windows."""
        self.residuals[windows] = other.residuals
        for name, values in self.parameters.items():
            values[windows] = other.parameters[name]
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and name != "residuals":
                values[..., windows] = getattr(other, name)


def unconditional(x: Floats, starts: Positions, length: int) -> Filtered:
    """No filter: the window's own mean and standard deviation hold for every day."""
    windows = sliding_window_view(x, length)[starts]
    mean = windows.mean(axis=1)
    windows -= mean[:, None]
    sigma = np.sqrt(np.einsum("ij,ij->i", windows, windows) / (length - 1))
    windows /= np.where(sigma > 0, sigma, 1.0)[:, None]
    theta = np.zeros((SIZE, len(starts)))
    theta[OMEGA] = sigma**2
    return Filtered(theta, False, mean, mean, sigma, windows, np.full(len(starts), "ok", object), {})


def exponentially_weighted(x: Floats, starts: Positions, length: int) -> Filtered:
    """RiskMetrics: σ²_{t+1} = λσ²_t + (1 − λ)x²_t from the window's mean square, with a mean of zero."""
    theta, zero = np.zeros((SIZE, len(starts))), np.zeros(len(starts))
    theta[[ALPHA, ALPHA_GAIN]], theta[BETA] = 1 - EWMA_DECAY, EWMA_DECAY
    floored = theta.copy()
    floored[OMEGA] = 1e-100  # or years of still prices would leave residuals of 0/0
    result = kernels.apply(GARCH, x, starts, length, floored)
    sigma = np.where(motionless(x, starts, length), 0.0, result.sigma)
    status = np.full(len(starts), "ok", object)
    return Filtered(theta, False, zero, zero, sigma, result.residuals, status, {"decay": theta[BETA]})


def root_mean_squares(x: Floats, starts: Positions, length: int) -> Floats:
    windows = sliding_window_view(x, length)[starts]
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", windows, windows) / length))


def motionless(x: Floats, starts: Positions, length: int) -> NDArray[np.bool_]:
    """Whether each window holds nothing but zeros."""
    first = starts.min()
    moves = np.append(0, np.cumsum(x[first : starts.max() + length] != 0))
    return np.asarray(moves[starts - first + length] == moves[starts - first])
