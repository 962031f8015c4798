"""How a series' autocorrelation changes its risk over several days.

The network learnt from traded prices, whose days are nearly independent. The moves of a smoothed valuation
add up faster than that, and noise around a peg does not add up at all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskometer.compiled.kernel import Floats
from riskometer.pooled.means import ratio, running_mean, scales

SPANS = (1, 2, 5, 10)  # days over which the variance is measured; longer sums are too few
_HALF_LIFE = 500  # days
_LEAST_SLOPE = 0.01  # of the variance beyond the spans, per day; a slower drift of a peg would go unseen
_DOUBTED, _TRUSTED = 3.0, 5.0  # standard errors of evidence, between which the correction fades in


class Autocorrelation(NamedTuple):
    """What the series has shown up to each day."""

    variances: Floats  # of the sums over SPANS, in units of one day's, (days, SPANS)
    trust: Floats  # from −1 where moves surely reverse, through 0, to 1 where they surely go on, (days,)

    def stretch(self, horizons: Sequence[int]) -> Floats:
        """Return the factor on the network's figures, (days, horizons). It is above 1 where moves go on."""
        excess = np.sqrt(np.maximum(self._variances(horizons) / horizons, 1)) - 1
        return np.asarray(1 + np.maximum(self.trust, 0)[:, None] * excess)

    def shrink(self, figures: Floats, one_day: Floats, horizons: Sequence[int]) -> Floats:
        """Return the factor on `figures`, (..., days, horizons, levels). It is below 1 where moves reverse.

        The figure then tends to `one_day`, which has no axis of horizons, times the sums' measured growth.
        """
        measured = one_day[..., None, :] * np.sqrt(self._variances(horizons))[..., None]
        lower = (measured > 0) & (measured < figures) & np.isfinite(figures)
        lower &= np.array(horizons)[:, None] > 1
        share = np.divide(measured, figures, out=np.ones_like(figures), where=lower)
        return np.asarray(1 + np.minimum(self.trust, 0)[:, None, None] * (1 - share))

    def _variances(self, horizons: Sequence[int]) -> Floats:
        """Return the variance of each horizon's sum, (days, horizons), which never falls with the horizon.

        It lies on straight lines between the spans, and goes on along the last of them.
        """
        weights = np.array([np.interp(horizons, SPANS, row) for row in np.eye(len(SPANS))])
        rising = np.maximum.accumulate(self.variances, axis=1)
        slope = np.maximum((rising[:, -1] - rising[:, -2]) / (SPANS[-1] - SPANS[-2]), _LEAST_SLOPE)
        return np.asarray(rising @ weights + np.outer(slope, np.maximum(np.array(horizons) - SPANS[-1], 0)))


def autocorrelation(gains: Floats) -> Autocorrelation:
    """Return the running variance ratios of the gains, which are first scaled, capped and centred."""
    moves = np.clip(ratio(gains, scales(gains)[1]), -4, 4)
    totals = (moves - running_mean(moves, _HALF_LIFE)).cumsum()
    sums = [totals - np.append(np.zeros(span), totals)[: len(totals)] for span in SPANS]
    squares = np.column_stack([running_mean(each**2, _HALF_LIFE) for each in sums])
    variances = np.where(squares.min(axis=1, keepdims=True) > 0, ratio(squares, squares[:, :1]), SPANS)
    # Lo and MacKinlay's statistics for two and ten days. Under independence they have a correlation of
    # about a half, so their sum has a variance of 3.
    days = 2 * _HALF_LIFE / np.log(2) * np.tanh(np.arange(1, len(gains) + 1) * np.log(2) / (2 * _HALF_LIFE))
    evidence = sum(
        np.log(variances[:, SPANS.index(span)] / span)
        / np.sqrt(2 * (2 * span - 1) * (span - 1) / (3 * span * days))
        for span in (2, 10)
    ) / np.sqrt(3)
    trust = np.sign(evidence) * np.clip((abs(evidence) - _DOUBTED) / (_TRUSTED - _DOUBTED), 0, 1)
    return Autocorrelation(variances, trust)
