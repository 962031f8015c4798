"""Newton's method inside a box, for eight windows at once.

The search uses two changes of variable. β becomes the share it takes of the room that α leaves below the
greatest persistence, which makes every constraint a simple bound. ν becomes 1/ν, in which the likelihood is
close to quadratic.
"""

import math

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import Lanes, Registers, any_of, registers, splat, where
from riskometer.volatility.likelihood import SQUARE, evaluate
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    MEAN_ABSOLUTE_NORMAL,
    NU,
    OMEGA,
    SIZE,
    Filter,
)
from riskometer.volatility.windows import Windows

#          φ, ω, α, share of β, α_gain, 1/ν; for a window with a mean square of 1
LOWEST = (-0.999, 1e-8, 0.0, 0.0, 0.0, 1 / 500)
HIGHEST = (0.999, 10.0, MAX_PERSISTENCE, 1.0, MAX_PERSISTENCE, 1 / 2.05)
_LONGEST_MOVE = (0.2, 0.5, 0.2, 0.2, 0.2, 0.1)

_MAX_PASSES = 120
_TOLERANCE = 1e-6  # log-likelihood still to gain, by the quadratic model
_ROUGH_TOLERANCE = 1e-2  # accepted where the surface is so uneven that no step gains what the model promises


@inlined
def shock_weights(form: Filter) -> tuple[float, float]:
    """What α and α_gain each add to persistence."""
    mean_shock = MEAN_ABSOLUTE_NORMAL if form.on_sigma else 1.0
    return (mean_shock / 2, mean_shock / 2) if form.asymmetric else (mean_shock, 0.0)


@inlined
def to_parameters(form: Filter, point: Registers, theta: Registers) -> Lanes:
    """Fill `theta`, and return the room left for β."""
    on_loss, on_gain = shock_weights(form)
    room = MAX_PERSISTENCE - on_loss * point[ALPHA] - on_gain * point[ALPHA_GAIN]
    for i in range(SIZE):
        theta[i] = point[i]
    theta[BETA], theta[NU] = point[BETA] * room, 1 / point[NU]
    if not form.asymmetric:
        theta[ALPHA_GAIN] = point[ALPHA]
    return room


@inlined
def _evaluate_point(form: Filter, windows: Windows, point: Registers, g: Registers, h: Registers) -> Lanes:
    """`evaluate`, carried by the chain rule to the search's variables, with the Hessian in full."""
    theta = registers(SIZE)
    room = to_parameters(form, point, theta)
    cost = evaluate(form, windows, theta, g, h)
    for i in range(SIZE):
        for j in range(i):
            h[j * SIZE + i] = h[i * SIZE + j]
    on_loss, on_gain = shock_weights(form)
    nu, g_beta, g_nu = theta[NU], g[BETA], g[NU]
    for line in range(2 * SIZE + 1):  # the Jacobian acts alike on each row, each column and the gradient
        row, first, step = (h, line * SIZE, 1) if line < SIZE else (h, line - SIZE, SIZE)
        if line == 2 * SIZE:
            row, first, step = g, 0, 1
        along_beta = row[first + BETA * step]
        row[first + ALPHA * step] -= on_loss * point[BETA] * along_beta
        row[first + ALPHA_GAIN * step] -= on_gain * point[BETA] * along_beta
        row[first + BETA * step] = room * along_beta
        row[first + NU * step] *= -nu * nu
    for i, weight in ((ALPHA, on_loss), (ALPHA_GAIN, on_gain)):
        h[i * SIZE + BETA] = h[BETA * SIZE + i] = h[i * SIZE + BETA] - weight * g_beta
    h[NU * SIZE + NU] += 2 * nu * nu * nu * g_nu
    return cost


@inlined
def _solve(g: Registers, h: Registers, free: Registers, step: Registers) -> None:
    """Newton's step for the free variables, given the step of the others.

    The factorisation is LDLᵀ with pivots forced positive, so the step leads downhill from a saddle too.
    """
    lower, pivot, solution = registers(SQUARE), registers(SIZE), registers(SIZE)
    for i in range(SIZE):
        pull, remainder = -g[i], h[i * SIZE + i]
        for j in range(SIZE):
            pull -= (1 - free[j]) * h[i * SIZE + j] * step[j]
        for j in range(i):
            entry = free[i] * free[j] * h[i * SIZE + j]
            for k in range(j):
                entry -= lower[i * SIZE + k] * lower[j * SIZE + k] * pivot[k]
            lower[i * SIZE + j] = entry / pivot[j]
            remainder -= entry * lower[i * SIZE + j]
            pull -= lower[i * SIZE + j] * solution[j]
        pivot[i] = max(abs(remainder), 1e-9 * abs(h[i * SIZE + i]) + 1e-9)
        solution[i] = free[i] * pull
    for i in range(SIZE - 1, -1, -1):
        solution[i] /= pivot[i]
        for j in range(i + 1, SIZE):
            solution[i] -= lower[j * SIZE + i] * solution[j]
        step[i] = where(free[i] > 0, solution[i], step[i])


@inlined
def _direction(form: Filter, point: Registers, g: Registers, h: Registers, step: Registers) -> Lanes:
    """Fill a step that stays in the box, and return the fall in cost that its slope promises.

    The step heads for the minimum of the quadratic model. A variable that meets a bound on the way is held
    there, and the others go on.
    """
    free, target, least, most = registers(SIZE), registers(SIZE), registers(SIZE), registers(SIZE)
    for i in range(SIZE):
        least[i] = max(LOWEST[i] - point[i], -_LONGEST_MOVE[i])
        most[i] = min(HIGHEST[i] - point[i], _LONGEST_MOVE[i])
        if i == OMEGA:  # the cost is steep near zero, so get there in stages
            least[i] = max(least[i], -0.9 * point[i])
        pinned = ((least[i] > -1e-14) & (g[i] > 0)) | ((most[i] < 1e-14) & (g[i] < 0))
        used = (i != ALPHA_GAIN or form.asymmetric) and (i != NU or form.student)
        free[i], step[i] = where(pinned, 0.0, 1.0 if used else 0.0), splat(0.0)
    for _ in range(SIZE):
        _solve(g, h, free, target)
        reach, reaches = splat(1.0), registers(SIZE)
        for i in range(SIZE):
            bounded = min(max(target[i], least[i]), most[i])
            blocked = (free[i] > 0) & (abs(bounded - target[i]) > 0)
            reaches[i] = where(blocked, (bounded - step[i]) / (target[i] - step[i]), 2.0)
            reach = min(reach, reaches[i])
        for i in range(SIZE):
            step[i] = target[i] = where(reach < 1, step[i] + reach * (target[i] - step[i]), target[i])
            free[i] = where((reach < 1) & (reaches[i] <= reach), 0.0, free[i])
        if not any_of(reach < 1):
            break
    promise = splat(0.0)
    for i in range(SIZE):
        promise -= g[i] * step[i]
    return promise


@inlined
def minimise(form: Filter, windows: Windows, point: Registers) -> Lanes:
    """Move `point` downhill to a minimum and return its cost, which is infinite where none was reached."""
    g, h = registers(SIZE), registers(SQUARE)
    trial, step, next_step = registers(SIZE), registers(SIZE), registers(SIZE)
    cost = minimum = splat(math.inf)
    promise, length = splat(0.0), splat(1.0)
    active = length > 0
    for _ in range(_MAX_PASSES):
        if not any_of(active):
            break
        for i in range(SIZE):
            trial[i] = min(max(point[i] + length * step[i], LOWEST[i]), HIGHEST[i])
        trial_cost = _evaluate_point(form, windows, trial, g, h)
        next_promise = _direction(form, trial, g, h, next_step)
        accepted = active & (trial_cost < cost - 1e-4 * length * promise + 1e-10)
        cost, promise = where(accepted, trial_cost, cost), where(accepted, next_promise, promise)
        # The cost flattens as the variance grows, so a step that raises ω falls short, and is stretched.
        stretch = 1 + min(max(1.2 * next_step[OMEGA] / trial[OMEGA], 0.0), 0.8)
        length = where(accepted, min(4 * length, stretch), length / 4)
        converged = accepted & (abs(promise) < _TOLERANCE)
        stalled = active & ~accepted & (length * abs(promise) < _TOLERANCE)
        for i in range(SIZE):
            step[i] = where(accepted, next_step[i], step[i])
            point[i] = where(accepted, trial[i], point[i])
            # The last step is so short that it needs no check, and it squares the error that is left.
            point[i] = where(converged, min(max(point[i] + step[i], LOWEST[i]), HIGHEST[i]), point[i])
        minimum = where(converged, cost - promise / 2, minimum)
        minimum = where(stalled & (abs(promise) < _ROUGH_TOLERANCE), cost, minimum)
        active = active & ~converged & ~stalled
    return minimum
