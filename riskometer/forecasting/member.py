"""One member of a method: a filter and a distribution for its residuals, fitted to a batch of windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.compiled.sorting import sorted_rows
from riskometer.forecasting.innovations import Composite, Innovations, Normal, Shrunk, Student
from riskometer.forecasting.methods import Member, TailKind
from riskometer.forecasting.skewed import SkewedStudent
from riskometer.pooled.predict import Prediction
from riskometer.volatility.filtered import Filtered

_RAREST = 1e-12  # keeps a bisection in logarithms away from a probability of 0
_BISECTIONS = 20  # from the widest bracket, these leave a relative error under 1e-4
_MEANINGS = {
    "mean": ("μ", "mean of the next loss"),
    "sigma": ("σ", "its standard deviation"),
    "threshold": ("u", "where the residuals' tail starts"),
    "count": ("k", "residuals beyond it"),
    "scale": ("b", "scale of the tail"),
    "shape": ("ξ", "shape of the tail; above 0 is heavy"),
}


class Parameter(NamedTuple):
    """A fitted parameter as a page shows it, with its standard error if it has one."""

    value: float
    error: float | None
    symbol: str
    meaning: str


@dataclass(frozen=True)
class MemberForecast:
    """One member's distribution of the next day's loss, μ + σ·Z, for each day of a batch."""

    fit: Filtered
    innovations: Innovations

    def var(self, tail_prob: Floats) -> Floats:
        """Return the one-day VaR, (days, probabilities)."""
        return self.fit.mean[:, None] + self.fit.sigma[:, None] * self.innovations.quantile(tail_prob)

    def es(self, tail_prob: Floats) -> Floats:
        """Return the one-day ES, (days, probabilities)."""
        return self.fit.mean[:, None] + self.fit.sigma[:, None] * self.innovations.shortfall(tail_prob)

    def worse_probability(self, loss: Floats) -> Floats:
        """Return the least tail probability at which each day's loss is a violation. Both are (days, 1)."""
        excess = loss - self.fit.mean[:, None]
        sigma = self.fit.sigma[:, None]
        z = np.divide(excess, sigma, out=np.where(excess > 0, np.inf, -np.inf), where=sigma > 0)
        return self.innovations.survival(z)


# The parts of a method's forecast, each with its weight.
WeightedParts = list[tuple[MemberForecast | Prediction, float]]


def fit_innovations(tail: TailKind, fit: Filtered) -> Innovations:
    """Return the distribution of this kind for each window's residuals."""
    if tail == "normal":
        return Normal(len(fit.sigma))
    if tail == "student":
        return Student(fit.parameters["nu"][:, None])
    if tail == "skewed-student":  # the fitted skew is that of the returns
        return SkewedStudent(Student(fit.parameters["nu"][:, None]), -fit.parameters["skew"][:, None])
    if tail == "shrunk-gpd":
        return Shrunk(sorted_rows(fit.residuals), pareto=True)
    return Composite(sorted_rows(fit.residuals), pareto=tail == "gpd")


def parameters(member: Member, forecast: MemberForecast, losses: Floats) -> dict[str, Parameter]:
    """Return the parameters of the filter and the tail by name, for the one forecast after the last loss."""
    fit, innovations = forecast.fit, forecast.innovations
    values, errors = member.filter.estimates(fit, losses[-fit.residuals.shape[1] :])
    values |= {"mean": float(fit.mean[0]), "sigma": float(fit.sigma[0])}
    if isinstance(innovations, Composite) and innovations.upper.count.item():
        tail = innovations.upper
        values |= {name: getattr(tail, name).item() for name in ("threshold", "count", "scale", "shape")}
        shape, count = values["shape"], values["count"]
        if member.tail == "gpd" and shape > -0.5:  # where the likelihood's usual theory holds
            errors["shape"] = (1 + shape) / np.sqrt(count)
            errors["scale"] = values["scale"] * np.sqrt(2 * (1 + shape) / count)
    meanings = member.filter.meanings | _MEANINGS
    return {name: Parameter(value, errors.get(name), *meanings[name]) for name, value in values.items()}


def worse_probability(parts: WeightedParts, loss: Floats) -> Floats:
    """Return the chance of a worse loss under the weighted mean of the parts' quantiles, (days,).

    It is NaN where the loss is.
    """
    known_loss = np.nan_to_num(loss)[:, None]
    by_part = [forecast.worse_probability(known_loss) for forecast, _ in parts]
    low = np.min(by_part, axis=0)
    high = np.max(by_part, axis=0)
    if len(parts) > 1:
        # The answer lies between those of the parts, and the loss is always a violation at `high`.
        low, high = np.clip([low, high], _RAREST, 1 - _RAREST)
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            violated = sum(share * forecast.var(middle) for forecast, share in parts) < known_loss
            low, high = np.where(violated, low, middle), np.where(violated, middle, high)
    return np.where(np.isnan(loss), np.nan, high[:, 0])
