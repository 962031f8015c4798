import numpy as np
import pytest
from scipy import stats

from riskometer.extremes.pareto_table import quantile_table


@pytest.mark.parametrize("count", [1, 32, 1767])
def test_the_table_has_scipys_quantiles_for_any_shape(count):
    shape = np.array([-1, -0.3, -1e-9, 0, 1e-9, 0.05, 0.3, 1, 3])[:, None]
    threshold, scale = np.full_like(shape, 1.2), np.linspace(0.1, 2, len(shape))[:, None]
    shares = np.geomspace(1e-7, 0.999, count)
    expected = stats.genpareto.isf(shares, shape, threshold, scale)
    np.testing.assert_allclose(quantile_table(shares, threshold, scale, shape), expected, rtol=1e-13)
