"""Engle and Manganelli's test: could violations have been predicted?

H = I − p is regressed on X = (1, VaR, four lags of H), and the statistic is H′X(X′X)⁻¹X′H / (p(1 − p)).
"""

import numpy as np
from scipy.special import chdtrc

from riskometer.backtesting.result import Flags, Floats, Integers, Result, require, require_both_outcomes
from riskometer.backtesting.simulation import close_pairs, near_ends, random_histories, share_as_large

LAGS = 4


def dynamic_quantile(violations: Flags, level: float, var: Floats | None = None) -> Result:
    """The statistic and its χ² p-value, which rejects a correct model too often when violations are few."""
    days = len(violations)
    require(days, 30, "days")
    hits = violations - (1 - level)
    lagged = [hits[LAGS - lag : days - lag] for lag in range(1, LAGS + 1)]
    design = np.array([np.ones(days - LAGS), _standardised(var, days), *lagged])
    # einsum, because BLAS would start threads for products this small.
    gram, moments = np.einsum("it,jt->ij", design, design), np.einsum("it,t->i", design, hits[LAGS:])
    coefficients, _, rank, _ = np.linalg.lstsq(gram, moments, rcond=1e-11)
    statistic = max(0.0, float(moments @ coefficients / (level * (1 - level))))
    return Result(statistic, float(chdtrc(rank, statistic)))


def simulated_dynamic_quantile(violations: Flags, level: float, var: Floats, seed: int = 0) -> Result:
    """The same statistic, set against histories of independent violations beside the same VaR."""
    require_both_outcomes(violations, 2)
    statistic = dynamic_quantile(violations, level, var).statistic
    histories = random_histories(len(violations), level, seed)
    testable = histories[:, 1] < len(violations)
    return Result(statistic, share_as_large(statistics_of(histories, level, var)[testable], statistic))


def statistics_of(histories: Integers, level: float, var: Floats) -> Floats:
    """The statistic of each history. Beside a constant, lags of I span the same space as lags of H."""
    products = _cross_products(histories, var)
    moments = products[:, 1:, 0] - (1 - level) * products[:, 1:, LAGS + 1]
    # The ridge stands in for a pseudo-inverse where a column is empty or repeated.
    gram = products[:, 1:, 1:] + 1e-9 * np.eye(LAGS + 2)
    coefficients = np.linalg.solve(gram, moments[..., None])[..., 0]
    return np.asarray(np.vecdot(moments, coefficients) / (level * (1 - level)))


def _cross_products(histories: Integers, var: Floats) -> Floats:
    """Z′Z for each history, where Z = (I, its lags, 1, standardised VaR)."""
    days, (draws, width) = len(var), histories.shape
    constant, forecast = LAGS + 1, LAGS + 2
    inside, scaled = np.zeros((2, days + LAGS + 1))
    inside[LAGS:days], scaled[LAGS:days] = 1.0, _standardised(var, days)
    earlier, later = close_pairs(histories, days, LAGS)
    draw, day = later // width, histories.ravel()[later]
    apart = day - histories.ravel()[earlier]
    # Only a violation near an end can fall outside the regression at some lag.
    counts = np.argmax(histories == days, axis=1)
    near = near_ends(histories, days, LAGS)
    upper = np.zeros((draws, LAGS + 3, LAGS + 3))
    for lag in range(LAGS + 1):
        outside = np.bincount(near // width, 1 - inside[histories.ravel()[near] + lag], minlength=draws)
        upper[:, lag, lag] = upper[:, lag, constant] = counts - outside
        upper[:, lag, forecast] = np.einsum("dv->d", scaled[lag:].take(histories, mode="wrap"))
        pairs = np.bincount(draw * LAGS + apart - 1, inside[day + lag], minlength=draws * LAGS)
        upper[:, lag, lag + 1 : constant] = pairs.reshape(draws, LAGS)[:, : LAGS - lag]
    upper[:, constant, constant], upper[:, forecast, forecast] = days - LAGS, np.square(scaled).sum()
    return upper + np.triu(upper, 1).transpose(0, 2, 1)


def _standardised(var: Floats | None, days: int) -> Floats:
    """VaR on the regression's days, free of its unit. A constant VaR adds nothing, and becomes zeros."""
    if var is None or np.ptp(var[LAGS:]) <= 1e-12 * np.abs(var).max():
        return np.zeros(days - LAGS)
    return np.asarray((var[LAGS:] - var[LAGS:].mean()) / var[LAGS:].std())
