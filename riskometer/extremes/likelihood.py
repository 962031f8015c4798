"""What the GPD and GEV likelihoods have in common."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from riskometer.compiled.kernel import Floats

# From here down the estimates are not asymptotically normal, nor the likelihood ratio χ² (Smith, 1985).
IRREGULAR_SHAPE = -0.5


def hazard(z: ArrayLike, shape: ArrayLike) -> Floats:
    """log(1 + ξz)/ξ, which tends to z as ξ → 0, and is infinite beyond the end of the distribution."""
    xi = np.where(np.equal(shape, 0), 1e-100, shape)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(np.maximum(xi * z, -1)) / xi)


def covariance(cost: Callable[..., float], optimum: Sequence[float]) -> Floats | None:
    """The inverse of the observed information, or None where the optimum is no clean peak.

    `cost` is the negative log-likelihood, in parameters whose natural size is 1.
    """
    step = 1e-4
    moves = step * np.eye(len(optimum))

    def at(move: Floats) -> float:
        return cost(*(np.array(optimum) + move))

    information = np.array([[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in moves] for b in moves])
    if not np.isfinite(information).all() or np.linalg.eigvalsh(information).min() <= 0:
        return None
    return np.asarray(np.linalg.inv(information / (4 * step**2)), dtype=float)


def straighten(x: Floats, bend: float) -> Floats:
    """w = log(1 + τx)/v, where v is the bend and τ = eᵛ − 1. It maps [0, 1] onto itself.

    At the right bend it turns a GPD into an exponential and a GEV into a Gumbel distribution. If that has
    scale s, the shape is ξ = v·s. Every bend keeps all data inside the support, so a search meets no wall.
    """
    return np.asarray(np.log1p(np.expm1(bend) * x) / bend) if bend else x
