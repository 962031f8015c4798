"""A run's alerts as one message for a person, worst first."""

from collections import Counter
from typing import Any, NamedTuple, get_args

from riskometer.config.alerts import Event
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
_WORST_FIRST = (*get_args(Event), "test")
_LIGHTS = {"red": 2, "amber": 1, "green": 0}


class Digest(NamedTuple):
    title: str
    lines: list[str]
    link: str

    def body(self, room: int) -> str:
        """In so many bytes. The mildest alerts give way to a count, and the link stays."""

        def ending(left_out: int) -> str:
            return (f"\n- And {left_out:,} more." if left_out else "") + f"\n\n{self.link}"

        room -= len(ending(len(self.lines)).encode())
        text = "\n".join(f"- {line}" for line in self.lines).encode()
        if len(text) > room:
            whole_lines = text[: max(room, 0)].rpartition(b"\n")[0]
            text = whole_lines or text[: max(room - 3, 0)] + b"..."
        shown = text.count(b"\n") + 1
        return text.decode(errors="ignore") + ending(len(self.lines) - shown)


def compose(site_title: str, alerts: list[dict[str, Any]], link: str) -> Digest:
    alerts = sorted(alerts, key=_rank)
    counts = Counter(alert["event"] for alert in alerts)
    summary = ", ".join(plural(count, *_NOUNS[event]) for event, count in counts.items())
    return Digest(" ".join(f"{site_title}: {summary}".split()), [alert["text"] for alert in alerts], link)


def _rank(alert: dict[str, Any]) -> tuple[int, float]:
    """By event, and then by how far the line was crossed."""
    event, size = alert["event"], 0.0
    if event == "limit":
        size = alert["var"] / alert["limit"]
    elif event == "violation" and alert["var"] > 0:
        size = alert["loss"] / alert["var"]
    elif event == "traffic-light":
        size = _LIGHTS[alert["light"]]
    return _WORST_FIRST.index(event), -size
