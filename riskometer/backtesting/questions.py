"""What a method's tests are asked, over all its horizons and levels, and whether there is enough to go on.

A question fails when one of its m tests has p ≤ share/m (Bonferroni). The shares are such that chance brings
about a fault of any kind in under a tenth of samples.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from riskometer.backtesting.shortfall import FEWEST_VIOLATIONS
from riskometer.backtesting.simulation import SMALLEST_P
from riskometer.backtesting.summary import Record
from riskometer.backtesting.traffic_light import WINDOW

SIZE = 0.05
# Their χ² p-values can be far from the nominal size, so they are reported but do not set the grade.
_UNGRADED = {"kupiec", "independence", "conditional_coverage"}


class Tests(NamedTuple):
    """`most` is the largest p-value that counts as a fault, however few the tests."""

    names: dict[str, str]
    share: float
    most: float


COUNT = Tests({"binomial": "binomial", "kupiec": "Kupiec"}, 0.05, 0.025)
TIMING = Tests(
    {
        "independence": "independence",
        "conditional_coverage": "conditional coverage",
        "duration": "duration",
        "dynamic_quantile": "dynamic quantile",
        "du_escanciano_conditional": "conditional Du–Escanciano",
    },
    0.03,
    0.01,
)
SHORTFALL = Tests(
    {"mcneil_frey": "McNeil–Frey", "acerbi_szekely": "Acerbi–Székely", "du_escanciano": "Du–Escanciano"},
    0.05,
    0.01,
)
RATIO = Tests({"es_ratio": "ES ratio"}, 0.01, 0.01)


@dataclass(frozen=True)
class Question:
    tests: Tests
    rows: list[Record]

    @cached_property
    def p_values(self) -> list[float]:
        graded = (row[f"{test}_p"] for row in self.rows for test in self.tests.names if test not in _UNGRADED)
        return [p for p in graded if p is not None]

    @property
    def limit(self) -> float:
        """The p-value that the number of tests does not explain."""
        return min(max(self.tests.share / max(len(self.p_values), 1), SMALLEST_P), self.tests.most)

    @cached_property
    def failing(self) -> list[Record]:
        return [row for row in self.rows if set(self.rejections(row, self.limit)) - _UNGRADED]

    @property
    def fails_widely(self) -> bool:
        return 2 * sum(p <= self.limit for p in self.p_values) > len(self.p_values)

    def rejections(self, row: Record, limit: float = SIZE) -> list[str]:
        return [name for name in self.tests.names if (p := row[f"{name}_p"]) is not None and p <= limit]


class Questions(NamedTuple):
    coverage: Question
    timing: Question
    shortfall: Question
    ratio: Question


def ask(rows: list[Record]) -> Questions:
    return Questions(*(Question(tests, rows) for tests in (COUNT, TIMING, SHORTFALL, RATIO)))


def too_many(row: Record) -> bool:
    return bool(row["violations"] > row["expected"])


def es_too_low(row: Record) -> bool:
    """Of the tests in SHORTFALL, only Du–Escanciano is two-sided."""
    return Question(SHORTFALL, [row]).rejections(row) != ["du_escanciano"] or row["du_escanciano"] > 0


def days_needed(row: Record) -> int:
    """The days in all that a pass would take, if further violations come at the promised rate; or 0."""
    periods, rate = row["tested_days"], 1 - row["level"]
    lacking = max(FEWEST_VIOLATIONS - row["tested_violations"], 0)
    needed = math.ceil(round(max(WINDOW, FEWEST_VIOLATIONS / rate, periods + lacking / rate), 6))
    return int(needed * row["horizon"]) if needed > periods else 0


def worst_loss(rows: list[Record]) -> Record | None:
    """The row with the violation that a reader should hear of first.

    Only the highest level of a horizon counts: a loss that its ES allowed for is no fault of a lower one.
    """
    highest = {row["horizon"]: row for row in sorted(rows, key=lambda row: row["level"])}
    violated = [row for row in highest.values() if row["worst_loss_multiple"] is not None]
    return max(violated, key=lambda row: (row["far_losses"] > 0, row["worst_loss_multiple"]), default=None)
