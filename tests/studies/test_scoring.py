import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.traffic_light import traffic_light
from riskometer.studies.backtest import BacktestStudy
from tests.backtesting.worlds import frame, world

DATES = pd.date_range("2020-12-28", periods=11)


def scored(days):
    return BacktestStudy("", "", evaluate(days)).scoring


@pytest.fixture
def scoring():
    loss = np.array([0, 3, 0, 5, 4, 0, 0, 0, 9, 0.0])
    status = ["ok", "stale", "stale", "carried", "ok", "ok", "stale", "ok", "ok", "ok"]
    both = [
        frame(loss, 1.0, level).assign(as_of=DATES[:-1], date=DATES[1:], status=status)
        for level in (0.9, 0.99)
    ]
    return scored(pd.concat(both))


def test_violations_by_year(scoring):
    assert scoring.by_year()["model", 1, 0.9] == [(2020, 3, 1, False), (2021, 7, 3, True)]
    assert scored(world(10)).by_year() == {}


def test_worst_breaches(scoring):
    (table,) = scoring.worst_breaches(2).values()
    assert table["loss"].tolist() == [9, 5]
    assert (table["date"][0], table["var"][0]) == (DATES[9], pytest.approx(2.326348))


def test_flagged_runs_count_each_day_once(scoring):
    assert scoring.flagged_runs() == [
        ("model", "stale", DATES[1], DATES[2], 2),
        ("model", "carried", DATES[3], DATES[3], 1),
        ("model", "stale", DATES[6], DATES[6], 1),
    ]


def test_the_history_of_the_light_has_each_day_s_count(scoring):
    longer = scored(world(900, horizons=(1, 10), fault="static"))
    violations = longer.evaluation.days.query("horizon == 1")["violation"].to_numpy()
    history, starts = longer.traffic_lights()
    (counts,) = history.values()
    assert counts["violations"].tolist() == [
        traffic_light(violations[:end], 0.99)[1] for end in range(250, 901)
    ]
    assert counts["date"].tolist() == list(range(250, 901))
    assert starts == {"amber": 5, "red": 10}
    assert scoring.traffic_lights()[0] == {}
