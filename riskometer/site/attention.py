"""What a reader must not miss, gravest first."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from riskometer.display import formats
from riskometer.display.scale import Scale
from riskometer.site.summary import SummaryRow, Today, figure
from riskometer.studies.cases import HIGH
from riskometer.studies.terms import DOUBTFUL, MEANINGS, WINDOW

# A label and a tone for each kind of alert, in the order shown.
_KINDS = {
    "limit": ("Limit breach", "red"),
    "sub-book": ("Limit breach", "red"),
    "violation": ("Violation", "red"),
    "failed": ("Failed", "red"),
    "stale": ("Stale", "amber"),
    "light": ("Red light", "red"),
    "lesser violation": ("Violation", "amber"),
    "proxied": ("Proxied", "amber"),
    "flag": ("Flagged fit", "amber"),
    "lasting": ("Still flagged", "plain"),
}
_NAMED = 3


class Alert(NamedTuple):
    kind: str
    label: str
    tone: str
    row: SummaryRow
    text: str

    @property
    def tag(self) -> str:
        """Beside the row's figures."""
        today = self.row["forecast"]
        return today["status"] if today and self.kind == "lasting" else self.label

    @property
    def gravity(self) -> int:
        """0 for a lasting flag, which needs no attention, and higher for each graver kind."""
        return list(reversed(_KINDS)).index(self.kind)


def alerts_of(row: SummaryRow) -> list[Alert]:
    texts = dict(_findings(row))
    return [Alert(kind, *_KINDS[kind], row, texts[kind]) for kind in _KINDS if kind in texts]


def by_kind(alerts: Iterable[Alert]) -> list[list[Alert]]:
    kinds: dict[str, list[Alert]] = {kind: [] for kind in _KINDS}
    for alert in alerts:
        kinds[alert.kind].append(alert)
    return [own for own in kinds.values() if own]


def headline_var(today: Today) -> float:
    own = figure(today, 1, HIGH)
    assert own is not None  # a forecast is only summarised when it has this figure
    return own["var"]


def headline_status(today: Today) -> str:
    return next(one["status"] for one in today["figures"] if (one["horizon"], one["level"]) == (1, HIGH))


def flag_of(today: Today) -> str:
    """To follow the headline VaR in a sentence."""
    return "" if (status := headline_status(today)) == "ok" else f" (flagged {status})"


def flag_before(today: Today) -> str:
    """To follow the VaR that was forecast for the last loss."""
    return "" if (status := today.get("status_before")) in (None, "ok") else f" (flagged {status})"


def scale_of(row: SummaryRow) -> Scale:
    """Shared by all of a subject's figures, so that they line up and read the same on every page."""
    var = headline_var(row["forecast"]) if row["forecast"] else 0.0
    whole = row["kind"] == "book" and (abs(var) >= 100 or not var)
    return Scale(row["unit"], row["side"], 0 if whole else formats.decimals_for(var, row["unit"]))


def _findings(row: SummaryRow) -> Iterator[tuple[str, str]]:
    today = row["forecast"]
    if row["state"] != "ok":
        shown = f"The figures rest on the close of {formats.day(today['as_of'])}." if today else ""
        yield row["state"], f"{_sentence(row['message'])} {shown or 'There is no forecast.'}".strip()
    if not today:
        return
    var, limit, last = headline_var(today), today["limit"], today["last"]
    if limit is not None and var > limit:
        scale, flag = _telling_apart(var, limit, row), flag_of(today)
        yield "limit", f"One-day 99% VaR of {scale.loss(var)}{flag} is over the limit of {scale.loss(limit)}."
    if breaches := today.get("breaches"):
        amount = scale_of(row).loss
        over = (f"{name} has a VaR of {amount(var)} against {amount(limit)}" for name, var, limit in breaches)
        yield "sub-book", f"Sub-books over their limits: {'; '.join(over)}."
    if proxied := today.get("proxied"):
        more = f" Its page lists {len(proxied) - _NAMED:,} more." if proxied[_NAMED:] else ""
        yield "proxied", " ".join(proxied[:_NAMED]) + more
    if last and last["violated_level"] and last["violated_var"] is not None:
        level = last["violated_level"]
        scale = _telling_apart(last["loss"], last["violated_var"], row)
        forecast = f"{formats.level(level)} VaR of {scale.in_true_terms(last['violated_var'])}"
        forecast += flag_before(today)
        lost = scale.lost(last["loss"])
        kind = "violation" if level >= HIGH else "lesser violation"
        yield kind, f"{lost[0].upper()}{lost[1:]} on {formats.day(last['date'])}, more than its {forecast}."
    if today["traffic_light"] == "red":
        count, expected = today["traffic_light_violations"], WINDOW * (1 - HIGH)
        yield (
            "light",
            f"{count} violations of 99% VaR in the last {WINDOW} days, against {expected:g} expected.",
        )
    if today["status"] != "ok":
        # A flag on a sound figure can last for years, and is news on its first day only.
        status = today["status"]
        lasting = status not in DOUBTFUL and status == today.get("status_before")
        yield "lasting" if lasting else "flag", f"{MEANINGS.get(status, '')} Status: {status}.".strip()


def _telling_apart(above: float, below: float, row: SummaryRow) -> Scale:
    """With more decimals if need be, so that a narrow breach does not read as a tie."""
    scale = scale_of(row)
    while scale.decimals < 10 and round(above, scale.decimals) == round(below, scale.decimals):
        scale = scale._replace(decimals=scale.decimals + 1)
    return scale


def _sentence(text: str) -> str:
    return text if not text or text.endswith((".", "?", "!")) else f"{text}."
