"""Measure the optimiser's misses and the simulation's error on the panel, for docs/reference/accuracy.md.

python -m benchmarks.numerics FOLDER
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.panel import PANEL
from riskometer import read_prices
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.market.losses import to_losses
from riskometer.volatility import newton
from riskometer.volatility.garch import maximise
from riskometer.volatility.model import GARCH
from tests.volatility import plain

MATERIAL = 0.01  # of log-likelihood
OTHER_STARTS = ((0.003, 0.999), (0.05, 0.9), (0.15, 0.85), (0.3, 0.4), (0.6, 0.9))  # α and persistence


def against_other_starts(panel: dict[str, np.ndarray]) -> None:
    """Print how often a search from another start finds a higher peak than ours."""
    print("| Filter | Windows | With a higher peak | Greatest gap |\n|---|--:|--:|--:|")
    for spec in plain.SPECS:
        gaps = []
        for x in panel.values():
            for starts in np.array_split(np.arange(0, len(x) - 999, 1 if spec == GARCH else 19), 8):
                others = [newton.search(spec, x, starts, 1000, *start)[1] for start in OTHER_STARTS]
                gaps.extend(maximise(spec, x, starts, 1000)[1] - np.min(others, axis=0))
        print(f"| {spec.name()} | {len(gaps):,} | {np.sum(np.array(gaps) > MATERIAL)} | {max(gaps):.2f} |")


def against_arch(panel: dict[str, np.ndarray]) -> None:
    """Print how often arch finds a higher or a lower peak than ours."""
    print("\n| Filter | Windows | arch better | Its greatest lead | Ours better |\n|---|--:|--:|--:|--:|")
    for spec in plain.SPECS:
        step = 97 if spec == GARCH else 499
        leads = np.concatenate(
            [plain.lead_of_arch(spec, x, range(step, len(x) - 1000, step)) for x in panel.values()]
        )
        better, worse = np.sum(leads > MATERIAL), np.sum(leads < -MATERIAL)
        print(f"| {spec.name()} | {len(leads):,} | {better} | {leads.max():.3f} | {worse} |", flush=True)


def simulation_error(panel: dict[str, np.ndarray]) -> None:
    """Print the simulation's reported error, and the spread over seeds on the day where it is greatest."""
    print("\n| Series | Median | Greatest | Days above 2% | Over seeds |\n|---|--:|--:|--:|--:|")
    for name, x in panel.items():
        (forecasts,) = roll(x, make_settings(levels=0.99, horizons=10))
        error = (forecasts.var_error / forecasts.var).ravel()
        worst = forecasts.ends[[error.argmax()]]
        var = [roll(x, make_settings(levels=0.99, horizons=10, seed=n), worst)[0].var for n in range(200)]
        above = f"{np.sum(error > 0.02)} of {len(error):,}"
        spread = np.std(var) / np.mean(var)
        print(f"| {name} | {np.median(error):.2%} | {error.max():.2%} | {above} | {spread:.2%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds NAME.csv for each series of the panel")
    folder = parser.parse_args().folder
    losses = {name: to_losses(read_prices(folder / f"{name}.csv")).to_numpy() for name in PANEL}
    against_other_starts(losses)
    against_arch(losses)
    simulation_error(losses)
