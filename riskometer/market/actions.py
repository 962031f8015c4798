"""Splits and payouts: find them in what a source shows, and turn quoted closes into the holder's prices.

Actions are a DataFrame by ex-date. `split` is the new shares for each old one that the closes do not yet
reflect (1 if none), and `payout` is the cash for each share as quoted on the ex-date (0 if none). The day's
return is measured from the base that exchanges and Yahoo use, which reinvests a payout as it goes ex:

    base = previous close / split − payout,        return = close / base − 1
"""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.errors import InputError
from riskometer.market.checks import false_jumps

_Values = NDArray[np.float64]
_Prices = TypeVar("_Prices", pd.Series, pd.DataFrame)

# Vendors adjust in single precision, whatever number of digits they print.
_FINEST = 2e-6
# A log likelihood ratio that overturns what a source's habits suggest: odds of 20 to 1.
_DECISIVE = 3.0
_MOST_ACCRUAL = 0.001  # a day's interest, at 25% a year


_NO_ACTIONS = pd.DataFrame(
    np.empty((0, 2)), pd.DatetimeIndex([], dtype="datetime64[us]", name="date"), ["split", "payout"]
)


class _Steps(NamedTuple):
    """By day, log(previous close / base) as a column implies it, and how much of that may be rounding."""

    size: _Values
    rounding: _Values


def stated_actions(
    splits: Mapping[date, float] | None = None, payouts: Mapping[date, float] | None = None
) -> pd.DataFrame:
    """Actions just as they are given, by ex-date. Without arguments, none."""
    if not (splits or payouts):
        return _NO_ACTIONS.copy()
    columns = {"split": dict(splits or {}), "payout": dict(payouts or {})}
    actions = pd.DataFrame(columns, dtype=float).fillna({"split": 1.0, "payout": 0.0})
    return actions.set_axis(pd.DatetimeIndex(actions.index, name="date").as_unit("us")).sort_index()


def adjusted(prices: _Prices, actions: pd.DataFrame) -> _Prices:
    """Closes, or a frame of bars with a `close`, scaled so that their returns are the holder's.

    They run oldest first and end on the last quoted close. An ex-date without a close falls on the next one.
    """
    if actions.empty or prices.empty:
        return prices
    factors = growth(prices["close"] if isinstance(prices, pd.DataFrame) else prices, actions)
    result = prices.mul(factors / factors.iloc[-1], axis=0)
    return result.rename(prices.name) if isinstance(prices, pd.Series) else result


def growth(closes: pd.Series, actions: pd.DataFrame) -> pd.Series:
    """By day, the shares that one share at the first close has become, with payouts reinvested."""
    known = closes.dropna()
    quoted = known.to_numpy(dtype=float)
    bases = quoted[:-1].copy()
    actions = actions.sort_index()
    rows = known.index.searchsorted(actions.index) - 1 if len(actions) else []
    for row, day, split, payout in zip(rows, actions.index, actions["split"], actions["payout"], strict=True):
        if 0 <= row < len(bases):
            if not 0 <= payout < bases[row] / split:
                raise InputError(
                    f"the payout of {payout:g} on {_day(day)} does not fit the close before it, "
                    f"{quoted[row]:g}. Give the cash for each share, in the unit of the closes."
                )
            bases[row] = bases[row] / split - payout
    steps = np.ones_like(quoted)
    np.divide(quoted[:-1], bases, out=steps[1:], where=bases != quoted[:-1])
    return pd.Series(np.cumprod(steps), known.index).reindex(closes.index).ffill().fillna(1.0)


def describe_actions(actions: pd.DataFrame) -> str:
    """Such as "1 split and 12 payouts", or nothing if there are none."""
    counts = {"split": int((actions["split"] != 1).sum()), "payout": int((actions["payout"] != 0).sum())}
    return " and ".join(f"{count:,} {name}{'s' * (count > 1)}" for name, count in counts.items() if count)


def find_actions(
    closes: pd.Series,
    *,
    adjusted_closes: pd.Series | None = None,
    returns: pd.Series | None = None,
    previous_closes: pd.Series | None = None,
    factors: pd.Series | None = None,
    splits: pd.Series | None = None,
    dividends: pd.Series | None = None,
    is_index: bool = False,
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """The actions that `closes` do not reflect, each on the first close from its ex-date on.

    Every series runs oldest first, with no date twice. Of the first four keywords, the first that shows an
    action beyond its rounding is followed. `returns` may be simple or log, as fractions or in percent, and
    `factors` may multiply or divide. `splits` and `dividends` are announcements, 0 or NaN on other days,
    and count unless the closes reflect them already. `notes` is told what was passed over.
    """
    notes = [] if notes is None else notes
    closes = closes[closes > 0]
    quoted = closes.to_numpy(dtype=float)
    if is_index or len(quoted) < 2:
        return pd.DataFrame({"split": 1.0, "payout": 0.0}, closes.index[:0])
    moves = np.diff(np.log(quoted))
    shown = _shown(closes, moves, adjusted_closes, returns, previous_closes, factors)
    ratios = _by_move(splits, closes.index, np.multiply)
    cash = _by_move(dividends, closes.index, np.add)

    split, payout = np.ones_like(moves), np.zeros_like(moves)
    for row in np.flatnonzero(shown.size):
        split[row], payout[row] = _explain(
            shown.size[row], shown.rounding[row], quoted[row], ratios[row], cash[row]
        )
    moves = moves + shown.size

    announced = np.flatnonzero((ratios != 1) & (split == 1))
    evidence = _evidence(moves, np.log(ratios))[announced]
    # A small split is lost among ordinary moves, so it goes the way of the source's plain ones. A source
    # that adjusts at all has usually applied them.
    habit = np.sign(evidence[np.abs(evidence) > 2 * _DECISIVE]).sum() or -(adjusted_closes is not None)
    pending = announced[evidence + _DECISIVE * np.sign(habit) > 0]
    split[pending] = ratios[pending]
    moves[pending] += np.log(ratios[pending])

    bases = quoted[:-1] / split
    # A source's adjustment can be a day off its announcement.
    cash[np.convolve(payout, np.ones(3))[1:-1] > 0] = 0
    for row in np.flatnonzero(cash >= bases):
        notes.append(f"Ignored the payout on {_day(closes.index[row + 1])}: it is more than the price.")
        cash[row] = 0
    if cash.any() and not payout.any() and _reflects(quoted, moves, -np.log1p(-cash / bases)):
        notes.append("The closes already allow for the dividends beside them, so those were not added again.")
    else:
        payout += cash
    if payout.any():
        steps = pd.Series(-np.log1p(-payout / bases))
        plain = pd.Series(np.log(quoted[1:] / bases))
        for row in np.flatnonzero(false_jumps(plain, plain + steps)):
            day = _day(closes.index[row + 1])
            notes.append(f"Ignored the payout of {payout[row]:.7g} on {day}: the closes do not bear it out.")
            payout[row] = 0
    actions = pd.DataFrame({"split": split, "payout": payout}, closes.index[1:])
    return actions[(split != 1) | (payout != 0)]


def new_for_old(splits: pd.Series, closes: pd.Series) -> pd.Series:
    """Announced ratios, turned round where the closes show that the source writes old shares for new."""
    moves = np.diff(np.log(closes.to_numpy(dtype=float)))
    steps = np.log(_by_move(splits, closes.index, np.multiply))
    if not steps.any():
        return splits
    as_written, turned = (_evidence(moves, sign * steps).max() for sign in (1, -1))
    return 1 / splits.where(splits > 0) if turned > 2 * _DECISIVE > as_written else splits


def _day(label: object) -> str:
    return str(label.date()) if isinstance(label, pd.Timestamp) else f"row {label}"


def _by_move(events: pd.Series | None, days: pd.Index, combine: np.ufunc) -> _Values:
    """Announcements, gathered on the move from one close to the next that spans them."""
    gathered = np.full(len(days) + 1, float(combine.identity))
    if events is not None and len(events := events[events > 0]):
        combine.at(gathered, days.searchsorted(events.index), events.to_numpy(dtype=float))
    return gathered[1:-1]


def _evidence(moves: _Values, steps: _Values) -> _Values:
    """By day, the log likelihood ratio that a move holds its step, for returns that are Student's t(4)."""
    typical = pd.Series(np.abs(moves)).rolling(61, center=True, min_periods=5).median().fillna(0.01)
    scale = 2 * np.maximum(typical.to_numpy() / 0.74, 0.002)
    return np.asarray(2.5 * (np.log1p((moves / scale) ** 2) - np.log1p(((moves + steps) / scale) ** 2)))


def _on_ticks(prices: _Values) -> bool:
    """Whether prices have few digits, as quotes do and the products of an adjustment do not."""
    ticks = prices * 10.0 ** np.maximum(2, 4 - np.floor(np.log10(prices)))
    return bool(np.mean(np.abs(ticks - np.round(ticks)) <= 1e-7 * ticks) > 0.8)


def _reflects(quoted: _Values, moves: _Values, steps: _Values) -> bool:
    """Whether closes are already adjusted for the dividends beside them, as yfinance's are by default."""
    before, after = np.split(quoted, [np.flatnonzero(steps)[-1] + 1])
    single_precision = np.allclose(before, before.astype(np.float32), rtol=1e-12, atol=0)
    looks_adjusted = not _on_ticks(before[-20:]) and (single_precision or _on_ticks(after))
    return bool(_evidence(moves, steps).sum() < (2 if looks_adjusted else -2) * _DECISIVE)


def _rounding(values: _Values) -> _Values:
    """Half the last digit of each value, for a column rounded to decimals or to significant digits."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])

    def digits(numbers: _Values) -> int:
        fits = (n for n in range(9) if np.allclose(numbers, np.round(numbers, n), rtol=1e-7, atol=0))
        return next(fits, 9)

    leading = 10.0 ** np.floor(np.log10(np.abs(values)))
    significant = digits(sizes / 10.0 ** np.floor(np.log10(sizes)))
    # A few round numbers say nothing about the precision.
    decimals = max(digits(sizes), 2 * (len(sizes) < 10))
    return np.asarray(np.fmax(10.0**-decimals, leading * 10.0 ** -max(significant, 3)) / 2)


def _shown(
    closes: pd.Series,
    moves: _Values,
    adjusted_closes: pd.Series | None,
    returns: pd.Series | None,
    previous_closes: pd.Series | None,
    factors: pd.Series | None,
) -> _Steps:
    """The steps of the first column that shows any."""

    def beside(column: pd.Series) -> _Values:
        return np.asarray(column.reindex(closes.index), dtype=float)

    def error(values: _Values) -> _Values:
        return np.asarray(_rounding(values) / values + _FINEST)

    def of_ratio(logs: _Values, errors: _Values) -> _Steps:
        # A day that the column lacks keeps the ratio of the day before.
        logs, errors = (
            pd.DataFrame(np.where(np.isfinite(logs), [logs, errors], np.nan).T).ffill().to_numpy().T
        )
        return _Steps(np.diff(logs), errors[1:] + errors[:-1])

    found = []
    with np.errstate(all="ignore"):
        quoted = beside(closes)
        own = error(quoted)
        if adjusted_closes is not None:
            values = beside(adjusted_closes)
            found.append(_credible(of_ratio(np.log(values / quoted), error(values) + own), moves))
        if returns is not None:
            values = beside(returns)[1:]
            forms = [(form(values / unit), unit) for unit in (1, 100) for form in (np.log1p, np.positive)]
            logs, unit = min(forms, key=lambda form: np.fmin(np.abs(form[0] - moves), 0.01).sum())
            rounding = _rounding(values) / unit / np.exp(np.minimum(logs, 0)) + own[1:] + own[:-1]
            found.append(_credible(_Steps(logs - moves, rounding), moves, _after_gap(closes.index)))
        if previous_closes is not None:
            values = beside(previous_closes)[1:]
            steps = _Steps(np.log(quoted[:-1] / values), error(values) + own[:-1])
            found.append(_credible(steps, moves, _after_gap(closes.index)))
        if factors is not None:
            found.append(_credible(_of_factors(beside(factors), moves), moves))
    return next((steps for steps in found if steps.size.any()), _Steps(0 * moves, 0 * moves))


def _of_factors(factors: _Values, moves: _Values) -> _Steps:
    """A factor is cumulative, or is 1 except on single days. It may multiply prices or divide them."""
    logs = np.log(pd.Series(factors).where(factors > 0).ffill().bfill().fillna(1.0).to_numpy())
    size = np.diff(logs) if (logs[1:] * logs[:-1]).any() or logs[0] else logs[1:]
    # Payouts only ever lower the base, and large steps show in the closes.
    if _evidence(moves, size).sum() - _evidence(moves, -size).sum() + _DECISIVE * np.sign(size).sum() < 0:
        size = -size
    return _Steps(size, np.full_like(size, 10 * _FINEST))


def _after_gap(days: pd.Index) -> NDArray[np.bool_] | None:
    if not isinstance(days, pd.DatetimeIndex):
        return None
    plain = days.to_numpy().astype("datetime64[D]")
    return np.asarray(np.busday_count(plain[:-1], plain[1:]) > 1)


def _credible(steps: _Steps, moves: _Values, after_gap: NDArray[np.bool_] | None = None) -> _Steps:
    """Only those steps that are actions, and not rounding, a bad cell or a column about something else."""
    size = np.where(np.isfinite(steps.size) & (np.abs(steps.size) > steps.rounding), steps.size, 0.0)
    # Nothing is paid every other day but interest, which is small. Such a column is a change without its
    # sign, a cumulative return or the like, and would turn real losses into payouts.
    if np.count_nonzero(size > _MOST_ACCRUAL) > max(len(size) / 3, 8):
        return _Steps(0 * moves, steps.rounding)
    large = np.abs(size) > np.log(1.15)
    size[large & (_evidence(moves, size) < -_DECISIVE)] = 0
    # One bad cell makes a step that the next day undoes.
    undone = np.flatnonzero(
        (size[:-1] * size[1:] < 0) & (np.abs(size[:-1] + size[1:]) < 2 * steps.rounding[1:])
    )
    undone = undone[~large[undone]]
    size[undone] = size[undone + 1] = 0
    payouts, rises = (size > 0) & ~large, (size < 0) & ~large
    # No payout is negative. Errors come with either sign, so rises show how many of the falls are errors.
    often = np.count_nonzero(size) > len(size) / 5
    if (
        often
        and 4 * rises.sum() > payouts.sum()
        and np.median(np.abs(size[size != 0])) > np.median(np.abs(moves)) / 4
    ):
        return _Steps(0 * moves, steps.rounding)
    if after_gap is not None and ((rises & after_gap).any() or not (payouts & ~after_gap).any()):
        # The row before may be missing, and its move would then pass for a payout.
        size[after_gap & ~large] = 0
        payouts, rises = payouts & ~after_gap, rises & ~after_gap
    noise = 2 * np.abs(size[rises]).max() if 4 * rises.sum() > payouts.sum() else 0.0
    size[rises | (payouts & (size <= noise))] = 0
    return _Steps(size, steps.rounding)


def _explain(step: float, rounding: float, previous: float, ratio: float, cash: float) -> tuple[float, float]:
    """A step as a split and a payout: the announced or round ones, where they give the same base."""
    base, whole = previous * np.exp(-step), float(np.exp(step))
    simple = Fraction(float(np.exp(abs(step)))).limit_denominator(10) ** int(np.sign(step))
    for split, payout in ((1.0, cash), (ratio, cash), (ratio, 0.0), (float(simple), 0.0)):
        if abs(previous / split - payout - base) <= rounding * base:
            return split, payout
    split = ratio if abs(step - np.log(ratio)) < abs(step) else 1.0
    if 1 < whole / split < 1.5:
        return split, previous / split - base
    return whole, 0.0
