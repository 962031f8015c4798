"""A collapse, from the closes to the front page."""

import json

import pandas as pd
import pytest

from tests.desk import cli


def closes_of(shared, name, last):
    return pd.read_csv(shared / f"series/{name}.csv", index_col=0, parse_dates=True)["close"][:last][-1100:]


def front(desk):
    rows = json.loads((desk.site / "latest.json").read_text("utf-8"))["rows"]
    return {row["id"]: row["forecast"] for row in rows}, (desk.site / "index.html").read_text("utf-8")


@pytest.mark.parametrize(("name", "last"), [("nasdaq_composite", "2021-06-30"), ("dax", "2024-06-28")])
def test_a_book_that_has_just_lost_two_fifths_gets_a_higher_var(shared, desk, name, last):
    closes = closes_of(shared, name, last)
    closes.iloc[-1] = 0.6 * closes.iloc[-2]
    desk.model = {"paths": 2000}
    desk.add("a", closes).book(a=1e6).write()
    desk.config.write_text(desk.config.read_text().replace('id = "a"', f'id = "a"\naccept = [{last}]'))
    assert cli("run", "--config", desk.config).status == 0
    today, page = front(desk)
    assert today["book"]["last"]["loss"] == pytest.approx(400_000)
    assert all(own["change"] > 0 and own["status"] == "extreme-day" for own in today.values())
    assert "VaR up" in page and "VaR down" not in page and "Lost 40.00%" in page


def test_brent_s_worst_day_is_told_as_the_fall_that_it_was(shared, desk):
    desk.add("brent", closes_of(shared, "brent", "2020-04-21")).run()
    today, page = front(desk)
    assert today["brent"]["last"]["loss"] == pytest.approx(64.37, abs=0.005)
    assert "Lost 47.47%" in page and "Lost 64" not in page
