"""One HTTP GET that is bounded in time and size, and whose errors and logs give away no key."""

import logging
import queue
import re
import threading
import time
from dataclasses import dataclass

import requests

from riskometer.market.feeds import reply


@dataclass(frozen=True)
class Download:
    """A server's reply, whatever its status."""

    status: int
    text: str
    retry_after: str  # the header of that name, or ""

    def body(self) -> str:
        """Return the text of a successful reply, or raise the FeedError for its status."""
        if self.status != 200:
            raise reply.status_error(self.status, self.retry_after)
        return self.text


def download(url: str, query: dict[str, str], timeout: float) -> Download:
    """Return the reply to a GET within `timeout` seconds in all, or raise FeedError."""
    # The time-out of requests is for each read, so a trickling server could hold it for ever.
    outcomes: queue.SimpleQueue[Download | reply.FeedError] = queue.SimpleQueue()
    threading.Thread(target=lambda: outcomes.put(_get(url, query, timeout)), daemon=True).start()
    try:
        outcome = outcomes.get(timeout=timeout)
    except queue.Empty:
        outcome = reply.timeout_error(timeout)
    if isinstance(outcome, reply.FeedError):
        raise outcome
    return outcome


def _get(url: str, query: dict[str, str], timeout: float) -> Download | reply.FeedError:
    """Return the reply or the error. Raising it here would chain the original, which quotes the URL."""
    deadline = time.monotonic() + timeout
    body = bytearray()
    try:
        # FRED hangs on any User-Agent but a library's own, so none is set.
        with requests.get(url, params=query, timeout=timeout, stream=True) as response:
            for chunk in response.iter_content(65536):
                body += chunk
                if len(body) > reply.MAX_REPLY_BYTES:
                    return reply.size_error()
                if time.monotonic() > deadline:
                    return reply.timeout_error(timeout)
    except Exception as error:
        return reply.timeout_error(timeout) if time.monotonic() > deadline else reply.connection_error(error)
    text = body.decode("utf-8-sig", errors="replace")
    return Download(response.status_code, text, response.headers.get("Retry-After", ""))


def _hide_key(record: logging.LogRecord) -> bool:
    """Blank out the key in a log record, and return True so that the record is still logged."""
    record.msg = re.sub(r"api_key=[^&\s]+", "api_key=***", record.getMessage())
    record.args = ()
    return True


# urllib3 logs the URL of every request at DEBUG, and of a malformed reply at WARNING.
for _module in ("connection", "connectionpool", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(_hide_key)
