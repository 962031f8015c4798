"""Compare VaR between methods: side by side at one level, and by its violations on both tails."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike
from scipy.special import ndtri

from riskometer.extremes.explore import HillFit
from riskometer.extremes.gev import GevFit
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.samples import as_sample, check_probability, empirical_quantile, exceeds, tail_count


class VarComparison(NamedTuple):
    """VaR at one level by each method, or None where a method does not reach that level.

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
) -> VarComparison:
    """Return VaR by each method, from fits to the same losses. `block_size` is in observations."""
    losses = gpd.losses
    expected = tail_count(len(losses), level)
    return VarComparison(
        level,
        normal=float(losses.mean() + losses.std(ddof=1) * ndtri(level)),
        historical=empirical_quantile(losses, level) if expected >= 1 else None,
        gpd=gpd.var(level) if gpd.covers(level) else None,
        hill=hill.var(level) if hill and expected <= hill.count else None,
        gev_single=_var_from_maxima(gev, level, block_size) if gev else None,
        gev_block=gev.quantile(level) if gev else None,
    )


def _var_from_maxima(gev: GevFit, level: float, block_size: float) -> float | None:
    """Return the VaR of one observation, as the GEV's quantile at levelᵐ for blocks of m independent losses.

    Return None if that quantile lies below the smallest maximum, so that the maxima say nothing of it.
    """
    block_level = math.pow(level, block_size)
    return gev.quantile(block_level) if block_level >= 1 / (len(gev.maxima) + 1) else None


class TailBacktest(NamedTuple):
    """One model's VaR on one tail over one period.

    tail: "losses", or "gains" for the losses of the opposite position.
    model: "normal" or "gpd".
    sample: "in" for the losses that were fitted, and "out" for the later ones.
    multiplier: the VaR over the normal's.
    mean_excess: by how much the violations passed the VaR on average, or None if there were none.
    """

    tail: str
    model: str
    sample: str
    var: float
    multiplier: float
    observations: int
    expected: float
    violations: int
    predicted_mean_excess: float
    mean_excess: float | None


def backtest_tails(
    fitted: ArrayLike, later: ArrayLike, level: float = 0.99, threshold: float | str = "sd:1.65"
) -> tuple[TailBacktest, ...]:
    """Return the eight rows of Neftci's study (2000): two tails, two models, and in and out of sample.

    VaR is estimated from the `fitted` losses, and its violations are counted among them and among the `later`
    ones. As in the study, the normal distribution has mean zero, so its VaR is the same on both tails.
    """
    check_probability(level)
    samples = {"in": as_sample(fitted), "out": as_sample(later, "later losses")}
    fits = {1: fit_gpd(samples["in"], threshold), -1: fit_gpd(-samples["in"], threshold)}
    deviation = float(samples["in"].std(ddof=1))
    z = float(ndtri(level))
    normal_var = deviation * z
    normal_es = deviation * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - level)
    rows = []
    for tail, sign in (("losses", 1), ("gains", -1)):
        models = {"normal": (normal_var, normal_es), "gpd": (fits[sign].var(level), fits[sign].es(level))}
        for model, (var, es) in models.items():
            for period, sample in samples.items():
                violations = sign * sample[exceeds(sign * sample, var)]
                row = TailBacktest(
                    tail,
                    model,
                    period,
                    var,
                    multiplier=var / normal_var,
                    observations=len(sample),
                    expected=len(sample) * (1 - level),
                    violations=len(violations),
                    predicted_mean_excess=es - var,
                    mean_excess=float(violations.mean() - var) if len(violations) else None,
                )
                rows.append(row)
    return tuple(rows)
