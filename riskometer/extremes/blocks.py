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

_LEAST_SPANNED = 0.85  # of a calendar block at either end of the series
_LEAST_FILLED = 0.5  # of the usual count; a market closed for a week of a crisis must keep its month

Days = NDArray[np.datetime64]


class LeftOut(NamedTuple):
    label: str
    observations: int
    largest: float | None


@dataclass(frozen=True, eq=False)
class Blocks:
    """The maxima of the complete blocks, their labels and their positions in the series.

    `size` is the mean number of observations in a complete block.
    """

    block: str | int
    maxima: Floats
    labels: tuple[str, ...]
    positions: NDArray[np.intp]
    size: float
    left_out: tuple[LeftOut, ...]


def block_maxima(losses: ArrayLike, block: str | int, dates: ArrayLike | None = None) -> Blocks:
    """`block` is a number of observations, or "year", "quarter" or "month", which need `dates`."""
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
    kept, positions, left_out = [], [], []
    for label, whole, (start, stop) in zip(labels, complete, pairwise(edges), strict=True):
        if whole:
            kept.append(label)
            positions.append(start + sample[start:stop].argmax())
        else:
            largest = float(sample[start:stop].max()) if stop > start else None
            left_out.append(LeftOut(label, int(stop - start), largest))
    size = float(np.diff(edges)[complete].mean()) if kept else 0.0
    where = np.array(positions, dtype=np.intp)
    return Blocks(block, sample[where], tuple(kept), where, size, tuple(left_out))


def _as_days(block: str, dates: ArrayLike | None, size: int) -> Days:
    if block not in MONTHS_IN:
        raise InputError(
            f"The block {block!r} is unknown. Use year, quarter, month or a number of observations."
        )
    if dates is None:
        raise InputError(
            f"Blocks of a {block} need dates, and there are none. Give a number of observations."
        )
    if getattr(dates, "tz", None) is not None:  # NumPy would move local midnights to the day before, in UTC
        dates = dates.tz_localize(None)  # type: ignore[union-attr]
    given = np.asarray(dates)
    try:
        days = None if given.dtype.kind in "iuf" else given.astype("datetime64[D]")
    except (TypeError, ValueError):
        days = None
    if days is None or days.shape != (size,) or np.isnat(days).any() or (days[1:] < days[:-1]).any():
        raise InputError(
            f"Each of the {size:,} losses needs a date, oldest first. Pass the series' sorted index."
        )
    return days


def _calendar_blocks(block: str, days: Days) -> tuple[NDArray[np.intp], list[str], NDArray[np.bool_]]:
    months = MONTHS_IN[block]
    first, last = days[[0, -1]].astype("datetime64[M]").astype(int) // months
    starts = (np.arange(first, last + 2) * months).astype("datetime64[M]")
    edges = np.searchsorted(days, starts.astype("datetime64[D]"))
    bounds, numbers = starts.astype("datetime64[D]").astype(int), days.astype(int)
    steps = np.diff(numbers)
    step = float(np.median(steps[steps > 0])) if steps.any() else 1.0
    if step > 1.5 * np.diff(bounds).max():
        raise InputError(
            f"The dates are typically {step:.0f} days apart, which is more than a {block}. Use longer blocks."
        )
    # An observation stands for one step, and may be dated at the start of that step or at its end.
    spanned = np.minimum(numbers[-1] + step, bounds[1:]) - np.maximum(numbers[0] + 1 - step, bounds[:-1])
    counts = np.diff(edges)
    complete = (spanned >= _LEAST_SPANNED * np.diff(bounds)) & (counts > 0)
    # Events such as claims come at no regular pace, and their count is chance, not a sign of missing data.
    regular = len(steps) > 0 and np.mean(np.abs(steps - step) <= 0.15 * step) > 0.6
    if regular and step > 27:  # monthly or rarer, where a count says it exactly
        complete = counts >= _LEAST_SPANNED * max(round(np.diff(bounds).mean() / step), 1)
    elif regular and complete.any():
        complete &= counts >= _LEAST_FILLED * np.median(counts[complete])
    return edges, [_label(block, str(start)) for start in starts[:-1]], complete


def _label(block: str, month: str) -> str:
    year, number = month.split("-")
    return {"year": year, "quarter": f"{year} Q{(int(number) + 2) // 3}", "month": month}[block]
