"""Every figure of a tail study, as named sections that each hold one flat record or a list of them.

JSON, CSV, the terminal and the report all read these. A figure that does not exist is None, one without
limit is infinite, and in both cases the record's `note` says why.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from riskometer.errors import InputError
from riskometer.extremes.clusters import extremal_index, implied_run
from riskometer.extremes.compare import compare_var
from riskometer.extremes.dependence import Jackknife
from riskometer.extremes.explore import records
from riskometer.extremes.goodness import REJECTED as REJECTED
from riskometer.extremes.gpd import GpdFit, fit_gpd
from riskometer.extremes.intervals import Interval, why_irregular
from riskometer.extremes.likelihood import IRREGULAR_SHAPE
from riskometer.extremes.semiparametric import hill_path, moment_shape, occupation, pickands_shape
from riskometer.extremes.stability import Readings
from riskometer.extremes.thresholds import FEW_EXCESSES
from riskometer.market.losses import label
from riskometer.studies.tail import FEW_BLOCKS, TailStudy
from riskometer.version import VERSION
from riskometer.words import listed, plural

Record = dict[str, Any]
Findings = dict[str, Any]

FEWEST_FOR_HILL_PLOT = 10

_RETURN_PERIODS = (2, 5, 10, 50, 100)
_CLUSTERED = 0.7
_NAMED_BLOCKS = 6


def find(study: TailStudy) -> Findings:
    levels = sorted(set(study.request.levels))
    gpd = _gpd(study)
    comparison = [
        compare_var(
            level, study.gpd, study.hill, study.gev, study.blocks.size if study.blocks else 0
        )._asdict()
        for level in levels
    ]
    return {
        "data": _data(study),
        "gpd": gpd,
        "risk": [_risk(study, level) for level in levels],
        "stability": [_stability(study, level) for level in levels] if study.scan else [],
        "gev": _gev(study),
        "incomplete_blocks": [block._asdict() for block in study.blocks.left_out] if study.blocks else [],
        "return_levels": [_return_levels(study, period) for period in _RETURN_PERIODS if _has_periods(study)],
        "given_losses": [_given_loss(study, loss) for loss in study.request.given_losses],
        "shapes": _shapes(study),
        "comparison": comparison,
        "comparison_money": [_in_money(study, row) for row in comparison] if study.request.position else [],
        "both_tails": _both_tails(study),
        "notes": [{"note": note} for note in _notes(study, gpd)],
    }


def _entry(study: TailStudy, position: int) -> Any:
    """The date of a loss, or its row."""
    entry = study.losses.index[position]
    return label(entry) if hasattr(entry, "date") else int(entry)


def _cause(error: InputError | str) -> str:
    """Without the remedy, which is addressed to a caller of the library."""
    return str(error).rpartition(". ")[0] + "."


def _joined(notes: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(notes))


def _bounds(prefix: str, compute: Callable[[], Interval], notes: list[str]) -> Record:
    try:
        low, high = compute()
    except InputError as error:
        notes.append(_cause(error))
        return {f"{prefix}_low": None, f"{prefix}_high": None}
    return {f"{prefix}_low": low, f"{prefix}_high": high}


def _dependent(
    study: TailStudy, prefix: str, compute: Callable[[Jackknife], Interval], notes: list[str]
) -> Record:
    """The interval that allows for dependence. It precedes the profile one, which it holds."""
    name = f"{prefix}_dependent"
    if not study.dependent:
        return {f"{name}_low": None, f"{name}_high": None}
    return _bounds(name, partial(compute, study.dependent), notes)


def _data(study: TailStudy) -> Record:
    x, request = study.gpd.losses, study.request
    standardised, highs = (x - x.mean()) / x.std(), records(x)
    return {
        "name": request.name,
        "kind": request.kind,
        "side": request.side,
        "residuals": request.residuals,
        "unit": study.unit,
        "observations": len(x),
        "first": _entry(study, 0),
        "last": _entry(study, -1),
        "per_year": study.per_year,
        "mean": x.mean(),
        "sd": x.std(ddof=1),
        "skewness": np.mean(standardised**3),
        "excess_kurtosis": np.mean(standardised**4) - 3,
        "largest": x.max(),
        "largest_at": _entry(study, int(x.argmax())),
        "records": len(highs.positions),
        "expected_records": highs.expected[-1],
        "position": request.position,
        "version": VERSION,
    }


def _gpd(study: TailStudy) -> Record:
    fit, goodness = study.gpd, study.gpd.goodness_of_fit()
    moments = fit_gpd(fit.losses, fit.threshold, method="pwm", decluster=study.request.decluster)
    notes: list[str] = []
    return {
        "threshold_rule": study.request.threshold,
        "threshold": fit.threshold,
        "exceedances": fit.exceedances,
        "decluster": study.request.decluster,
        "excesses": len(fit.excesses),
        "shape": fit.shape,
        "shape_se": fit.shape_se,
        **_dependent(study, "shape", Jackknife.shape_interval, notes),
        **_bounds("shape", fit.shape_interval, notes),
        "scale": fit.scale,
        "scale_se": fit.scale_se,
        "log_likelihood": fit.log_likelihood,
        "pwm_shape": moments.shape,
        "pwm_scale": moments.scale,
        "anderson_darling": goodness.statistic,
        "anderson_darling_p": goodness.p_value,
        "extremal_index": extremal_index(fit.losses, fit.threshold),
        "implied_run": implied_run(fit.losses, fit.threshold),
        "note": _joined(notes),
    }


def _risk(study: TailStudy, level: float) -> Record:
    fit = study.gpd
    row: Record = {"level": level, "in_tail": fit.covers(level)}
    notes: list[str] = []
    for name, figure, interval in (("var", fit.var, fit.var_interval), ("es", fit.es, fit.es_interval)):
        row[name] = figure(level)
        row |= _dependent(study, name, methodcaller(f"{name}_interval", level), notes)
        row |= _bounds(name, partial(interval, level), notes)
        row |= _bounds(f"{name}_delta", partial(interval, level, method="delta"), notes)
    if fit.shape >= 1 and not fit.covers(level):
        notes.append(f"The shape {fit.shape:.3g} is 1 or more, so the tail has no mean and ES is not finite.")
    if row["var_high"] == math.inf:
        notes.append(f"The interval for VaR has no upper end: {len(fit.excesses)} excesses set no limit.")
    if row["es_high"] == math.inf:
        notes.append(
            "The interval for ES has no upper end: that of the shape reaches "
            f"{fit.shape_interval().high:.3g}, and from 1 on the tail has no mean."
        )
    elif row["es_dependent_high"] == math.inf:
        notes.append(
            "The interval for ES that allows for clusters has no upper end: without one stretch of the "
            "history, the fitted tail has no mean."
        )
    return row | {"note": _joined(notes)}


def _stability(study: TailStudy, level: float) -> Record:
    assert study.scan
    try:
        return {"level": level, **study.scan.readings(level)._asdict(), "note": ""}
    except InputError as error:
        return {"level": level, **dict.fromkeys(Readings._fields), "note": _cause(error)}


def _gev(study: TailStudy) -> Record | None:
    fit, blocks = study.gev, study.blocks
    if not fit or not blocks:
        return None
    record = float(study.gpd.losses.max())
    notes = [why_irregular(fit.shape)] if fit.shape_se is None else []
    return {
        "block": str(blocks.block),
        "blocks": len(blocks.maxima),
        "block_size": blocks.size,
        "location": fit.location,
        "location_se": fit.location_se,
        "scale": fit.scale,
        "scale_se": fit.scale_se,
        "shape": fit.shape,
        "shape_se": fit.shape_se,
        "log_likelihood": fit.log_likelihood,
        "record": record,
        "record_probability": fit.probability(record),
        "note": _joined([*notes, *_beyond_the_end("GEV", record, fit.location, fit.scale, fit.shape)]),
    }


def _beyond_the_end(model: str, loss: float, origin: float, scale: float, shape: float) -> list[str]:
    if 1 + shape * (loss - origin) / scale > 1e-9 or shape >= 0:
        return []
    return [
        f"The fitted {model} has a negative shape and ends at {origin - scale / shape:.4g}, so it gives "
        f"{loss:.4g} no chance. That end is an estimate, not a bound."
    ]


def _has_periods(study: TailStudy) -> bool:
    return bool(study.per_year or study.blocks)


def _return_levels(study: TailStudy, period: int) -> Record:
    """The period is in years, or without dates in blocks."""
    observations = period * (study.per_year or (study.blocks.size if study.blocks else 0))
    blocks = period * (study.blocks_per_year or 1) if study.gev else None
    row: Record = {
        "years": period if study.per_year else None,
        "observations": observations,
        "blocks": blocks,
        **dict.fromkeys(("gpd", "gpd_dependent_low", "gpd_dependent_high")),
    }
    notes: list[str] = []
    for name, fit, length in (("gpd", study.gpd, observations), ("gev", study.gev, blocks)):
        row |= dict.fromkeys((name, f"{name}_low", f"{name}_high"))
        if fit is None or length is None:
            continue
        if isinstance(fit, GpdFit) and length * len(fit.excesses) < len(fit.losses) * (1 + 1e-9):
            notes.append("Where the GPD has no figure, the return level lies below its threshold.")
        elif length <= 1:
            notes.append("Where the GEV has no figure, the period is no longer than a block.")
        else:
            row[name] = fit.return_level(length)
            if name == "gpd":
                row |= _dependent(study, name, methodcaller("return_level_interval", length), notes)
            row |= _bounds(name, partial(fit.return_level_interval, length), notes)
        if row[f"{name}_high"] == math.inf:
            count = len(fit.excesses if isinstance(fit, GpdFit) else fit.maxima)
            notes.append(f"The {name.upper()}'s interval has no upper end: {count} values set no limit.")
    return row | {"note": _joined(notes)}


def _given_loss(study: TailStudy, loss: float) -> Record:
    gpd, gev = study.gpd, study.gev
    probability = gpd.probability(loss)
    notes = _beyond_the_end("GPD", loss, gpd.threshold, gpd.scale, gpd.shape)
    # After declustering a return period counts clusters, as the return levels do.
    rate = probability * (len(gpd.excesses) / gpd.exceedances if loss >= gpd.threshold else 1)
    observations = 1 / rate if rate else math.inf
    if loss < gpd.threshold:
        notes.append(
            f"{loss:.4g} is below the threshold {gpd.threshold:.4g}, so the observed share stands in."
        )
    if gev:
        notes += _beyond_the_end("GEV", loss, gev.location, gev.scale, gev.shape)
    per_year, blocks_per_year = study.per_year, study.blocks_per_year
    return {
        "loss": loss,
        "observed": int((gpd.losses > loss).sum()),
        "gpd_probability": probability,
        "gpd_observations": observations,
        "gpd_years": observations / per_year if per_year else None,
        "gev_probability": gev.probability(loss) if gev else None,
        "gev_blocks": gev.return_period(loss) if gev else None,
        "gev_years": gev.return_period(loss) / blocks_per_year if gev and blocks_per_year else None,
        "note": _joined(notes),
    }


def _shapes(study: TailStudy) -> list[Record]:
    x, count, hill = study.gpd.losses, study.gpd.exceedances, study.hill
    blank = {"count": count, "shape": None, "shape_se": None, "occupation": None, "note": ""}
    first = (
        {"count": hill.count, "shape": hill.shape, "shape_se": hill.shape_se}
        if hill
        else {"note": _cause(study.reasons["hill"])}
    )
    rows = [{"estimator": "hill"} | blank | first]
    for name, estimate in (("pickands", pickands_shape), ("moment", moment_shape)):
        try:
            rows.append({"estimator": name} | blank | {"shape": estimate(x, count)})
        except InputError as error:
            rows.append({"estimator": name} | blank | {"note": _cause(error)})
    path = hill_path(x)
    if len(path) >= FEWEST_FOR_HILL_PLOT:
        for name, alternative in (("hill_plot", False), ("alternative_hill_plot", True)):
            shape, share = occupation(path, alternative)
            rows.append(
                {"estimator": name} | blank | {"count": len(path), "shape": shape, "occupation": share}
            )
    return rows


def _in_money(study: TailStudy, row: Record) -> Record:
    """A log loss is undone exactly. In the series' own unit, the position is the money lost for each unit."""
    position, sign = study.request.position or 0.0, -1 if study.request.side == "long" else 1

    def money(loss: float) -> float:
        with np.errstate(over="ignore"):
            return position * (sign * float(np.expm1(sign * loss / 100)) if study.unit == "%" else loss)

    return {name: value if name == "level" or value is None else money(value) for name, value in row.items()}


def _both_tails(study: TailStudy) -> list[Record]:
    periods = {"in": (0, study.fitted - 1), "out": (study.fitted, -1)}
    return [
        row._asdict()
        | {"first": _entry(study, periods[row.sample][0]), "last": _entry(study, periods[row.sample][1])}
        for row in study.both_tails
    ]


def _notes(study: TailStudy, gpd: Record) -> list[str]:
    notes = [*study.cautions, *_peak_notes(study, gpd), *_block_notes(study)]
    steps = {
        "dependent": "No intervals that allow for clusters, so those given may be too narrow",
        "scan": "No comparison of thresholds",
        "blocks": "No block maxima",
        "both_tails": "No test of both tails",
    }
    return notes + [f"{name}. {study.reasons[step]}" for step, name in steps.items() if step in study.reasons]


def _peak_notes(study: TailStudy, gpd: Record) -> Iterable[str]:
    if gpd["excesses"] < FEW_EXCESSES:
        yield f"The GPD rests on only {gpd['excesses']} excesses, so its figures and intervals are rough."
    if gpd["shape"] <= IRREGULAR_SHAPE:
        yield (
            f"With a shape of {gpd['shape']:.2f} the GPD ends at "
            f"{gpd['threshold'] - gpd['scale'] / gpd['shape']:.4g}, and no VaR can pass that. Unless the "
            "losses really have a cap, the far tail is understated."
        )
    if study.gpd.rate > 0.5:
        yield (
            f"{study.gpd.rate:.0%} of the losses exceed the threshold {gpd['threshold']:.4g}, so it marks "
            "no tail. It is in the unit of the losses; for a quantile write --threshold quantile:0.95."
        )
    if gpd["anderson_darling_p"] <= REJECTED:
        tried = gpd["threshold_rule"] == "auto" and not gpd["decluster"]
        yield (
            f"The GPD fits these excesses badly (Anderson–Darling p = {gpd['anderson_darling_p']:.3f}). "
            + ("No higher threshold passed either. " if tried else "Try another --threshold. ")
            + "Treat its figures with doubt."
        )
    if gpd["decluster"]:
        fit = study.gpd
        level = min(study.request.levels, key=lambda level: (not fit.covers(level), abs(level - 0.99)))
        yield (
            f"The GPD is fitted to the peaks of {gpd['excesses']:,} clusters, which suits return periods. "
            f"Its VaR and ES treat every exceedance as a peak: VaR at {level:.10g} is {fit.var(level):.4g}, "
            f"against {fit_gpd(fit.losses, fit.threshold).var(level):.4g} from all exceedances. For VaR and "
            "ES, leave out --decluster."
        )
    elif gpd["extremal_index"] < _CLUSTERED and gpd["excesses"] >= FEW_EXCESSES:
        remedy = "" if study.request.residuals or study.gpd.losses.min() >= 0 else "--residuals or "
        yield (
            f"Large losses come in clusters (extremal index {gpd['extremal_index']:.2f}), so the GPD's "
            f"profile intervals are too narrow. Compare with {remedy}--decluster {gpd['implied_run']}."
        )


def _block_notes(study: TailStudy) -> Iterable[str]:
    if not study.blocks:
        return
    count, left_out = len(study.blocks.maxima), study.blocks.left_out
    if count < FEW_BLOCKS:
        yield f"The GEV rests on only {count} maxima, so its figures and intervals are rough."
    least = study.blocks.maxima.min()
    tied = int((study.blocks.maxima == least).sum())
    if tied > max(count / 10, 2):
        yield f"{tied:,} of the {count:,} maxima are {least:.4g}, which no GEV fits. Give a longer --block."
    if left_out:
        names = [f"{block.label} ({plural(block.observations, 'loss', 'losses')})" for block in left_out]
        named = listed(names, _NAMED_BLOCKS)
        yield f"The GEV leaves out {plural(len(names), 'incomplete block')}: {named}."
    worst = study.gpd.losses.max()
    if worst > study.blocks.maxima.max():
        yield f"The largest loss, {worst:.4g}, lies in an incomplete block, so the GEV has not seen it."
