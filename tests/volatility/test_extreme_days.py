import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import GARCH
from tests.volatility import plain


def one_day(x, ends=None, method="garch-evt"):
    return roll(x, make_settings(method, 0.99, 1), ends)[0]


def test_a_fall_of_forty_percent_raises_var_by_a_like_amount(shared):
    after = []
    for name, day in (("nasdaq_composite", "2021-06-30"), ("dax", "2024-06-28"), ("dax", "2017-06-30")):
        closes = plain.closes(shared, name)[:day].iloc[-1100:].copy()
        closes.iloc[-1] = 0.6 * closes.iloc[-2]
        rows = riskometer.rolling_forecast(closes, levels=0.99, horizons=1).iloc[-2:]
        assert list(rows["status"]) == ["ok", "extreme-day"]
        assert rows["var"].iloc[1] > 5 * rows["var"].iloc[0]
        after.append(rows["var"].iloc[1])
    assert max(after) < 2 * min(after)


@pytest.mark.parametrize("method", ["garch-evt", "garch-t", "gjr-evt", "tgarch-evt", "blend"])
@pytest.mark.parametrize("fall", [0.3, 0.95])
def test_var_decays_smoothly_after_a_collapse(method, fall):
    x = plain.simulated(1200, 1)
    x[1000] = -100 * np.log1p(-fall)
    var = one_day(x, np.arange(999, 1200), method).var.ravel()
    change, quiet = var[2:] / var[1:-1], abs(x[1001:]) < 0.4 * var[1:-1]
    assert var[1:7].min() > 1.5 * var[0]
    assert change.min() > 0.7
    assert change[quiet].max() < 1.2
    assert var[-1] < 2 * np.quantile(x[:1000], 0.99)


def test_the_day_is_flagged_while_in_the_window_and_counts_in_full_in_the_volatility():
    x = plain.simulated(2001)
    x[1000] = 51.0
    forecasts = one_day(x, np.array([999, 1000, 1500, 1999, 2000]))
    assert list(forecasts.status.ravel()) == ["ok", "extreme-day", "extreme-day", "extreme-day", "ok"]
    phi, omega, alpha, beta = (forecasts.parameters[name][1] for name in ("phi", "omega", "alpha", "beta"))
    assert 0.03 <= alpha < 0.15 < 0.8 <= beta < 1 - alpha
    variance = 1.0
    for day in range(1, 1001):
        variance = omega + alpha * (x[day] - phi * x[day - 1]) ** 2 + beta * variance
    assert forecasts.sigma[1] == pytest.approx(np.sqrt(variance))


def test_a_second_collapse_does_not_hide_the_first():
    x = plain.simulated(1003)
    x[1000:] = 51.0, -51.0, 51.0
    forecasts = one_day(x)
    assert list(forecasts.status.ravel()) == ["ok", *3 * ["extreme-day"]]
    assert (np.diff(forecasts.sigma) > 0).all()


@pytest.mark.parametrize("series", [plain.sp500, plain.bmw])
def test_the_published_series_keep_the_classic_fit_on_every_day(series):
    x = series()
    forecasts = one_day(x)
    assert "extreme-day" not in forecasts.status
    crash = np.argmax(x[999:])
    assert forecasts.sigma[crash] == fit_windows(GARCH, x, np.array([crash]), 1000).sigma[0]


@pytest.mark.parametrize(
    ("name", "day", "left"),
    [("CPB", "2007-05-21", 0.6), ("CAH", "2001-10-04", 0.5)],
)
def test_a_rival_peak_of_the_second_fit_does_not_break_the_decay(shared, name, day, left):
    closes = pd.read_csv(shared / f"ohlc/{name}.csv.gz", index_col=0)["close"]
    fall = closes.index.get_loc(day) - 1
    losses = -100 * np.diff(np.log(closes.to_numpy()))
    losses[fall] = -100 * np.log(left)
    var = roll(losses, make_settings("garch-evt", 0.99, 1), np.arange(fall, fall + 100))[0].var.ravel()
    assert (var[1:] / var[:-1]).min() > 0.8
