"""The rules behind a verdict: which p-values count as faults, and how much history a pass needs.

A method's tests, over all its horizons and levels, answer four questions. Each question has a false alarm
rate that its m tests share, so a test finds a fault when p ≤ rate/m (Bonferroni). The rates are such that
chance alone brings about a fault of any kind in under a tenth of samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from riskometer.backtesting.shortfall import FEWEST_VIOLATIONS
from riskometer.backtesting.simulation import SMALLEST_P
from riskometer.backtesting.summary import SummaryRecord
from riskometer.backtesting.traffic_light import WINDOW

SIZE = 0.05  # Every rejection at this customary size is reported, whether or not it is a fault.
# The true size of these χ² tests can be far from 5%, so they are reported but do not set the grade.
_UNGRADED = {"kupiec", "independence", "conditional_coverage"}

# For each question, the tests' columns in the summary and their names in a sentence.
COUNT_TESTS = {"binomial": "binomial", "kupiec": "Kupiec"}
_TIMING_TESTS = {
    "independence": "independence",
    "conditional_coverage": "conditional coverage",
    "duration": "duration",
    "dynamic_quantile": "dynamic quantile",
    "du_escanciano_conditional": "conditional Du–Escanciano",
}
_SHORTFALL_TESTS = {
    "mcneil_frey": "McNeil–Frey",
    "acerbi_szekely": "Acerbi–Székely",
    "du_escanciano": "Du–Escanciano",
}
_RATIO_TESTS = {"es_ratio": "ES ratio"}


@dataclass(frozen=True)
class Question:
    """The tests that answer one question, and their results in all of one method's records."""

    records: list[SummaryRecord]
    tests: dict[str, str]
    false_alarm_rate: float
    max_fault_p: float  # No larger p-value is a fault, however few the tests.

    @cached_property
    def p_values(self) -> list[float]:
        """Return the p-values that count towards the grade."""
        graded = [test for test in self.tests if test not in _UNGRADED]
        p_values = (record[f"{test}_p"] for record in self.records for test in graded)
        return [p for p in p_values if p is not None]

    @property
    def fault_p(self) -> float:
        """Return the largest p-value that is a fault. It is never too small for a simulated test to reach."""
        return min(max(self.false_alarm_rate / max(len(self.p_values), 1), SMALLEST_P), self.max_fault_p)

    @cached_property
    def failing(self) -> list[SummaryRecord]:
        """Return the records in which a graded test finds a fault."""
        return [record for record in self.records if set(self.rejections(record, self.fault_p)) - _UNGRADED]

    @property
    def fails_widely(self) -> bool:
        """Return whether more than half of the graded tests find a fault."""
        return 2 * sum(p <= self.fault_p for p in self.p_values) > len(self.p_values)

    def rejections(self, record: SummaryRecord, size: float = SIZE) -> list[str]:
        """Return the columns of this question's tests that reject in one record."""
        p_values = {test: record[f"{test}_p"] for test in self.tests}
        return [test for test, p in p_values.items() if p is not None and p <= size]


class Questions(NamedTuple):
    """The four questions that are asked of a method."""

    coverage: Question  # Is the number of violations right?
    timing: Question  # Do they come at random?
    shortfall: Question  # Does ES cover the tail?
    ratio: Question  # Are violations the size of their ES?


def ask(records: list[SummaryRecord]) -> Questions:
    """Return the four questions for one method's records."""
    return Questions(
        Question(records, COUNT_TESTS, false_alarm_rate=0.05, max_fault_p=0.025),
        Question(records, _TIMING_TESTS, false_alarm_rate=0.03, max_fault_p=0.01),
        Question(records, _SHORTFALL_TESTS, false_alarm_rate=0.05, max_fault_p=0.01),
        Question(records, _RATIO_TESTS, false_alarm_rate=0.01, max_fault_p=0.01),
    )


def too_many_violations(record: SummaryRecord) -> bool:
    return bool(record["violations"] > record["expected"])


def es_too_low(shortfall: Question, record: SummaryRecord) -> bool:
    """Return whether an ES that the shortfall tests reject is too low, rather than too high.

    Only Du–Escanciano is two-sided. The other two tests reject nothing but an ES that is too low.
    """
    return shortfall.rejections(record) != ["du_escanciano"] or record["du_escanciano"] > 0


def days_needed(record: SummaryRecord) -> int:
    """Return the days of history in all that a pass would take, or 0 if there are enough.

    A pass takes 250 periods that do not overlap, with five violations expected and five seen. Further
    violations are assumed to come at the rate p.
    """
    periods = record["tested_days"]
    rate = 1 - record["level"]
    lacking = max(FEWEST_VIOLATIONS - record["tested_violations"], 0)
    needed = math.ceil(round(max(WINDOW, FEWEST_VIOLATIONS / rate, periods + lacking / rate), 6))
    return int(needed * record["horizon"]) if needed > periods else 0


def worst_loss(records: list[SummaryRecord]) -> SummaryRecord | None:
    """Return the record with the violation that a reader should hear of first, or None if there is none.

    Only the highest level of a horizon counts: a loss that its ES allowed for is no fault of a lower level.
    """
    highest = {record["horizon"]: record for record in sorted(records, key=lambda record: record["level"])}
    violated = [record for record in highest.values() if record["worst_loss_multiple"] is not None]
    return max(
        violated, key=lambda record: (record["far_losses"] > 0, record["worst_loss_multiple"]), default=None
    )


def doubled_count(records: list[SummaryRecord]) -> SummaryRecord | None:
    """Return the record with the highest count of at least twice the expected, if five were expected.

    The overlap of periods can leave even such a count within chance, and a reader should hear of it.
    """
    doubled = [
        record
        for record in records
        if record["expected"] >= FEWEST_VIOLATIONS and record["violations"] >= 2 * record["expected"]
    ]
    return max(doubled, key=lambda record: record["violations"] / record["expected"], default=None)
