"""The forecasts of a book that holds options.

An option's profit cannot be filtered as a series, since a long put's VaR would then often exceed its premium.
So the whole book is revalued on filtered scenarios of its risk factors, which gives the figure F. For linear
positions the filter of their total, B, is better, because it sees changes in correlation. The two are joined
with no threshold, so that one small option cannot switch a book to another method:

    figure = F(whole book) · (B(linear part) / F(linear part))^w        w = σ_linear / (σ_linear + σ_options)

Each σ is the standard deviation of that part's scenario losses. No figure exceeds what the book can lose.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.books.pnl import PnlSeries
from riskometer.books.positions import OPTION, Position, profit_rows, volatility_indices
from riskometer.books.scenarios import FilteredScenarios
from riskometer.compiled.kernel import Floats, Indices
from riskometer.extremes.pareto import tail_quantile
from riskometer.forecasting.batch import next_losses, tail_slices
from riskometer.forecasting.filters import FilterKind
from riskometer.forecasting.innovations import Composite, ParetoTail
from riskometer.forecasting.methods import Method
from riskometer.forecasting.rolling import Forecasts, Progress, join_batches, require_history
from riskometer.forecasting.settings import Settings
from riskometer.forecasting.slices import SLICE_STARTS
from riskometer.forecasting.status import LOSS_EXPECTED_FROM, stale_status, worst_of
from riskometer.pricing.instrument import MarketState
from riskometer.pricing.options import Option

_DAYS_PER_BATCH = 32  # their scenarios of one curve take about 50 MB
_MOVES_PER_BATCH = 8_000_000  # of all the factors, which bounds the memory of a large book
_HEAVIEST_SHAPE = 0.5  # in the formula for ES; a payoff's kink can mimic a tail that has no variance
_FAR_PRICE = 1e6  # as a multiple of today's; a book that still gains or loses there does so without bound


class ScenarioTail(Composite):
    """The distribution of each day's scenario losses in money, with a GPD on the worst tenth.

    Where ξ > 0.5, the mean excess beyond VaR is that of ξ = 0.5, so ES = VaR + 2·(b + ξ·(VaR − u)). A shape
    of 1 or more arises where an option pays in only a few scenarios, and one of −1 where the losses pile up
    at a limit, as those of a spread do. No GPD describes either, and the losses are then used as they are.
    """

    @cached_property
    def upper(self) -> ParetoTail:
        tail = Composite(self.ascending, self.pareto).upper
        fits = np.abs(tail.shape) < 1
        return ParetoTail(tail.threshold, tail.scale * fits, tail.shape * fits, tail.count * fits)

    def _pareto_shortfall(self, share: Floats) -> Floats:
        tail = self.upper
        var = tail_quantile(share, tail.threshold, tail.scale, tail.shape)
        excess = tail.scale + tail.shape * (var - tail.threshold)
        return np.asarray(var + excess / (1 - np.minimum(tail.shape, _HEAVIEST_SHAPE)))


def scenario_tail(losses: Floats, method: Method) -> ScenarioTail:
    """Return the distribution of each row of losses. A method of historical simulation fits no tail."""
    return ScenarioTail(np.sort(losses, axis=1), pareto=method.members[0].tail != "empirical")


@dataclass(frozen=True, eq=False, kw_only=True)
class OptionPnl(PnlSeries):
    """A book with options. Its `money_losses` are the model's, and are scored but never filtered."""

    positions: Sequence[Position]
    moves: Mapping[str, Floats]  # of each risk factor, on each of `dates`
    linear: PnlSeries | None  # of the other positions, if any of them can move
    _today: dict[tuple[FilterKind, int], FilteredScenarios] = field(default_factory=dict, init=False)

    def tomorrow(self, settings: Settings) -> MarketState:
        """Return the headline method's one-day scenarios after the last close."""
        count = len(self.dates)
        key = _filter_and_length(settings.methods[0], settings, count)
        return self._scenarios(np.array([count - 1]), *key).market(1)

    def roll(
        self,
        settings: Settings,
        ends: Indices,
        *,
        for_backtests: bool = False,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> list[Forecasts]:
        """Return each method's forecasts in money, from the days with the indices `ends`."""
        require_history(int(ends[-1]) + 1, settings, self.context)
        by_total: Sequence[Forecasts | None] = [None] * len(settings.methods)
        if self.linear:
            by_total = self.linear.roll(settings, ends, threads=threads)
        bounds = np.array([greatest_loss(self.positions, horizon) for horizon in settings.horizons])
        batches: list[list[dict[str, NDArray[Any]]]] = [[] for _ in settings.methods]
        for days, keys in self._batches(settings, ends):
            scenarios = {key: self._scenarios(days, *key) for key in set(keys) if key}
            losses = {key: self._losses(scenarios[key], settings.horizons) for key in scenarios}
            for method, key, linear, parts in zip(settings.methods, keys, by_total, batches, strict=True):
                if key:
                    columns = self._columns(
                        days, losses[key], linear, method, settings, bounds, for_backtests
                    )
                    columns["status"] = self._status(days, scenarios[key], linear, columns, settings)
                    parts.append(columns)
            if progress:
                progress(int(ends.searchsorted(days[-1])) + 1, len(ends))
        return [join_batches(*pair) for pair in zip(settings.methods, batches, strict=True)]

    def _batches(
        self, settings: Settings, ends: Indices
    ) -> Iterator[tuple[Indices, list[tuple[FilterKind, int] | None]]]:
        """Yield batches of days, with each method's filter and window, or None if it lacks the history."""
        needed = {method: settings.needed(method, self.context) for method in settings.methods}

        def keys_after(end: int) -> list[tuple[FilterKind, int] | None]:
            return [
                _filter_and_length(method, settings, end + 1) if end + 1 >= count else None
                for method, count in needed.items()
            ]

        longest = max(max(settings.lengths(method)) for method in needed)
        size = min(max(_MOVES_PER_BATCH // (len(self.moves) * longest), 1), _DAYS_PER_BATCH)
        for keys, run in groupby(ends.tolist(), keys_after):
            days = np.array(list(run))
            for first in range(0, len(days), size):
                yield days[first : first + size], keys

    def _scenarios(self, days: Indices, filter_kind: FilterKind, length: int) -> FilteredScenarios:
        """Return the scenarios after these days. The last day's are kept, since every table needs them."""
        is_today = days[0] == len(self.dates) - 1
        if is_today and (filter_kind, length) in self._today:
            return self._today[filter_kind, length]
        indices = volatility_indices(self.positions)
        scenarios = FilteredScenarios(self.moves, indices, days, length, filter_kind)
        if is_today:
            self._today[filter_kind, length] = scenarios
        return scenarios

    def _losses(self, scenarios: FilteredScenarios, horizons: Sequence[int]) -> Floats:
        """Return the losses of the linear part and of the options, (2, days, horizons, scenarios)."""
        losses = np.zeros((2, scenarios.shape[0], len(horizons), scenarios.shape[1]))
        for column, horizon in enumerate(horizons):
            rows = profit_rows(self.positions, scenarios.market(horizon))
            for position, profits in zip(self.positions, rows, strict=True):
                losses[int(position.kind == OPTION), :, column] -= profits.reshape(scenarios.shape)
        return losses

    def _columns(
        self,
        days: Indices,
        losses: Floats,
        linear: Forecasts | None,
        method: Method,
        settings: Settings,
        bounds: Floats,
        for_backtests: bool,
    ) -> dict[str, NDArray[Any]]:
        """Return the fields of `Forecasts` for one batch and method, apart from the status."""
        shape = len(days), len(settings.horizons), len(settings.levels)

        def figures(part: Floats) -> Floats:
            """Return VaR and ES, (2, days, horizons, levels)."""
            tail = scenario_tail(part.reshape(-1, part.shape[-1]), method)
            return np.reshape(
                [tail.quantile(settings.tail_prob), tail.shortfall(settings.tail_prob)], (2, *shape)
            )

        whole = losses.sum(axis=0)
        by_factor = joined = figures(whole)
        first_horizon = whole[:, 0] / math.sqrt(settings.horizons[0])
        sigma, errors = first_horizon.std(axis=1), np.zeros(joined.shape)
        if linear:
            rows = linear.ends.searchsorted(days)
            spreads = losses.std(axis=-1, keepdims=True)
            weight = spreads[0] / np.maximum(spreads.sum(axis=0), np.finfo(float).tiny)
            joined = _joined(
                by_factor, np.array([linear.var[rows], linear.es[rows]]), figures(losses[0]), weight
            )
            of_linear = spreads[0, :, 0, 0] / math.sqrt(settings.horizons[0])
            sigma = _joined(sigma, linear.sigma[rows], of_linear, weight[:, 0, 0])
            errors = np.array([linear.var_error[rows], linear.es_error[rows]])
        # The ratio differs by figure. Where a hedge makes the tail flat, that must not undo their order.
        joined = np.maximum.accumulate(np.maximum.accumulate(joined, axis=3), axis=0)
        var, es = np.minimum(joined, bounds[:, None]) + 0.0
        columns = {"ends": days, "var": var, "es": es, "var_error": errors[0], "es_error": errors[1]}
        columns |= {"mean": whole[:, 0].mean(axis=1) / settings.horizons[0], "sigma": sigma}
        if for_backtests:
            tail = scenario_tail(whole[:, 0], method)
            slices = tail_slices(tail.shortfall(np.outer(settings.tail_prob, SLICE_STARTS).ravel()))
            columns["slices"] = _stretched(slices, by_factor[:, :, 0], np.array([var[:, 0], es[:, 0]]))
            outcomes = next_losses(self.money_losses, days)
            columns["worse_probability"] = _worse_probability(tail, outcomes, by_factor[0, :, 0], var[:, 0])
        return columns

    def _status(
        self,
        days: Indices,
        scenarios: FilteredScenarios,
        linear: Forecasts | None,
        columns: Mapping[str, NDArray[Any]],
        settings: Settings,
    ) -> NDArray[Any]:
        """Return the gravest status of the linear part, the options' underlyings and the figure itself."""
        length = scenarios.shape[1]
        of_day = [self.book_status[days]]
        for name in {position.series for position in self.positions if position.kind == OPTION}:
            of_day += [scenarios.status[name], stale_status(self.moves[name], days, length)]
        loss_expected = np.array(settings.levels) >= LOSS_EXPECTED_FROM
        of_linear = linear.status[linear.ends.searchsorted(days)] if linear else np.array("ok")
        status = worst_of(
            worst_of(*of_day)[:, None, None],
            # A linear part that is hedged or gains says nothing against the whole book's figure.
            np.where(np.isin(of_linear, ("constant", "negative-var")), "ok", of_linear),
            np.where((columns["var"] < 0) & loss_expected, "negative-var", "ok"),
        )
        return np.where(status == "constant", "stale-prices", status)


def _filter_and_length(method: Method, settings: Settings, history: int) -> tuple[FilterKind, int]:
    """Return the method's filter, and the first of its windows that the history fills, or else all of it."""
    lengths = settings.member_lengths(method).values()
    return method.members[0].filter, next((length for length in lengths if length <= history), history)


def _joined(whole: Floats, by_total: Floats, by_factor: Floats, weight: Floats) -> Floats:
    """Return whole·(by_total/by_factor)^weight, or where those are no losses, the like sum."""
    has_ratio = (by_total > 0) & (by_factor > 0)
    ratio = np.divide(by_total, by_factor, out=np.ones(whole.shape), where=has_ratio)
    with np.errstate(invalid="ignore"):  # An infinite ES of the linear part makes the whole one infinite.
        joined = np.where(has_ratio, whole * ratio**weight, whole + weight * (by_total - by_factor))
    return np.where(np.isinf(by_total), np.inf, joined)


def _stretched(slices: NDArray[np.float32], before: Floats, after: Floats) -> NDArray[np.float32]:
    """Return the slices of a tail, moved and stretched as its VaR and ES, (2, days, levels), have been."""
    (old_var, old_es), (var, es) = before[..., None], after[..., None]
    shares = np.divide(slices - old_var, old_es - old_var, out=np.ones(slices.shape), where=old_es > old_var)
    return np.asarray(var + (es - var) * np.maximum(shares, np.finfo(float).tiny), np.float32)


def _worse_probability(tail: ScenarioTail, outcomes: Floats, before: Floats, after: Floats) -> Floats:
    """Return the chance of a worse loss than each day's, whose VaRs have moved from `before` to `after`."""
    known = np.nan_to_num(outcomes)
    shifts = [np.interp(loss, new, old - new) for loss, old, new in zip(known, before, after, strict=True)]
    return np.where(np.isnan(outcomes), np.nan, tail.survival((known + shifts)[:, None])[:, 0])


def greatest_loss(positions: Sequence[Position], horizon: int) -> float:
    """Return an amount that the positions cannot lose more than in `horizon` days, which may be infinite.

    An option covers others on its underlying that expire no later, and the underlying itself unless it
    expires within the horizon. So each option joins the group of the last short one that it outlives.
    """
    options: dict[str, list[tuple[Position, Option]]] = {}
    for position in positions:
        if isinstance(position.contract, Option) and position.exposure:
            options.setdefault(position.contract.underlying.name, []).append((position, position.contract))
    groups: dict[tuple[str, int], list[Position]] = {}
    first_expiries: dict[str, int] = {}  # of the group that the underlying joins
    for name, held in options.items():
        starts = {option.days for position, option in held if position.exposure < 0 or option.days < horizon}
        first_expiries[name] = min(
            (option.days for _, option in held if option.days >= horizon), default=horizon
        )
        starts.add(first_expiries[name])
        for position, option in held:
            groups.setdefault((name, max(start for start in starts if start <= option.days)), []).append(
                position
            )
    total = 0.0
    for position in positions:
        underlying = position.instrument.underlying
        if position.kind == OPTION or not (position.exposure and position.factor_names):
            continue
        if underlying and underlying.name in first_expiries:
            groups.setdefault((underlying.name, first_expiries[underlying.name]), []).append(position)
        else:
            total += position.greatest_loss
    return max(total + sum(map(_greatest_loss_of_group, groups.values())), 0.0)


def _greatest_loss_of_group(positions: Sequence[Position]) -> float:
    """Return the most that positions on one underlying can lose, if their short options expire together.

    They are worth no less than their least payoff, whether that is discounted or comes at once. The payoff
    is straight between the strikes, so only those and the two ends need to be tried.
    """
    value = sum(position.market_value for position in positions)
    options = [
        (position.exposure, position.contract)
        for position in positions
        if isinstance(position.contract, Option)
    ]
    linear = [position for position in positions if position.kind != OPTION]
    least = math.inf
    for discounting in (0, 1):
        kinks = [
            option.strike * math.exp(discounting * (option.payout - option.interest)) for _, option in options
        ]
        prices = np.array([0.0, *kinks, _FAR_PRICE])
        worth = np.zeros(len(prices))
        for position in linear:
            worth += position.market_value + position.exposure * (prices - 1)
        for (exposure, option), kink in zip(options, kinks, strict=True):
            worth += (
                exposure
                * math.exp(-discounting * option.payout)
                * np.maximum(option.sign * (prices - kink), 0)
            )
        least = min(least, worth.min())
    if any(
        position.route for position in positions
    ):  # An exchange rate can wipe out an asset or swell a debt.
        return value if least >= 0 else math.inf
    return value - least
