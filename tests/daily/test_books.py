import numpy as np
import pandas as pd
import pytest

from riskometer.daily import task
from tests.desk import Desk, simulated_closes

A, B = simulated_closes(seed=1), simulated_closes(seed=2)
YIELD = (simulated_closes(seed=3) / 250 - 4).round(3)


@pytest.fixture
def shown(monkeypatch):
    """The states that the last run published, by id."""
    states, review = {}, task.review_series

    def record(series, *others):
        states[series.id] = series
        return review(series, *others)

    monkeypatch.setattr(task, "review_series", record)
    return states


@pytest.mark.parametrize(
    ("closes", "keys", "size", "money"),
    [
        (A, {}, 2e6, lambda loss: 2e6 * (1 - np.exp(-loss / 100))),
        (A, {"side": "short"}, -2e6, lambda loss: 2e6 * (np.exp(loss / 100) - 1)),
        (YIELD, {"kind": "level", "side": "short"}, -800, lambda loss: 800 * 100 * loss),
    ],
)
def test_one_position_is_its_instrument_in_money(desk, closes, keys, size, money):
    desk.add("a", closes, **keys).book(a=size).run()
    instrument, book = desk.export("a"), desk.export("book")
    for column in ("var", "es", "loss"):
        np.testing.assert_allclose(book[column], money(instrument[column]), rtol=1e-6, atol=1e-6)
    assert book["violation"].equals(instrument["violation"])


def test_a_perfect_hedge_has_no_risk(desk, shown):
    assert desk.add("a", A).add("b", A * 3).book(a=1e6, b=-1e6).run()["book"].state == "ok"
    book = desk.export("book")
    assert (book[["var", "es", "volatility"]] == 0).all(axis=None)
    assert set(book["status"]) == {"constant"}
    study = shown["book"].breakdown
    assert study.positions["es_contribution"].tolist() == [0, 0]
    assert study.diversification == pytest.approx(study.positions["standalone_var"].sum())
    assert study.diversification > 0


def test_the_parts_add_up(desk, shown):
    desk.add("a", A).add("b", B).add("y", YIELD, kind="level")
    desk.book(a=5e6, b=-1e6, y=-900).run()
    study = shown["book"].breakdown
    positions = study.positions.set_index("id")
    today = desk.export("book").query("horizon == 1 and level == 0.99").iloc[-1]
    assert (study.var, study.es) == (today["var"], today["es"])
    assert positions["es_contribution"].sum() == pytest.approx(study.es)
    assert positions["es_contribution"].idxmax() == "a"
    assert 0 < study.diversification < positions["standalone_var"].sum()
    table = pd.concat({"a": A, "b": B, "y": YIELD}, axis=1, sort=True).dropna()
    for days, worst in ((1, study.worst_days), (10, study.worst_periods)):
        profit = (
            5e6 * table["a"].pct_change(days)
            - 1e6 * table["b"].pct_change(days)
            - 9e4 * table["y"].diff(days)
        )
        assert worst["loss"].iloc[0] == pytest.approx(-profit.min())
        assert worst["date" if days == 1 else "last"].iloc[0] == profit.idxmin()


def test_new_positions_apply_from_the_last_close_and_rewrite_nothing(desk):
    desk.add("a", A[:-5]).add("b", B[:-5]).book(a=1e6).run()
    published, archive = desk.export("book"), desk.sql("SELECT * FROM publications")
    desk.add("a", A[:-4]).add("b", B[:-4]).book(b=3e6).run()
    desk.add("a", A).add("b", B).run()
    book = desk.export("book")
    assert book[["var", "es", "revision"]][: len(published)].equals(published[["var", "es", "revision"]])
    assert desk.sql("SELECT * FROM publications")[:1] == archive
    # Each forecast is scored against the positions that it was made for.
    losses = book.query("horizon == 1 and level == 0.99")["loss"]
    assert losses.iloc[-6] == pytest.approx(-1e6 * A.pct_change().iloc[-5])
    assert losses.iloc[-5] == pytest.approx(-3e6 * B.pct_change().iloc[-4])
    only_new = Desk(desk.folder.parent / "new").add("b", B).book(b=3e6)
    only_new.run()
    np.testing.assert_allclose(book["var"][-30:], only_new.export("book")["var"][-30:], rtol=1e-6)


def test_positions_changed_on_the_same_close_revise_that_day_only(desk):
    desk.add("a", A).book(a=1e6).run()
    before = desk.export("book")
    for size in (2e6, 4e6):
        desk.book(a=size).run()
    after = desk.export("book")
    assert after[:-6].equals(before[:-6])
    np.testing.assert_allclose(after["var"][-6:], 4 * before["var"][-6:], rtol=1e-6)
    assert set(after["revision"][-6:]) == {3}


def test_an_instrument_can_leave_the_configuration_after_the_book_has_sold_it(desk):
    desk.add("a", A[:-1]).add("b", B[:-1]).book(a=1e6, b=1e6).run()
    before = desk.export("book")
    del desk.instruments["b"]
    assert desk.add("a", A).book(a=1e6).run()["book"].state == "ok"
    assert desk.export("book")["var"][:-6].equals(before["var"])


def test_new_positions_that_lag_behind_are_not_passed_off_as_current(desk):
    desk.add("a", A).add("b", B[:-20]).book(a=1e6).run()
    status = desk.book(b=1e6).run()["book"]
    assert status.state == "failed"
    assert "old positions" in status.message


def test_a_book_with_a_stale_instrument_is_stale(desk):
    statuses = desk.add("a", A, calendar="24/5").add("b", B).book(a=1e6, b=1e6).run()
    assert [status.state for status in statuses.values()] == ["stale", "ok", "stale"]
    assert "a is stale" in statuses["book"].message


def test_a_failed_book_still_shows_its_breach(desk, shown):
    desk.add("a", A).add("b", B[:-20]).book(a=1e6, limit=100).run()
    assert desk.book(b=1e6, limit=100).run()["book"].state == "failed"
    study = shown["book"].breakdown
    assert study.var > study.limit
    assert study.positions["id"].tolist() == ["a"]


@pytest.mark.parametrize("change", ["kind", "currency"])
def test_a_change_of_unit_is_refused_and_rewrites_nothing(desk, change):
    desk.add("a", A).book(a=1e6).run()
    before = desk.export("book")
    if change == "kind":
        desk.add("a", kind="level")
    else:
        desk.tables = desk.tables.replace("USD", "JPY")
    assert "give it a new id" in desk.run()["book"].message
    assert desk.export("book").equals(before)


def test_prices_taken_for_returns_give_no_figure(desk):
    assert desk.add("a", A, kind="return").book(a=1e6).run()["book"][1::2] == ("failed", None)


def test_renaming_an_instrument_leaves_no_day_without_a_forecast(desk):
    desk.add("a", A[:-5]).book(a=1e6).run()
    del desk.instruments["a"]
    desk.add("renamed", A).book(renamed=1e6).run()
    assert desk.export("book")["as_of"].equals(desk.export("renamed")["as_of"])


def test_an_empty_position_in_a_yield_changes_nothing(desk):
    desk.add("a", A).add("y", YIELD, kind="level").book(a=1e6, y=0).run()
    np.testing.assert_allclose(
        desk.export("book")["var"], 1e6 * -np.expm1(-desk.export("a")["var"] / 100), 1e-6
    )
