import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.summary import FIELDS
from riskometer.errors import InputError
from riskometer.forecasting.slices import SLICE_COLUMNS
from tests.backtesting.worlds import frame, on_days, world

pytestmark = pytest.mark.filterwarnings("error")


def only_row(days):
    (row,) = evaluate(days).summary.to_dict("records")
    return row


def test_the_worked_case_reaches_the_summary():
    row = only_row(frame(3.0 * on_days(250, 10, 11, 50, 120, 121, 122, 200), 1.0, 0.99))
    assert (row["days"], row["expected"], row["violations"]) == (250, 2.5, 7)
    assert (row["traffic_light"], row["traffic_light_violations"], row["violation_mean_loss"]) == (
        "amber",
        7,
        3,
    )
    statistics = [row[name] for name in ("kupiec", "independence", "duration", "dynamic_quantile")]
    assert statistics == pytest.approx([5.496990, 13.487564, 2.693076, 129.902754], abs=1e-6)


def test_rivals_are_scored_on_shared_days_in_the_order_given():
    late = world(400, method="z")[100:]
    early = world(400, fault="low", method="a")
    early.loc[390:, "loss"] = np.nan
    result = evaluate(pd.concat([late, early[::-1], world(400, horizons=[10], method="a")]))
    assert result.summary[["method", "horizon", "days"]].to_numpy().tolist() == [
        ["z", 1, 290],
        ["a", 1, 290],
        ["a", 10, 400],
    ]
    assert result.days["as_of"].tolist() == [*range(100, 390), *range(100, 390), *range(400)]
    assert result.days["violation"].equals(result.days["loss"] > result.days["var"])
    assert [verdict.method for verdict in result.verdicts] == ["z", "a"]


def test_overlapping_periods_are_all_counted_but_not_all_tested():
    row = only_row(frame(5.0 * on_days(1005, *range(8, 18)), 1.0, 0.99, horizon=10))
    assert (row["days"], row["violations"]) == (1005, 10)
    assert (row["tested_on"], row["tested_days"], row["tested_violations"]) == (
        "non-overlapping periods",
        101,
        1,
    )
    assert row["traffic_light"] is None


def test_the_count_test_of_overlapping_periods_does_not_hang_on_the_first_day():
    days = world(2000, [0.99], [10], fault="low")
    p_values = [only_row(days[first:])["binomial_p"] for first in range(10)]
    assert max(p_values) < 1.5 * min(p_values)


def test_a_doubled_count_that_overlap_leaves_within_chance_is_named_in_the_headline():
    runs = [day for first in (100, 400, 900, 1500, 2000, 2600) for day in range(first, first + 10)]
    result = evaluate(frame(2.7 * on_days(2900, *runs), 1.0, 0.99, horizon=10))
    assert result.summary["binomial_p"].item() > 0.05
    assert "10-day 99% count is high (60 against 29.0 expected)" in result.verdicts[0].headline
    assert "acceptable" not in result.verdicts[0].headline


def test_ranking_with_a_twin_and_a_worse_method():
    faults = {"low": "low", "true": None, "twin": None}
    days = pd.concat(world(3000, [0.95], fault=fault, method=name) for name, fault in faults.items())
    summary = evaluate(days).summary
    assert summary["rank"].tolist() == [3, 1, 1]
    assert summary["in_confidence_set"].tolist() == [False, True, True]
    assert summary["diebold_mariano"][0] > 2
    assert "same as the best" in summary["notes"][2]
    assert set(summary["ranked_by"]) == {"fz0"}
    days["es"] = days["es"].mask(days["method"] == "low")
    assert set(evaluate(days).summary["ranked_by"]) == {"pinball"}


def test_results_depend_on_the_seed_alone():
    days = world(600, [0.95])
    alone = evaluate(days, seed=1).summary
    assert alone.equals(evaluate(days.sample(frac=1, random_state=0), seed=1).summary)
    assert not alone.equals(evaluate(days, seed=2).summary)
    beside = evaluate(pd.concat([world(600, [0.95], fault="low", method="low"), days]), seed=1).summary
    assert beside.loc[1, :"fz0"].equals(alone.loc[0, :"fz0"])


def test_p_values_do_not_depend_on_the_unit():
    days = world(600, [0.95])
    scaled = days.assign(
        **{name: 1e7 * days[name] for name in ["loss", "var", "es", "sigma", *SLICE_COLUMNS]}
    )
    pd.testing.assert_frame_equal(*(evaluate(table).summary.filter(regex="_p$") for table in (days, scaled)))


def test_stand_ins_are_named():
    days = world(1000, [0.95])
    full, bare = only_row(days), only_row(days.loc[:, :"status"])
    assert (full["mcneil_frey_scale"], full["acerbi_szekely_tail"]) == ("sigma", "forecast")
    assert (bare["mcneil_frey_scale"], bare["acerbi_szekely_tail"]) == ("es", "exponential")
    assert "probability of a loss worse" in bare["notes"]
    assert "needs ES forecasts" in only_row(days.drop(columns="es"))["notes"]


def test_days_without_a_finite_es_are_left_out_of_the_es_tests():
    days = world(1000, [0.95])
    without = only_row(days[100:])
    days.loc[:99, ["es", "slice_7"]] = np.inf
    row = only_row(days)
    assert [row[name] for name in ("mcneil_frey_p", "acerbi_szekely_p")] == [
        without[name] for name in ("mcneil_frey_p", "acerbi_szekely_p")
    ]
    assert "left out (100)" in row["notes"]


def odd_days(days, **values):
    return days.assign(
        **{name: days[name].mask(days["as_of"] % 3 == 0, value) for name, value in values.items()}
    )


AWKWARD = {
    "no violations": lambda days: days.assign(loss=0.0),
    "all violations": lambda days: days.assign(loss=days["es"] * 2, worse_probability=0.0),
    "no outcomes": lambda days: days.assign(loss=np.nan),
    "all zero": lambda days: days.assign(loss=0.0, var=0.0, es=0.0, sigma=0.0, worse_probability=0.0),
    "zero forecasts": lambda days: days.assign(var=0.0, es=0.0, sigma=0.0),
    "some zero": lambda days: odd_days(days, var=0.0, es=0.0, sigma=0.0),
    "some negative": lambda days: odd_days(days, var=-2.0, es=-1.0),
    "some infinite": lambda days: odd_days(days, es=np.inf, slice_7=np.inf),
    "all infinite": lambda days: days.assign(es=np.inf),
    "constant": lambda days: days.assign(loss=0.0, var=len(days["method"][0]), es=9.0),
    "no es": lambda days: days.drop(columns="es"),
}


@pytest.mark.parametrize("length", [1, 6, 300])
@pytest.mark.parametrize("change", AWKWARD.values(), ids=AWKWARD)
def test_every_figure_is_finite_or_missing_with_a_reason(change, length):
    rivals = [
        change(world(length, [0.95], [1, 10], fault=fault, method=fault)) for fault in ("low", "static")
    ]
    result = evaluate(pd.concat(rivals))
    assert len(result.summary) == 4
    for row in result.summary.to_dict("records"):
        assert all(np.isfinite(value) for value in row.values() if isinstance(value, float))
        assert all(0 <= row[name] <= 1 for name in row if name.endswith("_p") and row[name] is not None)
        labels = [label for note in row["notes"].split("; ") for label in note.split(":")[0].split(", ")]
        for name in (name for name, value in row.items() if value is None):
            assert any(label in name or label.startswith("all tests") for label in labels), name
    assert all(verdict.headline and verdict.findings for verdict in result.verdicts)


def test_an_empty_table_gives_an_empty_summary():
    result = evaluate(world(10)[:0])
    assert (list(result.summary), len(result.summary), result.verdicts) == (list(FIELDS), 0, ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda days: days.drop(columns="var"), "no column var"),
        (lambda days: pd.concat([days, days[3:4]]), "two forecasts as of 3"),
        (lambda days: odd_days(days, var=np.nan), "as of 0 is not a finite number"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        evaluate(change(world(20)))


def test_one_method_loads_no_heavy_library(tmp_path):
    world(600, [0.95], [1, 10]).to_pickle(tmp_path / "days.pickle")
    script = (
        "import sys, pandas; from riskometer.backtesting import evaluate, outside;"
        "evaluate.evaluate(pandas.read_pickle(sys.argv[1]));"
        "print([name for name in ('arch', 'scipy.stats', 'scipy.optimize') if name in sys.modules])"
    )
    output = subprocess.check_output([sys.executable, "-c", script, tmp_path / "days.pickle"], text=True)
    assert output.strip() == "[]"


def test_the_manual_names_every_field():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "backtests.md").read_text(encoding="utf-8")
    assert [name for name in FIELDS if f"`{name}`" not in manual] == []
