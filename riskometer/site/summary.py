"""A day's summary: the rows of the front page, as latest.json and the archive keep them."""

import json
from collections.abc import Sequence
from typing import Any, TypedDict

from riskometer.errors import InputError
from riskometer.site.content import Edition
from riskometer.studies.summary_row import SummaryRow

FORMAT = 1  # Changing or dropping a field needs a new format, and a reader for the old.


class Summary(TypedDict):
    format: int
    title: str
    notice: str
    method: str
    as_of: str | None  # the latest close of any row
    rows: list[SummaryRow]


def summary_of(edition: Edition, rows: Sequence[SummaryRow]) -> Summary:
    return Summary(
        format=FORMAT,
        title=edition.title,
        notice=edition.notice,
        method=edition.settings.methods[0].name,
        as_of=max((row["forecast"]["as_of"] for row in rows if row["forecast"]), default=None),
        rows=list(rows),
    )


def dump(record: Any) -> str:
    """Return the record as compact JSON. A NaN in it is an error."""
    return json.dumps(record, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def load(text: str) -> Summary:
    """Return the summary in this JSON text, which may be of any format up to today's."""
    summary: Summary = json.loads(text)
    if summary["format"] > FORMAT:
        raise InputError("The database holds a summary published by a later version. Upgrade riskometer.")
    return summary
