"""The main figures of one fit from `riskometer.extremes`, which has no study around it."""

from typing import NamedTuple

from riskometer.compiled.kernel import Floats
from riskometer.extremes.gev import GevFit
from riskometer.extremes.gpd import GpdFit
from riskometer.studies.tail_curves import return_curve, survival_curve

_LEVELS, _BLOCKS = (0.95, 0.99, 0.999, 0.9999), (2, 10, 50, 100)


class PeakFigures(NamedTuple):
    risk: dict[float, tuple[float, float]]  # VaR and ES, by level
    curve: tuple[Floats, Floats]


class BlockFigures(NamedTuple):
    return_levels: dict[int, float]  # by the period, in blocks
    curve: Floats


def peak_figures(fit: GpdFit) -> PeakFigures:
    risk = {level: (fit.var(level), fit.es(level)) for level in _LEVELS if fit.covers(level)}
    return PeakFigures(risk, survival_curve(fit))


def block_figures(fit: GevFit) -> BlockFigures:
    return BlockFigures({blocks: fit.return_level(blocks) for blocks in _BLOCKS}, return_curve(fit))
