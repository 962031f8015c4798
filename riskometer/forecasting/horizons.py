"""The rules that extend one day's figures, and the simulated ones, to any horizon.

Beyond NEAR_DAYS only a few *anchor* horizons are simulated, and those between them are interpolated. A figure
can then be kept from falling as the horizon grows, and still not depend on the other horizons asked for.
"""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.simulation import NEAR_DAYS
from riskometer.forecasting.status import LOSS_EXPECTED_FROM

# After NEAR_DAYS, a path's σ is at most this multiple of tomorrow's or the window's, whichever is greater.
# Otherwise a few exploding paths would decide the figure.
SIGMA_CEILING = 2.0
_ANCHORS = (NEAR_DAYS, 20, 40, 60, 125, 250)  # the long horizons that are simulated
# The square-root rule's share in the figure at each anchor. The mixture scores better than simulation alone.
_ROOT_SHARES = (0.0, 0.1, 0.3, 0.5, 0.5, 0.5)
_ROOT_CAP = 1.25  # on the rule, times the simulated figure, since the rule has a crisis last for ever

# For each horizon, an array of (4, days, levels), whose first axis is VaR, ES and their two errors.
ByHorizon = dict[int, Floats]


def simulated_days(horizons: Iterable[int]) -> list[int]:
    """Return the horizons to simulate: the short ones asked for, and the anchors up to the longest."""
    days = {horizon for horizon in horizons if 1 < horizon <= NEAR_DAYS}
    if max(horizons) > NEAR_DAYS:
        days.update(_ANCHORS[: bisect_left(_ANCHORS, max(horizons)) + 1])
    return sorted(days)


def by_square_root(
    one_day: Floats, mean: Floats | None, horizons: Iterable[int], tail_prob: Floats
) -> ByHorizon:
    """Return the one-day figures times √h. A `mean`, (days,), counts min(h, NEAR_DAYS) times instead."""

    def after(days: int) -> Floats:
        figures = one_day * np.sqrt(days)
        if mean is not None:
            figures[:2] += mean[:, None] * (min(days, NEAR_DAYS) - np.sqrt(days))
        return np.asarray(figures)

    return {
        days: _no_lower(after(days), after(NEAR_DAYS), tail_prob) if days > NEAR_DAYS else after(days)
        for days in horizons
    }


def from_simulation(known: ByHorizon, mean: Floats, horizons: Iterable[int], tail_prob: Floats) -> ByHorizon:
    """Return the figures at each horizon, given those `known` for one day and for `simulated_days`.

    Each anchor is mixed with √h·(the one-day figure − `mean`), where `mean` is tomorrow's, (days,).
    """
    known, shock = dict(known), known[1].copy()
    shock[:2] -= mean[:, None]
    for before, anchor, share in zip(_ANCHORS, _ANCHORS[1:], _ROOT_SHARES[1:], strict=False):
        if anchor in known:
            rule = np.sqrt(anchor) * shock
            cap = _ROOT_CAP * known[anchor]
            rule = _choose(cap[:2] < rule[:2], cap, rule)
            known[anchor] = _no_lower((1 - share) * known[anchor] + share * rule, known[before], tail_prob)
    return {days: known[days] if days in known else _interpolate(known, days) for days in horizons}


def _no_lower(figures: Floats, earlier: Floats, tail_prob: Floats) -> Floats:
    """Return the figures, raised to those of an `earlier` horizon at the levels where a loss is expected.

    Whoever holds a position for longer has borne the shorter period's risk on the way.
    """
    fell = (figures[:2] < earlier[:2]) & (1 - tail_prob >= LOSS_EXPECTED_FROM)
    return _choose(fell, earlier, figures)


def _choose(condition: NDArray[np.bool_], chosen: Floats, otherwise: Floats) -> Floats:
    """Return np.where for VaR and ES, with each error following its figure. `condition` has two rows."""
    return np.where(np.concatenate([condition, condition]), chosen, otherwise)


def _interpolate(known: ByHorizon, days: int) -> Floats:
    """Return the figures on the straight line in √days between the anchors on either side."""
    place = bisect_left(_ANCHORS, days)
    before, after = _ANCHORS[place - 1 : place + 1]
    weight = np.interp(np.sqrt(days), np.sqrt([before, after]), [0, 1])
    low = known[before]
    high = known[after]
    return np.where(low == high, low, (1 - weight) * low + weight * high)
