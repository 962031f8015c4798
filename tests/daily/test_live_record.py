"""What was forecast on the day stays on record as such, whatever changes later."""

import re

import numpy as np
import pytest

from tests.desk import at, simulated_closes

CLOSES = simulated_closes(215)
LATER = at("2024-07-08T22:30")


@pytest.fixture
def lived(desk):
    """Six evenings. The fourth day's loss is a violation."""
    desk.closes = CLOSES * np.where(np.arange(215) >= 212, 0.95, 1)
    for count in range(210, 216):
        desk.add("a", desk.closes[:count]).run(now=at(f"{CLOSES.index[count - 1]:%Y-%m-%d}T22:30"))
    return desk


def live_row(desk):
    """Days, then the expected and actual violations and the p-value at 95% and at 99%."""
    page = (desk.site / "instruments/a.html").read_text("utf-8")
    row = re.search(r'id="origins".*?>On the day</th>(.*?)</tr>', page, re.S)[1]
    return re.findall(r">([^<>]+)<", row)


def test_a_new_level_horizon_and_challenger_leave_the_live_forecasts_live(lived):
    before, shown = lived.export().query("origin == 'live'"), live_row(lived)
    assert len(before) == 6 * 6
    for model in ({"levels": [0.975, 0.995], "horizons": [5], "challengers": ["hs"]}, {"levels": [0.975]}):
        lived.model = {"window": 200, "paths": 2000} | model
        lived.run(now=LATER)
        live = lived.export().query("origin == 'live'")
        keys = ["as_of", "method", "horizon", "level", "var", "es"]
        assert live[keys].to_numpy().tolist() == before[keys].to_numpy().tolist()
        assert live_row(lived) == shown
    assert (shown[0], shown[5]) == ("5", "1")


def test_a_replaced_forecast_is_scored_as_first_published(lived):
    shown, revised = live_row(lived), lived.closes.copy()
    revised.iloc[211:] *= 0.9  # Had this fall been known, VaR would have covered the next.
    lived.add("a", revised).run(now=LATER)
    in_force = lived.export().query("horizon == 1 and level == 0.99").tail(6)
    assert in_force["origin"].tolist() == ["live"] * 2 + ["backfill"] * 4
    assert in_force["violation"].tolist()[:3] == [False, True, False]
    assert (live_row(lived)[0], live_row(lived)[5]) == (shown[0], "2")


def test_the_other_side_has_no_live_record(lived):
    lived.add("a", side="short").run(now=LATER)
    assert live_row(lived)[0] == "0"


def test_an_earlier_engine_s_wrong_figure_is_revised_and_the_others_stay(lived):
    right, editions = lived.export(), lived.sql("SELECT * FROM publications")
    lived.sql("UPDATE fits SET engine = 1")
    wrong = "horizon = 10 AND fit = (SELECT id FROM fits WHERE as_of = '2024-06-26')"
    lived.sql(f"UPDATE figures SET var = var / 2 WHERE {wrong}")
    for _ in range(2):
        lived.run(now=LATER)
        now = lived.export()
        assert now["var"].tolist() == right["var"].tolist()
        assert now.query("revision == 2")[
            ["as_of", "horizon", "origin"]
        ].drop_duplicates().to_numpy().tolist() == [
            ["2024-06-26", 1, "live"],
            ["2024-06-26", 10, "backfill"],
        ]
    assert lived.sql("SELECT engine, count(*) FROM fits WHERE superseded_by NOT NULL") == [(1, 1)]
    assert lived.sql("SELECT * FROM publications")[: len(editions)] == editions
