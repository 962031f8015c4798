"""Alerts, and which addresses have yet to take them. An address is known here by its name alone."""

import json
from typing import Any, NamedTuple

from sqlite_utils import Database


class Waiting(NamedTuple):
    alert: int
    payload: dict[str, Any]
    run: int  # that found it
    since: str
    cause: str  # why the last try failed


def queue(db: Database, key: str, payload: dict[str, Any], recipients: list[str], run: int) -> None:
    """An alert whose key is on record is not queued again."""
    sql = "INSERT INTO alerts (key, payload, run) VALUES (?, ?, ?) ON CONFLICT (key) DO NOTHING"
    with db.atomic():
        added = db.execute(sql, [key, json.dumps(payload, allow_nan=False), run])
        if added.rowcount:
            sql = "INSERT INTO deliveries (alert, recipient) VALUES (?, ?)"
            db.conn.executemany(sql, [(added.lastrowid, name) for name in recipients])


def waiting(db: Database, recipient: str) -> list[Waiting]:
    """The oldest first."""
    sql = """
        SELECT alert, payload, run, started, cause
        FROM deliveries JOIN alerts ON alerts.id = alert JOIN runs ON runs.id = run
        WHERE recipient = ? AND deliveries.sent_by IS NULL ORDER BY alert
    """
    return [Waiting(alert, json.loads(text), *rest) for alert, text, *rest in db.execute(sql, [recipient])]


def mark_sent(db: Database, recipient: str, alerts: list[int], run: int) -> None:
    one = "UPDATE deliveries SET sent_by = ?, cause = '' WHERE alert = ? AND recipient = ?"
    every = """
        UPDATE alerts SET sent_by = ?
        WHERE id = ? AND NOT EXISTS (SELECT 1 FROM deliveries WHERE alert = alerts.id AND sent_by IS NULL)
    """
    with db.atomic():
        db.conn.executemany(one, [(run, alert, recipient) for alert in alerts])
        db.conn.executemany(every, [(run, alert) for alert in alerts])


def mark_refused(db: Database, recipient: str, cause: str) -> None:
    db.execute("UPDATE deliveries SET cause = ? WHERE recipient = ? AND sent_by IS NULL", [cause, recipient])
