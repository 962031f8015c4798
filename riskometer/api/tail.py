"""The tail study as a function of the library, with a result that shows itself in a notebook."""

from collections.abc import Iterable
from datetime import date
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from riskometer.display import notebook
from riskometer.errors import InputError
from riskometer.market.losses import check_choices, tidy_index
from riskometer.reports import tail, tail_charts, tail_tables, tail_words
from riskometer.studies.series import closes_and_bars, parse_day
from riskometer.studies.tail import TailResult, run_tail_study
from riskometer.studies.tail_findings import section_records
from riskometer.studies.tail_fits import LEVELS, TailRequest

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class TailStudy:
    """The result of `tail_study`. `tables` has a DataFrame for each section of `riskometer tail`'s JSON."""

    def __init__(self, result: TailResult) -> None:
        self._result = result
        self.tables: dict[str, pd.DataFrame] = {
            name: pd.DataFrame(section_records(section)) for name, section in result.findings.items()
        }

    def plot(self, title: str = "The tail") -> "Figure":
        """Return the report's chart of that title, as a Plotly figure."""
        charts = {chart.title: chart for step in tail_charts.charts(self._result).values() for chart in step}
        if title not in charts:
            raise InputError(f"There is no chart {title!r}. Use one of: {'; '.join(charts)}.")
        return notebook.figure(charts[title])

    def _report(self) -> str:
        """Return the HTML that `write_report` saves."""
        return tail.render(self._result)

    def _paragraphs(self) -> list[str]:
        """Return the description of the data, the verdict and the notes."""
        findings = self._result.findings
        notes = [entry["note"] for entry in findings["notes"]]
        return [tail_words.describe_data(findings), tail_words.describe_tail(findings), *notes]

    def _repr_html_(self) -> str:
        return notebook.html([*self._paragraphs(), *tail_tables.tables(self._result.findings).values()])

    def __repr__(self) -> str:
        return "\n".join(self._paragraphs())


def tail_study(
    prices: Any,
    *,
    threshold: str | float = "auto",
    block: str | int | None = None,
    residuals: bool = False,
    decluster: int | None = None,
    levels: float | Iterable[float] | None = None,
    losses: float | Iterable[float] = (),
    position: float | None = None,
    kind: str = "price",
    side: str = "long",
    start: str | date | None = None,
    end: str | date | None = None,
    split: str | date | None = None,
) -> TailStudy:
    """Return the extreme value analysis of a whole history, as `riskometer tail` makes it.

    The arguments are that command's options. `levels` and `losses` are its --level and --loss.
    """
    check_choices(kind, side)
    if not (position is None or isinstance(position, Real)):
        raise InputError(f"The position {position!r} is not a number. Give its size, such as 1e6.")
    values = _plain_losses(prices) if kind == "loss" else closes_and_bars(prices)[0]
    first, last, split_day = (
        parse_day(day, values.index).date() if day else None for day in (start, end, split)
    )
    request = TailRequest(
        name="the series", kind=kind, side=side, start=first, end=last, split=split_day,
        residuals=residuals, threshold=str(threshold), decluster=decluster, position=position,
        block=None if block is None else str(block), levels=_as_tuple(LEVELS if levels is None else levels),
        given_losses=_as_tuple(losses),
    )  # fmt: skip
    return TailStudy(run_tail_study(values, request))


def _plain_losses(losses: Any) -> pd.Series:
    """Return losses such as claims as a checked Series in time order. Several may share a date."""
    if not (isinstance(losses, pd.Series) and isinstance(losses.index, pd.DatetimeIndex)):
        return closes_and_bars(losses)[0]
    checked = closes_and_bars(losses.reset_index(drop=True))[0]
    return checked.set_axis(tidy_index(losses.index)).sort_index(kind="stable")


def _as_tuple(values: float | Iterable[float]) -> tuple[float, ...]:
    return tuple(values) if isinstance(values, Iterable) else (values,)
