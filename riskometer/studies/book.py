"""A book's risk today: its figures, where they come from, and what would hurt it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.books import stress
from riskometer.books.attribution import Parts, one_figure, take_apart
from riskometer.books.book import MAIN_SHARE, WITHOUT_A_PRICE, Book
from riskometer.books.currencies import main_unit, pair_of
from riskometer.books.engine import PnlSeries
from riskometer.books.positions import Position, netted
from riskometer.errors import InputError
from riskometer.forecasting.frames import FORECAST_FIELDS, day_rows
from riskometer.forecasting.rolling import require_history
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import MEANINGS
from riskometer.market.losses import label, require_daily, to_losses
from riskometer.market.quality import series_warnings, unscreened_warnings
from riskometer.studies.book_inputs import Market
from riskometer.studies.cases import HIGH
from riskometer.words import listed, plural

_WORST_LISTED = 10
_MOST_NAMED = 10
_BEYOND_DOUBT = 15  # percent; the checks are slow, and question no smaller move of a price
_SAME_FIGURE = 1.01
_LEAST_SPLIT = 0.15  # five for four takes a fifth off a share


@dataclass(frozen=True, eq=False)
class Terms:
    """What the user says of a book apart from its positions."""

    currency: str = ""
    limit: float | None = None
    limits: Mapping[str, float] = field(default_factory=dict)  # by sub-book
    shocks: stress.Shocks = field(default_factory=dict)


class Change(NamedTuple):
    """Of VaR since the day before. The market's part is that of unchanged positions."""

    since: pd.Timestamp
    before: float
    market: float
    trades: float


@dataclass(frozen=True, eq=False)
class Breakdown:
    """A book's one-day risk at `level`, taken apart. Figures are in the book's currency."""

    level: float
    positions: pd.DataFrame  # as in `Parts`, with id, name and has_page; the largest contribution first
    var: float
    es: float  # the contributions sum to it
    diversification: float  # the sum of the standalone VaRs, less `var`
    longin_var: float
    worst_days: pd.DataFrame  # date, loss
    worst_periods: pd.DataFrame  # first, last, loss; ten days each, not overlapping
    limit: float | None  # on `var`
    notes: tuple[str, ...]
    engine: PnlSeries | None = None  # to show today's fit
    flags: tuple[str, ...] = ()  # a sentence for each position that lacks closes of its own
    sub_books: pd.DataFrame = field(default_factory=pd.DataFrame)  # as in `Parts`, with `limit`
    currencies: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)
    stressed: stress.Stressed | None = None
    known_loss: float = 0.0  # the part of the next loss that follows from markets that closed later
    change: Change | None = None

    @property
    def breaches(self) -> list[tuple[str, float, float]]:
        """The name, VaR and limit of each sub-book that is over its limit."""
        rows = self.sub_books.itertuples()
        return [(row.Index, row.var, row.limit) for row in rows if row.var > row.limit]


def require_days(book: Book, settings: Settings) -> None:
    """Too short a history is that of the main positions, which are named."""
    require_daily(book.dates)
    context = book.engine.context
    try:
        require_history(len(book.dates), settings, context)
    except InputError as error:
        largest = [book.positions[at].instrument for at in np.argsort(-book.shares, kind="stable")[:3]]
        raise InputError(
            f"The book's days are those of its main positions, such as {listed(largest)}, or of their "
            f"proxies. {error}"
        ) from None
    if book.first_scored >= len(book.dates):
        empty = [held.instrument for held in book.positions if book.status(held)[0] == "no-prices"]
        raise InputError(
            f"{listed(empty[:_MOST_NAMED])} must have two closes by {label(book.dates[-1])}, since too "
            "much of the book would be a guess. Check the prices and rates, or name a proxy."
        )


def figures(book: Book, settings: Settings, confidence: float | None = None) -> pd.DataFrame:
    """The fields of `forecast`, in money."""
    if confidence is not None and settings.horizons[0] != 1:
        raise InputError("A confidence interval is for the one-day forecast. Add horizon 1.")
    engine, frames = book.engine, []
    for forecasts in engine.roll(settings, np.array([len(book.dates) - 1])):
        rows = day_rows(forecasts, engine.losses, settings)[[*FORECAST_FIELDS, "var_error", "es_error"]]
        if confidence is not None:
            from riskometer.forecasting.uncertainty import intervals

            bounds = intervals(engine.losses.to_numpy(), forecasts.method, settings, confidence)
            rows = rows.join(pd.DataFrame(engine.money(np.array(bounds)).T, columns=bounds._fields))
        frames.append(rows)
    return pd.concat(frames, ignore_index=True)


def study_book(
    market: Market,
    book: Book,
    rows: Sequence[Position],
    settings: Settings,
    terms: Terms,
    notes: Sequence[str],
) -> Breakdown:
    """`rows` are the book's positions by sub-book."""
    parts = take_apart(book, rows, settings, HIGH)
    positions = parts.positions.sort_values("var_contribution", ascending=False, kind="stable")
    names = [market.instruments[name].name if name in market.instruments else "" for name in positions.index]
    positions.insert(0, "name", [given or name for given, name in zip(names, positions.index, strict=True)])
    positions["has_page"] = positions.index.isin(list(market.instruments))
    own = main_unit(terms.currency)[0]
    shocks, unused = _shocks(market, book, terms.shocks)
    if idle := terms.limits.keys() - set(parts.sub_books.index):
        unused.append(f"No position is in the sub-book {listed(sorted(idle))}, so its limit has no effect.")
    return Breakdown(
        level=HIGH,
        positions=positions.replace({"currency": {"": own}}).rename_axis("id").reset_index(),
        var=parts.var,
        es=parts.es,
        diversification=parts.diversification,
        longin_var=parts.longin_var,
        worst_days=stress.worst_days(book, _WORST_LISTED),
        worst_periods=stress.worst_periods(book, _WORST_LISTED),
        limit=terms.limit,
        notes=(*notes, *_cautions(book, parts), *unused),
        engine=book.engine,
        flags=flags(book),
        sub_books=parts.sub_books.assign(
            limit=[terms.limits.get(name, math.nan) for name in parts.sub_books.index]
        ),
        currencies=parts.currencies.rename(index={"": own}),
        scenarios=stress.scenarios(book, shocks),
        stressed=stress.stressed(book, HIGH),
        known_loss=float(book.engine.known[-1]),
    )


def _cautions(book: Book, parts: Parts) -> list[str]:
    held, found = parts.positions, []
    # A status of the closes has its own sentence, and may share its word with one of a fit.
    of_fits = held[held["status"] != [book.status(own)[0] for own in book.positions]]
    for status, own in of_fits.groupby("status"):
        names = listed(own["share"].sort_values(ascending=False, kind="stable").index, _MOST_NAMED)
        found.append(f"The standalone figures of {names} are flagged {status}. {MEANINGS[status]}")
    over = {"VaR": (parts.var, held["standalone_var"].sum()), "ES": (parts.es, held["standalone_es"].sum())}
    for name, (whole, apart) in over.items():
        if math.inf > whole > _SAME_FIGURE * apart > 0:
            found.append(
                f"The book's {name} is {whole / apart - 1:.0%} above the sum of its positions' own. Each "
                "comes from a fit of its own, and fits differ most just after a very large move. The excess "
                "is spread over the positions, so treat it and their contributions as uncertain."
            )
    return found


def _shocks(market: Market, book: Book, given: stress.Shocks) -> tuple[stress.Shocks, list[str]]:
    """Under the names that the book knows, and a note on each that touches nothing."""
    known = {name for held in book.positions for name in (*held.series, held.proxy, held.currency) if name}
    known |= {code for held in book.positions if not held.route for code in pair_of(held.instrument)}
    levels = {name for name, quoted in market.instruments.items() if quoted.kind == "level"}
    shocks: dict[str, dict[str, float]] = {scenario: {} for scenario in given}
    notes = []
    for scenario, moves in given.items():
        for symbol, move in moves.items():
            name = market.find(symbol) or (symbol if symbol in known else symbol.upper())
            if name not in levels and not -100 < move < 1e6:
                raise InputError(
                    f"The scenario {scenario!r} moves {symbol} by {move:g}%. Give a percentage above −100."
                )
            if name not in known and name != stress.EVERY_PRICE:
                notes.append(f"The scenario {scenario!r} moves {symbol}, which plays no part in the book.")
            shocks[scenario][name] = move
    return shocks, notes


def flags(book: Book) -> tuple[str, ...]:
    """The largest first."""
    found = []
    for at in np.argsort(-book.shares, kind="stable"):
        held, share = book.positions[at], book.shares[at]
        status, name = book.status(held)
        if status != "ok" and share:
            size = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
            subject = "it" if name == held.instrument else f"its rate {name}"
            stand_in = f"Its proxy {held.proxy}" if held.proxy and name == held.instrument else "An estimate"
            cause = _cause(book, status, name)
            found.append(f"{held.instrument}, {size} of the gross: {subject} {cause}. {stand_in} stands in.")
    return tuple(found)


def _cause(book: Book, status: str, name: str) -> str:
    if status == "no-prices":
        return "has no history of closes"
    if status == "short-history":
        return f"has closes only since {label(book.paths[name].index[0])}"
    if status == "thin":
        return "has had no close on many days of the last year"
    return f"has {'not moved' if status == 'frozen' else 'had no close'} since {label(book.last_close(name))}"


def stopped(book: Book, troubled: Mapping[str, str]) -> str:
    """Why the book is stale, if its main positions are. `troubled` has the states of the prices in doubt."""
    states: dict[str, str] = {}
    share = 0.0
    for held, own in zip(book.positions, book.shares, strict=True):
        status, name = book.status(held)
        # Some sources of rates are days behind by nature, and their instruments know when that is too long.
        own_price = name == held.instrument and status in WITHOUT_A_PRICE
        found = {name: "frozen" if status == "frozen" else "stale"} if own_price else {}
        found |= {name: troubled[name] for name in held.series if name in troubled}
        if found and own:
            states, share = states | found, share + own
    if share < MAIN_SHARE:
        return ""
    named = [f"{name} is {state}" for name, state in states.items()]
    more = [f"so are {len(named) - _MOST_NAMED:,} more"] if named[_MOST_NAMED:] else []
    return f"{share:.0%} of the book's gross has no fresh close: {listed(named[:_MOST_NAMED] + more)}."


def price_doubts(market: Market, book: Book, days: int) -> list[str]:
    """For closes that have not been through the daily run's checks. Holes are the proxies' concern."""
    found = []
    for name in sorted({name for held in book.positions if held.exposure for name in held.series}):
        kind = market.instruments[name].kind
        losses = to_losses(market.closes(name).iloc[-days - 1 :], kind)
        if len(losses) > 1 and (kind != "price" or losses.abs().max() > _BEYOND_DOUBT):
            of_dates = series_warnings(losses, "loss")
            found += [
                f"{name}: {doubt}" for doubt in unscreened_warnings(losses, kind) if doubt not in of_dates
            ]
    more = [f"There are {plural(len(found) - _MOST_NAMED, 'more doubt')} like these."]
    return found[:_MOST_NAMED] + more * (len(found) > _MOST_NAMED)


def with_change(
    today: Breakdown,
    market: Market,
    holdings: tuple[Sequence[Position], Sequence[Position]],
    before: tuple[pd.Timestamp, float],
    settings: Settings,
) -> Breakdown:
    """`holdings` are those of the day before and today's, and `before` is that day with its VaR."""
    old, new = holdings
    kept = _untraded(market.book(new, settings), old, new, before[0])
    trades = netted([*new, *(held._replace(exposure=-held.exposure) for held in kept)])
    same = sum(abs(held.exposure) for held in trades) <= 1e-12 * sum(abs(held.exposure) for held in new)
    untraded = today.var if same else one_figure(market.book(kept, settings).engine, settings, HIGH)[0]
    return replace(today, change=Change(*before, untraded - before[1], today.var - untraded))


def _untraded(
    book: Book, old: Sequence[Position], new: Sequence[Position], since: pd.Timestamp
) -> list[Position]:
    """The old quantities at today's values. `book` holds the new ones."""
    values = {held.instrument: held.exposure / held.quantity for held in new if held.quantity}
    counts = {(held.instrument, held.sub_book, held.quantity) for held in new}
    priced = {held.instrument: held for held in book.positions if held.kind == "price"}
    kept = []
    for held in old:
        if held.quantity and held.instrument in values:
            value = held.quantity * values[held.instrument]
            if held.instrument in priced and (held.instrument, held.sub_book, held.quantity) not in counts:
                # A split changes the quantity and the value of a share, but not the holder's return.
                grown = held.exposure * math.exp(
                    book.moves(priced[held.instrument], "marked")[book.dates > since].sum()
                )
                value = value if math.isclose(value, grown, rel_tol=_LEAST_SPLIT) else grown
            held = held._replace(exposure=value)
        kept.append(held)
    return kept
