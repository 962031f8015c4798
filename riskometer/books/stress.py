"""What today's positions would lose in past crises, in their own worst times, and under given shocks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books.book import Book, position_loss
from riskometer.books.currencies import pair_of
from riskometer.books.positions import CASH, LEVEL, Position
from riskometer.forecasting.settings import make_settings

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
EVERY_PRICE = "*"
YEAR = 250
_PERIOD = 10

Shocks = Mapping[str, Mapping[str, float]]  # by scenario, then by instrument or currency


class Stressed(NamedTuple):
    first: pd.Timestamp
    last: pd.Timestamp
    var: float
    es: float


def scenarios(book: Book, shocks: Shocks) -> pd.DataFrame:
    """name, first, last, loss; then the positions that rest on a proxy, and their share of the gross."""
    periods = {
        name: (first, last)
        for name, (first, last) in ((name, pd.to_datetime(days)) for name, days in CRISES.items())
        if book.dates[0] <= first and last <= book.dates[-1]
    }
    firsts, lasts = (pd.DatetimeIndex([period[end] for period in periods.values()]) for end in (0, 1))
    starts, stops = book.dates.searchsorted(firsts), book.dates.searchsorted(lasts, side="right")
    losses, proxied = np.zeros((2, len(book.positions), len(periods) + len(shocks)))
    ends = np.array([firsts - pd.Timedelta(days=1), lasts], "datetime64[us]")
    shocks = {name: {**_implied(book, moves), **moves} for name, moves in shocks.items()}
    for row, held in enumerate(book.positions):
        path = np.append(0.0, book.moves(held, "expected").cumsum())
        shocked = [_shocked(held, moves) for moves in shocks.values()]
        losses[row] = position_loss(
            held, np.append(path[stops] - path[starts], [move for move, _ in shocked])
        )
        proxied[row, len(periods) :] = [by_proxy for _, by_proxy in shocked]
        for name in held.series:
            proxied[row, : len(periods)] += ~book.has_closes(name, ends).all(axis=0)
    names = np.array([held.instrument for held in book.positions])
    marked = (proxied > 0) & (book.exposures != 0)[:, None]
    undated = pd.DatetimeIndex([pd.NaT] * len(shocks))
    return pd.DataFrame(
        {
            "name": [*periods, *shocks],
            "first": firsts.append(undated),
            "last": lasts.append(undated),
            "loss": losses.sum(axis=0) + 0.0,
            "proxied": [tuple(names[column].tolist()) for column in marked.T],
            "proxied_share": book.shares @ marked,
        }
    )


def _implied(book: Book, shocks: Mapping[str, float]) -> dict[str, float]:
    """A rate that is held follows its currencies, so that a hedge moves with what it hedges."""
    rates = {rate for held in book.positions for rate, _ in held.route}
    implied = {}
    for held in book.positions:
        pair = () if held.route or held.kind == LEVEL else pair_of(held.instrument)
        if pair and (held.instrument in rates or shocks.keys() & set(pair)):
            base, quote = (100 + shocks.get(code, 0.0) for code in pair)
            implied[held.instrument] = 100 * (base / quote - 1)
    return implied


def _shocked(position: Position, shocks: Mapping[str, float]) -> tuple[float, bool]:
    """The move under shocks in percent, or for a level in hundredths, and whether it is its proxy's."""
    by_proxy = position.instrument not in shocks and position.proxy in shocks
    name = position.proxy if by_proxy else position.instrument
    if position.kind == LEVEL:
        return shocks.get(name, 0.0), by_proxy
    changes = [(shocks.get(rate, 0.0), power) for rate, power in position.route]
    if position.currency in shocks:
        changes = [(shocks[position.currency], 1)]
    if position.kind != CASH:
        changes.append((shocks.get(name, shocks.get(EVERY_PRICE, 0.0)), 1))
    with np.errstate(divide="ignore"):  # A price may go to nothing.
        return float(sum(power * np.log1p(change / 100) for change, power in changes)), by_proxy


def stressed(book: Book, level: float) -> Stressed | None:
    """By historical simulation on the year with the highest VaR, and of several such the highest ES."""
    if len(book.dates) < YEAR:
        return None
    settings = make_settings("hs", level, 1, YEAR)
    (forecasts,) = book.part(book.positions).roll(settings, np.arange(YEAR - 1, len(book.dates)))
    var, es = forecasts.var.ravel(), forecasts.es.ravel()
    # Years that share their worst days tie, and rounding must not choose among them.
    worst = np.lexsort((es.astype(np.float32), var.astype(np.float32)))[-1]
    return Stressed(book.dates[worst], book.dates[worst + YEAR - 1], float(var[worst]), float(es[worst]))


def worst_days(book: Book, count: int) -> pd.DataFrame:
    losses = book.losses()
    return losses[losses > 0].nlargest(count).rename_axis("date").reset_index()


def worst_periods(book: Book, count: int) -> pd.DataFrame:
    """Ten-day periods that do not overlap, so that one crash is not listed ten times."""
    losses = np.nan_to_num(book.realised(_PERIOD, "expected"))
    left = losses.copy()
    eves: list[int] = []
    while len(eves) < count and left.max(initial=0) > 0:
        eves.append(eve := int(left.argmax()))
        left[max(eve - _PERIOD + 1, 0) : eve + _PERIOD] = 0
    chosen = np.array(eves, int)
    return pd.DataFrame(
        {"first": book.dates[chosen + 1], "last": book.dates[chosen + _PERIOD], "loss": losses[chosen]}
    )
