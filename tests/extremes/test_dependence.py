"""`python -m tests.extremes.test_dependence` prints the coverage table of the docs."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riskometer.errors import InputError
from riskometer.extremes.dependence import BLOCKS, Jackknife, jackknife, jackknife_interval
from riskometer.extremes.gpd import fit_gpd


def garch_paths(paths, days, alpha, beta, seed):
    """A row for each path: variance 1, t(6) shocks, and 500 days to forget the start."""
    losses = np.random.default_rng(seed).standard_t(6, (days + 500, paths)) * np.sqrt(4 / 6)
    variance = np.ones(paths)
    for today in losses:
        today *= np.sqrt(variance)
        variance = 1 - alpha - beta + alpha * today**2 + beta * variance
    return losses[500:].T


def coverage(figures, samples, days=5040, alpha=0.08, beta=0.90, threshold="auto"):
    """The truth is read off ten million days, whose two tails are alike."""
    sizes = np.abs(garch_paths(2000, 5000, alpha, beta, seed=0)).ravel()
    var = {level: np.quantile(sizes, 2 * level - 1) for _, level in figures}
    truth = {
        (name, level): var[level] if name == "var" else sizes[sizes > var[level]].mean()
        for name, level in figures
    }
    rows = []
    for losses in garch_paths(samples, days, alpha, beta, seed=1):
        fit = fit_gpd(losses, threshold)
        if fit.shape_se is None or fit.shape >= 1:  # The study gives no intervals either.
            continue
        blocks = jackknife(fit)
        for name, level in (figure for figure in figures if fit.covers(figure[1])):
            profile = getattr(fit, f"{name}_interval")(level)
            dependent = getattr(blocks, f"{name}_interval")(level)
            covered = [low <= truth[name, level] <= high for low, high in (profile, dependent)]
            rows.append(
                (name, level, *covered, (dependent.high - dependent.low) / (profile.high - profile.low))
            )
    table = pd.DataFrame(rows, columns=["figure", "level", "profile", "dependent", "wider"])
    return table.groupby(["figure", "level"]).agg({"profile": "mean", "dependent": "mean", "wider": "median"})


def test_clustered_losses_are_covered_where_the_profile_interval_is_not():
    shares = coverage([("var", 0.99)], 100, threshold="count:504").iloc[0]
    assert shares["profile"] < 0.65
    assert shares["dependent"] >= 0.85


def test_the_jackknife_of_a_mean_is_students_interval_stretched_to_the_skewed_side():
    fit = fit_gpd(np.random.default_rng(0).pareto(3, 1000))
    means = fit.losses.reshape(BLOCKS, -1).mean(axis=1)
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    t, skewness = stats.t.ppf(0.975, BLOCKS - 1), stats.skew(means, bias=False)
    stretch = skewness * (2 * t**2 + 1) / (6 * np.sqrt(BLOCKS)) * stats.sem(means)
    interval = jackknife_interval(
        np.array([refit.losses.mean() for refit in (fit, *jackknife(fit).refits[::4])])
    )
    assert interval == pytest.approx((low + min(stretch, 0), high + max(stretch, 0)))


def test_the_interval_scales_with_the_unit():
    losses = garch_paths(1, 2000, 0.08, 0.9, seed=2)[0]
    small, large = (jackknife(fit_gpd(unit * losses)).es_interval(0.99) for unit in (1, 1e6))
    assert large == pytest.approx(1e6 * np.array(small))


def test_es_has_no_upper_end_if_one_block_is_all_that_keeps_it_finite():
    fit = fit_gpd(np.random.default_rng(0).pareto(3, 500))
    endless = fit_gpd(np.random.default_rng(0).pareto(0.5, 500))
    blocks = Jackknife(fit, (endless, *jackknife(fit).refits[1:]))
    assert blocks.es_interval(0.99).high == math.inf
    assert 0 < blocks.es_interval(0.99).low < fit.es(0.99)


@pytest.mark.parametrize("seed", range(4))
def test_the_ends_rise_with_the_level_and_hold_the_profile_interval(seed):
    fit = fit_gpd(garch_paths(1, 600, 0.08, 0.9, seed)[0], "count:60")
    blocks, levels = jackknife(fit), (0.99, 0.999, 0.99999)
    var, es = (
        np.array([interval(level) for level in levels])
        for interval in (blocks.var_interval, blocks.es_interval)
    )
    assert (var[1:] >= var[:-1] - 1e-9).all()
    assert (es >= var - 1e-9).all()
    assert var[0, 0] <= fit.var_interval(0.99).low < fit.var_interval(0.99).high <= var[0, 1]
    assert blocks.return_level_interval(1000) == pytest.approx(var[1])


def test_excesses_from_one_storm_give_no_interval():
    losses = np.random.default_rng(0).standard_normal(1000)
    losses[210:260] += 10
    with pytest.raises(InputError, match="too close together"):
        jackknife(fit_gpd(losses, 5.0))


if __name__ == "__main__":
    FIGURES = [("var", 0.95), ("var", 0.99), ("var", 0.999), ("var", 0.9999), ("es", 0.99)]
    for samples, case in ((400, {}), (200, {"days": 1260}), (200, {"alpha": 0, "beta": 0})):
        print(case, coverage(FIGURES, samples, **case).round(3), sep="\n", flush=True)
