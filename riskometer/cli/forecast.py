"""`prices` and `forecast`: one file, read and forecast."""

from datetime import date
from typing import Annotated

from typer import Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import say, show


def prices(
    file: options.File,
    output: options.Format = OutputFormat.table,
    column: options.Column = None,
    kind: options.Kind = "price",
    side: options.Side = "long",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Show how a file was read.

    Example: riskometer prices dax.csv --format csv
    """
    from riskometer.api import read_prices
    from riskometer.errors import InputError
    from riskometer.market.losses import check_choices, require_daily, to_losses

    check_choices(kind, side)
    closes = read_prices(
        file, column=column, date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    try:
        require_daily(closes.index)
        to_losses(closes, kind, side)
    except InputError as error:
        say(f"A forecast would refuse this series. {error}")
    show(closes.rename_axis("date").reset_index(), output)


def forecast(
    file: options.File,
    as_of: Annotated[date | None, day_option("Use the closes up to this date.")] = None,
    confidence: Annotated[
        float | None, Option(metavar="C", help="Add an interval, such as 0.9, to the one-day figures.")
    ] = None,
    output: options.Format = OutputFormat.table,
    method: options.Methods = None,
    level: options.Levels = None,
    horizon: options.Horizons = None,
    window: options.Window = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    column: options.Column = None,
    kind: options.Kind = "price",
    side: options.Side = "long",
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> None:
    """Forecast VaR and ES after the last close in a file.

    Example: riskometer forecast dax.csv --level 0.99 --horizon 1 --horizon 10
    """
    from riskometer import api
    from riskometer.market.losses import unit_of

    closes = api.read_prices(
        file, column=column, date_order=date_order, decimal=decimal, encoding=encoding, sheet=sheet
    )
    rows = api.forecast(
        closes, method, levels=level, horizons=horizon, window=window, paths=paths, seed=seed, kind=kind,
        side=side, as_of=as_of, confidence=confidence,
    )  # fmt: skip
    show(rows, output)
    if output == OutputFormat.table:
        unit = "percent" if unit_of(kind) else "the series' own unit"
        print(f"\nLosses of a {side} position, in {unit}. Volatility is annual; errors are the simulation's.")
