"""Hand a message to an outside service. An error's own text would give the address away, so none is kept."""

import json
import logging
import re
from typing import Any

from riskometer.alerts.message import Message
from riskometer.config.alerts import Recipient
from riskometer.errors import InputError

_TIMEOUT_SECONDS = 10  # a service that hangs must not hold up the run
_CHAT_BYTES = 3800  # as much as anyone reads in a chat, and within what ntfy shows
# These read markup and mentions in any text, and share no way to escape them. Apprise escapes for the others.
_READ_MARKUP = ("NotifyDiscord", "NotifyGoogleChat", "NotifyMattermost", "NotifyWorkflows")
_MARKUP = re.compile(r"[*~`<>@|\\]|\](?=\()|(?<![^\W_])_|_(?![^\W_])")
_TO_FULL_WIDTH = 0xFEE0  # added to an ASCII sign, it gives the full-width twin


class RefusedError(Exception):
    """A service did not take a message. The text is safe to show."""


def call(url: str, payload: dict[str, Any] | None = None) -> None:
    """POST the payload as JSON, or GET without one. Raise RefusedError unless the reply is a success."""
    import requests

    try:
        # A redirect would turn the POST into a GET, and the reply's body is not needed.
        with requests.request(
            "POST" if payload else "GET",
            url,
            data=payload and json.dumps(payload),
            headers={"Content-Type": "application/json"} if payload else None,
            timeout=_TIMEOUT_SECONDS,
            allow_redirects=not payload,
            stream=True,
        ) as response:
            if not 200 <= response.status_code < 300:
                raise RefusedError(f"HTTP {response.status_code}")
    except (OSError, ValueError) as error:
        raise RefusedError(type(error).__name__) from None


def service_of(recipient: Recipient) -> Any:
    """Return the Apprise plugin for the recipient's address, without contacting it."""
    from apprise import Apprise, AppriseAsset

    logging.getLogger("apprise").addFilter(_keep_status)
    plain = AppriseAsset(
        app_id="Riskometer", app_desc="Riskometer", app_url="", image_url_mask="", image_url_logo=""
    )
    address = recipient.address()
    try:
        service = Apprise.instantiate(address, asset=plain)
    except ValueError:
        service = None
    if service is None:
        raise InputError(
            f"The address of {recipient.name!r} is not that of a known service, or is incomplete. Give the "
            "whole URL from Slack, Teams, Discord or Google Chat, ntfys://HOST/TOPIC, or "
            "mailtos://USER:PASSWORD@HOST?to=READER. A URL that takes plain JSON belongs in `webhook`."
        )
    service.socket_read_timeout = max(service.socket_read_timeout, _TIMEOUT_SECONDS)
    return service


def notify(recipient: Recipient, message: Message) -> None:
    """Send the message to a chat or by e-mail. Raise RefusedError if it does not arrive."""
    from apprise import Apprise

    service = service_of(recipient)
    plugin = type(service).__name__
    body_format: str | None = "text"
    if plugin in _READ_MARKUP:
        lines = [_without_markup(line) for line in message.lines]
        message = message._replace(title=_without_markup(message.title), lines=lines)
        body_format = None  # Apprise's own escapes would break the link.
    if plugin == "NotifyEmail":
        max_bytes = service.body_maxlen
    elif plugin == "NotifyWorkflows":  # Teams takes far more than the 1,000 characters that Apprise allows.
        max_bytes = _CHAT_BYTES
    else:  # The title and a line break may be put before the body.
        max_bytes = min(service.body_maxlen - len(message.title) - 2, _CHAT_BYTES)
    logged: list[str] = []
    has_arrived = Apprise(service).notify(
        message.body(max_bytes),
        message.title,
        body_format=body_format,
        log_callback=lambda entry, _: logged.append(entry.message),
    )
    if not has_arrived:
        statuses = (line for line in logged if re.fullmatch(r"HTTP \d+", line))
        raise RefusedError(next(statuses, "no connection, or refused"))


def _keep_status(record: logging.LogRecord) -> bool:
    """Cut an Apprise log record down to its HTTP status, or drop it, since its text may hold an address."""
    status = re.search(r"error=([1-5]\d\d)", record.getMessage())
    record.msg = f"HTTP {status[1]}" if status else ""
    record.args = ()
    record.exc_info = None
    return bool(status)


def _without_markup(text: str) -> str:
    """Return the text with look-alikes in place of the signs that a chat would obey."""
    return _MARKUP.sub(lambda sign: chr(ord(sign[0]) + _TO_FULL_WIDTH), text)
