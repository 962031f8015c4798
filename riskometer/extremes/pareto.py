"""The formulas of the generalised Pareto tail. Arguments broadcast, so one call serves many days.

Above the threshold u, P(X > x | X > u) = (1 + ξ(x − u)/b)^(−1/ξ), with shape ξ and scale b. `share` is that
conditional probability. For a level, it is (1 − level)·n/k when k of n values exceed the threshold.
"""

import numpy as np
from numpy.typing import ArrayLike

from riskometer.compiled.kernel import Floats

# This stands in for a shape of zero. expm1 and log1p keep full precision however small their argument is, so
# the formulas then give their exponential limits exactly.
_TINY_SHAPE = 1e-100


def nonzero_shape(shape: ArrayLike) -> Floats:
    """Return the shape, with a tiny one in place of 0, so that a formula may divide by it."""
    return np.where(np.equal(shape, 0), _TINY_SHAPE, shape)


def tail_quantile(share: ArrayLike, threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """Return the quantile u + (b/ξ)·(share^(−ξ) − 1), which tends to u − b·log(share) as ξ → 0."""
    xi = nonzero_shape(shape)
    return np.asarray(threshold + np.divide(scale, xi) * np.expm1(-xi * np.log(share)))


def tail_shortfall(share: ArrayLike, threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """Return the mean loss beyond the quantile q, (q + b − ξu)/(1 − ξ). It is infinite for ξ ≥ 1."""
    quantile = tail_quantile(share, threshold, scale, shape)
    has_mean = np.less(shape, 1)
    denominator = np.where(has_mean, np.subtract(1, shape), 1)
    mean = (np.add(quantile, scale) - np.multiply(shape, threshold)) / denominator
    return np.where(has_mean, mean, np.inf)


def hazard(z: ArrayLike, shape: ArrayLike) -> Floats:
    """Return the cumulative hazard log(1 + ξz)/ξ of an excess z that is measured in units of the scale.

    It tends to z as ξ → 0, and is infinite beyond the end of the distribution.
    """
    xi = nonzero_shape(shape)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(np.maximum(np.multiply(xi, z), -1)) / xi)
