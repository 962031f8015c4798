"""The backtest report, and the part of it that each instrument's page shows."""

from typing import Any

import numpy as np

from riskometer.display import formats
from riskometer.display.charts import Chart
from riskometer.display.render import standalone
from riskometer.display.scale import Scale
from riskometer.reports import backtest_tables, history_charts, history_tables
from riskometer.studies.backtest import BacktestStudy
from riskometer.studies.cases import leading
from riskometer.studies.scoring import Scoring
from riskometer.studies.terms import METHODS


def render(content: BacktestStudy) -> str:
    scoring, scale = content.scoring, scale_of(content)
    context: dict[str, Any] = {"content": content, "title": content.title, "scale": scale, "period": None}
    if scoring.cases:
        count = scoring.standing[0]["days"]
        dates = [rows["date"].iat[end] for rows in scoring.cases.values() for end in (0, -1)]
        context["period"] = {"first": min(dates), "last": max(dates), "days": count}
        context |= {"losses": losses_chart(content), "league": backtest_tables.league(scoring)}
    return standalone("backtest_report.html", backtest=backtest_parts(scoring, scale), **context)


def scale_of(content: BacktestStudy) -> Scale:
    lead = next(iter(content.scoring.leading.values())) if content.scoring.cases else None
    decimals = 2 if lead is None else formats.decimals_for(np.median(lead["var"].abs()), content.unit)
    return Scale(content.unit, content.side, decimals)


def losses_chart(content: BacktestStudy) -> Chart | None:
    """It opens on the recommended method."""
    first, cases = content.recommendation.method, content.scoring.cases
    ordered = dict(sorted(cases.items(), key=lambda entry: entry[0][0] != first))
    return history_charts.losses_against_var(ordered, scale_of(content)) if cases else None


def backtest_parts(scoring: Scoring, scale: Scale) -> dict[str, Any]:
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
        "shortfall": backtest_tables.shortfall(records, scale),
        "ranking": backtest_tables.ranking(records, scale),
        "lights": history_charts.traffic_lights(scoring),
        "years": history_tables.by_year(scoring),
        "worst": history_tables.worst_breaches(scoring, scale),
        "root": history_tables.against_root(scoring, scale),
        "flagged": history_tables.flagged(scoring),
    }
