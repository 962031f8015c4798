"""The findings of a tail study in tables, for the terminal and the report alike."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from riskometer.display import formats
from riskometer.display.formats import MISSING, count, day, number, significant
from riskometer.display.tables import Cell, Column, Heading, Row, Table
from riskometer.reports.tail_words import (
    block_name,
    chance,
    describe_record,
    figure,
    leading,
    observation_name,
    of_position,
    span,
)
from riskometer.studies.tail_findings import Findings, Record

_METHODS = ("normal", "historical", "gpd", "hill", "gev_single", "gev_block")
_IN_COLUMN, _IN_BRACKETS = "under Share", "in brackets"
_ESTIMATORS = {
    "hill": "Hill",
    "pickands": "Pickands",
    "moment": "Moment",
    "hill_plot": "Hill plot, most occupied",
    "alternative_hill_plot": "Alternative Hill plot, most occupied",
}


def tables(findings: Findings) -> dict[str, Table]:
    """In the order of the study. A table without rows is left out."""
    every = {
        "gpd": _gpd(findings),
        "risk": _risk(findings),
        "stability": _stability(findings),
        "gev": _gev(findings),
        "return_levels": _return_levels(findings),
        "given_losses": _given_losses(findings),
        "shapes": _shapes(findings),
        "comparison": _comparison(findings, in_money=False),
        "comparison_money": _comparison(findings, in_money=True),
        "both_tails": _both_tails(findings),
    }
    return {name: table for name, table in every.items() if table and table.rows}


def _share(value: Any, data: Record) -> str:
    return of_position(value, data).removesuffix(" of the position")


def _with_share(value: Any, data: Record) -> str:
    return figure(value) + (f" ({share})" if (share := _share(value, data)) else "")


def _unit(data: Record) -> str:
    """For the head of a column of losses."""
    return "log %" if data["unit"] == "%" else str(data["unit"])


def _log_key(data: Record, shown: str) -> list[str]:
    if data["unit"] != "%":
        return []
    return [f"Losses are log losses in percent. Where the share of the position lost differs, it is {shown}."]


def _noted(rows: Iterable[Record], *fixed: str) -> str:
    sentences = (f"{part.rstrip('.')}." for row in rows if row["note"] for part in row["note"].split(". "))
    return " ".join([*fixed, *dict.fromkeys(sentences)])


def _parameters(record: Record, names: Sequence[str]) -> list[list[str]]:
    return [[name.capitalize(), figure(record[name]), significant(record[f"{name}_se"])] for name in names]


def _gpd(findings: Findings) -> Table:
    gpd, data = findings["gpd"], findings["data"]
    shape, scale = _parameters(gpd, ("shape", "scale"))
    return Table(
        f"GPD above {figure(gpd['threshold'], data['unit'])}",
        [
            Column("Parameter", text=True),
            Column("Maximum likelihood"),
            Column("Standard error"),
            Column("Weighted moments"),
        ],
        [[*shape, figure(gpd["pwm_shape"])], [*scale, figure(gpd["pwm_scale"])]],
        _noted(
            [gpd],
            f"{gpd['exceedances']:,} losses, {chance(gpd['exceedances'] / data['observations'])} of all, "
            f"exceed the threshold. Their extremal index is {gpd['extremal_index']:.2f}, where 1 means no "
            "clusters.",
        ),
    )


def _estimates(
    rows: list[Record], name: str, intervals: dict[str, str], data: Record
) -> list[tuple[Column, list[str | Cell]]]:
    """The columns of one figure: itself, its share of the position if that differs, and its intervals."""
    label = "VaR" if name == "var" else name.upper()
    columns: list[tuple[Column, list[str | Cell]]] = [
        (Column(label, _unit(data)), [Cell(figure(row[name]), "strong") for row in rows])
    ]
    if any(_share(row[name], data) for row in rows):
        columns.append((Column("Share"), [_share(row[name], data) for row in rows]))
    for at, (title, suffix) in enumerate(intervals.items()):
        columns.append(
            (Column(title), [Cell(span(row, name + suffix), "quiet" if at else "") for row in rows])
        )
    return columns


def _from_columns(caption: str, columns: list[tuple[Column, list[str | Cell]]], note: str) -> Table:
    heads, cells = zip(*columns, strict=True)
    return Table(caption, heads, list(map(list, zip(*cells, strict=True))), note)


def _risk(findings: Findings) -> Table:
    data, risk = findings["data"], findings["risk"]
    if leading(findings["gpd"], "shape") == "shape":
        intervals = {"Profile interval": "", "Delta interval": "_delta"}
        key = "Prefer the profile ones: delta intervals are symmetric, and the error is not."
    else:
        intervals = {"With clusters": "_dependent", "Profile": ""}
        key = (
            "Use those with clusters, which allow for dependence between losses. The profile ones take the "
            "losses as independent, and are too narrow if they are not. Beyond 99%, even those with clusters "
            "miss more often than one time in twenty."
        )
    peaks = ", if every exceedance were a cluster's peak" if findings["gpd"]["decluster"] else ""
    return _from_columns(
        f"VaR and ES for one {observation_name(data)}{peaks}",
        [
            (Column("Level"), [formats.level(row["level"]) for row in risk]),
            *_estimates(risk, "var", intervals, data),
            *_estimates(risk, "es", intervals, data),
        ],
        _noted(risk, f"Intervals are at 95%. {key}", *_log_key(data, _IN_COLUMN)),
    )


def _stability(findings: Findings) -> Table:
    data, chosen = findings["data"], {row["level"]: row["var"] for row in findings["risk"]}
    unit = _unit(data)
    return Table(
        "VaR at other thresholds",
        [
            Column("Level"),
            Column("As fitted", unit),
            Column("Stable", unit),
            Column("over thresholds"),
            Column("Pessimistic", unit),
            Column("at threshold"),
        ],
        [
            [
                formats.level(row["level"]),
                _with_share(chosen[row["level"]], data),
                Cell(_with_share(row["stable"], data), "strong"),
                Cell(f"{figure(row['stable_from'])} to {figure(row['stable_to'])}", "quiet"),
                Cell(_with_share(row["pessimistic"], data), "strong"),
                Cell(figure(row["pessimistic_threshold"]), "quiet"),
            ]
            for row in findings["stability"]
            if row["stable"] is not None
        ],
        _noted(
            [],
            "Stable is the median over the stretch of thresholds where VaR varies least; pessimistic is its "
            "peak.",
            *_log_key(data, _IN_BRACKETS),
        ),
    )


def _gev(findings: Findings) -> Table | None:
    gev = findings["gev"]
    if not gev:
        return None
    return Table(
        f"GEV of {gev['blocks']:,} maxima, one for each {block_name(gev)}",
        [Column("Parameter", text=True), Column("Maximum likelihood"), Column("Standard error")],
        _parameters(gev, ("location", "scale", "shape")),
        _noted([gev], describe_record(findings)),
    )


def _return_levels(findings: Findings) -> Table:
    data, levels, gev = findings["data"], findings["return_levels"], findings["gev"]
    profile = {"95% profile interval": ""}
    clustered = any(leading(row, "gpd") != "gpd" for row in levels)
    key = [
        "The GPD counts every "
        + ("cluster" if findings["gpd"]["decluster"] else "loss")
        + " beyond the level."
    ]
    if gev:
        key.append(f"The GEV counts each {block_name(gev)} that holds one.")
    periods = [f"{row['years']} years" if row["years"] else f"{row['blocks']} blocks" for row in levels]
    return _from_columns(
        "Return levels",
        [
            (Column("Once in"), [*periods]),
            *_estimates(levels, "gpd", {"95% with clusters": "_dependent"} if clustered else profile, data),
            *(_estimates(levels, "gev", profile, data) if gev else []),
        ],
        _noted(levels, *key, *_log_key(data, _IN_COLUMN)),
    )


def _given_losses(findings: Findings) -> Table:
    data, gev, given = findings["data"], findings["gev"], findings["given_losses"]

    def once_in(row: Record, model: str, otherwise: str) -> str:
        unit = "years" if data["per_year"] else otherwise
        period = row[f"{model}_{unit}"]
        return "never" if period == math.inf else f"{significant(period)} {unit}"

    columns = [Column("Loss", _unit(data)), Column("Times exceeded")]
    columns += [Column(f"GPD: chance per {observation_name(data)}"), Column("once in")]
    columns += [Column(f"GEV: chance per {block_name(gev)}"), Column("once in")] if gev else []
    rows = [
        [
            f"{row['loss']:,.10g}" + (f" ({share})" if (share := _share(row["loss"], data)) else ""),
            count(row["observed"]),
            chance(row["gpd_probability"]),
            once_in(row, "gpd", "observations"),
        ]
        + ([chance(row["gev_probability"]), once_in(row, "gev", "blocks")] if gev else [])
        for row in given
    ]
    return Table("The chance of a given loss", columns, rows, _noted(given, *_log_key(data, _IN_BRACKETS)))


def _shapes(findings: Findings) -> Table:
    rows = [
        [
            _ESTIMATORS[row["estimator"]],
            count(row["count"]),
            number(row["shape"], 3),
            number(row["shape_se"], 3),
            MISSING if row["occupation"] is None else f"{row['occupation']:.0%}",
        ]
        for row in findings["shapes"]
    ]
    return Table(
        "Semi-parametric estimates of the shape",
        [
            Column("Estimator", text=True),
            *map(Column, ("Losses used", "Shape", "Standard error", "Occupation")),
        ],
        rows,
        _noted(
            findings["shapes"], "Occupation is the share of the plot that lies within 0.05 of that shape."
        ),
    )


def _comparison(findings: Findings, in_money: bool) -> Table:
    data, gev = findings["data"], findings["gev"]
    unit, one = "" if in_money else _unit(data), observation_name(data)
    columns = [Column("Level")]
    columns += [Column(name, unit, group=f"One {one}") for name in ("Normal", "Historical", "GPD", "Hill")]
    note = "A dash marks a level beyond the sample (historical) or short of the fitted tail (the others)."
    if gev:
        block = block_name(gev)
        columns += [Column("GEV", unit, group=f"One {one}"), Column("GEV", unit, group=f"Worst in a {block}")]
        note += (
            f" The last column is no VaR for one {one}: a whole {block} stays below it with that "
            "probability. The column before it converts that for independent losses, and reads low if they "
            "cluster."
        )

    def cell(value: Any) -> str:
        if not in_money:
            return _with_share(value, data)
        return count(value) if value is not None and 1000 <= value < 1e15 else figure(value)

    rows = [
        [formats.level(row["level"]), *(cell(row[method]) for method in _METHODS[: len(columns) - 1])]
        for row in findings["comparison_money" if in_money else "comparison"]
    ]
    if in_money and rows:
        size = f"{data['position']:,.15g}" + ("" if data["unit"] == "%" else " for each unit of loss")
        return Table(f"VaR in money, on a position of {size}", columns, rows)
    return Table("VaR by method", columns, rows, _noted([], note, *_log_key(data, _IN_BRACKETS)))


def _both_tails(findings: Findings) -> Table:
    data, unit = findings["data"], _unit(findings["data"])
    sides = {"losses": data, "gains": data | {"side": "short" if data["side"] == "long" else "long"}}
    rows: list[Row] = []
    for sample, title in (("in", "In sample"), ("out", "Out of sample")):
        own = [row for row in findings["both_tails"] if row["sample"] == sample]
        rows += [Heading(f"{title}, {day(row['first'])} to {day(row['last'])}") for row in own[:1]]
        rows += [
            [
                f"{row['tail'].capitalize()}, {'GPD' if row['model'] == 'gpd' else 'normal'}",
                _with_share(row["var"], sides[row["tail"]]),
                number(row["multiplier"]),
                number(row["expected"], 1),
                Cell(count(row["violations"]), "strong"),
                figure(row["predicted_mean_excess"]),
                figure(row["mean_excess"]),
            ]
            for row in own
        ]
    return Table(
        "99% VaR on both tails, in and out of sample",
        [
            Column("Tail and model", text=True),
            Column("VaR", unit),
            Column("Multiplier"),
            Column("Expected", group="Violations"),
            Column("Seen", group="Violations"),
            Column("Predicted", unit, group="Mean excess over VaR"),
            Column("Seen", unit, group="Mean excess over VaR"),
        ],
        rows,
        _noted(
            [],
            "Both models are fitted in sample only: the GPD above 1.65 standard deviations, the normal with "
            "mean zero. The multiplier is VaR over the normal's. Gains are the losses of the opposite "
            "position.",
            *_log_key(data, _IN_BRACKETS),
        ),
    )
