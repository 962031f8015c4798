"""Reference figures: exact optima on the textbook data sets, and the worked figures of four papers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from riskometer.extremes import GevFit, GpdFit, backtest_tails, fit_gev, fit_gpd, fit_hill
from tests.extremes.textbook import r_data

# The monthly falls of the Halifax house price index beyond its 95% quantile, 1983 to 2004.
HOUSE_PRICE_FALLS = [
    0.008880610, 0.008013227, 0.011902068, 0.030846939, 0.016244527, 0.012987226,
    0.011817022, 0.008028172, 0.008076727, 0.008041023, 0.012199627, 0.022948948,
]  # fmt: skip


def given_tail(threshold, scale, shape, count, size):
    return GpdFit(threshold, scale, shape, count, "mle", np.ones(count), np.zeros(size))


def test_danish_fire_losses():
    losses = r_data("evir", "danish", "dat")
    fit = fit_gpd(losses, threshold=10.0)
    assert fit.exceedances == 109
    assert (fit.shape, fit.scale) == approx((0.496986, 6.975468), abs=1e-6)
    assert (fit.shape_se, fit.scale_se) == approx((0.13628, 1.11349), abs=1e-5)
    assert (fit.var(0.99), fit.es(0.99)) == approx((27.290, 58.240), abs=1e-3)
    assert fit_hill(losses, 109).shape == approx(0.631218, abs=1e-6)


def test_danish_interval_for_es():
    """McNeil's 41.6 to 154.7 takes the rate as known, and lies just inside the exact ends."""
    fit = fit_gpd(r_data("evir", "danish", "dat"), 10.0)
    known, estimated = fit.es_interval(0.99, known_rate=True), fit.es_interval(0.99)
    assert known == approx((41.6, 154.7), rel=0.015)
    assert estimated.low < known.low < 41.6 and 154.7 < known.high < estimated.high


def test_rainfall():
    fit = fit_gpd(r_data("texmex", "rain", "dat"), 30)
    assert fit.exceedances == 152
    assert (fit.shape, fit.scale) == approx((0.184499, 7.440269), abs=1e-6)
    assert fit.return_level(100 * 365) == approx(106.33, abs=0.005)
    assert fit.return_level_interval(100 * 365) == approx((81, 185), abs=0.5)


@pytest.mark.parametrize("metre", [1, 1000, 1e-6], ids=["m", "mm", "thousand km"])
def test_port_pirie_in_any_unit(metre):
    fit = fit_gev(r_data("texmex", "portpirie", "SeaLevel") * metre)
    assert (fit.location / metre, fit.scale / metre, fit.shape) == approx(
        (3.874750, 0.198044, -0.050110), abs=1e-6
    )
    assert (fit.return_level(10) / metre, fit.return_level(100) / metre) == approx(
        (4.29621, 4.68840), abs=1e-5
    )


def test_house_price_excesses():
    fit = fit_gpd(HOUSE_PRICE_FALLS, 0.00788)
    assert fit.shape == approx(0.741, abs=5e-4)
    assert fit.scale == approx(0.00243, abs=5e-6)


def test_house_price_maxima():
    fit = GevFit(0.00083, 0.011, -0.229, np.array(HOUSE_PRICE_FALLS))
    assert fit.return_level(10) == approx(0.0202, abs=5e-5)
    assert fit.record_probability() == approx(0.014, abs=5e-4)


def test_bensalah_block_quantiles():
    fit = GevFit(0.002865304, 0.000961009, 0.274717, np.array([]))
    assert [1e4 * fit.quantile(level) for level in (0.95, 0.975, 0.99)] == approx(
        [72.8, 89.7, 117.5], abs=0.05
    )


def test_bensalah_gpd_column_belongs_one_row_lower():
    fit = given_tail(0.001836343, 0.00068409, 0.2643934, 90, 1400)
    assert [1e4 * fit.var(level) for level in (0.99, 0.999, 0.9999, 0.99999)] == approx(
        [35, 70, 135, 255], abs=0.6
    )


def test_primer_example_with_the_ratio_the_right_way_up():
    assert given_tail(3, 2, 0.2, 50, 1000).var(0.99) == approx(6.797, abs=5e-4)


def test_neftci_on_treasury_yields(shared):
    rows = []
    for name in ("ust_3m_dtb3", "ust_2y", "ust_5y", "ust_7y"):
        changes = pd.read_csv(shared / "series" / f"{name}.csv", index_col=0, parse_dates=True)[
            "close"
        ].diff()
        rows += backtest_tails(changes["1990":"1995-10"], changes["1997":"1998"])
    means = pd.DataFrame(rows).groupby(["sample", "model"])[["violations", "multiplier"]].mean()
    computed = {("in", "normal"): 24.8, ("in", "gpd"): 14.4, ("out", "normal"): 7.8, ("out", "gpd"): 3.9}
    assert means["violations"].to_dict() == approx(computed, abs=0.1)
    assert means["multiplier"]["in", "gpd"] == approx(1.18, abs=0.005)
