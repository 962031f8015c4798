import numpy as np
import pandas as pd
import pytest

from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context
from riskometer.pooled.means import running_mean
from riskometer.pooled.ranges import clean_ranges
from tests.pooled.markets import forecasts, simulated

BARS, _ = simulated(400)
ENDS = BARS[["open", "close"]]
RANGES = ["open", "high", "low"]
WORTHLESS = {
    "flat": BARS.assign(**dict.fromkeys(RANGES, BARS["close"])),
    "copied": BARS.assign(high=ENDS.max(axis=1), low=ENDS.min(axis=1)),
    "a day late": BARS[RANGES].shift(1).assign(close=BARS["close"]),
    "a day early": BARS[RANGES].shift(-1).assign(close=BARS["close"]),
    "not adjusted": (1.1 * BARS).assign(close=BARS["close"]),
    "swapped": BARS.assign(high=BARS["low"], low=BARS["high"]),
    "empty": BARS.assign(high=np.nan),
}


def cleaned(bars):
    losses = to_losses(bars["close"])
    return clean_ranges(-losses.to_numpy(), make_context(losses, bars).bars)


def test_the_running_mean_is_that_of_pandas_after_its_zeros():
    x = np.random.default_rng(0).random(50)
    expected = pd.Series([0] * 7 + list(x)).ewm(halflife=6).mean()[7:]
    np.testing.assert_allclose(running_mean(x, 6, zeros=7), expected)


@pytest.mark.parametrize("bars", [BARS, BARS.drop(columns="open")], ids=["whole", "no open"])
def test_sound_ranges_are_used_from_the_first_forecast(bars):
    assert cleaned(bars).usable[58:].all()


@pytest.mark.parametrize("fault", WORTHLESS)
def test_worthless_ranges_give_the_figures_of_the_closes_alone(fault):
    spoilt, alone = forecasts(WORTHLESS[fault], 341), forecasts(BARS[["close"]], 341)
    assert not spoilt.parameters["ranges"].any()
    np.testing.assert_array_equal(spoilt.es, alone.es)


def test_yahoos_currency_bars_are_not_used(shared):
    bars = pd.read_csv(shared / "cases" / "yahoo_fx_eurgbp_2016.csv", index_col=0, parse_dates=True)
    assert not cleaned(bars).usable[58:].any()


def test_a_source_is_followed_as_it_gains_and_loses_its_ranges():
    bars = BARS.copy()
    bars.iloc[:100, :3] = bars.iloc[300:, :3] = np.nan
    usable = cleaned(bars).usable
    assert usable[130:299].all() and not usable[:99].any() and not usable[330:].any()


def test_a_wild_low_moves_the_figure_little():
    bars = BARS.copy()
    bars.loc[bars.index[-1], "low"] /= 100
    assert 0.9 < forecasts(bars).var[0, 0, 1] / forecasts(BARS).var[0, 0, 1] < 1.2
