"""How often the confidence interval holds the true VaR and ES of a simulated GARCH.

python benchmarks/accuracy_intervals.py [--method blend] [--histories 1000] [--nu 4]
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.uncertainty import intervals

OMEGA = 0.02
ALPHA = 0.08
BETA = 0.90
DAYS = 2500  # blend's longest window, and a run-in


def simulate(histories: int, nu: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the losses, (histories, DAYS), and each history's true σ for the next day."""
    losses = np.random.default_rng(seed).standard_t(nu, (DAYS, histories)) * np.sqrt((nu - 2) / nu)
    variance = np.full(histories, OMEGA / (1 - ALPHA - BETA))
    for day in losses:
        day *= np.sqrt(variance)
        variance = OMEGA + ALPHA * day**2 + BETA * variance
    return losses.T, np.sqrt(variance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="garch-evt")
    parser.add_argument("--histories", type=int, default=1000)
    parser.add_argument("--nu", type=float, default=6.0, help="degrees of freedom of the innovations")
    parser.add_argument("--confidence", type=float, default=0.9)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    settings = make_settings(options.method, horizons=1)
    histories, sigma = simulate(options.histories, options.nu, options.seed)
    bounds = np.array(
        [
            intervals(losses, settings.methods[0], replace(settings, seed=number), options.confidence)
            for number, losses in enumerate(histories)
        ]
    )
    student = stats.t(options.nu, scale=np.sqrt((options.nu - 2) / options.nu))
    var = student.ppf(settings.levels)
    es = [student.expect(lb=quantile, conditional=True) for quantile in var]
    var_low, var_high, es_low, es_high = bounds.swapaxes(0, 1)
    for name, standard, low, high in (("VaR", var, var_low, var_high), ("ES", es, es_low, es_high)):
        truth = np.outer(sigma, standard)
        shares = {
            "covered": ((low <= truth) & (truth <= high)).mean(axis=0),
            "truth below": (truth < low).mean(axis=0),
            "truth above": (truth > high).mean(axis=0),
            "median high/low": np.median(high / low, axis=0),
        }
        print(pd.DataFrame(shares, pd.Index(settings.levels, name=name)).round(3).to_string())


if __name__ == "__main__":
    main()
