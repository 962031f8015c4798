"""The parameters and diagnostics of today's fit, for an instrument's or a book's page."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from riskometer.books.option_risk import OptionPnl
from riskometer.books.pnl import PnlSeries
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.member import Parameter, parameters
from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import SeriesContext
from riskometer.studies.cases import HIGH

LAGS = 25  # of the autocorrelations: five weeks
_CURVE_HORIZONS = (1, 2, 3, 5, 7, 10, 15, 20)  # days; enough for a smooth curve of VaR over a month
_AGREEMENT = 1e-4  # A refit within this share of the stored VaR gives the same figure on a page.


@dataclass(frozen=True, eq=False)
class Fit:
    """The fit of the headline method. The fields from `residuals` on describe its first member."""

    parameters: dict[str, dict[str, Parameter]]  # by member and name
    var: dict[int, float]  # at 99%, by horizon
    residuals: Floats  # standardised, in ascending order
    normal_quantiles: Floats  # of the same ranks
    tail: tuple[Floats, Floats, Floats]  # tail probabilities, and their fitted and normal quantiles
    autocorrelations: dict[str, list[Floats]]  # of the losses and of the residuals, at lags 1 to LAGS


def todays_fit(
    series: pd.Series,
    book: PnlSeries | None,
    settings: Settings,
    stored_var: float,
    context: SeriesContext | None = None,
) -> Fit | None:
    """Return the headline method's fit, made again from the losses of the series or the book.

    It is None if the refit does not give `stored_var`, the stored one-day 99% VaR. For a trained method it
    is the fit of the method's members, and so None for a series that is too young for them.
    """
    if isinstance(book, OptionPnl):  # It has a fit for each risk factor, and none of its own losses.
        return None
    method = settings.methods[0]
    losses = np.array(book.losses if book else series, dtype=float)
    if len(losses) < min(settings.member_lengths(method).values()):
        return None
    today = np.array([len(losses) - 1])
    curve_settings = replace(settings, horizons=tuple(sorted({*_CURVE_HORIZONS, *settings.horizons})))
    batch = Batch(losses, today, curve_settings, context)
    var = batch.columns(method, False)["var"][0, :, settings.levels.index(HIGH)]
    if book:
        (forecasts,) = book.roll(replace(curve_settings, methods=(method,), levels=(HIGH,)), today)
        var = forecasts.var.ravel()
    if not np.isclose(var[0], stored_var, rtol=_AGREEMENT, atol=0):
        return None

    members = batch.members(method)
    window = settings.window_of(method)
    first_member = next(iter(members.values()))
    residuals = first_member.fit.residuals[0]
    count = len(residuals)
    # The fitted tail is drawn from its threshold to a little beyond the largest residual.
    probabilities = np.geomspace(0.1, 0.3 / count, 40)
    return Fit(
        {member.label(window): parameters(member, forecast, losses) for member, forecast in members.items()},
        dict(zip(curve_settings.horizons, var, strict=True)),
        np.sort(residuals),
        ndtri((np.arange(count) + 0.5) / count),
        (probabilities, first_member.innovations.quantile(probabilities)[0], -ndtri(probabilities)),
        {
            "Absolute values": [_autocorrelations(np.abs(values)) for values in (losses[-count:], residuals)],
            "Signed values": [_autocorrelations(values) for values in (losses[-count:], residuals)],
        },
    )


def _autocorrelations(values: Floats) -> Floats:
    """Return the autocorrelations at lags 1 to LAGS, which are 0 for constant values."""
    centred = values - values.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, LAGS + 1)])
    return np.asarray(products / ((centred @ centred) or 1.0))
