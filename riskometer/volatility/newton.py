"""The search for the peak of a GARCH likelihood: Newton's method inside a box, for eight windows at once.

The search moves a *point*, which is `theta` after two changes of variable. β becomes the share it takes of
the room that α leaves below the greatest persistence, which makes every constraint a simple bound. ν becomes
1/ν, in which the likelihood is close to quadratic. `g` and `h` are the cost's gradient and Hessian.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from riskometer.compiled.kernel import Floats, Indices, inlined, kernel
from riskometer.compiled.lanes import (
    WIDTH,
    Lanes,
    Registers,
    any_of,
    lane_rows,
    registers,
    splat,
    store,
    where,
)
from riskometer.volatility.likelihood import HESSIAN_SIZE, evaluate
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    MEAN_ABSOLUTE_NORMAL,
    NU,
    OMEGA,
    PHI,
    SIZE,
    GarchSpec,
)
from riskometer.volatility.recursion import ScaledWindows, kernel_inputs, load_windows

# Bounds on the search's variables for a scaled window: φ, ω, α, the share of β, α_gain and 1/ν. They keep the
# process stationary, ω positive, and ν between 2.05 (a finite variance) and 500 (all but normal).
LOWER_BOUNDS = (-0.999, 1e-8, 0.0, 0.0, 0.0, 1 / 500)
UPPER_BOUNDS = (0.999, 10.0, MAX_PERSISTENCE, 1.0, MAX_PERSISTENCE, 1 / 2.05)
_LONGEST_STEP = (0.2, 0.5, 0.2, 0.2, 0.2, 0.1)  # the quadratic model is not trusted further

_MAX_PASSES = 120  # ends a search that goes nowhere; a usual one is many times shorter
_TOLERANCE = 1e-6  # log-likelihood still to gain, by the quadratic model
_ROUGH_TOLERANCE = 1e-2  # accepted where the surface is so uneven that no step gains what the model predicts


def search(
    spec: GarchSpec, losses: Floats, starts: Indices, length: int, alpha: float, persistence: float
) -> tuple[Floats, Floats]:
    """Return `theta` for the scaled windows at the peak nearest to this α and persistence, and its cost.

    The cost is the negative log-likelihood, (windows,), and is infinite where no peak was reached.
    """
    losses, padded_starts = kernel_inputs(losses, starts, length)
    results = np.empty((SIZE + 1, len(padded_starts)))
    _search_kernel(spec)(losses, padded_starts, lane_rows(length), alpha, persistence, results)
    return results[:SIZE, : len(starts)], results[SIZE, : len(starts)]


@cache
def _search_kernel(spec: GarchSpec) -> Callable[..., None]:
    """Return the search compiled for one filter, so that the compiler drops the terms it does not use."""
    asymmetric, on_sigma, student, constant_mean = spec

    def run(
        losses: Floats, starts: Indices, days: Floats, alpha: float, persistence: float, results: Floats
    ) -> None:
        spec = GarchSpec(asymmetric, on_sigma, student, constant_mean)
        count = len(starts)
        on_loss, on_gain = _shock_weights(spec)
        from_shocks = (on_loss + on_gain) * alpha
        for first in range(0, count, WIDTH):
            windows = load_windows(spec, losses, starts, first, days)
            point, theta = registers(SIZE), registers(SIZE)
            # Start at the window's autocorrelation, a long-run variance of 1, and ν = 8.
            point[PHI] = windows.lag_cross
            point[OMEGA] = splat(1 - persistence)
            point[NU] = splat(1 / 8)
            point[ALPHA] = point[ALPHA_GAIN] = splat(alpha)
            point[BETA] = splat((persistence - from_shocks) / (1 - from_shocks))
            store(results, SIZE * count + first, 1, _minimise(spec, windows, point))
            to_parameters(spec, point, theta)
            for i in range(SIZE):
                store(results, i * count + first, 1, theta[i])

    # Its own name gives each copy its own cache file, so that processes compiling at once cannot mix them up.
    run.__qualname__ = "search_" + "".join(str(int(flag)) for flag in spec)
    return kernel(run)


@inlined
def _shock_weights(spec: GarchSpec) -> tuple[float, float]:
    """Return the persistence that a unit of α adds, and that a unit of α_gain adds."""
    mean_shock = MEAN_ABSOLUTE_NORMAL if spec.on_sigma else 1.0
    return (mean_shock / 2, mean_shock / 2) if spec.asymmetric else (mean_shock, 0.0)


@inlined
def to_parameters(spec: GarchSpec, point: Registers, theta: Registers) -> Lanes:
    """Fill `theta` from a point, and return the persistence that α and α_gain leave for β."""
    on_loss, on_gain = _shock_weights(spec)
    room = MAX_PERSISTENCE - on_loss * point[ALPHA] - on_gain * point[ALPHA_GAIN]
    for i in range(SIZE):
        theta[i] = point[i]
    theta[BETA] = point[BETA] * room
    theta[NU] = 1 / point[NU]
    if not spec.asymmetric:
        theta[ALPHA_GAIN] = point[ALPHA]
    return room


@inlined
def _evaluate_point(
    spec: GarchSpec, windows: ScaledWindows, point: Registers, g: Registers, h: Registers
) -> Lanes:
    """Return the cost at a point, and fill its gradient and full Hessian in the search's variables."""
    theta = registers(SIZE)
    room = to_parameters(spec, point, theta)
    cost = evaluate(spec, windows, theta, g, h)
    for i in range(SIZE):
        for j in range(i):
            h[j * SIZE + i] = h[i * SIZE + j]
    on_loss, on_gain = _shock_weights(spec)
    nu = theta[NU]
    g_beta = g[BETA]
    g_nu = g[NU]
    for line in range(2 * SIZE + 1):  # the Jacobian acts alike on each row, each column and the gradient
        if line < SIZE:
            row, first, step = h, line * SIZE, 1
        elif line < 2 * SIZE:
            row, first, step = h, line - SIZE, SIZE
        else:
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
    """Fill `step` with Newton's step for the variables whose `free` is 1, given the step of the others.

    The factorisation is LDLᵀ with pivots forced positive, so the step leads downhill from a saddle too.
    """
    lower, pivot, solution = registers(HESSIAN_SIZE), registers(SIZE), registers(SIZE)
    for i in range(SIZE):
        right_side = -g[i]
        remainder = h[i * SIZE + i]
        for j in range(SIZE):
            right_side -= (1 - free[j]) * h[i * SIZE + j] * step[j]
        for j in range(i):
            entry = free[i] * free[j] * h[i * SIZE + j]
            for k in range(j):
                entry -= lower[i * SIZE + k] * lower[j * SIZE + k] * pivot[k]
            lower[i * SIZE + j] = entry / pivot[j]
            remainder -= entry * lower[i * SIZE + j]
            right_side -= lower[i * SIZE + j] * solution[j]
        pivot[i] = max(abs(remainder), 1e-9 * abs(h[i * SIZE + i]) + 1e-9)
        solution[i] = free[i] * right_side
    for i in range(SIZE - 1, -1, -1):
        solution[i] /= pivot[i]
        for j in range(i + 1, SIZE):
            solution[i] -= lower[j * SIZE + i] * solution[j]
        step[i] = where(free[i] > 0, solution[i], step[i])


@inlined
def _direction(spec: GarchSpec, point: Registers, g: Registers, h: Registers, step: Registers) -> Lanes:
    """Fill a step that stays in the box, and return its decrement −g·step, the fall that the slope predicts.

    The step heads for the minimum of the quadratic model. A variable that meets a bound on the way stays
    there, and the others go on.
    """
    free, target, step_min, step_max = registers(SIZE), registers(SIZE), registers(SIZE), registers(SIZE)
    for i in range(SIZE):
        step_min[i] = max(LOWER_BOUNDS[i] - point[i], -_LONGEST_STEP[i])
        step_max[i] = min(UPPER_BOUNDS[i] - point[i], _LONGEST_STEP[i])
        if i == OMEGA:  # the cost is steep near zero, so get there in stages
            step_min[i] = max(step_min[i], -0.9 * point[i])
        pinned = ((step_min[i] > -1e-14) & (g[i] > 0)) | ((step_max[i] < 1e-14) & (g[i] < 0))
        used = (i != ALPHA_GAIN or spec.asymmetric) and (i != NU or spec.student)
        free[i] = where(pinned, 0.0, 1.0 if used else 0.0)
        step[i] = splat(0.0)
    for _ in range(SIZE):
        _solve(g, h, free, target)
        fraction = splat(1.0)  # of the way to the target, up to the first bound
        fractions = registers(SIZE)
        for i in range(SIZE):
            bounded = min(max(target[i], step_min[i]), step_max[i])
            blocked = (free[i] > 0) & (abs(bounded - target[i]) > 0)
            fractions[i] = where(blocked, (bounded - step[i]) / (target[i] - step[i]), 2.0)
            fraction = min(fraction, fractions[i])
        for i in range(SIZE):
            step[i] = target[i] = where(fraction < 1, step[i] + fraction * (target[i] - step[i]), target[i])
            free[i] = where((fraction < 1) & (fractions[i] <= fraction), 0.0, free[i])
        if not any_of(fraction < 1):
            break
    decrement = splat(0.0)
    for i in range(SIZE):
        decrement -= g[i] * step[i]
    return decrement


@inlined
def _minimise(spec: GarchSpec, windows: ScaledWindows, point: Registers) -> Lanes:
    """Move `point` downhill to a minimum and return its cost, which is infinite where none was reached."""
    g, h = registers(SIZE), registers(HESSIAN_SIZE)
    trial, step, next_step = registers(SIZE), registers(SIZE), registers(SIZE)
    cost = minimum = splat(math.inf)
    decrement, step_size = splat(0.0), splat(1.0)
    active = step_size > 0
    for _ in range(_MAX_PASSES):
        if not any_of(active):
            break
        for i in range(SIZE):
            trial[i] = min(max(point[i] + step_size * step[i], LOWER_BOUNDS[i]), UPPER_BOUNDS[i])
        trial_cost = _evaluate_point(spec, windows, trial, g, h)
        next_decrement = _direction(spec, trial, g, h, next_step)
        # Armijo's rule: a step must gain a small share of what its slope predicts.
        accepted = active & (trial_cost < cost - 1e-4 * step_size * decrement + 1e-10)
        cost, decrement = where(accepted, trial_cost, cost), where(accepted, next_decrement, decrement)
        # The cost flattens as the variance grows, so a step that raises ω falls short, and is lengthened.
        longest = 1 + min(max(1.2 * next_step[OMEGA] / trial[OMEGA], 0.0), 0.8)
        step_size = where(accepted, min(4 * step_size, longest), step_size / 4)
        converged = accepted & (abs(decrement) < _TOLERANCE)
        stalled = active & ~accepted & (step_size * abs(decrement) < _TOLERANCE)
        for i in range(SIZE):
            step[i] = where(accepted, next_step[i], step[i])
            point[i] = where(accepted, trial[i], point[i])
            # The last step is so short that it needs no check, and it squares the error that is left.
            last = min(max(point[i] + step[i], LOWER_BOUNDS[i]), UPPER_BOUNDS[i])
            point[i] = where(converged, last, point[i])
        minimum = where(converged, cost - decrement / 2, minimum)
        minimum = where(stalled & (abs(decrement) < _ROUGH_TOLERANCE), cost, minimum)
        active = active & ~converged & ~stalled
    return minimum
