"""The models that the arch package estimates for us: EGARCH, APARCH, and GARCH with Hansen's skewed t.

They are written for returns, as in arch, so that the parameters have the signs that arch reports. A window is
first divided by its root mean square, the `scale`, and ω and the variances here are in that unit.
"""

import math
from abc import ABC, abstractmethod
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from scipy import special

from riskometer.compiled.kernel import Floats
from riskometer.volatility.filtered import EWMA_DECAY
from riskometer.volatility.model import MEAN_ABSOLUTE_NORMAL

if TYPE_CHECKING:
    from arch.univariate.volatility import VolatilityProcess

# The rows of `theta`. A model leaves those that it does not estimate at their values in `fixed_theta`.
ROWS = ("phi", "omega", "alpha", "gamma", "beta", "delta", "nu", "skew", "scale")
PHI, OMEGA, ALPHA, GAMMA, BETA, DELTA, NU, SKEW, SCALE = range(len(ROWS))

_LARGEST_EXPONENTIAL_SHOCK = 10.0  # in σ; about the size of October 1987
# With a smaller δ, a shock's size hardly counts, and the likelihood has a spike at each small shock.
_LEAST_DELTA = 0.5


class ArchModel(ABC):
    """One model: how arch estimates it, and its recursion, which filters, simulates and resamples."""

    estimated: ClassVar[tuple[int, ...]]  # the rows of `theta` that arch estimates, in arch's order
    # Parameters close to RiskMetrics', with a long-run variance of 1. They stand in for a failed fit.
    fixed_theta: ClassVar[tuple[float, ...]] = (0, 0.01, 1 - EWMA_DECAY, 0, EWMA_DECAY - 0.01, 2, 8, 0, 1)

    @abstractmethod
    def process(self) -> "VolatilityProcess":
        """Return a new volatility process of arch's."""

    def next_variance(self, theta: Floats, variance: Any, z: Any) -> Floats:
        """Return the variance after a day with this variance and the standardised return z.

        The arguments broadcast. The default is σ^δ ← ω + α·(|ε| − γε)^δ + β·σ^δ, where ε = σz.
        """
        shock = theta[ALPHA] * (abs(z) - theta[GAMMA] * z) ** theta[DELTA]
        power = theta[OMEGA] + (shock + theta[BETA]) * variance ** (theta[DELTA] / 2)
        return np.asarray(power ** (2 / theta[DELTA]))

    def persistence(self, theta: Floats) -> Floats:
        """Return the share of a shock that is left a day later, for each column of `theta`.

        The default is β + α·E(|z| − γz)^δ for a normal z, which is α + β in a plain GARCH.
        """
        delta = theta[DELTA]
        absolute_moment = 2 ** (delta / 2) * special.gamma((delta + 1) / 2) / math.sqrt(math.pi)
        sides = ((1 + theta[GAMMA]) ** delta + (1 - theta[GAMMA]) ** delta) / 2
        return np.asarray(theta[BETA] + theta[ALPHA] * sides * absolute_moment)

    def omega(self, theta: Floats) -> Floats:
        """Return ω for the window in its own unit, for each column of `theta`."""
        return np.asarray(theta[OMEGA] * theta[SCALE] ** theta[DELTA])


class Aparch(ArchModel):
    """The asymmetric power ARCH of Ding, Granger and Engle, whose power δ is estimated."""

    estimated = (PHI, OMEGA, ALPHA, GAMMA, BETA, DELTA)

    def process(self) -> "VolatilityProcess":
        from arch.univariate import APARCH

        return _with_lower_bound(APARCH, "delta", _LEAST_DELTA)(1, 1, 1)


class SkewedGarch(ArchModel):
    """A plain GARCH, fitted by the likelihood of Hansen's skewed t."""

    estimated = (PHI, OMEGA, ALPHA, BETA, NU, SKEW)

    def process(self) -> "VolatilityProcess":
        from arch.univariate import GARCH

        return GARCH(1, 0, 1)


class Egarch(ArchModel):
    """Nelson's exponential GARCH: ln σ² ← ω + α·(|z| − √(2/π)) + γz + β·ln σ²."""

    estimated = (PHI, OMEGA, ALPHA, GAMMA, BETA)
    fixed_theta = (0, 0, 0.15, 0, 0.98, 2, 8, 0, 1)  # a shock of 3σ adds about as much as in RiskMetrics

    def process(self) -> "VolatilityProcess":
        from arch.univariate import EGARCH

        # With α below 0, the filter amplifies its own errors and can diverge.
        return _with_lower_bound(EGARCH, "alpha[1]", 0.0)(1, 1, 1)

    def next_variance(self, theta: Floats, variance: Any, z: Any) -> Floats:
        """Return the next variance, which beyond _LARGEST_EXPONENTIAL_SHOCK grows as z², as in a GARCH.

        Otherwise one collapse would raise σ a millionfold, and under a Pareto tail no ES would be finite.
        """
        capped = np.clip(z, -_LARGEST_EXPONENTIAL_SHOCK, _LARGEST_EXPONENTIAL_SHOCK)
        shock = theta[ALPHA] * (abs(capped) - MEAN_ABSOLUTE_NORMAL) + theta[GAMMA] * capped
        beyond = np.maximum((z / _LARGEST_EXPONENTIAL_SHOCK) ** 2, 1)
        return np.asarray(np.exp(theta[OMEGA] + shock) * variance ** theta[BETA] * beyond)

    def persistence(self, theta: Floats) -> Floats:
        return np.asarray(theta[BETA])

    def omega(self, theta: Floats) -> Floats:
        return np.asarray(theta[OMEGA] + (1 - theta[BETA]) * np.log(theta[SCALE] ** 2))


@cache
def _with_lower_bound(process: type, name: str, least: float) -> Any:
    """Return a subclass of one of arch's processes, in which the named parameter is at least `least`."""

    class Bounded(process):  # type: ignore[misc]
        def bounds(self, resids: Any) -> list[tuple[float, float]]:
            pairs = zip(self.parameter_names(), super().bounds(resids), strict=True)
            return [(least if each == name else low, high) for each, (low, high) in pairs]

    return Bounded
