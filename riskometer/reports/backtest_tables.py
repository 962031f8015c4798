"""The tables of a backtest: first those of its tests and scores, and then those of what happened when."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from operator import itemgetter

from riskometer.backtesting.questions import SIZE
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Heading, Mark, Row, Table
from riskometer.forecasting.status import MEANINGS
from riskometer.studies.cases import Case, leading, methods_of
from riskometer.studies.scoring import Scoring, SummaryRecord, YearCount
from riskometer.words import listed

FZ0 = "FZ0 scores VaR and ES together: it punishes both caution and losses beyond VaR, and lower is better."

# The tests' columns in the summary, and their headings.
_TIMING_TESTS = {
    "independence": "Independence",
    "conditional_coverage": "Conditional coverage",
    "duration": "Duration",
    "dynamic_quantile": "Dynamic quantile",
}
_SHORTFALL_TESTS = {
    "es_ratio": "ES ratio",
    "mcneil_frey": "McNeil–Frey",
    "acerbi_szekely": "Acerbi–Székely",
    "du_escanciano": "Du–Escanciano",
    "du_escanciano_conditional": "Conditional Du–Escanciano",
}
_GRADE_MARKS: dict[str, Mark] = {"passes": "green", "mixed": "amber", "fails": "red"}
_NOT_ENOUGH_DATA = "not enough data"
_FEW_METHODS = 3  # Up to this many fit the compact form of a table.
_MOST_RUNS = 200  # of flagged days; a longer list would swell the page and go unread


def p_cell(p: float | None) -> Cell:
    """Return the cell of a p-value, marked if the test rejects at 5%."""
    return Cell(formats.p_value(p), "bad" if p is not None and p <= SIZE else "")


def counts(records: list[SummaryRecord]) -> Table:
    """Return the table of the numbers of violations and their tests."""
    columns = [
        Column("Days"),
        Column("Expected", group="Violations"),
        Column("Actual", group="Violations"),
        Column("Rate", "%", group="Violations"),
        Column("Overlap", "1 if none"),
        Column("Binomial", "one-sided", group="p-value"),
        Column("Binomial", "two-sided", group="p-value"),
        Column("Kupiec", group="p-value"),
        Column("Traffic light", "violations in 250 days", text=True),
    ]

    def cells(record: SummaryRecord) -> list[str | Cell]:
        one_sided = record["binomial_one_sided_p"]
        light = _missing_cell(record, "traffic_light")
        if zone := record["traffic_light"]:
            light = Cell(f"{zone.capitalize()}, {record['traffic_light_violations']}", zone)
        return [
            formats.count(record["days"]),
            formats.number(record["expected"], 1),
            Cell(formats.count(record["violations"]), "strong"),
            formats.number(100 * record["violations"] / record["days"] if record["days"] else None),
            formats.number(record["overlap_factor"], 1),
            _missing_cell(record, "binomial_one_sided_p")
            if one_sided is None
            else formats.p_value(one_sided),
            _test_cell(record, "binomial"),
            _test_cell(record, "kupiec"),
            light,
        ]

    note = (
        "The binomial and Kupiec tests ask whether the count is too far from the expected one for chance. "
        "A box marks a p-value of 5% or less. The one-sided p-value takes the side on which the count "
        "fell, as published tables do, so it is not marked."
    )
    if any(record["horizon"] > 1 for record in records):
        note += (
            " Periods of several days overlap, so violations come in runs. The tests divide the counts by "
            "the overlap, which is the factor by which that raises their variance."
        )
    return _table_by_case("Is the number of violations right?", columns, records, cells, note)


def timing(records: list[SummaryRecord]) -> Table:
    """Return the table of the tests of clustering and predictability."""
    columns = [Column(heading, group="p-value") for heading in _TIMING_TESTS.values()]
    columns.append(Column("Duration shape", "1 if random"))

    def cells(record: SummaryRecord) -> list[str | Cell]:
        return [
            *(_test_cell(record, test) for test in _TIMING_TESTS),
            formats.number(record["duration_shape"]),
        ]

    note = (
        "Independence and conditional coverage (Christoffersen) ask whether a violation makes the next more "
        "likely. Duration looks at the gaps between violations; a shape under 1 means clusters. "
        "Dynamic quantile asks whether past violations and VaR itself predict the next."
    ) + _overlap_note(records)
    return _table_by_case("Do violations come at random?", columns, records, cells, note)


def shortfall(records: list[SummaryRecord], scale: Scale) -> Table:
    """Return the table of the tests of ES, which is empty if no forecast has an ES."""
    columns = [
        Column("Mean loss", scale.name, group="On violations"),
        Column("Mean ES", scale.name, group="On violations"),
        Column("Loss / ES", "1 if right", group="On violations"),
        Column("Z₂", "0 if right"),
        *(Column(heading, group="p-value") for heading in _SHORTFALL_TESTS.values()),
    ]

    def cells(record: SummaryRecord) -> list[str | Cell]:
        return [
            scale.cell(record["violation_mean_loss"]),
            scale.cell(record["violation_mean_es"]),
            formats.number(record["es_ratio"]),
            formats.number(record["acerbi_szekely"]),
            *(_test_cell(record, test) for test in _SHORTFALL_TESTS),
        ]

    note = (
        "If ES is right, the two means are close; the ES ratio test rejects one that is too high or too low. "
        "Acerbi and Székely's Z₂ is negative when losses beyond "
        "VaR are larger or more frequent than forecast. McNeil–Frey asks whether they exceed ES on average, "
        "Du–Escanciano whether they lie too deep in the forecast tail, and its conditional form whether deep "
        "ones cluster."
    ) + _overlap_note(records)
    if any(record["acerbi_szekely_tail"] == "exponential" for record in records):
        note += " Where the forecast's own tail is not at hand, its p-value assumes an exponential one."
    note += _reasons_note(records, _SHORTFALL_TESTS)
    table = _table_by_case("Is expected shortfall right?", columns, records, cells, note)
    if all("needs ES forecasts" in record["notes"] for record in records):
        return replace(table, rows=[], empty="These forecasts have no ES to test.")
    return table


def ranking(records: list[SummaryRecord], scale: Scale) -> Table:
    """Return the table of scores, with ranks and the tests of their differences if there are rivals."""
    smallest_pinball = min((record["pinball"] for record in records if record["pinball"]), default=0)
    decimals = formats.decimals_for(smallest_pinball) + 1
    columns = [
        Column("FZ0", "VaR and ES", group="Mean score"),
        Column("Pinball", scale.name, group="Mean score"),
    ]
    note = f"{FZ0} Pinball does so for VaR alone."
    reasons = _reasons_note(records, {"fz0": "FZ0"})

    def score_cells(record: SummaryRecord) -> list[str | Cell]:
        fz0 = _missing_cell(record, "fz0") if record["fz0"] is None else formats.number(record["fz0"], 4)
        return [fz0, formats.number(record["pinball"], decimals)]

    if len({record["method"] for record in records}) == 1:
        return _table_by_case("Scores", columns, records, score_cells, note + reasons)

    def cells(record: SummaryRecord) -> list[str | Cell]:
        membership = {
            True: Cell("Yes"),
            False: Cell("No", "bad"),
            None: _missing_cell(record, "confidence_set"),
        }
        return [
            Cell(formats.count(record["rank"]), "strong" if record["rank"] == 1 else ""),
            *score_cells(record),
            formats.number(record["diebold_mariano"]),
            _test_cell(record, "diebold_mariano"),
            formats.p_value(record["confidence_set_p"]),
            membership[record["in_confidence_set"]],
        ]

    columns = [
        Column("Rank"),
        *columns,
        Column("Statistic", group="Diebold–Mariano, against the best"),
        Column("p-value", group="Diebold–Mariano, against the best"),
        Column("p-value", group="95% model confidence set"),
        Column("Member", group="95% model confidence set"),
    ]
    note += (
        " Ranks go by FZ0, or by pinball where a method has no FZ0, on the days that all methods "
        "share. Diebold–Mariano asks whether one method's gap to the best is more than noise. The "
        "confidence set asks that of all at once, and a method outside it is reliably worse. Both allow "
        "for overlapping periods."
    )
    ranked = sorted(records, key=lambda record: record["rank"] or 0)
    return _table_by_case("Which method forecasts best?", columns, ranked, cells, note + reasons)


def league(scoring: Scoring) -> Table:
    """Return each method's verdict and score at the leading horizon and level, with the best first."""
    verdicts = {verdict.method: verdict for verdict in scoring.evaluation.verdicts}
    best = scoring.ranking[0]
    score = best["ranked_by"]
    has_rivals = len(scoring.ranking) > 1
    columns = [
        Column("Method", text=True),
        Column("Verdict", "of all the tests", text=True),
        Column("Actual", group="Violations"),
        Column("Expected", group="Violations"),
        Column("FZ0" if score == "fz0" else "Pinball", "score"),
    ]
    if has_rivals:
        columns.append(Column("Against the best", text=True))
    columns.append(Column("What the tests found", text=True))
    gaps: dict[bool | None, str | Cell] = {
        True: "Within noise",
        False: "Reliably worse",
        None: Cell(_NOT_ENOUGH_DATA, "quiet"),
    }
    rows: list[Row] = []
    for record in scoring.ranking:
        verdict = verdicts[record["method"]]
        cells: list[str | Cell] = [
            Cell(record["method"], "strong"),
            Cell(verdict.grade.capitalize(), _GRADE_MARKS.get(verdict.grade, "quiet")),
            formats.count(record["violations"]),
            formats.number(record["expected"], 1),
            formats.number(record[score], 4),
        ]
        if has_rivals:
            cells.append("Best" if record["rank"] == 1 else gaps[record["in_confidence_set"]])
        rows.append([*cells, verdict.headline])
    note = FZ0 if score == "fz0" else "The pinball score punishes both caution and losses beyond VaR."
    case = formats.case(best["horizon"], best["level"])
    return Table(f"League table, {case}", columns, rows, f"A violation is a loss above VaR. {note}")


def by_year(scoring: Scoring) -> list[Table]:
    """Return the violations in each year. Many methods get a table for each level; undated data get none."""
    years = scoring.by_year()
    if not years:
        return []
    horizon, levels = leading(years)
    if len(methods_of(years)) <= _FEW_METHODS:
        return [_year_table(years, horizon, levels)]
    return [_year_table(years, horizon, [level]) for level in levels]


def worst_breaches(scoring: Scoring, scale: Scale) -> list[Table]:
    """Return a table of each method's largest violations: ten of a lone method, and five of each rival."""
    has_rivals = len(scoring.lead_cases) > 1
    columns = [Column("Date", text=True)]
    columns += [Column(name, scale.name) for name in ("VaR", "ES", "Loss", "Over by")]
    tables = []
    for (method, horizon, level), worst in scoring.worst_breaches(5 if has_rivals else 10).items():
        rows: list[Row] = [
            [
                formats.day(worst["date"][row]),
                scale.cell(worst["var"][row], status=worst["status"][row]),
                scale.cell(worst["es"][row] if "es" in worst else None),
                scale.cell(worst["loss"][row]),
                formats.number(worst["loss"][row] - worst["var"][row], scale.decimals),
            ]
            for row in range(len(worst))
        ]
        caption = f"Worst violations of {formats.case(horizon, level)} VaR"
        if has_rivals:
            caption += f": {method}"
        tables.append(Table(caption, columns, rows, empty="No loss has exceeded this VaR."))
    return tables


def against_root(scoring: Scoring, scale: Scale) -> Table:
    """Return the violations of each simulated h-day VaR beside those of the square-root-of-time rule."""
    records = []
    for (method, horizon, level), by_rule in scoring.against_root().items():
        periods = by_rule[0].periods
        cells: list[str | Cell] = [formats.count(periods), formats.expected(periods, level)]
        for rule in by_rule:
            cells += [
                Cell(formats.count(rule.violations), "strong"),
                scale.cell(rule.mean_var),
                p_cell(rule.p),
            ]
        records.append({"method": method, "horizon": horizon, "level": level, "cells": cells})
    columns = [Column("Periods"), Column("Expected", "violations")]
    for group in ("Simulated", "One day × √h"):
        columns.append(Column("Violations", group=group))
        columns.append(Column("Mean VaR", scale.name, group=group))
        columns.append(Column("Binomial", "p-value", group=group))
    caption = "Simulation against the square root of time"
    note = "The square-root rule takes days to be independent and alike. The p-values allow for overlap."
    table = _table_by_case(caption, columns, records, itemgetter("cells"), note)
    return replace(table, empty="This needs one method's forecasts for one day and, by simulation, for more.")


def flagged(scoring: Scoring) -> list[Table]:
    """Return a table of the days with each flag and, if there are any, a table of their runs."""
    runs = scoring.flagged_runs()
    totals: Counter[tuple[str, str]] = Counter()
    for run in runs:
        totals[run.method, run.status] += run.days
    names = [Column("Method", text=True), Column("Status", text=True)]
    overview = Table(
        "Flagged days",
        [*names, Column("Days"), Column("Meaning", text=True)],
        [
            [method, status, formats.count(days), MEANINGS.get(status, "")]
            for (method, status), days in totals.items()
        ],
        "Flagged days stay in every test and score.",
        "No day is flagged.",
    )
    if not runs:
        return [overview]
    longest = set(sorted(runs, key=lambda run: -run.days)[:_MOST_RUNS])
    details = Table(
        "Runs of flagged days",
        [*names, Column("First close"), Column("Last close"), Column("Days")],
        [
            [run.method, run.status, formats.day(run.first), formats.day(run.last), formats.count(run.days)]
            for run in runs
            if run in longest
        ],
        f"The {_MOST_RUNS} longest of {len(runs):,} runs." if len(runs) > _MOST_RUNS else "",
    )
    return [overview, details]


def _year_table(years: dict[Case, list[YearCount]], horizon: int, levels: list[float]) -> Table:
    """Return the violations of every method at these levels, with the latest year first."""
    methods = methods_of(years)
    calendar = next(iter(years.values()))  # Rivals are scored on the same days.
    columns = [Column("Year", text=True), Column("Days")]
    cells = [
        [Cell(str(count.year)) for count in calendar],
        [Cell(formats.count(count.days)) for count in calendar],
    ]
    for level in levels:
        group = f"{formats.case(horizon, level)} VaR"
        columns.append(Column("Expected", group=group))
        cells.append([Cell(formats.expected(count.days, level), "quiet") for count in calendar])
        for method in methods:
            columns.append(Column(method if len(methods) > 1 else "Actual", group=group))
            counts = years[method, horizon, level]
            cells.append([Cell(str(count.violations), "bad" if count.rare else "") for count in counts])
    note = "A box marks a count that a correct VaR reaches in at most one year in 20." if horizon == 1 else ""
    caption = "Violations by year" + (f", {formats.level(levels[0])}" if len(levels) == 1 else "")
    return Table(caption, columns, list(zip(*cells, strict=True))[::-1], note)


def _table_by_case(
    caption: str,
    columns: list[Column],
    records: list[SummaryRecord],
    cells: Callable[[SummaryRecord], list[str | Cell]],
    note: str,
) -> Table:
    """Return a table with a row of `cells` for each record, grouped by horizon and level.

    The horizon and level are the first column, or with many methods a heading above each group.
    """
    methods = len({record["method"] for record in records})
    names = []
    if 0 < methods <= _FEW_METHODS:
        names.append("Forecast")
    if methods > 1:
        names.append("Method")
    rows: list[Row] = []
    for horizon, level in sorted({(record["horizon"], record["level"]) for record in records}):
        case = formats.case(horizon, level)
        if "Forecast" not in names:
            rows.append(Heading(case))
        rivals = [record for record in records if (record["horizon"], record["level"]) == (horizon, level)]
        for record in rivals:
            labels = {
                "Forecast": Cell(case, "" if record is rivals[0] else "repeat"),
                "Method": record["method"],
            }
            rows.append([*(labels[name] for name in names), *cells(record)])
    return Table(caption, [*(Column(name, text=True) for name in names), *columns], rows, note)


def _test_cell(record: SummaryRecord, test: str) -> Cell:
    p = record[f"{test}_p"]
    return _missing_cell(record, test) if p is None else p_cell(p)


def _missing_cell(record: SummaryRecord, name: str) -> Cell:
    """Return the cell of a figure that could not be computed, with the reason on hover."""
    reason = _reason(record, name)
    return Cell(_NOT_ENOUGH_DATA if reason.startswith(_NOT_ENOUGH_DATA) else formats.MISSING, "quiet", reason)


def _reason(record: SummaryRecord, name: str) -> str:
    """Return what the record's notes say of a figure. They read "test, test: reason; test: reason"."""
    for note in record["notes"].split("; "):
        names, _, reason = note.partition(": ")
        if name in names.split(", ") or (names.startswith("all tests") and name != "fz0"):
            return str(reason)
    return ""


def _reasons_note(records: list[SummaryRecord], tests: dict[str, str]) -> str:
    """Return sentences on why tests show a dash or left days out, for paper, which has no hover."""
    headings_by_reason: dict[str, list[str]] = {}
    for record in records:
        for test, heading in tests.items():
            reason = _reason(record, test)
            if reason and not reason.startswith(_NOT_ENOUGH_DATA):
                headings_by_reason.setdefault(reason, []).append(heading)
    return "".join(
        f" {listed(dict.fromkeys(headings))}: {reason}." for reason, headings in headings_by_reason.items()
    )


def _overlap_note(records: list[SummaryRecord]) -> str:
    overlapping = any(record["horizon"] > 1 for record in records)
    return " Over h days these tests take every h-th period, so that none overlap." if overlapping else ""
