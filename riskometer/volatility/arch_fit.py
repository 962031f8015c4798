"""Fit one of `arch_models` to each of many windows. arch estimates them one by one, so this is slow."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskometer.compiled.kernel import Floats, Indices
from riskometer.volatility import model as garch
from riskometer.volatility.arch_models import NU, OMEGA, PHI, ROWS, SCALE, SKEW, ArchModel
from riskometer.volatility.extreme_days import ExtremeDays, garch_damage, refit_extreme_windows
from riskometer.volatility.filtered import Filtered, all_zero, root_mean_squares
from riskometer.volatility.garch import quiet_arch

if TYPE_CHECKING:
    from arch.univariate import ARX
    from arch.univariate.base import ARCHModelResult

# arch's search would magnify the last bits of a scaled window, and then a figure would depend on its unit.
_DECIMALS = 6  # far finer than a quote, and far coarser than those bits
_GREATEST_SKEW = 0.99  # at 1, one side of the distribution vanishes
_VARIANCE_RANGE = (1e-8, 1e8)  # times the window's; arch too keeps the recursion in such a range
_PROBE = 3.0  # in σ; the shock by which a model's response is compared with a GARCH's
_AT_BOUND = 1e-4  # arch's search ends this near to a bound that holds it back


def fit_arch_windows(model: ArchModel, losses: Floats, starts: Indices, length: int) -> Filtered:
    """Return the fit to each window. Its status tells of a bound, a failed search or an extreme day."""
    theta, status = _estimates(model, losses, starts, length)
    classic = run_arch_model(model, losses, starts, length, theta)
    classic.status[:] = status
    classic.status[(status == "ok") & (model.persistence(theta) > 1 - _AT_BOUND)] = "integrated"

    def damage(days: ExtremeDays, theta: Floats) -> Floats:
        return garch_damage(days, _like_garch(model, theta))

    def estimate_capped(capped: Floats, starts: Indices, length: int, faded: Floats) -> Floats:
        """Return fixed dynamics while the extreme day is felt, and the capped window's as it fades."""
        theta, _ = _estimates(model, capped, starts, length)
        fixed = np.array(model.fixed_theta)[:, None].repeat(len(starts), axis=1)
        fixed[[NU, SKEW, SCALE]] = theta[[NU, SKEW, SCALE]]
        return np.asarray(fixed + faded * (theta - fixed))

    def run(losses: Floats, starts: Indices, length: int, theta: Floats, _start_factor: Floats) -> Filtered:
        return run_arch_model(model, losses, starts, length, theta)  # the capped scale is already in theta

    return refit_extreme_windows(classic, losses, starts, damage, estimate_capped, run)


def run_arch_model(model: ArchModel, losses: Floats, starts: Indices, length: int, theta: Floats) -> Filtered:
    """Return the filter's pass over each window with its column of `theta`, in the unit of the losses.

    The lag before a window is 0, and the first day's σ is the scale.
    """
    windows = sliding_window_view(losses, length)[starts]
    scale = theta[SCALE]
    residuals = windows.copy()
    residuals[:, 1:] -= theta[PHI, :, None] * windows[:, :-1]
    variance = np.ones(len(starts))
    for day in range(length):
        residuals[:, day] /= scale * np.sqrt(variance)
        variance = next_variance(model, theta, variance, residuals[:, day])
    sigma = np.where(all_zero(losses, starts, length), 0.0, scale * np.sqrt(variance))
    parameters = {ROWS[row]: theta[row] for row in model.estimated} | {"omega": model.omega(theta)}
    status = np.full(len(starts), "ok", object)
    drift = np.zeros(len(starts))
    return Filtered(theta, False, drift, theta[PHI] * windows[:, -1], sigma, residuals, status, parameters)


def next_variance(model: ArchModel, theta: Floats, variance: Floats, z: Floats) -> Floats:
    """Return the variance, in units of the scale, after a day with the standardised loss z."""
    with np.errstate(over="ignore"):  # the range catches it
        return np.clip(model.next_variance(theta, variance, -z), *_VARIANCE_RANGE)


def standard_errors(model: ArchModel, window: Floats) -> dict[str, float]:
    """Return arch's robust standard errors by name, or none if a bound holds and so their theory fails.

    That of ω is left out, since arch has it for the scaled window.
    """
    with quiet_arch():
        result = _search(model, window / np.sqrt(np.mean(window**2)))
        if result is None:
            return {}
        residuals = np.asarray(result.resid)
        bounds = [
            (-1, 1),
            *result.model.volatility.bounds(residuals),
            *result.model.distribution.bounds(residuals),
        ]
        if np.abs(np.array(bounds).T - result.params.to_numpy()).min() < _AT_BOUND:
            return {}
        errors = dict(zip(model.estimated, result.std_err, strict=True))
    return {ROWS[row]: float(error) for row, error in errors.items() if row != OMEGA and np.isfinite(error)}


def _estimates(model: ArchModel, losses: Floats, starts: Indices, length: int) -> tuple[Floats, np.ndarray]:
    """Return `theta`, (ROWS, windows), and each window's status."""
    theta = np.array(model.fixed_theta, float)[:, None].repeat(len(starts), axis=1)
    status = np.full(len(starts), "constant", object)
    scales = root_mean_squares(losses, starts, length)
    for column in np.flatnonzero(scales):
        theta[SCALE, column] = scales[column]
        window = losses[starts[column] : starts[column] + length] / scales[column]
        with quiet_arch():
            first = _search(model, window)
            result = first or _search(model, window, from_fixed=True)
        status[column] = "ok" if first else "second-optimiser" if result else "not-fitted"
        if result:
            theta[model.estimated, column] = result.params
    theta[SKEW] = np.clip(theta[SKEW], -_GREATEST_SKEW, _GREATEST_SKEW)
    return theta, status


def _search(model: ArchModel, window: Floats, from_fixed: bool = False) -> "ARCHModelResult | None":
    """Return arch's fit to a scaled window of losses, from its own start or the fixed parameters, or None.

    arch can report success far from any peak, so a fit must be at least as likely as the fixed parameters.
    """
    from arch.univariate import ARX, Normal, SkewStudent

    returns = -window.round(_DECIMALS)
    estimator = ARX(
        returns,
        x=np.append(0.0, returns[:-1])[:, None],
        constant=False,
        volatility=model.process(),
        distribution=SkewStudent() if SKEW in model.estimated else Normal(),
        rescale=False,
    )
    fixed = np.array(model.fixed_theta, float)[list(model.estimated)]
    try:
        result = estimator.fit(
            disp="off", show_warning=False, backcast=1.0, starting_values=fixed if from_fixed else None
        )
    except (ValueError, np.linalg.LinAlgError):
        return None
    if result.convergence_flag or not np.isfinite(result.params).all() or abs(result.params.iloc[0]) >= 1:
        return None
    return result if result.loglikelihood >= _fixed_likelihood(estimator, returns, fixed) else None


def _fixed_likelihood(estimator: "ARX", returns: Floats, fixed: Floats) -> float:
    """Return arch's log-likelihood at the fixed parameters, whose φ is 0, from the same first variance."""
    process = estimator.volatility
    of_process, of_distribution = np.split(fixed[1:], [process.num_params])
    start, bounds = process.backcast_transform(1.0), process.variance_bounds(returns)
    variances = process.compute_variance(of_process, returns, np.empty(len(returns)), start, bounds)
    return float(estimator.distribution.loglikelihood(of_distribution, returns, variances))


def _like_garch(model: ArchModel, theta: Floats) -> Floats:
    """Return the `theta` of the asymmetric GARCH that responds to shocks as each fit does, at its scale."""
    one = np.ones(theta.shape[1])
    calm, after_loss, after_gain = (next_variance(model, theta, one, z * one) for z in (0, _PROBE, -_PROBE))
    like = np.zeros((garch.SIZE, len(one)))
    like[garch.PHI] = theta[PHI]
    like[garch.ALPHA] = (after_loss - calm) / _PROBE**2
    like[garch.ALPHA_GAIN] = (after_gain - calm) / _PROBE**2
    like[garch.BETA] = model.persistence(theta) - (like[garch.ALPHA] + like[garch.ALPHA_GAIN]) / 2
    return like
