"""Where an instrument's closes came from."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskometer.market.losses import RETURN_UNITS
from riskometer.market.units import split_in_words


class Action(NamedTuple):
    day: date  # the ex-date
    words: str
    source: str
    is_payout: bool


@dataclass(frozen=True, eq=False)
class Provenance:
    sources: pd.DataFrame  # source, first, last, closes (a count)
    calendar: str | None
    gaps: tuple[date, ...]
    # date, seen (a date), change (in the unit of losses; NaN if the close was dropped), reason
    revisions: pd.DataFrame
    notes: tuple[str, ...]
    actions: tuple[Action, ...] = ()  # oldest first


def list_actions(in_force: pd.DataFrame) -> tuple[Action, ...]:
    found = []
    for day, split, applied, payout, source in in_force[
        ["split", "applied", "payout", "source"]
    ].itertuples():
        if split * applied != 1:
            words = split_in_words(split * applied) + ", which the closes already allow for" * (split == 1)
            found.append(Action(day.date(), words, source, is_payout=False))
        if payout > 0:
            found.append(Action(day.date(), f"Payout of {payout:.6g} a share", source, is_payout=True))
    return tuple(found)


def source_spans(sources: pd.Series) -> pd.DataFrame:
    codes, names = pd.factorize(sources.to_numpy())
    days = [sources.index.to_numpy()[codes == code] for code in range(len(names))]
    spans = [(name, own.min(), own.max(), len(own)) for name, own in zip(names, days, strict=True)]
    return pd.DataFrame(spans, columns=["source", "first", "last", "closes"])


def revision_sizes(revised: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Without the closes themselves, which a source's terms may not allow to be shown."""
    if revised.empty:
        return revised
    old, new = revised["old_close"], revised["new_close"]
    if kind == "price":
        change = 100 * np.log((new / old).where((old > 0) & (new > 0)))
    else:
        change = (new - old) * (100 / RETURN_UNITS.get(kind, 100))
    return revised[["date", "seen", "reason"]].assign(change=change)
