import numpy as np
import pytest
from arch.bootstrap import MCS
from arch.covariance.kernel import Bartlett
from scipy import stats

from riskometer.backtesting.result import Unavailable
from riskometer.backtesting.scores import confidence_set, diebold_mariano, fz0, pinball


def test_scores_by_hand():
    loss, var, es = np.array([1.0, 5.0]), np.full(2, 2.0), np.full(2, 4.0)
    assert pinball(loss, var, 0.99) == pytest.approx([0.01, 2.97])
    assert fz0(loss, var, es, 0.99) == pytest.approx(np.array([-0.5, 74.5]) + np.log(4))


def test_the_true_var_and_es_score_best():
    loss = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    var = np.full(len(loss), stats.norm.ppf(0.975))
    es = stats.norm.pdf(var) / 0.025
    for factor in (0.97, 1.03):
        assert pinball(loss, var, 0.975).mean() < pinball(loss, factor * var, 0.975).mean()
        assert fz0(loss, var, es, 0.975).mean() < fz0(loss, factor * var, es, 0.975).mean()
        assert fz0(loss, var, es, 0.975).mean() < fz0(loss, var, factor * es, 0.975).mean()


@pytest.mark.parametrize(("horizon", "lags"), [(1, 20), (10, 38)])
def test_diebold_mariano_uses_newey_west_errors(horizon, lags):
    scores, rival = np.random.default_rng(0).standard_normal((2, 400))
    variance = Bartlett(scores - rival, bandwidth=lags).cov.long_run.item()
    z = (scores - rival).mean() / np.sqrt(variance / 400)
    assert diebold_mariano(scores, rival, horizon) == pytest.approx((z, 2 * stats.norm.sf(abs(z))))


@pytest.mark.parametrize(
    ("days", "methods", "horizon", "block"), [(400, 2, 1, 20), (999, 6, 10, 49), (61, 3, 2, 9)]
)
def test_confidence_set_agrees_with_arch(days, methods, horizon, block):
    scores = np.random.default_rng(days).standard_normal((methods, days)) + 0.03 * np.arange(methods)[:, None]
    theirs = MCS(scores.T, 0.05, reps=1000, block_size=block, bootstrap="circular", seed=7)
    theirs.compute()
    assert confidence_set(list(scores), horizon, seed=7) == theirs.pvalues["Pvalue"].sort_index().tolist()


def test_confidence_set_drops_the_worse_method_and_treats_twins_alike():
    good, noise = np.random.default_rng(0).standard_normal((2, 500))
    assert confidence_set([good, good.copy(), good + noise + 1, good * (1 + 1e-15)], 1) == [1, 1, 0, 1]
    assert confidence_set([good, good.copy()], 1) == [1, 1]
    with pytest.raises(Unavailable, match="same amount every day"):
        confidence_set([good, good + 1], 1)
