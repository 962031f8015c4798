"""Hand a message to an outside service. An error's own text would give the address away, so none is kept."""

import json
import logging
import re
import smtplib
import socket
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager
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

_PASSING_HTTP = re.compile(r"HTTP (408|429|5\d\d)")
# What an error says of the cause, by its type. The first that matches counts.
_NO_CONNECTION = "no connection"
_CAUSES: dict[type[BaseException], str] = {
    smtplib.SMTPAuthenticationError: "the mail server refused the user name or the password",
    smtplib.SMTPSenderRefused: "the mail server refused the sender",
    smtplib.SMTPRecipientsRefused: "the mail server refused the recipients",
    smtplib.SMTPNotSupportedError: "the mail server does not offer the encryption or the login asked for",
    smtplib.SMTPResponseException: "the mail server refused the message",
    ssl.SSLCertVerificationError: "the server's certificate is not trusted",
    ssl.SSLError: "no encrypted connection could be made on that port",
    socket.gaierror: f"{_NO_CONNECTION}: the host's name is not known",
    ConnectionRefusedError: f"{_NO_CONNECTION}: nothing listens on that port",
    TimeoutError: f"{_NO_CONNECTION}: the server did not answer in time",
}


class RefusedError(Exception):
    """A service did not take a message. The text is safe to show."""

    @property
    def may_pass(self) -> bool:
        """Return whether another try may succeed: the service was busy or out of reach."""
        cause = str(self)
        return cause.startswith(_NO_CONNECTION) or "SMTP 4" in cause or bool(_PASSING_HTTP.fullmatch(cause))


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
        raise RefusedError(_cause_of(error)) from None


def service_of(recipient: Recipient) -> Any:
    """Return the Apprise plugin for the recipient's address, without contacting it."""
    from apprise import Apprise, AppriseAsset

    plain = AppriseAsset(
        app_id="Riskometer", app_desc="Riskometer", app_url="", image_url_mask="", image_url_logo=""
    )
    # Discord's own addresses name a thread by `thread_id`, and Apprise reads only `thread`.
    address = re.sub(r"^(.*discord.*[?&])thread_id=", r"\1thread=", recipient.address())
    try:
        with _apprise_failures():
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
    with _apprise_failures() as causes:
        has_arrived = Apprise(service).notify(message.body(max_bytes), message.title, body_format=body_format)
    if not has_arrived:
        raise RefusedError(causes[0] if causes else "the service refused it")


@contextmanager
def _apprise_failures() -> Iterator[list[str]]:
    """Collect the causes of failure in the block, and drop all that Apprise logs, which may hold an address.

    Apprise raises nothing. It logs an HTTP status, or it logs while handling the exception that is the cause.
    """
    causes: list[str] = []
    earlier_error = sys.exception()  # An alert may be sent while a run's own failure is being handled.

    def note_and_drop(record: logging.LogRecord) -> bool:
        error = sys.exception()
        if status := re.search(r"error=([1-5]\d\d)", record.getMessage()):
            causes.append(f"HTTP {status[1]}")
        elif isinstance(error, OSError) and error is not earlier_error:
            causes.append(_cause_of(error))
        return False

    logger = logging.getLogger("apprise")
    level = logger.level
    logger.addFilter(note_and_drop)
    logger.setLevel(logging.DEBUG)
    try:
        yield causes
    finally:
        logger.setLevel(level)
        logger.removeFilter(note_and_drop)


def _cause_of(error: BaseException) -> str:
    """Return the cause in words of our own, from the types of the error and of those that led to it."""
    link: BaseException | None = error
    while link:
        for kind, cause in _CAUSES.items():
            if isinstance(link, kind):
                code = getattr(link, "smtp_code", None)
                return f"{cause}, SMTP {code}" if code else cause
        link = link.__cause__ or link.__context__
    name = type(error).__name__
    return f"{_NO_CONNECTION}: {name}" if isinstance(error, OSError) else name


def _without_markup(text: str) -> str:
    """Return the text with look-alikes in place of the signs that a chat would obey."""
    return _MARKUP.sub(lambda sign: chr(ord(sign[0]) + _TO_FULL_WIDTH), text)
