"""Losses from a known process, with forecasts that are right, or wrong in a known way."""

import numpy as np
import pandas as pd
from scipy import stats

from riskometer.forecasting.slices import SLICE_COLUMNS, SLICE_STARTS, SLICE_WEIGHTS

FREEDOM = 5
UNIT = np.sqrt((FREEDOM - 2) / FREEDOM)


def volatility(days, rng):
    """Persistent, and independent of the shocks, so that the law of an h-day sum is known."""
    memory = 0.98 ** np.arange(300)
    return np.exp(0.08 * np.convolve(rng.standard_normal(days + 299), memory, "valid"))


def frame(loss, sigma, level, *, horizon=1, method="model", heavy=False):
    """Normal forecasts, or Student t ones if heavy, with standard deviation sigma."""
    beyond = (1 - level) * SLICE_STARTS
    if heavy:
        edges = stats.t.isf(beyond, FREEDOM)
        partial = UNIT * stats.t.pdf(edges, FREEDOM) * (FREEDOM + edges**2) / (FREEDOM - 1)
        quantile, worse = UNIT * edges[0], stats.t.sf(loss / sigma / UNIT, FREEDOM)
    else:
        edges = stats.norm.isf(beyond)
        partial, quantile, worse = stats.norm.pdf(edges), edges[0], stats.norm.sf(loss / sigma)
    slices = (partial - np.append(partial[1:], 0)) / ((1 - level) * SLICE_WEIGHTS)
    sigma = np.broadcast_to(sigma, len(loss))
    columns = {
        "as_of": np.arange(len(loss)),
        "date": np.arange(len(loss)) + horizon,
        "method": method,
        "horizon": horizon,
        "level": level,
        "var": sigma * quantile,
        "es": sigma * partial[0] / (1 - level),
        "loss": loss,
        "status": "ok",
    }
    if horizon == 1:
        columns |= {"sigma": sigma, "worse_probability": worse}
        columns |= {name: sigma * mean for name, mean in zip(SLICE_COLUMNS, slices, strict=True)}
    return pd.DataFrame(columns)


def world(days, levels=(0.99,), horizons=(1,), *, fault=None, seed=0, method="model"):
    """Faults: "low" and "high" (by 20% and 25%), "slow" (the mean variance of the last 250 days), "static"
    (one VaR throughout) and "thin" (normal forecasts of t losses).
    """
    rng = np.random.default_rng(seed)
    sigma = volatility(days + max(horizons) - 1, rng)
    heavy = fault == "thin" or tuple(horizons) == (1,)
    shocks = UNIT * rng.standard_t(FREEDOM, len(sigma)) if heavy else rng.standard_normal(len(sigma))
    frames = []
    for horizon in horizons:
        loss = np.convolve(sigma * shocks, np.ones(horizon), "valid")[:days]
        spread = np.sqrt(np.convolve(sigma**2, np.ones(horizon), "valid"))[:days]
        spread = {
            "low": 0.8 * spread,
            "high": 1.25 * spread,
            "slow": np.sqrt(pd.Series(spread**2).rolling(250, min_periods=1).mean().to_numpy()),
            "static": np.sqrt(np.mean(spread**2)),
        }.get(fault, spread)
        options = {"horizon": horizon, "method": method, "heavy": heavy and fault != "thin"}
        frames += [frame(loss, spread, level, **options) for level in levels]
    return pd.concat(frames, ignore_index=True)


def from_elsewhere(days, level, *, freedom=FREEDOM, fault=None, seed=0):
    """Only loss, VaR and ES, as a bank gives them. The shocks are t with any degrees of freedom."""
    forecasts = world(days, [level], fault=fault, seed=seed)
    rng = np.random.default_rng(seed)
    unit = np.sqrt((freedom - 2) / freedom)
    loss = volatility(days, rng) * unit * rng.standard_t(freedom, days)
    quantile = stats.t.ppf(level, freedom)
    mean = stats.t.pdf(quantile, freedom) * (freedom + quantile**2) / (freedom - 1) / (1 - level)
    scale = unit * forecasts["sigma"]
    return forecasts.loc[:, :"status"].assign(loss=loss, var=scale * quantile, es=scale * mean)


def on_days(days, *numbers):
    """Violations on the given days, counted from 1."""
    return np.isin(np.arange(1, days + 1), numbers)
