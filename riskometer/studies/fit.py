"""Today's fit. It is made again from the losses, and counts only if it gives the stored forecast."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from riskometer.books.engine import PnlSeries
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.member import Parameter, parameters
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import Context
from riskometer.studies.cases import HIGH

LAGS = 25
_HORIZONS = (1, 2, 3, 5, 7, 10, 15, 20)
_AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    """From `residuals` on, the fields are of the first member."""

    parameters: dict[str, dict[str, Parameter]]  # by member and name
    var: dict[int, float]  # at 99%, by horizon
    residuals: Floats  # ascending
    normal_quantiles: Floats  # of the same ranks
    tail: tuple[Floats, Floats, Floats]  # chances, and the fitted and the normal quantiles that have them
    autocorrelations: dict[str, list[Floats]]  # of the losses and of the residuals


def todays_fit(
    series: pd.Series,
    book: PnlSeries | None,
    settings: Settings,
    stored_var: float,
    context: Context | None = None,
) -> Fit | None:
    """Under a network it is the fit of the method's members, which a young series does not have."""
    method, losses = settings.methods[0], np.array(book.losses if book else series, dtype=float)
    if len(losses) < min(settings.member_lengths(method).values()):
        return None
    curve = replace(settings, horizons=tuple(sorted({*_HORIZONS, *settings.horizons})))
    batch = Batch(losses, np.array([len(losses) - 1]), curve, context)
    var = batch.columns(method, False)["var"][0, :, settings.levels.index(HIGH)]
    if book:
        var = book.roll(replace(curve, methods=(method,), levels=(HIGH,)), np.array([len(losses) - 1]))[
            0
        ].var.ravel()
    if not np.isclose(var[0], stored_var, rtol=_AGREEMENT, atol=0):
        return None
    members, window = batch.members(method), settings.window_of(method)
    first = next(iter(members.values()))
    residuals, size = first.fit.residuals[0], first.fit.residuals.shape[1]
    beyond = np.geomspace(0.1, 0.3 / size, 40)
    return Fit(
        {member.label(window): parameters(member, forecast, losses) for member, forecast in members.items()},
        dict(zip(curve.horizons, var, strict=True)),
        np.sort(residuals),
        ndtri((np.arange(size) + 0.5) / size),
        (beyond, first.innovations.quantile(beyond)[0], -ndtri(beyond)),
        {
            view: [_autocorrelations(change(values)) for values in (losses[-size:], residuals)]
            for view, change in (("Absolute values", np.abs), ("Signed values", np.asarray))
        },
    )


def _autocorrelations(values: Floats) -> Floats:
    centred = values - values.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, LAGS + 1)])
    return np.asarray(products / ((centred @ centred) or 1.0))
