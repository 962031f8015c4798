"""The settings of a forecast (methods, levels, horizons and so on), and the checks on what a user gives."""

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
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.network import TAIL_SHARE
from riskometer.pooled.predict import LEAST_HISTORY, LOOK_BACK, first_with_weights

_DEFAULT_PATHS = 10_000  # gives a ten-day 99% VaR a standard error under 1%
_MAX_HORIZON = 250  # a year
_MAX_PATHS = 2_000_000  # more is surely a slip of the keyboard
_MAX_DRAWS = 1_000_000_000  # of two bytes each, so 2 GB
_MAX_WINDOW = 100_000  # four centuries of closes


@dataclass(frozen=True)
class Settings:
    """What to forecast, as `make_settings` has checked it. The levels and horizons are ascending."""

    methods: tuple[Method, ...]
    levels: tuple[float, ...]
    horizons: tuple[int, ...]
    window: int | None  # None gives each method its default
    paths: int
    seed: int

    @property
    def tail_prob(self) -> Floats:
        """Return 1 − level for each level."""
        return np.array([1 - level for level in self.levels])

    def window_of(self, method: Method) -> int:
        return self.window or method.window

    def member_lengths(self, method: Method) -> dict[Member, int]:
        """Return the number of losses to which each of the method's members is fitted."""
        return {member: member.length(self.window_of(method)) for member in method.members}

    def lengths(self, method: Method) -> list[int]:
        """Return the lengths of history that the method uses, in losses.

        The least is the shortest history that can give a forecast, and the greatest is its look-back.
        """
        network = [LEAST_HISTORY, LOOK_BACK] if method.reads_context else []
        return [*self.member_lengths(method).values(), *network]

    def needed(self, method: Method, context: SeriesContext | None = None) -> int:
        """Return how many losses of this series the method's first forecast needs."""
        members = min(self.member_lengths(method).values())
        if not method.reads_context:
            return members
        return min(
            members, max(LEAST_HISTORY, first_with_weights(context or SeriesContext(), method.weights) + 1)
        )


def make_settings(
    methods: str | Iterable[str] | None = None,
    levels: float | Iterable[float] | None = None,
    horizons: int | Iterable[int] | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> Settings:
    """Return checked settings, or raise InputError. None stands for the default, and repeats are dropped."""
    names = dict.fromkeys(_as_list("method", methods, ["garch-evt"]))
    chosen_methods = tuple(method_named(name) for name in names)
    chosen_levels = {check_level(level) for level in _as_list("level", levels, [0.95, 0.975, 0.99])}
    chosen_horizons = {
        _check_integer("horizon", days, 1, _MAX_HORIZON) for days in _as_list("horizon", horizons, [1, 10])
    }
    settings = Settings(
        methods=chosen_methods,
        levels=tuple(sorted(chosen_levels)),
        horizons=tuple(sorted(chosen_horizons)),
        window=None if window is None else _check_integer("window", window, SHORTEST_WINDOW, _MAX_WINDOW),
        paths=_check_integer("paths", _DEFAULT_PATHS if paths is None else paths, 100, _MAX_PATHS),
        seed=_check_integer("seed", 0 if seed is None else seed, 0, 2**63 - 1),
    )
    if settings.horizons[-1] > 1 and any(method.horizon_rule == "simulate" for method in settings.methods):
        _check_paths(settings)
    _check_networks(settings)
    return settings


def check_confidence(confidence: Any, methods: Iterable[Method]) -> float:
    """Return the confidence as a float, or raise InputError if it is invalid or a method has no interval."""
    for method in methods:
        if method.reads_context:
            raise InputError(
                f"{method.name} gives no confidence interval, as its weights are not fitted to this "
                "series, so there is no fit to resample. Leave out the confidence, or use blend."
            )
    return check_level(confidence, "confidence")


def check_level(level: Any, name: str = "level") -> float:
    """Return the level as a float in [0.5, 1), or raise InputError with a guess at what was meant."""
    if isinstance(level, bool) or not isinstance(level, Real):
        raise InputError(f"The {name} {level!r} is not a number. Write 99% as 0.99.")
    value = float(level)
    if not 0.5 <= value < 1:
        meant = 0.99
        if 50 <= value < 100:  # a percentage
            meant = value / 100
        elif 0 < value < 0.5:  # a tail probability
            meant = 1 - value
        raise InputError(
            f"The {name} {value:g} is not between 0.5 and 1. Write {meant * 100:g}% as {meant:g}."
        )
    return value


def _as_list(name: str, given: Any, default: list[Any]) -> list[Any]:
    """Return one value or several as a list, or the default for None."""
    if given is None:
        return default
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 1 <= len(values) <= _MAX_HORIZON:
        raise InputError(f"{len(values)} {name}s were given. Give from 1 to {_MAX_HORIZON}.")
    return values


def _check_integer(name: str, value: Any, least: int, most: int) -> int:
    """Return the value as an int, or raise InputError unless it is a whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        cause = f"{value} is out of range" if isinstance(value, Integral) else f"{value!r} is not an integer"
        raise InputError(f"{name} = {cause}. Give a whole number from {least:,} to {most:,}.")
    return int(value)


def _check_networks(settings: Settings) -> None:
    """Raise InputError if two networks share a name, or a level lies below those that they have learnt."""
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
    """Raise InputError if the paths are too few for the highest level, or too many for the memory."""
    level = settings.levels[-1]
    horizon = settings.horizons[-1]
    needed = math.ceil(1 / (1 - level) - 1e-3)
    if settings.paths < needed:
        raise InputError(
            f"{settings.paths:,} paths are too few for a {horizon}-day figure at {level:g}, which needs "
            f"{needed:,}. Raise paths, or ask for horizon 1 only."
        )
    # A path takes a draw for each day, and the room of four more for its weight.
    if settings.paths * sum(days + 4 for days in simulated_days(settings.horizons)) > _MAX_DRAWS:
        raise InputError(
            f"{settings.paths:,} paths over {horizon} days would take too much memory. Use fewer paths or "
            "fewer horizons."
        )
