from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from riskometer.backtesting import shortfall
from riskometer.backtesting.result import Unavailable
from riskometer.forecasting.slices import SLICE_COLUMNS, SLICE_STARTS, SLICE_WEIGHTS
from tests.backtesting.worlds import frame


def test_mcneil_frey_is_near_the_t_test_for_normal_residuals():
    residuals = np.random.default_rng(3).standard_normal(200)
    residuals += 0.12 - residuals.mean()
    theirs = stats.ttest_1samp(residuals, 0, alternative="greater")
    statistic, p = shortfall.mcneil_frey(residuals)
    assert statistic == pytest.approx(theirs.statistic)
    assert p == pytest.approx(theirs.pvalue, abs=0.015)


@pytest.mark.parametrize("residuals", [[], [1.0, 2, 3, 4], [0.1] * 9, [0.0] * 9])
def test_mcneil_frey_needs_some_spread(residuals):
    with pytest.raises(Unavailable, match="not enough data"):
        shortfall.mcneil_frey(np.array(residuals))


def test_acerbi_szekely_five_percent_point_is_the_published_one():
    days = frame(np.zeros(250), 1.0, 0.975)
    var, es = days["var"].to_numpy(), days["es"].to_numpy()
    loss = np.where(np.arange(250) < 10, es * 1.70 * 250 * 0.025 / 10, 0)
    slices = days[SLICE_COLUMNS].to_numpy()
    results = [shortfall.acerbi_szekely(loss, var, es, slices, 0.975, seed) for seed in range(20)]
    assert results[0].statistic == pytest.approx(-0.70)
    assert np.mean([result.p for result in results]) == pytest.approx(0.05, abs=0.006)


def test_acerbi_szekely_forgives_a_huge_loss_that_the_forecast_allowed_for():
    var, es, loss = np.ones(250), np.full(250, 2.0), np.where(np.arange(250) == 7, 30.0, 0)
    heavy, light = np.tile([1.0] * 7 + [129.0], (250, 1)), shortfall.exponential_slices(var, es)
    once = 1 - (1 - 0.01 / 128) ** 250
    assert shortfall.acerbi_szekely(loss, var, es, heavy, 0.99).p == pytest.approx(once, abs=0.01)
    assert shortfall.acerbi_szekely(loss, var, es, light, 0.99).p == 0.001


def test_exponential_slices_are_conditional_means():
    law = stats.expon(loc=2, scale=1.5)
    edges = [*law.isf(SLICE_STARTS), np.inf]
    means = [law.expect(lb=low, ub=high, conditional=True) for low, high in pairwise(edges)]
    slices = shortfall.exponential_slices(np.array([2.0]), np.array([3.5]))[0]
    assert slices == pytest.approx(means)
    assert slices @ SLICE_WEIGHTS == pytest.approx(3.5)


def test_du_escanciano_matches_its_definition():
    worse = np.random.default_rng(0).random(120)
    worse[[0, 2, 3, 117, 119]] = 0.01, 0.05, 0.02, 0.07, 0.03
    plain = (0.1 - worse) * (worse <= 0.1) / 0.1
    depths = shortfall.tail_depths(-worse, np.full(120, -0.1), worse, 0.9)
    z = np.sqrt(120) * (plain.mean() - 0.05) / np.sqrt(0.1 * (1 / 3 - 0.1 / 4))
    assert shortfall.du_escanciano(depths, 0.9) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))
    centred = plain - 0.05
    correlations = [np.mean(centred[lag:] * centred[:-lag]) / np.mean(centred**2) for lag in range(1, 6)]
    statistic = shortfall.du_escanciano_conditional(depths, 0.9).statistic
    assert statistic == pytest.approx(120 * np.square(correlations).sum())


def test_a_sure_loss_of_zero_is_not_in_the_tail():
    assert not shortfall.tail_depths(np.zeros(3), np.zeros(3), np.zeros(3), 0.99).any()


@pytest.mark.parametrize("count", [5, 20, 200])
@pytest.mark.parametrize(("shape", "least", "most"), [(0.0, 0.0, 0.03), (0.25, 0.02, 0.07)])
def test_the_es_ratio_keeps_its_size_in_pareto_tails(count, shape, least, most):
    rng = np.random.default_rng(0)
    var, gap = rng.uniform(1, 3, count), rng.uniform(0.2, 1, count)
    excesses = stats.genpareto.rvs(shape, scale=1 - shape, size=(2000, count), random_state=rng)
    results = np.array([shortfall.es_ratio(var + gap * row, var, var + gap) for row in excesses])
    assert results[:, 0].mean() == pytest.approx(1, abs=0.01)
    assert least < np.mean(results[:, 1] <= 0.05) < most
