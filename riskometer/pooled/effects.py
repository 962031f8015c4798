"""What a forecast's parameters say of its context: which inputs it used, and how much each moved it.

A figure is the one without context, times a factor for each input, plus the market's shift. Databases store
the parameters' names, so they must never change.
"""

import math
from collections.abc import Mapping

from riskometer.pooled.context import INPUTS

SHIFT = "market_shift"  # the loss that the market's last move foretells, in the unit of the losses


def factor_name(source: str, horizon: int) -> str:
    """Return the name of the parameter that holds an input's factor, which is NaN where it was not used."""
    return f"{source}_factor_{horizon}"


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
