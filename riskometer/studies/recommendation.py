"""Which method to use for a series, in plain words, from its backtest."""

from typing import NamedTuple

from riskometer.forecasting.methods import METHODS
from riskometer.market.losses import label
from riskometer.studies.scoring import Record, Scoring
from riskometer.words import listed

_MOST_YEARS = 4


class Recommendation(NamedTuple):
    method: str | None  # None if no method has earned it
    answer: str
    lead: str  # whether it is more than noise; empty for a lone method
    faults: str


def recommend(scoring: Scoring) -> Recommendation:
    """The best-scoring method that passes and is within noise of the best, or else that does not fail."""
    verdicts = {verdict.method: verdict for verdict in scoring.evaluation.verdicts}
    standing = scoring.standing if scoring.cases else []
    grades = [verdicts[record["method"]].grade for record in standing]
    if not any(grade in ("passes", "mixed", "fails") for grade in grades):
        reason = next(iter(verdicts.values())).headline if verdicts else ""
        return Recommendation(None, "There is too little evidence to recommend a method.", "", reason)
    sound = [record for record, grade in zip(standing, grades, strict=True) if grade in ("passes", "mixed")]
    clean = [one for one in sound if verdicts[one["method"]].grade == "passes" and one["in_confidence_set"]]
    chosen = (clean or sound or standing)[0]
    method, verdict = chosen["method"], verdicts[chosen["method"]]
    if not sound:
        answer = f"Do not rely on {method}: it fails its backtest."
        if standing[1:]:
            answer = f"No method passes its backtest on this series. {method} has the best score."
    elif standing[1:]:
        answer = f"Use {method}{'' if verdict.grade == 'passes' else ', with care'}."
    else:
        answer = (
            f"{method} passes {'its backtest' if verdict.grade == 'passes' else 'only some of its tests'}."
        )
    faults = verdict.headline
    if verdict.grade == "passes":  # Its first sentence is a tally of tests, and any others are caveats.
        faults = f"Its tests find no fault. {faults.partition('. ')[2]}".strip()
    lead = _lead(chosen, standing) if standing[1:] else ""
    sentences = [faults, _worst(scoring, chosen)]
    if verdict.grade != "passes" and method in METHODS and "pooled" not in verdicts:
        sentences.append("The method pooled was not tested, and does better on most price series.")
    return Recommendation(method if sound else None, answer, lead, " ".join(filter(None, sentences)))


def _lead(chosen: Record, standing: list[Record]) -> str:
    case = f"{chosen['horizon']}-day {100 * chosen['level']:.10g}% VaR"
    others = [record for record in standing if record is not chosen]
    if better := [record["method"] for record in others if record["rank"] < chosen["rank"]]:
        gap = {True: "within noise", False: "more than noise"}.get(chosen["in_confidence_set"], "untested")
        return (
            f"It has the best score for {case} among the methods that test as well. The gap "
            f"to {listed(better)}, with a better score and a worse verdict, is {gap}."
        )
    opening = f"It has the best score of {len(standing)} methods for {case}"
    if twins := [record["method"] for record in others if record["rank"] == chosen["rank"]]:
        opening += f", level with {listed(twins)}"
    if not (behind := [record for record in others if record["method"] not in twins]):
        return f"{opening}."
    if chosen["in_confidence_set"] is None:
        return f"{opening}. There are too few days to tell that lead from noise."
    close = [record["method"] for record in behind if record["in_confidence_set"]]
    worse = [record["method"] for record in behind if not record["in_confidence_set"]]
    if not close:
        return f"{opening}, and its lead is more than noise."
    rest = f" Over {listed(worse)} it is more than that." if worse else ""
    return f"{opening}. Its lead over {listed(close)} could be noise.{rest}"


def _worst(scoring: Scoring, chosen: Record) -> str:
    case, sentences = (chosen["method"], chosen["horizon"], chosen["level"]), []
    if (years := scoring.by_year().get(case)) is not None and years["rare"].any():
        worst = years[years["rare"]].nlargest(_MOST_YEARS, "violations").sort_values("year")
        counts = listed(f"{row.year} ({row.violations})" for row in worst.itertuples())
        sentences.append(f"It had unusually many violations in {counts}.")
    days = scoring.cases[case].set_index("date")
    multiples = (days["loss"] / days["var"])[days["var"] > 0]
    if (multiples > 1).any():
        sentences.append(
            f"Its worst breach was {multiples.max():.1f} times VaR ({label(multiples.idxmax())})."
        )
    return " ".join(sentences)
