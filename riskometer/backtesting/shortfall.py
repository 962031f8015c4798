"""Tests of expected shortfall. Arrays have one value a day, oldest first, unless a docstring says more."""

import numpy as np
from scipy.special import ndtr, xlogy

from riskometer.backtesting.result import ROUNDING, Flags, Floats, Integers, TestResult, Unavailable, require
from riskometer.backtesting.simulation import close_pairs, monte_carlo_p, near_ends, random_histories
from riskometer.forecasting.slices import SLICE_STARTS, SLICE_WEIGHTS

FEWEST_VIOLATIONS = 5  # The mean of fewer losses says next to nothing about ES.
_LAGS = 5  # The conditional Du–Escanciano test looks at a week of autocorrelations.
_RESAMPLES = 1999  # With the observed sample they make 2,000.
# The variance of an excess over VaR with mean 1 in a Pareto tail of shape 1/4, as heavy as most markets have.
_EXCESS_VARIANCE = 2.0
# Each slice appears in proportion to its weight, so that a uniform pick has the right probabilities.
_SLICE_LOTS = np.repeat(np.arange(len(SLICE_WEIGHTS)), np.rint(SLICE_WEIGHTS / SLICE_WEIGHTS[-1]).astype(int))


def mcneil_frey(residuals: Floats, seed: int = 0) -> TestResult:
    """Return the test of the exceedance residuals, which are (loss − ES)/σ on violation days.

    Null hypothesis: the residuals have a mean of 0. The alternative is a mean above 0, or too low an ES.
    Statistic: their t statistic, against a bootstrap of the centred residuals.
    Source: McNeil and Frey (2000).
    """
    count = len(residuals)
    require(count, FEWEST_VIOLATIONS, "violations")
    deviation = residuals.std(ddof=1)
    if deviation <= ROUNDING * np.abs(residuals).max():
        raise Unavailable("not enough data (every violation is the same size)")
    statistic = float(np.sqrt(count) * residuals.mean() / deviation)
    centred = (residuals - residuals.mean()) / deviation
    samples = centred.take(np.random.default_rng([seed, 2]).integers(count, size=(_RESAMPLES, count)))
    means = samples.mean(axis=1)
    variances = (np.vecdot(samples, samples) - count * means**2) / (count - 1)
    variances = np.maximum(variances, 1e-24)  # A resample can repeat one value throughout.
    return TestResult(statistic, monte_carlo_p(means * np.sqrt(count / variances), statistic))


def es_ratio(loss: Floats, var: Floats, es: Floats) -> TestResult:
    """Return the two-sided test of the size of violations. The arrays hold violation days only.

    Null hypothesis: given a violation, the expected loss is ES.
    Statistic: the mean of loss/ES, which is 1 under the null.
    Source: it is Z1 + 1 of Acerbi and Székely (2014). They simulate its p-value; this one is approximate.

    With the excesses y = (loss − VaR)/(ES − VaR) and the weights w = 1 − VaR/ES, R = Σ w·y / Σ w lies on the
    same side of 1 as the statistic. R is taken to be lognormal, with mean 1 and variance 2·Σw²/(Σw)².
    """
    require(len(loss), FEWEST_VIOLATIONS, "violations")
    ratio = float(np.mean(loss / es))
    weights = np.maximum(1 - var / es, 0.0)
    if not weights.any():  # An ES equal to VaR allows no loss beyond it.
        return TestResult(ratio, 0.0)
    log_variance = np.log1p(_EXCESS_VARIANCE * (weights @ weights) / weights.sum() ** 2)
    log_excess = np.log(np.sum((loss - var) / es) / weights.sum())
    return TestResult(ratio, float(2 * ndtr(-abs(log_excess + log_variance / 2) / np.sqrt(log_variance))))


def far_beyond(loss: Floats, var: Floats, es: Floats) -> Flags:
    """Return which losses pass VaR by 15 times the forecast excess, ES − VaR.

    For daily returns that is about 5 times ES. The bound is kept between 3 and 8 times ES.
    """
    return loss >= np.clip(var + 15 * (es - var), 3 * es, 8 * es)


def acerbi_szekely(
    loss: Floats, var: Floats, es: Floats, slices: Floats, level: float, seed: int = 0
) -> TestResult:
    """Return the Z2 test. `slices` has the shape (T, 8), and describes each day's forecast tail.

    Null hypothesis: each day's loss follows its forecast tail. The alternative is more or larger violations.
    Statistic: Z2 = 1 − Σ(loss·I/ES)/(T·p), against histories in which each day draws from its own slices.
    Source: Acerbi and Székely (2014).
    """
    days = len(loss)
    require(days, 30, "days with a positive, finite ES")
    total = float((loss / es)[loss > var].sum())
    histories = random_histories(days, level, seed)
    # The histories' padding points at the last row, which adds nothing.
    ratios = np.vstack([slices / es[:, None], np.zeros(slices.shape[1])])
    lots = np.random.default_rng([seed, 3]).integers(len(_SLICE_LOTS), size=histories.shape, dtype=np.uint8)
    totals = ratios.take(histories * slices.shape[1] + _SLICE_LOTS.take(lots)).sum(axis=1)
    return TestResult(1 - total / (days * (1 - level)), monte_carlo_p(totals, total))


def exponential_slices(var: Floats, es: Floats) -> Floats:
    """Return the slices, shape (T, 8), of tails whose excesses are exponential with mean ES − VaR."""
    partial_means = SLICE_STARTS - xlogy(SLICE_STARTS, SLICE_STARTS)
    unit_means = (partial_means - np.append(partial_means[1:], 0.0)) / SLICE_WEIGHTS
    return np.asarray(var[:, None] + np.outer(es - var, unit_means))


def tail_depths(loss: Floats, var: Floats, worse_probability: Floats, level: float) -> Floats:
    """Return each day's cumulative violation H = I·(p − U)/p, where U is the forecast chance of a worse loss.

    H runs from 0 at VaR to 1 at the far end of the tail. Taking I from VaR, and not from U ≤ p, matters where
    the forecast has an atom: a sure loss of 0 has U = 0.
    """
    return np.where(loss > var, np.maximum(1 - worse_probability / (1 - level), 0.0), 0.0)


def du_escanciano(depths: Floats, level: float) -> TestResult:
    """Return the unconditional test of the depths H from `tail_depths`.

    Null hypothesis: H has a mean of p/2, as it does when U is uniform.
    Statistic: √T·(mean H − p/2)/√(p(1/3 − p/4)), two-sided against the normal. Above 0, risk is understated.
    Source: Du and Escanciano (2017).
    """
    days = len(depths)
    p = 1 - level
    require(days * p, 2.5, "expected violations")
    statistic = float(np.sqrt(days) * (depths.mean() - p / 2) / np.sqrt(p * (1 / 3 - p / 4)))
    return TestResult(statistic, float(2 * ndtr(-abs(statistic))))


def du_escanciano_conditional(depths: Floats, level: float, seed: int = 0) -> TestResult:
    """Return the conditional test of the depths H from `tail_depths`.

    Null hypothesis: H − p/2 has no autocorrelation.
    Statistic: T·Σρ² over the first five autocorrelations, against histories with independent uniform U.
    Source: Du and Escanciano (2017).
    """
    days = len(depths)
    violation_days = np.flatnonzero(depths)
    require(days, 30, "days")
    require(len(violation_days), 2, "violations")
    history = np.append(violation_days, days)[None]
    statistic = float(_portmanteau(history, np.append(depths[violation_days], 0.0)[None], days, level)[0])

    histories = random_histories(days, level, seed)
    random_depths = np.random.default_rng([seed, 4]).random(histories.shape)
    random_depths[histories == days] = 0.0
    testable = histories[:, 1] < days  # Like the observed history, they have two violations.
    simulated = _portmanteau(histories, random_depths, days, level)[testable]
    return TestResult(statistic, monte_carlo_p(simulated, statistic))


def _portmanteau(histories: Integers, depths: Floats, days: int, level: float) -> Floats:
    """Return T·Σρ² for each history. `depths` has the shape of `histories`, and is 0 on the padding.

    Σ(H_t − p/2)(H_{t−j} − p/2) is multiplied out, so that only violation days are visited.
    """
    draws, width = histories.shape
    mean = (1 - level) / 2
    lags = np.arange(1, _LAGS + 1)
    day, depth = histories.ravel(), depths.ravel()
    totals = depths.sum(axis=1)

    earlier, later = close_pairs(histories, days, _LAGS)
    pair_cell = later // width * _LAGS + day[later] - day[earlier] - 1  # by history and days apart
    products = np.bincount(pair_cell, depth[earlier] * depth[later], minlength=draws * _LAGS)
    products = products.reshape(draws, _LAGS)

    # At lag j, a violation within j days of an end has no partner on that side.
    near = near_ends(histories, days, _LAGS)
    margin = np.minimum(day[near], days - 1 - day[near])
    unpaired = np.zeros((draws, _LAGS))
    np.add.at(unpaired, near // width, np.where(margin[:, None] < lags, depth[near, None], 0.0))

    covariances = (products - mean * (2 * totals[:, None] - unpaired)) / (days - lags) + mean**2
    variances = (np.vecdot(depths, depths) - 2 * mean * totals) / days + mean**2
    return np.asarray(days * np.square(covariances / variances[:, None]).sum(axis=1))
