"""`positions`: how a positions file is read, with no prices."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat
from riskometer.cli.output import say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    from riskometer.market.files.positions.model import PositionsReading

_Repeated = list[str] | None
_REASONS = {
    "total": "as totals",
    "heading": "as headings",
    "remark": "as remarks",
    "lot": "as lots of a position that is counted",
    "ignored": "by --ignore",
    "transactions": "as tables of transactions, from their headers",
    "other table": "as other tables, from their headers",
}


def positions(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="CSV or Excel files with a row for each position.")
    ],
    currency: Annotated[str | None, Option(metavar="CODE", help="The book's currency, such as EUR.")] = None,
    sheet: Annotated[
        _Repeated, Option(metavar="NAME", help="Read only this sheet or table. Repeatable.")
    ] = None,
    columns: Annotated[
        _Repeated, Option("--map", metavar="FIELD=HEADER", help="Name a field's column. Repeatable.")
    ] = None,
    asset: Annotated[_Repeated, Option(metavar="ID=ASSET", help="Say what a row is. Repeatable.")] = None,
    ignore: Annotated[_Repeated, Option(metavar="ID", help="Leave a row out. Repeatable.")] = None,
    symbol: Annotated[
        _Repeated, Option(metavar="ID=SYMBOL", help="Give a row the symbol of its prices. Repeatable.")
    ] = None,
    output: options.Format = OutputFormat.table,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The text encoding, such as cp1250.")] = None,
) -> None:
    """Show how a positions file is read: each position, the rows left out, and whether its sums agree.

    Example: riskometer positions broker.csv --currency EUR --map quantity=Aantal
    """
    from riskometer.market.files.options import ReadOptions
    from riskometer.market.files.positions.model import PositionsOptions
    from riskometer.market.files.positions.reading import read_positions_files

    settings = PositionsOptions(
        currency=currency or "",
        sheet=sheet,
        columns=dict(_split(text, "--map", "quantity=Aantal") for text in columns or []),
        assets=dict(_split(text, "--asset", "XCASH=cash") for text in asset or []),
        ignore=ignore or [],
        symbols=dict(_split(text, "--symbol", "NL0010273215=ASML.AS") for text in symbol or []),
        file_options=ReadOptions(date_order=date_order, decimal=decimal, encoding=encoding),
    )
    reading = read_positions_files(files, settings)
    frame = reading.to_frame()
    if output == OutputFormat.table:
        show(frame.dropna(axis="columns", how="all"), output)
        print("", *_summary(reading), sep="\n")
    else:
        show(frame, output)
        for sentence in _summary(reading):
            say(sentence)
    for warning in reading.warnings:
        say(f"Warning: {warning}")


def _split(text: str, option: str, example: str) -> tuple[str, str]:
    """Return the two sides of NAME=VALUE. A symbol such as ES=F has a sign of its own."""
    name, _, value = text.rpartition("=") if option == "--asset" else text.partition("=")
    if not name or not value:
        raise InputError(f"{option} {text!r} is not usable. Write it like {example}.")
    return name, value


def _summary(reading: "PositionsReading") -> Iterator[str]:
    """Yield sentences on the file's date, the rows left out and the reconciliation."""
    from riskometer.market.files.messages import at_lines

    if reading.dates:
        yield f"The file's date is {' or '.join(map(str, reading.dates))}."
    lines = defaultdict(list)
    for row in reading.left_out:
        lines[row.file, row.reason].append(row.line)
    for (file, reason), numbers in lines.items():
        yield f"Left out {_REASONS[reason]}: {file}, {at_lines(numbers)}."
    counts = Counter(position.check.status for position in reading.positions)
    yield (
        f"Quantity at price against value: {counts['agrees']:,} agree, {counts['differs']:,} differ and "
        f"{counts['converted'] + counts['unchecked']:,} cannot be checked from the file alone."
    )
    if reading.total_agrees is None:
        yield "The file states no total to check."
    else:
        yield f"The file's total {'agrees' if reading.total_agrees else 'does not agree'} with its rows."
