import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.outside import read_outside
from riskometer.errors import InputError
from tests.backtesting.worlds import world


def outside_days(table, **settings):
    return read_outside(table, **settings).days


@pytest.fixture
def table():
    return world(500)[["loss", "var", "es"]].set_axis(pd.bdate_range("2021-01-04", periods=500))


def put(table, column, value):
    changed = table.astype({column: object})
    changed.loc[table.index[1], column] = value
    return changed


def test_a_table_in_any_order_and_case_is_scored(table):
    given = table[::-1].rename(columns={"var": " VaR", "es": "ES", "loss": "Loss"})
    days = outside_days(given.set_axis(given.index.astype(str)), level=0.99, name="desk")
    assert days["date"].tolist() == table.index.tolist()
    assert days["as_of"].tolist() == [pd.Timestamp("2021-01-01"), *table.index[:-1]]
    row = evaluate(days).summary.iloc[0]
    assert (row["method"], row["days"], row["violations"]) == (
        "desk",
        500,
        (table["loss"] > table["var"]).sum(),
    )


def test_rows_without_dates_es_or_a_last_outcome(table):
    table.loc[table.index[-2:], "loss"] = np.nan
    days = outside_days(table.reset_index(drop=True).drop(columns="es"), level=0.99, horizon=10)
    assert (days["date"] - days["as_of"] == 10).all()
    assert evaluate(days).summary["days"].tolist() == [498]


@pytest.mark.parametrize(
    "change",
    [
        lambda table: put(table, "var", -0.5),
        lambda table: put(table, "es", np.inf),
        lambda table: table * 0,
        lambda table: table.assign(var=table["var"] / 5),
        lambda table: table.assign(loss=table["loss"] * np.where(np.arange(500) % 4, 0.001, 1)),
        lambda table: table.astype(str),
        lambda table: table.tz_localize("Asia/Tokyo"),
    ],
)
def test_odd_but_possible_forecasts_are_accepted(table, change):
    assert len(evaluate(outside_days(change(table), level=0.99)).days) == 500


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: -table, "VaR has the wrong sign"),
        (lambda table: table.assign(es=-table["es"]), "ES has the wrong sign"),
        (lambda table: put(table, "es", 0.01), "ES is below VaR at 2021-01-05"),
        (lambda table: table.assign(loss=table["loss"] / 100), "Loss and VaR seem to be in different units"),
        (lambda table: table.assign(loss=table["loss"] * 100), "Loss and VaR seem to be in different units"),
        (lambda table: table.assign(es=table["es"] * 100), "ES and VaR seem to be in different units"),
        (lambda table: put(table, "var", None), "var is missing or infinite at 2021-01-05"),
        (lambda table: put(table, "loss", np.nan), "loss is missing or infinite at 2021-01-05"),
        (lambda table: put(table, "es", np.nan), "es is missing"),
        (lambda table: table.assign(loss=np.nan), "loss is missing"),
        (lambda table: put(table, "loss", "1,5%"), "'1,5%', which is not a number"),
        (lambda table: table.assign(loss=table["loss"] > 0), "not a number"),
        (lambda table: table.drop(columns="var"), "No column holds VaR"),
        (lambda table: table.assign(VAR=1.0), "2 columns could be VaR"),
        (lambda table: pd.concat([table, table[:1]]), "2021-01-04 appears twice"),
        (
            lambda table: table.set_axis([f"day {number}" for number in range(500)]),
            "neither dates nor row numbers",
        ),
        (lambda table: table.set_axis(np.arange(500) / 2), "neither dates nor row numbers"),
        (lambda table: table[:0], "no forecasts"),
    ],
)
def test_mistakes_are_named(table, change, message):
    with pytest.raises(InputError, match=message):
        outside_days(change(table), level=0.99)


@pytest.mark.parametrize("settings", [{"level": 0.01}, {"level": 99}, {"level": 0.99, "horizon": 0}])
def test_bad_settings(table, settings):
    with pytest.raises(InputError, match=r"The (level|horizon) is"):
        outside_days(table, **settings)
