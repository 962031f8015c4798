"""Where an instrument's closes came from."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from riskometer.market.losses import RETURN_UNITS


@dataclass(frozen=True, eq=False)
class Provenance:
    sources: pd.DataFrame  # source, first, last, closes (a count)
    calendar: str | None
    gaps: tuple[date, ...]
    # date, seen (a date), change (in the unit of losses; NaN if the close was dropped), reason
    revisions: pd.DataFrame
    notes: tuple[str, ...]
    # By ex-date: split, applied, payout and source, as in a ledger
    actions: pd.DataFrame = field(default_factory=pd.DataFrame)


def source_spans(sources: pd.Series) -> pd.DataFrame:
    dates = sources.index.to_series().groupby(sources.to_numpy(), sort=False)
    return dates.agg(first="min", last="max", closes="size").rename_axis("source").reset_index()


def revision_sizes(revised: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Without the closes themselves, which a source's terms may not allow to be shown."""
    old, new = revised["old_close"], revised["new_close"]
    if kind == "price":
        change = 100 * np.log((new / old).where((old > 0) & (new > 0)))
    else:
        change = (new - old) * (100 / RETURN_UNITS.get(kind, 100))
    return revised[["date", "seen", "reason"]].assign(change=change)
