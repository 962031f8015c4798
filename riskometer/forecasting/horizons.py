"""From one day's figures to those of many days.

Beyond NEAR days only a few marks are simulated, and the days between them are interpolated. A figure can then
be kept from falling as the horizon grows, and still not depend on the other horizons asked for.
"""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.paths import NEAR
from riskometer.forecasting.status import LOSS_EXPECTED_FROM

CEILING = 2.0  # on a path's σ after NEAR days, times the greater of tomorrow's and the window's
_MARKS = (NEAR, 20, 40, 60, 125, 250)
_ROOT_SHARES = (0.0, 0.1, 0.3, 0.5, 0.5, 0.5)  # of the square-root rule in the figure at each mark
_ROOT_REACH = 1.25  # times the simulated figure, since the rule has a crisis last for ever

# The figures here are arrays by kind (VaR, ES and their errors), day and level, for each horizon.
ByHorizon = dict[int, Floats]


def simulated_days(horizons: Iterable[int]) -> list[int]:
    marks = _MARKS[: bisect_left(_MARKS, max(horizons)) + 1] if max(horizons) > NEAR else ()
    return sorted({*(days for days in horizons if 1 < days <= NEAR), *marks})


def scaled(one_day: Floats, mean: Floats | None, horizons: Iterable[int], beyond: Floats) -> ByHorizon:
    """The square-root rule, except that a given `mean` counts once for each of the first NEAR days."""

    def after(days: int) -> Floats:
        figures = one_day * np.sqrt(days)
        if mean is not None:
            figures[:2] += mean[:, None] * (min(days, NEAR) - np.sqrt(days))
        return np.asarray(figures)

    return {
        days: _no_lower(after(days), after(NEAR), beyond) if days > NEAR else after(days) for days in horizons
    }


def joined(known: ByHorizon, mean: Floats, horizons: Iterable[int], beyond: Floats) -> ByHorizon:
    """`known` holds the first day and the simulated days, and `mean` is the first day's."""
    known, shock = dict(known), known[1].copy()
    shock[:2] -= mean[:, None]
    for before, mark, share in zip(_MARKS, _MARKS[1:], _ROOT_SHARES[1:], strict=False):
        if mark in known:
            rule, reach = np.sqrt(mark) * shock, _ROOT_REACH * known[mark]
            rule = _choose(reach[:2] < rule[:2], reach, rule)
            known[mark] = _no_lower((1 - share) * known[mark] + share * rule, known[before], beyond)
    return {days: known[days] if days in known else _between_marks(known, days) for days in horizons}


def _no_lower(figures: Floats, earlier: Floats, beyond: Floats) -> Floats:
    """Whoever holds a position for longer has borne the shorter period's risk on the way."""
    fell = (figures[:2] < earlier[:2]) & (1 - beyond >= LOSS_EXPECTED_FROM)
    return _choose(fell, earlier, figures)


def _choose(first: NDArray[np.bool_], these: Floats, otherwise: Floats) -> Floats:
    """`first` decides for VaR and ES, and each error goes with its figure."""
    return np.where(np.concatenate([first, first]), these, otherwise)


def _between_marks(known: ByHorizon, days: int) -> Floats:
    """A straight line in √days."""
    place = bisect_left(_MARKS, days)
    before, after = _MARKS[place - 1 : place + 1]
    part, low, high = np.interp(np.sqrt(days), np.sqrt([before, after]), [0, 1]), known[before], known[after]
    return np.where(low == high, low, (1 - part) * low + part * high)
