"""The library's functions for books. They take the arguments of `forecast` and `backtest`, and these:

prices      a DataFrame by date, with a column for each instrument and NaN where it has no close; an
            exchange rate is a column named by its pair, and EURUSD is the price of a euro in dollars
positions   market values in the book's currency, by instrument; or the path of a positions file
currency    the book's
currencies  by instrument, where it is not the book's; "GBp" is pence. Without it nothing is converted
kind        one for all that is held, or by instrument; an amount in a "level" is the gain on 0.01 more
side        "short" reverses every position
proxies     by instrument, the column that stands in where it has no closes
"""

import math
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from riskometer.api.series import Backtest
from riskometer.books.positions import require_room
from riskometer.errors import InputError
from riskometer.forecasting.methods import STANDARD_RIVALS
from riskometer.forecasting.settings import Settings, check_confidence, make_settings
from riskometer.market.files import ReadOptions
from riskometer.market.losses import check_choices
from riskometer.studies.book import Terms
from riskometer.studies.book_file import PositionsFile, Row, read_positions
from riskometer.studies.book_request import BookStudy, Request, book_currency, table_market

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_Names = str | Iterable[str] | None
_Day = str | date | None
_ByInstrument = Mapping[str, str] | None
_POSITION_FIELDS = [
    "exposure", "standalone_var", "standalone_es", "var_contribution", "es_contribution", "marginal_var",
    "status", "share", "currency",
]  # fmt: skip


class BookRisk:
    """What `forecast_book` returns, as DataFrames in the book's currency. All but `figures` are at 99%.

    figures     the fields of `forecast`
    positions   by instrument, in the order given: exposure, standalone_var, standalone_es, var_contribution,
                es_contribution, marginal_var (for a unit of money), status, share (of the gross) and currency
    scenarios   name, first, last and loss; the positions that are `proxied`, and their `proxied_share`
    stressed    one row: the first and last day of the positions' worst year, and its var and es
    currencies  by currency: exposure and contributions, of which rate_var and rate_es are due to the rate
    sub_books   by sub-book of a positions file: exposure, var, es, status and contributions
    """

    def __init__(self, study: BookStudy) -> None:
        self._study, parts = study, study.breakdown
        self.figures: pd.DataFrame = study.figures
        self.positions: pd.DataFrame = parts.positions.set_index("id").rename_axis("instrument")[
            _POSITION_FIELDS
        ]
        self.scenarios: pd.DataFrame = parts.scenarios
        self.stressed = pd.DataFrame(
            [parts.stressed] if parts.stressed else [], columns=["first", "last", "var", "es"]
        )
        self.currencies: pd.DataFrame = parts.currencies
        self.sub_books: pd.DataFrame = parts.sub_books.drop(columns="limit")

    def plot(self) -> "Figure":
        """The largest contributions to VaR, beside their standalone figures."""
        from riskometer.display.notebook import figure
        from riskometer.reports.book import contributions_chart

        return figure(contributions_chart(self._study.breakdown, self._study.unit))

    def _repr_html_(self) -> str:
        from riskometer.display.notebook import html
        from riskometer.reports.book import summary

        return html(summary(self._study))

    def __repr__(self) -> str:
        return "\n\n".join(
            [self.figures.to_string(index=False), *self._study.breakdown.flags[:10], repr(self.positions)]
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
    levels: float | Iterable[float] | None = None,
    horizons: int | Iterable[int] | None = None,
    window: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    kind: str | Mapping[str, str] = "price",
    side: str = "long",
    as_of: _Day = None,
    confidence: float | None = None,
) -> BookRisk:
    """A book's VaR and ES in money after its last close, where they come from, and its scenarios.

    `shocks` adds scenarios, such as {"Crash": {"*": -20, "JPY": 10}}: changes in percent, by instrument or
    currency, where "*" is every other price. A level's is in hundredths.
    """
    settings = make_settings(method, levels, horizons, window, paths, seed)
    confidence = None if confidence is None else check_confidence(confidence, settings.methods)
    moves = {
        str(name): _numbers(own, f"shocks[{name!r}]") for name, own in _mapping(shocks, "shocks").items()
    }
    terms = Terms(currency or "", shocks=moves)
    request = _request(prices, positions, terms, currencies, proxies, kind, side, as_of, settings)
    risk = BookRisk(request.today(confidence))
    given = pd.Index(
        [request.market.find(row.symbol) or row.symbol for row in request.rows], name="instrument"
    )
    risk.positions = risk.positions.loc[
        given.intersection(risk.positions.index).union(risk.positions.index, sort=False)
    ]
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
    start: _Day = None,
    end: _Day = None,
) -> Backtest:
    """Test and rank methods on a book that holds the same amounts on every day."""
    settings = make_settings(
        STANDARD_RIVALS if method is None else method, levels, horizons, window, paths, seed
    )
    request = _request(
        prices, positions, Terms(currency or ""), currencies, proxies, kind, side, end, settings
    )
    return Backtest(request.backtest(start))


def _request(
    prices: Any,
    positions: Any,
    terms: Terms,
    currencies: _ByInstrument,
    proxies: _ByInstrument,
    kind: str | Mapping[str, str],
    side: str,
    until: _Day,
    settings: Settings,
) -> Request:
    check_choices(kind if isinstance(kind, str) else "price", side)
    currencies, proxies = _texts(currencies, "currencies"), _texts(proxies, "proxies")
    if isinstance(positions, str | PathLike):
        file = read_positions(Path(positions), ReadOptions(), terms.currency)
    else:
        file = PositionsFile(tuple(Row(*item) for item in _numbers(positions, "positions").items()))
    if not file.rows:
        raise InputError("The book has no position. Give amounts by instrument, such as {'MSFT': 2e6}.")
    if idle := proxies.keys() - {row.symbol for row in file.rows}:
        raise InputError(f"There is a proxy for {min(idle)!r}, which the book does not hold. Correct it.")
    rows = [
        row.times(-1 if side == "short" else 1)._replace(
            currency=currencies.get(row.symbol, row.currency), proxy=proxies.get(row.symbol, row.proxy)
        )
        for row in file.rows
    ]
    market = table_market(
        prices, rows, kind if isinstance(kind, str) else _texts(kind, "kind"), currencies, until
    )
    terms = Terms(book_currency(terms.currency, rows, "currency="), shocks=terms.shocks)
    return Request(market, rows, terms, settings, notes=file.notes)


def _mapping(given: Any, name: str) -> dict[str, Any]:
    if not (given is None or isinstance(given, Mapping | pd.Series)):
        raise InputError(f"{name} is a {type(given).__name__}. Give a dict or a Series.")
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise InputError(f"{name} has {given.index[given.index.duplicated()][0]!r} twice. Give it once.")
    require_room(0 if given is None or name != "positions" else len(given))
    return {} if given is None else {str(key): value for key, value in given.items()}


def _numbers(given: Any, name: str) -> dict[str, float]:
    for key, value in (found := _mapping(given, name)).items():
        if isinstance(value, bool) or not isinstance(value, Real) or not math.fabs(value) <= 1e18:
            raise InputError(f"In {name}, {key} has {value!r}. Give a finite number, up to 1e18.")
    return {key: float(value) for key, value in found.items()}


def _texts(given: Any, name: str) -> dict[str, str]:
    for key, value in (found := _mapping(given, name)).items():
        if not isinstance(value, str):
            raise InputError(f"In {name}, {key} has {value!r}. Give a name, or leave it out.")
    return found
