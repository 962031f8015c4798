"""Options, bonds and forwards in scenarios, against QuantLib, real quotes and sums done by hand."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from riskometer.errors import InputError
from riskometer.pricing.bonds import Bond, schedule
from riskometer.pricing.curves import GRID, ParCurve
from riskometer.pricing.forwards import Forward
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor
from riskometer.pricing.options import Option

TENORS = ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")
NAMES = tuple(f"USD_{tenor}" for tenor in TENORS)
CURVE = ParCurve(NAMES, (4.1, 4.4, 4.8, 4.7, 4.4, 4.2, 4.0, 4.0, 3.9, 4.1, 4.0))
TODAY = date(2022, 12, 30)
EURO = Currency("EUR", (("EURUSD", 1),))


def market(days=0, after=None, **moves):
    return MarketState(1, lambda factor: np.array([moves.get(factor.name, 0.0)]), days=days, after=after)


def quantlib_bond(coupon, frequency, maturity):
    dates = ql.Schedule(
        ql.Date(1, 1, 2015), ql.Date.from_date(maturity), ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, True,
    )  # fmt: skip
    return ql.FixedRateBond(0, 100, dates, [coupon / 100], ql.ActualActual(ql.ActualActual.ISMA))


def test_one_scenario_of_a_put_matches_the_reference():
    put = Option(RiskFactor("a"), Currency(), -1, 0.95, 21, 0.2, index=RiskFactor("v"), own_index_level=0.18)
    scenario = market(days=1, a=-0.04, v=0.3)
    assert put.volatility_moves(scenario) == pytest.approx(0.10952995, abs=1e-8)
    assert 100 * put.value == pytest.approx(0.57709941, abs=1e-8)
    assert 100 * (put.value + put.profit(scenario)) == pytest.approx(1.89477813, abs=1e-8)


def test_without_an_index_of_its_own_volatility_follows_the_vix_and_the_return():
    call = Option(RiskFactor("a"), Currency(), 1, 1.0, 63, 0.01 * math.sqrt(252))
    scenario = market(days=1, a=-0.02, vix=0.1)
    assert call.volatility_moves(scenario) == pytest.approx(0.044)
    assert replace(call, index=RiskFactor("vix")).volatility_moves(scenario) == pytest.approx(0.022 + 0.026)


def test_an_option_that_expires_within_the_horizon_pays_at_that_days_price_and_rate():
    call = Option(RiskFactor("a"), EURO, 1, 1.0, 3, 0.2)
    scenario = market(10, lambda days: market(days, a=math.log(1 + days / 100)), a=-0.5, EURUSD=math.log(2))
    assert call.profit(scenario) == pytest.approx(0.03 * 2 - call.value)


@pytest.mark.parametrize("frequency", [1, 2, 4, 12])
def test_schedules_and_accrued_interest_agree_with_quantlib(frequency):
    for maturity in map(
        date.fromisoformat, ["2031-02-28", "2028-02-29", "2030-08-30", "2027-05-15", "2024-03-31"]
    ):
        reference = quantlib_bond(5, frequency, maturity)
        for today in map(date.fromisoformat, ["2023-11-15", "2024-02-28", "2024-02-29", "2024-03-30"]):
            found, day = schedule(5, frequency, maturity, today), ql.Date.from_date(today)
            flows = [flow for flow in reference.cashflows() if flow.date() > day]
            assert found.days.tolist() == sorted({flow.date() - day for flow in flows})
            assert found.payments.sum() == pytest.approx(sum(flow.amount() for flow in flows))
            assert found.accrued == pytest.approx(reference.accruedAmount(day), abs=1e-10)


@pytest.mark.parametrize("shift", [0, -4.4, -5])
def test_bonds_agree_with_quantlib_on_its_own_bootstrap_at_any_level_of_rates(shift):
    curve = ParCurve(NAMES, tuple(np.add(CURVE.yields, shift)))
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 12, 2022)
    helpers = [
        ql.BondHelper(
            ql.QuoteHandle(ql.SimpleQuote(100)), quantlib_bond(par, 2, (today + ql.Period(tenor)).to_date())
        )
        for tenor, par in zip(TENORS[2:], curve.yields[2:], strict=True)
    ]
    theirs = ql.PiecewiseLogLinearDiscount(today, helpers, ql.Actual365Fixed())
    for maturity in (date(2024, 11, 30), date(2032, 11, 15), date(2052, 11, 15)):
        reference = quantlib_bond(curve.yields[-1], 2, maturity)
        reference.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(theirs)))
        bond = Bond("b", Currency(), curve, curve.yields[-1], 2, maturity, today.to_date())
        # The two interpolate differently, which may be worth a basis point of yield.
        assert abs(bond.at_mark(reference.cleanPrice()).spread) < 1e-4


def test_the_fitted_spread_gives_back_the_mark():
    for maturity, mark in (
        (date(2023, 1, 3), 99.9),
        (date(2046, 2, 1), 95),
        (date(2046, 2, 1), 8),
        (date(2030, 1, 1), 180),
    ):
        bond = Bond("b", Currency(), CURVE, 5, 2, maturity, TODAY).at_mark(mark)
        assert bond.dirty_price - bond.schedule.accrued == pytest.approx(mark, abs=1e-9)


@pytest.mark.parametrize(
    "maturity", [date(2023, 3, 20), date(2026, 4, 1), date(2052, 9, 30), date(2095, 3, 15)]
)
def test_a_scenario_agrees_with_pricing_anew_on_the_moved_curve_spread_and_rate(maturity):
    bond = Bond("b", EURO, CURVE, 3, 2, maturity, TODAY, 0.01, RiskFactor("baa", is_level=True))
    changes = np.linspace(250, 150, len(NAMES))
    moved = replace(bond, curve=ParCurve(NAMES, tuple(CURVE.yields + changes / 100)), spread=0.015)
    profit = bond.profit(market(**dict(zip(NAMES, changes, strict=True)), baa=50, EURUSD=math.log(1.1)))
    assert profit == pytest.approx(1.1 * moved.dirty_price / bond.dirty_price - 1, abs=5e-5)


def test_a_flat_curve_compounds_twice_a_year_and_a_wild_one_is_refused():
    assert ParCurve(("EUR_2Y",), (4.0,)).discount(GRID[6:]) == pytest.approx(1.02 ** (-2 * GRID[6:]))
    with pytest.raises(InputError, match="fit no curve: USD_2Y 4, USD_30Y 400"):
        ParCurve(("USD_2Y", "USD_30Y"), (4.0, 400.0)).discount(1.0)


def test_a_forward_is_two_bills():
    euro_curve, dollar_curve = ParCurve(("EUR_2Y",), (2.0,)), ParCurve(("USD_2Y",), (4.0,))
    forward = Forward(EURO, Currency(), euro_curve, dollar_curve, 1.0, cost=0.9)
    profit = forward.profit(market(EURUSD=math.log(1.1), EUR_2Y=100, USD_2Y=-200))
    assert profit == pytest.approx(1.1 * (1.01 / 1.015) ** 2 - 0.9 * (1.02 / 1.01) ** 2 - forward.value)


def test_real_treasuries_are_priced_within_a_few_basis_points(shared):
    curves = pd.read_csv(shared / "pricing/ust_par_curve.csv.gz", index_col=0).drop(columns=["2 Mo", "4 Mo"])
    curves.columns = [f"USD_{name.split()[0]}{name.split()[1][0]}" for name in curves]

    def bond(day, coupon, maturity):
        yields = curves.loc[day].dropna()
        curve = ParCurve(tuple(yields.index), tuple(yields))
        return Bond("b", Currency(), curve, coupon, 2, date.fromisoformat(maturity), date.fromisoformat(day))

    for coupon, maturity, accrued, clean in (
        (4.5, "2024-11-30", 0.370879, 100.1135), (4.125, "2032-11-15", 0.512776, 101.9661),
        (4, "2052-11-15", 0.497238, 100.4353),
    ):  # fmt: skip
        priced = bond("2022-12-30", coupon, maturity)
        assert priced.schedule.accrued == pytest.approx(accrued, abs=1e-6)
        # The reference has no grid between its tenors of three and six months.
        assert priced.dirty_price - accrued == pytest.approx(clean, abs=2e-4)
    quotes = pd.read_csv(shared / "pricing/ust_quotes.csv.gz").query(
        "itype in (1, 2, 4) and maturity > date"
    )[::5]
    spreads = [
        bond(quote.date, quote.coupon, quote.maturity).at_mark((quote.bid + quote.ask) / 2).spread
        for quote in quotes.itertuples()
    ]
    assert np.median(np.abs(spreads)) < 3e-4
