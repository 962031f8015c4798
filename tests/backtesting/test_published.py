"""McNeil and Frey's S&P 500 backtest. The ranges allow for details of the fit that they do not state."""

import pytest

from benchmarks.published_tables import PUBLISHED, beside, reproduce


@pytest.fixture(scope="module")
def results():
    return {horizon: reproduce("S&P 500", horizon) for horizon in (1, 10)}


def row(result, method):
    return result.summary.set_index(["method", "level"]).loc[method, 0.99]


@pytest.mark.parametrize(
    ("method", "horizon", "days", "fewest", "most"),
    [
        ("garch-evt", 1, 7414, 68, 76),
        ("garch-normal", 1, 7414, 90, 108),
        ("garch-t", 1, 7414, 68, 82),
        ("evt", 1, 7414, 85, 87),
        ("garch-evt", 10, 7405, 72, 100),
        ("garch-evt-sqrt", 10, 7405, 188, 215),
    ],
)
def test_violations_at_99_percent(results, method, horizon, days, fewest, most):
    record = row(results[horizon], method)
    assert record["days"] == days
    assert fewest <= record["violations"] <= most


@pytest.mark.parametrize(("method", "horizon"), [("garch-normal", 1), ("garch-evt-sqrt", 10)])
def test_the_methods_that_they_reject_are_rejected(results, method, horizon):
    assert row(results[horizon], method)["binomial_p"] < 0.05
    assert results[horizon].verdicts.set_index("method").loc[method, "grade"] == "fails"


def test_the_verdict_says_where_the_classic_method_fails(results):
    record = row(results[1], "garch-evt")
    assert record["binomial_p"] > 0.05
    assert record["mcneil_frey_p"] < 0.02
    verdict = results[1].verdicts.set_index("method").loc["garch-evt"]
    assert verdict["grade"] == "mixed"
    assert "ES is too low (1-day 99%)" in verdict["headline"]


def test_each_count_stands_beside_its_own(results):
    table = beside(results[1].summary, PUBLISHED["S&P 500", 1])
    assert table["published"].tolist() == [366, 384, 404, 402, 73, 104, 78, 86]
    assert table.loc[table["method"] == "evt", "difference"].abs().max() <= 1
