"""The forecasting methods. A new entry here appears in every command and page."""

import re
from dataclasses import dataclass, replace
from typing import Literal

from riskometer.errors import InputError
from riskometer.forecasting.filters import Components, Ewma, FilterKind, Garch, Unfiltered
from riskometer.pooled.weights import SUFFIX, Weights, read_weights, shipped
from riskometer.volatility.model import GARCH, GJR, THRESHOLD, Filter

SHORTEST_WINDOW = 100

TailKind = Literal["gpd", "shrunk-gpd", "empirical", "normal", "student"]


@dataclass(frozen=True)
class Member:
    filter: FilterKind
    tail: TailKind
    stretch: float = 1.0  # its window, as a multiple of the method's

    def length(self, window: int) -> int:
        return max(round(self.stretch * window), SHORTEST_WINDOW)

    def label(self, window: int) -> str:
        return f"{self.filter.name}-{self.length(window)}"


@dataclass(frozen=True)
class Method:
    """A forecast is the mean of the figures of those members for which the history is long enough.

    Where the method reads the context, a trained network makes the forecast, and that mean is a part of it.
    """

    name: str
    description: str
    members: tuple[Member, ...]
    window: int = 1000
    # Beyond one day: simulate, scale the whole figure by √h, or scale the mean by h and the rest by √h.
    horizon_rule: Literal["simulate", "root", "gaussian"] = "simulate"
    reads_context: bool = False
    own_weights: Weights | None = None

    @property
    def weights(self) -> Weights:
        return self.own_weights or shipped()


_NONE, _EWMA = Unfiltered("none"), Ewma("ewma")
_GARCH, _STUDENT, _GJR, _TGARCH = (
    Garch(form.name(), form) for form in (GARCH, Filter(student=True), GJR, THRESHOLD)
)
_GARCH_EVT = Member(_GARCH, "gpd")
_BLEND = tuple(Member(Components("components"), "shrunk-gpd", stretch) for stretch in (1.0, 0.5, 2.0))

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
    """Or `pooled` with the weights in a file of that name."""
    if isinstance(name, str) and name.endswith(SUFFIX):
        stem = re.sub(r"[^a-z0-9]+", "-", re.split(r"[/\\]", name)[-1].removesuffix(SUFFIX).lower())
        return replace(METHODS["pooled"], name=f"pooled-{stem}", own_weights=read_weights(name))
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Use one of: {', '.join(METHODS)}.")
    return METHODS[name]
