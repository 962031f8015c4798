"""The `tail` command, which applies classic extreme value analysis to one file."""

import json
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import TO_ASCII, check_outputs, filled, say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.display.tables import Table
    from riskometer.market.files.options import ReadOptions
    from riskometer.studies.tail_findings import Findings


def _study_option(metavar: str, description: str) -> Any:
    """Return an option that the help lists under "Study"."""
    return Option(metavar=metavar, help=description, rich_help_panel="Study")


def tail(
    file: options.File,
    reading: options.ReadingOptions,
    threshold: Annotated[
        str, _study_option("U", "A loss like 2.5, or quantile:0.95, count:100 or sd:1.65.")
    ] = "auto",
    block: Annotated[
        str | None, _study_option("LENGTH", "year, quarter, month or a number of observations.")
    ] = None,
    residuals: Annotated[
        bool, Option("--residuals", help="Study the residuals of a GARCH filter.", rich_help_panel="Study")
    ] = False,
    decluster: Annotated[
        int | None,
        _study_option("RUN", "Fit only cluster peaks. RUN losses below the threshold end a cluster."),
    ] = None,
    level: Annotated[
        list[float] | None, _study_option("Q", "Repeatable. By default six, from 0.95 to 0.99999.")
    ] = None,
    loss: Annotated[
        list[float] | None, _study_option("X", "Give the chance of a loss beyond X. Repeatable.")
    ] = None,
    position: Annotated[
        float | None, _study_option("AMOUNT", "Also give VaR in money, for a position this size.")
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
    from riskometer.studies.tail import run_tail_study
    from riskometer.studies.tail_fits import LEVELS, TailRequest

    kind, side = reading.kind, reading.side
    check_choices(kind, side)
    check_outputs([html], [file])
    values = _read_values(file, reading.options, kind)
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


def _read_values(file: Path, read_options: "ReadOptions", kind: str) -> "pd.Series":
    """Return the file's series. If only its repeated dates make it unreadable, suggest --kind loss."""
    from riskometer.market.files.reading import read_series
    from riskometer.studies.reading import read_total_return_prices

    try:
        return read_total_return_prices(file, read_options, kind, repeated_dates=kind == "loss")["close"]
    except InputError as error:
        try:
            read_series(file, read_options, repeated_dates=True)
        except InputError:
            raise error from None
        raise InputError(
            f"{error} If each row is a loss of its own, such as a claim, add --kind loss."
        ) from None


def _print_json(findings: "Findings") -> None:
    from riskometer.display.records import json_value

    def strict(part: Any) -> Any:
        """Return a part of the findings with only such values as JSON can hold."""
        if isinstance(part, dict):
            return {name: strict(value) for name, value in part.items()}
        return list(map(strict, part)) if isinstance(part, list) else json_value(part)

    print(json.dumps(strict(findings), indent=2, allow_nan=False))


def _print_csv(findings: "Findings") -> None:
    """Print a line for each figure, since the sections have different fields."""
    import pandas as pd

    from riskometer.studies.tail_findings import section_records

    lines = [
        (name, row, field, value)
        for name, section in findings.items()
        for row, record in enumerate(section_records(section), start=1)
        for field, value in record.items()
    ]
    show(pd.DataFrame(lines, columns=["section", "row", "field", "value"], dtype=object), OutputFormat.csv)


def _print_summary(findings: "Findings") -> None:
    """Print the verdict, the tables and the notes as plain text."""
    from riskometer.reports.tail_tables import tables
    from riskometer.reports.tail_words import describe_data, describe_tail

    parts = [filled(describe_data(findings)), filled(describe_tail(findings))]
    parts += map(_table_text, tables(findings).values())
    parts += [filled(f"Note: {entry['note']}") for entry in findings["notes"]]
    print("\n\n".join(parts).translate(TO_ASCII))


def _table_text(table: "Table") -> str:
    """Return a table as aligned text, with its caption above and its note below."""
    from riskometer.display.tables import Heading

    header = [f"{column.label} {column.unit}".strip() for column in table.columns]
    rows = [
        row if isinstance(row, Heading) else [cell if isinstance(cell, str) else cell.text for cell in row]
        for row in [header, *table.rows]
    ]
    cell_rows = [row for row in rows if not isinstance(row, Heading)]
    widths = [max(map(len, cells)) for cells in zip(*cell_rows, strict=True)]
    lines = []
    if table.groups:
        group_line, widths = _group_line(table.groups, widths)
        lines.append(group_line)
    for row in rows:
        if isinstance(row, Heading):
            lines.append(row.heading)
        else:
            cells = zip(row, widths, table.columns, strict=True)
            aligned = [
                text.ljust(width) if column.text else text.rjust(width) for text, width, column in cells
            ]
            lines.append("  ".join(aligned))
    return "\n".join([table.caption, *(f"  {line}" for line in lines), filled(table.note, "  ")]).rstrip()


def _group_line(groups: list[tuple[str, int]], widths: list[int]) -> tuple[str, list[int]]:
    """Return the line of headings over groups of columns, and the columns' widths, widened to fit it."""
    widths = list(widths)
    headings = []
    first = 0
    for name, size in groups:
        span = sum(widths[first : first + size]) + 2 * (size - 1)
        widths[first] += max(len(name) - span, 0)
        has_room_for_dashes = 0 < len(name) < span - 3
        headings.append(f" {name} ".center(span, "-") if has_room_for_dashes else name.rjust(span))
        first += size
    return "  ".join(headings), widths
