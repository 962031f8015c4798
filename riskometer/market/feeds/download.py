"""One HTTP GET, bounded in time and size, that gives away nothing of its URL."""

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
    status: int
    text: str
    retry_after: str

    def body(self) -> str:
        """The text of a successful reply."""
        if self.status != 200:
            raise reply.status_error(self.status, self.retry_after)
        return self.text


def download(url: str, query: dict[str, str], timeout: float) -> Download:
    """Fetch a URL within `timeout` seconds in all."""
    # The time-out of requests is for each read, so a trickling server could hold it for ever.
    outcomes: queue.SimpleQueue[Download | reply.FeedError] = queue.SimpleQueue()
    threading.Thread(target=lambda: outcomes.put(_get(url, query, timeout)), daemon=True).start()
    try:
        outcome = outcomes.get(timeout=timeout)
    except queue.Empty:
        outcome = reply.timed_out(timeout)
    if isinstance(outcome, reply.FeedError):
        raise outcome
    return outcome


def _get(url: str, query: dict[str, str], timeout: float) -> Download | reply.FeedError:
    """Errors are returned, not raised, so that the original, which quotes the URL, is not chained."""
    deadline = time.monotonic() + timeout
    body = bytearray()
    try:
        # FRED hangs on any User-Agent but a library's own, so none is set.
        with requests.get(url, params=query, timeout=timeout, stream=True) as response:
            for chunk in response.iter_content(65536):
                body += chunk
                if len(body) > reply.MAX_REPLY_BYTES:
                    return reply.too_large()
                if time.monotonic() > deadline:
                    return reply.timed_out(timeout)
    except Exception as error:
        return reply.timed_out(timeout) if time.monotonic() > deadline else reply.unreachable(error)
    text = body.decode("utf-8-sig", errors="replace")
    return Download(response.status_code, text, response.headers.get("Retry-After", ""))


def _hide_key(record: logging.LogRecord) -> bool:
    record.msg, record.args = re.sub(r"api_key=[^&\s]+", "api_key=***", record.getMessage()), ()
    return True


# urllib3 logs the URL of every request at DEBUG, and of a malformed reply at WARNING.
for _module in ("connection", "connectionpool", "poolmanager", "response", "util.retry"):
    logging.getLogger(f"urllib3.{_module}").addFilter(_hide_key)
