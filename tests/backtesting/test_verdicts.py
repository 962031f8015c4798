import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting import verdicts
from riskometer.backtesting.evaluate import evaluate
from tests.backtesting.worlds import frame, from_elsewhere, on_days, world


def judge(summary):
    return verdicts.judge(summary.astype(object).where(summary.notna(), None).to_dict("records"))


@pytest.fixture(scope="module")
def three_levels():
    return evaluate(world(2000, (0.95, 0.975, 0.99))).summary


@pytest.fixture
def summary(three_levels):
    """Return a summary of three levels on which no test rejects."""
    table = three_levels.copy()
    table[[name for name in table if name.endswith("_p")]] = 0.5
    return table.assign(traffic_light="green")


def test_a_clean_sheet(summary):
    (verdict,) = judge(summary)
    count = f"{summary.loc[2, 'violations']} violations of 1-day 99% VaR where 20 were expected"
    assert (verdict.grade, verdict.headline) == ("passes", f"{count}, which is within chance.")


@pytest.mark.parametrize(("p", "grade"), [(0.03, "passes"), (0.005, "mixed")])
def test_one_rejection_is_always_reported_and_graded_by_its_strength(summary, p, grade):
    summary.loc[2, "mcneil_frey_p"] = p
    (verdict,) = judge(summary)
    assert verdict.grade == grade
    assert ("ES is too low (1-day 99%)" in verdict.headline) == (grade == "mixed")
    assert "McNeil" not in verdict.headline and "p =" not in verdict.headline
    assert any(
        "1-day 99% ES is too low" in line and f"McNeil–Frey p = {p:.3f}" in line for line in verdict.findings
    )


def test_badly_sized_tests_are_reported_but_not_graded(summary):
    summary.loc[0, ["kupiec_p", "independence_p", "conditional_coverage_p"]] = 0.0001
    (verdict,) = judge(summary)
    assert verdict.grade == "passes"
    assert verdict.headline.endswith("within chance.") and "5%: 3 of 33 tests" in verdict.findings[-1]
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
    assert verdict.headline.endswith("expected, which is within chance, but ES is too low.")
    summary.loc[2, "binomial_p"] = 0.04
    assert judge(summary)[0].headline.endswith("were expected: ES is too low.")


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
        (frame(np.zeros(1000), 1.0, 0.99), "fails", "VaR is too cautious and ES is too high"),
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
    assert verdict.headline.endswith("ES was not tested.")


def verdict_of(days):
    (verdict,) = evaluate(days).verdicts
    return verdict


@pytest.mark.parametrize(("days", "factor"), [(2500, 10), (2000, 3), (2000, 1.5)])
@pytest.mark.parametrize("seed", range(3))
def test_an_es_that_is_too_high_is_no_pass(days, factor, seed):
    right = from_elsewhere(days, 0.975, seed=seed)
    verdict = verdict_of(right.assign(es=factor * right["es"]))
    assert "ES is too high" in verdict.headline
    assert verdict.grade == ("fails" if factor > 2 else "mixed")


def test_five_times_the_right_var_for_a_year_is_too_little_to_go_on():
    right = from_elsewhere(250, 0.99)
    verdict = verdict_of(right.assign(var=5 * right["var"], es=5 * right["es"]))
    assert verdict.grade == "not enough data"
    assert "0 violations of 1-day 99% VaR in 250 days, and it would take about 750 days" in verdict.headline


@pytest.mark.parametrize(
    ("days", "violations", "level", "horizon", "needed"),
    [
        (600, 3, 0.99, 1, "800"),
        (300, 5, 0.99, 1, "500"),
        (120, 6, 0.95, 1, "250"),
        (1000, 5, 0.95, 10, "2,500"),
    ],
)
def test_the_days_that_a_pass_would_take(days, violations, level, horizon, needed):
    chosen = horizon * np.random.default_rng(1).choice(days // horizon, violations, replace=False)
    hits = on_days(days, *(1 + chosen[:, None] + np.arange(horizon)).ravel())
    forecasts = frame(np.zeros(days), 1.0, level, horizon=horizon)
    verdict = verdict_of(forecasts.loc[:, :"status"].assign(loss=hits * forecasts["es"]))
    assert verdict.grade == "not enough data"
    assert f"about {needed} days" in verdict.headline


def test_a_pass_at_one_level_does_not_speak_for_a_higher_one():
    verdict = verdict_of(world(300, [0.95, 0.99], seed=1))
    assert verdict.grade == "passes"
    assert "too few to judge at some levels (1-day 99%)" in verdict.headline


@pytest.mark.parametrize("above", [1, 1.01])
def test_an_es_equal_to_var_never_passes(above):
    years = [from_elsewhere(250, 0.975, seed=seed) for seed in range(15)]
    grades = {verdict_of(year.assign(es=above * year["var"])).grade for year in years}
    assert "passes" not in grades
    assert "mixed" in grades


@pytest.mark.parametrize(("days", "freedom"), [(2500, 5), (2500, 3), (2500, 50), (60, 5)])
def test_one_loss_far_beyond_its_es_is_named_and_is_no_pass(days, freedom):
    forecasts = from_elsewhere(days, 0.975, freedom=freedom).assign(date=pd.bdate_range("2015", periods=days))
    forecasts.loc[40, "loss"] = 10 * forecasts.loc[40, "es"]
    verdict = verdict_of(forecasts)
    assert verdict.grade in ("mixed", "fails")
    assert "ne loss was 10.0 times its 1-day 97.5% ES, on 2015-02-26" in verdict.headline


def test_far_losses_are_counted_and_set_against_var_where_there_is_no_es():
    forecasts = from_elsewhere(2000, 0.99).drop(columns="es")
    forecasts.loc[[40, 900], "loss"] = [9, 12] * forecasts.loc[[40, 900], "var"]
    verdict = verdict_of(forecasts)
    assert verdict.grade == "mixed"
    assert "the worst of 2 losses" in verdict.headline
    assert "12.0 times its 1-day 99% VaR, on row 901" in verdict.headline


def test_a_large_loss_within_reach_of_a_heavy_tail_is_named_but_is_no_fault():
    forecasts = from_elsewhere(2000, 0.975)
    forecasts.loc[40, "loss"] = 3.5 * forecasts.loc[40, "es"]
    verdict = verdict_of(forecasts)
    assert verdict.grade == "passes"
    assert "The worst loss was 3.5 times" in verdict.headline
