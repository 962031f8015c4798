"""The table and the charts of today's fit."""

from typing import Any

import numpy as np

from riskometer.display import charts, formats
from riskometer.display.charts import Axis, Chart
from riskometer.display.scale import Scale
from riskometer.display.tables import Cell, Column, Table
from riskometer.studies.fit import LAGS, Fit

# The QQ plot shows every point in the tails, and one in eight between, where they would overlap.
_QQ_ENDS = 60
_QQ_STEP = 8


def fit_parts(fit: Fit, method: str, scale: Scale) -> dict[str, Any]:
    """Return the table and the charts of today's fit, under the names that the template uses."""
    return {
        "window": len(fit.residuals),
        "members": list(fit.parameters),
        "parameters": _parameter_table(fit),
        "horizons": _horizon_chart(fit.var, method, scale),
        "diagnostics": [_tail_chart(fit), _qq_chart(fit), _autocorrelation_chart(fit)],
    }


def _parameter_table(fit: Fit) -> Table:
    """Return a row for each parameter, and a column for each member of the method and for its errors."""
    columns = [Column("Parameter", text=True), Column("Meaning", text=True)]
    parameters = {name: entry for member in fit.parameters.values() for name, entry in member.items()}
    rows: dict[str, list[str | Cell]] = {
        name: [parameter.symbol, Cell(parameter.meaning, "quiet")] for name, parameter in parameters.items()
    }
    has_any_errors = False
    for label, member in fit.parameters.items():
        has_errors = any(parameter.error is not None for parameter in member.values())
        has_any_errors |= has_errors
        columns.append(Column(label if len(fit.parameters) > 1 else "Estimate"))
        if has_errors:
            columns.append(Column("Standard error"))
        for name, row in rows.items():
            value, error = member[name][:2] if name in member else (None, None)
            decimals = 0 if name == "count" else _decimals(value or 0)
            row.append(formats.number(value, decimals))
            if has_errors:
                row.append(formats.number(error, decimals))
    note = (
        "The filter's standard errors are sandwich estimates, and a fit on a bound has none. The tail's are "
        "asymptotic, and take the residuals as given."
    )
    return Table("Parameters", columns, list(rows.values()), note if has_any_errors else "")


def _decimals(value: float) -> int:
    return 0 if abs(value) >= 1000 else max(4, formats.decimals_for(value) - 1)


def _horizon_chart(by_horizon: dict[int, float], method: str, scale: Scale) -> Chart:
    days = np.array(list(by_horizon))
    var = np.array(list(by_horizon.values()))
    every_day = np.arange(1, days[-1] + 1)
    traces = [
        charts.line(days, var, method) | {"mode": "lines+markers", "marker": {"size": 5}},
        charts.line(every_day, var[0] * np.sqrt(every_day), "One day × √days", "amber", dash="dash"),
    ]
    y = Axis(f"VaR, {scale.name}", from_zero=True, hover=f",.{scale.decimals}f")
    caption = (
        "The square-root rule ignores that volatility changes within the period, and the shape of the tail."
    )
    return charts.chart("99% VaR by horizon", caption, traces, Axis("Days", from_zero=True), y)


def _tail_chart(fit: Fit) -> Chart:
    residuals = fit.residuals[::-1]
    chances, fitted, normal = fit.tail
    worst = residuals[: len(residuals) // 10]
    traces = [
        charts.points(worst, 100 * (np.arange(len(worst)) + 0.5) / len(residuals), "Residuals", size=4),
        charts.line(fitted, 100 * chances, "Fitted"),
        charts.line(normal, 100 * chances, "Normal", "amber", dash="dash"),
    ]
    caption = "The worst tenth of the residuals. A good tail runs through the points."
    return charts.chart(
        "The tail", caption, traces, Axis("Residual"), Axis("Chance of a worse one, %", log=True)
    )


def _qq_chart(fit: Fit) -> Chart:
    ranks = np.arange(len(fit.residuals))
    in_a_tail = np.minimum(ranks, ranks[::-1]) < _QQ_ENDS
    shown = in_a_tail | (ranks % _QQ_STEP == 0)
    normal = fit.normal_quantiles[shown]
    traces = [
        charts.line(normal[[0, -1]], normal[[0, -1]], "Normal", "amber", dash="dash"),
        charts.points(normal, fit.residuals[shown], "Residuals", size=4),
    ]
    caption = "Points above the line on the right are losses that a normal distribution would understate."
    return charts.chart("Residual QQ plot", caption, traces, Axis("Normal quantile"), Axis("Residual"))


def _autocorrelation_chart(fit: Fit) -> Chart:
    lags = np.arange(1, LAGS + 1)
    bound = np.full(2, 1.96 / np.sqrt(len(fit.residuals)))
    traces = charts.band([0.5, LAGS + 0.5], -bound, bound, "Chance, 95%", "muted")
    for view, both in fit.autocorrelations.items():
        before, after = np.round(both, 4)
        traces.append(
            charts.points(lags, before, "Losses", "amber", symbol="diamond", size=6) | {"meta": view}
        )
        traces.append(charts.bars(lags, after, "Residuals") | {"meta": view, "width": 0.5})
    caption = (
        "Large moves follow large moves. A good filter leaves the residuals' bars mostly inside the band."
    )
    title = "Autocorrelation before and after filtering"
    return charts.chart(title, caption, traces, Axis("Lag, days"), Axis("Autocorrelation", hover=".3f"))
