"""Mean excess, records, clusters and the semi-parametric estimators."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from riskometer.errors import InputError
from riskometer.extremes import extremal_index, fit_gpd, fit_hill, mean_excess, moment_shape, pickands_shape
from riskometer.extremes.clusters import cluster_peaks, implied_run
from riskometer.extremes.explore import hill_path, occupation, record_losses


def moving_maximum(width, size=200_000):
    """Each large value lasts `width` steps, so the extremal index is 1/width."""
    draws = np.random.default_rng(0).pareto(4, size)
    return np.lib.stride_tricks.sliding_window_view(draws, width).max(axis=1)


def test_mean_excess_is_the_plain_mean_at_each_distinct_loss():
    losses = np.round(np.random.default_rng(0).standard_t(4, 300), 1)
    result = mean_excess(losses)
    assert result.thresholds.tolist() == [u for u in np.unique(losses) if (losses > u).sum() >= 3]
    excesses = [losses[losses > u] - u for u in result.thresholds]
    assert result.means == approx([y.mean() for y in excesses])
    assert result.standard_errors == approx([stats.sem(y) for y in excesses])


def test_records_against_every_order_of_six_losses():
    counts = [
        len(record_losses(np.array(order, float)).positions) for order in itertools.permutations(range(6))
    ]
    result = record_losses(np.array([2.0, 1, 2, 3, 0, 5]))
    assert result.positions.tolist() == [0, 3, 5]
    assert (result.expected[-1], result.deviation[-1]) == approx((np.mean(counts), np.std(counts)))


@pytest.mark.parametrize("width", [1, 2, 4])
def test_the_extremal_index_of_a_moving_maximum(width):
    losses = moving_maximum(width)
    threshold = np.quantile(losses, 0.99)
    assert extremal_index(losses, threshold) == approx(1 / width, rel=0.1)
    clusters = len(cluster_peaks(losses, threshold, implied_run(losses, threshold)))
    assert clusters == approx((losses > threshold).sum() / width, rel=0.1)


def test_a_cluster_ends_after_the_run():
    losses = np.array([0, 2, 3, 0, 4, 0, 0, 2, 0, 0, 0, 5.0])
    assert [cluster_peaks(losses, 1, run).tolist() for run in (1, 2, 3)] == [
        [2, 4, 7, 11],
        [4, 7, 11],
        [4, 11],
    ]


def test_declustering_undoes_repetition():
    """Each loss three times over is no more information, and has the same distribution."""
    single = np.random.default_rng(0).pareto(4, 4000) * np.tile([1, 0], 2000)
    plain, repeated = fit_gpd(single, 1.0), fit_gpd(np.repeat(single, 3), 1.0, decluster=1)
    assert repeated.exceedances == 3 * len(repeated.excesses) == 3 * plain.exceedances
    assert repeated.var(0.999) == approx(plain.var(0.999))
    assert repeated.return_level(3000) == approx(plain.return_level(1000))
    for method in ("profile", "delta"):
        assert repeated.var_interval(0.999, method=method) == approx(plain.var_interval(0.999, method=method))


def test_hill_finds_a_power_law_and_its_quantile():
    known = stats.pareto(3)
    fit = fit_hill(known.rvs(100_000, random_state=np.random.default_rng(0)), 10_000)
    assert fit.shape == approx(1 / 3, abs=3 * fit.shape_se)
    assert fit.var(0.9999) == approx(known.ppf(0.9999), rel=0.05)


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.5])
def test_pickands_is_exact_on_the_quantiles_of_a_gpd(shape):
    assert pickands_shape(stats.genpareto.isf(np.arange(1, 1001) / 1001, shape), 100) == approx(
        shape, abs=1e-9
    )


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.5])
def test_the_moment_estimator_allows_any_shape(shape):
    """Logarithms leave a power law exponential, and do little to a lighter tail that lies far from zero."""
    losses = stats.genpareto.isf(np.arange(1, 100_001) / 100_001, shape, loc=1 / shape if shape > 0 else 1000)
    assert moment_shape(losses, 10_000) == approx(shape, abs=0.01)


def test_the_hill_path_is_hill_at_each_count():
    losses = np.random.default_rng(0).standard_t(3, 200)
    assert hill_path(losses) == approx([fit_hill(losses, count).shape for count in range(1, 51)])


def test_occupation_weighs_the_far_tail_more_on_the_alternative_plot():
    path = np.repeat([0.3, 0.6, 0.68], [19, 40, 40])
    assert occupation(path) == approx((0.64, 80 / 99))
    assert occupation(path, alternative=True) == approx((0.3, np.log(20) / np.log(100)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_hill(np.arange(-50, 10), 20), "largest 21 losses, and only 9 are above zero"),
        (lambda: fit_hill(np.arange(1, 101), 10).var(0.8), "inside the largest 10 of 100"),
        (lambda: moment_shape([1, 2, 2, 2], 3), "are equal"),
        (lambda: pickands_shape([1, 2, 2, 2], 4), "to differ"),
        (lambda: pickands_shape([1, 2, 3, 4], 8), "from 4 to 4"),
        (lambda: extremal_index([1, 2, 3], 2), "needs 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
