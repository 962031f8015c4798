import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from riskometer.compiled.lanes import as_registers, lane_rows, splat
from riskometer.volatility.components import fit_components, run_components
from riskometer.volatility.components.likelihood import cost_and_gradient, fisher_information
from riskometer.volatility.components.recursion import TRACE_SIZE, trace_windows
from riskometer.volatility.components.search import to_parameters
from tests.compiled.helpers import compiled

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


def plain_parameters(point):
    raw = np.array([0, 0, 3, -2.8, 0, -3.1, -2.7]) + np.array([0.1, 2, 0.7, 0.5, 1, 0.5, 0.7]) * point
    rho, gamma = special.expit(raw[2]), raw[4]
    alpha = rho / (1 + gamma**2 + np.exp(-raw[3]))
    return np.array([np.tanh(raw[0]), np.exp(raw[1]), rho, alpha, gamma, *special.expit(raw[5:]) / 2])


def plain_likelihood_cost(theta, x):
    residuals, sigmas = plain_filter(theta.tolist(), x / np.sqrt(np.mean(x**2)))
    return -np.sum(stats.t.logpdf(residuals, 10, scale=np.sqrt(0.8)) - np.log(sigmas[:-1]))


def plain_cost(point, x):
    return point @ point / 2 + plain_likelihood_cost(plain_parameters(point), x)


def slopes(function, at):
    """Central differences, with a row for each variable."""
    return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in 1e-6 * np.eye(7)])


def plain_information(theta, x):
    """Fisher's information under Student's t: about log σ², and about the mean."""
    x = x / np.sqrt(np.mean(x**2))
    d_log = slopes(lambda moved: 2 * np.log(plain_filter(moved.tolist(), x)[1][:-1]), theta)
    information = 10 / 26 * d_log @ d_log.T
    information[0, 0] += 110 / 104 * np.sum((x[:-1] / plain_filter(theta, x)[1][1:-1]) ** 2)
    return information


def plain_search(x):
    """Fisher scoring and then BFGS, one window at a time, on numerical derivatives."""

    def fisher(point):
        jacobian = slopes(plain_parameters, point)
        return jacobian @ plain_information(plain_parameters(point), x) @ jacobian.T + np.eye(7)

    point = np.zeros(7)
    gradient, curvature = slopes(lambda at: plain_cost(at, x), point), fisher(point)
    while (decrement := gradient @ np.linalg.solve(curvature, gradient)) > 1e-6:
        move = -np.linalg.solve(curvature, gradient)
        move *= min(1, 2 / abs(move).max())
        while plain_cost(point + move, x) >= plain_cost(point, x):
            move /= 4
        point = point + move
        change = slopes(lambda at: plain_cost(at, x), point) - gradient
        gradient = gradient + change
        if decrement < 1 and move @ change > 0:
            assumed = curvature @ move
            curvature += np.outer(change, change) / (move @ change)
            curvature -= np.outer(assumed, assumed) / (move @ assumed)
        else:
            curvature = fisher(point)
    return plain_parameters(point) * [1, np.mean(x**2), 1, 1, 1, 1, 1]


@compiled
def _evaluate(point, days, trace_rows, theta_rows, jacobian, gradient, information, cost):
    theta, trace = as_registers(theta_rows), as_registers(trace_rows)
    to_parameters(len(point), as_registers(point), theta, as_registers(jacobian))
    trace_windows(days, theta, splat(1.0), trace)
    as_registers(cost)[0] = cost_and_gradient(theta, trace, len(days), as_registers(gradient))
    fisher_information(theta, trace, len(days), as_registers(information))


def evaluate(points, x):
    """The compiled theta, Jacobian, gradient, information and cost at eight points, with a row for each."""
    point, days, *results = (lane_rows(count) for count in (7, len(x), 7, 49, 7, 49, 1))
    point[:], days[:], results[1][:] = points.T, x[:, None] / np.sqrt(np.mean(x**2)), 0.0
    _evaluate(point, days, lane_rows(TRACE_SIZE * len(x)), *results)
    return [result.T for result in results]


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


def test_a_start_factor_multiplies_the_first_sigma(losses):
    theta = np.array(TRUE)[:, None]
    usual, halved = (run_components(losses, FIRST, 300, theta, factor) for factor in (1.0, 0.5))
    assert halved.residuals[0, 0] == pytest.approx(2 * usual.residuals[0, 0])


def test_the_cost_is_that_of_scipys_density_and_its_derivatives_are_the_finite_differences(losses):
    x, points = losses[:403], np.random.default_rng(0).normal(size=(8, 7))
    thetas, jacobians, gradients, informations, costs = evaluate(points, x)
    np.testing.assert_allclose(thetas, [plain_parameters(point) for point in points], rtol=1e-12)
    assert np.ptp(costs[:, 0] - [plain_likelihood_cost(theta, x) for theta in thetas]) < 1e-9
    for lane in (0, 5):
        theta = thetas[lane]
        np.testing.assert_allclose(jacobians[lane], slopes(plain_parameters, points[lane]).ravel(), atol=1e-8)
        expected = slopes(lambda moved: plain_likelihood_cost(moved, x), theta)
        np.testing.assert_allclose(gradients[lane], expected, atol=1e-5)
        np.testing.assert_allclose(informations[lane], plain_information(theta, x).ravel(), 1e-5, 1e-3)


@pytest.mark.parametrize("outlier", [0, 25])
def test_the_search_stops_where_the_plain_search_does(losses, outlier):
    # Both stop a little short of the peak. Stored forecasts rest on that place, to the fifth digit.
    x = losses[:300].copy()
    x[200] += outlier
    np.testing.assert_allclose(fit_components(x, FIRST, 300).theta[:, 0], plain_search(x), rtol=2e-6)


def test_a_window_gets_the_same_bits_whatever_its_neighbours(losses):
    x = np.concatenate([np.zeros(500), losses[:500], [60.0], losses[500:1500]])
    starts = np.arange(0, 1500, 70)
    together = fit_components(x, starts, 500)
    for window, start in enumerate(starts):
        alone = fit_components(x, np.array([start]), 500)
        assert alone.status[0] == together.status[window]
        np.testing.assert_array_equal(alone.theta[:, 0], together.theta[:, window])
        np.testing.assert_array_equal(alone.residuals[0], together.residuals[window])


@pytest.mark.parametrize("outlier", [0, 25])
def test_scipy_finds_the_same_peak(losses, outlier):
    x = losses[:500].copy()
    x[300] += outlier
    peak = optimize.minimize(plain_cost, np.zeros(7), args=(x,)).x
    expected = plain_parameters(peak) * [1, np.mean(x**2), 1, 1, 1, 1, 1]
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
    points = np.random.default_rng(0).uniform(-12, 12, (125, 8, 7))
    thetas = np.vstack([evaluate(eight, np.ones(1))[0] for eight in points])
    _, level, rho, alpha, gamma, slow, fast = thetas.T
    assert (level > 0).all() and (rho < 1).all() and (alpha * (1 + gamma**2) < rho).all()
    assert (slow < 0.995).all() and (fast < 0.6).all()


def test_windows_with_little_or_no_movement_are_flagged(losses):
    x = np.append(np.zeros(500), losses[:500])
    fit = fit_components(x, np.array([0, 1, 500]), 500)
    assert list(fit.status) == ["constant", "not-fitted", "ok"]
    assert fit.sigma[0] == 0 and (fit.sigma[1:] > 0).all() and np.isfinite(fit.residuals).all()
