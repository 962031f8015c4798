"""Show the reports' tables and charts in a notebook."""

import re
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from riskometer.display.charts import Chart
from riskometer.display.render import templates_for
from riskometer.display.tables import Table

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def html(parts: Iterable[Table | str]) -> str:
    """Return HTML for a notebook's cell, with a paragraph for each text. The notebook styles the tables."""
    return templates_for(None).page("notebook.html", parts=list(parts))


def figure(chart: Chart) -> "Figure":
    """Return the chart as a Plotly figure in the light theme's colours.

    Where the report has a menu of views, the legend switches between them.
    """
    from plotly.graph_objects import Figure

    # The stylesheet defines the light theme first, so the first definition of each colour must win.
    colours = dict(reversed(re.findall(r"(--[\w-]+): #(\w{6})", templates_for(None).source("style.css"))))
    traces = _decode(chart.figure["data"], colours)
    views = list(dict.fromkeys(trace["meta"] for trace in traces if "meta" in trace))
    for trace in traces:
        view = trace.get("meta")
        if view and len(views) > 1:
            trace["legendgroup"] = view
            trace["legendgrouptitle"] = {"text": escape(view)}
            trace["visible"] = True if view == views[0] else "legendonly"
    layout = {"title": {"text": escape(chart.title)}, "template": "simple_white"}
    return Figure(traces, layout | _decode(chart.figure["layout"], colours))


def _decode(part: Any, colours: dict[str, str], key: str = "") -> Any:
    """Return a part of a figure with real dates and colours for the steps and names that charts.js reads."""
    if isinstance(part, dict):
        if "days" in part:
            return np.cumsum(part["days"]).astype("datetime64[D]")
        return {name: _decode(value, colours, name) for name, value in part.items()}
    if isinstance(part, list) and key not in ("x", "y"):
        return [_decode(value, colours) for value in part]
    if key.endswith("color"):
        name, _, opacity = part.partition("/")
        return "rgba({},{},{},{})".format(*bytes.fromhex(colours[name]), opacity or 1)
    return part
