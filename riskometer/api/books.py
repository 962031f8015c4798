"""The library's functions for books. They take the arguments of `forecast` and `backtest`, and these:

prices      a DataFrame by date, with a column for each instrument and NaN where it has no close; an
            exchange rate is a column named by its pair, and EURUSD is the price of a euro in dollars
positions   market values in the book's currency, by instrument; the path of a positions file, or a list of
            them; or a DataFrame in the layout of `read_positions`, which takes a file's settings
currency    the book's
currencies  by instrument, where it is not the book's; "GBp" is pence. Without it nothing is converted
kind        one for all that is held, or by instrument; an amount in a "level" is the gain on 0.01 more
side        "short" reverses every position
proxies     by instrument, the column that stands in where it has no closes
implied     by underlying of options, the column with its own index of implied volatility
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date
from numbers import Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from riskometer.api.progress import progress_if_slow
from riskometer.api.series import Backtest
from riskometer.errors import InputError
from riskometer.forecasting.methods import STANDARD_RIVALS
from riskometer.forecasting.settings import Settings, check_confidence, make_settings
from riskometer.market.files.positions.model import PositionsOptions
from riskometer.market.files.positions.reading import read_positions_files, read_positions_frame
from riskometer.market.losses import check_choices
from riskometer.studies.book import BookRequest, BookStudy, BookTerms
from riskometer.studies.book_inputs import market_from_table
from riskometer.studies.book_positions import Valuer
from riskometer.studies.book_rows import StatedPositions, scaled, with_levels
from riskometer.studies.fund import FundTerms, check_terms

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_Names = str | Iterable[str] | None
_Day = str | date | None
_ByInstrument = Mapping[str, str] | None
_POSITION_FIELDS = [
    "exposure", "standalone_var", "standalone_es", "var_contribution", "es_contribution", "marginal_var",
    "status", "share", "currency",
]  # fmt: skip
_FLAGS_SHOWN = 10  # more would push the figures off the screen


class BookRisk:
    """What `forecast_book` returns, as DataFrames in the book's currency. All but `figures` are at 99%.

    figures     the fields of `forecast`
    positions   by instrument, in the order given: exposure, standalone_var, standalone_es, var_contribution,
                es_contribution, marginal_var (for a unit of money), status, share (of the gross) and currency
    scenarios   name, first, last and loss; the positions that are `proxied`, and their `proxied_share`
    stressed    one row: the first and last day of the positions' worst year, and its var and es
    currencies  by currency: exposure and contributions, of which rate_var and rate_es are due to the rate
    sub_books   by sub-book of a positions file: exposure, var, es, status and contributions
    rules       the 20-day tests of UCITS and SEC 18f-4: rule, method, value and limit (in percent), breached
    fund        one row: nav, gross, net, leverage, var_of_nav and es_of_nav (in percent); with a benchmark,
                benchmark_var, relative_var (in percent of that) and difference_var
    greeks      by underlying that has options: delta, gamma, vega and theta, all in money
    tenors      by par yield that bonds or forwards rest on: its currency, and the `value` of a rise of 0.01
    """

    def __init__(self, study: BookStudy) -> None:
        self._study = study
        self.figures: pd.DataFrame = study.figures
        by_instrument = study.positions.set_index("id").rename_axis("instrument")
        self.positions: pd.DataFrame = by_instrument[_POSITION_FIELDS]
        self.scenarios: pd.DataFrame = study.scenarios
        self.stressed = pd.DataFrame(
            [study.stressed] if study.stressed else [], columns=["first", "last", "var", "es"]
        )
        self.currencies: pd.DataFrame = study.currencies
        self.sub_books: pd.DataFrame = study.sub_books.drop(columns="limit")
        assert study.fund
        self.rules: pd.DataFrame = study.fund.rules
        self.fund: pd.DataFrame = study.fund.figures(study.var, study.es)
        self.greeks: pd.DataFrame = study.greeks
        self.tenors: pd.DataFrame = study.basis_points

    def plot(self) -> "Figure":
        """Return a chart of the largest contributions to VaR, beside their standalone figures."""
        from riskometer.display.notebook import figure
        from riskometer.reports.book import contributions_chart

        return figure(contributions_chart(self._study))

    def _repr_html_(self) -> str:
        from riskometer.display.notebook import html
        from riskometer.reports.book import summary

        return html(summary(self._study))

    def __repr__(self) -> str:
        return "\n\n".join(
            [self.figures.to_string(index=False), *self._study.flags[:_FLAGS_SHOWN], repr(self.positions)]
        )


def forecast_book(
    prices: Any,
    positions: Any,
    method: _Names = "garch-evt",
    *,
    currency: str | None = None,
    currencies: _ByInstrument = None,
    proxies: _ByInstrument = None,
    shocks: Mapping[str, Mapping[str, float]] | None = None,
    nav: float | None = None,
    benchmark: Mapping[str, float] | None = None,
    levels: float | Iterable[float] | None = None,
    horizons: int | Iterable[int] | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str | Mapping[str, str] = "price",
    side: str = "long",
    implied: _ByInstrument = None,
    as_of: _Day = None,
    confidence: float | None = None,
) -> BookRisk:
    """Return a book's VaR and ES in money after its last close, where they come from, and its scenarios.

    `shocks` adds scenarios, such as {"Crash": {"*": -20, "JPY": 10}}: changes in percent, by instrument or
    currency, where "*" is every other price. A level's is in hundredths. "volatility" moves every implied
    volatility by a percentage of itself, and "curve" or "USD_curve" par yields by basis points.

    `nav` is the net asset value, by default the sum of the market values. `benchmark` has weights by column
    of the prices, such as {"SPX": 0.6, "TLT": 0.4}.
    """
    settings = make_settings(method, levels, horizons, window, paths, seed)
    confidence = None if confidence is None else check_confidence(confidence, settings.methods)
    scenarios = {
        name: _numbers(changes, f"shocks[{name!r}]") for name, changes in _mapping(shocks, "shocks").items()
    }
    fund = FundTerms(
        None if nav is None else _numbers({"it": nav}, "nav")["it"], _numbers(benchmark, "benchmark")
    )
    check_terms(fund.nav, fund.benchmark)
    terms = BookTerms(currency or "", shocks=scenarios, fund=fund)
    request = _request(prices, positions, terms, currencies, proxies, implied, kind, side, as_of, settings)
    risk = BookRisk(request.today(confidence))
    ids = risk.positions.index
    given = pd.Index(Valuer(request.market, request.stated, request.terms.currency).ids(), name=ids.name)
    in_order_given = given.intersection(ids).union(ids, sort=False)
    risk.positions = risk.positions.loc[in_order_given]
    return risk


def backtest_book(
    prices: Any,
    positions: Any,
    method: _Names = None,
    *,
    currency: str | None = None,
    currencies: _ByInstrument = None,
    proxies: _ByInstrument = None,
    levels: float | Iterable[float] | None = None,
    horizons: int | Iterable[int] | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str | Mapping[str, str] = "price",
    side: str = "long",
    implied: _ByInstrument = None,
    start: _Day = None,
    end: _Day = None,
) -> Backtest:
    """Return the tests and the ranking of methods on a book that holds the same amounts on every day."""
    settings = make_settings(
        STANDARD_RIVALS if method is None else method, levels, horizons, window, paths, seed
    )
    request = _request(
        prices, positions, BookTerms(currency or ""), currencies, proxies, implied, kind, side, end, settings
    )
    with progress_if_slow("Backtesting", settings) as advance:
        return Backtest(request.backtest(start, advance))


def _request(
    prices: Any,
    positions: Any,
    terms: BookTerms,
    currencies: _ByInstrument,
    proxies: _ByInstrument,
    implied: _ByInstrument,
    kind: str | Mapping[str, str],
    side: str,
    until: _Day,
    settings: Settings,
) -> BookRequest:
    """Return the request that the arguments of the two public functions describe."""
    check_choices(kind if isinstance(kind, str) else "price", side)
    currencies = _texts(currencies, "currencies")
    proxies = _texts(proxies, "proxies")
    kinds = kind if isinstance(kind, str) else _texts(kind, "kind")
    options = with_levels(
        PositionsOptions(terms.currency, has_prices=True), {} if isinstance(kinds, str) else kinds
    )
    stated = _stated_positions(positions, options)
    if not stated.rows:
        raise InputError("The book has no position. Give amounts by instrument, such as {'MSFT': 2e6}.")
    if unheld := proxies.keys() - stated.symbols:
        raise InputError(f"There is a proxy for {min(unheld)!r}, which the book does not hold. Correct it.")
    rows = tuple(
        scaled(row, -1 if side == "short" else 1)._replace(
            currency=currencies.get(row.symbol, currencies.get(row.instrument, row.currency)),
            proxy=proxies.get(row.symbol, proxies.get(row.instrument, row.proxy)),
        )
        for row in stated.rows
    )
    stated = stated._replace(rows=rows)
    market = market_from_table(prices, rows, kinds, currencies, until, _texts(implied, "implied"))
    terms = replace(terms, currency=stated.book_currency(terms.currency, "currency="))
    return BookRequest(market, stated, terms, settings)


def _stated_positions(positions: Any, options: PositionsOptions) -> StatedPositions:
    """Return the rows of a DataFrame, of one or several files, or of amounts by instrument."""
    if isinstance(positions, pd.DataFrame):
        return StatedPositions.from_reading(read_positions_frame(positions, options), options)
    paths = positions if isinstance(positions, list | tuple) else [positions]
    if paths and all(isinstance(path, str | PathLike) for path in paths):
        return StatedPositions.from_reading(read_positions_files(paths, options), options)
    return StatedPositions.from_amounts(_numbers(positions, "positions"))


def _mapping(given: Any, argument: str) -> dict[str, Any]:
    """Return an argument that is a dict, a Series or None as a dict with keys of text."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{argument} is a {type(given).__name__}. Give a dict or a Series.")
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise InputError(f"{argument} has {given.index[given.index.duplicated()][0]!r} twice. Give it once.")
    return {str(key): value for key, value in given.items()}


def _numbers(given: Any, argument: str) -> dict[str, float]:
    """Return an argument as a dict whose values are all finite numbers."""
    mapping = _mapping(given, argument)
    for key, value in mapping.items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.fabs(value) <= 1e18:
            raise InputError(f"In {argument}, {key} has {value!r}. Give a finite number, up to 1e18.")
    return {key: float(value) for key, value in mapping.items()}


def _texts(given: Any, argument: str) -> dict[str, str]:
    """Return an argument as a dict whose values are all text."""
    mapping = _mapping(given, argument)
    for key, value in mapping.items():
        if not isinstance(value, str):
            raise InputError(f"In {argument}, {key} has {value!r}. Give a name, or leave it out.")
    return mapping
