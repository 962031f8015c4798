"""Trained networks in vintages, and the file that holds them: plain arrays in NumPy's zip format."""

import hashlib
import io
import zipfile
from dataclasses import dataclass, field
from functools import cache
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.pooled.network import Network

FORMAT = 1
SUFFIX = ".npz"


@dataclass(frozen=True)
class Weights:
    """A vintage comes into use on 1 January of its year, and was trained on earlier days only."""

    identity: str  # a digest of the numbers
    years: tuple[int, ...]
    # For each vintage, the network for closes alone and the one for bars.
    networks: tuple[tuple[Network, ...], ...] = field(compare=False, repr=False)

    def vintages(self, dates: NDArray[np.datetime64]) -> NDArray[np.intp]:
        """The position of the vintage in use on each date, or −1 before the first."""
        years = dates.astype("datetime64[Y]").astype(int) + 1970
        return np.asarray(np.searchsorted(self.years, years, "right") - 1)


def to_bytes(networks: dict[int, tuple[Network, Network]]) -> bytes:
    """Half precision is far finer than training's own noise."""
    arrays = {
        name: np.array([[getattr(one, name) for one in pair] for pair in networks.values()], np.float16)
        for name in Network._fields
    }
    file = io.BytesIO()
    np.savez_compressed(file, allow_pickle=False, format=FORMAT, years=list(networks), **arrays)
    return file.getvalue()


def from_bytes(content: bytes, name: str) -> Weights:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            version, years = int(file["format"]), file["years"].astype("<i8")
            arrays = [file[part].astype("<f8") for part in Network._fields]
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
    digest = hashlib.sha256(b"".join(array.tobytes() for array in (years, *arrays)))
    return Weights(digest.hexdigest()[:16], tuple(years.tolist()), networks)


def read_weights(path: str) -> Weights:
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            return from_bytes(file.read(), path)
    except OSError as error:
        raise InputError(f"The weights {path} cannot be read: {error.strerror}. Check the path.") from None


@cache
def shipped() -> Weights:
    return read_weights(str(resources.files(__package__) / f"weights{SUFFIX}"))
