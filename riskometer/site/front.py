"""The front page, and each page of the archive, from a day's summary."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.site.attention import (
    Alert,
    alerts_of,
    by_kind,
    flag_before,
    flag_of,
    headline_status,
    headline_var,
    scale_of,
)
from riskometer.site.summary import RECENT_DAYS, Summary, SummaryRow, Today, figure
from riskometer.studies.cases import COLUMNS
from riskometer.studies.terms import DOUBTFUL, WINDOW

_SPARK_HEIGHT = 22
# Up to so many rows are set in full. More go in one brief table, which is a tenth of the size.
_MOST_IN_FULL, _MOST_ARCHIVED_IN_FULL = 250, 12


class Highlight(NamedTuple):
    label: str
    value: str
    detail: str
    name: str = ""


@dataclass(frozen=True)
class Line:
    """A row of the summary, with what is worked out from it for display."""

    row: SummaryRow
    alerts: list[Alert]
    scale: Scale

    @property
    def decimals(self) -> int:
        return self.scale.decimals

    @property
    def path(self) -> str:
        return page_path(self.row)

    @property
    def gravity(self) -> int:
        return self.alerts[0].gravity if self.alerts else 0

    def risk(self, horizon: int, level: float) -> tuple[float | None, float | None]:
        """VaR and ES."""
        own = figure(self.row["forecast"], horizon, level) if self.row["forecast"] else None
        return (own["var"], math.inf if own["es"] is None else own["es"]) if own else (None, None)

    def flag(self, horizon: int, level: float) -> str:
        own = figure(self.row["forecast"], horizon, level) if self.row["forecast"] else None
        return own["status"] if own and own["status"] != "ok" else ""

    @property
    def flag_before(self) -> str:
        return flag_before(self.row["forecast"]) if self.row["forecast"] else ""

    def tally(self, horizon: int, level: float) -> dict[str, Any] | None:
        tallies = self.row["forecast"]["backtest"] if self.row["forecast"] else []
        return next((one for one in tallies if (one["horizon"], one["level"]) == (horizon, level)), None)

    @property
    def relative_change(self) -> float | None:
        return _relative_change(self.row["forecast"]) if self.row["forecast"] else None

    @property
    def sparkline(self) -> list[tuple[int, int]]:
        """Points that end at the right edge. The scale is at least a fifth of the top, so calm looks calm."""
        values = self.row["forecast"]["recent_var"] if self.row["forecast"] else []
        low, high = min(values, default=0), max(values, default=0)
        span, start = max(high - low, abs(high) / 5) or 1, RECENT_DAYS - len(values)
        return [
            (start + at, round(_SPARK_HEIGHT * (0.5 - (value - (low + high) / 2) / span)))
            for at, value in enumerate(values)
        ]

    @property
    def trend(self) -> str:
        """The sparkline as an SVG path, in steps, which are shorter to write."""
        points = self.sparkline
        steps = "".join(f" 1 {y - before}" for (_, before), (_, y) in pairwise(points))
        return f"m{points[0][0]} {points[0][1]}{steps}".replace(" -", "-")


def line_of(row: SummaryRow) -> Line:
    return Line(row, alerts_of(row), scale_of(row))


def page_path(row: SummaryRow) -> str:
    """From the root of the site, without the suffix."""
    return f"{row['kind']}s/{row['id']}"


def front_page(summary: Summary, archived: bool = False) -> dict[str, Any]:
    lines = [line_of(row) for row in summary["rows"]]
    groups: dict[str, list[Line]] = {}
    for line in lines:
        default = "Books" if line.row["kind"] == "book" else "Instruments"
        groups.setdefault(line.row["group"] or default, []).append(line)
    forecast = [(line, line.row["forecast"]) for line in lines if line.row["forecast"]]
    current = [(line, today) for line, today in forecast if line.row["state"] == "ok"] or forecast
    alerts = by_kind(alert for line in lines for alert in line.alerts if alert.gravity)
    brief = len(lines) > (_MOST_ARCHIVED_IN_FULL if archived else _MOST_IN_FULL)
    return {
        "summary": summary,
        "headline": _headline(summary, alerts, [today for _, today in current]),
        "alerts": alerts,
        "lasting": [alert for line in lines for alert in line.alerts if not alert.gravity],
        "brief": sorted(lines, key=lambda line: (-line.gravity, line.row["kind"] != "book")) if brief else [],
        "highlights": [_highest(current), _mover(current), _lights(forecast)] if forecast else [],
        "groups": groups,
        "columns": COLUMNS,
        "mixed_closes": len({today["as_of"] for _, today in forecast}) > 1,
    }


def _headline(summary: Summary, alerts: list[list[Alert]], current: list[Today]) -> str:
    if alerts and alerts[0][0].kind == "limit":
        if len(alerts[0]) == 1:
            return f"{alerts[0][0].row['name']} is over its VaR limit"
        return f"{len(alerts[0]):,} books are over their VaR limits"
    if not summary["as_of"]:
        return "No forecasts yet"
    sessions = {today["session"] for today in current if today["as_of"] == summary["as_of"]} - {None}
    if len(sessions) == 1:
        return f"Risk for {formats.in_full(str(sessions.pop()))}"
    return f"Risk after the close of {formats.in_full(summary['as_of'])}"


def _highest(current: list[tuple[Line, Today]]) -> Highlight:
    """By rank, since units differ and a volatile market would otherwise lead every day."""
    current = [(line, today) for line, today in current if headline_status(today) not in DOUBTFUL]
    if not current:
        return Highlight("How much can be lost", "In doubt", "Every figure is flagged as doubtful.")
    line, today = max(current, key=lambda pair: pair[1]["rank"] or 0)
    var, detail = headline_var(today), f"The chance of a worse loss in one day is 1 in 100{flag_of(today)}."
    if line.row["unit"] == "%":
        detail = f"{', or '.join(filter(None, ['A log loss', line.scale.share(var)]))}. {detail}"
    if today["rank"] is not None:
        share = f"{formats.rank(today['rank'])}% of past days" if today["rank"] < 1 else "any past day"
        detail += f" This VaR is higher than on {share}"
        detail += ", the highest rank here." if len(current) > 1 else "."
    value = f"VaR {formats.amount(var, line.row['unit'], line.decimals)}"
    return Highlight("How much can be lost", value, detail, line.row["name"])


def _mover(current: list[tuple[Line, Today]]) -> Highlight:
    moves = [(line, today, change) for line, today in current if (change := _relative_change(today))]
    if not moves:
        if any(_change_is_doubtful(today) for _, today in current):
            return Highlight(
                "What changed", "In doubt", "A figure that is flagged as doubtful is not compared."
            )
        return Highlight("What changed", "Nothing", "No VaR differs from an earlier day's.")
    line, today, change = max(moves, key=lambda move: abs(move[2]))
    now = headline_var(today)
    before = formats.amount(now / (1 + change), line.row["unit"], line.decimals)
    detail = f"Its 99% VaR went from {before} to {line.scale.loss(now)}{flag_of(today)}"
    if moves[1:]:
        ways = Counter("rose" if change > 0 else "fell" for _, _, change in moves)
        tally = formats.listed(f"{count:,} {way}" for way, count in ways.most_common())
        detail += f", the largest move of the day. Across the page, {tally}"
    value = f"VaR {'up' if change > 0 else 'down'} {abs(change):.{0 if abs(change) >= 0.1 else 1}%}"
    return Highlight("What changed", value, f"{detail}.", line.row["name"])


def _lights(forecast: list[tuple[Line, Today]]) -> Highlight:
    zones = Counter(today["traffic_light"] for _, today in forecast)
    grades = Counter(today["grade"] for _, today in forecast)
    lights = ", ".join(f"{zones[zone]:,} {zone}" for zone in ("red", "amber", "green") if zones[zone])
    words = {"passes": "passing", "mixed": "mixed", "fails": "failing", "not enough data": "too short"}
    tested = formats.listed(f"{grades[grade]:,} {word}" for grade, word in words.items() if grades[grade])
    detail = f"Traffic lights for the last {WINDOW} days. Tested on the whole history: {tested}."
    return Highlight("How the model is doing", lights or "Too early to say", detail)


def _change_is_doubtful(today: Today) -> bool:
    return headline_status(today) in DOUBTFUL or today.get("status_before") in DOUBTFUL


def _relative_change(today: Today) -> float | None:
    now = headline_var(today)
    if today["change"] is None or _change_is_doubtful(today) or now <= 0 or now - today["change"] <= 0:
        return None
    return today["change"] / (now - today["change"])
