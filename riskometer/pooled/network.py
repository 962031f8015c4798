"""The network, which maps a day's features to a generalised Pareto tail for each side and horizon.

Functions that take `xp` serve both forecasts, with numpy, and training, with jax.numpy. Trained networks come
in vintages, and are stored as plain arrays in NumPy's zip format.
"""

import hashlib
import io
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskometer.errors import InputError

TAIL_SHARE = 0.1  # the chance of a loss beyond the threshold
HORIZONS = (1, 10, 60)  # in days; these are learnt, and the rest interpolated

# The outputs, which are all logarithms of a factor on the scale.
COMMON = slice(0, 1)  # for both sides and every horizon
SIDES = slice(1, 3)  # the one-day tail of a long and of a short position
WIDTHS = slice(3, 5)  # the widths of those two tails
LONGER = slice(5, 7)  # the two longer horizons, for both sides
OUTPUTS = 7

# A vintage's coefficients of the corrections for context.
INDEX_TERMS = slice(0, 3)  # for the VIX, or for a series' own index of implied volatility
REACTION_TERMS = slice(3, 5)  # for earnings
COEFFICIENTS = REACTION_TERMS.stop  # their number

FORMAT = 1  # of the file of weights
SUFFIX = ".npz"


class Network(NamedTuple):
    """One network's parameters. The fields' names and order are part of the file format."""

    # A feature is clipped to the values seen in training, so that nothing is extrapolated, and standardised.
    least: Any
    most: Any
    centre: Any
    spread: Any
    # The weights of the linear term, and the input weights, bias and output weights of the hidden layer.
    direct: Any
    inner: Any
    bias: Any
    outer: Any
    # Each is (HORIZONS, sides). The threshold and the width are in units of the scale × √days.
    log_threshold: Any
    log_width: Any
    shape: Any


class Tails(NamedTuple):
    """Generalised Pareto tails, as arrays that broadcast together.

    `width` is the GPD's scale b, since "scale" here means the running σ.
    """

    threshold: Any
    width: Any
    shape: Any

    def var(self, tail_prob: Any) -> Any:
        """Return u + (b/ξ)·[(tail_prob / TAIL_SHARE)^(−ξ) − 1]."""
        return self.threshold + self.width * ((tail_prob / TAIL_SHARE) ** -self.shape - 1) / self.shape

    def es(self, tail_prob: Any) -> Any:
        """Return (VaR + b − ξu) / (1 − ξ)."""
        return (self.var(tail_prob) + self.width - self.shape * self.threshold) / (1 - self.shape)


def standardised(network: Network, features: Any) -> Any:
    """Return the features, (days, features), clipped and standardised as they were in training."""
    return (np.clip(features, network.least, network.most) - network.centre) / network.spread


def outputs(network: Network, inputs: Any, xp: Any = np) -> Any:
    """Return the sum of a linear term and a layer of rectified units, (days, OUTPUTS)."""
    return inputs @ network.direct + xp.maximum(inputs @ network.inner + network.bias, 0) @ network.outer


def tails(network: Network, logs: Any, xp: Any = np) -> Tails:
    """Return the tails that the outputs imply, (days, HORIZONS, sides), in units of the scale × √days."""
    one_day = logs[:, COMMON] + logs[:, SIDES] / 2
    longer = (logs[:, COMMON] / 2 + logs[:, LONGER])[:, :, None] + xp.zeros(2)
    thresholds = xp.concatenate([one_day[:, None], longer], axis=1)
    widths = xp.concatenate([(one_day + logs[:, WIDTHS] / 2)[:, None], longer], axis=1)
    return Tails(
        xp.exp(thresholds + network.log_threshold), xp.exp(widths + network.log_width), network.shape
    )


@dataclass(frozen=True)
class Weights:
    """The networks of every vintage. Each serves from 1 January of its year, and saw earlier days only."""

    identity: str  # a digest of the numbers, which is stored with each forecast
    years: tuple[int, ...]
    # For each vintage, the network for closes alone and the one for bars.
    networks: tuple[tuple[Network, ...], ...] = field(compare=False, repr=False)
    # (vintages, COEFFICIENTS), with NaN for an input that a vintage was not trained on.
    corrections: Any = field(compare=False, repr=False)
    # Their digest, or "" without any. It stands apart so that they revise no forecast that had no context.
    corrections_identity: str = ""

    def vintages(self, dates: NDArray[np.datetime64]) -> NDArray[np.intp]:
        """Return the index of the vintage in use on each date, or −1 before the first."""
        years = dates.astype("datetime64[Y]").astype(int) + 1970
        return np.asarray(np.searchsorted(self.years, years, "right") - 1)


def to_bytes(networks: Mapping[int, Sequence[Network]], corrections: Any = None) -> bytes:
    """Return the file for each year's networks, in half precision, which is finer than training's noise."""
    arrays = {
        name: np.array(
            [[getattr(network, name) for network in pair] for pair in networks.values()], np.float16
        )
        for name in Network._fields
    }
    if corrections is not None:
        arrays["corrections"] = np.array(corrections, np.float16)
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, format=FORMAT, years=list(networks), **arrays)
    return file.getvalue()


def from_bytes(content: bytes, name: str) -> Weights:
    """Return the weights in a file's content, or raise InputError that calls the file `name`."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            version = int(file["format"])
            years = file["years"].astype("<i8")
            arrays = [file[part].astype("<f8") for part in Network._fields]
            shape = (len(years), COEFFICIENTS)
            corrections = file.get("corrections", np.full(shape, np.nan)).astype("<f8").reshape(shape)
        networks = tuple(
            tuple(Network(*(array[vintage, ranges] for array in arrays)) for ranges in (0, 1))
            for vintage in range(len(years))
        )
    except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile):
        version = None
    if version != FORMAT or not networks or not all(np.isfinite(array).all() for array in arrays):
        raise InputError(
            f"{name} holds no weights that this version can use. Make them with `riskometer train`."
        )
    of_corrections = _digest(np.nan_to_num(corrections)) if np.isfinite(corrections).any() else ""
    return Weights(_digest(years, *arrays), tuple(years.tolist()), networks, corrections, of_corrections)


def _digest(*arrays: Any) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def read_weights(path: str) -> Weights:
    """Return the weights in a file, or raise InputError."""
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            return from_bytes(file.read(), path)
    except OSError as error:
        raise InputError(f"The weights {path} cannot be read: {error.strerror}. Check the path.") from None


@cache
def shipped_weights() -> Weights:
    """Return the weights that come with the package."""
    return read_weights(str(resources.files(__package__) / f"weights{SUFFIX}"))
