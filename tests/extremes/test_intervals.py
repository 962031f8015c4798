import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from riskometer.extremes import fit_gev, fit_gpd
from tests.extremes.textbook import CHI_SQUARED_95, gev_deviance, gpd_deviance

SAMPLES = 300
# Three standard errors of a share of 95% among that many samples.
MARGIN = 3 * math.sqrt(0.95 * 0.05 / SAMPLES)


def tail_fit(shape, count, seed=0):
    excesses = stats.genpareto.rvs(shape, size=count, random_state=np.random.default_rng(seed))
    return fit_gpd(np.append(excesses, np.full(9 * count, -1.0)), 0)


@pytest.mark.parametrize(("shape", "count"), [(-0.2, 100), (0.3, 200), (0.1, 25)])
@pytest.mark.parametrize("measure", ["var", "es"])
def test_each_gpd_end_is_where_the_textbook_profile_has_fallen_enough(shape, count, measure):
    fit = tail_fit(shape, count)
    low, high = getattr(fit, f"{measure}_interval")(0.995)
    assert low < getattr(fit, measure)(0.995) < high
    assert [gpd_deviance(fit, measure, 0.995, end) for end in (low, high)] == approx(
        [CHI_SQUARED_95] * 2, abs=1e-3
    )


@pytest.mark.parametrize(("shape", "count"), [(-0.2, 60), (0.4, 20)])
def test_each_gev_end_is_where_the_textbook_profile_has_fallen_enough(shape, count):
    fit = fit_gev(stats.genextreme.rvs(-shape, size=count, random_state=np.random.default_rng(0)))
    low, high = fit.return_level_interval(50)
    assert low < fit.return_level(50) < high
    assert [gev_deviance(fit, 50, end) for end in (low, high)] == approx([CHI_SQUARED_95] * 2, abs=1e-3)


def test_in_a_large_sample_delta_and_profile_agree():
    gpd = tail_fit(0.2, 20_000)
    gev = fit_gev(stats.genextreme.rvs(-0.2, size=5000, random_state=np.random.default_rng(0)))
    for interval, first in (
        (gpd.var_interval, 0.92),
        (gpd.es_interval, 0.999),
        (gev.return_level_interval, 20),
    ):
        profile, delta = interval(first, 0.9), interval(first, 0.9, "delta")
        assert delta == approx(profile, abs=0.03 * (profile.high - profile.low))


def test_es_has_no_upper_end_when_the_shape_may_be_one():
    fit = tail_fit(0.5, 20)
    assert fit.shape < 1 < fit.shape_interval().high
    low, high = fit.es_interval(0.99)
    assert high == math.inf
    assert gpd_deviance(fit, "es", 0.99, low) == approx(CHI_SQUARED_95, abs=1e-3)


def covers(interval, truth):
    return interval.low <= truth <= interval.high


def test_gpd_profile_intervals_cover_the_truth():
    """The losses are exactly GPD, so their count above a fixed threshold varies as it does in practice."""
    known, random, hits = stats.genpareto(0.2), np.random.default_rng(0), []
    threshold, near, far = known.ppf([0.9, 0.95, 0.999])
    es = known.expect(lb=known.ppf(0.99), conditional=True)
    for draw in known.rvs((SAMPLES, 1000), random_state=random):
        fit = fit_gpd(draw, threshold)
        hits.append(
            [
                covers(fit.var_interval(0.95), near),
                covers(fit.var_interval(0.999), far),
                covers(fit.es_interval(0.99), es),
                covers(fit.var_interval(0.95, known_rate=True), near),
                covers(fit.var_interval(0.999, method="delta"), far),
            ]
        )
    *profile, known_rate, delta = np.mean(hits, axis=0)
    print(
        f"\nVaR 95, VaR 99.9, ES 99: {np.round(profile, 3)}; known rate {known_rate:.3f}; delta {delta:.3f}"
    )
    assert profile == approx([0.95] * 3, abs=MARGIN)
    assert known_rate < 0.95 - MARGIN


def test_gev_profile_intervals_cover_the_truth():
    known = stats.genextreme(-0.2)
    fits = map(fit_gev, known.rvs((SAMPLES, 50), random_state=np.random.default_rng(0)))
    truth = known.isf(1 / 100)
    hits = [
        [covers(fit.return_level_interval(100, method=m), truth) for m in ("profile", "delta")]
        for fit in fits
    ]
    profile, delta = np.mean(hits, axis=0)
    print(f"\n100-block level: {profile:.3f}; delta {delta:.3f}")
    assert profile == approx(0.95, abs=MARGIN)
