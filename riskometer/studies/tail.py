"""The tail study: fit the models, collect their figures, and compute the curves that the plots show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from riskometer.compiled.kernel import Floats
from riskometer.display.fits import plotting_positions
from riskometer.extremes import explore
from riskometer.extremes.gev import return_level_curve
from riskometer.extremes.gpd import survival_curve
from riskometer.extremes.samples import exceeds
from riskometer.studies.tail_findings import Findings, collect_findings
from riskometer.studies.tail_fits import TailFits, TailRequest, fit_tail_models


@dataclass(frozen=True, eq=False)
class TailCurves:
    """The statistics that only the plots need.

    exceedances: the positions of the losses above the threshold.
    normal_quantiles: the standard normal quantile for each loss, in ascending order.
    hill: Hill's estimate for k = 1, 2, … losses.
    occupations: that of the Hill plot and that of the alternative one. There are none for too short a plot.
    survival, return_levels: see `survival_curve` and `return_level_curve`. Without a GEV the last is empty.
    """

    exceedances: NDArray[np.intp]
    normal_quantiles: Floats
    mean_excess: explore.MeanExcess
    records: explore.RecordLosses
    hill: Floats
    occupations: tuple[explore.Occupation, ...]
    survival: tuple[Floats, Floats]
    return_levels: Floats


@dataclass(frozen=True, eq=False)
class TailResult:
    """A finished study, from which the terminal, JSON, CSV and the report are all written."""

    fits: TailFits
    findings: Findings

    @cached_property
    def curves(self) -> TailCurves:
        """Return the curves for the plots. They are computed on first use, since most output has none."""
        gpd, gev = self.fits.gpd, self.fits.gev
        hill = explore.hill_path(gpd.losses)
        return TailCurves(
            exceedances=np.flatnonzero(exceeds(gpd.losses, gpd.threshold)),
            normal_quantiles=ndtri(plotting_positions(len(gpd.losses))),
            mean_excess=explore.mean_excess(gpd.losses),
            records=explore.record_losses(gpd.losses),
            hill=hill,
            occupations=explore.occupations(hill),
            survival=survival_curve(gpd),
            return_levels=return_level_curve(gev, self.fits.blocks_per_year or 1) if gev else np.empty(0),
        )


def run_tail_study(values: pd.Series, request: TailRequest) -> TailResult:
    """Return the study of a series of prices, returns, levels or losses, as `request.kind` says."""
    fits = fit_tail_models(values, request)
    return TailResult(fits, collect_findings(fits))
