from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from riskometer.forecasting.innovations import GRID, Composite, Normal
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.simulation import draw, simulate
from riskometer.volatility.filtered import unconditional
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import GARCH, GJR, PHI, THRESHOLD
from tests.volatility import plain

TAIL_PROBS = np.array([0.5, 0.05, 0.01])
PATHS = make_settings().paths


def fitted(spec, x, starts):
    fit = fit_windows(spec, x, np.array(starts), 1000)
    return fit, Composite(np.sort(fit.residuals), pareto=True).on_grid()


def plain_sums(fit, day, innovations, centre=0.0, ceiling=np.inf):
    phi, omega, alpha, beta, alpha_gain, _ = fit.theta[:, day]
    power = 1 if fit.on_sigma else 2
    mean, sigma, total = fit.mean[day], fit.sigma[day], 0.0
    for step, z in enumerate(innovations):
        sigma = sigma if step < 10 else np.minimum(sigma, ceiling)
        shock = sigma * z
        loss = mean + shock
        if step >= 10:
            loss = loss - (fit.drift[day] + sigma * centre)
        total, mean = total + loss, fit.drift[day] + phi * loss
        weight = np.where(shock > 0, alpha, alpha_gain)
        sigma = (omega + weight * np.abs(shock) ** power + beta * sigma**power) ** (1 / power)
    return total


def plain_figures(sums, weights, tail_prob):
    order = np.argsort(-sums)
    var = sums[order][np.searchsorted(np.cumsum(weights[order]), tail_prob, side="right")]
    return var, var + np.maximum(sums - var[:, None], 0) @ weights / tail_prob


@pytest.mark.parametrize(("paths", "horizon"), [(333, 2), (4001, 10), (1000, 25)])
@pytest.mark.parametrize("spec", [GARCH, GJR, THRESHOLD, None], ids=str)
def test_the_kernel_matches_a_plain_loop_and_a_full_sort_on_the_same_draws(spec, paths, horizon):
    if spec:
        fit, tables = fitted(spec, plain.sp500(), [100, 6100])
    else:  # few distinct values, so that sums tie
        fit = unconditional(plain.sp500().round(), np.array([100, 6100]), 250)
        tables = Composite(np.sort(fit.residuals), pareto=False).on_grid()
    figures = simulate(fit, tables, [horizon], TAIL_PROBS, paths, 7, ceiling=1.0)
    ((indices, weights),) = draw(7, paths, (horizon,))
    for day in range(2):
        density = GRID * (1 - GRID)
        centre = np.average(tables[day], weights=density * (density > 1e-4))
        sums = plain_sums(fit, day, tables[day][indices[:horizon, :paths]], centre, 1.0)
        ours = figures.var[day, 0], figures.es[day, 0]
        np.testing.assert_allclose(
            ours, plain_figures(sums, weights[:paths], TAIL_PROBS), rtol=1e-10, atol=1e-12
        )


@pytest.mark.parametrize("horizon", [2, 10, 45, 250])
def test_an_autoregression_with_normal_shocks_has_a_known_answer(horizon):
    fit = unconditional(plain.simulated(500), np.array([0]), 500)
    fit = replace(fit, drift=np.zeros(1), mean=np.array([0.4]))
    fit.theta[PHI] = phi = 0.3
    carried = (1 - phi ** np.arange(1, horizon + 1)) / (1 - phi)
    mean, deviation = 0.4 * carried[-1], fit.sigma[0] * np.linalg.norm(carried)
    tail_prob = np.array([0.05, 0.01, 0.0001])
    z = stats.norm.isf(tail_prob)
    var, es, var_error, es_error = (
        figure[0, 0] for figure in simulate(fit, Normal(1).on_grid(), [horizon], tail_prob, 40_000, 0)
    )
    assert (np.abs(var - mean - deviation * z) < 3.5 * var_error).all()
    assert (np.abs(es - mean - deviation * stats.norm.pdf(z) / tail_prob) < 3.5 * es_error).all()
    assert (var_error < 0.007 * var).all()


def test_weighting_agrees_with_ordinary_sampling_on_the_day_after_the_crash_of_1987():
    x = plain.sp500()
    fit, tables = fitted(GARCH, x, [np.argmax(x) - 999])
    paths, tail_prob = 600_000, TAIL_PROBS[1:]
    log_odds = np.random.default_rng(0).logistic(size=(10, paths))
    steps = np.linspace(*special.logit(GRID[[0, -1]]), len(GRID))
    sums = plain_sums(fit, 0, np.interp(log_odds, steps, tables[0]))
    var, es = plain_figures(sums, np.full(paths, 1 / paths), tail_prob)
    figures = simulate(fit, tables, [10], tail_prob, 200_000, 0)
    np.testing.assert_allclose(figures.var[0, 0], var, rtol=0.012)
    np.testing.assert_allclose(figures.es[0, 0], es, rtol=0.02)


def over_seeds(x, starts, seeds):
    fit, tables = fitted(GARCH, x, starts)
    runs = np.array([simulate(fit, tables, [10], np.array([0.01]), PATHS, seed) for seed in range(seeds)])
    return runs[..., 0, 0].swapaxes(0, 1)


def test_the_reported_errors_are_the_spread_over_seeds():
    var, es, var_error, es_error = over_seeds(plain.sp500(), range(0, 7400, 500), 100)
    assert (var.std(axis=0) < 0.02 * var.mean(axis=0)).all()
    np.testing.assert_allclose(var_error.mean(axis=0), var.std(axis=0), rtol=0.25)
    np.testing.assert_allclose(es_error.mean(axis=0), es.std(axis=0), rtol=0.25)


@pytest.mark.parametrize("name", ["nikkei225", "gold", "brent", "usdjpy"])
def test_the_ten_day_var_varies_by_under_two_percent_on_the_heaviest_tails_of_the_panel(shared, name):
    x = plain.losses(shared, name)
    var = over_seeds(x, np.linspace(500, len(x) - 1000, 20, dtype=int), 40)[0]
    assert (var.std(axis=0) < 0.02 * var.mean(axis=0)).all()


def test_a_figure_does_not_depend_on_the_other_horizons_and_levels():
    fit, tables = fitted(GARCH, plain.sp500(), [0])
    alone = np.array(simulate(fit, tables, [10], TAIL_PROBS[2:], 2000, 0))
    among = np.array(simulate(fit, tables, [3, 10, 250], TAIL_PROBS, 2000, 0))
    np.testing.assert_array_equal(alone[:, :, 0, 0], among[:, :, 1, 2])


def test_paths_that_overflow_count_as_the_worst():
    fit, tables = fitted(GARCH, plain.sp500(), [0])
    usual = simulate(fit, tables, [10], TAIL_PROBS[1:], PATHS, 0)
    tables[:, GRID < 1e-6], tables[:, GRID > 1 - 1e-6] = 1e200, -1e200
    wild = simulate(fit, tables, [10], TAIL_PROBS[1:], PATHS, 0)
    np.testing.assert_allclose(wild.var, usual.var, rtol=0.002)
    assert np.isposinf(wild.es).all()
