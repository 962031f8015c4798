import numpy as np
import pytest
from arch.univariate import backtest as arch
from scipy import stats

from riskometer.backtesting import coverage
from riskometer.backtesting.result import Unavailable
from riskometer.backtesting.simulation import random_histories
from riskometer.backtesting.timing import (
    duration,
    dynamic_quantile,
    dynamic_quantile_statistics,
    simulated_dynamic_quantile,
)
from riskometer.backtesting.traffic_light import traffic_light
from tests.backtesting.worlds import on_days

WORKED = on_days(250, 10, 11, 50, 120, 121, 122, 200)


def test_worked_case():
    assert coverage.kupiec(WORKED, 0.99).statistic == pytest.approx(5.496990, abs=1e-6)
    assert coverage.independence(WORKED).statistic == pytest.approx(13.487564, abs=1e-6)
    assert duration(WORKED).shape == pytest.approx(0.59708, abs=1e-5)
    assert duration(WORKED).statistic == pytest.approx(2.693076, abs=1e-6)
    assert dynamic_quantile(WORKED, 0.99).statistic == pytest.approx(129.902754, abs=1e-6)
    assert coverage.kupiec(np.arange(4523) < 253, 0.95).statistic == pytest.approx(3.236772, abs=1e-6)


def test_limits_with_no_violations_and_with_nothing_else():
    none, every = np.zeros(250, bool), np.ones(250, bool)
    assert coverage.kupiec(none, 0.99).statistic == pytest.approx(5.025168, abs=1e-6)
    assert coverage.kupiec(every, 0.99).statistic == pytest.approx(-500 * np.log(0.01))
    assert coverage.independence(none) == coverage.independence(every) == (0, 1)
    assert dynamic_quantile(none, 0.99).statistic == pytest.approx(246 * 0.01 / 0.99)
    for violations in (none, every):
        with pytest.raises(Unavailable, match="not enough data"):
            duration(violations)


@pytest.mark.parametrize(("rate", "level"), [(0.004, 0.99), (0.03, 0.99), (0.04, 0.975), (0.2, 0.95)])
def test_agrees_with_arch(rate, level):
    violations = np.random.default_rng(1).random(900) < rate
    returns, var = np.where(violations, -2.0, 0.0), np.ones(900)
    for ours, theirs in [
        (coverage.kupiec(violations, level), arch.kupiec_pof(returns, var, 1 - level)),
        (coverage.independence(violations), arch.christoffersen_independence(returns, var)),
        (
            coverage.conditional_coverage(violations, level),
            arch.christoffersen_conditional_coverage(returns, var, 1 - level),
        ),
    ]:
        assert ours == pytest.approx((theirs.stat, theirs.pval), abs=1e-9)


@pytest.mark.parametrize("level", [0.95, 0.975, 0.99, 0.9999])
def test_traffic_light_agrees_with_arch(level):
    for count in range(32):
        violations = np.append(np.ones(40, bool), np.arange(250) < count)
        theirs = arch.traffic_light(np.where(violations, -2.0, 0.0), np.ones(290), 1 - level)
        assert traffic_light(violations, level) == (theirs.zone.replace("yellow", "amber"), count)


def test_basel_zones_and_a_short_history():
    zones = [traffic_light(np.arange(250) < count, 0.99)[0] for count in (4, 5, 9, 10)]
    assert zones == ["green", "amber", "amber", "red"]
    assert traffic_light(np.arange(249) < 3, 0.99) == (None, 3)
    assert traffic_light([], 0.99) == (None, 0)


@pytest.mark.parametrize(("count", "side"), [(0, "less"), (73, "less"), (75, "greater"), (104, "greater")])
def test_binomial_takes_the_side_of_the_deviation(count, side):
    tail = stats.binomtest(count, 7414, 0.01, alternative=side).pvalue
    assert coverage.binomial(count, 7414, 0.99) == pytest.approx((tail, min(1, 2 * tail)), rel=1e-8)


@pytest.mark.parametrize(("days", "level"), [(100, 0.95), (250, 0.99), (7414, 0.99)])
def test_two_sided_binomial_never_exceeds_its_size(days, level):
    rejected = [count for count in range(days + 1) if coverage.binomial(count, days, level)[1] <= 0.05]
    assert 0.01 < stats.binom.pmf(rejected, days, 1 - level).sum() <= 0.05


@pytest.mark.parametrize(
    ("numbers", "censored"), [((1, 4, 30, 33, 90, 100), []), ((5, 8, 34, 37, 94), [5, 6])]
)
def test_duration_shape_is_scipys_censored_fit(numbers, censored):
    gaps = stats.CensoredData(uncensored=np.diff(numbers), right=censored)
    assert duration(on_days(100, *numbers)).shape == pytest.approx(
        stats.weibull_min.fit(gaps, floc=0)[0], abs=1e-3
    )


def test_independence_catches_violations_that_come_two_days_running():
    first, again = np.random.default_rng(0).random((2, 200, 2500)) < np.array([0.025, 0.2])[:, None, None]
    chained = first | (np.roll(first, 1, axis=1) & again)
    assert np.mean([coverage.independence(history).p <= 0.05 for history in first]) < 0.1
    assert np.mean([coverage.independence(history).p <= 0.05 for history in chained]) > 0.9


def test_even_spacing_is_not_clustering():
    shape, _, p = duration(np.arange(1000) % 50 == 0)
    assert (shape, p) == (10, 1)


def test_dynamic_quantile_is_the_textbook_formula_in_any_unit():
    var = np.random.default_rng(0).uniform(1, 3, 250)
    hits = WORKED - 0.01
    design = np.array([[1, var[day], *hits[day - 4 : day]] for day in range(4, 250)])
    statistic = hits[4:] @ design @ np.linalg.inv(design.T @ design) @ design.T @ hits[4:] / 0.0099
    for unit in (1e-8, 1, 1e9):
        assert dynamic_quantile(WORKED, 0.99, unit * var) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, 6)), rel=1e-8, abs=0
        )
    assert dynamic_quantile(WORKED, 0.99, np.full(250, 0.1)) == dynamic_quantile(WORKED, 0.99)
    assert simulated_dynamic_quantile(WORKED, 0.99, var).statistic == pytest.approx(statistic)


@pytest.mark.parametrize("level", [0.7, 0.97])
@pytest.mark.parametrize("var", [np.zeros(40), np.random.default_rng(0).uniform(1, 3, 40)])
def test_statistics_of_simulated_histories_match_the_regression(level, var):
    histories = random_histories(40, level, 0)[:200]
    plain = [dynamic_quantile(np.isin(np.arange(40), history), level, var).statistic for history in histories]
    assert dynamic_quantile_statistics(histories, level, var) == pytest.approx(plain, rel=1e-6)


def test_simulated_histories_are_binomial_on_every_day():
    histories = random_histories(50, 0.8, 0)
    assert np.bincount(histories.ravel())[:50] / len(histories) == pytest.approx(0.2, abs=0.045)
    assert (histories < 50).sum(axis=1).var() == pytest.approx(50 * 0.2 * 0.8, rel=0.15)


def test_the_overlap_factor_is_the_simulated_excess_variance_of_the_count():
    shocks = np.random.default_rng(0).standard_normal((1000, 5010)).cumsum(axis=1)
    hits = shocks[:, 10:] - shocks[:, :-10] > np.sqrt(10) * stats.norm.ppf(0.95)
    excess = hits.sum(axis=1).var() / (hits.shape[1] * 0.05 * 0.95)
    assert np.mean([coverage.overlap_factor(row, 10) for row in hits[:200]]) == pytest.approx(excess, rel=0.1)


@pytest.mark.parametrize("days", [3, 10, 500])
@pytest.mark.parametrize("every", [False, True])
def test_without_both_outcomes_ten_periods_count_as_one(days, every):
    overlap = coverage.overlap_factor(np.full(days, every), 10)
    chance = (0.01 if every else 0.99) ** (days / 10)
    assert coverage.binomial(days * every, days, 0.99, overlap)[0] == pytest.approx(chance)
