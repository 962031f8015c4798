"""What the one-day 99% VaR does after a fall of 30% to 95%, put at a random place in a real series.

python -m benchmarks.collapses FOLDER [--method NAME] [--cases N] [--days N]
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.horizons import panel, shares
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings

WINDOW = 1000
FALLS = (0.3, 0.4, 0.5, 0.7, 0.95)


def faults(losses: np.ndarray, method: str, days: int) -> dict[str, bool]:
    """Return whether VaR showed each fault in the `days` after the fall, which is losses[WINDOW]."""
    ends = np.arange(WINDOW - 1, WINDOW + days)
    var = roll(losses, make_settings(method, 0.99, 1), ends)[0].var.ravel()
    change = var[2:] / var[1:-1]
    quiet = abs(losses[ends[2:]]) < 0.4 * var[1:-1]
    return {
        "did not rise": var[1] <= var[0],
        "sank below 80% of its old value within five days": var[2:7].min() < 0.8 * var[0],
        "jumped by 35% on a quiet day": (change[quiet] > 1.35).any(),
        "dropped by 40% in a day": (change < 0.6).any(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the panel's CSV files")
    parser.add_argument("--method", nargs="+", default=["garch-evt"])
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--days", type=int, default=8, help="followed after the fall, up to 1,000")
    options = parser.parse_args()
    series = shares() + panel(options.folder)
    for method in options.method:
        random = np.random.default_rng(1)
        counts = Counter()
        for case in range(options.cases):
            whole = series[case % len(series)]
            day = random.integers(WINDOW, len(whole) - WINDOW)
            losses = whole[day - WINDOW : day + WINDOW].copy()
            losses[WINDOW] = -100 * np.log1p(-random.choice(FALLS))
            counts.update(
                {name: int(occurred) for name, occurred in faults(losses, method, options.days).items()}
            )
        print(
            f"{method}, of {options.cases}:", "; ".join(f"{count} {name}" for name, count in counts.items())
        )


if __name__ == "__main__":
    main()
