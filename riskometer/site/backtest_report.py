"""The backtest report, and the part of it that each instrument's page shows."""

from typing import Any

import numpy as np

from riskometer.backtesting.evaluate import Evaluation
from riskometer.backtesting.summary import records_of
from riskometer.forecasting.methods import METHODS
from riskometer.site import backtest_tables, formats, history_charts, history_tables
from riskometer.site.cases import Cases, label, leading, split
from riskometer.site.content import BacktestContent
from riskometer.site.render import standalone


def render(content: BacktestContent) -> str:
    days, cases = content.evaluation.days, split(content.evaluation.days)
    context: dict[str, Any] = {"content": content, "title": content.title, "losses": None, "period": None}
    decimals = 2
    if cases:
        horizon, levels = leading(cases)
        lead = next(rows for case, rows in cases.items() if case[1:] == (horizon, levels[-1]))
        decimals = formats.decimals_for(np.median(lead["var"].abs()), content.unit)
        context["losses"] = history_charts.losses_against_var(cases, content.unit, decimals)
        context["period"] = {"first": days["date"].min(), "last": days["date"].max(), "days": len(lead)}
    parts = backtest_parts(content.evaluation, cases, content.unit, decimals)
    return standalone("backtest_report.html", backtest=parts, **context)


def backtest_parts(evaluation: Evaluation, cases: Cases, unit: str, decimals: int) -> dict[str, Any]:
    """`cases` are the evaluation's days. If none was scored, there are only verdicts."""
    parts = {
        "verdicts": evaluation.verdicts,
        "descriptions": {name: method.description for name, method in METHODS.items()},
        "scored": bool(cases),
        "tallies": {},
    }
    if not cases:
        return parts
    records = records_of(evaluation.summary)
    horizon, levels = leading(cases)
    return parts | {
        "tallies": {
            record["method"]: f"{formats.plural(record['violations'], 'violation')} of "
            f"{label(horizon, levels[-1])} VaR, against {formats.number(record['expected'], 1)} expected."
            for record in records
            if (record["horizon"], record["level"]) == (horizon, levels[-1])
        },
        "counts": backtest_tables.counts(records),
        "timing": backtest_tables.timing(records),
        "shortfall": backtest_tables.shortfall(records, unit, decimals),
        "ranking": backtest_tables.ranking(records, unit),
        "lights": history_charts.traffic_lights(cases),
        "years": history_tables.by_year(cases),
        "worst": history_tables.worst_breaches(cases, unit, decimals),
        "root": history_tables.against_root(cases, unit, decimals),
        "flagged": history_tables.flagged(evaluation.days),
    }
