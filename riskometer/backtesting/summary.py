"""The summary: every test and score for each method, horizon and level."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from riskometer.backtesting import coverage, scores, shortfall
from riskometer.backtesting.duration import duration
from riskometer.backtesting.dynamic_quantile import simulated_dynamic_quantile
from riskometer.backtesting.result import (
    Flags,
    Floats,
    Integers,
    Result,
    Unavailable,
    label,
    require,
    require_both_outcomes,
)
from riskometer.backtesting.traffic_light import WINDOW, traffic_light
from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.memo import Memo, digest

Key = tuple[str, int, float]
Record = dict[str, Any]


def _test(name: str) -> dict[str, str]:
    return {name: "Float64", f"{name}_p": "Float64"}


FIELDS = {
    "method": "str",
    "horizon": "int64",
    "level": "float64",
    "days": "int64",
    "expected": "float64",
    "violations": "int64",
    "overlap_factor": "Float64",
    "binomial_one_sided_p": "Float64",
    "binomial_p": "Float64",
    **_test("kupiec"),
    "tested_on": "str",
    "tested_days": "int64",
    "tested_violations": "int64",
    **_test("independence"),
    **_test("conditional_coverage"),
    "duration_shape": "Float64",
    **_test("duration"),
    **_test("dynamic_quantile"),
    "traffic_light": "string",
    "traffic_light_violations": "Int64",
    "violation_mean_loss": "Float64",
    "violation_mean_es": "Float64",
    **_test("mcneil_frey"),
    "mcneil_frey_scale": "string",
    **_test("acerbi_szekely"),
    "acerbi_szekely_tail": "string",
    **_test("du_escanciano"),
    **_test("du_escanciano_conditional"),
    "pinball": "Float64",
    "fz0": "Float64",
    "rank": "Int64",
    "ranked_by": "string",
    **_test("diebold_mariano"),
    "confidence_set_p": "Float64",
    "in_confidence_set": "boolean",
    "notes": "str",
    **_test("es_ratio"),
    "worst_loss_date": "string",
    "worst_loss_multiple": "Float64",
    "worst_loss_scale": "string",
    "far_losses": "Int64",
}
# Looking a type up by its name takes longer than filling its column.
_DTYPES = {name: pd.api.types.pandas_dtype(kind) for name, kind in FIELDS.items()}
_WORST = ["worst_loss_date", "worst_loss_multiple", "worst_loss_scale", "far_losses"]
_NUMBERS = pd.Index(["loss", "var", "es", "sigma", "worse_probability", *SLICE_COLUMNS])
# Stands in where there is no ES: that of a Pareto tail of shape 1/4.
_ES_OVER_VAR = 4 / 3


@dataclass(frozen=True)
class _Sample:
    """One method's forecasts at one horizon and level, oldest first. What was not given is NaN."""

    loss: Floats
    var: Floats
    es: Floats
    sigma: Floats
    worse_probability: Floats
    slices: Floats
    position: Integers

    @cached_property
    def violations(self) -> Flags:
        return self.loss > self.var

    @cached_property
    def usable_es(self) -> Flags:
        return np.isfinite(self.es) & (self.es > 0)

    def take(self, rows: Any) -> Self:
        return replace(self, **{column.name: getattr(self, column.name)[rows] for column in fields(self)})


class Lag(NamedTuple):
    """The tests that simulate or resample see the outcomes up to `until` only, and are remembered."""

    until: pd.Timestamp
    memo: Memo

    def days_seen(self, dates: pd.Index) -> int:
        """A short record is cheap to test, and every day of it matters."""
        seen = int(dates.searchsorted(self.until, "right"))
        return seen if seen >= WINDOW else len(dates)


@dataclass(frozen=True)
class _Simulated:
    """The days that such tests are run on, and `key`, which stands for all that they depend on."""

    days: Any
    memo: Memo
    key: str

    def __call__(self, name: str, test: Callable[[Any], Iterable[Any]]) -> Callable[[], list[Any]]:
        def attempt() -> list[Any] | str:
            try:
                return list(test(self.days))
            except Unavailable as reason:
                return str(reason)

        def figures() -> list[Any]:
            if isinstance(found := self.memo(f"{name} {self.key}", attempt), str):
                raise Unavailable(found)
            return found

        return figures


@dataclass
class _Row:
    figures: dict[str, Any]
    reasons: dict[str, list[str]] = field(default_factory=dict)
    daily_scores: dict[str, Floats] = field(default_factory=dict)

    def fill(self, names: list[str], compute: Callable[[], Iterable[Any]], subject: str = "") -> None:
        try:
            self.figures.update(zip(names, compute(), strict=True))
        except Unavailable as reason:
            self.note(subject or names[0], str(reason))

    def test(self, name: str, compute: Callable[[], Iterable[Any]], *extras: str) -> None:
        self.fill([name, f"{name}_p", *extras], compute)

    def note(self, subject: str, reason: str) -> None:
        self.reasons.setdefault(reason, []).append(subject)

    def record(self) -> Record:
        notes = "; ".join(f"{', '.join(labels)}: {reason}" for reason, labels in self.reasons.items())
        return dict.fromkeys(FIELDS) | self.figures | {"notes": notes}


def summarise(cases: Mapping[Key, pd.DataFrame], seed: int, lag: Lag | None = None) -> list[Record]:
    """A record for each case. A missing figure is None."""
    records: dict[Key, Record] = {}
    # Rivals run together, so that they share simulated histories.
    for horizon, level in dict.fromkeys(key[1:] for key in cases):
        rivals = {key: days for key, days in cases.items() if key[1:] == (horizon, level)}
        rows = []
        for key, days in rivals.items():
            dates = pd.Index(days["date" if "date" in days else "as_of"])
            seen, memo = (lag.days_seen(dates), lag.memo) if lag else (len(dates), None)
            rows.append(_assess(key, _sample(days), dates, seed, seen, memo))
        if rows[0].figures["days"]:
            _rank(rows, horizon, level, seed, seen, memo)
        records |= {key: row.record() for key, row in zip(rivals, rows, strict=True)}
    return [records[key] for key in cases]


def _sample(days: pd.DataFrame) -> _Sample:
    numbers = days.reindex(columns=_NUMBERS)
    table = numbers.to_numpy(dtype=float, na_value=np.nan)
    loss, var, es, sigma, worse_probability = table.T[:5]
    return _Sample(loss, var, es, sigma, worse_probability, table[:, 5:], np.arange(len(days)))


def as_table(records: list[Record]) -> pd.DataFrame:
    columns = {name: pd.array([record[name] for record in records], kind) for name, kind in _DTYPES.items()}
    return pd.DataFrame(columns, copy=False)


def _assess(key: Key, sample: _Sample, dates: pd.Index, seed: int, seen: int, memo: Memo | None) -> _Row:
    method, horizon, level = key
    tested = sample.take(slice(None, None, horizon))
    row = _Row(
        {
            "method": method,
            "horizon": horizon,
            "level": level,
            "days": len(sample.loss),
            "expected": round(len(sample.loss) * (1 - level), 9),
            "violations": int(sample.violations.sum()),
            "tested_on": "all days" if horizon == 1 else "non-overlapping periods",
            "tested_days": len(tested.loss),
            "tested_violations": int(tested.violations.sum()),
        }
    )
    if not len(sample.loss):
        row.note("all tests and scores", "not enough data (no day has an outcome for every method)")
        return row
    if sample.loss.any() or sample.var.any():
        _test_count(row, sample.violations, horizon, level)
        early = sample.take(slice(None, seen, horizon))
        inputs = (getattr(early, column.name) for column in fields(early))
        simulated = _Simulated(early, memo or Memo(), digest(level, seed, *inputs) if memo else "")
        _test_timing(row, tested, simulated, level, seed)
        _test_es(row, tested, simulated, level, seed)
    else:
        row.note("all tests", "not enough data (every loss and every VaR is zero)")
    row.fill(["traffic_light", "traffic_light_violations"], lambda: _light(sample, horizon, level))
    row.fill(["violation_mean_loss"], lambda: _mean_on_violations(sample.loss, sample))
    row.fill(["violation_mean_es"], lambda: _mean_on_violations(_given_es(sample), sample))
    row.fill(_WORST, lambda: _worst_loss(sample, dates), "worst_loss, far_losses")
    row.daily_scores["pinball"] = scores.pinball(sample.loss, sample.var, level)
    try:
        row.daily_scores["fz0"] = scores.fz0(sample.loss, sample.var, _given_es(sample), level)
    except Unavailable as reason:
        row.note("fz0", str(reason))
    row.figures |= {name: float(daily.mean()) for name, daily in row.daily_scores.items()}
    return row


def _test_count(row: _Row, hits: Flags, horizon: int, level: float) -> None:
    overlap = coverage.overlap_factor(hits, horizon)
    one_sided, two_sided = coverage.binomial(int(hits.sum()), len(hits), level, overlap)
    row.figures |= {"overlap_factor": overlap, "binomial_one_sided_p": one_sided, "binomial_p": two_sided}
    row.test("kupiec", lambda: coverage.kupiec(hits, level, overlap))


def _test_timing(row: _Row, sample: _Sample, simulated: _Simulated, level: float, seed: int) -> None:
    hits = sample.violations
    try:
        require_both_outcomes(hits, 2)
    except Unavailable as reason:
        row.note("independence, conditional_coverage", str(reason))
    else:
        row.test("independence", lambda: coverage.independence(hits))
        row.test("conditional_coverage", lambda: coverage.conditional_coverage(hits, level))
    gaps = simulated("duration", lambda days: duration(days.violations, seed))
    row.fill(["duration_shape", "duration", "duration_p"], gaps, "duration")
    row.test(
        "dynamic_quantile",
        simulated("dq", lambda days: simulated_dynamic_quantile(days.violations, level, days.var, seed)),
    )


def _test_es(row: _Row, sample: _Sample, simulated: _Simulated, level: float, seed: int) -> None:
    row.test("mcneil_frey", simulated("mf", lambda days: _mcneil_frey(days, seed)), "mcneil_frey_scale")
    row.test(
        "acerbi_szekely",
        simulated("z2", lambda days: _acerbi_szekely(days, level, seed)),
        "acerbi_szekely_tail",
    )
    row.test("es_ratio", lambda: _es_ratio(sample))
    left_out = np.count_nonzero(~sample.usable_es)
    if left_out and not np.isnan(sample.es).all():
        reason = f"days without a positive, finite ES left out ({left_out:,})"
        row.note("mcneil_frey, acerbi_szekely, es_ratio", reason)
    row.test("du_escanciano", lambda: shortfall.du_escanciano(_depths(sample, level), level))
    row.test(
        "du_escanciano_conditional",
        simulated("de", lambda days: shortfall.du_escanciano_conditional(_depths(days, level), level, seed)),
    )


def _light(sample: _Sample, horizon: int, level: float) -> tuple[str | None, int]:
    if horizon > 1:
        raise Unavailable("for one-day forecasts only")
    require(len(sample.loss), WINDOW, "days")
    return traffic_light(sample.violations, level)


def _given_es(sample: _Sample) -> Floats:
    if np.isnan(sample.es).all():
        raise Unavailable("needs ES forecasts")
    return sample.es


def _mean_on_violations(values: Floats, sample: _Sample) -> tuple[float]:
    chosen = values[sample.violations]
    if not len(chosen):
        raise Unavailable("no violations")
    if not np.isfinite(chosen).all():
        raise Unavailable("ES is not finite on every violation day")
    return (float(chosen.mean()),)


def _mcneil_frey(sample: _Sample, seed: int) -> tuple[float, float, str]:
    _given_es(sample)
    days = sample.take(sample.violations & sample.usable_es)
    name, scale = (
        ("sigma", days.sigma) if (np.isfinite(days.sigma) & (days.sigma > 0)).all() else ("es", days.es)
    )
    return *shortfall.mcneil_frey((days.loss - days.es) / scale, seed), name


def _es_ratio(sample: _Sample) -> Result:
    _given_es(sample)
    days = sample.take(np.flatnonzero(sample.violations & sample.usable_es))
    return shortfall.es_ratio(days.loss, days.var, days.es)


def _worst_loss(sample: _Sample, dates: pd.Index) -> tuple[str, float, str, int]:
    """The violation that is the largest multiple of its ES; if any are far beyond it, among those."""
    name = "es" if sample.usable_es.any() else "var"
    scale = getattr(sample, name)
    days = sample.take(np.flatnonzero(sample.violations & np.isfinite(scale) & (scale > 0)))
    if not len(days.loss):
        raise Unavailable("no violations of a positive, finite forecast")
    far = shortfall.far_beyond(days.loss, days.var, days.es if name == "es" else _ES_OVER_VAR * days.var)
    multiples = days.loss / getattr(days, name)
    worst = np.argmax(multiples * far if far.any() else multiples)
    return label(dates[days.position[worst]]), float(multiples[worst]), name, int(far.sum())


def _acerbi_szekely(sample: _Sample, level: float, seed: int) -> tuple[float, float, str]:
    _given_es(sample)
    days = sample if sample.usable_es.all() else sample.take(sample.usable_es)
    own = np.isfinite(days.slices).all()
    slices = days.slices if own else shortfall.exponential_slices(days.var, days.es)
    result = shortfall.acerbi_szekely(days.loss, days.var, days.es, slices, level, seed)
    return *result, "forecast" if own else "exponential"


def _depths(sample: _Sample, level: float) -> Floats:
    given = ~np.isnan(sample.worse_probability)
    if not given.any() or not given[sample.violations].all():
        raise Unavailable("needs the forecast's probability of a loss worse than the realised one")
    return shortfall.tail_depths(sample.loss, sample.var, sample.worse_probability, level)


def _rank(rows: list[_Row], horizon: int, level: float, seed: int, seen: int, memo: Memo | None) -> None:
    score = "fz0" if all("fz0" in row.daily_scores for row in rows) else "pinball"
    means = [row.figures[score] for row in rows]
    for row, own in zip(rows, means, strict=True):
        better = sum(other < own - 1e-12 * abs(own) for other in means)
        row.figures |= {"rank": 1 + better, "ranked_by": score}
    try:
        if len(rows) == 1:
            raise Unavailable("needs a second method")
        require(rows[0].figures["tested_days"] * (1 - level), 5, "expected violations")
    except Unavailable as reason:
        for row in rows:
            row.note("diebold_mariano, confidence_set", str(reason))
        return
    daily = [row.daily_scores[score] for row in rows]
    early = [own[:seen] for own in daily]
    simulated = _Simulated(early, memo or Memo(), digest(horizon, seed, *early) if memo else "")
    _compare(rows, daily, horizon, simulated("set", lambda days: scores.confidence_set(days, horizon, seed)))


def _compare(
    rows: list[_Row], daily: list[Floats], horizon: int, confidence_set: Callable[[], list[float]]
) -> None:
    best = next(own for row, own in zip(rows, daily, strict=True) if row.figures["rank"] == 1)

    def against_best(own: Floats) -> Result:
        if own is best:
            raise Unavailable("this is the best method")
        return scores.diebold_mariano(own, best, horizon)

    for row, own in zip(rows, daily, strict=True):
        row.test("diebold_mariano", partial(against_best, own))
    try:
        for row, p in zip(rows, confidence_set(), strict=True):
            row.figures |= {"confidence_set_p": p, "in_confidence_set": p >= 0.05}
    except Unavailable as reason:
        for row in rows:
            row.note("confidence_set", str(reason))
