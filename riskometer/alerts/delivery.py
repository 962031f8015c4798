"""Get alerts to their addresses. They wait in the database until each has taken them, so each goes once."""

import logging
from contextlib import suppress
from typing import Any

from sqlite_utils import Database

from riskometer.alerts import services
from riskometer.alerts.events import Alert
from riskometer.alerts.message import compose
from riskometer.config.alerts import WEBHOOK, Recipient
from riskometer.config.model import Config
from riskometer.errors import InputError
from riskometer.store import outbox

log = logging.getLogger("riskometer")


def check_addresses(config: Config) -> None:
    """Now, and not on the day that an alert is due."""
    for recipient in config.alerts.recipients:
        recipient.address()
    for recipient in config.alerts.to:
        services.service_of(recipient)
    config.alerts.heartbeat_address()


def queue(db: Database, config: Config, alerts: list[Alert], run: int) -> None:
    recipients = config.alerts.recipients
    for key, payload in alerts:
        if names := [recipient.name for recipient in recipients if recipient.wants(payload)]:
            outbox.queue(db, key, payload, names, run)


def deliver(db: Database, config: Config, run: int) -> bool:
    """Send all that waits, and say whether it went."""
    went = [_deliver_to(recipient, db, config, run) for recipient in config.alerts.recipients]
    return all(went)


def _deliver_to(recipient: Recipient, db: Database, config: Config, run: int) -> bool:
    waiting, name = outbox.waiting(db, recipient.name), recipient.name
    messages = [([one.alert], [one.payload]) for one in waiting]
    if waiting and name != WEBHOOK:  # A person gets them all at once.
        messages = [([one.alert for one in waiting], [_dated(one, run) for one in waiting])]
    for alerts, payloads in messages:
        if cause := send(config, recipient, payloads):
            log.warning(
                "The address %r did not take its alerts (%s). The next run will try again.", name, cause
            )
            outbox.mark_refused(db, name, cause)
            return False
        outbox.mark_sent(db, name, alerts, run)
    return True


def _dated(waiting: outbox.Waiting, run: int) -> dict[str, Any]:
    """An old alert must not read as today's."""
    if waiting.run == run:
        return waiting.payload
    return waiting.payload | {"text": f"{waiting.payload['text']} (Delayed, from {waiting.since}.)"}


def send_unrecorded(config: Config, alert: Alert) -> None:
    """When the database cannot hold the alert, there is one try."""
    for recipient in config.alerts.recipients:
        with suppress(InputError):  # An address that cannot be used is the very failure to report.
            if recipient.wants(alert.payload) and (cause := send(config, recipient, [alert.payload])):
                log.warning("The address %r was not told of this failure (%s).", recipient.name, cause)


def send(config: Config, recipient: Recipient, payloads: list[dict[str, Any]]) -> str:
    """Returns why they did not arrive, or nothing."""
    try:
        if recipient.name == WEBHOOK:
            for payload in payloads:
                services.call(recipient.address(), payload)
        else:
            link = config.alerts.site_url or (config.site / "index.html").as_uri()
            services.notify(recipient, compose(config.title, payloads, link))
    except services.RefusedError as error:
        return str(error)
    return ""


def call_heartbeat(config: Config) -> None:
    if url := config.alerts.heartbeat_address():
        try:
            services.call(url)
        except services.RefusedError as error:
            log.warning("The heartbeat did not take its call (%s). Check its URL.", error)
