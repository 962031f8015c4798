"""What today's positions would lose in past crises, in their own worst times, and under given shocks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.books.days import Mask
from riskometer.books.positions import revalue, volatility_indices
from riskometer.books.proxies import YEAR
from riskometer.compiled.kernel import Floats
from riskometer.forecasting.settings import make_settings
from riskometer.pricing.currencies import pair_of
from riskometer.pricing.instrument import MarketState, RiskFactor

# The first and the last day whose move counts.
CRISES = {
    "Black Monday, 1987": ("1987-10-14", "1987-10-19"),
    "Invasion of Kuwait, 1990": ("1990-08-02", "1990-08-23"),
    "Bond sell-off, 1994": ("1994-02-04", "1994-04-04"),
    "Asian crisis, 1997": ("1997-10-22", "1997-10-27"),
    "Russian default, 1998": ("1998-08-17", "1998-08-31"),
    "Dot-com crash, 2000": ("2000-03-27", "2000-04-14"),
    "11 September 2001": ("2001-09-11", "2001-09-21"),
    "Lehman, 2008": ("2008-09-15", "2008-10-10"),
    "Euro crisis and US downgrade, 2011": ("2011-07-25", "2011-08-08"),
    "Taper tantrum, 2013": ("2013-05-22", "2013-06-24"),
    "Swiss franc unpegged, 2015": ("2015-01-15", "2015-01-15"),
    "Yuan devalued, 2015": ("2015-08-11", "2015-08-25"),
    "Brexit vote, 2016": ("2016-06-24", "2016-06-27"),
    "Volatility spike, 2018": ("2018-01-29", "2018-02-08"),
    "Covid crash, 2020": ("2020-02-20", "2020-03-23"),
    "Rate rises, 2022": ("2022-01-04", "2022-06-16"),
    "Yen carry unwind, 2024": ("2024-08-01", "2024-08-05"),
    "US tariffs, 2025": ("2025-04-03", "2025-04-08"),
}
EVERY_PRICE = "*"  # in a shock, the name for all the prices that it does not name
EVERY_VOLATILITY = "VOLATILITY"  # likewise for all implied volatilities, which then rise by so many percent
EVERY_CURVE = "CURVE"  # and for all par yields; USD_CURVE is those of one currency
_PERIOD = 10  # days, the regulators' holding period

# By scenario, then by risk factor or currency: a change in percent, or for a level in hundredths.
Shocks = Mapping[str, Mapping[str, float]]


class StressedYear(NamedTuple):
    """The year that is worst for today's positions, with its one-day VaR and ES in money."""

    first: pd.Timestamp
    last: pd.Timestamp
    var: float
    es: float


def scenario_table(book: Book, shocks: Shocks) -> pd.DataFrame:
    """Return a row for each crisis that the book's history covers, and then for each of the `shocks`.

    The columns are name, first, last and loss, then the ids of the positions that are `proxied` in that
    scenario, and their `proxied_share` of the gross.
    """
    crises = pd.DataFrame(CRISES, ["first", "last"]).T.apply(pd.to_datetime)
    crises = crises[(crises["first"] >= book.dates[0]) & (crises["last"] <= book.dates[-1])]
    scenarios = _StressScenarios(book, crises, shocks)
    profits = revalue(book.positions, scenarios.market())

    proxied = np.zeros(profits.shape, bool)
    for row, position in zip(proxied, book.positions, strict=True):
        if position.exposure:
            for factor in position.instrument.factors:
                row |= scenarios.is_proxied(factor)
    ids = np.array([position.id for position in book.positions])
    undated = pd.DatetimeIndex([pd.NaT] * len(shocks))
    return pd.DataFrame(
        {
            "name": [*crises.index, *shocks],
            "first": pd.DatetimeIndex(crises["first"].tolist()).append(undated),
            "last": pd.DatetimeIndex(crises["last"].tolist()).append(undated),
            "loss": 0.0 - profits.sum(axis=0),
            "proxied": [tuple(ids[column].tolist()) for column in proxied.T],
            "proxied_share": book.shares @ proxied,
        }
    )


class _StressScenarios:
    """The moves of a book's risk factors in some past crises, followed by those under some shocks."""

    def __init__(self, book: Book, crises: pd.DataFrame, shocks: Shocks) -> None:
        self._book = book
        self._starts = book.dates.searchsorted(crises["first"])
        self._stops = book.dates.searchsorted(crises["last"], side="right")
        self._currencies = {
            currency for position in book.positions for currency, _ in position.currency_exposures
        }
        self._rates = {rate for currency in self._currencies for rate, _ in currency.route}
        self._proxies = {position.series: position.proxy for position in book.positions if position.proxy}
        self._indices = volatility_indices(book.positions)
        self._shocks = [self._with_held_rates(changes) for changes in shocks.values()]

    def market(self) -> MarketState:
        """Return the market in all the scenarios."""
        in_crises = [np.nan] * len(self._starts)
        currency_shocks = {}
        for code in {currency.code for currency in self._currencies if currency.code}:
            percents = in_crises + [changes.get(code, np.nan) for changes in self._shocks]
            currency_shocks[code] = np.log1p(np.array(percents) / 100)
        # In a crisis volatility follows the market. Under a user's shock it moves only as it is told to.
        percents = in_crises + [changes.get(EVERY_VOLATILITY, 0.0) for changes in self._shocks]
        return MarketState(len(percents), self._move, currency_shocks, np.log1p(np.array(percents) / 100))

    def is_proxied(self, factor: RiskFactor) -> Mask:
        """Return, for each scenario, whether the factor's move is that of a proxy."""
        eves_and_ends = np.maximum(np.array([self._starts, self._stops]) - 1, 0)
        in_crises = ~self._book.factors.has_price(factor.name, eves_and_ends).all(axis=0)
        proxy = self._proxies.get(factor.name)
        in_shocks = [factor.name not in changes and proxy in changes for changes in self._shocks]
        return np.append(in_crises, np.array(in_shocks, bool))

    def _move(self, factor: RiskFactor) -> Floats:
        path = np.append(0.0, self._book.factors.moves(factor.name, "expected").cumsum())
        shocked = np.array([self._change(factor, changes) for changes in self._shocks], float)
        if not factor.is_level:
            with np.errstate(divide="ignore"):  # A price may go to nothing.
                shocked = np.log1p(shocked / 100)
        return np.append(path[self._stops] - path[self._starts], shocked)

    def _change(self, factor: RiskFactor, changes: Mapping[str, float]) -> float:
        """Return the shock to a factor: its own, its proxy's or its curve's, or else every price's."""
        curves = (curve_name(factor.name), EVERY_CURVE) if factor.is_tenor else ()
        for name in (factor.name, self._proxies.get(factor.name), *curves):
            if name and name in changes:
                return changes[name]
        if factor.is_level or factor.name in self._rates or factor.name in self._indices:
            return 0.0
        return changes.get(EVERY_PRICE, 0.0)

    def _with_held_rates(self, changes: Mapping[str, float]) -> dict[str, float]:
        """Return a shock with the change in each exchange rate that is held, which follows its currencies.

        A currency hedge then moves with what it hedges.
        """
        implied = {}
        for position in self._book.positions:
            pair = pair_of(position.id)
            if not pair or position.route or position.instrument.per_basis_point:
                continue
            if position.id in self._rates or changes.keys() & set(pair):
                base, quote = (100 + changes.get(code, 0.0) for code in pair)
                implied[position.id] = 100 * (base / quote - 1)
        return {**implied, **changes}


def curve_name(tenor: str) -> str:
    """Return the name by which a shock moves all the yields of a tenor's curve, such as USD_CURVE."""
    return f"{tenor[:3].upper()}_{EVERY_CURVE}"


def stressed_year(book: Book, level: float) -> StressedYear | None:
    """Return the year with the highest VaR by historical simulation, or None if the history is shorter."""
    if len(book.dates) < YEAR:
        return None
    settings = make_settings("hs", level, 1, YEAR)
    (forecasts,) = book.unfiltered().roll(settings, np.arange(YEAR - 1, len(book.dates)))
    var, es = forecasts.var.ravel(), forecasts.es.ravel()
    # Years that share their worst days tie. Then ES decides among them, and rounding error must not.
    worst = np.lexsort((es.astype(np.float32), var.astype(np.float32)))[-1]
    return StressedYear(book.dates[worst], book.dates[worst + YEAR - 1], float(var[worst]), float(es[worst]))


def worst_days(book: Book, count: int) -> pd.DataFrame:
    """Return the date and the loss of up to `count` losing days, the worst first."""
    losses = book.losses()
    return losses[losses > 0].nlargest(count).rename_axis("date").reset_index()


def worst_periods(book: Book, count: int) -> pd.DataFrame:
    """Return the first day, the last day and the loss of up to `count` ten-day periods, the worst first.

    The periods do not overlap, so that one crash is not listed ten times.
    """
    losses = book.losses(_PERIOD).to_numpy()
    remaining = losses.copy()
    remaining[:_PERIOD] = 0
    ends: list[int] = []
    while len(ends) < count and remaining.max() > 0:
        end = int(remaining.argmax())
        ends.append(end)
        remaining[end - _PERIOD + 1 : end + _PERIOD] = 0
    lasts = np.array(ends, int)
    return pd.DataFrame(
        {"first": book.dates[lasts - _PERIOD + 1], "last": book.dates[lasts], "loss": losses[lasts]}
    )
