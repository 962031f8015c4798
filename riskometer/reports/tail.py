"""The tail study as one HTML file that opens offline."""

from riskometer.display import formats
from riskometer.display.render import standalone
from riskometer.reports import tail_charts
from riskometer.reports.tail_tables import (
    block_name,
    chance,
    describe_data,
    describe_tail,
    figure,
    observation_name,
    span,
    tables,
)
from riskometer.studies.tail import TailStudy
from riskometer.studies.tail_curves import Curves
from riskometer.studies.tail_findings import Findings


def render(study: TailStudy, findings: Findings, curves: Curves) -> str:
    return standalone(
        "tail.html",
        title=f"The tail of {study.request.name}",
        dateline=describe_data(findings),
        lede=describe_tail(findings),
        key_figures=_key_figures(findings),
        findings=findings,
        reasons=study.reasons,
        tables=tables(findings),
        explore=tail_charts.explore_charts(study, curves),
        peaks=tail_charts.peak_charts(study, curves),
        thresholds=tail_charts.threshold_charts(study, findings),
        blocks=tail_charts.block_charts(study, findings, curves),
        settings=_settings(study, findings),
    )


def _key_figures(findings: Findings) -> list[tuple[str, str, str]]:
    unit, gev = findings["data"]["unit"], findings["gev"]
    risk = min(findings["risk"], key=lambda row: abs(row["level"] - 0.99))
    at = f"{formats.level(risk['level'])}, one {observation_name(findings['data'])}"
    at += ", from cluster peaks" if findings["gpd"]["decluster"] else ""
    estimates = [(f"VaR {at}", risk, "var"), (f"ES {at}", risk, "es")]
    for row in findings["return_levels"]:
        if row["years"] == 10:
            estimates += [
                (f"Once in ten years, by {m.upper()}", row, m) for m in ("gpd", "gev") if row[m] is not None
            ]
    figures = [
        (name, figure(row[key], unit), "" if row[f"{key}_low"] is None else f"95% interval {span(row, key)}")
        for name, row, key in estimates
    ]
    if gev:
        record = f"beyond {figure(gev['record'], unit)}"
        figures.append((f"A record in the next {block_name(gev)}", chance(gev["record_probability"]), record))
    return figures


def _settings(study: TailStudy, findings: Findings) -> dict[str, str]:
    request, data = study.request, findings["data"]
    return {
        "Data": f"{request.name}: {data['observations']:,} losses, {data['first']} to {data['last']}",
        "Kind and side": f"{request.kind}, {request.side}",
        "Filter": "AR(1)-GARCH(1,1), fitted to all these losses" if request.residuals else "none",
        "Threshold": f"{study.gpd.threshold:.10g}, from --threshold {request.threshold}",
        "Declustering": f"runs of {request.decluster:,}" if request.decluster else "none",
        "Block": findings["gev"]["block"] if findings["gev"] else "none",
        "Version": f"riskometer {data['version']}",
    }
