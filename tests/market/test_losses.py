import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer import InputError
from riskometer.market.losses import oldest_first, tidy, to_losses
from riskometer.market.screening import screen
from tests.desk import simulated_closes

CLOSES = simulated_closes(400)


def var(prices, **options):
    return riskometer.forecast(prices, levels=0.99, horizons=1, **options)["var"][0]


def test_a_sorted_table_keeps_its_order(shared):
    table = pd.read_csv(shared / "series/sp500.csv").query("'2015' <= date <= '2020-03-16'")
    newest_first = table[::-1].reset_index(drop=True)
    dated = var(table.set_index("date")["close"])
    assert var(newest_first.sort_values("date")["close"]) == dated > 20


@pytest.mark.parametrize(
    "labels", [range(400, 0, -1), np.random.default_rng(0).permutation(400), [*range(200)] * 2]
)
def test_row_labels_never_reorder_or_merge_rows(labels):
    assert tidy(CLOSES.set_axis(labels)).tolist() == CLOSES.tolist()


@pytest.mark.parametrize(
    "numbers",
    [
        CLOSES.index.strftime("%Y%m%d").astype(int),
        CLOSES.index.as_unit("s").asi8,
    ],
)
def test_numbers_that_are_dates_are_sorted(numbers):
    assert tidy(CLOSES.set_axis(numbers)[::-1]).tolist() == CLOSES.tolist()


def test_labels_that_may_count_weekdays_or_rows_are_refused_when_out_of_order():
    serials = CLOSES.set_axis((CLOSES.index - pd.Timestamp("1899-12-30")).days)
    assert tidy(serials).equals(serials)
    with pytest.raises(InputError, match="row numbers or a count of weekdays"):
        tidy(serials[::-1])


def test_berlin_midnights_in_utc_do_not_show_the_next_day(shared):
    dax = riskometer.read_prices(shared / "series/dax.csv")["2015":]
    in_utc = dax.tz_localize("Europe/Berlin").tz_convert("UTC")
    assert var(in_utc, as_of="2020-03-11") == var(dax, as_of="2020-03-11") < 10


@pytest.mark.parametrize("shown_in", [None, "UTC"])
@pytest.mark.parametrize(
    ("zone", "hours"),
    [("Europe/London", 0), ("Asia/Kolkata", 0), ("America/New_York", 16), ("Australia/Sydney", 10)],
)
def test_stamps_are_dated_as_a_file_of_them_is(tmp_path, zone, hours, shown_in):
    stamped = CLOSES.shift(hours, freq="h").tz_localize(zone).tz_convert(shown_in or zone)
    stamped.to_csv(tmp_path / "a.csv", index_label="date")
    assert riskometer.read_prices(tmp_path / "a.csv").index.equals(CLOSES.index)
    assert tidy(stamped).index.equals(CLOSES.index)
    assert tidy(stamped.set_axis(stamped.index.astype(str))).index.equals(CLOSES.index)


def test_a_frame_is_put_in_order_with_its_holes():
    frame = pd.DataFrame({"a": CLOSES, "b": CLOSES[::2]})
    pd.testing.assert_frame_equal(oldest_first(pd.concat([frame[::-1], frame[:3]])), frame, check_freq=False)
    with pytest.raises(InputError, match="has different values"):
        oldest_first(pd.concat([frame, frame[:3] + 1]))


@pytest.mark.parametrize(("kind", "unit"), [("simple", 1), ("simple-percent", 100)])
def test_simple_returns_give_the_losses_of_their_prices(kind, unit):
    returns = unit * CLOSES.pct_change().dropna()
    np.testing.assert_allclose(to_losses(returns, kind), to_losses(CLOSES), atol=1e-12)
    assert to_losses(pd.Series([-0.2 * unit]), kind)[0] == pytest.approx(22.31, abs=0.005)
    returns.iloc[[-9, -2]] = -0.6 * unit, -unit
    with pytest.raises(InputError, match="loss of everything"):
        to_losses(returns, kind)
    assert sorted(screen(returns, returns[:0], kind, set())) == returns.index[[-9, -2]].tolist()
