import numpy as np
import pytest

from riskometer.volatility import garch, newton
from riskometer.volatility.garch import fit_windows, fit_with_arch, persistence
from riskometer.volatility.model import GARCH, GJR, OMEGA, THRESHOLD, GarchSpec
from tests.volatility import plain


@pytest.mark.parametrize("name", plain.PANEL)
def test_arch_never_finds_a_better_garch_fit_on_the_panel(shared, name):
    x = plain.losses(shared, name)
    assert plain.lead_of_arch(GARCH, x, np.linspace(0, len(x) - 1000, 14, dtype=int)).max() < 0.01


@pytest.mark.parametrize("spec", plain.SPECS, ids=GarchSpec.name)
def test_each_filter_reaches_the_peak_that_arch_does(spec):
    lead = plain.lead_of_arch(spec, plain.sp500(), range(0, 7400, 620))
    assert lead.max() < 0.01
    assert np.median(lead) > -0.01, "arch is not fitting the same model"


@pytest.mark.parametrize(
    ("spec", "name", "start"),
    [(GARCH, "dax", 15255), (GARCH, "gold", 3970), (GJR, "sp500", 24195), (GJR, "dji", 24255)],
)
def test_windows_with_two_peaks_get_the_higher(shared, spec, name, start):
    assert plain.lead_of_arch(spec, plain.losses(shared, name), [start])[0] < 0.01


def test_no_window_of_the_sp500_stalls_short_of_a_peak_that_another_start_finds():
    x, starts = plain.sp500(), np.arange(7415)
    _, cost, _ = garch.maximise(GARCH, x, starts, 1000)
    for start in [(0.005, 0.999), (0.05, 0.5), (0.3, 0.4), (0.6, 0.9)]:
        assert (cost - newton.search(GARCH, x, starts, 1000, *start)[1]).max() < 0.01


def test_a_long_simulation_gives_back_its_parameters():
    fit = fit_windows(plain.STUDENT, plain.simulated(60_000), np.array([0]), 60_000)
    truth = {"phi": (0.05, 0.015), "omega": (0.03, 0.007), "alpha": (0.08, 0.01), "beta": (0.89, 0.013)}
    for name, (value, margin) in (truth | {"nu": (6, 0.5)}).items():
        assert fit.parameters[name][0] == pytest.approx(value, abs=margin)


@pytest.mark.parametrize("unit", [1e-2, 1e-9, 1e9])
@pytest.mark.parametrize("spec", plain.SPECS, ids=GarchSpec.name)
def test_fractions_and_percent_give_the_same_fit(spec, unit):
    x, starts = plain.sp500(), np.linspace(0, 7400, 101, dtype=int)
    usual, scaled = fit_windows(spec, x, starts, 1000), fit_windows(spec, x * unit, starts, 1000)
    np.testing.assert_allclose(scaled.sigma / unit, usual.sigma, rtol=1e-7)
    scaled.theta[OMEGA] /= unit if spec.on_sigma else unit**2
    np.testing.assert_allclose(scaled.theta, usual.theta, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("spec", plain.SPECS, ids=GarchSpec.name)
def test_a_window_is_fitted_the_same_whatever_shares_its_lanes(spec):
    x, starts = plain.sp500(), np.random.default_rng(0).integers(7400, size=21)
    together = fit_windows(spec, x, starts, 1000).theta
    alone = np.hstack([fit_windows(spec, x, start[None], 1000).theta for start in starts])
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize("spec", [GARCH, GJR, THRESHOLD], ids=GarchSpec.name)
def test_persistence_stops_short_of_one_and_is_flagged(spec):
    growing = np.random.default_rng(0).standard_normal(1000) * np.exp(np.linspace(0, 6, 1000))
    fit = fit_windows(spec, growing, np.array([0]), 1000)
    assert list(fit.status) == ["integrated"]
    assert 0.99999 < persistence(spec, fit.theta)[0] < 1
    assert fit.sigma[0] == pytest.approx(np.exp(6), rel=0.5)


class TestRescue:
    X = plain.simulated(1100)
    STARTS = np.array([49, 50, 51])

    @pytest.fixture
    def fail_from(self, monkeypatch):
        """Make the compiled search fail on the windows from a given one up to the 50th."""
        search = newton.search

        def install(first, arch_too):
            def failing(spec, x, starts, *rest):
                theta, cost = search(spec, x, starts, *rest)
                lost = (first <= starts) & (starts <= 50)
                return np.where(lost, np.nan, theta), np.where(lost, np.inf, cost)

            monkeypatch.setattr(newton, "search", failing)
            if arch_too:
                monkeypatch.setattr(garch, "fit_with_arch", lambda *_: None)

        return install

    @pytest.mark.parametrize("spec", plain.SPECS, ids=GarchSpec.name)
    def test_arch_is_tried_first(self, fail_from, spec):
        usual = fit_windows(spec, self.X, self.STARTS, 1000)
        fail_from(50, arch_too=False)
        fit = fit_windows(spec, self.X, self.STARTS, 1000)
        assert list(fit.status) == ["ok", "second-optimiser", "ok"]
        np.testing.assert_allclose(fit.sigma, usual.sigma, rtol=5e-3)
        np.testing.assert_allclose(fit.theta[:5], usual.theta[:5], atol=5e-3)

    def test_then_the_latest_good_day_is_carried_even_from_before_the_run(self, fail_from):
        earlier = fit_windows(GARCH, self.X, np.array([46]), 1000)
        fail_from(47, arch_too=True)
        fit = fit_windows(GARCH, self.X, self.STARTS, 1000)
        assert list(fit.status) == ["carried", "carried", "ok"]
        for name in ("phi", "alpha", "beta"):
            assert fit.parameters[name][1] == earlier.parameters[name][0]
        assert fit.sigma[1] == pytest.approx(plain.run_filter(GARCH, self.X[50:1050], fit.theta[:, 1])[1][-1])

    def test_with_nothing_to_carry_fixed_parameters_stand_in(self, fail_from):
        usual = fit_windows(GARCH, self.X, self.STARTS, 1000)
        fail_from(0, arch_too=True)
        fit = fit_windows(GARCH, self.X, self.STARTS, 1000)
        assert list(fit.status) == ["not-fitted", "not-fitted", "ok"]
        assert np.isfinite(fit.residuals).all()
        np.testing.assert_allclose(fit.sigma, usual.sigma, rtol=0.2)

    def test_an_explosive_mean_from_arch_is_no_estimate(self):
        rising = 1.02 ** np.arange(200) + np.random.default_rng(0).normal(0, 0.1, 200)
        assert fit_with_arch(GARCH, rising / np.sqrt(np.mean(rising**2))) is None
