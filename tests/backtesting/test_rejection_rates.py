"""A quick pass of the size and power study. With 200 runs, a size of 5% stays under 10% all but certainly."""

import pytest

from tests.backtesting.size_and_power import (
    comparison_rates,
    grade_rates,
    outside,
    rejection_rates,
    with_distribution,
)

ASYMPTOTIC = ["binomial_one_sided", "kupiec", "independence", "conditional_coverage", "dynamic_quantile_chi2"]


@pytest.mark.parametrize("case", [(500, 0.975, 1), (2000, 0.95, 10)])
def test_a_true_model_is_rejected_about_as_often_as_claimed(case):
    rates = rejection_rates(*case, runs=200).drop(ASYMPTOTIC).dropna()
    assert len(rates) >= 5
    assert rates.max() < 0.10
    assert rates.mean() > 0.02


@pytest.mark.parametrize(
    ("fault", "horizon", "tests"),
    [
        ("low", 1, ["binomial", "kupiec", "conditional_coverage", "acerbi_szekely", "du_escanciano"]),
        ("static", 1, ["duration", "dynamic_quantile", "du_escanciano_conditional"]),
        ("thin", 1, ["mcneil_frey"]),
        ("low", 10, ["binomial", "acerbi_szekely"]),
    ],
)
def test_a_wrong_model_is_rejected_far_more_often(fault, horizon, tests):
    assert rejection_rates(5000, 0.975, horizon, fault, runs=15)[tests].min() > 0.6


def test_comparisons_of_overlapping_periods():
    assert comparison_rates(1000, 0.95, 10, 0.15, runs=40).max() <= 0.15
    assert comparison_rates(2500, 0.95, 10, 0.5, runs=10).min() > 0.6


def test_many_tests_do_not_fail_a_true_model():
    assert grade_rates(with_distribution, 1000, runs=30)["passes"] >= 0.75
    assert grade_rates(outside, 2000, runs=100)["passes"] >= 0.9
