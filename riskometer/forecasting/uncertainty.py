"""A confidence interval on tomorrow's VaR and ES, by a bootstrap that refits both the filter and the tail.

Each member's fitted model generates new windows, and the filter and the tail are fitted afresh to each. The
refitted filter is then run over the real window, since the interval is for tomorrow given the days seen.

Percentiles of the refitted figures alone cover too rarely: a sample with too thin a tail gives both a low ES
and a narrow interval. So under a Pareto tail each refit counts twice, as it is and with its error reversed
in μ, log σ, log u, log b and ξ, where the spread of the error hardly depends on the truth.
"""

import math
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.extremes.pareto import tail_quantile, tail_shortfall
from riskometer.forecasting.filters import FilterKind
from riskometer.forecasting.innovations import Composite
from riskometer.forecasting.member import Forecast, fit_innovations
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings, check_confidence
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import PHI

RESAMPLES = 400
_WILDEST = 1e4  # times the window's root mean square; it keeps an explosive model's windows finite


class Intervals(NamedTuple):
    """Arrays by level. `es_high` is infinite where a tail with no mean cannot be ruled out."""

    var_low: Floats
    var_high: Floats
    es_low: Floats
    es_high: Floats


def intervals(losses: Floats, method: Method, settings: Settings, confidence: float) -> Intervals:
    """Bounds on the one-day forecast after the last loss. The history must have room for one member."""
    check_confidence(confidence, [method])
    pairs = settings.member_lengths(method).items()
    windows = {member: np.array(losses[-length:], float) for member, length in pairs if length <= len(losses)}
    # Members draw the same chance for the same day, because their windows overlap and so do their errors.
    chances = 1 - np.random.default_rng(settings.seed).random((max(map(len, windows.values())), RESAMPLES))
    parts = [
        _resample(member, window, chances[: len(window)], settings.beyond)
        for member, window in windows.items()
    ]
    estimate, draws = (np.mean(part, axis=0) for part in zip(*parts, strict=True))
    draws.sort(axis=1)
    outside = max(int((1 - confidence) / 2 * (draws.shape[1] + 1)) - 1, 0)
    low, high = np.minimum(draws[:, outside], estimate), np.maximum(draws[:, -1 - outside], estimate)
    return Intervals(low[0], high[0], low[1], high[1])


def _resample(member: Member, window: Floats, chances: Floats, beyond: Floats) -> tuple[Floats, Floats]:
    """VaR and ES by level, and their plausible values by draw and level. `chances` has a row a day."""
    length, count = chances.shape
    fit = member.filter.fit(window, np.zeros(1, np.intp), length)
    estimate = _figures(Forecast(fit, fit_innovations(member.tail, fit)), beyond)
    if np.ptp(window) == 0:
        return estimate[:, 0], estimate.repeat(2 * count, axis=1)
    # Shrinking steadies the estimate, but tells nothing of how heavy this series' tail may be.
    tail = "gpd" if member.tail == "shrunk-gpd" else member.tail
    source = Composite(np.sort(fit.residuals), pareto=tail == "gpd")
    series = _generate(member.filter, fit, _draw(source, chances), float(np.mean(window**2)))
    refit = member.filter.fit(series.T.ravel(), np.arange(count) * length, length)
    refitted = Forecast(member.filter.rerun(window, refit), fit_innovations(tail, refit))
    reversed_figures = _reverse_errors(Forecast(fit, source), refitted, beyond)
    return estimate[:, 0], np.hstack([_figures(refitted, beyond), reversed_figures])


def _figures(forecast: Forecast, beyond: Floats) -> Floats:
    return np.array([forecast.var(beyond), forecast.es(beyond)])


def _draw(source: Composite, chances: Floats) -> Floats:
    """The innovations that are exceeded with these chances."""
    size, tail = source.ascending.shape[1], source.upper
    draws = source.ascending[0, size - np.ceil(chances * size).astype(int)]
    in_tail = chances * size <= tail.count[0]
    share = chances[in_tail] * size / tail.count[0]
    draws[in_tail] = tail_quantile(share, tail.threshold[0], tail.scale[0], tail.shape[0])
    return np.asarray(draws)


def _generate(kind: FilterKind, fit: Filtered, innovations: Floats, mean_square: float) -> Floats:
    """The losses that the fitted filter makes of innovations with a row for each day."""
    series, lag, ceiling = np.empty_like(innovations), 0.0, _WILDEST**2 * mean_square
    factors = kind.first_factors(fit, mean_square)
    for day, z in enumerate(innovations):
        sigma = np.sqrt(np.minimum(math.prod(factors), ceiling))
        series[day] = lag = fit.drift[0] + fit.theta[PHI, 0] * lag + sigma * z
        first, *unitless = kind.next_factors(fit, factors, z)
        factors = [np.minimum(first, ceiling), *np.minimum(unitless, _WILDEST**2)]
    return series


def _reverse_errors(true: Forecast, refitted: Forecast, beyond: Floats) -> Floats:
    """The refitted figures, with their errors reversed at those levels that lie in a Pareto tail."""
    figures = _figures(refitted, beyond)
    if not (isinstance(true.innovations, Composite) and isinstance(refitted.innovations, Composite)):
        return figures
    tail, refit = true.innovations.upper, refitted.innovations.upper
    mass = beyond * true.innovations.ascending.shape[1]
    share = mass / np.maximum(tail.count, mass)
    fitted = refit.count[:, 0] > 0
    threshold, positive = 2 * tail.threshold - refit.threshold, (tail.threshold > 0) & (refit.threshold > 0)
    np.divide(tail.threshold**2, refit.threshold, out=threshold, where=positive)
    parameters = threshold[fitted], tail.scale**2 / refit.scale[fitted], 2 * tail.shape - refit.shape[fitted]
    mean = 2 * true.fit.mean - refitted.fit.mean[fitted, None]
    sigma = true.fit.sigma**2 / refitted.fit.sigma[fitted, None]
    mirrored = [mean + sigma * figure(share, *parameters) for figure in (tail_quantile, tail_shortfall)]
    figures[:, fitted] = np.where(share < 1, mirrored, figures[:, fitted])
    return figures
