"""Score forecasts against garch-evt, and print the tables of docs/reference/accuracy.md.

python benchmarks/accuracy.py FOLDER [--held-out] [--side short] [--horizon 10] [--since YEAR]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from panel import LAST_DESIGN_YEAR, UNSCORED, held_out_losses, panel_losses

from riskometer.backtesting.scores import diebold_mariano, fz0
from riskometer.backtesting.timing import dynamic_quantile
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.pooled.context import make_context

BASELINE = "garch-evt"
METHODS = (BASELINE, "gjr-evt", "tgarch-evt", "blend")
LEVELS = (0.95, 0.975, 0.99)
SCORED_LEVEL = 1  # the index in LEVELS at which FZ0 is scored


def score_series(losses: pd.Series, methods: list[str], options: argparse.Namespace) -> list[dict]:
    """Return a row of scores for each method and period. Horizons of several days do not overlap."""
    x = losses.to_numpy()
    horizon = options.horizon
    ends = np.arange(max(UNSCORED - 1, (losses.index.year < options.since).sum()), len(x) - horizon, horizon)
    if not len(ends):
        return []
    outcome = sums_ahead(x, horizon)[ends]
    later = losses.index[ends + horizon].year > LAST_DESIGN_YEAR
    forecasts = roll(
        x, make_settings(methods, LEVELS, horizon), ends, context=make_context(losses, side=options.side)
    )
    figures = [(result.var[:, 0, SCORED_LEVEL], result.es[:, 0, SCORED_LEVEL]) for result in forecasts]
    usable = [np.isfinite(es) & (es > 0) for _, es in figures]  # FZ0 takes the logarithm of ES
    records = []
    for period, days in (("design", ~later), ("later", later), ("all", np.ones_like(later))):
        if days.sum() < 30:
            continue
        scored = days & np.all(usable, axis=0)
        scores = [fz0(outcome[scored], var[scored], es[scored], LEVELS[SCORED_LEVEL]) for var, es in figures]
        for result, score, has_es in zip(forecasts, scores, usable, strict=True):
            var = result.var[days, 0]
            violations = outcome[days, None] > var
            tests = [dynamic_quantile(violations[:, i], level, var[:, i]) for i, level in enumerate(LEVELS)]
            records.append(
                {
                    "period": period,
                    "method": result.method.name,
                    "days": days.sum(),
                    "no_es": (days & ~has_es).sum(),
                    "fz0": (score - scores[0]).mean(),
                    "p": np.nan if score is scores[0] else diebold_mariano(score, scores[0], 1).p,
                    "passed": sum(test.p >= 0.05 for test in tests),
                    "violations": violations[:, -1].sum(),
                }
            )
    return records


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Return one line of the table, from the rows of one method and period."""
    tests = len(LEVELS) * len(rows)
    return pd.Series(
        {
            "FZ0": f"{rows['fz0'].mean():+.4f}",
            "worse on": f"{(rows['fz0'] > 0).sum()} of {len(rows)}",
            "tests passed": f"{rows['passed'].sum()} of {tests} ({rows['passed'].sum() / tests:.0%})",
            "99% violations": f"{rows['violations'].sum() / rows['days'].sum():.2%}",
            "forecasts": rows["days"].sum(),
            "no ES": rows["no_es"].sum(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the CSV files that panel.py names")
    parser.add_argument("--held-out", action="store_true", help="score the other series, not the panel")
    parser.add_argument("--side", choices=["long", "short"], default="long")
    parser.add_argument("--horizon", type=int, default=1)
    parser.add_argument("--since", type=int, default=0, metavar="YEAR", help="the first year that is scored")
    parser.add_argument("--method", action="append", help=f"repeatable; default: {', '.join(METHODS[1:])}")
    options = parser.parse_args()
    methods = [BASELINE, *(options.method or METHODS[1:])]
    series = (held_out_losses if options.held_out else panel_losses)(options.folder, options.side)
    rows = pd.DataFrame(
        {"series": name, **record}
        for name, losses in series.items()
        for record in score_series(losses, methods, options)
    )
    if options.held_out:
        rows = rows[rows["period"] == "all"]
    print(rows.groupby(["period", "method"], sort=False).apply(summarise).to_string())
    last = rows[rows["method"] == methods[-1]].set_index(["series", "period"])
    print(f"\n{methods[-1]}, by series; p is Diebold and Mariano's")
    print(last[["fz0", "p", "passed", "no_es"]].unstack(sort=False).round(3).to_string())


if __name__ == "__main__":
    main()
