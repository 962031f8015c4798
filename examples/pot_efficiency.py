"""Is a fitted tail a better estimate of a high quantile than the empirical one? McNeil's simulation.

    python examples/pot_efficiency.py [--samples 500] [--seed 0]

It draws samples of 1,000 from a known distribution, estimates the quantile from each, and prints the root
mean squared error as a share of the true quantile, with its standard error and the bias.
"""

import argparse

import numpy as np
from scipy import stats

from riskometer.extremes import fit_gpd

SIZE = 1000
THRESHOLDS = ("count:50", "count:100", "count:200", "count:400", "auto")
CASES = {
    "Hard: the 0.999 quantile of Student's t with 2 degrees of freedom": (stats.t(2), 0.999),
    "Easy: the 0.95 quantile of the normal": (stats.norm(), 0.95),
}


def relative_errors(distribution, level, samples, seed):
    """Return each estimator's error on each sample, as a share of the true quantile, by its name."""
    draws = distribution.rvs((samples, SIZE), random_state=np.random.default_rng(seed))
    estimates = {"empirical": np.sort(draws)[:, -round(SIZE * (1 - level)) - 1]}
    for threshold in THRESHOLDS:
        estimates[f"GPD, {threshold}"] = np.array([fit_gpd(draw, threshold).var(level) for draw in draws])
    return {name: values / distribution.ppf(level) - 1 for name, values in estimates.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.samples < 2 or arguments.seed < 0:
        parser.error("give at least 2 samples, and a seed from 0 up")
    for title, (distribution, level) in CASES.items():
        print(f"{title}\n  {'estimator':16}{'error':>8}{'s.e.':>8}{'bias':>8}")
        for name, errors in relative_errors(distribution, level, arguments.samples, arguments.seed).items():
            error = np.sqrt(np.mean(errors**2))
            print(f"  {name:16}{error:8.2%}{stats.sem(errors**2) / (2 * error):8.2%}{errors.mean():+8.2%}")


if __name__ == "__main__":
    main()
