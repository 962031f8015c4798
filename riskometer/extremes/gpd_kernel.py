"""Maximum likelihood for the generalised Pareto distribution, compiled.

With τ = ξ/b the likelihood reduces to one dimension (Grimshaw, 1993): for a given τ the best shape is
ξ(τ) = mean log(1 + τy), the scale is b(τ) = ξ(τ)/τ, and the negative log-likelihood for each excess is
log b + ξ + 1. Excesses are divided by the largest, so τ > −1 and the unit of the data plays no part.
"""

import math

import numpy as np

from riskometer.compiled.kernel import Floats, inlined, kernel

# Differences of rounded quotes that should tie differ in their last bits, and must not count as excesses.
TIE_TOLERANCE = 1e-10

_SMALL_SAMPLE = 50  # below this the likelihood can have several peaks, so a scan picks the start
_SEARCH_LIMIT = 36.0  # on |log(1 + τ)|; beyond it 1 + τ is lost to rounding
_TOLERANCE = 1e-10  # in log(1 + τ); far finer than the sampling error
_MAX_STEPS = 200  # bisection alone would need 40
_LEAST_GROWTH = -0.9  # closer to −1, adding the 1 back would lose digits
_MOST_GROWTH = 1e100  # far from overflowing


@inlined
def _profile(excesses: Floats, count: int, tau: float) -> tuple[float, float, float]:
    """Return b(τ), and the first two derivatives of log b + ξ by τ, for the first `count` excesses.

    The suffixes _1 and _2 mark first and second derivatives.
    """
    shape = shape_1 = shape_2 = 0.0
    # Logarithms are slow, so many terms 1 + τy share one. Their product is kept less 1, for a small τ's sake.
    growth = 0.0
    for i in range(count):
        v = tau * excesses[i]
        grown = growth * (1 + v) + v
        if _LEAST_GROWTH < grown < _MOST_GROWTH:
            growth = grown
        else:
            shape += math.log1p(growth)
            growth = v
        ratio = excesses[i] / (1 + v)
        shape_1 += ratio
        shape_2 -= ratio * ratio
    shape = (shape + math.log1p(growth)) / count
    shape_1 = shape_1 / count
    shape_2 = shape_2 / count
    if abs(tau) > 1e-3:
        scale = shape / tau
        scale_1 = (shape_1 - scale) / tau
        scale_2 = (shape_2 - 2 * scale_1) / tau
    else:  # near the exponential limit those differences cancel, so expand log(1 + v)/v
        scale = scale_1 = scale_2 = 0.0
        for i in range(count):
            v = tau * excesses[i]
            scale += excesses[i] * (1 - v * (1 / 2 - v * (1 / 3 - v / 4))) / count
            scale_1 -= excesses[i] * excesses[i] * (1 / 2 - v * (2 / 3 - v * (3 / 4 - v * 4 / 5))) / count
            scale_2 += excesses[i] * excesses[i] * excesses[i] * (2 / 3 - v * 3 / 2) / count
    relative = scale_1 / scale
    return scale, relative + shape_1, scale_2 / scale - relative * relative + shape_2


@inlined
def _starting_point(excesses: Floats, count: int) -> float:
    """Return a first log(1 + τ): the best peak on a scan, or in a large sample the estimate by moments."""
    if count < _SMALL_SAMPLE:
        best = 0.0
        lowest = math.inf
        falling = False
        for point in range(-40, 4 * int(_SEARCH_LIMIT)):
            tau = math.expm1(point / 4)
            scale, slope, _ = _profile(excesses, count, tau)
            cost = math.log(scale) + tau * scale
            if falling and slope >= 0 and cost < lowest:
                best = point / 4
                lowest = cost
            falling = slope < 0
        return best
    # Hosking and Wallis (1987), with their plotting position (i − 0.35)/n.
    mean = weighted = 0.0
    for i in range(count):
        mean += excesses[i] / count
        weighted += excesses[i] * (count - i - 0.65) / (count * count)
    tau = (mean - 4 * weighted) / (2 * mean * weighted)
    return math.log1p(tau if tau > -0.9 else -0.9)


@inlined
def _maximise(excesses: Floats, count: int) -> tuple[float, float]:
    """Return the shape and scale, by Newton's method in w = log(1 + τ) inside a shrinking bracket."""
    w = _starting_point(excesses, count)
    low = -_SEARCH_LIMIT
    high = _SEARCH_LIMIT
    tau = scale = 0.0
    for _ in range(_MAX_STEPS):
        tau = math.expm1(w)
        scale, slope, curvature = _profile(excesses, count, tau)
        if slope < 0 or tau * scale < -1:
            low = w
        else:
            high = w
        # The chain rule carries the curvature to w. No step is longer than 1.
        curvature = curvature * (1 + tau) + slope
        step = -slope / curvature if curvature > abs(slope) else -math.copysign(1.0, slope)
        if abs(step) < _TOLERANCE or high - low < _TOLERANCE:
            break
        w = w + step if low < w + step < high else (low + high) / 2
    # Below ξ = −1 the likelihood is unbounded. On that edge the best fit is uniform up to the largest excess.
    if tau * scale < -1 or math.log(scale) + tau * scale + 1 > 0:
        return -1.0, 1.0
    return tau * scale, scale


@kernel
def _fit_rows(ascending: Floats, thresholds: Floats, work: Floats, results: Floats) -> None:
    """Fill `results`, (3, rows), with the shape, scale and count of each row that has excesses."""
    size = ascending.shape[1]
    for row in range(ascending.shape[0]):
        threshold = thresholds[row]
        largest = ascending[row, size - 1] - threshold
        tie = TIE_TOLERANCE * abs(threshold)
        count = 0
        while count < size and ascending[row, size - 1 - count] - threshold > tie:
            count += 1
        for i in range(count):
            work[i] = (ascending[row, size - count + i] - threshold) / largest
        if count > 0:
            shape, scale = _maximise(work, count)
            results[0, row] = shape
            results[1, row] = scale * largest
            results[2, row] = count


def fit_tails(ascending: Floats, thresholds: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the shape, scale and count of the excesses strictly above each row's threshold, each (rows,).

    `ascending` is (rows, values), sorted along each row, and need hold only the values that may exceed the
    threshold. The scale is in their unit. A row with no excesses gets zeros.
    """
    results = np.zeros((3, len(ascending)))
    rows = np.array(ascending, dtype=float, order="C")
    _fit_rows(rows, np.array(thresholds, dtype=float), np.empty(rows.shape[1]), results)
    return results[0], results[1], results[2]
