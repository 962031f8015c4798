"""Whether a source's closes are the same series as the stored ones, and so may be joined to them."""

import numpy as np
import pandas as pd

from riskometer.errors import InputError
from riskometer.market.losses import floor_of
from riskometer.market.units import power_of_ten

_DAYS_COMPARED = 20
_SAME_MOVE = 0.05  # of the median move


def fallback_factor(offered: pd.Series, known: pd.Series, kind: str) -> float:
    """The power of ten, usually 1, that puts a fallback into the unit of the known closes."""
    common = offered.index.intersection(known.index)[-_DAYS_COMPARED:]
    if common.empty:
        raise InputError("it shares no date with the stored closes, so it cannot be checked against them")
    theirs, ours = offered[common], known[common]
    factor = power_of_ten(ours.abs().median(), theirs.abs().median(), within=0.05) or 1.0
    difference = _difference(theirs * factor, ours, kind).median()
    if not difference <= _tolerance(kind):
        raise InputError(
            f"it differs from the stored closes by {difference:.2%} (median of {len(common)} shared days), "
            "so check that it is the same series"
        )
    return factor


def stranded(offered: pd.Series, known: pd.Series, kind: str) -> pd.DatetimeIndex:
    """Known dates that the source lacks, amid closes that it restates, as it does after a split.

    They would stay on the old basis, with a false return at each seam.
    """
    lacking = known.index[offered.index.get_indexer(known.index) < 0]
    if lacking.empty or len(common := offered.index.intersection(known.index)) < 3:
        return lacking[:0]
    # The least of three days, since one or two corrected closes are no change of basis.
    restated = _difference(offered[common], known[common], kind).rolling(3, center=True).min().dropna()
    return lacking[restated.reindex(lacking, method="nearest").to_numpy() > _tolerance(kind)]


def changed_moves(offered: pd.Series, known: pd.Series, kind: str) -> tuple[int, int]:
    """How many moves on shared days differ by more than rounding, and of how many.

    A restatement for a split or a payout changes the closes, but hardly any move.
    """
    ours = known.reindex(offered.index)
    if ((offered.to_numpy() == ours.to_numpy()) | np.isnan(ours.to_numpy())).all():
        return 0, 0
    both = pd.DataFrame({"theirs": offered, "ours": ours})
    both = both[(np.isfinite(both) & (both > floor_of(kind))).all(axis=1)]
    if len(both) < 2:
        return 0, 0
    # A change of unit has a check and a message of its own.
    unit = power_of_ten(both["ours"].abs().median(), both["theirs"].abs().median(), within=0.05) or 1.0
    both["theirs"] *= unit
    rounding = half_digit(offered[both.index]) * unit + half_digit(both["ours"])
    if kind == "price":
        moves, rounding = np.log(both).diff(), rounding / both.min(axis=1)
    else:
        moves = both.diff() if kind == "level" else both
    allowed = (2 if kind == "price" else 0.5) * rounding + _SAME_MOVE * moves["ours"].abs().median()
    changed = (moves["theirs"] - moves["ours"]).abs() > allowed
    return int(changed.sum()), int((moves.abs() > 0).any(axis=1).sum())


def half_digit(closes: pd.Series) -> float:
    """How far rounding may have moved closes, going by their decimals."""
    fits = (n for n in range(2, 7) if np.allclose(closes, closes.round(n), rtol=1e-7, atol=0))
    return 10.0 ** -next(fits, 6) / 2


def _difference(theirs: pd.Series, ours: pd.Series, kind: str) -> pd.Series:
    size = ours.abs() if kind == "price" else max(ours.abs().mean(), np.finfo(float).tiny)
    return (theirs - ours).abs() / size


def _tolerance(kind: str) -> float:
    # Yields and returns are published with far fewer digits than prices.
    return 0.001 if kind == "price" else 0.01
