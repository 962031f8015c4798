import numpy as np
import pandas as pd
import pytest

from riskometer import InputError, backtest_book, forecast, forecast_book
from tests.books.samples import ONE, days, risk, simulated, var

PRICES = simulated("abcdx")[0]
POSITIONS = {"a": 3e6, "b": 2e6, "c": -1e6}
SHORT = {"window": 250}


def awkward(kind, rng):
    """The closes of x, as a position that could once spoil a book."""
    closes = PRICES["x"]
    if kind == "seven-day":
        dates = pd.date_range(closes.index[0], closes.index[-1] + pd.Timedelta(days=2))
        return pd.Series(np.exp(rng.normal(0, 0.04, len(dates)).cumsum()), dates)
    return {
        "holidays": closes[rng.random(len(closes)) > 0.07],
        "thin": closes[rng.random(len(closes)) > 0.6],
        "halted": closes[: -rng.integers(3, 200)],
        "frozen": closes.where(np.arange(len(closes)) < 500).ffill(),
        "listing": closes[-40:] ** 4,
        "cash": 0 * closes + 1,
    }[kind]


@pytest.mark.parametrize(
    ("seed", "kind"),
    list(enumerate(["holidays", "seven-day", "thin", "halted", "frozen", "listing", "cash"])),
)
def test_a_small_position_has_a_small_effect(seed, kind):
    rng = np.random.default_rng(seed)
    for positions in (dict(zip("abc", rng.uniform([1, 1, -1], 3) * 1e6, strict=True)), {"a": 1e6, "b": 1e6}):
        prices = {name: PRICES[name][rng.random(len(PRICES)) > 0.03] for name in positions}
        small = rng.choice([-1e-4, 1e-4]) * sum(map(abs, positions.values()))
        without = days(prices, positions, window=400)
        result = days(prices | {"x": awkward(kind, rng)}, positions | {"x": small}, window=400)
        assert result.index.equals(without.index)
        np.testing.assert_allclose(result["var"], without["var"], rtol=0.005)


def test_no_forecast_depends_on_a_later_close():
    prices = simulated("abcdx", days=900)[0]
    early = prices["b"].shift() ** 0.7 * prices["b"] ** 0.1 * prices["d"]  # It follows b a day late.
    prices = prices.assign(a=early, c=prices["c"][-130:] ** 3, x=prices["x"].mask(prices.index.month == 3))
    positions, both = (
        {"a": 3e6, "b": -2e6, "c": 1e6, "x": 1e6},
        {"horizons": [1, 5], "paths": 500, "window": 250},
    )
    whole = days(prices, positions, start="2023-12-01", **both)
    for day in prices.index[[-135, -129, -120, -75, -64, -10]]:
        then = risk(prices[:day], positions, **both).figures
        np.testing.assert_allclose(then[["var", "es"]], whole.loc[day, ["var", "es"]], rtol=1e-9)
        assert then["status"].tolist() == whole.loc[day, "status"].tolist()


@pytest.mark.parametrize("size", [2e6, -2e6])
def test_one_position_is_its_instrument_in_money(size):
    alone = forecast(PRICES["a"], side="long" if size > 0 else "short", confidence=0.9, **SHORT)
    result = forecast_book(PRICES, {"a": size}, confidence=0.9, **SHORT).figures
    assert list(result) == list(alone)
    for column in ("var", "es", "var_low", "es_high"):
        np.testing.assert_allclose(
            result[column], -size * np.expm1(-np.sign(size) * alone[column] / 100), rtol=1e-5
        )


@pytest.mark.parametrize("size", [2e6, -2e6])
def test_pooled_gets_the_books_dates_and_side(size):
    closes = PRICES["a"].set_axis(PRICES.index - pd.DateOffset(weeks=800))
    alone = forecast(closes, "pooled", side="long" if size > 0 else "short", **ONE)["var"].item()
    result = risk({"a": closes}, {"a": size}, method="pooled")
    expected = pytest.approx(-size * np.expm1(-np.sign(size) * alone / 100), rel=1e-5)
    assert result.figures["var"].item() == expected and result.positions["standalone_var"].item() == expected


def test_on_shared_days_the_book_is_the_engine_on_its_own_losses():
    neutral = {"a": 2e6, "b": -1.5e6, "c": -5e5}
    losses = -(PRICES[list(neutral)].pct_change() @ pd.Series(neutral)).dropna()
    assert var(PRICES, neutral, **SHORT) == pytest.approx(
        forecast(losses, kind="loss", **ONE, **SHORT)["var"].item()
    )


def test_outcomes_are_the_changes_in_the_last_closes():
    prices = PRICES.mask(np.random.default_rng(0).random(PRICES.shape) < 0.04)
    result = days(prices, POSITIONS, "hs", horizons=[1, 10], **SHORT)
    marks = prices.ffill()[list(POSITIONS)]
    growth = marks.loc[result["date"]].to_numpy() / marks.loc[result.index].to_numpy()
    np.testing.assert_allclose(result["loss"], (1 - growth) @ list(POSITIONS.values()), atol=1e-6)
    assert result["violation"].equals(result["loss"] > result["var"])


def test_a_close_hedge_is_not_violated_by_a_holiday_of_one_leg():
    prices = simulated("ab", correlation=0.995)[0]
    gaps = prices.assign(b=prices["b"].mask(np.arange(len(prices)) % 20 == 0))
    full, result = (days(table, {"a": 1e6, "b": -1e6}, **SHORT) for table in (prices, gaps))
    assert result["var"].mean() == pytest.approx(full["var"].mean(), rel=0.15)
    assert result["violation"].sum() <= full["violation"].sum() + 3


def test_a_halted_share_is_not_perfectly_hedged_by_its_index():
    prices, positions = simulated("ab", correlation=0.7)[0], {"a": 1e6, "b": -1e6}
    halted = prices.assign(a=prices["a"][:-80])
    assert var(halted, positions, **SHORT) > 0.7 * var(prices, positions, **SHORT)


def test_a_listing_keeps_its_own_volatility():
    ratios = []
    for seed in range(8):
        prices = simulated("ab", seed=seed)[0] ** [1, 4]
        result = risk(prices.assign(b=prices["b"][-40:]), {"a": 1e6, "b": 1e6}, window=500)
        assert (result.figures["status"].item(), result.positions.loc["b", "status"]) == (
            "proxied",
            "short-history",
        )
        ratios.append(result.figures["var"].item() / var(prices, {"a": 1e6, "b": 1e6}, window=500))
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_a_named_proxy_gives_a_lone_listing_a_history():
    prices = PRICES.assign(new=PRICES["a"][-60:] ** 2, whole=PRICES["a"] ** 2)
    with pytest.raises(InputError, match=r"such as new.*Too few days"):
        risk(prices, {"new": 1e6}, **SHORT)
    result = var(prices, {"new": 1e6}, proxies={"new": "a"}, **SHORT)
    assert result == pytest.approx(var(prices, {"whole": 1e6}, **SHORT), rel=1e-4)


def test_weekends_count_only_where_most_of_the_book_trades_on_them():
    prices = {"a": PRICES["a"], "coin": awkward("seven-day", np.random.default_rng(0))}
    last = [risk(prices, {"a": 1e6, "coin": size}, **SHORT).figures["as_of"].item() for size in (1e6, 9e6)]
    assert [day.day_name() for day in last] == ["Friday", "Sunday"]


@pytest.mark.parametrize("cash", ["deposit", "Cash"])
def test_cash_changes_nothing(cash):
    result = risk(PRICES.assign(deposit=1.0), POSITIONS | {cash: 5e7}, **SHORT)
    assert result.figures.equals(risk(PRICES, POSITIONS, **SHORT).figures)
    assert result.positions.loc[cash, ["standalone_var", "es_contribution", "status"]].tolist() == [
        0,
        0,
        "ok",
    ]


def test_returns_and_prices_make_the_same_book_across_holidays():
    prices = PRICES.assign(b=PRICES["b"].mask(np.arange(len(PRICES)) % 30 == 7))
    logs, expected = np.log(PRICES["a"]).diff(), var(prices, POSITIONS, **SHORT)
    for kind, values in {"return": logs, "percent": 100 * logs, "simple": np.expm1(logs)}.items():
        assert var(prices.assign(a=values), POSITIONS, kind={"a": kind}, **SHORT) == pytest.approx(
            expected, 1e-4
        )


def test_a_book_is_stale_when_its_main_position_is(caplog):
    result = risk(PRICES.assign(a=PRICES["a"][:-20]), {"a": 1e7, "b": 1e3}, **SHORT)
    assert result.figures[["as_of", "status"]].iloc[0].tolist() == [PRICES.index[-21], "stale-prices"]
    assert result.positions["status"].to_dict() == {"a": "stale", "b": "ok"}
    assert "The main positions stop on 2024-05-31" in caplog.text


@pytest.mark.parametrize("positions", [{"Cash": 1e6}, {"a": 0, "b": 0}, {"a": 1e6, "twin": -1e6}])
def test_a_book_with_no_risk_has_figures_of_zero(positions):
    result = risk(PRICES.assign(twin=3 * PRICES["a"]), positions, **SHORT)
    assert result.figures[["as_of", "var", "status"]].iloc[0].tolist() == [PRICES.index[-1], 0, "constant"]
    assert (result.positions[["var_contribution", "es_contribution", "marginal_var"]] == 0).all(axis=None)


def test_an_infinite_es_leaves_the_parts_of_var():
    moves = np.random.default_rng(1).standard_t(0.6, (len(PRICES), 2))
    levels = pd.DataFrame(moves.cumsum(axis=0), PRICES.index, ["a", "b"])
    result = risk(levels, {"a": 10, "b": -10}, method="evt", kind="level", window=500)
    assert result.figures["status"].item() == "infinite-es"
    assert result.positions["var_contribution"].sum() == pytest.approx(result.figures["var"].item())
    assert result.positions["es_contribution"].notna().all()


def test_a_split_in_the_prices_is_pointed_out(caplog):
    risk(PRICES.assign(a=PRICES["a"] / np.where(np.arange(len(PRICES)) < 590, 1, 4)), POSITIONS, **SHORT)
    assert "a: The move at 2024-06-17 is close to that of a" in caplog.text


def test_positions_come_back_in_the_order_given():
    assert list(risk(PRICES, {"c": 1, "Cash": 5, "a": 9, "b": 3}, **SHORT).positions.index) == [
        "c",
        "Cash",
        "a",
        "b",
    ]


def test_a_halt_of_most_of_the_book_holds_it_back_no_longer_than_a_holiday():
    result = risk(PRICES.assign(a=PRICES["a"][:-5]), {"a": 9e6, "b": 1e6}, **SHORT).figures
    assert result[["as_of", "status"]].iloc[0].tolist() == [PRICES.index[-1], "proxied"]


def test_a_short_side_reverses_every_position():
    assert var(PRICES, POSITIONS, side="short", **SHORT) == var(PRICES, -pd.Series(POSITIONS), **SHORT)


def test_a_backtest_starts_once_the_main_positions_have_closes(caplog):
    result = days(PRICES.assign(a=PRICES["a"][-100:]), POSITIONS, "hs", window=100)
    assert result.index[0] == PRICES.index[-99]
    assert "the main positions need closes" in caplog.text


@pytest.mark.parametrize(
    ("prices", "positions", "keywords", "message"),
    [
        (PRICES, {}, {}, "no position"),
        (PRICES, {"aa": 1}, {}, "no prices for 'aa'. Did you mean 'a'"),
        (PRICES, {"a": np.nan}, {}, "a has nan"),
        (PRICES, [1, 2], {}, "dict or a Series"),
        (PRICES, dict.fromkeys(range(20_001), 1), {}, "the limit is 20,000"),
        (PRICES["a"], {"a": 1}, {}, "a column for each"),
        (PRICES.reset_index(drop=True), {"a": 1}, {}, "no dates"),
        (PRICES[::5], {"a": 1}, {}, "weekly"),
        (PRICES.assign(a=-PRICES["a"]), {"a": 1}, {}, "a: The price"),
        (PRICES.assign(a=np.inf), {"a": 1}, {}, "a is infinite"),
        (PRICES.assign(a=np.nan), POSITIONS, {}, "a must have two closes"),
        (PRICES, {"a": 1}, {"kind": "loss"}, "no price to revalue"),
        (PRICES, {"a": 1}, {"proxies": {"b": "a"}}, "does not hold"),
        (PRICES, {"a": 1, "b": 1}, {"currencies": {"a": "USD", "b": "JPY"}}, "Name the book's currency"),
        (PRICES.assign(b=PRICES["b"] * np.r_[np.ones(599), 30]), {"a": 2, "b": -1}, {}, "On 2024-06-28"),
    ],
)
def test_bad_input_is_refused(prices, positions, keywords, message):
    for function in (forecast_book, backtest_book):
        with pytest.raises(InputError, match=message):
            function(prices, positions, **SHORT | keywords)
