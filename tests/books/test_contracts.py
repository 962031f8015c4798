"""Books with options, bonds and forwards: the properties that their figures must have, and their flags."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import genpareto

from riskometer import backtest_book, forecast_book
from riskometer.books.attribution import without_trades
from riskometer.books.option_risk import ScenarioTail
from riskometer.books.par_yields import ParYields
from riskometer.books.positions import Position
from riskometer.errors import InputError
from tests.books.contracts import CURVE, TODAY, black, bond, forward, market, option, risk, share

HORIZONS = [1, 2, 10, 20]
SEEDS = range(4)
PRICES = market()
NO_CURVE = PRICES.drop(columns=CURVE)


def figures(seed, *rows):
    """VaR and ES at three levels and every horizon. The seed also picks the rule for volatility."""
    prices = market(seed=seed).drop(columns=CURVE + ["VIX"] * (seed % 3 == 2))
    implied = {"ALFA": "VIX"} if seed % 3 == 0 else None
    method = "hs" if seed == 3 else "garch-evt"
    table = risk(prices, *rows, method=method, horizons=HORIZONS, paths=2000, implied=implied).figures
    return table[["var", "es"]].to_numpy()


def random_option(seed, quantity, right=None, days=(1, 60)):
    random = np.random.default_rng(seed)
    life = int(random.integers(*days))
    strike = round(100 * math.exp(0.2 * math.sqrt(life / 252) * random.uniform(-1, 1)), 1)
    return option(quantity, right or ("call", "put")[seed % 2], strike, life)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_option_that_is_a_ten_thousandth_of_a_book_hardly_moves_its_var(seed):
    shares = [share(6000), share(4000, "BRAV")]
    row = random_option(seed, 1, days=(20, 250))
    row["quantity"] = (-1) ** (seed // 2) / row["price"]  # It is worth 100 in a book of a million.
    assert figures(seed, *shares, row) == pytest.approx(figures(seed, *shares), rel=0.005)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_figure_exceeds_the_most_that_the_book_can_lose(seed):
    bought = random_option(seed, 1)
    days = 5 + 8 * seed
    call, put, low_put = (
        option(1, "call", 100, days),
        option(1, "put", 100, days),
        option(1, "put", 98, days, price=0.9),
    )
    books = [
        ([bought], bought["price"]),
        ([call, put], call["price"] + put["price"]),
        ([put | {"quantity": -1}, low_put], 2 - put["price"] + low_put["price"]),
        ([put, low_put | {"quantity": -1}], put["price"] - low_put["price"]),
        ([option(1, "call", 100, 60), call | {"quantity": -1}], black("call", 100, 60) - call["price"]),
        ([share(100), option(1, "put", 99, 21)], 1 + black("put", 99, 21)),
    ]
    for rows, most in books:
        found = figures(seed, *rows)
        assert found.max() <= 100 * most * (1 + 1e-9)
        assert (found[:, 1] >= found[:, 0]).all()
        assert found[:, 0].max() > 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_protective_put_lowers_var_and_parity_leaves_almost_no_risk(seed):
    alone = figures(seed, share(1000))
    for contracts in (1, 10):
        assert (figures(seed, share(1000), random_option(seed, contracts, "put", (21, 120))) < alone).all()
    parity = [share(1000), option(10, "put", 103, 30), option(-10, "call", 103, 30)]
    assert np.abs(figures(seed, *parity)).max() < 1e-6 * alone.min()


@pytest.mark.parametrize(("calls", "days", "is_noted"), [(-10, 30, True), (10, 30, False), (10, 300, True)])
def test_options_that_depend_on_rates_say_that_this_risk_is_left_out(caplog, calls, days, is_noted):
    risk(PRICES, option(10, "put", 103, days), option(calls, "call", 103, days), horizons=1)
    assert ("what a change in interest rates does to an option" in caplog.text) == is_noted


def test_parity_holds_on_a_curve():
    discount = 1.02 ** (-2 * 364 / 365.25)
    put, call = (
        option(q, right, 103, 260, price=black(right, 103, 260, discount=discount))
        for q, right in ((10, "put"), (-10, "call"))
    )
    found = risk(PRICES, share(1000), put, call, horizons=HORIZONS).figures
    # What is left is a loan of the strike, which earns its interest. The join scales that a little.
    assert found["var"].to_numpy() == pytest.approx(-103_000 * 0.04 * found["horizon"] / 260, rel=0.1)


@pytest.mark.parametrize("seed", SEEDS[:2])
def test_contributions_add_up_by_position_sub_book_and_currency(seed):
    rows = [
        share(3000, sub_book="shares"), random_option(seed, -20) | {"sub_book": "shares"},
        option(15, "put", 97, underlying="BRAV", sub_book="hedges"), bond(5e5, sub_book="bonds"),
        bond(-2e5, 3, "Acme", spread="BAA", sub_book="bonds"), forward(2e5, sub_book="hedges"),
    ]  # fmt: skip
    found = risk(market(seed=seed), *rows, levels=0.99)
    for table in (found.positions, found.sub_books, found.currencies):
        assert table[["var_contribution", "es_contribution"]].sum().tolist() == pytest.approx(
            found.figures.loc[0, ["var", "es"]].tolist()
        )
    alone = risk(market(seed=seed), rows[2], levels=0.99).figures["var"].item()
    assert found.positions["standalone_var"].iloc[2] == pytest.approx(alone)
    assert found.positions["exposure"].iloc[2] == pytest.approx(1500 * rows[2]["price"])


def test_no_figure_uses_a_later_close():
    rows = [share(1000), option(-10, "put", 95), option(5, "call", 100, underlying="BRAV"), bond(1e5)]
    prices = PRICES.copy()
    prices.iloc[:1150, prices.columns.get_indexer(["VIX", *CURVE])] = np.nan  # These are still young.
    later = pd.concat([prices, market(20, 1, 6.0, TODAY + pd.offsets.BDay(20))])
    pd.testing.assert_frame_equal(
        risk(later, *rows, horizons=HORIZONS, as_of=TODAY).figures,
        risk(prices, *rows, horizons=HORIZONS).figures,
    )
    # The last closes stay, since they fix the contracts' terms.
    changed = prices.copy()
    changed.iloc[1200:-1] *= np.random.default_rng(0).uniform(0.99, 1.01, changed.iloc[1200:-1].shape)
    before, after = (
        backtest_book(
            table, pd.DataFrame(rows), "garch-evt", horizons=[1, 20], paths=1000, start=prices.index[1185]
        )
        .days.set_index("as_of")["var"]
        .sort_index(kind="stable")
        for table in (prices, changed)
    )
    pd.testing.assert_series_equal(
        before[: prices.index[1199]], after[: prices.index[1199]], check_exact=True
    )
    assert (before[prices.index[1200] :] != after[prices.index[1200] :]).all()


def test_a_backtest_is_calibrated_and_says_whose_prices_its_outcomes_are(caplog):
    rows = pd.DataFrame([share(500), option(-10, "call", 100, 21), option(-10, "put", 100, 5)])
    days = backtest_book(
        market(2500).drop(columns=CURVE), rows, "garch-evt", window=500, levels=0.95, paths=1000
    ).days
    assert 0.035 < days.query("horizon == 1")["violation"].mean() < 0.065
    assert "the model's own prices" in caplog.text
    # Over ten days the put pays at the close of the fifth, so the loss is never that of the tenth alone.
    rows = pd.DataFrame([option(1, "put", 100, 5)])
    days = backtest_book(NO_CURVE, rows, "hs", levels=0.99, horizons=10).days.dropna().set_index("as_of")
    payoffs = (100 - 100 * PRICES["ALFA"].shift(-5) / PRICES["ALFA"]).clip(lower=0)[days.index]
    assert days["loss"].to_numpy() == pytest.approx(100 * (black("put", 100, 5) - payoffs.to_numpy()))


@pytest.mark.parametrize("shape", [0.2, 0.8])
def test_the_tail_is_scipys_fit_and_its_es_is_limited_where_the_shape_is_large(shape):
    losses = genpareto.ppf((np.arange(1000) + 0.5) / 1000, shape)
    threshold = losses[899]
    fitted, _, scale = genpareto.fit(losses[900:] - threshold, floc=0)
    var = genpareto.ppf(0.9, fitted, threshold, scale)
    tail = ScenarioTail(losses[None], pareto=True)
    assert tail.quantile(np.array([0.01])).item() == pytest.approx(var, rel=1e-3)
    es = var + (scale + fitted * (var - threshold)) / (1 - min(fitted, 0.5))
    assert tail.shortfall(np.array([0.01])).item() == pytest.approx(es, rel=1e-3)


def test_greeks_and_shocks_are_those_of_blacks_formula():
    shocks = {
        "Crash": {"*": -20},
        "Fear": {"volatility": 50},
        "Both": {"ALFA": -20, "volatility": 50},
        "VIX": {"VIX": 50},
    }
    found = risk(NO_CURVE, share(200), option(-10, "put", 95, 63), shocks=shocks)

    def value(spot=100.0, volatility=0.2, days=63):
        return 200 * spot - 1000 * black("put", 95, days, spot, volatility)

    expected = {
        "delta": 100 * (value(100.01) - value(99.99)) / 0.02,
        "gamma": 100 * (value(100.1) - 2 * value() + value(99.9)) / 0.01,
        "vega": (value(volatility=0.201) - value(volatility=0.199)) / 0.2,
        "theta": value(days=62) - value(),
    }
    assert found.greeks.loc["ALFA"].to_dict() == pytest.approx(expected, rel=1e-4)
    shocked = [value(80), value(100, 0.3), value(80, 0.3), value(100, 0.2 * 1.5**0.22)]
    assert found.scenarios["loss"].iloc[-4:].tolist() == pytest.approx([value() - after for after in shocked])


def test_a_crisis_moves_volatility_and_the_curve():
    prices = PRICES.copy()
    prices.loc["2024-08-01":"2024-08-05", "ALFA"] = prices.at["2024-07-31", "ALFA"]
    prices.loc["2024-08-05", "VIX"] *= 2
    moves = prices.loc["2024-08-05"] - prices.loc["2024-07-31"]
    same = {name: 100 * moves[name] for name in CURVE} | {
        "VIX": 100 * moves["VIX"] / prices.at["2024-07-31", "VIX"]
    }
    for row in (option(-10, "put", 95), bond(1e6)):
        losses = risk(prices, row, shocks={"Same": same}).scenarios.set_index("name")["loss"]
        assert losses["Yen carry unwind, 2024"] == pytest.approx(losses["Same"])
        assert abs(losses["Same"]) > 10


def test_a_par_bond_has_the_risk_of_its_own_yield():
    duration = (1 - 1.02**-20) / 0.04
    found = risk(PRICES, bond(1e6), shocks={"Up": {"USD_curve": 100}})
    assert found.tenors["value"].tolist() == pytest.approx([0, 0, 0, 0, -100 * duration, 0], abs=1)
    assert found.scenarios["loss"].iloc[-1] == pytest.approx(1e6 * 0.01 * (1 - 1.025**-20) / 0.05, rel=1e-3)
    by_duration = risk(
        PRICES,
        {"instrument": "USD_10Y", "asset": "level", "amount": -100 * duration},
        kind={"USD_10Y": "level"},
    )
    assert found.figures["var"].tolist() == pytest.approx(by_duration.figures["var"].tolist(), rel=0.06)
    assert set(found.figures["status"]) == {"ok"}


def test_bonds_carry_their_own_noise_their_credit_spread_and_their_currency():
    duration = (1 - 1.02**-20) / 0.04
    pair = risk(PRICES, bond(1e6), bond(-1e6, name="Other Treasury"), levels=0.95)
    assert pair.figures["var"].item() == pytest.approx(1.55 * math.sqrt(2) * 100 * duration, rel=0.2)
    shocks = {"Wider": {"BAA": 1}, "Euro": {"EUR": -10}}
    abroad = risk(
        PRICES,
        bond(1.1e6, name="Acme", spread="BAA", currency="USD"),
        currency="EUR",
        shocks=shocks | {"Dollar": {"USD": -10}},
    )
    assert abroad.scenarios["loss"].iloc[[-3, -1]].tolist() == pytest.approx([102 * duration, 1e5], rel=0.01)


def test_a_forward_hedges_the_currency_that_it_sells():
    euros = {"instrument": "EUR", "asset": "cash", "quantity": 1e6, "currency": "EUR"}
    alone, hedged = (risk(NO_CURVE, euros, *rows, levels=0.99) for rows in ([], [forward(-1e6, 1.2)]))
    assert hedged.figures["var"].item() < 1e-6 * alone.figures["var"].item()
    assert hedged.currencies["exposure"].to_dict() == pytest.approx({"USD": 1.2e6, "EUR": 0}, abs=1e-6)
    assert risk(PRICES, forward(1e6)).tenors["value"].sum() == pytest.approx(110 / 1.02**3, rel=0.01)


@pytest.mark.parametrize("rate", [0.0, -0.7])
def test_zero_and_negative_rates_work(rate):
    rows = [
        bond(1e5, coupon=0.0, price=None),
        option(-10, "call", 95, style="american"),
        option(10, "put", 105, style="american"),
    ]
    found = risk(market(rate=rate), *rows, horizons=[1, 10])
    assert found.positions["exposure"].tolist() == pytest.approx(
        [1e5 / (1 + rate / 200) ** 20, -1000 * rows[1]["price"], 1000 * rows[2]["price"]], rel=1e-4
    )
    assert (found.figures["var"] > 0).all()


@pytest.mark.parametrize(
    ("row", "status", "of_book", "words"),
    [
        (option(10, "call", 80, price=5.0), "bad-mark", "incomplete", "no volatility explains its mark"),
        (option(10, "call", 100, price=None), "no-mark", "incomplete", "it has no mark"),
        (option(10, "put", 95, price=30.0), "high-mark", "incomplete", "the market expects a jump"),
        (option(10, "call", 400, price=8.0), "high-mark", "incomplete", "Check its price and terms"),
        (option(10, "put", 50, 5, price=0.05), "ok", "ok", ""),  # One tick implies a volatility of 200%.
        (option(10, "call", 100, 120), "ok", "ok", "have no `dividend_yield`"),
        (option(1, "call", 20, underlying="VIX", price=2), "on-volatility", "incomplete", "index's future"),
        (bond(1e5, name="Treasury FRN"), "not-fixed", "incomplete", "priced as a plain bond"),
        (bond(1e5, name="TII 4 2034"), "not-fixed", "incomplete", "priced as a plain bond"),
        (bond(1e5, 95), "no-tenor", "incomplete", "no yield near its maturity"),
        (bond(1e5, name="Acme", price=85.0, spread="BAA"), "ok", "ok", ""),
        (bond(1e5, name="Acme", price=35.0, spread="BAA"), "off-curve", "incomplete", "risk that they miss"),
        (bond(1e6, price=1.02, spread="none"), "off-curve", "incomplete", "for 100 of face value"),
        (bond(1e5, coupon=0.04, spread="none"), "off-curve", "incomplete", "for 100 of face value"),
        (option(10, "call", 120, -3), "expired", "ok", "has expired or matured"),
        (option(10, "call", 80, 0), "delivered", "incomplete", "whatever it delivered is missing"),
        (bond(1e5, 1), "ok", "ok", "leave out the noise in quotes"),
        (option(10, "put", 100, 3), "near-expiry", "incomplete", "treat its risk as understated"),
        (bond(1e5, -1), "expired", "ok", "has expired or matured"),
        (bond(1e5, name="Acme", price=90.0), "no-credit-risk", "incomplete", "credit risk is missing"),
        (bond(1e5, name="US0000001234"), "no-credit-risk", "incomplete", "credit risk is missing"),
        (bond(1e5, name="Acme", price=90.0, spread="none"), "ok", "ok", ""),
        (bond(1e5, maturity=None, coupon=0.0, price=99.0), "no-maturity", "incomplete", "it has no maturity"),
    ],
)
def test_what_rests_on_an_assumption_is_flagged(row, status, of_book, words, caplog):
    found = risk(PRICES, share(1000), row)
    assert found.positions["status"].tolist() == ["ok", status]
    assert set(found.figures["status"]) == {of_book}
    assert words in caplog.text


def test_without_a_curve_an_option_says_so_and_a_bond_is_refused(caplog):
    risk(NO_CURVE, option(1, "put", 100))
    assert "no curve for USD, so options use a rate of zero" in caplog.text
    with pytest.raises(
        InputError, match=r'USD_10Y(?s:.*)\[\[curve\]\]\ncurrency = "USD"\nsources = \["treasury:par"\]'
    ):
        risk(NO_CURVE, bond(1e6))
    with pytest.raises(InputError, match="no confidence interval"):
        risk(NO_CURVE, option(1, "put", 100), confidence=0.9)


def test_a_missing_tenor_is_interpolated_without_a_jump():
    days = pd.bdate_range("2024-01-01", periods=4)
    quotes = {
        "USD_2Y": [2.0, 2.1, 2.1, 2.5],
        "USD_4Y": [9.0, None, 9.0, None],
        "USD_6Y": [3.0, 3.3, 3.3, 3.3],
    }
    curve = ParYields({name: pd.Series(values, days, float).dropna() for name, values in quotes.items()})
    assert curve.paths["USD_4Y"].tolist() == pytest.approx([0, 20, 20, 40])
    assert curve.on(days[-1].date()).yields == pytest.approx((2.5, 9.2, 3.3))


def test_a_curve_that_has_stopped_is_flagged_but_a_short_rate_that_rests_is_not():
    resting, stopped = PRICES.copy(), PRICES.copy()
    resting.loc["2024-06-03":, "USD_3M"] = 4.0
    stopped.loc["2024-11-01":, CURVE] = 4.0
    assert risk(resting, share(10), bond(1e5)).positions["status"].tolist() == ["ok", "ok"]
    assert risk(stopped, share(1000), bond(1e5)).positions["status"].tolist() == ["ok", "stale"]


def test_an_option_on_a_future_has_no_carry_and_takes_the_futures_history_and_mark():
    future = {
        "instrument": "IXH5",
        "asset": "future",
        "underlying": "ALFA",
        "multiplier": 100,
        "price": 102.0,
    }
    discount = 1.02 ** (-2 * 364 / 365.25)
    price = discount * black("call", 100, 260, spot=102)
    found = risk(PRICES, future | {"quantity": 0}, option(1, "call", 100, 260, "IXH5", price=price))
    delta = 102 * 100 * discount * (black("call", 100, 260, 102.01) - black("call", 100, 260, 101.99)) / 0.02
    assert found.greeks.at["ALFA", "delta"] == pytest.approx(delta, rel=1e-4)


def test_a_foreign_options_premium_alone_is_exposed_to_its_currency():
    row = option(10, "put", 95, currency="EUR")
    found = risk(NO_CURVE, row, shocks={"Euro": {"EUR": -10}})
    assert found.currencies.at["EUR", "exposure"] == pytest.approx(1100 * row["price"])
    assert found.scenarios["loss"].iloc[-1] == pytest.approx(110 * row["price"])


def test_a_file_that_is_older_than_the_closes_keeps_the_volatility_of_its_own_day(tmp_path):
    day = PRICES.index[-4]
    mark = black("put", 100, 45, PRICES.at[day, "ALFA"], volatility=0.3)
    rows = pd.DataFrame([option(10, "put", 100, price=mark)]).to_csv(index=False)
    (tmp_path / "held.csv").write_text(f"Positions as of {day:%Y-%m-%d}\n\n{rows}")
    found = forecast_book(NO_CURVE, tmp_path / "held.csv", horizons=1)
    assert found.positions["exposure"].item() == pytest.approx(1000 * black("put", 100, 42, volatility=0.3))


def test_a_long_bond_on_a_bills_yield_alone_is_flagged():
    assert risk(PRICES[["USD_3M"]], bond(1e5)).positions["status"].tolist() == ["no-tenor"]


def test_yields_and_spreads_that_are_not_in_percent_are_refused():
    with pytest.raises(InputError, match="Give them in percent"):
        risk(PRICES[CURVE] / 100, bond(1e5, spread="none"))
    with pytest.raises(InputError, match="not in basis points"):
        risk(PRICES.assign(BAA=100 * PRICES["BAA"]), bond(1e5, price=85.0, spread="BAA"))


def test_an_option_that_states_no_currency_has_that_of_its_underlyings_row():
    shares = share(1000, currency="EUR")
    stated = risk(NO_CURVE, shares, option(10, "put", 100, currency="EUR"))
    unstated = risk(NO_CURVE, shares, option(10, "put", 100))
    pd.testing.assert_frame_equal(unstated.positions, stated.positions)
    assert unstated.positions["exposure"].min() == pytest.approx(1.1 * 1000 * black("put", 100, 42))
    in_pence = [share(1000, currency="GBp"), option(10, "put", 100, currency="GBP")]
    exposures = risk(NO_CURVE, *in_pence, currency="GBP").positions["exposure"]
    assert exposures.min() == pytest.approx(10 * black("put", 100, 42))
    with pytest.raises(InputError, match="is in USD, but ALFA is in EUR"):
        risk(NO_CURVE, shares, option(10, "put", 100, currency="USD"))


def test_a_dividend_yield_gives_the_delta_of_mertons_formula():
    years = (option(1, "call", 90, 252)["expiry"] - TODAY).days / 365.25

    def price(spot):
        return black("call", 90, 252, spot * math.exp(-0.05 * years))

    found = risk(NO_CURVE, option(1, "call", 90, 252, price=price(100), dividend_yield=5))
    assert found.greeks["delta"].item() == pytest.approx(1e4 * (price(100.01) - price(99.99)) / 0.02, 1e-5)


def test_an_option_on_a_currency_earns_that_currencys_interest():
    prices = PRICES.assign(**{name.replace("USD", "EUR"): PRICES[name] for name in CURVE})
    discount = 1.02**-2  # Both curves are flat at 4%, so the forward is the spot.

    def price(spot):
        return discount * black("call", 1.1, 260, spot, 0.08)

    row = option(1000, "call", 1.1, 260, "EURUSD", price=price(1.1))
    delta = 1.1e5 * (price(1.1001) - price(1.0999)) / 0.0002
    assert risk(prices, row).greeks["delta"].item() == pytest.approx(delta, 1e-3)


def test_a_shock_to_a_contracts_own_price_is_refused():
    with pytest.raises(InputError, match="whose price follows from the market"):
        risk(PRICES, bond(1e5), shocks={"Default": {"Treasury": -60}})


def test_a_calendar_spread_gets_a_note_and_a_vertical_one_does_not(caplog):
    risk(NO_CURVE, option(1, "put", 100, 21), option(-1, "put", 95, 21))
    assert "term structure" not in caplog.text
    risk(NO_CURVE, option(1, "put", 100, 21), option(-1, "put", 100, 63))
    assert "The options on ALFA are long at one expiry and short at another" in caplog.text


@pytest.mark.parametrize(
    ("quantity", "status", "of_book"), [(-9, "no-basis-risk", "incomplete"), (9, "ok", "ok")]
)
def test_futures_that_offset_each_other_on_borrowed_closes_are_flagged(quantity, status, of_book):
    terms = {"asset": "future", "multiplier": 1000, "price": 100.0, "underlying": "ALFA"}
    found = risk(NO_CURVE, share(10, "ALH5", **terms), share(quantity, "ALZ5", **terms))
    assert found.positions["status"].tolist() == [status, status]
    assert set(found.figures["status"]) == {of_book}


def test_an_expired_future_is_named(caplog):
    risk(NO_CURVE, share(1, "ALU4", asset="future", multiplier=50, underlying="ALFA", expiry="2024-09-20"))
    assert "ALU4 expired on 2024-09-20" in caplog.text


def test_a_bond_whose_amount_has_not_changed_was_not_traded():
    old = Position("Treasury", 1e6, "bond", quantity=1e6)
    same_amount, more = old._replace(quantity=1.01e6), old._replace(exposure=1.98e6, quantity=2e6)
    assert without_trades([old], [same_amount], {}) == [same_amount]
    assert without_trades([old], [more], {})[0].exposure == pytest.approx(0.99e6)
