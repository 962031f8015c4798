"""How much cash went ex on each day, where a source's columns disagree. Feeds and files share this rule.

A source may announce a dividend and a capital gain, and imply a payout through its adjusted close. Any of
them can be wrong, but the close falls by the true payout. So each way to read the columns is scored by the
likelihood of the falls. A source tends to repeat its fault, so the reading with the best score over the whole
series is followed, except on a day that speaks decisively for another.

For n closes, every array here has n − 1 entries: one for each move from a close to the next.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.market.moves import MONTH, Floats
from riskometer.market.splits import DECISIVE, NEARBY, false_jumps, step_evidence
from riskometer.words import label

_MATERIAL = 0.001  # of the price; readings that are closer than this agree
_LARGEST_USUAL_PAYOUT = 0.15  # of the price; a hundred times a usual dividend is more, and few true ones are
_HEAD_START = 1.0  # a log likelihood ratio; keeps the source's own adjustment where the closes hardly care
_CHANGE_OF_UNIT = 2 * DECISIVE  # a log likelihood ratio; odds of 400 to 1 for an amount that no column states
# The most evidence that one day gives against a reading, so that an exception cannot outweigh all the others.
_MOST_EVIDENCE = 3 * DECISIVE


class StatedCash(NamedTuple):
    """What a source says was paid for each share with each move, and 0 where it says nothing."""

    implied: Floats  # by the adjusted close, or by another column of that kind
    dividends: Floats
    capital_gains: Floats

    @property
    def announced(self) -> Floats:
        return self.dividends + self.capital_gains


class _PayoutReading(NamedTuple):
    """One way to read the columns."""

    words: str
    cash: Floats
    handicap: float  # the log likelihood ratio that it must make up to be chosen


def choose_payouts(
    closes: pd.Series, split: Floats, stated: StatedCash, from_feed: bool, notes: list[str]
) -> Floats:
    """Return each move's payout, in cash for each share, and add to `notes` what was chosen or passed over.

    `split` has the ratios that the closes jump by. A feed's closes never allow for a payout already, and
    its payouts are checked for false jumps only when they are merged, with the stored closes to go by.
    """
    if not (stated.implied.any() or stated.announced.any()):
        return stated.implied
    quoted = closes.to_numpy(dtype=float)
    days = closes.index[1:]
    bases = quoted[:-1] / split
    moves = np.log(quoted[1:] / bases)
    if not from_feed and not stated.implied.any():
        steps = _steps(np.where(stated.announced < bases, stated.announced, 0.0), bases)
        if steps.any() and _reflects_dividends(quoted, moves, steps):
            notes.append(
                "The closes already allow for the dividends beside them, so those were not added again."
            )
            return stated.implied

    payouts = _best_supported(_readings(_aligned(stated), bases), bases, moves, days, notes)
    for row in np.flatnonzero(payouts >= bases):
        notes.append(
            f"Ignored the payout of {payouts[row]:.7g} on {label(days[row])}: it is more than the price."
        )
        payouts[row] = 0
    for repeat, other in _repeats(payouts, bases, moves):
        notes.append(
            f"Ignored the payout of {payouts[repeat]:.7g} on {label(days[repeat])}: it looks like that of "
            f"{label(days[other])} a second time, and the close does not fall by it."
        )
        payouts[repeat] = 0
    if from_feed:
        return payouts
    for row in np.flatnonzero(false_jumps(pd.Series(moves), pd.Series(moves + _steps(payouts, bases)))):
        day = label(days[row])
        notes.append(f"Ignored the payout of {payouts[row]:.7g} on {day}: the closes do not bear it out.")
        payouts[row] = 0
    return payouts


def _steps(cash: Floats, bases: Floats) -> Floats:
    """Return what the cash takes off each log return. Cash of the whole price or more takes off infinity."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.log1p(-np.minimum(cash / bases, 1)))


def _aligned(stated: StatedCash) -> StatedCash:
    """Return the cash with each announcement that is a day off its adjustment moved there, to count once."""
    implied, dividends, gains = (column.copy() for column in stated)
    for row in np.flatnonzero((implied == 0) & (stated.announced > 0)):
        for neighbour in (row - 1, row + 1):
            if 0 <= neighbour < len(implied) and implied[neighbour] > 0 and not stated.announced[neighbour]:
                for column in (dividends, gains):
                    column[neighbour] += column[row]
                    column[row] = 0
    return StatedCash(implied, dividends, gains)


def _readings(stated: StatedCash, bases: Floats) -> list[_PayoutReading]:
    """Return the ways to read the columns. The source's own adjustment comes first."""
    # Where one column is silent, the other counts.
    adjustment = np.where(stated.implied > 0, stated.implied, stated.announced)
    announced = np.where(stated.announced > 0, stated.announced, stated.implied)
    may_include_gain = (stated.dividends >= stated.capital_gains) & (stated.capital_gains > 0)
    too_small = (stated.announced > 0) & (100 * announced < _LARGEST_USUAL_PAYOUT * bases)
    too_large = adjustment >= bases
    # Where the columns are a hundredfold apart, one has the wrong unit. An announcement that is a hundred
    # times too large is plain to see in the closes, so unless they show that, the adjustment is at fault.
    is_hundredth = (stated.implied > 0) & np.isclose(100 * stated.implied, stated.announced, rtol=0.1, atol=0)
    own_handicap = _HEAD_START + DECISIVE if is_hundredth.any() else 0.0
    return [
        _PayoutReading("the source's own adjustment", adjustment, own_handicap),
        _PayoutReading("the announced cash", announced, _HEAD_START),
        _PayoutReading(
            "the dividend alone, which already includes the capital gain",
            np.where(may_include_gain, stated.dividends, announced),
            _HEAD_START,
        ),
        # Pounds are taken for pence, or pence for pounds, in every column alike.
        _PayoutReading(
            "100 times the announced cash", np.where(too_small, 100 * announced, adjustment), _CHANGE_OF_UNIT
        ),
        _PayoutReading(
            "a hundredth of the announced cash",
            np.where(too_large, announced / 100, adjustment),
            _CHANGE_OF_UNIT,
        ),
    ]


def _best_supported(
    readings: list[_PayoutReading], bases: Floats, moves: Floats, days: pd.Index, notes: list[str]
) -> Floats:
    """Return each move's cash by the reading that the closes support, with a note where columns disagree."""
    cash = np.array([reading.cash for reading in readings])  # readings × moves
    payouts: Floats = cash[0].copy()
    differs = np.abs(cash - payouts) > _MATERIAL * bases
    rows = np.flatnonzero(differs.any(axis=0))
    if not len(rows):
        return payouts
    evidence = np.array([step_evidence(moves, _steps(amounts, bases))[rows] for amounts in cash])
    evidence = np.maximum(evidence, np.finfo(float).min)  # Cash beyond the price has a likelihood of 0.
    capped_evidence = np.maximum(evidence - evidence.max(axis=0), -_MOST_EVIDENCE)
    handicaps = np.array([reading.handicap for reading in readings])
    habit = np.argmax(capped_evidence.sum(axis=1) - handicaps)
    hurdles = np.maximum(handicaps, DECISIVE)
    hurdles[habit] = 0
    chosen = np.argmax(evidence - hurdles[:, np.newaxis], axis=0)
    chosen[~differs[chosen, rows]] = 0
    payouts[rows] = cash[chosen, rows]

    columns_disagree = differs[1, rows]
    for number, reading in enumerate(readings):
        noted = rows[(chosen == number) & ((number > 0) | columns_disagree)]
        if len(noted):
            last = noted[-1]
            rejected = cash[0 if number else 1, last]
            note = (
                f"The payout on {label(days[last])} can be read in more than one way. Going by the falls in "
                f"the close, it is {payouts[last]:.5g}, {reading.words}, and not {rejected:.5g}."
            )
            notes.append(note if len(noted) == 1 else f"{note} In all, {len(noted):,} payouts were read so.")
    return payouts


def _repeats(payouts: Floats, bases: Floats, moves: Floats) -> list[tuple[int, int]]:
    """Return the row of each payment that is listed a second time, and the row of the listing that counts.

    Those are two payouts of nearly one size, close together and far from any other, of which the closes
    speak against one. A fund that pays every week has no such pair.
    """
    rows = np.flatnonzero(payouts > _MATERIAL * bases)
    if len(rows) < 2:
        return []
    gaps = np.diff(rows, prepend=-np.inf, append=np.inf)
    is_lone_pair = (gaps[1:-1] <= NEARBY) & (gaps[:-2] > MONTH) & (gaps[2:] > MONTH)
    is_lone_pair &= np.isclose(payouts[rows[:-1]], payouts[rows[1:]], rtol=0.1, atol=0)
    if not is_lone_pair.any():
        return []
    evidence = step_evidence(moves, _steps(payouts, bases))
    pairs = (sorted(rows[i : i + 2], key=lambda row: evidence[row]) for i in np.flatnonzero(is_lone_pair))
    return [(weaker, stronger) for weaker, stronger in pairs if evidence[weaker] < 0]


def _reflects_dividends(quoted: Floats, moves: Floats, steps: Floats) -> bool:
    """Return whether closes are already adjusted for the dividends beside them, as yfinance's are by default.

    The digits of the closes before the last dividend give a presumption, which only the moves can overturn.
    """
    before, after = np.split(quoted, [np.flatnonzero(steps)[-1] + 1])
    single_precision = np.allclose(before, before.astype(np.float32), rtol=1e-12, atol=0)
    looks_adjusted = not _on_ticks(before[-20:]) and (single_precision or _on_ticks(after))
    return bool(step_evidence(moves, steps).sum() < (2 if looks_adjusted else -2) * DECISIVE)


def _on_ticks(prices: Floats) -> bool:
    """Return whether most prices are in cents or have five digits, as quotes do and adjusted closes don't."""
    ticks = prices * 10.0 ** np.maximum(2, 4 - np.floor(np.log10(prices)))
    return bool(np.mean(np.abs(ticks - np.round(ticks)) <= 1e-7 * ticks) > 0.8)
