"""What must hold for every method, on both sides."""

import numpy as np
import pytest

from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from tests.volatility import plain

LEVELS = (0.9, 0.95, 0.975, 0.99, 0.995)
FILTERED = [name for name, method in METHODS.items() if method.members[0].filter.name != "none"]
pytestmark = pytest.mark.parametrize("side", [1, -1], ids=["long", "short"])


def figures(x, method, horizons, ends=(-1,)):
    """VaR and ES, by day, horizon and level."""
    settings = make_settings(method, LEVELS, horizons, paths=1000)
    (forecasts,) = roll(x, settings, np.array(ends) % len(x))
    return np.array([forecasts.var, forecasts.es])


def rising(seed=0):
    """A share that gains 40% a year."""
    return plain.simulated(1300, seed, nu=4) - 0.15


@pytest.mark.parametrize("method", METHODS)
def test_figures_grow_with_the_level_and_from_day_ten_with_every_day(method, side):
    x = side * rising()
    x[1200] = 40
    both = figures(x, method, range(10, 251), [999, 1199, 1200, 1230, 1299])
    assert np.isfinite(both).all()
    assert (both[1] >= both[0]).all()
    assert (np.diff(both, axis=2) >= 0).all()
    assert (np.diff(both, axis=3) >= 0).all()
    assert (both[:, :, 1, -1] < 1.1 * both[:, :, 0, -1]).all()


@pytest.mark.parametrize("method", METHODS)
def test_figures_grow_over_the_first_ten_days(method, side):
    both = figures(side * plain.simulated(1100, 3), method, [1, 2, 5, 10], [999, 1050, 1099])
    assert (both[1] >= both[0]).all()
    assert (np.diff(both, axis=2) > 0).all()
    assert (np.diff(both, axis=3) > 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_figure_does_not_depend_on_the_other_horizons(method, side):
    x, horizons = side * rising(1), [1, 7, 11, 60, 100]
    among = figures(x, method, [*horizons, 250])
    for column, horizon in enumerate(horizons):
        np.testing.assert_array_equal(figures(x, method, horizon)[:, :, 0], among[:, :, column])


@pytest.mark.parametrize("method", METHODS)
def test_figures_scale_with_the_unit_before_and_after_a_collapse(method, side):
    x = side * rising(2)
    x[-3] = 50
    usual = figures(x, method, [1, 10, 30], [-4, -1])
    for unit in (0.01, 1e7):
        np.testing.assert_allclose(figures(unit * x, method, [1, 10, 30], [-4, -1]) / unit, usual, rtol=1e-5)


@pytest.mark.parametrize("method", FILTERED)
@pytest.mark.parametrize("alpha", [0.0, 0.08], ids=["no clustering", "clustering"])
def test_a_huge_last_loss_raises_a_filtered_var(method, side, alpha):
    for seed, loss in enumerate([12, 36, 70, 300]):
        x = side * plain.simulated(1100, seed, alpha=alpha, beta=0.97 - alpha)
        x[-1] = loss
        before, after = figures(x, method, [1, 10], [-2, -1])[0]
        assert (after > before).all()
