"""Find the rows that bring an instrument's or a book's stored forecasts into line with its losses.

`make_plan` compares the stored fits with the losses, and `rows_to_write` makes the forecasts that the plan
lacks. Neither touches the database.
"""

import json
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskometer.compiled.kernel import Indices
from riskometer.daily.inputs import StoredInputs
from riskometer.daily.segments import FAR_FUTURE, ForecastSegment, definition
from riskometer.forecasting.batch import next_losses
from riskometer.forecasting.frames import annualised
from riskometer.forecasting.methods import Method
from riskometer.forecasting.rolling import Forecasts, Progress, roll
from riskometer.forecasting.settings import Settings
from riskometer.market.by_date import places
from riskometer.store import forecasts as store
from riskometer.store.snapshot import StoredFits
from riskometer.version import ENGINE

_SAME_LOSS = 1e-12  # relative; a loss that is computed again differs by rounding alone


@dataclass(frozen=True, eq=False)
class _Work:
    """The days on which one method must be run: to forecast anew, to check a fit, or to score a new loss."""

    segment: ForecastSegment
    method: Method
    ends: Indices  # the days, as positions in the segment's losses; the other arrays have an entry for each
    changed: NDArray[np.bool_]  # whether the day has no fit that still stands
    unchecked: NDArray[np.int64]  # the id of the fit that an earlier engine made for the day, or 0
    fingerprints: NDArray[np.int64]
    context_fingerprints: NDArray[np.int64]


class _Comparison(NamedTuple):
    """The result of comparing one method's stored fits with one segment."""

    works: list[_Work]
    valid_fits: NDArray[np.int64]  # the ids of those that stay in force
    last_fit: int | None  # the id of the last day's, if it stays and needs no check
    settings_changed: bool


@dataclass(eq=False)
class Plan:
    """What has to be computed, superseded and scored for one instrument or book."""

    stored: StoredFits
    segments: list[ForecastSegment]
    settings: Settings
    live: bool  # whether the session after the last close has yet to end
    inputs: StoredInputs
    # Methods that need the same days of a segment form a group, and run together so as to share their fits.
    groups: dict[tuple[ForecastSegment, bytes], list[_Work]] = field(default_factory=dict)
    outdated_fits: list[int] = field(default_factory=list)
    outcomes: dict[int, store.OutcomeChanges] = field(default_factory=dict)  # by horizon
    last_fit: int | None = None  # the id of the headline's last fit, if it stays in force


def make_plan(
    stored: StoredFits,
    segments: list[ForecastSegment],
    settings: Settings,
    since: pd.Timestamp,
    until: pd.Timestamp,
    live: bool,
    inputs: StoredInputs,
) -> Plan:
    """Return the plan for the forecasts with an as_of from `since` to `until`. The others stay as stored."""
    plan = Plan(stored, segments, settings, live, inputs)
    for method in settings.methods:
        fits = stored.fits[method.name]
        comparisons = [_compare(plan, segment, method) for segment in segments]
        for work in (work for comparison in comparisons for work in comparison.works if len(work.ends)):
            plan.groups.setdefault((work.segment, work.ends.tobytes()), []).append(work)
        if method is settings.methods[0]:
            plan.last_fit = comparisons[-1].last_fit
        if any(comparison.settings_changed for comparison in comparisons):
            until = FAR_FUTURE  # What lies after an as-of date has the old settings too.
        valid = np.concatenate([comparison.valid_fits for comparison in comparisons])
        in_range = (fits["as_of"] >= _day(since)) & (fits["as_of"] <= _day(until))
        outdated = in_range & ~np.isin(fits["id"], valid)
        plan.outdated_fits += fits["id"][outdated].tolist()
    # An instrument's outcomes change only with its fits. A book's follow its positions' own closes.
    if plan.groups or plan.outdated_fits or segments[-1].pnl:
        for horizon in settings.horizons:
            plan.outcomes[horizon] = _outcome_changes(plan, horizon, since, until)
    return plan


def _compare(plan: Plan, segment: ForecastSegment, method: Method) -> _Comparison:
    """Return which of the method's stored fits still match the segment and the settings.

    A change in the context revises no live forecast whose session has ended. If such a forecast has to be
    made again, to score or to check it, that is done with the context that its own run had.
    """
    settings, stored = plan.settings, plan.stored
    ends = segment.ends(settings.needed(method, segment.context))
    length = max(settings.lengths(method))
    fingerprints = segment.fingerprints(method, ends, length)
    contexts = np.zeros_like(fingerprints)
    if method.reads_context:
        contexts = segment.context_fingerprints(ends, length, settings.horizons[-1])
    # The stored fit of each day, with 0 in every column where there is none.
    in_force = stored.fits[method.name]
    rows = places(in_force["as_of"], segment.days[ends])
    fits = {name: np.append(column, 0)[rows] for name, column in in_force.items() if name != "as_of"}

    other_settings = fits["settings"] != stored.settings_ids.get(definition(segment.inputs, method, settings))
    other_context = fits["context_fingerprint"] != contexts
    is_open = plan.live & (ends == len(segment.losses) - 1)
    is_settled = np.isin(fits["id"], list(stored.live_contexts)) & ~is_open
    changed = other_settings | (fits["fingerprint"] != fingerprints) | (other_context & ~is_settled)
    unchecked = np.where(~changed & (fits["engine"] != ENGINE), fits["id"], 0)
    next_loss = next_losses(segment.losses.to_numpy(), ends)
    unscored = ~np.isnan(next_loss) & ~np.isclose(fits["next_loss"], next_loss, _SAME_LOSS, 0)
    due = changed | (unchecked > 0) | unscored
    last_is_valid = len(ends) > 0 and not changed[-1] and not unchecked[-1]

    def work(on: ForecastSegment, days: np.ndarray) -> _Work:
        return _Work(
            on, method, ends[days], changed[days], unchecked[days], fingerprints[days], contexts[days]
        )

    as_published = due & other_context & ~changed
    works = [work(segment, due & ~as_published)]
    for day in np.flatnonzero(as_published):
        known = plan.inputs.as_known(stored.live_contexts[fits["id"][day]])
        works.append(work(replace(segment, context_inputs=known), np.array([day])))
    return _Comparison(
        works,
        valid_fits=fits["id"][~changed],
        last_fit=int(fits["id"][-1]) if last_is_valid else None,
        settings_changed=bool((other_settings & (fits["id"] > 0)).any()),
    )


def _outcome_changes(
    plan: Plan, horizon: int, since: pd.Timestamp, until: pd.Timestamp
) -> store.OutcomeChanges:
    """Return the changes to the stored outcomes of the periods that lie between `since` and `until`."""
    stored = plan.stored.outcomes[horizon]
    needed = min(min(plan.settings.lengths(method)) for method in plan.settings.methods)
    parts = [segment.outcomes(horizon, needed) for segment in plan.segments]
    current = {name: np.concatenate([part[name] for part in parts]) for name in stored}
    rows = places(stored["as_of"], current["as_of"])
    same = np.append(stored["date"], np.datetime64("NaT"))[rows] == current["date"]
    same &= np.isclose(np.append(stored["loss"], np.nan)[rows], current["loss"], _SAME_LOSS, 0)
    removed = (stored["as_of"] >= _day(since)) & (stored["date"] <= _day(until))
    removed[rows[rows < len(removed)]] = False
    written = {name: column[~same] for name, column in current.items()}
    return store.OutcomeChanges(stored["as_of"][removed], written)


def _day(day: pd.Timestamp) -> np.datetime64:
    return np.datetime64(day.date(), "us")


def _roll_group(
    group: list[_Work], settings: Settings, threads: int | None, progress: Progress | None
) -> list[Forecasts]:
    """Return the forecasts of each of the group's methods."""
    segment, ends = group[0].segment, group[0].ends
    settings = replace(settings, methods=tuple(work.method for work in group))
    if segment.pnl:
        return segment.pnl.roll(settings, ends, for_backtests=True, threads=threads, progress=progress)
    context = segment.context if any(work.method.reads_context for work in group) else None
    losses = segment.losses.to_numpy()
    return roll(
        losses, settings, ends, context=context, for_backtests=True, threads=threads, progress=progress
    )


def _intervals(plan: Plan, confidence: float | None) -> store.IntervalRows | None:
    """Return the confidence intervals of the last forecast, unless they are not wanted or are stored."""
    if confidence is None or (plan.last_fit and plan.last_fit == plan.stored.with_intervals):
        return None
    from riskometer.forecasting.uncertainty import intervals

    settings, segment = plan.settings, plan.segments[-1]
    bounds = np.array(intervals(segment.losses.to_numpy(), settings.methods[0], settings, confidence))
    bounds = segment.pnl.money(bounds) if segment.pnl else bounds
    table = np.column_stack([settings.levels, *bounds])
    return store.IntervalRows(segment.losses.index[-1], confidence, table)


def _last_closes(work: _Work) -> str | None:
    inputs = work.segment.context_inputs
    return json.dumps(inputs.last_closes()) if inputs.given and work.method.reads_context else None


def rows_to_write(
    plan: Plan, confidence: float | None, threads: int | None, progress: Progress | None
) -> store.ForecastRows:
    """Return the rows that carry out the plan."""
    settings = plan.settings
    last_day = plan.segments[-1].losses.index[-1]
    superseded, fits = list(plan.outdated_fits), []
    for group in plan.groups.values():
        for work, forecasts in zip(group, _roll_group(group, settings, threads, progress), strict=True):
            losses = work.segment.losses
            as_of = losses.index[work.ends]
            # An earlier engine's fit is revised only where this engine gives other figures.
            corrected = work.unchecked > 0
            if corrected.any():
                corrected &= ~store.still_right(
                    plan.stored.unchecked[work.method.name], forecasts, as_of, settings
                )
                superseded += work.unchecked[corrected].tolist()
            metadata = store.FitMetadata(
                definition=definition(work.segment.inputs, work.method, settings),
                as_of=as_of,
                fingerprints=work.fingerprints,
                context_fingerprints=work.context_fingerprints,
                last_closes=_last_closes(work),
                volatility=annualised(forecasts, losses.index),
                next_loss=next_losses(losses.to_numpy(), work.ends),
                live=plan.live & (as_of == last_day),
                changed=work.changed | corrected,
            )
            fits.append((forecasts, metadata))
    return store.ForecastRows(superseded, fits, _intervals(plan, confidence), plan.outcomes)
