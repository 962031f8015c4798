import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer import InputError
from tests.desk import QUICK, WINDOW, cli, simulated_closes, write_closes

CLOSES = simulated_closes()


def test_todays_forecast_is_the_last_step_of_the_rolling_one():
    rolling = riskometer.rolling_forecast(CLOSES, **QUICK)
    for as_of in (CLOSES.index[250], CLOSES.index[-1]):
        today = riskometer.forecast(CLOSES, as_of=as_of, **QUICK)
        fields = ["as_of", "method", "horizon", "level", "var", "es", "volatility", "status"]
        assert list(today)[:8] == fields
        pd.testing.assert_frame_equal(
            today[fields], rolling.loc[rolling["as_of"] == as_of, fields].reset_index(drop=True)
        )


@pytest.mark.parametrize("horizon", [1, 10])
def test_each_forecast_meets_the_loss_of_its_period(horizon):
    rows = riskometer.rolling_forecast(CLOSES, levels=0.95, horizons=horizon, **QUICK)
    known, open_rows = rows[:-horizon], rows[-horizon:]
    assert known["date"].tolist() == CLOSES.index[WINDOW + horizon :].tolist()
    losses = -100 * np.log(CLOSES[known["date"]].to_numpy() / CLOSES[known["as_of"]].to_numpy())
    np.testing.assert_allclose(known["loss"], losses, atol=1e-10)
    assert known["violation"].tolist() == (losses > known["var"]).tolist()
    assert open_rows[["date", "loss", "violation"]].isna().all(axis=None)


def test_every_kind_and_container_gives_the_same_forecast():
    returns, expected = (
        np.log(CLOSES).diff().dropna(),
        riskometer.forecast(CLOSES, side="short", **QUICK)["var"],
    )
    for values, kind, side in (
        (returns, "return", "short"),
        (100 * returns, "percent", "short"),
        (100 * np.log(CLOSES), "level", "short"),
        (100 * returns, "loss", "long"),
        (1 / CLOSES, "price", "long"),
        (CLOSES.tolist(), "price", "short"),
        (CLOSES[::-1].to_frame().tz_localize("Asia/Tokyo"), "price", "short"),
    ):
        np.testing.assert_allclose(
            riskometer.forecast(values, kind=kind, side=side, **QUICK)["var"], expected, rtol=1e-6
        )


def test_volatility_is_annualised_by_the_days_that_the_market_has():
    every_day = CLOSES.set_axis(pd.date_range("2024-01-01", periods=len(CLOSES)))
    five, seven = (
        riskometer.forecast(closes, "normal", window=WINDOW)["volatility"][0]
        for closes in (CLOSES, every_day)
    )
    daily = 100 * np.log(CLOSES).diff()[-WINDOW:].std()
    assert (five, seven) == pytest.approx((daily * np.sqrt(252), daily * np.sqrt(365)))


def test_a_backtest_scores_the_period_and_fits_on_what_came_before(tmp_path):
    start, end = CLOSES.index[230], CLOSES.index[280]
    result = riskometer.backtest(CLOSES, ["garch-evt", "normal"], levels=0.95, start=start, end=end, **QUICK)
    assert result.summary["days"].tolist() == [51, 42, 51, 42]
    assert (result.days["date"].min(), result.days["date"].max()) == (start, end)
    rolling = riskometer.rolling_forecast(CLOSES, levels=0.95, horizons=1, **QUICK).set_index("date")
    np.testing.assert_allclose(result.days["var"][:51], rolling["var"].loc[start:end], rtol=1e-9)
    assert result.verdicts["grade"].tolist() == ["not enough data"] * 2
    riskometer.write_report(result, tmp_path / "report.html")
    assert "SHA-256" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_forecasts_made_elsewhere_get_the_same_counts():
    direct = riskometer.backtest(CLOSES, "garch-evt", levels=0.95, horizons=1, **QUICK)
    table = direct.days.set_index("date")[["loss", "var", "es"]]
    same = ["days", "violations", "binomial_p", "kupiec", "pinball", "fz0"]
    pd.testing.assert_frame_equal(
        riskometer.backtest_forecasts(table, level=0.95).summary[same], direct.summary[same]
    )
    with pytest.raises(InputError, match="wrong sign"):
        riskometer.backtest_forecasts(-table, level=0.95)


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (CLOSES, {"window": None}, r"needs 1,000 daily losses \(1,001 closes\), and the series has 299"),
        (CLOSES[:0], {}, "Too few days"),
        (CLOSES * 0 + 7, {}, "constant: 0 of its 299"),
        (CLOSES.mask(CLOSES.index > CLOSES.index[50], 900.0), {}, "constant of late"),
        (CLOSES.mask(CLOSES.index == "2024-01-05"), {}, "2024-01-05"),
        (CLOSES, {"as_of": "1999-01-01"}, "Too few days"),
        (CLOSES, {"as_of": "17/04/2000"}, "YYYY-MM-DD"),
        (CLOSES, {"as_of": "2024"}, "YYYY-MM-DD"),
        (CLOSES.to_numpy(), {"as_of": "2024-01-05"}, "no dates"),
        (CLOSES, {"levels": [99]}, "0.99"),
        (CLOSES, {"kind": "return"}, "not returns"),
        (CLOSES, {"confidence": 0.9, "horizons": 10}, "one-day"),
        ("prices.csv", {}, "one series"),
    ],
)
def test_bad_input_is_refused(prices, options, message):
    with pytest.raises(InputError, match=message):
        riskometer.forecast(prices, **QUICK | options)


def test_a_hole_and_a_wrong_unit_are_pointed_out(caplog):
    riskometer.forecast(CLOSES.drop(CLOSES.index[10:40]), **QUICK)
    assert not caplog.text  # The hole is no longer in the window.
    riskometer.forecast(
        100 * np.log(CLOSES).diff().drop(CLOSES.index[[0, *range(240, 270)]]), kind="return", **QUICK
    )
    assert "use kind 'percent'" in caplog.text
    assert "between 2024-04-05 and 2024-05-20" in caplog.text


def test_read_prices_says_what_it_left_out(tmp_path, caplog):
    path = write_closes(tmp_path / "a.csv", CLOSES.mask(CLOSES.index == "2024-01-05"))
    assert riskometer.read_prices(path).to_dict() == CLOSES.drop("2024-01-05").to_dict()
    assert "no number" in caplog.text


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import riskometer, riskometer.cli", {"numpy", "pandas", "numba", "scipy"}),
        ("import riskometer.daily.run", {"arch", "plotly", "yfinance", "scipy.stats", "distributed"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, unwanted):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    assert not unwanted & set(
        subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    )


def test_a_split_that_a_file_shows_is_no_loss(tmp_path):
    closes = simulated_closes(300)
    quoted = closes * np.where(np.arange(300) < 295, 4, 1)
    table = {
        "Open": quoted,
        "High": quoted * 1.01,
        "Low": quoted * 0.99,
        "Close": quoted,
        "Adj Close": closes,
    }
    pd.DataFrame(table).rename_axis("Date").to_csv(file := tmp_path / "share.csv")
    np.testing.assert_allclose(riskometer.read_prices(file), quoted)
    np.testing.assert_allclose(riskometer.read_prices(file, adjusted=True), closes)
    bars = riskometer.read_bars(file, adjusted=True)
    assert list(bars) == ["open", "high", "low", "close"]
    np.testing.assert_allclose(bars["high"], closes * 1.01)
    right = riskometer.forecast(closes, "ewma", window=250)["var"].tolist()
    for given in (bars, bars[::-1], pd.DataFrame(table), bars.assign(low=np.nan, high="n/a")):
        assert riskometer.forecast(given, "ewma", window=250)["var"].tolist() == pytest.approx(
            right, rel=1e-4
        )
    quick = ["--method", "ewma", "--window", 250, "--format", "json"]
    told = cli("forecast", file, *quick)
    assert [row["var"] for row in told.records()] == pytest.approx(right, rel=1e-4)
    assert "adjusted for 1 split" in told.err
    assert cli("forecast", file, "--column", "Close", *quick).records()[0]["var"] > 10 * right[0]
    assert cli("prices", file, "--adjusted", "--format", "json").records()[0]["close"] == pytest.approx(
        closes.iloc[0]
    )


def test_a_frame_whose_dates_are_a_column_is_refused():
    with pytest.raises(riskometer.InputError, match="pass one column"):
        riskometer.forecast(simulated_closes(300).rename_axis("date").reset_index()[::-1], "hs")


def test_only_a_slow_method_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr("riskometer.api.progress._LOG_EVERY_SECONDS", 0)
    closes = simulated_closes(105)
    for method, shown in (("garch-evt", 0), ("garch-skewt", 3)):
        options = {"window": 100, "horizons": 1, "levels": 0.95}
        riskometer.rolling_forecast(closes, method, **options)
        riskometer.backtest(closes, method, **options)
        riskometer.backtest_book(closes.to_frame("a"), {"a": 1e6}, method, **options)
        assert capsys.readouterr().err.count(": 100%") == shown
