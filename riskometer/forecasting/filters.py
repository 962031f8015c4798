"""The volatility filters that a method can use, behind one interface. To add a filter, add a class here."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from riskometer.compiled.kernel import Floats, Indices
from riskometer.forecasting.simulation import component_paths, garch_paths, stepped_paths
from riskometer.volatility.arch_fit import fit_arch_windows, next_variance, run_arch_model, standard_errors
from riskometer.volatility.arch_models import SCALE, ArchModel
from riskometer.volatility.components import advance, fit_components, run_components
from riskometer.volatility.extreme_days import garch_damage, refit_extreme_windows, robust_filter_damage
from riskometer.volatility.filtered import Filtered, exponentially_weighted, unconditional
from riskometer.volatility.garch import fit_windows, persistence, responsive_parameters, run_garch
from riskometer.volatility.inference import estimate
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, OMEGA, GarchSpec

Meanings = dict[str, tuple[str, str]]  # a parameter's symbol and meaning, by its name
_COMMON_MEANINGS = {"phi": ("φ", "carry-over of the last loss"), "alpha": ("α", "weight of the last shock")}


@dataclass(frozen=True)
class FilterKind(ABC):
    """What forecasts and the bootstrap need of a filter. The defaults suit a GARCH recursion's `theta`."""

    name: str  # part of a member's label, which databases store
    meanings: ClassVar[Meanings] = {}
    slow: ClassVar[bool] = False  # whether a fit takes hundreds of times as long as the usual one

    @abstractmethod
    def fit(self, losses: Floats, starts: Indices, length: int) -> Filtered:
        """Return the fit to each window losses[start : start + length]."""

    def paths(self, fit: Filtered, job: Any) -> None:
        """Simulate several days ahead from each window's fit, and fill the job's results."""
        garch_paths(fit, job)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        """Return the bootstrap's refits, with the μ and σ that they give after the real window."""
        return refit

    def first_factors(self, fit: Filtered, mean_square: float) -> list[Any]:
        """Return the factors from which a resampled window starts. Their product is the variance."""
        return [mean_square if fit.parameters else fit.theta[OMEGA, 0]]

    def next_factors(self, fit: Filtered, factors: list[Any], z: Floats) -> list[Any]:
        """Return the next day's factors under the first fit, after the innovations `z`, (resamples,)."""
        theta = fit.theta[:, 0]
        power = 1 if fit.on_sigma else 2
        sigma = np.sqrt(factors[0])
        weight = np.where(z > 0, theta[ALPHA], theta[ALPHA_GAIN])
        return [(theta[OMEGA] + (weight * abs(z) ** power + theta[BETA]) * sigma**power) ** (2 / power)]

    def estimates(self, fit: Filtered, window: Floats) -> tuple[dict[str, float], dict[str, float]]:
        """Return one window's parameters by name, and the standard errors of those that have one."""
        return {name: float(column[0]) for name, column in fit.parameters.items()}, {}


class Unfiltered(FilterKind):
    """No filter: the mean and the variance are constant."""

    fit = staticmethod(unconditional)


class Ewma(FilterKind):
    """RiskMetrics' exponentially weighted variance, which estimates nothing."""

    meanings: ClassVar[Meanings] = {"decay": ("λ", "decay")}
    fit = staticmethod(exponentially_weighted)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        sigma = self.fit(window, np.zeros(1, np.intp), len(window)).sigma
        return replace(refit, sigma=sigma.repeat(len(refit.sigma)))


@dataclass(frozen=True)
class Garch(FilterKind):
    """A filter of the AR(1)-GARCH(1,1) family."""

    spec: GarchSpec
    meanings: ClassVar[Meanings] = _COMMON_MEANINGS | {
        "omega": ("ω", "constant"),
        "alpha_gain": ("α after a gain", "weight of the last shock if it was a gain"),
        "beta": ("β", "weight of the last volatility"),
        "nu": ("ν", "degrees of freedom"),
        "persistence": ("Persistence", "share of a shock left a day later"),
    }

    def fit(self, losses: Floats, starts: Indices, length: int) -> Filtered:
        classic = fit_windows(self.spec, losses, starts, length)
        estimate_capped = partial(responsive_parameters, self.spec)
        run = partial(run_garch, self.spec)
        return refit_extreme_windows(classic, losses, starts, garch_damage, estimate_capped, run)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        return run_garch(self.spec, window, np.zeros(len(refit.sigma), np.intp), len(window), refit.theta)

    def estimates(self, fit: Filtered, window: Floats) -> tuple[dict[str, float], dict[str, float]]:
        values, _ = super().estimates(fit, window)
        values["persistence"] = float(persistence(self.spec, fit.theta[:, 0]))
        errors = estimate(self.spec, window, fit).sandwich_errors if fit.status[0] == "ok" else {}
        return values, errors


class Components(FilterKind):
    """The three-factor filter of `blend`."""

    meanings: ClassVar[Meanings] = _COMMON_MEANINGS | {
        "level": ("Level", "long-run variance"),
        "rho": ("ρ", "persistence of the medium factor"),
        "gamma": ("γ", "asymmetry of losses and gains"),
        "alpha_slow": ("α slow", "weight of a shock in the slow factor"),
        "alpha_fast": ("α fast", "weight of a shock in the fast factor"),
    }
    paths = staticmethod(component_paths)

    def fit(self, losses: Floats, starts: Indices, length: int) -> Filtered:
        def estimate_capped(capped: Floats, starts: Indices, length: int, faded: Floats) -> Floats:
            return fit_components(capped, starts, length).theta  # the prior already keeps it responsive

        classic = fit_components(losses, starts, length)
        return refit_extreme_windows(
            classic, losses, starts, robust_filter_damage, estimate_capped, run_components
        )

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        starts = np.zeros(len(refit.sigma), np.intp)
        return run_components(window, starts, len(window), refit.theta)

    def first_factors(self, fit: Filtered, mean_square: float) -> list[Any]:
        return [mean_square, 1.0, 1.0]

    def next_factors(self, fit: Filtered, factors: list[Any], z: Floats) -> list[Any]:
        return list(advance(fit.theta[:, 0], tuple(factors), z))


@dataclass(frozen=True)
class Arch(FilterKind):
    """A filter that the arch package estimates. Its parameters are those of the returns, as in arch."""

    model: ArchModel = field(compare=False)  # the name tells the models apart
    slow: ClassVar[bool] = True
    meanings: ClassVar[Meanings] = Garch.meanings | {
        "gamma": ("γ", "asymmetry of gains and losses, as arch signs it"),
        "delta": ("δ", "power of σ in the recursion"),
        "skew": ("λ", "skew of the returns; below 0, losses have the longer tail"),
    }

    def fit(self, losses: Floats, starts: Indices, length: int) -> Filtered:
        return fit_arch_windows(self.model, losses, starts, length)

    def paths(self, fit: Filtered, job: Any) -> None:
        def next_sigma(window: int, sigma: Floats, z: Floats) -> Floats:
            return np.sqrt(self._next_variance(fit.theta[:, window], sigma**2, z))

        stepped_paths(next_sigma, fit, job)

    def rerun(self, window: Floats, refit: Filtered) -> Filtered:
        starts = np.zeros(len(refit.sigma), np.intp)
        return run_arch_model(self.model, window, starts, len(window), refit.theta)

    def next_factors(self, fit: Filtered, factors: list[Any], z: Floats) -> list[Any]:
        return [self._next_variance(fit.theta[:, 0], factors[0], z)]

    def estimates(self, fit: Filtered, window: Floats) -> tuple[dict[str, float], dict[str, float]]:
        values, _ = super().estimates(fit, window)
        values["persistence"] = float(self.model.persistence(fit.theta[:, 0]))
        return values, standard_errors(self.model, window) if fit.status[0] == "ok" else {}

    def _next_variance(self, theta: Floats, variance: Floats, z: Floats) -> Floats:
        """Return the next day's variance in the unit of the losses, for one window's `theta`."""
        unit = theta[SCALE] ** 2
        return np.asarray(unit * next_variance(self.model, theta, variance / unit, z))
