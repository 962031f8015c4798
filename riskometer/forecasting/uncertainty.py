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
from riskometer.forecasting.member import MemberForecast, fit_innovations
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings, check_confidence
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.model import PHI

_RESAMPLES = 400  # leaves 20 beyond each bound of a 90% interval
_SIGMA_CEILING = 1e4  # times the window's root mean square; keeps an explosive model's windows finite


class Intervals(NamedTuple):
    """The bounds, each (levels,). `es_high` is infinite where a tail with no mean cannot be ruled out."""

    var_low: Floats
    var_high: Floats
    es_low: Floats
    es_high: Floats


def intervals(losses: Floats, method: Method, settings: Settings, confidence: float) -> Intervals:
    """Return bounds on the one-day forecast after the last loss. The history must suffice for one member."""
    check_confidence(confidence, [method])
    lengths = settings.member_lengths(method)
    windows = {
        member: np.array(losses[-length:], float)
        for member, length in lengths.items()
        if length <= len(losses)
    }
    # Members draw the same uniform for the same day, because their windows overlap and so do their errors.
    uniforms = 1 - np.random.default_rng(settings.seed).random((max(map(len, windows.values())), _RESAMPLES))
    parts = [
        _resample(member, window, uniforms[: len(window)], settings.tail_prob)
        for member, window in windows.items()
    ]
    estimate, draws = (np.mean(part, axis=0) for part in zip(*parts, strict=True))
    draws.sort(axis=1)
    # The number of draws beyond each bound. The bounds are widened, if need be, to hold the forecast.
    outside = max(int((1 - confidence) / 2 * (draws.shape[1] + 1)) - 1, 0)
    low = np.minimum(draws[:, outside], estimate)
    high = np.maximum(draws[:, -1 - outside], estimate)
    return Intervals(low[0], high[0], low[1], high[1])


def _resample(member: Member, window: Floats, uniforms: Floats, tail_prob: Floats) -> tuple[Floats, Floats]:
    """Return one member's VaR and ES, (2, levels), and their bootstrap draws, (2, 2·resamples, levels).

    `uniforms` is (window length, resamples).
    """
    length, count = uniforms.shape
    fit = member.filter.fit(window, np.zeros(1, np.intp), length)
    estimate = _figures(MemberForecast(fit, fit_innovations(member.tail, fit)), tail_prob)
    if np.ptp(window) == 0:
        return estimate[:, 0], estimate.repeat(2 * count, axis=1)
    # Shrinking steadies the estimate, but tells nothing of how heavy this series' tail may be.
    tail = "gpd" if member.tail == "shrunk-gpd" else member.tail
    source = Composite(np.sort(fit.residuals), pareto=tail == "gpd")
    series = _generate(member.filter, fit, _draw(source, uniforms), float(np.mean(window**2)))
    refit = member.filter.fit(series.T.ravel(), np.arange(count) * length, length)
    refitted = MemberForecast(member.filter.rerun(window, refit), fit_innovations(tail, refit))
    reversed_figures = _reverse_errors(MemberForecast(fit, source), refitted, tail_prob)
    return estimate[:, 0], np.hstack([_figures(refitted, tail_prob), reversed_figures])


def _figures(forecast: MemberForecast, tail_prob: Floats) -> Floats:
    """Return VaR and ES, stacked as (2, days, levels)."""
    return np.array([forecast.var(tail_prob), forecast.es(tail_prob)])


def _draw(source: Composite, uniforms: Floats) -> Floats:
    """Return the innovations that are exceeded with the probabilities `uniforms`, in their shape."""
    size = source.ascending.shape[1]
    tail = source.upper
    draws = source.ascending[0, size - np.ceil(uniforms * size).astype(int)]
    in_tail = uniforms * size <= tail.count[0]
    share = uniforms[in_tail] * size / tail.count[0]
    draws[in_tail] = tail_quantile(share, tail.threshold[0], tail.scale[0], tail.shape[0])
    return np.asarray(draws)


def _generate(kind: FilterKind, fit: Filtered, innovations: Floats, mean_square: float) -> Floats:
    """Return the losses that the fitted filter makes of these innovations. Both are (days, resamples)."""
    series = np.empty_like(innovations)
    lag = 0.0
    ceiling = _SIGMA_CEILING**2 * mean_square
    factors = kind.first_factors(fit, mean_square)
    for day, z in enumerate(innovations):
        sigma = np.sqrt(np.minimum(math.prod(factors), ceiling))
        series[day] = lag = fit.drift[0] + fit.theta[PHI, 0] * lag + sigma * z
        first, *unitless = kind.next_factors(fit, factors, z)
        factors = [np.minimum(first, ceiling), *np.minimum(unitless, _SIGMA_CEILING**2)]
    return series


def _reverse_errors(original: MemberForecast, refitted: MemberForecast, tail_prob: Floats) -> Floats:
    """Return the refitted figures, with their errors reversed at the levels that lie in a Pareto tail.

    An estimate θ* of θ becomes 2θ − θ*, or θ²/θ* for a parameter that is reversed in logarithms.
    """
    figures = _figures(refitted, tail_prob)
    if not (isinstance(original.innovations, Composite) and isinstance(refitted.innovations, Composite)):
        return figures
    tail = original.innovations.upper
    refit = refitted.innovations.upper
    mass = tail_prob * original.innovations.ascending.shape[1]
    share = mass / np.maximum(tail.count, mass)
    fitted = refit.count[:, 0] > 0
    # A threshold is reversed in logarithms where both are positive, and otherwise as it is.
    threshold = 2 * tail.threshold - refit.threshold
    positive = (tail.threshold > 0) & (refit.threshold > 0)
    np.divide(tail.threshold**2, refit.threshold, out=threshold, where=positive)
    parameters = threshold[fitted], tail.scale**2 / refit.scale[fitted], 2 * tail.shape - refit.shape[fitted]
    mean = 2 * original.fit.mean - refitted.fit.mean[fitted, None]
    sigma = original.fit.sigma**2 / refitted.fit.sigma[fitted, None]
    mirrored = [mean + sigma * figure(share, *parameters) for figure in (tail_quantile, tail_shortfall)]
    figures[:, fitted] = np.where(share < 1, mirrored, figures[:, fitted])
    return figures
