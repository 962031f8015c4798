"""Tell, without reading them, whether an instrument's old rows have changed.

Whenever a price, a fit or an outcome is written, a trigger gives its month a new random *token*. So the sum
of the tokens changes with any row, also after an edit by hand, and differs between two copies of a database
that have gone separate ways. A change to a fit's figures or intervals counts as a change to the fit.

The tokens serve only the cache. They are no part of the database's format, and are started afresh at need.
"""

from typing import NamedTuple

from sqlite_utils import Database

_TABLE = "_change_tokens"
# The first token counts in every sum, and stands for all the rows that were stored before the triggers.
_SELECT_FIRST_TOKEN = f"SELECT token FROM {_TABLE} WHERE instrument = ''"
_ROWS_OF_EVENT = {"insert": ["new"], "update": ["old", "new"], "delete": ["old"]}


class _Place(NamedTuple):
    """Where a table's row belongs, as SQL in which {row} stands for that row."""

    instrument: str
    history: str
    date: str
    lookup: str = ""  # the clause that finds these, if the row itself lacks them


_PLACE_OF_FIT = _Place("instrument", "'fits-' || method", "as_of", "FROM fits WHERE id = {row}.fit")
_PLACES = {
    "prices": _Place("{row}.instrument", "'prices'", "{row}.date"),
    "outcomes": _Place("{row}.instrument", "'outcomes-' || {row}.horizon", "{row}.as_of"),
    "fits": _Place("{row}.instrument", "'fits-' || {row}.method", "{row}.as_of"),
    "figures": _PLACE_OF_FIT,
    "intervals": _PLACE_OF_FIT,
}


def track_changes(db: Database) -> None:
    """Make the table and its triggers anew unless all are in place, since a change may have been missed."""
    wanted = _definitions()
    found = db.execute(f"SELECT type, name, sql FROM sqlite_master WHERE name GLOB '{_TABLE}*'").fetchall()
    if {sql for _, _, sql in found} == set(wanted) and db.execute(_SELECT_FIRST_TOKEN).fetchone():
        return
    with db.atomic():
        for kind, name, _ in found:
            db.execute(f'DROP {kind} IF EXISTS "{name}"')
        for sql in wanted:
            db.execute(sql)
        db.execute(f"INSERT INTO {_TABLE} VALUES ('', '', '', random())")


def history_token(db: Database, instrument: str, history: str, before: str) -> float:
    """Return the sum of one history's tokens before a month, which is given by its first day in ISO form."""
    return _sum(db, "instrument = ? AND history = ? AND month < ?", [instrument, history, before])


def instrument_token(db: Database, instrument: str) -> float:
    """Return the sum of the tokens of all the instrument's histories."""
    return _sum(db, "instrument = ?", [instrument])


def _sum(db: Database, condition: str, parameters: list[str]) -> float:
    sql = f"SELECT ({_SELECT_FIRST_TOKEN}) + total(token) FROM {_TABLE} WHERE {condition}"
    return float(db.execute(sql, parameters).fetchone()[0])


def _definitions() -> list[str]:
    """Return the statements that make the table and the triggers, as SQLite keeps them."""
    statements = [
        f"CREATE TABLE {_TABLE} (instrument TEXT, history TEXT, month TEXT, token INTEGER NOT NULL, "
        "PRIMARY KEY (instrument, history, month)) WITHOUT ROWID"
    ]
    for table, (instrument, history, date, lookup) in _PLACES.items():
        # With OR REPLACE in place of the upsert, a statement's own OR IGNORE would leave the token as it was.
        action = (
            f"INSERT INTO {_TABLE} SELECT {instrument}, {history}, substr({date}, 1, 8) || '01', random() "
            f"{lookup} ON CONFLICT (instrument, history, month) DO UPDATE SET token = excluded.token;"
        )
        for event, rows in _ROWS_OF_EVENT.items():
            body = " ".join(action.format(row=row) for row in rows)
            statements.append(
                f"CREATE TRIGGER {_TABLE}_{table}_{event} AFTER {event} ON {table} BEGIN {body} END"
            )
    return statements
