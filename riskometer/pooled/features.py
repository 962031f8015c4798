"""What the network sees after each day. No feature has a unit or reads a later day.

Weights belong to these features in this order, so a change here needs a new `weights.FORMAT` and new weights.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import mean, ratio, scales, slow, yesterday
from riskometer.pooled.ranges import Ranges

_RANGE_PER_SIGMA = 1.6
_FRIDAY, _SATURDAY = 4, 5
# Earnings recur by the quarter, and most exactly by the year. The weight of so many weeks ago:
_RECURRENCES = {13: 2, 26: 2, 39: 2, 52: 3, 65: 1, 78: 1, 91: 1, 104: 2, 156: 1}
_DATE_FEATURES = 20


def true_range(ranges: Ranges) -> Floats:
    """From the lowest to the highest price since the previous close, as an estimate of σ."""
    return np.asarray((np.maximum(ranges.high, 0) - np.minimum(ranges.low, 0)) / _RANGE_PER_SIGMA)


def features(gains: Floats, ranges: Ranges, dates: NDArray[np.datetime64] | None) -> Floats:
    """A row for each day."""
    scale, before = scales(gains)

    def level(size: Floats, floor: float = 0.1) -> Floats:
        return np.log(floor + ratio(size, scale))

    def signed(move: Floats) -> Floats:
        return np.clip(ratio(move, scale), -4, 4)

    span, reach = (ranges.high - ranges.low) / _RANGE_PER_SIGMA, true_range(ranges)
    sizes = [
        *(
            level(mean(size, days))
            for size in (1.25 * abs(gains), span, reach)
            for days in (2, 6, 20, 80, 400)
        ),
        level(span),
        level(reach),
        level(abs(gains), 0.5),
        level(abs(ranges.open), 0.3),
        level(mean(abs(ranges.open), 20)),
        level(np.sqrt(mean(gains**2, 20))),
        level(mean(np.sqrt(reach), 10) ** 2),
    ]
    trends = [signed(gains), *(signed(np.sqrt(2.9 * k) * mean(gains, k, 10 * k)) for k in (2, 6, 20, 80))]
    wicks = ranges.high + ranges.low - 2 * gains
    shapes = [signed(ranges.open), signed(wicks), signed(3 * mean(wicks, 3))]
    shapes.append(ratio(mean(gains * abs(gains), 10), mean(gains**2, 10)))

    # By how much the day's range beat the recent ones. The series' own traits are its slow responses.
    usual = 0.3 * before + yesterday(mean(reach, 10))
    surprise = np.log(np.clip(ratio(0.3 * before + reach, usual), 0.14, 7.0), where=usual > 0, out=0 * usual)
    surprise[0] = 0.0
    surprise = _centred(surprise)
    z = np.clip(ratio(gains, before), -8, 8)
    leverage, calm = -10 * slow(surprise * yesterday(trends[2])), np.clip(z, -2, 2)
    carry_over = slow(calm * yesterday(calm))
    traits = [
        leverage,
        *(leverage * trend for trend in trends),
        *(slow(np.maximum(side * z - 1.5, 0) - 0.055) for side in (1, -1)),
        slow(np.clip(z, -3, 3)),
        carry_over,
        carry_over * trends[0],
        mean(surprise**2, 100),
    ]
    evidence = [np.minimum(np.arange(1, len(gains) + 1), 1000) ** -0.5, ranges.real, mean(ranges.real, 20)]

    if dates is None:
        calendar = list(np.zeros((_DATE_FEATURES, len(gains))))
    else:
        jump = np.clip(np.maximum(ratio(abs(ranges.open), before), 0.7 * abs(z)) - 1, 0, 3)
        event = np.log1p(jump + np.clip(surprise - 0.4, 0, 2) + np.clip(abs(z) - 2, 0, 3) / 3)
        calendar = _calendar(dates.astype(np.int64), surprise, _centred(event))
    return np.array([*sizes, *trends, *shapes, *traits, *evidence, *calendar], float).T


def _centred(values: Floats) -> Floats:
    return values - mean(values, 100)


def _calendar(days: NDArray[np.int64], surprise: Floats, event: Floats) -> list[Any]:
    """The next session is taken to be the next weekday, or the next day where Saturdays have closes."""
    weekday = (days + 3) % 7
    weekend_ahead = (weekday == _FRIDAY) & (mean(weekday == _SATURDAY, 20) < 0.05)
    tomorrow = days + np.where(weekend_ahead, 3, 1)
    months = tomorrow.astype("datetime64[D]").astype("datetime64[M]")
    month, day = (
        months.astype(np.int64) % 12 + 1,
        tomorrow - months.astype("datetime64[D]").astype(np.int64) + 1,
    )
    jobs_report = ((tomorrow + 3) % 7 == _FRIDAY) & (day >= 2) & (day <= 8)
    after_weekday = np.array([mean(surprise * yesterday(weekday == each), 250, 100) for each in range(7)])
    seasons = [
        np.ones(len(days)),
        weekend_ahead,
        np.diff(days, prepend=days[0]) > np.where(weekday == 0, 3, 1),  # a holiday has just passed
        (month == 12) & (day >= 22),
        (month == 1) & (day <= 5),
        day <= 3,
        jobs_report,
        jobs_report * slow(surprise * yesterday(jobs_report)),
        after_weekday[weekday, np.arange(len(days))],
    ]

    # By calendar day, with a first entry of 0 that stands for every day before the series.
    events, surprises = np.zeros((2, days[-1] - days[0] + 2))
    events[days - days[0] + 1], surprises[days - days[0] + 1] = event, surprise

    def ago(values: Floats, weeks: int, shift: int = 0) -> Floats:
        return np.asarray(values.take(tomorrow - days[0] + 1 - 7 * weeks + shift, mode="clip"))

    def recurring(*shifts: int) -> Floats:
        parts = [
            weight * ago(events, weeks, shift) for weeks, weight in _RECURRENCES.items() for shift in shifts
        ]
        return np.asarray(np.sum(parts, axis=0) / sum(_RECURRENCES.values()))

    due, near, this_week = recurring(0), recurring(-7, -1, 1, 7) / 2, recurring(*range(-5, 6)) / 3
    response = np.clip(300 * slow(event * yesterday(due + near / 2)), -0.5, 3)
    lately = np.clip(10 * mean(event, 8), -1, 2)  # an event that has come is no longer due
    signals = [due, near, this_week, lately, (due + near) * lately]
    echoes = [sum(ago(surprises, weeks) for weeks in lags) for lags in ((13, 26, 39), (52, 104, 156))]
    return [*seasons, *signals[:3], response, *(response * signal for signal in signals), *echoes]
