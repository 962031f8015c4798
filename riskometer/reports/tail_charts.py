"""The plots of a tail study, each with a caption that says how to read it."""

import numpy as np
from numpy.typing import NDArray

from riskometer.display import formats
from riskometer.display.charts import Axis, Chart, Trace, band, bars, chart, line, points
from riskometer.display.fits import Array, plotting_positions, return_level_chart, tail_chart, thinned
from riskometer.reports.tail_words import block_name
from riskometer.studies.tail import TailCurves, TailResult
from riskometer.studies.tail_findings import Findings, Record
from riskometer.studies.tail_fits import TailFits

# A 95% band reaches this many standard errors to each side.
_Z_95 = 1.96
# A browser draws more markers than this slowly, so only the largest values get one.
_MAX_POINTS = 2500
# To keep the file small, the line of all losses is left out above this length, which is a century of days.
_MAX_LINE_POINTS = 30_000
# VaR is plotted against the threshold at the level nearest to this, which is far enough out to depend on it.
_STABILITY_LEVEL = 0.999


def charts(result: TailResult) -> dict[str, list[Chart]]:
    """Return every plot, under the step of the study that it belongs to."""
    fits, curves = result.fits, result.curves
    return {
        "explore": _explore_charts(fits, curves),
        "peaks": _gpd_charts(fits, curves),
        "thresholds": _threshold_charts(fits, result.findings),
        "blocks": _gev_charts(fits, result.findings, curves),
    }


def _loss_axis(fits: TailFits, title: str = "Loss") -> Axis:
    unit = "log %" if fits.unit == "%" else fits.unit
    return Axis(f"{title} ({unit})" if unit else title)


def _time_axis(fits: TailFits) -> Axis:
    return Axis("" if fits.per_year else "Row")


def _largest(values: Array) -> NDArray[np.intp]:
    """Return the positions of as many of the largest values as a plot can show, in ascending position."""
    return np.sort(np.argsort(values)[-_MAX_POINTS:])


def _log_spaced(last: int, most: int) -> NDArray[np.intp]:
    """Return up to `most` whole numbers from 1 to `last`, evenly spread on a log axis."""
    return np.unique(np.geomspace(1, last, most).round().astype(int))


def _vertical_line(x: float, heights: Array, name: str = "Threshold") -> Trace:
    """Return a dashed line at x that spans the heights."""
    return line([x, x], [heights.min(), heights.max()], name, "red", dash="dash", width=1.2)


def _exponential_qq(title: str, caption: str, values: Array, y: Axis) -> Chart:
    """Return a QQ plot of the values against the unit exponential distribution."""
    shown = thinned(len(values))
    expected = -np.log1p(-plotting_positions(len(values)))[shown]
    ends = np.array([0, expected[-1]])
    traces = [
        line(ends, ends, colour="muted", width=1),
        points(expected, np.sort(values)[shown], colour="blue"),
    ]
    return chart(title, caption, traces, Axis("Exponential quantile"), y)


def _explore_charts(fits: TailFits, curves: TailCurves) -> list[Chart]:
    """Return the plots for a first look at the losses."""
    excess_qq = _exponential_qq(
        "Excesses against the exponential",
        "Excesses over the threshold, divided by their mean. Points that bend up from the line mean a tail "
        "heavier than the exponential, and so a positive shape; points that bend down, a lighter one.",
        fits.gpd.excesses / fits.gpd.excesses.mean(),
        Axis("Excess over its mean"),
    )
    plots = [_losses_chart(fits, curves), _histogram(fits), _normal_qq(fits, curves), excess_qq]
    plots += [_mean_excess_chart(fits, curves), _records_chart(curves)]
    if curves.occupations:
        plots += [_hill_plot(fits, curves, alternative) for alternative in (False, True)]
    return plots


def _losses_chart(fits: TailFits, curves: TailCurves) -> Chart:
    losses = fits.gpd.losses
    dates = fits.losses.index
    shown = curves.exceedances[_largest(losses[curves.exceedances])]
    traces = [line(dates, losses, colour="faint", width=0.7)] if len(losses) <= _MAX_LINE_POINTS else []
    traces += [
        points(dates[shown], losses[shown], "Largest losses", "blue", size=3),
        line(dates[[0, -1]], [fits.gpd.threshold] * 2, "Threshold", "red", dash="dash", width=1.2),
    ]
    caption = (
        "The fits presume that large losses fall evenly over time. Bunches mean that volatility clusters."
    )
    return chart("The losses", caption, traces, _time_axis(fits), _loss_axis(fits))


def _histogram(fits: TailFits) -> Chart:
    losses = fits.gpd.losses
    counts, edges = np.histogram(losses, bins=int(np.clip(np.sqrt(len(losses)), 8, 80)))
    grid = np.linspace(losses.min(), losses.max(), 400)
    z = (grid - losses.mean()) / losses.std()
    normal = len(losses) * (edges[1] - edges[0]) * np.exp(-(z**2) / 2) / (losses.std() * np.sqrt(2 * np.pi))
    visible = normal > 0.1
    traces = [
        bars((edges[1:] + edges[:-1]) / 2, counts, "Losses", "faint"),
        line(grid[visible], normal[visible], "Normal, same mean and deviation", "blue"),
    ]
    caption = (
        "Counts are on a log scale, so that single losses show. Bars outside the curve are losses that a "
        "normal distribution would hardly ever produce."
    )
    count_axis = Axis("Count", log=True, limits=(0.5, 1.5 * max(counts.max(), normal.max())))
    return chart("Histogram", caption, traces, _loss_axis(fits), count_axis, layout={"bargap": 0.1})


def _normal_qq(fits: TailFits, curves: TailCurves) -> Chart:
    losses = fits.gpd.losses
    shown = thinned(len(losses))
    z = curves.normal_quantiles[shown]
    traces = [
        line(z[[0, -1]], losses.mean() + losses.std() * z[[0, -1]], colour="muted", width=1),
        points(z, np.sort(losses)[shown], colour="blue"),
    ]
    caption = "Normal losses would follow the line. Points above it at the right are a heavy tail of losses."
    return chart("Losses against the normal", caption, traces, Axis("Normal quantile"), _loss_axis(fits))


def _mean_excess_chart(fits: TailFits, curves: TailCurves) -> Chart:
    """Return the mean excess plot from the median loss up, with the line that the fitted GPD implies."""
    fit = fits.gpd
    upper = np.flatnonzero(curves.mean_excess.thresholds >= min(np.median(fit.losses), fit.threshold))
    shown = upper[thinned(len(upper))]
    thresholds, means, standard_errors, _ = (column[shown] for column in curves.mean_excess)
    margins = _Z_95 * standard_errors
    traces = band(thresholds, np.maximum(means - margins, 0), means + margins, "95% band")
    traces.append(points(thresholds, means, colour="blue", size=4))
    if len(shown):
        # From ξ = 1 the GPD has no mean, and a fit to cluster peaks is not a fit to these points.
        if fit.shape < 1 and not fits.request.decluster:
            ends = np.array([fit.threshold, max(thresholds[-1], fit.threshold)])
            fitted = (fit.scale + fit.shape * (ends - fit.threshold)) / (1 - fit.shape)
            traces.append(line(ends, fitted, "Fitted GPD", "amber"))
        traces.append(_vertical_line(fit.threshold, np.append(means + margins, 0)))
    caption = (
        "The mean amount by which losses pass each threshold. Under a GPD it is a straight line, rising if "
        "the tail is heavy, so a good threshold is where the points become straight. The last few are "
        "mostly noise."
    )
    return chart(
        "Mean excess", caption, traces, _loss_axis(fits, "Threshold"), _loss_axis(fits, "Mean excess")
    )


def _records_chart(curves: TailCurves) -> Chart:
    """Return the number of records so far, against the number that independent losses would set."""
    positions, expected, deviation = curves.records
    sizes = _log_spaced(len(expected), 100)
    means = expected[sizes - 1]
    margins = _Z_95 * deviation[sizes - 1]
    shown = thinned(len(positions))
    # The last step runs on to the end of the series.
    step_sizes = np.append(positions[shown] + 1, len(expected))
    step_counts = np.append(shown + 1, len(positions))
    traces = [
        *band(sizes, np.maximum(means - margins, 1), means + margins, "95% band"),
        line(sizes, means, "Expected", "muted", width=1),
        line(step_sizes, step_counts, "Seen", step=True),
    ]
    caption = (
        "How many losses so far were the largest yet. Independent losses set records ever more rarely. A "
        "count above the band points to a trend or to rising volatility."
    )
    return chart("Records", caption, traces, Axis("Losses so far", log=True), Axis("Records", from_zero=True))


def _hill_plot(fits: TailFits, curves: TailCurves, alternative: bool) -> Chart:
    """Return Hill's estimate against the number k of losses or, as the alternative, log k/log n."""
    path = curves.hill
    counts = _log_spaced(len(path), 500)
    occupation = curves.occupations[1 if alternative else 0]
    low, high = occupation.band

    def x_of(k: NDArray[np.intp]) -> Array:
        return np.log(k) / np.log(len(fits.losses)) if alternative else k.astype(float)

    traces = band(
        x_of(counts[[0, -1]]), [low, low], [high, high], f"Occupied {occupation.share:.0%}", "amber"
    )
    traces.append(line(x_of(counts), path[counts - 1], "Hill's estimate"))
    if fits.hill and fits.hill.count <= len(path):
        traces.append(_vertical_line(x_of(np.array([fits.hill.count]))[0], path, f"k = {fits.hill.count:,}"))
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


def _gpd_charts(fits: TailFits, curves: TailCurves) -> list[Chart]:
    """Return the plots that judge the GPD: its distribution, its tail and its residuals."""
    fit = fits.gpd
    shown = thinned(len(fit.excesses))
    shares_below = plotting_positions(len(fit.excesses))
    grid, chances = curves.survival
    traces = [
        points(np.sort(fit.excesses)[shown], shares_below[shown], "Observed", "blue", size=4),
        line(grid, 1 - chances, "Fitted GPD", "amber"),
    ]
    caption = (
        "The share of the excesses below each size, against the fitted GPD. This judges the bulk of the tail."
    )
    return [
        chart(
            "Distribution of the excesses", caption, traces, _loss_axis(fits, "Excess"), Axis("Share below")
        ),
        tail_chart(fit.threshold, fit.rate, fit.excesses, curves.survival, _loss_axis(fits).title),
        *_residual_charts("GPD", fit.residuals, "Excess, in time order", worst="large"),
    ]


def _residual_charts(model: str, residuals: Array, x_title: str, worst: str) -> list[Chart]:
    """Return a model's residuals over time and in a QQ plot. `worst` is their size for the worst losses."""
    # A fit at ξ = −1 ends on its largest value, whose residual is infinite.
    residuals = residuals[np.isfinite(residuals)]
    width = max(len(residuals) // 10, min(5, len(residuals)))
    moving_mean = np.convolve(residuals, np.ones(width) / width, "valid")
    starts = np.unique(np.linspace(0, len(moving_mean) - 1, 300).astype(int))
    shown = _largest(residuals)
    over_time = chart(
        f"{model} residuals over time",
        "If the model holds, residuals are independent with mean 1. A moving mean that wanders far from 1 "
        "says that the tail has changed over time.",
        [
            points(shown + 1, residuals[shown], colour="blue" if len(shown) < 300 else "faint", size=4),
            line(starts + (width + 1) / 2, moving_mean[starts], f"Mean of {width:,}", "amber", width=2),
        ],
        Axis(x_title),
        Axis("Residual", from_zero=True),
    )
    caption = f"If the model holds, the points follow the line. The worst losses have {worst} residuals."
    qq = _exponential_qq(f"{model} residuals against the exponential", caption, residuals, Axis("Residual"))
    return [over_time, qq]


def _threshold_charts(fits: TailFits, findings: Findings) -> list[Chart]:
    """Return the plots of the shape and of one VaR against the threshold, as far as the scan allows."""
    if not fits.scan:
        return []
    thresholds, shapes = np.array([[fit.threshold, fit.shape] for fit in fits.scan.fits]).T
    # A fit without a standard error gives NaN here, which leaves it out of the band.
    margins = _Z_95 * np.array([fit.shape_se for fit in fits.scan.fits], dtype=float)
    heights = np.append(shapes - np.nan_to_num(margins), shapes + np.nan_to_num(margins))
    traces = band(thresholds, shapes - margins, shapes + margins, "95% band")
    traces += [line(thresholds, shapes, "Shape"), _vertical_line(fits.gpd.threshold, heights)]
    caption = (
        "Above a good threshold the shape stays the same, but for noise that grows as the excesses "
        "thin out. A drift that leaves the band says that the threshold is too low."
    )
    plots = [
        chart("Shape against the threshold", caption, traces, _loss_axis(fits, "Threshold"), Axis("Shape"))
    ]
    rows = [row for row in findings["stability"] if row["stable"] is not None]
    if rows:
        row = min(rows, key=lambda row: abs(np.log((1 - row["level"]) / (1 - _STABILITY_LEVEL))))
        level = row["level"]
        curve = np.array([[fit.threshold, fit.var(level)] for fit in fits.scan.fits if fit.covers(level)])
        plots.append(_var_stability_chart(fits, row, *curve.T))
    return plots


def _var_stability_chart(fits: TailFits, row: Record, thresholds: Array, var: Array) -> Chart:
    """Return the plot of VaR against the threshold, with the two readings of a row of `stability`."""
    peak = ([row["pessimistic_threshold"]], [row["pessimistic"]])
    traces = [
        line(thresholds, var, "VaR"),
        line([row["stable_from"], row["stable_to"]], [row["stable"]] * 2, "Stable", "amber", width=3),
        points(*peak, "Pessimistic", symbol="triangle-up", size=10),
        _vertical_line(fits.gpd.threshold, var),
    ]
    caption = (
        "The same VaR from each threshold. Set the spread of this line beside its interval "
        "above: if it is much narrower, the choice of threshold matters little."
    )
    title = f"{formats.level(row['level'])} VaR against the threshold"
    return chart(title, caption, traces, _loss_axis(fits, "Threshold"), _loss_axis(fits, "VaR"))


def _gev_charts(fits: TailFits, findings: Findings, curves: TailCurves) -> list[Chart]:
    """Return the plots that judge the GEV, if there is one: its maxima, return levels and residuals."""
    fit, blocks = fits.gev, fits.blocks
    if not fit or not blocks:
        return []
    shown = _largest(fit.maxima)
    maxima = points(fits.losses.index[blocks.positions[shown]], fit.maxima[shown], colour="blue")
    caption = (
        f"The largest loss of each {block_name(findings['gev'])}. The fit presumes that they show no trend."
    )
    return [
        chart("Block maxima", caption, [maxima], _time_axis(fits), _loss_axis(fits)),
        return_level_chart(fit.maxima, curves.return_levels, fits.blocks_per_year, _loss_axis(fits).title),
        *_residual_charts("GEV", fit.residuals, "Block, in time order", worst="small"),
    ]
