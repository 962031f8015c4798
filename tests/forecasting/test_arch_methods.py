"""egarch-evt, aparch-evt and garch-skewt, against arch and SciPy used directly."""

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import ARX, SkewStudent
from scipy import stats

from riskometer.forecasting import uncertainty
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.innovations import GRID, Student
from riskometer.forecasting.member import parameters
from riskometer.forecasting.methods import METHODS, STANDARD_RIVALS
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.skewed import SkewedStudent
from tests.volatility import plain

IN_ARCH = {
    "egarch-evt": {"vol": "EGARCH", "o": 1},
    "aparch-evt": {"vol": "APARCH", "o": 1},
    "garch-skewt": {"vol": "GARCH", "dist": "skewt"},
}
each_method = pytest.mark.parametrize("name", IN_ARCH)


def in_arch(name, losses):
    returns = -losses
    lags = np.append(0, returns[:-1])[:, None]
    model = arch_model(returns, **IN_ARCH[name])
    return ARX(returns, lags, constant=False, volatility=model.volatility, distribution=model.distribution)


def latest(losses, name, horizons=1, **options):
    (forecasts,) = roll(losses, make_settings(name, 0.99, horizons, **options), np.array([len(losses) - 1]))
    return forecasts


@pytest.fixture(scope="module")
def window():
    return plain.sp500()[2000:3000]


def test_they_are_slow_and_no_standard_rivals():
    assert {name for name, method in METHODS.items() if method.slow} == set(IN_ARCH)
    assert not set(IN_ARCH) & set(STANDARD_RIVALS)


@each_method
def test_parameters_errors_and_the_one_day_var_are_those_of_arch_and_scipy(name, window):
    fit = in_arch(name, window).fit(disp="off", backcast=np.mean(window**2))
    ahead = fit.forecast(x=[[-window[-1]]])
    mean, sigma = -ahead.mean.iloc[-1, 0], np.sqrt(ahead.variance.iloc[-1, 0])
    if name == "garch-skewt":
        quantile = -SkewStudent().ppf(0.01, fit.params[-2:])
    else:
        top = np.sort(-fit.std_resid)[-101:]
        shape, _, scale = stats.genpareto.fit(top[1:] - top[0], floc=0)
        quantile = top[0] + stats.genpareto.isf(0.1, shape, scale=scale)

    ours = latest(window, name)
    assert ours.status.item() == "ok"
    assert ours.sigma.item() == pytest.approx(sigma, rel=2e-3)
    assert ours.var.item() == pytest.approx(mean + sigma * quantile, rel=5e-3)
    found = [values.item() for key, values in ours.parameters.items() if not key.startswith("tail_")]
    np.testing.assert_allclose(found, fit.params, rtol=0.01, atol=1e-3)

    ((member, forecast),) = Batch(window, np.array([999]), make_settings(name)).members(METHODS[name]).items()
    errors = [parameters(member, forecast, window)[key].error for key in ("phi", "beta")]
    if name == "aparch-evt":  # gains count for nothing in this window, and at a bound the theory fails
        assert fit.params["gamma[1]"] > 0.999 and errors == [None, None]
    else:
        np.testing.assert_allclose(errors, [fit.std_err.iloc[0], fit.std_err["beta[1]"]], rtol=0.05)


@each_method
def test_ten_days_agree_with_a_simulation_by_arch_from_the_same_fit(name, window):
    settings = make_settings(name, 0.99, 10, paths=50_000)
    batch = Batch(window, np.array([999]), settings)
    (forecast,) = batch.members(METHODS[name]).values()
    theta = np.ravel(list(forecast.fit.parameters.values()))
    random = np.random.default_rng(0)

    def draw(size):
        return -forecast.innovations.quantile(1 - random.random(np.prod(size))).reshape(size)

    fixed = in_arch(name, window).fix(theta)
    paths = fixed.forecast(
        horizon=10, method="simulation", simulations=100_000, rng=draw, x=np.zeros((1, 1, 10))
    ).simulations.residuals[0]
    loss, total = window[-1], 0.0
    for residuals in paths.T:
        loss = theta[0] * loss - residuals
        total += loss
    var = np.quantile(total, 0.99)
    ours = batch.columns(METHODS[name], False)
    assert ours["var"].item() == pytest.approx(var, rel=0.02)
    assert ours["es"].item() == pytest.approx(total[total > var].mean(), rel=0.03)


@pytest.mark.parametrize(("nu", "skew"), [(3.0, 0.4), (8.0, -0.2), (200.0, 0.0), (5.0, -0.95)])
def test_the_skewed_t_is_that_of_arch_turned_into_losses(nu, skew):
    ours = SkewedStudent(Student(np.array([[nu]])), np.array([[-skew]]))
    tail_prob = np.array([1e-4, 0.01, 0.3, 0.5, 0.9])
    returns = SkewStudent().ppf(tail_prob, [nu, skew])
    np.testing.assert_allclose(ours.quantile(tail_prob)[0], -returns, atol=1e-9)
    means = [SkewStudent().partial_moment(1, value, [nu, skew]) for value in returns] / tail_prob
    np.testing.assert_allclose(ours.shortfall(tail_prob)[0], -means, rtol=1e-6)
    np.testing.assert_allclose(ours.survival(-returns[None])[0], tail_prob, rtol=1e-6)
    np.testing.assert_allclose(ours.on_grid()[0], -SkewStudent().ppf(GRID, [nu, skew]), 1e-6, 1e-9)


@each_method
def test_a_figure_depends_on_its_own_window_alone(name):
    x = plain.simulated(204)
    settings = make_settings(name, 0.99, [1, 5], window=200, paths=500)
    (usual,) = roll(x, settings, for_backtests=True)
    (late,) = roll(x[2:-1], settings, threads=1)
    np.testing.assert_allclose(late.var, usual.var[2:-1], rtol=1e-9)
    x[-1] = usual.var[-2, 0, 0]
    (at_var,) = roll(x, settings, np.array([202]), for_backtests=True)
    assert at_var.worse_probability.item() == pytest.approx(0.01)


@each_method
def test_a_series_that_freezes_and_thaws_is_flagged_and_has_no_nan(name):
    x = np.concatenate([plain.simulated(100), np.zeros(210), plain.simulated(15)])
    ends = np.array([110, 160, 198, 309, 310, 324])
    (forecasts,) = roll(x, make_settings(name, 0.95, window=100, paths=200), ends, for_backtests=True)
    assert "ok" not in forecasts.status
    assert list(forecasts.status[:, 0, 0] == "constant") == list(ends == 309)
    assert np.isfinite(forecasts.var).all() and not np.isnan(forecasts.es).any()
    assert not forecasts.es[ends == 309].any()


@each_method
@pytest.mark.parametrize("days_ago", [0, 20, 400])
def test_after_a_collapse_the_figure_is_flagged_and_stays_high_until_it_fades(name, days_ago):
    x = plain.simulated(1000)
    usual = latest(x, "garch-evt").sigma.item()
    x[-1 - days_ago] = 100
    ours = latest(x, name, [1, 10])
    assert set(ours.status.ravel()) == {"extreme-day"}
    if days_ago == 400:
        assert ours.sigma.item() == pytest.approx(usual, rel=0.3)
    else:  # EGARCH forgets in logarithms, and so sooner than GARCH
        assert 2 * usual < ours.sigma.item() < 3 * latest(x, "garch-evt").sigma.item()


@pytest.mark.parametrize(("failures", "status"), [(1, "second-optimiser"), (2, "not-fitted")])
def test_a_failed_search_is_flagged(monkeypatch, window, failures, status):
    fit, calls = ARX.fit, []

    def give_up_at_first(model, **options):
        calls.append(model)
        return fit(model, **options, options={"maxiter": 1 if len(calls) <= failures else 100})

    sigma = latest(window, "egarch-evt").sigma.item()
    if failures == 2:
        fixed = in_arch("egarch-evt", window).fix([0, 0.02 * np.log(np.mean(window**2)), 0.15, 0, 0.98])
        sigma = np.sqrt(fixed.forecast(x=[[0.0]]).variance.iloc[-1, 0])
    monkeypatch.setattr(ARX, "fit", give_up_at_first)
    flagged = latest(window, "egarch-evt")
    assert flagged.status.item() == status
    assert flagged.sigma.item() == pytest.approx(sigma, rel=1e-3)


@each_method
def test_the_interval_surrounds_the_forecast(name, window, monkeypatch):
    monkeypatch.setattr(uncertainty, "_RESAMPLES", 12)
    interval = uncertainty.intervals(window, METHODS[name], make_settings(name, 0.99, 1), 0.9)
    var = latest(window, name).var.item()
    assert var / 2 < interval.var_low.item() < var < interval.var_high.item() < 2 * var
