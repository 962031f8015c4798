"""One cell as a date: every year, month and day that its spelling could mean."""

import re
import unicodedata
from typing import NamedTuple

from riskometer.market.files.words import DATE_FILLERS, MONTHS, fold

ORDERS = ("dmy", "mdy", "ymd")
Parts = tuple[int, int, int]
_IMPOSSIBLE = (0, 0, 0)
_LONGEST = 80

_TIME = re.compile(
    r"(?:(?<=\d)t|[\s,_-]+(?:at\s+|um\s+)?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<zone>[a-z]{1,5}\b|(?:gmt|utc)?)\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?"
    r"(?:\s*[(\[][^)\]]*[)\]])?"
)
_NUMERIC = re.compile(r"(\d{1,4})(?:[ _]|[-/.] ?)(\d\d?)(?:[ _]|[-/.] ?)(\d{1,4})\.?")
_ERAS = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_JAPANESE = re.compile(rf"({'|'.join(_ERAS)})(\d\d?|元)[./年](\d\d?)[./月](\d\d?)日?")
# A table copied from a web page can hold the long and the short form of a date, run together.
_TWICE = re.compile(r"(\D+\d\d?, (\d{4}))\D+\d\d?, \2")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_NO_DATE_HAS = re.compile(r"[^\w\s.,/'()º°-]")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)|(?P<month2>\d\d?)[-/](?P<year2>\d{4})")
_QUARTER = re.compile(r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])|q(?P<quarter2>[1-4])[- ](?P<year2>\d{4})")
_DASHES = str.maketrans("−–‐‑", "----", "\u200b\u200e\u200f\ufeff")


class Stamp(NamedTuple):
    """(year, month, day) under each order. A two-digit year is left under 100."""

    dmy: Parts
    mdy: Parts
    ymd: Parts
    minutes: int = -1  # the time of day as written, if there is one
    offset: int | None = None  # minutes ahead of UTC, if a zone is given


def fixed(year: int, month: int, day: int) -> Stamp:
    """A date that reads one way only."""
    parts = (year, month, day)
    return Stamp(parts, parts, parts)


def parse_stamp(text: str) -> Stamp | None:
    """The readings of a cell that is shaped like a date, whether or not the calendar has them."""
    if not 5 < len(text) <= _LONGEST:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_DASHES))
    text = fold(text).lstrip("'")
    time = _TIME.search(text) if ":" in text else None
    if time is None:
        return _parse_date(text)
    date = f"{text[: time.start()]} {text[time.end() :]}".strip()
    stamp = parse_compact(date) if len(date) == 8 and date.isdecimal() else _parse_date(date)
    hour = int(time["hour"]) % 12 + 12 * (time["half"] == "p") if time["half"] else int(time["hour"])
    offset = 0 if time["zone"] in ("z", "utc", "gmt") else None
    if written := time["offset"]:
        offset = int(f"{written[0]}1") * (60 * int(written[1:3]) + int(written[3:].lstrip(":") or 0))
    return stamp and stamp._replace(minutes=60 * hour + int(time["minute"]), offset=offset)


def parse_compact(digits: str) -> Stamp:
    """Six or eight digits with nothing between them."""
    if len(digits) == 6:
        return _from_numbers(digits[:2], digits[2:4], digits[4:]) or fixed(*_IMPOSSIBLE)
    first, second, year = int(digits[:2]), int(digits[2:4]), _full_year(digits[4:])
    year_first = (_full_year(digits[:4]), int(digits[4:6]), int(digits[6:]))
    return Stamp((year, second, first), (year, first, second), year_first)


def _full_year(digits: str) -> int:
    """A year written in full; 0024 must not pass for a two-digit year."""
    return int(digits) if int(digits) >= 100 else -1


def _parse_date(text: str) -> Stamp | None:
    if match := _NUMERIC.fullmatch(text):
        return _from_numbers(*match.groups())
    if match := _JAPANESE.fullmatch(text):
        return fixed(_ERAS[match[1]] + int(match[2].replace("元", "1")), int(match[3]), int(match[4]))
    if match := _TWICE.fullmatch(text):
        return _parse_date(match[1])
    if match := _YEAR_MONTH.fullmatch(text):
        return fixed(_full_year(match["year"] or match["year2"]), int(match["month"] or match["month2"]), 1)
    if match := _QUARTER.fullmatch(text):
        quarter = int(match["quarter"] or match["quarter2"])
        return fixed(_full_year(match["year"] or match["year2"]), 3 * quarter - 2, 1)
    return None if _NO_DATE_HAS.search(text) else _from_words(_TOKEN.findall(text))


def _from_numbers(first: str, second: str, third: str) -> Stamp | None:
    lengths = (len(first), len(second), len(third))
    a, b, c = int(first), int(second), int(third)
    if lengths[0] == 4 and max(lengths[1:]) <= 2:
        return fixed(_full_year(first), b, c)
    if lengths[0] == 3 and lengths[1:] == (2, 2) and 100 <= a < 150:
        return fixed(a, b, c)  # a Taiwanese year
    if max(lengths[:2]) > 2 or lengths[2] not in (2, 4):
        return Stamp(_IMPOSSIBLE, _IMPOSSIBLE, (a, b, c)) if lengths in ((2, 1, 1), (2, 2, 1)) else None
    year = _full_year(third) if lengths[2] == 4 else c
    year_first = (a, b, c) if lengths[0] == lengths[2] == 2 else _IMPOSSIBLE
    return Stamp((year, b, a), (year, a, b), year_first)


def _from_words(tokens: list[str]) -> Stamp | None:
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not words or any(word not in MONTHS and word not in DATE_FILLERS for word in words):
        return None
    if any(len(number) > 4 for number in numbers):
        return None
    if len(numbers) == 3:
        stamp = _from_numbers(*numbers)
        return fixed(*stamp.ymd) if stamp and {"年", "년"}.intersection(words) else stamp
    if len(numbers) == 2 and len(numbers[0]) == 4 and words in (["年", "月"], ["년", "월"]):
        return fixed(_full_year(numbers[0]), int(numbers[1]), 1)
    # The last month word, since "mar." before it is a Tuesday.
    months = [word for word in words if word in MONTHS]
    return _with_month(MONTHS[months[-1]], numbers, tokens[0] in words) if months else None


def _with_month(month: int, numbers: list[str], word_first: bool) -> Stamp | None:
    match [len(number) for number in numbers]:
        case [4]:
            return fixed(_full_year(numbers[0]), month, 1)
        case [2]:
            return fixed(int(numbers[0]), month, 1) if word_first else None
        case [1 | 2, 4]:
            return fixed(_full_year(numbers[1]), month, int(numbers[0]))
        case [4, 1 | 2]:
            return fixed(_full_year(numbers[0]), month, int(numbers[1]))
        case [1 | 2, 2]:
            day, year = map(int, numbers)
            year_first = _IMPOSSIBLE if word_first or len(numbers[0]) == 1 else (day, month, year)
            return Stamp((year, month, day), (year, month, day), year_first)
    return None
