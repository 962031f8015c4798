"""Forecasts for one batch of days. Methods that share a filter or a tail compute it once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from riskometer.compiled.kernel import Floats, Indices
from riskometer.forecasting import horizons
from riskometer.forecasting.innovations import Composite, Innovations
from riskometer.forecasting.member import MemberForecast, WeightedParts, fit_innovations, worse_probability
from riskometer.forecasting.methods import Member, Method
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.simulation import Figures, simulate
from riskometer.forecasting.slices import SLICE_STARTS, SLICE_WEIGHTS
from riskometer.forecasting.status import (
    LOSS_EXPECTED_FROM,
    doubtful_ticks,
    network_status,
    stale_status,
    worst_of,
)
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.effects import as_parameters
from riskometer.pooled.predict import Prediction, first_with_weights, predict
from riskometer.volatility.filtered import Filtered, root_mean_squares

# The members' weight in a figure beside a network's. It costs a little sharpness, and steadies violations.
MEMBERS_SHARE = 0.3


class Batch:
    """The forecasts after each of the ascending `ends`, with the fits that its methods share.

    The same members must have enough history on all these days, which must all lie on one side of the
    network's first vintage. `rolling` splits the days accordingly.
    """

    def __init__(
        self, losses: Floats, ends: Indices, settings: Settings, context: SeriesContext | None = None
    ) -> None:
        self._losses = losses
        self._ends = ends
        self._settings = settings
        self._context = context or SeriesContext()
        self._fits: dict[Any, Filtered] = {}
        self._forecasts: dict[Any, MemberForecast] = {}
        self._networks: dict[Method, Prediction] = {}

    def __len__(self) -> int:
        return len(self._ends)

    def methods(self) -> list[Method]:
        """Return the methods for which the history is long enough."""
        settings, history = self._settings, self._ends[0] + 1
        return [method for method in settings.methods if history >= settings.needed(method, self._context)]

    def split(self, size: int) -> Iterator["Batch"]:
        """Yield these days in batches of `size`, which share the networks' passes over the look-back."""
        networks = {method: self._network(method) for method in self.methods()}
        for first in range(0, len(self._ends), size):
            days = slice(first, first + size)
            part = Batch(self._losses, self._ends[days], self._settings, self._context)
            part._networks = {method: network[days] for method, network in networks.items() if network}
            yield part

    def members(self, method: Method) -> dict[Member, MemberForecast]:
        """Return the forecast of each member for which the history is long enough."""
        lengths = self._settings.member_lengths(method)
        history = self._ends[0] + 1
        return {
            member: self._forecast(member, length) for member, length in lengths.items() if length <= history
        }

    def columns(self, method: Method, for_backtests: bool) -> dict[str, NDArray[Any]]:
        """Return the method's results by name, each with the day as its first axis.

        They are the fields of `Forecasts`, followed by the fitted parameters.
        """
        members = self.members(method)
        forecasts = list(members.values())
        network = self._network(method)
        member_figures = [self._figures(method, member, forecast) for member, forecast in members.items()]
        of_network = self._network_figures(network) if network else None
        stacked = _mix(member_figures, of_network)
        ticks = np.array(False)
        if of_network is not None:
            fitted = _mix(member_figures, None)[0] if members else self._normal_var()
            ticks = doubtful_ticks(self._losses, self._ends, of_network[0], fitted)
        sigma = _mix([forecast.fit.sigma for forecast in forecasts], network.sigma if network else None)
        # The network forecasts no drift.
        mean = _mix([forecast.fit.mean for forecast in forecasts], np.zeros_like(sigma) if network else None)
        if network and network.autocorrelation.trust.min() < 0:
            stacked = stacked * self._shrink(stacked, forecasts, network)
        factor, shift = np.ones_like(sigma), np.zeros_like(sigma)  # what the context does to the next day
        of_context = {}
        if network and network.signals:
            correction = network.correction(self._settings.horizons)
            of_context = as_parameters(correction, self._settings.horizons)
            stacked = stacked * correction.factor[..., None]
            stacked[:2] += correction.shift[:, None, None]
            factor, shift = network.correction([1]).factor[:, 0], correction.shift
            mean, sigma = factor * mean + shift, factor * sigma
        figures = Figures(*stacked)
        columns = {
            "ends": self._ends,
            **figures._asdict(),
            "mean": mean,
            "sigma": sigma,
            "status": self._status(method, forecasts, figures, sigma, network, ticks),
        }
        if for_backtests:
            columns |= self._backtest_columns(forecasts, network, factor, shift)
        if network:
            columns |= network.parameters() | of_context
        for member, forecast in members.items():
            prefix = f"{member.label(self._settings.window_of(method))}." if len(method.members) > 1 else ""
            columns |= {prefix + name: values for name, values in _parameters(forecast).items()}
        return columns

    def _backtest_columns(
        self, forecasts: list[MemberForecast], network: Prediction | None, factor: Floats, shift: Floats
    ) -> dict[str, NDArray[Any]]:
        """Return the slices of each one-day tail, and the probability of a worse loss than the next day's.

        Each day's distribution is multiplied by `factor` and moved by `shift`.
        """
        tail_prob = np.outer(self._settings.tail_prob, SLICE_STARTS).ravel()
        shortfalls = _mix(
            [forecast.es(tail_prob) for forecast in forecasts], network.es(tail_prob) if network else None
        )
        share = MEMBERS_SHARE if network else 1.0
        parts: WeightedParts = [(forecast, share / len(forecasts)) for forecast in forecasts]
        if network:
            parts.append((network, 1 - share if forecasts else 1.0))
        uncorrected_loss = (next_losses(self._losses, self._ends) - shift) / factor
        return {
            "slices": tail_slices(factor[:, None] * shortfalls + shift[:, None]),
            "worse_probability": worse_probability(parts, uncorrected_loss),
        }

    def _network(self, method: Method) -> Prediction | None:
        """Return the network's forecast, or None if the method has none or these days precede its weights."""
        if not method.reads_context or self._ends[0] < first_with_weights(self._context, method.weights):
            return None
        if method not in self._networks:
            self._networks[method] = predict(self._losses, self._context, self._ends, method.weights)
        return self._networks[method]

    def _network_figures(self, network: Prediction) -> Floats:
        """Return the network's `Figures`, stacked. It simulates nothing, so its errors are zero."""
        figures = network.figures(self._settings.tail_prob, self._settings.horizons)
        return np.concatenate([figures, np.zeros_like(figures)])

    def _normal_var(self) -> Floats:
        """Return the VaR of a normal distribution fitted to all losses so far, (days, horizons, levels)."""
        mean, square = (np.cumsum(self._losses**power)[self._ends] / (self._ends + 1) for power in (1, 2))
        sigma = np.sqrt(np.maximum(square - mean**2, 0))
        one_day = mean[:, None] - np.outer(sigma, ndtri(self._settings.tail_prob))
        return np.asarray(one_day[:, None] * np.sqrt(self._settings.horizons)[:, None])

    def _shrink(self, figures: Floats, forecasts: list[MemberForecast], network: Prediction) -> Floats:
        """Return the factor on the stacked `Figures` of a series whose moves tend to reverse."""
        tail_prob = self._settings.tail_prob
        of_members = [np.array([forecast.var(tail_prob), forecast.es(tail_prob)]) for forecast in forecasts]
        one_day = _mix(of_members, np.array([network.var(tail_prob), network.es(tail_prob)]))
        factor = network.autocorrelation.shrink(figures[:2], one_day, self._settings.horizons)
        return np.concatenate([factor, factor])

    def _forecast(self, member: Member, length: int) -> MemberForecast:
        """Return one member's forecast, fitting its filter and its tail unless the batch has them already."""
        key = (member.filter, length)
        if key not in self._fits:
            self._fits[key] = member.filter.fit(self._losses, self._ends + 1 - length, length)
        if (key, member.tail) not in self._forecasts:
            fit = self._fits[key]
            self._forecasts[key, member.tail] = MemberForecast(fit, fit_innovations(member.tail, fit))
        return self._forecasts[key, member.tail]

    def _figures(self, method: Method, member: Member, forecast: MemberForecast) -> Floats:
        """Return one member's `Figures`, stacked as (4, days, horizons, levels)."""
        days = self._settings.horizons
        tail_prob = self._settings.tail_prob
        mean = forecast.fit.mean
        one_day = np.zeros((len(Figures._fields), len(mean), len(tail_prob)))
        one_day[:2] = forecast.var(tail_prob), forecast.es(tail_prob)
        if method.horizon_rule == "simulate" and days[-1] > 1:
            known = {1: one_day} | self._simulated(member, forecast)
            figures = horizons.from_simulation(known, mean, days, tail_prob)
        else:
            drift = mean if method.horizon_rule == "gaussian" else None
            figures = horizons.by_square_root(one_day, drift, days, tail_prob)
        return np.stack([figures[horizon] for horizon in days], axis=2)

    def _simulated(self, member: Member, forecast: MemberForecast) -> horizons.ByHorizon:
        """Return one member's figures at the horizons that are simulated."""
        settings = self._settings
        fit = forecast.fit
        days = horizons.simulated_days(settings.horizons)
        length = fit.residuals.shape[1]
        window_sigma = root_mean_squares(self._losses, self._ends + 1 - length, length)
        tables = forecast.innovations.on_grid()
        ceiling = horizons.SIGMA_CEILING * np.maximum(window_sigma, fit.sigma)
        figures = simulate(
            fit, tables, days, settings.tail_prob, settings.paths, settings.seed, member.filter.paths, ceiling
        )
        figures.es[_has_no_mean(forecast)[:, None, None] | np.isnan(figures.es)] = np.inf
        figures.es_error[np.isinf(figures.es)] = np.inf
        return dict(zip(days, np.moveaxis(np.array(figures), 2, 0), strict=True))

    def _status(
        self,
        method: Method,
        forecasts: list[MemberForecast],
        figures: Figures,
        sigma: Floats,
        network: Prediction | None,
        ticks: NDArray[np.bool_],
    ) -> NDArray[Any]:
        """Return the gravest status that applies to each figure, (days, horizons, levels)."""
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
        beyond_sample = (self._settings.tail_prob * shortest < 1 - 1e-9) & (
            method.members[0].tail == "empirical"
        )
        of_figure = {
            "infinite-es": np.isinf(figures.es),
            "tick-prices": ticks,
            "beyond-sample": beyond_sample,
            "negative-var": (figures.var < 0) & (np.array(self._settings.levels) >= LOSS_EXPECTED_FROM),
        }
        flags = [np.where(applies, word, "ok") for word, applies in of_figure.items() if applies.any()]
        return np.broadcast_to(worst_of(of_day, *flags) if flags else of_day, figures.es.shape)


def _mix(of_members: list[Floats], of_network: Floats | None) -> Floats:
    """Return the mean of the members' values, mixed with the network's. Either may be absent."""
    if of_network is None:
        return np.asarray(np.mean(of_members, axis=0))
    if not of_members:
        return of_network
    return np.asarray(MEMBERS_SHARE * np.mean(of_members, axis=0) + (1 - MEMBERS_SHARE) * of_network)


def tail_slices(shortfalls: Floats) -> NDArray[np.float32]:
    """Return the mean loss in each slice, (days, levels, slices), from ES at the start of each."""
    mass = shortfalls.reshape(len(shortfalls), -1, len(SLICE_STARTS)) * SLICE_STARTS
    with np.errstate(invalid="ignore"):  # ∞ − ∞ where ES is not finite
        means = -np.diff(mass, append=0.0) / SLICE_WEIGHTS
    return np.where(np.isnan(means), np.inf, means).astype(np.float32)


def next_losses(losses: Floats, ends: Indices) -> Floats:
    """Return the loss after each end, or NaN after the last loss."""
    return np.where(ends + 1 < len(losses), losses.take(ends + 1, mode="clip"), np.nan)


def _has_no_mean(forecast: MemberForecast) -> NDArray[np.bool_]:
    """Return whether each day's loss over several days has an infinite ES, (days,).

    A huge gain feeds the variance too, so under a filter a shape of 1 or more in either tail is enough.
    """
    innovations = forecast.innovations
    if not isinstance(innovations, Composite):
        return np.zeros(len(forecast.fit.sigma), bool)
    feeds_back = bool(forecast.fit.parameters)
    return ((innovations.upper.shape >= 1) | (feeds_back & (innovations.mirrored.upper.shape >= 1)))[:, 0]


def _tail_status(innovations: Innovations) -> Any:
    """Return "few-excesses" for each day whose Pareto tail could not be fitted, and otherwise "ok"."""
    if isinstance(innovations, Composite) and innovations.pareto:
        return np.where(innovations.upper.count[:, 0] > 0, "ok", "few-excesses")
    return "ok"


def _parameters(forecast: MemberForecast) -> dict[str, Floats]:
    """Return the parameters of the filter and of any Pareto tail by name, each (days,)."""
    innovations = forecast.innovations
    if isinstance(innovations, Composite) and innovations.pareto:
        return forecast.fit.parameters | {
            f"tail_{name}": column[:, 0] for name, column in vars(innovations.upper).items()
        }
    return forecast.fit.parameters
