"""arch's estimate for a window on which our own search failed."""

import threading
import warnings

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.volatility.model import Filter
from riskometer.volatility.newton import HIGHEST, LOWEST

_one_at_a_time = threading.Lock()  # warning filters are global


def fit_with_arch(form: Filter, window: Floats) -> Floats | None:
    """Parameters for a window with a mean square of 1, or None if arch fails as well."""
    from arch.univariate import ARX, GARCH, Normal, StudentsT

    lag = np.ones(len(window)) if form.constant_mean else np.append(0.0, window[:-1])
    model = ARX(
        window,
        x=lag[:, None],
        constant=False,
        volatility=GARCH(1, int(form.asymmetric), 1, power=1.0 if form.on_sigma else 2.0),
        distribution=StudentsT() if form.student else Normal(),
        rescale=False,
    )
    with _one_at_a_time, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the outcome is checked below, and shows in the day's status
        try:
            result = model.fit(disp="off", show_warning=False, backcast=1.0)
        except (ValueError, np.linalg.LinAlgError):
            return None
    found = result.params
    phi, alpha = found.iloc[0], found["alpha[1]"]
    if result.convergence_flag or not np.isfinite(found).all() or abs(phi) > HIGHEST[0]:
        return None
    # arch works on returns, where its extra weight follows a negative residual: for losses, that is a gain.
    alpha_gain = alpha + found.get("gamma[1]", 0.0)
    theta = [max(found["omega"], LOWEST[1]), alpha, found["beta[1]"], alpha_gain, found.get("nu", 8.0)]
    return np.array([phi, *np.maximum(theta, 0.0)])
