"""Tests of the timing of violations: do they cluster, and could they have been predicted?

`violations` and `var` have one value for each of T days, oldest first. The p-values that reach the summary
are simulated, because the χ² limits of both statistics reject a correct model too often.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from riskometer.backtesting.result import (
    ROUNDING,
    Flags,
    Floats,
    Integers,
    TestResult,
    require,
    require_both_outcomes,
)
from riskometer.backtesting.simulation import (
    DRAWS,
    close_pairs,
    monte_carlo_p,
    near_ends,
    random_gaps,
    random_histories,
)

_LAGS = 4  # of the violations in the dynamic quantile regression, as Engle and Manganelli have it
_SHAPE_BOUNDS = (0.01, 10.0)  # Evenly spaced violations have no finite best shape.


class DurationResult(NamedTuple):
    """The fitted Weibull shape, which is below 1 for clusters, the likelihood ratio and the p-value."""

    shape: float
    statistic: float
    p: float


def duration(violations: Flags, seed: int = 0) -> DurationResult:
    """Return the duration test.

    Null hypothesis: the gaps d between violations are memoryless, so that their Weibull shape b is 1.
    Statistic: the likelihood ratio of the best b to b = 1. With n complete gaps and the scale profiled out,
        log L(b) = n·log b − n·log Σ d^b + (b − 1)·Σ log d + constant,
        where only the first sum includes the censored gaps at the two ends.
    Source: Christoffersen and Pelletier (2004).

    The p-value is the simulated chance of so low a shape. Gaps are whole days, so even a correct model has b
    above 1, and χ² would reject it in a long sample.
    """
    require_both_outcomes(violations, 3)
    days = np.flatnonzero(violations) + 1
    censored = []
    if not violations[0]:
        censored.append(days[0])
    if not violations[-1]:
        censored.append(len(violations) - days[-1])
    log_gaps = np.append(np.log(np.diff(days)), np.log(censored))
    complete = len(days) - 1
    shape = _best_shape(log_gaps, complete)
    ratio = 2 * (_log_likelihood(shape, log_gaps, complete) - _log_likelihood(1.0, log_gaps, complete))

    # The likelihood is concave, so a simulated history has a lower shape exactly when its likelihood slopes
    # down at the observed shape. That spares a fit of each history.
    gaps = random_gaps(float(violations.mean()), (DRAWS, len(log_gaps)), np.random.default_rng([seed, 1]))
    p = monte_carlo_p(-_slope(shape, np.log(gaps), complete), -float(_slope(shape, log_gaps, complete)))
    return DurationResult(shape, max(0.0, ratio), p)


def _log_likelihood(shape: float, log_gaps: Floats, complete: int) -> float:
    """Return log L(shape). The first `complete` gaps are complete, and the rest are censored."""
    sum_of_powers = np.exp(shape * log_gaps).sum()
    return float(complete * np.log(shape / sum_of_powers) + (shape - 1) * log_gaps[:complete].sum())


def _slope(shape: float, log_gaps: Floats, complete: int) -> Floats:
    """Return the derivative of log L in the shape, divided by `complete`, for each row of `log_gaps`."""
    powers = np.exp(shape * log_gaps)
    weighted_mean = np.vecdot(powers, log_gaps) / powers.sum(axis=-1)
    return np.asarray(1 / shape + log_gaps[..., :complete].sum(axis=-1) / complete - weighted_mean)


def _best_shape(log_gaps: Floats, complete: int) -> float:
    """Return the maximum likelihood shape, by bisection, which spares the import of scipy.optimize."""
    low, high = _SHAPE_BOUNDS
    while high - low > 1e-9:
        middle = (low + high) / 2
        if _slope(middle, log_gaps, complete) > 0:
            low = middle
        else:
            high = middle
    return high


def dynamic_quantile(violations: Flags, level: float, var: Floats | None = None) -> TestResult:
    """Return the dynamic quantile test with its χ² p-value, which is too small when violations are few.

    Null hypothesis: H = I − p has a mean of 0, and neither VaR nor the last four days' H predict it.
    Statistic: H′X(X′X)⁻¹X′H / (p(1 − p)), with X = (1, VaR, four lags of H), against χ²(rank of X).
    Source: Engle and Manganelli (2004).
    """
    days = len(violations)
    require(days, 30, "days")
    hits = violations - (1 - level)
    lagged = [hits[_LAGS - lag : days - lag] for lag in range(1, _LAGS + 1)]
    design = np.array([np.ones(days - _LAGS), _standardised(var, days), *lagged])
    # These use einsum because BLAS would start threads even for products this small.
    gram = np.einsum("it,jt->ij", design, design)
    moments = np.einsum("it,t->i", design, hits[_LAGS:])
    coefficients, _, rank, _ = np.linalg.lstsq(gram, moments, rcond=1e-11)
    statistic = max(0.0, float(moments @ coefficients / (level * (1 - level))))
    return TestResult(statistic, float(chdtrc(rank, statistic)))


def simulated_dynamic_quantile(violations: Flags, level: float, var: Floats, seed: int = 0) -> TestResult:
    """Return the dynamic quantile test with a p-value from independent violations beside the same VaR."""
    require_both_outcomes(violations, 2)
    statistic = dynamic_quantile(violations, level, var).statistic
    histories = random_histories(len(violations), level, seed)
    testable = histories[:, 1] < len(violations)  # Like the observed history, they have two violations.
    simulated = dynamic_quantile_statistics(histories, level, var)[testable]
    return TestResult(statistic, monte_carlo_p(simulated, statistic))


def dynamic_quantile_statistics(histories: Integers, level: float, var: Floats) -> Floats:
    """Return the dynamic quantile statistic of each simulated history, shape (draws,).

    The regressors are lags of I, which beside a constant span the same space as lags of H.
    """
    products = _cross_products(histories, var)
    moments = products[:, 1:, 0] - (1 - level) * products[:, 1:, _LAGS + 1]
    # The ridge stands in for a pseudo-inverse where a column is empty or repeated.
    gram = products[:, 1:, 1:] + 1e-9 * np.eye(_LAGS + 2)
    coefficients = np.linalg.solve(gram, moments[..., None])[..., 0]
    return np.asarray(np.vecdot(moments, coefficients) / (level * (1 - level)))


def _cross_products(histories: Integers, var: Floats) -> Floats:
    """Return Z′Z for each history, shape (draws, 7, 7), where Z = (I, its four lags, 1, standardised VaR).

    I is zero on most days, so every sum visits only the violations.
    """
    days = len(var)
    draws, width = histories.shape
    flat = histories.ravel()
    constant, forecast = _LAGS + 1, _LAGS + 2  # the last two columns of Z

    # Both are zero outside the regression's days, and long enough to be read at the padding plus a lag.
    in_regression, scaled_var = np.zeros((2, days + _LAGS + 1))
    in_regression[_LAGS:days] = 1.0
    scaled_var[_LAGS:days] = _standardised(var, days)

    earlier, later = close_pairs(histories, days, _LAGS)
    later_day = flat[later]
    pair_cell = later // width * _LAGS + later_day - flat[earlier] - 1  # by history and days apart
    counts = np.argmax(histories == days, axis=1)
    near = near_ends(histories, days, _LAGS)  # Only these can fall outside the regression at some lag.

    upper = np.zeros((draws, _LAGS + 3, _LAGS + 3))
    for lag in range(_LAGS + 1):
        outside = np.bincount(near // width, 1 - in_regression[flat[near] + lag], minlength=draws)
        upper[:, lag, lag] = upper[:, lag, constant] = counts - outside
        upper[:, lag, forecast] = np.einsum("dv->d", scaled_var[lag:].take(histories, mode="wrap"))
        pairs = np.bincount(pair_cell, in_regression[later_day + lag], minlength=draws * _LAGS)
        upper[:, lag, lag + 1 : constant] = pairs.reshape(draws, _LAGS)[:, : _LAGS - lag]
    upper[:, constant, constant] = days - _LAGS
    upper[:, forecast, forecast] = np.square(scaled_var).sum()
    return upper + np.triu(upper, 1).transpose(0, 2, 1)


def _standardised(var: Floats | None, days: int) -> Floats:
    """Return VaR with mean 0 and variance 1, shape (T − 4,). A constant or absent VaR becomes zeros."""
    if var is None or np.ptp(var[_LAGS:]) <= ROUNDING * np.abs(var).max():
        return np.zeros(days - _LAGS)
    return np.asarray((var[_LAGS:] - var[_LAGS:].mean()) / var[_LAGS:].std())
