"""What to forecast, checked once."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.horizons import simulated_days
from riskometer.forecasting.methods import SHORTEST_WINDOW, Member, Method, method_named
from riskometer.pooled.context import Context
from riskometer.pooled.network import TAIL_SHARE
from riskometer.pooled.predict import LEAST_HISTORY, LOOK_BACK, first_with_weights

_DEFAULT_PATHS = 10_000
_MAX_HORIZON = 250
_MAX_PATHS = 2_000_000
_MAX_DRAWS = 1_000_000_000
_MAX_WINDOW = 100_000


@dataclass(frozen=True)
class Settings:
    methods: tuple[Method, ...]
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    window: int | None  # None leaves each method its own
    paths: int
    seed: int

    @property
    def beyond(self) -> Floats:
        return np.array([1 - level for level in self.levels])

    def window_of(self, method: Method) -> int:
        return self.window or method.window

    def member_lengths(self, method: Method) -> dict[Member, int]:
        return {member: member.length(self.window_of(method)) for member in method.members}

    def lengths(self, method: Method) -> list[int]:
        """The least is the shortest history that can give a forecast, and the greatest is its look-back."""
        network = [LEAST_HISTORY, LOOK_BACK] if method.reads_context else []
        return [*self.member_lengths(method).values(), *network]

    def needed(self, method: Method, context: Context | None = None) -> int:
        """How many losses of this series its first forecast needs. Every later day has one too."""
        members = min(self.member_lengths(method).values())
        if not method.reads_context:
            return members
        return min(members, max(LEAST_HISTORY, first_with_weights(context or Context(), method.weights) + 1))


def make_settings(
    methods: str | Iterable[str] | None = None,
    levels: float | Iterable[float] | None = None,
    horizons: int | Iterable[int] | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> Settings:
    """None stands for the default."""
    settings = Settings(
        tuple(method_named(name) for name in dict.fromkeys(_listed("method", methods, ["garch-evt"]))),
        tuple(sorted({check_level(level) for level in _listed("level", levels, [0.95, 0.975, 0.99])})),
        tuple(
            sorted(
                {_whole("horizon", days, 1, _MAX_HORIZON) for days in _listed("horizon", horizons, [1, 10])}
            )
        ),
        None if window is None else _whole("window", window, SHORTEST_WINDOW, _MAX_WINDOW),
        _whole("paths", _DEFAULT_PATHS if paths is None else paths, 100, _MAX_PATHS),
        _whole("seed", 0 if seed is None else seed, 0, 2**63 - 1),
    )
    if settings.horizons[-1] > 1 and any(method.horizon_rule == "simulate" for method in settings.methods):
        _check_paths(settings)
    _check_networks(settings)
    return settings


def check_confidence(confidence: Any, methods: Iterable[Method]) -> float:
    for method in methods:
        if method.reads_context:
            raise InputError(
                f"{method.name} gives no confidence interval, as its weights are not fitted to this "
                "series, so there is no fit to resample. Leave out the confidence, or use blend."
            )
    return check_level(confidence, "confidence")


def check_level(level: Any, name: str = "level") -> float:
    if isinstance(level, bool) or not isinstance(level, Real):
        raise InputError(f"The {name} {level!r} is not a number. Write 99% as 0.99.")
    value = float(level)
    if not 0.5 <= value < 1:
        meant = value / 100 if 50 <= value < 100 else 1 - value if 0 < value < 0.5 else 0.99
        raise InputError(
            f"The {name} {value:g} is not between 0.5 and 1. Write {meant * 100:g}% as {meant:g}."
        )
    return value


def _listed(name: str, given: Any, default: list[Any]) -> list[Any]:
    if given is None:
        return default
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 1 <= len(values) <= _MAX_HORIZON:
        raise InputError(f"{len(values)} {name}s were given. Give from 1 to {_MAX_HORIZON}.")
    return values


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        cause = f"{value} is out of range" if isinstance(value, Integral) else f"{value!r} is not an integer"
        raise InputError(f"{name} = {cause}. Give a whole number from {least:,} to {most:,}.")
    return int(value)


def _check_networks(settings: Settings) -> None:
    names = [method.name for method in settings.methods if method.reads_context]
    if len(set(names)) < len(names):
        raise InputError(
            f"Two files of weights give the method name {max(names, key=names.count)}. Rename one."
        )
    if names and settings.levels[0] < 1 - TAIL_SHARE:
        raise InputError(
            f"{names[0]} forecasts levels from {1 - TAIL_SHARE:g} up, not {settings.levels[0]:g}. "
            "Raise the level, or use blend."
        )


def _check_paths(settings: Settings) -> None:
    level, horizon = settings.levels[-1], settings.horizons[-1]
    needed = math.ceil(1 / (1 - level) - 1e-3)
    if settings.paths < needed:
        raise InputError(
            f"{settings.paths:,} paths are too few for a {horizon}-day figure at {level:g}, which needs "
            f"{needed:,}. Raise paths, or ask for horizon 1 only."
        )
    if settings.paths * sum(days + 4 for days in simulated_days(settings.horizons)) > _MAX_DRAWS:
        raise InputError(
            f"{settings.paths:,} paths over {horizon} days would take too much memory. Use fewer paths or "
            "fewer horizons."
        )
