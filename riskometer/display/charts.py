"""Build Plotly figures as plain JSON, which templates/shared/charts.js draws.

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

# The styles of series that are peers. Each has a dash as well as a colour, so that they differ on paper too.
STYLES: tuple[tuple[Colour, Dash], ...] = (
    ("blue", "solid"),
    ("amber", "dash"),
    ("teal", "dot"),
    ("purple", "dashdot"),
    ("ink", "longdash"),
)
# Plotted values keep this many significant digits, which is finer than a pixel.
_DIGITS = 4
# A series with more points than this may be rounded more coarsely, since it makes up most of a page's size.
_LONG_SERIES = 500
_JSON_IN_HTML = str.maketrans({"<": "\\u003c", ">": "\\u003e", "&": "\\u0026"})


@dataclass(frozen=True)
class Axis:
    """The settings of an axis. `limits` are in the data's units, also on a log axis.

    `format` is that of the ticks and `hover` that of a number under the pointer, both in d3's notation.
    """

    title: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    from_zero: bool = False
    format: str = ""
    hover: str = ".4~r"


@dataclass(frozen=True)
class Chart:
    """A figure with its title and a caption, which says how to read it and serves a screen reader too."""

    title: str
    caption: str
    figure: dict[str, Any]
    tall: bool

    @property
    def json(self) -> Markup:
        """Return the figure as JSON that is safe inside a script element."""
        # pydantic writes floats ten times as fast as the json module does.
        text = to_json(self.figure, inf_nan_mode="null").decode()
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
    """Return a chart of the traces. Those with a "meta" are views, which a menu shows one name at a time.

    `ranges` adds buttons that show the last 1, 3 and 10 years, and `years` is the one to start with. `layout`
    holds further Plotly settings, which replace those made here.
    """
    dated = any(isinstance(trace["x"], dict) for trace in traces)
    defaults = {
        "xaxis": _axis(x) | ({"type": "date", "hoverformat": "%-d %b %Y"} if dated else {}),
        "yaxis": _axis(y),
        "hovermode": "x unified" if dated or ranges else "closest",
    }
    figure = {"data": traces, "layout": defaults | (layout or {}), "ranges": ranges, "years": years}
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
    """Return a line through the points. Like any trace, it is left out of the legend if it has no name."""
    style = {"color": f"--{colour}", "dash": dash, "width": width, "shape": "hv" if step else "linear"}
    return _trace(x, y, name) | {"mode": "lines", "line": style}


def points(
    x: Any, y: Any, name: str = "", colour: Colour = "ink", *, symbol: str = "circle", size: float = 5
) -> Trace:
    """Return a marker at each point. `symbol` is one of Plotly's, and `size` is in pixels."""
    marker = {"color": f"--{colour}", "symbol": symbol, "size": size}
    return _trace(x, y, name) | {"mode": "markers", "marker": marker}


def bars(x: Any, y: Any, name: str = "", colour: Colour = "blue") -> Trace:
    """Return a bar of height y at each x."""
    return _trace(x, y, name) | {"type": "bar", "marker": {"color": f"--{colour}"}}


def band(x: Any, low: Any, high: Any, name: str = "", colour: Colour = "blue") -> list[Trace]:
    """Return the two traces of a shaded band, without the points at which either end is not finite.

    List them before the lines that are to be drawn over them.
    """
    closed = np.isfinite(np.asarray(low, dtype=float)) & np.isfinite(np.asarray(high, dtype=float))
    x, low, high = (np.asarray(values)[closed] for values in (x, low, high))
    edge = {"mode": "lines", "line": {"width": 0}, "hoverinfo": "skip", "legendgroup": f"band {name}"}
    fill = {"fill": "tonexty", "fillcolor": f"--{colour}/0.16"}
    return [_trace(x, low, "") | edge, _trace(x, high, name) | edge | fill]


def plotly_script() -> Path:
    """Return the path of plotly.min.js, without importing the package that holds it."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("Charts need the plotly package. Install riskometer again.")
    return Path(spec.origin).parent / "package_data" / "plotly.min.js"


def _trace(x: Any, y: Any, name: str) -> Trace:
    trace = {"type": "scatter", "x": _encode(x), "y": _encode(y), "name": _label(name)}
    return trace | {"showlegend": bool(name)}


def _label(text: str) -> str:
    """Return text escaped for Plotly, which reads a few HTML tags but not the entities for quotes."""
    return str(escape(text)).replace("&#39;", "'").replace("&#34;", '"')


def _encode(values: Any) -> Any:
    """Return coordinates in the compact form that charts.js reads.

    Dates become steps in days, which take a sixth of the room. What is not finite becomes a gap.
    """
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
    array = _rounded(array, finite)
    return (array if finite.all() else np.where(finite, array.astype(object), np.array(None))).tolist()


def _rounded(array: np.ndarray, finite: np.ndarray) -> np.ndarray:
    """Return the values rounded to the decimals that give the smallest of them four digits.

    The smallest counts because the axis may be logarithmic. A long series with negative values cannot be on
    such an axis, so there the median size counts.
    """
    sizes = np.abs(array[finite & (array != 0)])
    if not len(sizes):
        return array
    size = np.median(sizes) if len(array) > _LONG_SERIES and (array < 0).any() else sizes.min()
    decimals = _DIGITS - 1 - math.floor(math.log10(size))
    return array.astype(float).round(min(decimals, 100))  # NumPy scales by 10^decimals, which could overflow.


def _axis(axis: Axis) -> dict[str, Any]:
    """Return the axis as Plotly's layout has it."""
    layout: dict[str, Any] = {"title": {"text": _label(axis.title)}, "hoverformat": axis.hover}
    if axis.log:
        layout["type"] = "log"
    if axis.limits:
        layout["range"] = [math.log10(limit) if axis.log else float(limit) for limit in axis.limits]
    if axis.from_zero:
        layout["rangemode"] = "tozero"
    if axis.format:
        layout["tickformat"] = axis.format
    return layout
