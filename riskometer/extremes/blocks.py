"""Cut a series into blocks and take the largest loss of each.

The maximum of part of a block tends to be too small, so incomplete blocks are left out, and listed.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.samples import as_sample, check_whole

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}

# The series must span this share of a calendar block, which allows for holidays at either end.
_MIN_SPANNED = 0.85
# A block needs this share of the usual count. A market that closed for a week of a crisis keeps its month.
_MIN_FILLED = 0.5
# Dates are regular if this share of their steps have the usual length. Of weekdays' steps, 80% do.
_REGULAR_SHARE = 0.6
# A step may differ from the usual one by this share, since months have from 28 to 31 days.
_STEP_TOLERANCE = 0.15

Days = NDArray[np.datetime64]


class IncompleteBlock(NamedTuple):
    """A block that was left out. `largest` is its largest loss, or None if it is empty."""

    label: str
    observations: int
    largest: float | None


@dataclass(frozen=True, eq=False)
class Blocks:
    """The maxima of the complete blocks, with their labels and their positions in the series.

    `size` is the mean number of observations in a complete block.
    """

    block: str | int
    maxima: Floats
    labels: tuple[str, ...]
    positions: NDArray[np.intp]
    size: float
    left_out: tuple[IncompleteBlock, ...]


def block_maxima(losses: ArrayLike, block: str | int, dates: ArrayLike | None = None) -> Blocks:
    """Return the largest loss of each complete block, and the blocks that were left out.

    `block` is a number of observations, or "year", "quarter" or "month", which need `dates`.
    """
    sample = as_sample(losses)
    if isinstance(block, str) and block.isdecimal():
        block = int(block)
    if isinstance(block, str):
        edges, labels, complete = _calendar_blocks(block, _as_days(block, dates, len(sample)))
    else:
        block = check_whole(block, "block length")
        edges = np.array([*range(0, len(sample), block), len(sample)])
        labels = [f"{start + 1} to {stop}" if block > 1 else str(stop) for start, stop in pairwise(edges)]
        complete = np.diff(edges) == block
    complete_labels, peaks, left_out = [], [], []
    for label, is_complete, (start, stop) in zip(labels, complete, pairwise(edges), strict=True):
        if is_complete:
            complete_labels.append(label)
            peaks.append(start + sample[start:stop].argmax())
        else:
            largest = float(sample[start:stop].max()) if stop > start else None
            left_out.append(IncompleteBlock(label, int(stop - start), largest))
    size = float(np.diff(edges)[complete].mean()) if peaks else 0.0
    positions = np.array(peaks, dtype=np.intp)
    return Blocks(block, sample[positions], tuple(complete_labels), positions, size, tuple(left_out))


def _as_days(block: str, dates: ArrayLike | None, size: int) -> Days:
    """Return the local date of each of `size` losses, or raise if they cannot be cut into such blocks."""
    if block not in MONTHS_IN:
        raise InputError(
            f"The block {block!r} is unknown. Use year, quarter, month or a number of observations."
        )
    if dates is None:
        raise InputError(
            f"Blocks of a {block} need dates, and there are none. Give a number of observations."
        )
    # NumPy would convert to UTC, which can move a local midnight to the day before.
    if getattr(dates, "tz", None) is not None:
        dates = dates.tz_localize(None)  # type: ignore[union-attr]
    array = np.asarray(dates)
    try:
        days = None if array.dtype.kind in "iuf" else array.astype("datetime64[D]")
    except (TypeError, ValueError):
        days = None
    if days is None or days.shape != (size,) or np.isnat(days).any() or (days[1:] < days[:-1]).any():
        raise InputError(
            f"Each of the {size:,} losses needs a date, oldest first. Pass the series' sorted index."
        )
    return days


def _calendar_blocks(block: str, days: Days) -> tuple[NDArray[np.intp], list[str], NDArray[np.bool_]]:
    """Return the B + 1 positions at which B blocks begin and end, their labels, and which are complete."""
    months = MONTHS_IN[block]
    first, last = days[[0, -1]].astype("datetime64[M]").astype(int) // months
    starts = (np.arange(first, last + 2) * months).astype("datetime64[M]")
    start_days = starts.astype("datetime64[D]")
    edges = np.searchsorted(days, start_days)
    labels = [_label(block, str(start)) for start in starts[:-1]]
    return edges, labels, _are_complete(block, days.astype(int), start_days.astype(int), np.diff(edges))


def _are_complete(
    block: str, days: NDArray[np.intp], bounds: NDArray[np.intp], counts: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Return whether each calendar block is complete. `days` and the blocks' `bounds` are day numbers."""
    steps = np.diff(days)
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    lengths = np.diff(bounds)
    if step > 1.5 * lengths.max():
        raise InputError(
            f"The dates are typically {step:.0f} days apart, which is more than a {block}. Use longer blocks."
        )
    # Events such as claims come at no regular pace, and their count is chance, not a sign of missing data.
    regular = len(steps) > 0 and np.mean(np.abs(steps - step) <= _STEP_TOLERANCE * step) > _REGULAR_SHARE
    if regular and step > 27:  # With monthly or rarer data, the count of a complete block is known exactly.
        return np.asarray(counts >= _MIN_SPANNED * max(round(lengths.mean() / step), 1))
    # An observation stands for one step, and may be dated at the start of that step or at its end.
    spanned = np.minimum(days[-1] + step, bounds[1:]) - np.maximum(days[0] + 1 - step, bounds[:-1])
    complete = (spanned >= _MIN_SPANNED * lengths) & (counts > 0)
    if regular and complete.any():
        complete &= counts >= _MIN_FILLED * np.median(counts[complete])
    return np.asarray(complete)


def _label(block: str, month: str) -> str:
    """Return the name of the block that begins in a month: "2020", "2020 Q2" or "2020-04"."""
    year, number = month.split("-")
    return {"year": year, "quarter": f"{year} Q{(int(number) + 2) // 3}", "month": month}[block]
