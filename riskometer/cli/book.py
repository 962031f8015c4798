"""`book`: a book's risk from two files or from the run's stored closes, and what a trade would do to it."""

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from riskometer.cli import options
from riskometer.cli.options import DEFAULT_CONFIG, OutputFormat, day_option
from riskometer.cli.output import as_table, check_outputs, show
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.studies.book_request import BookStudy, Request

_POSITIONS_PRINTED = 20


class Part(StrEnum):
    figures = "figures"
    positions = "positions"
    sub_books = "sub-books"
    currencies = "currencies"
    scenarios = "scenarios"
    stressed = "stressed"


def book(
    model: options.Model,
    prices: Annotated[
        Path | None, Argument(metavar="[PRICES]", help="Closes, with a column for each instrument and rate.")
    ] = None,
    positions: Annotated[
        Path | None, Argument(metavar="[POSITIONS]", help="A CSV or Excel file with a row for each position.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="The configuration, in place of files.")
    ] = None,
    book_id: Annotated[str | None, Option("--id", metavar="BOOK", help="Which of its books.")] = None,
    currency: Annotated[str | None, Option(metavar="CODE", help="The book's currency, such as EUR.")] = None,
    limit: Annotated[float | None, Option(metavar="AMOUNT", help="A limit on the one-day 99% VaR.")] = None,
    as_of: Annotated[date | None, day_option("Use the closes up to this date.")] = None,
    trade: Annotated[
        list[str] | None, Option(metavar="ID=AMOUNT", help="Try adding this amount. Repeatable.")
    ] = None,
    shock: Annotated[
        list[str] | None,
        Option(metavar="ID=PERCENT", help="Move a price, a currency or every price (*). Repeatable."),
    ] = None,
    html: options.Html = None,
    part: Annotated[
        Part | None,
        Option("--show", metavar="PART", help=f"Print only one of: {', '.join(Part)}.", show_default=False),
    ] = None,
    output: options.Format = OutputFormat.table,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
) -> None:
    """A book's VaR and ES, where they come from, and its scenarios. It stores and sends nothing.

    Example: riskometer book prices.csv positions.csv --currency EUR --trade MSFT=-500000
    """
    from riskometer.forecasting.settings import make_settings

    trades, shocks = _amounts(trade, "--trade", "MSFT=-500000"), _amounts(shock, "--shock", "MSFT=-20")
    if limit is not None and not 0 < limit < math.inf:
        raise InputError(f"--limit {limit:g} is not usable. Give an amount above zero.")
    opened: AbstractContextManager[tuple[Request, list[Path]]]
    if prices and positions and not (config or book_id):
        from riskometer.market.files import ReadOptions
        from riskometer.studies.book_request import request_from_files

        reading, settings = ReadOptions(date_order=date_order, decimal=decimal), make_settings(*model)
        opened = nullcontext(
            (request_from_files(prices, positions, reading, currency, as_of, settings), [prices, positions])
        )
    elif prices or not (config or book_id):
        raise InputError("Give two files, PRICES and POSITIONS, or else --config and --id.")
    elif currency or date_order or decimal:
        raise InputError(
            "--currency, --date-order and --decimal are for files. Leave them out with --config."
        )
    else:
        from riskometer.daily.book_request import stored_request

        opened = stored_request(config or DEFAULT_CONFIG, book_id, as_of, tuple(model))
    with opened as (request, inputs):
        check_outputs([html], inputs)
        scenarios = {**request.terms.shocks, **({"Shocks on the command line": shocks} if shocks else {})}
        terms = replace(request.terms, limit=limit or request.terms.limit, shocks=scenarios)
        study = replace(request, terms=terms).today(trades=trades)
    if html:
        from riskometer.reports.book import render

        html.write_text(render(study), encoding="utf-8")
    if part or output != OutputFormat.table:
        show(_tables(study)[part] if part else study.comparison if trades else study.figures, output)
    else:
        _print(study)


def _amounts(given: list[str] | None, option: str, example: str) -> dict[str, float]:
    amounts: dict[str, float] = {}
    for text in given or ():
        name, _, number = (part.strip() for part in text.rpartition("="))
        try:
            amount = float(number)
        except ValueError:
            amount = math.nan
        if not (name and abs(amount) <= 1e18):
            raise InputError(f"{option} {text} is not a name and a plain number. Write it like {example}.")
        amounts[name] = amounts.get(name, 0.0) + amount
    return amounts


def _tables(study: "BookStudy") -> dict[Part, "pd.DataFrame"]:
    from riskometer.api.books import BookRisk

    risk, sub_books = BookRisk(study), study.breakdown.sub_books
    return {
        Part.figures: risk.figures,
        Part.positions: risk.positions.reset_index(),
        Part.sub_books: sub_books.rename(index={"": "other"}).reset_index(),
        Part.currencies: risk.currencies.reset_index(),
        Part.scenarios: risk.scenarios.assign(
            proxied=[" ".join(names) for names in risk.scenarios["proxied"]]
        ),
        Part.stressed: risk.stressed,
    }


def _print(study: "BookStudy") -> None:
    parts, tables = study.breakdown, _tables(study)
    money = f"In {study.unit}" if study.unit else "In the positions' money"
    if study.before:
        table = study.comparison.dropna(axis=1, how="all")
        for name in table.filter(like="limit_use"):
            table[name] = table[name].map("{:.0%}".format, na_action="ignore")
        print(f"{as_table(table)}\n\n{money}, for one day at 99%. Nothing was stored or sent.")
        return
    print(as_table(study.figures.drop(columns=["var_error", "es_error"])))
    if parts.limit:
        print(f"\nThe one-day 99% VaR uses {parts.var / parts.limit:.0%} of the limit of {parts.limit:,.0f}.")
    held = tables[Part.positions]
    tables[Part.positions] = held.loc[
        held["var_contribution"].abs().nlargest(_POSITIONS_PRINTED).index.sort_values()
    ]
    tables[Part.scenarios] = tables[Part.scenarios].drop(columns="proxied")
    if list(parts.currencies.index) == [study.unit.upper()]:
        del tables[Part.currencies]
    for name, table in tables.items():
        if name != Part.figures and len(table):
            print(f"\n{name.capitalize()}\n{as_table(table)}")
    more = " --show positions prints them all." if len(held) > _POSITIONS_PRINTED else ""
    print(f"\n{money}. Positions and the stressed year are for one day at 99%.{more}")
