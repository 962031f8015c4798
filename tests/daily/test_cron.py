from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from riskometer.config.cron import parse_cron
from riskometer.errors import InputError


def firings(expression, after, count, zone="UTC", shown="%a %d"):
    cron, zone = parse_cron(expression), ZoneInfo(zone)
    moment = datetime.fromisoformat(after).replace(tzinfo=zone)
    moments = [moment := cron.next_after(moment, zone) for _ in range(count)]
    return ", ".join(moment.astimezone(zone).strftime(shown) for moment in moments)


def test_failure_12_weekdays_are_monday_to_friday():
    assert firings("40 10 * * 1-5", "2026-12-21", 6) == "Mon 21, Tue 22, Wed 23, Thu 24, Fri 25, Mon 28"


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("0 9 * * 0", "Sun 27, Sun 03, Sun 10"),
        ("0 9 * * 7", "Sun 27, Sun 03, Sun 10"),
        ("@weekly", "Sun 27, Sun 03, Sun 10"),
        ("0 9 * * SUN-tue", "Mon 21, Tue 22, Sun 27"),
        ("0 9 * * sat-sun", "Sat 26, Sun 27, Sat 02"),
        ("0 9 * * */3", "Wed 23, Sat 26, Sun 27"),
        ("0 9 * * 1-5/2,6", "Mon 21, Wed 23, Fri 25"),
        ("0 9 22 * fri", "Tue 22, Fri 25, Fri 01"),
        ("0 9 */2 * fri", "Fri 25, Fri 01, Fri 15"),
        ("0 9 31 jan-apr *", "Sun 31, Wed 31, Mon 31"),
        ("0 9 29 2 *", "Tue 29, Sun 29, Fri 29"),
    ],
)
def test_day_fields(expression, expected):
    assert firings(expression, "2026-12-21", 3) == expected


@pytest.mark.parametrize(
    ("expression", "after", "expected"),
    [
        ("30 2 * * *", "2026-10-24 12:00", "25 02:30 CEST, 26 02:30 CET, 27 02:30 CET"),
        ("30 2 * * *", "2027-03-27 12:00", "28 03:00 CEST, 29 02:30 CEST, 30 02:30 CEST"),
        ("30 * * * *", "2026-10-25 01:45", "25 02:30 CEST, 25 02:30 CET, 25 03:30 CET"),
        ("30 * * * *", "2027-03-28 01:00", "28 01:30 CET, 28 03:30 CEST, 28 04:30 CEST"),
        ("5/20 8 * * *", "2026-12-21 08:05", "21 08:25 CET, 21 08:45 CET, 22 08:05 CET"),
    ],
)
def test_times_and_clock_changes(expression, after, expected):
    assert firings(expression, after, 3, "Europe/Berlin", "%d %H:%M %Z") == expected


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("30 22 * *", "five fields"),
        ("60 22 * * *", "minute must be 0 to 59"),
        ("0 0 * * 8", "sun to sat"),
        ("0 0 * * fri-mon", "backwards"),
        ("*/0 * * * *", "step"),
        ("0, 0 * * *", "minute"),
        ("0 0 30 2 *", "never fire"),
    ],
)
def test_a_bad_expression_is_explained(expression, cause):
    with pytest.raises(InputError, match=cause):
        parse_cron(expression)


@pytest.mark.parametrize("minute", ["9" * 5000, "*/" + "9" * 5000], ids=["value", "step"])
def test_a_number_too_long_to_convert_is_refused(minute):
    with pytest.raises(InputError, match="minute"):
        parse_cron(f"{minute} * * * *")
