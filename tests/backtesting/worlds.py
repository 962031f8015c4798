"""Losses from a known process, with forecasts that are right, or wrong in a known way."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from riskometer.forecasting.slices import SLICE_COLUMNS, SLICE_STARTS, SLICE_WEIGHTS

FREEDOM = 5
UNIT = np.sqrt((FREEDOM - 2) / FREEDOM)


def volatility(days, rng):
    """Return a persistent volatility. It ignores the shocks, so that the law of an h-day sum is known."""
    memory = 0.98 ** np.arange(300)
    return np.exp(0.08 * np.convolve(rng.standard_normal(days + 299), memory, "valid"))


@cache
def unit_tail(level, heavy):
    """Return the VaR, ES and slices of a normal loss of variance 1, or of a Student t one if heavy."""
    beyond = (1 - level) * SLICE_STARTS
    if heavy:
        edges = stats.t.isf(beyond, FREEDOM)
        partial = UNIT * stats.t.pdf(edges, FREEDOM) * (FREEDOM + edges**2) / (FREEDOM - 1)
        var = UNIT * edges[0]
    else:
        edges = stats.norm.isf(beyond)
        partial = stats.norm.pdf(edges)
        var = edges[0]
    slices = (partial - np.append(partial[1:], 0)) / ((1 - level) * SLICE_WEIGHTS)
    return var, partial[0] / (1 - level), slices


def frame(loss, sigma, level, *, horizon=1, method="model", heavy=False):
    """Return normal forecasts, or Student t ones if heavy, with standard deviation sigma."""
    var, es, slices = unit_tail(level, heavy)
    sigma = np.broadcast_to(sigma, len(loss))
    columns = {
        "as_of": np.arange(len(loss)),
        "date": np.arange(len(loss)) + horizon,
        "method": method,
        "horizon": horizon,
        "level": level,
        "var": sigma * var,
        "es": sigma * es,
        "loss": loss,
        "status": "ok",
    }
    if horizon == 1:
        worse = special.stdtr(FREEDOM, -loss / sigma / UNIT) if heavy else special.ndtr(-loss / sigma)
        columns |= {"sigma": sigma, "worse_probability": worse}
        columns |= {name: sigma * mean for name, mean in zip(SLICE_COLUMNS, slices, strict=True)}
    return pd.DataFrame(columns)


def world(days, levels=(0.99,), horizons=(1,), *, fault=None, seed=0, method="model"):
    """Return simulated losses with forecasts that are right, or that have a fault.

    The faults are "low" and "high" (by 20% and 25%), "slow" (the mean variance of the last 250 days),
    "static" (one VaR throughout) and "thin" (normal forecasts of t losses).
    """
    rng = np.random.default_rng(seed)
    sigma = volatility(days + max(horizons) - 1, rng)
    heavy = fault == "thin" or tuple(horizons) == (1,)
    shocks = UNIT * rng.standard_t(FREEDOM, len(sigma)) if heavy else rng.standard_normal(len(sigma))
    frames = []
    for horizon in horizons:
        loss = np.convolve(sigma * shocks, np.ones(horizon), "valid")[:days]
        spread = np.sqrt(np.convolve(sigma**2, np.ones(horizon), "valid"))[:days]
        if fault == "slow":
            spread = np.sqrt(pd.Series(spread**2).rolling(250, min_periods=1).mean().to_numpy())
        elif fault == "static":
            spread = np.sqrt(np.mean(spread**2))
        else:
            spread = {"low": 0.8, "high": 1.25}.get(fault, 1.0) * spread
        options = {"horizon": horizon, "method": method, "heavy": heavy and fault != "thin"}
        frames += [frame(loss, spread, level, **options) for level in levels]
    return pd.concat(frames, ignore_index=True)


def from_elsewhere(days, level, *, freedom=FREEDOM, fault=None, seed=0):
    """Return only loss, VaR and ES, as a bank gives them. The shocks are t with any degrees of freedom."""
    forecasts = world(days, [level], fault=fault, seed=seed)
    rng = np.random.default_rng(seed)
    unit = np.sqrt((freedom - 2) / freedom)
    loss = volatility(days, rng) * unit * rng.standard_t(freedom, days)
    quantile = stats.t.ppf(level, freedom)
    mean = stats.t.pdf(quantile, freedom) * (freedom + quantile**2) / (freedom - 1) / (1 - level)
    scale = unit * forecasts["sigma"]
    return forecasts.loc[:, :"status"].assign(loss=loss, var=scale * quantile, es=scale * mean)


def on_days(days, *numbers):
    """Return flags that are true on the given days, counted from 1."""
    return np.isin(np.arange(1, days + 1), numbers)
