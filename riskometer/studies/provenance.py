"""Where an instrument's closes came from."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.market.losses import RETURN_UNITS
from riskometer.market.splits import split_in_words


class Action(NamedTuple):
    """A split or a payout, as a page lists it."""

    day: date  # the ex-date
    words: str
    source: str
    is_payout: bool


@dataclass(frozen=True, eq=False)
class Provenance:
    """What an instrument's page says of its data."""

    sources: pd.DataFrame  # source, first, last, closes (a count)
    calendar: str | None
    gaps: tuple[date, ...]  # sessions without a close
    # date, seen (a date), change (in the unit of losses; NaN if the close was dropped), reason
    revisions: pd.DataFrame
    notes: tuple[str, ...]
    actions: tuple[Action, ...] = ()  # oldest first
    # The date and simple return of each unsettled jump that earlier forecasts and the backtest contain.
    doubtful_moves: tuple[tuple[date, float], ...] = ()


def list_actions(in_force: pd.DataFrame) -> tuple[Action, ...]:
    """Return the splits and payouts of a table of actions by ex-date, each in words."""
    actions = []
    columns = in_force[["split", "applied", "payout", "source"]]
    for day, split, applied, payout, source in columns.itertuples():
        if split * applied != 1:
            words = split_in_words(split * applied)
            if split == 1:
                words += ", which the closes already allow for"
            actions.append(Action(day.date(), words, source, is_payout=False))
        if payout > 0:
            actions.append(Action(day.date(), f"Payout of {payout:.6g} a share", source, is_payout=True))
    return tuple(actions)


def source_spans(sources: pd.Series) -> pd.DataFrame:
    """Return each source's first and last date and its count of closes, given the source of each close."""
    codes, names = pd.factorize(sources.to_numpy())
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    _, from_end = np.unique(codes[::-1], return_index=True)
    days = sources.index.to_numpy()
    spans = {"source": names, "first": days[firsts], "last": days[::-1][from_end], "closes": counts}
    return pd.DataFrame(spans, copy=False)


def revision_sizes(revised: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return the date, seen, reason and change of each revised close, with the change in the unit of losses.

    The closes themselves are left out, since a source's terms may not allow them to be shown.
    """
    if revised.empty:
        return revised
    old, new = revised["old_close"], revised["new_close"]
    if kind == "price":
        change = 100 * np.log((new / old).where((old > 0) & (new > 0)))
    else:
        change = (new - old) * (100 / RETURN_UNITS.get(kind, 100))
    return revised[["date", "seen", "reason"]].assign(change=change)
