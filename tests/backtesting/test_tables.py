import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting import tables
from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.traffic_light import traffic_light
from tests.backtesting.worlds import frame, world

DATES = pd.date_range("2020-12-28", periods=11)


@pytest.fixture
def days():
    loss = np.array([0, 3, 0, 5, 4, 0, 0, 0, 9, 0.0])
    status = ["ok", "stale", "stale", "carried", "ok", "ok", "stale", "ok", "ok", "ok"]
    both = [
        frame(loss, 1.0, level).assign(as_of=DATES[:-1], date=DATES[1:], status=status)
        for level in (0.9, 0.99)
    ]
    return evaluate(pd.concat(both)).days


def test_violations_by_year(days):
    table = tables.violations_by_year(days).query("level == 0.9")
    assert table.loc[:, "year":].to_numpy().tolist() == [[2020, 3, 0.3, 1], [2021, 7, 0.7, 3]]
    undated = tables.violations_by_year(evaluate(world(10)).days)
    assert (len(undated), list(undated)) == (0, list(table))


def test_worst_breaches(days):
    table = tables.worst_breaches(days, 2)
    assert table[["level", "loss"]].to_numpy().tolist() == [[0.9, 9], [0.9, 5], [0.99, 9], [0.99, 5]]
    assert (table["date"][2], table["excess"][2]) == (DATES[9], pytest.approx(9 - 2.326348))


def test_flagged_runs_count_each_day_once(days):
    assert tables.flagged_runs(days).to_numpy().tolist() == [
        ["model", "stale", DATES[1], DATES[2], 2],
        ["model", "carried", DATES[3], DATES[3], 1],
        ["model", "stale", DATES[6], DATES[6], 1],
    ]


def test_traffic_light_history_is_the_light_of_each_day():
    days = evaluate(world(900, horizons=(1, 10), fault="static")).days
    violations = days.query("horizon == 1")["violation"].to_numpy()
    history = tables.traffic_light_history(days)
    expected = [traffic_light(violations[:end], 0.99) for end in range(250, 901)]
    assert list(zip(history["zone"], history["violations"], strict=True)) == expected
    assert history["date"].tolist() == list(range(250, 901))
    assert history["zone"].nunique() > 1


def test_nothing_to_show(days):
    assert tables.traffic_light_history(days).empty
    assert tables.worst_breaches(days.assign(violation=False)).empty
    for table in (
        tables.violations_by_year,
        tables.worst_breaches,
        tables.flagged_runs,
        tables.traffic_light_history,
    ):
        assert (len(table(days[:0])), list(table(days[:0]))) == (0, list(table(days)))
