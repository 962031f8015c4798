"""What the network sees after each day. No feature has a unit or reads a later day.

Weights belong to these features in this order, so a change here needs a new `network.FORMAT` and new weights.
For the same reason the numbers in the formulas are fixed. They only centre, scale and bound the features.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import SIGMA_PER_MOVE, ratio, running_mean, scales, slow_mean, yesterday
from riskometer.pooled.ranges import Ranges

_RANGE_PER_SIGMA = 1.6  # √(8/π), the mean range of a Brownian motion over a day
_FRIDAY = 4
_SATURDAY = 5
# Earnings recur by the quarter, and most exactly by the year. The weight of so many weeks ago:
_RECURRENCES = {13: 2, 26: 2, 39: 2, 52: 3, 65: 1, 78: 1, 91: 1, 104: 2, 156: 1}
_DATE_FEATURES = 20  # the number of features that need dates, and are 0 without them


def true_range(ranges: Ranges) -> Floats:
    """Return the range of each day's prices, the previous close included, as an estimate of σ."""
    return np.asarray((np.maximum(ranges.high, 0) - np.minimum(ranges.low, 0)) / _RANGE_PER_SIGMA)


def features(gains: Floats, ranges: Ranges, dates: NDArray[np.datetime64] | None) -> Floats:
    """Return the network's inputs after each day, (days, features)."""
    scale, before = scales(gains)
    z = np.clip(ratio(gains, before), -8, 8)
    surprise = _range_surprise(ranges, before)
    trends = _trends(gains, scale)
    # How far the other features can be relied on.
    evidence = [
        np.minimum(np.arange(1, len(gains) + 1), 1000) ** -0.5,
        ranges.real,
        running_mean(ranges.real, 20),
    ]
    if dates is None:
        calendar = list(np.zeros((_DATE_FEATURES, len(gains))))
    else:
        days = dates.astype(np.int64)
        # An event is a day like that of an earnings report, with a gap, a wide range or a large move.
        jump = np.clip(np.maximum(ratio(abs(ranges.open), before), 0.7 * abs(z)) - 1, 0, 3)
        event = np.log1p(jump + np.clip(surprise - 0.4, 0, 2) + np.clip(abs(z) - 2, 0, 3) / 3)
        calendar = _seasons(days, surprise) + _recurrences(days, surprise, _centred(event))
    columns = [
        *_sizes(gains, ranges, scale),
        *trends,
        *_bar_shapes(gains, ranges, scale),
        *_traits(z, surprise, trends),
        *evidence,
        *calendar,
    ]
    return np.array(columns, float).T


def _sizes(gains: Floats, ranges: Ranges, scale: Floats) -> list[Floats]:
    """Return the logarithms of several measures of volatility, each relative to the scale."""

    def log_size(size: Floats, floor: float = 0.1) -> Floats:
        return np.log(floor + ratio(size, scale))

    high_low = (ranges.high - ranges.low) / _RANGE_PER_SIGMA
    full_range = true_range(ranges)
    measures = (SIGMA_PER_MOVE * abs(gains), high_low, full_range)
    return [
        *(log_size(running_mean(size, days)) for size in measures for days in (2, 6, 20, 80, 400)),
        log_size(high_low),
        log_size(full_range),
        log_size(abs(gains), 0.5),
        log_size(abs(ranges.open), 0.3),
        log_size(running_mean(abs(ranges.open), 20)),
        log_size(np.sqrt(running_mean(gains**2, 20))),
        log_size(running_mean(np.sqrt(full_range), 10) ** 2),
    ]


def _trends(gains: Floats, scale: Floats) -> list[Floats]:
    """Return the day's gain and four running means of the gains, each with a variance of about 1."""
    # An exponential mean with a half-life of k days averages about 2.9·k of them.
    means = [np.sqrt(2.9 * k) * running_mean(gains, k, 10 * k) for k in (2, 6, 20, 80)]
    return [_in_scales(move, scale) for move in (gains, *means)]


def _bar_shapes(gains: Floats, ranges: Ranges, scale: Floats) -> list[Floats]:
    """Return the opening gap, how far the bars lie above their closes, and the recent variance's sign."""
    wicks = ranges.high + ranges.low - 2 * gains
    return [
        _in_scales(ranges.open, scale),
        _in_scales(wicks, scale),
        _in_scales(3 * running_mean(wicks, 3), scale),
        ratio(running_mean(gains * abs(gains), 10), running_mean(gains**2, 10)),
    ]


def _range_surprise(ranges: Ranges, scale_before: Floats) -> Floats:
    """Return the logarithm of each day's true range over the recent ones, centred."""
    full_range = true_range(ranges)
    usual = 0.3 * scale_before + yesterday(running_mean(full_range, 10))
    relative = np.clip(ratio(0.3 * scale_before + full_range, usual), 0.14, 7.0)
    surprise = np.log(relative, where=usual > 0, out=np.zeros_like(usual))
    surprise[0] = 0.0
    return _centred(surprise)


def _traits(z: Floats, surprise: Floats, trends: list[Floats]) -> list[Floats]:
    """Return what the series has shown over the years, from its gains `z` in units of the scale before.

    The traits are its leverage effect, the weight of each tail, its drift, its autocorrelation, and the
    volatility of its volatility.
    """
    leverage = -10 * slow_mean(surprise * yesterday(trends[2]))
    capped = np.clip(z, -2, 2)
    autocovariance = slow_mean(capped * yesterday(capped))
    return [
        leverage,
        *(leverage * trend for trend in trends),
        *(slow_mean(np.maximum(side * z - 1.5, 0) - 0.055) for side in (1, -1)),
        slow_mean(np.clip(z, -3, 3)),
        autocovariance,
        autocovariance * trends[0],
        running_mean(surprise**2, 100),
    ]


def _in_scales(move: Floats, scale: Floats) -> Floats:
    return np.clip(ratio(move, scale), -4, 4)


def _centred(values: Floats) -> Floats:
    return values - running_mean(values, 100)


def _weekday(days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return 0 for a Monday and 6 for a Sunday. `days` count from 1 January 1970, a Thursday."""
    return (days + 3) % 7


def _next_session(days: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the next weekday after each day, or the next day where Saturdays have had closes."""
    weekday = _weekday(days)
    weekend_ahead = (weekday == _FRIDAY) & (running_mean(weekday == _SATURDAY, 20) < 0.05)
    return days + np.where(weekend_ahead, 3, 1)


def _seasons(days: NDArray[np.int64], surprise: Floats) -> list[Any]:
    """Return where the next session lies in the week, month and year, and how the series acts then."""
    weekday = _weekday(days)
    tomorrow = _next_session(days)
    months = tomorrow.astype("datetime64[D]").astype("datetime64[M]")
    month = months.astype(np.int64) % 12 + 1
    day = tomorrow - months.astype("datetime64[D]").astype(np.int64) + 1
    jobs_report = (_weekday(tomorrow) == _FRIDAY) & (day >= 2) & (day <= 8)  # that of the United States
    after_weekday = np.array(
        [running_mean(surprise * yesterday(weekday == each), 250, 100) for each in range(7)]
    )
    return [
        np.ones(len(days)),  # the series has dates
        tomorrow - days > 1,  # a weekend lies ahead
        np.diff(days, prepend=days[0]) > np.where(weekday == 0, 3, 1),  # a holiday has just passed
        (month == 12) & (day >= 22),
        (month == 1) & (day <= 5),
        day <= 3,
        jobs_report,
        jobs_report * slow_mean(surprise * yesterday(jobs_report)),
        after_weekday[weekday, np.arange(len(days))],
    ]


def _recurrences(days: NDArray[np.int64], surprise: Floats, event: Floats) -> list[Any]:
    """Return the signs that an event is due in the next session, from those of whole quarters before it."""
    tomorrow = _next_session(days)
    # By calendar day. The zeros in front stand for the years before the series, and those behind for a week.
    first = days[0] - 7 * (max(_RECURRENCES) + 1)
    events, surprises, foretold = np.zeros((3, tomorrow.max() + 8 - first))
    events[days - first], surprises[days - first] = event, surprise
    for weeks, weight in _RECURRENCES.items():
        foretold[7 * weeks :] += weight / sum(_RECURRENCES.values()) * events[: -7 * weeks]
    ahead = tomorrow - first

    def recurring(*shifts: int) -> Floats:
        return np.asarray(sum(foretold[ahead + shift] for shift in shifts))

    due = recurring(0)
    near = recurring(-7, -1, 1, 7) / 2
    this_week = recurring(*range(-5, 6)) / 3
    # How well such signs have foretold this series' events.
    response = np.clip(300 * slow_mean(event * yesterday(due + near / 2)), -0.5, 3)
    lately = np.clip(10 * running_mean(event, 8), -1, 2)  # an event that has come is no longer due
    signals = [due, near, this_week, lately, (due + near) * lately]
    echoes = [sum(surprises[ahead - 7 * weeks] for weeks in lags) for lags in ((13, 26, 39), (52, 104, 156))]
    return [due, near, this_week, response, *(response * signal for signal in signals), *echoes]
