"""The summary of a backtest: every test and score, for each method, horizon and level.

A figure that cannot be computed is None, and the record's `notes` say why.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskometer.backtesting import coverage, scores, shortfall
from riskometer.backtesting.days import Case, Cases, Days
from riskometer.backtesting.result import (
    ROUNDING,
    Flags,
    Floats,
    TestResult,
    Unavailable,
    require,
    require_both_outcomes,
)
from riskometer.backtesting.timing import duration, simulated_dynamic_quantile
from riskometer.backtesting.traffic_light import WINDOW, traffic_light
from riskometer.forecasting.slices import SLICE_COLUMNS
from riskometer.memo import Memo, digest
from riskometer.words import label

SummaryRecord = dict[str, Any]  # one case's row of the summary, with the keys of FIELDS


def _test_fields(name: str) -> dict[str, str]:
    return {name: "Float64", f"{name}_p": "Float64"}


# The summary's columns and their types. The order is public, so a new column goes at the end.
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
    **_test_fields("kupiec"),
    "tested_on": "str",
    "tested_days": "int64",
    "tested_violations": "int64",
    **_test_fields("independence"),
    **_test_fields("conditional_coverage"),
    "duration_shape": "Float64",
    **_test_fields("duration"),
    **_test_fields("dynamic_quantile"),
    "traffic_light": "string",
    "traffic_light_violations": "Int64",
    "violation_mean_loss": "Float64",
    "violation_mean_es": "Float64",
    **_test_fields("mcneil_frey"),
    "mcneil_frey_scale": "string",
    **_test_fields("acerbi_szekely"),
    "acerbi_szekely_tail": "string",
    **_test_fields("du_escanciano"),
    **_test_fields("du_escanciano_conditional"),
    "pinball": "Float64",
    "fz0": "Float64",
    "rank": "Int64",
    "ranked_by": "string",
    **_test_fields("diebold_mariano"),
    "confidence_set_p": "Float64",
    "in_confidence_set": "boolean",
    "notes": "str",
    **_test_fields("es_ratio"),
    "worst_loss_date": "string",
    "worst_loss_multiple": "Float64",
    "worst_loss_scale": "string",
    "far_losses": "Int64",
}
# The types are looked up once, because that takes longer than filling a column.
_DTYPES = {name: pd.api.types.pandas_dtype(dtype) for name, dtype in FIELDS.items()}
_ES_OVER_VAR = 4 / 3  # Where no ES is given, that of a Pareto tail of shape 1/4 stands in.


class Lag(NamedTuple):
    """Lets a daily run skip the slow tests, which are those that simulate or resample.

    They see the outcomes up to `until` only, so their results stay in `memo` until that date moves.
    """

    until: pd.Timestamp
    memo: Memo

    def days_seen(self, dates: Any) -> int:
        """Return how many of the days the slow tests see. A short history is cheap, and is seen whole."""
        seen = int(np.searchsorted(np.asarray(dates), self.until.to_datetime64(), "right"))
        return seen if seen >= WINDOW else len(dates)


@dataclass(frozen=True)
class _Sample:
    """One case's days as arrays of shape (T,), and (T, 8) for the slices. What was not given is NaN."""

    loss: Floats
    var: Floats
    es: Floats
    sigma: Floats
    worse_probability: Floats
    slices: Floats

    @cached_property
    def violations(self) -> Flags:
        return self.loss > self.var

    @cached_property
    def usable_es(self) -> Flags:
        return np.isfinite(self.es) & (self.es > 0)

    def arrays(self) -> list[Floats]:
        return [self.loss, self.var, self.es, self.sigma, self.worse_probability, self.slices]

    def take(self, rows: Any) -> "_Sample":
        return _Sample(*(array[rows] for array in self.arrays()))

    def require_es(self) -> None:
        if np.isnan(self.es).all():
            raise Unavailable("needs ES forecasts")


class _SlowTests:
    """Runs the slow tests of one set of `inputs`. Under a Lag, their results are cached."""

    def __init__(self, lag: Lag | None, *inputs: Any) -> None:
        self._memo = lag.memo if lag else Memo()
        self._digest = digest(*inputs) if lag else ""

    def run(self, name: str, test: Callable[..., Iterable[Any]], *arguments: Any) -> list[Any]:
        """Return the figures of `test(*arguments)`, or raise Unavailable. The reason is cached too."""

        def figures_or_reason() -> list[Any] | str:
            try:
                return list(test(*arguments))
            except Unavailable as reason:
                return str(reason)

        outcome = self._memo(f"{name} {self._digest}", figures_or_reason)
        if isinstance(outcome, str):
            raise Unavailable(outcome)
        return outcome


class _RecordBuilder:
    """Collects one case's figures, and the reasons why others are missing."""

    def __init__(self) -> None:
        self.figures: SummaryRecord = dict.fromkeys(FIELDS)
        self.daily_scores: dict[str, Floats] = {}
        self._subjects_by_reason: dict[str, list[str]] = {}

    def note(self, subject: str, reason: str) -> None:
        self._subjects_by_reason.setdefault(reason, []).append(subject)

    @contextmanager
    def attempt(self, subject: str) -> Iterator[None]:
        """Run a block that computes `subject`. If it is Unavailable, note the reason and go on."""
        try:
            yield
        except Unavailable as reason:
            self.note(subject, str(reason))

    def set(self, names: list[str], values: Iterable[Any]) -> None:
        self.figures.update(zip(names, values, strict=True))

    def set_test(self, name: str, result: Iterable[Any], *further_names: str) -> None:
        """Store a test's statistic, its p-value, and any further values that it returns."""
        self.set([name, f"{name}_p", *further_names], result)

    def record(self) -> SummaryRecord:
        """Return the finished record, whose notes read "test, test: reason; test: reason"."""
        notes = [f"{', '.join(subjects)}: {reason}" for reason, subjects in self._subjects_by_reason.items()]
        return self.figures | {"notes": "; ".join(notes)}


def summarise(cases: Cases, seed: int, lag: Lag | None = None) -> list[SummaryRecord]:
    """Return a record for each case, in their order. Methods of one horizon and level must share days."""
    builders: dict[Case, _RecordBuilder] = {}
    # Rivals run one after another, so that they share the cached simulated histories.
    for horizon, level in dict.fromkeys(case[1:] for case in cases):
        rivals = [case for case in cases if case[1:] == (horizon, level)]
        for case in rivals:
            dates = cases[case]["date" if "date" in cases[case] else "as_of"]
            builders[case] = _assess(case, _sample(cases[case]), dates, seed, lag)
        if len(dates):
            rival_builders = [builders[case] for case in rivals]
            _rank(rival_builders)
            _compare(rival_builders, dates, seed, lag)
    return [builders[case].record() for case in cases]


def as_table(records: list[SummaryRecord]) -> pd.DataFrame:
    """Return the records as a DataFrame with the columns and types of FIELDS."""
    table = {name: pd.array([record[name] for record in records], dtype) for name, dtype in _DTYPES.items()}
    return pd.DataFrame(table, copy=False)


def _sample(days: Days) -> _Sample:
    absent = np.full(len(days), np.nan)

    def column(name: str) -> Floats:
        return np.asarray(days.columns.get(name, absent), dtype=float)

    figures = {name: column(name) for name in ("loss", "var", "es", "sigma", "worse_probability")}
    return _Sample(**figures, slices=np.array([column(name) for name in SLICE_COLUMNS]).T)


def _assess(case: Case, sample: _Sample, dates: Any, seed: int, lag: Lag | None) -> _RecordBuilder:
    """Return all the figures of a case that need no rival."""
    method, horizon, level = case
    tested = sample.take(slice(None, None, horizon))  # the periods that do not overlap
    builder = _RecordBuilder()
    builder.figures |= {
        "method": method,
        "horizon": horizon,
        "level": level,
        "days": len(dates),
        "expected": round(len(dates) * (1 - level), 9),
        "violations": int(sample.violations.sum()),
        "tested_on": "all days" if horizon == 1 else "non-overlapping periods",
        "tested_days": len(tested.loss),
        "tested_violations": int(tested.violations.sum()),
    }
    if not len(dates):
        builder.note("all tests and scores", "not enough data (no day has an outcome for every method)")
        return builder
    if sample.loss.any() or sample.var.any():
        lagged = sample.take(slice(None, lag.days_seen(dates), horizon)) if lag else tested
        slow = _SlowTests(lag, level, seed, *lagged.arrays())
        _test_count(builder, sample.violations, horizon, level)
        _test_timing(builder, tested, lagged, slow, level, seed)
        _test_es(builder, tested, lagged, slow, level, seed)
    else:
        builder.note("all tests", "not enough data (every loss and every VaR is zero)")
    _describe_violations(builder, sample, dates, horizon, level)
    _score(builder, sample, level)
    return builder


def _test_count(builder: _RecordBuilder, violations: Flags, horizon: int, level: float) -> None:
    """Add the tests of the number of violations, which use every period and allow for their overlap."""
    overlap = coverage.overlap_factor(violations, horizon)
    p_values = coverage.binomial(int(violations.sum()), len(violations), level, overlap)
    builder.set(["overlap_factor", "binomial_one_sided_p", "binomial_p"], [overlap, *p_values])
    builder.set_test("kupiec", coverage.kupiec(violations, level, overlap))


def _test_timing(
    builder: _RecordBuilder, tested: _Sample, lagged: _Sample, slow: _SlowTests, level: float, seed: int
) -> None:
    """Add the tests of the timing of violations. The slow tests see `lagged`, and the others `tested`."""
    with builder.attempt("independence, conditional_coverage"):
        require_both_outcomes(tested.violations, 2)
        builder.set_test("independence", coverage.independence(tested.violations))
        builder.set_test("conditional_coverage", coverage.conditional_coverage(tested.violations, level))
    with builder.attempt("duration"):
        result = slow.run("duration", duration, lagged.violations, seed)
        builder.set(["duration_shape", "duration", "duration_p"], result)
    with builder.attempt("dynamic_quantile"):
        result = slow.run("dq", simulated_dynamic_quantile, lagged.violations, level, lagged.var, seed)
        builder.set_test("dynamic_quantile", result)


def _test_es(
    builder: _RecordBuilder, tested: _Sample, lagged: _Sample, slow: _SlowTests, level: float, seed: int
) -> None:
    """Add the tests of ES. The slow tests see `lagged`, and the others `tested`."""
    with builder.attempt("mcneil_frey"):
        builder.set_test("mcneil_frey", slow.run("mf", _mcneil_frey, lagged, seed), "mcneil_frey_scale")
    with builder.attempt("acerbi_szekely"):
        result = slow.run("z2", _acerbi_szekely, lagged, level, seed)
        builder.set_test("acerbi_szekely", result, "acerbi_szekely_tail")
    with builder.attempt("es_ratio"):
        tested.require_es()
        violated = tested.take(np.flatnonzero(tested.violations & tested.usable_es))
        builder.set_test("es_ratio", shortfall.es_ratio(violated.loss, violated.var, violated.es))
    left_out = np.count_nonzero(~tested.usable_es)
    if left_out and not np.isnan(tested.es).all():
        reason = f"days without a positive, finite ES left out ({left_out:,})"
        builder.note("mcneil_frey, acerbi_szekely, es_ratio", reason)
    with builder.attempt("du_escanciano"):
        builder.set_test("du_escanciano", shortfall.du_escanciano(_tail_depths(tested, level), level))
    with builder.attempt("du_escanciano_conditional"):
        result = slow.run("de", _du_escanciano_conditional, lagged, level, seed)
        builder.set_test("du_escanciano_conditional", result)


def _mcneil_frey(sample: _Sample, seed: int) -> tuple[float, float, str]:
    """Return the test's result, and what scaled the residuals: "sigma", or "es" where σ is lacking."""
    sample.require_es()
    violated = sample.take(sample.violations & sample.usable_es)
    has_sigma = (np.isfinite(violated.sigma) & (violated.sigma > 0)).all()
    scale = "sigma" if has_sigma else "es"
    return *shortfall.mcneil_frey((violated.loss - violated.es) / getattr(violated, scale), seed), scale


def _acerbi_szekely(sample: _Sample, level: float, seed: int) -> tuple[float, float, str]:
    """Return the test's result, and the tail it drew from: the "forecast", or else an "exponential" one."""
    sample.require_es()
    days = sample if sample.usable_es.all() else sample.take(sample.usable_es)
    has_slices = np.isfinite(days.slices).all()
    slices = days.slices if has_slices else shortfall.exponential_slices(days.var, days.es)
    result = shortfall.acerbi_szekely(days.loss, days.var, days.es, slices, level, seed)
    return *result, "forecast" if has_slices else "exponential"


def _du_escanciano_conditional(sample: _Sample, level: float, seed: int) -> TestResult:
    return shortfall.du_escanciano_conditional(_tail_depths(sample, level), level, seed)


def _tail_depths(sample: _Sample, level: float) -> Floats:
    given = ~np.isnan(sample.worse_probability)
    if not given.any() or not given[sample.violations].all():
        raise Unavailable("needs the forecast's probability of a loss worse than the realised one")
    return shortfall.tail_depths(sample.loss, sample.var, sample.worse_probability, level)


def _describe_violations(
    builder: _RecordBuilder, sample: _Sample, dates: Any, horizon: int, level: float
) -> None:
    """Add the traffic light, the mean loss and mean ES on violation days, and the worst loss."""
    with builder.attempt("traffic_light"):
        if horizon > 1:
            raise Unavailable("for one-day forecasts only")
        require(len(dates), WINDOW, "days")
        builder.set(["traffic_light", "traffic_light_violations"], traffic_light(sample.violations, level))
    with builder.attempt("violation_mean_loss"):
        builder.figures["violation_mean_loss"] = _violation_mean(sample.loss[sample.violations])
    with builder.attempt("violation_mean_es"):
        sample.require_es()
        builder.figures["violation_mean_es"] = _violation_mean(sample.es[sample.violations])
    with builder.attempt("worst_loss, far_losses"):
        builder.figures |= _worst_loss(sample, dates)


def _violation_mean(values: Floats) -> float:
    if not len(values):
        raise Unavailable("no violations")
    if not np.isfinite(values).all():
        raise Unavailable("ES is not finite on every violation day")
    return float(values.mean())


def _worst_loss(sample: _Sample, dates: Any) -> dict[str, Any]:
    """Return the fields of the violation that is the largest multiple of its ES, or of VaR without an ES.

    If any losses lie far beyond their forecasts, it is chosen from those.
    """
    scale = "es" if sample.usable_es.any() else "var"
    forecast = getattr(sample, scale)
    rows = np.flatnonzero(sample.violations & np.isfinite(forecast) & (forecast > 0))
    if not len(rows):
        raise Unavailable("no violations of a positive, finite forecast")
    loss, var = sample.loss[rows], sample.var[rows]
    far = shortfall.far_beyond(loss, var, sample.es[rows] if scale == "es" else _ES_OVER_VAR * var)
    multiples = loss / forecast[rows]
    worst = np.argmax(np.where(far, multiples, 0.0) if far.any() else multiples)
    return {
        "worst_loss_date": label(dates[rows[worst]]),
        "worst_loss_multiple": float(multiples[worst]),
        "worst_loss_scale": scale,
        "far_losses": int(far.sum()),
    }


def _score(builder: _RecordBuilder, sample: _Sample, level: float) -> None:
    """Add the mean scores, and keep the daily ones for the comparison with rivals."""
    builder.daily_scores["pinball"] = scores.pinball(sample.loss, sample.var, level)
    with builder.attempt("fz0"):
        sample.require_es()
        builder.daily_scores["fz0"] = scores.fz0(sample.loss, sample.var, sample.es, level)
    builder.figures |= {name: float(daily.mean()) for name, daily in builder.daily_scores.items()}


def _rank(rivals: list[_RecordBuilder]) -> None:
    """Add each rival's rank by FZ0, or by pinball if one of them has no FZ0. Equal scores share a rank."""
    score = "fz0" if all("fz0" in rival.daily_scores for rival in rivals) else "pinball"
    means = [rival.figures[score] for rival in rivals]
    for rival, mean in zip(rivals, means, strict=True):
        better = sum(other < mean - ROUNDING * abs(mean) for other in means)
        rival.figures |= {"rank": 1 + better, "ranked_by": score}


def _compare(rivals: list[_RecordBuilder], dates: Any, seed: int, lag: Lag | None) -> None:
    """Add the tests of the differences between ranked rivals: against the best, and all at once."""
    best = min(rivals, key=lambda rival: rival.figures["rank"])
    horizon, score = best.figures["horizon"], best.figures["ranked_by"]
    try:
        if len(rivals) == 1:
            raise Unavailable("needs a second method")
        require(best.figures["tested_days"] * (1 - best.figures["level"]), 5, "expected violations")
    except Unavailable as reason:
        for rival in rivals:
            rival.note("diebold_mariano, confidence_set", str(reason))
        return

    for rival in rivals:
        with rival.attempt("diebold_mariano"):
            if rival is best:
                raise Unavailable("this is the best method")
            result = scores.diebold_mariano(rival.daily_scores[score], best.daily_scores[score], horizon)
            rival.set_test("diebold_mariano", result)

    seen = lag.days_seen(dates) if lag else len(dates)
    lagged = [rival.daily_scores[score][:seen] for rival in rivals]
    slow = _SlowTests(lag, horizon, seed, *lagged)
    try:
        p_values = slow.run("set", scores.confidence_set, lagged, horizon, seed)
    except Unavailable as reason:
        for rival in rivals:
            rival.note("confidence_set", str(reason))
        return
    for rival, p in zip(rivals, p_values, strict=True):
        rival.figures |= {"confidence_set_p": p, "in_confidence_set": p >= scores.CONFIDENCE_SET_SIZE}
