"""Prices for books: real ones, and simulated ones with a known answer."""

from functools import cache

import numpy as np
import pandas as pd

from riskometer import backtest_book, forecast_book

ONE = {"levels": 0.99, "horizons": 1}


@cache
def _series(folder, name):
    return pd.read_csv(folder / "series" / f"{name}.csv", index_col=0, parse_dates=True)["close"]


def real(shared, *names, start="2005"):
    return pd.DataFrame({name: _series(shared, name).loc[start:] for name in names})


@cache
def shares():
    from skfolio.datasets import load_sp500_dataset

    return load_sp500_dataset().loc["2004":]


def simulated(names="abcd", days=600, seed=0, correlation=0.4):
    """GARCH(0.08, 0.90) with t(6) shocks: the closes, and each one's volatility for the next day."""
    rng, count = np.random.default_rng(seed), len(names)
    mixing = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(count))
    returns = rng.normal(size=(days, count)) @ mixing.T / np.sqrt(rng.chisquare(6, (days, 1)) / 4)
    variance = np.ones(count)
    for day in returns:
        day *= np.sqrt(variance)
        variance = 0.02 + 0.08 * day**2 + 0.9 * variance
    dates = pd.bdate_range(end="2024-06-28", periods=days)
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0) / 100), dates, list(names)), np.sqrt(variance)


def risk(prices, positions, **keywords):
    return forecast_book(prices, positions, **ONE | keywords)


def var(prices, positions, **keywords):
    return risk(prices, positions, **keywords).figures["var"].item()


def days(prices, positions, method="garch-evt", **keywords):
    return backtest_book(prices, positions, method, **ONE | keywords).days.set_index("as_of")
