"""What the tests found, in plain words. Losses are given as multiples of a forecast, which have no unit."""

from riskometer.backtesting.questions import COUNT, Question, Questions, days_needed, es_too_low, too_many
from riskometer.backtesting.shortfall import FEWEST_VIOLATIONS
from riskometer.backtesting.simulation import SMALLEST_P
from riskometer.backtesting.summary import Record
from riskometer.backtesting.traffic_light import WINDOW


def findings_of(asked: Questions, worst: Record | None) -> list[str]:
    rows = asked.coverage.rows
    return [
        *_count_findings(asked.coverage),
        *_timing_findings(asked.timing),
        *_shortfall_findings(asked.shortfall, asked.ratio),
        *([f"The worst loss {worst_words(worst)}."] if worst else []),
        *_light_findings(rows),
        *_history_findings(rows),
    ]


def name_of(row: Record) -> str:
    return f"{row['horizon']}-day {100 * row['level']:g}%"


def tally(row: Record) -> str:
    return f"{row['violations']:,} against {row['expected']:,.1f} expected"


def p_words(p: float) -> str:
    return "p ≤ 0.001" if p <= SMALLEST_P else f"p = {p:.3f}"


def worst_words(row: Record) -> str:
    day, forecast = row["worst_loss_date"], "ES" if row["worst_loss_scale"] == "es" else "VaR"
    when = "on" if row["horizon"] == 1 else "in the period to"
    return f"was {row['worst_loss_multiple']:,.1f} times its {name_of(row)} {forecast}, {when} {day}"


def _evidence(question: Question, row: Record) -> str:
    names = question.tests.names
    tests = ", ".join(f"{names[test]} {p_words(row[f'{test}_p'])}" for test in question.rejections(row))
    if row["horizon"] == 1:
        return tests
    if question.tests is COUNT:
        return f"{tests}; allowing for overlap"
    return (
        f"{tests}; tested on {row['tested_violations']:,} in {row['tested_days']:,} non-overlapping periods"
    )


def _count_findings(question: Question) -> list[str]:
    findings, accepted = [], []
    for row in question.rows:
        if question.rejections(row):
            side = "many" if too_many(row) else "few"
            findings.append(
                f"Too {side} violations of {name_of(row)} VaR: {tally(row)} ({_evidence(question, row)})."
            )
        elif row["binomial_p"] is not None:
            accepted.append(f"{name_of(row)}, {tally(row)}")
    if accepted:
        findings.append(
            f"The binomial test does not reject these counts of violations: {'; '.join(accepted)}."
        )
    return findings or ["The number of violations was not tested: not enough data."]


def _timing_findings(question: Question) -> list[str]:
    findings = []
    for row in filter(question.rejections, question.rows):
        # The other tests also react to a wrong count, or to violations that go with a low VaR.
        clustered = "duration" in question.rejections(row)
        fault = "come in clusters" if clustered else "do not come at random at the promised rate"
        findings.append(f"Violations of {name_of(row)} VaR {fault} ({_evidence(question, row)}).")
    if findings or question.p_values:
        return findings or ["No test finds clusters or other patterns in the violations."]
    return ["The timing of violations was not tested: not enough data."]


def _shortfall_findings(question: Question, ratio: Question) -> list[str]:
    findings = []
    for row in question.rows:
        if question.rejections(row):
            if "mcneil_frey" in question.rejections(row):
                fault = "too low: losses beyond VaR are larger than forecast"
            elif es_too_low(row):
                fault = "too low: losses beyond VaR are larger or more frequent than forecast"
            else:
                fault = "too high: losses beyond VaR are smaller or rarer than forecast"
            findings.append(f"The {name_of(row)} ES is {fault} ({_evidence(question, row)}).")
        if ratio.rejections(row):
            findings.append(
                f"Losses beyond {name_of(row)} VaR averaged {row['es_ratio']:,.2f} times their ES, which is "
                f"too {'low' if row['es_ratio'] > 1 else 'high'} for them ({_evidence(ratio, row)})."
            )
    if findings or ratio.p_values:
        return findings or ["No test rejects the ES forecasts."]
    return [f"ES was not tested on both sides: that needs ES forecasts and {FEWEST_VIOLATIONS} violations."]


def _light_findings(rows: list[Record]) -> list[str]:
    return [
        f"The traffic light for {name_of(row)} VaR is {row['traffic_light']}: "
        f"{row['traffic_light_violations']} violations in the last {WINDOW} days, "
        f"against {WINDOW * (1 - row['level']):.1f} expected."
        for row in rows
        if row["traffic_light"] in ("amber", "red")
    ]


def _history_findings(rows: list[Record]) -> list[str]:
    short = [f"{name_of(row)}, {days_needed(row):,}" for row in rows if days_needed(row)]
    if not short:
        return []
    return [
        f"A pass needs {WINDOW} periods that do not overlap, with {FEWEST_VIOLATIONS} violations expected "
        f"and {FEWEST_VIOLATIONS} seen. That would take about this many days in all: {'; '.join(short)}."
    ]
