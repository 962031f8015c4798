"""Basel's tests and the warning of look-ahead, on forecasts made elsewhere."""

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.backtesting.basel import basel_tests
from riskometer.backtesting.look_ahead import evidence_of_look_ahead
from tests.backtesting.worlds import world
from tests.desk import cli

YEAR = np.ones(250)


def losing(days):
    """Return 250 losses, of which so many exceed a VaR of 1."""
    return np.where(np.arange(250) < days, 2.0, 0.5)


def test_the_multiplier_is_that_of_the_published_table():
    multipliers = [basel_tests({"": losing(days)}, {0.99: YEAR}).multiplier for days in range(13)]
    assert multipliers == [1.5] * 5 + [1.70, 1.76, 1.83, 1.88, 1.92] + [2.0] * 3


@pytest.mark.parametrize(
    ("high", "low", "result"), [(12, 30, "passes"), (13, 30, "fails"), (12, 31, "fails")]
)
def test_a_desk_fails_beyond_either_limit(high, low, result):
    var = {0.99: np.where(np.arange(250) < high, 1.0, 3.0), 0.975: YEAR}
    assert basel_tests({"": losing(low)}, var).desk_test == result


def test_one_level_or_less_than_a_year_is_no_pass():
    assert basel_tests({"": losing(0)}, {0.99: YEAR}).desk_test == "incomplete"
    short = basel_tests({"": losing(0)[1:]}, {0.99: YEAR[1:]})
    assert (short.desk_test, short.multiplier) == (None, None) and "there are 249" in short.sentences[0]


@pytest.mark.parametrize(("shift", "zone"), [(22, "green"), (23, "amber"), (30, "amber"), (31, "red")])
def test_attribution_by_distance(shift, zone):
    profit = np.arange(250.0)
    result = basel_tests({"hypothetical": profit, "theoretical": profit + shift}, {}).attribution
    assert result == (pytest.approx(1), shift / 250, zone)


@pytest.mark.parametrize(("reversed_days", "zone"), [(110, "green"), (125, "amber"), (140, "red")])
def test_attribution_by_correlation(reversed_days, zone):
    profit = np.arange(250.0)
    theoretical = np.append(profit[:reversed_days][::-1], profit[reversed_days:])
    spearman = 1 - 6 * np.sum((profit - theoretical) ** 2) / (250 * (250**2 - 1))
    result = basel_tests({"hypothetical": profit, "theoretical": theoretical}, {}).attribution
    assert result == (pytest.approx(spearman), 0, zone)


@pytest.fixture
def desk():
    """Return 300 days whose last 250 have 3 hypothetical and 6 actual exceptions at 99%."""
    profit = np.random.default_rng(0).uniform(-1, 1, 300)
    table = pd.DataFrame(
        {"Actual P&L": profit, "HPL": profit, "RTPL": 0.99 * profit, "VaR 99%": 1.5, "VaR 97.5%": 1.2},
        pd.bdate_range("2021-01-04", periods=300),
    )
    table.iloc[[10, 100, 150, 200], 1] = -2
    table.iloc[[20, 60, 100, 110, 120, 130, 140], 0] = -2
    table.iloc[[250, 260, 270, 280], 1] = -1.3
    return table


def test_the_larger_count_applies_and_a_missing_figure_is_an_exception(desk):
    row = riskometer.backtest_forecasts(desk, level=0.99).summary.iloc[0]
    assert (row["violations"], row["basel_exceptions_99"], row["basel_exceptions_975"]) == (4, 6, 7)
    assert (row["basel_desk_test"], row["basel_multiplier"], row["attribution_zone"]) == (
        "passes",
        1.76,
        "green",
    )
    desk.iloc[290, 0] = desk.iloc[291, 3] = np.nan
    desk.iloc[-1, :3] = np.nan  # Tomorrow's row has no outcome yet, which is no exception.
    row = riskometer.backtest_forecasts(desk, level=0.99).summary.iloc[0]
    assert (row["days"], row["basel_exceptions_99"], row["basel_multiplier"]) == (298, 8, 1.88)


def test_the_command_and_its_report_give_the_tests_of_the_period(desk, tmp_path):
    desk.to_csv(tmp_path / "desk.csv", index_label="date")
    options = (
        "--forecasts",
        "--level",
        0.99,
        "--end",
        desk.index[255].date(),
        "--html",
        tmp_path / "desk.html",
    )
    outcome = cli("backtest", tmp_path / "desk.csv", *options)
    for text in (" ".join(outcome.out.split()), (tmp_path / "desk.html").read_text("utf-8")):
        assert "7 exceptions (4 on hypothetical and 7 on actual profit) at 99%" in text
        assert "is 1.83." in text and "Profit attribution: green" in text


def test_an_ewma_that_was_not_shifted_does_not_pass(shared, caplog):
    closes = pd.read_csv(shared / "series/sp500.csv", index_col=0, parse_dates=True).iloc[:, 0]
    loss = -100 * np.log(closes).diff()
    var = 2.326 * np.sqrt((loss**2).ewm(alpha=0.06).mean())

    def tested(var):
        return riskometer.backtest_forecasts(
            pd.DataFrame({"loss": loss, "var": var})["2008":"2010"], level=0.99
        )

    assert tested(var.shift()).summary["violations"].item() == 20 and "Look-ahead" not in caplog.text
    result = tested(var)
    assert result.summary["violations"].item() == 8 and "Look-ahead" in caplog.text
    assert result.verdicts["grade"].item() == "fails" and result.summary["basel_desk_test"].isna().all()


@pytest.mark.parametrize(
    "model",
    [
        lambda loss: np.sqrt((loss**2).ewm(alpha=0.06).mean()),
        lambda loss: loss.rolling(250).std(),
        lambda loss: loss.rolling(250).quantile(0.99),
    ],
)
@pytest.mark.parametrize("position_noise", [0, 0.01])
def test_look_ahead_is_found_in_any_model_and_never_once_it_is_shifted(model, position_noise):
    found = {0: 0, 1: 0}
    for seed in range(20):
        loss = world(1250, seed=seed)["loss"]
        size = np.exp(position_noise * np.random.default_rng(seed).standard_normal(1250).cumsum())
        for shift in found:
            var = size * model(loss).shift(shift)
            found[shift] += bool(evidence_of_look_ahead((size * loss).to_numpy()[250:], var.to_numpy()[250:]))
    assert found[0] >= 18 and found[1] == 0


def test_a_var_that_knows_of_positions_and_events_is_not_accused():
    rng = np.random.default_rng(0)
    size = np.exp(rng.standard_normal(2000)) * np.where(np.arange(2000) % 63, 1, 4)
    assert not evidence_of_look_ahead(size * rng.standard_t(4, 2000), 3 * size)


def test_a_slow_var_that_chases_a_crisis_is_not_accused():
    loss = pd.Series(np.random.default_rng(0).standard_normal(1000))
    loss[800:812] = np.linspace(6, 10, 12)
    var = 2.326 * loss.rolling(250).std().shift()
    assert not evidence_of_look_ahead(loss.to_numpy()[250:], var.to_numpy()[250:])
