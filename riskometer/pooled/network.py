"""The network: from a day's features to a generalised Pareto tail for each side and horizon.

Its functions take `xp`, which is numpy for forecasts and jax.numpy for training, so both run the same code.
"""

from typing import Any, NamedTuple

import numpy as np

TAIL_SHARE = 0.1  # the chance of a loss beyond the threshold
MARKS = (1, 10, 60)  # the horizons that are learnt

# The outputs, all logarithms of a factor on the scale. A pair is for a long and a short position.
COMMON, SIDES, WIDTHS, LONGER = slice(0, 1), slice(1, 3), slice(3, 5), slice(5, 7)
OUTPUTS = 7


class Network(NamedTuple):
    # A feature is clipped to the values seen in training, so that nothing is extrapolated, and standardised.
    least: Any
    most: Any
    centre: Any
    spread: Any
    # A linear term beside one hidden layer.
    direct: Any
    inner: Any
    bias: Any
    outer: Any
    # By mark and side, the first two in units of the scale × √days:
    log_threshold: Any
    log_width: Any
    shape: Any


class Tails(NamedTuple):
    """Arrays that broadcast together. `width` is the GPD's scale."""

    threshold: Any
    width: Any
    shape: Any

    def var(self, beyond: Any) -> Any:
        return self.threshold + self.width * ((beyond / TAIL_SHARE) ** -self.shape - 1) / self.shape

    def es(self, beyond: Any) -> Any:
        return (self.var(beyond) + self.width - self.shape * self.threshold) / (1 - self.shape)


def standardised(network: Network, features: Any) -> Any:
    return (np.clip(features, network.least, network.most) - network.centre) / network.spread


def outputs(network: Network, inputs: Any, xp: Any = np) -> Any:
    return inputs @ network.direct + xp.maximum(inputs @ network.inner + network.bias, 0) @ network.outer


def tails(network: Network, logs: Any, xp: Any = np) -> Tails:
    """By day, mark and side, from the outputs."""
    first = logs[:, COMMON] + logs[:, SIDES] / 2
    longer = (logs[:, COMMON] / 2 + logs[:, LONGER])[:, :, None] + xp.zeros(2)
    thresholds = xp.concatenate([first[:, None], longer], axis=1)
    widths = xp.concatenate([(first + logs[:, WIDTHS] / 2)[:, None], longer], axis=1)
    return Tails(
        xp.exp(thresholds + network.log_threshold), xp.exp(widths + network.log_width), network.shape
    )
