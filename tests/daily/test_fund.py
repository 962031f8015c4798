"""A fund over several runs: its breaches, its record and its morning report."""

import copy
import json
import re
import shutil

import pandas as pd
import pytest

from riskometer.config.load import load_config
from riskometer.errors import InputError
from riskometer.reports.morning import MorningReport
from riskometer.site.publish import publishing
from tests.browser import PHONE, browser, visit  # noqa: F401
from tests.desk import Desk, simulated_closes, write_closes
from tests.feed_server import FeedServer
from tests.site.samples import MemoryArchive, edition

CLOSES = pd.DataFrame({name: simulated_closes(470, seed) for seed, name in enumerate("abc")})
CLOSES.iloc[-5:, 0] *= 0.9
DAYS = CLOSES.index[-6:]
AMOUNTS = pd.Series({"a": 6e6, "b": 3e6})
PROFITS = CLOSES[["a", "b"]].pct_change() * AMOUNTS
# The NAV of each run. Against 1m the book is far over its rule, and against 100m far within.
RUNS = {DAYS[0]: 1e6, DAYS[1]: 1e8, DAYS[2]: 1e6, DAYS[3]: 1e6, DAYS[5]: 1e6}
BOOK = """
[[book]]
id = "fund"
name = "Growth"
currency = "USD"
positions = "positions.csv"
source = "file:{{id}}.csv"
nav = {nav}
rule = "ucits-absolute"
limits = {{ Shares = "0.1%" }}
actual = "pnl.csv"
"""


@pytest.fixture(scope="module")
def fund(tmp_path_factory):
    """Return the desk after its runs, and the alerts of each."""
    desk = Desk(tmp_path_factory.mktemp("fund"))
    desk.model |= {"levels": [0.95, 0.99], "paths": 500}
    for name in CLOSES:
        write_closes(desk.folder / f"{name}.csv", CLOSES[name])
    (desk.folder / "positions.csv").write_text("Symbol,Amount,Strategy\na,6000000,Shares\nb,3000000,Macro\n")
    booked = PROFITS.sum(axis=1).drop(CLOSES.index[-100])
    booked.iloc[-1] = -2e6
    booked.rename("P&L").to_csv(desk.folder / "pnl.csv", index_label="date")
    alerts = {}
    with FeedServer() as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOOK", f"{server.url}/hook")
        for day, nav in RUNS.items():
            desk.tables = BOOK.format(nav=nav) + '[alerts]\nwebhook_env = "HOOK"\n'
            earlier = len(server.posts)
            assert desk.run(as_of=day.date())["fund"].state == "ok"
            posts = map(json.loads, server.posts[earlier:])
            alerts[day] = [alert for alert in posts if alert["instrument"] == "fund"]
    desk.tables = BOOK.format(nav=1e6)
    return desk, alerts


@pytest.fixture
def copied(fund, tmp_path):
    desk = Desk(tmp_path)
    shutil.copytree(fund[0].folder, tmp_path, dirs_exist_ok=True)
    desk.model, desk.tables = fund[0].model, fund[0].tables
    return desk


def rows_of(desk, name="latest"):
    return {row["id"]: row for row in json.loads((desk.site / f"{name}.json").read_text("utf-8"))["rows"]}


def report_of(desk, name="latest"):
    return rows_of(desk, name)["fund"]["forecast"]["report"]


def morning(path):
    """Return the words of a page's report."""
    (article,) = re.findall(r'<article class="morning">.*</article>', path.read_text("utf-8"), re.DOTALL)
    return " ".join(re.sub(r"<[^>]*>", " ", article).split())


def test_a_breach_is_alerted_each_day_and_its_days_are_counted(fund):
    desk, alerts = fund
    days = [[alert["days_in_breach"] for alert in alerts[day] if "rule" in alert] for day in RUNS]
    assert days == [[1], [], [1], [2], [4]]  # The day without a run counts too.
    (alert,) = [alert for alert in alerts[DAYS[-1]] if "rule" in alert]
    assert (alert["event"], alert["limit"]) == ("limit", pytest.approx(2e5)) and "day 4" in alert["text"]
    assert desk.sql("SELECT as_of, nav FROM navs") == [(f"{day:%Y-%m-%d}", nav) for day, nav in RUNS.items()]
    assert "<h1>Growth is in breach of its rule</h1>" in (desk.site / "index.html").read_text("utf-8")
    assert "Within UCITS absolute" not in (desk.site / "index.html").read_text("utf-8")
    assert "Within UCITS absolute" in (desk.site / f"archive/{DAYS[1]:%Y-%m-%d}.html").read_text("utf-8")
    assert [row.get("book") for row in rows_of(desk).values()] == ["fund", "fund", None]


def test_overshootings_are_listed_with_their_causes_on_both_profits(fund):
    desk, alerts = fund
    sql = "SELECT date, var FROM forecasts WHERE instrument = 'fund' AND horizon = 1 AND level = 0.99"
    var = pd.Series(dict(desk.sql(f"{sql} AND loss IS NOT NULL ORDER BY date"))).tail(250)
    losses = -PROFITS.set_axis(PROFITS.index.strftime("%Y-%m-%d")).loc[var.index]
    over = losses[losses.sum(axis=1) > var][::-1]
    report = report_of(desk)
    booked_only, *listed = report["overshootings"]
    assert (booked_only["date"], booked_only["booked_loss"]) == (f"{DAYS[-1]:%Y-%m-%d}", 2e6)
    assert [day["date"] for day in listed] == list(over.index) and f"{DAYS[1]:%Y-%m-%d}" in over.index
    for day, (_, loss) in zip(listed, over.iterrows(), strict=True):
        assert dict(day["causes"]) == pytest.approx(loss[loss > 0].to_dict())
        assert day["booked_loss"] == pytest.approx(loss.sum())
    counts = [report[name] for name in ("days", "violations", "booked_days", "booked_violations")]
    assert counts == [250, len(over), 249, len(over) + 1]
    assert "pnl.csv has no profit for 1 of the last 250 days." in report["doubts"]
    assert [alert["loss"] for alert in alerts[DAYS[-1]] if alert.get("booked")] == [2e6]


def test_the_page_the_archive_and_the_command_give_one_report(fund, tmp_path):
    desk, _ = fund
    page = morning(desk.site / "books/fund.html")
    assert page.startswith("Rule breach") and page.index("Shares is at") < page.index("in the last 250 days")
    assert "over limit" in page and "certify nothing" in page and "10-788" in page
    assert morning(desk.site / f"archive/{DAYS[-1]:%Y-%m-%d}.fund.html") == page.replace(" The tests", "")
    assert "100,000,000 USD" in morning(desk.site / f"archive/{DAYS[1]:%Y-%m-%d}.fund.html")
    assert desk.cli("book", "--html", tmp_path / "report.html").status == 0
    by_command = morning(tmp_path / "report.html")
    assert by_command.partition("Rules, on")[2] == page.partition("Rules, on")[2]
    assert "day 4 of the breach" in by_command and re.search("Since .*? market", page)[0] in by_command

    positions = pd.read_csv(desk.site / "books/fund.positions.csv", index_col="instrument")
    assert positions["exposure"].to_dict() == AMOUNTS.to_dict()
    assert positions["var_contribution"].sum() == pytest.approx(report_of(desk)["var"])


def test_past_reports_outlive_the_site_and_a_look_back_has_the_nav_of_its_day(copied):
    before = {path: text for path, text in copied.pages().items() if path.name.endswith(".fund.html")}
    shutil.rmtree(copied.site)
    copied.run(as_of=DAYS[1].date())
    assert len(before) == len(RUNS) and before.items() <= copied.pages().items()
    assert report_of(copied)["nav"] == 1e8 and len(copied.sql("SELECT * FROM navs")) == len(RUNS)


@pytest.mark.parametrize(
    ("header", "factor", "doubt"),
    [("Loss", 1, "moves against"), ("P&L", 0.001, "Check its unit"), ("A,B", 1, "is not tested")],
)
def test_a_doubtful_file_of_booked_profit_is_named(copied, header, factor, doubt):
    profit = factor * PROFITS.sum(axis=1)
    pd.DataFrame(dict.fromkeys(header.split(","), profit)).to_csv(
        copied.folder / "pnl.csv", index_label="date"
    )
    assert copied.run(as_of=DAYS[-1].date())["fund"].state == "ok"
    assert any(doubt in text for text in report_of(copied)["doubts"])


def test_a_rule_that_cannot_be_tested_is_no_pass_and_hides_no_breach(copied):
    copied.tables = copied.tables.replace("ucits-absolute", "18f-4-absolute")
    row = copied.run(as_of=DAYS[-1].date())["fund"]
    assert row.state == "stale" and "18f-4-absolute is not tested" in row.message
    assert "Shares is at" in morning(copied.site / "books/fund.html")


def test_a_trade_may_be_in_an_instrument_that_only_the_source_knows(fund):
    desk, _ = fund
    outcome = desk.cli(
        "book", "--trade", "c=1000000", "--shock", "c=-10", "--show", "scenarios", "--format", "json"
    )
    assert outcome.records()[-1]["loss"] == pytest.approx(1e5)
    assert desk.sql("SELECT DISTINCT instrument FROM prices") == [("a",), ("b",)]
    assert "no prices for 'z'" in desk.cli("book", "--trade", "z=1").err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ucits-absolute", "ucits-relative", "needs a `benchmark`"),
        ("ucits-absolute", "ucits", "ucits-absolute"),
        ('"0.1%"', '"2 percent"', "a percentage of NAV"),
        ('"0.1%"', "true", "a percentage of NAV"),
        ("1000000.0", "-1", "above zero"),
    ],
)
def test_terms_that_cannot_be_used_are_refused(tmp_path, old, new, message):
    desk = Desk(tmp_path)
    desk.tables = BOOK.format(nav=1e6).replace(old, new)
    with pytest.raises(InputError, match=message):
        load_config(desk.write())


def test_the_fullest_report_prints_on_two_pages_and_fits_a_phone(visit, fund, tmp_path):  # noqa: F811
    row = copy.deepcopy(rows_of(fund[0])["fund"])
    report, long = row["forecast"]["report"], "Long words of doubt. " * 30
    row |= {"state": "stale", "message": long}
    report["rules"] += [
        test | {"rule": rule}
        for rule in ("ucits-relative", "18f-4-absolute", "18f-4-relative")
        for test in report["rules"]
    ]
    report["benchmark"] = {"name": long[:120], "var": 1e5, "difference_var": 1e5}
    report["largest"] = [report["largest"][0] | {"name": long[:200]}] * 5
    report["scenarios"] = [{"name": long[:200], "loss": 1e9, "proxied_share": 0.5}] * 6
    report["sub_books"] = report["sub_books"][:1] * 40
    report["overshootings"] = [report["overshootings"][1] | {"causes": [(long, 1e6)] * 3}] * 40
    report |= {"doubts": [long] * 41, "second_opinion": long[:300], "limit": 1.0, "violations": 40}
    report["left_out"] = row["forecast"]["old_file"] = long[:200]
    with publishing(tmp_path, edition(notice=long[:200]), MemoryArchive()) as writer:
        writer.rows.append(row)
    for path in (fund[0].site / "books/fund.html", *tmp_path.glob("archive/*.fund.html")):
        opened = visit(path, width=PHONE)
        assert opened.sideways_scroll() <= 0 and opened.problems == []
        assert 1 <= len(re.findall(rb"/Type /Page\b", opened.page.pdf(format="A4"))) <= 2
    assert opened.page.locator("#overshootings tbody tr").count() == 40


def test_a_loss_on_the_amounts_of_an_earlier_run_is_marked(copied):
    assert not report_of(copied)["last"]["on_other_amounts"]  # Amounts need no valuing.
    (copied.folder / "shares.csv").write_text("Symbol,Quantity\na,1000\nb,2000\n")
    copied.tables = copied.tables.replace('"fund"', '"shares"').replace("positions.csv", "shares.csv")
    marks = []
    for day in DAYS[[2, 3, 5]]:
        copied.run(as_of=day.date())
        marks.append("another day's amounts" in morning(copied.site / "books/shares.html"))
    assert marks == [False, False, True]


def test_a_breach_goes_on_when_one_method_takes_it_over_from_the_other(copied):
    """The headline method alone is over on one day, and historical simulation alone on the next."""
    for day, method in ((DAYS[2], "hs"), (DAYS[3], "garch-evt")):
        copied.sql(f"UPDATE rule_tests SET value = 1 WHERE as_of = '{day:%Y-%m-%d}' AND method = '{method}'")
    assert copied.sql("SELECT COUNT(*) FROM rule_tests WHERE value = 1") == [(2,)]
    copied.run(as_of=DAYS[-1].date())
    assert "day 4 of the breach" in morning(copied.site / "books/fund.html")


@pytest.mark.parametrize(("loss", "cause"), [(90.0, "a: 90"), (10.0, "Mostly beyond the positions")])
def test_a_booked_overshooting_names_the_positions_if_they_made_most_of_it(fund, loss, cause):
    day = {"date": "2020-01-31", "var": 100.0, "loss": loss, "booked_loss": 120.0, "causes": [("a", loss)]}
    (row,) = MorningReport(report_of(fund[0]) | {"overshootings": [day]}).overshootings.rows
    assert row[-1].startswith(cause)
