"""What must hold for every method, whatever the data."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from riskometer.errors import InputError
from riskometer.forecasting import rolling
from riskometer.forecasting.methods import METHODS
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from tests.volatility import plain

# pooled has levels and a look-back of its own, and tests/pooled holds it to the same.
# test_arch_methods.py does that for the slow methods, on fewer days.
FITTED = [name for name, method in METHODS.items() if not (method.reads_context or method.slow)]
EVERY = make_settings(FITTED, [0.5, 0.89, 0.9, 0.95, 0.99, 0.998], [1, 5], window=200, paths=500)


@st.composite
def series(draw):
    """Clustered or not, with heavy tails, and perhaps with rounding, stale days or a crash."""
    seed = draw(st.integers(0, 2**32))
    alpha, beta = draw(st.sampled_from([(0.08, 0.89), (0.0, 0.0), (0.3, 0.69)]))
    x = plain.simulated(230, seed, alpha=alpha, beta=beta, nu=draw(st.sampled_from([3, 6, 50])))
    x /= x.std()
    quirk, random = draw(st.sampled_from(["none", "rounded", "stale", "crash"])), np.random.default_rng(seed)
    x[random.integers(230)] *= 30 if quirk == "crash" else 1
    if quirk == "rounded":
        return x.round(1)
    if quirk == "stale":
        return x * (random.random(230) > 0.4)
    return x


def figures(results, days=slice(None)):
    """Of the days on which every method has a forecast."""
    count = min(len(forecasts.ends) for forecasts in results)
    return np.array([[f.var[-count:][days], f.es[-count:][days]] for f in results])


@settings(max_examples=8)
@given(series(), st.sampled_from([0.01, 3.7, 1e6]), st.integers(1, 30), st.integers(1, 30))
def test_a_figure_depends_on_its_own_window_alone_and_scales_with_its_unit(x, unit, back, late):
    usual = figures(roll(x, EVERY))
    np.testing.assert_allclose(figures(roll(x * unit, EVERY)) / unit, usual, 1e-6, 1e-8)

    # A changed day moves its own forecast, and no earlier one.
    changed = x.copy()
    changed[-back] += 5
    after = figures(roll(changed, EVERY))
    np.testing.assert_array_equal(after[:, :, :-back], usual[:, :, :-back])
    assert (after[:, :, -back] != usual[:, :, -back]).any(axis=(1, 2, 3)).all()

    # It does not matter where the run or the data began.
    np.testing.assert_allclose(figures(roll(x, EVERY, np.arange(199 + late, 230))), usual[:, :, late:], 1e-9)
    np.testing.assert_allclose(figures(roll(x, EVERY, np.array([229]))), usual[:, :, -1:], 1e-9)
    np.testing.assert_allclose(figures(roll(x[late:], EVERY)), usual[:, :, late:], 1e-9)


@given(series())
def test_es_is_at_least_var_and_both_rise_with_the_level(x):
    results = roll(x, EVERY)
    both = figures(results)
    var, es = both[:, 0], both[:, 1]
    assert np.isfinite(var).all()
    assert (es >= var - 1e-12).all()
    assert (both[..., 1:] >= both[..., :-1] - 1e-12).all()
    for forecasts in results:
        assert not (np.isinf(forecasts.es) & (forecasts.status == "ok")).any()


def test_threads_and_batches_change_nothing(monkeypatch):
    x = plain.sp500()[6700:7150]
    alone = figures(roll(x, EVERY, threads=1))
    monkeypatch.setattr(rolling, "_LOSSES_PER_BATCH", 24_000)
    monkeypatch.setattr(rolling, "_STRETCH", 100)
    np.testing.assert_allclose(figures(roll(x, EVERY, threads=4)), alone, rtol=1e-9)


def test_each_method_starts_as_soon_as_it_has_its_window_and_progress_reaches_the_end():
    seen = []
    short, long = roll(
        plain.simulated(1100),
        make_settings(["hs", "evt"], horizons=1),
        progress=lambda *step: seen.append(step),
    )
    assert list(short.ends) == list(range(249, 1100))
    assert list(long.ends) == list(range(999, 1100))
    assert seen == sorted(seen)
    assert seen[-1] == (851, 851)


def test_too_few_days_are_refused_with_the_counts_held_and_needed():
    with pytest.raises(InputError, match=r"garch-evt needs 1,000 daily losses .* the series has 999\."):
        roll(plain.simulated(999), make_settings())


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_loss_that_cannot_be_squared_is_refused(bad):
    with pytest.raises(InputError, match="Loss number 1,001 "):
        roll(np.append(plain.simulated(1000), bad), make_settings())


def test_memory_does_not_grow_with_the_windows_already_fitted():
    x, one_day = plain.simulated(11_000), make_settings(horizons=1)
    roll(x[:1008], one_day)
    tracemalloc.start()
    try:
        roll(x, one_day, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    all_residuals = 10_000 * 1000 * 8
    assert peak < all_residuals / 2
