"""Say in plain words which method to use for a series, going by its backtest."""

import re
from typing import NamedTuple

from riskometer.backtesting.summary import SummaryRecord
from riskometer.backtesting.verdicts import Verdict
from riskometer.forecasting.methods import METHODS
from riskometer.studies.scoring import Scoring
from riskometer.words import label, listed

_MOST_YEARS_NAMED = 4  # A longer list of bad years no longer reads as a sentence.


class Recommendation(NamedTuple):
    """The method to use, or None if none has earned it, and the sentences that explain the choice."""

    method: str | None
    answer: str
    lead: str  # whether its lead is more than noise; empty for a lone method
    findings: str  # what the method's verdict says
    remarks: str  # what the verdict leaves out

    @property
    def faults(self) -> str:
        return " ".join(filter(None, [self.findings, self.remarks]))

    @property
    def paragraph(self) -> str:
        return " ".join(filter(None, [self.answer, self.lead, self.faults]))

    @property
    def beside_verdicts(self) -> str:
        """Return the paragraph for a place that shows the verdicts too, and so needs no copy of one."""
        return " ".join(filter(None, [self.answer, self.lead, self.remarks]))


def recommend(scoring: Scoring, is_outside: bool = False) -> Recommendation:
    """Return the best-scoring method that passes and is within noise of the best score.

    If there is none, it is the best-scoring method that does not fail. `is_outside` says that the forecasts
    were made elsewhere, even if they bear the name of one of our methods.
    """
    verdicts = {verdict.method: verdict for verdict in scoring.evaluation.verdicts}
    ranking = scoring.ranking if scoring.cases else []
    grades = {record["method"]: verdicts[record["method"]].grade for record in ranking}
    if all(grade == "not enough data" for grade in grades.values()):
        reason = next(iter(verdicts.values())).headline if verdicts else ""
        return Recommendation(None, "There is too little evidence to recommend a method.", "", reason, "")
    usable = [record for record in ranking if grades[record["method"]] in ("passes", "mixed")]
    passing = [record for record in usable if grades[record["method"]] == "passes"]
    near_best = [record for record in passing if record["in_confidence_set"]]
    chosen = (near_best or usable or ranking)[0]
    verdict = verdicts[chosen["method"]]

    findings = verdict.headline
    if verdict.grade == "passes":
        # The headline's first sentence is the count of violations, and any others are caveats.
        findings = f"Its tests find no fault. {verdict.headline.partition('. ')[2]}".strip()
    remarks = _worst_times(scoring, chosen, verdict)
    is_ours = verdict.method in METHODS and not is_outside
    if verdict.grade != "passes" and is_ours and "pooled" not in verdicts:
        remarks.append("The method pooled was not tested, and does better on most price series.")
    has_rivals = len(ranking) > 1
    return Recommendation(
        verdict.method if usable else None,
        _answer(verdict, has_rivals),
        _lead(chosen, ranking) if has_rivals else "",
        findings,
        " ".join(remarks),
    )


def _answer(verdict: Verdict, has_rivals: bool) -> str:
    """Return the opening sentence, from the verdict of the chosen method."""
    method = verdict.method
    if verdict.grade == "passes":
        return f"Use {method}." if has_rivals else f"{method} passes its backtest."
    if verdict.grade == "mixed":
        return f"Use {method}, with care." if has_rivals else f"{method} passes only some of its tests."
    if has_rivals:
        return f"No method passes its backtest on this series. The best of them is {method}."
    return f"Do not rely on {method}: it fails its backtest."


def _lead(chosen: SummaryRecord, ranking: list[SummaryRecord]) -> str:
    """Return sentences on how the chosen method's score compares with the others', and whether by chance."""
    case = f"{chosen['horizon']}-day {100 * chosen['level']:.10g}% VaR"
    others = [record for record in ranking if record is not chosen]
    if better := [record["method"] for record in others if record["rank"] < chosen["rank"]]:
        gap = {True: "within noise", False: "more than noise", None: "untested"}[chosen["in_confidence_set"]]
        return (
            f"It has the best score for {case} among the methods that test as well. The gap "
            f"to {listed(better)}, with a better score and a worse verdict, is {gap}."
        )
    opening = f"It has the best score of {len(ranking)} methods for {case}"
    if tied := [record["method"] for record in others if record["rank"] == chosen["rank"]]:
        opening += f", level with {listed(tied)}"
    behind = [record for record in others if record["rank"] > chosen["rank"]]
    if not behind:
        return f"{opening}."
    if chosen["in_confidence_set"] is None:
        return f"{opening}. There are too few days to tell that lead from noise."
    close = [record["method"] for record in behind if record["in_confidence_set"]]
    worse = [record["method"] for record in behind if not record["in_confidence_set"]]
    if not close:
        return f"{opening}, and its lead is more than noise."
    rest = f" Over {listed(worse)} it is more than that." if worse else ""
    return f"{opening}. Its lead over {listed(close)} could be noise.{rest}"


def _worst_times(scoring: Scoring, chosen: SummaryRecord, verdict: Verdict) -> list[str]:
    """Return sentences on the method's worst years, and on a worst violation that its verdict leaves out."""
    case = chosen["method"], chosen["horizon"], chosen["level"]
    sentences = []
    if rare := [count for count in scoring.by_year().get(case, []) if count.rare]:
        worst = sorted(rare, key=lambda count: -count.violations)[:_MOST_YEARS_NAMED]
        counts = listed(f"{count.year} ({count.violations})" for count in sorted(worst))
        sentences.append(f"It had unusually many violations in {counts}.")
    days = scoring.cases[case].where(scoring.cases[case]["var"] > 0)
    multiples = days["loss"] / days["var"]
    if (multiples > 1).any():
        day = label(days["date"][multiples.argmax()])
        if not re.search(rf"\b{day}\b", verdict.headline):
            sentences.append(f"Its worst violation was {multiples.max():.1f} times VaR ({day}).")
    return sentences
