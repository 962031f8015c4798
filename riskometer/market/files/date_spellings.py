"""Parse one cell as a date, into every year, month and day that its spelling could mean.

One cell cannot tell whether 01/02/24 is in January or in February. `dates` settles that for a whole column.
"""

import re
import unicodedata
from typing import NamedTuple

from riskometer.market.files.words import DATE_FILLERS, MONTHS, fold

YearMonthDay = tuple[int, int, int]

_IMPOSSIBLE = (0, 0, 0)  # stands for an order that the spelling rules out
_SHORTEST_DATE = 6  # characters, as in 1/2/24
_LONGEST_DATE = 80  # characters; enough for a weekday, a month's name, a time and a zone

# A time such as "T16:00:00Z" or ", at 4:00 p.m. GMT-0500 (Eastern Standard Time)".
_TIME = re.compile(
    r"(?:(?<=\d)t|[\s,_-]+(?:at\s+|um\s+)?)(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d+)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?\s*(?P<zone>[a-z]{1,5}\b|(?:gmt|utc)?)\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?"
    r"(?:\s*[(\[][^)\]]*[)\]])?"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})(?:[ _]|[-/.] ?)(\d\d?)(?:[ _]|[-/.] ?)(\d{1,4})\.?")
_YEAR_BEFORE_ERA = {"s": 1925, "h": 1988, "r": 2018, "昭和": 1925, "平成": 1988, "令和": 2018}
_JAPANESE_ERA_DATE = re.compile(rf"({'|'.join(_YEAR_BEFORE_ERA)})(\d\d?|元)[./年](\d\d?)[./月](\d\d?)日?")
# A table copied from a web page can hold the long and the short form of a date, run together.
_WRITTEN_TWICE = re.compile(r"(\D+\d\d?, (\d{4}))\D+\d\d?, \2")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)|(?P<month2>\d\d?)[-/](?P<year2>\d{4})")
_QUARTER = re.compile(r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])|q(?P<quarter2>[1-4])[- ](?P<year2>\d{4})")
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d_]+")
_NEVER_IN_A_DATE = re.compile(r"[^\w\s.,/'()º°-]")
_TO_PLAIN_DASHES = str.maketrans("−–‐‑", "----", "\u200b\u200e\u200f\ufeff")  # and drop invisible marks


class ParsedDate(NamedTuple):
    """A cell's (year, month, day) when it is read day first, month first and year first.

    A two-digit year is left under 100, and the calendar need not have the day.
    """

    dmy: YearMonthDay
    mdy: YearMonthDay
    ymd: YearMonthDay
    minutes: int = -1  # after midnight as written, or -1 if there is no time
    utc_offset: int | None = None  # minutes ahead of UTC, if a zone is given


def unambiguous_date(year: int, month: int, day: int) -> ParsedDate:
    """Return a date that is the same under every order."""
    parts = (year, month, day)
    return ParsedDate(parts, parts, parts)


def parse_date(text: str) -> ParsedDate | None:
    """Return the possible readings of a date with or without a time, or None if it is not spelled as one.

    A month or a quarter stands for its first day. Bare numbers such as 20240131 are left to `dates`.
    """
    if not _SHORTEST_DATE <= len(text) <= _LONGEST_DATE:
        return None
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TO_PLAIN_DASHES))
    text = fold(text).lstrip("'")
    time = _TIME.search(text) if ":" in text else None
    if time is None:
        return _parse_day(text)
    day = f"{text[: time.start()]} {text[time.end() :]}".strip()
    date = parse_compact_date(day) if len(day) == 8 and day.isdecimal() else _parse_day(day)
    if date is None:
        return None
    hour = int(time["hour"])
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    return date._replace(minutes=60 * hour + int(time["minute"]), utc_offset=_utc_offset(time))


def _utc_offset(time: re.Match[str]) -> int | None:
    """Return how many minutes a time is ahead of UTC, or None if it does not say."""
    offset = time["offset"]
    if not offset:
        return 0 if time["zone"] in ("z", "utc", "gmt") else None
    minutes = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
    return -minutes if offset[0] == "-" else minutes


def parse_compact_date(digits: str) -> ParsedDate:
    """Return the possible readings of six or eight digits with nothing between them."""
    if len(digits) == 6:
        return _from_numbers(digits[:2], digits[2:4], digits[4:]) or unambiguous_date(*_IMPOSSIBLE)
    first, second = int(digits[:2]), int(digits[2:4])
    year = _full_year(digits[4:])
    year_first = (_full_year(digits[:4]), int(digits[4:6]), int(digits[6:]))
    return ParsedDate((year, second, first), (year, first, second), year_first)


def _full_year(digits: str) -> int:
    """Return a year that is written in full, or -1 for one like 0024, which must not pass for 2024."""
    return int(digits) if int(digits) >= 100 else -1


def _parse_day(text: str) -> ParsedDate | None:
    """Return the possible readings of a date in lower case and without a time."""
    if match := _THREE_NUMBERS.fullmatch(text):
        return _from_numbers(*match.groups())
    if match := _JAPANESE_ERA_DATE.fullmatch(text):
        year = _YEAR_BEFORE_ERA[match[1]] + int(match[2].replace("元", "1"))
        return unambiguous_date(year, int(match[3]), int(match[4]))
    if match := _WRITTEN_TWICE.fullmatch(text):
        return _parse_day(match[1])
    if match := _YEAR_MONTH.fullmatch(text):
        month = int(match["month"] or match["month2"])
        return unambiguous_date(_full_year(match["year"] or match["year2"]), month, 1)
    if match := _QUARTER.fullmatch(text):
        quarter = int(match["quarter"] or match["quarter2"])
        return unambiguous_date(_full_year(match["year"] or match["year2"]), 3 * quarter - 2, 1)
    return None if _NEVER_IN_A_DATE.search(text) else _from_words(_NUMBER_OR_WORD.findall(text))


def _from_numbers(first: str, second: str, third: str) -> ParsedDate | None:
    """Return the readings of three numbers that their counts of digits allow."""
    a, b, c = int(first), int(second), int(third)
    match len(first), len(second), len(third):
        case 4, 1 | 2, 1 | 2:
            return unambiguous_date(_full_year(first), b, c)
        case 3, 2, 2 if 100 <= a < 150:  # a Taiwanese year
            return unambiguous_date(a, b, c)
        case 1 | 2, 1 | 2, 4:
            year = _full_year(third)
            return ParsedDate((year, b, a), (year, a, b), _IMPOSSIBLE)
        case 2, 1 | 2, 2:
            return ParsedDate((c, b, a), (c, a, b), (a, b, c))
        case 1, 1 | 2, 2:
            return ParsedDate((c, b, a), (c, a, b), _IMPOSSIBLE)
        case 2, 1 | 2, 1:
            return ParsedDate(_IMPOSSIBLE, _IMPOSSIBLE, (a, b, c))
    return None


def _from_words(tokens: list[str]) -> ParsedDate | None:
    """Return the readings of a date with words in it, such as "tue 2nd jan 2024" or "2024年1月2日"."""
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not words or any(word not in MONTHS and word not in DATE_FILLERS for word in words):
        return None
    if any(len(number) > 4 for number in numbers):
        return None
    if len(numbers) == 3:
        date = _from_numbers(*numbers)
        # The Chinese and Korean signs for "year" show that the year comes first.
        return unambiguous_date(*date.ymd) if date and {"年", "년"}.intersection(words) else date
    if len(numbers) == 2 and len(numbers[0]) == 4 and words in (["年", "月"], ["년", "월"]):
        return unambiguous_date(_full_year(numbers[0]), int(numbers[1]), 1)
    # The last such word is the month, since "mar." before it is a Tuesday in French or Spanish.
    months = [word for word in words if word in MONTHS]
    return _from_named_month(MONTHS[months[-1]], numbers, tokens[0] in words) if months else None


def _from_named_month(month: int, numbers: list[str], starts_with_word: bool) -> ParsedDate | None:
    """Return the readings of the one or two numbers beside a month's name."""
    match [len(number) for number in numbers]:
        case [4]:  # Jan 2024
            return unambiguous_date(_full_year(numbers[0]), month, 1)
        case [2] if starts_with_word:  # Jan 24
            return unambiguous_date(int(numbers[0]), month, 1)
        case [1 | 2, 4]:  # 2 Jan 2024
            return unambiguous_date(_full_year(numbers[1]), month, int(numbers[0]))
        case [4, 1 | 2]:  # 2024 Jan 2
            return unambiguous_date(_full_year(numbers[0]), month, int(numbers[1]))
        case [1 | 2, 2]:  # 02 Jan 24, in which either number may be the year
            first, second = map(int, numbers)
            year_first = _IMPOSSIBLE if starts_with_word or len(numbers[0]) == 1 else (first, month, second)
            return ParsedDate((second, month, first), (second, month, first), year_first)
    return None
