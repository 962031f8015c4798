"""How one subject's losses are written."""

from typing import Any, NamedTuple

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Mark


class Scale(NamedTuple):
    unit: str  # "%" for log losses, a currency, or "" for a series' own unit
    side: str
    decimals: int

    @property
    def name(self) -> str:
        return "log %" if self.unit == "%" else formats.unit_name(self.unit)

    @property
    def key(self) -> str:
        if self.unit != "%":
            return f"Losses are positive, in {self.unit or 'the unit of the series'}."
        return (
            "Losses are log losses in percent (log %), so a fall by half is 69.3. Where it differs, the "
            "share of the position that is lost stands beside one."
        )

    def column(self, label: str, group: str = "") -> Column:
        return Column(label, self.name, group=group)

    def share(self, value: Any) -> str:
        return formats.of_position(value, self.side) if self.unit == "%" else ""

    def aside(self, value: Any) -> str:
        return self.share(value).replace("the position", "value")

    def cell(self, value: Any, mark: Mark = "", status: str = "ok") -> Cell:
        aside = ", ".join(filter(None, [self.aside(value), "" if status == "ok" else status]))
        return Cell(formats.number(value, self.decimals), mark, aside=aside)

    def loss(self, value: Any) -> str:
        return formats.loss(value, self.unit, self.side, self.decimals)

    def in_true_terms(self, value: float) -> str:
        """A VaR that stands beside a true change, and must compare with it."""
        true = formats.lost(value, self.unit, self.side, self.decimals)
        log = formats.amount(value, self.unit, self.decimals)
        return true if true == log else f"{true} (a log loss of {log})"

    def lost(self, value: float) -> str:
        """Such as "lost 47.47%" or "gained 3.10%", which is the true change."""
        true = formats.share_lost(value, self.side) if self.unit == "%" else value
        return f"{'lost' if true >= 0 else 'gained'} {formats.amount(abs(true), self.unit, self.decimals)}"
