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
from riskometer.pooled.other_markets import LONGEST_WAIT, index_changes
from riskometer.pooled.predict import LOOK_BACK

SHIFT = "market_shift"  # the loss that the market's last move foretells, in the unit of the losses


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


def context_notes(context: SeriesContext, weights: Weights) -> list[str]:
    """Return a sentence for each given input that the forecast after the last day could not use in full."""
    context = context[-LOOK_BACK:]
    if not context.inputs or context.dates is None or not len(context.dates):
        return []
    vintage = weights.vintages(context.dates[-1:])[0]
    if vintage < 0:
        return []
    notes = []
    for source, values in context.inputs.items():
        terms = REACTION_TERMS if source == "earnings" else INDEX_TERMS
        if source == "market":
            if np.isnan(values[-1, 0]):
                notes.append(f"market has no move on {context.dates[-1]}, so the figures do without it.")
        elif np.isnan(weights.corrections[vintage, terms]).any():
            option = "--earnings" if source == "earnings" else "--vix"
            notes.append(
                f"The weights of {weights.years[vintage]} have no correction for {source}, so the figures do "
                f"without it. `riskometer train {option}` fits one."
            )
        elif source != "earnings":
            notes += _index_notes(source, values[:, 0], context.dates)
    return notes


def _index_notes(source: str, closes: Floats, dates: NDArray[np.datetime64]) -> list[str]:
    """Return a sentence if the index of volatility is missing, late, or no such index."""
    given = np.flatnonzero(np.isfinite(closes))
    if len(given) < 2:
        return [f"{source} does not move on the series' days, so the figures do without it."]
    last = given[-1]
    if not index_changes(closes)[1][last]:
        return [
            f"{source} moves too little for an index of implied volatility, so the figures do without it. "
            "Check that it is not a price."
        ]
    if last == len(closes) - 1:
        return []
    use = "keep that day's correction" if len(closes) - 1 - last <= LONGEST_WAIT else "do without it"
    return [f"{source} has no new close since {dates[last]}, so the figures {use}."]
