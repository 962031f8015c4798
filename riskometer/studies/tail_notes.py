"""The notes of a tail study: warnings on the input and the fits, and the steps that were left out."""

from collections.abc import Iterator
from typing import Any

from riskometer.extremes.blocks import Blocks
from riskometer.extremes.goodness import SIGNIFICANCE
from riskometer.extremes.gpd import fit_gpd
from riskometer.extremes.intervals import IRREGULAR_SHAPE
from riskometer.extremes.thresholds import FEW_EXCESSES
from riskometer.studies.tail_fits import FEW_BLOCKS, TailFits
from riskometer.words import listed, plural

# An extremal index below this means clusters of about one and a half losses or more, which is worth a note.
_CLUSTERED_INDEX = 0.7
# A note names this many incomplete blocks, and counts the rest, so that it stays a sentence.
_MAX_NAMED_BLOCKS = 6
# The opening of the note for each step that can be left out. Hill's reason stands in its own row.
_MISSING_STEPS = {
    "jackknife": "No intervals that allow for clusters, so those given may be too narrow",
    "scan": "No comparison of thresholds",
    "blocks": "No block maxima",
    "both_tails": "No test of both tails",
}


def study_notes(fits: TailFits, gpd: dict[str, Any]) -> list[str]:
    """Return all the notes, in the order of the study. `gpd` is the findings' section of that name."""
    notes = [*fits.warnings, *_gpd_notes(fits, gpd), *_cluster_notes(fits, gpd)]
    if fits.blocks:
        notes += _block_notes(fits.blocks, fits.gpd.losses.max())
    notes += [
        f"{text}. {fits.reasons[step]}" for step, text in _MISSING_STEPS.items() if step in fits.reasons
    ]
    return notes


def is_rejected(gpd: dict[str, Any]) -> bool:
    """Return whether the Anderson–Darling test in the findings' `gpd` section rejects the fit."""
    return bool(gpd["anderson_darling_p"] <= SIGNIFICANCE)


def _gpd_notes(fits: TailFits, gpd: dict[str, Any]) -> Iterator[str]:
    """Yield a note for too few excesses, a bounded tail, too low a threshold and a bad fit."""
    if gpd["excesses"] < FEW_EXCESSES:
        yield f"The GPD rests on only {gpd['excesses']} excesses, so its figures and intervals are rough."
    if gpd["shape"] <= IRREGULAR_SHAPE:
        yield (
            f"With a shape of {gpd['shape']:.2f} the GPD ends at "
            f"{gpd['threshold'] - gpd['scale'] / gpd['shape']:.4g}, and no VaR can pass that. Unless the "
            "losses really have a cap, the far tail is understated."
        )
    if fits.gpd.rate > 0.5:
        yield (
            f"{fits.gpd.rate:.0%} of the losses exceed the threshold {gpd['threshold']:.4g}, so it marks "
            "no tail. It is in the unit of the losses; for a quantile write --threshold quantile:0.95."
        )
    if is_rejected(gpd):
        searched = gpd["threshold_rule"] == "auto" and not gpd["decluster"]
        advice = "No higher threshold passed either." if searched else "Try another --threshold."
        yield (
            f"The GPD fits these excesses badly (Anderson–Darling p = {gpd['anderson_darling_p']:.3f}). "
            f"{advice} Treat its figures with doubt."
        )


def _cluster_notes(fits: TailFits, gpd: dict[str, Any]) -> Iterator[str]:
    """Yield a note on what declustering does to VaR or, without it, on clusters in the losses."""
    if gpd["decluster"]:
        fit = fits.gpd
        # The example is the level nearest to 99%, among those in the fitted tail if there are any.
        level = min(fits.request.levels, key=lambda level: (not fit.covers(level), abs(level - 0.99)))
        yield (
            f"The GPD is fitted to the peaks of {gpd['excesses']:,} clusters, which suits return periods. "
            f"Its VaR and ES treat every exceedance as a peak: VaR at {level:.10g} is {fit.var(level):.4g}, "
            f"against {fit_gpd(fit.losses, fit.threshold).var(level):.4g} from all exceedances. For VaR and "
            "ES, leave out --decluster."
        )
    elif gpd["extremal_index"] < _CLUSTERED_INDEX and gpd["excesses"] >= FEW_EXCESSES:
        remedy = "" if fits.request.residuals or fits.gpd.losses.min() >= 0 else "--residuals or "
        yield (
            f"Large losses come in clusters (extremal index {gpd['extremal_index']:.2f}), so the GPD's "
            f"profile intervals are too narrow. Compare with {remedy}--decluster {gpd['implied_run']}."
        )


def _block_notes(blocks: Blocks, record: float) -> Iterator[str]:
    """Yield a note for too few maxima, tied maxima, incomplete blocks and a record that lies in one."""
    count = len(blocks.maxima)
    if count < FEW_BLOCKS:
        yield f"The GEV rests on only {count} maxima, so its figures and intervals are rough."
    smallest = blocks.maxima.min()
    tied = int((blocks.maxima == smallest).sum())
    if tied > max(count / 10, 2):
        yield (
            f"{tied:,} of the {count:,} maxima are {smallest:.4g}, which no GEV fits. Give a longer --block."
        )
    if blocks.left_out:
        names = [f"{label} ({plural(size, 'loss', 'losses')})" for label, size, _ in blocks.left_out]
        named = listed(names, _MAX_NAMED_BLOCKS)
        yield f"The GEV leaves out {plural(len(names), 'incomplete block')}: {named}."
    if record > blocks.maxima.max():
        yield f"The largest loss, {record:.4g}, lies in an incomplete block, so the GEV has not seen it."
