"""How a fit shows itself in a notebook. This alone reaches up to the reports, and only when asked."""

from typing import Any


class Shown:
    def plot(self) -> Any:
        """The fit against its data, as a Plotly figure."""
        from riskometer.reports import tail_fit

        return tail_fit.plot(self)

    def _repr_html_(self) -> str:
        from riskometer.reports import tail_fit

        return tail_fit.html(self)
