"""Plotly figures as plain JSON, which templates/charts.js draws.

The plotly package is slow to import, and only its script is needed. Colours are names from the stylesheet,
so that one figure serves light, dark and paper.
"""

import math
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from pydantic_core import to_json

Colour = Literal["ink", "muted", "faint", "blue", "teal", "purple", "green", "amber", "red"]
Dash = Literal["solid", "dash", "dot", "dashdot", "longdash"]
Trace = dict[str, Any]

# For series that are peers: each has a dash as well as a colour.
STYLES: tuple[tuple[Colour, Dash], ...] = (
    ("blue", "solid"),
    ("amber", "dash"),
    ("teal", "dot"),
    ("purple", "dashdot"),
    ("ink", "longdash"),
)
_DIGITS = 4
_JSON_IN_HTML = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})


@dataclass(frozen=True)
class Axis:
    title: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None  # in the data's units, also on a log axis
    from_zero: bool = False
    format: str = ""  # of the ticks, in d3's notation
    hover: str = ".4~r"  # of a number under the pointer


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str  # how to read it; it also stands in for the picture
    figure: dict[str, Any]
    tall: bool

    @property
    def json(self) -> Markup:
        text = to_json(self.figure, inf_nan_mode="null").decode()  # ten times as fast as `json` on floats
        return Markup(text.translate(_JSON_IN_HTML) if "<" in text or "&" in text else text)


def chart(
    title: str,
    caption: str,
    traces: list[Trace],
    x: Axis,
    y: Axis,
    *,
    tall: bool = False,
    ranges: bool = False,
    years: int = 0,
    layout: dict[str, Any] | None = None,
) -> Chart:
    """`ranges` adds buttons for 1, 3 and 10 years, and `years` presses one. `layout` is laid over Plotly's.

    Traces with a "meta" are shown one name at a time, chosen from a menu.
    """
    dated = any(isinstance(trace["x"], dict) for trace in traces)
    own = {
        "xaxis": _axis(x) | ({"type": "date", "hoverformat": "%-d %b %Y"} if dated else {}),
        "yaxis": _axis(y),
        "hovermode": "x unified" if dated or ranges else "closest",
    }
    figure = {"data": traces, "layout": own | (layout or {}), "ranges": ranges, "years": years}
    return Chart(title, caption, figure, tall)


def line(
    x: Any,
    y: Any,
    name: str = "",
    colour: Colour = "blue",
    *,
    dash: Dash = "solid",
    width: float = 1.6,
    step: bool = False,
) -> Trace:
    """A trace with no name is left out of the legend."""
    style = {"color": f"--{colour}", "dash": dash, "width": width, "shape": "hv" if step else "linear"}
    return _trace(x, y, name) | {"mode": "lines", "line": style}


def points(
    x: Any, y: Any, name: str = "", colour: Colour = "ink", *, symbol: str = "circle", size: float = 5
) -> Trace:
    marker = {"color": f"--{colour}", "symbol": symbol, "size": size}
    return _trace(x, y, name) | {"mode": "markers", "marker": marker}


def bars(x: Any, y: Any, name: str = "", colour: Colour = "blue", *, hatched: bool = False) -> Trace:
    marker = {"color": f"--{colour}"} | ({"pattern": {"shape": "/", "size": 4}} if hatched else {})
    return _trace(x, y, name) | {"type": "bar", "marker": marker}


def band(x: Any, low: Any, high: Any, name: str = "", colour: Colour = "blue") -> list[Trace]:
    """Two traces, to be listed before the lines that they lie under. Points with an open end are left out."""
    closed = np.isfinite(np.asarray(low, dtype=float)) & np.isfinite(np.asarray(high, dtype=float))
    x, low, high = (np.asarray(values)[closed] for values in (x, low, high))
    edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip", "legendgroup": f"band {name}"}
    fill = {"fill": "tonexty", "fillcolor": f"--{colour}/0.16"}
    return [_trace(x, low, "") | edge, _trace(x, high, name) | edge | fill]


def plotly_script() -> Path:
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Charts need the plotly package. Install riskometer again.")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def _trace(x: Any, y: Any, name: str) -> Trace:
    trace = {"type": "scatter", "x": _values(x), "y": _values(y), "name": _label(name)}
    return trace | {"showlegend": bool(name)}


def _label(text: str) -> str:
    """Plotly reads a few HTML tags in its labels, and knows only these entities."""
    return str(escape(text)).replace("&#39;", "'").replace("&#34;", '"')


def _values(values: Any) -> Any:
    """Dates become steps in days, which take a sixth of the room. What is not finite becomes a gap."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and pd.api.types.infer_dtype(array) in ("date", "datetime"):
        array = pd.to_datetime(array).to_numpy()
    if array.dtype.kind == "M":
        return {"days": np.diff(array.astype("datetime64[D]").astype(np.int64), prepend=0).tolist()}
    if array.dtype.kind in "iu":
        return array.tolist()
    if array.dtype.kind != "f":
        return [_label(value) if isinstance(value, str) else value for value in array.tolist()]
    finite = np.isfinite(array)
    sizes = np.abs(array[finite & (array != 0)])
    if len(sizes):
        # A few points may lie on a log axis, so the smallest counts. A long series is rounded to its middle.
        typical = sizes.min() if len(array) <= 500 else np.quantile(sizes, 0.5 if (array < 0).any() else 0)
        array = array.astype(float).round(min(_DIGITS - 1 - math.floor(math.log10(typical)), 100))
    return (array if finite.all() else np.where(finite, array.astype(object), np.array(None))).tolist()


def _axis(axis: Axis) -> dict[str, Any]:
    own: dict[str, Any] = {"title": {"text": _label(axis.title)}, "hoverformat": axis.hover}
    if axis.log:
        own["type"] = "log"
    if axis.limits:
        own["range"] = [math.log10(limit) if axis.log else float(limit) for limit in axis.limits]
    if axis.from_zero:
        own["rangemode"] = "tozero"
    if axis.format:
        own["tickformat"] = axis.format
    return own
