"""Measure how much large losses cluster in time, and reduce each cluster to its peak."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.samples import as_sample, check_finite, check_whole, exceeds


def extremal_index(losses: ArrayLike, threshold: float) -> float:
    """Return θ, one over the mean size of a cluster, by the intervals estimator of Ferro and Segers (2003).

    For the gaps T between exceedances, θ = 2·mean(T − 1)²/mean((T − 1)(T − 2)). If no gap exceeds 2, it is
    2·mean(T)²/mean(T²) instead. Either is capped at 1, which means no clusters.
    """
    check_finite(threshold, "threshold")
    times = np.flatnonzero(exceeds(as_sample(losses), threshold))
    if len(times) < 2:
        raise InputError(
            f"The threshold {threshold:g} leaves {len(times)} losses above it, and the extremal index needs "
            "2. Lower it."
        )
    gaps = np.diff(times).astype(float)
    if gaps.max() <= 2:
        return min(1.0, float(2 * gaps.mean() ** 2 / np.mean(gaps**2)))
    return min(1.0, float(2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2))))


def implied_run(losses: Floats, threshold: float) -> int:
    """Return the run length for declustering that splits k exceedances into about θ·k clusters."""
    gaps = np.sort(np.diff(np.flatnonzero(exceeds(losses, threshold))))[::-1]
    splits = int(extremal_index(losses, threshold) * (len(gaps) + 1))
    return int(gaps[min(splits, len(gaps) - 1)])


def cluster_peaks(losses: Floats, threshold: float, run: int) -> NDArray[np.intp]:
    """Return the position of each cluster's largest loss.

    A cluster ends after `run` losses in a row that do not exceed the threshold.
    """
    run = check_whole(run, "run length for declustering")
    times = np.flatnonzero(exceeds(losses, threshold))
    clusters = np.split(times, np.flatnonzero(np.diff(times) > run) + 1) if len(times) else []
    return np.array([cluster[losses[cluster].argmax()] for cluster in clusters], dtype=np.intp)
