import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.columns import read_header
from riskometer.backtesting.outside import read_outside
from riskometer.errors import InputError
from tests.backtesting.worlds import world
from tests.desk import cli

ROLES = {
    "profit": "P&L|PnL|P & L|p/l|PL|PandL|P&L (USD)|Daily PnL EUR|DailyPnL|pnl_usd|Hypothetical P&L|"
    "HPL|Profit|Profit and Loss|Profit & Loss|Profit/(Loss)|Gain/Loss|Return|Clean P&L $m|PnLUSD",
    "loss": "loss| Loss |Losses|Loss (EUR)|Realised loss|Loss/(Profit)|Loss (gain)|actual_loss",
    "var": "VaR|VaR 99%|VaR99|99% VaR|Value at Risk|Value-at-Risk (GBP)|var_1d|HistVaR|VaRUSD|Total VaR|"
    "Desk C VaR|VaR (99% confidence)|MCVaR",
    "es": "ES|CVaR|C-VaR|cvar_99|Expected Shortfall|expected_shortfall|ExpectedShortfall|ES 97.5% (€)|TVaR|"
    "Conditional VaR|Conditional Value-at-Risk|Expected tail loss|ETL|ES975|DailyCVaR",
    None: "Date|Desk|Variance|Shares|VaR limit|VaRLimit|VaR breach|Stressed VaR|SVaR|Cumulative P&L|P&L YTD|"
    "Expected loss|Stop loss|Component VaR|Unnamed: 0|VaR exceptions|PLN|P&L / VaR|Loss > VaR|"
    "ES/VaR|Average VaR|VaR level",
}


@pytest.mark.parametrize("role", ROLES)
def test_what_a_header_names(role):
    texts = ROLES[role].split("|")
    assert {text: read_header(text).role for text in texts} == dict.fromkeys(texts, role)


@pytest.mark.parametrize(
    ("texts", "level"),
    [
        ("VaR 99%|VaR99|var_0.99|99% 1-day VaR|VaR 1%|var_99_10d|VaR(99,1)|VaR 99 (USD '000)|VaR 0.01", 0.99),
        ("ES 97.5%|ES 97,5 %|ES975|es_97_5|ES 2.5%|ES_0975|ES 0,975|10d ES 97.5|es_97p5", 0.975),
        ("VaR 99.9%|VaR999", 0.999),
        ("VaR 85%|VaR85", 0.85),
        ("VaR|VaR 10d|VaR (%)|VaR 2024|VaR.1|VaR 10|VaR 90 days|VaR ($000)", None),
    ],
)
def test_the_level_in_a_header(texts, level):
    assert {text: read_header(text).level for text in texts.split("|")} == dict.fromkeys(
        texts.split("|"), level
    )


@pytest.fixture(scope="module")
def plain():
    return world(1000)[["loss", "var", "es"]].set_axis(pd.bdate_range("2021-01-04", periods=1000))


def bank(plain, headers):
    """Each header is given its column, with a minus for the sign reversed; "x" is any other column."""
    source = plain.assign(x=7.0)
    return pd.DataFrame(
        {text: source[field.lstrip("-")] * (-1 if field[0] == "-" else 1) for text, field in headers.items()}
    )


@pytest.mark.parametrize(
    ("headers", "unused"),
    [
        ({"P&L (EUR)": "-loss", "VaR 99% (EUR)": "var", "Expected Shortfall": "es"}, []),
        ({"PnL": "-loss", "VaR": "-var", "CVaR": "-es"}, []),
        (
            {"Loss": "loss", "VaR 95%": "x", "VaR 99%": "var", "ES 95%": "x", "ES 99%": "es"},
            ["VaR 95%", "ES 95%"],
        ),
        ({"loss": "loss", "pnl": "x", "var": "var", "VaR old": "x", "es": "es"}, ["pnl", "VaR old"]),
        ({"PnL": "-loss", "VaR limit": "x", "VaR": "var", "ES": "es", "NAV": "x"}, ["VaR limit", "NAV"]),
        ({"PnL": "-loss", "VaR 1d": "var", "VaR 10d": "x", "ES": "es"}, ["VaR 10d"]),
    ],
)
def test_a_banks_headers_give_the_days_of_the_plain_table(plain, headers, unused):
    forecasts = read_outside(bank(plain, headers), level=0.99)
    assert np.array_equal(forecasts.days[["loss", "var", "es"]], plain)
    assert all((repr(text) in forecasts.reading) != (text in unused) for text in headers)
    assert forecasts.warnings == ([f"Columns left unused: {', '.join(map(repr, unused))}."] if unused else [])


def test_the_reading_says_which_way_up_each_column_is(plain):
    forecasts = read_outside(bank(plain, {"PnL": "-loss", "VaR": "-var", "CVaR": "es"}), level=0.99)
    assert forecasts.reading == (
        "Read 'PnL' as profit (a loss is negative), 'VaR' as VaR (written as a negative amount) and "
        "'CVaR' as ES."
    )


def test_an_es_that_belongs_to_another_var_is_left_unused(plain):
    table = bank(plain, {"PnL": "-loss", "VaR 99%": "var", "VaR 97.5%": "x", "ES 97.5%": "x"})
    forecasts = read_outside(table, level=0.99)
    assert forecasts.days["es"].isna().all()
    assert "'ES 97.5%'" in forecasts.warnings[0]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ("PnL|VaR 95%", "'VaR 95%' is at the level 0.95, but the level given is 0.99"),
        ("PnL|VaR 99%|ES 97.5%", "'ES 97.5%' is at the level 0.975"),
        ("Desk P&L|Hypothetical P&L|VaR", "2 columns could be the outcome.*--column"),
        ("P&L EUR|VaR USD", "different currencies"),
        ("P&L (EUR k)|VaR (€m)", "different units"),
        ("1d P&L|10-day VaR", "different horizons"),
        ("Result|VaR", "No column holds the outcome, among 'Result', 'VaR'.*P&L if profits"),
    ],
)
def test_headers_that_cannot_be_tested_are_refused(plain, texts, message):
    with pytest.raises(InputError, match=message):
        read_outside(bank(plain, dict.fromkeys(texts.split("|"), "var")), level=0.99)


def test_a_column_can_be_chosen_among_rivals(plain):
    table = bank(plain, {"Desk P&L": "x", "Hypothetical P&L": "-loss", "VaR": "var"})
    assert np.array_equal(
        read_outside(table, level=0.99, column="hypothetical p&l").days["loss"], plain["loss"]
    )
    with pytest.raises(InputError, match="'Clean' names no column"):
        read_outside(plain, level=0.99, column="Clean")


def test_a_column_that_a_file_could_not_give_is_named_or_refused(plain):
    assert "'Desk'" in read_outside(plain, level=0.99, unread={"Desk": "no numbers"}).warnings[0]
    with pytest.raises(InputError, match="'CVaR' cannot be read: line 9"):
        read_outside(plain.drop(columns="es"), level=0.99, unread={"CVaR": "line 9 is no number"})


def test_another_horizon_in_a_header_is_warned_of(plain):
    (warning,) = read_outside(plain.rename(columns={"var": "VaR 10d"}), level=0.99).warnings
    assert "set the horizon to 10" in warning


@pytest.mark.parametrize(("header", "sign", "remedy"), [("Loss", -1, "P&L"), ("PnL", 1, "Loss")])
def test_reversed_signs_are_warned_of(header, sign, remedy):
    loss = np.random.default_rng(0).gumbel(size=1000) - np.euler_gamma
    table = pd.DataFrame({header: sign * loss, "VaR": np.quantile(loss, 0.99)})
    (warning,) = read_outside(table, level=0.99).warnings
    assert "may be reversed" in warning
    assert warning.endswith(f"head it {remedy}.")
    assert not read_outside(table.assign(**{header: -sign * loss}), level=0.99).warnings


def test_a_historical_var_that_follows_the_gains_shows_reversed_signs():
    loss = pd.Series(np.random.default_rng(0).standard_normal(1250))
    table = pd.DataFrame({"loss": loss, "var": loss.rolling(250).quantile(0.99).shift()})[250:]
    assert not read_outside(table, level=0.99).warnings
    assert "VaR rose after" in read_outside(table.assign(loss=-loss), level=0.99).warnings[0]


def test_a_short_position_with_large_gains_is_not_taken_for_reversed():
    loss = -np.random.default_rng(0).gumbel(size=1000) + np.euler_gamma
    assert not read_outside(pd.DataFrame({"loss": loss, "var": np.quantile(loss, 0.99)}), level=0.99).warnings


def test_a_profit_that_is_never_negative_is_warned_of(plain):
    table = pd.DataFrame({"PnL": plain["loss"].clip(lower=0), "VaR": plain["var"]})
    assert "never shows a loss" in read_outside(table, level=0.99).warnings[0]


def test_an_es_without_a_level_beside_two_vars_is_warned_of(plain):
    table = bank(plain, {"Loss": "loss", "VaR 95%": "x", "VaR 99%": "var", "ES": "es"})
    assert "'ES' names none" in read_outside(table, level=0.99).warnings[1]


@pytest.mark.parametrize(("name", "said"), [("cvar", "'CVaR' as ES"), ("pnl", "'PnL' as profit")])
def test_the_command_reads_one_desk_under_two_sets_of_headers(shared, name, said):
    file = shared / "cases" / f"forecasts_{name}_header.csv"
    outcome = cli("backtest", file, "--forecasts", "--level", 0.99, "--format", "json")
    (row,) = outcome.records()
    assert (row["violations"], row["violation_mean_es"] > 2700) == (2, True)
    assert said in outcome.err
