"""Where an instrument's closes come from: `yahoo:^GSPC`, `fred:SP500`, `file:prices.csv`."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from riskometer.errors import InputError

# Each feed's form of name, with an example. The name goes into a URL, so nothing else is let through.
_FEEDS = {
    "yahoo": (r"[\w^][\w^.=&-]*", "yahoo:^GSPC"),
    "fred": (r"\w+", "fred:SP500"),
    "cboe": (r"\w+", "cboe:SPX"),
    "ecb": (r"[A-Za-z]{3}|\w+[./]\w+(\.\w+)+", "ecb:USD or ecb:EXR/D.USD.EUR.SP00.A"),
}


@dataclass(frozen=True)
class Source:
    """A feed and its name for the series, or a file and its full path."""

    scheme: str
    target: str
    written: str = field(default="", compare=False, repr=False)

    @property
    def live(self) -> bool:
        return self.scheme != "file"

    def is_yahoo(self, ending: str = "") -> bool:
        """Yahoo's symbols end in =X for currencies, and in =F for futures."""
        return self.scheme == "yahoo" and self.target.upper().endswith(ending)

    def __str__(self) -> str:
        return self.written or f"{self.scheme}:{self.target}"


def parse_source(text: str, base: Path) -> Source:
    """Read `scheme:target`. A file's path is relative to `base`."""
    text = text.strip()
    scheme, _, target = text.partition(":")
    scheme, target = scheme.strip().lower(), target.strip()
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
    if scheme not in _FEEDS:
        raise InputError(
            f"Source {text!r} is of no known kind. Start it with yahoo:, fred:, cboe:, ecb: or file:, "
            "as in yahoo:^GSPC or file:prices.csv."
        )
    pattern, example = _FEEDS[scheme]
    if not re.fullmatch(pattern, target, re.ASCII):
        raise InputError(f"Source {text!r} does not name one series. Write it like {example}.")
    return Source(scheme, target, text)
