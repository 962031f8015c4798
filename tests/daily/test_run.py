import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import riskometer
from riskometer.daily import plan
from riskometer.daily.segments import fingerprints
from tests.desk import QUICK, WINDOW, Desk, assert_same_forecasts, at, simulated_closes

CLOSES = simulated_closes()
EVENING = at("2024-06-28 22:30")


def day(position):
    return f"{CLOSES.index[position]:%Y-%m-%d}"


def clean_backfill(desk, closes, **keys):
    fresh = Desk(desk.folder.parent / "clean").add("a", closes, **keys)
    fresh.model = desk.model
    fresh.run()
    return fresh


def test_the_first_run_stores_what_the_library_computes(desk):
    outcome = desk.add("a", CLOSES).cli("run")
    assert outcome.status == 0
    assert str(desk.site / "index.html") in outcome.out
    stored, expected = desk.export(), riskometer.rolling_forecast(CLOSES, **QUICK)
    assert len(stored) == (len(CLOSES) - WINDOW) * 6
    for column in ("var", "es", "volatility", "loss"):
        np.testing.assert_allclose(stored[column], expected[column], rtol=1e-9)
    assert stored["violation"].sum() == expected["violation"].sum() > 0
    parameters, settings = desk.sql(
        "SELECT parameters, definition FROM fits JOIN settings ON settings.id = settings"
    )[0]
    assert {"phi", "omega", "alpha", "beta", "tail_shape"} <= set(json.loads(parameters))
    assert json.loads(settings).items() >= (QUICK | {"seed": 0, "side": "long"}).items()


def test_a_second_run_changes_nothing_but_the_list_of_runs(desk):
    desk.add("a", CLOSES).book(a=1e6).model |= {"confidence": 0.9, "challengers": ["hs"], "window": 250}
    desk.run(now=EVENING)
    tables = [
        name for (name,) in desk.sql("SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'runs'")
    ]
    before = desk.pages(), [desk.sql(f"SELECT * FROM {name}") for name in tables]
    desk.run(now=at("2024-06-28 23:30"))
    assert (desk.pages(), [desk.sql(f"SELECT * FROM {name}") for name in tables]) == before
    assert desk.sql("SELECT outcome FROM runs") == [("ok",), ("ok",)]
    assert desk.sql("SELECT count(*) FROM intervals") == [(6,)]


def test_daily_runs_equal_one_backfill_and_are_marked_live(desk):
    for count in (-3, -2, -1):
        desk.add("a", CLOSES[: len(CLOSES) + count + 1]).run(now=at(f"{day(count)} 22:30"))
    clean = clean_backfill(desk, CLOSES)
    assert_same_forecasts(desk.export(), clean.export())
    probabilities = "SELECT round(worse_probability, 9) FROM fits ORDER BY as_of"
    assert desk.sql(probabilities) == clean.sql(probabilities)
    assert desk.sql("SELECT as_of FROM fits WHERE origin = 'live'") == [(day(-3),), (day(-2),), (day(-1),)]
    assert clean.sql("SELECT DISTINCT origin FROM fits") == [("backfill",)]
    assert desk.sql("SELECT max(revision) FROM fits") == [(1,)]


def test_a_revised_close_revises_the_forecasts_that_saw_it_and_keeps_the_old(desk):
    desk.add("a", CLOSES).run()
    published, revised = desk.export(), CLOSES.copy()
    revised.iloc[[50, 290]] *= 1.01
    desk.add("a", revised).run()
    # Close 50 is in the windows that end up to close 250, and close 290 in those from its own day on.
    expected = [(day(position),) for position in (*range(WINDOW, 51 + WINDOW), *range(290, 300))]
    assert desk.sql("SELECT as_of FROM fits WHERE revision = 2 ORDER BY as_of") == expected
    assert_same_forecasts(desk.export(), clean_backfill(desk, revised).export())
    history = desk.export("a", "--history")
    assert history[history["revision"] == 1]["var"].tolist() == published["var"].tolist()
    assert desk.sql("SELECT date, old_close FROM price_revisions") == [
        (day(position), CLOSES.iloc[position]) for position in (50, 290)
    ]
    assert [name for (name,) in desk.sql("SELECT name FROM publications")] == [day(-1), f"{day(-1)}-2"]


@pytest.mark.parametrize(
    ("model", "keys"),
    [({"window": 220}, {}), ({"seed": 1}, {}), ({}, {"side": "short"}), ({}, {"exclude": [day(280)]})],
)
def test_a_changed_setting_gives_the_forecasts_of_a_clean_run(desk, model, keys):
    desk.add("a", CLOSES).run()
    before = desk.export()
    desk.model |= model
    desk.add("a", **keys).run()
    after = desk.export()
    assert after["var"].iloc[-1] != before["var"].iloc[-1]
    assert_same_forecasts(after, clean_backfill(desk, CLOSES, **keys).export())
    assert desk.sql("SELECT count(*) FROM forecast_history WHERE run = 1") == [(len(before),)]


def test_a_new_challenger_leaves_the_headline_alone(desk):
    desk.add("a", CLOSES).run()
    desk.model["challengers"] = ["normal"]
    desk.run()
    assert desk.sql("SELECT DISTINCT method, run, revision FROM forecasts ORDER BY 1") == [
        ("garch-evt", 1, 1),
        ("normal", 2, 1),
    ]


def test_as_of_looks_back_without_losing_anything(desk):
    desk.add("a", CLOSES).run(as_of=CLOSES.index[250].date())
    assert desk.export()["as_of"].max() == day(250)
    desk.run()
    whole = desk.export()
    assert desk.run(as_of=CLOSES.index[260].date())["a"].as_of == day(260)
    assert day(-1) not in (desk.site / "latest.json").read_text()
    assert "shows the past" in desk.cli("status").err
    pd.testing.assert_frame_equal(desk.export(), whole)
    assert_same_forecasts(whole, clean_backfill(desk, CLOSES).export())


BAD = {
    "missing": (None, "b.csv"),
    "short": (CLOSES[:50], "needs 200 daily losses (201 closes), and the series has 49"),
    "constant": (CLOSES * 0 + 5, "constant"),
    "negative": (CLOSES.mask(CLOSES.index == day(7), -1.0), "positive"),
    "duplicate": (pd.concat([CLOSES, CLOSES[-1:] + 1]), "different values"),
    "monthly": (CLOSES.set_axis(pd.date_range(end="2024-05-31", periods=300, freq="ME")), "monthly"),
}


@pytest.mark.parametrize("case", BAD)
def test_one_instruments_bad_prices_do_not_stop_the_rest(desk, case):
    closes, cause = BAD[case]
    outcome = desk.add("b", closes).add("a", CLOSES).cli("run")
    assert outcome.status == 1
    assert cause in outcome.err
    assert "Traceback" not in outcome.err
    assert desk.sql("SELECT instrument, state FROM standings ORDER BY 1") == [("a", "ok"), ("b", "failed")]
    assert set(desk.export()["instrument"]) == {"a"}
    assert "failed" in (desk.site / "index.html").read_text().lower()


def test_a_file_that_breaks_loses_nothing(desk):
    desk.add("a", CLOSES).run()
    before = desk.export()
    (desk.folder / "a.csv").write_text("<html>Service unavailable</html>")
    assert desk.run()["a"][1::2] == ("failed", day(-1))
    pd.testing.assert_frame_equal(desk.export(), before)
    assert desk.sql("SELECT count(*) FROM prices") == [(len(CLOSES),)]


def test_an_unexpected_error_is_contained_and_logged(desk, monkeypatch, caplog):
    roll = plan.roll
    monkeypatch.setattr(
        plan, "roll", lambda x, *rest, **more: roll(x, *rest, **more) if len(x) > 280 else 1 / 0
    )
    standings = desk.add("b", CLOSES[:260]).add("a", CLOSES).run()
    assert [standing.state for standing in standings.values()] == ["failed", "ok"]
    assert "ZeroDivisionError" in caplog.text


def test_a_late_close_is_stale_and_its_forecast_is_not_live(desk):
    closes = CLOSES[CLOSES.index.isin(pd.bdate_range(end="2024-06-27", periods=400))]
    standing = desk.add("a", closes, calendar="XNYS").run(now=EVENING)["a"]
    assert standing.state == "stale"
    assert str(date(2024, 6, 28)) in standing.message
    assert desk.sql("SELECT DISTINCT origin FROM fits") == [("backfill",)]


def test_text_from_users_stays_text(desk):
    name = "=1+1'); DROP TABLE prices; --<script>alert(1)</script>"
    assert desk.add("a", CLOSES, name=name, group=name).run()["a"].state == "ok"
    assert not any(b"<script>alert" in page for path, page in desk.pages().items() if path.suffix == ".html")


def test_a_fingerprint_depends_on_its_window_alone():
    losses, ends = np.random.default_rng(0).normal(size=400), np.arange(99, 400)
    prints = fingerprints(losses, ends, 100)
    assert prints.tolist() == [
        fingerprints(losses[end - 99 : end + 1], np.array([99]), 100)[0] for end in ends
    ]
    swapped = losses.copy()
    swapped[[200, 201]] = swapped[[201, 200]]
    assert ends[fingerprints(swapped, ends, 100) != prints].tolist() == list(range(200, 301))
    assert not (fingerprints(-losses, ends, 100) == prints).any()


def test_a_setting_changed_in_a_look_back_leaves_no_old_forecast_in_force(desk):
    desk.add("a", CLOSES).run()
    desk.add("a", side="short").run(as_of=CLOSES.index[250].date())
    assert_same_forecasts(desk.export(), clean_backfill(desk, CLOSES[:251], side="short").export())


def test_a_row_deleted_from_a_file_is_kept_with_a_warning_until_the_user_decides(desk):
    desk.add("a", CLOSES).run()
    assert f"no longer has {day(280)}" in desk.add("a", CLOSES.drop(day(280))).cli("run").err
    assert desk.sql("SELECT max(revision) FROM fits") == [(1,)]
    for key in ("accept", "exclude"):
        assert "no longer" not in desk.add("a", **{key: [day(280)]}).cli("run").err


def test_a_long_hole_is_pointed_out_for_the_instrument_and_its_book(desk):
    outcome = desk.add("a", CLOSES.drop(CLOSES.index[240:280])).book(a=1e6).cli("run")
    assert outcome.err.count(f"no close between {day(239)} and {day(280)}") == 2
    assert b"counts as one day" in (desk.site / "instruments" / "a.html").read_bytes()


def test_a_challenger_without_the_history_does_not_fail_the_headline(desk):
    desk.model = {"method": "hs", "challengers": ["garch-evt"]}
    assert desk.add("a", CLOSES).run()["a"].state == "ok"
    assert set(desk.export()["method"]) == {"hs"}
