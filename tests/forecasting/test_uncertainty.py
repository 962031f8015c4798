from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.uncertainty import intervals
from tests.forecasting import FAST_METHODS

STUDENT = stats.t(6, scale=np.sqrt(4 / 6))


def garch(histories, days):
    """Losses with a row for each history, and each history's next σ."""
    losses, variance = STUDENT.rvs((days, histories), random_state=0), np.ones(histories)
    for day in losses:
        day *= np.sqrt(variance)
        variance = 0.02 + 0.08 * day**2 + 0.9 * variance
    return losses.T, np.sqrt(variance)


def bounds(losses, name="garch-evt", confidence=0.9, **options):
    return intervals(losses, METHODS[name], make_settings(name, horizons=1, **options), confidence)


@pytest.fixture(scope="module")
def losses():
    return garch(1, 4000)[0][0]


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    histories, sigma = garch(120, 700)
    settings = make_settings(levels=0.975, horizons=1, window=500)
    interval = np.array(
        [
            intervals(losses, settings.methods[0], replace(settings, seed=seed), 0.8)
            for seed, losses in enumerate(histories)
        ]
    )[..., 0]
    var = STUDENT.ppf(0.975)
    truth = np.outer(sigma, [var, STUDENT.expect(lb=var, conditional=True)])
    covered = ((interval[:, ::2] <= truth) & (truth <= interval[:, 1::2])).mean(axis=0)
    assert covered == pytest.approx([0.8, 0.8], abs=3 * np.sqrt(0.8 * 0.2 / len(histories)))


def test_the_normal_methods_interval_has_its_textbook_width():
    losses = np.random.default_rng(0).normal(size=1000)
    interval = bounds(losses, "normal", levels=0.99)
    error = np.sqrt((1 + stats.norm.ppf(0.99) ** 2 / 2) / len(losses))
    assert interval.var_high - interval.var_low == pytest.approx(2 * stats.norm.ppf(0.95) * error, rel=0.15)


@pytest.mark.parametrize("name", [name for name in FAST_METHODS if name != "pooled"])
def test_every_methods_interval_surrounds_its_forecast(losses, name):
    levels = [0.8, 0.95, 0.99]
    (forecast,) = roll(losses[:1200], make_settings(name, levels, 1), np.array([1199]))
    interval = bounds(losses[:1200], name, levels=levels)
    for figure, low, high in ((forecast.var[0, 0], *interval[:2]), (forecast.es[0, 0], *interval[2:])):
        if name == "ewma":  # it estimates nothing
            np.testing.assert_allclose([low, high], [figure, figure])
        else:
            assert ((figure / 2 < low) & (low < figure) & (figure < high) & (high < 2 * figure)).all()


def test_a_filter_adds_its_own_error(losses):
    # The normal's quantiles are known, so all of this width comes from the filter.
    interval = bounds(losses, "garch-normal")
    assert (interval.var_high / interval.var_low > 1.08).all()


def test_it_narrows_with_less_confidence_and_with_more_days(losses):
    usual, modest, long = bounds(losses), bounds(losses, confidence=0.5), bounds(losses, window=4000)
    assert (usual.es_low < modest.es_low).all() and (modest.es_high < usual.es_high).all()
    assert (long.es_high / long.es_low < usual.es_high / usual.es_low).all()


@pytest.mark.parametrize("name", ["garch-evt", "tgarch-evt", "blend"])
def test_it_is_seeded_scales_with_the_unit_and_ignores_older_losses(losses, name):
    interval = bounds(losses, name, window=250)
    np.testing.assert_allclose(
        np.array(bounds(losses[-500:] / 100, name, window=250)) * 100, interval, rtol=1e-5
    )
    assert not np.allclose(bounds(losses, name, window=250, seed=1), interval)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "pooled"])
def test_a_constant_window_gives_zeros(name):
    assert not np.any(bounds(np.zeros(1000), name))


@pytest.mark.parametrize("name", ["garch-evt", "evt", "blend"])
def test_awkward_windows_give_ordered_bounds_and_no_nan(name):
    random = np.random.default_rng(0)
    one_move = np.append(np.zeros(499), 1.0)
    for window in (random.standard_cauchy(500), np.round(random.normal(size=500) / 2), one_move):
        interval = bounds(window, name, window=500)
        assert (interval.var_low <= interval.var_high).all() and (interval.es_low <= interval.es_high).all()
        assert np.isfinite([interval.var_low, interval.var_high]).all()


def test_a_tail_that_may_have_no_mean_leaves_es_unbounded():
    assert np.isinf(bounds(np.random.default_rng(0).standard_cauchy(1000), "evt").es_high).all()
