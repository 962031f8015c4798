"""The corrections for context, on simulated markets whose truth is known, and on a real report."""

from dataclasses import replace

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from riskometer import read_bars
from riskometer.errors import InputError
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import make_settings
from riskometer.forecasting.slices import SLICE_WEIGHTS
from riskometer.market.losses import to_losses
from riskometer.pooled.context import INPUTS, make_context
from riskometer.pooled.effects import context_notes, effects
from riskometer.pooled.network import shipped_weights, to_bytes
from riskometer.pooled.other_markets import market_lead
from riskometer.pooled.predict import LOOK_BACK, predict
from riskometer.pooled.reports import sessions_to_reports
from tests.pooled.markets import world

LOSSES, INPUT = world(1200)
REPORT = LOSSES.index.get_loc(INPUT["earnings"][-2])  # The firm reports after the close.


def run(
    losses=LOSSES, ends=None, horizons=(1, 10), side="long", method="pooled", levels=(0.9, 0.99), **given
):
    ends = [len(losses) - 1] if ends is None else ends
    settings = make_settings(method, levels, horizons, paths=500)
    context = make_context(losses, side=side, **given)
    return roll(losses.to_numpy(), settings, ends, context=context, for_backtests=True)[0]


def factors(source, given, losses=LOSSES, horizons=(1,)):
    """One input's factors on every day, without the cost of blend. The first 58 days are meaningless."""
    context = make_context(losses, **{source: given})
    prediction = predict(losses.to_numpy(), context, np.arange(len(losses)), shipped_weights())
    return prediction.correction(horizons).factors[source].squeeze()


def notes(weights=None, losses=LOSSES, **given):
    context = make_context(losses, **given)
    return " ".join(context_notes(losses.to_numpy(), context, weights or shipped_weights()))


def test_a_figure_sees_no_later_day_and_does_not_depend_on_its_batch():
    ends = np.arange(REPORT - 6, REPORT + 2)
    together = run(ends=ends, **INPUT)
    for row in (0, 5, 6):
        day = LOSSES.index[ends[row]]
        known = {name: each if name == "earnings" else each[:day] for name, each in INPUT.items()}
        alone = run(LOSSES[:day], **known)
        np.testing.assert_allclose(alone.var[0], together.var[row], 1e-9)
        np.testing.assert_allclose(alone.es[0], together.es[row], 1e-9)


def test_batches_that_share_a_pass_of_the_network_each_get_their_own_days(monkeypatch):
    ends = np.arange(REPORT - 15, REPORT + 5)
    whole = run(ends=ends, **INPUT)
    monkeypatch.setattr("riskometer.forecasting.rolling._LOSSES_PER_BATCH", 1)
    parts = run(ends=ends, **INPUT)
    np.testing.assert_allclose(parts.es, whole.es, 1e-12)
    for name, values in whole.parameters.items():
        np.testing.assert_allclose(parts.parameters[name], values, 1e-12)


def test_nothing_before_the_look_back_matters():
    losses, given = world(LOOK_BACK + 300)
    context = make_context(losses, **given)
    settings = make_settings("pooled", 0.99, [1, 10], paths=500)
    (whole,) = roll(losses.to_numpy(), settings, [len(losses) - 1], context=context)
    (cut,) = roll(losses.to_numpy()[-LOOK_BACK:], settings, [LOOK_BACK - 1], context=context[-LOOK_BACK:])
    np.testing.assert_allclose(whole.var, cut.var, 1e-9)


def test_the_parameters_account_for_the_whole_change():
    plain, corrected = run(ends=[REPORT]), run(ends=[REPORT], **INPUT)
    assert not any(name.startswith(INPUTS) for name in plain.parameters)
    parameters = {name: values[0] for name, values in corrected.parameters.items()}
    for column, horizon in enumerate((1, 10)):
        var = corrected.var[0, column, 1]
        shares = effects(parameters, horizon, var)
        assert set(shares) == {"market", "vix", "earnings"}
        assert np.prod([1 + share for share in shares.values()]) == pytest.approx(
            var / plain.var[0, column, 1]
        )


def test_what_a_backtest_reads_agrees_with_the_corrected_figures():
    plain, corrected = run(ends=[REPORT]), run(ends=[REPORT], **INPUT)
    np.testing.assert_allclose(corrected.slices[0] @ SLICE_WEIGHTS, corrected.es[0, 0], 1e-5)
    standardised = [(each.var[0, 0] - each.mean) / each.sigma for each in (plain, corrected)]
    np.testing.assert_allclose(*standardised)
    at_var = LOSSES.copy()
    at_var.iloc[REPORT + 1] = corrected.var[0, 0, 1]
    assert run(at_var, [REPORT], **INPUT).worse_probability[0] == pytest.approx(0.01, 1e-3)


def test_the_market_is_followed_by_its_true_coefficient_and_only_where_it_leads():
    market, own = np.random.default_rng(0).standard_normal((2, 3000))
    follower = 3 * (0.5 * np.append(0, market[:-1]) + np.sqrt(0.75) * own)
    foretold, explained = market_lead(follower, market)
    assert np.polyfit(market[1000:], foretold[1000:], 1)[0] == pytest.approx(1.5, 0.1)
    assert explained[1000:].mean() == pytest.approx(0.25, 0.15)
    for gains in (market, 0.7 * market + own):
        assert abs(market_lead(gains, market)[0][250:]).mean() < 0.002


def test_a_fall_of_the_market_is_bad_news_for_a_long_position_and_limited_relief_for_a_short_one():
    market = INPUT["market"].copy()
    market.iloc[-1] *= 0.85
    assert (run(market=market).var[0, 0] > 1.5 * run().var[0, 0]).all()
    short, plain = (run(-LOSSES, side="short", **given).var[0, 0] for given in ({"market": market}, {}))
    assert (short > 0).all() and (short < 0.8 * plain).all()


def test_a_rise_of_the_vix_raises_the_figures_as_far_as_the_series_is_tied_to_it():
    risen = INPUT["vix"].copy()
    risen.iloc[-1] *= 1.5
    before, after = (factors("vix", vix, horizons=(1, 10, 30, 60))[-1] for vix in (INPUT["vix"], risen))
    rise = after / before
    assert 1.1 < rise[0] == rise[1] < 1.5 and 1 < rise[2] < rise[1] and np.isnan(rise[3])
    assert factors("vix", risen, world(1200, seed=1)[0])[-1] == pytest.approx(1, abs=0.05)


def test_no_unit_matters_and_a_change_of_unit_does_no_harm():
    usual = factors("vix", INPUT["vix"])
    np.testing.assert_allclose(factors("vix", INPUT["vix"] / 100, LOSSES * 1000)[60:], usual[60:], 1e-6)
    switched = pd.concat([INPUT["vix"][:-3], INPUT["vix"][-3:] / 100])
    np.testing.assert_allclose(factors("vix", switched)[-3:], usual[-3:], 0.1)


@pytest.mark.parametrize("stalled", [False, True])
def test_a_late_index_keeps_its_last_correction_for_a_few_days(stalled):
    def late(days):
        vix = INPUT["vix"][:-days]
        return vix.reindex(LOSSES.index).ffill() if stalled else vix

    found = factors("vix", late(5))
    np.testing.assert_allclose(found[-5:-1], factors("vix", INPUT["vix"])[-6])
    assert np.isnan(found[-1])
    assert "keep that day's" in notes(vix=late(4)) and "do without" in notes(vix=late(5))


def test_context_that_cannot_be_used_changes_nothing_and_is_named():
    empty = pd.Series(dtype=float)
    useless = {"market": empty, "vix": INPUT["market"], "implied": empty, "earnings": []}
    np.testing.assert_array_equal(run(**useless).var, run().var)
    for words in ("market has no move", "not a price", "implied does not move"):
        assert words in notes(**useless)
    assert notes(**INPUT | {"earnings": [*INPUT["earnings"], "2024-08-28"]}) == ""
    with pytest.raises(InputError, match="no dates"):
        make_context(LOSSES.reset_index(drop=True), vix=INPUT["vix"])


def test_dates_that_have_run_out_or_are_not_the_firms_are_named():
    own, unrelated = (notes(earnings=INPUT["earnings"] - pd.Timedelta(days=days)) for days in (0, 14))
    assert "No earnings date is known in the quarter from 2024-06-28" in own and "hardly more" not in own
    assert "hardly more" in unrelated
    assert "hardly more" not in notes(earnings=INPUT["earnings"][-5:] - pd.Timedelta(days=14))  # too few


def test_a_market_that_is_dated_a_day_early_is_named():
    same_day = INPUT["market"] * np.exp(-LOSSES.cumsum() / 50)
    assert notes(market=same_day) == ""
    assert "sees the future" in notes(market=same_day.shift(-1))


@pytest.mark.parametrize("early", [{"periods": -1}, {"periods": -1, "freq": "D"}])
def test_a_market_a_day_early_is_named_also_for_a_share_that_follows_it_loosely(early):
    """Its lead is then no greater than Tokyo's, but Tokyo moves with New York's same day too.

    Chance gives the same day a correlation of about ±0.035, so at this lead one sample in ten goes unnamed.
    """
    named = np.zeros(3)
    for sample in np.random.default_rng(5).normal(size=(50, 2, len(LOSSES))):
        losses, others = (pd.Series(row, LOSSES.index) for row in sample)
        moves = 1.7 * others - losses  # a correlation of 0.5
        right, closing_later = (
            np.exp(gains.cumsum() / 100) for gains in (moves, 0.3 * moves + moves.shift(-1, fill_value=0))
        )
        texts = [
            notes(losses=losses, market=market) for market in (right, closing_later, right.shift(**early))
        ]
        named += [texts[0] != "", texts[1] != "", "sees the future" in texts[2]]
    assert named[0] == 0 and named[1] <= 1 and named[2] >= 40


@pytest.mark.parametrize("source", ["vix", "implied"])
def test_another_shares_price_in_place_of_an_index_is_named(source):
    """The series grows more volatile after it falls, and the other share falls with it."""
    random = np.random.default_rng(6)
    shocks, variance, losses = random.standard_normal((2, len(LOSSES))), 1.0, []
    for shock in shocks[0]:
        losses.append(np.sqrt(variance) * shock)
        variance = 0.03 + 0.88 * variance + 0.18 * max(losses[-1], 0) ** 2
    losses = pd.Series(losses, LOSSES.index)
    price = np.exp((2.5 * shocks[1] - 2 * losses).cumsum() / 100)
    index = np.exp(shocks[1] / 30) * (losses.clip(lower=0) ** 2).ewm(halflife=6).mean() ** 0.5
    assert "as a price does" in notes(losses=losses, **{source: price})
    assert notes(losses=losses, **{source: index}) == ""


def test_an_index_that_is_dated_a_day_early_is_named():
    losses = pd.Series(np.random.default_rng(8).normal(size=len(LOSSES)), LOSSES.index)
    index = INPUT["vix"] * np.exp(2 * losses.ewm(halflife=20).mean())
    assert "a day early" not in notes(losses=losses, vix=index)
    assert "vix seems to be dated a day early" in notes(losses=losses, vix=index.shift(-1))


def test_a_volatile_price_does_not_pass_for_the_series_own_index():
    price = np.exp(-3 * LOSSES.cumsum() / 100)
    assert np.isnan(factors("implied", price)[60:]).all()
    assert "implied moves with the series itself" in notes(implied=price)
    assert np.isfinite(factors("implied", INPUT["vix"])[60:]).all()


def test_a_series_own_index_takes_the_place_of_the_vix_while_it_has_closes():
    found = run(ends=[1000, 1199], vix=INPUT["vix"], implied=INPUT["vix"][:1100]).parameters
    assert np.isnan(found["vix_factor_1"]).tolist() == [True, False]
    assert np.isnan(found["implied_factor_1"]).tolist() == [False, True]


def test_weights_without_corrections_still_serve_and_say_so(tmp_path):
    shipped = shipped_weights()
    path = tmp_path / "old.npz"
    path.write_bytes(to_bytes(dict(zip(shipped.years, shipped.networks, strict=True))))
    given = {name: INPUT[name] for name in ("vix", "earnings")}
    result = run(ends=[REPORT], method=str(path), **given)
    np.testing.assert_array_equal(result.var, run(ends=[REPORT]).var)
    weights = result.method.weights
    assert weights == replace(shipped, corrections_identity="") != shipped
    assert notes(weights, **given).count("have no correction") == 2


@pytest.mark.parametrize(
    ("today", "report", "holidays", "sessions"),
    [
        ("2024-01-11", "2024-01-11", None, 0),
        ("2024-01-05", "2024-01-08", None, 1),
        ("2024-01-05", "2024-01-06", None, 0.5),  # a Saturday
        ("2024-01-12", "2024-01-16", None, 1),  # after Martin Luther King Day
        ("2024-01-12", "2024-01-15", None, 0.5),
        ("2024-01-12", "2024-01-16", [], 2),
        ("2024-04-30", "2024-05-02", ["2024-05-01"], 1),
        ("2024-03-28", "2024-04-01", None, 1),  # after Good Friday
        ("2024-01-12", "2024-01-11", None, np.nan),
        ("2024-01-12", "2024-07-11", None, np.nan),
    ],
)
def test_sessions_are_counted_up_to_a_report(today, report, holidays, sessions):
    found = sessions_to_reports(np.array([today], "datetime64[D]"), [report, report], holidays)
    np.testing.assert_array_equal(found, [[sessions, np.nan]])


def test_the_default_holidays_are_those_of_new_yorks_calendar():
    sessions = exchange_calendars.get_calendar("XNYS", start="2019-01-01", end="2024-12-31").sessions
    days = sessions.to_numpy().astype("datetime64[D]")
    assert (sessions_to_reports(days[:-1], days)[:, 1] == 1).all()


def test_the_time_of_day_of_reports_is_learnt_and_both_days_count_until_then():
    days = slice(REPORT - 2, REPORT + 2)
    after_close = factors("earnings", INPUT["earnings"])[days]
    assert np.isnan(after_close[[0, 3]]).all()
    a_day_later = LOSSES.index[LOSSES.index.get_indexer(INPUT["earnings"]) + 1]
    before_open = factors("earnings", a_day_later)[days]
    # The day of the reaction gets most of the added variance.
    for right, wrong in (after_close[[2, 1]], before_open[[2, 3]]):
        assert right**2 - 1 > 5 * (wrong**2 - 1) > 0
    # The network expects the quarterly day by itself, so the firm without a record reports on another.
    unknown = factors("earnings", [LOSSES.index[REPORT + 20]])
    assert (unknown[REPORT + 19 : REPORT + 21] > 1.4).all()


def test_a_report_adds_the_same_variance_to_every_horizon_that_holds_it():
    horizons = (1, 3, 6, 10, 20)
    plain, corrected = (
        run(ends=[REPORT - 4], horizons=horizons, levels=0.975, **given).var[0, :, 0]
        for given in ({}, {"earnings": INPUT["earnings"]})
    )
    added = corrected**2 - plain**2
    assert (added[:2] == 0).all() and added[2] > 2 * plain[0] ** 2
    np.testing.assert_allclose(added[3:], added[2], 0.25)


def test_a_young_series_and_a_seven_day_market_take_context():
    young = run(LOSSES[REPORT - 70 : REPORT + 1], **INPUT)
    assert young.parameters["earnings_factor_1"] > 1.3 and np.isfinite(young.es).all()
    days = pd.date_range(end="2024-06-23", periods=600)  # up to a Sunday
    moves = np.random.default_rng(0).standard_normal(600)
    found = run(pd.Series(moves, days), [597, 599], **INPUT).parameters
    assert found["vix_factor_1"][1] == pytest.approx(found["vix_factor_1"][0])
    assert np.isnan(found["market_factor_1"][1]) and found["market_shift"][1] == 0


def test_akamai_on_the_day_of_its_report(shared):
    folder = shared / "context"
    bars = read_bars(folder / "AKAM.csv.gz")
    dates = pd.read_csv(folder / "earnings_dates.csv.gz").query("name == 'AKAM'")["date"]
    losses = to_losses(bars["close"])
    plain = run(losses, bars=bars).var[0, 0, 1]
    assert plain == pytest.approx(3.0, abs=0.05)
    assert 1.8 < run(losses, bars=bars, earnings=["2024-05-09"]).var[0, 0, 1] / plain < 3
    # Given its past dates too, the figure is near a normal fit to its own reactions, which are large.
    reactions = losses.shift(-1).reindex(pd.DatetimeIndex(dates)).dropna()
    fitted = 2.326 * np.sqrt((reactions**2).mean())
    assert run(losses, bars=bars, earnings=dates).var[0, 0, 1] == pytest.approx(fitted, 0.2)
