"""Choose the threshold at which the tail begins, and check that it leaves enough to fit."""

import math

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.goodness import SIGNIFICANCE, anderson_darling
from riskometer.extremes.samples import (
    check_finite,
    check_probability,
    check_whole,
    empirical_quantile,
    exceeds,
)

# No fit of two parameters is tried on fewer excesses than this.
MIN_EXCESSES = 5
# A fit to fewer excesses than this is rough, so the automatic choice keeps this many where it can.
FEW_EXCESSES = 30

# The automatic choice starts from this share of the losses, which is the daily run's.
_FIRST_SHARE = 0.1
# Each further try keeps this share of the excesses, so that a long series needs only a dozen or so.
_KEPT_SHARE = 0.75


def choose_threshold(losses: Floats, rule: float | str) -> float:
    """Return the threshold for a rule: a value, "quantile:0.95", "count:100", "sd:1.65" or "auto"."""
    if not isinstance(rule, str):
        check_finite(rule, "threshold")
        return float(rule)
    if rule == "auto":
        return _automatic_threshold(losses)
    kind, _, text = rule.rpartition(":")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if kind not in ("", "quantile", "count", "sd") or not math.isfinite(number):
        raise InputError(
            f"The threshold {rule!r} is not understood. Give a value like 2.5, or quantile:0.95, count:100, "
            "sd:1.65 or auto."
        )
    if kind == "quantile":
        check_probability(number, "threshold's quantile")
        return empirical_quantile(losses, number)
    if kind == "count":
        return _threshold_for_count(losses, check_whole(number, "threshold's count"))
    if kind == "sd":
        return number * float(losses.std(ddof=1)) if len(losses) > 1 else 0.0
    return number


def _threshold_for_count(losses: Floats, count: int) -> float:
    """Return the (count + 1)-th largest loss. Ties with it leave fewer excesses than that."""
    if count >= len(losses):
        raise InputError(
            f"A tail of {count:,} needs more than the {len(losses):,} losses there are. Ask for fewer."
        )
    return float(np.partition(losses, -count - 1)[-count - 1])


def threshold_between_ties(losses: Floats, count: int) -> float:
    """Return the (count + 1)-th largest loss or, if it is tied, the point half way to the next larger one.

    Rounded quotes above a tied value stand for all that lie beyond that midpoint. Measured from the tied
    value itself, every excess would be half a step too large, and the shape too small.
    """
    threshold = _threshold_for_count(losses, count)
    above = exceeds(losses, threshold)
    tied = len(losses) - above.sum() - exceeds(-losses, -threshold).sum()
    return (threshold + float(losses[above].min())) / 2 if tied > 1 and above.any() else threshold


def _automatic_threshold(losses: Floats) -> float:
    """Return the lowest threshold whose excesses pass the Anderson–Darling test at 5%.

    It tries the largest tenth of the losses, then a quarter fewer each time, down to 30. If none passes, it
    returns the first that it tried.
    """
    if len(losses) <= 2 * MIN_EXCESSES:
        raise InputError(
            f"Choosing a threshold needs {2 * MIN_EXCESSES + 1} losses, and the series has {len(losses)}. "
            "Supply more, or give the threshold."
        )
    count = max(int(_FIRST_SHARE * len(losses)), min(FEW_EXCESSES, len(losses) // 2))
    lowest = threshold_between_ties(losses, count)
    while count >= FEW_EXCESSES:
        threshold = threshold_between_ties(losses, count)
        excesses = losses[exceeds(losses, threshold)] - threshold
        if (
            len(excesses) >= FEW_EXCESSES
            and _varies(excesses)
            and anderson_darling(excesses).p_value > SIGNIFICANCE
        ):
            return threshold
        count = int(_KEPT_SHARE * count)
    return lowest


def require_excesses(losses: Floats, threshold: float, peaks: Floats) -> None:
    """Raise unless the `peaks`, which are the losses to be fitted, are enough in number and not all equal."""
    if not _varies(losses):
        raise InputError(
            f"All {len(losses):,} losses are {losses[0]:g}, so there is no tail. Check the data."
        )
    count = int(exceeds(losses, threshold).sum())
    if not count:
        raise InputError(
            f"No loss exceeds the threshold {threshold:g}: the largest of the {len(losses):,} is "
            f"{losses.max():g}. {_remedy(losses)}"
        )
    if count < MIN_EXCESSES:
        raise InputError(
            f"The threshold {threshold:g} leaves {count} of the {len(losses):,} losses above it, and a fit "
            f"needs {MIN_EXCESSES} excesses. {_remedy(losses)}"
        )
    if len(peaks) < MIN_EXCESSES:
        raise InputError(
            f"The {count:,} losses above the threshold {threshold:g} form only {len(peaks)} of the "
            f"{MIN_EXCESSES} clusters that a fit needs. Decluster with a shorter run."
        )
    if not _varies(peaks):
        raise InputError(
            f"All {len(peaks):,} losses above the threshold {threshold:g} are {peaks[0]:g}, so they have no "
            "shape to fit. Lower the threshold, and check whether the data are capped."
        )


def _remedy(losses: Floats) -> str:
    """Return the advice for a threshold that too few losses exceed, with a better one if possible."""
    if len(losses) <= MIN_EXCESSES:
        return "Supply more losses."
    lower = _threshold_for_count(losses, min(FEW_EXCESSES, max(len(losses) // 2, MIN_EXCESSES)))
    above = int(exceeds(losses, lower).sum())
    return f"Lower it: {lower:.6g} leaves {above}." if above >= MIN_EXCESSES else "Lower it."


def _varies(values: Floats) -> bool:
    return bool(exceeds(values, float(values.min())).any())
