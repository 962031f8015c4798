"""The speed benchmarks that run inside one process. Peak memory is read before a baseline is imported."""

import logging
from collections.abc import Iterator
from functools import partial

import numpy as np

import riskometer
from benchmarks.measuring import Row, fastest, peak_megabytes
from benchmarks.series import sp500_closes
from riskometer.forecasting.member import fit_innovations
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.simulation import simulate
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import GARCH

WINDOW = 1000
CLOSES = sp500_closes()
LOSSES = -100 * np.diff(np.log(CLOSES.to_numpy()))
STARTS = np.arange(len(LOSSES) - WINDOW + 1)
SAMPLED = STARTS[::75]  # the baselines fit these windows, and their time is scaled up to all
SCALE_UP = len(STARTS) / len(SAMPLED)


def arch_fit(window):
    """Return arch's AR(1)-GARCH(1,1) fit, with the same lag and start as ours."""
    from arch import univariate

    model = univariate.ARX(
        np.append(0.0, window), lags=1, constant=False, volatility=univariate.GARCH(), rescale=False
    )
    return model.fit(disp="off", show_warning=False, backcast=np.mean(window**2))


def arch_var(window, level):
    """Return the one-day VaR of garch-evt, computed with arch and SciPy."""
    from scipy.stats import genpareto

    fit = arch_fit(window)
    phi, omega, alpha, beta = fit.params
    sigma = np.sqrt(omega + alpha * fit.resid[-1] ** 2 + beta * fit.conditional_volatility[-1] ** 2)
    threshold, *tail = np.sort(fit.std_resid[1:])[-WINDOW // 10 - 1 :]
    shape, _, scale = genpareto.fit(tail - threshold, floc=0)
    return phi * window[-1] + sigma * (threshold + scale / shape * (((1 - level) * 10) ** -shape - 1))


def rolling() -> Iterator[Row]:
    """Yield the time of a whole rolling forecast, beside arch and SciPy."""

    def ours():
        return riskometer.rolling_forecast(CLOSES, horizons=1)

    def theirs():
        return [arch_var(LOSSES[start : start + WINDOW], 0.99) for start in SAMPLED]

    var = ours().query("level == 0.99")["var"].to_numpy()
    memory = peak_megabytes()
    if np.median(np.abs(var[SAMPLED] / theirs() - 1)) > 0.002:
        raise RuntimeError("The baseline does not compute the same VaR.")
    *times, baseline = fastest(4, ours, ours, ours, theirs)
    work = f"One-day `rolling_forecast`, {len(STARTS):,} refits"
    yield Row(work, min(times), "arch and `genpareto.fit`", baseline * SCALE_UP, memory, 500, None, 500)


def methods() -> Iterator[Row]:
    """Yield the times of blend and pooled, beside garch-evt.

    The S&P 500 of 1999 to 2018 has the dates and bars that pooled reads. It is also the harder test, since
    garch-evt seldom needs a further start there.
    """
    from arch.data import nasdaq, sp500, vix

    logging.getLogger("riskometer").setLevel(logging.ERROR)  # or each round says that the VIX starts in 2014
    bars = sp500.load()[["Open", "High", "Low", "Close"]].rename(columns=str.lower)
    index = vix.load()["vix"].dropna()
    # An index reports no earnings, so any quarterly dates serve: the work is the same.
    context = {"market": nasdaq.load()["Close"], "vix": index, "implied": index, "earnings": bars.index[::63]}
    options = {
        "`garch-evt`": {"method": "garch-evt"},
        "`blend`": {"method": "blend"},
        "`pooled`": {"method": "pooled"},
        "`pooled` with all its context": {"method": "pooled", **context},
    }
    works = [partial(riskometer.rolling_forecast, bars, horizons=1, **each) for each in options.values()]
    baseline, *times = fastest(5, *works)
    for name, seconds, most in zip(list(options)[1:], times, (5, 8, 10), strict=True):
        work = f"One-day `rolling_forecast` by {name}, 20 years"
        yield Row(work, seconds, "`garch-evt`", baseline, peak_megabytes(), at_most=most)


def fits() -> Iterator[Row]:
    """Yield the time of one GARCH fit, beside scivol."""

    def ours():
        for starts in np.split(STARTS, STARTS[256::256]):
            fit_windows(GARCH, LOSSES, starts, WINDOW)

    def theirs():
        from scivol import ARMA, GARCH, Normal

        for start in SAMPLED:
            (ARMA(1, 0) + GARCH(1, 1) + Normal()).fit(LOSSES[start : start + WINDOW])

    ours()
    memory = peak_megabytes()
    seconds, baseline = fastest(5, ours, theirs)
    yield Row(
        "One GARCH fit, one thread", seconds / len(STARTS), "scivol", baseline / len(SAMPLED), memory, 50
    )


def simulation() -> Iterator[Row]:
    """Yield the time of one day of one simulated path, beside arch's bootstrap."""
    settings = make_settings()
    horizon = 10
    origins = 20
    fit = fit_windows(GARCH, LOSSES, SAMPLED, WINDOW)

    def ours():  # from the residuals to VaR and ES; the baseline stops at the paths
        simulate(fit, fit_innovations("gpd", fit).on_grid(), [horizon], settings.tail_prob, settings.paths, 0)

    def theirs():
        model.forecast(
            horizon=horizon, start=WINDOW + 1 - origins, method="bootstrap", simulations=settings.paths
        )

    ours()
    memory = peak_megabytes()
    model = arch_fit(LOSSES[:WINDOW])
    steps = horizon * settings.paths
    seconds, baseline = fastest(10, ours, theirs)
    work = "One path-step of the 10-day simulation, one thread"
    yield Row(
        work, seconds / len(SAMPLED) / steps, "arch's bootstrap", baseline / origins / steps, memory, 10
    )


def threads() -> Iterator[Row]:
    """Yield the times on two threads, beside one."""
    for work, horizons in (("One-day", [1]), ("One- and 10-day", [1, 10])):
        settings = make_settings(horizons=horizons)
        two, one = fastest(8, *(lambda n=n, s=settings: roll(LOSSES, s, threads=n) for n in (2, 1)))
        yield Row(f"{work} forecasts on two threads", two, "one thread", one, peak_megabytes(), 1.8)


def length() -> Iterator[Row]:
    """Yield the time of ten times as many forecasts, which should grow no faster than they do."""
    # Ten times the forecasts. Each repeat takes the first window with it, so the mix of windows stays alike.
    longer = np.resize(LOSSES, 10 * len(STARTS) + WINDOW - 1)
    works = (lambda x=x: riskometer.rolling_forecast(x, horizons=1, kind="loss") for x in (longer, LOSSES))
    seconds, baseline = fastest(4, *works)
    work = f"One-day `rolling_forecast`, {10 * len(STARTS):,} refits"
    yield Row(work, seconds, f"{len(STARTS):,} refits", baseline, peak_megabytes(), at_most=11)
