"""One fit with its log-likelihood and standard errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from riskometer.compiled.kernel import Floats
from riskometer.volatility.garch import fit_windows, persistence
from riskometer.volatility.model import (
    ALPHA,
    ALPHA_GAIN,
    BETA,
    MAX_PERSISTENCE,
    OMEGA,
    PARAMETERS,
    PHI,
    Filter,
)

_STEP = 1e-4


@dataclass(frozen=True)
class Estimate:
    """Standard errors are missing for a fit on a bound, where the usual theory does not hold."""

    parameters: dict[str, float]
    log_likelihood: float
    persistence: float
    hessian_errors: dict[str, float]
    sandwich_errors: dict[str, float]


def estimate(form: Filter, losses: Floats) -> Estimate:
    """Sandwich errors are the roots of the diagonal of H⁻¹(SᵀS)H⁻¹, with S the daily scores."""
    x = np.array(losses, dtype=float)
    fit = fit_windows(form, x, np.zeros(1, np.intp), len(x))
    theta, names = fit.theta[:, 0], form.parameter_names()
    parameters = {name: float(values[0]) for name, values in fit.parameters.items()}
    # A weight that ends on a bound is held there, and the others get their errors given that.
    held = {
        name for name in ("alpha", "beta", "alpha_gain") if not 0 < parameters.get(name, 0) < MAX_PERSISTENCE
    }
    free = [name for name in names if name not in held]
    errors = _standard_errors(form, x, theta, free) if fit.status[0] == "ok" else ({}, {})
    total = float(daily_log_likelihood(form, x, theta[:, None]).sum())
    return Estimate(parameters, total, float(persistence(form, theta)), *errors)


def daily_log_likelihood(form: Filter, x: Floats, thetas: Floats) -> Floats:
    """A row for each day and a column for each column of parameters: the plain twin of the compiled cost."""
    phi, omega, alpha, beta, alpha_gain, nu = thetas
    alpha_gain = alpha_gain if form.asymmetric else alpha
    lag = np.ones(len(x)) if form.constant_mean else np.append(0.0, x[:-1])
    e = x[:, None] - phi * lag[:, None]
    power = 1 if form.on_sigma else 2
    inflow = omega + np.where(e > 0, alpha, alpha_gain) * np.abs(e) ** power
    state = np.empty_like(e)
    state[0] = omega + ((alpha + alpha_gain) / 2 + beta) * np.mean(e**2, axis=0) ** (power / 2)
    state[1:] = inflow[:-1]
    # state[t] += β·state[t − 1], in passes that each double the days summed.
    for days in 2 ** np.arange((len(x) - 1).bit_length()):
        state[days:] += beta**days * state[:-days]
    variance = state ** (2 / power)
    if not form.student:
        return np.asarray(-(np.log(2 * np.pi * variance) + e**2 / variance) / 2)
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(np.pi * (nu - 2) * variance) / 2
    return np.asarray(constant - (nu + 1) / 2 * np.log1p(e**2 / (variance * (nu - 2))))


def _standard_errors(
    form: Filter, x: Floats, theta: Floats, free: list[str]
) -> tuple[dict[str, float], dict[str, float]]:
    """By central differences, which for one fit cost less than compiling a kernel would."""
    units = np.abs(theta)
    units[[ALPHA, BETA, ALPHA_GAIN]] = 0.1
    units[PHI] = np.std(x) if form.constant_mean else 1.0
    if form.on_sigma:
        units[PHI] = 100.0  # wide enough to step over the kinks of |ε|
    units[OMEGA] = theta[OMEGA] * 10
    rows = [PARAMETERS.index(name) for name in free]
    steps = np.diag(_STEP * units)[:, rows]
    count = len(rows)

    def at(moves: Floats) -> Floats:
        return daily_log_likelihood(form, x, theta[:, None] + moves.reshape(len(theta), -1))

    with np.errstate(invalid="ignore"):  # a step off the edge gives NaN, and then no errors
        forward, back = np.split(at(np.hstack([steps, -steps])), 2, axis=1)
        along, across = steps[:, :, None] + steps[:, None, :], steps[:, :, None] - steps[:, None, :]
        corners = at(np.stack([along, -along, across, -across], axis=1)).sum(axis=0).reshape(4, count, count)
    hessian = (corners[2] + corners[3] - corners[0] - corners[1]) / 4
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
        return {}, {}
    inverse, scores = np.linalg.inv(hessian), (forward - back) / 2
    plain, sandwich = (
        dict(zip(free, (np.sqrt(np.diag(covariance)) * _STEP * units[rows]).tolist(), strict=True))
        for covariance in (inverse, inverse @ scores.T @ scores @ inverse)
    )
    return plain, sandwich
