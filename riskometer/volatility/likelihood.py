"""The negative log-likelihood of eight windows at once, with its exact gradient and Hessian.

Names such as `cost_ss` are partial derivatives, here of a day's cost, twice by the state s.
"""

import math

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import WIDTH, Lanes, Registers, load, log, registers, splat, sqrt, where
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, NU, OMEGA, PHI, SIZE, Filter
from riskometer.volatility.windows import BLOCK, Curve, Windows, presample

SQUARE = SIZE * SIZE
_CORNER = 1e-3


@inlined
def _shocks(form: Filter, e: Lanes, lag: Lanes) -> tuple[Curve, Curve]:
    """What α and α_gain multiply on the day after residual `e`."""
    if form.on_sigma:
        # Each day would put a kink of |ε| in the likelihood. Rounding it off lets Newton's method converge.
        near = abs(e) < _CORNER
        size = where(near, (e * e / _CORNER + _CORNER) / 2, abs(e))
        sign, bend = min(max(e / _CORNER, -1.0), 1.0), where(near, lag * lag / (2 * _CORNER), 0.0)
        return ((size + e) / 2, -lag * (sign + 1) / 2, bend), ((size - e) / 2, -lag * (sign - 1) / 2, bend)
    lost = where(e > 0, 1.0, 0.0) if form.asymmetric else splat(1.0)
    m, m_1, m_2 = e * e, -2 * lag * e, 2 * lag * lag
    return (lost * m, lost * m_1, lost * m_2), (m - lost * m, m_1 - lost * m_1, m_2 - lost * m_2)


@inlined
def _student_constant(nu: Lanes) -> Curve:
    """log[Γ((ν+1)/2) / Γ(ν/2) / √(π(ν−2))], and its two derivatives."""
    z, ratio, slope, curvature = nu / 2, splat(1.0), splat(0.0), splat(0.0)
    for _ in range(12):  # Γ(z+1) = zΓ(z) moves z to where Stirling's series is exact to rounding
        ratio *= z / (z + 0.5)
        slope += 1 / z - 1 / (z + 0.5)
        curvature += 1 / ((z + 0.5) * (z + 0.5)) - 1 / (z * z)
        z += 1
    v, k = 1 / (z * z), nu - 2
    value = (
        log(ratio * sqrt(z / (math.pi * k))) - (1 / 8 - v * (1 / 192 - v * (1 / 640 - v * 17 / 14336))) / z
    )
    slope += 0.5 / z + v * (1 / 8 - v * (1 / 64 - v / 128))
    curvature -= v * (0.5 + (1 / 4 - v * (1 / 16 - v * 3 / 64)) / z)
    return value, slope / 2 - 0.5 / k, curvature / 4 + 0.5 / (k * k)


@inlined
def evaluate(
    form: Filter, windows: Windows, theta: Registers, gradient: Registers, hessian: Registers
) -> Lanes:
    """Return the cost, and fill its gradient and its Hessian's lower triangle (row i starts at i·SIZE)."""
    phi, omega, alpha, beta, nu = theta[PHI], theta[OMEGA], theta[ALPHA], theta[BETA], theta[NU]
    alpha_gain = theta[ALPHA_GAIN]
    count = 5 if form.asymmetric else 4  # parameters of the recursion
    power = 2.0 if form.on_sigma else 1.0  # σ² = s^power

    # Derivatives of s: by each parameter, and by that and φ or β. All other second derivatives are zero.
    ds, ds_phi, ds_beta = registers(SIZE), registers(SIZE), registers(SIZE)
    g, h = registers(SIZE), registers(SQUARE)
    s, ds[PHI], ds_phi[PHI] = presample(form, windows, phi)
    share = 0.5 if form.asymmetric else 1.0
    shock = gain_shock = (share * s, share * ds[PHI], share * ds_phi[PHI])
    lag = splat(1.0 if form.constant_mean else 0.0)
    log_states = misfit = splat(0.0)

    for block in range(0, windows.length, BLOCK):
        states = misfits = splat(1.0)
        for t in range(block, min(block + BLOCK, windows.length)):
            # One step of the recursion, highest derivatives first.
            for i in range(count):
                ds_beta[i] = beta * ds_beta[i] + (ds[i] + ds[i] if i == BETA else ds[i])
            ds_phi[PHI] = beta * ds_phi[PHI] + alpha * shock[2]
            ds_phi[ALPHA] = beta * ds_phi[ALPHA] + shock[1]
            ds[PHI] = beta * ds[PHI] + alpha * shock[1]
            ds[OMEGA] = beta * ds[OMEGA] + 1
            ds[ALPHA] = beta * ds[ALPHA] + shock[0]
            ds[BETA] = beta * ds[BETA] + s
            s = beta * s + (omega + alpha * shock[0])
            if form.asymmetric:
                ds_phi[PHI] += alpha_gain * gain_shock[2]
                ds_phi[ALPHA_GAIN] = beta * ds_phi[ALPHA_GAIN] + gain_shock[1]
                ds[PHI] += alpha_gain * gain_shock[1]
                ds[ALPHA_GAIN] = beta * ds[ALPHA_GAIN] + gain_shock[0]
                s += alpha_gain * gain_shock[0]

            # The day's cost: log σ + q/2, or log σ + (ν+1)/2·log(1 + q/(ν−2)), with q = ε²/σ².
            value = load(windows.days, t * WIDTH)
            e, inverse = value - phi * lag, 1 / s
            precision = inverse * inverse if form.on_sigma else inverse
            q = e * e * precision
            states *= s
            weight = body = splat(1.0)  # the Gaussian is the limit of large ν
            if form.student:
                spread = 1 / (nu - 2 + q)
                weight, body = (nu + 1) * spread, (nu - 2) * spread
                misfits *= body
                weight_nu = (1 - weight) * spread
                cost_s_nu = -power / 2 * q * weight_nu * inverse
                for i in range(count):
                    h[NU * SIZE + i] += cost_s_nu * ds[i]
                h[NU * SIZE + PHI] -= weight_nu * e * precision * lag
                g[NU] += 1 - body
                h[NU * SIZE + NU] += 1 - body * body
            else:
                misfit += q
            cost_s = (power / 2 - power / 2 * weight * q) * inverse
            cost_ss = (power / 2 * (1 + power * body) * weight * q - power / 2) * inverse * inverse
            cost_e = weight * e * precision
            cost_s_phi = power * body * cost_e * lag * inverse
            g[PHI] -= cost_e * lag
            h[0] += weight * (2 * body - 1) * precision * lag * lag + cost_s_phi * ds[PHI]
            for i in range(count):
                g[i] += cost_s * ds[i]
                h[i * SIZE + PHI] += cost_s_phi * ds[i]
                if i != OMEGA and i != BETA:
                    h[i * SIZE + PHI] += cost_s * ds_phi[i]
                h[max(i, BETA) * SIZE + min(i, BETA)] += cost_s * ds_beta[i]
                for j in range(count):
                    if j <= i:
                        h[i * SIZE + j] += cost_ss * ds[i] * ds[j]

            shock, gain_shock = _shocks(form, e, lag)
            if not form.constant_mean:
                lag = value
        log_states += log(states)
        if form.student:
            misfit -= log(misfits)

    days = windows.length
    cost = power / 2 * log_states + misfit / 2 + days * math.log(2 * math.pi) / 2
    if form.student:
        constant, constant_1, constant_2 = _student_constant(nu)
        k, outlying = nu - 2, g[NU]
        cost = power / 2 * log_states + (nu + 1) / 2 * misfit - days * constant
        g[NU] = misfit / 2 - (nu + 1) * outlying / (2 * k) - days * constant_1
        h[NU * SIZE + NU] = (nu + 1) * h[NU * SIZE + NU] / (2 * k * k) - outlying / k - days * constant_2
    for i in range(SIZE):
        gradient[i] = g[i]
    for i in range(SQUARE):
        hessian[i] = h[i]
    return cost
