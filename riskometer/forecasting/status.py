"""The statuses that flag a forecast, what each means, and the checks that need only the losses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats, Indices
from riskometer.forecasting.frozen import LONG_RUN, repeat_counts

LOSS_EXPECTED_FROM = 0.9  # at lower levels an ordinary drift makes VaR negative
_SHORT_HISTORY = 500  # losses; with fewer, no member of blend has its window
_STALE_SHARE = 0.25  # of the window's days; a traded price is unchanged far less often
_ONE_WAY_SHARE = 0.8  # of recent days; even a strong bull market rises on about 60%
_RECENT_DAYS = 250  # a year
_TICK_SHARE = 0.05  # of recent days; a price that stands still so often has a tick of about σ/8 or more
_DISAGREEMENT = 1.5  # between the network's VaR and blend's; ordinary series pass it on about 1% of days

# Gravest first: a forecast shows the first that applies.
MEANINGS = {
    "constant": "Nothing moved in the whole window, so the risk is shown as zero.",
    "not-fitted": "The filter could not be fitted, so fixed RiskMetrics-like parameters stand in.",
    "carried": "The filter could not be fitted, so the parameters of an earlier day are used.",
    "infinite-es": "The fitted tail has a shape of 1 or more, so ES is not finite and VaR is unreliable.",
    "few-excesses": "Ties leave too few residuals above the threshold to fit, so they are used as they are.",
    "stale-prices": (
        f"The price stood still on {_STALE_SHARE:.0%} of the window's days, or on the last {LONG_RUN}."
    ),
    "one-way": (
        f"The series moved the same way on {_ONE_WAY_SHARE:.0%} of recent days. pooled allows for no such "
        "drift and overstates the risk, so use a method that is fitted to the series."
    ),
    "tick-prices": (
        "The price moves by a few ticks a day, which pooled has not learnt, and its figure is far from "
        "one that is fitted to the series. Use blend, or another fitted method."
    ),
    "proxied": "Positions that hold 5% or more of the book lack closes of their own, so estimates stand in.",
    "incomplete": (
        "Options, bonds, futures or forwards that hold 5% or more of the book lack a usable mark, or a part "
        "of their risk is left out."
    ),
    "beyond-sample": "The level is rarer than one day in the window, so the figure is the window's worst.",
    "negative-var": "The forecast gain outweighs the tail, so VaR is below zero. One outlier can cause this.",
    "before-vintage": "No weights of pooled were trained before this day, so the figure is that of blend.",
    "short-history": (
        f"The series has fewer than {_SHORT_HISTORY} daily losses, so the figure rests mostly on what other "
        "markets have shown."
    ),
    "extreme-day": (
        "One day in the window is so large that it would distort the fit, so its pull on the parameters is "
        "limited. It counts in full in the volatility."
    ),
    "second-optimiser": "The usual search failed, and the parameters come from a second optimiser.",
    "integrated": "Persistence is at its bound of 1, so volatility is forecast never to settle back.",
}
# These figures may be far from the truth, so no headline should rest on them. The others are sound.
DOUBTFUL = frozenset(MEANINGS) - {
    "before-vintage",
    "short-history",
    "extreme-day",
    "second-optimiser",
    "integrated",
}


def worst_of(first: NDArray[Any], *others: Any) -> NDArray[Any]:
    """Return the gravest status at each place. The arguments are statuses, or arrays that broadcast."""
    statuses = [np.asarray(status) for status in (first, *others)]
    worst = np.full(np.broadcast_shapes(*(status.shape for status in statuses)), "ok", object)
    present = set().union(*(status.ravel().tolist() for status in statuses))
    for word in reversed(MEANINGS):  # the graver words overwrite the milder
        if word in present:
            for status in statuses:
                worst[np.broadcast_to(status == word, worst.shape)] = word
    return worst


def network_status(losses: Floats, ends: Indices) -> NDArray[Any]:
    """Return "one-way", "short-history" or "ok" for each of the network's forecasts, (days,).

    The network has learnt from markets that rise and fall, and not from accruals or claims.
    """
    recent = np.minimum(ends + 1, _RECENT_DAYS)
    falls, rises = _recent_count(losses > 0, ends), _recent_count(losses < 0, ends)
    one_way = np.maximum(falls, rises) >= _ONE_WAY_SHARE * recent
    return np.where(one_way, "one-way", np.where(ends + 1 < _SHORT_HISTORY, "short-history", "ok"))


def doubtful_ticks(losses: Floats, ends: Indices, of_network: Floats, fitted: Floats) -> NDArray[np.bool_]:
    """Return whether the price moves by ticks and a VaR `fitted` to the series is far from the network's.

    The VaRs and the result are (days, horizons, levels). Ticks alone do no harm, and on other series a wide
    gap between the two is often the network's foresight.
    """
    ticks = _recent_count(losses == 0, ends) >= _TICK_SHARE * np.minimum(ends + 1, _RECENT_DAYS)
    apart = np.maximum(of_network, fitted) > _DISAGREEMENT * np.minimum(of_network, fitted)
    return np.asarray(ticks[:, None, None] & apart)


def _recent_count(marks: NDArray[np.bool_], ends: Indices) -> Indices:
    """Return how many of the _RECENT_DAYS up to each end are marked."""
    totals = np.append(0, marks.cumsum())
    return np.asarray(totals[ends + 1] - totals[np.maximum(ends + 1 - _RECENT_DAYS, 0)])


def stale_status(losses: Floats, ends: Indices, length: int) -> NDArray[Any]:
    """Return "constant", "stale-prices" or "ok" for each day, from its last `length` losses or all it has."""
    first = max(ends[0] + 1 - length, 0)
    lengths = np.minimum(ends + 1, length)
    span = losses[first : ends[-1] + 1]
    stops = ends + 1 - first
    zeros_so_far = np.append(0, np.cumsum(span == 0))
    zero_counts = zeros_so_far[stops] - zeros_so_far[stops - lengths]
    stale = (zero_counts >= _STALE_SHARE * lengths) | (repeat_counts(span)[stops - 1] >= LONG_RUN)
    return np.where(zero_counts == lengths, "constant", np.where(stale, "stale-prices", "ok"))
