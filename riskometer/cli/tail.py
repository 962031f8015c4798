"""`tail`: classic extreme value analysis of one file."""

import json
import textwrap
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import check_outputs, say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.display.tables import Table
    from riskometer.market.files import ReadOptions
    from riskometer.studies.tail_findings import Findings

_WIDTH = 110
_PLAIN = str.maketrans("−–\u00a0", "-- ")


def _study(metavar: str, description: str) -> Any:
    return Option(metavar=metavar, help=description, rich_help_panel="Study")


def tail(
    file: options.File,
    reading: options.Reading,
    threshold: Annotated[
        str, _study("U", "A loss like 2.5, or quantile:0.95, count:100 or sd:1.65.")
    ] = "auto",
    block: Annotated[
        str | None, _study("LENGTH", "year, quarter, month or a number of observations.")
    ] = None,
    residuals: Annotated[
        bool, Option("--residuals", help="Study the residuals of a GARCH filter.", rich_help_panel="Study")
    ] = False,
    decluster: Annotated[
        int | None, _study("RUN", "Fit only cluster peaks. RUN losses below the threshold end a cluster.")
    ] = None,
    level: Annotated[
        list[float] | None, _study("Q", "Repeatable. By default six, from 0.95 to 0.99999.")
    ] = None,
    loss: Annotated[
        list[float] | None, _study("X", "Give the chance of a loss beyond X. Repeatable.")
    ] = None,
    position: Annotated[
        float | None, _study("AMOUNT", "Also give VaR in money, for a position this size.")
    ] = None,
    start: Annotated[date | None, day_option("The first loss to use.")] = None,
    end: Annotated[date | None, day_option("The last loss to use.")] = None,
    split: Annotated[
        date | None, day_option("Test both tails out of sample from here. By default on the last quarter.")
    ] = None,
    html: options.Html = None,
    output: options.Format = OutputFormat.table,
) -> None:
    """Study the tail of a series: peaks over threshold, block maxima and return levels.

    Example: riskometer tail dax.csv --block year --loss 10 --html tail.html
    """
    from riskometer.market.losses import check_choices
    from riskometer.studies.tail import LEVELS, TailRequest
    from riskometer.studies.tail_result import run_tail_study

    kind, side = reading.kind, reading.side
    check_choices(kind, side)
    check_outputs([html], [file])
    values = _read(file, reading.options, kind)
    request = TailRequest(
        name=file.stem, kind=kind, side=side, start=start, end=end, residuals=residuals, threshold=threshold,
        decluster=decluster, block=block, levels=tuple(level or LEVELS), given_losses=tuple(loss or ()),
        position=position, split=split,
    )  # fmt: skip
    result = run_tail_study(values, request)
    if html:
        from riskometer.reports.tail import render

        html.write_text(render(result), encoding="utf-8")
        say(f"The report is at {html.resolve().as_uri()}")
    printers = {"table": _print_summary, "json": _print_json, "csv": _print_csv}
    printers[output](result.findings)


def _read(file: Path, how: "ReadOptions", kind: str) -> "pd.Series":
    from riskometer.market.files import read_series
    from riskometer.studies.reading import read_total_return_prices

    try:
        return read_total_return_prices(file, how, kind, repeated_dates=kind == "loss")["close"]
    except InputError as error:
        try:
            read_series(file, how, repeated_dates=True)
        except InputError:
            raise error from None
        raise InputError(
            f"{error} If each row is a loss of its own, such as a claim, add --kind loss."
        ) from None


def _print_json(findings: "Findings") -> None:
    from riskometer.display.records import json_value

    def strict(part: Any) -> Any:
        if isinstance(part, dict):
            return {name: strict(value) for name, value in part.items()}
        return list(map(strict, part)) if isinstance(part, list) else json_value(part)

    print(json.dumps(strict(findings), indent=2, allow_nan=False))


def _print_csv(findings: "Findings") -> None:
    """The sections have different fields, so each figure gets a line."""
    import pandas as pd

    lines = [
        (section, row, field, value)
        for section, part in findings.items()
        for row, record in enumerate([part] if isinstance(part, dict) else part or [], start=1)
        for field, value in record.items()
    ]
    show(pd.DataFrame(lines, columns=["section", "row", "field", "value"], dtype=object), OutputFormat.csv)


def _print_summary(findings: "Findings") -> None:
    from riskometer.reports.tail_tables import tables
    from riskometer.reports.tail_words import describe_data, describe_tail

    parts = [_filled(describe_data(findings)), _filled(describe_tail(findings))]
    parts += map(_as_text, tables(findings).values())
    parts += [_filled(f"Note: {entry['note']}") for entry in findings["notes"]]
    print("\n\n".join(parts).translate(_PLAIN))


def _filled(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def _as_text(table: "Table") -> str:
    from riskometer.display.tables import Heading

    header = [f"{column.label} {column.unit}".strip() for column in table.columns]
    rows = [
        row if isinstance(row, Heading) else [cell if isinstance(cell, str) else cell.text for cell in row]
        for row in [header, *table.rows]
    ]
    widths = [
        max(map(len, cells)) for cells in zip(*(row for row in rows if isinstance(row, list)), strict=True)
    ]
    groups, first = [], 0
    for name, size in table.groups:
        spanned = sum(widths[first : first + size]) + 2 * (size - 1)
        widths[first] += max(len(name) - spanned, 0)
        groups.append(
            f" {name} ".center(spanned, "-") if 0 < len(name) < spanned - 3 else name.rjust(spanned)
        )
        first += size
    lines = ["  ".join(groups)] if groups else []
    for row in rows:
        if isinstance(row, Heading):
            lines.append(row.heading)
        else:
            cells = zip(row, widths, table.columns, strict=True)
            lines.append(
                "  ".join(text.ljust(w) if column.text else text.rjust(w) for text, w, column in cells)
            )
    return "\n".join([table.caption, *(f"  {line}" for line in lines), _filled(table.note, "  ")]).rstrip()
