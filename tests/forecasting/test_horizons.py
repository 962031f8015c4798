import numpy as np
import pytest
from scipy import stats
from skfolio.datasets import load_sp500_dataset

import riskometer
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings


def test_a_rising_share_risks_more_the_longer_it_is_held():
    closes = load_sp500_dataset()["MSFT"][:"2020-06-23"]
    var = riskometer.forecast(closes, levels=0.99, horizons=[10, 60, 250])["var"].to_numpy()
    assert var[0] == pytest.approx(9.97, abs=0.005)
    assert (var[1:] / var[0] > 0.8 * np.sqrt([6, 25])).all()


@pytest.mark.parametrize("method", ["normal", "evt", "hs", "garch-evt"])
def test_independent_normal_days_carry_their_drift_for_ten_days_at_most(method):
    x = np.random.default_rng(0).normal(-0.1, 1, 20_000)
    days = np.array([10, 11, 30, 100, 250])
    settings = make_settings(method, 0.99, days, window=len(x), paths=40_000)
    (forecasts,) = roll(x, settings, np.array([len(x) - 1]))
    z = stats.norm.isf(0.01)
    np.testing.assert_allclose(forecasts.var.ravel(), z * np.sqrt(days) - 1, rtol=0.04)
    np.testing.assert_allclose(forecasts.es.ravel(), 100 * stats.norm.pdf(z) * np.sqrt(days) - 1, rtol=0.04)
