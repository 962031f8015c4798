"""An instrument's splits and payouts, which are stored apart from its quoted closes.

A ledger is a DataFrame by ex-date, with at most one row for the sources and one for the configuration:

    split    new shares for each old one, where the stored closes jump with it; otherwise 1
    applied  the same, where the stored closes were already adjusted for it when they came; otherwise 1
    payout   cash for each share, in the unit of the stored closes
    source   who says so. A row of the configuration overrules the sources, except where it is NaN.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.market.actions import Prices, growth, scaled, stated_actions
from riskometer.market.fetch_window import PriceSpec
from riskometer.market.moves import rounding_error, valid_prices
from riskometer.market.quotes import FLOAT32_NOISE, SourceQuotes
from riskometer.market.splits import false_jumps, has_step_nearby, is_applied, restatement_power

CONFIGURATION = "configuration"  # the `source` of a configured row

_NO_ACTION = {"split": 1.0, "applied": 1.0, "payout": 0.0}
_FIGURES = list(_NO_ACTION)
_RATIOS = ["split", "applied"]
_DAYS_COMPARED = 5  # before a split; their median outvotes a corrected close or two
_ANNOUNCED_NOISE = 1e-6  # cash; an announced payout has at most six decimals
_IMPLIED_NOISE = 0.02  # cash; an implied payout rests on four closes, each rounded by up to half a cent


def empty_ledger() -> pd.DataFrame:
    return stated_actions().reindex(columns=_FIGURES).assign(source="")


def in_force(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each ex-date, in which the configuration has overruled the sources."""
    configured = ledger["source"] == CONFIGURATION
    if not configured.any():
        return ledger
    return ledger[configured].combine_first(ledger[~configured]).fillna(_NO_ACTION)


def total_return_prices(prices: Prices, ledger: pd.DataFrame) -> Prices:
    """Return closes or bars as the worth of one share held since the first, with its payouts reinvested.

    Adjusting forward leaves every earlier value as it was, to the last bit, when an action is added.
    """
    if ledger.empty or prices.empty:
        return prices
    return scaled(prices, growth(prices, in_force(ledger)))


def unscreened_growth(closes: pd.Series, ledger: pd.DataFrame) -> pd.Series:
    """Return `growth` for closes that may hold bad prints. A payout above the close before it is skipped."""
    actions = in_force(ledger)
    valid = valid_prices(closes)
    if actions.empty or valid.empty:
        return pd.Series(1.0, closes.index)
    rows = valid.index.searchsorted(actions.index)
    previous_closes = valid.to_numpy()[np.maximum(rows - 1, 0)]
    by_move = actions.groupby(rows)
    bases = previous_closes / by_move["split"].transform("prod").clip(lower=1)
    fits = by_move["payout"].transform("sum") < bases
    factors = growth(valid, actions.assign(payout=actions["payout"].where(fits, 0.0)))
    return factors.reindex(closes.index).ffill().fillna(1.0)


def on_stored_basis(
    quotes: SourceQuotes, stored_bars: pd.DataFrame, ledger: pd.DataFrame, spec: PriceSpec
) -> SourceQuotes:
    """Return the quotes with the source's restatements for splits undone, so that no stored close changes.

    `ledger` has the sources' rows only. The actions that come back have the figures of a ledger, and a column
    `noise`: the cash by which a payout may differ from the recorded one without being a revision.
    """
    recorded_splits = _without_ones(ledger["split"] * ledger["applied"])
    quoted_splits = _without_ones(quotes.splits).combine_first(_without_ones(quotes.actions["split"]))
    configured_splits = _without_ones(spec.configured_actions["split"])
    ratios = quoted_splits.combine_first(recorded_splits).combine_first(configured_splits)

    actions = quotes.actions.reindex(quotes.actions.index.union(quoted_splits.index)).fillna(_NO_ACTION)
    actions["applied"] = quoted_splits.reindex(actions.index).where(actions["split"] == 1).fillna(1.0)
    actions["noise"] = _payout_noise(quotes.closes, actions)
    bars = quotes.bars.copy()
    scale = pd.Series(1.0, bars.index)
    shared_days = bars.index.intersection(stored_bars.index)
    # Go back from the latest split. Those with no shared close between them can only be seen together.
    for days_before, group in reversed(list(ratios.groupby(shared_days.searchsorted(ratios.index)))):
        days = shared_days[:days_before][-_DAYS_COMPARED:]
        step = np.log(group).sum()
        if days.empty or not step:
            continue
        power = restatement_power(stored_bars["close"][days], bars["close"][days], step)
        for day, ratio in group.items():
            if power:
                scale[scale.index < day] *= ratio**power
                bars.loc[bars.index < day] *= ratio**power
                actions.loc[actions.index < day, ["payout", "noise"]] *= ratio**power
            if power and (day in quoted_splits.index or day in recorded_splits.index):
                closes_jump = power > 0
            elif power == 0 and day in quoted_splits.index and day in recorded_splits.index:
                closes_jump = ledger.loc[day, "split"] != 1  # That was decided with more closes to go by.
            else:
                continue
            actions.loc[day, _RATIOS] = (ratio, 1.0) if closes_jump else (1.0, ratio)
    if (scale != 1).any():
        # Scaling back does not undo the source's rounding, so a price that near the stored one is that one.
        rounding = np.where(scale != 1, (scale + 1) * rounding_error(quotes.closes), -np.inf)[:, np.newaxis]
        stored = stored_bars.reindex(index=bars.index, columns=bars.columns)
        bars = bars.mask((bars - stored).abs() <= 3 * FLOAT32_NOISE * stored.abs() + rounding, stored)
    return replace(quotes, bars=bars, actions=actions.fillna(_NO_ACTION | {"noise": 0.0}).sort_index())


def _without_ones(ratios: pd.Series) -> pd.Series:
    return ratios[ratios != 1]


def _payout_noise(closes: pd.Series, actions: pd.DataFrame) -> pd.Series:
    """Return each payout's rounding error, in cash. It grows as later actions shrink the adjusted closes."""
    payouts = actions["payout"]
    if not payouts.any() or closes.empty:
        return payouts * 0
    factors = unscreened_growth(closes, actions.assign(source=""))
    later_growth = (factors.iloc[-1] / factors).reindex(actions.index, method="nearest")
    return (_IMPLIED_NOISE * later_growth).where(payouts != payouts.round(6), _ANNOUNCED_NOISE)


def merge_actions(
    ledger: pd.DataFrame, actions: pd.DataFrame, source: str, days: pd.DatetimeIndex, closes: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the ledger with a source's actions on `days`, and the actions left out for making a false jump.

    `actions` come from `on_stored_basis`. `closes` are as they would be with the source's taken.
    """
    old = ledger.reindex(days)[_FIGURES].fillna(_NO_ACTION)
    new = actions.reindex(days)[_FIGURES].fillna(_NO_ACTION)
    noise = actions["noise"].reindex(days).fillna(0.0).where(old["payout"] > 0, 0.0)
    same = np.isclose(old[_RATIOS], new[_RATIOS], rtol=1e-3).all(axis=1)
    same &= (old["payout"] - new["payout"]).abs() <= noise
    changed = days[~same]
    if changed.empty:
        return ledger, ledger.iloc[:0]

    def changed_on(ex_dates: pd.DatetimeIndex) -> pd.DataFrame:
        rows = new.loc[ex_dates].assign(source=source)
        rows = rows[(rows[_FIGURES] != pd.Series(_NO_ACTION)).any(axis=1)]
        return pd.concat([ledger.drop(ex_dates, errors="ignore"), rows]).sort_index()

    jumps = false_jumps(_total_returns(closes, ledger), _total_returns(closes, changed_on(changed)))
    rejected = changed[_at_ex_dates(jumps, changed)]
    return changed_on(changed.difference(rejected)), new.loc[rejected.intersection(actions.index)]


def absorbed_actions(ledger: pd.DataFrame, known: pd.Series, restated: pd.Series) -> pd.DatetimeIndex:
    """Return the ex-dates of actions that the `restated` closes allow for, and the `known` ones do not."""
    no_actions = ledger.iloc[:0]
    moves = _total_returns(known, no_actions)
    steps = _total_returns(known, ledger) - moves
    changes = _total_returns(restated[known.index], no_actions) - moves
    return ledger.index[_at_ex_dates((changes - steps).abs() < steps.abs() / 2, ledger.index)]


def with_configured_actions(ledger: pd.DataFrame, closes: pd.Series, spec: PriceSpec) -> pd.DataFrame:
    """Return the sources' ledger plus the configuration's rows. An applied split does not count again."""
    if not (spec.splits or spec.payouts):
        return ledger
    rows = spec.configured_actions.assign(applied=1.0, source=CONFIGURATION)
    has_split = rows.index.isin(pd.DatetimeIndex(list(spec.splits)))
    has_payout = rows.index.isin(pd.DatetimeIndex(list(spec.payouts)))
    overruled = ledger.index.isin(rows.index[has_split])
    moves = _total_returns(closes, ledger.assign(split=ledger["split"].mask(overruled, 1.0)))
    for day, ratio in rows["split"].items():
        if is_applied(moves, day, ratio, source_applied=ledger["applied"].get(day, 1) != 1):
            rows.loc[day, _RATIOS] = 1.0, ratio
    rows.loc[~has_split, _RATIOS] = np.nan
    # A payout is configured as it was announced, before any later split.
    applied = in_force(pd.concat([ledger, rows]))["applied"]
    later_splits = [applied[applied.index > day].prod() for day in rows.index]
    rows["payout"] = (rows["payout"] / later_splits).where(has_payout)
    return pd.concat([ledger, rows[ledger.columns]]).sort_index(kind="stable")


def contradicted_actions(ledger: pd.DataFrame, closes: pd.Series) -> pd.DatetimeIndex:
    """Return the configured ex-dates that the closes speak against, as for a wrong day, unit or direction."""
    configured = ledger["source"].to_numpy() == CONFIGURATION
    if not configured.any() or len(closes) < 2:
        return ledger.index[:0]
    rows = ledger[configured]
    moves = _total_returns(closes, ledger)
    makes_jump = _at_ex_dates(false_jumps(_total_returns(closes, ledger[~configured]), moves), rows.index)
    misplaced = np.array([has_step_nearby(moves, day, ratio) for day, ratio in rows["applied"].items()])
    return rows.index[makes_jump | misplaced]


def _total_returns(closes: pd.Series, ledger: pd.DataFrame) -> pd.Series:
    """Return the total log returns, in fractions, by the date of each valid close. The first is NaN."""
    closes = valid_prices(closes)
    return np.log(closes * unscreened_growth(closes, ledger)).diff()


def _at_ex_dates(flags: pd.Series, ex_dates: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Return the flag of the move that spans each ex-date, or False after the last close."""
    return np.array(flags.reindex(ex_dates, method="bfill", fill_value=False), bool)
