from datetime import date

import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.market.actions import adjusted, describe_actions, find_actions, growth, stated_actions

DAYS = pd.bdate_range("2020-01-01", periods=600)
SPLITS = {200: 4.0, 330: 1.5, 450: 0.1}
PAYOUTS = dict.fromkeys(range(30, 600, 63), 0.45)


def share(splits=SPLITS, payouts=PAYOUTS, seed=0):
    """A share quoted in cents, day by day, with every column that a vendor could show."""
    random = np.random.default_rng(seed)
    closes, bases = [200.0], [np.nan]
    for row in range(1, len(DAYS)):
        bases.append(closes[-1] / splits.get(row, 1) - payouts.get(row, 0))
        closes.append(round(bases[-1] * np.exp(0.012 * random.standard_t(5)), 2))
    table = pd.DataFrame({"close": closes, "base": bases}, DAYS)
    table["return"] = table["close"] / table["base"] - 1
    worth = (1 + table["return"].fillna(0)).cumprod()
    table["holder"] = worth * closes[-1] / worth.iloc[-1]
    table["splits"] = [splits.get(row, 0) for row in range(len(DAYS))]
    table["dividends"] = [payouts.get(row, 0) for row in range(len(DAYS))]
    return table


SHOWN = {
    "adjusted": lambda t: {"adjusted_closes": t["holder"].round(6)},
    "adjusted in cents": lambda t: {"adjusted_closes": t["holder"].round(2)},
    "returns": lambda t: {"returns": t["return"].round(6)},
    "percent": lambda t: {"returns": (100 * t["return"]).round(2)},
    "log returns": lambda t: {"returns": np.log1p(t["return"]).round(6)},
    "previous": lambda t: {"previous_closes": t["base"].round(2)},
    "multiplier": lambda t: {"factors": t["holder"] / t["close"]},
    "divisor": lambda t: {"factors": t["close"] / t["holder"]},
    "announced": lambda t: {"splits": t["splits"], "dividends": t["dividends"]},
    "all": lambda t: {"adjusted_closes": t["holder"], "splits": t["splits"], "dividends": t["dividends"]},
}


@pytest.mark.parametrize("source", SHOWN)
@pytest.mark.parametrize("seed", range(3))
def test_whatever_shows_the_actions_gives_the_holders_prices(source, seed):
    table = share(seed=seed)
    actions = find_actions(table["close"], **SHOWN[source](table))
    assert actions["split"][actions["split"] != 1].to_dict() == {
        DAYS[row]: ratio for row, ratio in SPLITS.items()
    }
    paid = actions["payout"][actions["payout"] > 0]
    assert paid.index.tolist() == DAYS[list(PAYOUTS)].tolist()
    rounded = source in ("adjusted in cents", "percent")
    assert paid.tolist() == pytest.approx([0.45] * len(paid), abs=0.03 if rounded else 3e-4)
    np.testing.assert_allclose(
        adjusted(table["close"], actions), table["holder"], rtol=1e-3 if rounded else 1e-5
    )


@pytest.mark.parametrize("source", SHOWN)
def test_rounding_is_no_action(source):
    table = share({}, {})
    assert find_actions(table["close"], **SHOWN[source](table)).empty


def test_an_applied_split_is_not_applied_twice_and_an_announced_one_is():
    table = share({200: 4.0, 599: 1.5}, {})
    closes = table["close"] / np.where(np.arange(600) < 200, 4, 1)
    actions = find_actions(closes, adjusted_closes=closes, splits=table["splits"])
    assert actions.to_dict("index") == {DAYS[599]: {"split": 1.5, "payout": 0}}


def test_a_small_split_goes_the_way_of_the_large_ones():
    table = share({200: 4.0, 300: 1.02}, {})
    assert find_actions(table["close"], splits=table["splits"])["split"].tolist() == [4, 1.02]
    assert find_actions(table["holder"], splits=table["splits"]).empty


def test_dividends_are_not_added_to_closes_that_allow_for_them():
    table, notes = share({}), []
    closes = table["holder"].astype("float32").astype(float)
    assert find_actions(closes, dividends=table["dividends"], notes=notes).empty
    assert "already allow" in notes[0]


def test_a_dividend_that_the_adjusted_close_has_not_caught_up_with():
    table = share({}, {100: 0.5, 599: 20})
    lagging = adjusted(table["close"], stated_actions(payouts={DAYS[100]: 0.5}))
    actions = find_actions(table["close"], adjusted_closes=lagging, dividends=table["dividends"])
    assert actions["payout"].tolist() == [0.5, 20]


def test_a_split_and_a_payout_on_one_day():
    table = share({200: 2.0}, {200: 1.0})
    for source in ("all", "announced"):
        assert find_actions(table["close"], **SHOWN[source](table)).to_numpy().tolist() == [[2, 1]]


def test_an_index_keeps_its_plain_close():
    table = share({})
    assert find_actions(table["close"], adjusted_closes=table["holder"], is_index=True).empty


def test_columns_about_something_else_show_nothing():
    table, other = share({}, {}), share({}, {}, seed=1)
    table.loc[DAYS[300:], "close"] *= 0.6  # A real crash, which must stay one.
    assert find_actions(table["close"], returns=other["return"]).empty
    assert find_actions(table["close"], adjusted_closes=other["holder"]).empty
    assert find_actions(table["close"], returns=table["close"].pct_change().shift(-1)).empty
    assert find_actions(table["close"], returns=0 * other["return"]).empty


@pytest.mark.parametrize("error", [0.5, 0.97, 1.03, 100])
def test_one_bad_adjusted_close_is_no_action(error):
    table = share({}, {})
    table.loc[DAYS[300], "holder"] *= error
    assert find_actions(table["close"], adjusted_closes=table["holder"]).empty


def test_the_loss_of_a_missing_row_is_no_payout():
    table = share({}, {})
    table = table.drop(table["return"].idxmin())
    assert find_actions(table["close"], previous_closes=table["base"]).empty
    assert find_actions(table["close"], returns=table["return"]).empty


def test_a_factor_that_marks_single_days():
    table = share(payouts={})
    factors = 1 / table["splits"].replace(0, 1)
    assert find_actions(table["close"], factors=factors)["split"].tolist() == list(SPLITS.values())


def test_adjusted_bars_by_hand():
    days = pd.to_datetime(["2024-03-01", "2024-03-04", "2024-03-05", "2024-03-06"])
    bars = pd.DataFrame({"high": [110, 55, np.nan, 44], "close": [100, 50, np.nan, 40]}, days)
    actions = stated_actions(
        {date(2024, 3, 2): 2, date(2024, 3, 7): 3}, {date(2024, 3, 5): 10, date(2024, 3, 1): 1}
    )
    expected = [[44, 40], [44, 40], [np.nan, np.nan], [44, 40]]
    np.testing.assert_allclose(adjusted(bars, actions), expected)
    assert growth(bars["close"], actions).tolist() == [1, 2, 2, 2.5]
    assert describe_actions(actions) == "2 splits and 2 payouts"
    with pytest.raises(InputError, match="payout of 125 on 2024-03-04"):
        adjusted(bars, stated_actions(payouts={date(2024, 3, 4): 125}))


def test_a_payout_on_the_day_of_a_split_is_for_each_new_share():
    """One share at 100 becomes two at 50, each of which pays 1 and closes at 49. The holder is no poorer."""
    day = DAYS[1].date()
    closes = pd.Series([100.0, 49.0], DAYS[:2])
    assert adjusted(closes, stated_actions({day: 2}, {day: 1})).tolist() == pytest.approx([49, 49])
