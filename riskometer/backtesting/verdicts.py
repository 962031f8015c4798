"""Each method's verdict in plain words: a grade, a headline, and what each test found.

A headline is for a trader: it begins with the count of violations, and names no test. The findings name the
tests and their p-values. The rules are in `questions`. Losses are told as multiples of their forecasts, so
that no unit is needed.
"""

from dataclasses import dataclass, replace
from typing import Literal

from riskometer.backtesting.questions import (
    COUNT_TESTS,
    SIZE,
    Question,
    Questions,
    ask,
    days_needed,
    doubled_count,
    es_too_low,
    too_many_violations,
    worst_loss,
)
from riskometer.backtesting.shortfall import FEWEST_VIOLATIONS
from riskometer.backtesting.simulation import SMALLEST_P
from riskometer.backtesting.summary import SummaryRecord
from riskometer.backtesting.traffic_light import WINDOW
from riskometer.words import listed, plural

Grade = Literal["passes", "mixed", "fails", "not enough data"]

_NOTABLE_MULTIPLE = 3  # A loss of this many times its forecast is in the headline, even where it is no fault.


@dataclass(frozen=True)
class Verdict:
    """The judgement of one method over all its horizons and levels. Each finding is a sentence."""

    method: str
    grade: Grade
    headline: str
    findings: tuple[str, ...]


def judge(records: list[SummaryRecord]) -> tuple[Verdict, ...]:
    """Return a verdict for each method in the summary, in the order of their first records."""
    by_method: dict[str, list[SummaryRecord]] = {}
    for record in records:
        by_method.setdefault(record["method"], []).append(record)
    return tuple(_verdict(method, by_method[method]) for method in by_method)


def failed_for_look_ahead(verdict: Verdict, record: SummaryRecord) -> Verdict:
    """Return the verdict on forecasts that have seen their own outcomes, whatever their tests found."""
    headline = f"{_count_text(record)}, but VaR seems to have seen each day's loss (look-ahead)."
    return replace(verdict, grade="fails", headline=headline)


def _verdict(method: str, records: list[SummaryRecord]) -> Verdict:
    questions = ask(records)
    worst = worst_loss(records)
    p_values = [
        record[f"{test}_p"]
        for record in records
        for question in questions
        for test in question.tests
        if record[f"{test}_p"] is not None
    ]
    grade, reason = _grade(records, questions, _faults(records, questions, worst), bool(p_values))
    caveats = tuple(f"{caveat}." for caveat in _caveats(grade, records, questions, worst))
    findings = [
        *_count_findings(questions.coverage),
        *_timing_findings(questions.timing),
        *_shortfall_findings(questions.shortfall, questions.ratio),
        *_other_findings(records, worst, p_values),
    ]
    return Verdict(method, grade, " ".join([f"{reason}.", *caveats]), tuple(findings))


def _grade(
    records: list[SummaryRecord], questions: Questions, faults: list[str], is_tested: bool
) -> tuple[Grade, str]:
    """Return the grade, and the sentence that opens the headline, without its full stop."""
    too_short = all(days_needed(record) for record in records)
    if not faults and (too_short or not is_tested):
        return "not enough data", _too_little_history(records)
    lead = _lead(records)
    count = _count_text(lead)
    is_unusual = bool(questions.coverage.rejections(lead) or doubled_count([lead]))
    if faults:
        grade: Grade = "fails" if _beyond_doubt(questions) else "mixed"
        if too_short or is_unusual:
            return grade, f"{count}: {listed(faults)}"
        return grade, f"{count}, which is within chance, but {listed(faults)}"
    if is_unusual:
        return (
            "passes",
            f"{count}, which is {'high' if too_many_violations(lead) else 'low'} but may be chance",
        )
    return "passes", f"{count}, which is within chance"


def _lead(records: list[SummaryRecord]) -> SummaryRecord:
    """Return the record whose count opens the headline: at the shortest horizon, the level nearest 99%."""
    return min(
        records, key=lambda record: (not record["days"], record["horizon"], abs(record["level"] - 0.99))
    )


def _count_text(record: SummaryRecord) -> str:
    """Return a count such as "50 violations of 1-day 99% VaR where 40 were expected"."""
    expected = record["expected"]
    decimals = 0 if expected >= 10 else 1
    violations = plural(record["violations"], "violation")
    return f"{violations} of {_case_name(record)} VaR where {expected:,.{decimals}f} were expected"


def _faults(records: list[SummaryRecord], questions: Questions, worst: SummaryRecord | None) -> list[str]:
    """Return a clause for each fault, with the horizons and levels that have it."""
    miscounted = questions.coverage.failing
    # Where the ratio disagrees with the other tests of ES, VaR is wrong. They allow for that, so they decide.
    es_is_low = {_case_name(record): record["es_ratio"] > 1 for record in questions.ratio.failing}
    for record in questions.shortfall.failing:
        es_is_low[_case_name(record)] = es_too_low(questions.shortfall, record)
    wrong_es = [record for record in records if _case_name(record) in es_is_low]
    records_by_fault = {
        "VaR is exceeded too often": [record for record in miscounted if too_many_violations(record)],
        "VaR is too cautious": [record for record in miscounted if not too_many_violations(record)],
        "violations are predictable": questions.timing.failing,
        "ES is too low": [record for record in wrong_es if es_is_low[_case_name(record)]],
        "ES is too high": [record for record in wrong_es if not es_is_low[_case_name(record)]],
        "the traffic light is red": [record for record in records if record["traffic_light"] == "red"],
    }
    faults = [fault + _where(faulty, records) for fault, faulty in records_by_fault.items() if faulty]
    if worst and worst["far_losses"]:
        far = worst["far_losses"]
        subject = "one loss" if far == 1 else f"the worst of {far:,} losses far beyond their forecasts"
        faults.append(f"{subject} {_worst_loss_text(worst)}")
    return faults


def _beyond_doubt(questions: Questions) -> bool:
    """Return whether the faults make a method fail, rather than leave it mixed."""
    out_twofold = any(not 0.5 < record["es_ratio"] < 2 for record in questions.ratio.failing)
    return bool(
        questions.coverage.failing
        or questions.timing.fails_widely
        or questions.shortfall.fails_widely
        or (questions.ratio.fails_widely and out_twofold)
    )


def _too_little_history(records: list[SummaryRecord]) -> str:
    """Return the clause for a history that is too short, with the case that is nearest to having enough."""
    record = min(records, key=days_needed)
    if not days_needed(record):
        return "There is too little history to judge"
    periods = plural(record["tested_days"], "day" if record["horizon"] == 1 else "non-overlapping period")
    return (
        f"There is too little history to judge: {plural(record['tested_violations'], 'violation')} of "
        f"{_case_name(record)} VaR in {periods}, and it would take about {days_needed(record):,} days"
    )


def _caveats(
    grade: Grade, records: list[SummaryRecord], questions: Questions, worst: SummaryRecord | None
) -> list[str]:
    """Return the headline's remarks on what is no fault, but limits what the grade shows."""
    caveats = []
    doubled = doubled_count(records)
    is_told = doubled is _lead(records) and grade != "not enough data"
    if doubled and grade != "fails" and not is_told:
        caveats.append(f"The {_case_name(doubled)} count is high ({_tally(doubled)}), but that may be chance")
    if worst and not worst["far_losses"] and worst["worst_loss_multiple"] >= _NOTABLE_MULTIPLE:
        caveats.append(f"The worst loss {_worst_loss_text(worst)}")
    if grade == "passes":
        shortest = min(record["horizon"] for record in records)
        unjudged = [record for record in records if record["horizon"] == shortest and days_needed(record)]
        if unjudged:
            caveats.append(
                f"Violations are too few to judge at some levels{_where(unjudged, records)}, which would "
                f"take about {max(map(days_needed, unjudged)):,} days"
            )
        if not questions.ratio.p_values:
            caveats.append("ES was not tested")
    return caveats


def _count_findings(coverage: Question) -> list[str]:
    """Return a sentence for each count of violations that is rejected, and one for all the others."""
    findings, accepted = [], []
    for record in coverage.records:
        if coverage.rejections(record):
            findings.append(
                f"Too {'many' if too_many_violations(record) else 'few'} violations of {_case_name(record)} "
                f"VaR: {_tally(record)} ({_evidence(coverage, record)})."
            )
        elif record["binomial_p"] is not None:
            accepted.append(f"{_case_name(record)}, {_tally(record)}")
    if accepted:
        findings.append(
            f"The binomial test does not reject these counts of violations: {'; '.join(accepted)}."
        )
    return findings or ["The number of violations was not tested: not enough data."]


def _timing_findings(timing: Question) -> list[str]:
    """Return a sentence for each case whose timing is rejected, or one that says that none is."""
    findings = []
    for record in filter(timing.rejections, timing.records):
        # The other tests also react to a wrong count, or to violations that go with a low VaR.
        clustered = "duration" in timing.rejections(record)
        fault = "come in clusters" if clustered else "do not come at random at the promised rate"
        findings.append(f"Violations of {_case_name(record)} VaR {fault} ({_evidence(timing, record)}).")
    if findings or timing.p_values:
        return findings or ["No test finds clusters or other patterns in the violations."]
    return ["The timing of violations was not tested: not enough data."]


def _shortfall_findings(shortfall: Question, ratio: Question) -> list[str]:
    """Return a sentence for each rejection of ES, or one that says that there is none."""
    findings = []
    for record in shortfall.records:
        case = _case_name(record)
        if shortfall.rejections(record):
            if "mcneil_frey" in shortfall.rejections(record):
                fault = "too low: losses beyond VaR are larger than forecast"
            elif es_too_low(shortfall, record):
                fault = "too low: losses beyond VaR are larger or more frequent than forecast"
            else:
                fault = "too high: losses beyond VaR are smaller or rarer than forecast"
            findings.append(f"The {case} ES is {fault} ({_evidence(shortfall, record)}).")
        if ratio.rejections(record):
            findings.append(
                f"Losses beyond {case} VaR averaged {record['es_ratio']:,.2f} times their ES, which is "
                f"too {'low' if record['es_ratio'] > 1 else 'high'} for them ({_evidence(ratio, record)})."
            )
    if findings or ratio.p_values:
        return findings or ["No test rejects the ES forecasts."]
    return [f"ES was not tested on both sides: that needs ES forecasts and {FEWEST_VIOLATIONS} violations."]


def _other_findings(
    records: list[SummaryRecord], worst: SummaryRecord | None, p_values: list[float]
) -> list[str]:
    """Return sentences on the worst loss, the traffic lights, short histories and the count of rejections."""
    findings = [f"The worst loss {_worst_loss_text(worst)}."] if worst else []
    for record in records:
        if record["traffic_light"] in ("amber", "red"):
            findings.append(
                f"The traffic light for {_case_name(record)} VaR is {record['traffic_light']}: "
                f"{record['traffic_light_violations']} violations in the last {WINDOW} days, "
                f"against {WINDOW * (1 - record['level']):.1f} expected."
            )
    if short := [f"{_case_name(record)}, {days_needed(record):,}" for record in filter(days_needed, records)]:
        findings.append(
            f"A pass needs {WINDOW} periods that do not overlap, with {FEWEST_VIOLATIONS} violations "
            f"expected and {FEWEST_VIOLATIONS} seen. That would take about this many days in all: "
            f"{'; '.join(short)}."
        )
    if rejected := sum(p <= SIZE for p in p_values):
        findings.append(
            f"Rejections at 5%: {rejected} of {len(p_values)} tests. Correct forecasts would average "
            f"{SIZE * len(p_values):.1f}, and the verdict allows for that."
        )
    return findings


def _evidence(question: Question, record: SummaryRecord) -> str:
    """Return the tests that reject with their p-values, and how they treated overlapping periods."""
    tests = ", ".join(
        f"{question.tests[test]} {_p_text(record[f'{test}_p'])}" for test in question.rejections(record)
    )
    if record["horizon"] == 1:
        return tests
    if question.tests is COUNT_TESTS:
        return f"{tests}; allowing for overlap"
    periods = f"{record['tested_days']:,} non-overlapping periods"
    return f"{tests}; tested on {record['tested_violations']:,} in {periods}"


def _where(records: list[SummaryRecord], all_records: list[SummaryRecord]) -> str:
    """Return the records' cases, as in " (1-day 95%, 99%; 10-day 99%)", or "" if they are all there are."""
    if len(records) == len(all_records):
        return ""
    by_horizon: dict[int, list[str]] = {}
    for record in records:
        by_horizon.setdefault(record["horizon"], []).append(f"{100 * record['level']:g}%")
    cases = [f"{horizon}-day {', '.join(levels)}" for horizon, levels in by_horizon.items()]
    return f" ({'; '.join(cases)})"


def _worst_loss_text(record: SummaryRecord) -> str:
    """Return the end of a sentence, such as "was 3.9 times its 1-day 99% ES, on 1987-10-19"."""
    forecast = "ES" if record["worst_loss_scale"] == "es" else "VaR"
    when = "on" if record["horizon"] == 1 else "in the period to"
    return (
        f"was {record['worst_loss_multiple']:,.1f} times its {_case_name(record)} {forecast}, "
        f"{when} {record['worst_loss_date']}"
    )


def _case_name(record: SummaryRecord) -> str:
    return f"{record['horizon']}-day {100 * record['level']:g}%"


def _tally(record: SummaryRecord) -> str:
    return f"{record['violations']:,} against {record['expected']:,.1f} expected"


def _p_text(p: float) -> str:
    return "p ≤ 0.001" if p <= SMALLEST_P else f"p = {p:.3f}"
