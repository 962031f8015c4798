import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.verdicts import judge
from tests.backtesting.worlds import frame, world


@pytest.fixture
def summary():
    """Three levels on which no test rejects."""
    table = evaluate(world(2000, (0.95, 0.975, 0.99))).summary
    table[[name for name in table if name.endswith("_p")]] = 0.5
    return table.assign(traffic_light="green")


def test_a_clean_sheet(summary):
    (verdict,) = judge(summary)
    assert (verdict.grade, verdict.headline) == ("passes", "No test rejects the forecasts.")


@pytest.mark.parametrize(("p", "grade"), [(0.03, "passes"), (0.005, "mixed")])
def test_one_rejection_is_always_reported_and_graded_by_its_strength(summary, p, grade):
    summary.loc[2, "mcneil_frey_p"] = p
    (verdict,) = judge(summary)
    assert verdict.grade == grade
    assert "1-day 99%" in verdict.headline
    assert any(
        "1-day 99% ES is too low" in line and f"McNeil–Frey p = {p:.3f}" in line for line in verdict.findings
    )


def test_badly_sized_tests_are_reported_but_not_graded(summary):
    summary.loc[0, ["kupiec_p", "independence_p", "conditional_coverage_p"]] = 0.0001
    (verdict,) = judge(summary)
    assert verdict.grade == "passes"
    assert verdict.headline.startswith("Rejected at 5% by 3 of 30 tests")
    assert all(
        name in " ".join(verdict.findings) for name in ("Kupiec", "independence", "conditional coverage")
    )


def test_the_smallest_simulated_p_counts_however_many_tests_there_are(summary):
    many = pd.concat([summary] * 10, ignore_index=True)
    many.loc[0, "duration_p"] = 0.001
    assert judge(many)[0].grade == "mixed"


@pytest.mark.parametrize(("p", "grade"), [(0.02, "mixed"), (0.002, "fails")])
def test_a_fault_that_most_tests_put_beyond_doubt_fails(summary, p, grade):
    summary[["mcneil_frey_p", "acerbi_szekely_p"]] = 0.002, p
    (verdict,) = judge(summary)
    assert verdict.grade == grade
    assert verdict.headline == "The number of violations is acceptable, but ES is too low."
    summary.loc[0, "binomial_p"] = 0.04
    assert judge(summary)[0].headline == "ES is too low."


def test_a_red_light_is_not_a_pass(summary):
    summary.loc[2, ["traffic_light", "traffic_light_violations"]] = "red", 11
    (verdict,) = judge(summary)
    assert verdict.grade == "mixed"
    assert any("red: 11 violations" in line for line in verdict.findings)


@pytest.mark.parametrize(
    ("days", "grade", "words"),
    [
        (world(3000, fault="low"), "fails", "VaR is exceeded too often"),
        (world(3000, [0.95], fault="static"), "fails", "violations are predictable"),
        (frame(np.zeros(1000), 1.0, 0.99), "fails", "VaR is too cautious; ES is too high"),
        (frame(np.full(20, 9.0), 1.0, 0.99), "fails", "VaR is exceeded too often"),
        (frame(np.zeros(100), 1.0, 0.99), "not enough data", "too little history"),
        (frame(np.zeros(1000), 1.0, 0.99).assign(var=0.0, es=0.0), "not enough data", "too little history"),
    ],
)
def test_grades(days, grade, words):
    (verdict,) = evaluate(days).verdicts
    assert verdict.grade == grade
    assert words in verdict.headline


def test_an_untested_es_is_not_said_to_pass():
    (verdict,) = evaluate(world(1000).loc[:, :"status"].drop(columns="es")).verdicts
    assert any(line.startswith("ES was not tested") for line in verdict.findings)
