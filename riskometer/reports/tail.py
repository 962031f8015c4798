"""The tail study as one HTML file that opens offline."""

from riskometer.display import formats
from riskometer.display.charts import Chart
from riskometer.display.render import standalone
from riskometer.reports import tail_charts
from riskometer.reports.tail_tables import tables
from riskometer.reports.tail_words import (
    block_name,
    chance,
    describe_data,
    describe_tail,
    figure,
    leading,
    loss_words,
    observation_name,
    of_position,
    span,
)
from riskometer.studies.tail import TailStudy
from riskometer.studies.tail_findings import Findings, Record
from riskometer.studies.tail_result import TailResult


def render(result: TailResult) -> str:
    study, findings = result.study, result.findings
    return standalone(
        "tail.html",
        title=f"The tail of {study.request.name}",
        dateline=describe_data(findings),
        lede=describe_tail(findings),
        key_figures=_key_figures(findings),
        findings=findings,
        reasons=study.reasons,
        tables=tables(findings),
        settings=_settings(study, findings),
        **charts(result),
    )


def charts(result: TailResult) -> dict[str, list[Chart]]:
    """Every plot, under the step of the study that it belongs to."""
    study, findings, curves = result.study, result.findings, result.curves
    return {
        "explore": tail_charts.explore_charts(study, curves),
        "peaks": tail_charts.peak_charts(study, curves),
        "thresholds": tail_charts.threshold_charts(study, findings),
        "blocks": tail_charts.block_charts(study, findings, curves),
    }


def _detail(row: Record, key: str, data: Record) -> str:
    prefix, share = leading(row, key), of_position(row[key], data)
    parts = ["Log loss" + (f", {share}" if share else "")] if data["unit"] == "%" else []
    if row[f"{prefix}_low"] is not None:
        parts.append(
            f"95% interval {span(row, prefix)}" + ("" if prefix == key else ", allowing for clusters")
        )
    return ". ".join(parts)


def _key_figures(findings: Findings) -> list[tuple[str, str, str]]:
    data, gev = findings["data"], findings["gev"]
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
        (name, figure(row[key], data["unit"]), _detail(row, key, data)) for name, row, key in estimates
    ]
    if gev:
        record = f"{'a log loss ' if data['unit'] == '%' else ''}beyond {loss_words(gev['record'], data)}"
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
