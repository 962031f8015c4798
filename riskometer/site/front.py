"""What the front page, and each page of the archive, shows of a day's summary."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.forecasting.status import DOUBTFUL
from riskometer.reports.morning import MorningReport
from riskometer.site.context import context_remark
from riskometer.site.notices import Notice, flag_words, group_by_kind, holdings_notice, notices_of, scale_of
from riskometer.site.summary import Summary
from riskometer.studies.cases import COLUMNS, HIGH
from riskometer.studies.report import Report
from riskometer.studies.summary_row import (
    RECENT_DAYS,
    Figure,
    LatestForecast,
    SummaryRow,
    figure_at,
    headline_figure,
)
from riskometer.words import listed, plural

_SPARK_HEIGHT = 22  # in the units of the templates' viewBox
_LEAST_SPARK_SPAN = 0.2  # of the highest VaR, so that a calm series looks calm
# More rows than these go in one brief table, which is a tenth of the size. The archive has a page a day.
_MOST_IN_FULL = 250
_MOST_ARCHIVED_IN_FULL = 12
_GRADE_WORDS = {  # after a count of one, and of more
    "passes": ("passes", "pass"),
    "mixed": ("is mixed", "are mixed"),
    "fails": ("fails", "fail"),
    "not enough data": ("is too short to judge", "are too short to judge"),
}
_BREACH_HEADLINES = {  # of one book, and of several
    "rule": ("is in breach of its rule", "are in breach of their rules"),
    "limit": ("is over its VaR limit", "are over their VaR limits"),
    "sub-book": ("has a sub-book over its VaR limit", "have sub-books over their VaR limits"),
}
# A holding's other notices are tags in its row. These two put its book's figure in doubt.
_HOLDING_KINDS = ("failed", "stale")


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
    holdings: list["RowView"] = field(default_factory=list)  # of a book: the rows that are folded beneath it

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

    @property
    def report(self) -> Report | None:
        return self.row["forecast"].get("report") if self.row["forecast"] else None

    @property
    def context_remark(self) -> str:
        return context_remark(self.row["forecast"])

    @property
    def has_holdings_elsewhere(self) -> bool:
        """Return whether one of a book's largest positions has its row by itself or under another book."""
        folded = {holding.row["id"] for holding in self.holdings}
        largest = self.report["largest"] if self.report else []
        return any(position["has_page"] and position["id"] not in folded for position in largest)

    def morning(self, links: bool) -> MorningReport:
        assert self.report
        return MorningReport(self.report, links)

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
    return f"{row['kind']}s/{formats.file_stem(row['id'])}"


def front_page(summary: Summary, archived: bool = False) -> dict[str, Any]:
    """Return the context of the front page's template.

    `groups` has the rows of the full tables by heading, and `brief` those of the brief table. If there are
    both, the brief table has the books' holdings.
    """
    views = _books_first(summary["rows"])
    holdings = [holding for view in views for holding in view.holdings]
    most_in_full = _MOST_ARCHIVED_IN_FULL if archived else _MOST_IN_FULL
    groups: dict[str, list[RowView]] = {}
    brief_rows = []
    if len(views) + len(holdings) > most_in_full:
        brief_rows = sorted(holdings, key=lambda view: -view.gravity)
    if len(views) > most_in_full:
        brief_rows[:0] = sorted(views, key=lambda view: (view.row["kind"] != "book", -view.gravity))
    else:
        for view in views:
            default_group = "Books" if view.row["kind"] == "book" else "Instruments"
            groups.setdefault(view.row["group"] or default_group, []).append(view)

    forecasts = [(view, view.row["forecast"]) for view in [*views, *holdings] if view.row["forecast"]]
    leading = [(view, forecast) for view, forecast in forecasts if view.row["kind"] == "book"] or forecasts
    # The highlights rest on stale or failed rows only if there are no others.
    current = [(view, forecast) for view, forecast in leading if view.row["state"] == "ok"] or leading
    notices = [notice for view in views for notice in _front_notices(view)]
    urgent = group_by_kind(notice for notice in notices if notice.gravity)
    highlights = []
    if forecasts:
        highlights = [_highest_risk(current), _largest_change(current), _track_record(leading)]
    return {
        "summary": summary,
        "headline": _headline(summary, urgent, forecasts),
        "alerts": urgent,
        "lasting": [notice for notice in notices if not notice.gravity],
        "brief": brief_rows,
        "highlights": highlights,
        "groups": groups,
        "columns": COLUMNS,
        "mixed_closes": len({forecast["as_of"] for _, forecast in forecasts}) > 1,
        "has_percent": any(view.row["unit"] == "%" for view, _ in forecasts),
    }


def _books_first(rows: list[SummaryRow]) -> list[RowView]:
    """Return the books, each with its holdings, and then the other instruments."""
    books = {row["id"]: view_of(row) for row in rows if row["kind"] == "book"}
    others: list[RowView] = []
    for row in rows:
        if row["kind"] != "book":
            book = books.get(row.get("book", ""))
            (book.holdings if book else others).append(view_of(row))
    return [*books.values(), *others]


def _front_notices(view: RowView) -> list[Notice]:
    """Return the row's own notices, and those of its holdings that belong at the top of the page."""
    notices = list(view.notices)
    forecast = view.row["forecast"]
    if forecast and forecast["status"] == "proxied" and forecast.get("proxied"):
        notices = [
            notice for notice in notices if notice.kind != "flag"
        ]  # The notice that names them says it.
    notices += [
        notice for holding in view.holdings for notice in holding.notices if notice.kind in _HOLDING_KINDS
    ]
    # Rates and curves are folded with the holdings, but have groups of their own.
    held = [holding.row for holding in view.holdings if holding.row["group"] == view.row["name"]]
    if violations := holdings_notice(view.row, held):
        notices.append(violations)
    return notices


def _headline(summary: Summary, urgent: list[list[Notice]], forecasts: _Forecasts) -> str:
    """Return the page's heading: a breach if there is one, or else the day that the figures are for."""
    gravest = urgent[0] if urgent else []
    if gravest and gravest[0].kind in _BREACH_HEADLINES:
        of_one, of_several = _BREACH_HEADLINES[gravest[0].kind]
        if len(gravest) == 1:
            return f"{gravest[0].row['name']} {of_one}"
        return f"{len(gravest):,} books {of_several}"
    if not summary["as_of"]:
        return "No forecasts yet"
    sessions = {forecast["session"] for _, forecast in forecasts if forecast["as_of"] == summary["as_of"]}
    sessions.discard(None)
    if len(sessions) == 1:
        return f"Risk for {formats.in_full(str(sessions.pop()))}"
    return f"Risk after the close of {formats.in_full(summary['as_of'])}"


def _highest_risk(current: _Forecasts) -> Highlight:
    """Return the row whose VaR ranks highest in its own past. By size, one market would always lead."""
    label = "How much can be lost"
    sound = [pair for pair in current if headline_figure(pair[1])["status"] not in DOUBTFUL]
    if not sound:
        kind = current[0][0].row["kind"]
        return Highlight(label, "In doubt", f"Every {kind}'s VaR is flagged as doubtful. The table has it.")
    view, forecast = max(sound, key=lambda pair: pair[1]["rank"] or 0)
    figure, rank = headline_figure(forecast), forecast["rank"]
    loss = "this"
    if view.row["unit"] == "%":
        loss = f"{formats.number(formats.share_lost(figure['var'], view.row['side']), 1)}% of the position"
    elif view.report and view.report["nav"]:
        loss = view.morning(False).of_nav(figure["var"])
    sentences = [
        f"There is a 1 in 100 chance of losing more than {loss} in a day{flag_words(figure['status'])}."
    ]
    if rank is not None:
        days = f"{formats.rank(rank)}% of past days" if rank < 1 else "any past day"
        sentences.append(f"VaR is higher than on {days}.")
    value = f"VaR {formats.amount(figure['var'], view.row['unit'], view.decimals)}"
    return Highlight(label, value, " ".join(sentences), view.row["name"])


def _largest_change(current: _Forecasts) -> Highlight:
    """Return the row whose VaR has changed most since the day before, as a share of what it was."""
    label = "What changed"
    changes = [(view, forecast, change) for view, forecast in current if (change := view.relative_change)]
    if not changes:
        if any(_change_is_doubtful(forecast) for _, forecast in current):
            return Highlight(label, "In doubt", "A VaR that is flagged as doubtful is not compared.")
        return Highlight(label, "Nothing", "No VaR has changed since the day before.")
    view, forecast, change = max(changes, key=lambda entry: abs(entry[2]))
    figure = headline_figure(forecast)
    before, after = (
        formats.amount(var, view.row["unit"], view.decimals)
        for var in (figure["var"] / (1 + change), figure["var"])
    )
    detail = f"From {before} to {after}{flag_words(figure['status'])}."
    if len(changes) > 1:
        alike = sum((other > 0) == (change > 0) for _, _, other in changes)
        count = f"{alike:,} of the {len(changes):,}"
        if alike == len(changes):
            count = "both" if alike == 2 else f"all {alike:,}"
        detail += f" VaR {'rose' if change > 0 else 'fell'} for {count} {view.row['kind']}s."
    size = f"{abs(change):.0%}" if abs(change) >= 0.1 else f"{abs(change):.1%}"
    return Highlight(label, f"VaR {'up' if change > 0 else 'down'} {size}", detail, view.row["name"])


def _track_record(forecasts: _Forecasts) -> Highlight:
    """Return the traffic light and the backtest's grade of a lone row, or their counts among several."""
    label = "How the model is doing"
    if len(forecasts) == 1:
        ((view, forecast),) = forecasts
        if not forecast["traffic_light"]:
            return Highlight(label, "Too early to say", f"A traffic light needs {WINDOW} days of forecasts.")
        detail = (
            f"{plural(forecast['traffic_light_violations'], 'violation')} in the last {WINDOW} days, "
            f"where {formats.expected(WINDOW, HIGH)} were expected. The backtest of its whole history "
            f"{_GRADE_WORDS[forecast['grade']][0]}."
        )
        return Highlight(label, f"{forecast['traffic_light'].capitalize()} light", detail, view.row["name"])
    zones = Counter(forecast["traffic_light"] for _, forecast in forecasts)
    grades = Counter(forecast["grade"] for _, forecast in forecasts)
    lights = ", ".join(f"{zones[zone]:,} {zone}" for zone in ("red", "amber", "green") if zones[zone])
    tested = listed(
        f"{grades[grade]:,} {words[grades[grade] > 1]}"
        for grade, words in _GRADE_WORDS.items()
        if grades[grade]
    )
    detail = (
        f"The {forecasts[0][0].row['kind']}s' traffic lights for the last {WINDOW} days. "
        f"In the backtests of the whole history, {tested}."
    )
    return Highlight(label, lights or "Too early to say", detail)


def _change_is_doubtful(forecast: LatestForecast) -> bool:
    return headline_figure(forecast)["status"] in DOUBTFUL or forecast.get("status_before") in DOUBTFUL


def _relative_change(forecast: LatestForecast) -> float | None:
    """Return the day's change in VaR as a fraction, or None unless both figures are sound and positive."""
    if forecast["change"] is None or _change_is_doubtful(forecast):
        return None
    var = headline_figure(forecast)["var"]
    var_before = var - forecast["change"]
    return forecast["change"] / var_before if var > 0 and var_before > 0 else None
