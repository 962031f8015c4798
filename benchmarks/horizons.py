"""Violations and pinball loss at long horizons, beside the square-root rule.

python -m benchmarks.horizons FOLDER [--method NAME]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.panel import PANEL, PANEL_START
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings

HORIZONS = np.array([1, 10, 60, 250])
LEVELS = np.array([0.975, 0.99])


def log_losses(closes: pd.Series) -> np.ndarray:
    return -100 * np.diff(np.log(closes.to_numpy()))


def shares() -> list[np.ndarray]:
    """Return the daily losses of each of skfolio's 20 shares."""
    from skfolio.datasets import load_sp500_dataset

    return [log_losses(closes) for _, closes in load_sp500_dataset().items()]


def panel(folder: Path) -> list[np.ndarray]:
    """Return the daily losses of each series of the panel."""
    tables = (pd.read_csv(folder / f"{name}.csv", index_col=0, parse_dates=True) for name in PANEL)
    return [log_losses(table["close"][PANEL_START:]) for table in tables]


def scores(losses: np.ndarray, first: int, method: str, step: int) -> np.ndarray:
    """Return the violations and the pinball losses, (2, days, forecasters, horizons, levels).

    The forecasters are the method and the square-root rule.
    """
    ends = np.arange(first - 1, len(losses) - HORIZONS[-1], step)
    (forecasts,) = roll(losses, make_settings(method, LEVELS, HORIZONS), ends)
    var = np.stack([forecasts.var, forecasts.var[:, :1] * np.sqrt(HORIZONS)[:, None]], axis=1)
    loss = np.column_stack([sums_ahead(losses, days)[ends] for days in HORIZONS])[:, None, :, None]
    return np.array([loss > var, (var - loss) * ((loss <= var) - LEVELS)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the panel's CSV files")
    parser.add_argument("--method", default="garch-evt")
    parser.add_argument("--step", type=int, default=60, help="days between forecasts")
    options = parser.parse_args()
    print("| Series | Side | Days | Violations at 0.99 | The rule's | Pinball against it, 0.975 | 0.99 |")
    for name, group, first in (("Shares", shares(), 1000), ("Panel", panel(options.folder), 2000)):
        for side, sign in (("long", 1), ("short", -1)):
            parts = [scores(sign * losses, first, options.method, options.step) for losses in group]
            violations, pinball = np.concatenate(parts, axis=1).mean(axis=1)
            for column in (2, 3):  # 60 and 250 days
                shown = [f"{share:.1%}" for share in violations[:, column, 1]]
                shown += [f"{change:+.1%}" for change in pinball[0, column] / pinball[1, column] - 1]
                print(f"| {name} | {side} | {HORIZONS[column]} | {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    main()
