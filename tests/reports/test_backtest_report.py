import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.outside import read_outside
from riskometer.forecasting.methods import STANDARD_RIVALS
from riskometer.forecasting.settings import make_settings
from riskometer.reports.backtest import render
from riskometer.studies.backtest import BacktestStudy
from tests.browser import PHONE
from tests.site.samples import clustered_losses, forecast_days

TITLE = "Backtest of </title><script>alert(1)</script>"


def report(days, **more):
    return render(BacktestStudy(TITLE, "%", evaluate(days), **more))


def words(html):
    main = html[html.index("<main>") : html.index("</main>")]
    text = " ".join(re.sub(r"<script.*?</script>|<[^>]+>", " ", main, flags=re.S).split())
    assert not re.search(r"\b(nan|NaN|NaT|inf|None)\b|&lt;NA", text)
    return text


def outside(count=300, var=2.33, dated=True, **options):
    index = pd.bdate_range("2019-01-01", periods=count) if dated else pd.RangeIndex(1, count + 1)
    table = pd.DataFrame({"loss": np.random.default_rng(0).normal(size=count), "var": var}, index)
    return read_outside(table, **{"level": 0.99} | options).days


@pytest.fixture(scope="module")
def days():
    settings = make_settings(STANDARD_RIVALS, [0.95, 0.99], [1, 10], window=250, paths=1000)
    return forecast_days(clustered_losses(800), settings)


@pytest.fixture(scope="module")
def path(days, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(report(days, reproduction={"Seed": "17"}, notes=("A <b>note</b>.",)), "utf-8")
    return path


def test_one_file_that_opens_offline_on_a_phone_and_on_paper(visit, path):
    opened = visit(path, width=PHONE, offline=True)
    assert opened.drawn_charts() == 2 and opened.sideways_scroll() <= 0
    assert opened.page.title() == TITLE and "A <b>note</b>." in opened.page.text_content("main")
    assert opened.page.locator("#verdicts h3").all_text_contents() == list(STANDARD_RIVALS)
    assert "Seed17" in opened.page.text_content("#reproduce")
    opened.page.emulate_media(media="print")
    opened.page.wait_for_selector("html.printing")
    opened.page.set_viewport_size({"width": 703, "height": 1000})
    assert opened.sideways_scroll() <= 0 and opened.page.is_visible(".verdict li")
    assert opened.problems == []


def test_it_opens_short_and_its_tables_and_chart_match_the_days(visit, path, days):
    opened = visit(path, width=1300)
    opened.drawn_charts()
    assert opened.page.evaluate("document.documentElement.scrollHeight") <= 4500

    known = days.dropna(subset="loss").query("level == 0.99")
    normal = known.query("method == 'normal' and horizon == 1")
    hits = normal.query("loss > var")
    row = [row for row in opened.rows("#counts") if row[0] == "normal"][1]
    tail = min(stats.binom.cdf(len(hits), 550, 0.01), stats.binom.sf(len(hits) - 1, 550, 0.01))
    assert row[1:4] == ["550", "5.5", str(len(hits))] and row[7] == f"{min(2 * tail, 1):.3f}"

    column = 3 + STANDARD_RIVALS.index("normal")
    by_year = {int(row[0]): int(row[column]) for row in opened.rows("#years-2") if row[column] != "0"}
    assert by_year == hits["date"].dt.year.value_counts().to_dict()

    worst = (
        known.query("method == 'garch-evt' and horizon == 1").eval("over = loss - var").nlargest(1, "over")
    )
    assert opened.rows("#worst-1")[0][1:] == [
        f"{worst[name].item():.2f}" for name in ("var", "es", "loss", "over")
    ]

    ten_days = known.query("horizon == 10 and loss > var")["method"].value_counts()
    row = [row for row in opened.rows("#root") if row[0] == "garch-evt"][1]
    assert [int(row[3]), int(row[6])] == [ten_days.get(name, 0) for name in ("garch-evt", "garch-evt-sqrt")]

    opened.page.select_option("#losses select", "normal")
    drawn = {
        trace["name"]: trace for trace in opened.page.eval_on_selector("#losses .plot", "plot => plot.data")
    }
    assert drawn["Over 99% VaR"]["y"] == pytest.approx(hits["loss"].tolist(), rel=1e-3)


def test_undated_data_go_by_row(visit, tmp_path):
    losses = clustered_losses(600).reset_index(drop=True)
    html = report(forecast_days(losses, make_settings("ewma", window=250)))
    assert "from row 250 to row 599" in words(html) and "no count by year" in words(html)
    (tmp_path / "report.html").write_text(html, "utf-8")
    opened = visit(tmp_path / "report.html")
    assert opened.drawn_charts() == 2 and opened.problems == []


@pytest.mark.parametrize(
    ("days", "phrases"),
    [
        (outside(), ["no ES to test", "Violations by year"]),
        (outside().drop(columns="es"), ["no ES to test"]),
        (outside(dated=False, level=0.9, horizon=5), ["5-day losses against VaR", "5-day 90%"]),
        (outside(var=9.0), ["No loss has exceeded this VaR", "not enough data"]),
        (outside().assign(loss=3.0), ["Fails", "300 violations"]),
        (outside(count=1), ["too little history"]),
        (outside().assign(loss=np.nan), ["no forecast has a known outcome"]),
        (
            outside().assign(status=["carried", "ok", "ok"] * 100),
            ["outside carried 100 The filter could not"],
        ),
    ],
)
def test_odd_backtests_read_plainly(days, phrases):
    text = words(report(days))
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_every_table_is_in_reach_and_on_paper_without_scripts(visit, path):
    page = visit(path, java_script_enabled=False).page
    assert page.locator("table:visible").count() == 1 < page.locator("table").count()
    page.click("#scores summary")
    assert page.is_visible("#ranking table")
    page.emulate_media(media="print")
    assert page.locator("table:visible").count() == page.locator("table").count()
