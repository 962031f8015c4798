"""Counts, lists and days as a sentence needs them."""

from collections.abc import Iterable
from datetime import date


def plural(how_many: int, noun: str, nouns: str = "") -> str:
    """Return a count with its noun: "1 day" or "1,200 days". `nouns` is an irregular plural."""
    if how_many != 1:
        noun = nouns or f"{noun}s"
    return f"{how_many:,} {noun}"


def listed(words: Iterable[str], most: int | None = None) -> str:
    """Return one or more words as "a, b and c". Those beyond `most` are counted: "a, b and 3 more"."""
    named = list(words)
    if most is not None and len(named) > most:
        named[most:] = [f"{len(named) - most:,} more"]
    *others, last = named
    return f"{', '.join(others)} and {last}" if others else last


def label(day: object) -> str:
    """Return an index entry as a message names it: "2000-04-17", or "row 12" if there are no dates."""
    return f"{day:%Y-%m-%d}" if isinstance(day, date) else f"row {day}"
