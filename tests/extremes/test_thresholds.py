"""Choosing a threshold, testing the fit above it, and comparing it with others."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from riskometer.errors import InputError
from riskometer.extremes import GpdFit, fit_gpd, scan_thresholds
from riskometer.extremes.goodness import anderson_darling
from riskometer.extremes.stability import ThresholdScan


def pareto(shape, size, seed=0):
    return stats.genpareto.rvs(shape, size=size, random_state=np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("rule", "threshold"),
    [
        (900, 900),
        ("900.5", 900.5),
        ("quantile:0.9", 900),
        ("count:50", 950),
        ("sd:2", 2 * np.sqrt(1000 * 1001 / 12)),
    ],
)
def test_the_ways_to_give_a_threshold(rule, threshold):
    assert fit_gpd(np.arange(1, 1001), rule).threshold == approx(threshold)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("95%", "not understood"),
        ("top:5", "not understood"),
        ("sd:inf", "not understood"),
        ("quantile:95", "between 0 and 1"),
        ("count:2.5", "whole number"),
        ("count:100", "more than the 100 losses"),
    ],
)
def test_a_bad_rule_is_named(rule, message):
    with pytest.raises(InputError, match=message):
        fit_gpd(np.arange(100), rule)


def test_the_automatic_threshold_keeps_a_tenth_that_fits():
    assert np.median([fit_gpd(pareto(0.2, 600, seed)).exceedances for seed in range(7)]) == 60
    assert fit_gpd(pareto(0.2, 40)).exceedances == 20


def test_the_automatic_threshold_rises_past_a_body_of_another_kind():
    losses = np.append(np.random.default_rng(0).uniform(0, 1, 1920), 1 + pareto(0.2, 80))
    fit = fit_gpd(losses)
    assert 30 <= fit.exceedances <= 90
    assert fit.goodness_of_fit().p_value > 0.05 > fit_gpd(losses, "count:200").goodness_of_fit().p_value


def test_rounding_does_not_bias_the_automatic_fit():
    losses = np.round(pareto(0.2, 3000) * 2) / 2
    automatic = fit_gpd(losses)
    exact, on_a_tie = fit_gpd(pareto(0.2, 3000), automatic.threshold), fit_gpd(losses, "count:300")
    assert automatic.threshold % 0.5 == 0.25
    assert abs(automatic.shape - exact.shape) < 0.02 < abs(on_a_tie.shape - exact.shape)


def test_the_statistic_is_scipys():
    fit = fit_gpd(pareto(0.2, 80), 0)
    known = {"c": fit.shape, "loc": 0, "scale": fit.scale}
    expected = stats.goodness_of_fit(stats.genpareto, fit.excesses, known_params=known, n_mc_samples=1, rng=0)
    assert fit.goodness_of_fit().statistic == approx(expected.statistic)


@pytest.mark.parametrize(("step", "samples"), [(0, 80), (0.25, 40)], ids=["exact", "rounded"])
def test_p_values_are_uniform_under_the_model(step, samples):
    draws = pareto(0.2, (samples, 60))
    draws = (np.floor(draws / step) + 0.5) * step if step else draws
    assert stats.kstest([anderson_darling(draw).p_value for draw in draws], "uniform").pvalue > 0.01


def test_another_distribution_is_rejected_even_when_rounded():
    excesses = np.random.default_rng(0).gamma(3, size=300)
    assert anderson_darling(excesses).p_value < 0.01
    assert anderson_darling(np.floor(excesses * 2) / 2 + 0.25).p_value < 0.01


def test_the_scan_of_an_exact_tail_reads_its_quantile():
    scan = scan_thresholds(pareto(0.2, 20_000))
    assert (scan.fits[0].exceedances, scan.fits[-1].exceedances, len(scan.fits)) == (3000, 30, 40)
    assert scan.readings(0.999).stable == approx(stats.genpareto.ppf(0.999, 0.2), rel=0.1)
    with pytest.raises(InputError, match="beyond 0 of the thresholds"):
        scan.readings(0.8)


def test_the_readings_find_the_plateau_and_the_peak():
    """With ξ = 0 and a share of 1/e, VaR is the threshold plus the scale."""
    var = [20, 24, 30, 25, 22.1, 22.0, 22.3, 18, 15]
    fits = [GpdFit(u, v - u, 0.0, 10, "mle", np.ones(10), np.zeros(100)) for u, v in enumerate(var)]
    assert ThresholdScan(tuple(fits)).readings(1 - 0.1 / np.e) == approx((22.1, 4, 6, 30, 2))


def test_a_short_series_cannot_be_scanned():
    with pytest.raises(InputError, match=r"takes 6 different thresholds.* 32 losses allow 2"):
        scan_thresholds(pareto(0.2, 32))
