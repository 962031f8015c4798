"""The family of AR(1)-GARCH(1,1) filters, and the layout of their parameters.

    ε_t = x_t − φ·x_{t−1}
    s_t = ω + a·m_{t−1} + β·s_{t−1}

x is the loss. The state s is σ² and the shock m is ε², or in a filter `on_sigma` they are σ and |ε|. The
weight a is α, except that an asymmetric filter uses α_gain after a gain (ε ≤ 0). The lag before a window is
0. Before the first day both s and m stand at mean(ε²), or its root, and a is the mean of the two weights.
"""

import math
from typing import NamedTuple

# The rows of `theta`.
PHI, OMEGA, ALPHA, BETA, ALPHA_GAIN, NU = range(6)
PARAMETERS = ("phi", "omega", "alpha", "beta", "alpha_gain", "nu")
SIZE = len(PARAMETERS)

# Persistence, the expected factor by which a shock carries over to the next day, must stay below 1.
MAX_PERSISTENCE = 1 - 1e-6
MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)  # E|z| for a standard normal z


class GarchSpec(NamedTuple):
    """The choices that pick one filter of the family."""

    asymmetric: bool = False
    on_sigma: bool = False
    student: bool = False  # fit by Student's t likelihood, not the Gaussian
    constant_mean: bool = False  # ε_t = x_t − φ, as in the published benchmark

    def name(self) -> str:
        """Return the filter's name, which is part of each member's stored label."""
        family = "gjr" if self.asymmetric else "garch"
        if self.on_sigma:
            family = "tgarch"
        return f"{family}-t" if self.student else family

    def power(self) -> int:
        """Return the power of σ that the state is, which is also that of the losses' unit in ω."""
        return 1 if self.on_sigma else 2

    def parameter_names(self) -> list[str]:
        """Return the names of the parameters that this filter estimates."""
        unused = {"alpha_gain": not self.asymmetric, "nu": not self.student}
        return [name for name in PARAMETERS if not unused.get(name)]


GARCH = GarchSpec()
GJR = GarchSpec(asymmetric=True)
THRESHOLD = GarchSpec(asymmetric=True, on_sigma=True)
