"""The fit of each vintage's coefficients for the VIX and for earnings, on the days before that vintage."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from riskometer.compiled.kernel import Floats
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.corrections import Signals, index_factor, reaction_variance
from riskometer.pooled.features import true_range
from riskometer.pooled.means import ratio
from riskometer.pooled.network import COEFFICIENTS, INDEX_TERMS, REACTION_TERMS, Weights
from riskometer.pooled.predict import LEAST_HISTORY, predict
from riskometer.pooled.ranges import clean_ranges
from riskometer.pooled.training import TrainingSeries

_TAIL_PROBS = np.array([0.05, 0.025, 0.01])  # at which FZ0 is scored, on both sides
_GREATEST_MOVE = 20.0  # in σ; outcomes are clipped here, so that no single day decides a fit
_RIDGE = 0.0003  # a light pull towards no correction, which settles a fit that the days leave open


class _Input(NamedTuple):
    """How one input's coefficients are fitted."""

    terms: slice  # their place among a vintage's coefficients
    least_days: int  # to which it applies; with fewer, a vintage does without it
    range_weight: float  # of a score on tomorrow's true range, which is far less noisy than its close
    factor: Callable[[tuple[Floats, ...], Floats], Floats]  # for one day, from its signal and coefficients

    @property
    def size(self) -> int:
        return int(self.terms.stop - self.terms.start)


_INPUTS = {
    "vix": _Input(INDEX_TERMS, 5000, 8.0, index_factor),
    # A reaction is mostly one gap, so its range would understate what it does to the close.
    "earnings": _Input(
        REACTION_TERMS,
        400,
        0.0,
        lambda signal, terms: np.sqrt(1 + reaction_variance(signal, terms, [1])[:, 0]),
    ),
}


class _Days(NamedTuple):
    """The days to learn from. The losses and figures are (days, sides × _TAIL_PROBS)."""

    known_on: NDArray[np.datetime64]
    weights: Floats
    ranges: Floats  # tomorrow's true range in units of σ, or NaN without a trusted bar
    losses: Floats
    var: Floats
    es: Floats


def fit_corrections(
    training_set: Iterable[TrainingSeries],
    weights: Weights,
    report: Callable[[str], None],
) -> Floats:
    """Return each vintage's coefficients, (vintages, COEFFICIENTS), with NaN where days were too few.

    The figures to be corrected are those of the network that was in use on each day, or of the first one on
    the days before it.
    """
    from_the_start = replace(weights, years=(1, *weights.years[1:]))
    rows: dict[str, list[tuple[NDArray[np.generic], ...]]] = {name: [] for name in _INPUTS}
    for series in training_set:
        if len(series.losses) > LEAST_HISTORY and series.context.inputs:
            days, signals = _days(series, from_the_start)
            for name, signal in signals.items():
                # Any coefficients tell the days to which the input applies.
                factor = _INPUTS[name].factor(signal, np.ones((1, _INPUTS[name].size)))
                applies = np.isfinite(factor) & (factor != 1) & (days.var > 0).all(axis=1)
                rows[name].append(tuple(column[applies] for column in (*days, *signal)))
    coefficients = np.full((len(weights.years), COEFFICIENTS), np.nan)
    for name, parts in rows.items():
        if not parts:
            continue
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        for year, of_vintage in zip(weights.years, coefficients, strict=True):
            known = [column[columns[0] < np.datetime64(f"{year:04}-01-01")] for column in columns]
            days, signal = _Days(*known[: len(_Days._fields)]), tuple(known[len(_Days._fields) :])
            if len(days.weights) < _INPUTS[name].least_days:
                report(f"{year}: only {len(days.weights):,} days tell of {name}, so this vintage ignores it.")
                continue
            of_vintage[_INPUTS[name].terms] = _fit(_INPUTS[name], days, signal)
            report(f"{year}: fitted the correction for {name} on {len(days.weights):,} days.")
    return coefficients


def _days(series: TrainingSeries, weights: Weights) -> tuple[_Days, Signals]:
    """Return one series' days, and the signals on them."""
    losses, context = series.losses, series.context
    assert context.dates is not None
    ends = np.arange(LEAST_HISTORY - 1, len(losses) - 1)
    long = predict(losses, context, ends, weights)
    short = predict(-losses, SeriesContext(context.dates, True, context.bars), ends, weights)
    outcomes = np.clip(losses[ends + 1], -_GREATEST_MOVE * long.sigma, _GREATEST_MOVE * long.sigma)
    bars = clean_ranges(-losses, context.bars)
    ranges = np.minimum(ratio(true_range(bars)[ends + 1], long.sigma), _GREATEST_MOVE)
    days = _Days(
        context.dates[ends + 1],
        np.full(len(ends), series.weight),
        np.where(bars.real[ends + 1], ranges, np.nan),
        np.outer(outcomes, np.repeat([1, -1], len(_TAIL_PROBS))),
        np.hstack([long.var(_TAIL_PROBS), short.var(_TAIL_PROBS)]),
        np.hstack([long.es(_TAIL_PROBS), short.es(_TAIL_PROBS)]),
    )
    return days, long.signals


def _fit(source: _Input, days: _Days, signal: tuple[Floats, ...]) -> Floats:
    """Return the coefficients with the least FZ0 plus gamma score of the ranges, constants apart."""
    unit = np.tile(_TAIL_PROBS, 2) * days.es
    losses, var = days.losses / unit, days.var / unit

    ranges = days.ranges / np.nanmean(days.ranges) if np.isfinite(days.ranges).any() else days.ranges

    def score(terms: Floats) -> float:
        factor = source.factor(signal, terms[None])
        fz0 = np.maximum(losses / factor[:, None] - var, 0).mean(axis=1) + np.log(factor)
        gamma = np.nan_to_num(ranges / factor + np.log(factor) - 1)
        return float(
            np.average(fz0 + source.range_weight * gamma, weights=days.weights) + _RIDGE * terms @ terms
        )

    return np.asarray(minimize(score, np.zeros(source.size), method="L-BFGS-B", options={"ftol": 1e-8}).x)
