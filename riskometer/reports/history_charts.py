"""Charts of forecasts and losses over time. A trace's `meta` names the method that a reader picks it by."""

from itertools import cycle

import numpy as np

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart, Colour, Dash, Trace
from riskometer.display.scale import Scale
from riskometer.studies.cases import HIGH, Cases, Days, leading, methods_of
from riskometer.studies.scoring import Scoring

_Marker = tuple[Colour, str, int]  # colour, symbol and size in pixels
_HIGH_LEVEL_MARKER: _Marker = ("red", "diamond", 8)
_LOW_LEVEL_MARKER: _Marker = ("amber", "circle", 5)
_LIVE_MARKER: _Marker = ("ink", "circle-open", 14)  # a ring around either of the others
_FLAG_MARKER: _Marker = ("purple", "circle", 3)
_ZONE_LINES: dict[str, tuple[Colour, Dash]] = {"amber": ("amber", "dot"), "red": ("red", "dash")}


def losses_against_var(cases: Cases, scale: Scale, years: int = 0) -> Chart | None:
    """Return the chart of losses, VaR and violations at the leading horizon, or None if it has no days.

    `cases` hold only days with an outcome. The chart opens on the last `years`, or on everything for 0.
    """
    horizon, levels = leading(cases)
    days = max((rows for case, rows in cases.items() if case[1] == horizon), key=len)
    if not len(days):
        return None
    traces = [charts.line(_times(days), days["loss"], "Loss", "faint", width=1)]
    for method in methods_of(cases):
        by_level = {
            level: cases[method, horizon, level] for level in levels if (method, horizon, level) in cases
        }
        traces += [trace | {"meta": method} for trace in _var_and_violations(by_level, levels[-1])]
    caption = "Gains lie below zero. Drag across the chart to zoom in, and double-click to see everything."
    if any("origin" in rows for rows in cases.values()):
        caption += " A violation without a ring is of a backfilled forecast."
    title = "Daily losses against VaR" if horizon == 1 else f"{horizon}-day losses against VaR"
    y_axis = Axis(f"Loss, {scale.name}", hover=f",.{scale.decimals}f")
    return charts.chart(title, caption, traces, _time_axis(days), y_axis, tall=True, ranges=True, years=years)


def traffic_lights(scoring: Scoring) -> Chart | None:
    """Return the chart of the violations in the 250 days to each date, or None for a shorter history."""
    history, zone_starts = scoring.traffic_lights()
    if not history:
        return None
    traces = []
    for (method, _, _), rows in history.items():
        counts = rows["violations"]
        times = _times(rows)
        # A step line needs only its ends and the days on which it changes.
        steps = np.unique([0, *(np.flatnonzero(np.diff(counts)) + 1), len(counts) - 1])
        traces.append(charts.line(times[steps], counts[steps], method, step=True) | {"meta": method})
    for zone, start in zone_starts.items():
        colour, dash = _ZONE_LINES[zone]
        name = f"{zone.capitalize()} from {start}"
        traces.append(
            charts.line(times[[0, -1]], [start, start], name, colour, dash=dash) | {"hoverinfo": "skip"}
        )
    _, horizon, level = next(iter(history))
    caption = (
        f"Violations of {formats.case(horizon, level)} VaR in the {WINDOW} days to each date; "
        f"{WINDOW * (1 - level):.3g} are expected. An indication, not the regulatory test."
    )
    y_axis = Axis("Violations", from_zero=True)
    return charts.chart("The traffic light over time", caption, traces, _time_axis(rows), y_axis)


def volatility(rows: Days, scale: Scale) -> Chart:
    """Return the chart of one case's annualised volatility forecasts."""
    trace = charts.line(rows["as_of"], rows["volatility"], "Volatility", width=1.1) | {"showlegend": False}
    y_axis = Axis(f"{formats.unit_name(scale.unit)} a year", from_zero=True, hover=f",.{scale.decimals}f")
    caption = "The forecast for the day after each close, scaled to a year."
    return charts.chart("Volatility", caption, [trace], Axis(), y_axis, ranges=True)


def challengers(cases: Cases, scale: Scale) -> Chart:
    """Return the chart of each method's one-day 99% VaR, over one year so that the lines stay distinct."""
    traces = []
    for method, (colour, dash) in zip(methods_of(cases), cycle(charts.STYLES)):
        rows = cases[method, 1, HIGH].take(slice(-WINDOW, None))
        traces.append(charts.line(rows["as_of"], rows["var"], method, colour, dash=dash, width=1.4))
    y_axis = Axis(f"VaR, {scale.name}", from_zero=True, hover=f",.{scale.decimals}f")
    return charts.chart(f"One-day 99% VaR over the last {WINDOW} closes", "", traces, Axis(), y_axis)


def _var_and_violations(by_level: dict[float, Days], highest: float) -> list[Trace]:
    """Return one method's VaR lines and markers. A violation is marked only at its highest level."""
    lines, markers = [], []
    marked_times = np.empty(0)
    for level, rows in reversed(by_level.items()):
        name = f"{formats.level(level)} VaR"
        times = _times(rows)
        unmarked = rows.violated
        if len(marked_times):
            unmarked = unmarked & ~np.isin(times, marked_times)
        marked_times = times[unmarked]
        if level == highest:
            lines.append(charts.line(times, rows["var"], name, width=1.3))
            markers += _markers(rows, "loss", unmarked, f"Over {name}", _HIGH_LEVEL_MARKER)
            flagged = np.asarray(rows["status"] != "ok")
            markers += _markers(rows, "var", flagged, "Flagged fit", _FLAG_MARKER)
        else:
            lines.append(charts.line(times, rows["var"], name, "teal", dash="dot", width=1.1))
            markers += _markers(rows, "loss", unmarked, f"Over {name}", _LOW_LEVEL_MARKER)
        if level == min(by_level) and "origin" in rows:
            live = rows.violated & np.asarray(rows["origin"] == "live")
            markers += _markers(rows, "loss", live, "Forecast on the day", _LIVE_MARKER)
    return lines + markers


def _markers(rows: Days, column: str, chosen: np.ndarray, name: str, marker: _Marker) -> list[Trace]:
    """Return a trace that marks a column's values on the chosen days, or no trace if there are none."""
    if not chosen.any():
        return []
    colour, symbol, size = marker
    values = np.asarray(rows[column][chosen], dtype=float)
    return [charts.points(_times(rows)[chosen], values, name, colour, symbol=symbol, size=size)]


def _is_dated(rows: Days) -> bool:
    return bool(rows["date"].dtype.kind == "M")


def _times(rows: Days) -> np.ndarray:
    """Return the rows' dates, or their row numbers if the data have no dates."""
    return np.asarray(rows["date"], dtype=None if _is_dated(rows) else int)


def _time_axis(rows: Days) -> Axis:
    return Axis() if _is_dated(rows) else Axis("Row", hover=",d")
