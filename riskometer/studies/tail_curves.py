"""The curves that a tail study's plots show."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskometer.compiled.kernel import Floats
from riskometer.extremes.explore import MeanExcess, Records, mean_excess, records
from riskometer.extremes.gev import GevFit
from riskometer.extremes.gpd import GpdFit
from riskometer.extremes.likelihood import hazard
from riskometer.extremes.samples import exceeds, plotting_positions
from riskometer.extremes.semiparametric import OCCUPATION_MARGIN, hill_path, occupation
from riskometer.studies.tail import TailStudy

__all__ = ["OCCUPATION_MARGIN", "Curves", "Floats", "GevFit", "GpdFit", "curves_of", "plotting_positions"]


@dataclass(frozen=True, eq=False)
class Curves:
    above: np.ndarray  # the positions of the exceedances
    normal_quantiles: Floats
    mean_excess: MeanExcess
    records: Records
    hill: Floats  # by the number of losses used
    survival: tuple[Floats, Floats]  # excesses, and the fitted chance of more
    return_levels: Floats  # rows: periods in blocks, the GEV's levels and, if it has any, their bounds

    def occupation(self, alternative: bool) -> tuple[float, float]:
        return occupation(self.hill, alternative)


def curves_of(study: TailStudy) -> Curves:
    gpd, gev, x = study.gpd, study.gev, study.gpd.losses
    return Curves(
        np.flatnonzero(exceeds(x, gpd.threshold)),
        ndtri(plotting_positions(len(x))),
        mean_excess(x),
        records(x),
        hill_path(x),
        survival_curve(gpd),
        return_curve(gev, study.blocks_per_year or 1) if gev else np.empty(0),
    )


def survival_curve(fit: GpdFit) -> tuple[Floats, Floats]:
    excesses = np.linspace(0, 1, 200) ** 3 * fit.excesses.max()
    return excesses, np.exp(-hazard(excesses / fit.scale, fit.shape))


def return_curve(fit: GevFit, blocks_per_year: float = 1) -> Floats:
    levels = []
    for period in np.geomspace(1.1, max(100 * blocks_per_year, 1.5 * len(fit.maxima)), 14):
        bounds = () if fit.shape_se is None else fit.return_level_interval(period)
        levels.append([period, fit.return_level(period), *bounds])
    return np.transpose(levels)
