"""What the last forecast of a trained method rests on."""

import numpy as np
import pandas as pd

from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context
from riskometer.pooled.outlook import LEAST_HISTORY, first_with_weights, outlook


def describe_bases(losses: pd.Series, context: Context, settings: Settings) -> list[str]:
    """For each network that forecasts after the last loss: whether it read ranges, and its vintage."""
    sentences = []
    for method in settings.methods:
        if not method.reads_context:
            continue
        if len(losses) < max(LEAST_HISTORY, first_with_weights(context, method.weights) + 1):
            continue
        found = outlook(losses.to_numpy(), context, np.array([len(losses) - 1]), method.weights)
        read = "each day's high and low as well as its close" if found.ranges[0] else "the closes alone"
        if not found.ranges[0] and context.bars is not None and np.isfinite(context.bars).any():
            read += ", because the recent highs and lows are missing, flat, copied or out of step with them"
        sentences.append(
            f"{method.name} read {read}. Its weights were trained on days before {found.vintage[0]}."
        )
    return sentences
