"""The methods side by side, the test of both tails, and the simulation of their errors."""

import runpy
from pathlib import Path

import numpy as np
from pytest import approx
from scipy import stats

from riskometer.extremes import backtest_tails, block_maxima, fit_gev, fit_gpd, fit_hill
from riskometer.extremes.compare import compare_var

EXAMPLE = Path(__file__).parents[2] / "examples" / "pot_efficiency.py"


def test_every_tail_method_finds_a_known_quantile_and_the_block_one_does_not_pose_as_it():
    known = stats.pareto(4)
    losses = known.rvs(200_000, random_state=np.random.default_rng(0))
    fits = (
        fit_gpd(losses, "count:4000"),
        fit_hill(losses, 4000),
        fit_gev(block_maxima(losses, 200).maxima),
        200,
    )
    row = compare_var(0.999, *fits)
    assert [row.historical, row.gpd, row.hill, row.gev_single] == approx([known.ppf(0.999)] * 4, rel=0.04)
    assert row.gev_block == approx(known.ppf(0.999 ** (1 / 200)), rel=0.2)
    assert row.normal == approx(stats.norm.ppf(0.999, losses.mean(), losses.std(ddof=1)))
    assert compare_var(1 - 1e-6, *fits).historical is None
    near = compare_var(0.9, *fits)
    assert near.gpd is near.hill is near.gev_single is None


def test_on_normal_losses_both_models_predict_counts_and_mean_excesses():
    fitted, later = np.random.default_rng(0).normal(size=(2, 200_000))
    rows = backtest_tails(fitted, later)
    assert len({row[:3] for row in rows}) == 8
    for row in rows:
        assert row.multiplier == approx(1, abs=0.015)
        assert row.violations == approx(row.expected, rel=0.1)
        assert row.mean_excess == approx(row.predicted_mean_excess, rel=0.07)


def test_the_tails_are_told_apart_and_later_losses_change_no_var():
    losses = np.random.default_rng(0).normal(size=5000)
    losses *= np.where(losses > 0, 1.3, 1)
    calm, wild = (backtest_tails(losses, later) for later in (np.zeros(10), np.full(10, 50.0)))
    assert [row.var for row in calm] == [row.var for row in wild]
    tested = {row.tail: row for row in wild if (row.model, row.sample) == ("gpd", "out")}
    assert tested["losses"].var == approx(1.3 * tested["gains"].var, rel=0.08)
    assert (tested["losses"].violations, tested["gains"].violations, tested["gains"].mean_excess) == (
        10,
        0,
        None,
    )


def test_the_example_shows_the_gpd_beating_the_empirical_quantile(monkeypatch, capsys):
    example = runpy.run_path(EXAMPLE)
    monkeypatch.setattr("sys.argv", ["pot_efficiency.py", "--samples", "3"])
    example["main"]()
    assert capsys.readouterr().out.count("GPD, auto") == 2
    monkeypatch.setitem(example["relative_errors"].__globals__, "THRESHOLDS", ["count:200"])
    for distribution, level in example["CASES"].values():
        errors = example["relative_errors"](distribution, level, 1000, 0)
        assert np.mean(errors["GPD, count:200"] ** 2) < np.mean(errors["empirical"] ** 2)
