"""On standard normal losses, where the right forecast is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from riskometer.backtesting.evaluate import evaluate
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.recommendation import recommend
from riskometer.studies.scoring import Scoring
from tests.backtesting.worlds import frame


def advice(days, **sigmas):
    loss = np.random.default_rng(3).normal(size=days)
    rivals = pd.concat([frame(loss, sigma, 0.99).assign(method=name) for name, sigma in sigmas.items()])
    return BacktestStudy("", "", evaluate(rivals)).recommendation


def test_a_clear_lead_is_told_from_noise():
    clear = advice(4000, low=0.6, right=1.0)
    assert (clear.method, clear.answer) == ("right", "Use right.")
    assert clear.lead.endswith("its lead is more than noise.")
    close = advice(4000, near=1.01, right=1.0, low=0.6)
    assert "could be noise. Over low it is more than that." in close.lead


@pytest.mark.parametrize(
    ("days", "sigmas", "answer"),
    [
        (
            4000,
            {"low": 0.6, "lower": 0.5},
            "No method passes its backtest on this series. The best of them is low",
        ),
        (4000, {"low": 0.6}, "Do not rely on low"),
        (60, {"right": 1.0, "high": 2.0}, "There is too little evidence"),
    ],
)
def test_no_method_is_recommended_that_has_not_earned_it(days, sigmas, answer):
    recommendation = advice(days, **sigmas)
    assert recommendation.method is None and recommendation.answer.startswith(answer)


def test_a_method_of_ours_that_falls_short_points_to_pooled():
    assert "pooled was not tested" in advice(4000, hs=0.6).faults
    for sigmas in ({"hs": 1.0}, {"theirs": 0.6}, {"hs": 0.6, "pooled": 0.5}):
        assert "pooled was not tested" not in advice(4000, **sigmas).faults


def test_a_method_that_passes_beats_a_slightly_better_score_with_a_fault():
    loss = np.random.default_rng(3).normal(size=4000)
    loss[200] = 5.5
    days = pd.concat(frame(loss, 1.0, 0.99).assign(method=name) for name in ("faulty", "clean"))
    days.loc[days["method"] == "clean", ["var", "es"]] *= 1.01
    scoring = BacktestStudy("", "", evaluate(days)).scoring
    grades = [
        replace(verdict, grade=grade)
        for verdict, grade in zip(scoring.evaluation.verdicts, ("mixed", "passes"), strict=True)
    ]
    records = [record | {"rank": rank} for rank, record in enumerate(scoring.records, start=1)]
    recommendation = recommend(Scoring(replace(scoring.evaluation, records=records, verdicts=tuple(grades))))
    assert (
        recommendation.method == "clean"
        and "to faulty, with a better score and a worse verdict, is within" in recommendation.lead
    )
    assert f"{5.5 / (1.01 * 2.326348):.1f} times VaR (row 201)" in recommendation.faults
