"""Hansen's skewed t, for a batch of days. arch has the same for one set of parameters at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.innovations import GRID, Student


@dataclass(frozen=True)
class SkewedStudent:
    """Z = (Y − a)/b, where Y is Student's t with its upper half stretched by 1 + λ and its lower by 1 − λ.

    a and b are the mean and standard deviation of Y, so that Z has a mean of 0 and a variance of 1.
    """

    symmetric: Student
    skew: Floats  # λ, (days, 1); above 0, the losses have the longer tail

    def quantile(self, tail_prob: Floats) -> Floats:
        upper, stretch, symmetric_prob = self._half(tail_prob)
        return self._standardised(np.where(upper, 1, -1) * stretch * self.symmetric.quantile(symmetric_prob))

    def shortfall(self, tail_prob: Floats) -> Floats:
        upper, stretch, symmetric_prob = self._half(tail_prob)
        outer_mean = stretch * self.symmetric.shortfall(symmetric_prob)
        # Above a quantile in the lower half lies the whole mean, less that of the tail below it.
        from_below = (self._mean + (1 - tail_prob) * outer_mean) / tail_prob
        return self._standardised(np.where(upper, outer_mean, from_below))

    def survival(self, z: Floats) -> Floats:
        y = self._mean + self._deviation * z
        stretch = 1 + np.sign(y) * self.skew
        outer = stretch * self.symmetric.survival(abs(y) / stretch)
        return np.where(y > 0, outer, np.where(y < 0, 1 - outer, (1 + self.skew) / 2))

    def on_grid(self) -> Floats:
        return self.quantile(GRID)

    @cached_property
    def _mean(self) -> Floats:
        return np.asarray(2 * self.skew * self.symmetric.shortfall(np.array([0.5])))

    @cached_property
    def _deviation(self) -> Floats:
        return np.asarray(np.sqrt(1 + 3 * self.skew**2 - self._mean**2))

    def _standardised(self, y: Floats) -> Floats:
        return np.asarray((y - self._mean) / self._deviation)

    def _half(self, tail_prob: Floats) -> tuple[NDArray[np.bool_], Floats, Floats]:
        """Return whether each quantile is in the upper half, its stretch, and Student's outer probability."""
        upper = tail_prob <= (1 + self.skew) / 2
        stretch = np.where(upper, 1 + self.skew, 1 - self.skew)
        return upper, stretch, np.where(upper, tail_prob, 1 - tail_prob) / stretch
