"""A simulated market with a VIX and a curve, and rows of positions on it."""

import math

import numpy as np
import pandas as pd
from scipy.stats import norm

from riskometer import forecast_book

TODAY = pd.Timestamp("2024-12-06")
TENORS = {"3M": 0.25, "1Y": 1, "2Y": 2, "5Y": 5, "10Y": 10, "30Y": 30}
CURVE = [f"USD_{tenor}" for tenor in TENORS]


def market(days=1300, seed=0, rate=4.0, end=TODAY):
    """Two shares that end at 100, a VIX that rises as they fall, the euro, a curve and a credit spread."""
    random = np.random.default_rng(seed)
    shocks = random.standard_t(6, (days, 8)) / math.sqrt(1.5)
    variance, returns = 1e-4, np.empty(days)
    for day in range(days):
        returns[day] = math.sqrt(variance) * shocks[day, 0]
        variance = 3e-6 + 0.08 * returns[day] ** 2 + 0.89 * variance

    def ending_at(last, moves):
        return last + moves.cumsum() - moves.sum()

    vix = pd.Series(-4 * returns + 0.04 * shocks[:, 1]).ewm(alpha=0.02, adjust=False).mean() / 0.02
    table = {
        "ALFA": 100 * np.exp(ending_at(0, returns)),
        "BRAV": 100 * np.exp(ending_at(0, 0.7 * returns + 0.01 * shocks[:, 2])),
        "VIX": 18 * np.exp(vix - vix.iloc[-1]).to_numpy(),
        "EURUSD": 1.1 * np.exp(ending_at(0, 0.005 * shocks[:, 3])),
        "BAA": ending_at(2, 0.03 * shocks[:, 4]),
    }
    for name, years in zip(CURVE, TENORS.values(), strict=True):
        table[name] = ending_at(rate, 0.05 * shocks[:, 5] + 0.02 * math.exp(-years / 4) * shocks[:, 6])
    return pd.DataFrame(table, pd.bdate_range(end=end, periods=days))


def black(right, strike, days, spot=100.0, volatility=0.2, discount=1.0):
    sign, deviation = (1 if right == "call" else -1), volatility * math.sqrt(days / 252)
    d1 = math.log(spot / discount / strike) / deviation + deviation / 2
    return sign * (spot * norm.cdf(sign * d1) - discount * strike * norm.cdf(sign * (d1 - deviation)))


def option(quantity, right, strike, days=42, underlying="ALFA", **columns):
    """A European option on 100 shares, marked at 20% and a rate of zero."""
    return {
        "instrument": f"{underlying} {strike:g} {right} {days}",
        "asset": "option",
        "quantity": quantity,
        "multiplier": 100,
        "price": black(right, strike, days) if days > 0 else 0.0,
        "underlying": underlying,
        "right": right,
        "strike": strike,
        "expiry": TODAY + pd.offsets.BDay(days),
        "style": "european",
    } | columns


def share(quantity, name="ALFA", **columns):
    return {"instrument": name, "asset": "share", "quantity": quantity} | columns


def bond(face, years=10, name="Treasury", **columns):
    """A bond that is at par on the simulated curve."""
    terms = {"coupon": 4.0, "maturity": TODAY + pd.DateOffset(years=years), "price": 100.0}
    return {"instrument": name, "asset": "bond", "quantity": face} | terms | columns


def forward(quantity, strike=1.1, **columns):
    terms = {"strike": strike, "expiry": TODAY + pd.DateOffset(years=1)}
    return {"instrument": "EURUSD", "asset": "forward", "quantity": quantity} | terms | columns


def risk(prices, *rows, **keywords):
    return forecast_book(prices, pd.DataFrame(rows), **{"currency": "USD", "horizons": 1} | keywords)
