"""The tables that say where an instrument's closes came from."""

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Column, Row, Table
from riskometer.studies.provenance import Provenance

_MOST_REVISIONS = 50


def provenance(origin: Provenance, unit: str) -> dict[str, Table]:
    sources: list[Row] = [
        [str(source), formats.day(first), formats.day(last), formats.count(closes)]
        for source, first, last, closes in origin.sources[["source", "first", "last", "closes"]].to_numpy()
    ]
    revised = origin.revisions.sort_values(["seen", "date"], ascending=False).head(_MOST_REVISIONS)
    revisions: list[Row] = [
        [formats.day(date), formats.day(seen), "dropped" if pd.isna(change) else formats.significant(change)]
        for date, seen, change in revised[["date", "seen", "change"]].to_numpy()
    ]
    count = len(origin.revisions)
    return {
        "sources": Table(
            "Sources",
            [Column("Source", text=True), Column("First close"), Column("Last close"), Column("Closes")],
            sources,
            empty="No close has been stored.",
        ),
        "revisions": Table(
            "Revised closes",
            [Column("Close of", text=True), Column("Revised on"), Column("Change", formats.unit_name(unit))],
            revisions,
            f"The latest {_MOST_REVISIONS} of {count:,}." if count > _MOST_REVISIONS else "",
            "No close has been revised.",
        ),
    }
