import numpy as np
import pytest
from scipy import stats

import riskometer
from riskometer.errors import InputError
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.status import worst_of
from tests.forecasting import FAST_METHODS
from tests.volatility import plain


def last_day(x, method="garch-evt", **options):
    return roll(x, make_settings(method, **options), np.array([len(x) - 1]), for_backtests=True)[0]


def test_constant_prices_are_refused():
    with pytest.raises(InputError, match="constant: 0 of its 1,199"):
        riskometer.forecast(np.full(1200, 7.5))


@pytest.mark.parametrize("method", [name for name in FAST_METHODS if name != "pooled"])
def test_a_series_that_freezes_and_thaws_keeps_every_day_flagged(method):
    x = np.concatenate([plain.simulated(100), np.zeros(210), plain.simulated(15)])
    (forecasts,) = roll(x, make_settings(method, 0.95, window=100, paths=200), for_backtests=True)
    status = dict(zip(forecasts.ends, forecasts.status[:, 0, 0], strict=True))
    assert list(status) == list(range(99, 325))
    assert "ok" not in [status[end] for end in range(109, 325)]
    assert [status[end] == "constant" for end in (198, 309, 310)] == [False, True, False]
    assert np.isfinite(forecasts.var).all()
    assert not np.isnan([forecasts.es, forecasts.var_error, forecasts.es_error]).any()
    assert np.abs(forecasts.es[309 - 99]).max() == 0


@pytest.mark.parametrize(
    ("still", "status"),
    [(np.s_[-9:], "ok"), (np.s_[-10:], "stale-prices"), (np.s_[4::4], "ok"), (np.s_[::4], "stale-prices")],
)
def test_stale_prices_are_flagged_from_ten_days_running_or_a_quarter_of_the_window(still, status):
    x = plain.simulated(1000)
    x[still] = 0
    assert set(last_day(x).status.ravel()) == {status}


def test_a_tail_without_a_mean_has_a_finite_var_and_an_infinite_es():
    x = stats.genpareto.rvs(1.5, size=1000, random_state=0)
    forecasts = last_day(x, "evt")
    assert forecasts.parameters["tail_shape"][0] > 1
    assert forecasts.var[0, 0, -1] == pytest.approx(stats.genpareto.isf(0.01, 1.5), rel=0.5)
    assert np.isfinite(forecasts.var).all()
    assert np.isposinf(forecasts.es).all()
    assert np.isposinf(forecasts.slices[..., -1]).all()
    assert set(forecasts.status.ravel()) == {"infinite-es"}


def test_ties_that_leave_too_few_excesses_fall_back_on_the_sample():
    x = np.random.default_rng(0).choice([-1.0, 1.0], 1000)
    x[:5] = 2.0
    forecasts = last_day(x, "evt", levels=0.99, horizons=1)
    assert forecasts.status.item() == "few-excesses"
    assert (forecasts.var.item(), forecasts.es.item()) == pytest.approx((1.0, 1.5))


def test_a_level_rarer_than_the_window_is_flagged_alone():
    x = plain.simulated(250)
    forecasts = last_day(x, "hs", levels=[0.996, 0.999], horizons=1)
    assert list(forecasts.status.ravel()) == ["ok", "beyond-sample"]
    assert forecasts.var.item(1) == pytest.approx(x.max())


def test_a_negative_var_is_flagged_where_a_loss_is_expected():
    x = np.random.default_rng(0).normal(-2, 1, 1000)
    forecasts = last_day(x, "normal", levels=[0.6, 0.95, 0.999], horizons=1)
    assert list(forecasts.var.ravel() < 0) == [True, True, False]
    assert list(forecasts.status.ravel()) == ["ok", "negative-var", "ok"]


def test_the_gravest_word_wins():
    first, second = np.array(["ok", "integrated", "carried"]), np.array(["ok", "stale-prices", "integrated"])
    assert list(worst_of(first, second, "ok")) == ["ok", "stale-prices", "carried"]
