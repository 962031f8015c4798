import numpy as np
import pytest

from riskometer.errors import InputError
from riskometer.forecasting.settings import make_settings


def test_lists_are_put_in_order_without_repeats():
    settings = make_settings(["hs", "evt", "hs"], np.array([0.99, 0.95, 0.99]), (10, np.int32(1)))
    assert [method.name for method in settings.methods] == ["hs", "evt"]
    assert (settings.levels, settings.horizons) == ((0.95, 0.99), (1, 10))
    assert [settings.window_of(method) for method in settings.methods] == [250, 1000]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 99}, "Write 99% as 0.99"),
        ({"levels": 0.025}, "Write 97.5% as 0.975"),
        ({"levels": 1}, "not between 0.5 and 1"),
        ({"levels": np.nan}, "not between 0.5 and 1"),
        ({"levels": "0.99"}, "not a number"),
        ({"levels": []}, "0 levels were given"),
        ({"methods": "garch"}, "Use one of: garch-evt"),
        ({"horizons": 251}, "from 1 to 250"),
        ({"horizons": 2.5}, "whole number"),
        ({"horizons": True}, "whole number"),
        ({"window": 99}, "from 100 to"),
        ({"seed": -1}, "from 0 to"),
        ({"levels": 0.999, "paths": 999}, "needs 1,000"),
        ({"horizons": 250, "paths": 2_000_000}, "too much memory"),
    ],
)
def test_a_bad_setting_is_refused_with_its_remedy(options, message):
    with pytest.raises(InputError, match=message):
        make_settings(**options)


def test_paths_are_not_asked_for_where_nothing_is_simulated():
    assert make_settings(levels=0.999999, horizons=1).levels == (0.999999,)
    assert make_settings("normal", levels=0.999999).horizons == (1, 10)


def test_every_horizon_at_once_fits_in_memory():
    assert len(make_settings(horizons=range(1, 251)).horizons) == 250
