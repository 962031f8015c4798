"""The network's forecasts for any days of one series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from riskometer.compiled.kernel import Floats
from riskometer.pooled.context import Context
from riskometer.pooled.features import features
from riskometer.pooled.means import mean, ratio, scales
from riskometer.pooled.network import MARKS, TAIL_SHARE, Network, Tails, outputs, standardised, tails
from riskometer.pooled.ranges import judge
from riskometer.pooled.weights import Weights
from riskometer.volatility.windows import Positions

LEAST_HISTORY = 59  # losses, so 60 closes
LOOK_BACK = 2999
_SLACK = 400
_FAR = 0.025  # the second probability at which the tail is set against the series' own record
_PRIOR_DAYS = 1500
_COLLAPSE, _AFTERSHOCK_HALF_LIFE = 10, 8  # in scales, and in days
_SIGMA_PER_VAR = 1 / 2.0  # at _FAR; Student's t with 4 to 10 degrees of freedom has 1.96 to 2.00


@dataclass(frozen=True)
class Prediction:
    """Arrays with a row for each day, in the unit of the losses."""

    tails: Tails  # of the position's loss, by day, mark, and an axis for the levels
    sigma: Floats
    ranges: NDArray[np.bool_]  # whether highs and lows were read
    vintage: NDArray[np.int64]  # its year

    def var(self, beyond: Floats) -> Floats:
        """Of the next day. Inside the threshold nothing was learnt, and a normal shape fills the gap."""
        tail = self._next_day
        inside = tail.threshold * ndtri(beyond) / ndtri(TAIL_SHARE)
        return np.asarray(np.where(beyond <= TAIL_SHARE, tail.var(beyond), inside))

    def es(self, beyond: Floats) -> Floats:
        return np.asarray(self._next_day.es(beyond))

    def worse_probability(self, loss: Floats) -> Floats:
        """The inverse of `var`, for a column of losses."""
        threshold, width, shape = self._next_day
        outside = TAIL_SHARE * (1 + shape * ratio(np.maximum(loss - threshold, 0), width)) ** (-1 / shape)
        chance = np.where(loss > threshold, outside, ndtr(ratio(loss, threshold) * ndtri(TAIL_SHARE)))
        return np.where(threshold > 0, chance, loss <= 0)

    def parameters(self) -> dict[str, Floats]:
        names = ("tail_threshold", "tail_scale", "tail_shape")
        tail = {name: part[:, 0] for name, part in zip(names, self._next_day, strict=True)}
        return {"vintage": self.vintage.astype(float), "ranges": self.ranges.astype(float), **tail}

    @property
    def _next_day(self) -> Tails:
        return Tails(*(part[:, 0] for part in self.tails))

    def figures(self, beyond: Floats, horizons: Sequence[int]) -> Floats:
        """VaR and ES, by day, horizon and level: straight lines in √days, from each mark to the next."""
        marks = np.maximum.accumulate([self.tails.var(beyond), self.tails.es(beyond)], axis=2)
        roots = np.sqrt(horizons)
        parts = np.array([np.interp(roots, np.sqrt(MARKS), mark) for mark in np.eye(len(MARKS))])
        parts *= np.maximum(roots / np.sqrt(MARKS[-1]), 1)
        return np.asarray(np.einsum("kdml,mh->kdhl", marks, parts))


def first_with_weights(context: Context, weights: Weights) -> int:
    """The position of the first day that has a vintage. Without dates every day has the latest."""
    return (
        0
        if context.dates is None
        else int(context.dates.searchsorted(np.datetime64(f"{weights.years[0]}-01-01")))
    )


def first_days(losses: Floats, ends: Positions) -> Positions:
    """Where the running means of each forecast start: after the largest move of the look-back's oldest days.

    The look-back alone settles that day, and it stays the same for months, so that they share one pass.
    """
    starts, full = np.zeros_like(ends), ends + 1 >= LOOK_BACK
    if full.any():
        oldest = ends[full] + 1 - LOOK_BACK
        sizes = abs(sliding_window_view(losses, _SLACK)[oldest])
        # The margin keeps equal moves tied in any unit.
        starts[full] = oldest + 1 + np.argmax(sizes >= (1 - 1e-6) * sizes.max(axis=1)[:, None], axis=1)
    return starts


def predict(losses: Floats, context: Context, ends: Positions, weights: Weights) -> Prediction:
    """After each of the ascending `ends`. None may lie before the first vintage."""
    latest = np.full(len(ends), len(weights.years) - 1)
    vintages = latest if context.dates is None else weights.vintages(context.dates[ends])
    starts, gains = first_days(losses, ends), losses if context.short else -losses
    found, sigma = np.empty((3, len(ends), len(MARKS), 1)), np.empty(len(ends))
    with_ranges = np.zeros(len(ends), bool)
    for start in np.unique(starts):
        group = starts == start
        days = slice(start, ends[group][-1] + 1)
        own, known = gains[days], context[days]
        ranges = judge(own, known.bars)
        with_ranges[group] = ranges.usable[ends[group] - start]
        for usable in np.unique(with_ranges[group]).tolist():
            inputs = features(own, ranges if usable else judge(own, None), known.dates)
            for vintage in np.unique(vintages[group]):
                chosen = group & (with_ranges == usable) & (vintages == vintage)
                both = _own_tails(weights.networks[vintage][usable], inputs, own, ends[chosen] - start)
                found[:, chosen] = np.array(np.broadcast_arrays(*both))[..., [int(context.short)]]
                sigma[chosen] = _SIGMA_PER_VAR * both.var(_FAR)[:, 0].mean(axis=1)
    return Prediction(Tails(*found), sigma, with_ranges, np.array(weights.years)[vintages])


def _own_tails(network: Network, inputs: Floats, gains: Floats, ends: Positions) -> Tails:
    """The network's tails after `ends`, moved by how often this series has broken them so far."""
    plain = tails(network, outputs(network, standardised(network, inputs)))
    scale, _ = scales(gains)
    tomorrow = Tails(plain.threshold[:, 0], plain.width[:, 0], plain.shape[0])
    losses, seasoned = np.column_stack([-gains, gains]), np.arange(len(gains)) >= LEAST_HISTORY
    today = Tails(plain.threshold[ends], plain.width[ends], plain.shape)

    def corrected(beyond: float, probes: tuple[float, ...]) -> Floats:
        """Where VaR was broken twice too often, the VaR of half the probability is nearer the truth."""
        excess = (
            np.mean([(losses[1:] > (scale[:, None] * tomorrow.var(p))[:-1]) / p for p in probes], axis=0) - 1
        )
        rates = [1 + mean(np.append(0, side) * seasoned, 1500, _PRIOR_DAYS)[ends] for side in excess.T]
        return np.asarray(today.var(beyond / np.column_stack(rates)[:, None]))

    near, far = corrected(TAIL_SHARE, (0.1, 0.07)), corrected(_FAR, (0.04, 0.02, 0.01))
    width = today.width * np.maximum((far - near) / (today.var(_FAR) - today.threshold), 0.5)
    own = Tails(np.maximum(near, today.threshold / 2), width, plain.shape)
    least = _aftershocks(gains)[ends, :, None] / (_SIGMA_PER_VAR * own.var(_FAR))
    unit = np.maximum(scale[ends, None, None], least) * np.sqrt(MARKS)[:, None]
    return Tails(unit * own.threshold, unit * own.width, own.shape)


def _aftershocks(gains: Floats) -> Floats:
    """The least daily σ over each mark. The network has seen no collapse, and would forget one in days."""
    _, before = scales(gains)
    variance = mean(np.maximum(abs(gains) - _COLLAPSE * before, 0) ** 2, _AFTERSHOCK_HALF_LIFE, zeros=100)
    fading = [np.mean(0.5 ** (np.arange(days) / _AFTERSHOCK_HALF_LIFE)) for days in MARKS]
    return np.asarray(np.sqrt(np.outer(variance, fading)))
