"""Alerts, and which addresses have yet to take them. An address is known here by its name alone."""

import json
from typing import Any, NamedTuple

from sqlite_utils import Database


class Waiting(NamedTuple):
    """An alert that an address has yet to take."""

    alert: int  # its id
    payload: dict[str, Any]
    run: int  # that found it
    since: str  # when that run started
    cause: str  # why the last try failed


def queue(db: Database, key: str, payload: dict[str, Any], recipients: list[str], run: int) -> None:
    """Queue an alert for the recipients, unless one with its key is on record."""
    sql = "INSERT INTO alerts (key, payload, run) VALUES (?, ?, ?) ON CONFLICT (key) DO NOTHING"
    with db.atomic():
        added = db.execute(sql, [key, json.dumps(payload, allow_nan=False), run])
        if added.rowcount:
            sql = "INSERT INTO deliveries (alert, recipient) VALUES (?, ?)"
            db.conn.executemany(sql, [(added.lastrowid, name) for name in recipients])


def waiting(db: Database, recipient: str) -> list[Waiting]:
    """Return the alerts that the recipient has yet to take, oldest first."""
    sql = """
        SELECT alert, payload, run, started, cause
        FROM deliveries JOIN alerts ON alerts.id = alert JOIN runs ON runs.id = run
        WHERE recipient = ? AND deliveries.sent_by IS NULL ORDER BY alert
    """
    return [Waiting(alert, json.loads(text), *rest) for alert, text, *rest in db.execute(sql, [recipient])]


def mark_sent(db: Database, recipient: str, alerts: list[int], run: int) -> None:
    """Record that the recipient took the alerts, and close those that now wait for nobody."""
    delivered = "UPDATE deliveries SET sent_by = ?, cause = '' WHERE alert = ? AND recipient = ?"
    closed = """
        UPDATE alerts SET sent_by = ?
        WHERE id = ? AND NOT EXISTS (SELECT 1 FROM deliveries WHERE alert = alerts.id AND sent_by IS NULL)
    """
    with db.atomic():
        db.conn.executemany(delivered, [(run, alert, recipient) for alert in alerts])
        db.conn.executemany(closed, [(run, alert) for alert in alerts])


def mark_refused(db: Database, recipient: str, cause: str) -> None:
    """Record why the recipient did not take its waiting alerts."""
    db.execute("UPDATE deliveries SET cause = ? WHERE recipient = ? AND sent_by IS NULL", [cause, recipient])
