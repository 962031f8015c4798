"""How the shape and a high quantile depend on the threshold."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from riskometer.errors import InputError
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.samples import as_sample, check_whole
from riskometer.extremes.thresholds import FEW_EXCESSES, threshold_between_ties

_THRESHOLDS = 40
_FEWEST_THRESHOLDS = 6
_WIDEST_SHARE = 0.15


class Readings(NamedTuple):
    """The two readings of VaR against the threshold, after Bensalah (2000)."""

    stable: float
    stable_from: float
    stable_to: float
    pessimistic: float
    pessimistic_threshold: float


@dataclass(frozen=True)
class ThresholdScan:
    """Fits by rising threshold."""

    fits: tuple[GpdFit, ...]

    def readings(self, level: float) -> Readings:
        """Stable is the median of the third of the scan where VaR varies least; pessimistic is its peak."""
        fits = [fit for fit in self.fits if fit.covers(level)]
        if len(fits) < _FEWEST_THRESHOLDS:
            raise InputError(
                f"Level {level:.10g} lies beyond {len(fits)} of the thresholds, and a stable stretch needs "
                f"{_FEWEST_THRESHOLDS}. Use a higher level or a longer series."
            )
        var = np.array([fit.var(level) for fit in fits])
        width = max(len(fits) // 3, 3)
        stretches = sliding_window_view(var, width)
        # Relative to its height, or a low stretch would pass for a stable one.
        spreads = np.ptp(stretches, axis=1) / (stretches.max(axis=1) - fits[0].threshold)
        first, peak = int(spreads.argmin()), int(var.argmax())
        return Readings(
            float(np.median(stretches[first])),
            fits[first].threshold,
            fits[first + width - 1].threshold,
            float(var[peak]),
            fits[peak].threshold,
        )


def scan_thresholds(losses: ArrayLike, *, decluster: int | None = None) -> ThresholdScan:
    """Fit up to 40 thresholds, from the largest 15% of the losses to the largest 30.

    A short series is scanned more widely, at most from half of its losses to 15 of them.
    """
    sample = as_sample(losses)
    if decluster is not None:
        check_whole(decluster, "run length for declustering")
    most = min(max(int(_WIDEST_SHARE * len(sample)), 3 * FEW_EXCESSES), len(sample) // 2)
    fewest = max(min(FEW_EXCESSES, most // 3), FEW_EXCESSES // 2)
    counts = np.unique(np.geomspace(fewest, max(most, fewest), _THRESHOLDS).round())
    fits: dict[int, GpdFit] = {}
    for count in counts:
        with suppress(InputError):  # ties or clusters can leave a high threshold too few excesses
            fit = fit_gpd(sample, threshold_between_ties(sample, int(count)), decluster=decluster)
            if len(fit.excesses) >= FEW_EXCESSES // 2:
                fits.setdefault(fit.exceedances, fit)
    if len(fits) < _FEWEST_THRESHOLDS:
        raise InputError(
            f"It takes {_FEWEST_THRESHOLDS} different thresholds with {FEW_EXCESSES // 2} excesses or more, "
            f"and the {len(sample):,} losses allow {len(fits)}. Supply a longer series."
        )
    return ThresholdScan(tuple(fits[count] for count in sorted(fits, reverse=True)))
