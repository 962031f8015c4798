import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import integrate, stats

import riskometer.extremes
from riskometer.errors import InputError
from riskometer.extremes import GpdFit, fit_gpd


def pareto(shape, size, seed=0):
    return stats.genpareto.rvs(shape, size=size, random_state=np.random.default_rng(seed))


@pytest.fixture(scope="module")
def losses():
    return np.random.default_rng(0).standard_t(4, 2000)


@given(st.floats(-0.4, 1.5), st.integers(0, 999))
def test_the_fit_is_no_worse_than_scipys(shape, seed):
    y = pareto(shape, 80, seed)
    fit = fit_gpd(y, 0)
    assert fit.log_likelihood == approx(stats.genpareto.logpdf(y, fit.shape, scale=fit.scale).sum())
    assert fit.log_likelihood >= stats.genpareto.logpdf(y, *stats.genpareto.fit(y, floc=0)).sum() - 1e-7


def test_measures_are_those_of_scipys_distribution(losses):
    fit = fit_gpd(losses, "count:200")
    tail = stats.genpareto(fit.shape, fit.threshold, fit.scale)
    assert fit.var(0.99) == approx(tail.ppf(0.9))
    assert fit.es(0.99) == approx(tail.expect(lb=tail.ppf(0.9), conditional=True))
    assert fit.probability(5.0) == approx(0.1 * tail.sf(5.0))
    assert fit.return_level(1000) == approx(tail.ppf(0.99))
    assert fit.residuals == approx(-tail.logsf(losses[losses > fit.threshold]))


def test_inside_the_threshold_the_data_speak(losses):
    fit, descending = fit_gpd(losses, "count:20"), np.sort(losses)[::-1]
    tail_mean = stats.genpareto(fit.shape, fit.threshold, fit.scale).mean()
    assert fit.var(0.9) == descending[200]
    assert fit.es(0.9) == approx((20 * tail_mean + descending[20:200].sum()) / 200)
    assert fit.probability(0.0) == np.mean(losses > 0)
    assert fit.var(0.99) == approx(fit.threshold)
    with pytest.raises(InputError, match=r"inside the threshold, which is at level 0\.99"):
        fit.var_interval(0.9)


def test_es_is_the_mean_of_the_higher_vars(losses):
    fit = fit_gpd(losses, 2.0)
    assert fit.es(0.98) == approx(integrate.quad(fit.var, 0.98, 1 - 1e-13, limit=200)[0] / 0.02, rel=1e-5)


@pytest.mark.parametrize("shape", [0.0, 1e-17, -1e-12, 1e-9])
def test_a_shape_near_zero_is_the_exponential(shape):
    y = pareto(0, 100)
    fit = GpdFit(1.0, 2.0, shape, 100, "mle", y, np.zeros(1000))
    assert (fit.var(0.99), fit.es(0.99)) == approx((1 + 2 * math.log(10), 3 + 2 * math.log(10)))
    assert fit.probability(3.0) == approx(0.1 / math.e)
    assert fit.log_likelihood == approx(stats.expon.logpdf(y, scale=2).sum())


def test_errors_hold_when_the_optimum_is_at_zero():
    """The score for the shape vanishes at 0 when the mean of y² is twice the squared mean."""
    y = pareto(0, 99)
    total, squares = y.sum(), (y**2).sum()
    y = np.append(y, np.roots([98, -4 * total, 100 * squares - 2 * total**2]).max())
    fit, z = fit_gpd(y, 0), y / y.mean()
    assert fit.shape == approx(0, abs=1e-8)
    assert fit.shape_se == approx(1 / math.sqrt(100 * (2 * np.mean(z**3) / 3 - 3)), rel=1e-5)
    assert fit.var_interval(0.99).low < fit.var(0.99) < fit.var_interval(0.99).high


def test_the_shape_stops_at_minus_one_and_has_no_errors():
    fit = fit_gpd([1, 2, 3, 4, 5], 0)
    assert (fit.shape, fit.scale, fit.shape_se, fit.scale_se) == (-1, 5, None, None)
    assert (fit.var(0.9), fit.es(0.9), fit.probability(6)) == approx((4.5, 4.75, 0))
    assert fit.log_likelihood == approx(-5 * math.log(5))
    with pytest.raises(InputError, match=r"-1 is at or below -0\.5"):
        fit.var_interval(0.9)


def test_without_a_mean_es_is_infinite_and_var_is_not():
    fit = fit_gpd(pareto(1.6, 1000), "count:100")
    assert fit.shape > 1 and fit.threshold < fit.var(0.99) < fit.var_interval(0.99).high < math.inf
    assert fit.es(0.99) == fit.es(0.6) == math.inf
    with pytest.raises(InputError, match="no mean"):
        fit.es_interval(0.99)


def test_ties_at_the_threshold_are_not_excesses():
    ticks = np.round(2 * np.random.default_rng(1).standard_t(4, 3000))
    changes = np.diff(8 + np.cumsum(np.append(0, ticks)) / 100)
    fit = fit_gpd(changes, "count:300")
    assert fit.exceedances == len(fit.excesses) == (ticks > round(100 * fit.threshold)).sum() < 300
    assert fit.rate == fit.exceedances / 3000


@pytest.mark.parametrize("unit", [1e-8, 1e7])
def test_results_scale_with_the_unit(losses, unit):
    def figures(fit, unit):
        sized = [
            fit.threshold,
            fit.scale_se,
            *fit.es_interval(0.99),
            *fit.var_interval(0.999, method="delta"),
        ]
        return [*(np.array(sized) / unit), fit.shape, fit.shape_se, *fit.goodness_of_fit()]

    assert figures(fit_gpd(losses * unit), unit) == approx(figures(fit_gpd(losses), 1), rel=1e-5)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.25])
def test_weighted_moments_find_a_known_tail(shape):
    fit = fit_gpd(3 * pareto(shape, 100_000), 0, method="pwm")
    assert (fit.shape, fit.scale / 3) == approx((shape, 1), abs=0.015)
    assert fit.shape_se is None


def test_a_fit_keeps_its_own_copy_of_the_losses(losses):
    mine = losses.copy()
    fit = fit_gpd(mine, 2.0)
    mine[:] = 0
    assert np.array_equal(fit.losses, losses)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: fit_gpd(np.arange(100), 120),
            r"No loss exceeds the threshold 120.* 100 is 99.*69 leaves 30",
        ),
        (lambda: fit_gpd(np.arange(100), 96), "leaves 3 of the 100 losses above it, and a fit needs 5"),
        (lambda: fit_gpd([0] * 9 + [2] * 9, 1), "All 9 losses above the threshold 1 are 2"),
        (lambda: fit_gpd(np.ones(50)), "All 50 losses are 1"),
        (lambda: fit_gpd([1, 2, 3]), "needs 11 losses, and the series has 3"),
        (lambda: fit_gpd([1, np.nan, 3], 0), "1 of the 3 losses are missing"),
        (lambda: fit_gpd(np.ones((4, 3))), "one series"),
        (lambda: fit_gpd([]), "one series"),
        (lambda: fit_gpd(["a"]), "not all numbers"),
        (lambda: fit_gpd(np.arange(100), np.nan), "finite number"),
        (lambda: fit_gpd(np.arange(100), 50, method="ml"), "'mle' or 'pwm'"),
        (lambda: fit_gpd(np.arange(100), 50, decluster=1), "form only 1 of the 5 clusters"),
        (lambda: fit_gpd(np.arange(100), 50, decluster=0), "whole number"),
        (lambda: fit_gpd(np.arange(100), 50).var(99), "between 0 and 1"),
        (lambda: fit_gpd(np.arange(100), 50).return_level(1), "must exceed 1"),
        (lambda: fit_gpd(pareto(0, 99), 0, method="pwm").var_interval(0.99), "give no intervals"),
        (lambda: fit_gpd(pareto(0, 99), 0).var_interval(0.99, 95), "confidence must lie"),
        (lambda: fit_gpd(pareto(0, 99), 0).var_interval(0.99, method="wald"), "'profile' or 'delta'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_public_names_load_only_when_used():
    assert all(getattr(riskometer.extremes, name).__name__ == name for name in riskometer.extremes.__all__)
    assert not hasattr(riskometer.extremes, "fit_nothing")
    code = (
        "import sys, riskometer.extremes; assert 'scipy' not in sys.modules;"
        "import riskometer.extremes.gpd_kernel, riskometer.extremes.pareto;"
        "assert not {'scipy.special', 'scipy.optimize', 'plotly', 'jinja2'} & set(sys.modules);"
        "from riskometer.extremes import fit_gev, fit_gpd;"
        "assert not {'pandas', 'plotly', 'jinja2'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
