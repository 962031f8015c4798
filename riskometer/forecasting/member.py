"""One member of a method: a filter and a distribution for its residuals, fitted to a batch of windows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from riskometer.compiled.kernel import Floats
from riskometer.compiled.sorting import sorted_rows
from riskometer.extremes.likelihood import hazard
from riskometer.extremes.pareto import tail_quantile
from riskometer.forecasting.innovations import Composite, Innovations, Normal, Student, Tail
from riskometer.forecasting.methods import Member, TailKind
from riskometer.pooled.predict import Prediction
from riskometer.volatility.filtered import Filtered

_RAREST = 1e-12
_HALVINGS = 20
_EXPONENTIAL_EXCESSES = 50  # the weight of ξ = 0 in a shrunk tail, as if from so many excesses
_KEPT_SHARE = 0.25
_MEANINGS = {
    "mean": ("μ", "mean of the next loss"),
    "sigma": ("σ", "its standard deviation"),
    "threshold": ("u", "where the residuals' tail starts"),
    "count": ("k", "residuals beyond it"),
    "scale": ("b", "scale of the tail"),
    "shape": ("ξ", "shape of the tail; above 0 is heavy"),
}


class Parameter(NamedTuple):
    value: float
    error: float | None
    symbol: str
    meaning: str


@dataclass(frozen=True)
class Forecast:
    """One member's view of the next day's loss, μ + σ·Z, for each day of a batch."""

    fit: Filtered
    innovations: Innovations

    def var(self, beyond: Floats) -> Floats:
        return self.fit.mean[:, None] + self.fit.sigma[:, None] * self.innovations.quantile(beyond)

    def es(self, beyond: Floats) -> Floats:
        return self.fit.mean[:, None] + self.fit.sigma[:, None] * self.innovations.shortfall(beyond)

    def worse_probability(self, loss: Floats) -> Floats:
        """The least `beyond` at which each day's loss is a violation. Both are columns."""
        excess, sigma = loss - self.fit.mean[:, None], self.fit.sigma[:, None]
        z = np.divide(excess, sigma, out=np.where(excess > 0, np.inf, -np.inf), where=sigma > 0)
        innovations = self.innovations
        if isinstance(innovations, Composite):
            return _composite_survival(innovations, z)
        if isinstance(innovations, Student):
            nu = innovations.nu
            return np.asarray(special.stdtr(nu, -z * np.sqrt(nu / (nu - 2))))
        return np.asarray(special.ndtr(-z))


Shares = list[tuple[Forecast | Prediction, float]]  # the parts of a method's forecast, and their weights


class Shrunk(Composite):
    """Each tail's shape is drawn towards 0, and its scale keeps the upper quartile of the fitted excesses.

    Among 50 excesses, one or two outliers can otherwise push ξ to 1 and make ES infinite.
    """

    @cached_property
    def upper(self) -> Tail:
        tail = Composite(self.ascending, self.pareto).upper
        shape = tail.shape * tail.count / (tail.count + _EXPONENTIAL_EXCESSES)
        quartile = tail_quantile(_KEPT_SHARE, 0.0, tail.scale, tail.shape)
        return replace(tail, shape=shape, scale=quartile / tail_quantile(_KEPT_SHARE, 0.0, 1.0, shape))


def fit_innovations(tail: TailKind, fit: Filtered) -> Innovations:
    if tail == "normal":
        return Normal(len(fit.sigma))
    if tail == "student":
        return Student(fit.parameters["nu"][:, None])
    if tail == "shrunk-gpd":
        return Shrunk(sorted_rows(fit.residuals), pareto=True)
    return Composite(sorted_rows(fit.residuals), pareto=tail == "gpd")


def parameters(member: Member, forecast: Forecast, losses: Floats) -> dict[str, Parameter]:
    """Of the filter and the tail, by name, for the forecast after the last loss."""
    fit, innovations = forecast.fit, forecast.innovations
    values, errors = member.filter.estimates(fit, losses[-fit.residuals.shape[1] :])
    values |= {"mean": float(fit.mean[0]), "sigma": float(fit.sigma[0])}
    if isinstance(innovations, Composite) and (tail := innovations.upper).count.item():
        values |= {name: getattr(tail, name).item() for name in ("threshold", "count", "scale", "shape")}
        shape, count = values["shape"], values["count"]
        if member.tail == "gpd" and shape > -0.5:  # where the likelihood's usual theory holds
            errors["shape"] = (1 + shape) / np.sqrt(count)
            errors["scale"] = values["scale"] * np.sqrt(2 * (1 + shape) / count)
    meanings = member.filter.meanings | _MEANINGS
    return {name: Parameter(value, errors.get(name), *meanings[name]) for name, value in values.items()}


def worse_probability(shares: Shares, loss: Floats) -> Floats:
    """The chance of a worse loss under the weighted mean of the quantiles; NaN for an unknown loss."""
    known = np.nan_to_num(loss)[:, None]
    own = [forecast.worse_probability(known) for forecast, _ in shares]
    low, high = np.min(own, axis=0), np.max(own, axis=0)
    if len(shares) > 1:
        # The answer lies between the members' own, and `high` is always on the side of a violation.
        low, high = np.clip([low, high], _RAREST, 1 - _RAREST)
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            violated = sum(share * forecast.var(middle) for forecast, share in shares) < known
            low, high = np.where(violated, low, middle), np.where(violated, middle, high)
    return np.where(np.isnan(loss), np.nan, high[:, 0])


def _composite_survival(innovations: Composite, z: Floats) -> Floats:
    tail, size = innovations.upper, innovations.ascending.shape[1]
    # The margin is the one by which the empirical quantile absorbs the rounding of 1 − level.
    as_bad = np.maximum(np.count_nonzero(innovations.ascending >= z, axis=1)[:, None] - 1e-9, 0.0)
    in_tail = (tail.count > 0) & (z > tail.threshold)
    excess = np.divide(z - tail.threshold, tail.scale, out=np.zeros_like(z), where=in_tail)
    share = np.exp(-hazard(excess, tail.shape))
    return np.asarray(np.where(in_tail, tail.count * share, as_bad) / size)
