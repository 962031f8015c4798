"""Neftci's study (2000): the normal and the GPD's VaR on both tails, in and out of sample."""

import math
from typing import NamedTuple

from numpy.typing import ArrayLike
from scipy.special import ndtri

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gpd import fit_gpd
from riskometer.extremes.samples import as_sample, check_probability, exceeds


class TailBacktest(NamedTuple):
    """One model's VaR on one tail over one period.

    tail: "losses", or "gains" for the losses of the opposite position.
    multiplier: the VaR over the normal's.
    mean_excess: by how much the violations passed the VaR on average; None if there were none.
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
    """Estimate VaR from the `fitted` losses, and count its violations among them and among the `later` ones.

    As in the study, the normal distribution has mean zero, so its VaR is the same on both tails.
    """
    check_probability(level)
    samples = {"in": as_sample(fitted), "out": as_sample(later, "later losses")}
    rows = []
    for tail, sign in (("losses", 1), ("gains", -1)):
        fit = fit_gpd(sign * samples["in"], threshold)
        deviation, z = float(samples["in"].std(ddof=1)), float(ndtri(level))
        normal_es = deviation * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - level)
        for model, var, es in (("normal", deviation * z, normal_es), ("gpd", fit.var(level), fit.es(level))):
            for name, sample in samples.items():
                violations, mean_excess = _violations(sign * sample, var)
                counts = (len(sample), len(sample) * (1 - level), violations)
                rows.append(
                    TailBacktest(
                        tail, model, name, var, var / (deviation * z), *counts, es - var, mean_excess
                    )
                )
    return tuple(rows)


def _violations(losses: Floats, var: float) -> tuple[int, float | None]:
    beyond = losses[exceeds(losses, var)]
    return len(beyond), float(beyond.mean() - var) if len(beyond) else None
