"""Where an instrument's closes came from."""

from dataclasses import dataclass
from datetime import date

import pandas as pd


@dataclass(frozen=True, eq=False)
class Provenance:
    sources: pd.DataFrame  # source, first, last, closes (a count)
    calendar: str | None
    gaps: tuple[date, ...]
    # date, seen (a date), change (in the unit of losses; NaN if the close was dropped)
    revisions: pd.DataFrame
    notes: tuple[str, ...]
