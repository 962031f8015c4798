"""Input that gives figures, but probably not those that the user wants."""

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.market.losses import to_losses
from riskometer.market.quality import series_warnings, unscreened_warnings
from tests.desk import QUICK, cli, simulated_closes, write_closes

CLOSES = simulated_closes(900)
RETURNS = np.log(CLOSES).diff().dropna()
STUDIES = [riskometer.forecast, riskometer.rolling_forecast, riskometer.backtest]


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize("kind", ["price", "level"])
def test_a_bad_print_is_pointed_out(study, kind, caplog):
    study(CLOSES, "garch-evt", kind=kind, **QUICK)
    assert "bad print" not in caplog.text
    bad = CLOSES.mask(CLOSES.index == CLOSES.index[-20], CLOSES * 10)
    study(bad, "garch-evt", kind=kind, **QUICK)
    assert "looks like a bad print" in caplog.text
    assert any(f"{day:%Y-%m-%d}" in caplog.text for day in CLOSES.index[-20:-18])


@pytest.mark.parametrize(
    ("unit", "kind", "advice"),
    [(1, "percent", "'return'"), (100, "return", "'percent'"), (1, "return", ""), (100, "percent", "")],
)
def test_returns_of_the_other_kind_get_one_warning(unit, kind, advice, caplog):
    riskometer.forecast(RETURNS * unit, kind=kind, **QUICK)
    warnings = [message for message in caplog.messages if "flagged" not in message]
    assert [advice in warning for warning in warnings] == ([True] if advice else [])


def test_the_tail_study_notes_a_hole_and_a_bad_print(tmp_path):
    closes = CLOSES.drop(CLOSES.index[300:400])
    closes.iloc[600] /= 100
    text = " ".join(cli("tail", write_closes(tmp_path / "a.csv", closes)).out.split())
    assert f"no close between {CLOSES.index[299]:%Y-%m-%d} and {CLOSES.index[400]:%Y-%m-%d}" in text
    assert "looks like a bad print" in text


def test_the_tail_study_takes_monthly_closes_but_not_mixed_with_daily_ones(tmp_path):
    months = pd.date_range(end=CLOSES.index[0] - pd.Timedelta(days=1), periods=400, freq="ME")
    monthly = pd.Series(CLOSES.to_numpy()[399::-1], months)
    file = write_closes(tmp_path / "a.csv", pd.concat([monthly, CLOSES]))
    assert "Choose one part with --start or --end" in cli("tail", file).err
    text = " ".join(cli("tail", file, "--end", f"{months[-1]:%Y-%m-%d}").out.split())
    assert "399" in text
    assert "no close between" not in text


@pytest.mark.parametrize(("ratio", "words"), [(1.5, "3-for-2"), (4, "4-for-1"), (0.1, "1-for-10")])
@pytest.mark.parametrize("side", ["long", "short"])
def test_a_move_close_to_a_simple_ratio_is_named_once_with_the_line_to_paste(ratio, words, side):
    day = CLOSES.index[-20]
    losses = to_losses(CLOSES.mask(CLOSES.index >= day, CLOSES / ratio), side=side)
    for (warning,) in (unscreened_warnings(losses, "price", side), series_warnings(losses, "price", side)):
        assert words in warning
        assert f"splits = {{ {day.date()} = {ratio} }}" in warning
    assert series_warnings(losses, "price", side, accept={day.date()}) == []


def test_a_split_and_short_sundays_reach_the_library(caplog):
    sundays = CLOSES[CLOSES.index.day_of_week == 4].shift(2, freq="D") * 1.0002
    closes = pd.concat([CLOSES, sundays]).sort_index()
    riskometer.forecast(closes.mask(closes.index >= closes.index[-20], closes / 1.5), **QUICK)
    assert "3-for-2 split" in caplog.text
    assert f"to {sundays.index[-1].date()}, have a close but no Saturday" in caplog.text


@pytest.mark.parametrize("week", ["Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat Sun"])
def test_a_market_that_trades_on_sundays_gets_no_warning(week):
    days = pd.bdate_range("2020-01-01", periods=len(CLOSES), freq="C", weekmask=week)
    assert series_warnings(to_losses(CLOSES.set_axis(days)), "price") == []


@pytest.mark.parametrize("name", ["sp500", "dax", "nikkei225", "eurchf", "gold"])
def test_real_crashes_are_not_taken_for_splits(shared, name):
    losses = to_losses(riskometer.read_prices(shared / f"series/{name}.csv"))
    assert not any("split" in warning for warning in series_warnings(losses, "price"))
