"""Cron expressions with the meaning that cron gives them.

APScheduler's own reader counts weekdays from Monday, wants both day fields to match, and fires twice when
the clocks go back.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from riskometer.errors import InputError

_WHOLE_NUMBER = re.compile(r"\d{1,9}")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("sun", "mon", "tue", "wed", "thu", "fri", "sat")
_MOST_DAYS_IN_MONTH = (31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


@dataclass(frozen=True)
class _Field:
    """One of the five fields, with its range and the names that its values may have."""

    name: str
    low: int
    high: int
    names: tuple[str, ...] = ()

    def read(self, text: str) -> frozenset[int]:
        """Return the values that a text such as "1-5,*/10" stands for."""
        return frozenset(value for part in text.split(",") for value in self._range(part))

    def _range(self, part: str) -> range:
        span, slash, step = part.partition("/")
        if slash and not (_WHOLE_NUMBER.fullmatch(step) and int(step) > 0):
            raise InputError(f"the step in the {self.name} {part!r} must be a whole number above 0")
        first, dash, last = span.partition("-")
        low = self.low if span == "*" else self._value(first)
        if dash:
            high = self._value(last)
        elif span == "*" or slash:
            high = self.high
        else:
            high = low
        if self.names == _WEEKDAYS and high == 0 < low:
            high = 7  # Sunday may end a range too, as in "fri-sun".
        if high < low:
            raise InputError(f"the {self.name} range {span!r} runs backwards; write it as two ranges")
        return range(low, high + 1, int(step or 1))

    def _value(self, word: str) -> int:
        if word in self.names:
            return self.low + self.names.index(word)
        if _WHOLE_NUMBER.fullmatch(word) and self.low <= int(word) <= self.high:
            return int(word)
        names = f" or {self.names[0]} to {self.names[-1]}" if self.names else ""
        raise InputError(f"the {self.name} must be {self.low} to {self.high}{names}, not {word!r}")


_FIELDS = (
    _Field("minute", 0, 59),
    _Field("hour", 0, 23),
    _Field("day of the month", 1, 31),
    _Field("month", 1, 12, _MONTHS),
    _Field("weekday", 0, 7, _WEEKDAYS),
)


@dataclass(frozen=True)
class Cron:
    """A parsed expression. Sunday is weekday 0."""

    minutes: frozenset[int]
    hours: frozenset[int]
    days: frozenset[int]
    months: frozenset[int]
    weekdays: frozenset[int]
    either_day: bool  # Neither day field starts with *, so one match is enough.
    fixed_time: bool  # Neither minute nor hour starts with *, so a clock change neither skips nor repeats it.

    def next_after(self, moment: datetime, zone: tzinfo) -> datetime:
        """Return the first firing later than `moment`, in UTC, with the fields read in `zone`."""
        moment = moment.astimezone(UTC)
        day = moment.astimezone(zone).date()
        while True:
            later = [firing for firing in self._firings(day, zone) if firing > moment]
            if later:
                return min(later)
            day += timedelta(days=1)

    def _firings(self, day: date, zone: tzinfo) -> Iterator[datetime]:
        """Yield the moments on that local day at which it fires, in UTC and in no order."""
        matches = (day.day in self.days, day.isoweekday() % 7 in self.weekdays)
        day_matches = any(matches) if self.either_day else all(matches)
        if day.month not in self.months or not day_matches:
            return
        for hour in self.hours:
            for minute in self.minutes:
                wall = datetime.combine(day, time(hour, minute))
                moments = _moments(wall, zone)
                while self.fixed_time and not moments:
                    wall += timedelta(minutes=1)
                    moments = _moments(wall, zone)
                yield from moments[:1] if self.fixed_time else moments


def _moments(wall: datetime, zone: tzinfo) -> list[datetime]:
    """Return the moments at which the clock shows `wall`: none in a skipped hour, two in a repeated one."""
    readings = {wall.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)}
    return sorted(moment for moment in readings if moment.astimezone(zone).replace(tzinfo=None) == wall)


def parse_cron(expression: str) -> Cron:
    """Return the parsed expression, or raise InputError with what is wrong in it."""
    text = expression.strip().lower()
    words = _SHORTHANDS.get(text, text).split()
    if len(words) != len(_FIELDS):
        raise InputError(
            f"{expression!r} does not have cron's five fields: minute, hour, day of the month, month and "
            'weekday, as in "30 22 * * 1-5"'
        )
    minutes, hours, days, months, weekdays = (
        field.read(word) for field, word in zip(_FIELDS, words, strict=True)
    )
    starred = [word.startswith("*") for word in words]
    fixed_time = not (starred[0] or starred[1])
    either_day = not (starred[2] or starred[4])
    if not either_day and min(days) > max(_MOST_DAYS_IN_MONTH[month - 1] for month in months):
        raise InputError(f"{expression!r} would never fire: no month in it has a day {min(days)}")
    return Cron(minutes, hours, days, months, frozenset(day % 7 for day in weekdays), either_day, fixed_time)
