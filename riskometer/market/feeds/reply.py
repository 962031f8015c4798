"""What a feed gives back: closes, or the reason why not."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

# A century of daily bars from Yahoo, the wordiest feed, is about 3 MB.
MAX_REPLY_BYTES = 32_000_000

RANGES = ["open", "high", "low"]

# What a failure says of the service as a whole: nothing, that it may be refusing everyone, or that it is.
Reach = Literal["series", "perhaps service", "service"]


def no_events() -> pd.Series:
    return pd.Series(index=pd.DatetimeIndex([]).as_unit("us"), dtype=float)


@dataclass(frozen=True)
class Bars:
    """Rows by date, and the time zone that the dates are in.

    The rows have `close`, and may have `open`, `high`, `low` and `adj close`. Splits and dividends are
    announcements by ex-date.
    """

    rows: pd.DataFrame
    zone: str
    splits: pd.Series = field(default_factory=no_events)
    dividends: pd.Series = field(default_factory=no_events)
    is_index: bool = False

    @property
    def closes(self) -> pd.Series:
        return self.rows["close"].dropna()


class FeedError(Exception):
    """A feed gave nothing usable. The text never holds a URL, since a URL can hold a key."""

    def __init__(
        self, cause: str, *, transient: bool = False, retry_after: float = 0.0, reach: Reach = "series"
    ) -> None:
        super().__init__(cause)
        self.transient = transient
        self.retry_after = retry_after
        self.reach = reach


def status_error(status: int, retry_after: str = "") -> FeedError:
    """Put an HTTP status into words, and say whether asking again may help."""
    wait = float(retry_after) if retry_after.isdecimal() else 0.0
    if status == 429:
        return FeedError("rate limited (HTTP 429)", transient=True, retry_after=wait, reach="service")
    if status == 404:
        return FeedError("no such series (HTTP 404), so check its name")
    if status >= 500 or status == 408:
        return FeedError(
            f"the server failed (HTTP {status})", transient=True, retry_after=wait, reach="perhaps service"
        )
    return FeedError(f"the request was refused (HTTP {status})", reach="perhaps service")


def timed_out(seconds: float) -> FeedError:
    return FeedError(f"timed out after {seconds:g} s", transient=True, reach="service")


def too_large() -> FeedError:
    return FeedError(f"the reply is over the limit of {MAX_REPLY_BYTES // 1_000_000} MB")


def unreachable(error: Exception) -> FeedError:
    return FeedError(f"the connection failed ({type(error).__name__})", transient=True, reach="service")


def not_prices(body: str) -> FeedError:
    """Name a reply that came with status 200 and is not what was asked for."""
    start = body[:2000].lstrip().lower()
    if not start:
        return FeedError("the reply is empty")
    if "captcha" in start or "javascript" in start:
        return FeedError("blocked by a captcha or browser check", reach="service")
    if start.startswith("<"):
        return FeedError("the reply is a web page, not prices", reach="perhaps service")
    return FeedError("the reply does not hold the series that was asked for")
