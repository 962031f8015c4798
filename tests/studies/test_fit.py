import numpy as np
import pytest
from arch.univariate import GARCH, LS
from scipy import stats

from riskometer.display.scale import Scale
from riskometer.forecasting.settings import make_settings
from riskometer.site.fit import fit_parts
from riskometer.studies.series_state import review_series
from tests.site.samples import clustered_losses, instrument, last_row

SETTINGS = make_settings(levels=[0.95, 0.99], horizons=[1, 10, 60])


@pytest.fixture(scope="module")
def subject():
    return instrument(losses=clustered_losses(1010), settings=SETTINGS)


@pytest.fixture(scope="module")
def fit(subject):
    return fit_parts(review_series(subject, SETTINGS).fit, "garch-evt", Scale("%", "long", 2))


@pytest.fixture(scope="module")
def oracle(subject):
    window = subject.losses.to_numpy()[-1000:]
    model = LS(window, np.append(0, window[:-1])[:, None], constant=False, volatility=GARCH())
    return model.fit(disp="off", backcast=np.mean(window**2))


def shown(fit, name, column):
    row = next(row for row in fit["parameters"].rows if row[0] == name)
    return float(row[column].replace("−", "-"))


def trace(chart, name):
    return next(trace for trace in chart.figure["data"] if trace["name"] == name)


def test_parameters_agree_with_arch_and_scipy(fit, oracle):
    assert [shown(fit, name, 2) for name in "φωαβ"] == pytest.approx(oracle.params.tolist(), abs=2e-3)
    assert [shown(fit, name, 3) for name in "φωαβ"] == pytest.approx(oracle.std_err.tolist(), rel=0.05)
    top = np.sort(oracle.std_resid)[-101:]
    shape, _, scale = stats.genpareto.fit(top[1:] - top[0], floc=0)
    assert [shown(fit, name, 2) for name in "ubξ"] == pytest.approx([top[0], scale, shape], abs=5e-3)


def test_the_horizon_curve_runs_through_the_published_figures(fit, subject):
    curve, root = trace(fit["horizons"], "garch-evt"), trace(fit["horizons"], "One day × √days")
    for horizon in SETTINGS.horizons:
        assert curve["y"][curve["x"].index(horizon)] == pytest.approx(
            last_row(subject, horizon)["var"], rel=1e-3
        )
    assert curve["y"] == sorted(curve["y"])
    assert root["y"][-1] == pytest.approx(last_row(subject)["var"] * np.sqrt(60), rel=1e-3)


def test_diagnostics_are_of_the_residuals(fit, oracle, subject):
    tail, qq, autocorrelation = fit["diagnostics"]
    residuals = np.sort(oracle.std_resid)
    assert trace(tail, "Residuals")["x"] == pytest.approx(residuals[:-101:-1], rel=5e-3)
    assert trace(qq, "Residuals")["y"][-1] == pytest.approx(residuals[-1], rel=5e-3)
    assert trace(qq, "Residuals")["x"][-1] == pytest.approx(stats.norm.ppf(0.9995), rel=1e-3)
    for name, values in (("Losses", subject.losses.to_numpy()[-1000:]), ("Residuals", oracle.std_resid)):
        centred = np.abs(values) - np.abs(values).mean()
        expected = np.correlate(centred, centred, "full")[1000:1025] / (centred @ centred)
        assert trace(autocorrelation, name)["y"] == pytest.approx(expected, abs=1e-3)
