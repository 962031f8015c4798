"""The training of the vintages, from examples that set each day's features beside what happened next.

This is the only module that needs jax and optax, and no forecast imports it. `fitting` adds the corrections.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from riskometer.compiled.kernel import Floats
from riskometer.errors import InputError
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.features import features, true_range
from riskometer.pooled.means import scales
from riskometer.pooled.network import (
    COMMON,
    HORIZONS,
    OUTPUTS,
    SIDES,
    WIDTHS,
    Network,
    Tails,
    outputs,
    standardised,
    tails,
)
from riskometer.pooled.predict import LEAST_HISTORY, LOOK_BACK
from riskometer.pooled.ranges import clean_ranges

# The columns of the outcomes.
_GAINS = slice(0, len(HORIZONS))  # the gain over each horizon, divided by √days
_RANGE = len(HORIZONS)  # tomorrow's true range
_EXCURSIONS = slice(len(HORIZONS) + 1, None)  # tomorrow's greatest fall and rise

# Each piece of a series is varied by chance, so that the network meets the data that users will bring.
_PIECE = 500  # days
_MIRRORED_SHARE = 0.15  # are shown upside down
_UNDATED_SHARE = 0.1  # are shown without dates
_SPOILT_SHARE = 0.25  # are shown with faulty bars

_MIN_EXAMPLES = 5000  # days; fewer hold too few bad ones to learn a tail from
_AMPLE_EXAMPLES = 50_000  # days behind the first vintage that is trained by default
_MAX_OUTCOME = 12.0  # scales; outcomes are clipped here, so that no single day dominates a gradient

# The settings with which the shipped weights were trained.
_RUNS = 3  # a network is the mean of so many runs, which evens out their random starts
_HIDDEN = 32  # units in each run
_BATCH = 512  # days in each step
_LEARNING_RATE = 0.006  # at the start; it decays to 0
_RIDGE = 2.0  # added to the features' variances as they are whitened, so that noise is not magnified

# The terms of the objective, and their weights.
_TAIL_PROBS = np.array([0.1, 0.05, 0.025, 0.01])  # at which FZ0 is scored
_HORIZON_WEIGHTS = np.array([1.0, 0.3, 0.1])  # long periods overlap, and so hold less information
_RANGE_WEIGHT = 8.0
_EXCURSION_WEIGHT = 6.0
_DECAY = 0.001  # on all weights
_SIDE_DECAY = 0.001  # further, on the outputs that serve one side
_ASYMMETRY_DECAY = 0.01  # further, on the difference between the sides


@dataclass(frozen=True)
class TrainingSeries:
    """One series to learn from."""

    losses: Floats  # of a long position
    context: SeriesContext  # with dates
    weight: float = 1.0  # of each of its days, relative to other series'
    symmetric: bool = False  # as a currency is, whose quote could as well be the other way up


class Examples(NamedTuple):
    """A row for each day to learn from. Outcomes are in units of that day's scale, and NaN where unknown."""

    features: NDArray[np.float32]
    outcomes: NDArray[np.float32]
    known_on: NDArray[np.datetime64]  # the date on which each horizon's gain is known
    weights: Floats


def _examples(training_set: Sequence[TrainingSeries], with_ranges: bool, seed: int) -> Examples:
    """Return the examples for the network that reads bars, or for the one that reads closes alone."""
    parts = [
        part
        for number, series in enumerate(training_set)
        for part in _pieces(series, with_ranges, [seed, number])
    ]
    return Examples(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _pieces(series: TrainingSeries, with_ranges: bool, seed: list[int]) -> Iterator[Examples]:
    """Yield the examples of each piece of a series, with a past of random length and perhaps some faults."""
    assert series.context.dates is not None
    for first in range(LEAST_HISTORY - 1, len(series.losses) - 1, _PIECE):
        random = np.random.default_rng([*seed, first])
        past = random.choice([LEAST_HISTORY - 1, 500, 1500, LOOK_BACK - _PIECE], p=[0.15, 0.1, 0.15, 0.6])
        start = max(first - past, 0)
        days = slice(start, first + _PIECE + HORIZONS[-1])
        gains = -series.losses[days]
        bars = series.context[days].bars
        dates = series.context.dates[days]
        mirrored_share = 0.5 if series.symmetric else _MIRRORED_SHARE
        mirrored, undated, spoilt = random.random(3) < [mirrored_share, _UNDATED_SHARE, _SPOILT_SHARE]
        if mirrored:
            gains = -gains
            bars = None if bars is None else -bars[:, [0, 2, 1]]  # the high and the low change places
        scale, _ = scales(gains)
        # The outcomes come from the actual bars, and the features from those that the network is shown.
        actual = seen = clean_ranges(gains, bars)
        if not with_ranges:
            seen = clean_ranges(gains, None)
        elif spoilt and bars is not None:
            seen = clean_ranges(gains, _spoil(bars, scale, random))
        rows = np.arange(first - start, min(first - start + _PIECE, len(gains) - 1))
        rows = rows[(scale[rows] > 0) & (seen.usable[rows] == with_ranges)]
        later = rows[:, None] + HORIZONS
        totals = np.cumsum(gains)
        sums = np.where(later < len(gains), totals.take(later, mode="clip") - totals[rows, None], np.nan)
        paths = np.column_stack([true_range(actual), -np.minimum(actual.low, 0), np.maximum(actual.high, 0)])
        outcomes = np.hstack(
            [sums / np.sqrt(HORIZONS), np.where(actual.real[:, None], paths, np.nan)[rows + 1]]
        )
        yield Examples(
            features(gains, seen, None if undated else dates)[rows].astype(np.float32),
            (outcomes / scale[rows, None]).astype(np.float32),
            dates.take(later, mode="clip"),
            np.full(len(rows), series.weight),
        )


def _spoil(bars: Floats, scale: Floats, random: np.random.Generator) -> Floats:
    """Return the bars with gaps and wild highs and lows, and perhaps a late start or no opens at all."""
    missing_share, late, no_open = random.random(3)
    first_bar = random.integers(LOOK_BACK)
    uniforms = random.random((len(bars), 3))
    spoilt = bars + 6 * scale[:, None] * [0, 1, -1] * (uniforms < 0.005)
    spoilt[uniforms[:, 0] < 0.3 * missing_share] = np.nan
    if late < 0.3:
        spoilt[:first_bar] = np.nan
    if no_open < 0.2:
        spoilt[:, 0] = np.nan
    return np.asarray(spoilt)


def usual_years(training_set: Sequence[TrainingSeries]) -> list[int]:
    """Return the default vintages: the year that the data reach or nearly reach, and earlier fifth years.

    An earlier year needs _AMPLE_EXAMPLES days before it.
    """
    dates = np.sort(np.concatenate([series.context.dates for series in training_set]))
    if len(dates) < _MIN_EXAMPLES:
        raise InputError(
            f"The series hold {len(dates):,} days, and training needs {_MIN_EXAMPLES:,}. Add more."
        )
    ample = dates[:_AMPLE_EXAMPLES][-1].item().year
    last = (dates[-1] + 31).item().year
    return [*(year for year in range(ample + 1, last) if year % 5 == 0), last]


def train(
    training_set: Sequence[TrainingSeries],
    years: Sequence[int],
    steps: int,
    seed: int,
    report: Callable[[str], None],
) -> dict[int, tuple[Network, Network]]:
    """Return the networks for closes and for bars, by the year in which they come into use.

    `steps` is the number of batches in each run, and `report` is given a sentence for each network.
    """
    networks: dict[int, list[Network]] = {year: [] for year in years}
    for with_ranges in (False, True):
        examples = _examples(training_set, with_ranges, seed)
        for year, pair in networks.items():
            known = examples.known_on < np.datetime64(f"{year:04}-01-01")
            count = int(known[:, 0].sum())
            if count >= _MIN_EXAMPLES:
                pair.append(_fit(examples, known, steps, np.random.default_rng([seed, year])))
                report(f"{year}: trained on {count:,} days of {'bars' if with_ranges else 'closes'}.")
            elif with_ranges:
                pair.append(pair[0])
                report(f"{year}: only {count:,} days have usable ranges, so this vintage reads closes alone.")
            else:
                raise InputError(
                    f"Only {count:,} days before {year} can be learnt from, and a vintage needs "
                    f"{_MIN_EXAMPLES:,}. Add series, or choose a later --vintage."
                )
    return {year: (closes, bars) for year, (closes, bars) in networks.items()}


def _fit(examples: Examples, known: Any, steps: int, random: np.random.Generator) -> Network:
    """Return one network, trained on the outcomes that are `known`, a mask of (examples, HORIZONS)."""
    usable = np.flatnonzero(known[:, 0])
    totals = np.cumsum(examples.weights[usable])

    def draw(count: int) -> Any:
        """Return rows spread evenly through the weighted days, which is less noisy than a random draw."""
        places = (np.arange(count) + random.random()) / count * totals[-1]
        return random.permutation(usable[np.searchsorted(totals, places)])

    sample = examples.features[draw(60_000)].astype(float)
    least, most = np.quantile(sample, [0.0005, 0.9995], axis=0)
    spread = np.maximum(sample.std(axis=0), 1e-3)
    scaling = Network(least, most, sample.mean(axis=0), spread, *[None] * 7)
    variances, axes = np.linalg.eigh(np.cov(standardised(scaling, sample).T))
    whitening = (axes / np.sqrt(variances + _RIDGE)) @ axes.T
    scaling32 = Network(*(None if part is None else part.astype(np.float32) for part in scaling))

    runs = []
    for _ in range(_RUNS):
        rows = draw(steps * _BATCH)
        inputs = standardised(scaling32, examples.features[rows]) @ whitening.astype(np.float32)
        outcomes = examples.outcomes[rows]
        outcomes[:, _GAINS][~known[rows]] = np.nan
        # The series are survivors, and their drift is no promise for the months ahead.
        outcomes[:, _GAINS][:, -1] -= np.nanmean(
            np.clip(outcomes[:, _GAINS][:, -1], -_MAX_OUTCOME, _MAX_OUTCOME)
        )
        batches = (part.reshape(steps, _BATCH, -1) for part in (inputs, outcomes))
        runs.append(jax.tree.map(np.asarray, _descend(_initial_network(len(spread), random), *batches)))

    def mean(name: str) -> Any:
        return np.mean([getattr(run, name) for run in runs], axis=0)

    return scaling._replace(
        direct=whitening @ mean("direct"),
        inner=whitening @ np.hstack([run.inner for run in runs]),
        bias=np.concatenate([run.bias for run in runs]),
        outer=np.vstack([run.outer for run in runs]) / _RUNS,
        **{name: mean(name) for name in ("log_threshold", "log_width", "shape")},
    )


def _initial_network(inputs: int, random: np.random.Generator) -> Network:
    """Return the start of a run, whose outputs are all 0 and whose hidden units are random."""
    return Network(
        **dict.fromkeys(("least", "most", "centre", "spread")),
        direct=np.zeros((inputs, OUTPUTS)),
        inner=random.normal(0, 0.5 / np.sqrt(inputs), (inputs, _HIDDEN)),
        bias=np.zeros(_HIDDEN),
        outer=np.zeros((_HIDDEN, OUTPUTS)),
        log_threshold=np.full((len(HORIZONS), 2), 0.15),
        log_width=np.full((len(HORIZONS), 2), -0.5),
        shape=np.zeros((len(HORIZONS), 2)),
    )


def _bounded(network: Network) -> Network:
    """Return the network with its free shape mapped into (0.01, 0.4): a heavy tail with a finite ES."""
    return network._replace(shape=0.01 + 0.39 * jax.nn.sigmoid(network.shape - 1))


@jax.jit  # type: ignore[untyped-decorator]
def _descend(start: Network, inputs: Any, outcomes: Any) -> Network:
    """Return the network after a step of Adam on each batch. The arrays are (steps, _BATCH, columns)."""
    adam = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, len(inputs)))

    def step(state: Any, batch: Any) -> tuple[Any, None]:
        point, moments = state
        change, moments = adam.update(jax.grad(_objective)(point, *batch), moments)
        return (optax.apply_updates(point, change), moments), None

    first = (start, jnp.zeros(3))
    ((network, _), _), _ = jax.lax.scan(step, (first, adam.init(first)), (inputs, outcomes))
    return _bounded(network)


def _objective(point: tuple[Network, Any], inputs: Any, outcomes: Any) -> Any:
    """Return a batch's mean score plus the penalty on the weights. Lower is better.

    The score is FZ0 = ((loss − VaR)⁺/p + VaR)/ES + log ES, plus two scores on tomorrow's high and low, which
    say more of a day's risk than its close does. `point` is the network and three offsets for those scores.
    """
    network = _bounded(point[0])
    offsets = point[1]
    known = ~jnp.isnan(outcomes)
    outcomes = jnp.clip(jnp.nan_to_num(outcomes), -_MAX_OUTCOME, _MAX_OUTCOME)
    logs = outputs(network, inputs, jnp)
    tail = Tails(*(part[..., None] for part in tails(network, logs, jnp)))
    var = tail.var(_TAIL_PROBS)
    es = tail.es(_TAIL_PROBS)
    losses = (outcomes[:, _GAINS, None] * np.array([-1, 1]))[..., None]
    fz0 = (jnp.maximum(losses - var, 0) / _TAIL_PROBS + var) / es + jnp.log(es)
    score = (fz0.mean(axis=(2, 3)) * known[:, _GAINS]) @ _HORIZON_WEIGHTS

    log_range = logs[:, COMMON][:, 0] + offsets[0]
    gamma = jnp.minimum(outcomes[:, _RANGE], 8) * jnp.exp(-log_range) + log_range
    # A price touches a level during the day about twice as often as it closes beyond it.
    log_var = jnp.log(var[:, 0, :, :2]) + offsets[1:]
    overshoot = jnp.log(outcomes[:, _EXCURSIONS, None] + 1e-3) - log_var
    pinball = (jnp.maximum(overshoot, 0) / (2 * _TAIL_PROBS[:2]) + log_var).mean(axis=(1, 2))
    score += known[:, _RANGE] * (_RANGE_WEIGHT * gamma + _EXCURSION_WEIGHT * pinball)

    # What sets the sides apart is learnt from few days and carries over badly, so it is held back most.
    last = jnp.vstack([network.direct, network.outer])
    penalty = _DECAY * sum(jnp.sum(part**2) for part in (network.inner, network.outer, network.direct / 2))
    for pair in (last[:, SIDES], last[:, WIDTHS]):
        penalty += _SIDE_DECAY * jnp.sum(pair**2) + _ASYMMETRY_DECAY * jnp.sum(jnp.diff(pair) ** 2)
    return score.mean() + penalty
