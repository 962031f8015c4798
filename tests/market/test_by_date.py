import numpy as np
import pandas as pd
import pytest

from riskometer.market.by_date import is_among, on_days, overlay

DAYS = pd.bdate_range("2024-01-01", periods=8)
CHOICES = [DAYS[:0], DAYS[:1], DAYS[:5], DAYS, DAYS[::2], DAYS[3:], DAYS[5:], DAYS[1::3].as_unit("ns")]


@pytest.mark.parametrize("days", CHOICES)
def test_lining_up_agrees_with_pandas(days):
    new = pd.Series(np.arange(len(days)) + 100.0, days)
    for others in CHOICES:
        old = pd.Series(np.arange(len(others), dtype=float), others)
        assert is_among(days, others).tolist() == days.isin(others).tolist()
        np.testing.assert_array_equal(on_days(old, days), old.reindex(days))
        assert list(overlay(new, old).items()) == list(new.combine_first(old).items())
