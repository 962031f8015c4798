"""Simulated bars whose true σ is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context


def simulated(days, seed=0, end="2024-06-28"):
    """Each day is a Brownian path of 26 steps, and log σ is an AR(1). Returns the bars and each day's σ."""
    random = np.random.default_rng(seed)
    sigma = np.exp(lfilter([0.09], [1, -0.98], random.standard_normal(days)))
    steps = sigma[:, None] * random.standard_normal((days, 26)) / np.sqrt(26)
    path = 100 * np.exp(steps.cumsum().reshape(days, 26) / 100)
    columns = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1), "close": path[:, -1]}
    return pd.DataFrame(columns, pd.bdate_range(end=end, periods=days, name="date")), sigma


def forecasts(bars, last=1, method="pooled", side="long", levels=(0.9, 0.99), horizons=1, **options):
    """Those of the `last` days."""
    losses = to_losses(bars["close"], side=side)
    settings, context = make_settings(method, levels, horizons, paths=1000), make_context(losses, bars, side)
    return roll(losses.to_numpy(), settings, np.arange(len(losses))[-last:], context=context, **options)[0]


def world(days, seed=0):
    """A share's losses and its context. It follows the market a day late, and reports after the close.

    The index of volatility rises when the market falls, and knows tomorrow's σ.
    """
    random = np.random.default_rng(seed)
    dates = pd.bdate_range(end="2024-06-28", periods=days, name="date")
    common, own, other = random.standard_normal((3, days))
    vix = np.exp(lfilter([0.06], [1, -0.97], 0.6 * other - 0.8 * common))
    sigma = np.append(1, vix[:-1])
    gains = sigma * (0.5 * common + 0.5 * np.append(0, common[:-1]) + 0.7 * own)
    reports = np.arange(days - 23, 0, -65)[::-1]  # Wednesdays
    gains[reports + 1] += 5 * random.choice([-1, 1], len(reports))
    market = pd.Series(100 * np.exp((sigma * common).cumsum() / 100), dates)
    given = {"market": market, "vix": pd.Series(20 * vix, dates), "earnings": dates[reports]}
    return pd.Series(-gains, dates), given
