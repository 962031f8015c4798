"""The tables that say where an instrument's closes came from."""

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Column, Row, Table
from riskometer.market.units import split_in_words
from riskometer.studies.provenance import Provenance

_MOST_REVISIONS, _MOST_ACTIONS = 50, 20


def provenance(origin: Provenance, unit: str) -> dict[str, Table]:
    sources: list[Row] = [
        [str(source), formats.day(first), formats.day(last), formats.count(closes)]
        for source, first, last, closes in origin.sources[["source", "first", "last", "closes"]].to_numpy()
    ]
    revised = origin.revisions.sort_values(["seen", "date"], ascending=False).head(_MOST_REVISIONS)
    revisions: list[Row] = [
        [
            formats.day(date),
            formats.day(seen),
            "dropped" if pd.isna(change) else formats.significant(change),
            reason,
        ]
        for date, seen, change, reason in revised.reindex(
            columns=["date", "seen", "change", "reason"], fill_value=""
        ).to_numpy()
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


def _actions(actions: pd.DataFrame) -> Table:
    rows: list[Row] = []
    payouts = 0
    for day, action in actions[::-1].iterrows():
        split, events = action["split"] * action["applied"], []
        if split != 1:
            applied = ", which the closes already allow for" if action["split"] == 1 else ""
            events.append(f"{split_in_words(split)}{applied}")
        payouts += action["payout"] > 0
        if action["payout"] > 0 and payouts <= _MOST_ACTIONS:
            events.append(f"Payout of {action['payout']:.6g} a share")
        rows += [[formats.day(day), event, action["source"]] for event in events]
    note = "The figures are those of a holder's return, which allows for these."
    if payouts > _MOST_ACTIONS:
        note += f" Of {payouts:,} payouts, the latest {_MOST_ACTIONS} are shown."
    columns = [Column("Ex-date", text=True), Column("Action", text=True), Column("Source", text=True)]
    return Table(
        "Splits and payouts",
        columns,
        rows,
        note if rows else "",
        "None is known, so the closes are used as they are.",
    )
