"""Counts and lists in a sentence."""

from collections.abc import Iterable


def plural(how_many: int, noun: str, nouns: str = "") -> str:
    return f"{how_many:,} {noun if how_many == 1 else nouns or noun + 's'}"


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
