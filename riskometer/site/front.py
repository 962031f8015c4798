"""What the front page, and each page of the archive, shows of a day's summary."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.forecasting.status import DOUBTFUL
from riskometer.site.notices import Notice, flag_words, group_by_kind, notices_of, scale_of
from riskometer.site.summary import Summary
from riskometer.studies.cases import COLUMNS
from riskometer.studies.summary_row import (
    RECENT_DAYS,
    Figure,
    LatestForecast,
    SummaryRow,
    figure_at,
    headline_figure,
)

_SPARK_HEIGHT = 22  # in the units of the templates' viewBox
_LEAST_SPARK_SPAN = 0.2  # of the highest VaR, so that a calm series looks calm
# More rows than these go in one brief table, which is a tenth of the size. The archive has a page a day.
_MOST_IN_FULL = 250
_MOST_ARCHIVED_IN_FULL = 12
_GRADE_WORDS = {"passes": "passing", "mixed": "mixed", "fails": "failing", "not enough data": "too short"}


class Highlight(NamedTuple):
    """One of the three key figures above the table."""

    label: str
    value: str
    detail: str
    name: str = ""


@dataclass(frozen=True)
class RowView:
    """A row of the summary, with what the templates need to show it."""

    row: SummaryRow
    notices: list[Notice]
    scale: Scale

    @property
    def decimals(self) -> int:
        return self.scale.decimals

    @property
    def path(self) -> str:
        return page_path(self.row)

    @property
    def gravity(self) -> int:
        """Return the gravity of its gravest notice, or 0 if it needs no attention."""
        return self.notices[0].gravity if self.notices else 0

    def risk(self, horizon: int, level: float) -> tuple[float | None, float | None]:
        """Return VaR and ES in the row's unit, or None for both if they were not forecast."""
        figure = self._figure(horizon, level)
        if figure is None:
            return None, None
        return figure["var"], math.inf if figure["es"] is None else figure["es"]

    def flag(self, horizon: int, level: float) -> str:
        """Return the figure's status, or "" if that is ok."""
        figure = self._figure(horizon, level)
        return figure["status"] if figure and figure["status"] != "ok" else ""

    @property
    def flag_before(self) -> str:
        """Return the words that follow the VaR which was forecast for the last loss."""
        return flag_words(self.row["forecast"].get("status_before")) if self.row["forecast"] else ""

    def tally(self, horizon: int, level: float) -> dict[str, Any] | None:
        """Return the backtest's counts at this horizon and level, if it has any."""
        tallies = self.row["forecast"]["backtest"] if self.row["forecast"] else []
        for tally in tallies:
            if (tally["horizon"], tally["level"]) == (horizon, level):
                return tally
        return None

    @property
    def relative_change(self) -> float | None:
        return _relative_change(self.row["forecast"]) if self.row["forecast"] else None

    @property
    def sparkline(self) -> list[tuple[int, int]]:
        """Return the recent VaR as (x, y) points, which end at the right edge and are centred in height."""
        values = self.row["forecast"]["recent_var"] if self.row["forecast"] else []
        low, high = min(values, default=0), max(values, default=0)
        middle = (low + high) / 2
        span = max(high - low, abs(high) * _LEAST_SPARK_SPAN) or 1
        return [
            (x, round(_SPARK_HEIGHT * (0.5 - (value - middle) / span)))
            for x, value in enumerate(values, start=RECENT_DAYS - len(values))
        ]

    @property
    def trend(self) -> str:
        """Return the sparkline as an SVG path in relative steps, which are shorter to write."""
        points = self.sparkline
        steps = "".join(f" 1 {y - y_before}" for (_, y_before), (_, y) in pairwise(points))
        return f"m{points[0][0]} {points[0][1]}{steps}".replace(" -", "-")

    def _figure(self, horizon: int, level: float) -> Figure | None:
        return figure_at(self.row["forecast"], horizon, level) if self.row["forecast"] else None


_Forecasts = list[tuple[RowView, LatestForecast]]


def view_of(row: SummaryRow) -> RowView:
    return RowView(row, notices_of(row), scale_of(row))


def page_path(row: SummaryRow) -> str:
    """Return the path of the row's page from the root of the site, without the suffix."""
    return f"{row['kind']}s/{row['id']}"


def front_page(summary: Summary, archived: bool = False) -> dict[str, Any]:
    """Return the context of the front page's template."""
    views = [view_of(row) for row in summary["rows"]]
    groups: dict[str, list[RowView]] = {}
    for view in views:
        default_group = "Books" if view.row["kind"] == "book" else "Instruments"
        groups.setdefault(view.row["group"] or default_group, []).append(view)
    forecasts = [(view, view.row["forecast"]) for view in views if view.row["forecast"]]
    # The highlights rest on stale or failed rows only if there are no others.
    current = [(view, forecast) for view, forecast in forecasts if view.row["state"] == "ok"] or forecasts
    notices = [notice for view in views for notice in view.notices]
    urgent = group_by_kind(notice for notice in notices if notice.gravity)
    brief_rows = []
    if len(views) > (_MOST_ARCHIVED_IN_FULL if archived else _MOST_IN_FULL):
        brief_rows = sorted(views, key=lambda view: (-view.gravity, view.row["kind"] != "book"))
    highlights = []
    if forecasts:
        highlights = [_highest_risk(current), _largest_change(current), _track_record(forecasts)]
    return {
        "summary": summary,
        "headline": _headline(summary, urgent, current),
        "alerts": urgent,
        "lasting": [notice for notice in notices if not notice.gravity],
        "brief": brief_rows,
        "highlights": highlights,
        "groups": groups,
        "columns": COLUMNS,
        "mixed_closes": len({forecast["as_of"] for _, forecast in forecasts}) > 1,
    }


def _headline(summary: Summary, urgent: list[list[Notice]], current: _Forecasts) -> str:
    """Return the page's heading: a limit breach if there is one, or else the day that the figures are for."""
    if urgent and urgent[0][0].kind == "limit":
        breaches = urgent[0]
        if len(breaches) == 1:
            return f"{breaches[0].row['name']} is over its VaR limit"
        return f"{len(breaches):,} books are over their VaR limits"
    if not summary["as_of"]:
        return "No forecasts yet"
    sessions = {forecast["session"] for _, forecast in current if forecast["as_of"] == summary["as_of"]}
    sessions.discard(None)
    if len(sessions) == 1:
        return f"Risk for {formats.in_full(str(sessions.pop()))}"
    return f"Risk after the close of {formats.in_full(summary['as_of'])}"


def _highest_risk(current: _Forecasts) -> Highlight:
    """Return the row whose VaR ranks highest in its own past. By size, one market would always lead."""
    label = "How much can be lost"
    sound = [pair for pair in current if headline_figure(pair[1])["status"] not in DOUBTFUL]
    if not sound:
        return Highlight(label, "In doubt", "Every figure is flagged as doubtful.")
    view, forecast = max(sound, key=lambda pair: pair[1]["rank"] or 0)
    figure, rank = headline_figure(forecast), forecast["rank"]
    sentences = []
    if view.row["unit"] == "%":
        share = view.scale.share(figure["var"])
        sentences.append(f"A log loss, or {share}." if share else "A log loss.")
    sentences.append(f"The chance of a worse loss in one day is 1 in 100{flag_words(figure['status'])}.")
    if rank is not None:
        days = f"{formats.rank(rank)}% of past days" if rank < 1 else "any past day"
        among_others = ", the highest rank here" if len(sound) > 1 else ""
        sentences.append(f"This VaR is higher than on {days}{among_others}.")
    value = f"VaR {formats.amount(figure['var'], view.row['unit'], view.decimals)}"
    return Highlight(label, value, " ".join(sentences), view.row["name"])


def _largest_change(current: _Forecasts) -> Highlight:
    """Return the row whose VaR has changed most since the day before, as a share of what it was."""
    label = "What changed"
    changes = [(view, forecast, change) for view, forecast in current if (change := view.relative_change)]
    if not changes:
        if any(_change_is_doubtful(forecast) for _, forecast in current):
            return Highlight(label, "In doubt", "A figure that is flagged as doubtful is not compared.")
        return Highlight(label, "Nothing", "No VaR differs from an earlier day's.")
    view, forecast, change = max(changes, key=lambda entry: abs(entry[2]))
    figure = headline_figure(forecast)
    before = formats.amount(figure["var"] / (1 + change), view.row["unit"], view.decimals)
    detail = (
        f"Its 99% VaR went from {before} to {view.scale.loss(figure['var'])}{flag_words(figure['status'])}"
    )
    if len(changes) > 1:
        directions = Counter("rose" if other > 0 else "fell" for _, _, other in changes)
        counts = formats.listed(f"{count:,} {direction}" for direction, count in directions.most_common())
        detail += f", the largest move of the day. Across the page, {counts}"
    size = f"{abs(change):.0%}" if abs(change) >= 0.1 else f"{abs(change):.1%}"
    return Highlight(label, f"VaR {'up' if change > 0 else 'down'} {size}", f"{detail}.", view.row["name"])


def _track_record(forecasts: _Forecasts) -> Highlight:
    """Return the counts of traffic lights and of backtest grades."""
    zones = Counter(forecast["traffic_light"] for _, forecast in forecasts)
    grades = Counter(forecast["grade"] for _, forecast in forecasts)
    lights = ", ".join(f"{zones[zone]:,} {zone}" for zone in ("red", "amber", "green") if zones[zone])
    tested = formats.listed(
        f"{grades[grade]:,} {word}" for grade, word in _GRADE_WORDS.items() if grades[grade]
    )
    detail = f"Traffic lights for the last {WINDOW} days. Tested on the whole history: {tested}."
    return Highlight("How the model is doing", lights or "Too early to say", detail)


def _change_is_doubtful(forecast: LatestForecast) -> bool:
    return headline_figure(forecast)["status"] in DOUBTFUL or forecast.get("status_before") in DOUBTFUL


def _relative_change(forecast: LatestForecast) -> float | None:
    """Return the day's change in VaR as a fraction, or None unless both figures are sound and positive."""
    if forecast["change"] is None or _change_is_doubtful(forecast):
        return None
    var = headline_figure(forecast)["var"]
    var_before = var - forecast["change"]
    return forecast["change"] / var_before if var > 0 and var_before > 0 else None
