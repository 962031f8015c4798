"""A troubled day's site, in a browser."""

import json
import re
import threading
from dataclasses import replace
from datetime import timedelta
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

import numpy as np
import pandas as pd
import pytest

from riskometer.site.publish import publishing
from tests.browser import PHONE
from tests.site import samples
from tests.site.samples import case, clustered_losses, edition, instrument, last_row, publish

ODD_NAME = '<script>alert("x")</script> ../x & {{ 1 }} ' + "W" * 60
DUE = edition().overdue_after
CHARTS = {
    "index.html": 0,
    "methods.html": 0,
    "archive/index.html": 0,
    "archive/2020-12-18.html": 0,
    "instruments/broken.html": 0,
    "instruments/odd.html": 7,
    "books/macro.html": 7,
}


@pytest.fixture(scope="module")
def site(tmp_path_factory, spx):
    folder = tmp_path_factory.mktemp("www") / "risk desk"
    old = clustered_losses(seed=3, end=samples.LAST - pd.Timedelta(days=7))
    subjects = [
        spx,
        instrument("bund", old / 50, group="Rates", unit="", state="stale", message="5 closes are overdue"),
        instrument("crash", clustered_losses(seed=2, last_loss=9.0)),
        replace(spx, id="odd", name=ODD_NAME, group=ODD_NAME, side="short"),
        samples.failed(spx, message=ODD_NAME),
        samples.book(limit=10_000),
    ]
    publish(folder, edition(title=f"Desk {ODD_NAME}"), subjects, samples.MemoryArchive())
    return folder


def ids(page, table="#risk-table"):
    return page.eval_on_selector_all(
        f"{table} tr[data-id]:not([hidden])", "rows => rows.map(r => r.dataset.id)"
    )


def traces(opened, chart):
    opened.drawn_charts()
    return {
        trace["name"]: trace for trace in opened.page.eval_on_selector(f"{chart} .plot", "plot => plot.data")
    }


@pytest.mark.parametrize("name", CHARTS)
def test_every_kind_of_page_works_on_a_phone(visit, site, name):
    opened = visit(site / name, width=PHONE)
    assert opened.drawn_charts() == CHARTS[name]
    assert opened.sideways_scroll() <= 0
    assert opened.page.text_content(".brand") == f"Desk {ODD_NAME}"
    assert opened.page.locator("body script:not([src], [type])").count() == 0
    for link in opened.page.eval_on_selector_all("a", "links => links.map(link => link.href)"):
        parts = urlsplit(link)
        target = Path(url2pathname(parts.path))
        assert target.is_file() and target.is_relative_to(site)
        assert not parts.fragment or f'id="{parts.fragment}"' in target.read_text("utf-8")
    assert opened.problems == []


def test_a_phone_says_that_volatility_is_for_a_year(visit, site):
    page = visit(site / "index.html", width=PHONE).page
    shown = "cells => cells.map(cell => getComputedStyle(cell, '::before').content)"
    labels = page.eval_on_selector_all("#risk-table [data-id=macro] td", shown)
    assert [label for label in labels if "Volatility" in label] == ['"Volatility a year"']


def test_the_site_works_under_a_prefix(visit, site):
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=site.parent))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        opened = visit(f"http://127.0.0.1:{server.server_port}/risk%20desk/")
        opened.page.click("#risk-table >> text=Macro")
        opened.page.wait_for_url("**/risk%20desk/books/macro.html")
        assert opened.drawn_charts() == 7 and opened.problems == []
    finally:
        server.shutdown()
        server.server_close()


def test_trouble_comes_first_and_reads_without_javascript(visit, site, spx):
    page = visit(site / "index.html", java_script_enabled=False).page
    assert page.text_content("h1") == "Macro is over its VaR limit"
    labels = page.locator("#attention .notice > strong").all_text_contents()
    assert labels[:4] == ["Limit breach", "Violation", "Failed", "Stale"]
    assert "Lost 8.61% on 18\u00a0Dec" in page.text_content("#attention")
    assert "rest on the close of 11\u00a0Dec" in page.text_content("#attention")
    assert page.text_content("#risk-table [data-id=odd] a") == ODD_NAME
    assert page.inner_text("#risk-table [data-id=spx] .lead") == f"{last_row(spx)['var']:.2f}"
    assert page.locator("#risk-table .spark").count() == 5
    assert not page.is_visible("#filter") and not page.is_visible("#overdue")


def test_the_page_notices_that_the_job_has_stopped(visit, site):
    page = visit(site / "index.html", now=DUE - timedelta(minutes=1), timezone_id="Asia/Tokyo").page
    assert not page.is_visible("#overdue")
    page.clock.set_fixed_time(DUE + timedelta(minutes=1))
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
    assert page.is_visible("#overdue")
    page.click("text=Archive")
    page.click(".months a")
    page.wait_for_url("**/2020-12-18.html")
    assert page.locator("#overdue").count() == 0


def test_sorting_and_filtering(visit, site):
    page = visit(site / "index.html").page
    grouped = ["macro", "spx", "crash", "broken", "bund", "odd"]
    assert ids(page) == grouped
    header = page.locator("#risk-table th[data-name='1-day 99% VaR']")
    header.click()
    assert [name for name in ids(page) if name not in ("bund", "macro")] == ["crash", "spx", "odd", "broken"]
    header.click()
    assert [name for name in ids(page) if name not in ("bund", "macro")] == ["spx", "odd", "crash", "broken"]
    header.click()
    assert ids(page) == grouped
    page.fill("[type=search]", "rAtEs")
    assert ids(page) == ids(page, "#backtest-table") == ["bund"]
    assert page.locator("#risk-table .heading:visible").all_text_contents() == ["Rates"]
    page.fill("[type=search]", "shares")
    page.check("[type=checkbox]")
    assert {"crash", "broken"} <= set(ids(page)) <= {"spx", "crash", "broken"}


def test_books_lead_and_a_cell_holds_one_figure(visit, site):
    opened = visit(site / "index.html")
    assert opened.page.locator(".highlights dd small").all_text_contents() == ["Macro"] * 3
    spx = opened.page.locator("#risk-table [data-id=spx] td[data-label]:not([data-label^='10-day'])")
    assert all(len(re.findall(r"[\d.,]+", text)) <= 1 for text in spx.all_text_contents())
    assert "were expected" in opened.rows("#backtest-table")[0][-1]


@pytest.mark.parametrize(("holdings", "fold"), [(5, "#risk-table .holdings"), (260, "#holdings")])
def test_holdings_are_folded_beneath_their_book(visit, site, tmp_path, holdings, fold):
    rows = {row["id"]: row for row in json.loads((site / "latest.json").read_text("utf-8"))["rows"]}
    of_book = rows["crash"] | {"book": "macro", "group": "Macro"}
    held = [of_book | {"id": f"h{n}", "name": f"Held {n}"} for n in range(holdings)]
    held.append(of_book | {"id": "rate", "name": "A rate", "group": "Exchange rates"})
    with publishing(tmp_path, edition(), samples.MemoryArchive()) as writer:
        writer.rows += [rows["spx"], *held, rows["macro"]]
    page = visit(tmp_path / "index.html", java_script_enabled=False).page
    (notice,) = page.locator("#attention .notice", has_text="Held").all_text_contents()
    assert notice.endswith(f"and {holdings - 3} more lost more than their own 99% VaR.")
    shown = page.locator("#risk tr[data-id]:visible")
    assert shown.count() == 2 and shown.first.get_attribute("data-id") == "macro"
    page.locator(f"{fold} summary").first.click()
    assert page.is_visible("#risk [data-id=h4]")
    page = visit(tmp_path / "index.html").page
    page.fill("[type=search]", "h0")
    assert page.locator("#risk tr[data-id]:visible a").all_text_contents() == ["Held 0"]


@pytest.fixture(scope="module")
def large(tmp_path_factory, site):
    """The troubled day's rows, after 700 calm ones."""
    rows = json.loads((site / "latest.json").read_text("utf-8"))["rows"]
    calm = rows[0]["forecast"] | {"status": "ok", "traffic_light": "green"}
    many = []
    for size in np.random.default_rng(0).permutation(700).tolist():
        figures = [one | {"var": 2.0 * size + 1, "es": None} for one in calm["figures"]]
        forecast = calm | {"figures": figures, "last": calm["last"] | {"loss": size - 350.0}}
        many.append(rows[0] | {"id": f"s{size}", "name": f"Société {size}", "forecast": forecast})
    folder = tmp_path_factory.mktemp("large")
    with publishing(folder, edition(), samples.MemoryArchive()) as writer:
        writer.rows += many + rows[1:]
    return folder


@pytest.mark.parametrize("name", ["index.html", "archive/2020-12-18.html"])
def test_a_large_desk_is_sorted_and_searched_as_a_whole(visit, large, name):
    opened = visit(large / name)
    page = opened.page
    assert ids(page)[:4] == ["macro", "crash", "broken", "bund"] and len(ids(page)) == 100
    page.fill("[type=search]", "societe")
    page.click("th[data-name='1-day 99% VaR']")
    assert ids(page) == [f"s{size}" for size in range(699, 599, -1)]
    page.click("#pager >> text=Next")
    assert ids(page)[0] == "s599" and page.text_content("#pager span") == "Rows 101 to 200 of 700"
    page.click("th[data-name='Last loss']")
    page.click("th[data-name='Last loss']")
    assert ids(page) == [f"s{size}" for size in range(100)]
    page.fill("[type=search]", "s499")
    assert page.text_content("[role=status]") == "1 of 705 shown" and not page.is_visible("#pager")
    assert opened.rows("#risk-table")[0][1:4] == ["log %", "999.00", "∞"]
    page.fill("[type=search]", '<script>alert("x") &')
    assert ids(page) == ["odd"] and ODD_NAME in page.text_content("#risk-table tbody th")
    page.fill("[type=search]", "")
    page.check("[type=checkbox]")
    assert {"macro", "crash", "broken", "bund"} <= set(ids(page)) and len(ids(page)) <= 5
    page.set_viewport_size({"width": PHONE, "height": 800})
    assert opened.sideways_scroll() <= 0 and opened.problems == []


def test_every_row_of_a_large_desk_is_reached_without_javascript(visit, large):
    page = visit(large / "index.html", java_script_enabled=False).page
    rows = json.loads((large / "latest.json").read_text("utf-8"))["rows"]
    assert sorted(ids(page, ".brief")) == sorted(row["id"] for row in rows)
    last = page.locator(f"[data-id={rows[699]['id']}] a")
    assert not last.is_visible()
    page.locator("#other-rows summary").last.click()
    assert last.is_visible() and last.get_attribute("href") == f"instruments/{rows[699]['id']}.html"


def test_the_brief_table_gives_the_figures_of_the_full_one(visit, site, large):
    full, brief = (visit(folder / "index.html") for folder in (site, large))
    for name in ("crash", "bund", "macro"):
        for opened in (full, brief):
            opened.page.fill("[type=search]", name)
        ((_, _, *whole),), ((head, _, *short),) = full.rows("#risk-table"), brief.rows("#risk-table")
        assert [cell.split()[0] for cell in whole[:2] + whole[3:7]] == short[:2] + short[3:7]
        assert short[2].startswith(whole[2]) and short[8] == whole[8] and whole[10].startswith(short[10])
        assert ("close of 11 Dec" in head) == (name == "bund")


@pytest.mark.parametrize(
    ("flag", "days", "news"), [("extreme-day", 1, True), ("extreme-day", 2, False), ("carried", 2, True)]
)
def test_a_sound_flag_is_news_once_and_stays_beside_its_figures(visit, tmp_path, spx, flag, days, news):
    since = spx.days["as_of"] >= spx.losses.index[-days]
    flagged = replace(spx, days=spx.days.assign(status=np.where(since, flag, "ok")))
    publish(tmp_path, edition(), [flagged], samples.MemoryArchive())
    page = visit(tmp_path / "index.html").page
    assert page.locator("#attention .notice:visible").count() == news
    assert page.locator("#risk-table .alert").count() == news
    assert f"Status: {flag}" in page.text_content("#attention")
    assert page.text_content("#risk-table .tag") == ("Flagged fit" if news else flag)
    assert f"flagged {flag}" in (tmp_path / "instruments/spx.html").read_text("utf-8")


def test_a_violated_var_keeps_the_flag_that_it_had(visit, tmp_path):
    crash = instrument(losses=clustered_losses(seed=2, last_loss=9.0))
    status = np.where(crash.days["as_of"] == crash.losses.index[-2], "carried", "ok")
    publish(
        tmp_path, edition(), [replace(crash, days=crash.days.assign(status=status))], samples.MemoryArchive()
    )
    page = visit(tmp_path / "index.html").page
    assert "(flagged carried)." in page.text_content("#attention .notice")
    assert "(flagged carried)" in page.text_content("[data-label='Last loss']")


def test_violations_are_marked_and_listed_by_origin(visit, site, spx):
    opened = visit(site / "instruments/spx.html")
    low, high = (case(spx, 1, level).query("loss > var") for level in (0.95, 0.99))
    drawn = traces(opened, "#losses")
    live = low[low["origin"] == "live"]
    assert len(live) and len(high)
    assert list(pd.to_datetime(drawn["Over 99% VaR"]["x"], unit="ms")) == list(high["date"])
    assert list(pd.to_datetime(drawn["Forecast on the day"]["x"], unit="ms")) == list(live["date"])
    assert len(drawn["Over 95% VaR"]["x"]) == len(low) - len(high)
    assert drawn["99% VaR"]["y"] == pytest.approx(case(spx)["var"].iloc[:-1].tolist(), rel=1e-3)
    listed = opened.rows("#violations") + opened.rows("#earlier-violations")
    assert [row[1] for row in listed] == [f"{loss:.2f}" for loss in low["loss"][::-1]]
    assert [row[-1] == "On the day" for row in listed] == list(low["origin"][::-1] == "live")
    on_the_day = opened.rows("#origins")[0]
    assert on_the_day[:4] == ["On the day", "99", "5.0", str(len(live))]


def test_ranges_zoom_and_hover(visit, site):
    opened = visit(site / "instruments/spx.html")
    page, plot = opened.page, opened.page.locator("#losses .plot")
    opened.drawn_charts()

    def days_shown():
        first, last = pd.to_datetime(plot.evaluate("plot => plot.layout.xaxis.range"), format="ISO8601")
        return (last - first).days

    everything = days_shown()
    page.click("#losses >> text=1 year")
    assert 365 <= days_shown() <= 370 < everything
    plot.scroll_into_view_if_needed()
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 400, box["y"] + 200)
    page.wait_for_selector("#losses .hoverlayer >> text=99% VaR")
    page.mouse.down()
    page.mouse.move(box["x"] + 700, box["y"] + 200, steps=4)
    page.mouse.up()
    page.wait_for_selector("#losses [aria-pressed=true]", state="detached")
    assert 60 < days_shown() < 130
    page.click("#losses >> text=All")
    assert days_shown() == everything and opened.problems == []


def test_charts_follow_dark_mode_and_paper(visit, site):
    opened = visit(site / "instruments/spx.html", color_scheme="dark")

    def brightness():
        colour = traces(opened, "#losses")["99% VaR"]["line"]["color"]
        return sum(map(int, colour[5:].split(",")[:3])) / 3

    assert brightness() > 150
    opened.page.emulate_media(media="print")
    opened.page.wait_for_selector("html.printing")
    opened.page.set_viewport_size({"width": 703, "height": 1000})  # A4 inside its margins
    assert brightness() < 110 and opened.sideways_scroll() <= 0
