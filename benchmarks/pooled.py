"""Score `pooled`, and print the tables of docs/reference/accuracy.md.

python benchmarks/pooled.py FOLDER [--context DIR] [--method desk.npz] [--cache DIR] [--by-series]

FOLDER holds NAME.csv.gz for each row of its index.csv. Those whose `use` is `score` are scored from 2000.
With --context they are scored from 2006 against `pooled` without its corrections. That folder holds
implied.csv.gz (date,VIX) and earnings_dates.csv.gz (name,date), and the market is FOLDER's SPX.
"""

import argparse
import time
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.signal import lfilter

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
FIRST_DAY_WITH_CONTEXT = "2006-01-01"  # that of the first vintage that has seen earnings dates
WINDOW = 1000
LEVELS = (0.95, 0.975, 0.99)
SCORED = 1  # the index in LEVELS at which FZ0 is scored
YOUNG_EVERY = 11  # days between the forecasts from a short history, each of which needs a pass of its own
SIMULATED_SERIES, SIMULATED_DAYS = 20, 2500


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

    def forecast(self, method: str, horizon: int, ends: np.ndarray, **given) -> np.ndarray:
        """Return VaR and ES, (2, days, levels)."""
        losses = self.losses
        settings = make_settings(method, LEVELS, horizon)
        context = make_context(losses, self.bars, self.side, **given)
        (result,) = roll(losses.to_numpy(), settings, ends, context=context)
        return np.array([result.var[:, 0], result.es[:, 0]])

    def baseline(self, method: str, horizon: int = 1) -> np.ndarray:
        """Return a rival method's VaR and ES on the scored days, from the cache if they are there."""
        path = self.cache / f"{self.name}-{self.side}-{method}-{horizon}.npy"
        if not path.exists():
            np.save(path, self.forecast(method, horizon, self.ends(horizon)))
        return np.load(path)

    def pooled(self, method: str, horizon: int = 1, corrected: bool = True, **given) -> np.ndarray:
        """Return VaR and ES with blend's part taken from the cache. A few days are checked in full.

        `given` is the context. Unless `corrected`, the figures take no account of autocorrelation.
        """
        losses = self.losses
        settings = make_settings(method, LEVELS)
        ends = self.ends(horizon)
        context = make_context(losses, self.bars, self.side, **given)
        network = predict(losses.to_numpy(), context, ends, settings.methods[0].weights)
        if not corrected:
            network.autocorrelation.trust[:] = 0
        one_day = self.baseline("blend")[:, ::horizon][:, : len(ends)]
        of_blend = np.stack([one_day, self.baseline("blend", horizon)], axis=2)
        of_network = network.figures(settings.tail_prob, [1, horizon])
        mixed = MEMBERS_SHARE * of_blend + (1 - MEMBERS_SHARE) * of_network
        figures = (mixed * network.autocorrelation.shrink(mixed, mixed[:, :, 0], [1, horizon]))[:, :, 1]
        if given:
            correction = network.correction([horizon])
            figures = figures * correction.factor + correction.shift[:, None]
        if corrected:
            checked = [0, len(ends) // 2, -1]
            in_full = self.forecast(method, horizon, ends[checked], **given)
            np.testing.assert_allclose(figures[:, checked], in_full, 1e-5)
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


def reaction_days(bars: pd.DataFrame, reports: list[str]) -> pd.DatetimeIndex:
    """Return the day of each reaction, found with hindsight and without the model.

    It is the report's day or the next, whichever has the wider gap in most of the nine nearest reports.
    """
    gaps = np.log(bars["open"] / bars["close"].shift()).abs().to_numpy()
    days = bars.index.searchsorted(pd.DatetimeIndex(reports))
    days = days[(days > 0) & (days < len(bars) - 1)]
    late = pd.Series(gaps[days + 1] > gaps[days]).rolling(9, center=True, min_periods=1).mean() > 0.5
    return bars.index[days + late.to_numpy(int)]


def context_trials(case: Case, method: str, given: dict) -> dict[str, dict]:
    """Return the scores with each input and with all, against those of `pooled` without its corrections."""
    choices = {
        1: {"no context": {}, **{name: {name: each} for name, each in given.items()}, "all": given},
        10: {"ten days, no context": {}, "ten days, all": given},
    }
    reactions = reaction_days(case.bars, given["earnings"])
    results = {}
    for horizon, inputs_by_name in choices.items():
        ends, dates = case.ends(horizon), case.losses.index
        scored = dates[ends] >= FIRST_DAY_WITH_CONTEXT
        outcomes = case.outcomes(horizon)[scored]
        plain = case.pooled(method, horizon, corrected=False)[:, scored]
        reacts = np.diff(reactions.searchsorted(dates[[*ends, ends[-1] + horizon]], "right"))[scored] > 0
        for name, inputs in inputs_by_name.items():
            figures = case.pooled(method, horizon, **inputs)[:, scored] if inputs or horizon > 1 else plain
            results[name] = scores(figures, plain, outcomes) | {
                "reactions": reacts.sum(),
                "violated reactions": (outcomes > figures[0, :, -1])[reacts].sum(),
            }
    return results


def autocorrelated(method: str, correlation: float) -> str:
    """Return the ten-day 99% VaR's rate of violations on simulated series, as a sentence."""
    random = np.random.default_rng(1)
    violations = []
    for _ in range(SIMULATED_SERIES):
        sigma = np.exp(lfilter([0.08], [1, -0.98], random.standard_normal(SIMULATED_DAYS)))
        losses = lfilter([1], [1, -correlation], sigma * random.standard_t(6, SIMULATED_DAYS))
        ends = np.arange(250, SIMULATED_DAYS - 10, 10)
        (result,) = roll(losses, make_settings(method, 0.99, 10, paths=2000), ends)
        violations.append(sums_ahead(losses, 10)[ends] > result.var.ravel())
    return (
        f"With an autocorrelation of {correlation}, {np.mean(violations):.2%} of {np.size(violations):,} "
        "ten-day periods violate the 99% VaR."
    )


def summarise(rows: pd.DataFrame) -> pd.Series:
    """Return one line of the table, from the rows of one side and trial."""
    on_reactions = {}
    if "reactions" in rows:
        on_reactions["with a reaction"] = f"{rows['violated reactions'].sum() / rows['reactions'].sum():.1%}"
    return pd.Series(
        {
            "FZ0": f"{rows['fz0'].mean():+.4f}",
            "worst": f"{rows['fz0'].max():+.3f}",
            "worse on": f"{(rows['fz0'] > 0).sum()} of {len(rows)}",
            "pinball": f"{rows['pinball'].mean():+.2%}",
            "tests passed": f"{rows['passed'].mean():.0%}",
            "99% violations": f"{rows['violations'].sum() / rows['days'].sum():.2%}",
            **on_reactions,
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
    parser.add_argument("--context", type=Path, help="a folder with the VIX and earnings dates")
    parser.add_argument("--method", default="pooled", help="or a file of weights")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the baselines' forecasts")
    parser.add_argument("--by-series", action="store_true")
    options = parser.parse_args()
    scratch = TemporaryDirectory()
    cache = options.cache or Path(scratch.name)
    cache.mkdir(parents=True, exist_ok=True)
    names = pd.read_csv(options.folder / "index.csv").query("use == 'score'")["name"]
    series = {name: read_bars(options.folder / f"{name}.csv.gz") for name in names}

    def run(case: Case) -> dict[str, dict]:
        if not options.context:
            return trials(case, options.method)
        reports = pd.read_csv(options.context / "earnings_dates.csv.gz")
        given = {
            "market": series["SPX"]["close"],
            "vix": pd.read_csv(options.context / "implied.csv.gz", index_col=0, parse_dates=True)["VIX"],
            "earnings": reports["date"][reports["name"] == case.name].tolist(),
        }
        return context_trials(case, options.method, given)

    rows = pd.DataFrame(
        {"series": name, "side": side, "trial": trial, **result}
        for name, bars in series.items()
        for side in ("long", "short")
        for trial, result in run(Case(name, bars, side, cache)).items()
    )
    print(rows.groupby(["side", "trial"], sort=False).apply(summarise).to_string())
    if options.by_series:
        print(rows.pivot_table("fz0", "series", ["side", "trial"], sort=False).round(3).T.to_string())
    if options.context:
        for correlation in (0.3, 0.5, -0.3):
            print(autocorrelated(options.method, correlation))
        return
    for horizons in ([1], [1, 10]):
        ratio = time_ratio(series[names.iloc[0]], options.method, horizons)
        print(f"At horizons {horizons}, {names.iloc[0]} takes {ratio:.2f} times blend's time.")


if __name__ == "__main__":
    main()
