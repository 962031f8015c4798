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
_REACH = 36.0  # of log(1 + τ); beyond it 1 + τ is lost to rounding


@inlined
def _profile(y: Floats, count: int, tau: float) -> tuple[float, float, float]:
    """b(τ), and the first two derivatives of log b + ξ."""
    shape = shape_1 = shape_2 = 0.0
    for i in range(count):
        ratio = y[i] / (1 + tau * y[i])
        shape += math.log1p(tau * y[i])
        shape_1 += ratio
        shape_2 -= ratio * ratio
    shape, shape_1, shape_2 = shape / count, shape_1 / count, shape_2 / count
    if abs(tau) > 1e-3:
        scale = shape / tau
        scale_1 = (shape_1 - scale) / tau
        scale_2 = (shape_2 - 2 * scale_1) / tau
    else:  # near the exponential limit those differences cancel, so expand log(1 + v)/v
        scale = scale_1 = scale_2 = 0.0
        for i in range(count):
            v = tau * y[i]
            scale += y[i] * (1 - v * (1 / 2 - v * (1 / 3 - v / 4))) / count
            scale_1 -= y[i] * y[i] * (1 / 2 - v * (2 / 3 - v * (3 / 4 - v * 4 / 5))) / count
            scale_2 += y[i] * y[i] * y[i] * (2 / 3 - v * 3 / 2) / count
    relative = scale_1 / scale
    return scale, relative + shape_1, scale_2 / scale - relative * relative + shape_2


@inlined
def _start(y: Floats, count: int) -> float:
    """A first log(1 + τ): from probability-weighted moments, or the best peak on a scan."""
    if count < _SMALL_SAMPLE:
        best, lowest, falling = 0.0, math.inf, False
        for point in range(-40, 4 * int(_REACH)):
            tau = math.expm1(point / 4)
            scale, slope, _ = _profile(y, count, tau)
            cost = math.log(scale) + tau * scale
            if falling and slope >= 0 and cost < lowest:
                best, lowest = point / 4, cost
            falling = slope < 0
        return best
    mean = weighted = 0.0
    for i in range(count):
        mean += y[i] / count
        weighted += y[i] * (count - i - 0.65) / (count * count)
    tau = (mean - 4 * weighted) / (2 * mean * weighted)
    return math.log1p(tau if tau > -0.9 else -0.9)


@inlined
def _maximise(y: Floats, count: int) -> tuple[float, float]:
    """Newton's method in w = log(1 + τ), kept inside a shrinking bracket."""
    w, low, high = _start(y, count), -_REACH, _REACH
    tau = scale = 0.0
    for _ in range(200):
        tau = math.expm1(w)
        scale, slope, curvature = _profile(y, count, tau)
        if slope < 0 or tau * scale < -1:
            low = w
        else:
            high = w
        curvature = curvature * (1 + tau) + slope
        step = -slope / curvature if curvature > abs(slope) else -math.copysign(1.0, slope)
        if abs(step) < 1e-10 or high - low < 1e-10:
            break
        w = w + step if low < w + step < high else (low + high) / 2
    # Below ξ = −1 the likelihood is unbounded. On that edge the best fit is uniform up to the largest excess.
    if tau * scale < -1 or math.log(scale) + tau * scale + 1 > 0:
        return -1.0, 1.0
    return tau * scale, scale


@kernel
def _fit_rows(ascending: Floats, thresholds: Floats, work: Floats, results: Floats) -> None:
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
            results[0, row], results[1, row], results[2, row] = shape, scale * largest, count


def fit_tails(ascending: Floats, thresholds: Floats) -> tuple[Floats, Floats, Floats]:
    """Shape, scale and count of the excesses strictly above each row's threshold; zeros if it has none.

    Each row is sorted upwards, and needs to hold only the values that may exceed its threshold.
    """
    results = np.zeros((3, len(ascending)))
    rows = np.array(ascending, dtype=float, order="C")
    _fit_rows(rows, np.array(thresholds, dtype=float), np.empty(rows.shape[1]), results)
    return results[0], results[1], results[2]
