"""The likelihood tools that the GPD and the GEV share: standard errors, and delta and profile intervals.

A profile interval is the range of a figure over the confidence region, which holds all parameters whose
log-likelihood is within χ²₁/2 of the peak. Both ends lie on the boundary of that region. For the GPD and the
GEV, one parameter on the boundary follows in closed form from the others, so each end takes one search in at
most two dimensions. The searches use the log transform of `log_transform`, and its parameter v.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import lambertw, ndtri

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.samples import check_probability

IntervalMethod = Literal["profile", "delta"]
# A figure such as VaR, as a function of the three parameters. They may be arrays.
Quantity = Callable[..., Floats]

# From here down the estimates are not asymptotically normal, nor the likelihood ratio χ² (Smith, 1985).
IRREGULAR_SHAPE = -0.5
# The largest |v| of a search. exp(−36) is about a float's precision, so beyond it rounding takes over.
MAX_V = 36.0
# This stands in for infinity in a search, which takes differences of its values.
_HUGE = 1e300


class Interval(NamedTuple):
    """A confidence interval. `high` is infinite when the data set no upper end."""

    low: float
    high: float


class ConfidenceRegion(NamedTuple):
    """A confidence region, in the form that the search for a profile interval needs.

    boundary: maps a point of the search, whose first coordinate is v, to the three parameters at the two
        places where the boundary lies over that point. It returns None for a point outside the region.
    centre: the point of the maximum-likelihood fit.
    step: the size of the search's first move.
    """

    boundary: Callable[[Floats], tuple[Floats | float, ...] | None]
    centre: Floats
    step: float


def log_transform(x: Floats, v: float) -> Floats:
    """Return w = log(1 + (eᵛ − 1)·x)/v, which maps [0, 1] onto itself.

    The right v turns a GPD into an exponential distribution, and a GEV into a Gumbel one. If that has the
    scale s, the shape is ξ = v·s. Every v keeps all data inside the support, so a search needs no constraint.
    """
    return np.asarray(np.log1p(np.expm1(v) * x) / v) if v else x


def inverse_information(
    negative_log_likelihood: Callable[..., float], optimum: Sequence[float]
) -> Floats | None:
    """Return the covariance of the estimates, or None where the optimum is no clean peak.

    It is the inverse of the observed information, by central differences. So the parameters must be scaled to
    a natural size of 1.
    """
    step = 1e-4
    moves = step * np.eye(len(optimum))

    def cost(move: Floats) -> float:
        return negative_log_likelihood(*(np.array(optimum) + move))

    differences = np.array(
        [[cost(a + b) - cost(a - b) - cost(b - a) + cost(-a - b) for a in moves] for b in moves]
    )
    if not np.isfinite(differences).all() or np.linalg.eigvalsh(differences).min() <= 0:
        return None
    return np.asarray(np.linalg.inv(differences / (4 * step**2)), dtype=float)


def critical_value(confidence: float) -> float:
    """Return the z of a two-sided normal interval, such as 1.96 for 0.95. Its square is that of χ²₁."""
    check_probability(confidence, "confidence")
    return float(ndtri((1 + confidence) / 2))


def check_method(method: str) -> None:
    if method not in ("profile", "delta"):
        raise InputError(f"The interval method {method!r} is unknown. Use 'profile' or 'delta'.")


def why_irregular(shape: float) -> str:
    """Return the sentence that says why a fit with this shape has no covariance."""
    cause = (
        f"at or below {IRREGULAR_SHAPE}" if shape <= IRREGULAR_SHAPE else "at no clean peak of the likelihood"
    )
    return f"The shape {shape:.3g} is {cause}, where standard errors and intervals do not hold."


def require_regular(shape: float, covariance: Floats | None) -> Floats:
    """Return the covariance, or raise with the reason why there is none."""
    if covariance is None:
        raise InputError(f"{why_irregular(shape)} Fit more data.")
    return covariance


def delta_interval(
    quantity: Quantity, estimates: Sequence[float], covariance: Floats, confidence: float
) -> Interval:
    """Return the estimate ± z·√(g′Vg), for the quantity's gradient g and the covariance V."""
    centre = np.array(estimates)
    steps = 1e-5 * np.sqrt(np.diag(covariance))
    gradient = np.array(
        [
            (quantity(*(centre + move)) - quantity(*(centre - move))) / (2 * step) if step else 0.0
            for step, move in zip(steps, np.diag(steps), strict=True)
        ]
    )
    estimate = float(quantity(*centre))
    if not np.isfinite(gradient).all():
        return Interval(-math.inf, math.inf)
    margin = critical_value(confidence) * math.sqrt(gradient @ covariance @ gradient)
    return Interval(estimate - margin, estimate + margin)


def profile_interval(quantity: Quantity, region: ConfidenceRegion) -> Interval:
    """Return the lowest and the highest value that the quantity takes in the region."""
    return Interval(_extreme(quantity, region, side=-1), _extreme(quantity, region, side=1))


def _extreme(quantity: Quantity, region: ConfidenceRegion, side: int) -> float:
    """Return the quantity's minimum in the region for side −1, and its maximum or infinity for side 1."""

    def cost(point: Floats) -> float:
        parameters = region.boundary(point) if abs(point[0]) < MAX_V else None
        if parameters is None:
            return _HUGE
        return max(min(float((-side * quantity(*parameters)).min()), _HUGE), -_HUGE)

    dimensions = len(region.centre)
    simplex = region.centre + region.step * np.vstack([np.zeros(dimensions), side * np.eye(dimensions)])
    # The search stops on the size of the simplex alone, so that the unit of the data plays no part.
    options = {"initial_simplex": simplex, "xatol": 1e-3 * region.step, "fatol": math.inf, "maxiter": 2000}
    with np.errstate(over="ignore", invalid="ignore"):
        best = minimize(cost, region.centre, method="Nelder-Mead", options=options)
    if side > 0 and (best.fun == -_HUGE or best.x[0] > MAX_V - 1):
        return math.inf
    return -side * float(best.fun)


def boundary_ratios(slack: float) -> Floats:
    """Return the two roots of t − 1 − log t = slack, the larger first.

    An exponential rate that is t times the best one lowers the mean log-likelihood by t − 1 − log t. So these
    are the two rates that use up the `slack` which is left before the boundary of a confidence region.
    """
    if slack < 1e-9:  # Lambert's W loses its digits at the branch point.
        return np.array([1 + math.sqrt(2 * slack), 1 - math.sqrt(2 * slack)])
    return np.asarray(-lambertw(-math.exp(-1 - slack), np.array([-1, 0])).real)
