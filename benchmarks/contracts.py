"""The rows of `make bench` for options and bonds."""

import logging
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.measuring import Row, fastest, peak_megabytes
from benchmarks.series import simulated_closes
from riskometer import forecast_book
from riskometer.books.positions import OPTION, Position, revalue
from riskometer.pricing.instrument import Currency, MarketState, RiskFactor
from riskometer.pricing.options import Option

TENORS = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5} | {f"{years}Y": years for years in (1, 2, 3, 5, 7, 10, 20, 30)}


def options() -> Iterator[Row]:
    import QuantLib as ql

    random = np.random.default_rng(0)
    returns, volatility_moves = random.normal(0, [[0.015], [0.05]], (2, 1000))
    market = MarketState(1000, lambda factor: returns, volatility_shocks=volatility_moves)
    terms = [(1 - 2 * (i % 2), random.uniform(0.8, 1.2), int(random.integers(5, 500))) for i in range(1000)]
    positions = []
    for sign, strike, days in terms:
        option = Option(
            RiskFactor("a"), Currency(), sign, strike, days, 0.2, False, 0.04 * days / 365, days_a_year=365
        )
        positions.append(Position("", 1.0, OPTION, contract=option))

    today = ql.Settings.instance().evaluationDate = ql.Date(6, 12, 2024)
    spot, volatility, count = ql.SimpleQuote(1.0), ql.SimpleQuote(0.2), ql.Actual365Fixed()
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(spot),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(volatility), count)
        ),
    )
    engine, theirs = ql.AnalyticEuropeanEngine(process), []
    for sign, strike, days in terms:
        theirs.append(
            ql.VanillaOption(ql.PlainVanillaPayoff(sign, strike), ql.EuropeanExercise(today + days))
        )
        theirs[-1].setPricingEngine(engine)

    def by_quantlib() -> np.ndarray:
        prices = []
        for move, volatility_move in zip([0, *returns], [0, *volatility_moves], strict=True):
            spot.setValue(math.exp(move))
            volatility.setValue(0.2 * math.exp(volatility_move))
            prices.append([option.NPV() for option in theirs])
        return (np.array(prices[1:]) - prices[0]).T

    np.testing.assert_allclose(revalue(positions, market), by_quantlib(), atol=1e-12)
    ours, baseline = fastest(3, lambda: revalue(positions, market), by_quantlib)
    work = "Revaluing 1,000 European options on 1,000 scenarios"
    yield Row(work, ours, "QuantLib from Python", baseline, peak_megabytes(), at_least=50)


def large_book() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return ten years of prices, and 500 shares, an American option on each, and 3,000 bonds."""
    random = np.random.default_rng(0)
    closes = simulated_closes(2520, 502).rename(columns=lambda number: f"S{number}")
    prices = closes.iloc[:, 2:].mul(closes["S0"] ** 0.7, axis=0)
    prices = 100 * prices / prices.iloc[-1]
    today, names = prices.index[-1], list(prices)
    level, slope = random.normal(0, 0.04, (2, len(prices))).cumsum(axis=1)
    others = {f"USD_{name}": level + slope * math.exp(-years / 4) for name, years in TENORS.items()}
    others = {name: 4 + yields - yields[-1] for name, yields in others.items()}
    others |= {
        "VIX": 20 * closes["S1"] / closes["S1"].iloc[-1],
        "BAA": 2 + random.normal(0, 0.02, len(prices)).cumsum(),
    }
    shares = pd.DataFrame({"instrument": names, "asset": "share", "quantity": 1e4})
    puts = pd.DataFrame(
        {
            "instrument": [f"{name} put" for name in names],
            "asset": "option",
            "quantity": random.choice([-50, 50], 500),
            "multiplier": 100,
            "price": 4.0,
            "underlying": names,
            "right": "put",
            "strike": random.integers(90, 102, 500),
            "expiry": today + pd.to_timedelta(random.integers(20, 400, 500), "D"),
            "style": "american",
        }
    )
    bonds = pd.DataFrame(
        {
            "instrument": [f"B{number}" for number in range(3000)],
            "asset": "bond",
            "quantity": 2e5,
            "price": random.uniform(97, 101, 3000),
            "coupon": random.uniform(4, 6, 3000),
            "maturity": today + pd.to_timedelta(random.integers(200, 30 * 365, 3000), "D"),
            "spread": "BAA",
        }
    )
    return prices.assign(**others), pd.concat([shares, puts, bonds], ignore_index=True)


def contracts() -> Iterator[Row]:
    logging.disable()
    prices, positions = large_book()
    whole, shares = fastest(
        3,
        lambda: forecast_book(prices, positions, currency="USD"),
        lambda: forecast_book(prices, positions[:500], currency="USD"),
    )
    work = "A book of 500 shares, 500 American options and 3,000 bonds, with its breakdown and scenarios"
    yield Row(work, whole, "Its shares alone", shares, peak_megabytes(), at_most=10, most_megabytes=2000)
