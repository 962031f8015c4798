"""Tests of expected shortfall. With T days, p = 1 − level and I = 1 on a violation."""

import numpy as np
from scipy.special import ndtr, xlogy

from riskometer.backtesting.result import Flags, Floats, Integers, Result, Unavailable, require
from riskometer.backtesting.simulation import close_pairs, near_ends, random_histories, share_as_large
from riskometer.forecasting.slices import SLICE_STARTS, SLICE_WEIGHTS

LAGS = 5
FEWEST_VIOLATIONS = 5
_RESAMPLES = 1999
# Of an excess over VaR with mean 1, in a Pareto tail of shape 1/4, which is as heavy as most markets have.
_EXCESS_VARIANCE = 2.0
# Each slice as often as its weight, so that a uniform pick from these has the right probabilities.
_SLICE_LOTS = np.repeat(np.arange(len(SLICE_WEIGHTS)), np.rint(SLICE_WEIGHTS / SLICE_WEIGHTS[-1]).astype(int))


def mcneil_frey(residuals: Floats, seed: int = 0) -> Result:
    """The t statistic of (loss − ES)/σ on violation days, and a bootstrap p-value against a mean above 0."""
    count = len(residuals)
    require(count, FEWEST_VIOLATIONS, "violations")
    spread = residuals.std(ddof=1)
    if spread <= 1e-12 * np.abs(residuals).max():
        raise Unavailable("not enough data (every violation is the same size)")
    statistic = float(np.sqrt(count) * residuals.mean() / spread)
    centred = (residuals - residuals.mean()) / spread
    samples = centred.take(np.random.default_rng([seed, 2]).integers(count, size=(_RESAMPLES, count)))
    means = samples.mean(axis=1)
    variances = (np.vecdot(samples, samples) - count * means**2) / (count - 1)
    # A resample can repeat one value throughout.
    return Result(statistic, share_as_large(means * np.sqrt(count / np.maximum(variances, 1e-24)), statistic))


def es_ratio(loss: Floats, var: Floats, es: Floats) -> Result:
    """The mean of loss/ES on violation days, which is 1 if ES is right, and a two-sided p-value.

    R = Σ w·y / Σ w, for the excesses y = (loss − VaR)/(ES − VaR) and w = 1 − VaR/ES, is on the same side of
    1 as that mean. It is taken as lognormal with mean 1 and variance 2·Σw²/(Σw)².
    """
    require(len(loss), FEWEST_VIOLATIONS, "violations")
    ratio, weights = float(np.mean(loss / es)), np.maximum(1 - var / es, 0.0)
    if not weights.any():  # An ES equal to VaR allows no loss beyond it.
        return Result(ratio, 0.0)
    log_variance = np.log1p(_EXCESS_VARIANCE * (weights @ weights) / weights.sum() ** 2)
    log_excess = np.log(np.sum((loss - var) / es) / weights.sum())
    return Result(ratio, float(2 * ndtr(-abs(log_excess + log_variance / 2) / np.sqrt(log_variance))))


def far_beyond(loss: Floats, var: Floats, es: Floats) -> Flags:
    """Losses beyond VaR by 15 times the forecast excess, ES − VaR: about 5 × ES, and kept between 3 and 8."""
    return loss >= np.clip(var + 15 * (es - var), 3 * es, 8 * es)


def acerbi_szekely(
    loss: Floats, var: Floats, es: Floats, slices: Floats, level: float, seed: int = 0
) -> Result:
    """Z2 = 1 − Σ(loss·I/ES)/(T·p), and the chance of one so low when each day draws from its own slices."""
    days = len(loss)
    require(days, 30, "days with a positive, finite ES")
    total = float((loss / es)[loss > var].sum())
    histories = random_histories(days, level, seed)
    ratios = np.vstack([slices / es[:, None], np.zeros(slices.shape[1])])
    lots = np.random.default_rng([seed, 3]).integers(len(_SLICE_LOTS), size=histories.shape, dtype=np.uint8)
    totals = ratios.take(histories * slices.shape[1] + _SLICE_LOTS.take(lots)).sum(axis=1)
    return Result(1 - total / (days * (1 - level)), share_as_large(totals, total))


def exponential_slices(var: Floats, es: Floats) -> Floats:
    """The slices of a tail whose excesses over VaR are exponential, with mean ES − VaR."""
    beyond = SLICE_STARTS - xlogy(SLICE_STARTS, SLICE_STARTS)
    unit_means = (beyond - np.append(beyond[1:], 0.0)) / SLICE_WEIGHTS
    return np.asarray(var[:, None] + np.outer(es - var, unit_means))


def tail_depths(loss: Floats, var: Floats, worse_probability: Floats, level: float) -> Floats:
    """Du and Escanciano's H = (p − U)/p on violations, where U is the forecast chance of a worse loss.

    Asking for a violation matters where the forecast has an atom: a sure loss of 0 has U = 0.
    """
    return np.where(loss > var, np.maximum(1 - worse_probability / (1 - level), 0.0), 0.0)


def du_escanciano(depths: Floats, level: float) -> Result:
    """√T·(mean H − p/2)/√(p(1/3 − p/4)), two-sided against the normal. Above 0, risk is understated."""
    days, p = len(depths), 1 - level
    require(days * p, 2.5, "expected violations")
    statistic = float(np.sqrt(days) * (depths.mean() - p / 2) / np.sqrt(p * (1 / 3 - p / 4)))
    return Result(statistic, float(2 * ndtr(-abs(statistic))))


def du_escanciano_conditional(depths: Floats, level: float, seed: int = 0) -> Result:
    """T·Σρ² over five autocorrelations of H about p/2, set against histories with independent uniform U."""
    days, observed = len(depths), np.flatnonzero(depths)
    require(days, 30, "days")
    require(len(observed), 2, "violations")
    history, sizes = np.append(observed, days)[None], np.append(depths[observed], 0.0)[None]
    statistic = float(_portmanteau(history, sizes, days, level)[0])
    histories = random_histories(days, level, seed)
    sizes = np.random.default_rng([seed, 4]).random(histories.shape)
    sizes *= histories < days
    testable = histories[:, 1] < days
    return Result(statistic, share_as_large(_portmanteau(histories, sizes, days, level)[testable], statistic))


def _portmanteau(histories: Integers, sizes: Floats, days: int, level: float) -> Floats:
    """Σ(H_t − m)(H_{t−j} − m) is multiplied out, so that only violation days are visited."""
    (draws, width), mean, lags = histories.shape, (1 - level) / 2, np.arange(1, LAGS + 1)
    day, size, totals = histories.ravel(), sizes.ravel(), sizes.sum(axis=1)
    earlier, later = close_pairs(histories, days, LAGS)
    cells = later // width * LAGS + day[later] - day[earlier] - 1
    products = np.bincount(cells, size[earlier] * size[later], minlength=draws * LAGS).reshape(draws, LAGS)
    # A violation within j days of an end has no partner on that side.
    near = near_ends(histories, days, LAGS)
    margin = np.minimum(day[near], days - 1 - day[near])
    unpaired = np.zeros((draws, LAGS))
    np.add.at(unpaired, near // width, size[near, None] * (margin[:, None] < lags))
    covariances = (products - mean * (2 * totals[:, None] - unpaired)) / (days - lags) + mean**2
    variances = (np.vecdot(sizes, sizes) - 2 * mean * totals) / days + mean**2
    return np.asarray(days * np.square(covariances / variances[:, None]).sum(axis=1))
