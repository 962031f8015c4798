"""A grade and findings in plain words for each method, read off the summary.

The tests answer three questions: is the number of violations right, is their timing random, and is ES right?
A question fails when one of its m tests has p ≤ 0.05/m (Bonferroni), which chance seldom brings about.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from riskometer.backtesting.simulation import SMALLEST_P
from riskometer.backtesting.summary import records_of
from riskometer.backtesting.traffic_light import WINDOW

Grade = Literal["passes", "mixed", "fails", "not enough data"]
Row = dict[str, Any]

SIZE = 0.05
_COUNT = {"binomial": "binomial", "kupiec": "Kupiec"}
_TIMING = {
    "independence": "independence",
    "conditional_coverage": "conditional coverage",
    "duration": "duration",
    "dynamic_quantile": "dynamic quantile",
    "du_escanciano_conditional": "conditional Du–Escanciano",
}
_SHORTFALL = {
    "mcneil_frey": "McNeil–Frey",
    "acerbi_szekely": "Acerbi–Székely",
    "du_escanciano": "Du–Escanciano",
}
# Their χ² p-values can be far from the nominal size, so they are reported but do not set the grade.
_UNGRADED = {"kupiec", "independence", "conditional_coverage"}


@dataclass(frozen=True)
class Verdict:
    method: str
    grade: Grade
    headline: str
    findings: tuple[str, ...]


@dataclass(frozen=True)
class _Question:
    tests: dict[str, str]
    rows: list[Row]

    @cached_property
    def p_values(self) -> list[float]:
        graded = (row[f"{test}_p"] for row in self.rows for test in self.tests if test not in _UNGRADED)
        return [p for p in graded if p is not None]

    @property
    def limit(self) -> float:
        """The p-value that the number of tests does not explain."""
        return max(SIZE / max(len(self.p_values), 1), SMALLEST_P)

    @property
    def failing(self) -> list[Row]:
        return [row for row in self.rows if set(self.rejections(row, self.limit)) - _UNGRADED]

    @property
    def fails_widely(self) -> bool:
        return 2 * sum(p <= self.limit for p in self.p_values) > len(self.p_values)

    def rejections(self, row: Row, limit: float = SIZE) -> list[str]:
        return [test for test in self.tests if row[f"{test}_p"] is not None and row[f"{test}_p"] <= limit]

    def evidence(self, row: Row) -> str:
        tests = ", ".join(f"{self.tests[test]} {_p(row[f'{test}_p'])}" for test in self.rejections(row))
        if row["horizon"] == 1:
            return tests
        return f"{tests}; {'allowing for overlap' if self.tests is _COUNT else _tested(row)}"


def judge(summary: pd.DataFrame) -> tuple[Verdict, ...]:
    by_method: dict[str, list[Row]] = {}
    for row in records_of(summary):
        by_method.setdefault(row["method"], []).append(row)
    return tuple(_verdict(method, rows) for method, rows in by_method.items())


def _verdict(method: str, rows: list[Row]) -> Verdict:
    count, timing, shortfall = questions = [_Question(tests, rows) for tests in (_COUNT, _TIMING, _SHORTFALL)]
    faults = _faults(count, timing, shortfall)
    rejected = sum(len(question.rejections(row)) for question in questions for row in rows)
    run = sum(row[f"{test}_p"] is not None for row in rows for test in _COUNT | _TIMING | _SHORTFALL)
    grade: Grade
    if faults:
        grade = "fails" if count.failing or timing.fails_widely or shortfall.fails_widely else "mixed"
        headline = "; ".join(faults)
        if not any(count.rejections(row) or _doubled(row) for row in rows):
            headline = f"the number of violations is acceptable, but {' and '.join(faults)}"
    elif not any(_long_enough(row) for row in rows):
        grade, headline = "not enough data", "there is too little history to judge"
    elif rejected:
        grade, headline = "passes", f"rejected at 5% by {rejected} of {run} tests, {_strongest(rows)}"
        headline += "; none counts as a fault after allowing for the number of tests"
    else:
        grade, headline = "passes", "no test rejects the forecasts"
    if grade in ("passes", "mixed") and (doubled := list(filter(_doubled, rows))):
        row = max(doubled, key=lambda row: row["violations"] / row["expected"])
        headline += f". The {_name(row)} count is high ({_tally(row)}), but that may be chance"
    findings = [*_count_findings(count), *_timing_findings(timing), *_shortfall_findings(shortfall)]
    findings += _light_findings(rows)
    if grade == "not enough data":
        findings.append(
            f"A pass needs {WINDOW} tested days, with at least 2.5 violations expected among them."
        )
    elif rejected:
        findings.append(
            f"Rejections at 5%: {rejected} of {run} tests. Correct forecasts would average {SIZE * run:.1f}."
        )
    return Verdict(method, grade, f"{headline[0].upper()}{headline[1:]}.", tuple(findings))


def _strongest(rows: list[Row]) -> str:
    tests = _COUNT | _TIMING | _SHORTFALL
    found = [(row[f"{test}_p"], tests[test], row) for row in rows for test in tests]
    p, name, row = min((one for one in found if one[0] is not None), key=lambda one: one[0])
    return f"most strongly {name} at {_name(row)} ({_p(p)})"


def _long_enough(row: Row) -> bool:
    expected = round(row["tested_days"] * (1 - row["level"]), 9)
    return bool(row["binomial_p"] is not None and row["tested_days"] >= WINDOW and expected >= 2.5)


def _faults(count: _Question, timing: _Question, shortfall: _Question) -> list[str]:
    faults = {
        "VaR is exceeded too often": [row for row in count.failing if _too_many(row)],
        "VaR is too cautious": [row for row in count.failing if not _too_many(row)],
        "violations are predictable": timing.failing,
        "ES is too low": [row for row in shortfall.failing if _es_too_low(row)],
        "ES is too high": [row for row in shortfall.failing if not _es_too_low(row)],
        "the traffic light is red": [row for row in count.rows if row["traffic_light"] == "red"],
    }
    return [fault + _where(rows, count.rows) for fault, rows in faults.items() if rows]


def _where(rows: list[Row], among: list[Row]) -> str:
    """The horizons and levels with a fault, unless all have it."""
    if len(rows) == len(among):
        return ""
    levels: dict[int, list[str]] = {}
    for row in rows:
        levels.setdefault(row["horizon"], []).append(f"{100 * row['level']:g}%")
    return f" ({'; '.join(f'{horizon}-day ' + ', '.join(own) for horizon, own in levels.items())})"


def _too_many(row: Row) -> bool:
    return bool(row["violations"] > row["expected"])


def _doubled(row: Row) -> bool:
    """Overlap can leave even twice the expected count within chance, and a reader should hear of it."""
    return bool(row["violations"] >= 2 * row["expected"] >= 10)


def _tally(row: Row) -> str:
    return f"{row['violations']:,} against {row['expected']:,.1f} expected"


def _es_too_low(row: Row) -> bool:
    """Only Du–Escanciano is two-sided."""
    return _Question(_SHORTFALL, [row]).rejections(row) != ["du_escanciano"] or row["du_escanciano"] > 0


def _count_findings(question: _Question) -> list[str]:
    findings, accepted = [], []
    for row in question.rows:
        tally = _tally(row)
        if question.rejections(row):
            side = "many" if _too_many(row) else "few"
            findings.append(f"Too {side} violations of {_name(row)} VaR: {tally} ({question.evidence(row)}).")
        elif row["binomial_p"] is not None:
            accepted.append(f"{_name(row)}, {tally}")
    if accepted:
        findings.append(
            f"The binomial test does not reject these counts of violations: {'; '.join(accepted)}."
        )
    return findings or ["The number of violations was not tested: not enough data."]


def _timing_findings(question: _Question) -> list[str]:
    findings = []
    for row in filter(question.rejections, question.rows):
        # The other tests also react to a wrong count, or to violations that go with a low VaR.
        clustered = "duration" in question.rejections(row)
        fault = "come in clusters" if clustered else "do not come at random at the promised rate"
        findings.append(f"Violations of {_name(row)} VaR {fault} ({question.evidence(row)}).")
    if findings or question.p_values:
        return findings or ["No test finds clusters or other patterns in the violations."]
    return ["The timing of violations was not tested: not enough data."]


def _shortfall_findings(question: _Question) -> list[str]:
    findings = []
    for row in filter(question.rejections, question.rows):
        if "mcneil_frey" in question.rejections(row):
            fault = "too low: losses beyond VaR are larger than forecast"
        elif _es_too_low(row):
            fault = "too low: losses beyond VaR are larger or more frequent than forecast"
        else:
            fault = "too high: losses beyond VaR are smaller or rarer than forecast"
        findings.append(f"The {_name(row)} ES is {fault} ({question.evidence(row)}).")
    if findings or question.p_values:
        return findings or ["No test rejects the ES forecasts."]
    return ["ES was not tested: it needs ES forecasts and enough data."]


def _light_findings(rows: list[Row]) -> list[str]:
    return [
        f"The traffic light for {_name(row)} VaR is {row['traffic_light']}: "
        f"{row['traffic_light_violations']} violations in the last {WINDOW} days, "
        f"against {WINDOW * (1 - row['level']):.1f} expected."
        for row in rows
        if row["traffic_light"] in ("amber", "red")
    ]


def _name(row: Row) -> str:
    return f"{row['horizon']}-day {100 * row['level']:g}%"


def _tested(row: Row) -> str:
    return f"tested on {row['tested_violations']:,} in {row['tested_days']:,} non-overlapping periods"


def _p(p: float) -> str:
    return "p ≤ 0.001" if p <= SMALLEST_P else f"p = {p:.3f}"
