"""What a page says of the context: the inputs that each trained method used, and the reports that are near.

These records go into the day's summary, so the rules for changing those of summary_row.py hold here too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, TypedDict

import pandas as pd

from riskometer.forecasting.settings import Settings
from riskometer.pooled.context import SeriesContext
from riskometer.pooled.effects import effects
from riskometer.studies.cases import HIGH, LONG
from riskometer.studies.context import NO_INPUTS, ContextInputs, reports_within


class Firm(NamedTuple):
    """An instrument, or a book's holding, with the earnings dates that are now in force."""

    id: str
    name: str
    earnings: tuple[date, ...]


@dataclass(frozen=True, eq=False)
class StoredContext:
    """The context of a series' last forecast."""

    firms: tuple[Firm, ...] = ()
    inputs: ContextInputs = NO_INPUTS  # as the run that made the forecast knew them
    parameters: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # by trained method


class InputUse(TypedDict):
    """One input of a forecast. An effect is the share by which it raised the 99% VaR, or None if unused."""

    input: str
    date: str | None  # of its last close up to the forecast's, or of the next report
    value: float | None  # that close, or the market's log gain in percent; None if the day has no new one
    one_day_effect: float | None
    ten_day_effect: float | None


class ContextUse(TypedDict):
    """The inputs of one trained method's last forecast."""

    method: str
    inputs: list[InputUse]
    one_day_var: float  # at 99%, as is the next
    ten_day_var: float
    replaced_var: float | None  # the one-day figure that was first published for the session, if it differs


class NearReport(TypedDict):
    """An earnings date within the longest horizon."""

    id: str
    name: str
    date: str
    allowed_for_by: list[str]  # the methods whose figures count it


def context_uses(
    stored: StoredContext, context: SeriesContext, days: pd.DataFrame, published: pd.DataFrame | None
) -> list[ContextUse]:
    """Return a record for each method with parameters. `days` and `published` are a `SeriesState`'s."""
    if not stored.parameters or context.dates is None or not len(context.dates):
        return []
    as_of = pd.Timestamp(context.dates[-1])
    last = days[(days["as_of"] == as_of) & (days["level"] == HIGH)]
    uses = []
    for method, parameters in stored.parameters.items():
        var = last[last["method"] == method].set_index("horizon")["var"].to_dict()
        if not var:
            continue
        one_day, ten_days = (effects(parameters, horizon, var[horizon]) for horizon in (1, LONG))
        inputs = []
        for name in stored.inputs.given:
            day, value = _reading(name, stored.inputs, context, as_of)
            inputs.append(
                InputUse(
                    input=name,
                    date=f"{day:%Y-%m-%d}" if day else None,
                    value=None if math.isnan(value) else value,
                    one_day_effect=one_day.get(name),
                    ten_day_effect=ten_days.get(name),
                )
            )
        first = _first_published(published, method, as_of)
        replaced = None if first is None or math.isclose(first, var[1], rel_tol=1e-5) else first
        uses.append(
            ContextUse(
                method=method, inputs=inputs, one_day_var=var[1], ten_day_var=var[LONG], replaced_var=replaced
            )
        )
    return uses


def _reading(
    name: str, inputs: ContextInputs, context: SeriesContext, as_of: pd.Timestamp
) -> tuple[date | None, float]:
    """Return an input's `date` and `value` as `InputUse` describes them, with NaN for no value."""
    if name == "earnings":
        return next((day for day in inputs.earnings or () if day >= as_of.date()), None), math.nan
    dates = inputs.closes[name].loc[:as_of].index
    return dates[-1] if len(dates) else None, float(context.inputs[name][-1, 0])


def _first_published(published: pd.DataFrame | None, method: str, as_of: pd.Timestamp) -> float | None:
    if published is None:
        return None
    chosen = (published["as_of"] == as_of) & (published["method"] == method) & (published["level"] == HIGH)
    return float(published["var"][chosen].iat[0]) if chosen.any() else None


def near_reports(
    stored: StoredContext, uses: list[ContextUse], as_of: date, settings: Settings
) -> list[NearReport]:
    """Return the firms' reports from the day of the last close to the end of the longest horizon, by date."""
    counting = [
        use["method"]
        for use in uses
        if any(
            effects(stored.parameters[use["method"]], horizon, math.nan).get("earnings") is not None
            for horizon in settings.horizons
        )
    ]
    reports = [
        NearReport(
            id=firm.id,
            name=firm.name,
            date=day.isoformat(),
            allowed_for_by=counting if day in (stored.inputs.earnings or ()) else [],
        )
        for firm in stored.firms
        for day in reports_within(firm.earnings, as_of, settings.horizons[-1], stored.inputs.holidays)
    ]
    return sorted(reports, key=lambda report: report["date"])
