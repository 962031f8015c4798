"""Decompose a book's one-day risk by position, currency and sub-book. All figures are in money.

Contributions follow Euler's rule on filtered scenarios, in which each position has today's volatility.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from riskometer.books.book import Book
from riskometer.books.factors import WITHOUT_A_PRICE
from riskometer.books.flags import MOST_NAMED
from riskometer.books.option_risk import OptionPnl, greatest_loss, scenario_tail
from riskometer.books.pnl import PnlSeries, log_parameter, one_day_headline
from riskometer.books.positions import (
    BATCH_SIZE,
    BOND,
    CASH,
    MAIN_SHARE,
    OPTION,
    Position,
    netted,
    profit_rows,
    revalue,
    total_gross,
    unit_returns,
    without_options,
)
from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.forecasting.rolling import roll
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.status import DOUBTFUL
from riskometer.pricing.instrument import MarketState
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import GARCH
from riskometer.words import listed

_SCENARIO_DAYS = 1000  # at least, where the book has them: GARCH needs about four years
_TAIL_SHARE = 0.05  # of the scenarios; the worst 1% would be only ten days
_TAIL_WEIGHT = 0.25  # of the worst scenarios in a contribution, against the covariance rule
_MONTH = 21  # trading days
_FIT_FLAGS = DOUBTFUL | {"extreme-day"}  # the statuses of a standalone fit that its position takes on


def decompose(
    book: Book, var: float, es: float, settings: Settings, level: float
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return the tables of positions and of currencies, whose contributions sum to `var` and `es`.

    The third result is a second opinion on `var`: that of the filtered scenarios themselves.

    positions   by id: exposure, standalone_var, standalone_es, status, share (of the gross), currency, proxy,
                per_basis_point, var_contribution, marginal_var, es_contribution and marginal_es
    currencies  by code, with "" for the book's own: the exposure, var_contribution and es_contribution of the
                positions in it, and the parts of those that are due to the rate, rate_var and rate_es
    """
    positions = _standalone_table(book, settings, level)
    held = [pair for position in book.positions for pair in position.currency_exposures]
    currencies = pd.DataFrame(
        [(currency.code, value) for currency, value in held], columns=["currency", "exposure"]
    )
    currencies = currencies.groupby("currency").sum()

    # The risk of each exchange rate is that of cash in its currency.
    foreign = {position.instrument.currency for position in book.positions}
    foreign |= {currency for currency, value in held if value}
    cash = [Position(code, 1.0, CASH, code, route) for code, route in sorted(foreign) if route]
    count = len(book.positions)
    scenarios = _filtered_scenarios(book, [*book.positions, *cash], settings)
    slopes = scenarios @ _scenario_weights(book.exposures @ scenarios[:count])
    if not (var or es):  # Of a perfect hedge, only rounding error is left to share out.
        slopes[:] = 0

    greatest_losses = np.array([position.greatest_loss for position in book.positions])
    rate_parts = {}
    for name, total in (("var", var), ("es", es)):
        # np.where keeps an infinite ES from turning the part of a riskless position into NaN.
        surprises = slopes * np.where(slopes == 0, 0.0, total - book.exposures @ book.known.per_unit)
        marginal = book.known.per_unit + surprises[:count]
        parts = book.exposures * np.where(book.exposures == 0, 0.0, marginal)
        parts = capped(parts, positions[f"standalone_{name}"].to_numpy(), total, greatest_losses) + 0.0
        np.divide(parts, book.exposures, out=marginal, where=book.exposures != 0)
        positions[f"{name}_contribution"] = parts
        positions[f"marginal_{name}"] = marginal + 0.0
        by_currency = positions.groupby("currency")[f"{name}_contribution"].sum()
        currencies[f"{name}_contribution"] = by_currency.reindex(currencies.index, fill_value=0.0)
        of_rates = pd.Series(surprises[count:], [position.id for position in cash])
        of_rates = of_rates.reindex(currencies.index, fill_value=0.0)
        rate_parts[f"rate_{name}"] = of_rates * currencies["exposure"] + 0.0
    by_factor = float(np.quantile(book.exposures @ scenarios[:count], level))
    return positions, currencies.assign(**rate_parts), by_factor


def _filtered_scenarios(book: Book, positions: Sequence[Position], settings: Settings) -> Floats:
    """Return past losses on exposures of 1, rescaled to today's volatility, by position and scenario."""
    if isinstance(book.pnl, OptionPnl):
        return -revalue(
            [position._replace(exposure=1.0) for position in positions], book.pnl.tomorrow(settings)
        )
    length = min(max(_SCENARIO_DAYS, book.factors.window), len(book.dates))
    losses = unit_returns(positions, book.factors.market("risk").last(length))
    losses *= -1
    moving = np.flatnonzero(losses.any(axis=1))
    for first in range(0, len(moving), BATCH_SIZE):
        batch = moving[first : first + BATCH_SIZE]
        fit = fit_windows(GARCH, losses[batch].ravel(), np.arange(len(batch)) * length, length)
        losses[batch] = (fit.residuals - fit.residuals.mean(axis=1, keepdims=True)) * fit.sigma[:, None]
    return losses


def _scenario_weights(losses: Floats) -> Floats:
    """Return weights on the scenarios under which the book loses 1, and each position its share of the risk.

    Weights in proportion to the book's loss give the covariance rule, which is steady. The worst scenarios
    alone see what falls together in a crash, but are few. The result is a mixture of the two.
    """
    if not losses.any():
        return losses
    worst = np.where(losses >= np.quantile(losses, 1 - _TAIL_SHARE), np.maximum(losses, 0), 0.0)
    if not worst.any():  # A book of options can earn its time decay in every scenario.
        return np.asarray(losses / (losses @ losses))
    by_covariance = (1 - _TAIL_WEIGHT) * losses / (losses @ losses)
    return np.asarray(by_covariance + _TAIL_WEIGHT * worst / (worst @ losses))


def capped(parts: Floats, standalone: Floats, total: float, greatest_losses: Floats) -> Floats:
    """Return the contributions nearest to `parts` that sum to `total`, with none above its standalone figure.

    The standalone figures come from separate fits, so they may sum to less than the total. Each then rises in
    proportion, but none beyond the greatest loss of its position.
    """
    in_place_of_infinity = np.minimum(np.abs(parts).sum(), greatest_losses)
    standalone = np.where(np.isfinite(standalone), standalone, in_place_of_infinity)
    sizes = np.abs(standalone)
    if not (sizes.any() and np.isfinite(total)):
        return parts
    ceilings = standalone
    if total >= standalone.sum():
        parts, ceilings = standalone, greatest_losses
    # Hand what is over a ceiling to those under theirs. Each round stops at least one more position.
    is_free = sizes > 0
    while is_free.any():
        parts = np.minimum(parts, ceilings)
        parts = parts + (total - parts.sum()) * sizes * is_free / sizes[is_free].sum()
        if (parts <= ceilings).all():
            break
        is_free &= parts < ceilings
    return np.asarray(parts)


def capping_warnings(positions: pd.DataFrame) -> list[str]:
    """Return a warning if hedges take up what the caps leave over, and so look weaker than they are.

    `positions` is the table from `decompose`. The warning needs several positions with most of the gross to
    be at their caps, since one position that dominates a book is often at its own.
    """
    risky = positions[positions["standalone_var"] > 0]
    is_capped = np.isclose(risky["var_contribution"], risky["standalone_var"], rtol=1e-6, atol=0)
    hedges = risky[risky["var_contribution"] < 0]
    if hedges.empty or is_capped.sum() < 2 or risky.loc[is_capped, "share"].sum() <= 0.5:
        return []
    names = listed(hedges["share"].sort_values(ascending=False, kind="stable").index, MOST_NAMED)
    return [
        "The book's own fit gives more risk than those of its positions, so most contributions are capped at "
        f"their standalone VaR. The rest falls on the hedges, so {names} may offset more than is shown."
    ]


def _standalone_table(book: Book, settings: Settings, level: float) -> pd.DataFrame:
    """Return the columns of the table of positions that describe each position by itself."""
    figures = _option_figures(book.pnl, settings, level) if isinstance(book.pnl, OptionPnl) else {}
    at_risk = [position for position in without_options(book.positions) if position.gross]
    for first in range(0, len(at_risk), BATCH_SIZE):
        batch = at_risk[first : first + BATCH_SIZE]
        series = {position.id: _position_pnl(book, position, settings) for position in batch}
        figures |= _next_day_figures(series, settings, level)
    rows = []
    for position, share in zip(book.positions, book.shares, strict=True):
        var, es, fit_status = figures.get(position.id, (0.0, 0.0, "ok"))
        status, _ = book.factors.status(position)
        if status in ("ok", "closed") and position.flag:
            status = position.flag
        elif status in ("ok", "closed") and fit_status in _FIT_FLAGS:
            status = fit_status
        rows.append(
            {
                "id": position.id,
                "exposure": position.exposure,
                "standalone_var": var,
                "standalone_es": es,
                "status": status,
                "share": share,
                "currency": position.currency,
                "proxy": position.proxy,
                "per_basis_point": position.instrument.per_basis_point,
            }
        )
    return pd.DataFrame(rows).set_index("id")


def _option_figures(pnl: OptionPnl, settings: Settings, level: float) -> dict[str, tuple[float, float, str]]:
    """Return the one-day VaR, ES and status of each option by itself, on the book's scenarios."""
    options = [position for position in pnl.positions if position.kind == OPTION]
    tail = scenario_tail(-revalue(options, pnl.tomorrow(settings)), settings.methods[0])
    bounds = np.array([[greatest_loss([position], 1)] for position in options])
    tail_prob = np.array([1 - level])
    figures = np.minimum(np.hstack([tail.quantile(tail_prob), tail.shortfall(tail_prob)]), bounds) + 0.0
    return {position.id: (var, es, "ok") for position, (var, es) in zip(options, figures, strict=True)}


def _next_day_figures(
    series: Mapping[str, PnlSeries], settings: Settings, level: float
) -> dict[str, tuple[float, float, str]]:
    """Return `PnlSeries.next_day` for each series.

    For speed, the full windows of a method that needs no dates are put end to end and forecast in one call.
    """
    method = settings.methods[0]
    length = max(settings.lengths(method))
    full = {
        name: pnl for name, pnl in series.items() if len(pnl.dates) >= length and not method.reads_context
    }
    figures = {name: pnl.next_day(settings, level) for name, pnl in series.items() if name not in full}
    if full:
        losses = np.concatenate([pnl.losses.to_numpy()[-length:] for pnl in full.values()])
        ends = np.arange(length - 1, len(losses), length)
        (forecasts,) = roll(losses, one_day_headline(settings, level), ends, threads=1)
        for row, (name, pnl) in enumerate(full.items()):
            var, es = pnl.money(np.append(forecasts.var[row], forecasts.es[row]))
            figures[name] = var, es, forecasts.status[row].item()
    return figures


def _position_pnl(book: Book, position: Position, settings: Settings) -> PnlSeries:
    """Return a position's losses on its own closes if those are enough, or else with the book's estimates."""
    if position.contract:  # A book may hold thousands of bonds, which all have the days of their curve.
        return book.part([position])
    if position.factor_names != [position.id] or book.factors.status(position)[0] in WITHOUT_A_PRICE:
        return _group_pnl(book, [position], settings)
    path = book.factors.paths[position.id].loc[: book.dates[-1]]
    moves = np.diff(path.to_numpy())
    (profits,) = revalue([position], MarketState(len(moves), lambda factor: moves))
    zeros = np.zeros(len(moves))
    pnl = PnlSeries(path.index[1:], -profits, log_parameter([position]), zeros, zeros.astype(bool))
    return pnl if pnl.is_long_enough(settings) else book.part([position])


def _group_pnl(book: Book, positions: Sequence[Position], settings: Settings) -> PnlSeries:
    """Return the losses of positions as a book by themselves, unless they need the rest of it as a proxy."""
    factors = book.factors
    lacking = (*WITHOUT_A_PRICE, "short-history")
    proxied = [position for position in positions if factors.status(position)[0] in lacking]
    if total_gross(proxied) >= MAIN_SHARE * total_gross(positions):
        return book.part(positions)
    names = {name for position in positions for name in position.series_names}
    paths = {name: factors.paths[name].loc[: book.dates[-1]] for name in names}
    try:
        pnl = Book(positions, paths, factors.window).pnl
    except InputError:  # By themselves they have no two closes to compare.
        return book.part(positions)
    return pnl if pnl.is_long_enough(settings) else book.part(positions)


def sub_book_table(
    book: Book, holdings: Sequence[Position], marginals: pd.DataFrame, settings: Settings, level: float
) -> pd.DataFrame:
    """Return each sub-book's exposure, its var, es and status by itself, and its two contributions.

    `holdings` are the book's positions before netting, and `marginals` is the table from `decompose`.
    """
    groups: dict[str, list[Position]] = {}
    if any(holding.sub_book for holding in holdings):
        by_id = {position.id: position for position in book.positions}
        for holding in holdings:
            position = by_id[holding.id]._replace(exposure=holding.exposure)
            groups.setdefault(holding.sub_book, []).append(position)
    rows = []
    for group in map(netted, groups.values()):
        group = [position for position in group if position.exposure] or group
        exposures = np.array([position.exposure for position in group])
        per_unit = marginals.loc[[position.id for position in group], ["marginal_var", "marginal_es"]]
        with np.errstate(invalid="ignore"):  # Under an infinite ES, longs and shorts have no net part.
            contributions = exposures @ per_unit.to_numpy()
        net = sum(position.market_value for position in group)
        rows.append((net, *_group_pnl(book, group, settings).next_day(settings, level), *contributions))
    columns = ["exposure", "var", "es", "status", "var_contribution", "es_contribution"]
    return pd.DataFrame(rows, pd.Index(list(groups), name="sub_book"), columns)


def longin_var(book: Book, standalone_vars: Floats) -> float:
    """Return √(Σᵢⱼ ρᵢⱼ·VaRᵢ·VaRⱼ), with ρ the correlation between the positions' worst losses of each month.

    The double sum is the variance of Σᵢ VaRᵢ·zᵢ over the standardised maxima z, which needs no matrix.
    """
    weighted_scores = np.zeros(len(book.dates) // _MONTH)
    uncorrelated_squares = 0.0
    rows = profit_rows(book.positions, book.factors.market("risk"))
    for profits, var in zip(rows, standalone_vars, strict=True):
        maxima = -profits[len(profits) % _MONTH :].reshape(-1, _MONTH).min(axis=1)
        if spread := maxima.std():
            weighted_scores += var * (maxima - maxima.mean()) / spread
        else:
            uncorrelated_squares += var**2
    return float(np.sqrt(np.mean(weighted_scores**2) + uncorrelated_squares))


def without_trades(
    old: Sequence[Position], new: Sequence[Position], splits: Mapping[str, float]
) -> list[Position]:
    """Return the `old` positions as they would stand today had nothing been traded.

    A quantity is valued at the price that the `new` positions imply, and an amount stays as it was. `splits`
    has, by id, the new shares for each old one. A quantity that has not changed is never a trade.
    """
    prices = {position.id: position.exposure / position.quantity for position in new if position.quantity}
    today = {(position.id, position.sub_book): position for position in new}
    contracts = {position.id: position.contract for position in new}
    expired = {position.id for position in new if position.is_expired}
    untraded = []
    for position in old:
        if position.id in expired:  # That is time's doing, and no trade.
            continue
        later = today.get((position.id, position.sub_book))
        # A bond that is stated as an amount has a face value only by inference, which drifts with its price.
        if later and position.kind == BOND and math.isclose(later.exposure, position.exposure):
            position = later
        elif position.quantity and position.id in prices:
            quantity = position.quantity
            if not later or later.quantity != quantity:
                quantity *= splits.get(position.id, 1.0)
            position = position._replace(
                exposure=quantity * prices[position.id], contract=contracts[position.id]
            )
        untraded.append(position)
    return untraded
