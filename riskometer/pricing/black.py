"""The prices of European and American options, compiled, and the volatility that a price implies.

Time enters only through three totals up to expiry, so that volatility may run on trading days while interest
runs on calendar days:

    deviation = σ·√τ        interest = r·t        payout = q·t

The rates are continuous. An option on a future has q = r, since a future costs nothing to carry. `sign` is 1
for a call and −1 for a put.
"""

import math

import numpy as np

from riskometer.compiled.kernel import Floats, inlined, kernel

_LEAST_DEVIATION = 1e-6  # below this, the time value is lost in any quote's rounding
_GREATEST_DEVIATION = 10.0  # at this, an option is worth its upper bound to six digits
_USUAL_BOUNDARY = 2.0  # deviations from the strike, at ordinary rates
_FARTHEST_BOUNDARY = 30.0  # in logs from the strike; no scenario takes a price that far
_TOLERANCE = 1e-5  # of the deviation, in the boundary's log; the price depends on that only to second order
_MOST_STEPS = 100  # bisection alone would need 42
_BISECTIONS = 52  # these narrow the range of deviations to the precision of a float


@inlined
def _normal(x: float) -> float:
    """Return the standard normal distribution function."""
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@inlined
def _european(sign: float, moneyness: float, deviation: float) -> float:
    """Return Black's price in units of the discounted strike, where `moneyness` is log(F/K)."""
    if deviation <= 0:
        return max(sign * math.expm1(moneyness), 0.0)
    d1 = moneyness / deviation + deviation / 2
    return sign * (math.exp(moneyness) * _normal(sign * d1) - _normal(sign * (d1 - deviation)))


@inlined
def _exercise_boundary(
    sign: float, power: float, deviation: float, interest: float, payout: float, guess: float
) -> float:
    """Return log(S*/K), where the price meets the payoff with the same slope.

    It is found by Newton's method inside a shrinking bracket, since at small rates it lies very far out.
    The search starts `guess` deviations from the strike.
    """
    near, far = 0.0, _FARTHEST_BOUNDARY
    distance = min(guess * deviation, _FARTHEST_BOUNDARY / 2)
    for _ in range(_MOST_STEPS):
        spot = math.exp(sign * distance)
        d1 = (sign * distance + interest - payout) / deviation + deviation / 2
        # These are 1 − e^(−qt)·N(±d1) and 1 − e^(−rt)·N(±d2), written so that no digits cancel.
        of_spot = math.exp(-payout) * _normal(-sign * d1) - math.expm1(-payout)
        of_strike = math.exp(-interest) * _normal(-sign * (d1 - deviation)) - math.expm1(-interest)
        gap = sign * (spot * of_spot * (1 - 1 / power) - of_strike)
        density = math.exp(-payout - d1 * d1 / 2) / (math.sqrt(2 * math.pi) * deviation)
        slope = spot * (of_spot * (1 - 1 / power) + sign * density / power)
        if gap < 0:
            near = distance
        else:
            far = distance
        step = -gap / slope
        if min(abs(step), far - near) < _TOLERANCE * deviation:
            break
        distance = distance + step if near < distance + step < far else (near + far) / 2
    return sign * distance


@inlined
def _american(
    sign: float, log_spot: float, deviation: float, interest: float, payout: float, guess: float
) -> tuple[float, float]:
    """Return the price of Barone-Adesi and Whaley (1987) in units of the strike, and a better `guess`.

    `log_spot` is log(S/K). `guess` is how many deviations the exercise boundary lies from the strike.
    """
    discount = math.exp(-interest)
    european = discount * _european(sign, log_spot + interest - payout, deviation)
    payoff = sign * math.expm1(log_spot)
    # Exercising a call earns the payout and gives up the interest, and a put does the reverse.
    earned, given_up = (payout, interest) if sign > 0 else (interest, payout)
    if deviation < _LEAST_DEVIATION or earned < 0 or (earned == 0 and given_up >= 0):
        return max(european, payoff), guess
    drift = 2 * (interest - payout) / deviation**2 - 1
    annuity = interest / -math.expm1(-interest) if interest else 1.0
    power = (sign * math.sqrt(drift**2 + 8 * annuity / deviation**2) - drift) / 2
    boundary = _exercise_boundary(sign, power, deviation, interest, payout, guess)
    guess = sign * boundary / deviation
    if sign * log_spot >= sign * boundary:
        return max(european, payoff), guess
    premium = sign * math.expm1(boundary) - discount * _european(
        sign, boundary + interest - payout, deviation
    )
    return european + max(premium, 0.0) * math.exp(power * (log_spot - boundary)), guess


@kernel
def _fill_prices(
    sign: float,
    is_american: bool,
    log_spots: Floats,
    deviations: Floats,
    interest: float,
    payout: float,
    prices: Floats,
) -> None:
    """Fill `prices` with the price in each scenario, in units of the strike."""
    discount = math.exp(-interest)
    guess = _USUAL_BOUNDARY  # It differs little between scenarios, so each starts from the one before.
    for i in range(len(prices)):
        if is_american:
            prices[i], guess = _american(sign, log_spots[i], deviations[i], interest, payout, guess)
        else:
            prices[i] = discount * _european(sign, log_spots[i] + interest - payout, deviations[i])


def option_prices(
    sign: float, is_american: bool, log_spots: Floats, deviations: Floats, interest: float, payout: float
) -> Floats:
    """Return an option's price in units of its strike, for each log(S/K) and deviation, (scenarios,)."""
    prices = np.empty(len(log_spots))
    _fill_prices(float(sign), is_american, log_spots, deviations, float(interest), float(payout), prices)
    return prices


def implied_deviation(
    price: float, sign: float, is_american: bool, log_spot: float, interest: float, payout: float
) -> float | None:
    """Return the σ·√τ that gives this price, in units of the strike, or None if there is none."""
    log_spots = np.array([log_spot])

    def price_at(deviation: float) -> float:
        return float(option_prices(sign, is_american, log_spots, np.array([deviation]), interest, payout)[0])

    low, high = _LEAST_DEVIATION, _GREATEST_DEVIATION
    # A price that is above the least by no more than rounding error says nothing of volatility.
    if not price_at(low) * (1 + 1e-12) < price < price_at(high):
        return None
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if price_at(middle) < price else (low, middle)
    return high
