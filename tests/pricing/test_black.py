"""Prices of options against QuantLib's."""

import itertools
import math

import numpy as np
import pytest
import QuantLib as ql

from riskometer.pricing.black import implied_deviation, option_prices

TODAY = ql.Date(6, 12, 2024)


def price(sign, is_american, strike, days, rate, payout, volatility):
    years = days / 365
    log_spot, deviation = np.log([100 / strike]), np.array([volatility * math.sqrt(years)])
    return strike * option_prices(sign, is_american, log_spot, deviation, rate * years, payout * years)[0]


def quantlib_price(engine, sign, strike, days, rate, payout, volatility):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(100)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, payout, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count)),
    )
    is_european = engine is ql.AnalyticEuropeanEngine
    exercise = ql.EuropeanExercise(TODAY + days) if is_european else ql.AmericanExercise(TODAY, TODAY + days)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(sign, strike), exercise)
    option.setPricingEngine(engine(process))
    return option.NPV()


def cases(rates):
    return [
        (sign, strike, days, rate, payout, volatility)
        for sign, strike, days, (rate, payout), volatility in itertools.product(
            (1, -1), (60, 95, 100, 130), (3, 91, 730), rates, (0.08, 0.25, 0.9)
        )
    ]


@pytest.mark.parametrize(
    ("sign", "strike", "days", "european", "american"),
    [
        (1, 100, 91, 5.31307390, 5.31307519),
        (-1, 100, 91, 4.57162517, 4.62688009),
        (-1, 110, 365, 13.72747171, 14.39688325),
    ],
)
def test_reference_values(sign, strike, days, european, american):
    assert price(sign, False, strike, days, 0.05, 0.02, 0.25) == pytest.approx(european, abs=1e-8)
    # QuantLib stops its search for the exercise boundary at a millionth of the strike.
    assert price(sign, True, strike, days, 0.05, 0.02, 0.25) == pytest.approx(american, abs=1e-4)


def test_european_prices_agree_with_quantlib_at_any_rate():
    for sign, *terms in cases([(0.05, 0.02), (0.05, 0.05), (0, 0), (-0.01, 0), (-0.01, -0.01)]):
        expected = quantlib_price(ql.AnalyticEuropeanEngine, sign, *terms)
        assert price(sign, False, *terms) == pytest.approx(expected, abs=1e-10)


def test_american_prices_agree_with_quantlibs_approximation():
    for sign, *terms in cases([(0.05, 0.02), (0.05, 0), (0.05, 0.05), (0.002, 0), (0.01, 0.06)]):
        expected = quantlib_price(ql.BaroneAdesiWhaleyApproximationEngine, sign, *terms)
        assert price(sign, True, *terms) == pytest.approx(expected, abs=2e-4), (sign, terms)


def test_american_prices_at_zero_and_negative_rates_are_close_to_a_trees():
    def tree(process):
        return ql.BinomialVanillaEngine(process, "lr", 301)

    for sign, *terms in cases([(0, 0), (1e-9, 0), (0, 0.02), (-0.01, 0), (-0.01, -0.01)]):
        if terms[1] == 91:
            # At positive rates too, the approximation is up to a quarter of a percent from the exact price.
            exact = quantlib_price(tree, sign, *terms)
            assert price(sign, True, *terms) == pytest.approx(exact, rel=0.0025, abs=0.03)
    # At a negative rate it pays to exercise a call early, which the European formula misses.
    assert (
        price(1, False, 60, 730, -0.01, 0, 0.08)
        < 39
        < 40
        == pytest.approx(price(1, True, 60, 730, -0.01, 0, 0.08))
    )


@pytest.mark.parametrize("is_american", [False, True])
def test_implied_volatility_gives_back_the_volatility(is_american):
    for sign, strike, rate in itertools.product((1, -1), (90, 100, 115), (0.05, 0, -0.01)):
        mark = price(sign, is_american, strike, 365, rate, 0, 0.3) / strike
        found = implied_deviation(mark, sign, is_american, math.log(100 / strike), rate, 0.0)
        assert found == pytest.approx(0.3, rel=1e-9)


@pytest.mark.parametrize("mark", [0, 19, 20, 100, 150])
def test_a_mark_outside_the_bounds_implies_no_volatility(mark):
    assert implied_deviation(mark / 80, 1, False, math.log(100 / 80), 0.0, 0.0) is None


def test_prices_stay_within_their_bounds_in_wild_scenarios():
    random = np.random.default_rng(0)
    log_spots = np.append(random.normal(0, 2, 5000), -np.inf)
    deviations = np.exp(random.uniform(-16, 3, 5001))
    for sign, (interest, payout) in itertools.product((1, -1), [(0.1, 0), (1e-8, 0), (-0.02, 0), (0.1, 0.1)]):
        prices = option_prices(sign, True, log_spots, deviations, interest, payout)
        european = option_prices(sign, False, log_spots, deviations, interest, payout)
        ceiling = np.exp(log_spots) if sign > 0 else max(1, math.exp(-interest))
        assert (prices >= np.maximum(european, sign * np.expm1(log_spots)) - 1e-9).all()
        assert (prices <= ceiling * (1 + 1e-9) + 1e-12).all()
