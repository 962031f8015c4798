import numpy as np
import pytest
from scipy import integrate, stats

from riskometer.forecasting.innovations import GRID, Composite, Normal, Student
from tests.volatility.plain import pareto_fit

RESIDUALS = np.sort(
    stats.t.rvs(4, size=(2, 1000), random_state=0) + stats.expon.rvs(size=1000, random_state=1)
)


def test_ties_at_the_threshold_leave_the_true_count_in_the_formula():
    tied = RESIDUALS[:1].copy()
    tied[0, -101:-80] = threshold = tied[0, -101]
    innovations = Composite(tied, pareto=True)
    shape, scale = pareto_fit(tied[0, -80:] - threshold)
    assert innovations.upper.count.item() == 80
    expected = [threshold + scale / shape * ((0.01 * 1000 / 80) ** -shape - 1), threshold]
    assert innovations.quantile(np.array([0.01, 0.09]))[0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("pareto", [True, False])
@pytest.mark.parametrize("tail_prob", [0.5, 0.1003, 0.1, 0.0997, 0.0125])
def test_shortfall_is_the_mean_of_the_quantiles_on_both_sides_of_the_threshold(tail_prob, pareto):
    innovations = Composite(RESIDUALS, pareto)
    shares = np.geomspace(1e-14, 1, 300_000)
    mean = integrate.trapezoid(innovations.quantile(tail_prob * shares), shares)
    np.testing.assert_allclose(innovations.shortfall(np.array([tail_prob]))[:, 0], mean, rtol=1e-5)


def test_the_grid_has_a_pareto_tail_on_each_side_and_the_residuals_between():
    residuals = RESIDUALS[1]
    expected = np.quantile(residuals, 1 - GRID, method="inverted_cdf")
    for sign, side in ((1, expected), (-1, expected[::-1])):
        ascending = np.sort(sign * residuals)
        shape, scale = pareto_fit(ascending[-100:] - ascending[-101])
        side[GRID < 0.1] = sign * stats.genpareto.isf(GRID[GRID < 0.1] / 0.1, shape, ascending[-101], scale)
    np.testing.assert_allclose(Composite(RESIDUALS, pareto=True).on_grid()[1], expected, rtol=1e-5)


def test_the_grids_of_the_normal_and_student_distributions():
    nu = np.array([[2.05], [4.0], [30.0], [500.0]])
    expected = stats.t.isf(GRID, nu) * np.sqrt((nu - 2) / nu)
    np.testing.assert_allclose(Student(nu).on_grid(), expected, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(Normal(2).on_grid(), np.tile(stats.norm.isf(GRID), (2, 1)), atol=1e-12)
