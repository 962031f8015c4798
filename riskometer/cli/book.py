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
from riskometer.cli.output import as_table, check_outputs, filled, show
from riskometer.cli.positions import _split
from riskometer.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from riskometer.forecasting.settings import Settings
    from riskometer.market.files.options import ReadOptions
    from riskometer.market.files.positions.model import PositionsOptions
    from riskometer.studies.book import BookRequest, BookStudy

_POSITIONS_PRINTED = 20  # the largest contributors; they fit on one screen
_RULES_KEY = (
    "The rules test the 20-day 99% VaR, in percent of NAV or, if relative, of the benchmark's VaR. They "
    "follow CESR/10-788 and 17 CFR 270.18f-4, and certify nothing."
)


class Part(StrEnum):
    """The tables that `--show` can print."""

    figures = "figures"
    positions = "positions"
    sub_books = "sub-books"
    currencies = "currencies"
    greeks = "greeks"
    tenors = "tenors"
    scenarios = "scenarios"
    stressed = "stressed"
    fund = "fund"
    rules = "rules"


def book(
    model: options.ModelOptions,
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
    limit: Annotated[
        str | None, Option(metavar="AMOUNT", help="A limit on the one-day 99% VaR: money, or a % of NAV.")
    ] = None,
    nav: Annotated[
        float | None, Option(metavar="AMOUNT", help="The net asset value, if not the sum of the positions.")
    ] = None,
    benchmark: Annotated[
        list[str] | None, Option(metavar="ID=WEIGHT", help="A part of the benchmark. Repeatable.")
    ] = None,
    as_of: Annotated[date | None, day_option("Use the closes up to this date.")] = None,
    trade: Annotated[
        list[str] | None, Option(metavar="ID=AMOUNT", help="Try adding this amount. Repeatable.")
    ] = None,
    shock: Annotated[
        list[str] | None,
        Option(
            metavar="ID=PERCENT",
            help="Move a price, a currency, every price (*), volatility or the curve. Repeatable.",
        ),
    ] = None,
    html: options.Html = None,
    part: Annotated[
        Part | None,
        Option("--show", metavar="PART", help=f"Print only one of: {', '.join(Part)}.", show_default=False),
    ] = None,
    output: options.Format = OutputFormat.table,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    sheet: Annotated[
        list[str] | None, Option(metavar="NAME", help="Read only this sheet of POSITIONS. Repeatable.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option("--map", metavar="FIELD=HEADER", help="Name a field's column. Repeatable.")
    ] = None,
    asset: Annotated[
        list[str] | None, Option(metavar="ID=ASSET", help="Say what a row is. Repeatable.")
    ] = None,
    ignore: Annotated[list[str] | None, Option(metavar="ID", help="Leave a row out. Repeatable.")] = None,
    symbol: Annotated[
        list[str] | None, Option(metavar="ID=COLUMN", help="Name a row's column of PRICES. Repeatable.")
    ] = None,
    implied: Annotated[
        list[str] | None,
        Option(metavar="ID=COLUMN", help="Name an underlying's implied volatility. Repeatable."),
    ] = None,
) -> None:
    """A book's VaR and ES, where they come from, and its scenarios. It stores and sends nothing.

    Example: riskometer book prices.csv positions.csv --currency EUR --trade MSFT=-500000
    """
    from riskometer.forecasting.settings import make_settings
    from riskometer.studies.fund import check_limit, check_terms

    trades = _amounts(trade, "--trade", "MSFT=-500000")
    shocks = _amounts(shock, "--shock", "MSFT=-20")
    weights = _amounts(benchmark, "--benchmark", "SPX=0.6")
    check_terms(nav, weights)
    try:
        given_limit = None if limit is None else check_limit(limit)
    except ValueError:
        raise InputError(
            f"--limit {limit} is not usable. Give an amount above zero, or a percentage."
        ) from None
    opened: AbstractContextManager[tuple[BookRequest, list[Path]]]
    if prices and positions and not (config or book_id):
        from riskometer.market.files.options import ReadOptions
        from riskometer.market.files.positions.model import PositionsOptions

        reading = ReadOptions(date_order=date_order, decimal=decimal)
        layout = PositionsOptions(
            currency=currency or "",
            sheet=sheet,
            columns=dict(_split(text, "--map", "quantity=Aantal") for text in columns or []),
            assets=dict(_split(text, "--asset", "XCASH=cash") for text in asset or []),
            ignore=ignore or [],
            symbols=dict(_split(text, "--symbol", "NL0010273215=ASML") for text in symbol or []),
            file_options=reading,
            has_prices=True,
        )
        indices = dict(_split(text, "--implied", "SPX=VIX") for text in implied or [])
        request = _request_from_files(
            prices, positions, reading, layout, indices, as_of, make_settings(*model)
        )
        opened = nullcontext((request, [prices, positions]))
    elif prices or not (config or book_id):
        raise InputError("Give two files, PRICES and POSITIONS, or else --config and --id.")
    elif currency or date_order or decimal:
        raise InputError(
            "--currency, --date-order and --decimal are for files. Leave them out with --config."
        )
    elif implied:
        raise InputError("--implied is for files. With --config, set `implied` in the [[instrument]].")
    elif sheet or columns or asset or ignore or symbol:
        raise InputError(
            "--sheet, --map, --asset, --ignore and --symbol are for files. With --config, set `sheet`, "
            "`columns`, `assets`, `ignore` or `symbols` in the [[book]]."
        )
    else:
        from riskometer.daily.book_request import stored_request

        opened = stored_request(config or DEFAULT_CONFIG, book_id, as_of, tuple(model), [*trades, *weights])
    with opened as (request, inputs):
        check_outputs([html], inputs)
        scenarios = dict(request.terms.shocks)
        if shocks:
            scenarios["Shocks on the command line"] = shocks
        fund = request.terms.fund
        fund = replace(fund, nav=nav or fund.nav, benchmark=weights or fund.benchmark)
        terms = replace(request.terms, limit=given_limit or request.terms.limit, shocks=scenarios, fund=fund)
        request = replace(request, terms=terms)
        study = request.today(trades=trades)
        if html:
            from riskometer.reports.book import render
            from riskometer.studies.book_history import with_requested_history

            html.write_text(render(with_requested_history(request, study)), encoding="utf-8")
    if part:
        show(_tables(study)[part], output)
    elif output != OutputFormat.table:
        show(study.comparison if trades else study.figures, output)
    elif trades:
        _print_comparison(study, with_scenarios=bool(shocks))
    else:
        _print_summary(study)


def _request_from_files(
    prices: Path,
    positions: Path,
    reading: "ReadOptions",
    layout: "PositionsOptions",
    implied: dict[str, str],
    as_of: date | None,
    settings: "Settings",
) -> "BookRequest":
    """Return the request for the book in a positions file, on the closes in a file of prices."""
    from riskometer.market.files.positions.reading import read_positions_files
    from riskometer.studies.book import BookRequest, BookTerms
    from riskometer.studies.book_inputs import market_from_file
    from riskometer.studies.book_rows import StatedPositions

    stated = StatedPositions.from_reading(read_positions_files(positions, layout), layout)
    market = market_from_file(prices, reading, stated.rows, as_of, implied)
    terms = BookTerms(stated.book_currency(layout.currency, "--currency"))
    return BookRequest(market, stated, terms, settings, f"The book in {positions.name}")


def _amounts(given: list[str] | None, option: str, example: str) -> dict[str, float]:
    """Return the values of a repeatable NAME=NUMBER option by name. Those of one name add up."""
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
    """Return the library's tables with their indices as columns, ready to print."""
    from riskometer.api.books import BookRisk

    risk = BookRisk(study)
    return {
        Part.figures: risk.figures,
        Part.positions: risk.positions.reset_index(),
        Part.sub_books: study.sub_books.rename(index={"": "other"}).reset_index(),
        Part.currencies: risk.currencies.reset_index(),
        Part.greeks: risk.greeks.reset_index(),
        Part.tenors: risk.tenors.reset_index(),
        Part.scenarios: risk.scenarios.assign(
            proxied=[" ".join(names) for names in risk.scenarios["proxied"]]
        ),
        Part.stressed: risk.stressed,
        Part.fund: risk.fund,
        Part.rules: risk.rules,
    }


def _print_comparison(study: "BookStudy", with_scenarios: bool) -> None:
    """Print the figures, the use of each limit and the book's rule, before and after the trades."""
    assert study.before_trades and study.fund and study.before_trades.fund
    table = study.comparison.dropna(axis=1, how="all")
    for name in table.filter(like="limit_use"):
        table[name] = table[name].map("{:.0%}".format, na_action="ignore")
    print(as_table(table))
    sides = ("_before", "_after")
    if rule := study.fund.rule:
        rules = study.before_trades.fund.rules.merge(
            study.fund.rules, on=["rule", "method", "limit"], suffixes=sides
        )
        print(f"\nThe rule, on the 20-day VaR, in percent\n{as_table(rules[rules['rule'] == rule])}")
    if with_scenarios:
        before, after = (
            table[["name", "loss"]] for table in (study.before_trades.scenarios, study.scenarios)
        )
        print(f"\nScenarios\n{as_table(before.merge(after, on='name', suffixes=sides))}")
    print(f"\n{_in_money(study)}, for one day at 99%. Nothing was stored or sent.")


def _print_summary(study: "BookStudy") -> None:
    """Print the figures, the use of the limit, and each of the other tables that has something to say."""
    tables = _tables(study)
    for breach in _breaches(study):
        print(f"{breach}\n")
    figures = tables.pop(Part.figures).drop(columns=["var_error", "es_error"])
    print(as_table(figures.rename(columns={"volatility": "yearly_volatility"})))
    if study.limit:
        print(f"\nThe one-day 99% VaR uses {study.var / study.limit:.0%} of the limit of {study.limit:,.0f}.")
    if study.second_opinion:
        print(f"\n{filled(study.second_opinion)}")
    sub_books = tables[Part.sub_books]
    sub_books["status"] = sub_books["status"].mask(sub_books["var"] > sub_books["limit"], "over-limit")
    if study.fund and study.fund.nav:
        tables[Part.scenarios].insert(4, "percent_of_nav", 100 * study.scenarios["loss"] / study.fund.nav)
    largest = study.largest(_POSITIONS_PRINTED).rename(columns={"id": "instrument"})
    tables[Part.positions] = largest[tables[Part.positions].columns]
    tables[Part.scenarios] = tables[Part.scenarios].drop(columns="proxied")
    if not study.has_foreign_currency:
        del tables[Part.currencies]
    for name, table in tables.items():
        if len(table):
            print(f"\n{name.capitalize()}\n{as_table(table)}")
    more = " --show positions prints them all." if len(study.positions) > _POSITIONS_PRINTED else ""
    print(f"\n{_in_money(study)}. Positions and the stressed year are for one day at 99%.{more}")
    print("A position's share is of the gross exposure, and not of the risk.")
    if len(tables[Part.rules]):
        print(filled(_RULES_KEY))


def _breaches(study: "BookStudy") -> list[str]:
    """Return a sentence for each rule and limit that the book is over."""
    assert study.fund
    sentences = [
        f"BREACH of {test.rule}: by {test.method}, 20-day VaR is {test.value:.2f}% against {test.limit:g}%."
        for test in study.fund.tests
        if test.breached and test.rule == study.fund.rule
    ]
    whole = [("the book", study.var, study.limit)] if study.limit and study.var > study.limit else []
    return sentences + [
        f"BREACH: {name} is at {var / limit:.0%} of its limit, with a VaR of {var:,.0f} against {limit:,.0f}."
        for name, var, limit in [*whole, *study.breaches]
    ]


def _in_money(study: "BookStudy") -> str:
    return f"In {study.currency}" if study.currency else "In the positions' money"
