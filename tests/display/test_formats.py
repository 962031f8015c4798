import json

import numpy as np
import pandas as pd
import pytest

from riskometer.display import charts, formats


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (formats.number(-1234.567), "−1,234.57"),
        (formats.number(-0.001), "0.00"),
        (formats.signed(0.001), "0.00"),
        (formats.signed(0.25), "+0.25"),
        (formats.number(np.nan) + formats.number(pd.NA) + formats.signed(None), "–––"),
        (formats.number(np.inf), "∞"),
        (formats.significant(0.00012345), "0.000123"),
        (formats.p_value(1e-9), "≤0.001"),
        (formats.level(0.975), "97.5%"),
        (formats.level(0.99999999), "99.999999%"),
        (formats.day(np.int64(1200)), "row\u00a01,200"),
        (formats.in_full("2018-12-31"), "Monday 31\u00a0December 2018"),
        (formats.rank(0.9999), 99),
        (formats.rank(0.29), 29),
    ],
)
def test_figures_as_read(shown, expected):
    assert shown == expected


@pytest.mark.parametrize(
    ("typical", "unit", "decimals"), [(12.0, "%", 2), (0.03, "%", 4), (0.0012, "", 5), (250_000, "USD", 0)]
)
def test_small_figures_keep_three_digits(typical, unit, decimals):
    assert formats.decimals_for(typical, unit) == decimals


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e7])
def test_chart_data_keep_their_dates_and_four_digits(scale):
    dates = pd.bdate_range("1969-12-01", periods=600)
    values = scale * np.random.default_rng(0).lognormal(size=600)
    values[5] = np.inf
    trace = charts.line(dates, values, "</script><b>")
    text = charts.chart("", "", [trace], charts.Axis(), charts.Axis()).json
    (sent,) = json.loads(text)["data"]
    assert "<" not in text
    assert list(pd.to_datetime(np.cumsum(sent["x"]["days"]), unit="D")) == list(dates)
    assert sent["y"].pop(5) is None
    assert sent["y"] == pytest.approx(np.delete(values, 5), rel=5e-4)
