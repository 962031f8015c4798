"""The commands `prices` and `forecast`, which read one file and forecast from it."""

import math
from datetime import date
from typing import TYPE_CHECKING, Annotated

from typer import Option

from riskometer.cli import options
from riskometer.cli.options import OutputFormat, day_option
from riskometer.cli.output import as_table, filled, say, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def prices(
    file: options.File,
    reading: options.ReadingOptions,
    adjusted: Annotated[
        bool, Option("--adjusted", help="Allow for the splits and payouts that it shows.")
    ] = False,
    output: options.Format = OutputFormat.table,
) -> None:
    """Show how a file was read.

    Example: riskometer prices dax.csv --format csv
    """
    from riskometer.market.losses import check_choices, require_daily, to_losses
    from riskometer.studies.reading import bars_of, read_file

    check_choices(reading.kind, reading.side)
    closes = bars_of(file, read_file(file, reading.options, adjusting=adjusted), adjusted)["close"]
    try:
        require_daily(closes.index)
        to_losses(closes, reading.kind, reading.side)
    except InputError as error:
        say(f"A forecast would refuse this series. {error}")
    show(closes.rename_axis("date").reset_index(), output)


def forecast(
    file: options.File,
    model: options.ModelOptions,
    reading: options.ReadingOptions,
    context: options.ContextOptions,
    as_of: Annotated[date | None, day_option("Use the closes up to this date.")] = None,
    confidence: Annotated[
        float | None, Option(metavar="C", help="Add an interval, such as 0.9, to the one-day figures.")
    ] = None,
    output: options.Format = OutputFormat.table,
) -> None:
    """Forecast VaR and ES after the last close in a file.

    Example: riskometer forecast dax.csv --level 0.99 --horizon 1 --horizon 10
    """
    from riskometer.api import series as api
    from riskometer.cli.context import read_context
    from riskometer.market.losses import unit_of
    from riskometer.studies.reading import read_total_return_prices

    closes = read_total_return_prices(file, reading.options, reading.kind)
    (inputs,) = read_context(context, reading, [file])
    rows = api.forecast(
        closes, model.method, levels=model.level, horizons=model.horizon, window=model.window,
        paths=model.paths, seed=model.seed, kind=reading.kind, side=reading.side, as_of=as_of,
        confidence=confidence, **inputs.given,
    )  # fmt: skip
    if output == OutputFormat.table:
        _print_forecast(rows, unit_of(reading.kind), reading.side)
    else:
        show(rows, output)


def _print_forecast(rows: "pd.DataFrame", unit: str, side: str) -> None:
    """Print a sentence on the first method's shortest horizon near 99%, then the table and its key."""
    from riskometer.display import formats
    from riskometer.display.scale import Scale

    shortest = rows[(rows["method"] == rows["method"].iat[0]) & (rows["horizon"] == rows["horizon"].min())]
    lead = shortest.loc[(shortest["level"] - 0.99).abs().idxmin()]
    scale = Scale(unit, side, formats.decimals_for(lead["var"], unit))
    flag = "" if lead["status"] == "ok" else f" It is flagged {lead['status']}."
    by_method = f"By {lead['method']}, after" if rows["method"].nunique() > 1 else "After"
    answer = (
        f"{by_method} {formats.day(lead['as_of'])}, the {formats.case(lead['horizon'], lead['level'])} VaR "
        f"of a {side} position is {scale.loss(lead['var'])}, and ES is {scale.loss(lead['es'])}.{flag}"
    )
    # A large log loss is far from the share of the position that is lost, so the table then gives both.
    if any(scale.share(value) for value in [*rows["var"], *rows["es"]]):
        for position, name in enumerate(("var", "es"), start=rows.columns.get_loc("es") + 1):
            shares = [formats.share_lost(value, side) if value < math.inf else None for value in rows[name]]
            rows.insert(position, f"{name}_share", shares)
    key = f"{scale.key} Volatility is annual; errors are the simulation's."
    if effects := [name for name in rows if name.endswith("_effect")]:
        rows[effects] = rows[effects].map(lambda share: f"{share:+.1%}", na_action="ignore")
        key += " An effect is how much that input moved VaR, and a dash that it was not used."
    print(filled(answer), as_table(rows), filled(key), sep="\n\n")
