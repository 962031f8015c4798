"""An instrument's splits and payouts, kept apart from its quoted closes.

A ledger is a DataFrame by ex-date, with at most one row for the sources and one for the configuration:

    split    new shares for each old one, where the stored closes jump with it; otherwise 1
    applied  the same, where the stored closes were already adjusted for it when they came; otherwise 1
    payout   cash for each share, in the unit of the stored closes
    source   who says so. A row of the configuration overrules the sources, except where it is NaN.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.actions import growth, stated_actions
from riskometer.market.checks import false_jumps
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.joining import half_digit
from riskometer.market.quotes import FLOAT32_NOISE, SourceQuotes

_Prices = TypeVar("_Prices", pd.Series, pd.DataFrame)

CONFIGURATION = "configuration"
NOTHING = {"split": 1.0, "applied": 1.0, "payout": 0.0}
_FIGURES = list(NOTHING)
_NEARBY = 10  # sessions, as between a record date and its ex-date


def empty_ledger() -> pd.DataFrame:
    return stated_actions().reindex(columns=_FIGURES).assign(source="")


def in_force(ledger: pd.DataFrame) -> pd.DataFrame:
    """One row for each ex-date."""
    configured = ledger["source"] == CONFIGURATION
    if not configured.any():
        return ledger
    return ledger[configured].combine_first(ledger[~configured]).fillna(NOTHING)


def total_return_prices(prices: _Prices, ledger: pd.DataFrame) -> _Prices:
    """Closes, or bars, as the worth of one share held since the first, with its payouts reinvested.

    Adjusting forward leaves every earlier value as it was, to the last bit, when an action is added.
    """
    if ledger.empty or prices.empty:
        return prices
    closes = prices["close"] if isinstance(prices, pd.DataFrame) else prices
    result = prices.mul(growth(closes, in_force(ledger)), axis=0)
    return result.rename(prices.name) if isinstance(prices, pd.Series) else result


def lenient_growth(closes: pd.Series, ledger: pd.DataFrame) -> pd.Series:
    """For closes that are yet to be screened, where a payout may exceed the bad print before it."""
    actions, good = in_force(ledger), closes[np.isfinite(closes) & (closes > 0)]
    if actions.empty or good.empty:
        return pd.Series(1.0, closes.index)
    rows = good.index.searchsorted(actions.index)
    before = good.to_numpy()[np.maximum(rows - 1, 0)]
    together = actions.groupby(rows)
    fits = together["payout"].transform("sum") < before / together["split"].transform("prod").clip(lower=1)
    factors = growth(good, actions.assign(payout=actions["payout"].where(fits, 0.0)))
    return factors.reindex(closes.index).ffill().fillna(1.0)


def on_stored_basis(
    offer: SourceQuotes, known: pd.DataFrame, ledger: pd.DataFrame, spec: PriceSpec
) -> SourceQuotes:
    """Undo what a source has restated for a split since the closes were stored, so that none of them changes.

    The actions of the offer that comes back have the columns of a ledger, and `noise`, in cash.
    """
    stored = ledger[ledger["source"] != CONFIGURATION]
    stored_splits = (stored["split"] * stored["applied"]).loc[lambda ratio: ratio != 1]
    found = offer.actions["split"].loc[lambda ratio: ratio != 1]
    shown = offer.splits[offer.splits != 1].combine_first(found)
    ratios = shown.combine_first(stored_splits).combine_first(
        spec.stated["split"].loc[lambda ratio: ratio != 1]
    )
    actions = offer.actions.reindex(offer.actions.index.union(shown.index)).fillna(NOTHING)
    actions["applied"] = shown.reindex(actions.index).where(actions["split"] == 1).fillna(1.0)
    actions["noise"] = _payout_noise(offer, actions)
    bars, scale = offer.bars.copy(), pd.Series(1.0, offer.bars.index)
    common = bars.index.intersection(known.index)
    # Splits with no shared close between them can only be seen together.
    for shared, group in reversed(list(ratios.groupby(common.searchsorted(ratios.index)))):
        days, whole = common[:shared][-5:], np.log(group).sum()
        if days.empty or not whole:
            continue
        with np.errstate(all="ignore"):
            power = np.log((known["close"][days] / bars["close"][days]).median()) / whole
        direction = next((sign for sign in (-1, 0, 1) if abs(power - sign) < 0.1), None)
        for day, ratio in group.items():
            if direction:
                scale[scale.index < day] *= ratio**direction
                bars.loc[bars.index < day] *= ratio**direction
                actions.loc[actions.index < day, ["payout", "noise"]] *= ratio**direction
            if direction == 0 and day in stored_splits.index and day in shown.index:
                verdict = stored.loc[day, "split"] != 1  # It was reached with more closes to go by.
            elif direction and (day in shown.index or day in stored_splits.index):
                verdict = direction > 0
            else:
                continue
            actions.loc[day, ["split", "applied"]] = (ratio, 1.0) if verdict else (1.0, ratio)
    if (scale != 1).any():
        rounding = np.where(scale != 1, (scale + 1) * half_digit(offer.closes), -np.inf)[:, np.newaxis]
        before = known.reindex(index=bars.index, columns=bars.columns)
        bars = bars.mask((bars - before).abs() <= 3 * FLOAT32_NOISE * before.abs() + rounding, before)
    return replace(offer, bars=bars, actions=actions.fillna(NOTHING | {"noise": 0.0}).sort_index())


def _payout_noise(offer: SourceQuotes, actions: pd.DataFrame) -> pd.Series:
    """An announced payout has a few decimals. One implied by adjusted closes may be out by their cents."""
    payouts = actions["payout"]
    if not payouts.any() or offer.bars.empty:
        return payouts * 0
    factors = lenient_growth(offer.closes, actions.assign(source=""))
    shrunk = (factors.iloc[-1] / factors).reindex(actions.index, method="nearest")
    return (0.02 * shrunk).where(payouts != payouts.round(6), 1e-6)


def merged(
    ledger: pd.DataFrame, offer: SourceQuotes, source: str, replaceable: pd.Series, closes: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The sources' ledger with the offer's actions, and those that were left out for making a false jump.

    `replaceable` says, by date, where the offer decides. `closes` are as they would be with the offer's.
    """
    days = replaceable.index[replaceable]
    old, new = (each.reindex(days)[_FIGURES].fillna(NOTHING) for each in (ledger, offer.actions))
    noise = offer.actions["noise"].reindex(days).fillna(0.0)
    same = np.isclose(old[["split", "applied"]], new[["split", "applied"]], rtol=1e-3).all(axis=1)
    same &= (old["payout"] - new["payout"]).abs() <= noise.where(old["payout"] > 0, 0.0)
    changed = days[~same]
    if changed.empty:
        return ledger, ledger.iloc[:0]

    def with_changes(days: pd.DatetimeIndex) -> pd.DataFrame:
        rows = new.loc[days].assign(source=source)
        rows = rows[(rows[_FIGURES] != pd.Series(NOTHING)).any(axis=1)]
        return pd.concat([ledger.drop(days, errors="ignore"), rows]).sort_index()

    worse = false_jumps(_moves(closes, ledger), _moves(closes, with_changes(changed)))
    false = changed[_on(changed, worse)]
    return with_changes(changed.difference(false)), new.loc[false.intersection(offer.actions.index)]


def absorbed(ledger: pd.DataFrame, known: pd.Series, closes: pd.Series) -> pd.DatetimeIndex:
    """The ex-dates of actions that `closes`, which restate the known ones, have come to allow for."""
    plain = _moves(known, ledger.iloc[:0])
    step, change = _moves(known, ledger) - plain, _moves(closes[known.index], ledger.iloc[:0]) - plain
    return ledger.index[_on(ledger.index, (change - step).abs() < step.abs() / 2)]


def unfitting(ledger: pd.DataFrame, closes: pd.Series) -> pd.DatetimeIndex:
    """The configuration's ex-dates that the closes speak against, as for a wrong day, unit or direction."""
    configured = ledger["source"] == CONFIGURATION
    if not configured.any() or len(closes) < 2:
        return ledger.index[:0]
    moves, rows = _moves(closes, ledger), ledger[configured]
    wrong = _on(rows.index, false_jumps(_moves(closes, ledger[~configured]), moves))
    for place, (day, ratio) in enumerate(rows["applied"].items()):
        # A split that is taken to be applied leaves no move of its size nearby.
        row, step = moves.index.searchsorted(day), abs(np.log(ratio))
        near = moves.iloc[max(row - _NEARBY, 0) : row + _NEARBY + 1].abs()
        wrong[place] |= step > 5 * moves.abs().median() and bool(((near - step).abs() < step / 4).any())
    return rows.index[wrong]


def _moves(closes: pd.Series, ledger: pd.DataFrame) -> pd.Series:
    """The holder's log returns."""
    closes = closes[np.isfinite(closes) & (closes > 0)]
    return np.log(closes * lenient_growth(closes, ledger)).diff()


def _on(ex_dates: pd.DatetimeIndex, marks: pd.Series) -> NDArray[np.bool_]:
    """The mark of the move that spans each ex-date."""
    return np.array(marks.reindex(ex_dates, method="bfill", fill_value=False), bool)


def with_configured(ledger: pd.DataFrame, closes: pd.Series, spec: PriceSpec) -> pd.DataFrame:
    """The sources' ledger and the configuration's rows. A split that the closes lack is not applied again."""
    if spec.kind != "price" or not (spec.splits or spec.payouts):
        return ledger
    rows = spec.stated.assign(applied=1.0, source=CONFIGURATION)
    given = {
        name: rows.index.isin(pd.DatetimeIndex(list(dates)))
        for name, dates in (("split", spec.splits), ("payout", spec.payouts))
    }
    others = ledger.assign(split=ledger["split"].mask(ledger.index.isin(rows.index[given["split"]]), 1.0))
    moves = _moves(closes, others)
    for day, ratio in rows["split"].items():
        row, step = moves.index.searchsorted(day), np.log(ratio)
        if 0 < row < len(moves):
            # A small split is lost among ordinary moves, and is then taken at its word.
            plain = abs(step) > 5 * moves.iloc[max(row - 60, 0) : row + 60].abs().median()
            lacking = plain and abs(moves.iloc[row] + step) > abs(moves.iloc[row])
            if lacking or (not plain and ledger["applied"].get(day, 1) != 1):
                rows.loc[day, ["split", "applied"]] = 1.0, ratio
    rows.loc[~given["split"], ["split", "applied"]] = np.nan
    # A payout is given as it was announced, before any later split.
    applied = in_force(pd.concat([ledger, rows]))["applied"]
    rows["payout"] = (rows["payout"] / [applied[applied.index > day].prod() for day in rows.index]).where(
        given["payout"]
    )
    return pd.concat([ledger, rows[ledger.columns]]).sort_index(kind="stable")
