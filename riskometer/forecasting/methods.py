"""The forecasting methods. A new entry here appears in every command and page."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from riskometer.errors import InputError
from riskometer.forecasting.filters import Arch, Components, Ewma, FilterKind, Garch, Unfiltered
from riskometer.pooled.network import SUFFIX, Weights, read_weights, shipped_weights
from riskometer.volatility.arch_models import Aparch, Egarch, SkewedGarch
from riskometer.volatility.model import GARCH, GJR, THRESHOLD, GarchSpec

SHORTEST_WINDOW = 100  # losses; it gives the ten excesses that a tail needs

TailKind = Literal["gpd", "shrunk-gpd", "empirical", "normal", "student", "skewed-student"]


@dataclass(frozen=True)
class Member:
    """A volatility filter and a distribution for its residuals, fitted to one window."""

    filter: FilterKind
    tail: TailKind
    window_ratio: float = 1.0  # its window, as a multiple of the method's

    def length(self, window: int) -> int:
        """Return how many losses it is fitted to, given the method's window."""
        return max(round(self.window_ratio * window), SHORTEST_WINDOW)

    def label(self, window: int) -> str:
        """Return its name, such as "garch-1000". Databases store it, so it must never change."""
        return f"{self.filter.name}-{self.length(window)}"


@dataclass(frozen=True)
class Method:
    """A way to forecast: the mean of the figures of those members for which the history is long enough.

    Where the method reads the context, a trained network makes the forecast, and that mean is a part of it.
    """

    name: str
    description: str
    members: tuple[Member, ...]
    window: int = 1000
    # Beyond one day: simulate, scale the whole figure by √h, or scale the mean by h and the rest by √h.
    horizon_rule: Literal["simulate", "root", "gaussian"] = "simulate"
    reads_context: bool = False  # whether it has a network, which reads dates and bars as well as losses
    custom_weights: Weights | None = None  # a user's, in place of the shipped ones

    @property
    def slow(self) -> bool:
        """Return whether a history of its forecasts takes minutes rather than seconds."""
        return self.members[0].filter.slow

    @property
    def weights(self) -> Weights:
        return self.custom_weights or shipped_weights()


_NONE = Unfiltered("none")
_EWMA = Ewma("ewma")
_GARCH, _STUDENT, _GJR, _TGARCH = (
    Garch(spec.name(), spec) for spec in (GARCH, GarchSpec(student=True), GJR, THRESHOLD)
)
_EGARCH = Arch("egarch", Egarch())
_APARCH = Arch("aparch", Aparch())
_SKEWED = Arch("garch-skewt", SkewedGarch())
_GARCH_EVT = Member(_GARCH, "gpd")
_BLEND = tuple(
    Member(Components("components"), "shrunk-gpd", window_ratio) for window_ratio in (1.0, 0.5, 2.0)
)

METHODS = {
    method.name: method
    for method in (
        Method("garch-evt", "AR(1)-GARCH(1,1) with generalised Pareto tails", (_GARCH_EVT,)),
        Method("garch-normal", "AR(1)-GARCH(1,1) with normal innovations", (Member(_GARCH, "normal"),)),
        Method("garch-t", "AR(1)-GARCH(1,1) with Student's t", (Member(_STUDENT, "student"),)),
        Method("fhs", "Filtered historical simulation", (Member(_GARCH, "empirical"),)),
        Method("evt", "Generalised Pareto tails with no volatility filter", (Member(_NONE, "gpd"),)),
        Method("hs", "Historical simulation", (Member(_NONE, "empirical"),), window=250),
        Method("normal", "One normal distribution", (Member(_NONE, "normal"),), horizon_rule="gaussian"),
        Method("ewma", "RiskMetrics, decay 0.94", (Member(_EWMA, "normal"),), horizon_rule="gaussian"),
        Method("garch-evt-sqrt", "One-day garch-evt times √h", (_GARCH_EVT,), horizon_rule="root"),
        Method("gjr-evt", "GJR-GARCH with generalised Pareto tails", (Member(_GJR, "gpd"),)),
        Method("tgarch-evt", "Threshold GARCH on σ with generalised Pareto tails", (Member(_TGARCH, "gpd"),)),
        Method("egarch-evt", "Exponential GARCH with generalised Pareto tails", (Member(_EGARCH, "gpd"),)),
        Method(
            "aparch-evt", "Asymmetric power ARCH with generalised Pareto tails", (Member(_APARCH, "gpd"),)
        ),
        Method("garch-skewt", "AR(1)-GARCH(1,1) with a skewed t", (Member(_SKEWED, "skewed-student"),)),
        Method("blend", "Three-factor volatility and Pareto tails, averaged over three windows", _BLEND),
        Method(
            "pooled", "A network trained across markets, with a part of blend", _BLEND, reads_context=True
        ),
    )
}
STANDARD_RIVALS = (
    "garch-evt", "garch-normal", "garch-t", "fhs", "evt", "hs", "normal", "ewma", "garch-evt-sqrt",
)  # fmt: skip


def method_named(name: str) -> Method:
    """Return the method of this name, or `pooled` with a user's weights if the name is their file's path."""
    if isinstance(name, str) and name.endswith(SUFFIX):
        stem = re.sub(r"[^a-z0-9]+", "-", re.split(r"[/\\]", name)[-1].removesuffix(SUFFIX).lower())
        return replace(METHODS["pooled"], name=f"pooled-{stem}", custom_weights=read_weights(name))
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Use one of: {', '.join(METHODS)}.")
    return METHODS[name]
