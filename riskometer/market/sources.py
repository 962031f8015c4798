"""Where an instrument's closes come from: `yahoo:^GSPC`, `fred:SP500`, `file:prices.csv`, `NAME:ACME`.

A new feed needs an entry in `FEEDS`, and the reader that the entry names. Pacing, retries, screening and the
fallbacks then work for it as for the others. If it publishes late, give its delay in `freshness.py`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from riskometer.errors import InputError
from riskometer.market.feeds.settings import SourceSettings

_USUAL_CALLS_PER_MINUTE = 300  # a guess, for a service that states no limit
_QUERIES_PER_MINUTE = 60_000  # more than a run can make, as a user's own database needs no pacing


class Feed(NamedTuple):
    """A service that is asked for closes."""

    # A function (symbol, FeedRequest) -> Bars. It is named, so that its libraries load only if it is used.
    reader: str
    symbol_pattern: str  # A symbol goes into a URL, so nothing else is let through.
    example: str
    calls_per_minute: int = _USUAL_CALLS_PER_MINUTE


FEEDS = {
    "yahoo": Feed("riskometer.market.feeds.yahoo:read_yahoo", r"[\w^][\w^.=&-]*", "yahoo:^GSPC"),
    "fred": Feed("riskometer.market.feeds.tables:read_fred", r"\w+", "fred:SP500", calls_per_minute=120),
    "cboe": Feed("riskometer.market.feeds.tables:read_cboe", r"\w+", "cboe:SPX"),
    "ecb": Feed(
        "riskometer.market.feeds.tables:read_ecb",
        r"[A-Za-z]{3}|(?i:par/\d+[MY])|\w+[./]\w+(\.\w+)+",
        "ecb:USD or ecb:EXR/D.USD.EUR.SP00.A",
    ),
    "treasury": Feed(
        "riskometer.market.feeds.tables:read_treasury", r"(?i:par(/\d+[MY])?)", "treasury:par/10Y"
    ),
}


class ParFeed(NamedTuple):
    """A feed's curve of par yields. One of its series is named like treasury:par/10Y."""

    currency: str
    tenors: tuple[str, ...]


PAR_FEEDS = {
    "treasury:par": ParFeed("USD", ("1M", "3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")),
    "ecb:par": ParFeed("EUR", ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y")),
}


@dataclass(frozen=True)
class Source:
    """A feed and its symbol for the series, or a file and its full path. It prints as it was configured."""

    scheme: str
    target: str
    written: str = field(default="", compare=False, repr=False)
    definition: SourceSettings | None = field(default=None, compare=False, repr=False)  # of a user's scheme

    @property
    def live(self) -> bool:
        """Whether this is a feed, which `--offline` skips."""
        return self.scheme != "file"

    @property
    def reads_a_table(self) -> bool:
        """Whether the file reader reads it, so that `column` and the other options apply."""
        return not self.live or self.definition is not None

    @property
    def calls_per_minute(self) -> int:
        """The most calls that a live source's service gets."""
        if self.definition is None:
            return FEEDS[self.scheme].calls_per_minute
        default = _USUAL_CALLS_PER_MINUTE if self.definition.url else _QUERIES_PER_MINUTE
        return self.definition.calls_per_minute or default

    def is_yahoo(self, suffix: str = "") -> bool:
        """Return whether this is a Yahoo symbol with the suffix: =X for a currency, or =F for a future."""
        return self.scheme == "yahoo" and self.target.upper().endswith(suffix)

    def __str__(self) -> str:
        return self.written or f"{self.scheme}:{self.target}"


def parse_source(text: str, base: Path, definitions: Mapping[str, SourceSettings] | None = None) -> Source:
    """Return the source that is written as `scheme:target`.

    A file's path is relative to `base`. `definitions` has the user's own schemes, by name in lower case.
    """
    definitions = definitions or {}
    text = text.strip()
    scheme, _, target = text.partition(":")
    scheme = scheme.strip().lower()
    target = target.strip()
    if scheme != "file" and ("?" in text or "://" in text):
        # The text is not repeated, since it may hold a key.
        raise InputError(
            "A source cannot be a URL or have a query. Put the URL in a [sources.NAME] table of the "
            "configuration, and write the source as NAME:SYMBOL."
        )
    if scheme in definitions:
        if not (re.search(r"\w", target) and target.isprintable()):
            raise InputError(f"Source {text!r} does not name one series. Write it like {scheme}:ACME.")
        return Source(scheme, target, text, definitions[scheme])
    if scheme == "stooq":
        raise InputError(
            f"Source {text!r} cannot be used: Stooq blocks scripts with a captcha and a browser check. "
            "Download the CSV in a browser and name it as file:PATH, or use yahoo:, fred: or cboe:."
        )
    if scheme == "file":
        if not target or "\0" in target:
            raise InputError(f"Source {text!r} names no file. Write it like file:prices.csv.")
        path = Path.home() / target[2:] if target.startswith("~/") else base / target
        return Source(scheme, str(path), text)
    if scheme not in FEEDS:
        schemes = ", ".join(f"{name}:" for name in [*definitions, *FEEDS])
        raise InputError(
            f"Source {text!r} is of no known kind. Start it with {schemes} or file:, "
            "as in yahoo:^GSPC or file:prices.csv."
        )
    if not re.fullmatch(FEEDS[scheme].symbol_pattern, target, re.ASCII):
        raise InputError(f"Source {text!r} does not name one series. Write it like {FEEDS[scheme].example}.")
    return Source(scheme, target, text)
