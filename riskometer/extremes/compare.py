"""VaR by each classic method, side by side."""

import math
from typing import NamedTuple

from scipy.special import ndtri

from riskometer.extremes.gev import GevFit
from riskometer.extremes.gpd import GpdFit
from riskometer.extremes.samples import empirical_quantile, tail_count
from riskometer.extremes.semiparametric import HillFit


class Comparison(NamedTuple):
    """VaR at one level; None where a method does not reach it.

    All are for one observation but `gev_block`, which a whole block stays below with that probability.
    """

    level: float
    normal: float
    historical: float | None
    gpd: float | None
    hill: float | None
    gev_single: float | None
    gev_block: float | None


def compare_var(
    level: float, gpd: GpdFit, hill: HillFit | None, gev: GevFit | None, block_size: float
) -> Comparison:
    losses = gpd.losses
    expected = tail_count(len(losses), level)
    return Comparison(
        level,
        float(losses.mean() + losses.std(ddof=1) * ndtri(level)),
        empirical_quantile(losses, level) if expected >= 1 else None,
        gpd.var(level) if gpd.covers(level) else None,
        hill.var(level) if hill and expected <= hill.count else None,
        _single_from_blocks(gev, level, block_size) if gev else None,
        gev.quantile(level) if gev else None,
    )


def _single_from_blocks(gev: GevFit, level: float, block_size: float) -> float | None:
    """m independent losses all stay below their VaR with probability levelᵐ.

    If that is below the smallest maximum's share, the maxima say nothing of this level.
    """
    block_level = math.pow(level, block_size)
    return gev.quantile(block_level) if block_level >= 1 / (len(gev.maxima) + 1) else None
