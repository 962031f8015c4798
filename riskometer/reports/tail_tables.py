"""The findings of a tail study in tables, for the terminal and the report alike.

Each table is built by the function that has the name of its section in the findings.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from riskometer.display import formats
from riskometer.display.formats import MISSING, count, day, four_digits, number, significant
from riskometer.display.tables import Cell, Column, Heading, Row, Table
from riskometer.reports import tail_words
from riskometer.reports.tail_words import allows_for_clusters, block_name, observation_name, percent
from riskometer.studies.tail_findings import Findings, Record

# The head of a column, with its cells from top to bottom.
FilledColumn = tuple[Column, Sequence[str | Cell]]

_METHODS = {"normal": "Normal", "historical": "Historical", "gpd": "GPD", "hill": "Hill"}
_ESTIMATORS = {
    "hill": "Hill",
    "pickands": "Pickands",
    "moment": "Moment",
    "hill_plot": "Hill plot, most occupied",
    "alternative_hill_plot": "Alternative Hill plot, most occupied",
}


def tables(findings: Findings) -> dict[str, Table]:
    """Return the tables by section, in the order of the study. A table without rows is left out."""
    builders = {
        "gpd": _gpd,
        "risk": _risk,
        "stability": _stability,
        "gev": _gev,
        "return_levels": _return_levels,
        "given_losses": _given_losses,
        "shapes": _shapes,
        "comparison": _comparison,
        "comparison_money": _comparison_money,
        "both_tails": _both_tails,
    }
    built = {section: build(findings) for section, build in builders.items() if findings[section]}
    return {section: table for section, table in built.items() if table.rows}


def _share(loss: Any, data: Record) -> str:
    """Return "47.5%" for a log loss of 64.37, or "" where the share of the position would add nothing."""
    return tail_words.position_share(loss, data).removesuffix(" of the position")


def _with_share(loss: Any, data: Record, text: str = "") -> str:
    """Return a loss with its share of the position: "64.37 (47.5%)". `text` replaces the first part."""
    share = _share(loss, data)
    return (text or four_digits(loss)) + (f" ({share})" if share else "")


def _unit(data: Record) -> str:
    """Return the unit for the head of a column of losses."""
    return "log %" if data["unit"] == "%" else str(data["unit"])


def _log_loss_key(data: Record, place: str = "in brackets") -> str:
    """Return the sentences that explain log losses, or "" for another unit."""
    if data["unit"] != "%":
        return ""
    return f"Losses are log losses in percent. Where the share of the position lost differs, it is {place}."


def _footnote(*texts: str, rows: Iterable[Record] = ()) -> str:
    """Return the texts, followed by each distinct sentence in the rows' notes."""
    sentences = (f"{part.rstrip('.')}." for row in rows if row["note"] for part in row["note"].split(". "))
    return " ".join([*filter(None, texts), *dict.fromkeys(sentences)])


def _parameter_row(record: Record, name: str) -> list[str]:
    return [name.capitalize(), four_digits(record[name]), significant(record[f"{name}_se"])]


def _figure_columns(
    rows: list[Record], name: str, intervals: dict[str, str], data: Record
) -> list[FilledColumn]:
    """Return the columns of one figure: itself, its share of the position if that differs, and its intervals.

    `intervals` maps each heading to the suffix of its fields. All but the first are shown faintly.
    """
    head = Column("VaR" if name == "var" else name.upper(), _unit(data))
    columns: list[FilledColumn] = [(head, [Cell(four_digits(row[name]), "strong") for row in rows])]
    shares = [_share(row[name], data) for row in rows]
    if any(shares):
        columns.append((Column("Share"), shares))
    for index, (heading, suffix) in enumerate(intervals.items()):
        cells = [Cell(tail_words.interval_text(row, name + suffix), "quiet" if index else "") for row in rows]
        columns.append((Column(heading), cells))
    return columns


def _from_columns(caption: str, columns: list[FilledColumn], note: str) -> Table:
    heads, cells = zip(*columns, strict=True)
    return Table(caption, heads, [list(row) for row in zip(*cells, strict=True)], note)


def _gpd(findings: Findings) -> Table:
    gpd, data = findings["gpd"], findings["data"]
    columns = [Column("Parameter", text=True)]
    columns += [Column("Maximum likelihood"), Column("Standard error"), Column("Weighted moments")]
    rows = [[*_parameter_row(gpd, name), four_digits(gpd[f"pwm_{name}"])] for name in ("shape", "scale")]
    note = (
        f"{gpd['exceedances']:,} losses, {percent(gpd['exceedances'] / data['observations'])} of all, exceed "
        f"the threshold. Their extremal index is {gpd['extremal_index']:.2f}, where 1 means no clusters."
    )
    caption = f"GPD above {four_digits(gpd['threshold'], data['unit'])}"
    return Table(caption, columns, rows, _footnote(note, rows=[gpd]))


def _risk(findings: Findings) -> Table:
    data, rows = findings["data"], findings["risk"]
    if allows_for_clusters(findings["gpd"], "shape"):
        intervals = {"With clusters": "_dependent", "Profile": ""}
        advice = (
            "Use those with clusters, which allow for dependence between losses. The profile ones take the "
            "losses as independent, and are too narrow if they are not. Beyond 99%, even those with clusters "
            "miss more often than one time in twenty."
        )
    else:
        intervals = {"Profile interval": "", "Delta interval": "_delta"}
        advice = "Prefer the profile ones: delta intervals are symmetric, and the error is not."
    caption = f"VaR and ES for one {observation_name(data)}"
    if findings["gpd"]["decluster"]:
        caption += ", if every exceedance were a cluster's peak"
    columns: list[FilledColumn] = [(Column("Level"), [formats.level(row["level"]) for row in rows])]
    columns += _figure_columns(rows, "var", intervals, data) + _figure_columns(rows, "es", intervals, data)
    note = _footnote("Intervals are at 95%.", advice, _log_loss_key(data, "under Share"), rows=rows)
    return _from_columns(caption, columns, note)


def _stability(findings: Findings) -> Table:
    data = findings["data"]
    unit = _unit(data)
    fitted_var = {row["level"]: row["var"] for row in findings["risk"]}
    columns = [Column("Level"), Column("As fitted", unit)]
    columns += [Column("Stable", unit), Column("over thresholds")]
    columns += [Column("Pessimistic", unit), Column("at threshold")]
    rows: list[Row] = [
        [
            formats.level(row["level"]),
            _with_share(fitted_var[row["level"]], data),
            Cell(_with_share(row["stable"], data), "strong"),
            Cell(f"{four_digits(row['stable_from'])} to {four_digits(row['stable_to'])}", "quiet"),
            Cell(_with_share(row["pessimistic"], data), "strong"),
            Cell(four_digits(row["pessimistic_threshold"]), "quiet"),
        ]
        for row in findings["stability"]
        if row["stable"] is not None
    ]
    note = (
        "Stable is the median over the stretch of thresholds where VaR varies least; pessimistic is its peak."
    )
    return Table("VaR at other thresholds", columns, rows, _footnote(note, _log_loss_key(data)))


def _gev(findings: Findings) -> Table:
    gev = findings["gev"]
    return Table(
        f"GEV of {gev['blocks']:,} maxima, one for each {block_name(gev)}",
        [Column("Parameter", text=True), Column("Maximum likelihood"), Column("Standard error")],
        [_parameter_row(gev, name) for name in ("location", "scale", "shape")],
        _footnote(tail_words.describe_record(gev, findings["data"]), rows=[gev]),
    )


def _return_levels(findings: Findings) -> Table:
    data, gev, rows = findings["data"], findings["gev"], findings["return_levels"]
    profile = {"95% profile interval": ""}
    clustered = any(allows_for_clusters(row, "gpd") for row in rows)
    periods = [f"{row['years']} years" if row["years"] else f"{row['blocks']} blocks" for row in rows]
    columns: list[FilledColumn] = [(Column("Once in"), periods)]
    columns += _figure_columns(
        rows, "gpd", {"95% with clusters": "_dependent"} if clustered else profile, data
    )
    note = f"The GPD counts every {'cluster' if findings['gpd']['decluster'] else 'loss'} beyond the level."
    if gev:
        columns += _figure_columns(rows, "gev", profile, data)
        note += f" The GEV counts each {block_name(gev)} that holds one."
    return _from_columns(
        "Return levels", columns, _footnote(note, _log_loss_key(data, "under Share"), rows=rows)
    )


def _given_losses(findings: Findings) -> Table:
    data, gev, rows = findings["data"], findings["gev"], findings["given_losses"]

    def model_columns(model: str, step: str, undated_unit: str) -> list[FilledColumn]:
        """Return the model's chance of each loss in one `step`, and its return period."""
        unit = "years" if data["per_year"] else undated_unit
        chances = [percent(row[f"{model}_probability"]) for row in rows]
        periods = [row[f"{model}_{unit}"] for row in rows]
        once_in = ["never" if period == math.inf else f"{significant(period)} {unit}" for period in periods]
        return [(Column(f"{model.upper()}: chance per {step}"), chances), (Column("once in"), once_in)]

    columns: list[FilledColumn] = [
        (
            Column("Loss", _unit(data)),
            [_with_share(row["loss"], data, f"{row['loss']:,.10g}") for row in rows],
        ),
        (Column("Times exceeded"), [count(row["observed"]) for row in rows]),
        *model_columns("gpd", observation_name(data), "observations"),
    ]
    if gev:
        columns += model_columns("gev", block_name(gev), "blocks")
    return _from_columns("The chance of a given loss", columns, _footnote(_log_loss_key(data), rows=rows))


def _shapes(findings: Findings) -> Table:
    columns = [Column("Estimator", text=True)]
    columns += [Column("Losses used"), Column("Shape"), Column("Standard error"), Column("Occupation")]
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
    note = "Occupation is the share of the plot that lies within 0.05 of that shape."
    return Table(
        "Semi-parametric estimates of the shape", columns, rows, _footnote(note, rows=findings["shapes"])
    )


def _method_columns(findings: Findings, unit: str) -> dict[str, Column]:
    """Return the head of each method's column in the comparison, by the name of its field."""
    group = f"One {observation_name(findings['data'])}"
    columns = {method: Column(label, unit, group=group) for method, label in _METHODS.items()}
    if findings["gev"]:
        columns["gev_single"] = Column("GEV", unit, group=group)
        columns["gev_block"] = Column("GEV", unit, group=f"Worst in a {block_name(findings['gev'])}")
    return columns


def _comparison(findings: Findings) -> Table:
    data, gev = findings["data"], findings["gev"]
    methods = _method_columns(findings, _unit(data))
    rows = [
        [formats.level(row["level"]), *(_with_share(row[method], data) for method in methods)]
        for row in findings["comparison"]
    ]
    note = "A dash marks a level beyond the sample (historical) or short of the fitted tail (the others)."
    if gev:
        note += (
            f" The last column is no VaR for one {observation_name(data)}: a whole {block_name(gev)} stays "
            "below it with that probability. The column before it converts that for independent losses, and "
            "reads low if they cluster."
        )
    return Table(
        "VaR by method", [Column("Level"), *methods.values()], rows, _footnote(note, _log_loss_key(data))
    )


def _comparison_money(findings: Findings) -> Table:
    data = findings["data"]
    methods = _method_columns(findings, unit="")
    rows = [
        [formats.level(row["level"]), *(four_digits(row[method]) for method in methods)]
        for row in findings["comparison_money"]
    ]
    caption = f"VaR in money, on a position of {data['position']:,.15g}"
    if data["unit"] != "%":
        caption += " for each unit of loss"
    return Table(caption, [Column("Level"), *methods.values()], rows)


def _both_tails(findings: Findings) -> Table:
    data = findings["data"]
    unit = _unit(data)
    opposite = data | {"side": "short" if data["side"] == "long" else "long"}
    rows: list[Row] = []
    for sample, title in (("in", "In sample"), ("out", "Out of sample")):
        tests = [test for test in findings["both_tails"] if test["sample"] == sample]
        rows.append(Heading(f"{title}, {day(tests[0]['first'])} to {day(tests[0]['last'])}"))
        rows += [
            [
                f"{test['tail'].capitalize()}, {'GPD' if test['model'] == 'gpd' else 'normal'}",
                _with_share(test["var"], data if test["tail"] == "losses" else opposite),
                number(test["multiplier"]),
                number(test["expected"], 1),
                Cell(count(test["violations"]), "strong"),
                four_digits(test["predicted_mean_excess"]),
                four_digits(test["mean_excess"]),
            ]
            for test in tests
        ]
    columns = [Column("Tail and model", text=True), Column("VaR", unit), Column("Multiplier")]
    columns += [Column(label, group="Violations") for label in ("Expected", "Seen")]
    columns += [Column(label, unit, group="Mean excess over VaR") for label in ("Predicted", "Seen")]
    note = (
        "Both models are fitted in sample only: the GPD above 1.65 standard deviations, the normal with mean "
        "zero. The multiplier is VaR over the normal's. Gains are the losses of the opposite position."
    )
    caption = "99% VaR on both tails, in and out of sample"
    return Table(caption, columns, rows, _footnote(note, _log_loss_key(data)))
