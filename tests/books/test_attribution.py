import numpy as np
import pandas as pd
import pytest

from riskometer.books import stress
from riskometer.books.attribution import capped, longin_var, without_trades
from riskometer.books.book import Book
from riskometer.books.positions import Position
from tests.books.samples import risk, shares, simulated, var


def book_of(moves, *sizes):
    dates = pd.bdate_range("1900-01-01", periods=len(moves))
    paths = {str(number): pd.Series(column.cumsum(), dates) for number, column in enumerate(moves.T)}
    return Book([Position(str(number), size, "price") for number, size in enumerate(sizes)], paths, 1000)


@pytest.mark.parametrize(("sizes", "most"), [((1, 1, 1, 1), 0.03), ((1, 1, 1, -1.5), 0.06)])
def test_shares_of_es_against_the_known_answer(sizes, most):
    errors = []
    for seed in range(10):
        prices, volatility = simulated(days=1100, seed=seed)
        result = risk(prices, dict(zip("abcd", np.array(sizes) * 1e6, strict=True)))
        positions, figures = result.positions.sort_index(), result.figures.iloc[0]
        for name in ("var", "es"):
            assert positions[f"{name}_contribution"].sum() == pytest.approx(figures[name])
            assert (positions[f"{name}_contribution"] <= positions[f"standalone_{name}"]).all()
        # The shocks are elliptical, so Euler's shares are those of the variance.
        parts = sizes * volatility * ((0.4 + 0.6 * np.eye(4)) @ (sizes * volatility))
        errors.append(positions["es_contribution"] / figures["es"] - parts / parts.sum())
    assert np.sqrt(np.mean(np.square(errors))) < most


def test_marginal_var_is_the_slope_of_var():
    returns = np.random.default_rng(0).multivariate_normal(np.zeros(4), 4e-5 + 6e-5 * np.eye(4), 1001)
    prices = pd.DataFrame(np.exp(returns.cumsum(axis=0)), pd.bdate_range("2020", periods=1001), list("abcd"))
    positions = {"a": 2e6, "b": 1e6, "c": -1e6, "d": 0.0}
    marginal = risk(prices, positions, method="normal").positions["marginal_var"]
    for name, size in positions.items():
        up, down = (var(prices, positions | {name: size + step}, method="normal") for step in (1e5, -1e5))
        assert marginal[name] == pytest.approx((up - down) / 2e5, abs=0.1 * marginal.max())


def test_no_part_exceeds_its_standalone_figure_unless_the_total_does():
    np.testing.assert_allclose(
        capped(np.array([8.0, 1, 1]), np.array([6.0, 3, 3]), 10, np.full(3, 9)), [6, 2, 2]
    )
    np.testing.assert_allclose(capped(np.array([9.0, 1]), np.array([4.0, 4]), 10, np.full(2, 9)), [5, 5])
    np.testing.assert_allclose(
        capped(np.array([9.0, 1]), np.array([4.0, 4]), 10, np.array([4.5, 9])), [4.5, 5.5]
    )


def test_a_collapsed_position_is_flagged_and_contributes_at_most_its_value(caplog):
    prices = shares()[:"2018-06-29"].copy()
    prices.loc["2018-06-29", "KO"] *= 0.2
    result = risk(prices, {"KO": 3e5} | dict.fromkeys(["PG", "JNJ", "XOM", "MSFT"], 1e6))
    positions, es = result.positions, result.figures["es"].item()
    assert positions["status"].tolist() == ["extreme-day", "ok", "ok", "ok", "ok"]
    assert (positions["es_contribution"] <= positions["exposure"]).all()
    assert positions["es_contribution"].sum() == pytest.approx(es)
    assert "KO are flagged extreme-day" in caplog.text
    assert ("ES is" in caplog.text) == (es > 1.01 * positions["standalone_es"].sum())


def test_longin_adds_twins_and_takes_the_root_for_strangers():
    first, second = np.random.default_rng(2).normal(0, 1e-4, (2, 40_000))
    standalone = np.array([3.0, 4.0])
    assert longin_var(book_of(np.column_stack([first, first]), 1, 2), standalone) == pytest.approx(7)
    assert longin_var(book_of(np.column_stack([first, second]), 1, 1), standalone) == pytest.approx(
        5, abs=0.15
    )


def test_one_crash_is_one_worst_period():
    moves = np.zeros((100, 1))
    moves[[30, 70], 0] = -0.2, -0.1
    periods = stress.worst_periods(book_of(moves, 100.0), 5)
    np.testing.assert_allclose(periods["loss"], 100 * (1 - np.exp([-0.2, -0.1])))


def test_crises_and_the_worst_year_revalue_todays_positions():
    prices, positions = shares(), pd.Series({"JPM": 2e6, "KO": -1e6})
    result = risk(prices, positions)
    assert {"Lehman, 2008", "Covid crash, 2020"} < set(result.scenarios["name"])
    for row in result.scenarios.itertuples():
        growth = prices[: row.last].iloc[-1] / prices[prices.index < row.first].iloc[-1]
        assert row.loss == pytest.approx((1 - growth[positions.index]) @ positions)
    losses = -(prices[positions.index].pct_change() @ positions)
    third_worst = losses.rolling(250).quantile(0.99, interpolation="higher")
    (year,) = result.stressed.itertuples()
    assert year.var == pytest.approx(third_worst.max()) and year.var == pytest.approx(third_worst[year.last])
    assert year.var < year.es < losses.max()


def test_shocks_move_prices_levels_currencies_and_proxies(caplog):
    prices = simulated(["a", "b", "new", "bond", "USDJPY"])[0]
    shocks = {
        "all": {"*": -10, "b": 0, "bond": 50},
        "yen": {"jpy": 10},
        "pair": {"USDJPY": 25},
        "a": {"a": -20, "z": 1},
    }
    result = risk(
        prices, {"a": 1e6, "b": 2e6, "new": 1e5, "bond": -100}, shocks=shocks, window=250,
        currency="USD", currencies={"b": "JPY"}, kind={"bond": "level"}, proxies={"new": "a"},
    ).scenarios.set_index("name")  # fmt: skip
    np.testing.assert_allclose(result["loss"][list(shocks)], [115_000, -200_000, 400_000, 220_000])
    assert result.loc["a", "proxied"] == ("new",)
    assert "moves z, which plays no part" in caplog.text


@pytest.mark.parametrize(
    ("quantity", "splits", "untraded"),
    [
        (1050, {"a": 1.05}, 1050),
        (4000, {"a": 4}, 4000),
        (5000, {"a": 4}, 4000),
        (4000, {}, 1000),
        (1000, {"a": 4}, 1000),
    ],
)
def test_only_a_stored_split_changes_a_quantity_without_a_trade(quantity, splits, untraded):
    old = [Position("a", 1e5, "price", quantity=1000), Position("b", 7.0, "price")]
    new = [Position("a", 25.0 * quantity, "price", quantity=quantity), Position("b", 9.0, "price")]
    assert [position.exposure for position in without_trades(old, new, splits)] == [25 * untraded, 7]
