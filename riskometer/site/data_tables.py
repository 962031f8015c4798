"""The tables that say where an instrument's closes came from."""

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Column, Row, Table
from riskometer.studies.provenance import Action, Provenance

_MOST_REVISIONS, _MOST_PAYOUTS = 50, 20


def provenance(origin: Provenance, unit: str) -> dict[str, Table]:
    sources: list[Row] = [
        [str(source), formats.day(first), formats.day(last), formats.count(closes)]
        for source, first, last, closes in origin.sources.to_numpy()
    ]
    revised = origin.revisions
    if len(revised):
        revised = revised.sort_values(["seen", "date"], ascending=False).head(_MOST_REVISIONS)
        revised = revised.reindex(columns=["date", "seen", "change", "reason"], fill_value="")
    revisions: list[Row] = [
        [
            formats.day(date),
            formats.day(seen),
            "dropped" if pd.isna(change) else formats.significant(change),
            reason,
        ]
        for date, seen, change, reason in revised.to_numpy()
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
            [
                Column("Close of", text=True),
                Column("Revised on"),
                Column("Change", formats.unit_name(unit)),
                Column("Reason", text=True),
            ],
            revisions,
            f"The latest {_MOST_REVISIONS} of {count:,}." if count > _MOST_REVISIONS else "",
            "No close has been revised.",
        ),
        "actions": _actions(origin.actions),
    }


def _actions(actions: tuple[Action, ...]) -> Table:
    payouts = [action for action in actions if action.is_payout]
    hidden = set(payouts[:-_MOST_PAYOUTS])
    rows: list[Row] = [
        [formats.day(action.day), action.words, action.source]
        for action in actions[::-1]
        if action not in hidden
    ]
    note = f"Of {len(payouts):,} payouts, the latest {_MOST_PAYOUTS} are shown." if hidden else ""
    columns = [Column("Ex-date", text=True), Column("Action", text=True), Column("Source", text=True)]
    none = "No split or payout is known, so the closes are used as they are."
    return Table("Splits and payouts", columns, rows, note, none)
