"""Tables of tests and scores, from a backtest's summary."""

from collections.abc import Callable
from dataclasses import replace

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Heading, Mark, Row, Table
from riskometer.studies.scoring import Record, Scoring
from riskometer.studies.terms import SIZE

_TIMING = {
    "independence": "Independence",
    "conditional_coverage": "Conditional coverage",
    "duration": "Duration",
    "dynamic_quantile": "Dynamic quantile",
}
_SHORTFALL = {
    "es_ratio": "ES ratio",
    "mcneil_frey": "McNeil–Frey",
    "acerbi_szekely": "Acerbi–Székely",
    "du_escanciano": "Du–Escanciano",
    "du_escanciano_conditional": "Conditional Du–Escanciano",
}
_TOO_FEW = "not enough data"
_FEW_METHODS = 3
_GRADES: dict[str, Mark] = {"passes": "green", "mixed": "amber", "fails": "red"}
FZ0 = "FZ0 scores VaR and ES together: it punishes both caution and losses beyond VaR, and lower is better."


def p_cell(p: float | None) -> Cell:
    return Cell(formats.p_value(p), "bad" if p is not None and p <= SIZE else "")


def _periods_tested(records: list[Record]) -> str:
    several = any(record["horizon"] > 1 for record in records)
    return " Over h days these tests take every h-th period, so that none overlap." if several else ""


def counts(records: list[Record]) -> Table:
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

    def cells(record: Record) -> list[str | Cell]:
        one_sided, zone = record["binomial_one_sided_p"], record["traffic_light"]
        return [
            formats.count(record["days"]),
            formats.number(record["expected"], 1),
            Cell(formats.count(record["violations"]), "strong"),
            formats.number(100 * record["violations"] / record["days"] if record["days"] else None),
            formats.number(record["overlap_factor"], 1),
            _absent(record, "binomial_one_sided_p") if one_sided is None else formats.p_value(one_sided),
            _test(record, "binomial"),
            _test(record, "kupiec"),
            Cell(f"{zone.capitalize()}, {record['traffic_light_violations']}", zone)
            if zone
            else _absent(record, "traffic_light"),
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
    return by_case("Is the number of violations right?", columns, records, cells, note)


def timing(records: list[Record]) -> Table:
    columns = [Column(name, group="p-value") for name in _TIMING.values()]
    note = (
        "Independence and conditional coverage (Christoffersen) ask whether a violation makes the next more "
        "likely. Duration looks at the gaps between violations; a shape under 1 means clusters. "
        "Dynamic quantile asks whether past violations and VaR itself predict the next."
    ) + _periods_tested(records)
    return by_case(
        "Do violations come at random?",
        [*columns, Column("Duration shape", "1 if random")],
        records,
        lambda record: [*(_test(record, test) for test in _TIMING), formats.number(record["duration_shape"])],
        note,
    )


def shortfall(records: list[Record], scale: Scale) -> Table:
    columns = [
        Column("Mean loss", scale.name, group="On violations"),
        Column("Mean ES", scale.name, group="On violations"),
        Column("Loss / ES", "1 if right", group="On violations"),
        Column("Z₂", "0 if right"),
        *(Column(name, group="p-value") for name in _SHORTFALL.values()),
    ]

    def cells(record: Record) -> list[str | Cell]:
        means = [scale.cell(record[f"violation_mean_{name}"]) for name in ("loss", "es")]
        return [
            *means,
            formats.number(record["es_ratio"]),
            formats.number(record["acerbi_szekely"]),
            *(_test(record, test) for test in _SHORTFALL),
        ]

    note = (
        "If ES is right, the two means are close; the ES ratio test rejects one that is too high or too low. "
        "Acerbi and Székely's Z₂ is negative when losses beyond "
        "VaR are larger or more frequent than forecast. McNeil–Frey asks whether they exceed ES on average, "
        "Du–Escanciano whether they lie too deep in the forecast tail, and its conditional form whether deep "
        "ones cluster."
    ) + _periods_tested(records)
    if any(record["acerbi_szekely_tail"] == "exponential" for record in records):
        note += " Where the forecast's own tail is not at hand, its p-value assumes an exponential one."
    table = by_case(
        "Is expected shortfall right?", columns, records, cells, note + _reasons(records, _SHORTFALL)
    )
    without_es = all("needs ES forecasts" in record["notes"] for record in records)
    return replace(table, rows=[], empty="These forecasts have no ES to test.") if without_es else table


def ranking(records: list[Record], scale: Scale) -> Table:
    """For a single method, just its scores."""
    rivals = len({record["method"] for record in records}) > 1
    decimals = formats.decimals_for(min((one["pinball"] for one in records if one["pinball"]), default=0)) + 1
    columns = [
        Column("FZ0", "VaR and ES", group="Mean score"),
        Column("Pinball", scale.name, group="Mean score"),
    ]
    note = f"{FZ0} Pinball does so for VaR alone."
    if rivals:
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

    def cells(record: Record) -> list[str | Cell]:
        fz0 = _absent(record, "fz0") if record["fz0"] is None else formats.number(record["fz0"], 4)
        scores = [fz0, formats.number(record["pinball"], decimals)]
        if not rivals:
            return scores
        member = record["in_confidence_set"]
        return [
            Cell(formats.count(record["rank"]), "strong" if record["rank"] == 1 else ""),
            *scores,
            formats.number(record["diebold_mariano"]),
            _test(record, "diebold_mariano"),
            formats.p_value(record["confidence_set_p"]),
            _absent(record, "confidence_set")
            if member is None
            else Cell("Yes")
            if member
            else Cell("No", "bad"),
        ]

    ranked = sorted(records, key=lambda record: record["rank"] or 0)
    caption = "Which method forecasts best?" if rivals else "Scores"
    return by_case(caption, columns, ranked, cells, note + _reasons(records, {"fz0": "FZ0"}))


def league(scoring: Scoring) -> Table:
    """Each method's standing at the leading horizon and level, best first."""
    verdicts = {verdict.method: verdict for verdict in scoring.evaluation.verdicts}
    standing, rows = scoring.standing, []
    score = standing[0]["ranked_by"]
    for record in standing:
        verdict, member = verdicts[record["method"]], record["in_confidence_set"]
        gap = "Best" if record["rank"] == 1 else {True: "Within noise", False: "Reliably worse"}.get(member)
        cells: list[str | Cell] = [
            Cell(record["method"], "strong"),
            Cell(verdict.grade.capitalize(), _GRADES.get(verdict.grade, "quiet")),
            formats.count(record["violations"]),
            formats.number(record["expected"], 1),
            formats.number(record[score], 4),
            gap or Cell(_TOO_FEW, "quiet"),
            verdict.headline,
        ]
        rows.append(cells)
    columns = [
        Column("Method", text=True),
        Column("Verdict", "of all the tests", text=True),
        *(Column(name, group="Violations") for name in ("Actual", "Expected")),
        Column("FZ0" if score == "fz0" else "Pinball", "score"),
        Column("Against the best", text=True),
        Column("What the tests found", text=True),
    ]
    if not rows[1:]:
        del columns[5], rows[0][5]
    note = FZ0 if score == "fz0" else "The pinball score punishes both caution and losses beyond VaR."
    case = formats.case(standing[0]["horizon"], standing[0]["level"])
    return Table(f"League table, {case}", columns, rows, f"A violation is a loss above VaR. {note}")


def by_case(
    caption: str,
    columns: list[Column],
    records: list[Record],
    cells: Callable[[Record], list[str | Cell]],
    note: str,
) -> Table:
    """Rivals stand together at each horizon and level, which is a heading if they are many."""
    methods = len({record["method"] for record in records})
    names = ["Method"] if methods > _FEW_METHODS else ["Forecast", "Method"][:methods]
    rows: list[Row] = []
    for case in sorted({(record["horizon"], record["level"]) for record in records}):
        rows += [] if "Forecast" in names else [Heading(formats.case(*case))]
        for at, record in enumerate(one for one in records if (one["horizon"], one["level"]) == case):
            first = {
                "Forecast": Cell(formats.case(*case), "repeat" if at else ""),
                "Method": record["method"],
            }
            rows.append([*(first[name] for name in names), *cells(record)])
    return Table(caption, [*(Column(name, text=True) for name in names), *columns], rows, note)


def _test(record: Record, test: str) -> Cell:
    p = record[f"{test}_p"]
    return _absent(record, test) if p is None else p_cell(p)


def _absent(record: Record, name: str) -> Cell:
    reason = _reason(record, name)
    return Cell(_TOO_FEW if reason.startswith(_TOO_FEW) else formats.MISSING, "quiet", reason)


def _reason(record: Record, name: str) -> str:
    """The summary's notes read "test, test: reason; test: reason"."""
    for note in record["notes"].split("; "):
        names, _, reason = note.partition(": ")
        if name in names.split(", ") or (names.startswith("all tests") and name != "fz0"):
            return str(reason)
    return ""


def _reasons(records: list[Record], tests: dict[str, str]) -> str:
    """Why a test shows a dash or left days out, since paper has no hover."""
    found: dict[str, dict[str, None]] = {}
    for record in records:
        for test, name in tests.items():
            if (reason := _reason(record, test)) and not reason.startswith(_TOO_FEW):
                found.setdefault(reason, {})[name] = None
    return "".join(f" {formats.listed(names)}: {reason}." for reason, names in found.items())
