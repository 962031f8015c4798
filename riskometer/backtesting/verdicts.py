"""A grade and a headline for each method, read off the summary."""

from dataclasses import dataclass
from typing import Literal

from riskometer.backtesting.findings import findings_of, name_of, p_words, tally, worst_words
from riskometer.backtesting.questions import (
    SIZE,
    Questions,
    ask,
    days_needed,
    es_too_low,
    too_many,
    worst_loss,
)
from riskometer.backtesting.summary import Record
from riskometer.words import listed

__all__ = ["SIZE", "Grade", "Verdict", "judge"]

Grade = Literal["passes", "mixed", "fails", "not enough data"]

# A loss of this many times its forecast is named in the headline even where it is no fault.
_NOTABLE_MULTIPLE = 3


@dataclass(frozen=True)
class Verdict:
    method: str
    grade: Grade
    headline: str
    findings: tuple[str, ...]


def judge(records: list[Record]) -> tuple[Verdict, ...]:
    by_method: dict[str, list[Record]] = {}
    for row in records:
        by_method.setdefault(row["method"], []).append(row)
    return tuple(_verdict(method, rows) for method, rows in by_method.items())


def _verdict(method: str, rows: list[Record]) -> Verdict:
    asked, worst = ask(rows), worst_loss(rows)
    faults = _faults(asked, worst)
    tests = [
        (row[f"{test}_p"], name, row)
        for row in rows
        for question in asked
        for test, name in question.tests.names.items()
        if row[f"{test}_p"] is not None
    ]
    rejected = sum(p <= SIZE for p, _, _ in tests)
    grade: Grade
    if faults:
        grade, headline = "fails" if _beyond_doubt(asked) else "mixed", "; ".join(faults)
        if not (all(map(days_needed, rows)) or any(map(asked.coverage.rejections, rows)) or _doubled(rows)):
            headline = f"the number of violations is acceptable, but {listed(faults)}"
    elif not tests or all(map(days_needed, rows)):
        grade, headline = "not enough data", _too_little(rows)
    elif rejected:
        p, name, row = min(tests, key=lambda test: test[0])
        grade = "passes"
        headline = (
            "no fault is found after allowing for the number of tests, though the forecasts are rejected at "
            f"5% by {rejected} of {len(tests)}, most strongly {name} at {name_of(row)} ({p_words(p)})"
        )
    else:
        grade, headline = "passes", "no test rejects the forecasts"
    headline = ". ".join([headline[0].upper() + headline[1:], *_remarks(grade, asked, worst)])
    findings = findings_of(asked, worst)
    if rejected:
        findings.append(
            f"Rejections at 5%: {rejected} of {len(tests)} tests. Correct forecasts would average "
            f"{SIZE * len(tests):.1f}."
        )
    return Verdict(method, grade, f"{headline}.", tuple(findings))


def _faults(asked: Questions, worst: Record | None) -> list[str]:
    count, rows = asked.coverage, asked.coverage.rows
    # Where the ratio disagrees with the other tests of ES, VaR is wrong, and they allow for that.
    low = {name_of(row): row["es_ratio"] > 1 for row in asked.ratio.failing}
    low |= {name_of(row): es_too_low(row) for row in asked.shortfall.failing}
    found = {
        "VaR is exceeded too often": [row for row in count.failing if too_many(row)],
        "VaR is too cautious": [row for row in count.failing if not too_many(row)],
        "violations are predictable": asked.timing.failing,
        "ES is too low": [row for row in rows if low.get(name_of(row))],
        "ES is too high": [row for row in rows if not low.get(name_of(row), True)],
        "the traffic light is red": [row for row in rows if row["traffic_light"] == "red"],
    }
    faults = [fault + _where(own, rows) for fault, own in found.items() if own]
    if worst and worst["far_losses"]:
        count_far = worst["far_losses"]
        several = f"the worst of {count_far:,} losses far beyond their forecasts"
        faults.append(f"{several if count_far > 1 else 'one loss'} {worst_words(worst)}")
    return faults


def _beyond_doubt(asked: Questions) -> bool:
    out_twofold = any(not 0.5 < row["es_ratio"] < 2 for row in asked.ratio.failing)
    return bool(
        asked.coverage.failing
        or asked.timing.fails_widely
        or asked.shortfall.fails_widely
        or (asked.ratio.fails_widely and out_twofold)
    )


def _where(rows: list[Record], among: list[Record]) -> str:
    """The horizons and levels with a fault, unless all have it."""
    if len(rows) == len(among):
        return ""
    levels: dict[int, list[str]] = {}
    for row in rows:
        levels.setdefault(row["horizon"], []).append(f"{100 * row['level']:g}%")
    return f" ({'; '.join(f'{horizon}-day ' + ', '.join(own) for horizon, own in levels.items())})"


def _too_little(rows: list[Record]) -> str:
    row = min(rows, key=days_needed)
    if not days_needed(row):
        return "there is too little history to judge"
    periods = _counted(row["tested_days"], "day" if row["horizon"] == 1 else "non-overlapping period")
    return (
        f"there is too little history to judge: {_counted(row['tested_violations'], 'violation')} of "
        f"{name_of(row)} VaR in {periods}, and it would take about {days_needed(row):,} days"
    )


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _doubled(rows: list[Record]) -> Record | None:
    """Overlap can leave even twice the expected count within chance, and a reader should hear of it."""
    doubled = [row for row in rows if row["violations"] >= 2 * row["expected"] >= 10]
    return max(doubled, key=lambda row: row["violations"] / row["expected"], default=None)


def _remarks(grade: Grade, asked: Questions, worst: Record | None) -> list[str]:
    """What is no fault, but keeps the grade from promising more than was shown."""
    rows, remarks = asked.coverage.rows, []
    if grade != "fails" and (row := _doubled(rows)):
        remarks.append(f"The {name_of(row)} count is high ({tally(row)}), but that may be chance")
    if worst and not worst["far_losses"] and worst["worst_loss_multiple"] >= _NOTABLE_MULTIPLE:
        remarks.append(f"The worst loss {worst_words(worst)}")
    if grade == "passes":
        shortest = min(row["horizon"] for row in rows)
        unjudged = [row for row in rows if row["horizon"] == shortest and days_needed(row)]
        if unjudged:
            remarks.append(
                f"Violations are too few to judge at some levels{_where(unjudged, rows)}, which would take "
                f"about {max(map(days_needed, unjudged)):,} days"
            )
        if not asked.ratio.p_values:
            remarks.append("ES was not tested")
    return remarks
