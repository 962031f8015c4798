"""A book's one-day risk, taken apart by position, sub-book and currency."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskometer.books.book import MAIN_SHARE, WITHOUT_A_PRICE, Book, position_loss
from riskometer.books.contributions import capped, day_weights, in_currency, longin_var, tomorrows
from riskometer.books.engine import PnlSeries, curvature_of
from riskometer.books.positions import LEVEL, Position, netted
from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL

_AT_ONCE = 256
_TELLING = DOUBTFUL | {"extreme-day"}


@dataclass(frozen=True, eq=False)
class Parts:
    """In the book's currency. The contributions of the positions sum to the whole, as do the sub-books'.

    positions   by instrument: exposure, standalone_var, standalone_es, var_contribution, es_contribution,
                marginal_var, status, share (of the gross), currency, proxy, per_basis_point
    sub_books   by name: exposure, var, es, status, var_contribution, es_contribution
    currencies  by code, "" for the book's own: exposure, var_contribution and es_contribution of the
                positions in it, and of those the part that is due to the rate, rate_var and rate_es
    """

    level: float
    var: float
    es: float
    positions: pd.DataFrame
    sub_books: pd.DataFrame
    currencies: pd.DataFrame
    longin_var: float

    @property
    def diversification(self) -> float:
        return float(self.positions["standalone_var"].sum() - self.var)


def _headline(settings: Settings, level: float) -> Settings:
    return replace(settings, methods=settings.methods[:1], levels=(level,), horizons=(1,))


def one_figure(engine: PnlSeries, settings: Settings, level: float) -> tuple[float, float, str]:
    """Tomorrow's VaR, ES and status by the headline method."""
    (found,) = engine.roll(_headline(settings, level), np.array([len(engine.dates) - 1]), threads=1)
    return found.var.item(), found.es.item(), found.status.item()


def take_apart(book: Book, rows: Sequence[Position], settings: Settings, level: float) -> Parts:
    """`rows` are the positions before netting, with their sub-books."""
    var, es, _ = one_figure(book.engine, settings, level)
    held, exposures = book.positions, book.exposures
    standalone, fits = _standalone(book, settings, level)
    worth = np.array(
        [abs(own.exposure) if own.exposure >= 0 and own.kind != LEVEL else np.inf for own in held]
    )
    foreign = list(
        {position.currency: in_currency(position) for position in held if _converted(position)}.values()
    )
    losses = tomorrows(book, [*held, *foreign])
    # Of a perfect hedge, only rounding is left to share out.
    per_unit = losses @ day_weights(exposures @ losses[: len(held)]) * bool(var or es)
    known = book.known_by_position
    positions = pd.DataFrame(
        {"exposure": exposures, "standalone_var": standalone[:, 0], "standalone_es": standalone[:, 1]},
        pd.Index([position.instrument for position in held], name="instrument"),
    )
    marginal, of_rates = {}, {}
    for name, total in (("var", var), ("es", es)):
        unknown = per_unit * np.where(per_unit == 0, 0.0, total - exposures @ known)
        marginal[name], of_rates[name] = known + unknown[: len(held)], unknown[len(held) :]
        parts = exposures * np.where(exposures == 0, 0.0, marginal[name])
        parts = capped(parts, positions[f"standalone_{name}"].to_numpy(), total, worth) + 0.0
        np.divide(parts, exposures, out=marginal[name], where=exposures != 0)
        positions[f"{name}_contribution"] = parts
    positions = positions.assign(
        marginal_var=marginal["var"] + 0.0,
        status=[_status(book.status(own)[0], fit) for own, fit in zip(held, fits, strict=True)],
        share=book.shares,
        currency=[position.currency for position in held],
        proxy=[position.proxy for position in held],
        per_basis_point=[position.kind == LEVEL for position in held],
    )
    unit_parts = pd.DataFrame(marginal, positions.index)
    return Parts(
        level,
        var,
        es,
        positions,
        _sub_books(book, rows, unit_parts, settings, level),
        _currencies(positions, pd.DataFrame(of_rates, [position.currency for position in foreign])),
        longin_var(book, standalone[:, 0]),
    )


def _status(of_prices: str, of_fit: str) -> str:
    return of_fit if of_prices in ("ok", "closed") and of_fit in _TELLING else of_prices


def _converted(position: Position) -> bool:
    return bool(position.route) and position.kind != LEVEL


def _alone(book: Book, position: Position, settings: Settings) -> PnlSeries:
    """On the instrument's own closes where they are enough, and otherwise with the book's estimates."""
    if position.series != [position.instrument] or book.status(position)[0] in WITHOUT_A_PRICE:
        return _apart(book, [position], settings)
    path = book.paths[position.instrument].loc[: book.dates[-1]]
    losses = position_loss(position, np.diff(path.to_numpy()))
    nothing = np.zeros(len(losses))
    own = PnlSeries(path.index[1:], losses, curvature_of([position]), nothing, nothing > 0)
    return own if len(own.dates) >= own.needed(settings) else book.part([position])


def _standalone(book: Book, settings: Settings, level: float) -> tuple[Floats, list[str]]:
    """Each position's VaR and ES, and their status. The windows go to the engine end to end, in batches."""
    figures, longest = np.zeros((len(book.positions), 2)), max(settings.lengths(settings.methods[0]))
    statuses = ["ok"] * len(figures)
    undated = not settings.methods[0].reads_context
    for rows in np.array_split(np.flatnonzero(book.shares), len(figures) // _AT_ONCE + 1):
        engines = {row: _alone(book, book.positions[row], settings) for row in rows}
        full = {row: engine for row, engine in engines.items() if len(engine.dates) >= longest and undated}
        for row in engines.keys() - full.keys():
            figures[row, 0], figures[row, 1], statuses[row] = one_figure(engines[row], settings, level)
        if full:
            losses = pd.concat([engine.losses.iloc[-longest:] for engine in full.values()])
            ends = np.arange(longest - 1, len(losses), longest)
            (found,) = roll(losses.to_numpy(), _headline(settings, level), ends, threads=1)
            for at, (row, engine) in enumerate(full.items()):
                figures[row] = engine.money(np.append(found.var[at], found.es[at]))
                statuses[row] = found.status[at].item()
    return figures, statuses


def _apart(book: Book, positions: Sequence[Position], settings: Settings) -> PnlSeries:
    """As a book of their own, unless the main ones need the rest of this one to stand in for their closes."""
    lacking = [held for held in positions if book.status(held)[0] in (*WITHOUT_A_PRICE, "short-history")]
    if sum(held.size for held in lacking) < MAIN_SHARE * sum(held.size for held in positions):
        names = {name for held in positions for name in (*held.series, held.proxy) if name}
        try:
            own = Book(
                positions, {name: book.paths[name].loc[: book.dates[-1]] for name in names}, book.window
            )
        except InputError:
            return book.part(positions)
        if len(own.dates) >= own.engine.needed(settings):
            return own.engine
    return book.part(positions)


def _sub_books(
    book: Book, rows: Sequence[Position], unit_parts: pd.DataFrame, settings: Settings, level: float
) -> pd.DataFrame:
    groups: dict[str, list[Position]] = {}
    held_as = {held.instrument: held for held in book.positions}
    for row in rows if any(row.sub_book for row in rows) else ():
        groups.setdefault(row.sub_book, []).append(held_as[row.instrument]._replace(exposure=row.exposure))
    found = []
    for group in map(netted, groups.values()):
        group = [held for held in group if held.exposure] or group
        exposures = np.array([held.exposure for held in group])
        with np.errstate(invalid="ignore"):  # Under an infinite ES, longs and shorts have no net part.
            parts = exposures @ unit_parts.loc[[held.instrument for held in group]].to_numpy()
        net = sum(held.exposure for held in group if held.kind != LEVEL)
        found.append((net, *one_figure(_apart(book, group, settings), settings, level), *parts))
    columns = ["exposure", "var", "es", "status", "var_contribution", "es_contribution"]
    return pd.DataFrame(found, pd.Index(list(groups), name="sub_book"), columns)


def _currencies(positions: pd.DataFrame, per_unit: pd.DataFrame) -> pd.DataFrame:
    valued = positions.assign(exposure=positions["exposure"].mask(positions["per_basis_point"], 0.0))
    table = valued.groupby("currency")[["exposure", "var_contribution", "es_contribution"]].sum()
    rates = per_unit.reindex(table.index, fill_value=0.0).mul(table["exposure"], axis=0)
    return table.assign(rate_var=rates["var"] + 0.0, rate_es=rates["es"] + 0.0)
