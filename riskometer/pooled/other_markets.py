"""What an index of implied volatility and the market's last move say of a series' next day.

Each function reads the days up to each row and no later one. An input is NaN on the days that it lacks.
"""

import numpy as np
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import ratio, running_mean, scales, yesterday

LONGEST_WAIT = 4  # days for which an index's last close serves; a seven-day market waits three at Easter

_MONTH = 20  # days; the half-life of the means against which the index and σ are measured
_YEAR = 250  # days; the half-life of the ties between markets, which change slowly
_OWN_INDEX_TIE = 0.8  # assumed for a series' own index; it is that of the S&P 500 to the VIX
_CHANCE_CORRELATION = 0.1  # about three standard errors; a correlation with yesterday counts only beyond it
GREATEST_LEAD = 0.7  # a correlation; Tokyo's with New York is under 0.6, and more suggests a wrong date
_SAME_ASSET = 0.9  # a correlation; a series has less with its own index, and mostly a negative one
_CLEAR_LEAD = 0.3  # a correlation with yesterday; against a smaller one, chance decides the ratio below
_LEAST_OVERLAP = 0.1  # the same day's correlation over the next day's; Tokyo's with New York is about 0.3
# Changes in the logarithm of an index of volatility:
_LEAST_CHANGE = 0.015  # on an average day; the VIX has about 0.05, and an equity index under 0.01
_GREATEST_CHANGE = 1.0  # on any day; the VIX's record is 0.77, so more is a bad print or a change of unit


def index_changes(closes: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the index's log change on each day, and whether it has a close and has moved as such indices do.

    The change is 0 on a day without a close, and where it is too large to be true.
    """
    given = np.isfinite(closes)
    logs = np.log(closes[given])
    changes = np.zeros(len(closes))
    changes[given] = np.diff(logs, prepend=logs[:1])
    changes[abs(changes) > _GREATEST_CHANGE] = 0.0
    usable = given.copy()
    usable[given] = running_mean(abs(changes[given]), _YEAR) > _LEAST_CHANGE
    return changes, usable


def is_own_price(gains: Floats, changes: Floats) -> NDArray[np.bool_]:
    """Return for each day whether an index with these log changes has moved as the series' own price does."""
    return _correlation(gains, changes, _YEAR, zeros=0) > _SAME_ASSET


def falls_with_volatility(gains: Floats, closes: Floats, own_index: bool) -> bool:
    """Return whether an index that is tied to the series has been low when σ was high, as a price is."""
    changes, usable = index_changes(closes)
    sigma, _ = scales(gains)
    usable &= sigma > 0
    log_sigma = np.log(sigma, where=usable, out=np.zeros_like(sigma))
    of_index, of_sigma = (_deviation(level, usable) * usable for level in (changes.cumsum(), log_sigma))
    is_tied = own_index or _tie(gains, changes)[-1] > _CHANCE_CORRELATION
    return bool(is_tied and _correlation(of_index, of_sigma, _YEAR, zeros=60)[-1] < -_CHANCE_CORRELATION)


def index_terms(gains: Floats, sigma: Floats, closes: Floats, own_index: bool) -> Floats:
    """Return the terms in which the log of the index's factor is linear, (days, 3), or NaN without a close.

    They are the logs of the index over `sigma`, and of `sigma`, each less its mean of the last month, and
    the index's change on the day. All are multiplied by the series' tie to the index. `sigma` is the
    network's for the next day. No unit matters.
    """
    changes, usable = index_changes(closes)
    usable &= sigma > 0
    if own_index:
        usable &= ~is_own_price(gains, changes)
    log_sigma = np.log(sigma, where=usable, out=np.zeros_like(sigma))
    deviations = [_deviation(level, usable) for level in (changes.cumsum() - log_sigma, log_sigma)]
    changes = np.clip(changes, -0.3, 0.3)
    tie = _OWN_INDEX_TIE if own_index else _tie(gains, changes)[:, None]
    terms = tie * np.column_stack([*np.clip(deviations, -1.5, 1.5), changes])
    # A late index repeats its last verdict. Set against today's σ, its old close would lower the risk just
    # after a fall.
    day = np.arange(len(gains))
    last = np.maximum.accumulate(np.where(usable, day, -1))
    return np.where(((last >= 0) & (day - last <= LONGEST_WAIT))[:, None], terms[last], np.nan)


def _deviation(level: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Return each day's level less its mean over the usable days of the last month."""
    return level - ratio(running_mean(level * usable, _MONTH), running_mean(usable, _MONTH))


def _tie(gains: Floats, changes: Floats) -> Floats:
    """Return how closely the series moves with the index, on the same day or the next, from 0 to 1."""
    own = _capped(_scaled(gains))
    same_day = _correlation(own, changes, _YEAR, zeros=60)
    next_day = _correlation(own, yesterday(changes), 2 * _YEAR, zeros=_YEAR)
    return np.asarray(np.minimum(abs(same_day) + np.maximum(abs(next_day) - _CHANCE_CORRELATION, 0), 1))


def market_lead(gains: Floats, market: Floats) -> tuple[Floats, Floats]:
    """Return the gain that the market's move foretells for the next day, and the share of variance explained.

    Both are (days,), and NaN on a day without a move of the market. The gain is a running regression on the
    part of that move which the series' own close does not yet hold. So it is 0 for a series that closes with
    the market, or is the market.
    """
    foretold, explained = np.full((2, len(gains)), np.nan)
    days = np.flatnonzero(np.isfinite(market))
    if not len(days):
        return foretold, explained
    _, scale = scales(gains)
    own, move = ratio(gains, scale), _scaled(market[days])
    capped_own, capped_move = _capped(own), _capped(move)
    same_day = capped_own[days]
    held = ratio(running_mean(capped_move * same_day, _YEAR), running_mean(same_day**2, _YEAR))
    earlier_news = yesterday(capped_move - held * same_day)
    response = yesterday(capped_own.take(days + 1, mode="clip"))
    # The constant keeps rounding from passing for news where the series is the market.
    news_size = np.sqrt(running_mean(earlier_news**2, _YEAR) + 0.02)
    response_size = np.sqrt(running_mean(response**2, _YEAR))
    lead = ratio(running_mean(earlier_news * response, _YEAR, _YEAR / 2), news_size * response_size)
    lead = np.clip(lead, -GREATEST_LEAD, GREATEST_LEAD)
    trust = np.clip(abs(lead) / _CHANCE_CORRELATION - 1, 0, 1)
    news = np.clip(move - held * own[days], -8, 8)
    foretold[days] = trust * lead * news / news_size * response_size * scale[days]
    explained[days] = trust * lead**2
    return foretold, explained


def is_a_day_early(gains: Floats, market: Floats) -> bool:
    """Return whether the series follows a market or an index one day later, but hardly on the same day.

    Any two markets' days of one date overlap by some hours, so a true lead comes with a tie on the same day.
    """
    days = np.flatnonzero(np.isfinite(market[:-1]))
    if not len(days):
        return False
    own, move = _capped(_scaled(gains)), _capped(_scaled(market[days]))
    same_day, next_day = (_correlation(own[days + lag], move, _YEAR, zeros=60)[-1] for lag in (0, 1))
    return bool(abs(next_day) > _CLEAR_LEAD and same_day / next_day < _LEAST_OVERLAP)


def _scaled(moves: Floats) -> Floats:
    """Return each day's move in units of the series' own scale at the time."""
    return ratio(moves, scales(moves)[1])


def _capped(scaled: Floats) -> Floats:
    """Return scaled moves held within ±3, so that no one day decides a regression or a correlation."""
    return np.clip(scaled, -3, 3)


def _correlation(first: Floats, second: Floats, half_life: float, zeros: float) -> Floats:
    """Return the running correlation about 0, held near 0 at first by `zeros` imagined days."""
    sizes = np.sqrt(running_mean(first**2, half_life) * running_mean(second**2, half_life))
    return ratio(running_mean(first * second, half_life, zeros), sizes)
