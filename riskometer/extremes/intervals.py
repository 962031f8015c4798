"""Confidence intervals for a function of the parameters: by the delta method, and by profile likelihood.

A profile interval is the range of the function over all parameters whose log-likelihood is within χ²₁/2 of
the peak. Both ends lie on the rim of that region. For the GPD and the GEV one parameter on the rim follows in
closed form from the other two, so each end takes one search in two dimensions.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import exprel, lambertw, ndtri, xlogy

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.likelihood import IRREGULAR_SHAPE, straighten
from riskometer.extremes.samples import check_probability

Quantity = Callable[..., Floats]

MAX_BEND = 36.0  # beyond it the end of the distribution is lost to rounding
_HUGE = 1e300


class Interval(NamedTuple):
    """`high` is infinite when the data set no upper end."""

    low: float
    high: float


class Rim(NamedTuple):
    """`parameters` maps a point of the search to the two sets of parameters on the rim, or None outside."""

    parameters: Callable[[Floats], tuple[Floats | float, ...] | None]
    centre: Floats
    step: float


def normal_point(confidence: float) -> float:
    check_probability(confidence, "confidence")
    return float(ndtri((1 + confidence) / 2))


def check_method(method: str) -> None:
    if method not in ("profile", "delta"):
        raise InputError(f"The interval method {method!r} is unknown. Use 'profile' or 'delta'.")


def why_irregular(shape: float) -> str:
    cause = (
        f"at or below {IRREGULAR_SHAPE}" if shape <= IRREGULAR_SHAPE else "at no clean peak of the likelihood"
    )
    return f"The shape {shape:.3g} is {cause}, where standard errors and intervals do not hold."


def require_regular(shape: float, covariance: Floats | None) -> Floats:
    if covariance is None:
        raise InputError(f"{why_irregular(shape)} Fit more data.")
    return covariance


def delta_interval(
    quantity: Quantity, estimates: Sequence[float], covariance: Floats, confidence: float
) -> Interval:
    """The estimate ± z·√(g′Vg), for the gradient g."""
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
    margin = normal_point(confidence) * math.sqrt(gradient @ covariance @ gradient)
    return Interval(estimate - margin, estimate + margin)


def profile_interval(quantity: Quantity, rim: Rim) -> Interval:
    return Interval(_end(quantity, rim, -1), _end(quantity, rim, 1))


def _end(quantity: Quantity, rim: Rim, side: int) -> float:
    def cost(point: Floats) -> float:
        parameters = rim.parameters(point) if abs(point[0]) < MAX_BEND else None
        if parameters is None:
            return _HUGE
        return max(min(float((-side * quantity(*parameters)).min()), _HUGE), -_HUGE)

    simplex = rim.centre + rim.step * np.vstack([np.zeros(len(rim.centre)), side * np.eye(len(rim.centre))])
    options = {"initial_simplex": simplex, "xatol": 1e-3 * rim.step, "fatol": math.inf, "maxiter": 2000}
    with np.errstate(over="ignore", invalid="ignore"):
        best = minimize(cost, rim.centre, method="Nelder-Mead", options=options)
    if side > 0 and (best.fun == -_HUGE or best.x[0] > MAX_BEND - 1):
        return math.inf
    return -side * float(best.fun)


def _ratios(slack: float) -> Floats:
    """The two roots of t − 1 − log t = slack, the larger first."""
    if slack < 1e-9:  # Lambert's W loses its digits at the branch point
        return np.array([1 + math.sqrt(2 * slack), 1 - math.sqrt(2 * slack)])
    return np.asarray(-lambertw(-math.exp(-1 - slack), np.array([-1, 0])).real)


def gpd_rim(
    excesses: Floats, scale: float, shape: float, rate: float, confidence: float, known_rate: bool
) -> Rim:
    """(scale, shape, rate) from the bend and, unless it is known, the log of the rate."""
    count, largest = len(excesses), float(excesses.max())
    y, below = excesses / largest, count / rate - count

    def fit_at(bend: float, rate: float) -> tuple[float, float]:
        """The exponential scale of the straightened excesses, and the cost with that scale."""
        mean = float(straighten(y, bend).sum()) / count
        binomial = count * math.log(rate) + xlogy(below, 1 - rate)
        return mean, count * (math.log(mean / exprel(bend)) + bend * mean) - binomial

    centre = np.array([math.log1p(shape * largest / scale), math.log(rate)])
    limit = fit_at(centre[0], rate)[1] + normal_point(confidence) ** 2 / 2

    def parameters(point: Floats) -> tuple[Floats | float, ...] | None:
        bend, trial_rate = point[0], math.exp(point[1]) if len(point) > 1 else rate
        if trial_rate > 1:
            return None
        mean, cost = fit_at(bend, trial_rate)
        if cost > limit:
            return None
        scales = mean / _ratios((limit - cost) / count)
        if bend * scales[0] < -1:
            return None
        if bend * scales[1] < -1:
            scales[1] = -1 / bend
        return largest * scales / exprel(bend), bend * scales, trial_rate

    return Rim(parameters, centre[:1] if known_rate or rate == 1 else centre, 0.5 / math.sqrt(count))


def gumbel_cost(w: Floats, bend: float, scale: float) -> tuple[float, float]:
    """The best Gumbel location of straightened maxima, and the mean negative log-likelihood of the GEV."""
    mean = float(w.sum()) / len(w)
    location = -scale * math.log(float(np.exp(-w / scale).sum()) / len(w))
    return location, math.log(scale / exprel(bend)) + (mean - location) / scale + 1 + bend * mean


def from_gumbel(location: Floats | float, scale: float, bend: float) -> tuple[Floats, Floats, float]:
    """The GEV that a bend straightens into this Gumbel distribution."""
    return (
        location * exprel(bend * location) / exprel(bend),
        scale * np.exp(bend * location) / exprel(bend),
        bend * scale,
    )


def gev_rim(maxima: Floats, location: float, scale: float, shape: float, confidence: float) -> Rim:
    """(location, scale, shape) from the bend and the log of the Gumbel scale."""
    count, least, width = len(maxima), float(maxima.min()), float(np.ptp(maxima))
    x = (maxima - least) / width
    scale_at_least = (scale + shape * (least - location)) / width
    best_bend = math.log1p(shape / scale_at_least)
    best_scale = scale_at_least * float(exprel(best_bend))
    limit = gumbel_cost(straighten(x, best_bend), best_bend, best_scale)[1]
    limit += normal_point(confidence) ** 2 / (2 * count)

    def parameters(point: Floats) -> tuple[Floats | float, ...] | None:
        bend, gumbel_scale = point[0], math.exp(point[1])
        middle, cost = gumbel_cost(straighten(x, bend), bend, gumbel_scale)
        if cost > limit or bend * gumbel_scale < -1:
            return None
        locations = middle + gumbel_scale * np.log(_ratios(limit - cost))
        locations, scales, trial_shape = from_gumbel(locations, gumbel_scale, bend)
        return least + width * locations, width * scales, trial_shape

    return Rim(parameters, np.array([best_bend, math.log(best_scale)]), 0.5 / math.sqrt(count))
