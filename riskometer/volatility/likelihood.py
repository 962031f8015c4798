"""The *cost* of a GARCH filter, which is its negative log-likelihood, with the exact gradient and Hessian.

The symbols are those of `model`, and eight scaled windows are evaluated at once. Names such as `cost_ss` are
partial derivatives, here of a day's cost, twice by the state s.
"""

import math

from riskometer.compiled.kernel import inlined
from riskometer.compiled.lanes import WIDTH, Lanes, Registers, load, log, registers, splat, sqrt, where
from riskometer.volatility.model import ALPHA, ALPHA_GAIN, BETA, NU, OMEGA, PHI, SIZE, GarchSpec
from riskometer.volatility.recursion import BLOCK, Derivatives, ScaledWindows, presample

HESSIAN_SIZE = SIZE * SIZE
_CORNER_WIDTH = 1e-3  # in a scaled window, |ε| is rounded off this close to 0, which few days are


@inlined
def _shocks(spec: GarchSpec, e: Lanes, lag: Lanes) -> tuple[Derivatives, Derivatives]:
    """Return the shocks that α and α_gain multiply on the day after residual `e`, with derivatives by φ."""
    if spec.on_sigma:
        # Each day would put a kink of |ε| in the likelihood. Rounding it off lets Newton's method converge.
        near = abs(e) < _CORNER_WIDTH
        size = where(near, (e * e / _CORNER_WIDTH + _CORNER_WIDTH) / 2, abs(e))
        sign = min(max(e / _CORNER_WIDTH, -1.0), 1.0)
        curvature = where(near, lag * lag / (2 * _CORNER_WIDTH), 0.0)
        return ((size + e) / 2, -lag * (sign + 1) / 2, curvature), (
            (size - e) / 2,
            -lag * (sign - 1) / 2,
            curvature,
        )
    is_loss = where(e > 0, 1.0, 0.0) if spec.asymmetric else splat(1.0)
    m = e * e
    m_1 = -2 * lag * e
    m_2 = 2 * lag * lag
    return (is_loss * m, is_loss * m_1, is_loss * m_2), (
        m - is_loss * m,
        m_1 - is_loss * m_1,
        m_2 - is_loss * m_2,
    )


@inlined
def _student_constant(nu: Lanes) -> Derivatives:
    """Return log[Γ((ν+1)/2) / Γ(ν/2) / √(π(ν−2))], and its two derivatives by ν."""
    z = nu / 2
    ratio = splat(1.0)
    slope = splat(0.0)
    curvature = splat(0.0)
    for _ in range(12):  # Γ(z+1) = zΓ(z) moves z to where Stirling's series is exact to rounding
        ratio *= z / (z + 0.5)
        slope += 1 / z - 1 / (z + 0.5)
        curvature += 1 / ((z + 0.5) * (z + 0.5)) - 1 / (z * z)
        z += 1
    v = 1 / (z * z)
    k = nu - 2
    value = (
        log(ratio * sqrt(z / (math.pi * k))) - (1 / 8 - v * (1 / 192 - v * (1 / 640 - v * 17 / 14336))) / z
    )
    slope += 0.5 / z + v * (1 / 8 - v * (1 / 64 - v / 128))
    curvature -= v * (0.5 + (1 / 4 - v * (1 / 16 - v * 3 / 64)) / z)
    return value, slope / 2 - 0.5 / k, curvature / 4 + 0.5 / (k * k)


@inlined
def evaluate(
    spec: GarchSpec, windows: ScaledWindows, theta: Registers, gradient: Registers, hessian: Registers
) -> Lanes:
    """Return each window's cost at `theta`, and fill its gradient and the lower triangle of its Hessian.

    Row i of the Hessian starts at i·SIZE. With q = ε²/σ², the cost is the sum over the days of

        log σ + q/2 + log(2π)/2                          for the Gaussian, or
        log σ + (ν+1)/2·log(1 + q/(ν−2)) − c(ν)          for Student's t, where c is `_student_constant`.
    """
    phi, omega, alpha, beta, nu = theta[PHI], theta[OMEGA], theta[ALPHA], theta[BETA], theta[NU]
    alpha_gain = theta[ALPHA_GAIN]
    n_parameters = 5 if spec.asymmetric else 4  # those of the recursion, so without ν
    power = 2.0 if spec.on_sigma else 1.0  # σ² = s^power

    # Derivatives of s: by each parameter, and by that and φ or β. All other second derivatives are zero.
    ds, ds_phi, ds_beta = registers(SIZE), registers(SIZE), registers(SIZE)
    # The gradient and Hessian are summed locally, where the compiler can keep them in registers.
    g, h = registers(SIZE), registers(HESSIAN_SIZE)
    s, ds[PHI], ds_phi[PHI] = presample(spec, windows, phi)
    share = 0.5 if spec.asymmetric else 1.0
    shock = gain_shock = (share * s, share * ds[PHI], share * ds_phi[PHI])
    lag = splat(1.0 if spec.constant_mean else 0.0)
    log_states = misfit = splat(0.0)

    for block in range(0, windows.length, BLOCK):
        states = misfits = splat(1.0)
        for t in range(block, min(block + BLOCK, windows.length)):
            # One step of the recursion, highest derivatives first.
            for i in range(n_parameters):
                ds_beta[i] = beta * ds_beta[i] + (ds[i] + ds[i] if i == BETA else ds[i])
            ds_phi[PHI] = beta * ds_phi[PHI] + alpha * shock[2]
            ds_phi[ALPHA] = beta * ds_phi[ALPHA] + shock[1]
            ds[PHI] = beta * ds[PHI] + alpha * shock[1]
            ds[OMEGA] = beta * ds[OMEGA] + 1
            ds[ALPHA] = beta * ds[ALPHA] + shock[0]
            ds[BETA] = beta * ds[BETA] + s
            s = beta * s + (omega + alpha * shock[0])
            if spec.asymmetric:
                ds_phi[PHI] += alpha_gain * gain_shock[2]
                ds_phi[ALPHA_GAIN] = beta * ds_phi[ALPHA_GAIN] + gain_shock[1]
                ds[PHI] += alpha_gain * gain_shock[1]
                ds[ALPHA_GAIN] = beta * ds[ALPHA_GAIN] + gain_shock[0]
                s += alpha_gain * gain_shock[0]

            # The day's cost, and its derivatives.
            value = load(windows.days, t * WIDTH)
            e = value - phi * lag
            inverse = 1 / s
            precision = inverse * inverse if spec.on_sigma else inverse
            q = e * e * precision
            states *= s
            # weight = (ν+1)/(ν−2+q) and body = (ν−2)/(ν−2+q). The Gaussian is the limit of large ν.
            weight = body = splat(1.0)
            if spec.student:
                reciprocal = 1 / (nu - 2 + q)
                weight = (nu + 1) * reciprocal
                body = (nu - 2) * reciprocal
                misfits *= body
                weight_nu = (1 - weight) * reciprocal
                cost_s_nu = -power / 2 * q * weight_nu * inverse
                for i in range(n_parameters):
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
            for i in range(n_parameters):
                g[i] += cost_s * ds[i]
                h[i * SIZE + PHI] += cost_s_phi * ds[i]
                if i != OMEGA and i != BETA:
                    h[i * SIZE + PHI] += cost_s * ds_phi[i]
                h[max(i, BETA) * SIZE + min(i, BETA)] += cost_s * ds_beta[i]
                for j in range(n_parameters):
                    if j <= i:
                        h[i * SIZE + j] += cost_ss * ds[i] * ds[j]

            shock, gain_shock = _shocks(spec, e, lag)
            if not spec.constant_mean:
                lag = value
        log_states += log(states)
        if spec.student:
            misfit -= log(misfits)

    days = windows.length
    cost = power / 2 * log_states + misfit / 2 + days * math.log(2 * math.pi) / 2
    if spec.student:
        constant, constant_1, constant_2 = _student_constant(nu)
        k = nu - 2
        outlying = g[NU]
        cost = power / 2 * log_states + (nu + 1) / 2 * misfit - days * constant
        g[NU] = misfit / 2 - (nu + 1) * outlying / (2 * k) - days * constant_1
        h[NU * SIZE + NU] = (nu + 1) * h[NU * SIZE + NU] / (2 * k * k) - outlying / k - days * constant_2
    for i in range(SIZE):
        gradient[i] = g[i]
    for i in range(HESSIAN_SIZE):
        hessian[i] = h[i]
    return cost
