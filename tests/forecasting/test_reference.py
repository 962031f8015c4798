"""Published figures, and figures computed independently with arch and SciPy."""

import numpy as np
import pytest

import riskometer
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from tests.volatility import plain


def violations(losses, method, horizon):
    (forecasts,) = roll(losses, make_settings(method, [0.95, 0.99], horizon))
    outcome = sums_ahead(losses, horizon)[forecasts.ends]
    return np.isfinite(outcome).sum(), (outcome[:, None] > forecasts.var[:, 0]).sum(axis=0).tolist()


@pytest.mark.parametrize(
    ("name", "computed"),
    [
        ("sp500", [3.787, 5.729, 6.836, 9.134, 39.83]),
        ("dji", [3.507, 5.263, 6.268, 8.325, 37.15]),
        ("dax", [2.661, 3.629, 4.205, 5.241, 25.92]),
    ],
)
def test_the_page_of_17_april_2000(shared, name, computed):
    rows = riskometer.forecast(
        plain.closes(shared, name), levels=[0.95, 0.99], horizons=1, as_of="2000-04-17"
    )
    assert [*rows[["var", "es"]].to_numpy().ravel(), rows["volatility"][0]] == pytest.approx(
        computed, rel=0.005
    )


def test_mcneil_and_freys_violations_on_the_sp500():
    days, (at_95, at_99) = violations(plain.sp500(), "garch-evt", 1)
    assert days == 7414
    assert at_95 == pytest.approx(366, abs=8)
    assert at_99 == pytest.approx(73, abs=4)


def test_their_unconditional_tail_gives_the_very_same_violations():
    assert violations(plain.sp500(), "evt", 1) == (7414, [402, 86])


def test_over_ten_days_simulation_holds_where_the_square_root_of_time_fails():
    periods, simulated = violations(plain.sp500(), "garch-evt", 10)
    assert periods == 7405
    assert simulated == pytest.approx([403, 85], rel=0.1)
    assert violations(plain.sp500(), "garch-evt-sqrt", 10)[1] == pytest.approx([623, 206], rel=0.05)


@pytest.mark.parametrize(
    ("name", "kind", "flag"),
    [
        ("eurchf", "price", "integrated"),
        ("btcusd", "price", "ok"),
        ("wti", "level", "ok"),
        ("bmw", "loss", "ok"),
    ],
)
def test_awkward_series_roll_through_with_no_gap_and_no_nan(shared, name, kind, flag):
    values = plain.bmw() if name == "bmw" else plain.closes(shared, name)
    rows = riskometer.rolling_forecast(values, kind=kind, levels=0.99, paths=500)
    assert len(rows) == 2 * (len(values) - 1000 + (kind == "loss"))
    assert np.isfinite(rows[["var", "es", "volatility"]]).all(axis=None)
    assert ((rows["var"] > 0) & (rows["var"] < rows["es"])).all()
    assert flag in set(rows["status"]) <= {"ok", "integrated", "extreme-day"}
    assert 0.005 < rows.query("horizon == 1")["violation"].mean() < 0.02
