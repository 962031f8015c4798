"""Series unlike those that the network learnt from: smoothed valuations, pegs, and prices on a tick."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm

from riskometer import read_bars
from riskometer.pooled.autocorrelation import autocorrelation
from tests.pooled.markets import forecasts

HORIZONS = (1, 5, 10, 60)
# The moving-average and the autoregressive polynomial of each kind of moves.
KINDS = {
    "smoothed": ([1], [1, -0.5]),
    "slightly smoothed": ([1], [1, -0.3]),
    "bid and ask": ([1, -0.5], [1]),
    "peg": ([1, -1], [1]),
}


def moves(kind, days=2000):
    return lfilter(*KINDS[kind], np.random.default_rng(0).standard_normal(days))


def as_bars(gains):
    return pd.DataFrame({"close": np.exp(gains.cumsum() / 1000)}, pd.bdate_range("2015", periods=len(gains)))


def true_sigma(kind, horizon):
    """That of the sum over the horizon, from its response to one shock."""
    response = lfilter(*KINDS[kind], np.eye(1, 200)[0])
    return np.linalg.norm(np.convolve(response, np.ones(horizon)))


@pytest.mark.parametrize("kind", KINDS)
def test_longer_horizons_follow_the_autocorrelation(kind):
    result = forecasts(as_bars(moves(kind)), 100, levels=0.975, horizons=HORIZONS)
    truth = [norm.ppf(0.975) * true_sigma(kind, horizon) / 10 for horizon in HORIZONS]
    found = result.var[:, :, 0].mean(axis=0)
    np.testing.assert_allclose(found[:3], truth[:3], 0.2)
    assert 0.8 < found[3] / truth[3] < 1.4
    assert (result.es > result.var).all()


def test_independent_moves_are_almost_never_corrected():
    random = np.random.default_rng(1)
    trust = np.array([autocorrelation(0.1 + random.standard_t(4, 1500)).trust[60:] for _ in range(100)])
    assert (trust != 0).mean() < 0.01


def test_a_smoothed_valuation_at_ten_days(shared):
    bars = read_bars(shared / "context" / "smoothed_nav.csv")
    assert forecasts(bars, levels=0.99, horizons=10).var.item() == pytest.approx(2.8, 0.1)


def test_a_cash_fund_that_moves_by_a_tick_is_flagged(shared):
    bars = read_bars(shared / "context" / "MINT.csv.gz")
    assert set(forecasts(bars, levels=0.99, horizons=(1, 10)).status.ravel()) == {"tick-prices"}


def test_ticks_are_flagged_only_where_a_fit_does_not_bear_out_the_figure():
    random = np.random.default_rng(0)
    ordinary = as_bars(10 * random.standard_normal(900))
    ordinary["close"] = (5 * ordinary["close"]).round(2)
    assert (ordinary["close"].diff()[-250:] == 0).mean() > 0.05
    assert (forecasts(ordinary, 50, levels=0.99).status == "ok").mean() > 0.9
    accruing = ordinary.assign(close=(100 + random.normal(0.015, 0.025, 900).cumsum()).round(2))
    assert set(forecasts(accruing, 50, levels=0.99, horizons=10).status.ravel()) == {"tick-prices"}
    assert forecasts(accruing[-200:], levels=0.99).status.item() == "tick-prices"
    assert forecasts(ordinary[-200:], levels=0.99).status.item() == "short-history"
