"""A confidence interval on tomorrow's VaR and ES, by a bootstrap that refits both the filter and the tail.

Each member's fitted model generates new windows. The filter and the tail are fitted afresh to each, and the
refitted filter is run over the real window, since the interval is for tomorrow given the days that were seen
(Christoffersen and Gonçalves, 2005).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.member import Forecast, fit_filter, fit_innovations
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings
from riskometer.volatility import kernels
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, OMEGA, PHI, Filter

RESAMPLES = 400


class Intervals(NamedTuple):
    """Arrays by level. `es_high` is infinite where a tail with no mean cannot be ruled out."""

    var_low: Floats
    var_high: Floats
    es_low: Floats
    es_high: Floats


def intervals(losses: Floats, method: Method, settings: Settings, confidence: float) -> Intervals:
    """Bounds on the one-day forecast after the last loss. The history must have room for one member."""
    pairs = zip(method.members, settings.lengths(method), strict=True)
    members = [(member, length) for member, length in pairs if length <= len(losses)]
    longest = max(length for _, length in members)
    chances = np.random.default_rng(settings.seed).random((longest, RESAMPLES))
    figures = np.mean(
        [
            _resample(member, np.array(losses[-length:], float), chances[-length:].T, settings.beyond)
            for member, length in members
        ],
        axis=0,
    )
    low, high = np.quantile(figures, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1, method="nearest")
    return Intervals(low[0], high[0], low[1], high[1])


def _resample(member: Member, window: Floats, chances: Floats, beyond: Floats) -> Floats:
    """VaR and ES, by resample and level."""
    count, length = chances.shape
    fit = fit_filter(member.filter, window, np.zeros(1, np.intp), length)
    if not fit.sigma[0] > 0:
        return np.full((2, count, len(beyond)), fit.mean[0] + 0.0)
    series = np.sort(fit.residuals[0])[(chances * length).astype(int)]
    first = np.sqrt(np.mean(window**2))
    _colour(fit.on_sigma, fit.theta[:, 0].copy(), fit.drift[0], first, series)
    refit = fit_filter(member.filter, series.ravel(), np.arange(count) * length, length)
    forecast = Forecast(_on_window(member, refit, fit, window), fit_innovations(member.tail, refit))
    return np.array([forecast.var(beyond), forecast.es(beyond)])


def _colour(on_sigma: bool, theta: Floats, drift: float, first_sigma: float, series: Floats) -> None:
    state, lag = np.full(len(series), first_sigma ** (1 if on_sigma else 2)), 0.0
    for t in range(series.shape[1]):
        e = series[:, t] * (state if on_sigma else np.sqrt(state))
        series[:, t] = lag = drift + theta[PHI] * lag + e
        weight = np.where(e > 0, theta[ALPHA], theta[ALPHA_GAIN])
        state = theta[OMEGA] + theta[BETA] * state + weight * (abs(e) if on_sigma else e * e)


def _on_window(member: Member, refit: Filtered, fit: Filtered, window: Floats) -> Filtered:
    if member.filter == "none":
        return refit
    if not isinstance(member.filter, Filter):
        return replace(refit, sigma=fit.sigma.repeat(len(refit.sigma)))
    theta = refit.theta.copy()
    theta[OMEGA] /= np.mean(window**2) ** (0.5 if refit.on_sigma else 1)
    result = kernels.apply(member.filter, window, np.zeros(theta.shape[1], np.intp), len(window), theta)
    return replace(refit, mean=result.mean, sigma=result.sigma)
