"""The backtest report, and the part of it that each instrument's page shows."""

from typing import Any

import numpy as np

from riskometer.display import formats
from riskometer.display.render import standalone
from riskometer.reports import backtest_tables, history_charts, history_tables
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.cases import leading
from riskometer.studies.scoring import Scoring
from riskometer.studies.terms import METHODS


def render(content: BacktestStudy) -> str:
    days, scoring = content.evaluation.days, content.scoring
    context: dict[str, Any] = {"content": content, "title": content.title, "losses": None, "period": None}
    decimals = 2
    if cases := scoring.cases:
        lead = next(iter(scoring.leading.values()))
        decimals = formats.decimals_for(np.median(lead["var"].abs()), content.unit)
        context["losses"] = history_charts.losses_against_var(cases, content.unit, decimals)
        context["period"] = {"first": days["date"].min(), "last": days["date"].max(), "days": len(lead)}
    parts = backtest_parts(scoring, content.unit, decimals)
    return standalone("backtest_report.html", backtest=parts, **context)


def backtest_parts(scoring: Scoring, unit: str, decimals: int) -> dict[str, Any]:
    """If no day was scored, there are only verdicts."""
    cases, records = scoring.cases, scoring.records
    parts = {
        "verdicts": scoring.evaluation.verdicts,
        "descriptions": {name: method.description for name, method in METHODS.items()},
        "scored": bool(cases),
        "tallies": {},
    }
    if not cases:
        return parts
    horizon, levels = leading(cases)
    return parts | {
        "tallies": {
            record["method"]: f"{formats.plural(record['violations'], 'violation')} of "
            f"{formats.case(horizon, levels[-1])} VaR, against {record['expected']:,.1f} expected."
            for record in records
            if (record["horizon"], record["level"]) == (horizon, levels[-1])
        },
        "counts": backtest_tables.counts(records),
        "timing": backtest_tables.timing(records),
        "shortfall": backtest_tables.shortfall(records, unit, decimals),
        "ranking": backtest_tables.ranking(records, unit),
        "lights": history_charts.traffic_lights(scoring),
        "years": history_tables.by_year(scoring),
        "worst": history_tables.worst_breaches(scoring, unit, decimals),
        "root": history_tables.against_root(scoring, unit, decimals),
        "flagged": history_tables.flagged(scoring),
    }
