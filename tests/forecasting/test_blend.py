from dataclasses import replace

import numpy as np
import pytest
from arch.data import nasdaq, sp500
from scipy import stats

from riskometer.backtesting.scores import fz0
from riskometer.errors import InputError
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.innovations import Composite, Shrunk
from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.market.losses import to_losses
from riskometer.volatility.components import advance
from tests.forecasting import FAST_METHODS

BLEND = METHODS["blend"]
SETTINGS = make_settings("blend")


def losses_of(dataset):
    return to_losses(dataset.load()["Adj Close"]).to_numpy()


@pytest.fixture(scope="module")
def losses():
    return losses_of(sp500)[:2500]


def latest(losses, settings=SETTINGS):
    return roll(losses, settings, np.array([len(losses) - 1]))[0]


def only(member, settings=SETTINGS):
    return replace(settings, methods=(replace(BLEND, members=(member,)),))


@pytest.mark.parametrize(("days", "members"), [(500, 1), (999, 1), (1000, 2), (1999, 2), (2000, 3)])
def test_it_is_the_mean_of_the_members_that_have_the_history(losses, days, members):
    shortest_first = sorted(BLEND.members, key=lambda member: member.window_ratio)
    parts = [latest(losses[:days], only(member)) for member in shortest_first[:members]]
    whole = latest(losses[:days])
    np.testing.assert_allclose(whole.var, np.mean([part.var for part in parts], axis=0), rtol=1e-12)
    np.testing.assert_allclose(whole.es, np.mean([part.es for part in parts], axis=0), rtol=1e-12)
    assert (whole.es > whole.var).all() and (whole.var[:, 1] > whole.var[:, 0]).all()


def test_too_short_a_history_is_refused(losses):
    with pytest.raises(InputError, match="blend needs 500"):
        latest(losses[:499])


def test_a_day_depends_on_its_last_2000_losses_alone(losses):
    among_others = roll(losses, SETTINGS, np.arange(2195, 2215))[0]
    alone = latest(losses[201:2201])
    np.testing.assert_allclose(among_others.var[5], alone.var[0], rtol=1e-9)
    np.testing.assert_allclose(among_others.es[5], alone.es[0], rtol=1e-9)


def test_figures_scale_with_the_unit(losses):
    np.testing.assert_allclose(100 * latest(losses / 100).es, latest(losses).es, rtol=1e-7)


def test_ten_day_figures_match_a_plain_simulation(losses):
    member, paths = BLEND.members[0], 400_000
    settings = only(member, make_settings("blend", paths=100_000))
    (forecast,) = Batch(losses, np.array([len(losses) - 1]), settings).members(settings.methods[0]).values()
    fit, innovations, random = forecast.fit, forecast.innovations, np.random.default_rng(0)
    factors, mean, total = fit.factors, fit.mean, 0
    for _ in range(10):
        uniforms = random.random(paths)
        z = np.where(
            uniforms < 0.5, innovations.quantile(uniforms), -innovations.mirrored.quantile(1 - uniforms)
        )[0]
        loss = mean + np.sqrt(np.prod(factors, axis=0)) * z
        factors, mean, total = advance(fit.theta, factors, z), fit.parameters["phi"] * loss, total + loss
    var = np.quantile(total, settings.levels)
    beyond_var = np.maximum(total[:, None] - var, 0) / settings.tail_prob
    simulated = latest(losses, settings)
    np.testing.assert_allclose(simulated.var[0, 1], var, rtol=0.015)
    error = np.hypot(beyond_var.std(axis=0) / np.sqrt(paths), simulated.es_error[0, 1])
    assert (abs(simulated.es[0, 1] - var - beyond_var.mean(axis=0)) < 3 * error).all()


def test_the_seed_moves_the_ten_day_var_by_under_two_percent(losses):
    var = [latest(losses, replace(SETTINGS, seed=seed)).var[0, 1, -1] for seed in range(12)]
    assert 0 < np.std(var, ddof=1) / np.mean(var) < 0.02


@pytest.mark.parametrize("dataset", [sp500, nasdaq])
def test_it_scores_better_than_garch_evt(dataset):
    losses = losses_of(dataset)
    ends = np.arange(1999, len(losses) - 1)
    classic, blend = (
        fz0(losses[ends + 1], forecasts.var.ravel(), forecasts.es.ravel(), 0.975).mean()
        for forecasts in roll(losses, make_settings(["garch-evt", "blend"], 0.975, 1), ends)
    )
    assert blend < classic - 0.03


def test_a_shrunk_tail_halves_the_shape_of_50_excesses_and_keeps_their_quartile():
    residuals = stats.t.ppf((np.arange(500) + 0.5) / 500, 0.8)[None]
    plain, shrunk = Composite(residuals, True), Shrunk(residuals, True)
    assert shrunk.upper.shape == pytest.approx(plain.upper.shape / 2)
    assert shrunk.mirrored.upper.shape == pytest.approx(shrunk.upper.shape)
    tail_prob = np.array([0.025])
    assert shrunk.quantile(tail_prob) == pytest.approx(plain.quantile(tail_prob))
    assert np.isinf(plain.shortfall(tail_prob)) and np.isfinite(shrunk.shortfall(tail_prob))


def test_only_a_history_that_never_moved_is_called_constant(losses):
    frozen, still = latest(np.append(losses, np.zeros(600))), latest(np.zeros(2000))
    assert (frozen.var > 0).all() and (frozen.status == "stale-prices").all()
    assert (still.es == 0).all() and (still.status == "constant").all()


@pytest.mark.parametrize("name", FAST_METHODS)
def test_a_loss_is_a_violation_exactly_when_it_was_that_unlikely(losses, name):
    levels = [0.9, 0.95, 0.99] if METHODS[name].reads_context else [0.6, 0.9, 0.95, 0.99]
    settings = make_settings(name, levels, 1)
    ends = np.arange(2200, len(losses))
    (forecasts,) = roll(losses, settings, ends, for_backtests=True)
    violations = losses[ends[:-1] + 1, None] > forecasts.var[:-1, 0]
    assert violations.any(axis=0).all()
    np.testing.assert_array_equal(violations, forecasts.worse_probability[:-1, None] <= settings.tail_prob)
    assert np.isnan(forecasts.worse_probability[-1])


@pytest.mark.parametrize("name", ["blend", "garch-evt", "garch-t", "garch-normal"])
def test_a_loss_equal_to_var_has_the_levels_probability(losses, name):
    settings = make_settings(name, 0.98, 1)
    extended = np.append(losses, latest(losses, settings).var)
    (forecasts,) = roll(extended, settings, np.array([len(losses) - 1]), for_backtests=True)
    assert forecasts.worse_probability[0] == pytest.approx(0.02, rel=1e-5)
