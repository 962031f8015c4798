"""The filters that a method can use. A new one is a class here, and no other code asks which it has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.simulation import component_paths, garch_paths
from riskometer.volatility import component_kernels
from riskometer.volatility.components import fit_components, run_components
from riskometer.volatility.extreme_days import breaks_garch, huge, limit_pull
from riskometer.volatility.filtered import Filtered, exponentially_weighted, unconditional
from riskometer.volatility.garch import fit_windows, persistence, responsive_parameters, run_garch
from riskometer.volatility.inference import estimate
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, OMEGA, Filter
from riskometer.volatility.windows import Positions

Meanings = dict[str, tuple[str, str]]  # a parameter's symbol and meaning, by its name
_SHARED = {"phi": ("φ", "carry-over of the last loss"), "alpha": ("α", "weight of the last shock")}


@dataclass(frozen=True)
class FilterKind(ABC):
    """The defaults suit a filter whose `theta` is that of a GARCH recursion."""

    name: str  # part of a member's label, which databases store
    meanings: ClassVar[Meanings] = {}
    paths = staticmethod(garch_paths)

    @abstractmethod
    def fit(self, x: Floats, starts: Positions, length: int) -> Filtered: ...

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        """`refit`, with the μ and σ that its parameters give after `window`."""
        return refit

    def first_factors(self, fit: Filtered, mean_square: float) -> list[Any]:
        """What a resampled window starts from. The factors' product is the variance."""
        return [mean_square if fit.parameters else fit.theta[OMEGA, 0]]

    def next_factors(self, fit: Filtered, factors: list[Any], z: Floats) -> list[Any]:
        theta, power, sigma = fit.theta[:, 0], 1 if fit.on_sigma else 2, np.sqrt(factors[0])
        weight = np.where(z > 0, theta[ALPHA], theta[ALPHA_GAIN])
        return [(theta[OMEGA] + (weight * abs(z) ** power + theta[BETA]) * sigma**power) ** (2 / power)]

    def estimates(self, fit: Filtered, window: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """One window's parameters, and the standard errors of those that have one."""
        return {name: float(column[0]) for name, column in fit.parameters.items()}, {}


class Unfiltered(FilterKind):
    fit = staticmethod(unconditional)


class Ewma(FilterKind):
    meanings: ClassVar[Meanings] = {"decay": ("λ", "decay")}
    fit = staticmethod(exponentially_weighted)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        sigma = self.fit(window, np.zeros(1, np.intp), len(window)).sigma
        return replace(refit, sigma=sigma.repeat(len(refit.sigma)))


@dataclass(frozen=True)
class Garch(FilterKind):
    form: Filter
    meanings: ClassVar[Meanings] = _SHARED | {
        "omega": ("ω", "constant"),
        "alpha_gain": ("α after a gain", "weight of the last shock if it was a gain"),
        "beta": ("β", "weight of the last volatility"),
        "nu": ("ν", "degrees of freedom"),
        "persistence": ("Persistence", "share of a shock left a day later"),
    }

    def fit(self, x: Floats, starts: Positions, length: int) -> Filtered:
        fit, run = partial(responsive_parameters, self.form), partial(run_garch, self.form)
        return limit_pull(fit_windows(self.form, x, starts, length), x, starts, breaks_garch, fit, run)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        return run_garch(self.form, window, np.zeros(len(refit.sigma), np.intp), len(window), refit.theta)

    def estimates(self, fit: Filtered, window: Floats) -> tuple[dict[str, float], dict[str, float]]:
        values, _ = super().estimates(fit, window)
        values["persistence"] = float(persistence(self.form, fit.theta[:, 0]))
        return values, estimate(self.form, window).sandwich_errors if fit.status[0] == "ok" else {}


class Components(FilterKind):
    meanings: ClassVar[Meanings] = _SHARED | {
        "level": ("Level", "long-run variance"),
        "rho": ("ρ", "persistence of the medium factor"),
        "gamma": ("γ", "asymmetry of losses and gains"),
        "alpha_slow": ("α slow", "weight of a shock in the slow factor"),
        "alpha_fast": ("α fast", "weight of a shock in the fast factor"),
    }
    paths = staticmethod(component_paths)

    def fit(self, x: Floats, starts: Positions, length: int) -> Filtered:
        classic = fit_components(x, starts, length)
        return limit_pull(
            classic, x, starts, huge, lambda *capped: fit_components(*capped[:3]).theta, run_components
        )

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        starts = np.zeros(len(refit.sigma), np.intp)
        return run_components(window, starts, len(window), refit.theta)

    def first_factors(self, fit: Filtered, mean_square: float) -> list[Any]:
        return [mean_square, 1.0, 1.0]

    def next_factors(self, fit: Filtered, factors: list[Any], z: Floats) -> list[Any]:
        return list(component_kernels.advance(fit.theta[:, 0], tuple(factors), z))
