"""What the site is made from, besides its instruments and books."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Protocol

from riskometer.forecasting.settings import Settings


@dataclass(frozen=True)
class Edition:
    """What holds for every page of the site that one run publishes."""

    title: str
    templates: Path | None  # a folder whose files replace the built-in ones of the same name
    settings: Settings  # the first method is the headline and the others are its challengers
    version: str
    checked: date  # the day of the run, in UTC
    overdue_after: datetime | None  # a working job will have published again by then; None for old data
    notice: str = ""  # shown on every page, such as that the demo's data are historical


class Archive(Protocol):
    """Every summary that was published, as JSON. It outlives the site's folder."""

    def add(self, day: date, summary: str) -> None:
        """Keep the summary for the closes of `day`, unless it is the same as the last one kept."""

    def names(self) -> list[str]:
        """Return the names, oldest first: "2026-12-21", then "2026-12-21-2" for those closes' second."""

    def load(self, name: str) -> str:
        """Return the summary of the edition with this name."""
