"""Estimators of the shape that need only the order statistics X₁ ≥ X₂ ≥ … and no fitted distribution."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.extremes.samples import as_sample, check_probability, check_whole, exceeds, tail_count

OCCUPATION_MARGIN = 0.05


@dataclass(frozen=True)
class HillFit:
    """A Pareto tail above the (count + 1)-th largest of `size` losses. The tail index α is 1/shape."""

    shape: float
    threshold: float
    count: int
    size: int

    @property
    def shape_se(self) -> float:
        """ξ/√k."""
        return self.shape / math.sqrt(self.count)

    def var(self, level: float) -> float:
        """X_{k+1}·((1 − level)·n/k)^(−ξ), after Weissman (1978)."""
        check_probability(level)
        share = tail_count(self.size, level) / self.count
        if share > 1:
            raise InputError(
                f"Level {level:.10g} lies inside the largest {self.count:,} of {self.size:,} losses, where "
                "Hill's tail does not hold. Use a higher level or a larger count."
            )
        return float(self.threshold * share**-self.shape)


class Occupation(NamedTuple):
    """The shape near which a Hill plot spends the most time, and the share of the plot that is."""

    shape: float
    share: float


def fit_hill(losses: ArrayLike, count: int) -> HillFit:
    """ξ = mean log(Xᵢ/X_{k+1}) over the k largest losses. It presumes a heavy tail, ξ > 0."""
    sample = as_sample(losses)
    logs, threshold = _log_ratios(sample, count, "Hill's estimator")
    return HillFit(float(logs.mean()), threshold, len(logs), len(sample))


def moment_shape(losses: ArrayLike, count: int) -> float:
    """Dekkers, Einmahl and de Haan (1989): M₁ + 1 − 1/(2(1 − M₁²/M₂)), with Mⱼ = mean logʲ(Xᵢ/X_{k+1})."""
    logs, _ = _log_ratios(as_sample(losses), count, "The moment estimator")
    if logs.std() < 1e-9:
        raise InputError(
            f"The largest {count:,} losses are equal, so they have no shape. Use a larger count."
        )
    return float(logs.mean() + 1 - np.mean(logs**2) / (2 * logs.var()))


def pickands_shape(losses: ArrayLike, count: int) -> float:
    """log₂((X_m − X_2m)/(X_2m − X_4m)) with m = ⌊count/4⌋, to use the same losses as the others."""
    descending, quarter = np.sort(as_sample(losses))[::-1], check_whole(count, "count") // 4
    if not quarter or count > len(descending):
        raise InputError(f"Pickands' estimator needs a count from 4 to {len(descending):,}, not {count:,}.")
    first, second, fourth = (descending[multiple * quarter - 1] for multiple in (1, 2, 4))
    if not (exceeds(first, second) and exceeds(second, fourth)):
        raise InputError(
            f"Pickands' estimator needs the losses ranked {quarter}, {2 * quarter} and {4 * quarter} to "
            f"differ, and they are {first:g}, {second:g} and {fourth:g}. Use a larger count."
        )
    return math.log2((first - second) / (second - fourth))


def hill_path(losses: Floats) -> Floats:
    """Hill's estimate for k = 1, 2, …, over the largest quarter of the losses, while they are positive."""
    logs = np.log(np.sort(losses[losses > 0])[::-1][: len(losses) // 4 + 1])
    return np.asarray(np.maximum(np.cumsum(logs[:-1]) / np.arange(1, len(logs)) - logs[1:], 0))


def occupation(path: Floats, alternative: bool = False) -> Occupation:
    """The ξ that maximises the share of the plot with |H_k − ξ| ≤ 0.05 (Drees, de Haan and Resnick, 2000).

    The alternative plot has log k for its axis, so there each k has the width log((k + 1)/k).
    """
    widths = np.log1p(1 / np.arange(1, len(path) + 1)) if alternative else np.ones(len(path))
    order = np.argsort(path)
    shapes, passed = path[order], np.append(0, np.cumsum(widths[order]))
    stops = np.searchsorted(shapes, shapes + 2 * OCCUPATION_MARGIN, side="right")
    shares = (passed[stops] - passed[:-1]) / passed[-1]
    best = int(shares.argmax())
    return Occupation(float(shapes[best] + shapes[stops[best] - 1]) / 2, float(shares[best]))


def _log_ratios(losses: Floats, count: int, name: str) -> tuple[Floats, float]:
    count, positive = check_whole(count, "count"), np.sort(losses[losses > 0])[::-1]
    if count >= len(positive):
        raise InputError(
            f"{name} takes logarithms of the largest {count + 1:,} losses, and only {len(positive):,} are "
            "above zero. Use a smaller tail."
        )
    return np.log(positive[:count] / positive[count]), float(positive[count])
