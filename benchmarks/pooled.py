"""Score `pooled` against its targets, and print the table of docs/reference/accuracy.md.

python benchmarks/pooled.py FOLDER [--method desk.npz] [--cache DIR] [--by-series]

FOLDER holds NAME.csv.gz for each row of its index.csv. Those whose `use` is `score` are scored from 2000.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from riskometer import read_bars, rolling_forecast
from riskometer.backtesting.scores import fz0, pinball
from riskometer.backtesting.timing import dynamic_quantile
from riskometer.forecasting.batch import MEMBERS_SHARE
from riskometer.forecasting.frames import sums_ahead
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context
from riskometer.pooled.predict import predict

FIRST_DAY = "2000-01-01"  # that of the first vintage
WINDOW = 1000
LEVELS = (0.95, 0.975, 0.99)
SCORED = 1  # the index in LEVELS at which FZ0 is scored
YOUNG_EVERY = 11  # days between the forecasts from a short history, each of which needs a pass of its own


@dataclass(frozen=True)
class Case:
    """One side of one series, with the folder that caches its baselines' forecasts."""

    name: str
    bars: pd.DataFrame
    side: str
    cache: Path

    @property
    def losses(self) -> pd.Series:
        return to_losses(self.bars["close"], side=self.side)

    def ends(self, horizon: int = 1) -> np.ndarray:
        """Return the days to forecast from: periods without overlap, from when garch-evt has its window."""
        dates = self.losses.index
        return np.arange(max(dates.searchsorted(FIRST_DAY), WINDOW - 1), len(dates) - horizon, horizon)

    def outcomes(self, horizon: int = 1) -> np.ndarray:
        return sums_ahead(self.losses.to_numpy(), horizon)[self.ends(horizon)]

    def forecast(self, method: str, horizon: int, ends: np.ndarray) -> np.ndarray:
        """Return VaR and ES, (2, days, levels)."""
        losses = self.losses
        settings = make_settings(method, LEVELS, horizon)
        context = make_context(losses, self.bars, self.side)
        (result,) = roll(losses.to_numpy(), settings, ends, context=context)
        return np.array([result.var[:, 0], result.es[:, 0]])

    def baseline(self, method: str, horizon: int = 1) -> np.ndarray:
        """Return a rival method's VaR and ES on the scored days, from the cache if they are there."""
        path = self.cache / f"{self.name}-{self.side}-{method}-{horizon}.npy"
        if not path.exists():
            np.save(path, self.forecast(method, horizon, self.ends(horizon)))
        return np.load(path)

    def pooled(self, method: str, horizon: int = 1) -> np.ndarray:
        """Return VaR and ES with blend's part taken from the cache. A few days are checked in full."""
        losses = self.losses
        settings = make_settings(method, LEVELS)
        ends = self.ends(horizon)
        context = make_context(losses, self.bars, self.side)
        network = predict(losses.to_numpy(), context, ends, settings.methods[0].weights)
        of_network = network.figures(settings.tail_prob, [horizon])[:, :, 0]
        figures = MEMBERS_SHARE * self.baseline("blend", horizon) + (1 - MEMBERS_SHARE) * of_network
        checked = [0, len(ends) // 2, -1]
        np.testing.assert_allclose(figures[:, checked], self.forecast(method, horizon, ends[checked]), 1e-5)
        return figures

    def young(self, method: str, closes: int) -> np.ndarray:
        """Return VaR and ES on every YOUNG_EVERY-th day, each from only so many closes."""
        losses = self.losses
        settings = make_settings(method, LEVELS, 1)
        x = losses.to_numpy()
        context = make_context(losses, self.bars, self.side)
        pasts = (slice(end + 2 - closes, end + 1) for end in self.ends()[::YOUNG_EVERY])
        runs = [roll(x[past], settings, [closes - 2], context=context[past], threads=1)[0] for past in pasts]
        return np.array([[run.var[0, 0] for run in runs], [run.es[0, 0] for run in runs]])


def spoilt(bars: pd.DataFrame, fault: str) -> pd.DataFrame:
    """Return a copy of the bars with the named fault on random days."""
    bars, uniforms = bars.copy(), np.random.default_rng(0).random(len(bars))
    if fault == "20% flat bars":
        for column in ("open", "high", "low"):
            bars[column] = bars[column].mask(uniforms < 0.2, bars["close"])
    else:
        bars["low"] = bars["low"].mask(uniforms < 0.005, bars["low"] / 10)
    return bars


def scores(figures: np.ndarray, baseline: np.ndarray, outcomes: np.ndarray) -> dict:
    """Return the scores of these figures. FZ0 and the pinball loss are relative to the baseline's."""
    ours, theirs = (fz0(outcomes, *each[..., SCORED], LEVELS[SCORED]) for each in (figures, baseline))
    var = figures[0]
    violations = outcomes[:, None] > figures[0]
    tests = [dynamic_quantile(violations[:, i], level, var[:, i]).p >= 0.05 for i, level in enumerate(LEVELS)]
    pinballs = [pinball(outcomes, each[0, :, SCORED], LEVELS[SCORED]).sum() for each in (figures, baseline)]
    return {
        "fz0": np.nanmean(ours - theirs),
        "pinball": pinballs[0] / pinballs[1] - 1,
        "passed": np.mean(tests),
        "violations": violations[:, -1].sum(),
        "days": len(outcomes),
    }


def trials(case: Case, method: str) -> dict[str, dict]:
    """Return the scores of each trial by name. Spoilt bars and short histories are tried long only."""
    classic = case.baseline("garch-evt")
    outcomes = case.outcomes()
    variants = {
        "blend": case.baseline("blend"),
        "bars": case.pooled(method),
        "closes alone": replace(case, bars=case.bars[["close"]]).pooled(method),
    }
    if case.side == "long":
        for fault in ("20% flat bars", "0.5% bad lows"):
            variants[fault] = replace(case, bars=spoilt(case.bars, fault)).pooled(method)
    results = {name: scores(figures, classic, outcomes) for name, figures in variants.items()}
    results["ten days, against blend"] = scores(
        case.pooled(method, 10), case.baseline("blend", 10), case.outcomes(10)
    )
    if case.side == "long":
        ewma = case.baseline("ewma")[:, ::YOUNG_EVERY]
        for closes in (60, 125, 250):
            young = case.young(method, closes)
            results[f"{closes} closes, against ewma"] = scores(young, ewma, outcomes[::YOUNG_EVERY])
    return results


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Return one line of the table, from the rows of one side and trial."""
    return pd.Series(
        {
            "FZ0": f"{rows['fz0'].mean():+.4f}",
            "worst": f"{rows['fz0'].max():+.3f}",
            "worse on": f"{(rows['fz0'] > 0).sum()} of {len(rows)}",
            "pinball": f"{rows['pinball'].mean():+.1%}",
            "tests passed": f"{rows['passed'].mean():.0%}",
            "99% violations": f"{rows['violations'].sum() / rows['days'].sum():.2%}",
        }
    )


def time_ratio(bars: pd.DataFrame, method: str, horizons: list[int]) -> float:
    """Return the method's processor time over that of blend, the least of three runs each."""
    seconds = {method: [], "blend": []}
    for name in [*seconds] * 3:
        start = time.process_time()
        rolling_forecast(bars, name, horizons=horizons)
        seconds[name].append(time.process_time() - start)
    return min(seconds[method]) / min(seconds["blend"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", default="pooled", help="or a file of weights")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the baselines' forecasts")
    parser.add_argument("--by-series", action="store_true")
    options = parser.parse_args()
    scratch = TemporaryDirectory()
    cache = options.cache or Path(scratch.name)
    cache.mkdir(parents=True, exist_ok=True)
    names = pd.read_csv(options.folder / "index.csv").query("use == 'score'")["name"]
    series = {name: read_bars(options.folder / f"{name}.csv.gz") for name in names}
    rows = pd.DataFrame(
        {"series": name, "side": side, "trial": trial, **result}
        for name, bars in series.items()
        for side in ("long", "short")
        for trial, result in trials(Case(name, bars, side, cache), options.method).items()
    )
    print(rows.groupby(["side", "trial"], sort=False).apply(summarise).to_string())
    if options.by_series:
        print(rows.pivot_table("fz0", "series", ["side", "trial"], sort=False).round(3).T.to_string())
    for horizons in ([1], [1, 10]):
        ratio = time_ratio(series[names.iloc[0]], options.method, horizons)
        print(f"At horizons {horizons}, {names.iloc[0]} takes {ratio:.2f} times blend's time.")


if __name__ == "__main__":
    main()
