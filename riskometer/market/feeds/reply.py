"""What a feed's reader is asked, and what it gives back: bars, or an error that says why there are none."""

from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple

import pandas as pd

from riskometer.market.feeds.settings import FeedSettings
from riskometer.market.files.options import INFER, ReadOptions

MAX_REPLY_BYTES = 32_000_000  # ten times a century of daily bars from Yahoo, the wordiest feed

RANGES = ["open", "high", "low"]


class FeedRequest(NamedTuple):
    """The dates that a feed is asked for, and how to reach it. A reader may return earlier rows too."""

    since: date
    today: date
    settings: FeedSettings
    options: ReadOptions = INFER  # for a table of the user's own
    replies: dict[str, str] | None = None  # this run's, by URL, for a feed whose reply holds many series


def empty_series() -> pd.Series:
    """Return a Series of floats by date, with no rows."""
    return pd.Series(index=pd.DatetimeIndex([]).as_unit("us"), dtype=float)


class Listing(NamedTuple):
    """What a feed states about an instrument. Whatever it does not state is ""."""

    currency: str = ""  # of the quotes, as stated: GBp, ZAc and ILA are hundredths
    calendar: str = ""  # the code of the exchange at whose close a day's bar is final
    zone: str = ""  # the time zone that the dates are in
    source: str = ""  # who states it


@dataclass(frozen=True)
class Bars:
    """A feed's rows by date, and what it states about the series."""

    rows: pd.DataFrame  # `close`, and perhaps `open`, `high`, `low` and `adj close`
    zone: str  # the time zone that the dates are in, or "" if it is not known
    splits: pd.Series = field(default_factory=empty_series)  # new shares for each old one, by ex-date
    dividends: pd.Series = field(default_factory=empty_series)  # cash for each share, by ex-date
    capital_gains: pd.Series = field(default_factory=empty_series)  # likewise; a dividend may include one
    is_index: bool = False
    currency: str = ""  # as in `Listing`
    calendar: str = ""  # likewise
    is_final: bool = False  # whether the feed publishes a day only once it is settled
    actions: pd.DataFrame | None = None  # those that the file reader found, if it read the reply
    notes: tuple[str, ...] = ()  # of the file reader

    @property
    def closes(self) -> pd.Series:
        return self.rows["close"].dropna()


class FeedError(Exception):
    """A feed gave nothing usable. The text never holds a URL, since a URL can hold a key.

    `transient` says that asking again may help, though not within `retry_after` seconds. `affects` says
    whether the failure concerns this series alone, or the whole service.
    """

    def __init__(
        self,
        cause: str,
        *,
        transient: bool = False,
        retry_after: float = 0.0,
        affects: Literal["series", "perhaps service", "service"] = "series",
    ) -> None:
        super().__init__(cause)
        self.transient = transient
        self.retry_after = retry_after
        self.affects = affects


class FeedTimeoutError(FeedError):
    """A feed took too long. That is taken for the service's failure, though one series may be to blame."""


def status_error(status: int, retry_after: str = "") -> FeedError:
    """Return the error for an HTTP status, given the reply's Retry-After header."""
    wait = float(retry_after) if retry_after.isdecimal() else 0.0
    if status == 429:
        return FeedError("rate limited (HTTP 429)", transient=True, retry_after=wait, affects="service")
    if status == 404:
        return FeedError("no such series (HTTP 404), so check its name")
    if status >= 500 or status == 408:
        return FeedError(
            f"the server failed (HTTP {status})", transient=True, retry_after=wait, affects="perhaps service"
        )
    return FeedError(f"the request was refused (HTTP {status})", affects="perhaps service")


def timeout_error(seconds: float) -> FeedError:
    return FeedTimeoutError(f"timed out after {seconds:g} s", transient=True, affects="service")


def size_error() -> FeedError:
    return FeedError(f"the reply is over the limit of {MAX_REPLY_BYTES // 1_000_000} MB")


def connection_error(error: Exception) -> FeedError:
    return FeedError(f"the connection failed ({type(error).__name__})", transient=True, affects="service")


def content_error(body: str) -> FeedError:
    """Return the error for a reply that came with status 200, but is not what was asked for."""
    start = body[:2000].lstrip().lower()
    if not start:
        return FeedError("the reply is empty")
    if "captcha" in start or "javascript" in start:
        return FeedError("blocked by a captcha or browser check", affects="service")
    if start.startswith("<"):
        return FeedError("the reply is a web page, not prices", affects="perhaps service")
    return FeedError("the reply does not hold the series that was asked for")
