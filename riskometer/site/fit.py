"""Today's fit. It is made again from the losses, and shown only if it gives the stored forecast."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from riskometer.compiled.kernel import Floats
from riskometer.forecasting.batch import Batch
from riskometer.forecasting.member import Forecast, Parameter, parameters
from riskometer.forecasting.settings import Settings
from riskometer.site import charts, formats
from riskometer.site.cases import HIGH
from riskometer.site.charts import Axis, Chart
from riskometer.site.content import Subject
from riskometer.site.summary import Figure
from riskometer.site.tables import Cell, Column, Row, Table

_HORIZONS = (1, 2, 3, 5, 7, 10, 15, 20)
_LAGS = 25
_QQ_ENDS, _QQ_STEP = 60, 8  # every point in the tails, and one in eight between
_AGREEMENT = 1e-4


@dataclass(frozen=True)
class Fit:
    window: int
    members: list[str]  # the charts are of the first
    parameters: Table
    horizons: Chart
    diagnostics: list[Chart]


def todays_fit(subject: Subject, settings: Settings, figures: list[Figure], decimals: int) -> Fit | None:
    method, book = settings.methods[0], subject.breakdown.book if subject.breakdown else None
    losses = np.array(book.engine_losses() if book else subject.losses, dtype=float)
    money: Callable[[Floats], Floats] = book.money if book else np.asarray
    if len(losses) < min(settings.lengths(method)):
        return None
    curve = replace(settings, horizons=tuple(sorted({*_HORIZONS, *settings.horizons})))
    batch = Batch(losses, np.array([len(losses) - 1]), curve)
    simulated = money(batch.columns(method, False)["var"])[0, :, settings.levels.index(HIGH)]
    by_horizon = dict(zip(curve.horizons, simulated, strict=True))
    stored = {one["horizon"]: one["var"] for one in figures if one["level"] == HIGH}
    if not np.isclose(by_horizon[1], stored[1], rtol=_AGREEMENT, atol=0):
        return None
    members = batch.members(method)
    labels = [member.label(settings.window_of(method)) for member in members]
    first = next(iter(members.values()))
    window = losses[-first.fit.residuals.shape[1] :]
    return Fit(
        len(window),
        labels,
        _parameter_table(labels, [parameters(*pair, losses) for pair in members.items()]),
        _horizon_chart(by_horizon | stored, method.name, subject.unit, decimals),
        [_tail_chart(first), _qq_chart(first), _autocorrelation_chart(window, first.fit.residuals[0])],
    )


def autocorrelations(values: Floats, lags: int) -> Floats:
    centred = values - values.mean()
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, lags + 1)])
    return np.asarray(products / ((centred @ centred) or 1.0))


def _parameter_table(labels: list[str], members: list[dict[str, Parameter]]) -> Table:
    columns = [Column("Parameter", text=True), Column("Meaning", text=True)]
    with_errors = [any(one.error is not None for one in member.values()) for member in members]
    for label, shown in zip(labels, with_errors, strict=True):
        estimates = Column(label if labels[1:] else "Estimate")
        columns += [estimates, Column("Standard error")] if shown else [estimates]
    rows: list[Row] = []
    for name, named in {name: one for member in members for name, one in member.items()}.items():
        row: list[str | Cell] = [named.symbol, Cell(named.meaning, "quiet")]
        for member, shown in zip(members, with_errors, strict=True):
            value, error = member[name][:2] if name in member else (None, None)
            decimals = 0 if name == "count" else _decimals(value or 0)
            row += [formats.number(value, decimals), formats.number(error, decimals)][: 1 + shown]
        rows.append(row)
    note = (
        "The filter's standard errors are sandwich estimates, and a fit on a bound has none. The tail's are "
        "asymptotic, and take the residuals as given."
    )
    return Table("Parameters", columns, rows, note if any(with_errors) else "")


def _decimals(value: float) -> int:
    return 0 if abs(value) >= 1000 else max(4, formats.decimals_for(value) - 1)


def _horizon_chart(by_horizon: dict[int, float], method: str, unit: str, decimals: int) -> Chart:
    days, var = np.array(list(by_horizon)), np.array(list(by_horizon.values()))
    every = np.arange(1, days[-1] + 1)
    traces = [
        charts.line(days, var, method) | {"mode": "lines+markers", "marker": {"size": 5}},
        charts.line(every, var[0] * np.sqrt(every), "One day × √days", "amber", dash="dash"),
    ]
    y = Axis(f"VaR, {formats.unit_name(unit)}", from_zero=True, hover=f",.{decimals}f")
    caption = (
        "The square-root rule ignores that volatility changes within the period, and the shape of the tail."
    )
    return charts.chart("99% VaR by horizon", caption, traces, Axis("Days", from_zero=True), y)


def _tail_chart(forecast: Forecast) -> Chart:
    residuals = np.sort(forecast.fit.residuals[0])[::-1]
    worst = residuals[: len(residuals) // 10]
    beyond = np.geomspace(0.1, 0.3 / len(residuals), 40)
    traces = [
        charts.points(worst, 100 * (np.arange(len(worst)) + 0.5) / len(residuals), "Residuals", size=4),
        charts.line(forecast.innovations.quantile(beyond)[0], 100 * beyond, "Fitted"),
        charts.line(-ndtri(beyond), 100 * beyond, "Normal", "amber", dash="dash"),
    ]
    caption = "The worst tenth of the residuals. A good tail runs through the points."
    return charts.chart(
        "The tail", caption, traces, Axis("Residual"), Axis("Chance of a worse one, %", log=True)
    )


def _qq_chart(forecast: Forecast) -> Chart:
    residuals = np.sort(forecast.fit.residuals[0])
    place = np.arange(len(residuals))
    kept = place[(np.minimum(place, place[::-1]) < _QQ_ENDS) | (place % _QQ_STEP == 0)]
    normal = ndtri((kept + 0.5) / len(residuals))
    traces = [
        charts.line(normal[[0, -1]], normal[[0, -1]], "Normal", "amber", dash="dash"),
        charts.points(normal, residuals[kept], "Residuals", size=4),
    ]
    caption = "Points above the line on the right are losses that a normal distribution would understate."
    return charts.chart("Residual QQ plot", caption, traces, Axis("Normal quantile"), Axis("Residual"))


def _autocorrelation_chart(losses: Floats, residuals: Floats) -> Chart:
    lags, bound = np.arange(1, _LAGS + 1), np.full(2, 1.96 / np.sqrt(len(losses)))
    traces = charts.band([0.5, _LAGS + 0.5], -bound, bound, "Chance, 95%", "muted")
    for view, change in (("Absolute values", np.abs), ("Signed values", np.asarray)):
        before, after = (autocorrelations(change(values), _LAGS).round(4) for values in (losses, residuals))
        traces.append(
            charts.points(lags, before, "Losses", "amber", symbol="diamond", size=6) | {"meta": view}
        )
        traces.append(charts.bars(lags, after, "Residuals") | {"meta": view, "width": 0.5})
    caption = (
        "Large moves follow large moves. A good filter leaves the residuals' bars mostly inside the band."
    )
    title = "Autocorrelation before and after filtering"
    return charts.chart(title, caption, traces, Axis("Lag, days"), Axis("Autocorrelation", hover=".3f"))
