"""Forecasts for one batch of days. Methods that share a filter or a tail compute it once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting import horizons
from riskometer.forecasting.innovations import Composite, Innovations
from riskometer.forecasting.member import Forecast, Shares, fit_innovations, worse_probability
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.simulation import Figures, simulate
from riskometer.forecasting.slices import SLICE_STARTS, SLICE_WEIGHTS
from riskometer.forecasting.status import LOSS_EXPECTED_FROM, network_status, stale_status, worst_of
from riskometer.pooled.context import Context
from riskometer.pooled.predict import Prediction, first_with_weights, predict
from riskometer.volatility.filtered import Filtered, root_mean_squares
from riskometer.volatility.windows import Positions

MEMBERS_SHARE = 0.3  # beside a network; it costs a little sharpness, and steadies the violations


class Batch:
    """`ends` are the positions of each day's last loss.

    The same members must have room on all of them, and they must all lie on one side of a first vintage.
    """

    def __init__(
        self, losses: Floats, ends: Positions, settings: Settings, context: Context | None = None
    ) -> None:
        self._losses, self._ends, self._settings, self._context = losses, ends, settings, context or Context()
        self._fits: dict[Any, Filtered] = {}
        self._forecasts: dict[Any, Forecast] = {}

    def members(self, method: Method) -> dict[Member, Forecast]:
        pairs = self._settings.member_lengths(method).items()
        return {
            member: self._forecast(member, length) for member, length in pairs if length <= self._ends[0] + 1
        }

    def columns(self, method: Method, for_backtests: bool) -> dict[str, NDArray[Any]]:
        """Arrays with an entry for each day, named as in `Forecasts`; the rest are fitted parameters."""
        members, network = self.members(method), self._network(method)
        forecasts = list(members.values())
        share = 1.0 if network is None else MEMBERS_SHARE if members else 0.0

        def mixed(of_members: list[Floats], of_network: Callable[[Prediction], Any]) -> Any:
            mean = np.mean(of_members, axis=0) if members else 0.0
            return mean if network is None else share * mean + (1 - share) * of_network(network)

        own = [self._figures(method, *pair) for pair in members.items()]
        figures = Figures(*mixed(own, self._network_figures))
        sigma = mixed([forecast.fit.sigma for forecast in forecasts], lambda found: found.sigma)
        columns = {
            "ends": self._ends,
            **figures._asdict(),
            "mean": mixed([forecast.fit.mean for forecast in forecasts], lambda found: 0 * found.sigma),
            "sigma": sigma,
            "status": self._status(method, forecasts, figures, sigma, network),
        }
        if for_backtests:
            beyond = np.outer(self._settings.beyond, SLICE_STARTS).ravel()
            shortfalls = mixed(
                [forecast.es(beyond) for forecast in forecasts], lambda found: found.es(beyond)
            )
            shares: Shares = [(forecast, share / len(forecasts)) for forecast in forecasts]
            shares += [(network, 1 - share)] if network else []
            columns["slices"] = _slices(shortfalls)
            columns["worse_probability"] = worse_probability(shares, next_losses(self._losses, self._ends))
        if network:
            columns |= network.parameters()
        for member, forecast in members.items():
            prefix = f"{member.label(self._settings.window_of(method))}." if len(method.members) > 1 else ""
            columns |= {prefix + name: values for name, values in _parameters(forecast).items()}
        return columns

    def _network(self, method: Method) -> Prediction | None:
        if not method.reads_context or self._ends[0] < first_with_weights(self._context, method.weights):
            return None
        return predict(self._losses, self._context, self._ends, method.weights)

    def _network_figures(self, network: Prediction) -> Floats:
        """It simulates nothing, so its errors are zero."""
        figures = network.figures(self._settings.beyond, self._settings.horizons)
        return np.concatenate([figures, np.zeros_like(figures)])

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

    def _status(
        self,
        method: Method,
        forecasts: list[Forecast],
        figures: Figures,
        sigma: Floats,
        network: Prediction | None,
    ) -> NDArray[Any]:
        shortest = min(self._settings.member_lengths(method).values())
        of_day = worst_of(
            stale_status(self._losses, self._ends, shortest),
            network_status(self._losses, self._ends) if network else "ok",
            "before-vintage" if method.reads_context and not network else "ok",
            *(forecast.fit.status for forecast in forecasts),
            *(_tail_status(forecast.innovations) for forecast in forecasts),
        )
        # The shortest window can stand still while a longer one does not, and then the risk is not zero.
        of_day[(sigma > 0) & (of_day == "constant")] = "stale-prices"
        of_day = of_day[:, None, None]
        unseen = (self._settings.beyond * shortest < 1 - 1e-9) & (method.members[0].tail == "empirical")
        of_figure = {
            "infinite-es": np.isinf(figures.es),
            "beyond-sample": unseen,
            "negative-var": (figures.var < 0) & (np.array(self._settings.levels) >= LOSS_EXPECTED_FROM),
        }
        flags = [np.where(applies, word, "ok") for word, applies in of_figure.items() if applies.any()]
        return np.broadcast_to(worst_of(of_day, *flags) if flags else of_day, figures.es.shape)


def _slices(shortfalls: Floats) -> NDArray[np.float32]:
    """From ES at the start of each level's slices."""
    mass = shortfalls.reshape(len(shortfalls), -1, len(SLICE_STARTS)) * SLICE_STARTS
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
