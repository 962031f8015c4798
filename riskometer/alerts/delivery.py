"""Get alerts to their addresses. They wait in the database until each has taken them, so each goes once."""

import logging
import time
from contextlib import suppress
from typing import Any

from sqlite_utils import Database

from riskometer.alerts import services
from riskometer.alerts.message import compose
from riskometer.alerts.news import Alert
from riskometer.config.alerts import WEBHOOK, Recipient
from riskometer.config.model import Config
from riskometer.errors import InputError
from riskometer.store import outbox

log = logging.getLogger("riskometer")

# The waits before further tries within one run. They outlast a hiccup, and leave an outage to the next run.
RETRY_SECONDS = (1.0, 5.0)


def check_addresses(config: Config) -> None:
    """Raise InputError for an address that cannot be used, now and not on the day that an alert is due."""
    for recipient in config.alerts.recipients:
        recipient.address()
    for recipient in config.alerts.to:
        services.service_of(recipient)
    config.alerts.heartbeat_address()


def queue(db: Database, config: Config, alerts: list[Alert], run: int) -> None:
    """Store each alert for the recipients that have asked for its kind."""
    recipients = config.alerts.recipients
    for key, payload in alerts:
        if names := [recipient.name for recipient in recipients if recipient.wants(payload)]:
            outbox.queue(db, key, payload, names, run)


def deliver(db: Database, config: Config, run: int) -> bool:
    """Send all that waits, and return whether all of it arrived. One address's failure stops no other."""
    arrived = [_deliver_to(recipient, db, config, run) for recipient in config.alerts.recipients]
    return all(arrived)


def _deliver_to(recipient: Recipient, db: Database, config: Config, run: int) -> bool:
    name = recipient.name
    waiting = outbox.waiting(db, name)
    if not waiting:
        return True
    if name == WEBHOOK:  # A program gets the alerts one by one, limits first. A person gets them all at once.
        waiting.sort(key=lambda entry: entry.payload["event"] != "limit")
        batches = [([entry.alert], [entry.payload]) for entry in waiting]
    else:
        batches = [([entry.alert for entry in waiting], [_dated(entry, run) for entry in waiting])]
    for alert_ids, payloads in batches:
        if cause := send(config, recipient, payloads):
            log.warning(
                "The address %r did not take its alerts (%s). The next run will try again.", name, cause
            )
            outbox.mark_refused(db, name, cause)
            return False
        outbox.mark_sent(db, name, alert_ids, run)
    return True


def _dated(waiting: outbox.Waiting, run: int) -> dict[str, Any]:
    """Return the payload, with its date in the text if an earlier run found it, lest it read as today's."""
    if waiting.run == run:
        return waiting.payload
    return waiting.payload | {"text": f"{waiting.payload['text']} (Delayed, from {waiting.since}.)"}


def send_unrecorded(config: Config, alert: Alert) -> None:
    """Try once to send an alert that the database cannot hold."""
    for recipient in config.alerts.recipients:
        with suppress(InputError):  # An address that cannot be used is the very failure to report.
            if recipient.wants(alert.payload) and (cause := send(config, recipient, [alert.payload])):
                log.warning("The address %r was not told of this failure (%s).", recipient.name, cause)


def send(config: Config, recipient: Recipient, payloads: list[dict[str, Any]]) -> str:
    """Send the payloads to one recipient, and return why they did not arrive, or "" if they did."""
    waits = list(RETRY_SECONDS)
    while True:
        try:
            _send_once(config, recipient, payloads)
        except services.RefusedError as error:
            if not (error.may_pass and waits):
                return str(error)
            time.sleep(waits.pop(0))
        else:
            return ""


def _send_once(config: Config, recipient: Recipient, payloads: list[dict[str, Any]]) -> None:
    if recipient.name == WEBHOOK:
        (payload,) = payloads
        services.call(recipient.address(), payload)
    else:
        link = config.alerts.site_url or ""
        services.notify(recipient, compose(config.title, payloads, link))


def has_undelivered(db: Database, config: Config) -> bool:
    """Return whether any alert still waits for one of the configured addresses."""
    return any(outbox.waiting(db, recipient.name) for recipient in config.alerts.recipients)


def call_heartbeat(config: Config) -> None:
    """Tell the user's monitor, if there is one, that a run has ended well."""
    if url := config.alerts.heartbeat_address():
        try:
            services.call(url)
        except services.RefusedError as error:
            log.warning("The heartbeat did not take its call (%s). Check its URL.", error)
