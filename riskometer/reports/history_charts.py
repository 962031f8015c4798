"""Charts of forecasts and losses over time."""

from itertools import cycle

import numpy as np
import pandas as pd

from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart, Colour, Dash, Trace
from riskometer.display.scale import Scale
from riskometer.studies.cases import HIGH, Cases, leading, methods_of, violated
from riskometer.studies.scoring import Scoring
from riskometer.studies.terms import WINDOW

_GRAVE: tuple[Colour, str, int] = ("red", "diamond", 8)
_LESSER: tuple[Colour, str, int] = ("amber", "circle", 5)
_ZONES: dict[str, tuple[Colour, Dash]] = {"amber": ("amber", "dot"), "red": ("red", "dash")}


def losses_against_var(cases: Cases, scale: Scale, years: int = 0) -> Chart | None:
    """`cases` hold only days with an outcome. The reader picks the method. `years` are shown at first."""
    horizon, levels = leading(cases)
    traces: list[Trace] = []
    for method in methods_of(cases):
        own = {level: cases[method, horizon, level] for level in levels if (method, horizon, level) in cases}
        traces += [trace | {"meta": method} for trace in _var_and_violations(own, levels[-1])]
    days = max((rows for case, rows in cases.items() if case[1] == horizon), key=len)
    if not len(days):
        return None
    caption = "Gains lie below zero. Drag across the chart to zoom in, and double-click to see everything."
    if any("origin" in rows for rows in cases.values()):
        caption += " A violation without a ring is of a backfilled forecast."
    return charts.chart(
        f"{'Daily' if horizon == 1 else f'{horizon}-day'} losses against VaR",
        caption,
        [charts.line(_when(days), days["loss"], "Loss", "faint", width=1), *traces],
        _time_axis(days),
        Axis(f"Loss, {scale.name}", hover=f",.{scale.decimals}f"),
        tall=True,
        ranges=True,
        years=years,
    )


def traffic_lights(scoring: Scoring) -> Chart | None:
    history, starts = scoring.lights()
    if not history:
        return None
    traces, (horizon, levels) = [], leading(history)
    for (method, _, _), rows in history.items():
        counts, when = rows["violations"].to_numpy(), _when(rows)
        steps = np.unique([0, *(np.flatnonzero(np.diff(counts)) + 1), len(counts) - 1])
        traces.append(charts.line(when[steps], counts[steps], method, step=True) | {"meta": method})
    for zone, start in starts.items():
        colour, dash = _ZONES[zone]
        limit = charts.line(
            when[[0, -1]], [start] * 2, f"{zone.capitalize()} from {start}", colour, dash=dash
        )
        traces.append(limit | {"hoverinfo": "skip"})
    caption = (
        f"Violations of {formats.case(horizon, levels[-1])} VaR in the {WINDOW} days to each date; "
        f"{WINDOW * (1 - levels[-1]):.3g} are expected. An indication, not the regulatory test."
    )
    y = Axis("Violations", from_zero=True)
    return charts.chart("The traffic light over time", caption, traces, _time_axis(rows), y)


def volatility(rows: pd.DataFrame, scale: Scale) -> Chart:
    trace = charts.line(rows["as_of"], rows["volatility"], "Volatility", width=1.1) | {"showlegend": False}
    y = Axis(f"{formats.unit_name(scale.unit)} a year", from_zero=True, hover=f",.{scale.decimals}f")
    caption = "The forecast for the day after each close, scaled to a year."
    return charts.chart("Volatility", caption, [trace], Axis(), y, ranges=True)


def challengers(cases: Cases, scale: Scale) -> Chart:
    """The last year only, where the lines can be told apart."""
    traces = []
    for method, (colour, dash) in zip(methods_of(cases), cycle(charts.STYLES)):
        rows = cases[method, 1, HIGH].tail(WINDOW)
        traces.append(charts.line(rows["as_of"], rows["var"], method, colour, dash=dash, width=1.4))
    y = Axis(f"VaR, {scale.name}", from_zero=True, hover=f",.{scale.decimals}f")
    return charts.chart(f"One-day 99% VaR over the last {WINDOW} closes", "", traces, Axis(), y)


def _var_and_violations(by_level: dict[float, pd.DataFrame], top: float) -> list[Trace]:
    """Each violation is marked once, at the highest level that it passed."""
    lines, marks, marked = [], [], np.empty(0)
    for level, rows in reversed(by_level.items()):
        name, when, hit = f"{formats.level(level)} VaR", _when(rows), violated(rows)
        if level == top:
            lines.append(charts.line(when, rows["var"], name, width=1.3))
        else:
            lines.append(charts.line(when, rows["var"], name, "teal", dash="dot", width=1.1))
        hit = hit & ~np.isin(when, marked) if len(marked) else hit
        marked = when[hit]
        if hit.any():
            marks.append(_marks(rows, hit, f"Over {name}", *(_GRAVE if level == top else _LESSER)))
        if level == top and (flagged := np.asarray(rows["status"].array != "ok")).any():
            marks.append(
                charts.points(when[flagged], rows["var"].to_numpy()[flagged], "Flagged fit", "purple", size=3)
            )
    lowest = by_level[min(by_level)] if by_level else pd.DataFrame()
    if "origin" in lowest:
        live = violated(lowest) & np.asarray(lowest["origin"].array == "live")
        marks += [_marks(lowest, live, "Forecast on the day", "ink", "circle-open", 14)] if live.any() else []
    return lines + marks


def _marks(
    rows: pd.DataFrame, chosen: np.ndarray, name: str, colour: Colour, symbol: str, size: int
) -> Trace:
    loss = rows["loss"].to_numpy(dtype=float)
    return charts.points(_when(rows)[chosen], loss[chosen], name, colour, symbol=symbol, size=size)


def _when(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows["date"].to_numpy(dtype=None if rows["date"].dtype.kind == "M" else int))


def _time_axis(rows: pd.DataFrame) -> Axis:
    return Axis() if rows["date"].dtype.kind == "M" else Axis("Row", hover=",d")
