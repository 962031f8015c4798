"""Splits and payouts: find them in what a source shows, and turn quoted closes into total-return prices.

Actions are a DataFrame by ex-date. `split` is the new shares for each old one that the closes do not yet
reflect (1 if none), and `payout` is the cash for each share as quoted on the ex-date (0 if none). The day's
return is measured from the base that exchanges and Yahoo use, which reinvests a payout as it goes ex:

    base = previous close / split − payout,    return = close / base − 1,    step = log(previous close / base)

For n closes, the arrays of moves, steps, ratios and cash have n − 1 entries: one for each log return.
"""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.moves import Floats
from riskometer.market.payouts import StatedCash, choose_payouts
from riskometer.market.splits import (
    DECISIVE,
    is_contradicted,
    is_old_for_new,
    is_split_sized,
    split_and_payout,
    step_evidence,
    unapplied_splits,
)
from riskometer.words import label, plural

Prices = TypeVar("Prices", pd.Series, pd.DataFrame)  # closes, or bars with a column `close`

ADJUSTMENT_NOISE = 2e-6  # relative; vendors adjust in single precision, however many digits they print
_LARGEST_ACCRUAL = 0.001  # a day's interest, at 25% a year
_LARGEST_CASH = 1e30  # beyond any price; a larger number in a bad cell could overflow

# Copying an empty frame is several times faster than building one.
_NO_ACTIONS = pd.DataFrame(
    np.empty((0, 2)), pd.DatetimeIndex([], dtype="datetime64[us]", name="date"), ["split", "payout"]
)


def stated_actions(
    splits: Mapping[date, float] | None = None, payouts: Mapping[date, float] | None = None
) -> pd.DataFrame:
    """Return actions just as they are given by ex-date, or an empty frame without arguments."""
    if not (splits or payouts):
        return _NO_ACTIONS.copy(deep=False)
    columns = {"split": dict(splits or {}), "payout": dict(payouts or {})}
    actions = pd.DataFrame(columns, dtype=float).fillna({"split": 1.0, "payout": 0.0})
    return actions.set_axis(pd.DatetimeIndex(actions.index, name="date").as_unit("us")).sort_index()


def adjusted(prices: Prices, actions: pd.DataFrame) -> Prices:
    """Return total-return prices that end on the last quoted close, as a vendor's adjusted closes do."""
    if actions.empty or prices.empty:
        return prices
    factors = growth(prices, actions)
    return scaled(prices, factors / factors.iloc[-1])


def scaled(prices: Prices, factors: pd.Series) -> Prices:
    """Return the prices times each day's factor, under their own names."""
    result = prices.mul(factors, axis=0)
    return result.rename(prices.name) if isinstance(prices, pd.Series) else result


def growth(prices: pd.Series | pd.DataFrame, actions: pd.DataFrame) -> pd.Series:
    """Return, by day, the shares that one share at the first close has become, with payouts reinvested.

    The prices run oldest first. An ex-date without a close falls on the next one.
    """
    closes = (prices["close"] if isinstance(prices, pd.DataFrame) else prices).dropna()
    quoted = closes.to_numpy(dtype=float)
    bases = quoted[:-1].copy()
    actions = actions.sort_index()
    rows = closes.index.searchsorted(actions.index) - 1 if len(actions) else []
    for row, day, split, payout in zip(rows, actions.index, actions["split"], actions["payout"], strict=True):
        if 0 <= row < len(bases):
            if not 0 <= payout < bases[row] / split:
                raise InputError(
                    f"the payout of {payout:g} on {label(day)} does not fit the close before it, "
                    f"{quoted[row]:g}. Give the cash for each share, in the unit of the closes."
                )
            bases[row] = bases[row] / split - payout
    daily_growth = np.ones_like(quoted)
    np.divide(quoted[:-1], bases, out=daily_growth[1:], where=bases != quoted[:-1])
    return pd.Series(np.cumprod(daily_growth), closes.index).reindex(prices.index).ffill().fillna(1.0)


def describe_actions(actions: pd.DataFrame) -> str:
    """Return a count such as "1 split and 12 payouts", or "" if there are none."""
    counts = {"split": int((actions["split"] != 1).sum()), "payout": int((actions["payout"] != 0).sum())}
    return " and ".join(plural(count, noun) for noun, count in counts.items() if count)


def find_actions(
    closes: pd.Series,
    *,
    adjusted_closes: pd.Series | None = None,
    returns: pd.Series | None = None,
    previous_closes: pd.Series | None = None,
    factors: pd.Series | None = None,
    splits: pd.Series | None = None,
    dividends: pd.Series | None = None,
    capital_gains: pd.Series | None = None,
    is_index: bool = False,
    from_feed: bool = False,
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """Return the actions that `closes` do not reflect, each on the first close from its ex-date on.

    Every series runs oldest first, with no date twice. Of the first four keywords, the first that implies an
    action beyond its rounding is followed. `returns` may be simple or log, as fractions or in percent, and
    `factors` may multiply or divide. `splits`, `dividends` and `capital_gains` are announcements, 0 or NaN
    on other days, and count unless the closes reflect them already. `choose_payouts` settles the cash, and
    says what `from_feed` means. What is chosen or passed over is added to `notes`.
    """
    closes = closes[closes > 0]
    quoted = closes.to_numpy(dtype=float)
    if is_index or len(quoted) < 2:
        return pd.DataFrame({"split": 1.0, "payout": 0.0}, closes.index[:0])
    moves = np.diff(np.log(quoted))
    implied = _implied_steps(closes, moves, adjusted_closes, returns, previous_closes, factors)
    ratios = _announced_by_move(splits, closes.index, np.multiply)
    income = _announced_by_move(dividends, closes.index, np.add).clip(max=_LARGEST_CASH)
    gains = _announced_by_move(capital_gains, closes.index, np.add).clip(max=_LARGEST_CASH)

    split = np.ones_like(moves)
    payout = np.zeros_like(moves)
    for row in np.flatnonzero(implied.steps):
        split[row], payout[row] = split_and_payout(
            implied.steps[row], implied.rounding[row], quoted[row], ratios[row], income[row] + gains[row]
        )
    moves = moves + implied.steps

    only_announced = np.flatnonzero((ratios != 1) & (split == 1))
    unapplied = unapplied_splits(moves, ratios, only_announced, source_adjusts=adjusted_closes is not None)
    split[unapplied] = ratios[unapplied]

    stated = StatedCash(payout, income, gains)
    payout = choose_payouts(closes, split, stated, from_feed, [] if notes is None else notes)
    actions = pd.DataFrame({"split": split, "payout": payout}, closes.index[1:])
    return actions[(split != 1) | (payout != 0)]


def new_for_old(splits: pd.Series, closes: pd.Series) -> pd.Series:
    """Return announced ratios as new shares for each old one, whichever way the source writes them."""
    moves = np.diff(np.log(closes.to_numpy(dtype=float)))
    if is_old_for_new(moves, _announced_by_move(splits, closes.index, np.multiply)):
        return 1 / splits.where(splits > 0)
    return splits


def _announced_by_move(announced: pd.Series | None, days: pd.Index, combine: np.ufunc) -> Floats:
    """Return, for each move between two `days`, the product or sum of the announcements that it spans."""
    combined = np.full(len(days) + 1, float(combine.identity))
    if announced is not None and (announced > 0).any():
        announced = announced[announced > 0]
        combine.at(combined, days.searchsorted(announced.index), announced.to_numpy(dtype=float))
    return combined[1:-1]


class _ImpliedSteps(NamedTuple):
    """Each move's step as a column beside the closes implies it, and how much of that may be rounding."""

    steps: Floats
    rounding: Floats


def _implied_steps(
    closes: pd.Series,
    moves: Floats,
    adjusted_closes: pd.Series | None,
    returns: pd.Series | None,
    previous_closes: pd.Series | None,
    factors: pd.Series | None,
) -> _ImpliedSteps:
    """Return the credible steps of the first column that has any, or zeros."""
    quoted = closes.to_numpy(dtype=float)
    # The last item says whether the column speaks of the day before, which the rows may lack.
    for column, to_steps, spans_one_day in (
        (adjusted_closes, _steps_of_adjusted_closes, False),
        (returns, _steps_of_returns, True),
        (previous_closes, _steps_of_previous_closes, True),
        (factors, _steps_of_factors, False),
    ):
        if column is None:
            continue
        with np.errstate(all="ignore"):
            implied = to_steps(np.asarray(column.reindex(closes.index), dtype=float), quoted)
            steps = _credible_steps(implied, moves, _spans_a_gap(closes.index) if spans_one_day else None)
        if steps.any():
            return _ImpliedSteps(steps, implied.rounding)
    return _ImpliedSteps(np.zeros_like(moves), np.zeros_like(moves))


def _steps_of_adjusted_closes(adjusted_closes: Floats, quoted: Floats) -> _ImpliedSteps:
    """Return the changes in log(adjusted / quoted). A day that the column lacks keeps the day before's."""
    log_ratios = np.log(adjusted_closes / quoted)
    errors = _relative_error(adjusted_closes) + _relative_error(quoted)
    table = pd.DataFrame(np.where(np.isfinite(log_ratios), [log_ratios, errors], np.nan).T)
    log_ratios, errors = table.ffill().to_numpy().T
    return _ImpliedSteps(np.diff(log_ratios), errors[1:] + errors[:-1])


def _steps_of_returns(returns: Floats, quoted: Floats) -> _ImpliedSteps:
    """Return the stated log returns less the quoted ones, reading the column in the form that fits best."""
    returns = returns[1:]
    moves = np.diff(np.log(quoted))
    forms = [(to_log(returns / unit), unit) for unit in (1, 100) for to_log in (np.log1p, np.positive)]
    # A day's misfit is capped at 1%, so that the actions themselves do not decide.
    log_returns, unit = min(forms, key=lambda form: np.fmin(np.abs(form[0] - moves), 0.01).sum())
    errors = _relative_error(quoted)
    rounding = _half_last_digit(returns) / unit / np.exp(np.minimum(log_returns, 0))
    return _ImpliedSteps(log_returns - moves, rounding + errors[1:] + errors[:-1])


def _steps_of_previous_closes(previous_closes: Floats, quoted: Floats) -> _ImpliedSteps:
    """Return the steps of an exchange's "previous close", which is the base itself."""
    bases = previous_closes[1:]
    return _ImpliedSteps(np.log(quoted[:-1] / bases), _relative_error(bases) + _relative_error(quoted)[:-1])


def _steps_of_factors(factors: Floats, quoted: Floats) -> _ImpliedSteps:
    """Return the steps of a factor that is cumulative or marks single days, and multiplies or divides."""
    logs = np.log(pd.Series(factors).where(factors > 0).ffill().bfill().fillna(1.0).to_numpy())
    is_cumulative = logs[0] != 0 or (logs[1:] * logs[:-1]).any()
    steps = np.diff(logs) if is_cumulative else logs[1:]
    moves = np.diff(np.log(quoted))
    # Large steps show their direction in the closes, and payouts only ever lower the base.
    evidence = step_evidence(moves, steps).sum() - step_evidence(moves, -steps).sum()
    if evidence + DECISIVE * np.sign(steps).sum() < 0:
        steps = -steps
    return _ImpliedSteps(steps, np.full_like(steps, 10 * ADJUSTMENT_NOISE))


def _relative_error(prices: Floats) -> Floats:
    return np.asarray(_half_last_digit(prices) / prices + ADJUSTMENT_NOISE)


def _half_last_digit(values: Floats) -> Floats:
    """Return each value's rounding error, for a column rounded to decimals or to significant digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    decimals = _decimals(sizes)
    if len(sizes) < 10:  # A few round numbers say nothing about the precision.
        decimals = max(decimals, 2)
    mantissa_decimals = max(_decimals(sizes / 10.0 ** np.floor(np.log10(sizes))), 3)
    magnitudes = 10.0 ** np.floor(np.log10(np.abs(values)))
    return np.asarray(np.fmax(10.0**-decimals, magnitudes * 10.0**-mantissa_decimals) / 2)


def _decimals(values: Floats) -> int:
    """Return the fewest decimals, up to 9, that give all the values to single precision."""
    return next((n for n in range(9) if np.allclose(values, np.round(values, n), rtol=1e-7, atol=0)), 9)


def _spans_a_gap(days: pd.Index) -> NDArray[np.bool_] | None:
    """Return, for each move, whether it skips a weekday, or None if the rows have no dates."""
    if not isinstance(days, pd.DatetimeIndex):
        return None
    dates = days.to_numpy().astype("datetime64[D]")
    return np.asarray(np.busday_count(dates[:-1], dates[1:]) > 1)


def _credible_steps(implied: _ImpliedSteps, moves: Floats, spans_gap: NDArray[np.bool_] | None) -> Floats:
    """Return the steps that are actions, and 0 for rounding, a bad cell or a column about something else."""
    beyond_rounding = np.isfinite(implied.steps) & (np.abs(implied.steps) > implied.rounding)
    steps = np.where(beyond_rounding, implied.steps, 0.0)
    # Nothing is paid every third day but interest, which is small. Such a column is a change without its
    # sign, a cumulative return or the like, and would turn real losses into payouts.
    if np.count_nonzero(steps > _LARGEST_ACCRUAL) > max(len(steps) / 3, 8):
        return np.zeros_like(steps)
    small = ~is_split_sized(steps)
    steps[is_contradicted(moves, steps)] = 0

    # One bad cell makes a step that the next day undoes.
    cancels = (steps[:-1] * steps[1:] < 0) & (np.abs(steps[:-1] + steps[1:]) < 2 * implied.rounding[1:])
    bad_cells = np.flatnonzero(cancels & small[:-1])
    steps[bad_cells] = steps[bad_cells + 1] = 0

    # No payout is negative. Errors come with either sign, so the negative steps show how common they are.
    positive = (steps > 0) & small
    negative = (steps < 0) & small
    if np.count_nonzero(steps) > len(steps) / 5 and _errors_are_common(positive, negative):
        median_step = np.median(np.abs(steps[steps != 0]))
        if median_step > np.median(np.abs(moves)) / 4:  # The column is about another series.
            return np.zeros_like(steps)
    if spans_gap is not None and ((negative & spans_gap).any() or not (positive & ~spans_gap).any()):
        # The row before may be missing, and its move would then pass for a payout.
        steps[spans_gap & small] = 0
        positive &= ~spans_gap
        negative &= ~spans_gap
    noise = 2 * np.abs(steps[negative]).max() if _errors_are_common(positive, negative) else 0.0
    steps[negative | (positive & (steps <= noise))] = 0
    return steps


def _errors_are_common(positive: NDArray[np.bool_], negative: NDArray[np.bool_]) -> bool:
    """Return whether the negative steps suggest that over a quarter of the positive ones are errors too."""
    return bool(4 * negative.sum() > positive.sum())
