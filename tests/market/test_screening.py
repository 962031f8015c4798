import numpy as np
import pandas as pd
import pytest

from riskometer.market.fetch_window import PriceSpec
from riskometer.market.screening import screen


@pytest.fixture
def closes():
    walk = np.random.default_rng(2).normal(0, 0.01, 400).cumsum()
    return pd.Series(50 * np.exp(walk), index=pd.bdate_range("2024-01-01", periods=400))


def held_rows(closes, stored=0, kind="price", accept=()):
    accepted = {closes.index[row].date() for row in accept}
    reasons = screen(closes.iloc[stored:], closes.iloc[:stored], kind, accepted)
    return sorted(closes.index.get_loc(day) for day in reasons)


@pytest.mark.parametrize(
    ("name", "kind", "first", "last"),
    [
        ("sp500", "price", "1987-10-14", "1987-10-30"),
        ("dji", "price", "1987-10-14", "1987-10-30"),
        ("dji", "price", "1929-10-23", "1929-11-08"),
        ("eurchf", "price", "2015-01-12", "2015-01-27"),
        ("brent", "price", "2020-03-05", "2020-05-06"),
        ("btcusd", "price", "2020-03-08", "2020-03-20"),
        ("wti", "level", "2020-04-15", "2020-04-28"),
        ("ust_3m_dtb3", "level", "2008-09-12", "2008-09-24"),
    ],
)
def test_real_crashes_pass_day_by_day(shared, name, kind, first, last):
    closes = pd.read_csv(shared / f"series/{name}.csv", index_col="date", parse_dates=True)["close"]
    arrivals = [closes[:day].iloc[-1000:] for day in closes[first:last].index]
    assert len(arrivals) > 5
    assert not any(held_rows(so_far, len(so_far) - 1, kind) for so_far in arrivals)


@pytest.mark.parametrize("kind", ["price", "level"])
@pytest.mark.parametrize("factor", [0.001, 0.01, 0.1, 10, 100])
@pytest.mark.parametrize("row", [0, 5, 200, 399])
def test_a_slipped_decimal_point_is_held_alone_wherever_it_is(closes, kind, factor, row):
    closes.iloc[row] *= factor
    assert held_rows(closes, kind=kind) == [row]


@pytest.mark.parametrize("factor", [0.01, 0.5, 0.7, 1.45, 100])
def test_a_lasting_shift_stays_held_until_its_first_day_is_accepted(closes, factor):
    closes.iloc[380:] *= factor
    assert held_rows(closes, stored=380) == list(range(380, 400))
    assert held_rows(closes, stored=380, accept=[380]) == []


def test_closes_pass_again_once_a_unit_flips_back(closes):
    closes.iloc[380:390] /= 100
    assert held_rows(closes, stored=370) == list(range(380, 390))


def test_a_jump_that_is_undone_next_day_is_held_and_one_that_lasts_is_not(closes):
    closes.iloc[390] *= 0.8
    assert held_rows(closes, stored=380) == [390]
    closes.iloc[391:] *= 0.8
    assert held_rows(closes, stored=380) == []


def test_a_bad_revision_and_bad_earlier_history_are_held(closes):
    assert list(screen(closes.iloc[[200]] * 100, closes, "price", set())) == [closes.index[200]]
    assert len(screen(closes.iloc[:50] * 100, closes.iloc[50:], "price", set())) == 50
    assert screen(closes.iloc[:50], closes.iloc[50:], "price", set()) == {}


def test_a_price_may_move_further_across_a_hole(closes):
    closes.iloc[300:] *= 1.8
    assert held_rows(closes.drop(closes.index[200:300]), stored=200) == []


@pytest.mark.parametrize("value", [0.0, -3.0, np.inf])
def test_an_impossible_price_cannot_be_accepted(closes, value):
    closes.iloc[399] = value
    assert held_rows(closes, stored=399, accept=[399]) == [399]


@pytest.mark.parametrize(("kind", "unit"), [("return", 1), ("percent", 100)])
def test_returns_are_judged_by_their_size(closes, kind, unit):
    returns = np.log(closes).diff().dropna() * unit
    returns.iloc[[300, 350]] = [-0.23 * unit, 1.2 * unit]
    assert held_rows(returns, kind=kind) == [350]
    assert held_rows(returns, kind="loss") == []


@pytest.mark.parametrize("kind", ["level", "percent", "loss"])
def test_a_history_restated_in_another_unit_is_held_unless_only_its_ratios_matter(closes, kind):
    values = closes / 100 if kind == "level" else closes.diff().dropna()
    stored, quoted = values[:-1], values / 100
    reasons = screen(quoted, stored, kind, set())
    assert list(reasons) == list(quoted.index)
    assert "1/100 of the stored ones" in reasons[quoted.index[0]]
    assert screen(quoted, stored, kind, {quoted.index[0].date()}) == {}
    assert screen(closes / 100, closes[:-1], "price", set()) == {}


def test_a_low_yield_is_held_on_the_day_it_turns_into_a_fraction(closes):
    yields = 0.3 + np.random.default_rng(0).normal(0, 0.03, 400) + 0 * closes
    yields.iloc[399] = yields.iloc[398] / 100
    assert held_rows(yields, stored=399, kind="level") == [399]


def test_a_spread_that_often_crosses_zero_may_land_on_a_hundredth_of_itself(closes):
    spread = np.random.default_rng(0).normal(0, 0.03, 400) + 0 * closes
    spread.iloc[398:] = [0.06, 0.0006]
    assert held_rows(spread, stored=399, kind="level") == []


@pytest.mark.parametrize("factor", [0.01, 100])
def test_returns_in_another_unit_are_held_from_then_on(closes, factor):
    returns = np.log(closes).diff().dropna()
    returns.iloc[350:] *= factor
    assert held_rows(returns, kind="return") == list(range(350, 399))


def test_shrunken_returns_that_arrive_day_by_day_are_held_from_the_eighth_until_it_is_accepted(closes):
    returns = np.log(closes).diff().dropna()
    returns.iloc[350:] /= 100
    assert held_rows(returns[:357], stored=356, kind="return") == []
    assert held_rows(returns[:358], stored=357, kind="return") == [357]
    assert held_rows(returns, stored=357, kind="return") == list(range(357, 399))
    assert held_rows(returns, stored=357, kind="return", accept=[357]) == []


@pytest.mark.parametrize("name", ["eurchf", "usdjpy", "gold", "brent", "dji"])
def test_pegs_and_crashes_are_no_change_of_unit_in_returns(shared, name):
    closes = pd.read_csv(shared / f"series/{name}.csv", index_col="date", parse_dates=True)["close"]
    assert held_rows(np.log(closes).diff().dropna(), kind="return") == []


def test_implied_volatility_may_double_in_a_day_but_not_change_its_unit():
    """The VIX rose by 116% on 5 February 2018."""
    days = pd.bdate_range(end="2018-02-05", periods=100)
    known = pd.Series(17 + np.arange(99) % 2 / 2, days[:-1])
    limit = PriceSpec((), is_volatility=True).credible_move
    doubled, shifted = (pd.Series([factor * known.iloc[-1]], days[-1:]) for factor in (2.16, 10))
    assert screen(doubled, known, "price", set())
    assert not screen(doubled, known, "price", set(), limit)
    assert "change of unit" in screen(shifted, known, "price", set(), limit)[days[-1]]
