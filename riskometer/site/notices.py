"""A row's events as the notices that head the front page and the row's own page, gravest first."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from riskometer.alerts.events import Event, EventKind, find_events
from riskometer.backtesting.traffic_light import WINDOW
from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.forecasting.status import MEANINGS
from riskometer.reports.morning import breach_text, limit_used, overshootings_text
from riskometer.site.context import earnings_text
from riskometer.studies.cases import HIGH
from riskometer.studies.summary_row import SummaryRow, headline_figure
from riskometer.words import listed

# The last four send no alert. They sum up the violations of a book's holdings, say that its file is old,
# name a risk that its VaR lacks, and name the earnings dates within the horizon.
NoticeKind = EventKind | Literal["holdings", "old file", "left out", "earnings"]

# The label and the colour of each kind, gravest first.
_STYLES: dict[NoticeKind, tuple[str, str]] = {
    "rule": ("Rule breach", "red"),
    "limit": ("Limit breach", "red"),
    "sub-book": ("Limit breach", "red"),
    "violation": ("Violation", "red"),
    "booked violation": ("Violation", "red"),
    "overshootings": ("Overshootings", "red"),
    "failed": ("Failed", "red"),
    "stale": ("Stale", "amber"),
    "old file": ("Old positions", "amber"),
    "left out": ("Risk left out", "amber"),
    "earnings": ("Earnings", "amber"),
    "light": ("Red light", "red"),
    "lesser violation": ("Violation", "amber"),
    "holdings": ("Holdings", "amber"),
    "proxied": ("Assumptions", "amber"),
    "flag": ("Flagged fit", "amber"),
    "lasting": ("Still flagged", "plain"),
}
_MOST_NAMED = 3  # positions in a notice; more would crowd the front page
_WHOLE_MONEY_FROM = 100  # a book's figures of this size need no decimals
_MOST_DECIMALS = 10


class Notice(NamedTuple):
    """All of one row's events of one kind, in words."""

    kind: NoticeKind
    label: str
    tone: str
    row: SummaryRow
    text: str

    @property
    def tag(self) -> str:
        """Return the short label that stands beside the row's figures."""
        forecast = self.row["forecast"]
        if self.kind == "sub-book":
            return "Sub-book over limit"
        if forecast and self.kind == "earnings":
            return f"Earnings {formats.day(forecast['earnings'][0]['date'])}"
        return forecast["status"] if forecast and self.kind == "lasting" else self.label

    @property
    def gravity(self) -> int:
        """Return 0 for a lasting flag, which needs no attention, and more for each graver kind."""
        return list(reversed(_STYLES)).index(self.kind)


def notices_of(row: SummaryRow) -> list[Notice]:
    """Return a notice for each kind of event that the row has, gravest first."""
    by_kind: dict[NoticeKind, list[Event]] = {}
    for event in find_events(row):
        by_kind.setdefault(event.kind, []).append(event)
    texts = {kind: _text(events, row) for kind, events in by_kind.items()}
    if row["forecast"] and "old_file" in row["forecast"]:
        texts["old file"] = row["forecast"]["old_file"]
    if row["forecast"] and "report" in row["forecast"] and row["forecast"]["report"].get("left_out"):
        texts["left out"] = row["forecast"]["report"]["left_out"]
    if row["forecast"] and row["forecast"].get("earnings"):
        texts["earnings"] = earnings_text(row, scale_of(row))
    return [Notice(kind, *_STYLES[kind], row, texts[kind]) for kind in _STYLES if kind in texts]


def holdings_notice(book: SummaryRow, holdings: list[SummaryRow]) -> Notice | None:
    """Return one notice for all the holdings that lost more than their 99% VaR, or None if none did."""
    violations = [
        (event.value - event.bound, row["name"])
        for row in holdings
        for event in find_events(row)
        if event.kind == "violation" and event.level == HIGH
    ]
    if not violations:
        return None
    names = listed((name for _, name in sorted(violations, reverse=True)), _MOST_NAMED)
    text = f"{names} lost more than {'its' if len(violations) == 1 else 'their'} own 99% VaR."
    return Notice("holdings", *_STYLES["holdings"], book, text)


def group_by_kind(notices: Iterable[Notice]) -> list[list[Notice]]:
    """Return the notices in a list for each kind that occurs, gravest first."""
    groups: dict[NoticeKind, list[Notice]] = {kind: [] for kind in _STYLES}
    for notice in notices:
        groups[notice.kind].append(notice)
    return [group for group in groups.values() if group]


def flag_words(status: str | None) -> str:
    """Return the words that follow a figure of this status in a sentence, which are none if it is ok."""
    return "" if status in (None, "ok") else f" (flagged {status})"


def scale_of(row: SummaryRow) -> Scale:
    """Return the scale of all the row's figures, so that they line up and read the same on every page."""
    var = headline_figure(row["forecast"])["var"] if row["forecast"] else 0.0
    is_whole_money = row["kind"] == "book" and (abs(var) >= _WHOLE_MONEY_FROM or not var)
    return Scale(row["unit"], row["side"], 0 if is_whole_money else formats.decimals_for(var, row["unit"]))


def _text(events: list[Event], row: SummaryRow) -> str:
    """Return the sentences for events of one kind."""
    event, forecast = events[0], row["forecast"]
    if forecast is None:
        return f"{_with_full_stop(row['message'])} There is no forecast.".strip()
    match event.kind:
        case "failed" | "stale":
            close = formats.day(forecast["as_of"])
            return f"{_with_full_stop(row['message'])} The figures rest on the close of {close}.".strip()
        case "rule":
            return breach_text(forecast["report"])
        case "overshootings":
            return overshootings_text(forecast["report"])
        case "limit":
            scale = _scale_telling_apart(event, row)
            var = scale.loss(event.value) + flag_words(event.status)
            return f"One-day 99% VaR of {var} is over the limit of {scale.loss(event.bound)}."
        case "sub-book":
            money = scale_of(row).loss
            breaches = [
                f"{breach.sub_book} is at {limit_used(breach.value, breach.bound)} of its limit, with a "
                f"one-day 99% VaR of {money(breach.value)} against {money(breach.bound)}."
                for breach in events
            ]
            return " ".join(breaches)
        case "booked violation":
            money, day = _scale_telling_apart(event, row).loss, formats.day(event.day)
            var = money(event.bound)
            return f"Booked a loss of {money(event.value)} on {day}, more than its 99% VaR of {var}."
        case "violation" | "lesser violation":
            scale = _scale_telling_apart(event, row)
            lost = scale.lost(event.value)
            var = f"{formats.level(event.level)} VaR of {scale.in_true_terms(event.bound)}"
            day = formats.day(event.day)
            return f"{lost[0].upper()}{lost[1:]} on {day}, more than its {var}{flag_words(event.status)}."
        case "light":
            count, expected = forecast["traffic_light_violations"], WINDOW * (1 - HIGH)
            return f"{count} violations of 99% VaR in the last {WINDOW} days, against {expected:g} expected."
        case "proxied":
            sentences = forecast["proxied"][:_MOST_NAMED]
            if unnamed := len(forecast["proxied"]) - len(sentences):
                sentences.append(f"Its page lists {unnamed:,} more.")
            return " ".join(sentences)
        case "flag" | "lasting":
            return f"{MEANINGS.get(event.status, '')} Status: {event.status}.".strip()


def _scale_telling_apart(event: Event, row: SummaryRow) -> Scale:
    """Return the row's scale, with more decimals if a narrow breach would otherwise read as a tie."""
    scale = scale_of(row)
    decimals = scale.decimals
    while decimals < _MOST_DECIMALS and round(event.value, decimals) == round(event.bound, decimals):
        decimals += 1
    return scale._replace(decimals=decimals)


def _with_full_stop(text: str) -> str:
    return text if not text or text.endswith((".", "?", "!")) else f"{text}."
