import numpy as np
import pytest

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import WIDTH, lane_rows, registers, splat, store
from riskometer.volatility import newton, recursion
from riskometer.volatility.likelihood import HESSIAN_SIZE, evaluate
from riskometer.volatility.model import PARAMETERS, SIZE, GarchSpec
from riskometer.volatility.newton import _evaluate_point, to_parameters
from riskometer.volatility.recursion import load_windows
from tests.compiled.helpers import compiled
from tests.volatility import plain

SPECS = [*plain.SPECS, GarchSpec(constant_mean=True), GarchSpec(asymmetric=True, student=True)]
THETA = np.array([0.07, 0.04, 0.11, 0.84, 0.03, 6.5])
POINT = np.array([0.07, 0.04, 0.11, 0.93, 0.03, 1 / 6.5])
X = plain.simulated(301, seed=3)
X /= np.sqrt(np.mean(X**2))


@inlined
def _write(cost, gradient, hessian, theta, out):
    store(out, 0, 1, cost)
    for i in range(SIZE):
        store(out, (1 + i) * WIDTH, 1, gradient[i])
        store(out, (1 + SIZE + i) * WIDTH, 1, theta[i])
    for i in range(HESSIAN_SIZE):
        store(out, (1 + 2 * SIZE + i) * WIDTH, 1, hessian[i])


@compiled
def _evaluate(spec, searching, x, starts, days, values, out):
    windows = load_windows(spec, x, starts, 0, days)
    given, theta, gradient, hessian = (
        registers(SIZE),
        registers(SIZE),
        registers(SIZE),
        registers(HESSIAN_SIZE),
    )
    for i in range(SIZE):
        given[i] = theta[i] = splat(values[i])
    if searching:
        to_parameters(spec, given, theta)
        _write(_evaluate_point(spec, windows, given, gradient, hessian), gradient, hessian, theta, out)
    else:
        _write(evaluate(spec, windows, given, gradient, hessian), gradient, hessian, theta, out)


def kernel_at(spec, searching, values):
    out = lane_rows(1 + 2 * SIZE + HESSIAN_SIZE)
    _evaluate(spec, searching, X, np.zeros(WIDTH, np.intp), lane_rows(len(X)), values, out)
    cost, gradient, theta, hessian = np.split(out[:, 0], [1, 1 + SIZE, 1 + 2 * SIZE])
    return cost[0], gradient, hessian.reshape(SIZE, SIZE), theta


@pytest.mark.parametrize("searching", [False, True], ids=["parameters", "search-variables"])
@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_cost_gradient_and_hessian_match_differences_of_the_plain_likelihood(spec, searching):
    values = POINT if searching else THETA
    cost, gradient, hessian, theta = kernel_at(spec, searching, values)
    assert np.abs(plain.run_filter(spec, X, theta)[0]).min() > 1.2e-3, "the rounded corner of |ε| is in play"

    def plain_cost(move):
        return -plain.log_likelihood(spec, X, kernel_at(spec, searching, values + move)[3])

    used = [PARAMETERS.index(name) for name in spec.parameter_names()]
    sizes = 1e-4 * np.maximum(values, 0.1)
    steps = np.diag(sizes)
    assert cost == pytest.approx(plain_cost(0), rel=1e-12)
    for i in used:
        slope = (plain_cost(steps[i] / 20) - plain_cost(-steps[i] / 20)) / (sizes[i] / 10)
        assert gradient[i] == pytest.approx(slope, rel=1e-6, abs=1e-6)
        for j in used[: used.index(i) + 1]:
            corners = sum(a * b * plain_cost(a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1))
            assert hessian[i, j] == pytest.approx(corners / (4 * sizes[i] * sizes[j]), rel=1e-4, abs=2e-3)


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_the_compiled_filter_matches_the_plain_one_in_every_lane(spec):
    x, starts = plain.simulated(400), np.array([0, 1, 2, 50, 7, 99, 100, 13, 21, 34, 55])
    theta = np.tile(THETA[:, None], len(starts))
    theta[0] += np.arange(len(starts)) / 100
    theta[4] = theta[4 if spec.asymmetric else 2]
    result = recursion.run_filter(spec, x, starts, 300, theta)
    for lane, start in enumerate(starts):
        window = x[start : start + 300]
        scale = np.sqrt(np.mean(window**2))
        e, sigma = plain.run_filter(spec, window / scale, theta[:, lane])
        np.testing.assert_allclose(result.residuals[lane], e / sigma[:-1], atol=1e-12)
        assert result.sigma[lane] == pytest.approx(sigma[-1] * scale, rel=1e-12)
        assert result.mean[lane] == pytest.approx(
            theta[0, lane] * (scale if spec.constant_mean else window[-1])
        )


@pytest.mark.parametrize("start", [-1, 202])
def test_a_window_outside_the_losses_is_refused_before_the_kernel_reads_it(start):
    with pytest.raises(IndexError, match="outside the 301 losses"):
        newton.search(GarchSpec(), X, np.array([start]), 100, 0.1, 0.97)
