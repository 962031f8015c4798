"""One fit from `riskometer.extremes`, as a notebook shows it."""

from typing import Any

from riskometer.display import formats, notebook
from riskometer.display.charts import Chart
from riskometer.display.tables import Column, Table
from riskometer.reports.tail_charts import return_chart, tail_chart
from riskometer.reports.tail_words import figure
from riskometer.studies.tail_curves import GevFit, GpdFit
from riskometer.studies.tail_fit import block_figures, peak_figures


def html(fit: Any) -> str:
    return notebook.html(_parts(fit)[0])


def plot(fit: Any) -> Any:
    return notebook.figure(_parts(fit)[1])


def _parts(fit: GpdFit | GevFit) -> tuple[list[Table], Chart]:
    if isinstance(fit, GpdFit):
        risk, curve = peak_figures(fit)
        caption = f"GPD of {len(fit.excesses):,} excesses over {figure(fit.threshold)}"
        rows = [[formats.level(level), figure(var), figure(es)] for level, (var, es) in risk.items()]
        table = Table("VaR and ES", [Column("Level"), Column("VaR"), Column("ES")], rows)
        return [_parameters(caption, fit, "scale", "shape"), table], tail_chart(fit, curve, "Loss")
    levels, return_curve = block_figures(fit)
    rows = [[f"{blocks} blocks", figure(level)] for blocks, level in levels.items()]
    table = Table("Return levels", [Column("Once in"), Column("Loss")], rows)
    estimates = _parameters(f"GEV of {len(fit.maxima):,} maxima", fit, "location", "scale", "shape")
    return [estimates, table], return_chart(fit, return_curve, None, "Loss")


def _parameters(caption: str, fit: GpdFit | GevFit, *names: str) -> Table:
    rows = [
        [name.capitalize(), figure(getattr(fit, name)), figure(getattr(fit, f"{name}_se"))] for name in names
    ]
    return Table(
        caption, [Column("Parameter", text=True), Column("Estimate"), Column("Standard error")], rows
    )
