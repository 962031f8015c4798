"""The arguments that several commands share."""

from collections.abc import Callable
from datetime import date
from enum import StrEnum
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, BadParameter, Option

if TYPE_CHECKING:
    from riskometer.market.files.options import ReadOptions


class OutputFormat(StrEnum):
    """The choices of --format."""

    table = "table"
    csv = "csv"
    json = "json"


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a date. Write it as YYYY-MM-DD, like 2000-04-17.") from None


def day_option(description: str) -> Any:
    """Return a Typer option that takes a date as YYYY-MM-DD."""
    return Option(parser=_parse_day, metavar="DATE", help=description, show_default=False)


def _reading(metavar: str, description: str) -> Any:
    """Return a Typer option that --help lists under "Reading the file"."""
    return Option(metavar=metavar, help=description, rich_help_panel="Reading the file")


def _model(metavar: str, description: str) -> Any:
    """Return a Typer option that --help lists under "Model"."""
    return Option(metavar=metavar, help=description, rich_help_panel="Model")


def _context(description: str) -> Any:
    """Return a Typer option for a file, which --help lists under "Context for pooled"."""
    return Option(metavar="FILE", help=description, rich_help_panel="Context for pooled")


File = Annotated[Path, Argument(metavar="FILE", help="A CSV, text or Excel file.", show_default=False)]
Format = Annotated[
    OutputFormat, Option("--format", metavar="table|csv|json", help="How to print the results.")
]
Html = Annotated[Path | None, Option(metavar="OUT.html", help="Write a self-contained report.")]
Config = Annotated[Path, Option(metavar="FILE", help="The configuration.")]
Cluster = Annotated[
    str | None, Option(metavar="ADDRESS", help="Compute on the workers of this Dask scheduler.")
]
DEFAULT_CONFIG = Path("riskometer.toml")

Column = Annotated[str | None, _reading("NAME", "The column to use: its header, or its position from 1.")]
Kind = Annotated[
    str, _reading("KIND", "The values: price, return, percent, simple, simple-percent, level or loss.")
]
DateOrder = Annotated[str | None, _reading("ORDER", "dmy, mdy or ymd, where the dates do not show it.")]
Decimal = Annotated[str | None, _reading("MARK", "The decimal mark, where the numbers do not show it.")]
Sheet = Annotated[str | None, _reading("NAME", "A workbook's sheet: its name, or its position from 1.")]
Methods = Annotated[list[str] | None, _model("NAME", "A method, such as garch-evt or blend. Repeatable.")]
Horizons = Annotated[list[int] | None, _model("DAYS", "Repeatable, up to 250. By default 1 and 10.")]
Window = Annotated[int | None, _model("DAYS", "Losses in each fit. By default 1,000, and 250 for hs.")]


class ReadingOptions(NamedTuple):
    """The options that say how to read a file, and what its values are."""

    column: Column = None
    kind: Kind = "price"
    side: Annotated[str, _reading("SIDE", "long or short.")] = "long"
    date_order: DateOrder = None
    decimal: Decimal = None
    encoding: Annotated[str | None, _reading("NAME", "The text encoding, such as cp1250.")] = None
    sheet: Sheet = None

    @property
    def options(self) -> "ReadOptions":
        """Return those of them that the file reader takes."""
        from riskometer.market.files.options import ReadOptions

        return ReadOptions(self.column, self.date_order, self.decimal, self.encoding, self.sheet)


class ModelOptions(NamedTuple):
    """The options that choose the forecasts, in the order of the arguments of `make_settings`."""

    method: Methods = None
    level: Annotated[list[float] | None, _model("Q", "Repeatable. By default 0.95, 0.975 and 0.99.")] = None
    horizon: Horizons = None
    window: Window = None
    paths: Annotated[int | None, _model("N", "Simulated paths for horizons beyond one day.")] = None
    seed: Annotated[int | None, _model("N", "Seeds the simulation. By default 0.")] = None


class ContextOptions(NamedTuple):
    """The options that give pooled inputs from outside the series."""

    market: Annotated[Path | None, _context("Closes of the S&P 500. FILE:COLUMN picks a column.")] = None
    vix: Annotated[Path | None, _context("Closes of the VIX.")] = None
    implied: Annotated[Path | None, _context("Closes of the series' own index of implied volatility.")] = None
    earnings: Annotated[Path | None, _context("The firm's past and coming report dates.")] = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with its parameters `model`, `reading` and `context` spread out into their options.

    Typer knows no groups of options. It sees their fields after the command's other parameters, and the
    command still gets each group as one value.
    """
    parameters = dict(signature(command).parameters)
    names = [name for name in ("model", "reading", "context") if name in parameters]
    groups = {name: parameters.pop(name).annotation for name in names}

    @wraps(command)
    def call(**arguments: Any) -> None:
        for name, group in groups.items():
            arguments[name] = group(*[arguments.pop(field) for field in group._fields])
        command(**arguments)

    grouped = [option for group in groups.values() for option in signature(group).parameters.values()]
    call.__signature__ = Signature([*parameters.values(), *grouped])  # type: ignore[attr-defined]
    return call
