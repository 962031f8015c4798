"""The corrections for context: a factor on the figures for each input, and a shift for the market's move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.means import ratio
from riskometer.pooled.network import HORIZONS, INDEX_TERMS, REACTION_TERMS
from riskometer.pooled.other_markets import index_terms, market_lead
from riskometer.pooled.ranges import Ranges
from riskometer.pooled.reports import early_chance, reaction_sizes, reactions_within

_GREATEST_INDEX_FACTOR = 2.0  # either way; training has seen hardly a day beyond it
_GREATEST_RELIEF = 0.8  # of the 90% VaR; a foretold gain counts up to this, so that VaR stays above 0

# By input, the arrays that it gives for each day, each with the day as its first axis.
Signals = dict[str, tuple[Floats, ...]]


class Correction(NamedTuple):
    """What the context does to each day's figures: they are multiplied by `factor`, and `shift` is added."""

    factors: dict[str, Floats]  # for each input that was given, (days, horizons); NaN where it was not used
    shift: Floats  # in the unit of the losses, (days,)

    @property
    def factor(self) -> Floats:
        """Return the product of the factors that were used, (days, horizons)."""
        return np.asarray(np.nanprod(list(self.factors.values()), axis=0))


def read_signals(gains: Floats, sigma: Floats, ranges: Ranges, context: SeriesContext) -> Signals:
    """Return what each given input says after each day. `sigma` is the network's for the next day."""
    signals: Signals = {}
    if context.market is not None:
        foretold, explained = market_lead(gains, context.market)
        signals["market"] = (foretold if context.short else -foretold, explained)
    if context.vix is not None:
        signals["vix"] = (index_terms(gains, sigma, context.vix, own_index=False),)
    if context.implied is not None:
        signals["implied"] = (index_terms(gains, sigma, context.implied, own_index=True),)
    if context.earnings is not None:
        early = early_chance(gains, ranges, context.earnings)
        signals["earnings"] = (
            context.earnings,
            early,
            *reaction_sizes(gains, sigma, context.earnings, early),
        )
    return signals


def correct(
    signals: Signals, coefficients: Floats, horizons: Sequence[int], growth: Floats, threshold: Floats
) -> Correction:
    """Return the correction that the signals call for.

    `coefficients` has a row for each day, from its vintage. `growth` is each horizon's σ over one day's,
    (days, horizons), and `threshold` is the one-day 90% VaR. The market's move and a reaction to earnings
    each concern one day, so they change one day's part of a horizon's variance.
    """
    factors: dict[str, Floats] = {}
    shift = np.zeros(len(threshold))
    one_day_part = ratio(np.ones_like(growth), growth**2)
    # An index helps up to ten days, and no longer at sixty.
    fading = np.interp(np.sqrt(horizons), np.sqrt(HORIZONS[1:]), [1, 0])
    by_index = np.full(len(threshold), np.nan)
    for name in ("implied", "vix"):  # the first that has a close serves
        if name in signals:
            factor = np.where(
                np.isnan(by_index), index_factor(signals[name], coefficients[:, INDEX_TERMS]), np.nan
            )
            factors[name] = np.where(fading > 0, factor[:, None] ** fading, np.nan)
            by_index = np.fmax(by_index, factor)
    if "earnings" in signals:
        added = reaction_variance(signals["earnings"], coefficients[:, REACTION_TERMS], horizons)
        factors["earnings"] = np.where(added > 0, np.sqrt(1 + added * one_day_part), np.nan)
    if "market" in signals:
        loss, explained = signals["market"]
        factors["market"] = np.sqrt(1 - explained[:, None] * one_day_part)
        relief = _GREATEST_RELIEF * threshold * np.fmin(by_index, 1) * np.sqrt(1 - explained)
        shift = np.nan_to_num(np.maximum(loss, -relief))
    return Correction(factors, shift)


def index_factor(signal: tuple[Floats, ...], coefficients: Floats) -> Floats:
    """Return the one-day factor that an index of implied volatility calls for, (days,)."""
    (terms,) = signal
    factor = np.exp((terms * coefficients).sum(axis=1))
    return np.asarray(np.clip(factor, 1 / _GREATEST_INDEX_FACTOR, _GREATEST_INDEX_FACTOR))


def reaction_variance(signal: tuple[Floats, ...], coefficients: Floats, horizons: Sequence[int]) -> Floats:
    """Return the variance that reports add within each horizon, over the next day's, (days, horizons)."""
    sessions, early, size, usual_sigma = signal
    log_level, power = coefficients.T
    reaction = usual_sigma * np.exp(log_level) * size**power
    return np.asarray(reactions_within(horizons, sessions, early) * reaction[:, None] ** 2)
