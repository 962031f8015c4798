"""pooled in the library, at the command line and in the daily run."""

import numpy as np
import pandas as pd

import riskometer
from tests.desk import cli
from tests.pooled.markets import simulated

BARS, _ = simulated(230)


def test_a_share_listed_three_months_ago_gets_a_figure(tmp_path):
    BARS[-63:].to_csv(tmp_path / "new.csv")
    refusal = cli("forecast", tmp_path / "new.csv")
    assert refusal.status == 2 and "use the method pooled" in refusal.err
    outcome = cli("forecast", tmp_path / "new.csv", "--method", "pooled", "--format", "json")
    assert {row["status"] for row in outcome.records()} == {"short-history"}
    assert "pooled read each day's high and low" in outcome.err
    expected = riskometer.forecast(BARS[-63:], "pooled")["var"]
    np.testing.assert_allclose([row["var"] for row in outcome.records()], expected)


def test_a_backtest_without_dates_says_that_it_may_be_flattered(caplog):
    riskometer.backtest(BARS, "pooled", levels=0.95, horizons=1)
    assert "flattered" not in caplog.text
    riskometer.backtest(BARS["close"].to_numpy(), "pooled", levels=0.95, horizons=1)
    assert "flattered" in caplog.text


def test_a_backtest_counts_the_days_that_are_blends(caplog):
    closes = BARS["close"].set_axis(pd.bdate_range(end="2000-02-29", periods=len(BARS)))
    options = {"levels": 0.95, "horizons": 1, "window": 200, "start": "1999-12-21"}
    days = riskometer.backtest(closes, "pooled", **options).days
    riskometer.backtest_book(closes.to_frame("a"), {"a": 1e6}, "pooled", **options)
    early = (days["as_of"] < "2000").sum()
    assert caplog.text.count(f"pooled has no weights from before {early} of the {len(days)} days") == 2


def test_the_run_stores_the_librarys_figures_and_a_changed_high_revises_only_pooled(desk):
    desk.add("a", BARS["close"])
    desk.model["challengers"] = ["pooled"]
    bars = BARS.copy()
    for _ in range(2):
        bars.to_csv(desk.folder / "a.csv")
        desk.run()
        bars.loc[bars.index[-3], "high"] *= 1.01
    assert desk.sql("SELECT method, count(*) FROM fits WHERE revision > 1 GROUP BY 1") == [("pooled", 3)]
    stored = desk.export("a").query("method == 'pooled' and horizon == 1 and level == 0.99")
    from_file = riskometer.read_bars(desk.folder / "a.csv")
    days = riskometer.rolling_forecast(from_file, "pooled", levels=0.99, horizons=1, window=200)
    np.testing.assert_allclose(stored["var"], days["var"], rtol=1e-6)
