"""The reports' tables and charts, as a notebook shows them."""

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
    """A text becomes a paragraph. The notebook's own styles set the tables."""
    return templates_for(None).page("notebook.html", parts=list(parts))


def figure(chart: Chart) -> "Figure":
    """A Plotly figure in the light colours. Where the report has a menu, the legend switches the views."""
    from plotly.graph_objects import Figure

    colours = dict(reversed(re.findall(r"(--[\w-]+): #(\w{6})", templates_for(None).source("style.css"))))
    traces = _plain(chart.figure["data"], colours)
    views = list(dict.fromkeys(trace["meta"] for trace in traces if "meta" in trace))
    for trace in traces if views[1:] else ():
        if view := trace.get("meta"):
            trace["legendgroup"], trace["legendgrouptitle"] = view, {"text": escape(view)}
            trace["visible"] = view == views[0] or "legendonly"
    layout = {"title": {"text": escape(chart.title)}, "template": "simple_white"}
    return Figure(traces, layout | _plain(chart.figure["layout"], colours))


def _plain(part: Any, colours: dict[str, str], key: str = "") -> Any:
    """With real dates and colours in place of the steps and names that charts.js reads."""
    if isinstance(part, dict):
        if "days" in part:
            return np.cumsum(part["days"]).astype("datetime64[D]")
        return {name: _plain(value, colours, name) for name, value in part.items()}
    if isinstance(part, list) and key not in ("x", "y"):
        return [_plain(value, colours) for value in part]
    if key.endswith("color"):
        name, _, opacity = part.partition("/")
        return "rgba({},{},{},{})".format(*bytes.fromhex(colours[name]), opacity or 1)
    return part
