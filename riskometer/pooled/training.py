"""Train the vintages. This is the only module that needs jax and optax, and no forecast imports it."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from riskometer.errors import InputError
from riskometer.pooled.examples import EXCURSIONS, GAINS, RANGE, Examples, Market, examples
from riskometer.pooled.network import (
    COMMON,
    MARKS,
    OUTPUTS,
    SIDES,
    WIDTHS,
    Network,
    Tails,
    outputs,
    standardised,
    tails,
)

FEWEST_EXAMPLES, _AMPLE_EXAMPLES = 5000, 50_000
_RUNS, _HIDDEN = 3, 32  # a network is the mean of so many runs, with so many units each
_BATCH, _RATE = 512, 0.006
_BEYOND = np.array([0.1, 0.05, 0.025, 0.01])
_LARGEST = 12.0  # of an outcome, in scales
_RIDGE = 2.0  # on the features' correlations, as they are whitened
# The weights of the objective's terms:
_MARK_WEIGHTS = np.array([1.0, 0.3, 0.1])
_RANGE_WEIGHT, _EXCURSION_WEIGHT = 8.0, 6.0
_DECAY, _SIDE_DECAY, _ASYMMETRY_DECAY = 0.001, 0.001, 0.01


def usual_years(markets: Sequence[Market]) -> list[int]:
    """The last year that the data reach or nearly reach, and each fifth before it with ample data."""
    dates = np.sort(np.concatenate([market.context.dates for market in markets]))
    if len(dates) < FEWEST_EXAMPLES:
        raise InputError(
            f"The series hold {len(dates):,} days, and training needs {FEWEST_EXAMPLES:,}. Add more."
        )
    ample, last = dates[:_AMPLE_EXAMPLES][-1].item().year, (dates[-1] + 31).item().year
    return [*(year for year in range(ample + 1, last) if year % 5 == 0), last]


def train(
    markets: Sequence[Market], years: Sequence[int], steps: int, seed: int, report: Callable[[str], None]
) -> dict[int, tuple[Network, Network]]:
    """The networks for closes and for bars, for each year that a vintage comes into use."""
    networks: dict[int, list[Network]] = {year: [] for year in years}
    for with_ranges in (False, True):
        found = examples(markets, with_ranges, seed)
        for year, pair in networks.items():
            known = found.known_on < np.datetime64(f"{year:04}-01-01")
            count = int(known[:, 0].sum())
            if count >= FEWEST_EXAMPLES:
                pair.append(_fit(found, known, steps, np.random.default_rng([seed, year])))
                report(f"{year}: trained on {count:,} days of {'bars' if with_ranges else 'closes'}.")
            elif with_ranges:
                pair.append(pair[0])
                report(f"{year}: only {count:,} days have usable ranges, so this vintage reads closes alone.")
            else:
                raise InputError(
                    f"Only {count:,} days before {year} can be learnt from, and a vintage needs "
                    f"{FEWEST_EXAMPLES:,}. Add series, or choose a later --vintage."
                )
    return {year: (closes, bars) for year, (closes, bars) in networks.items()}


def _fit(found: Examples, known: Any, steps: int, random: np.random.Generator) -> Network:
    usable = np.flatnonzero(known[:, 0])
    totals = np.cumsum(found.weights[usable])

    def draw(count: int) -> Any:
        """Evenly through the weighted days, which is less noisy than drawing each at random."""
        places = (np.arange(count) + random.random()) / count * totals[-1]
        return random.permutation(usable[np.searchsorted(totals, places)])

    sample = found.features[draw(60_000)].astype(float)
    least, most = np.quantile(sample, [0.0005, 0.9995], axis=0)
    spread = np.maximum(sample.std(axis=0), 1e-3)
    frame = Network(least, most, sample.mean(axis=0), spread, *[None] * 7)
    variances, axes = np.linalg.eigh(np.cov(standardised(frame, sample).T))
    whitening = (axes / np.sqrt(variances + _RIDGE)) @ axes.T
    frame32 = Network(*(None if part is None else part.astype(np.float32) for part in frame))

    runs = []
    for _ in range(_RUNS):
        rows = draw(steps * _BATCH)
        inputs = standardised(frame32, found.features[rows]) @ whitening.astype(np.float32)
        outcomes = found.outcomes[rows]
        outcomes[:, GAINS][~known[rows]] = np.nan
        # The series are survivors, and their drift is no promise for the months ahead.
        outcomes[:, GAINS][:, -1] -= np.nanmean(np.clip(outcomes[:, GAINS][:, -1], -_LARGEST, _LARGEST))
        batches = (part.reshape(steps, _BATCH, -1) for part in (inputs, outcomes))
        runs.append(jax.tree.map(np.asarray, _descend(_start(len(spread), random), *batches)))

    def mean(name: str) -> Any:
        return np.mean([getattr(run, name) for run in runs], axis=0)

    return frame._replace(
        direct=whitening @ mean("direct"),
        inner=whitening @ np.hstack([run.inner for run in runs]),
        bias=np.concatenate([run.bias for run in runs]),
        outer=np.vstack([run.outer for run in runs]) / _RUNS,
        **{name: mean(name) for name in ("log_threshold", "log_width", "shape")},
    )


def _start(inputs: int, random: np.random.Generator) -> Network:
    return Network(
        **dict.fromkeys(("least", "most", "centre", "spread")),
        direct=np.zeros((inputs, OUTPUTS)),
        inner=random.normal(0, 0.5 / np.sqrt(inputs), (inputs, _HIDDEN)),
        bias=np.zeros(_HIDDEN),
        outer=np.zeros((_HIDDEN, OUTPUTS)),
        log_threshold=np.full((len(MARKS), 2), 0.15),
        log_width=np.full((len(MARKS), 2), -0.5),
        shape=np.zeros((len(MARKS), 2)),
    )


def _bounded(network: Network) -> Network:
    """The search moves a number that keeps the shape between 0 and 0.4: heavy, and with a finite ES."""
    return network._replace(shape=0.01 + 0.39 * jax.nn.sigmoid(network.shape - 1))


@jax.jit  # type: ignore[untyped-decorator]
def _descend(start: Network, inputs: Any, outcomes: Any) -> Network:
    adam = optax.adam(optax.cosine_decay_schedule(_RATE, len(inputs)))

    def step(state: Any, batch: Any) -> tuple[Any, None]:
        point, moments = state
        change, moments = adam.update(jax.grad(_objective)(point, *batch), moments)
        return (optax.apply_updates(point, change), moments), None

    first = (start, jnp.zeros(3))
    ((network, _), _), _ = jax.lax.scan(step, (first, adam.init(first)), (inputs, outcomes))
    return _bounded(network)


def _objective(point: tuple[Network, Any], inputs: Any, outcomes: Any) -> Any:
    """FZ0, and two scores on tomorrow's high and low, which say more of a day's risk than its close does."""
    network, offsets = _bounded(point[0]), point[1]
    known, outcomes = ~jnp.isnan(outcomes), jnp.clip(jnp.nan_to_num(outcomes), -_LARGEST, _LARGEST)
    logs = outputs(network, inputs, jnp)
    tail = Tails(*(part[..., None] for part in tails(network, logs, jnp)))
    var, es = tail.var(_BEYOND), tail.es(_BEYOND)
    losses = (outcomes[:, GAINS, None] * np.array([-1, 1]))[..., None]
    fz0 = (jnp.maximum(losses - var, 0) / _BEYOND + var) / es + jnp.log(es)
    score = (fz0.mean(axis=(2, 3)) * known[:, GAINS]) @ _MARK_WEIGHTS

    log_range = logs[:, COMMON][:, 0] + offsets[0]
    gamma = jnp.minimum(outcomes[:, RANGE], 8) * jnp.exp(-log_range) + log_range
    # A price touches a level during the day about twice as often as it closes beyond it.
    log_var = jnp.log(var[:, 0, :, :2]) + offsets[1:]
    overshoot = jnp.log(outcomes[:, EXCURSIONS, None] + 1e-3) - log_var
    pinball = (jnp.maximum(overshoot, 0) / (2 * _BEYOND[:2]) + log_var).mean(axis=(1, 2))
    score += known[:, RANGE] * (_RANGE_WEIGHT * gamma + _EXCURSION_WEIGHT * pinball)

    # What sets the sides apart is learnt from few days and carries over badly, so it is held back most.
    last = jnp.vstack([network.direct, network.outer])
    penalty = _DECAY * sum(jnp.sum(part**2) for part in (network.inner, network.outer, network.direct / 2))
    for pair in (last[:, SIDES], last[:, WIDTHS]):
        penalty += _SIDE_DECAY * jnp.sum(pair**2) + _ASYMMETRY_DECAY * jnp.sum(jnp.diff(pair) ** 2)
    return score.mean() + penalty
