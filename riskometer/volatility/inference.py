"""The log-likelihood and standard errors of a GARCH filter that is fitted to one window."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from riskometer.compiled.kernel import Floats
from riskometer.volatility.filtered import Filtered
from riskometer.volatility.garch import fit_windows
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    OMEGA,
    PARAMETERS,
    PHI,
    GarchSpec,
)

_STEP = 1e-4  # of a central difference; about the fourth root of the machine's precision, as suits a Hessian


@dataclass(frozen=True)
class GarchEstimate:
    """One fit, by parameter name. Errors are missing on a bound, where the usual theory does not hold."""

    parameters: dict[str, float]
    log_likelihood: float
    hessian_errors: dict[str, float]
    sandwich_errors: dict[str, float]


def estimate(spec: GarchSpec, losses: Floats, fit: Filtered | None = None) -> GarchEstimate:
    """Return the filter's fit to all the losses, in their unit. Given that `fit`, it is not made again.

    With H the Hessian of the cost and S the daily scores, the Hessian errors are √diag(H⁻¹), and the sandwich
    errors, which allow for a wrong distribution, are √diag(H⁻¹·SᵀS·H⁻¹).
    """
    losses = np.array(losses, dtype=float)
    fit = fit or fit_windows(spec, losses, np.zeros(1, np.intp), len(losses))
    theta = fit.theta[:, 0]
    names = spec.parameter_names()
    parameters = {name: float(values[0]) for name, values in fit.parameters.items()}
    # A weight that ends on a bound is fixed there, and the others get their errors given that.
    weights = ("alpha", "beta", "alpha_gain")
    free = [name for name in names if name not in weights or 0 < parameters[name] < MAX_PERSISTENCE]
    errors = _standard_errors(spec, losses, theta, free) if fit.status[0] == "ok" else ({}, {})
    total = float(daily_log_likelihood(spec, losses, theta[:, None]).sum())
    return GarchEstimate(parameters, total, *errors)


def daily_log_likelihood(spec: GarchSpec, losses: Floats, thetas: Floats) -> Floats:
    """Return each day's log-likelihood under each column of `thetas`, (days, columns).

    This is the plain twin of the compiled cost in `likelihood`.
    """
    phi, omega, alpha, beta, alpha_gain, nu = thetas
    alpha_gain = alpha_gain if spec.asymmetric else alpha
    lag = np.ones(len(losses)) if spec.constant_mean else np.append(0.0, losses[:-1])
    e = losses[:, None] - phi * lag[:, None]
    power = spec.power()
    inflow = omega + np.where(e > 0, alpha, alpha_gain) * np.abs(e) ** power
    state = np.empty_like(e)
    state[0] = omega + ((alpha + alpha_gain) / 2 + beta) * np.mean(e**2, axis=0) ** (power / 2)
    state[1:] = inflow[:-1]
    # state[t] += β·state[t − 1], in passes that each double the days summed.
    for days in 2 ** np.arange((len(losses) - 1).bit_length()):
        state[days:] += beta**days * state[:-days]
    variance = state ** (2 / power)
    if not spec.student:
        return np.asarray(-(np.log(2 * np.pi * variance) + e**2 / variance) / 2)
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * (nu - 2) * variance) / 2
    return np.asarray(constant - (nu + 1) / 2 * np.log1p(e**2 / (variance * (nu - 2))))


def _standard_errors(
    spec: GarchSpec, losses: Floats, theta: Floats, free: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """Return the Hessian and sandwich errors of the `free` parameters, or none if the fit is not at a peak.

    They come from central differences, which for one fit cost less than compiling a kernel would.
    """
    units = np.abs(theta)  # each parameter's step, as a multiple of _STEP
    units[[ALPHA, BETA, ALPHA_GAIN]] = 0.1
    units[PHI] = np.std(losses) if spec.constant_mean else 1.0
    if spec.on_sigma:
        units[PHI] = 100.0  # wide enough to step over the kinks of |ε|
    units[OMEGA] = theta[OMEGA] * 10
    rows = [PARAMETERS.index(name) for name in free]
    steps = np.diag(_STEP * units)[:, rows]
    count = len(rows)

    def after_moves(*moves: Floats) -> list[Floats]:
        thetas = theta[:, None] + np.hstack(moves)
        return np.split(daily_log_likelihood(spec, losses, thetas), len(moves), axis=1)

    first, second = np.triu_indices(count)  # The Hessian is symmetric, so each pair is taken once.
    along, across = steps[:, first] + steps[:, second], steps[:, first] - steps[:, second]
    with np.errstate(invalid="ignore"):  # a step off the edge gives NaN, and then no errors
        forward, back = after_moves(steps, -steps)
        corners = [daily.sum(axis=0) for daily in after_moves(along, -along, across, -across)]
    hessian = np.empty((count, count))
    hessian[first, second] = hessian[second, first] = (corners[2] + corners[3] - corners[0] - corners[1]) / 4
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        return {}, {}
    inverse = np.linalg.inv(hessian)
    scores = (forward - back) / 2
    hessian_errors, sandwich_errors = (
        dict(zip(free, (np.sqrt(np.diag(covariance)) * _STEP * units[rows]).tolist(), strict=True))
        for covariance in (inverse, inverse @ scores.T @ scores @ inverse)
    )
    return hessian_errors, sandwich_errors
