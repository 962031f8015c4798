"""A run's alerts as one message for a person, worst first."""

from collections import Counter
from typing import Any, NamedTuple, get_args

from riskometer.config.alerts import EventName
from riskometer.words import plural

_NOUNS = {
    "run-failed": ("failed run",),
    "limit": ("limit breach", "limit breaches"),
    "violation": ("VaR violation",),
    "failed": ("failure",),
    "traffic-light": ("change of traffic light", "changes of traffic light"),
    "stale": ("stale series", "stale series"),
    "test": ("test alert",),
}
_WORST_FIRST = (*get_args(EventName), "test")
_SEVERITY_OF_LIGHT = {"red": 2, "amber": 1, "green": 0}


class Message(NamedTuple):
    title: str
    lines: list[str]  # one for each alert, worst first
    link: str  # to the site, or "" if its address is not known

    def body(self, max_bytes: int) -> str:
        """Return the lines and the link in so many bytes of UTF-8. The mildest alerts give way to a count."""
        room = max(max_bytes - len(self._ending(len(self.lines)).encode()), 0)
        text = "\n".join(f"- {line}" for line in self.lines).encode()
        if len(text) > room:
            whole_lines = text[:room].rpartition(b"\n")[0]
            text = whole_lines or text[: max(room - len("..."), 0)] + b"..."
        lines_shown = text.count(b"\n") + 1
        return text.decode(errors="ignore") + self._ending(len(self.lines) - lines_shown)

    def _ending(self, lines_left_out: int) -> str:
        count = f"\n- And {lines_left_out:,} more." if lines_left_out else ""
        return f"{count}\n\n{self.link}" if self.link else count


def compose(site_title: str, alerts: list[dict[str, Any]], link: str) -> Message:
    """Return one message for the alerts' payloads, with a title that counts them by event."""
    alerts = sorted(alerts, key=_rank)
    counts = Counter(alert["event"] for alert in alerts)
    summary = ", ".join(plural(count, *_NOUNS[event]) for event, count in counts.items())
    title = " ".join(f"{site_title}: {summary}".split())
    return Message(title, [alert["text"] for alert in alerts], link)


def _rank(alert: dict[str, Any]) -> tuple[int, bool, float]:
    """Return the key that sorts alerts worst first: by event, a legal rule before a limit, then by size."""
    event, size = alert["event"], 0.0
    if event == "limit":
        size = alert["var"] / alert["limit"]
    elif event == "violation" and alert["var"] > 0:
        size = alert["loss"] / alert["var"]
    elif event == "traffic-light":
        size = _SEVERITY_OF_LIGHT[alert["light"]]
    return _WORST_FIRST.index(event), "rule" not in alert, -size
