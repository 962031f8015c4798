"""The tail study as one HTML file that opens offline."""

from riskometer.display import formats
from riskometer.display.render import standalone
from riskometer.reports import tail_words
from riskometer.reports.tail_charts import charts
from riskometer.reports.tail_tables import tables
from riskometer.studies.tail import TailResult
from riskometer.studies.tail_findings import Findings, Record

# A headline figure's label, its value, and the small print under it.
KeyFigure = tuple[str, str, str]


def render(result: TailResult) -> str:
    """Return the report's HTML."""
    findings = result.findings
    return standalone(
        "tail.html",
        title=f"The tail of {result.fits.request.name}",
        dateline=tail_words.describe_data(findings),
        lede=tail_words.describe_tail(findings),
        key_figures=_key_figures(findings),
        findings=findings,
        reasons=result.fits.reasons,
        tables=tables(findings),
        charts=charts(result),
        settings=_settings(result),
    )


def _key_figures(findings: Findings) -> list[KeyFigure]:
    """Return VaR and ES at the level nearest to 99%, the ten-year losses, and the chance of a record."""
    data, gev = findings["data"], findings["gev"]
    risk = min(findings["risk"], key=lambda row: abs(row["level"] - 0.99))
    case = f"{formats.level(risk['level'])}, one {tail_words.observation_name(data)}"
    if findings["gpd"]["decluster"]:
        case += ", from cluster peaks"
    figures = [_key_loss(f"VaR {case}", risk, "var", data), _key_loss(f"ES {case}", risk, "es", data)]
    for row in findings["return_levels"]:
        for model in ("gpd", "gev"):
            if row["years"] == 10 and row[model] is not None:
                figures.append(_key_loss(f"Once in ten years, by {model.upper()}", row, model, data))
    if gev:
        label = f"A record in the next {tail_words.block_name(gev)}"
        beyond = "a log loss beyond" if data["unit"] == "%" else "beyond"
        record = tail_words.loss_text(gev["record"], data)
        figures.append((label, tail_words.percent(gev["record_probability"]), f"{beyond} {record}"))
    return figures


def _key_loss(label: str, row: Record, name: str, data: Record) -> KeyFigure:
    """Return the row's named loss as a headline figure, with its share of the position and its interval."""
    details = []
    if data["unit"] == "%":
        share = tail_words.position_share(row[name], data)
        details.append(f"Log loss, {share}" if share else "Log loss")
    prefix, remark = tail_words.preferred_interval(row, name)
    if row[f"{prefix}_low"] is not None:
        details.append(f"95% interval {tail_words.interval_text(row, prefix)}{remark}")
    return label, formats.four_digits(row[name], data["unit"]), ". ".join(details)


def _settings(result: TailResult) -> dict[str, str]:
    """Return what a reader needs to repeat the study, by label."""
    request = result.fits.request
    data, gev = result.findings["data"], result.findings["gev"]
    return {
        "Data": f"{request.name}: {data['observations']:,} losses, {data['first']} to {data['last']}",
        "Kind and side": f"{request.kind}, {request.side}",
        "Filter": "AR(1)-GARCH(1,1), fitted to all these losses" if request.residuals else "none",
        "Threshold": f"{result.fits.gpd.threshold:.10g}, from --threshold {request.threshold}",
        "Declustering": f"runs of {request.decluster:,}" if request.decluster else "none",
        "Block": gev["block"] if gev else "none",
        "Version": f"riskometer {data['version']}",
    }
