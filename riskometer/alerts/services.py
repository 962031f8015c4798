"""Hand a message to an outside service. An error's own text would give the address away, so none is kept."""

import json
import logging
import re
from typing import Any

from riskometer.alerts.message import Digest
from riskometer.config.alerts import Recipient
from riskometer.errors import InputError

_TIMEOUT_SECONDS = 10
_CHAT_BYTES = 3800  # as much as anyone reads in a chat, and within what ntfy shows
# These read markup and mentions in any text, and share no way to escape them. Apprise escapes for the others.
_READ_MARKUP = ("NotifyDiscord", "NotifyGoogleChat", "NotifyMattermost", "NotifyWorkflows")
_MARKUP = re.compile(r"[*~`<>@|\\]|\](?=\()|(?<![^\W_])_|_(?![^\W_])")
_TO_FULL_WIDTH = 0xFEE0


class RefusedError(Exception):
    """A service did not take a message. The text is safe to show."""


def call(url: str, payload: dict[str, Any] | None = None) -> None:
    """POST the payload as JSON, or GET without one."""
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


def notify(recipient: Recipient, digest: Digest) -> None:
    from apprise import Apprise

    service = service_of(recipient)
    kind, body_format = type(service).__name__, "text"
    if kind in _READ_MARKUP:
        digest = digest._replace(title=_inert(digest.title), lines=[_inert(line) for line in digest.lines])
        body_format = ""  # as it is, or apprise's escapes would break the link
    # Teams takes far more than the 1,000 characters that apprise allows it.
    rooms = {"NotifyEmail": service.body_maxlen, "NotifyWorkflows": _CHAT_BYTES}
    room = rooms.get(kind, min(service.body_maxlen - len(digest.title) - 2, _CHAT_BYTES))
    said: list[str] = []
    if not Apprise(service).notify(
        digest.body(room),
        digest.title,
        body_format=body_format or None,
        log_callback=lambda entry, _: said.append(entry.message),
    ):
        statuses = (line for line in said if re.fullmatch(r"HTTP \d+", line))
        raise RefusedError(next(statuses, "no connection, or refused"))


def _keep_status(record: logging.LogRecord) -> bool:
    """Apprise's messages hold addresses, so no handler gets more of one than its HTTP status."""
    status = re.search(r"error=([1-5]\d\d)", record.getMessage())
    record.msg, record.args, record.exc_info = f"HTTP {status[1]}" if status else "", (), None
    return bool(status)


def _inert(text: str) -> str:
    """With look-alikes in place of the signs that a chat would obey."""
    return _MARKUP.sub(lambda sign: chr(ord(sign[0]) + _TO_FULL_WIDTH), text)
