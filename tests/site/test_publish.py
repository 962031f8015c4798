import json
import re
from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from riskometer.errors import InputError
from riskometer.forecasting.methods import METHODS
from riskometer.site.publish import check_destination
from riskometer.status import Status
from tests.site import samples
from tests.site.samples import case, clustered_losses, edition, instrument, last_row, publish


def files(site):
    return {path.relative_to(site): path.read_bytes() for path in site.rglob("*") if path.is_file()}


def words(path):
    """The text of a page, without its markup and chart data."""
    text = re.sub(r"<(script|style)\b.*?</\1>|<[^>]+>", " ", path.read_text("utf-8"), flags=re.S)
    text = " ".join(text.split())
    assert not re.search(r"\b(nan|NaN|NaT|inf|None)\b|&lt;NA", text)
    return text


def latest(site):
    return json.loads((site / "latest.json").read_text("utf-8"), parse_constant=pytest.fail)


def test_latest_json_holds_the_last_forecast(tmp_path, spx, archive):
    publish(tmp_path, edition(), [spx], archive)
    summary, days = latest(tmp_path), case(spx)
    today, var = summary["rows"][0]["forecast"], days["var"].to_numpy()
    assert (summary["as_of"], summary["overdue_after"]) == ("2020-12-18", "2020-12-22T01:30:00Z")
    assert len(today["figures"]) == 4
    for figure in today["figures"]:
        stored = last_row(spx, figure["horizon"], figure["level"])
        assert (figure["var"], figure["es"]) == (stored["var"], stored["es"])
    assert today["change"] == var[-1] - var[-2]
    assert today["rank"] == sum(old < var[-1] for old in var[:-1]) / (len(var) - 1)
    assert (today["last"]["loss"], today["last"]["var"]) == (spx.losses.iloc[-1], var[-2])
    assert today["traffic_light_violations"] == sum(spx.losses.to_numpy()[-250:] > var[-251:-1])


def test_downloads_hold_the_figures_and_no_losses(tmp_path, spx, archive):
    publish(tmp_path, edition(), [spx, samples.failed(spx)], archive)
    history, today = pd.read_csv(tmp_path / "instruments/spx.csv"), pd.read_csv(tmp_path / "latest.csv")
    assert " ".join(history) == "as_of method horizon level var es volatility status origin violation"
    for name in ("var", "es", "volatility"):
        np.testing.assert_allclose(history[name], spx.days[name], rtol=5e-7)
        np.testing.assert_allclose(today[name], spx.days[name].tail(4), rtol=1e-14)
    assert history["violation"].sum() == (spx.days["loss"] > spx.days["var"]).sum()
    assert history["violation"].isna().sum() == 2 * (1 + 10)


def test_the_same_input_gives_the_same_bytes(tmp_path, spx, archive):
    for name in ("a", "a", "b"):
        publish(tmp_path / name, edition(), iter([spx]), archive)
    assert files(tmp_path / "a") == files(tmp_path / "b")


def test_only_new_figures_make_a_new_edition(tmp_path, spx, archive):
    publish(tmp_path, edition(), [spx], archive)
    first = (tmp_path / "archive/2020-12-18.html").read_bytes()
    publish(tmp_path, edition(checked=date(2020, 12, 19), overdue_after=None, version="2"), [spx], archive)
    assert archive.names() == ["2020-12-18"]
    publish(tmp_path, edition(title="Renamed"), [instrument(losses=2 * spx.losses)], archive)
    assert archive.names() == ["2020-12-18", "2020-12-18-2"]
    assert (tmp_path / "archive/2020-12-18.html").read_bytes() == first
    assert f"{2 * last_row(spx)['var']:.2f}" in words(tmp_path / "archive/2020-12-18-2.html")


def test_old_editions_are_linked_until_a_template_changes(tmp_path, spx, archive):
    site, templates = tmp_path / "site", tmp_path / "templates"
    publish(site, edition(), [spx], archive)
    archive.kept |= {f"2020-11-{day:02}": archive.kept["2020-12-18"] for day in range(1, 21)}
    publish(site, edition(), [spx], archive)
    kept = [site / "archive/2020-11-10.html", site / "assets/plotly.min.js"]
    inodes, archive.loaded = [path.stat().st_ino for path in kept], []
    publish(site, edition(), [spx], archive)
    assert [path.stat().st_ino for path in kept] == inodes and len(archive.loaded) == 2
    templates.mkdir()
    (templates / "site.html").write_text(
        '{% extends "built-in/site.html" %}{% block footer %}Ours{% endblock %}'
    )
    publish(site, edition(templates=templates), [spx], archive)
    assert words(kept[0]).endswith("Ours")


def test_a_replaced_database_does_not_inherit_old_pages(tmp_path, spx):
    for name in ("First", "Second"):
        publish(tmp_path, edition(), [replace(spx, name=name)], samples.MemoryArchive())
    assert "Second" in words(tmp_path / "archive/2020-12-18.html")


def test_nothing_is_archived_without_a_forecast(tmp_path, spx, archive):
    no_forecasts = replace(spx, id="young", days=spx.days.iloc[:0], status=Status("failed", "Too few days"))
    publish(tmp_path, edition(), [samples.failed(spx), no_forecasts], archive)
    assert archive.names() == [] and latest(tmp_path)["as_of"] is None
    assert "No forecasts yet" in words(tmp_path / "index.html")
    assert "Too few days. There is no forecast." in words(tmp_path / "instruments/young.html")
    assert "file:a.csv" in words(tmp_path / "instruments/young.html")


@pytest.mark.parametrize("method", METHODS)
def test_any_method_can_be_the_headline(tmp_path, archive, method):
    own = edition(method)
    subject = instrument(losses=clustered_losses(253 if METHODS[method].slow else 520), settings=own.settings)
    publish(tmp_path, own, [subject], archive)
    page = words(tmp_path / "instruments/spx.html")
    assert f"One-day 99% VaR {last_row(subject)['var']:.2f}" in page and "Residual QQ plot" in page
    assert METHODS[method].description.split("'")[0] in words(tmp_path / "methods.html")


@pytest.mark.parametrize("count", [250, 251, 255])
def test_the_first_days_of_an_instrument(tmp_path, archive, count):
    own = edition(["garch-evt", "ewma"])
    publish(tmp_path, own, [instrument(losses=clustered_losses(count), settings=own.settings)], archive)
    assert "Too early" in words(tmp_path / "index.html")
    assert "too little history" in words(tmp_path / "instruments/spx.html")


def test_a_hedged_book_shows_zero(tmp_path, spx, archive):
    publish(tmp_path, edition(), [spx, samples.book(losses=0 * spx.losses, limit=1000)], archive)
    page = words(tmp_path / "books/macro.html")
    assert "One-day 99% VaR 0 USD" in page and "nothing to fit" in page
    assert "0% of limit" in words(tmp_path / "index.html")


def test_an_infinite_es(tmp_path, spx, archive):
    days = spx.days.copy()
    days.loc[days.index[-8:], ["es", "es_error", "status"]] = [np.inf, np.inf, "infinite-es"]
    publish(tmp_path, edition(), [replace(spx, days=days)], archive)
    assert {figure["es"] for figure in latest(tmp_path)["rows"][0]["forecast"]["figures"]} == {None}
    assert np.isinf(pd.read_csv(tmp_path / "latest.csv")["es"]).all()
    assert "One-day 99% ES ∞" in words(tmp_path / "instruments/spx.html")
    assert "Flagged fit" in words(tmp_path / "index.html")


def test_a_fit_that_no_longer_gives_the_forecast_is_not_shown(tmp_path, spx, archive):
    subjects = [replace(spx, losses=1.01 * spx.losses), replace(spx, id="bare", losses=spx.losses.iloc[:0])]
    publish(tmp_path, edition(), subjects, archive)
    for name in ("spx", "bare"):
        assert "The fit is not shown" in words(tmp_path / f"instruments/{name}.html")


def test_a_narrow_breach_does_not_read_as_a_tie(tmp_path, spx, archive):
    losses = spx.losses.copy()
    losses.iloc[-1] = case(spx)["var"].iloc[-2] + 1e-5
    publish(tmp_path, edition(), [instrument(losses=losses)], archive)
    loss, var = re.search(r"Lost ([\d.]+)% .* 99% VaR of ([\d.]+)%", words(tmp_path / "index.html")).groups()
    assert float(loss) > float(var)


def test_the_front_page_of_a_dozen_is_light(tmp_path, spx, archive):
    publish(tmp_path, edition(), (replace(spx, id=f"s{at}") for at in range(12)), archive)
    needed = ["index.html", *re.findall(r'"(assets/[^"]+)"', (tmp_path / "index.html").read_text("utf-8"))]
    assert len(needed) == 3 and sum((tmp_path / name).stat().st_size for name in needed) < 200_000


def test_an_id_cannot_leave_the_site(tmp_path, spx, archive):
    with pytest.raises(InputError, match="cannot name a page"):
        publish(tmp_path / "site", edition(), [replace(spx, id="../../x")], archive)
    assert not files(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("index.html", b"\n{% if %}", r"index.html, line 2, is broken"),
        ("index.html", b"{{ title | shout }}", "No filter named 'shout'"),
        ("index.html", b'{% extends "nowhere.html" %}', "there is no template nowhere.html"),
        ("index.html", b'{% extends "index.html" %}', "built-in/index.html"),
        ("custom.css", b"\xff\xfe", "custom.css is broken"),
    ],
)
def test_a_broken_template_is_refused_before_any_work(tmp_path, name, text, message):
    (tmp_path / name).write_bytes(text)
    with pytest.raises(InputError, match=message):
        check_destination(tmp_path / "site", tmp_path)


def test_a_template_that_fails_in_use_publishes_nothing(tmp_path, spx, archive):
    (tmp_path / "index.html").write_text("{{ summary.colour }}")
    with pytest.raises(InputError, match=r"index.html, line 1, is broken: .*colour"):
        publish(tmp_path / "site", edition(templates=tmp_path), [spx], archive)
    assert not (tmp_path / "site").exists() and not archive.names()


def test_a_missing_templates_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        check_destination(tmp_path / "site", tmp_path / "nowhere")


@pytest.mark.parametrize(("side", "true"), [("long", "47.47%"), ("short", "90.35%")])
def test_a_sentence_gives_the_true_change_and_a_figure_its_share(tmp_path, archive, side, true):
    subject = instrument(losses=clustered_losses(last_loss=64.37), side=side)
    publish(tmp_path, edition(), [subject], archive)
    var = last_row(subject)["var"]
    share = 100 * (1 - np.exp(-var / 100) if side == "long" else np.exp(var / 100) - 1)
    front, page = words(tmp_path / "index.html"), words(tmp_path / "instruments/spx.html")
    assert f"Lost {true}" in front and f"it lost {true}" in page and "64.37%" not in front + page
    assert f"{var:.2f} {share:.1f}% of value" in front and f"log loss; {share:.1f}% of the position" in page


@pytest.mark.parametrize("rows", [slice(-4, None), slice(-8, -4)], ids=["today", "yesterday"])
def test_a_doubtful_figure_feeds_no_headline(tmp_path, spx, archive, rows):
    days = spx.days.copy()
    days.loc[days.index[rows], "status"] = "not-fitted"
    days.loc[days.index[-4:], "var"] *= 0.22
    publish(tmp_path, edition(), [replace(spx, days=days)], archive)
    front, page = words(tmp_path / "index.html"), words(tmp_path / "instruments/spx.html")
    assert "VaR down" not in front and "What changed In doubt" in front and "VaR fell" not in page
    assert "flagged not-fitted" in page
    assert ("fit is flagged" in page) == ("How much can be lost In doubt" in front) == (rows.stop is None)


def test_ids_that_windows_reserves_get_other_file_names(tmp_path, archive, spx, monkeypatch):
    monkeypatch.setattr("riskometer.display.formats.sys", SimpleNamespace(platform="win32"))
    publish(tmp_path, edition(), [replace(spx, id="CON"), samples.failed(spx, "prn")], archive)
    assert {path.name for path in tmp_path.glob("instruments/*")} == {"CON~.html", "CON~.csv", "prn~.html"}
    for page in (tmp_path / "index.html", tmp_path / "instruments/CON~.html"):
        links = re.findall(r'href="([^":#]+)[#"]', page.read_text("utf-8"))
        assert links and all((page.parent / link).is_file() for link in links)
