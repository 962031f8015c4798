"""Earnings reports: how many sessions ahead they lie, and how the share has reacted to earlier ones."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.holiday import nearest_workday, sunday_to_monday

from riskometer.compiled.kernel import Floats
from riskometer.pooled.features import true_range
from riskometer.pooled.means import ratio, running_mean, scales, yesterday
from riskometer.pooled.ranges import Ranges

_REPORTS_AHEAD = 2  # dates that each day keeps; a quarter holds no more
_DAYS_AHEAD = 100  # calendar days, a little over a quarter; firms announce no date much sooner
_FIRST_JUNETEENTH = 2022  # on which New York was shut
_FEWEST_TO_RANK = 12  # reports; chance moves the mean rank of so many by about 0.08

# Half-lives, in days.
_HABIT_HALF_LIFE = 375  # six reports, for the time of day, which a firm may change
_SIZE_HALF_LIFE = 750  # twelve reports, for the size of the reactions, which varies more
_USUAL_HALF_LIFE = 250  # for the share's usual σ
_USUAL_REACTION = 2.0  # usual σ; the mean size that is assumed before any reaction has been seen
_PRIOR_REPORTS = 3  # imagined reactions of that size
_GREATEST_REACTION = 12.0  # usual σ; a greater one counts as this, so that it cannot decide the mean


def sessions_to_reports(
    dates: NDArray[np.datetime64], earnings: Iterable[Any], holidays: Iterable[Any] | None = None
) -> Floats:
    """Return the sessions from each date to its next reports, (days, _REPORTS_AHEAD), or NaN for none.

    A report on the day itself is 0 sessions away, and one on a day without trading lies halfway between two
    sessions. Sessions are weekdays other than `holidays`, by default New York's. The series' own later dates
    are not used, so that a backtest gives the figure that a run on the day gave.
    """
    reports = _days(earnings)
    closed = _new_york_holidays(reports) if holidays is None else _days(holidays)
    calendar = np.busdaycalendar(holidays=closed)
    today = dates[:, None]
    places = reports.searchsorted(today) + np.arange(_REPORTS_AHEAD)
    ahead = np.append(reports, np.datetime64("NaT", "D")).take(places, mode="clip")
    known = ahead <= today + _DAYS_AHEAD
    ahead = np.where(known, ahead, today)
    between = ~np.is_busday(ahead, busdaycal=calendar) & (ahead > today)
    return np.where(known, np.busday_count(today + 1, ahead + 1, busdaycal=calendar) + between / 2, np.nan)


def reactions_within(horizons: Sequence[int], sessions: Floats, early: Floats) -> Floats:
    """Return the expected number of reactions to reports within each horizon, (days, horizons).

    The reaction comes on the day of a report that is `early`, and otherwise in the session after it.
    """
    ahead = sessions[:, None, :]
    last = np.array(horizons)[:, None]
    chance = early[:, None, None]
    counts = np.select([ahead == 0, ahead == last, ahead < last], [1 - chance, chance, 1.0], 0.0)
    return np.asarray(counts.sum(axis=2))


def early_chance(gains: Floats, ranges: Ranges, sessions: Floats) -> Floats:
    """Return the chance that the firm reports before the close, (days,), which is a half until it has shown.

    It compares the gaps and ranges on the days of earlier reports with those on the days after them.
    """
    _, before = scales(gains)
    jump = np.log(
        0.5 + ratio(abs(ranges.open), before) + np.maximum(ratio(true_range(ranges), before) - 1, 0)
    )
    report_day = (sessions == 0).any(axis=1).astype(float)
    on_the_day, on_the_next = (
        _weighted_mean(jump, days, _HABIT_HALF_LIFE, prior=1) for days in (report_day, yesterday(report_day))
    )
    return np.asarray(1 / (1 + np.exp(3 * (on_the_next - on_the_day))))


def reaction_sizes(gains: Floats, sigma: Floats, sessions: Floats, early: Floats) -> tuple[Floats, Floats]:
    """Return the mean size of the share's reactions over _USUAL_REACTION, and its usual σ over `sigma`.

    Each is (days,), and `sigma` is the network's for the next day. The sizes are measured in the usual σ,
    because news of earnings is about as large in a calm month as in a wild one.
    """
    moving = sigma > 0
    log_sigma = np.log(sigma, where=moving, out=np.zeros_like(sigma))
    usual = np.where(moving, np.exp(_weighted_mean(log_sigma, moving.astype(float), _USUAL_HALF_LIFE)), 0.0)
    sizes = np.minimum(ratio(abs(gains), yesterday(usual)), _GREATEST_REACTION) / _USUAL_REACTION
    was_due = yesterday(reactions_within([1], sessions, early)[:, 0])
    return 1 + _weighted_mean(sizes - 1, was_due, _SIZE_HALF_LIFE, _PRIOR_REPORTS), ratio(usual, sigma)


def reaction_rank(gains: Floats, sessions: Floats) -> float:
    """Return the mean rank of the moves at past reports among all moves, from 0 to 1, or NaN for too few.

    A day's move is the larger of its own and the next day's, each in the scale before it. Unrelated dates
    give about 0.5, and a firm's reports about 0.8.
    """
    sizes = abs(ratio(gains, scales(gains)[1]))
    ranks = pd.Series(np.maximum(sizes[:-1], sizes[1:])).rank(pct=True).to_numpy()
    at_reports = ranks[sessions[:-1, 0] == 0]
    return float(at_reports.mean()) if len(at_reports) >= _FEWEST_TO_RANK else np.nan


def _weighted_mean(values: Floats, weights: Floats, half_life: float, prior: float = 0.0) -> Floats:
    """Return the running mean of the weighted values, beside imagined zeros of the weight `prior`."""
    # After endless zeros, a running mean is a fading sum times the weight of its last day.
    total, count = (running_mean(each, half_life, np.inf) for each in (values * weights, weights))
    return ratio(total, count + prior * (1 - 0.5 ** (1 / half_life)))


def _days(given: Iterable[Any]) -> NDArray[np.datetime64]:
    """Return the distinct dates in order, each as it is in its own time zone."""
    return np.unique(np.array([pd.Timestamp(day).date() for day in given], "datetime64[D]"))


def _new_york_holidays(reports: NDArray[np.datetime64]) -> list[Any]:
    """Return the regular holidays in the years of the reports and before each."""
    holidays: list[Any] = []
    for year in {day.year - back for day in reports.tolist() for back in (0, 1)}:
        fixed = [nearest_workday(datetime(year, 7, 4)), nearest_workday(datetime(year, 12, 25))]
        fixed.append(sunday_to_monday(datetime(year, 1, 1)))  # The year's last session is never given up.
        if year >= _FIRST_JUNETEENTH:
            fixed.append(nearest_workday(datetime(year, 6, 19)))
        holidays += [np.datetime64(day, "D") for day in fixed]
        holidays.append(np.datetime64(pd.Timestamp(year, 1, 1) + pd.offsets.Easter(), "D") - 2)
        # Each of the others is the first such weekday from a date.
        moving = {"01-15": "Mon", "02-15": "Mon", "05-25": "Mon", "09-01": "Mon", "11-22": "Thu"}
        holidays += [np.busday_offset(f"{year}-{day}", 0, "forward", name) for day, name in moving.items()]
    return holidays
