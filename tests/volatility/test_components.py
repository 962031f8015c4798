import math

import numpy as np
import pytest
from scipy import optimize, stats

from riskometer.volatility.components import fit_components, posterior, to_parameters

FIRST = np.zeros(1, np.intp)
TRUE = (0.05, 1.0, 0.95, 0.045, 1.2, 0.02, 0.03)


def plain_step(theta, slow, medium, fast, z):
    _, level, rho, alpha, gamma, alpha_slow, alpha_fast = theta
    u = 11 * z**2 / (8 + z**2) - 1
    return (
        level + 0.995 * (slow - level) + alpha_slow * slow * u,
        1 + rho * (medium - 1) + alpha * medium * ((z + gamma) ** 2 - 1 - gamma**2),
        1 + 0.4 * (fast - 1) + alpha_fast * u,
    )


def plain_filter(theta, x):
    """The residuals, and σ for each day and the next."""
    factors, lag, residuals, sigmas = (np.mean(x**2), 1, 1), 0, [], []
    for value in x.tolist():
        sigmas.append(math.sqrt(math.prod(factors)))
        residuals.append((value - theta[0] * lag) / sigmas[-1])
        factors, lag = plain_step(theta, *factors, residuals[-1]), value
    return np.array(residuals), np.array([*sigmas, math.sqrt(math.prod(factors))])


def plain_cost(point, x):
    residuals, sigmas = plain_filter(to_parameters(point).tolist(), x / np.sqrt(np.mean(x**2)))
    likelihood = stats.t.logpdf(residuals, 10, scale=np.sqrt(0.8)) - np.log(sigmas[:-1])
    return point @ point / 2 - likelihood.sum()


@pytest.fixture(scope="module")
def losses():
    factors, series = (1, 1, 1), [0.0]
    for z in np.random.default_rng(3).standard_t(10, 40_000) * np.sqrt(0.8):
        series.append(TRUE[0] * series[-1] + math.sqrt(math.prod(factors)) * z)
        factors = plain_step(TRUE, *factors, z)
    return np.array(series[1:])


def test_the_filter_is_the_plain_recursion(losses):
    fit = fit_components(losses, np.array([7]), 603)
    residuals, sigmas = plain_filter(fit.theta[:, 0], losses[7:610])
    np.testing.assert_allclose(fit.residuals[0], residuals, atol=1e-10)
    assert fit.sigma[0] == pytest.approx(sigmas[-1], rel=1e-10)
    assert fit.mean[0] == pytest.approx(fit.parameters["phi"][0] * losses[609])


def test_cost_and_gradient_are_those_of_scipys_density(losses):
    x, points = losses[:403], np.random.default_rng(0).normal(size=(2, 7))
    cost, gradient, _ = posterior(x, FIRST.repeat(2), np.full(2, np.sqrt(np.mean(x**2))), len(x), points)
    assert cost[0] - cost[1] == pytest.approx(plain_cost(points[0], x) - plain_cost(points[1], x), abs=1e-8)
    steps = 1e-5 * np.eye(7)
    slopes = [(plain_cost(points[0] + step, x) - plain_cost(points[0] - step, x)) / 2e-5 for step in steps]
    np.testing.assert_allclose(gradient[0], slopes, atol=1e-5)


@pytest.mark.parametrize("outlier", [0, 25])
def test_scipy_finds_the_same_peak(losses, outlier):
    x = losses[:500].copy()
    x[300] += outlier
    peak = optimize.minimize(plain_cost, np.zeros(7), args=(x,)).x
    expected = to_parameters(peak) * [1, np.mean(x**2), 1, 1, 1, 1, 1]
    np.testing.assert_allclose(fit_components(x, FIRST, 500).theta[:, 0], expected, rtol=3e-3, atol=2e-4)


def test_a_long_sample_gives_back_the_true_parameters(losses):
    fit = fit_components(losses, FIRST, len(losses))
    assert fit.status[0] == "ok"
    np.testing.assert_allclose(fit.theta[:, 0], TRUE, rtol=0.2)


@pytest.mark.parametrize("unit", [1e-6, 100.0, -1.0])
def test_the_unit_scales_sigma_and_the_side_mirrors_the_shift(losses, unit):
    fit, other = (fit_components(x, np.arange(0, 900, 100), 500) for x in (losses, unit * losses))
    np.testing.assert_allclose(other.sigma, abs(unit) * fit.sigma, rtol=1e-8)
    np.testing.assert_allclose(other.parameters["gamma"], np.sign(unit) * fit.parameters["gamma"], atol=1e-8)


def test_every_point_keeps_the_factors_positive():
    _, level, rho, alpha, gamma, slow, fast = to_parameters(
        np.random.default_rng(0).uniform(-12, 12, (999, 7))
    )
    assert (level > 0).all() and (rho < 1).all() and (alpha * (1 + gamma**2) < rho).all()
    assert (slow < 0.995).all() and (fast < 0.6).all()


def test_windows_with_little_or_no_movement_are_flagged(losses):
    x = np.append(np.zeros(500), losses[:500])
    fit = fit_components(x, np.array([0, 1, 500]), 500)
    assert list(fit.status) == ["constant", "not-fitted", "ok"]
    assert fit.sigma[0] == 0 and (fit.sigma[1:] > 0).all() and np.isfinite(fit.residuals).all()
