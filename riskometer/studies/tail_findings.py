"""Every figure of a tail study, as named sections that each hold one flat record or a list of them.

JSON, CSV, the terminal and the report all read these, so the names and their order are public. A figure that
does not exist is None, one without limit is infinite, and in both cases the record's `note` says why.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from riskometer.errors import InputError
from riskometer.extremes import explore
from riskometer.extremes.clusters import extremal_index, implied_run
from riskometer.extremes.compare import compare_var
from riskometer.extremes.dependence import Jackknife
from riskometer.extremes.gpd import fit_gpd
from riskometer.extremes.intervals import Interval, why_irregular
from riskometer.extremes.stability import ThresholdScan, VarStability
from riskometer.studies.tail_fits import TailFits
from riskometer.studies.tail_notes import study_notes
from riskometer.version import VERSION
from riskometer.words import label

Record = dict[str, Any]
Findings = dict[str, Any]

# The customary return periods. They are in years or, without dates, in blocks.
_RETURN_PERIODS = (2, 5, 10, 50, 100)


def collect_findings(fits: TailFits) -> Findings:
    """Return all the sections, by name. docs/reference/tail-study.md says what each one holds."""
    levels = sorted(set(fits.request.levels))
    gpd = _gpd(fits)
    block_size = fits.blocks.size if fits.blocks else 0
    comparison = [compare_var(level, fits.gpd, fits.hill, fits.gev, block_size)._asdict() for level in levels]
    per_period = fits.per_year or block_size
    return {
        "data": _data(fits),
        "gpd": gpd,
        "risk": [_risk(fits, level) for level in levels],
        "stability": [_stability(fits.scan, level) for level in levels] if fits.scan else [],
        "gev": _gev(fits),
        "incomplete_blocks": [block._asdict() for block in fits.blocks.left_out] if fits.blocks else [],
        "return_levels": [
            _return_levels(fits, period, per_period) for period in _RETURN_PERIODS if per_period
        ],
        "given_losses": [_given_loss(fits, loss) for loss in fits.request.given_losses],
        "shapes": _shapes(fits),
        "comparison": comparison,
        "comparison_money": [_in_money(fits, row) for row in comparison] if fits.request.position else [],
        "both_tails": _both_tails(fits),
        "notes": [{"note": note} for note in study_notes(fits, gpd)],
    }


def section_records(section: Record | list[Record] | None) -> list[Record]:
    """Return any section of the findings as a list of records."""
    return [section] if isinstance(section, dict) else section or []


def _date_or_row(fits: TailFits, position: int) -> str | int:
    """Return the ISO date of the loss at a position, or its row in undated data."""
    entry = fits.losses.index[position]
    return label(entry) if hasattr(entry, "date") else int(entry)


def _cause(error: InputError | str) -> str:
    """Return a message without its last sentence, the remedy, which is meant for a caller of the library."""
    return str(error).rpartition(". ")[0] + "."


def _join_distinct(notes: Iterable[str]) -> str:
    return " ".join(dict.fromkeys(notes))


def _interval_fields(prefix: str, compute: Callable[[], Interval] | None, notes: list[str]) -> Record:
    """Return the fields `prefix`_low and `prefix`_high, which are None if there is nothing to compute.

    They are None too if the computation fails, and its reason is then appended to `notes`.
    """
    low = high = None
    if compute:
        try:
            low, high = compute()
        except InputError as error:
            notes.append(_cause(error))
    return {f"{prefix}_low": low, f"{prefix}_high": high}


def _jackknife_fields(
    fits: TailFits, prefix: str, compute: Callable[[Jackknife], Interval], notes: list[str]
) -> Record:
    """Return `_interval_fields` for the interval that allows for clusters, as `prefix`_dependent."""
    return _interval_fields(
        f"{prefix}_dependent", partial(compute, fits.jackknife) if fits.jackknife else None, notes
    )


def _data(fits: TailFits) -> Record:
    """Return the period, the unit, the moments and the records of the losses."""
    losses = fits.gpd.losses
    standardised = (losses - losses.mean()) / losses.std()
    records = explore.record_losses(losses)
    return {
        "name": fits.request.name,
        "kind": fits.request.kind,
        "side": fits.request.side,
        "residuals": fits.request.residuals,
        "unit": fits.unit,
        "observations": len(losses),
        "first": _date_or_row(fits, 0),
        "last": _date_or_row(fits, -1),
        "per_year": fits.per_year,
        "mean": losses.mean(),
        "sd": losses.std(ddof=1),
        "skewness": np.mean(standardised**3),
        "excess_kurtosis": np.mean(standardised**4) - 3,
        "largest": losses.max(),
        "largest_at": _date_or_row(fits, int(losses.argmax())),
        "records": len(records.positions),
        "expected_records": records.expected[-1],
        "position": fits.request.position,
        "version": VERSION,
    }


def _gpd(fits: TailFits) -> Record:
    """Return the GPD's parameters by both methods, the test of its fit, and the measures of clustering."""
    fit = fits.gpd
    goodness = fit.goodness_of_fit()
    by_moments = fit_gpd(fit.losses, fit.threshold, method="pwm", decluster=fits.request.decluster)
    notes: list[str] = []
    return {
        "threshold_rule": fits.request.threshold,
        "threshold": fit.threshold,
        "exceedances": fit.exceedances,
        "decluster": fits.request.decluster,
        "excesses": len(fit.excesses),
        "shape": fit.shape,
        "shape_se": fit.shape_se,
        **_jackknife_fields(fits, "shape", Jackknife.shape_interval, notes),
        **_interval_fields("shape", fit.shape_interval, notes),
        "scale": fit.scale,
        "scale_se": fit.scale_se,
        "log_likelihood": fit.log_likelihood,
        "pwm_shape": by_moments.shape,
        "pwm_scale": by_moments.scale,
        "anderson_darling": goodness.statistic,
        "anderson_darling_p": goodness.p_value,
        "extremal_index": extremal_index(fit.losses, fit.threshold),
        "implied_run": implied_run(fit.losses, fit.threshold),
        "note": _join_distinct(notes),
    }


def _risk(fits: TailFits, level: float) -> Record:
    """Return VaR and ES at one level, each with its jackknife, profile and delta intervals."""
    fit = fits.gpd
    row: Record = {"level": level, "in_tail": fit.covers(level)}
    notes: list[str] = []
    for name, figure, interval in (("var", fit.var, fit.var_interval), ("es", fit.es, fit.es_interval)):
        row[name] = figure(level)
        row |= _jackknife_fields(fits, name, methodcaller(f"{name}_interval", level), notes)
        row |= _interval_fields(name, partial(interval, level), notes)
        row |= _interval_fields(f"{name}_delta", partial(interval, level, method="delta"), notes)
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
    return row | {"note": _join_distinct(notes)}


def _stability(scan: ThresholdScan, level: float) -> Record:
    """Return the stable and the pessimistic VaR at one level."""
    try:
        return {"level": level, **scan.readings(level)._asdict(), "note": ""}
    except InputError as error:
        return {"level": level, **dict.fromkeys(VarStability._fields), "note": _cause(error)}


def _gev(fits: TailFits) -> Record | None:
    """Return the GEV's parameters and its chance of a new record, or None if there is no GEV."""
    fit, blocks = fits.gev, fits.blocks
    if not fit or not blocks:
        return None
    # The record is the largest of all the losses, even if it lies in a block that was left out.
    record = float(fits.gpd.losses.max())
    notes = [why_irregular(fit.shape)] if fit.shape_se is None else []
    notes += _upper_end_notes("GEV", record, fit.location, fit.scale, fit.shape)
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
        "note": _join_distinct(notes),
    }


def _upper_end_notes(model: str, loss: float, origin: float, scale: float, shape: float) -> list[str]:
    """Return a note if the loss is at or beyond the model's upper end. `origin` is u or μ."""
    if 1 + shape * (loss - origin) / scale > 1e-9 or shape >= 0:
        return []
    return [
        f"The fitted {model} has a negative shape and ends at {origin - scale / shape:.4g}, so it gives "
        f"{loss:.4g} no chance. That end is an estimate, not a bound."
    ]


def _return_levels(fits: TailFits, period: int, per_period: float) -> Record:
    """Return both models' return levels for `period` years or blocks, of `per_period` observations each."""
    observations = period * per_period
    blocks = period * (fits.blocks_per_year or 1) if fits.gev else None
    notes: list[str] = []
    return {
        "years": period if fits.per_year else None,
        "observations": observations,
        "blocks": blocks,
        **_gpd_return_level(fits, observations, notes),
        **_gev_return_level(fits, blocks, notes),
        "note": _join_distinct(notes),
    }


def _gpd_return_level(fits: TailFits, observations: float, notes: list[str]) -> Record:
    """Return the GPD's return level and its intervals, and append to `notes` why any is missing."""
    fit = fits.gpd
    if observations * len(fit.excesses) < len(fit.losses) * (1 + 1e-9):
        notes.append("Where the GPD has no figure, the return level lies below its threshold.")
        return dict.fromkeys(("gpd", "gpd_dependent_low", "gpd_dependent_high", "gpd_low", "gpd_high"))
    row: Record = {"gpd": fit.return_level(observations)}
    row |= _jackknife_fields(fits, "gpd", methodcaller("return_level_interval", observations), notes)
    row |= _interval_fields("gpd", partial(fit.return_level_interval, observations), notes)
    if row["gpd_high"] == math.inf:
        notes.append(f"The GPD's interval has no upper end: {len(fit.excesses)} values set no limit.")
    return row


def _gev_return_level(fits: TailFits, blocks: float | None, notes: list[str]) -> Record:
    """Return the GEV's return level and its interval, and append to `notes` why either is missing."""
    fit = fits.gev
    row: Record = dict.fromkeys(("gev", "gev_low", "gev_high"))
    if fit is None or blocks is None:
        return row
    if blocks <= 1:
        notes.append("Where the GEV has no figure, the period is no longer than a block.")
        return row
    row["gev"] = fit.return_level(blocks)
    row |= _interval_fields("gev", partial(fit.return_level_interval, blocks), notes)
    if row["gev_high"] == math.inf:
        notes.append(f"The GEV's interval has no upper end: {len(fit.maxima)} values set no limit.")
    return row


def _given_loss(fits: TailFits, loss: float) -> Record:
    """Return the chance and the return period of a greater loss, by both models."""
    gpd, gev = fits.gpd, fits.gev
    probability = gpd.probability(loss)
    rate = probability
    notes = _upper_end_notes("GPD", loss, gpd.threshold, gpd.scale, gpd.shape)
    if loss >= gpd.threshold:
        # After declustering a return period counts clusters, as the return levels do.
        rate *= len(gpd.excesses) / gpd.exceedances
    else:
        notes.append(
            f"{loss:.4g} is below the threshold {gpd.threshold:.4g}, so the observed share stands in."
        )
    observations = 1 / rate if rate else math.inf
    if gev:
        notes += _upper_end_notes("GEV", loss, gev.location, gev.scale, gev.shape)
    return {
        "loss": loss,
        "observed": int((gpd.losses > loss).sum()),
        "gpd_probability": probability,
        "gpd_observations": observations,
        "gpd_years": observations / fits.per_year if fits.per_year else None,
        "gev_probability": gev.probability(loss) if gev else None,
        "gev_blocks": gev.return_period(loss) if gev else None,
        "gev_years": gev.return_period(loss) / fits.blocks_per_year if gev and fits.blocks_per_year else None,
        "note": _join_distinct(notes),
    }


def _shapes(fits: TailFits) -> list[Record]:
    """Return a record for each estimate of the shape that needs no fitted distribution."""
    losses = fits.gpd.losses
    count = fits.gpd.exceedances

    def row(estimator: str, **fields: Any) -> Record:
        blank = {"count": count, "shape": None, "shape_se": None, "occupation": None, "note": ""}
        return {"estimator": estimator} | blank | fields

    if fits.hill:
        rows = [row("hill", count=fits.hill.count, shape=fits.hill.shape, shape_se=fits.hill.shape_se)]
    else:
        rows = [row("hill", note=_cause(fits.reasons["hill"]))]
    for name, estimate in (("pickands", explore.pickands_shape), ("moment", explore.moment_shape)):
        try:
            rows.append(row(name, shape=estimate(losses, count)))
        except InputError as error:
            rows.append(row(name, note=_cause(error)))
    path = explore.hill_path(losses)
    plots = ("hill_plot", "alternative_hill_plot")
    for name, (shape, share) in zip(plots, explore.occupations(path), strict=False):
        rows.append(row(name, count=len(path), shape=shape, occupation=share))
    return rows


def _in_money(fits: TailFits, row: Record) -> Record:
    """Return a row of the comparison with each VaR as the money that the position loses.

    A log loss is undone exactly. In the series' own unit, the position is the money lost for each unit.
    """
    position = fits.request.position or 0.0
    sign = -1 if fits.request.side == "long" else 1

    def money(loss: float) -> float:
        with np.errstate(over="ignore"):
            return position * (sign * float(np.expm1(sign * loss / 100)) if fits.unit == "%" else loss)

    return {name: value if name == "level" or value is None else money(value) for name, value in row.items()}


def _both_tails(fits: TailFits) -> list[Record]:
    """Return the rows of the test of both tails, each with the first and last date of its period."""
    rows = []
    for test in fits.both_tails:
        first, last = (0, fits.split - 1) if test.sample == "in" else (fits.split, -1)
        rows.append(test._asdict() | {"first": _date_or_row(fits, first), "last": _date_or_row(fits, last)})
    return rows
