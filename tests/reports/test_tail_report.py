import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from riskometer.reports.tail import render
from riskometer.studies.tail import run_tail_study
from riskometer.studies.tail_fits import TailRequest
from tests.browser import PHONE
from tests.desk import simulated_closes

RANDOM = np.random.default_rng(0)


def report(values, **options):
    result = run_tail_study(pd.Series(values), TailRequest(levels=(0.99, 0.999), **options))
    return result.findings, render(result)


def figures(html):
    matches = re.findall(
        r'<h3>([^<]*)</h3>\n<div class="plot".*?"application/json">(.*?)</script>', html, re.S
    )
    return {title: {trace["name"]: trace for trace in json.loads(text)["data"]} for title, text in matches}


@pytest.fixture(scope="module")
def full():
    return report(simulated_closes(1500), name="<b>A & B</b>", given_losses=(6.0,), position=1e6)


def test_the_report_draws_offline_and_fits_a_phone(full, tmp_path, visit):
    findings, html = full
    (tmp_path / "tail.html").write_text(html, encoding="utf-8")
    opened = visit(tmp_path / "tail.html", width=PHONE)
    assert opened.drawn_charts() == opened.page.locator("figcaption").count() == 18
    assert opened.sideways_scroll() <= 0 and not opened.problems
    assert opened.page.inner_text("h1") == "The tail of <b>A & B</b>"
    assert [float(row[1]) for row in opened.rows("#risk")] == approx(
        [row["var"] for row in findings["risk"]], rel=1e-3
    )
    assert re.search(
        r"One day\s+Worst in a quarter", opened.page.text_content("#comparison thead").replace("day", "day ")
    )


def test_the_key_figures_are_log_losses_with_the_interval_that_allows_for_clusters(full):
    findings, html = full
    low, high = (findings["risk"][0][f"var_dependent_{end}"] for end in ("low", "high"))
    assert re.search(f"Log loss[^<]*95% interval {low:#.4g} to {high:#.4g}, allowing for clusters", html)


def test_the_plots_pass_through_the_figures_of_the_tables(full):
    findings, plots = full[0], figures(full[1])
    tail, levels = plots["The tail"]["Fitted GPD"], plots["Return levels"]["Fitted GEV"]
    assert np.interp(findings["risk"][0]["var"], tail["x"], tail["y"]) == approx(0.01, rel=0.01)
    decade = np.interp(np.log(10), np.log(levels["x"]), levels["y"])
    assert decade == approx(findings["return_levels"][2]["gev"], rel=0.01)
    assert plots["Records"]["Seen"]["y"][-1] == findings["data"]["records"]
    peak = max(plots["99.9% VaR against the threshold"]["VaR"]["y"])
    assert peak == approx(findings["stability"][1]["pessimistic"], rel=1e-3)


@pytest.mark.parametrize(
    ("values", "threshold", "said"),
    [
        ([1.0, 2, 3, 4, 5], "0", "Return periods need dates or blocks"),
        (RANDOM.random(600), "auto", "standard errors and intervals do not hold"),
        (RANDOM.pareto(0.5, 600), "auto", "ES is not finite"),
        (-1 - RANDOM.pareto(3, 300), "auto", "above zero"),
        (np.where(RANDOM.random(900) < 0.9, 0, RANDOM.pareto(3, 900)), "auto", "maxima are 0"),
    ],
    ids=["five", "bounded", "no mean", "negative", "mostly zero"],
)
def test_awkward_data_get_reasons_and_never_nan(values, threshold, said):
    html = report(values, kind="loss", threshold=threshold)[1]
    main = html[html.index("<main>") : html.index("</main>")]
    assert said in main
    assert not re.search(r"\b(nan|NaN|None|inf)\b", main)
