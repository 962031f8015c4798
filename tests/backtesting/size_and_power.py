"""How often each test rejects at 5%. `python -m tests.backtesting.size_and_power` prints the docs' tables."""

from typing import get_args

import numpy as np
import pandas as pd

from riskometer.backtesting.evaluate import evaluate
from riskometer.backtesting.scores import confidence_set, diebold_mariano, fz0
from riskometer.backtesting.timing import dynamic_quantile
from riskometer.backtesting.verdicts import Grade
from tests.backtesting.worlds import frame, from_elsewhere, world

TESTS = [
    "binomial",
    "binomial_one_sided",
    "kupiec",
    "independence",
    "conditional_coverage",
    "duration",
    "dynamic_quantile",
    "mcneil_frey",
    "acerbi_szekely",
    "du_escanciano",
    "du_escanciano_conditional",
    "es_ratio",
]


def rejection_rates(days, level, horizon=1, fault=None, *, runs):
    """Return how often each test rejects. A test that never has enough data gets NaN."""
    rows = []
    for seed in range(runs):
        forecasts = world(days, [level], [horizon], fault=fault, seed=seed)
        (record,) = evaluate(forecasts, seed=seed).records
        row = {test: record[f"{test}_p"] for test in TESTS}
        if row["dynamic_quantile"] is not None:
            loss, var = (forecasts[name].to_numpy()[::horizon] for name in ("loss", "var"))
            row["dynamic_quantile_chi2"] = dynamic_quantile(loss > var, level, var).p
        rows.append(row)
    p_values = pd.DataFrame(rows, dtype=float)
    return (p_values <= 0.05).mean().where(p_values.notna().any())


def comparison_rates(days, level, horizon, noise, *, runs):
    """Two methods misjudge volatility independently: the first by 15%, the second by `noise`."""
    rejections = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        loss = np.convolve(rng.standard_normal(days + horizon - 1), np.ones(horizon), "valid")
        scores = []
        for error in (0.15, noise):
            drift = np.convolve(rng.standard_normal(days + 19), np.ones(20) / np.sqrt(20), "valid")
            rows = frame(loss, np.sqrt(horizon) * np.exp(error * drift), level, horizon=horizon)
            scores.append(fz0(loss, rows["var"].to_numpy(), rows["es"].to_numpy(), level))
        rejections.append(
            {
                "diebold_mariano": diebold_mariano(*scores, horizon).p <= 0.05,
                "confidence_set": min(confidence_set(scores, horizon, seed)) < 0.05,
            }
        )
    return pd.DataFrame(rejections).mean()


def with_distribution(days, seed, **fault):
    return world(days, (0.95, 0.975, 0.99), (1, 10), seed=seed, **fault)


def outside(days, seed, *, level=0.975, es=1, **options):
    forecasts = from_elsewhere(days, level, seed=seed, **options)
    return forecasts.assign(es=es * forecasts["es"])


def grade_rates(make, days, *, runs, **options):
    grades = [evaluate(make(days, seed, **options), seed=seed).verdicts[0].grade for seed in range(runs)]
    return pd.Series(grades).value_counts(normalize=True).reindex(get_args(Grade), fill_value=0)


def show_grades(make, days, cases, runs):
    for options in cases:
        rates = 100 * grade_rates(make, days, runs=runs, **options)
        print(make.__name__, days, options, rates.round(1).to_dict(), f"% of {runs} runs", flush=True)


def show(title, rates, cases, runs):
    table = pd.DataFrame({" ".join(map(str, case)): rates(*case, runs=runs) for case in cases})
    print(f"\n{title}, % of {runs} runs\n{(100 * table).round(1).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    sizes = [
        (250, 0.99, 1),
        (1000, 0.99, 1),
        (1000, 0.95, 1),
        (7500, 0.99, 1),
        (7500, 0.95, 10),
        (7500, 0.99, 10),
    ]
    show("Size: days, level, horizon", rejection_rates, sizes, 1000)
    faults = [(2500, 0.975, 1, fault) for fault in ("low", "high", "slow", "static", "thin")]
    show("Power", rejection_rates, faults + [(7500, 0.975, 10, fault) for fault in ("low", "static")], 200)
    pairs = [(2500, 0.975, horizon, noise) for noise in (0.15, 0.35) for horizon in (1, 10)]
    show("Comparisons: days, level, horizon, noise", comparison_rates, pairs, 300)
    wrong = [{"fault": fault} for fault in ("low", "high", "slow", "static")]
    show_grades(with_distribution, 2000, [{}], 1000)
    show_grades(with_distribution, 2000, [*wrong, {"fault": "thin"}], 200)
    show_grades(outside, 2000, [{}, {"level": 0.99}, {"freedom": 50}, {"freedom": 3}], 1000)
    show_grades(outside, 2000, [*wrong, {"es": 3}, {"es": 1.25}, {"es": 0.8}], 200)
