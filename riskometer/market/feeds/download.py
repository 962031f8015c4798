"""One HTTP GET that is bounded in time and size, and whose errors and logs give away no key."""

import logging
import queue
import re
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import unquote

import requests

from riskometer.market.feeds import reply

Outcome = TypeVar("Outcome")

_UNLOGGED_THREAD = "riskometer source"  # the name of a thread whose URL may hold a key anywhere


@dataclass(frozen=True)
class Download:
    """A server's reply, whatever its status."""

    status: int
    text: str
    retry_after: str  # the header of that name, or ""
    content: bytes = b""  # as it came, since it may be in another encoding than UTF-8

    def body(self) -> str:
        """Return the text of a successful reply, or raise the FeedError for its status."""
        if self.status != 200:
            raise reply.status_error(self.status, self.retry_after)
        return self.text


def download(
    url: str,
    query: dict[str, str],
    timeout: float,
    headers: Mapping[str, str] | None = None,
    secrets: Collection[str] = (),
    logged: bool = True,
) -> Download:
    """Return the reply to a GET within `timeout` seconds in all, or raise FeedError.

    Neither the `headers` nor any of the `secrets` follow a redirect to another host. Unless the request
    is `logged`, the HTTP library logs nothing about it.
    """
    return within(timeout, lambda: _get(url, query, timeout, _GuardedSession(headers or {}, secrets)), logged)


def within(timeout: float, call: Callable[[], Outcome | reply.FeedError], logged: bool = True) -> Outcome:
    """Return what the call returns within `timeout` seconds, or raise its FeedError or that of a time-out."""
    # A library's own time-out is for each read, so a trickling server could hold it for ever.
    outcomes: queue.SimpleQueue[Outcome | reply.FeedError] = queue.SimpleQueue()
    threading.Thread(
        target=lambda: outcomes.put(call()), name=None if logged else _UNLOGGED_THREAD, daemon=True
    ).start()
    try:
        outcome = outcomes.get(timeout=timeout)
    except queue.Empty:
        outcome = reply.timeout_error(timeout)
    if isinstance(outcome, reply.FeedError):
        raise outcome
    return outcome


class _GuardedSession(requests.Session):
    """A session that keeps its keys to the host that they were meant for."""

    def __init__(self, headers: Mapping[str, str], secrets: Collection[str]) -> None:
        super().__init__()
        self.headers.update(headers)
        self._private_headers = list(headers)
        self._secrets = secrets

    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """Prepare to follow a redirect. requests itself would drop only the header Authorization."""
        if self.should_strip_auth(response.request.url, prepared_request.url):  # type: ignore[no-untyped-call]
            for name in self._private_headers:
                prepared_request.headers.pop(name, None)
            if any(secret in unquote(prepared_request.url) for secret in self._secrets):
                raise reply.FeedError(
                    "it redirects to another host, which would get the key. If you trust that host, put it "
                    "in the URL",
                    affects="perhaps service",
                )
        super().rebuild_auth(prepared_request, response)  # type: ignore[no-untyped-call]


def _get(
    url: str, query: dict[str, str], timeout: float, session: _GuardedSession
) -> Download | reply.FeedError:
    """Return the reply or the error. Raising it here would chain the original, which quotes the URL."""
    deadline = time.monotonic() + timeout
    body = bytearray()
    try:
        # FRED hangs on any User-Agent but a library's own, so none is set.
        with session, session.get(url, params=query, timeout=timeout, stream=True) as response:
            for chunk in response.iter_content(65536):
                body += chunk
                if len(body) > reply.MAX_REPLY_BYTES:
                    return reply.size_error()
                if time.monotonic() > deadline:
                    return reply.timeout_error(timeout)
    except reply.FeedError as error:
        return error
    except Exception as error:
        return reply.timeout_error(timeout) if time.monotonic() > deadline else reply.connection_error(error)
    text = body.decode("utf-8-sig", errors="replace")
    return Download(response.status_code, text, response.headers.get("Retry-After", ""), bytes(body))


def _hide_key(record: logging.LogRecord) -> bool:
    """Blank out FRED's key in a log record, and return whether the record may be logged."""
    record.msg = re.sub(r"api_key=[^&\s]+", "api_key=***", record.getMessage())
    record.args = ()
    return record.threadName != _UNLOGGED_THREAD


# urllib3 logs the URL of every request at DEBUG, and of a malformed reply at WARNING.
for _module in ("connection", "connectionpool", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(_hide_key)
