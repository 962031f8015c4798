"""Forecasts for one batch of days. Methods that share a filter or a tail compute it once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting import horizons
from riskometer.forecasting.innovations import Composite, Innovations
from riskometer.forecasting.member import Forecast, fit_innovations, worse_probability
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.simulation import Figures, simulate
from riskometer.forecasting.slices import SLICE_STARTS, SLICE_WEIGHTS
from riskometer.forecasting.status import LOSS_EXPECTED_FROM, stale_status, worst_of
from riskometer.volatility.filtered import Filtered, root_mean_squares
from riskometer.volatility.windows import Positions


class Batch:
    """`ends` are the positions of each day's last loss. The same members must have room on all of them."""

    def __init__(self, losses: Floats, ends: Positions, settings: Settings) -> None:
        self._losses, self._ends, self._settings = losses, ends, settings
        self._fits: dict[Any, Filtered] = {}
        self._forecasts: dict[Any, Forecast] = {}

    def members(self, method: Method) -> dict[Member, Forecast]:
        pairs = zip(method.members, self._settings.lengths(method), strict=True)
        return {
            member: self._forecast(member, length) for member, length in pairs if length <= self._ends[0] + 1
        }

    def columns(self, method: Method, for_backtests: bool) -> dict[str, NDArray[Any]]:
        """Arrays with an entry for each day, named as in `Forecasts`; the rest are fitted parameters."""
        members = self.members(method)
        forecasts = list(members.values())
        figures = Figures(*np.mean([self._figures(method, *pair) for pair in members.items()], axis=0))
        columns = {
            "ends": self._ends,
            **figures._asdict(),
            "mean": np.mean([forecast.fit.mean for forecast in forecasts], axis=0),
            "sigma": np.mean([forecast.fit.sigma for forecast in forecasts], axis=0),
            "status": self._status(method, forecasts, figures),
        }
        if for_backtests:
            columns["slices"] = self._slices(forecasts)
            columns["worse_probability"] = worse_probability(forecasts, next_losses(self._losses, self._ends))
        for member, forecast in members.items():
            prefix = f"{member.label(self._settings.window_of(method))}." if len(method.members) > 1 else ""
            columns |= {prefix + name: values for name, values in _parameters(forecast).items()}
        return columns

    def _forecast(self, member: Member, length: int) -> Forecast:
        key = (member.filter, length)
        if key not in self._fits:
            self._fits[key] = member.filter.fit(self._losses, self._ends + 1 - length, length)
        if (key, member.tail) not in self._forecasts:
            fit = self._fits[key]
            self._forecasts[key, member.tail] = Forecast(fit, fit_innovations(member.tail, fit))
        return self._forecasts[key, member.tail]

    def _figures(self, method: Method, member: Member, forecast: Forecast) -> Floats:
        """The fields of `Figures`, stacked."""
        days, beyond, mean = self._settings.horizons, self._settings.beyond, forecast.fit.mean
        one_day = np.zeros((len(Figures._fields), len(mean), len(beyond)))
        one_day[:2] = forecast.var(beyond), forecast.es(beyond)
        if method.horizon_rule == "simulate" and days[-1] > 1:
            figures = horizons.joined({1: one_day} | self._simulated(member, forecast), mean, days, beyond)
        else:
            figures = horizons.scaled(
                one_day, mean if method.horizon_rule == "gaussian" else None, days, beyond
            )
        return np.stack([figures[horizon] for horizon in days], axis=2)

    def _simulated(self, member: Member, forecast: Forecast) -> horizons.ByHorizon:
        settings, fit = self._settings, forecast.fit
        days, length = horizons.simulated_days(settings.horizons), fit.residuals.shape[1]
        usual = root_mean_squares(self._losses, self._ends + 1 - length, length)
        tables, ceiling = forecast.innovations.on_grid(), horizons.CEILING * np.maximum(usual, fit.sigma)
        figures = simulate(
            fit, tables, days, settings.beyond, settings.paths, settings.seed, member.filter.paths, ceiling
        )
        figures.es[_has_no_mean(forecast)[:, None, None] | np.isnan(figures.es)] = np.inf
        figures.es_error[np.isinf(figures.es)] = np.inf
        return dict(zip(days, np.moveaxis(np.array(figures), 2, 0), strict=True))

    def _status(self, method: Method, forecasts: list[Forecast], figures: Figures) -> NDArray[Any]:
        shortest = min(self._settings.lengths(method))
        of_day = worst_of(
            stale_status(self._losses, self._ends, shortest),
            *(forecast.fit.status for forecast in forecasts),
            *(_tail_status(forecast.innovations) for forecast in forecasts),
        )
        # The shortest window can stand still while a longer one does not, and then the risk is not zero.
        moving = np.any([forecast.fit.sigma > 0 for forecast in forecasts], axis=0)
        of_day[moving & (of_day == "constant")] = "stale-prices"
        of_day = of_day[:, None, None]
        unseen = (self._settings.beyond * shortest < 1 - 1e-9) & (method.members[0].tail == "empirical")
        of_figure = {
            "infinite-es": np.isinf(figures.es),
            "beyond-sample": unseen,
            "negative-var": (figures.var < 0) & (np.array(self._settings.levels) >= LOSS_EXPECTED_FROM),
        }
        flags = [np.where(applies, word, "ok") for word, applies in of_figure.items() if applies.any()]
        return np.broadcast_to(worst_of(of_day, *flags) if flags else of_day, figures.es.shape)

    def _slices(self, forecasts: list[Forecast]) -> NDArray[np.float32]:
        beyond = self._settings.beyond[:, None] * SLICE_STARTS
        shortfall = np.mean([forecast.es(beyond.ravel()) for forecast in forecasts], axis=0)
        mass = shortfall.reshape(-1, *beyond.shape) * SLICE_STARTS
        with np.errstate(invalid="ignore"):  # ∞ − ∞ where ES is not finite
            means = -np.diff(mass, append=0.0) / SLICE_WEIGHTS
        return np.where(np.isnan(means), np.inf, means).astype(np.float32)


def next_losses(losses: Floats, ends: Positions) -> Floats:
    """The loss after each end, or NaN after the last."""
    return np.where(ends + 1 < len(losses), losses.take(ends + 1, mode="clip"), np.nan)


def _has_no_mean(forecast: Forecast) -> NDArray[np.bool_]:
    """Over several days a huge gain feeds the variance too, so under a filter either tail can do it."""
    innovations = forecast.innovations
    if not isinstance(innovations, Composite):
        return np.zeros(len(forecast.fit.sigma), bool)
    feeds_back = bool(forecast.fit.parameters)
    return ((innovations.upper.shape >= 1) | (feeds_back & (innovations.mirrored.upper.shape >= 1)))[:, 0]


def _tail_status(innovations: Innovations) -> Any:
    if isinstance(innovations, Composite) and innovations.pareto:
        return np.where(innovations.upper.count[:, 0] > 0, "ok", "few-excesses")
    return "ok"


def _parameters(forecast: Forecast) -> dict[str, Floats]:
    innovations = forecast.innovations
    if isinstance(innovations, Composite) and innovations.pareto:
        return forecast.fit.parameters | {
            f"tail_{name}": column[:, 0] for name, column in vars(innovations.upper).items()
        }
    return forecast.fit.parameters
