"""Charts and tables of a fitted GPD or GEV, from plain numbers.

A fit shows itself with these in a notebook, and the tail study's report has the same charts.
"""

import numpy as np
from numpy.typing import NDArray

from riskometer.display import formats, notebook
from riskometer.display.charts import Axis, Chart, band, chart, line, points
from riskometer.display.formats import four_digits
from riskometer.display.tables import Column, Table

Array = NDArray[np.float64]
# The estimate and the standard error of each parameter, by its name.
Parameters = dict[str, tuple[float, float | None]]

# A sorted sample is thinned above this size, where its middle points would merge into a line anyway.
_MAX_UNTHINNED = 600


def plotting_positions(size: int) -> Array:
    """Return i/(n + 1), the probability at which the i-th smallest of n values is plotted."""
    return np.arange(1, size + 1) / (size + 1)


def thinned(size: int) -> NDArray[np.intp]:
    """Return which positions of a sorted sample to plot: all near both ends, and fewer towards the middle."""
    if size <= _MAX_UNTHINNED:
        return np.arange(size)
    from_end = np.unique(np.geomspace(1, size / 2, 400).astype(np.intp)) - 1
    return np.union1d(from_end, size - 1 - from_end)


def tail_chart(
    threshold: float, rate: float, excesses: Array, survival: tuple[Array, Array], axis_title: str
) -> Chart:
    """Return the chart of the chance of a greater loss, as observed and as fitted.

    `rate` is the chance of exceeding the threshold. `survival` holds a grid of excesses and the fitted chance
    that an excess is greater than each.
    """
    grid, chances = survival
    shown = thinned(len(excesses))
    observed_losses = threshold + np.sort(excesses)[shown]
    observed_chances = rate * (1 - plotting_positions(len(excesses))[shown])
    # A bounded tail falls to zero, which would stretch the log axis without limit.
    visible = chances > 0.01 / len(excesses)
    result = chart(
        "The tail",
        "The chance of a greater loss, on a log scale, which magnifies the largest losses. VaR is read "
        "from the curve. Points far to its right are losses that the fit thinks too rare.",
        [
            points(observed_losses, observed_chances, "Observed", "blue", size=4),
            line(threshold + grid[visible], rate * chances[visible], "Fitted GPD", "amber"),
        ],
        Axis(axis_title, log=threshold > 0),
        Axis("Chance of more", log=True),
    )
    # Plotly's own ticks are good on an axis of under one decade, or of over three.
    if 8 * threshold < observed_losses[-1] < 1000 * threshold:
        _thin_ticks(result)
    return result


def return_level_chart(maxima: Array, curve: Array, blocks_per_year: float | None, axis_title: str) -> Chart:
    """Return the chart of return levels against their period, in years or, without dates, in blocks.

    The rows of `curve` are periods in blocks, the fitted levels and, if there are any, their intervals' ends.
    """
    periods, levels, *ends = curve
    blocks_per_unit = blocks_per_year or 1
    shown = thinned(len(maxima))
    observed_periods = 1 / (1 - plotting_positions(len(maxima))[shown])
    traces = band(periods / blocks_per_unit, ends[0], ends[1], "95% profile interval") if ends else []
    traces += [
        line(periods / blocks_per_unit, levels, "Fitted GEV", "amber"),
        points(observed_periods / blocks_per_unit, np.sort(maxima)[shown], "Observed", "blue", size=4),
    ]
    # The axis is set by hand, because the interval can reach far enough to flatten everything else.
    bottom = maxima.min()
    top = max(levels[-1], maxima.max())
    result = chart(
        "Return levels",
        "The loss exceeded once in each period on average. Beyond the last point the curve is "
        "extrapolation, and the interval opens upwards, often beyond the top of the plot.",
        traces,
        Axis(f"Return period ({'years' if blocks_per_year else 'blocks'})", log=True),
        Axis(axis_title, limits=(bottom - 0.05 * (top - bottom), top + 0.5 * (top - bottom))),
    )
    _thin_ticks(result)
    return result


def gpd_html(
    excesses: int, threshold: float, parameters: Parameters, risk: dict[float, tuple[float, float]]
) -> str:
    """Return a GPD's tables for a notebook. `risk` holds VaR and ES by level."""
    estimates = _parameter_table(f"GPD of {excesses:,} excesses over {four_digits(threshold)}", parameters)
    rows = [[formats.level(level), four_digits(var), four_digits(es)] for level, (var, es) in risk.items()]
    return notebook.html(
        [estimates, Table("VaR and ES", [Column("Level"), Column("VaR"), Column("ES")], rows)]
    )


def gev_html(maxima: int, parameters: Parameters, return_levels: dict[int, float]) -> str:
    """Return a GEV's tables for a notebook. `return_levels` are keyed by their period in blocks."""
    estimates = _parameter_table(f"GEV of {maxima:,} maxima", parameters)
    rows = [[f"{blocks} blocks", four_digits(loss)] for blocks, loss in return_levels.items()]
    return notebook.html([estimates, Table("Return levels", [Column("Once in"), Column("Loss")], rows)])


def _parameter_table(caption: str, parameters: Parameters) -> Table:
    columns = [Column("Parameter", text=True), Column("Estimate"), Column("Standard error")]
    return Table(caption, columns, [[name, *map(four_digits, values)] for name, values in parameters.items()])


def _thin_ticks(log_chart: Chart) -> None:
    """Label 1, 2 and 5 in each decade of the x axis. Plotly would label all nine, on top of each other."""
    log_chart.figure["layout"]["xaxis"]["dtick"] = "D2"
