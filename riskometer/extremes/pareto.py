"""The generalised Pareto tail as formulas. Arguments broadcast, so one call serves many days.

Above the threshold u, P(X > x | X > u) = (1 + ξ(x − u)/b)^(−1/ξ). `share` is that conditional probability:
(1 − level)·n/k for k excesses among n values.
"""

import numpy as np
from numpy.typing import ArrayLike

from riskometer.compiled.kernel import Floats


def tail_quantile(share: ArrayLike, threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """u + (b/ξ)·(share^(−ξ) − 1), which tends to u − b·log(share) as ξ → 0."""
    # expm1 keeps full precision however small ξ is, so a tiny stand-in for zero gives the limit exactly.
    xi = np.where(np.equal(shape, 0), 1e-100, shape)
    return np.asarray(threshold + np.divide(scale, xi) * np.expm1(-xi * np.log(share)))


def tail_shortfall(share: ArrayLike, threshold: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Floats:
    """The mean beyond that quantile q: (q + b − ξu)/(1 − ξ), and infinite from ξ = 1."""
    quantile = tail_quantile(share, threshold, scale, shape)
    has_mean = np.less(shape, 1)
    mean = (np.add(quantile, scale) - np.multiply(shape, threshold)) / np.where(
        has_mean, np.subtract(1, shape), 1
    )
    return np.where(has_mean, mean, np.inf)
