"""The shipped weights, through the rolling driver."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from scipy import integrate, stats

from riskometer.errors import InputError
from riskometer.forecasting.frames import annualised
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.slices import SLICE_WEIGHTS
from riskometer.forecasting.uncertainty import intervals
from riskometer.market.losses import to_losses
from riskometer.pooled.context import make_context
from riskometer.pooled.network import shipped_weights
from riskometer.pooled.predict import mean_starts, predict
from tests.pooled.markets import forecasts, simulated

BARS, SIGMA = simulated(3600)
sides = pytest.mark.parametrize("side", ["long", "short"])


def network(bars, side="long"):
    losses = to_losses(bars["close"], side=side)
    return predict(
        losses.to_numpy(), make_context(losses, bars, side), np.arange(58, len(losses)), shipped_weights()
    )


@cache
def whole_history(side):
    return network(BARS, side)


@sides
def test_it_tracks_the_true_var_and_does_so_better_with_bars(side):
    truth = stats.norm.ppf(0.975) * SIGMA[60:]
    with_bars, alone = (
        np.log(prediction.var(np.array([0.025]))[:-1, 0] / truth)
        for prediction in (whole_history(side), network(BARS[["close"]], side))
    )
    assert abs(with_bars.mean()) < 0.12
    assert with_bars.std() < 0.85 * alone.std() < 0.85 * np.log(SIGMA).std()


def test_es_and_the_chance_of_a_worse_loss_follow_from_var():
    result, tail_prob = network(BARS[-60:]), np.array([0.4, 0.1, 0.02, 1e-4])
    np.testing.assert_allclose(result.worse_probability(result.var(tail_prob))[0], tail_prob)
    area, _ = integrate.quad(lambda p: result.var(np.array([p])).item(), 0, 0.02)
    assert result.es(np.array([0.02])).item() == pytest.approx(area / 0.02)


def test_a_figure_does_not_depend_on_the_start_once_3000_closes_are_there():
    whole, cut = forecasts(BARS, horizons=[1, 10]), forecasts(BARS[-3000:], horizons=[1, 10])
    np.testing.assert_allclose(cut.es, whole.es, rtol=1e-12)


def test_the_means_start_on_the_same_day_in_any_unit_though_moves_tie():
    losses, ends = np.random.default_rng(0).choice([-0.3, 0.1 + 0.2, 0.1], 3400), np.arange(2998, 3400)
    np.testing.assert_array_equal(mean_starts(losses, ends), mean_starts(losses * 7.3, ends))


def test_a_figure_depends_on_no_later_bar_and_no_other_day_asked_for():
    together = forecasts(BARS, 150, threads=2)
    assert len(set(together.parameters["vintage"])) == 1 and together.parameters["ranges"].all()
    for back in (1, 2, 77, 149):
        np.testing.assert_allclose(forecasts(BARS[:-back]).es[0], together.es[-1 - back], rtol=1e-6)


@sides
def test_a_figure_does_not_depend_on_the_unit(side):
    bars = BARS[-600:]
    np.testing.assert_allclose(
        forecasts(bars * 1234.5, 3, side=side).es, forecasts(bars, 3, side=side).es, 1e-6
    )
    result = []
    for unit in (1, 1e-4):
        losses = to_losses(unit * bars["close"], "level", side)
        context = make_context(losses, unit * bars, side, "level")
        result += roll(losses.to_numpy(), make_settings("pooled", horizons=1), [598], context=context)
    assert result[0].parameters["ranges"].all()
    np.testing.assert_allclose(result[1].es, 1e-4 * result[0].es, rtol=1e-6)


def test_it_starts_at_60_closes_and_flags_the_short_history():
    result = forecasts(BARS[-503:], 502)
    assert result.ends[0] == 58
    assert result.status[:, 0, 0].tolist() == ["short-history"] * 441 + ["ok"] * 3
    np.testing.assert_allclose(annualised(result, BARS.index[-502:]), result.sigma * np.sqrt(252))
    with pytest.raises(
        InputError, match=r"pooled needs 59 daily losses \(60 closes\), and the series has 58"
    ):
        forecasts(BARS[-59:])


def test_another_methods_refusal_points_to_it_only_where_it_would_help():
    with pytest.raises(InputError, match="Or use the method pooled"):
        forecasts(BARS[-60:], method="garch-evt")
    for bars in (BARS[-59:], simulated(300, end="1998-01-05")[0]):
        with pytest.raises(InputError, match=r"shorter window\.$"):
            forecasts(bars, method="garch-evt")


def test_blend_stands_in_before_the_first_vintage():
    bars, _ = simulated(520, end="2000-01-07")
    result, blend = (forecasts(bars, 519, method, horizons=[1, 10]) for method in ("pooled", "blend"))
    assert result.ends[0] == 499
    assert result.status[:, 0, 0].tolist() == ["before-vintage"] * 15 + ["ok"] * 5
    np.testing.assert_array_equal(result.es[:15], blend.es[:15])
    np.testing.assert_array_equal(result.parameters["vintage"], [np.nan] * 15 + [2000] * 5)
    assert forecasts(bars[-200:], 199).ends.tolist() == [194, 195, 196, 197, 198]
    with pytest.raises(InputError, match=r"needs 500 daily losses \(501 closes\) before 2000"):
        forecasts(bars[:400])


def test_each_day_has_the_vintage_of_its_date_and_undated_days_have_the_latest():
    years, dates = np.array(shipped_weights().years), BARS.index[59:]
    assert whole_history("long").vintage.tolist() == [years[years <= day.year].max() for day in dates]
    assert set(network(BARS[:100].reset_index(drop=True)).vintage) == {years[-1]}


@pytest.mark.parametrize("closes", [300, 800])
def test_a_backtest_gets_slices_and_chances_that_agree_with_the_figures(closes):
    result = forecasts(BARS[-closes:], 200, for_backtests=True)
    np.testing.assert_allclose(result.slices @ SLICE_WEIGHTS, result.es[:, 0], rtol=1e-5)
    violated = to_losses(BARS["close"]).to_numpy()[-199:] > result.var[:-1, 0, 0]
    assert violated.any()
    np.testing.assert_array_equal(result.worse_probability[:-1] < 0.1, violated)


@pytest.mark.parametrize("closes", [60, 1100])
@pytest.mark.parametrize("columns", [["close"], list(BARS)], ids=["closes", "bars"])
@pytest.mark.parametrize("fall", [0.3, 0.95])
def test_a_collapse_raises_var_which_then_decays(closes, columns, fall):
    bars = BARS[-closes - 150 :][columns].copy()
    usual = forecasts(bars, 151).var[:, 0, 1]
    bars.iloc[-150:] *= 1 - fall
    var = forecasts(bars, 151).var[:, 0, 1]
    assert var[1] > 2 * var[0] and (var[1:20] > usual[1:20]).all()
    assert (np.abs(np.diff(np.log(var[1:]))) < 0.5).all()
    assert var[-20:].mean() < var[1] / 2


def test_prices_that_stand_still_are_flagged():
    bars = BARS[-200:].copy()
    bars.iloc[:80], bars.iloc[-12:] = bars["close"].iloc[80], bars["close"].iloc[-13]
    result = forecasts(bars, 199, for_backtests=True)
    assert (result.status[0, 0, 0], result.var[0, 0, 0]) == ("constant", 0)
    assert result.status[-1, 0, 0] == "stale-prices" and result.var[-1, 0, 0] > 0
    assert np.isfinite(result.es).all() and np.isfinite(result.worse_probability[:-1]).all()


@sides
def test_a_series_that_only_accrues_is_flagged(side):
    fund = BARS[-200:][["close"]] ** 0.01 * np.exp(3e-4 * np.arange(200))[:, None]
    assert forecasts(fund, side=side).status[0, 0, 0] == "one-way"


def test_low_levels_and_intervals_are_refused():
    with pytest.raises(InputError, match=r"levels from 0\.9 up"):
        make_settings(["blend", "pooled"], [0.85, 0.99])
    settings = make_settings("pooled")
    with pytest.raises(InputError, match="no confidence interval"):
        intervals(np.ones(600), settings.methods[0], settings, 0.9)


def test_forecasting_does_not_import_jax():
    code = (
        "import sys, numpy, riskometer; "
        "riskometer.forecast(numpy.random.default_rng(0).normal(size=70), 'pooled', kind='loss'); "
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
