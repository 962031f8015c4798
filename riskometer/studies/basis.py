"""What the forecasts of a trained method rest on."""

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import Cases
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context
from riskometer.pooled.predict import LEAST_HISTORY, first_with_weights, predict


def describe_bases(losses: pd.Series, context: Context, settings: Settings) -> list[str]:
    """For each network that forecasts after the last loss: whether it read ranges, and its vintage."""
    sentences = []
    for method in settings.methods:
        if not method.reads_context:
            continue
        if len(losses) < max(LEAST_HISTORY, first_with_weights(context, method.weights) + 1):
            continue
        found = predict(losses.to_numpy(), context, np.array([len(losses) - 1]), method.weights)
        read = "each day's high and low as well as its close" if found.ranges[0] else "the closes alone"
        if not found.ranges[0] and context.bars is not None and np.isfinite(context.bars).any():
            read += ", because the recent highs and lows are missing, flat, copied or out of step with them"
        sentences.append(
            f"{method.name} read {read}. Its weights were trained on days before {found.vintage[0]}."
        )
    return sentences


def days_without_weights(cases: Cases) -> list[str]:
    """For each method that a backtest would otherwise credit with the record of `blend`."""
    statuses = {method: rows["status"] for (method, _, _), rows in cases.items()}
    return [
        f"{method} has no weights from before {early:,} of the {len(status):,} days scored, so its figures "
        "for those are blend's. Start later to test it alone, or train an earlier vintage."
        for method, status in statuses.items()
        if (early := int((status == "before-vintage").sum()))
    ]
