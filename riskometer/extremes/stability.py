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

# This many thresholds make a smooth plot.
_MAX_THRESHOLDS = 40
# With fewer than this, the narrowest window of three thresholds would be most of the scan.
_MIN_THRESHOLDS = 6
# The scan starts at this share of the losses, somewhat below the usual threshold at a tenth.
_WIDEST_SHARE = 0.15
# The fewest excesses of any fit in a scan. Only a short series goes so low.
_MIN_SCAN_EXCESSES = FEW_EXCESSES // 2


class VarStability(NamedTuple):
    """The two readings of VaR against the threshold, after Bensalah (2000).

    `stable` is the median VaR over the thresholds from `stable_from` to `stable_to`, which are the third of
    the scan where VaR varies least. `pessimistic` is the highest VaR of the scan.
    """

    stable: float
    stable_from: float
    stable_to: float
    pessimistic: float
    pessimistic_threshold: float


@dataclass(frozen=True)
class ThresholdScan:
    """GPD fits to the same losses, in order of rising threshold."""

    fits: tuple[GpdFit, ...]

    def readings(self, level: float) -> VarStability:
        """Return the stable and the pessimistic VaR, from the fits whose tail holds the level."""
        fits = [fit for fit in self.fits if fit.covers(level)]
        if len(fits) < _MIN_THRESHOLDS:
            raise InputError(
                f"Level {level:.10g} lies beyond {len(fits)} of the thresholds, and a stable stretch needs "
                f"{_MIN_THRESHOLDS}. Use a higher level or a longer series."
            )
        var = np.array([fit.var(level) for fit in fits])
        width = max(len(fits) // 3, 3)
        windows = sliding_window_view(var, width)
        # A window's range is taken relative to its height, or a low window would pass for a stable one.
        spreads = np.ptp(windows, axis=1) / (windows.max(axis=1) - fits[0].threshold)
        first = int(spreads.argmin())
        peak = int(var.argmax())
        return VarStability(
            float(np.median(windows[first])),
            fits[first].threshold,
            fits[first + width - 1].threshold,
            float(var[peak]),
            fits[peak].threshold,
        )


def scan_thresholds(losses: ArrayLike, *, decluster: int | None = None) -> ThresholdScan:
    """Return GPD fits at up to 40 thresholds, from the largest 15% of the losses to the largest 30.

    A short series is scanned more widely, at most from half of its losses to 15 of them.
    """
    sample = as_sample(losses)
    if decluster is not None:
        check_whole(decluster, "run length for declustering")
    most = min(max(int(_WIDEST_SHARE * len(sample)), 3 * FEW_EXCESSES), len(sample) // 2)
    fewest = max(min(FEW_EXCESSES, most // 3), _MIN_SCAN_EXCESSES)
    counts = np.unique(np.geomspace(fewest, max(most, fewest), _MAX_THRESHOLDS).round())
    fits: dict[int, GpdFit] = {}
    for count in counts:
        with suppress(InputError):  # Ties or clusters can leave a high threshold too few excesses.
            fit = fit_gpd(sample, threshold_between_ties(sample, int(count)), decluster=decluster)
            if len(fit.excesses) >= _MIN_SCAN_EXCESSES:
                fits.setdefault(fit.exceedances, fit)
    if len(fits) < _MIN_THRESHOLDS:
        raise InputError(
            f"It takes {_MIN_THRESHOLDS} different thresholds with {_MIN_SCAN_EXCESSES} excesses or more, "
            f"and the {len(sample):,} losses allow {len(fits)}. Supply a longer series."
        )
    return ThresholdScan(tuple(fits[count] for count in sorted(fits, reverse=True)))
