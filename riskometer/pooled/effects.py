"""What a forecast's parameters say of its context: which inputs it used, and how much each moved it.

A figure is the one without context, times a factor for each input, plus the market's shift. Databases store
the parameters' names, so they must never change.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.context import INPUTS, SeriesContext
from riskometer.pooled.corrections import Correction
from riskometer.pooled.network import INDEX_TERMS, REACTION_TERMS, Weights
from riskometer.pooled.other_markets import (
    GREATEST_LEAD,
    LONGEST_WAIT,
    falls_with_volatility,
    index_changes,
    is_a_day_early,
    is_own_price,
    market_lead,
)
from riskometer.pooled.predict import LOOK_BACK
from riskometer.pooled.reports import reaction_rank

SHIFT = "market_shift"  # the loss that the market's last move foretells, in the unit of the losses
_LEAST_REACTION_RANK = 0.6  # about where the quietest firms' reports lie; unrelated dates have 0.5
_A_DAY_EARLY = (
    "seems to be dated a day early, since the series follows it too closely on the next day. Check the dates "
    "of both: if one is a day off, the figures are wrong and a backtest sees the future."
)


def factor_name(source: str, horizon: int) -> str:
    """Return the name of the parameter that holds an input's factor, which is NaN where it was not used."""
    return f"{source}_factor_{horizon}"


def as_parameters(correction: Correction, horizons: Sequence[int]) -> dict[str, Floats]:
    """Return the correction at these horizons by the names of its parameters, each (days,)."""
    parameters = {
        factor_name(source, horizon): column
        for source, factors in correction.factors.items()
        for horizon, column in zip(horizons, factors.T, strict=True)
    }
    return parameters | ({SHIFT: correction.shift} if "market" in correction.factors else {})


def effects(parameters: Mapping[str, float | None], horizon: int, figure: float) -> dict[str, float]:
    """Return, for each input that one forecast used, the share by which it raised `figure`, its VaR or ES.

    So 0.1 means 10% higher, and the product of every 1 + share is the figure over the one without context.
    """
    given = {source: parameters.get(factor_name(source, horizon)) for source in INPUTS}
    factors = {source: each for source, each in given.items() if each is not None and not math.isnan(each)}
    shift = parameters.get(SHIFT)
    if "market" in factors and shift and math.isfinite(figure) and figure != shift:
        factors["market"] *= figure / (figure - shift)
    return {source: factor - 1 for source, factor in factors.items()}


def context_notes(losses: Floats, context: SeriesContext, weights: Weights) -> list[str]:
    """Return a sentence for each given input that looks wrong, or that the last forecast could not use."""
    context = context[-LOOK_BACK:]
    gains = losses[-LOOK_BACK:] * (1 if context.short else -1)
    if not context.inputs or context.dates is None or not len(context.dates):
        return []
    vintage = weights.vintages(context.dates[-1:])[0]
    if vintage < 0:
        return []
    notes = []
    for source, values in context.inputs.items():
        terms = REACTION_TERMS if source == "earnings" else INDEX_TERMS
        if source == "market":
            notes += _market_notes(gains, values[:, 0], context.dates)
        elif np.isnan(weights.corrections[vintage, terms]).any():
            option = "--earnings" if source == "earnings" else "--vix"
            notes.append(
                f"The weights of {weights.years[vintage]} have no correction for {source}, so the figures do "
                f"without it. `riskometer train {option}` fits one."
            )
        elif source == "earnings":
            notes += _earnings_notes(gains, values, context.dates)
        else:
            notes += _index_notes(source, gains, values[:, 0], context.dates)
    return notes


def _market_notes(gains: Floats, moves: Floats, dates: NDArray[np.datetime64]) -> list[str]:
    """Return a sentence if the market lacks the last day, and one if it foretells the series too well."""
    notes = []
    if np.isnan(moves[-1]):
        notes.append(f"market has no move on {dates[-1]}, so the figures do without it.")
    explained = market_lead(gains, moves)[1][np.isfinite(moves)]
    if (len(explained) and explained[-1] >= GREATEST_LEAD**2) or is_a_day_early(gains, moves):
        notes.append(f"market {_A_DAY_EARLY}")
    return notes


def _earnings_notes(gains: Floats, sessions: Floats, dates: NDArray[np.datetime64]) -> list[str]:
    """Return a sentence if no report is coming, and one if the past dates do not look like reports."""
    notes = []
    if np.isnan(sessions[-1]).all():
        notes.append(
            f"No earnings date is known in the quarter from {dates[-1]}, so that day's figures allow for no "
            "report. Add the next one when the firm announces it."
        )
    if reaction_rank(gains, sessions) < _LEAST_REACTION_RANK:
        notes.append(
            "The price has moved hardly more on the past earnings dates than on other days. Check that "
            "they are this firm's, and the days on which it announced its results."
        )
    return notes


def _index_notes(source: str, gains: Floats, closes: Floats, dates: NDArray[np.datetime64]) -> list[str]:
    """Return a sentence if the index of volatility is missing, late, wrongly dated, or no such index."""
    given = np.flatnonzero(np.isfinite(closes))
    if len(given) < 2:
        return [f"{source} does not move on the series' days, so the figures do without it."]
    last = given[-1]
    changes, usable = index_changes(closes)
    if source == "implied" and is_own_price(gains, changes)[last]:
        return [
            "implied moves with the series itself, so the figures do without it. Give an index of implied "
            "volatility, and not a price."
        ]
    if not usable[last]:
        return [
            f"{source} moves too little for an index of implied volatility, so the figures do without it. "
            "Check that it is not a price."
        ]
    notes = []
    if falls_with_volatility(gains, closes, own_index=source == "implied"):
        notes.append(
            f"{source} has fallen when the series grew more volatile, as a price does. Check that it is an "
            "index of implied volatility: a price in its place lowers the figures after a fall."
        )
    if is_a_day_early(gains, np.where(usable, changes, np.nan)):
        notes.append(f"{source} {_A_DAY_EARLY}")
    if last < len(closes) - 1:
        use = "keep that day's correction" if len(closes) - 1 - last <= LONGEST_WAIT else "do without it"
        notes.append(f"{source} has no new close since {dates[last]}, so the figures {use}.")
    return notes
