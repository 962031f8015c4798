"""Counts and lists in a sentence."""

from collections.abc import Iterable


def plural(how_many: int, noun: str, nouns: str = "") -> str:
    return f"{how_many:,} {noun if how_many == 1 else nouns or noun + 's'}"


def listed(words: Iterable[str], most: int | None = None) -> str:
    """Those beyond `most` are counted, and not named."""
    named = list(words)
    if most is not None and len(named) > most:
        named[most:] = [f"{len(named) - most:,} more"]
    *others, last = named
    return f"{', '.join(others)} and {last}" if others else last
