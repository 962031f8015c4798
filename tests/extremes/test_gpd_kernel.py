import numpy as np
import pytest
from scipy import integrate, stats

from riskometer.extremes.gpd_kernel import fit_tails
from riskometer.extremes.pareto import tail_quantile, tail_shortfall
from tests.volatility.plain import pareto_fit


def fit(values, threshold=0.0):
    return [float(column[0]) for column in fit_tails(np.sort(values)[None], np.array([threshold]))]


def log_likelihood(excesses, shape, scale):
    return stats.genpareto.logpdf(excesses, shape, scale=scale).sum()


@pytest.mark.parametrize("shape", [-0.45, -0.2, 0.0, 0.15, 0.5, 1.2, 3.0])
def test_estimates_match_scipy(shape):
    excesses = stats.genpareto.rvs(shape, scale=0.7, size=100, random_state=1)
    assert fit(excesses) == pytest.approx([*pareto_fit(excesses), 100], rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("count", [3, 5, 10, 25, 49, 50, 100])
def test_no_point_of_a_dense_scan_beats_the_fit_even_for_few_and_wild_excesses(count):
    shapes = np.repeat([-0.9, -0.4, 0.0, 0.5, 2.0, 5.0], 25)[:, None]
    rows = np.sort(stats.genpareto.rvs(shapes, size=(len(shapes), count), random_state=count))
    for excesses, shape, scale, _ in zip(rows, *fit_tails(rows, np.zeros(len(rows))), strict=True):
        # For a given ξ/b the best ξ is known, so one dimension covers every candidate.
        ratios = np.expm1(np.linspace(-12, 35, 900)) / excesses[-1]
        best_shapes = np.log1p(ratios[:, None] * excesses).mean(axis=1)
        scan = -count * (np.log(best_shapes / ratios) + best_shapes + 1)
        best = max(scan[best_shapes >= -1].max(), -count * np.log(excesses[-1]))
        assert shape >= -1
        assert log_likelihood(excesses, shape, scale) >= best - 1e-7


def test_evenly_spread_excesses_stop_at_the_uniform_distribution():
    assert fit([1.0, 2.0, 3.0, 4.0, 5.0]) == [-1.0, 5.0, 5]


@pytest.mark.parametrize("nudge", [0.0, 1e-12, -1e-9, 1e-6, -1e-4, 1e-3, -3e-3])
def test_the_exponential_limit_is_found_and_is_smooth(nudge):
    # The likelihood peaks at exactly ξ = 0 when the mean square is twice the squared mean.
    rest = stats.expon.ppf((np.arange(99) + 0.5) / 100)
    largest = np.roots(
        [1 - 2 / 100, -4 * rest.sum() / 100, (rest**2).sum() - 2 * rest.sum() ** 2 / 100]
    ).max()
    excesses = np.append(rest, largest * (1 + nudge))
    shape, scale, _ = fit(excesses)
    assert shape == pytest.approx(0, abs=abs(nudge) + 1e-9)
    assert (shape, scale) == pytest.approx(pareto_fit(excesses), abs=1e-6)


def test_values_tied_with_the_threshold_are_not_excesses():
    above = 0.3 + stats.expon.rvs(size=60, random_state=0)
    tied = np.append(above, [0.3, 0.3, 0.1 + 0.2, 0.2])  # the third is 0.3 but for rounding
    assert fit(tied, 0.3) == fit(above, 0.3)
    assert fit(tied, 0.3)[2] == 60
    assert fit([0.3, 0.3], 0.3) == [0, 0, 0]


@pytest.mark.parametrize("unit", [1e-12, 1e3, 1e12])
def test_the_unit_plays_no_part(unit):
    excesses = stats.genpareto.rvs(0.2, size=100, random_state=2)
    shape, scale, count = fit(excesses)
    assert fit(excesses * unit) == pytest.approx([shape, scale * unit, count], rel=1e-9)


@pytest.mark.parametrize("shape", [-1.0, -0.3, -1e-13, 0.0, 1e-9, 0.25, 0.6])
def test_quantile_and_shortfall_match_scipy_and_quadrature(shape):
    tail = stats.genpareto(shape, loc=1.5, scale=0.6)
    assert tail_quantile(0.1, 1.5, 0.6, shape) == pytest.approx(tail.isf(0.1), rel=1e-12)
    mean = integrate.quad(tail.isf, 0, 0.1)[0] / 0.1
    assert tail_shortfall(0.1, 1.5, 0.6, shape) == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("shape", [1.0, 1.7])
def test_without_a_mean_var_is_finite_and_shortfall_is_not(shape):
    assert tail_quantile(0.1, 1.5, 0.6, shape) == pytest.approx(1.5 + 0.6 * (10**shape - 1) / shape)
    assert tail_shortfall(0.1, 1.5, 0.6, shape) == np.inf
