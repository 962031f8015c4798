"""The plots of a tail study, each with a caption that says how to read it."""

import numpy as np
from numpy.typing import NDArray

from riskometer.display import formats
from riskometer.display.charts import Axis, Chart, Trace, band, bars, chart, line, points
from riskometer.reports.tail_words import block_name
from riskometer.studies.tail import TailStudy
from riskometer.studies.tail_curves import (
    OCCUPATION_MARGIN,
    Curves,
    Floats,
    GevFit,
    GpdFit,
    plotting_positions,
)
from riskometer.studies.tail_findings import FEWEST_FOR_HILL_PLOT, Findings

_Z = 1.96
_MOST_POINTS = 2500
_LONGEST_LINE = 30_000
_PREFERRED_LEVEL = 0.999


def _loss(study: TailStudy, name: str = "Loss", log: bool = False) -> Axis:
    unit = "log %" if study.unit == "%" else study.unit
    return Axis(f"{name} ({unit})" if unit else name, log=log)


def _time(study: TailStudy) -> Axis:
    return Axis("" if study.per_year else "Row")


def _thinned(size: int) -> NDArray[np.intp]:
    """Positions in a sorted sample: all of them near both ends, and ever fewer towards the middle."""
    if size <= 600:
        return np.arange(size)
    near = np.unique(np.geomspace(1, size / 2, 400).astype(np.intp)) - 1
    return np.union1d(near, size - 1 - near)


def _largest(values: Floats) -> NDArray[np.intp]:
    """Positions of as many of the largest values as a plot can show, in their own order."""
    return np.sort(np.argsort(values)[-_MOST_POINTS:])


def _marker(at: float, heights: Floats, name: str = "Threshold") -> Trace:
    return line([at, at], [heights.min(), heights.max()], name, "red", dash="dash", width=1.2)


def _fewer_ticks(logarithmic: Chart) -> None:
    """1, 2 and 5 of each decade. Plotly would label all nine, on top of each other."""
    logarithmic.figure["layout"]["xaxis"]["dtick"] = "D2"


def _exponential_qq(title: str, caption: str, values: Floats, y: Axis) -> Chart:
    shown = _thinned(len(values))
    expected = -np.log1p(-plotting_positions(len(values)))[shown]
    ends = np.array([0, expected[-1]])
    traces = [
        line(ends, ends, colour="muted", width=1),
        points(expected, np.sort(values)[shown], colour="blue"),
    ]
    return chart(title, caption, traces, Axis("Exponential quantile"), y)


def explore_charts(study: TailStudy, curves: Curves) -> list[Chart]:
    fit = study.gpd
    qq = _exponential_qq(
        "Excesses against the exponential",
        "Excesses over the threshold, divided by their mean. Points that bend up from the line mean a tail "
        "heavier than the exponential, and so a positive shape; points that bend down, a lighter one.",
        fit.excesses / fit.excesses.mean(),
        Axis("Excess over its mean"),
    )
    charts = [_series(study, curves), _histogram(study), _normal_qq(study, curves), qq]
    charts += [_mean_excess(study, curves), _records(curves)]
    if len(curves.hill) >= FEWEST_FOR_HILL_PLOT:
        charts += [_hill(study, curves, alternative) for alternative in (False, True)]
    return charts


def _series(study: TailStudy, curves: Curves) -> Chart:
    x, index, threshold = study.gpd.losses, study.losses.index, study.gpd.threshold
    above = curves.above[_largest(x[curves.above])]
    traces = [line(index, x, colour="faint", width=0.7)] if len(x) <= _LONGEST_LINE else []
    traces += [
        points(index[above], x[above], "Largest losses", "blue", size=3),
        line(index[[0, -1]], [threshold] * 2, "Threshold", "red", dash="dash", width=1.2),
    ]
    caption = (
        "The fits presume that large losses fall evenly over time. Bunches mean that volatility clusters."
    )
    return chart("The losses", caption, traces, _time(study), _loss(study))


def _histogram(study: TailStudy) -> Chart:
    x = study.gpd.losses
    counts, edges = np.histogram(x, bins=int(np.clip(np.sqrt(len(x)), 8, 80)))
    grid = np.linspace(x.min(), x.max(), 400)
    normal = len(x) * (edges[1] - edges[0]) * np.exp(-(((grid - x.mean()) / x.std()) ** 2) / 2)
    normal /= x.std() * np.sqrt(2 * np.pi)
    traces = [
        bars((edges[1:] + edges[:-1]) / 2, counts, "Losses", "faint"),
        line(grid[normal > 0.1], normal[normal > 0.1], "Normal, same mean and deviation", "blue"),
    ]
    return chart(
        "Histogram",
        "Counts are on a log scale, so that single losses show. Bars outside the curve are losses that a "
        "normal distribution would hardly ever produce.",
        traces,
        _loss(study),
        Axis("Count", log=True, limits=(0.5, 1.5 * max(counts.max(), normal.max()))),
        layout={"bargap": 0.1},
    )


def _normal_qq(study: TailStudy, curves: Curves) -> Chart:
    x = study.gpd.losses
    shown = _thinned(len(x))
    z = curves.normal_quantiles[shown]
    traces = [
        line(z[[0, -1]], x.mean() + x.std() * z[[0, -1]], colour="muted", width=1),
        points(z, np.sort(x)[shown], colour="blue"),
    ]
    caption = "Normal losses would follow the line. Points above it at the right are a heavy tail of losses."
    return chart("Losses against the normal", caption, traces, Axis("Normal quantile"), _loss(study))


def _mean_excess(study: TailStudy, curves: Curves) -> Chart:
    fit = study.gpd
    thresholds, means, errors, _ = curves.mean_excess
    upper = np.flatnonzero(thresholds >= min(np.median(fit.losses), fit.threshold))
    shown = upper[_thinned(len(upper))]
    u, mean, margin = thresholds[shown], means[shown], _Z * errors[shown]
    traces = [
        *band(u, np.maximum(mean - margin, 0), mean + margin, "95% band"),
        points(u, mean, colour="blue", size=4),
    ]
    if len(u) and fit.shape < 1 and not study.request.decluster:
        ends = np.array([fit.threshold, max(u[-1], fit.threshold)])
        fitted = (fit.scale + fit.shape * (ends - fit.threshold)) / (1 - fit.shape)
        traces.append(line(ends, fitted, "Fitted GPD", "amber"))
    if len(u):
        traces.append(_marker(fit.threshold, np.append(mean + margin, 0)))
    return chart(
        "Mean excess",
        "The mean amount by which losses pass each threshold. Under a GPD it is a straight line, rising if "
        "the tail is heavy, so a good threshold is where the points become straight. The last few are "
        "mostly noise.",
        traces,
        _loss(study, "Threshold"),
        _loss(study, "Mean excess"),
    )


def _records(curves: Curves) -> Chart:
    positions, expected, deviation = curves.records
    shown = np.unique(np.geomspace(1, len(expected), 100).round().astype(int)) - 1
    ranks = _thinned(len(positions))
    mean, margin = expected[shown], _Z * deviation[shown]
    traces = [
        *band(shown + 1, np.maximum(mean - margin, 1), mean + margin, "95% band"),
        line(shown + 1, mean, "Expected", "muted", width=1),
        line(
            np.append(positions[ranks] + 1, len(expected)),
            np.append(ranks + 1, len(positions)),
            "Seen",
            step=True,
        ),
    ]
    return chart(
        "Records",
        "How many losses so far were the largest yet. Independent losses set records ever more rarely. A "
        "count above the band points to a trend or to rising volatility.",
        traces,
        Axis("Losses so far", log=True),
        Axis("Records", from_zero=True),
    )


def _hill(study: TailStudy, curves: Curves, alternative: bool) -> Chart:
    size, path = len(study.losses), curves.hill
    k = np.unique(np.geomspace(1, len(path), 500).round().astype(int))
    shape, share = curves.occupation(alternative)

    def along(count: NDArray[np.intp]) -> Floats:
        return np.log(count) / np.log(size) if alternative else count.astype(float)

    ends = along(k[[0, -1]])
    traces = [
        *band(
            ends,
            [shape - OCCUPATION_MARGIN] * 2,
            [shape + OCCUPATION_MARGIN] * 2,
            f"Occupied {share:.0%}",
            "amber",
        ),
        line(along(k), path[k - 1], "Hill's estimate"),
    ]
    if study.hill and study.hill.count <= len(path):
        traces.append(_marker(along(np.array([study.hill.count]))[0], path, f"k = {study.hill.count:,}"))
    if alternative:
        caption = (
            "The same estimates against θ, for the largest n^θ of n losses. That gives more room to the "
            "far tail, where the bias is least, so a level stretch is often easier to find."
        )
        return chart("Alternative Hill plot", caption, traces, Axis("θ"), Axis("Shape"))
    caption = (
        "Hill's estimate of the shape from the k largest losses: noisy on the left, biased on the right. "
        "Read it where it is level. The strip marks the shape near which the plot spends most time."
    )
    return chart("Hill plot", caption, traces, Axis("k"), Axis("Shape"))


def peak_charts(study: TailStudy, curves: Curves) -> list[Chart]:
    fit = study.gpd
    count, shown = len(fit.excesses), _thinned(len(fit.excesses))
    excesses, below = np.sort(fit.excesses)[shown], plotting_positions(count)[shown]
    curve, survival = curves.survival
    distribution = chart(
        "Distribution of the excesses",
        "The share of the excesses below each size, against the fitted GPD. This judges the bulk of the "
        "tail.",
        [
            points(excesses, below, "Observed", "blue", size=4),
            line(curve, 1 - survival, "Fitted GPD", "amber"),
        ],
        _loss(study, "Excess"),
        Axis("Share below"),
    )
    tail = tail_chart(fit, curves.survival, _loss(study).title)
    return [distribution, tail, *_residual_charts("GPD", fit.residuals, "Excess, in time order", "large")]


def tail_chart(fit: GpdFit, fitted: tuple[Floats, Floats], axis: str) -> Chart:
    (curve, survival), count = fitted, len(fit.excesses)
    excesses, below = np.sort(fit.excesses)[_thinned(count)], plotting_positions(count)[_thinned(count)]
    visible = survival > 0.01 / count
    tail = chart(
        "The tail",
        "The chance of a greater loss, on a log scale, which magnifies the largest losses. VaR is read "
        "from the curve. Points far to its right are losses that the fit thinks too rare.",
        [
            points(fit.threshold + excesses, fit.rate * (1 - below), "Observed", "blue", size=4),
            line(fit.threshold + curve[visible], fit.rate * survival[visible], "Fitted GPD", "amber"),
        ],
        Axis(axis, log=fit.threshold > 0),
        Axis("Chance of more", log=True),
    )
    if 8 * fit.threshold < fit.losses.max() < 1000 * fit.threshold:
        _fewer_ticks(tail)
    return tail


def _residual_charts(model: str, residuals: Floats, order: str, worst: str) -> list[Chart]:
    residuals = residuals[np.isfinite(residuals)]  # a fit at ξ = −1 ends on its largest value
    width = max(len(residuals) // 10, min(5, len(residuals)))
    trend = np.convolve(residuals, np.ones(width) / width, "valid")
    shown, along = _largest(residuals), np.unique(np.linspace(0, len(trend) - 1, 300).astype(int))
    over_time = chart(
        f"{model} residuals over time",
        "If the model holds, residuals are independent with mean 1. A moving mean that wanders far from 1 "
        "says that the tail has changed over time.",
        [
            points(shown + 1, residuals[shown], colour="blue" if len(shown) < 300 else "faint", size=4),
            line(along + (width + 1) / 2, trend[along], f"Mean of {width:,}", "amber", width=2),
        ],
        Axis(order),
        Axis("Residual", from_zero=True),
    )
    caption = f"If the model holds, the points follow the line. The worst losses have {worst} residuals."
    return [
        over_time,
        _exponential_qq(f"{model} residuals against the exponential", caption, residuals, Axis("Residual")),
    ]


def threshold_charts(study: TailStudy, findings: Findings) -> list[Chart]:
    if not study.scan:
        return []
    fits, axis = study.scan.fits, _loss(study, "Threshold")
    thresholds, shapes = np.array([[fit.threshold, fit.shape] for fit in fits]).T
    margin = _Z * np.array([fit.shape_se for fit in fits], dtype=float)
    reach = np.append(shapes - np.nan_to_num(margin), shapes + np.nan_to_num(margin))
    charts = [
        chart(
            "Shape against the threshold",
            "Above a good threshold the shape stays the same, but for noise that grows as the excesses "
            "thin out. A drift that leaves the band says that the threshold is too low.",
            [
                *band(thresholds, shapes - margin, shapes + margin, "95% band"),
                line(thresholds, shapes, "Shape"),
                _marker(study.gpd.threshold, reach),
            ],
            axis,
            Axis("Shape"),
        )
    ]
    readable = [row for row in findings["stability"] if row["stable"] is not None]
    if readable:
        row = min(readable, key=lambda row: abs(np.log((1 - row["level"]) / (1 - _PREFERRED_LEVEL))))
        at, var = np.array(
            [[fit.threshold, fit.var(row["level"])] for fit in fits if fit.covers(row["level"])]
        ).T
        traces = [
            line(at, var, "VaR"),
            line([row["stable_from"], row["stable_to"]], [row["stable"]] * 2, "Stable", "amber", width=3),
            points(
                [row["pessimistic_threshold"]],
                [row["pessimistic"]],
                "Pessimistic",
                symbol="triangle-up",
                size=10,
            ),
            _marker(study.gpd.threshold, var),
        ]
        caption = (
            "The same VaR from each threshold. Set the spread of this line beside its interval "
            "above: if it is much narrower, the choice of threshold matters little."
        )
        title = f"{formats.level(row['level'])} VaR against the threshold"
        charts.append(chart(title, caption, traces, axis, _loss(study, "VaR")))
    return charts


def block_charts(study: TailStudy, findings: Findings, curves: Curves) -> list[Chart]:
    fit, blocks = study.gev, study.blocks
    if not fit or not blocks:
        return []
    name, largest = block_name(findings["gev"]), _largest(fit.maxima)
    maxima = chart(
        "Block maxima",
        f"The largest loss of each {name}. The fit presumes that they show no trend.",
        [points(study.losses.index[blocks.positions[largest]], fit.maxima[largest], colour="blue")],
        _time(study),
        _loss(study),
    )
    return_levels = return_chart(fit, curves.return_levels, study.blocks_per_year, _loss(study).title)
    return [maxima, return_levels, *_residual_charts("GEV", fit.residuals, "Block, in time order", "small")]


def return_chart(fit: GevFit, curve: Floats, blocks_per_year: float | None, axis: str) -> Chart:
    count = len(fit.maxima)
    per_year, shown = blocks_per_year or 1, _thinned(count)
    periods, levels, *bounds = curve
    observed = 1 / (1 - plotting_positions(count)[shown])
    traces = band(periods / per_year, bounds[0], bounds[1], "95% profile interval") if bounds else []
    traces += [
        line(periods / per_year, levels, "Fitted GEV", "amber"),
        points(observed / per_year, np.sort(fit.maxima)[shown], "Observed", "blue", size=4),
    ]
    least, most = fit.maxima.min(), max(levels[-1], fit.maxima.max())
    return_levels = chart(
        "Return levels",
        "The loss exceeded once in each period on average. Beyond the last point the curve is "
        "extrapolation, and the interval opens upwards, often beyond the top of the plot.",
        traces,
        Axis(f"Return period ({'years' if blocks_per_year else 'blocks'})", log=True),
        Axis(axis, limits=(least - 0.05 * (most - least), most + 0.5 * (most - least))),
    )
    _fewer_ticks(return_levels)
    return return_levels
