import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import differentiate, stats

from riskometer.errors import InputError
from riskometer.extremes import GevFit, fit_gev


def maxima(shape, size, seed=0):
    return stats.genextreme.rvs(-shape, size=size, random_state=np.random.default_rng(seed))


@given(st.floats(-0.4, 1.2), st.integers(0, 999))
def test_the_fit_is_no_worse_than_scipys_from_the_truth(shape, seed):
    x = maxima(shape, 50, seed)
    fit = fit_gev(x)
    assert fit.log_likelihood == approx(stats.genextreme.logpdf(x, -fit.shape, fit.location, fit.scale).sum())
    assert (
        fit.log_likelihood
        >= stats.genextreme.logpdf(x, *stats.genextreme.fit(x, -shape, loc=0, scale=1)).sum() - 1e-7
    )


@pytest.mark.parametrize("shape", [-0.2, -1e-13, 0.0, 0.4])
def test_measures_are_those_of_scipys_distribution(shape):
    x = 1 + 2 * maxima(shape, 30)
    fit, known = GevFit(1.0, 2.0, shape, x), stats.genextreme(-shape, 1, 2)
    assert fit.quantile(0.99) == approx(known.ppf(0.99)) == fit.return_level(100)
    assert fit.return_period(6.0) == approx(1 / known.sf(6.0))
    assert fit.record_probability() == approx(known.sf(x.max()))
    assert fit.residuals == approx(-known.logcdf(x))
    assert fit.probability(-1e6) == 1


def test_standard_errors_invert_the_hessian_of_scipys_density():
    fit = fit_gev(10 + 3 * maxima(0.2, 60))

    def cost(theta):
        location, scale, shape = theta[..., np.newaxis]
        return -stats.genextreme.logpdf(fit.maxima, -shape, location, scale).sum(axis=-1)

    hessian = differentiate.hessian(
        cost, [fit.location, fit.scale, fit.shape], initial_step=0.01, maxiter=2
    ).ddf
    expected = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert [fit.location_se, fit.scale_se, fit.shape_se] == approx(expected, rel=1e-4)


def test_results_follow_the_unit_and_the_origin():
    x = maxima(0.3, 40)
    plain, moved = fit_gev(x), fit_gev(1e9 + 1e4 * x)
    assert (moved.shape, moved.shape_se) == approx((plain.shape, plain.shape_se), rel=1e-5)
    assert (np.array(moved.return_level_interval(50)) - 1e9) / 1e4 == approx(
        plain.return_level_interval(50), rel=1e-5
    )


def test_the_shape_stops_at_minus_one_and_has_no_errors():
    x = maxima(-1.5, 60)
    fit = fit_gev(x)
    assert (fit.shape, fit.shape_se) == (-1, None)
    assert fit.location + fit.scale == approx(x.max())
    assert fit.log_likelihood == approx(stats.expon.logpdf(x.max() - x, scale=fit.scale).sum())
    assert fit.return_period(x.max() + 1) == math.inf
    with pytest.raises(InputError, match=r"at or below -0\.5"):
        fit.return_level_interval(10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_gev([1, 2, 3]), "There are 3 block maxima, and a GEV fit needs 10"),
        (lambda: fit_gev(np.ones(20)), "All 20 maxima are 1"),
        (lambda: fit_gev([0] * 15 + [1, 2, 5, 9]), "no peak"),
        (lambda: fit_gev([1, np.inf] * 10), "missing or infinite"),
        (lambda: fit_gev(maxima(0, 20)).return_level(0.99), "number of blocks above 1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
