"""Each method beside a plain computation with arch, SciPy and pandas."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.slices import SLICE_WEIGHTS
from riskometer.volatility.model import GARCH, GJR, THRESHOLD
from tests.volatility import plain

LEVELS = np.array([0.8, 0.95, 0.99])
TAIL_PROBS = 1 - LEVELS


def empirical(sample, tail_prob):
    """The worst share `tail_prob` of the sample takes a part of the value at its edge."""
    descending = np.sort(sample)[::-1]
    mass = round(tail_prob * len(sample), 6)
    shares = np.clip(mass - np.arange(len(sample)), 0, 1)
    return descending[int(mass)], shares @ descending / mass


def pareto(sample, tail_prob):
    ascending = np.sort(sample)
    threshold = ascending[-101]
    shape, scale = plain.pareto_fit(ascending[-100:] - threshold)
    tail = stats.genpareto(shape, threshold, scale)
    if tail_prob < 0.1:
        return continuous(tail, tail_prob / 0.1)
    return empirical(np.append(ascending[:-100], np.full(100, tail.mean())), tail_prob)


def continuous(distribution, tail_prob):
    return distribution.isf(tail_prob), integrate.quad(distribution.isf, 0, tail_prob)[0] / tail_prob


@cache
def plain_theta(spec, end):
    """arch's estimate, polished on the plain likelihood because arch starts its recursion from mean(x²)."""
    x = plain.sp500()[end - 999 : end + 1]

    def cost(theta):
        return -plain.log_likelihood(spec, x, theta)

    bounds = [(-1, 1), (1e-9, 10), (0, 1), (0, 1), (0, 1), (2.1, 500)]
    options = {"xatol": 1e-3, "fatol": 1e-10, "maxfev": 5000}
    return optimize.minimize(
        cost, plain.arch_theta(spec, x), method="Nelder-Mead", bounds=bounds, options=options
    ).x


def filtered(spec, tail):
    def figures(x, end):
        theta = plain_theta(spec, end)
        e, sigma = plain.run_filter(spec, x, theta)
        nu = theta[-1]
        known = {"normal": stats.norm(), "student": stats.t(nu, scale=np.sqrt((nu - 2) / nu))}
        standard = [
            continuous(known[tail], p) if tail in known else tail(e / sigma[:-1], p) for p in TAIL_PROBS
        ]
        return theta[0] * x[-1] + sigma[-1] * np.array(standard)

    return figures


def ewma(x, _):
    variance = pd.Series(np.append(np.mean(x**2), x**2)).ewm(alpha=0.06, adjust=False).mean().iloc[-1]
    return [continuous(stats.norm(0, np.sqrt(variance)), p) for p in TAIL_PROBS]


# The threshold filter's tolerance is wider, because its search rounds off the corner of |ε|.
PLAIN = {
    "garch-evt": (filtered(GARCH, pareto), 2e-5),
    "garch-evt-sqrt": (filtered(GARCH, pareto), 2e-5),
    "garch-normal": (filtered(GARCH, "normal"), 2e-5),
    "garch-t": (filtered(plain.STUDENT, "student"), 2e-5),
    "fhs": (filtered(GARCH, empirical), 2e-5),
    "gjr-evt": (filtered(GJR, pareto), 2e-5),
    "tgarch-evt": (filtered(THRESHOLD, pareto), 5e-3),
    "evt": (lambda x, _: [pareto(x, p) for p in TAIL_PROBS], 1e-6),
    "hs": (lambda x, _: [empirical(x[-250:], p) for p in TAIL_PROBS], 1e-12),
    "normal": (lambda x, _: [continuous(stats.norm(x.mean(), x.std(ddof=1)), p) for p in TAIL_PROBS], 1e-8),
    "ewma": (ewma, 1e-8),
}


@pytest.mark.parametrize("method", PLAIN)
def test_one_day_figures_match_a_plain_computation(method):
    x, ends = plain.sp500(), np.array([3000, 7100])
    (forecasts,) = roll(x, make_settings(method, LEVELS, 1), ends)
    twin, tolerance = PLAIN[method]
    for day, end in enumerate(ends):
        ours = np.column_stack([forecasts.var[day, 0], forecasts.es[day, 0]])
        np.testing.assert_allclose(ours, twin(x[end - 999 : end + 1], end), rtol=tolerance)


def test_the_rules_that_need_no_simulation():
    x = plain.simulated(1000) + 0.3
    root, normal, weighted = roll(x, make_settings(["garch-evt-sqrt", "normal", "ewma"], 0.99, [1, 9]))
    for forecasts in (root, weighted):
        np.testing.assert_allclose(forecasts.var[:, 1], 3 * forecasts.var[:, 0])
        np.testing.assert_allclose(forecasts.es[:, 1], 3 * forecasts.es[:, 0])
    expected = continuous(stats.norm(9 * x.mean(), 3 * x.std(ddof=1)), 0.01)
    assert (normal.var.item(1), normal.es.item(1)) == pytest.approx(expected)
    assert not normal.var_error.any()


@pytest.mark.parametrize("method", PLAIN)
def test_what_a_backtest_is_given_agrees_with_var_and_es(method):
    x = plain.simulated(1300, seed=2)
    (forecasts,) = roll(x, make_settings(method, LEVELS, 1), np.arange(999, 1300), for_backtests=True)
    np.testing.assert_allclose(forecasts.slices @ SLICE_WEIGHTS, forecasts.es[:, 0], rtol=1e-5)
    assert (forecasts.slices[..., 0] >= forecasts.var[:, 0] - 1e-5).all()
    violated = x[1000:, None] > forecasts.var[:-1, 0]
    np.testing.assert_array_equal(forecasts.worse_probability[:-1, None] <= TAIL_PROBS, violated)
    assert np.isnan(forecasts.worse_probability[-1])
