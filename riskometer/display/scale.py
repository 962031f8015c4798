"""Write the losses of one instrument or book in its own unit."""

from typing import Any, NamedTuple

import pandas as pd

from riskometer.display import formats
from riskometer.display.tables import Cell, Column, Mark

_NOTABLE_DIFFERENCE = 1  # point; nearer than this, the share of a position adds little to its log loss


class Scale(NamedTuple):
    """The unit, side and decimals with which the losses of one instrument or book are written.

    `unit` is "%" for log losses in percent, a currency, or "" for the series' own unit. A large log loss is
    not the share of the position that is lost, so that share is shown beside it.
    """

    unit: str
    side: str
    decimals: int

    @property
    def name(self) -> str:
        """Return the unit's name for the head of a column or an axis."""
        return "log %" if self.unit == "%" else formats.unit_name(self.unit)

    @property
    def key(self) -> str:
        """Return the note that tells a reader how to read the losses."""
        if self.unit != "%":
            return f"Losses are positive, in {self.unit or 'the unit of the series'}."
        return (
            "Losses are log losses in percent (log %), so a fall by half is 69.3. The share of the "
            "position that is lost stands beside one that differs from it by a point or more."
        )

    def column(self, label: str, group: str = "") -> Column:
        """Return the head of a column of losses."""
        return Column(label, self.name, group=group)

    def share(self, value: Any) -> str:
        """Return "47.5% of the position" for a log loss of 64.37, or "" where that would add nothing."""
        return formats.of_position(value, self.side, _NOTABLE_DIFFERENCE) if self.unit == "%" else ""

    def aside(self, value: Any) -> str:
        """Return `share` in the shorter words that fit under a figure: "47.5% of value"."""
        return self.share(value).replace("the position", "value")

    def cell(self, value: Any, mark: Mark = "", status: str = "ok") -> Cell:
        """Return a table's cell for a loss, with its share and any status other than ok under it."""
        aside = self.aside(value)
        if status != "ok":
            aside = f"{aside}, {status}" if aside else status
        return Cell(formats.number(value, self.decimals), mark, aside=aside)

    def loss(self, value: Any) -> str:
        """Return a VaR or an ES for a sentence: "64.37% as a log loss (47.5% of the position)"."""
        text = self._amount(value)
        if self.unit != "%" or pd.isna(value):
            return text
        share = self.share(value)
        return f"{text} as a log loss ({share})" if share else f"{text} as a log loss"

    def in_true_terms(self, value: float) -> str:
        """Return a VaR in the terms of `lost`, to compare with it: "47.47% (a log loss of 64.37%)"."""
        simple = self._amount(self._simple_loss(value))
        return f"{simple} (a log loss of {self._amount(value)})" if self.share(value) else simple

    def lost(self, value: float) -> str:
        """Return the position's change in value for a sentence: "lost 47.47%" or "gained 3.10%"."""
        simple = self._simple_loss(value)
        return f"{'lost' if simple >= 0 else 'gained'} {self._amount(abs(simple))}"

    def _simple_loss(self, value: float) -> float:
        """Return a log loss as a percentage of the position, and any other loss as it is."""
        return formats.share_lost(value, self.side) if self.unit == "%" else value

    def _amount(self, value: Any) -> str:
        return formats.amount(value, self.unit, self.decimals)
