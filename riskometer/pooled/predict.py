"""The network's forecasts for any days of one series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from riskometer.compiled.blas import one_blas_thread
from riskometer.compiled.kernel import Floats, Indices
from riskometer.pooled.autocorrelation import SPANS, Autocorrelation, autocorrelation
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.corrections import Correction, Signals, correct, read_signals
from riskometer.pooled.features import features
from riskometer.pooled.means import ratio, running_mean, scales
from riskometer.pooled.network import (
    HORIZONS,
    TAIL_SHARE,
    Tails,
    Weights,
    outputs,
    standardised,
    tails,
)
from riskometer.pooled.ranges import clean_ranges

LEAST_HISTORY = 59  # losses, so 60 closes
LOOK_BACK = 2999  # losses, so 3,000 closes; no earlier one affects a forecast
_START_RANGE = 400  # the running means start within so many of the look-back's oldest days
_FAR_PROB = 0.025  # the second tail probability, after TAIL_SHARE, at which violations are counted
_PRIOR_DAYS = 1500  # imagined days with the right rate of violations, so that a few real ones change little
_RECORD_HALF_LIFE = 1500  # days, for that rate; violations are rare, so it takes years to measure
_COLLAPSE = 10  # scales; the part of a move beyond this sets a floor under σ
_AFTERSHOCK_HALF_LIFE = 8  # days, in the variance; a little under RiskMetrics' eleven
_SIGMA_PER_VAR = 1 / 2.0  # at _FAR_PROB; Student's t with 4 to 10 degrees of freedom has 1.96 to 2.00


@dataclass(frozen=True)
class Prediction:
    """The network's forecasts in the unit of the losses. Each array has the day as its first axis."""

    tails: Tails  # of the position's loss, (days, HORIZONS, 1)
    sigma: Floats  # of the next day, as the two sides' VaR implies it
    ranges: NDArray[np.bool_]  # whether highs and lows were read
    vintage: NDArray[np.int64]  # its year
    autocorrelation: Autocorrelation
    signals: Signals  # of the context; the other fields and the figures are without it
    coefficients: Floats  # of the vintage's corrections

    def __getitem__(self, days: slice) -> "Prediction":
        """Return the forecasts of some of the days."""
        return Prediction(
            Tails(*(part[days] for part in self.tails)),
            self.sigma[days],
            self.ranges[days],
            self.vintage[days],
            Autocorrelation(*(part[days] for part in self.autocorrelation)),
            {name: tuple(part[days] for part in parts) for name, parts in self.signals.items()},
            self.coefficients[days],
        )

    def var(self, tail_prob: Floats) -> Floats:
        """Return the one-day VaR, (days, probabilities).

        Nothing was learnt inside the threshold, so a normal shape fills the gap.
        """
        tail = self._next_day
        inside = tail.threshold * ndtri(tail_prob) / ndtri(TAIL_SHARE)
        return np.asarray(np.where(tail_prob <= TAIL_SHARE, tail.var(tail_prob), inside))

    def es(self, tail_prob: Floats) -> Floats:
        """Return the one-day ES, (days, probabilities), for probabilities up to TAIL_SHARE."""
        return np.asarray(self._next_day.es(tail_prob))

    def worse_probability(self, loss: Floats) -> Floats:
        """Return the tail probability at which VaR equals each day's loss. Both are (days, 1)."""
        threshold, width, shape = self._next_day
        outside = TAIL_SHARE * (1 + shape * ratio(np.maximum(loss - threshold, 0), width)) ** (-1 / shape)
        chance = np.where(loss > threshold, outside, ndtr(ratio(loss, threshold) * ndtri(TAIL_SHARE)))
        return np.where(threshold > 0, chance, loss <= 0)

    def parameters(self) -> dict[str, Floats]:
        """Return what is stored of each forecast's fit, by name, each (days,)."""
        names = ("tail_threshold", "tail_scale", "tail_shape")
        tail = {name: part[:, 0] for name, part in zip(names, self._next_day, strict=True)}
        return {"vintage": self.vintage.astype(float), "ranges": self.ranges.astype(float), **tail}

    @property
    def _next_day(self) -> Tails:
        return Tails(*(part[:, 0] for part in self.tails))

    def figures(self, tail_prob: Floats, horizons: Sequence[int]) -> Floats:
        """Return VaR and ES, (2, days, horizons, levels).

        They never fall from one learnt horizon to the next, lie on straight lines in √days between those, and
        grow as √days beyond the last. They are then stretched where the series' moves tend to go on.
        """
        learnt = np.maximum.accumulate([self.tails.var(tail_prob), self.tails.es(tail_prob)], axis=2)
        roots = np.sqrt(horizons)
        weights = np.array([np.interp(roots, np.sqrt(HORIZONS), row) for row in np.eye(len(HORIZONS))])
        weights *= np.maximum(roots / np.sqrt(HORIZONS[-1]), 1)
        stretch = self.autocorrelation.stretch(horizons)[..., None]
        return np.asarray(np.einsum("kdml,mh->kdhl", learnt, weights) * stretch)

    def correction(self, horizons: Sequence[int]) -> Correction:
        """Return what the context does to the figures at these horizons."""
        var = self.figures(np.array([_FAR_PROB]), [1, *horizons])[0, :, :, 0]
        growth = ratio(var[:, 1:], var[:, :1])
        return correct(self.signals, self.coefficients, horizons, growth, self._next_day.threshold[:, 0])


def first_with_weights(context: SeriesContext, weights: Weights) -> int:
    """Return the index of the first day that has a vintage. Without dates, every day has the latest."""
    if context.dates is None:
        return 0
    return int(context.dates.searchsorted(np.datetime64(f"{weights.years[0]}-01-01")))


def mean_starts(losses: Floats, ends: Indices) -> Indices:
    """Return the index at which each forecast's running means start, (days,).

    It follows the largest move among the look-back's oldest days. The look-back alone settles that day, and
    it stays the same for months, so that the forecasts of those months share one pass.
    """
    starts = np.zeros_like(ends)
    full = ends + 1 >= LOOK_BACK
    if full.any():
        oldest = ends[full] + 1 - LOOK_BACK
        sizes = abs(sliding_window_view(losses, _START_RANGE)[oldest])
        # The margin keeps equal moves tied in any unit.
        starts[full] = oldest + 1 + np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=1)[:, None], axis=1)
    return starts


def predict(losses: Floats, context: SeriesContext, ends: Indices, weights: Weights) -> Prediction:
    """Return the forecasts after each of the ascending `ends`, which must not precede the first vintage."""
    latest = np.full(len(ends), len(weights.years) - 1)
    vintages = latest if context.dates is None else weights.vintages(context.dates[ends])
    starts = mean_starts(losses, ends)
    gains = losses if context.short else -losses
    side = int(context.short)
    tail_parameters = np.empty((3, len(ends), len(HORIZONS), 1))
    sigma = np.empty(len(ends))
    with_ranges = np.zeros(len(ends), bool)
    serial = Autocorrelation(np.empty((len(ends), len(SPANS))), np.empty(len(ends)))
    signals: Signals = {}
    # Days with one start share a pass of the features, and those with one vintage a pass of the network.
    for start in np.unique(starts):
        group = starts == start
        days = slice(start, ends[group][-1] + 1)
        past_gains = gains[days]
        past_context = context[days]
        ranges = clean_ranges(past_gains, past_context.bars)
        with_ranges[group] = ranges.usable[ends[group] - start]
        for whole, part in zip(serial, autocorrelation(past_gains), strict=True):
            whole[group] = part[ends[group] - start]
        for usable in np.unique(with_ranges[group]).tolist():
            shown = ranges if usable else clean_ranges(past_gains, None)
            inputs = features(past_gains, shown, past_context.dates)
            for vintage in np.unique(vintages[group]):
                chosen = group & (with_ranges == usable) & (vintages == vintage)
                network = weights.networks[vintage][usable]
                with one_blas_thread():
                    raw = tails(network, outputs(network, standardised(network, inputs)))
                both_sides = _calibrated_tails(raw, past_gains, ends[chosen] - start)
                tail_parameters[:, chosen] = np.array(np.broadcast_arrays(*both_sides))[..., [side]]
                sigma[chosen] = _SIGMA_PER_VAR * both_sides.var(_FAR_PROB)[:, 0].mean(axis=1)
                if context.inputs:
                    found = read_signals(past_gains, _raw_sigma(raw, past_gains), shown, past_context)
                    _copy_signals(found, ends[chosen] - start, signals, chosen)
    years = np.array(weights.years)[vintages]
    return Prediction(
        Tails(*tail_parameters), sigma, with_ranges, years, serial, signals, weights.corrections[vintages]
    )


def _copy_signals(found: Signals, rows: Indices, signals: Signals, chosen: NDArray[np.bool_]) -> None:
    """Copy these rows of `found` to the `chosen` days of `signals`, making its arrays if need be."""
    for name, parts in found.items():
        wholes = signals.setdefault(name, tuple(np.empty((len(chosen), *part.shape[1:])) for part in parts))
        for whole, part in zip(wholes, parts, strict=True):
            whole[chosen] = part[rows]


def _raw_sigma(raw: Tails, gains: Floats) -> Floats:
    """Return the next day's σ after every day, before the series' violations have corrected it."""
    var = Tails(raw.threshold[:, 0], raw.width[:, 0], raw.shape[0]).var(_FAR_PROB)
    return np.asarray(_SIGMA_PER_VAR * var.mean(axis=1) * scales(gains)[0])


def _calibrated_tails(raw: Tails, gains: Floats, ends: Indices) -> Tails:
    """Return the network's `raw` tails after `ends`, corrected by this series' violations so far.

    They are (days, HORIZONS, sides), in the unit of the gains.
    """
    scale, _ = scales(gains)
    tomorrow = Tails(raw.threshold[:, 0], raw.width[:, 0], raw.shape[0])
    losses = np.column_stack([-gains, gains])
    had_forecast = np.arange(len(gains)) >= LEAST_HISTORY
    today = Tails(raw.threshold[ends], raw.width[ends], raw.shape)

    def corrected(tail_prob: float, probes: tuple[float, ...]) -> Floats:
        """Return VaR at `tail_prob` divided by the relative rate of violations at the nearby `probes`.

        Where VaR was violated twice too often, the VaR of half the probability is nearer the truth.
        """
        violations = [(losses[1:] > (scale[:, None] * tomorrow.var(p))[:-1]) / p for p in probes]
        excess = np.mean(violations, axis=0) - 1  # 0 on average if the tails are right
        rates = [
            1 + running_mean(np.append(0, side) * had_forecast, _RECORD_HALF_LIFE, _PRIOR_DAYS)[ends]
            for side in excess.T
        ]
        return np.asarray(today.var(tail_prob / np.column_stack(rates)[:, None]))

    near = corrected(TAIL_SHARE, (0.1, 0.07))
    far = corrected(_FAR_PROB, (0.04, 0.02, 0.01))
    # The new tail passes through those two points, but its threshold and width are at most halved.
    width = today.width * np.maximum((far - near) / (today.var(_FAR_PROB) - today.threshold), 0.5)
    adjusted = Tails(np.maximum(near, today.threshold / 2), width, raw.shape)
    floor = _aftershocks(gains)[ends, :, None] / (_SIGMA_PER_VAR * adjusted.var(_FAR_PROB))
    unit = np.maximum(scale[ends, None, None], floor) * np.sqrt(HORIZONS)[:, None]
    return Tails(unit * adjusted.threshold, unit * adjusted.width, adjusted.shape)


def _aftershocks(gains: Floats) -> Floats:
    """Return a floor under the daily σ, (days, HORIZONS), from the part of any move beyond _COLLAPSE scales.

    The network has seen no collapse, and would forget one within days.
    """
    _, before = scales(gains)
    excess = np.maximum(abs(gains) - _COLLAPSE * before, 0)
    variance = running_mean(excess**2, _AFTERSHOCK_HALF_LIFE, zeros=100)
    fading = [np.mean(0.5 ** (np.arange(days) / _AFTERSHOCK_HALF_LIFE)) for days in HORIZONS]
    return np.asarray(np.sqrt(np.outer(variance, fading)))
