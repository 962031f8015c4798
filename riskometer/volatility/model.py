"""The family of filters, and the layout of their parameters.

    ε_t = x_t − φ·x_{t−1}
    s_t = ω + a·m_{t−1} + β·s_{t−1}

The state s is σ² and the shock m is ε², or they are σ and |ε|. The weight a is α, except that an asymmetric
filter uses α_gain after a gain (ε ≤ 0). The lag before a window is 0. Before the first day both s and m stand
at mean(ε²), or its root, and a is the mean of the two weights.
"""

import math
from typing import NamedTuple

PHI, OMEGA, ALPHA, BETA, ALPHA_GAIN, NU = range(6)
PARAMETERS = ("phi", "omega", "alpha", "beta", "alpha_gain", "nu")
SIZE = len(PARAMETERS)

# Persistence, the expected factor by which a shock carries over to the next day, must stay below 1.
MAX_PERSISTENCE = 1 - 1e-6
MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)


class Filter(NamedTuple):
    asymmetric: bool = False
    on_sigma: bool = False
    student: bool = False  # fit by Student's t likelihood, not the Gaussian
    constant_mean: bool = False  # ε_t = x_t − φ, as in the published benchmark

    def name(self) -> str:
        family = "tgarch" if self.on_sigma else "gjr" if self.asymmetric else "garch"
        return f"{family}-t" if self.student else family

    def parameter_names(self) -> list[str]:
        unused = {"alpha_gain": not self.asymmetric, "nu": not self.student}
        return [name for name in PARAMETERS if not unused.get(name)]


GARCH = Filter()
GJR = Filter(asymmetric=True)
THRESHOLD = Filter(asymmetric=True, on_sigma=True)
